"""Writes the simulated files that the manual's examples use: `python docs/tutorial_files.py DIR`."""

import sys
from pathlib import Path

import pandas as pd

from paxcast.data.simulator import simulated_operator

ROUTES = ["Brackwater – Holmsay", "Carrowick – Ennisvoe", "Dunlarig – Fulmar Quay"]


def write(folder: Path) -> None:
    operator = simulated_operator(days=450)
    eve = operator.collapse_day - 1
    daily = operator.passengers()
    before = daily["ds"] <= pd.Timestamp(eve, unit="D")
    after = ~before & (daily["ds"] <= pd.Timestamp(eve + 12, unit="D"))
    names = {"unique_id": "Route", "ds": "Date", "y": "Passengers"}
    files = {
        "passengers.csv": daily[before],
        "passengers-later.csv": daily[after],
        "bookings.csv": operator.bookings_on(eve - 1),
        "bookings-changes.csv": operator.bookings_on(eve, after=eve - 1),
        "capacities.csv": operator.capacities,
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in files.items():
        rows = rows[rows["unique_id"].isin(ROUTES)]
        rows = rows.assign(unique_id=rows["unique_id"].str.split().str[0])
        rows.rename(columns=names if name.startswith("passengers") else {}).to_csv(folder / name, index=False)
    print(f"Wrote {', '.join(files)} to {folder}.")


if __name__ == "__main__":
    write(Path(sys.argv[1] if sys.argv[1:] else "."))
