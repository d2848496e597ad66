"""Amazon's pretrained Chronos models, as the pool member "chronos". It needs the extra of that name."""

import hashlib
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Self

import numpy as np

from paxcast.data.arrays import Floats, Ints
from paxcast.data.errors import PaxcastError
from paxcast.data.panel import Panel
from paxcast.data.state.storable import stored
from paxcast.models.chunks import chunk_rows
from paxcast.models.distribution import LEVELS
from paxcast.models.forecasters.costly import Costly, Quantiles, check_count
from paxcast.models.forecasters.protocol import Traits
from paxcast.models.statistics import mean_known

_FILES = ["*.json", "*.safetensors"]
_SIZE_DAYS = 364
"""The days by which series are ranked. Fewer would change the chosen ones with the season."""
_BOOKING_LEADS = (3, 7, 14, 28, 90)
"""What was on hand at each of these leads is a covariate, and costs as much as the series itself."""
_BATCH = 32
"""Series and covariates in one pass. More take memory, and are no faster on a CPU."""


@stored("chronos")
@dataclass
class Chronos(Costly):
    """Forecasts the largest series from their last days, with no fitting."""

    traits = Traits(sees="no named days", reads_bookings=True, keeps_fit=False)

    warm_up: int = 3
    model: str = "amazon/chronos-2"
    """A name on the Hugging Face hub, or a folder."""
    requested_revision: str | None = None
    """The revision that the settings name. Without one, the hub's latest is taken at first use, and kept."""
    series: int = 100
    """The nightly budget: how many of the fleet's series it forecasts."""
    days: int = 1461
    """How much history it sees. Its cost is about in proportion."""
    path: str | None = None
    """Where the model lies, if it is a folder."""
    load_error: str | None = None
    """Why the weights could not be had."""

    @classmethod
    def checked(cls, *, model: str = model, revision: str | None = None, **counts: int) -> Self:
        least = {"series": 1, "days": 28, "warm_up": 0}
        for key, value in counts.items():
            if key not in least:
                raise TypeError(f"it takes model, revision, {', '.join(least)}, and no {key}.")
            check_count("chronos", key, value, least[key])
        if not isinstance(model, str) or not isinstance(revision, str | None):
            raise TypeError("model and revision must be text.")
        return replace(cls(model=model, requested_revision=revision), **counts)  # type: ignore[arg-type]

    @property
    def prior_share(self) -> float:
        return 0.5

    @property
    def found(self) -> bool:
        return self.load_error is None

    def located(self, folder: Path, revision: str | None) -> Self:
        if find_spec("chronos") is None:
            raise PaxcastError(
                'chronos needs paxcast[chronos]. In the checkout, run pip install ".[chronos]".'
            )
        name, _, pinned = (revision or "").rpartition("@")
        place = folder / Path(self.model).expanduser()
        try:
            if place.is_dir():
                path, commit = str(place.absolute()), _digest(place)
            else:
                path, commit = None, self.requested_revision or (pinned if name == self.model else "main")
                commit = _downloaded(self.model, commit).name
            found = replace(self, path=path, revision=f"{self.model}@{commit}")
            found._pipeline()
        except Exception as error:  # The hub, the disk and PyTorch each have errors of their own.
            cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
            return replace(
                self, revision=revision, load_error=f"the weights of {self.model} cannot be had. {cause}"
            )
        return found

    def libraries(self) -> set[str]:
        return {"chronos-forecasting", "torch", "transformers"}

    def quantiles(self, panel: Panel, horizon: int) -> Quantiles:
        if self.load_error:
            raise PaxcastError(self.load_error)
        rows, past = self._largest(panel), min(self.days, panel.y.shape[1])
        days = panel.cutoff + np.arange(1 - past, horizon + 1)
        covariates = {name: panel.at(values[rows], days) for name, values in panel.known.items()}
        covariates |= _on_hand(panel.take(rows), days, horizon)
        # It does clearly worse on logs, which stretch a few quiet days into the largest swings of all.
        levels, made = _forecast(self._pipeline(), np.expm1(panel.log[rows, -past:]), covariates, horizon)
        values = np.full((len(panel.ids), horizon, len(levels)), np.nan, np.float32)
        values[rows] = np.log1p(np.maximum(made, 0))
        return Quantiles(levels, values)

    def _largest(self, panel: Panel) -> Ints:
        """Return the rows to spend the budget on, or a shard's part of it."""
        size = np.nan_to_num(mean_known(panel.y[:, -_SIZE_DAYS:]))
        usable = np.flatnonzero(~panel.short & ~np.isnan(panel.y[:, -self.days :]).all(axis=1))
        order = np.argsort(-size[usable], kind="stable")
        return np.sort(usable[order[: max(self.series // panel.shards, 1)]])

    def _pipeline(self) -> Any:
        commit = str(self.revision).rpartition("@")[2]
        return _loaded(self.path or str(_downloaded(self.model, commit)), commit)


def _on_hand(panel: Panel, days: Ints, horizon: int) -> dict[str, Floats]:
    """Return [series, day] what was on hand at each of a few leads; NaN where that is yet to come."""
    if panel.bookings is None:
        return {}
    found = {}
    for lead in (*(lead for lead in _BOOKING_LEADS if lead < horizon), horizon):
        guests = panel.bookings.lookup(days, days - lead)[..., 0]
        found[f"on hand at {lead}"] = np.where(days - lead <= panel.cutoff, guests, np.nan)
    return found


def _forecast(pipeline: Any, y: Floats, covariates: dict[str, Floats], horizon: int) -> tuple[Floats, Floats]:
    """Return the model's levels, and its quantiles [series, lead, level]."""
    import torch
    from chronos import ChronosBoltPipeline

    bolt = isinstance(pipeline, ChronosBoltPipeline)
    covariates = {} if bolt else covariates
    # The series of one pass learn from each other, unless that would mix up whose covariates are whose.
    options = {} if bolt else {"cross_learning": not covariates}
    levels, past = [level for level in pipeline.quantiles if level in LEVELS], y.shape[1]

    def given(row: int) -> Any:
        first = int(np.isnan(y[row]).argmin())
        target = torch.tensor(y[row, first:], dtype=torch.float32)
        before = {name: values[row, first:past] for name, values in covariates.items()}
        ahead = {name: values[row, past:] for name, values in covariates.items()}
        return {"target": target, "past_covariates": before, "future_covariates": ahead} if before else target

    made = []
    for rows in chunk_rows(len(y), max(_BATCH // (1 + len(covariates)), 1)):
        quantiles, _ = pipeline.predict_quantiles(list(map(given, rows)), horizon, levels, **options)
        made += [each.reshape(horizon, -1).float().cpu().numpy() for each in quantiles]
    return np.array(levels), np.sort(np.reshape(made, (len(y), horizon, len(levels))))


def _downloaded(model: str, revision: str) -> Path:
    """Return the folder of a revision, which is named by its commit. A commit is fetched only once."""
    from huggingface_hub import snapshot_download

    fetch = partial(snapshot_download, model, revision=revision, allow_patterns=_FILES)
    with suppress(OSError):
        if (kept := Path(fetch(local_files_only=True))).name == revision:
            return kept
    return Path(fetch())


@lru_cache(maxsize=1)
def _loaded(folder: str, commit: str) -> Any:
    import torch
    from chronos import BaseChronosPipeline
    from transformers.utils.logging import disable_progress_bar

    disable_progress_bar()
    return BaseChronosPipeline.from_pretrained(
        folder, device_map="cuda" if torch.cuda.is_available() else "cpu"
    )


def _digest(folder: Path) -> str:
    """Return a hash of a folder's model."""
    files = sorted(file for pattern in _FILES for file in folder.glob(pattern))
    return _digest_of(tuple((file, file.stat().st_mtime_ns) for file in files))


@cache
def _digest_of(files: tuple[tuple[Path, int], ...]) -> str:
    digest = hashlib.sha256()
    for file, _ in files:
        with file.open("rb") as opened:
            digest.update(hashlib.file_digest(opened, "sha256").digest())
    return digest.hexdigest()[:16]
