"""Taking back files, unlearning corrections, and issuing a night again."""

import sqlite3
from contextlib import closing, nullcontext

import pandas as pd
import pytest

from paxcast import PaxcastError
from paxcast.data.ingest import kept_rows, revisions
from paxcast.data.ingest.ingestion import take_in
from paxcast.data.settings import InputSettings
from paxcast.data.store.database import scratch_database
from tests.flows.mistakes import CLOSED, assert_same, bookings, day, days, learned, second_night, send
from tests.flows.operating import FORECASTER, configure, copy, registry, state_of


def test_undoing_a_file_keeps_the_rows_that_later_files_repeated(begun, spared):
    send(begun, "wrong.csv", pd.concat([days(0, times=1.2), days(1)]), run=True)
    send(begun, "1.csv", days(1), run=True)
    second_night(begun)
    begun.select()
    issued = begun.table("forecasts", day(2))

    assert f"will withdraw 2 nights ({day(1)} to {day(2)})" in repr(begun.undo("wrong.csv", dry_run=True))
    with pytest.raises(PaxcastError, match=r"Did you mean 'wrong\.csv'"):
        begun.undo("wrnog.csv")
    pd.testing.assert_frame_equal(begun.table("forecasts", day(2)), issued)

    begun.undo("wrong.csv")
    assert_same(learned(begun), spared)
    assert set(begun.table("actions")["action"]) == {"undo", "select"}
    assert "Took back wrong.csv" in begun.report().read_text(encoding="utf-8")
    pd.testing.assert_frame_equal(begun.table("withdrawn_forecasts", day(2))[issued.columns], issued)
    with pytest.raises(PaxcastError, match="already been taken back"):
        begun.undo("wrong.csv")


def test_a_large_correction_is_unlearned_and_a_small_one_is_not(begun, spared):
    send(begun, "wrong.csv", days(1, times=3), run=True)
    second_night(begun)
    send(begun, "right.csv", days(1))
    assert "will unlearn 4 values" in repr(begun.run(dry_run=True))
    assert begun.run().nights == [day(1), day(2)]
    # The plan came after the first night, and is still unknown to it.
    assert_same(learned(begun), spared)
    assert not send(begun, "late sales.csv", days(2, times=1.1), run=True).nights


def test_a_wrong_restatement_of_all_history_can_be_undone_although_it_caused_a_new_fit(begun, spared):
    configure(begun, "[retention]\nundo_nights = 2")
    send(begun, "1.csv", days(1), run=True)
    second_night(begun)
    assert send(begun, "wrong.csv", days(-60, 2, times=2), run=True).nights == [day(2)]
    assert "fitted afresh" in repr(begun.run(reissue=True, dry_run=True))
    begun.undo()
    assert_same(learned(begun), spared)


def test_a_reissue_and_an_undo_reach_the_published_files_and_the_sinks(begun):
    def in_sink(query):
        with closing(sqlite3.connect(begun.folder / "bi.db")) as db:
            return db.execute(query).fetchone()

    sinks = '[sinks.bi]\nurl = "sqlite:///bi.db"\n[sinks.scores]\nurl = "sqlite:///bi.db"\nexport = "scores"'
    configure(begun, f'{sinks}\n[sinks.files]\nurl = "file://{begun.folder}/{{cutoff}}.csv"')
    send(begun, "1.csv", days(1), run=True)
    CLOSED.to_csv(begun.folder / "inbox" / "plan.csv", index=False)
    summary = begun.run(reissue=True)
    assert pd.read_parquet(summary.forecasts).query("unique_id == 'route 1'")["q95"].max() == 0
    assert in_sink("SELECT count(*), max(q95) FROM forecasts WHERE unique_id = 'route 1'") == (3, 0)
    assert begun.table("withdrawn_forecasts")["forecast"].min() > 0

    send(begun, "wrong.csv", days(2, times=2), run=True)
    assert not begun.table("scores").duplicated(["unique_id", "cutoff", "ds"]).any()
    assert set(pd.read_parquet(begun.undo().forecasts)["cutoff"]) == {day(1)}
    assert not list(begun.folder.glob(f"forecasts/demand/{day(2)}.*"))
    assert pd.read_csv(begun.folder / f"{day(2)}.csv").empty
    assert in_sink("SELECT max(cutoff), (SELECT max(ds) FROM scores) FROM forecasts") == (str(day(1)),) * 2
    # The undo was the mistake, and the same file is sent again.
    assert send(begun, "wrong.csv", days(2, times=2), run=True).nights == [day(2)]


def test_undoing_every_file_leaves_an_empty_dataset_and_no_champion(eve, tmp_path):
    workspace = copy(eve, tmp_path / "home")
    workspace.undo()
    assert (state_of(workspace)["cutoff"], state_of(workspace)["forecasts"]) == (None, None)
    assert workspace.table("actuals").empty
    assert not registry(workspace).get_registered_model(FORECASTER).aliases


def test_beyond_the_kept_states_and_rows_the_models_are_fitted_afresh(begun, monkeypatch):
    monkeypatch.setattr(kept_rows, "_MOST_ROWS", 4)
    configure(begun, "[retention]\nundo_nights = 2")
    send(begun, "wrong.csv", days(1, times=3), run=True)
    send(begun, "2.csv", days(2))
    send(begun, "later.csv", days(3, 4), run=True)
    assert len(list((begun.folder / "undo" / "demand").iterdir())) == 2
    summary = begun.undo("2")
    assert summary.nights == [day(3), day(4)] and "'2.csv' came too long ago" in summary.warnings[0]
    assert begun.table("actuals")["y"].sum() == days(-60, 4)["y"].sum() - days(1)["y"].sum()
    assert sorted(set(begun.table("forecasts")["cutoff"].dt.date)) == [day(0), day(3), day(4)]
    assert begun.table("models").query("role == 'forecaster'")["cutoff"].iloc[-1].date() == day(3)
    assert not begun.table("scores").duplicated(["unique_id", "cutoff", "ds"]).any()


def test_a_held_file_is_not_mistaken_for_the_one_before_it(begun):
    with pytest.raises(PaxcastError, match="held back"):
        send(begun, "cents.csv", days(1, times=100))
    with pytest.raises(PaxcastError, match=r"Name the file.*history\.csv"):
        begun.undo()
    begun.undo("cents.csv")
    assert not begun.run().alarms
    assert len(begun.table("batches")) == 1


def test_a_source_reads_the_days_of_an_undone_pull_again(begun):
    query = "SELECT * FROM sales WHERE ds >= :since"
    configure(begun, f'[sources.sales]\nurl = "sqlite:///sales.db"\nquery = "{query}"\noverlap_days = 0')

    def pull(frame):
        with closing(sqlite3.connect(begun.folder / "sales.db")) as db:
            frame.astype({"ds": str}).to_sql("sales", db, if_exists="replace", index=False)
        return begun.run()

    pull(days(1))
    pull(pd.concat([days(1), days(2, 3, times=1.1)]))
    assert "correct them there first" in repr(begun.undo("sales"))
    assert pull(days(1, 3)).nights == [day(2), day(3)]
    assert begun.table("actuals")["y"].sum() == days(-60, 3)["y"].sum()


def hours(first, last):
    frame = days(first, last)
    return pd.concat(frame.assign(ds=frame["ds"] + pd.Timedelta(hours=hour)) for hour in (8, 17, 17))


FILES = {
    "bookings": (bookings(0), bookings(1).assign(guests=4), bookings(2).tail(300)),
    "readings": (hours(-20, 0), hours(0, 1).assign(y=900), hours(1, 2)),
    "plans": (CLOSED, CLOSED.assign(plan="withdraw"), CLOSED.assign(unique_id="route 2")),
}


@pytest.mark.parametrize("table", FILES)
def test_any_kind_of_file_leaves_the_input_as_if_it_had_never_come(table, bare):
    db, kind = scratch_database(), "bookings" if table == "bookings" else "demand"

    def ingest(*frames):
        for frame in frames:
            take_in(lambda: nullcontext(db), "own", kind, frame, InputSettings(), accept=True)

    def stored():
        query = "SELECT COLUMNS(lambda name: name <> 'received_at') FROM {} ORDER BY ALL"
        return [db.sql(query.format(name)).fetchall() for name in (table, "actuals")]

    first, wrong, last = FILES[table]
    ingest(first)
    db.begin()
    ingest(last)
    right = stored()
    db.rollback()
    ingest(wrong, last)
    assert stored() != right
    revisions.undo(db, "own", kind, 2)
    assert stored() == right
