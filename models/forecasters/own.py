"""A user's own model: a function from a history to a frame of forecasts, named "python:module:function"."""

import hashlib
import inspect
import logging
import os
import pickle
import re
import traceback
from dataclasses import dataclass, field, replace
from importlib.metadata import packages_distributions
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa

from paxcast.data.arrays import Floats, Ints
from paxcast.data.days import to_date
from paxcast.data.errors import PaxcastError
from paxcast.data.panel import Panel, days_of
from paxcast.data.state.storable import stored
from paxcast.models.forecasters.costly import Costly, Quantiles, check_count
from paxcast.models.forecasters.named import LEAST_OBSERVATIONS, gapless
from paxcast.models.forecasters.protocol import Traits
from paxcast.models.forecasters.time_limit import check_seconds, in_child, limit
from paxcast.models.forecasters.user_code import FAMILY, OPTIONS, Sources, importing_from, search_path

_COLUMNS = ["unique_id", "ds", "forecast"]
_QUANTILE = re.compile(r"q(0[1-9]|[1-9]\d)")
_log = logging.getLogger(__name__)


@stored("own_model")
@dataclass
class OwnModel(Costly):
    """Calls `function(history, horizon)` in a child process, under a time limit."""

    traits = Traits(sees="observed", keeps_fit=False)

    target: str = ""
    """Such as "my_models:trees"."""
    seconds: float = 120.0
    arguments: dict[str, Any] = field(default_factory=dict)
    """The function's own keyword arguments."""
    function: bytes | None = None
    """A function that was given from Python, pickled. A workspace, whose state lasts, takes only names."""
    folder: str = "."
    """Where the module is looked for first."""

    @classmethod
    def checked(cls, target: str, arguments: dict[str, Any]) -> Self:
        name = f"{FAMILY}:{target}"
        ours = {key: arguments[key] for key in OPTIONS if key in arguments}
        if isinstance(arguments.get("function"), bytes):
            ours["function"] = arguments["function"]
        elif not re.fullmatch(r"\w+(\.\w+)*:\w+(\.\w+)*", target) or ".py:" in target:
            raise PaxcastError(f'{name!r} is not a pool member. Write "python:module:function", with no .py.')
        model = cls(target=target, arguments={k: v for k, v in arguments.items() if k not in ours}, **ours)
        check_seconds(name, model.seconds)
        check_count(name, "warm_up", model.warm_up, 0)
        return model

    @property
    def prior_share(self) -> float:
        return 0.1

    def located(self, folder: Path, revision: str | None) -> Self:
        found, digest = replace(self, folder=str(folder)), hashlib.sha256()
        sources = found._sources()
        for name, file in sorted(sources.files.items()):
            digest.update(name.encode() + file.read_bytes())
        return replace(found, revision=digest.hexdigest()[:16] if sources.files else revision)

    def files(self) -> dict[str, Path]:
        return self._sources().files

    def libraries(self) -> set[str]:
        providers = packages_distributions()
        return {library for name in self._sources().imports for library in providers.get(name, ())}

    def quantiles(self, panel: Panel, horizon: int) -> Quantiles:
        rows = np.flatnonzero(~panel.short & (panel.counts >= LEAST_OBSERVATIONS))
        days = panel.cutoff + np.arange(1, horizon + 1)
        history = _history(panel, rows)
        future = _frame(panel, np.repeat(rows, horizon), np.tile(days, len(rows)))
        context = search_path(Path(self.folder)), str(Path.cwd()), dict(os.environ)
        made = in_child(_call, self, history, horizon, future, *context)
        levels, values, given = _as_arrays(made, panel, horizon)
        if given < len(future):
            _log.warning(
                "%s:%s left out some series or days. To give no forecast of one, give NaN.",
                FAMILY,
                self.target,
            )
        return Quantiles(levels, panel.to_log(np.maximum(values, 0)))

    def _sources(self) -> Sources:
        if self.function is not None:
            return Sources({}, set())
        return Sources.of(self.target.partition(":")[0], search_path(Path(self.folder)))


def _history(panel: Panel, rows: Ints) -> pd.DataFrame:
    """Return every day from each series' first actual to the cutoff. Most libraries refuse a gap."""
    values = [gapless(panel.y[row], panel.season, days=panel.y.shape[1]) for row in rows]
    filled = [each for each in values if each is not None]
    days = np.concatenate([np.arange(1 - len(each), 1) for each in filled]) + panel.cutoff
    history = _frame(panel, np.repeat(rows, list(map(len, filled))), days)
    history.insert(2, "y", np.concatenate(filled))
    return history


def _frame(panel: Panel, rows: Ints, days: Ints) -> pd.DataFrame:
    """Return these series and days, with the columns known ahead."""
    grid = np.arange(panel.start, days.max() + 1)
    known = {name: panel.at(values, grid)[rows, days - panel.start] for name, values in panel.known.items()}
    dates = panel.frequency.dates(days).astype("datetime64[ns]")
    return pd.DataFrame({"unique_id": panel.ids[rows], "ds": dates, **known})


def _call(
    model: OwnModel,
    history: pd.DataFrame,
    horizon: int,
    future: pd.DataFrame,
    path: list[str],
    working_folder: str,
    environment: dict[str, str],
) -> pd.DataFrame:
    """Run the function, in a child that may have been started in another folder and environment."""
    os.chdir(working_folder)
    os.environ.update(environment)
    with limit(model.seconds), importing_from(path):
        try:
            function = pickle.loads(model.function) if model.function else resolve_name(model.target)
            more = {"future": future} if "future" in inspect.signature(function).parameters else {}
            made = function(history, horizon, **more, **model.arguments)
        except (Exception, SystemExit) as error:
            raise PaxcastError(_error_message(error, model.target)) from None
        return _checked(made)


def _error_message(error: BaseException, target: str) -> str:
    """Give an error with the line of the user's function that led to it."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if frame.name == re.split(r"[:.]", target.partition("#")[0])[-1]]
    place = f" (line {own[-1].lineno})" if own else ""
    return " ".join(f"{type(error).__name__}: {error}".split())[:300] + place


def _checked(made: object) -> pd.DataFrame:
    """Return the columns that count, in plain types, or say what is wrong with them."""
    if not isinstance(made, pd.DataFrame):
        if not hasattr(made, "__arrow_c_stream__") or isinstance(made, pd.Series):
            raise PaxcastError(f"it returned a {type(made).__name__}, not a frame of {', '.join(_COLUMNS)}")
        made = pa.table(made).to_pandas()
    assert isinstance(made, pd.DataFrame)
    frame = made.reset_index(drop=set(_COLUMNS) <= set(made.columns))
    if lacking := [name for name in _COLUMNS if name not in frame.columns]:
        raise PaxcastError(f"its frame has no column {lacking[0]}, only {', '.join(map(str, made.columns))}")
    names = ["forecast", *(name for name in frame.columns if _QUANTILE.fullmatch(str(name)))]
    try:
        days = days_of(pd.to_datetime(frame["ds"]).dt.tz_localize(None))
        return frame[names].astype(float).assign(unique_id=frame["unique_id"].astype(str), ds=days)
    except (TypeError, ValueError) as error:
        raise PaxcastError(f"its ds must be dates and its forecasts numbers: {error}") from None


def _as_arrays(made: pd.DataFrame, panel: Panel, horizon: int) -> tuple[Floats, Floats, int]:
    """Return the levels, the values as [series, lead, level], and how many series and days had a row."""
    rows = pd.Index(panel.ids).get_indexer(pd.Index(made["unique_id"]))
    leads = panel.frequency.step(made["ds"].to_numpy(np.int64)) - panel.cutoff
    if not (rows >= 0).any():
        raise PaxcastError("its frame has no row for any series of the history")
    wanted = (rows >= 0) & (leads >= 1) & (leads <= horizon)
    if not wanted.any():
        raise PaxcastError(
            f"its frame has no row for the {horizon} {panel.frequency.name}s after {to_date(panel.last_day)}"
        )
    if made[wanted].duplicated(["unique_id", "ds"]).any():
        raise PaxcastError("its frame has several rows for the same series and day")
    columns = {int(name[1:]) / 100: name for name in made.columns if _QUANTILE.fullmatch(name)}
    columns[0.5] = "forecast"
    levels = sorted(columns)
    values = np.full((len(panel.ids), horizon, len(levels)), np.nan, np.float32)
    values[rows[wanted], leads[wanted] - 1] = made.loc[wanted, [columns[level] for level in levels]]
    return np.array(levels), values, int(wanted.sum())
