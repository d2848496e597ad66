import pandas as pd
import pytest

import paxcast
from paxcast.data.days import to_date
from tests.fleets import START, fleet

FIRST, LAST = to_date(START + 100), to_date(START + 108)
LIGHT = {"horizon": 7, "forecast": {"pool": ["smooth_slow", "structural"]}, "errors": {"predictor": "recent"}}
FAIR = pd.DataFrame({"ds": [to_date(START + day) for day in (20, 45, 71, 110)], "event": "Fair"})


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    panel, folder = fleet(series=3, days=120), tmp_path_factory.mktemp("beside")
    wide = pd.DataFrame(panel.y.T, pd.date_range(to_date(START), periods=120), panel.ids)
    wide.loc[pd.to_datetime(FAIR["ds"])] *= 2
    history = wide.stack().rename_axis(["day", "Linea"]).reset_index(name="n")
    (folder / "seats.csv").write_text("unique_id,capacity\nroute 001,1\n")
    (folder / "lines.csv").write_text("Linea;Group\nroute 000;coast\nroute 001;coast\n")
    beside = [folder / "seats.csv", str(folder / "lines.csv"), FAIR]
    reading = {"id": "Linea", "date": "day", "value": "n"}
    return paxcast.replay(
        history, FIRST, LAST, every=3, totals="week", with_files=beside, input=reading, **LIGHT
    )


def test_a_replay_keeps_every_nth_cutoff_and_reads_the_files_beside_the_first(result):
    forecasts = result.table("forecasts")
    assert forecasts["cutoff"].unique().tolist() == list(pd.date_range(FIRST, LAST, freq="3D"))
    scores = result.table("scores")
    assert len(scores) == len(scores.drop_duplicates(["unique_id", "cutoff", "ds"])) == 3 * 9 * 7
    assert set(forecasts["unique_id"][forecasts["p_over_capacity"] > 0.99]) == {"route 001"}
    assert [receipt.content for receipt in result.summary.receipts] == [
        "daily",
        "capacities",
        "groups",
        "events",
    ]


def test_a_replay_writes_its_totals_and_their_scores(result, tmp_path):
    result.write(tmp_path)
    totals, scores = (pd.read_parquet(tmp_path / f"{name}.parquet") for name in ("totals", "total_scores"))
    assert totals["level"].tolist() == ["all", "group", "series", "series", "series"] * 3
    assert scores["q05"].tolist() == totals["q05"].tolist() != []
    inside = scores["y"].between(scores["q05"], scores["q95"])[scores["level"] == "series"].mean()
    assert f"{inside:.0%} for single series" in str(result)


def test_a_single_cutoff_is_scored_at_every_lead_and_against_the_baselines(tmp_path):
    panel = fleet(series=2, days=120)
    wide = pd.DataFrame(panel.y.T, pd.date_range(to_date(START), periods=120), panel.ids)
    history = wide.stack().rename_axis(["ds", "unique_id"]).reset_index(name="y")
    light = LIGHT | {"horizon": 21, "forecast": {"pool": ["smooth_slow"]}}
    single = paxcast.replay(history, FIRST, FIRST, **light)
    scores, rows = single.table("scores"), single.table("forecasts").merge(history)
    assert len(scores) == 2 * 19 and scores["q50"].tolist() == rows["forecast"].tolist()
    error = (rows["y"] - rows["forecast"]).abs().mean()
    last_value = (rows["y"] - rows["unique_id"].map(wide.loc[str(FIRST)])).abs().mean()
    assert f"{1 - error / last_value:.0%} lower than the last value" in str(single)
    single.write(tmp_path)
    assert "Over 1 night the error was" in (tmp_path / "report.html").read_text()


def test_factors_multiply_to_the_forecast_and_name_the_event(result):
    keys, parts = ["cutoff", "unique_id", "ds"], result.table("explanations")
    products = parts.groupby(keys)[["factor", "factor_before", "change"]].prod(min_count=1)
    assert products["factor"].tolist() == pytest.approx(
        result.table("forecasts")["forecast"].tolist(), rel=1e-6
    )
    fair = parts[(parts["part"] == "Fair") & (parts["ds"] == pd.Timestamp(FAIR["ds"].iloc[-1]))]
    assert len(fair) == 6 and fair["factor"].between(1.6, 2.4).all()

    eve = next(result.replayed.night(START + 102).tables()).to_pandas()
    third = products.xs(pd.Timestamp(to_date(START + 103)), level="cutoff").dropna()
    assert third["factor_before"].tolist() == pytest.approx(
        eve["forecast"][eve.index % 7 > 0].tolist(), rel=1e-6
    )
    assert third["change"].tolist() == pytest.approx((third["factor"] / third["factor_before"]).tolist())
