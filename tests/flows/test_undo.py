"""Taking back files, unlearning corrections, and issuing a night again."""

import shutil
import sqlite3
from contextlib import closing

import pandas as pd
import pytest

import paxcast
from paxcast import PaxcastError
from tests.flows.mistakes import SETTINGS, assert_learned_the_same, bookings, day, days, send, started
from tests.flows.operating import FORECASTER, configure, registry, state_of, tracked

CLOSED = pd.DataFrame({"unique_id": ["route 1"], "start": [day(2)], "end": [day(5)], "plan": ["closed"]})


def nightly(workspace, *numbers):
    for number in numbers:
        send(workspace, f"{number}.csv", days(number), run=True)


def test_undoing_a_file_keeps_the_rows_that_later_files_repeated(begun, twin, unreported):
    wrong = pd.concat([days(1), days(2, times=3)])
    send(begun, "wrong.csv", wrong, run=True)
    for each in (begun, twin):
        send(each, "overlap.csv", pd.concat([days(1), days(3)]), run=True)
        send(each, "plan.csv", CLOSED)
        nightly(each, 4)
        each.select()
    issued = begun.table("forecasts", day(2))

    said = repr(begun.undo("wrong.csv", dry_run=True))
    assert f"4 nights, {day(1)} to {day(4)}, will be withdrawn" in said
    pd.testing.assert_frame_equal(begun.table("forecasts", day(2)), issued)
    with pytest.raises(PaxcastError, match=r"Did you mean 'wrong\.csv'"):
        begun.undo("wrnog.csv")

    begun.undo("wrong.csv")
    assert_learned_the_same(begun, twin)
    assert list(begun.table("actions")["action"]).count("undo") == 1
    assert "select" in set(begun.table("actions")["action"])
    assert "Took back wrong.csv" in begun.report().read_text(encoding="utf-8")
    pd.testing.assert_frame_equal(begun.table("withdrawn_forecasts", day(2))[issued.columns], issued)
    with pytest.raises(PaxcastError, match="already been taken back"):
        begun.undo("wrong.csv")
    assert not begun.verify().warnings


def test_the_last_night_goes_from_the_published_files_and_the_sinks(begun, twin, unreported):
    sinks = '[sinks.bi]\nurl = "sqlite:///bi.db"\n[sinks.scores]\nurl = "sqlite:///bi.db"\nexport = "scores"'
    configure(begun, f'{sinks}\n[sinks.files]\nurl = "file://{begun.folder}/{{cutoff}}.csv"')
    nightly(begun, 1)
    send(begun, "wrong.csv", days(2, times=2), run=True)
    summary = begun.undo()
    assert set(pd.read_parquet(summary.forecasts)["cutoff"]) == {day(1)}
    assert not list(begun.folder.glob(f"forecasts/demand/{day(2)}.*"))
    assert pd.read_csv(begun.folder / f"{day(2)}.csv").empty
    with closing(sqlite3.connect(begun.folder / "bi.db")) as db:
        for column, table in (("cutoff", "forecasts"), ("ds", "scores")):
            assert db.execute(f"SELECT max({column}) FROM {table}").fetchall() == [(str(day(1)),)]

    # The undo was the mistake, and the same file is sent again.
    assert not send(begun, "wrong.csv", days(2, times=2), run=True).failures
    nightly(twin, 1)
    send(twin, "wrong.csv", days(2, times=2), run=True)
    assert_learned_the_same(begun, twin)


def test_undoing_the_only_file_leaves_an_empty_dataset_and_no_champion(tmp_path):
    workspace = started(tmp_path / "home")
    other = paxcast.Workspace.create(workspace.folder, "other", **SETTINGS)
    send(other, "history.csv", days(-60, 0))
    workspace.undo()
    assert (state_of(workspace)["cutoff"], state_of(workspace)["forecasts"]) == (None, None)
    assert workspace.table("actuals").empty and not other.table("actuals").empty
    assert not registry(workspace).get_registered_model(FORECASTER).aliases
    workspace.backup(tmp_path / "backup.zip")

    send(workspace, "history.csv", days(-60, 1), run=True)
    assert tracked(workspace)["champion"] == state_of(workspace)["model_version"] == 2
    with pytest.raises(PaxcastError, match="no earlier version"):
        workspace.rollback()


def test_beyond_the_kept_states_the_models_are_fitted_afresh(begun, unreported):
    configure(begun, "[retention]\nundo_nights = 2")
    send(begun, "wrong.csv", days(1, times=3), run=True)
    send(begun, "later.csv", days(2, 4), run=True)
    assert len(list((begun.folder / "undo" / "demand").iterdir())) == 2
    assert "fitted afresh" in repr(begun.undo("wrong.csv", dry_run=True))
    assert begun.undo("wrong.csv").nights == [day(3), day(4)]
    assert sorted(set(begun.table("forecasts")["cutoff"].dt.date)) == [day(0), day(3), day(4)]
    assert begun.table("models").query("role == 'forecaster'")["cutoff"].iloc[-1].date() == day(3)
    assert not begun.table("scores").duplicated(["unique_id", "cutoff", "ds"]).any()

    shutil.rmtree(begun.folder / "undo")
    assert begun.run(reissue=True).nights == [day(4)]
    assert not state_of(begun)["failures"]


def test_a_held_file_is_not_mistaken_for_the_one_before_it(begun, unreported):
    with pytest.raises(PaxcastError, match="held back"):
        send(begun, "cents.csv", days(1, times=100))
    with pytest.raises(PaxcastError, match=r"Name the file.*history\.csv"):
        begun.undo()
    begun.undo("cents.csv")
    assert not begun.run().alarms
    assert len(begun.table("batches")) == 1


def test_a_source_reads_the_days_of_an_undone_pull_again(begun, unreported):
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


def test_a_large_correction_is_unlearned_and_a_small_one_is_not(begun, twin, unreported):
    send(begun, "wrong.csv", days(1, times=3), run=True)
    nightly(twin, 1)
    for each in (begun, twin):
        nightly(each, 2)
        send(each, "plan.csv", CLOSED)
        nightly(each, 3)
    send(begun, "right.csv", days(1))
    assert "will unlearn 4 values" in repr(begun.run(dry_run=True))
    assert begun.run().nights == [day(1), day(2), day(3)]
    # The plan came after the first two nights, and is still unknown to them.
    assert_learned_the_same(begun, twin)
    assert not send(begun, "late sales.csv", days(3, times=1.1), run=True).nights


def test_a_reissue_takes_the_place_of_the_last_night(begun, twin, unreported):
    nightly(begun, 1)
    CLOSED.to_csv(begun.folder / "inbox" / "plan.csv", index=False)
    summary = begun.run(reissue=True)
    assert pd.read_parquet(summary.forecasts).query("unique_id == 'route 1'")["q95"].max() == 0
    assert begun.table("withdrawn_forecasts")["forecast"].min() > 0
    send(twin, "plan.csv", CLOSED)
    nightly(twin, 1)
    for each in (begun, twin):
        nightly(each, 2)
    assert_learned_the_same(begun, twin)


def hours(first, last):
    frame = days(first, last)
    return pd.concat(frame.assign(ds=frame["ds"] + pd.Timedelta(hours=hour)) for hour in (8, 17, 17))


def groups(*members):
    return pd.DataFrame({"unique_id": members, "group": "coast"})


FILES = {
    "bookings": (bookings(0), bookings(1).assign(guests=4), bookings(2).tail(300)),
    "readings": (hours(-20, 0), hours(0, 1).assign(y=900), hours(1, 2)),
    "groups": (groups("a", "b"), groups("a", "c"), groups("c", "d")),
    "plans": (CLOSED, CLOSED.assign(plan="withdraw"), CLOSED.assign(unique_id="route 2")),
}


@pytest.mark.parametrize("table", FILES)
def test_any_kind_of_file_leaves_the_input_as_if_it_had_never_come(tmp_path, table):
    kind = "bookings" if table == "bookings" else "demand"
    workspace, other = (paxcast.Workspace.create(tmp_path / name, kind=kind) for name in ("home", "other"))
    for name, frame in zip(("first.csv", "wrong.csv", "last.csv"), FILES[table], strict=True):
        for each in [workspace] if name == "wrong.csv" else [workspace, other]:
            send(each, name, frame, accept=True)
    workspace.undo("wrong.csv")
    for name in (table, "actuals", "batches"):
        ours, theirs = (each.table(name).filter(regex="(?<!_at)(?<!^batch)$") for each in (workspace, other))
        ours, theirs = (rows.sort_values([*rows], ignore_index=True) for rows in (ours, theirs))
        pd.testing.assert_frame_equal(ours, theirs, obj=name)
