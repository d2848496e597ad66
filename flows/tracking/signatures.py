"""What a registered model says of its input and output: a signature, an example, and how it reads a frame."""

from typing import Any

import numpy as np
import pandas as pd
from mlflow.models import ModelSignature
from mlflow.types import ColSpec, Schema

from paxcast.data.days import to_date, to_day
from paxcast.data.loading import last_actual_day
from paxcast.data.reading.layouts import SavedLayout
from paxcast.data.settings import STATUS_SETTINGS
from paxcast.data.store.measures import stored_measure
from paxcast.data.store.schema import QUANTILE_COLUMNS
from paxcast.flows.workspace.home import Dataset, Role

_MEANING = {"timezone", "missing", "include_today", "booking_export", "repeats", "step", *STATUS_SETTINGS}
"""The keys of [input] that say what rows mean, and not how a file is laid out."""
_EXAMPLE_DAYS = 35
_EXAMPLE_WEEK = np.array([90.0, 80, 80, 90, 120, 140, 110])


def signature(dataset: Dataset, role: Role) -> ModelSignature:
    """Return the columns that a model gives.

    The input is left open. MLflow drops the columns that a signature lacks, and has no type of date that
    takes both a frame's timestamps and a CSV's text.
    """
    if role == "forecaster":
        types = {"unique_id": "string", "cutoff": "datetime", "ds": "datetime"}
        types |= dict.fromkeys(("forecast", *QUANTILE_COLUMNS, "mean"), "float")
        types |= {"model": "string", "model_version": "integer", "note": "string"}
    else:
        types = {"unique_id": "string", "model": "string"}
        types |= dict.fromkeys((f"predicted_{dataset.settings.errors.target}", "sd", "low", "high"), "float")
    columns = [ColSpec(type_, name, required=name != "note") for name, type_ in types.items()]
    return ModelSignature(outputs=Schema(columns))  # type: ignore[arg-type]


def reading(dataset: Dataset) -> dict[str, Any]:
    """Return the keys of [input] with which a model reads its frames, as the dataset has read its files."""
    settings: dict[str, Any] = {}
    histories = "AND content IN ('daily', 'bookings', 'snapshots') GROUP BY content ORDER BY max(batch)"
    for (layout,) in dataset.select("arg_max(layout, batch)", "batches", histories):
        saved = SavedLayout.model_validate_json(layout).settings
        settings |= saved.model_dump(mode="json", include=_MEANING, exclude_defaults=True)
    settings |= dataset.settings.input.model_dump(mode="json", include=_MEANING, exclude_defaults=True)
    known = [name for (name,) in dataset.select("DISTINCT name", "known_ahead", "ORDER BY name")]
    with dataset.home.store.read() as db:
        return settings | {"known": known, "measure": stored_measure(db, dataset.name)}


def input_example(dataset: Dataset, role: Role, settings: dict[str, Any]) -> pd.DataFrame:
    """Make up a series with the columns that the model uses. It holds nobody's data."""
    last = to_date(last_actual_day(dataset.home.store, dataset.name) or 0)
    frequency = dataset.settings.step
    days = pd.DatetimeIndex(frequency.dates(frequency.cutoff(to_day(last)) + np.arange(1 - _EXAMPLE_DAYS, 8)))
    values, past = _EXAMPLE_WEEK[days.weekday], days <= pd.Timestamp(last)
    keys = pd.DataFrame({"unique_id": "example", "ds": days.strftime("%Y-%m-%d")})
    history = keys.assign(y=np.where(past, values, np.nan))
    if role == "error-predictor":
        return history.assign(my_model=np.where(past, np.nan, values))
    known = dict.fromkeys(settings["known"], 0.0)
    if settings["measure"] is None:
        return history.assign(**known) if known else history[past]
    booked_on = (days - pd.Timedelta(days=7)).strftime("%Y-%m-%d")
    records = keys.assign(booked_on=booked_on, guests=values)
    if settings["measure"] not in ("guests", "bookings"):
        records = records.assign(nights=1, revenue=values)
    return pd.concat([records, keys.assign(**known)], ignore_index=True) if known else records
