"""A figure of a history and its forecasts."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from paxcast.arguments import described_dataset, in_own_frequency, in_python, one_or_several, with_input_table
from paxcast.data.calendar.named_days import Calendar
from paxcast.data.days import to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.loading import read_night
from paxcast.data.panel import Panel, days_of
from paxcast.data.reading.frames import Source, path_or_frame
from paxcast.flows.results.figure import chosen_cutoffs, chosen_series, draw
from paxcast.flows.settings import configuration
from paxcast.flows.settings.dataset import DatasetSettings

_ALL_DAYS = 10**5


def plot(
    history: Source,
    forecasts: Source,
    series: str | Sequence[str] = (),
    *,
    days: int | None = None,
    **settings: Any,
) -> Figure:
    """Draw actuals, medians and bands, with holidays and events marked, and return Matplotlib's figure.

    Args:
        history: What `forecast` takes. Its actuals after the cutoff are drawn over the bands.
        forecasts: A `forecasts` table. Of several cutoffs, those that do not overlap are drawn.
        series: The ids to draw; by default the six largest series.
        days: How many days, or longer steps, to show before the cutoff; by default three horizons.
        settings: As for `forecast`, such as `country`. A frame from paxcast remembers those that made it.
    """
    if days is not None and days < 1:
        raise PaxcastError(f"`days` is a number of days, 1 or more, and cannot be {days}.")
    table = _forecasts_table(forecasts)
    sizes = table.groupby("unique_id")["forecast"].mean()
    names = chosen_series(sizes, one_or_several(series))
    remembered = table.attrs.get("paxcast", {})
    table = table[table["unique_id"].isin(names)]
    cutoffs, horizon = days_of(table["cutoff"]), (table["ds"] - table["cutoff"]).max().days
    table = table[pd.Index(cutoffs).isin(chosen_cutoffs(sorted(set(cutoffs)), horizon))]
    try:
        changes = configuration.merged(remembered.get("settings", {}), with_input_table(settings))
        chosen = described_dataset(None, None, changes).settings
        actuals = _actuals(history, names, chosen)
    except PaxcastError as error:
        raise PaxcastError(in_python(str(error))) from None
    events = {to_day(day): name for day, name in remembered.get("events", {}).items()}
    calendar = Calendar(chosen.country, events, chosen.countries)
    return draw(replace(actuals, calendar=calendar), table, names, len(sizes), days)


def _forecasts_table(forecasts: Source) -> pd.DataFrame:
    table = path_or_frame(forecasts)
    if not (isinstance(table, pd.DataFrame) and {"unique_id", "ds", "forecast"} <= set(table) and len(table)):
        raise PaxcastError(
            "Give the history first, and then a frame of forecasts with rows of unique_id, ds and forecast."
        )
    ds = pd.to_datetime(table["ds"])
    cutoff = pd.to_datetime(table["cutoff"]) if "cutoff" in table else ds.min() - pd.Timedelta(days=1)
    return table.assign(unique_id=table["unique_id"].astype(str), ds=ds, cutoff=cutoff)


def _actuals(history: Source, names: list[str], settings: DatasetSettings) -> Panel:
    """Read the history as `forecast` did, or else as the table of `actuals` that it is."""
    source, reading = path_or_frame(history), settings.input.model_copy(update={"expectations": ()})
    if isinstance(source, pd.DataFrame) and {"unique_id", "ds", "y"} <= set(source):
        ids = source["unique_id"].astype(str)
        if found := set(names) & set(ids):
            plain: dict[str, Any] = {"id": (), "value": (), "columns": {}}
            plain |= dict.fromkeys(("date", "capacity", "per"))
            reading = reading.model_copy(update=plain)
            # Reading tidies ids, so one that is not found here may yet be in the history.
            source = source[ids.isin(names)] if len(found) == len(names) else source
    _, (actuals, _) = in_own_frequency(
        settings,
        lambda own: read_night(
            [source], own.kind, reading.model_copy(update={"step": own.step}), None, _ALL_DAYS, accept=True
        ),
    )
    if set(names).isdisjoint(actuals.ids):
        raise PaxcastError(f"The history has no series {names[0]!r}. Its ids are like {actuals.ids[0]!r}.")
    return actuals
