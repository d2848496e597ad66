import pandas as pd
import pytest

import paxcast
from paxcast.data.days import to_date
from tests.fleets import START, fleet

FIRST, LAST = to_date(START + 100), to_date(START + 108)
LIGHT = {"horizon": 7, "forecast": {"pool": ["smooth_slow"]}, "errors": {"predictor": "recent"}}


@pytest.fixture(scope="module")
def history():
    panel = fleet(series=3, days=120)
    days = pd.date_range(to_date(START), periods=120)
    return (
        pd.DataFrame(panel.y.T, days, panel.ids).stack().rename_axis(["day", "Linea"]).reset_index(name="n")
    )


def test_a_replay_keeps_every_nth_cutoff_and_reads_the_files_beside_the_first(history, tmp_path):
    (tmp_path / "seats.csv").write_text("unique_id,capacity\nroute 001,1\n")
    reading = {"id": "Linea", "date": "day", "value": "n"}
    result = paxcast.replay(
        history, FIRST, LAST, every=3, with_files=tmp_path / "seats.csv", input=reading, **LIGHT
    )
    forecasts = result.table("forecasts")
    assert forecasts["cutoff"].unique().tolist() == list(pd.date_range(FIRST, LAST, freq="3D"))
    assert result.table("scores")["cutoff"].nunique() == 8
    assert set(forecasts["unique_id"][forecasts["p_over_capacity"] > 0.99]) == {"route 001"}
    assert [receipt.content for receipt in result.summary.receipts] == ["daily", "capacities"]
