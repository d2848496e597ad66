"""The migration of a workspace in which version 0.1.0 ran nights into the future."""

import shutil
from datetime import timedelta

import pandas as pd
import pytest

from paxcast.data.store import schema
from paxcast.data.store.database import Store
from tests.flows.operating import COLLAPSE, FIRST, LAST, fleet, state_of


@pytest.mark.parametrize("came", [COLLAPSE - timedelta(4), FIRST - timedelta(2)], ids=["some nights", "all"])
def test_a_run_withdraws_what_lay_in_the_future_and_carries_on(before, came):
    issued = before.table("forecasts")
    # That version kept no earlier states.
    shutil.rmtree(before.folder / "undo")
    with Store(before.folder).transaction() as db:
        db.execute("UPDATE batches SET ingested_at = ?", [came])
        db.execute("UPDATE nights SET ran_at = ?", [came])
        db.execute(";".join(schema.WITHDRAW_FUTURE))

    summary = before.run()

    assert summary.nights == [came]
    assert "run into the future" in summary.warnings[1]
    assert before.table("actuals")["ds"].max().date() == came
    assert before.table("actuals_history")["ds"].max().date() == LAST
    assert pd.read_parquet(summary.forecasts)["cutoff"].unique().tolist() == [came]
    assert before.table("withdrawn_forecasts")["cutoff"].max().date() == COLLAPSE - timedelta(1)
    forecasts = before.table("forecasts")
    earlier = [frame[frame["cutoff"] < pd.Timestamp(came)] for frame in (forecasts, issued)]
    pd.testing.assert_frame_equal(*earlier)
    assert not state_of(before)["undelivered"]

    frame = fleet()
    before.ingest(frame[frame["ds"] == pd.Timestamp(came + timedelta(1))])
    assert before.run().nights == [came + timedelta(1)]
