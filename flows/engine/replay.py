"""Running the nights of the past in memory, through the same steps as the nightly flow."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory

import pyarrow as pa

from paxcast.data.arrays import Floats, Ints, Texts
from paxcast.data.days import to_date
from paxcast.data.errors import PaxcastError
from paxcast.data.panel import Panel
from paxcast.data.state.axes import positions
from paxcast.data.store.schema import NIGHTLY_TABLES
from paxcast.flows.engine.fleet import Fleet
from paxcast.flows.engine.outcome import Outcome, schema
from paxcast.flows.engine.shard_states import remove_folders
from paxcast.flows.engine.shards import Shards
from paxcast.flows.engine.steps import Night
from paxcast.flows.settings.dataset import DatasetSettings
from paxcast.models.chunks import Runner, in_turn
from paxcast.models.issuing.issued import Issued


@dataclass(frozen=True)
class Replay:
    """What a replay issued and recorded."""

    panel: Panel
    """What the models saw on the last night."""
    settings: DatasetSettings
    issued: list[Issued]
    """The forecasts of the nights that were asked for."""
    last: Issued
    previous_forecasts: list[Issued]
    """The forecasts of the night before each of those, to tell what changed."""
    whole: Panel
    """All the days up to the last that was forecast, however many the models see."""
    tables: dict[str, pa.Table]
    """Each of `NIGHTLY_TABLES`."""

    def forecasts(self) -> Iterator[pa.Table]:
        """Yield the `forecasts` table in parts."""
        return (table for issued in self.issued for table in issued.tables())

    @property
    def groups(self) -> dict[str, list[str]]:
        return self.whole.groups

    @property
    def known_through(self) -> int:
        return self.whole.last_day

    def night(self, cutoff: int) -> Issued | None:
        return self._by_cutoff.get(cutoff)

    def actuals(self, ids: Texts, days: Ints, known_on: int | None = None) -> Floats:
        """Return [series, day]. A replay knows of no corrections."""
        return self.whole.at(self.whole.y, days)[positions(self.whole.ids, ids)]

    @cached_property
    def _by_cutoff(self) -> dict[int, Issued]:
        return {issued.last_day: issued for issued in (*self.previous_forecasts, *self.issued, self.last)}


def check_nights(panel: Panel, start: int, end: int, every: int) -> None:
    """Refuse nights that cannot be replayed."""
    if every < 1:
        raise PaxcastError(f"--every is a number of days, 1 or more, and cannot be {every}.")
    frequency = panel.frequency
    if not panel.start <= frequency.cutoff(start) <= frequency.cutoff(end) <= panel.cutoff:
        raise PaxcastError(
            f"Cannot replay {to_date(start)} to {to_date(end)}: the start must not be after the end, and "
            f"both must lie within the data, "
            f"{to_date(frequency.last_day(panel.start))} to {to_date(panel.last_day)}."
        )


def replay(
    panel: Panel,
    start: int,
    end: int,
    settings: DatasetSettings,
    run: Runner = in_turn,
    on_outcome: Callable[[Outcome], None] = lambda outcome: None,
    every: int = 1,
    known: Callable[[int], Panel] | None = None,
) -> Replay:
    """Fit on the data up to `start`, and issue at every cutoff from `start` to `end`.

    Both are days, and stand for the last step that has ended by then.
    The forecasts of `start` and of each `every`-th cutoff after it are kept. If given, `known` returns the
    panel as it was known at a cutoff, which that night then sees in place of `panel`.
    """
    check_nights(panel, start, end, every)
    frequency = panel.frequency
    start, end = frequency.cutoff(start), frequency.cutoff(end)
    state, issued, previous_forecasts, parts = None, [], [], defaultdict(list)

    def record(outcome: Outcome) -> None:
        cutoff = frequency.step(outcome.cutoff)
        if outcome.issued is not None and (cutoff - start) % every == 0:
            issued.append(outcome.issued)
        elif outcome.issued is not None and ((cutoff + 1 - start) % every == 0 or cutoff + 1 == end):
            previous_forecasts.append(outcome.issued)
        for name, table in outcome.tables():
            parts[name].append(table)
        on_outcome(outcome)

    with TemporaryDirectory() as folder:
        for cutoff in map(frequency.last_day, range(start, end + 1)):
            source, days = known(cutoff) if known else panel, settings.forecast.history_days
            shards = Shards(Fleet.of(source, cutoff, days), Path(folder), settings)
            night = shards.run_night(state, run)
            state = night.state
            record(night.outcome)
            for request in list(state.requests):
                reaction = Night(state, night.panel, settings, Outcome(cutoff), run)
                shards.react(reaction, request)
                record(reaction.outcome)
            remove_folders(shards.root, but=state.sharding.folder)
    tables = {name: pa.concat_tables([schema(name).empty_table(), *parts[name]]) for name in NIGHTLY_TABLES}
    assert night.outcome.issued is not None
    observed, whole = source.until(end, days), panel.until(min(end + settings.horizon, panel.cutoff))
    return Replay(observed, settings, issued, night.outcome.issued, previous_forecasts, whole, tables)
