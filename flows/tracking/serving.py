"""What a registered model does once it is loaded, away from its workspace."""

import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import paxcast.flows.engine.state  # noqa: F401  It defines every class that a stored model can hold.
from paxcast.data.calendar.named_days import Calendar
from paxcast.data.days import to_day
from paxcast.data.loading import read_night
from paxcast.data.panel import Panel
from paxcast.data.settings import InputSettings, Kind
from paxcast.data.state import archive
from paxcast.data.state.axes import positions, realign
from paxcast.data.wording import counted
from paxcast.flows.results.writers import frame_of
from paxcast.flows.tracking.model_input import restored, tables_in
from paxcast.models.cleaning.cleaned import clean, in_units
from paxcast.models.error_predictors.conformal import predict_frame
from paxcast.models.issuing.adjusting import adjust
from paxcast.models.issuing.issued import Issued, join_shards
from paxcast.models.issuing.issuer import Issuer

OWN_CODE = "own_code"
"""The folder, beside a registered model's file, with the modules of the user's own models."""
NUMERIC_IDS = "numeric_ids.json"
"""The file, also beside it, that lists the ids which a reader of CSV would take for numbers."""
_ALL_DAYS = 10**5


def predictor(
    file: str,
    kind: Kind,
    country: str | None,
    events: dict[str, str],
    countries: dict[str, str] | None = None,
    like: dict[str, str] | None = None,
    reading: dict[str, Any] | None = None,
    history_days: int = _ALL_DAYS,
) -> Callable[[pd.DataFrame], pd.DataFrame]:
    """Load a forecaster or an error predictor as a function of a frame. `reading` has keys of [input]."""
    model, settings = archive.load(Path(file)), InputSettings.model_validate(reading or {})
    ids_file = Path(file).with_name(NUMERIC_IDS)
    ids = json.loads(ids_file.read_text(encoding="utf-8")) if ids_file.exists() else []
    if not isinstance(model, Issuer):
        return lambda frame: predict_frame(model, restored(frame, ids, settings.timezone), settings.step)
    calendar = Calendar(country, {to_day(day): name for day, name in events.items()}, countries or {})
    shards = [model, *map(archive.load, sorted(Path(file).parent.glob(f"{Path(file).stem}.*.npz")))]
    for shard in shards:
        shard.champion.pool = shard.champion.pool.told(folder=str(Path(file).absolute().with_name(OWN_CODE)))

    def forecast(frame: pd.DataFrame) -> pd.DataFrame:
        tables = tables_in(restored(frame, ids, settings.timezone), settings.known)
        panel, receipts = read_night(tables, kind, settings, country, history_days, accept=True)
        table = _forecast(shards, replace(panel, calendar=calendar, like=like or {}))
        # A server's caller would not see a warning.
        if rejected := sum(receipt.rejected for receipt in receipts):
            note = f"{counted(rejected, 'row')} of the input set aside"
            table["note"] = (table["note"] + f"; {note}").fillna(note)
        return table

    return forecast


def _forecast(shards: list[Issuer], observed: Panel) -> pd.DataFrame:
    """Forecast a history. An unknown series goes to the shard of the one it is `like`, or else the first."""
    known = {name: shard for shard, issuer in enumerate(shards) for name in issuer.ids}
    places = np.array([known.get(name, known.get(observed.like.get(name), 0)) for name in observed.ids])
    parts = [_issue(shards[at], observed.take(np.flatnonzero(places == at))) for at in np.unique(places)]
    return frame_of(list(join_shards(parts).tables())).drop(columns="p_over_capacity")


def _issue(stored: Issuer, observed: Panel) -> Issued:
    """Issue one shard's forecasts. Members whose input the panel lacks are left out."""
    cleaned = clean(in_units(observed, stored.units_of(observed.ids)), stored.horizon)
    panel = cleaned.panel
    issuer = realign(stored, "series", positions(stored.ids, panel.ids))
    issuer.ids, (members, gaps) = panel.ids, issuer.forecast(panel)
    issued, _ = issuer.issue(panel, issuer.paths(members, issuer.leads), issuer.leads, gaps)
    return adjust(issued, cleaned)
