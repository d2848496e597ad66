"""Replay the city hotel's room nights from its own export, and score them beside additive pickup."""

import numpy as np
import pandas as pd
import pyarrow as pa

from benchmarks.datasets import DATA
from benchmarks.score import PERCENTS, score
from paxcast.data.days import to_day
from paxcast.data.loading import read_panel
from paxcast.flows.engine.replay import replay
from paxcast.flows.settings.dataset import DatasetSettings

EXPORT = DATA / "as-published" / "city_hotel_export.csv.gz"
LEADS = (7, 28, 90)
SCORED = pd.date_range("2016-09-01", "2017-08-31")


def nights_booked() -> pd.DataFrame:
    """List each night of each booking, with the days on which it joined and left the books.

    This shares no code with paxcast's reading of the file, so it also checks that.
    """
    export = pd.read_csv(EXPORT, parse_dates=["reservation_status_date"])
    parts = export[[f"arrival_date_{part}" for part in ("year", "month", "day_of_month")]].astype(str)
    export["arrival"] = pd.to_datetime(parts.agg(" ".join, axis=1), format="%Y %B %d")
    stays = export.loc[
        export.index.repeat(export["stays_in_weekend_nights"] + export["stays_in_week_nights"])
    ]
    return pd.DataFrame(
        {
            "ds": stays["arrival"] + pd.to_timedelta(stays.groupby(level=0).cumcount(), "D"),
            "booked": stays["arrival"] - pd.to_timedelta(stays["lead_time"], "D"),
            "left": stays["reservation_status_date"].where(stays["is_canceled"] == 1),
        }
    )


def additive_pickup(nights: pd.DataFrame, y: "pd.Series[int]", lead: int) -> pd.DataFrame:
    """Add to the rooms on hand what the last eight same weekdays gained from that lead on.

    The quantiles add those of its own errors over the year up to the cutoff.
    """
    cutoff = nights["ds"] - pd.Timedelta(days=lead)
    held = nights[(nights["booked"] <= cutoff) & ~(nights["left"] <= cutoff)]
    on_hand = held["ds"].value_counts().reindex(y.index, fill_value=0)
    nearest = -(-lead // 7)
    gains = [(y - on_hand).shift(7 * week) for week in range(nearest, nearest + 8)]
    point = on_hand + pd.concat(gains, axis=1).mean(axis=1)
    errors = (y - point).shift(lead).rolling(365, min_periods=56)
    quantiles = {f"q{percent:02d}": (point + errors.quantile(percent / 100)).clip(0) for percent in PERCENTS}
    table = pd.DataFrame(quantiles | {"forecast": point}).loc[SCORED]
    return table.assign(ds=SCORED, cutoff=SCORED - pd.Timedelta(days=lead), unique_id="City Hotel")


def main() -> None:
    nights = nights_booked()
    y = nights["ds"][nights["left"].isna()].value_counts().sort_index()[: SCORED[-1]]
    settings = DatasetSettings(
        kind="bookings", horizon=max(LEADS), country="PT", input={"measure": "room-nights"}
    )
    panel, _ = read_panel(EXPORT, settings.kind, settings.input, settings.country)
    np.testing.assert_array_equal(panel.y[0], y)

    first, last = to_day(SCORED[0].date()) - max(LEADS), to_day(SCORED[-1].date()) - min(LEADS)
    issued = replay(panel, first, last, settings).issued
    ours = pa.concat_tables(table for night in issued for table in night.tables()).to_pandas(
        date_as_object=False
    )
    actuals = pd.DataFrame({"unique_id": "City Hotel", "ds": y.index, "y": y.to_numpy()})
    print("| Days ahead | Method | CRPS | Mean absolute error | 90% band covers |\n|---|---|---|---|---|")
    for lead in LEADS:
        at_lead = ours[((ours["ds"] - ours["cutoff"]).dt.days == lead) & ours["ds"].isin(SCORED)]
        for method, table in {
            "paxcast": at_lead,
            "Additive pickup": additive_pickup(nights, y, lead),
        }.items():
            got = score(actuals, table)
            assert got["rows"] == len(SCORED)
            error = np.abs(table["forecast"].to_numpy() - y[table["ds"]].to_numpy()).mean()
            print(f"| {lead} | {method} | {got['crps']:.2f} | {error:.2f} | {got['coverage_90']:.2f} |")


if __name__ == "__main__":
    main()
