"""Files, nights, undoes, renames and kills in a seeded order end as the right files alone would."""

import os
import random
import signal
from functools import partial
from pkgutil import resolve_name

import pandas as pd
import pytest

from tests.flows.mistakes import SETTINGS, assert_same, day, days, learned, send, started
from tests.flows.operating import copy, exit_code, forked, state_of

# The process dies just after the call. The first three are within a change's transaction.
DEATHS = [
    ("paxcast.flows.workspace.withdrawal", "note_unfinished"),
    ("paxcast.flows.workspace.withdrawal", "save_state"),
    ("paxcast.flows.workspace.changes", "_record"),
    ("paxcast.flows.workspace.changes", "discard_unfinished"),
    ("paxcast.flows.workspace.commit", "record"),
    ("paxcast.flows.workspace.open_dataset", "commit"),
]


def killed_and_repeated(command, death, close_databases):
    def die():
        module, name = resolve_name(death[0]), death[1]
        real = getattr(module, name)

        def fatal(*given, **named):
            real(*given, **named)
            os.kill(os.getpid(), signal.SIGKILL)

        setattr(module, name, fatal)
        command()

    close_databases()
    code = exit_code(forked(die))
    assert code in (0, -signal.SIGKILL)
    if code:
        command()
    return bool(code)


def wrong_file(rng, number, series):
    """A day that is too high, a restated week, a foreign series, a plan or an event."""
    foreign = days(number - 20, number - 1).query("unique_id == 'route 0'").assign(unique_id="foreign")
    return rng.choice(
        [
            days(number, series=series, times=2.5),
            days(number - 7, number - 1, series, times=0.5),
            foreign,
            pd.DataFrame({"start": [day(number)], "end": [day(number + 2)], "plan": "scale", "amount": 2}),
            pd.DataFrame({"ds": [day(number - 7), day(number + 1)], "event": "Regatta"}),
        ]
    )


@pytest.mark.parametrize(("seed", "series", "shards"), [(0, 101, 2)])
@pytest.mark.slow
def test_mistakes_that_are_put_right_leave_no_trace(tmp_path, bare, seed, series, shards):
    forecast = SETTINGS["forecast"] | {"shard_series": 100}
    workspace = started(tmp_path / "home", series, forecast=forecast)
    bare()
    clean, rng = copy(workspace, tmp_path / "clean"), random.Random(seed)
    last, names, to_mend, kills = 3, {}, [], 0
    renamed_on, old = rng.randint(1, last), f"route {rng.randint(1, series - 1)}"
    wrong_on = rng.sample(range(1, last + 1), 2)
    for number in range(1, last + 1):
        if number in wrong_on:
            send(workspace, f"wrong {number}.csv", wrong_file(rng, number, series), accept=True)
            to_mend.append(partial(workspace.undo, f"wrong {number}.csv"))
            if rng.random() < 0.7:
                workspace.run()
        if number == renamed_on:
            names = {old: "renamed"}
            clean.rename(old, "renamed")
            to_mend.append(partial(workspace.rename, old, "renamed"))
        frame = days(number - rng.randint(0, 1), number, series)
        frame = frame.assign(
            unique_id=frame["unique_id"].where(
                frame["ds"] < str(day(renamed_on)), frame["unique_id"].replace(names)
            )
        )
        runs = number == last or rng.random() < 0.7
        for each in (workspace, clean):
            send(each, f"{number}.csv", frame, run=runs, accept=True)
        rng.shuffle(to_mend)
        while to_mend and (number == last or rng.random() < 0.3):
            kills += killed_and_repeated(to_mend.pop(), rng.choice(DEATHS), bare)

    assert kills and len(workspace.table("withdrawn_nights"))
    ours, theirs = learned(workspace), learned(clean)
    # The detectors break ties by a series' name, and a night that is run again has only the new one.
    for tables in (ours, theirs):
        tables["evidence"] = tables["evidence"].query("unique_id != 'renamed'")
    assert_same(ours, theirs)
    assert state_of(workspace)["incidents"] == state_of(clean)["incidents"]
    assert len(list((workspace.folder / "state").glob("*/*/*.npz"))) == shards - 1
    assert not workspace.verify().warnings and not state_of(workspace)["undelivered"]
