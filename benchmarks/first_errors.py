"""The errors that a first fit predicts, beside the true ones: `python -m benchmarks.first_errors`."""

import pandas as pd

import paxcast
from benchmarks.datasets import actuals


def compared(rows: pd.DataFrame, cutoff: str, **settings) -> tuple[float, float]:
    """Return the rank correlation of the series' predicted and true sMAPE, and the ratio of their means."""
    night = paxcast.replay(rows[rows["ds"] <= cutoff], cutoff, cutoff, horizon=28, **settings)
    days = night.table("forecasts").astype({"ds": rows["ds"].dtype}).merge(rows)
    errors = 2 * (days["q50"] - days["y"]).abs() / (days["q50"] + days["y"])
    predicted = night.table("predicted_errors").query("model == 'combination'").set_index("unique_id")
    both = predicted.assign(true=errors.groupby(days["unique_id"]).mean())[
        ["predicted_smape", "true"]
    ].dropna()
    return both.corr("spearman").iloc[0, 1], both["predicted_smape"].mean() / both["true"].mean()


if __name__ == "__main__":
    taiwan, fares = actuals("demand/taiwan_rail.csv.gz"), actuals("arena/air_fares.csv.gz")
    print("| Fleet | Cutoff | Rank correlation | Predicted over true |\n|---|---|---|---|")
    for name, rows, settings, cutoffs in (
        ("Air fares", fares, {"kind": "price"}, ["2023-03-20", "2023-04-04", "2023-04-19", "2023-05-04"]),
        ("Taiwan rail", taiwan, {"country": "TW"}, ["2019-11-04", "2022-08-15", "2022-10-03"]),
    ):
        for cutoff in cutoffs:
            print("| {} | {} | {:.2f} | {:.2f} |".format(name, cutoff, *compared(rows, cutoff, **settings)))
