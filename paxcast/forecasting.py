"""From a frame or a file to forecasts in one call, with no workspace."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from paxcast.arguments import (
    Day,
    checked_date,
    described_dataset,
    in_own_frequency,
    in_python,
    one_or_several,
)
from paxcast.data.days import to_day
from paxcast.data.errors import PaxcastError, PaxcastWarning
from paxcast.data.loading import read_night
from paxcast.data.progress import Progress
from paxcast.data.reading.frames import Source, path_or_frame
from paxcast.data.reading.questions import Unclear
from paxcast.flows.engine.fleet import Fleet
from paxcast.flows.engine.shards import Shards
from paxcast.flows.engine.steps import Night
from paxcast.flows.results.summary import Summary
from paxcast.flows.results.writers import frame_of, with_origin
from paxcast.flows.runtime.caller import collecting_warnings
from paxcast.flows.runtime.runners import runner
from paxcast.flows.settings.dataset import ForecastOnly
from paxcast.flows.workspace.home import Dataset
from paxcast.notebook import showing_progress


def forecast(
    data: Source,
    horizon: int | None = None,
    *,
    with_files: "Source | Sequence[Source]" = (),
    as_of: Day | None = None,
    accept: bool = False,
    config: Path | str | None = None,
    dataset: str | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """Forecast each series of a frame or a file, and return the `forecasts` table of a first night.

    Rows that cannot be used are set aside with a `PaxcastWarning`. A mistake raises `PaxcastError`.

    Args:
        data: Values by date, or booking records, as a path or a frame of pandas, Polars or Arrow.
        horizon: How many steps ahead to forecast; by default 28 days, 13 weeks, 12 months or 4 quarters.
        with_files: Further paths or frames, such as plans, events or columns known ahead.
        as_of: The last day whose data may be used. By default it is the last day with actuals.
        accept: Whether the last days count even if most series lack them.
        config: A paxcast.toml to take settings from, and `dataset` one of its datasets.
        progress: Takes each piece of work's title, the parts done and the parts in all.
        settings: Keys of a dataset's table, such as `country` and `kind`, or of [input], such as `value`.
    """
    try:
        chosen = described_dataset(config, dataset, settings | {"horizon": horizon})
        with showing_progress(progress):
            night, summary = first_night(chosen, [data, *one_or_several(with_files)], as_of, accept)
    except Unclear as error:
        guesses = ", ".join(f"{name}={value!r}" for name, value in error.guessed({}).items())
        raise PaxcastError(f"{in_python(error.reason)} {error.condition}, add `{guesses}`.") from None
    except PaxcastError as error:
        raise PaxcastError(in_python(str(error))) from None
    for receipt in summary.receipts:
        for text in receipt.cautions:
            warnings.warn(f"{receipt.file}: {in_python(text)}", PaxcastWarning, stacklevel=2)
    for warning in summary.warnings:
        warnings.warn(warning, PaxcastWarning, stacklevel=2)
    assert night.outcome.issued is not None
    table = frame_of(list(night.outcome.issued.tables()))
    return with_origin(table, night.settings, night.panel.calendar.events)


def first_night(
    dataset: Dataset, sources: Sequence[Source], as_of: Day | None, accept: bool
) -> tuple[Night, Summary]:
    """Read the sources in turn, and run the first night that a new workspace would."""
    days = dataset.settings.forecast.history_days
    files, until = [*map(path_or_frame, sources)], None if as_of is None else to_day(checked_date(as_of))
    settings, (panel, receipts) = in_own_frequency(
        dataset.settings, lambda own: read_night(files, own.kind, own.input, own.country, days, until, accept)
    )
    settings = ForecastOnly.model_construct(**dict(settings))
    summary = Summary(receipts[0].file, receipts)
    for name in sorted(set(settings.input.known) - panel.known.keys()):
        summary.warnings.append(f"There are no values of {name!r}, which is named as known ahead.")
    with (
        collecting_warnings(summary.warnings),
        runner(dataset.home.configuration.compute, None) as run,
        TemporaryDirectory() as shard_states,
    ):
        settings.check_names(panel.ids)
        settings.check_capacities(panel)
        fleet = Fleet.of(settings.describe(panel), panel.last_day, days)
        night = Shards(fleet, Path(shard_states), settings).run_night(None, run)
    summary.add(night.outcome)
    return night, summary
