"""The pool: every forecaster that competes for a series, fitted and run together."""

import copy
import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import islice, pairwise
from typing import Any, Self

import numpy as np

from paxcast.data.arrays import Floats, Ints
from paxcast.data.panel import Panel
from paxcast.data.state.axes import assign, realign
from paxcast.data.state.storable import stored
from paxcast.models.chunks import Job, Runner, chunk_rows, in_turn
from paxcast.models.forecasters.grid import Grid
from paxcast.models.forecasters.protocol import Forecaster, Traits
from paxcast.models.forecasters.registry import forecaster
from paxcast.models.seasonality.model import Adjusted, Seasonality

_FIT_CHUNK_SERIES, _FIT_CHUNKS = (8, 60), 8
"""The least and most series in a chunk to fit, and the chunks wanted, so that small fits share cores too."""
_LONG_GAP = 28
MAX_LOG_EXCESS = np.log(100)
"""A forecast of more than a hundred times the highest actual is dropped."""
_log = logging.getLogger(__name__)


@stored("pool")
@dataclass
class Pool:
    """The members that forecast a fleet, with their fitted models."""

    names: list[str]
    """The members, in the order of the "member" axis."""
    models: dict[str, Forecaster]
    """What is fitted: the members, with the parts of a mean such as comb in place of the mean."""

    @classmethod
    def create(cls, names: Sequence[str], arguments: Mapping[str, dict[str, Any]] | None = None) -> Self:
        """Make an unfitted pool."""
        given, models = arguments or {}, dict[str, Forecaster]()
        for name in names:
            member = forecaster(name, given.get(name))
            parts = {part: forecaster(part, given.get(part)) for part in member.traits.mean_of}
            models |= parts or {name: member}
        return cls(list(names), models)

    def traits(self, name: str) -> Traits:
        return (self.models.get(name) or forecaster(name)).traits

    @property
    def priors(self) -> Floats:
        """[member]"""
        return np.array([self.traits(name).prior for name in self.names])

    @property
    def shared(self) -> list[str]:
        """The models fitted once for the whole fleet."""
        return [name for name, model in self.models.items() if model.traits.shared]

    @property
    def local(self) -> list[str]:
        """The models fitted to each series alone."""
        return [
            name for name, model in self.models.items() if model.defines("fit") and not model.traits.shared
        ]

    @property
    def calendar_member(self) -> str | None:
        """The member that fits the calendar's effects."""
        return next((name for name, model in self.models.items() if model.traits.fits_calendar), None)

    @property
    def seasonality(self) -> Seasonality | None:
        return getattr(self.models.get(self.calendar_member or ""), "seasonality", None)

    def told(self, **options: Any) -> Self:
        """Return a copy in which each model has those of the `options` that are among its fields."""
        models: dict[str, Any] = dict(self.models)
        for name, model in models.items():
            if own := {key: value for key, value in options.items() if hasattr(model, key)}:
                models[name] = replace(model, **own)
        return replace(self, models=models)

    def fit(
        self,
        panel: Panel,
        horizon: int,
        seed: int,
        only: Collection[str] | None = None,
        run: Runner = in_turn,
    ) -> Self:
        """Return a copy with all models, or `only` some, fitted to the panel."""
        return self._fitted(panel, panel, horizon, seed, self.models if only is None else only, run)

    def refit(
        self, panel: Panel, rows: Ints, horizon: int, seed: int, run: Runner = in_turn, shared: bool = False
    ) -> Self:
        """Return a copy with the local models of `rows`, and if asked the `shared` ones, fitted anew."""
        wanted = [*(self.local if len(rows) else ()), *(self.shared if shared else ())]
        part = self.take(rows)._fitted(panel, panel.take(rows), horizon, seed, wanted, run)
        return self.adopt(rows, part).sharing(part)

    def sharing(self, other: "Pool") -> Self:
        """Return a copy that has the shared models of `other`."""
        return replace(self, models=self.models | {name: other.models[name] for name in self.shared})

    def adopt(self, rows: Ints, part: "Pool") -> Self:
        """Return a copy in which `rows` have the local models of `part`, a pool of just those series."""
        models = {name: copy.deepcopy(self.models[name]) for name in self.local}
        for name, model in models.items():
            assign(model, rows, part.models[name])
        return replace(self, models=self.models | models)

    def predict(self, panel: Panel, origins: Ints, leads: Ints, run: Runner = in_turn) -> Floats:
        """Forecast log(1 + y) as [series, origin, lead, member]; NaN where a member has none."""
        chunks = chunk_rows(len(panel.ids))

        def arguments(rows: Ints) -> tuple[Any, ...]:
            return self.take(rows) if len(chunks) > 1 else self, panel.chunk(rows), origins, leads

        out = np.empty((len(panel.ids), len(origins), len(leads), len(self.names)), dtype=np.float32)
        for rows, part in zip(
            chunks, run(Job("Forecasting", _predict, arguments, chunks, False)), strict=True
        ):
            out[rows] = part
        return out

    def roll(self, panel: Panel) -> None:
        """Carry each model's filter state forward to the cutoff."""
        seasonality = self.seasonality
        # A filter needs the effects of a few days, and not those of the whole history.
        effects = cache(lambda days: seasonality.at(panel, np.array(days))) if seasonality else None
        for model in self.models.values():
            model.roll(panel, effects)

    def solve(self, panel: Panel, leads: Ints, run: Runner = in_turn) -> None:
        """Update the solutions that some models cache, for `predict` and for the next nights."""
        chunks = chunk_rows(len(panel.ids))
        for name, model in self.models.items():
            if not model.defines("solved"):
                continue

            def arguments(rows: Ints, name: str = name) -> tuple[Any, ...]:
                return (
                    realign(self.models[name], "series", rows),
                    self.seen_by(name, panel.chunk(rows)).panel,
                    leads,
                )

            parts = list(run(Job("Forecasting", type(model).solved, arguments, chunks, False)))
            self.models[name] = _concatenate_models(parts, chunks)

    def seen_by(self, name: str, panel: Panel) -> Adjusted:
        """Return the panel as a model sees it: seasonally adjusted, if some member fits the calendar."""
        sees = _sees(self.models[name].traits, panel)
        if self.seasonality is None or sees == "observed":
            return Adjusted(panel)
        return self.seasonality.adjust(panel, year=sees == "no calendar")

    def take(self, rows: Ints) -> Self:
        """Return the pool of the series at `rows`, with a copy of their local models."""
        own = {
            name: realign(model, "series", rows)
            for name, model in self.models.items()
            if not model.traits.shared
        }
        return replace(self, models=self.models | own)

    def _fitted(
        self, fleet: Panel, own: Panel, horizon: int, seed: int, wanted: Collection[str], run: Runner
    ) -> Self:
        """Fit shared models to `fleet`, and local ones to `own`, the panel of this pool's series."""
        if (calendar := self.calendar_member) and calendar in wanted:
            pool = replace(
                self, models=self.models | {calendar: self.models[calendar].fit(fleet, horizon, seed)}
            )
            return pool._fitted(fleet, own, horizon, seed, [name for name in wanted if name != calendar], run)
        series, local = len(own.ids), {name: self.models[name] for name in self.local if name in wanted}
        size = int(np.clip(-(-series // _FIT_CHUNKS), *_FIT_CHUNK_SERIES))
        chunks = chunk_rows(series, size) if local else []

        def arguments(rows: Ints) -> tuple[Any, ...]:
            part = own.take(rows)
            return local, {name: self.seen_by(name, part).panel for name in local}, horizon, seed

        job = Job("Fitting", _fit, arguments, chunks, fits=True)
        parts = iter(run(job) if chunks else ())
        # Asking for the first part sets any workers going, and they carry on beside the shared fits.
        first = list(islice(parts, 1))
        fitted = {
            name: self.models[name].fit(self.seen_by(name, fleet).panel, horizon, seed)
            for name in self.shared
            if name in wanted
        }
        results = [*first, *parts]
        fitted |= {
            name: _concatenate_models([part[name] for part in results], chunks) for name in local if results
        }
        return replace(self, models=self.models | fitted)


def _sees(traits: Traits, panel: Panel) -> str:
    return "observed" if traits.reads_bookings and panel.bookings is not None else traits.sees


def _concatenate_models(parts: Sequence[Forecaster], chunks: Sequence[Ints]) -> Forecaster:
    """Make one model of those for each chunk of rows."""
    model = realign(parts[0], "series", np.full(sum(map(len, chunks)), -1))
    for rows, part in zip(chunks, parts, strict=True):
        assign(model, rows, part)
    return model


def _fit(
    models: dict[str, Forecaster], panels: dict[str, Panel], horizon: int, seed: int
) -> dict[str, Forecaster]:
    return {name: model.fit(panels[name], horizon, seed) for name, model in models.items()}


def _predict(pool: Pool, panel: Panel, origins: Ints, leads: Ints) -> Floats:
    made = {}
    for name, model in pool.models.items():
        seen = pool.seen_by(name, panel)
        made[name] = seen.restore(
            _predict_one(name, model, seen.panel, origins, leads), origins[:, None] + leads
        )
    if pool.seasonality is not None:
        # After a closed season, a model that does not know the year would carry on from where it ended.
        log, every = Grid.of_logs(panel), np.arange(len(panel.ids))[:, None]
        closed = np.isnan(log.mean(every, origins - _LONG_GAP, origins))
        for name, model in pool.models.items():
            if closed.any() and _sees(model.traits, panel) == "no named days":
                made[name][closed] = np.nan
    highest = _highest(panel, origins)[..., None]
    for name, values in made.items():
        made[name] = np.where(np.abs(values) <= highest + MAX_LOG_EXCESS, np.maximum(values, 0), np.nan)
    for name in set(pool.names) - made.keys():
        made[name] = np.mean([made[part] for part in pool.traits(name).mean_of], axis=0)
    return np.stack([made[name] for name in pool.names], axis=-1, dtype=np.float32)


def _highest(panel: Panel, origins: Ints) -> Floats:
    """Return [series, origin] the largest log actual up to each origin."""
    ends = np.maximum(origins + 1 - panel.start, 0)
    spans = pairwise([0, *ends])
    peaks = [np.fmax.reduce(panel.log[:, first:end], axis=1, initial=np.nan) for first, end in spans]
    return np.asarray(np.fmax.accumulate(peaks)).T


def _predict_one(name: str, model: Forecaster, panel: Panel, origins: Ints, leads: Ints) -> Floats:
    """Run one member. If it fails, bisect the series, so that only those at fault lose its forecast."""
    try:
        return model.predict(panel, origins, leads)
    except Exception as error:
        if len(panel.ids) == 1:
            _log.warning("%s gave no forecast for %s: %r", name, panel.ids[0], error)
            return np.full((1, len(origins), len(leads)), np.nan)
    halves = np.array_split(np.arange(len(panel.ids)), 2)
    parts = [(realign(model, "series", rows), panel.chunk(rows)) for rows in halves]
    return np.concatenate([_predict_one(name, part, chunk, origins, leads) for part, chunk in parts])
