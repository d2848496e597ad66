"""Writes the simulated hotel of the manual: `python docs/hotel_files.py DIR`."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

ROOMS, EXPORTED, PAST_DAYS, DAYS_ON_SALE = 60, pd.Timestamp("2025-05-01"), 450, 200
SEGMENTS = {
    # Arrivals a day, the mean days ahead at which they book, the rate, and the weekend's factor.
    "Corporate": (8, 10, 95, 0.3),
    "Direct": (6, 30, 120, 1.6),
    "Online": (13, 40, 135, 1.5),
}


def reservations() -> pd.DataFrame:
    """Simulate a house that is busiest at summer weekends, and refuses a stay if a night of it is full."""
    rng, parts = np.random.default_rng(0), []
    days = EXPORTED + pd.to_timedelta(np.arange(-PAST_DAYS, DAYS_ON_SALE), "D")
    season = np.exp(-0.25 * np.cos(2 * np.pi * (days.dayofyear.to_numpy() - 20) / 365))
    for name, (arrivals, ahead, rate, weekend) in SEGMENTS.items():
        demand = season * np.where(days.dayofweek.isin([4, 5]), weekend, 1)
        day = np.repeat(np.arange(len(days)), rng.poisson(arrivals * demand))
        lead = np.minimum(rng.exponential(ahead, len(day)).astype(int), DAYS_ON_SALE)
        gave_up = days[day] - pd.to_timedelta((lead * rng.random(len(day))).astype(int), "D")
        columns = {
            "Segment": name,
            "Arrival": days[day],
            "Nights": rng.integers(1, 4, len(day)),
            "Booked on": days[day] - pd.to_timedelta(lead, "D"),
            "Cancelled on": gave_up.where(rng.random(len(day)) < 0.15),
            "Rate": (rate * demand[day] ** 0.3 * rng.lognormal(0, 0.1, len(day))).round(),
        }
        parts.append(pd.DataFrame(columns, index=day))
    asked = pd.concat(parts).sort_values("Booked on", kind="stable")
    taken, accepted = np.zeros(len(days) + 3), []
    for day, nights, stays in zip(asked.index, asked["Nights"], asked["Cancelled on"].isna(), strict=True):
        accepted.append(taken[day : day + nights].max() < ROOMS)
        taken[day : day + nights] += stays and accepted[-1]
    rows = asked[np.array(accepted) & (asked["Booked on"] < EXPORTED)].reset_index(drop=True)
    rows.insert(0, "Reservation ID", rows.index + 1)
    return rows.assign(**{"Cancelled on": rows["Cancelled on"].where(rows["Cancelled on"] < EXPORTED)})


if __name__ == "__main__":
    folder = Path(sys.argv[1] if sys.argv[1:] else ".")
    folder.mkdir(parents=True, exist_ok=True)
    reservations().to_csv(folder / "reservations.csv", index=False)
    (folder / "rooms.csv").write_text(f"unique_id,capacity\nall,{ROOMS}\n")
    print(f"Wrote reservations.csv and rooms.csv to {folder}.")
