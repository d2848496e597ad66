"""What a registered model does once it is loaded, away from its workspace."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import paxcast.flows.engine.state  # noqa: F401  It defines every class that a stored model can hold.
from paxcast.data.calendar.named_days import Calendar
from paxcast.data.days import to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.panel import Panel, panel_of
from paxcast.data.settings import Kind
from paxcast.data.state import archive
from paxcast.data.state.axes import positions, realign
from paxcast.flows.results.writers import frame_of
from paxcast.models.cleaning.cleaned import clean, in_units
from paxcast.models.error_predictors.conformal import predict_frame
from paxcast.models.issuing.adjusting import adjust
from paxcast.models.issuing.issued import Issued, join_shards
from paxcast.models.issuing.issuer import Issuer

OWN_CODE = "own_code"
"""The folder, beside a registered model's file, with the modules of the user's own models."""


def predictor(
    file: str,
    kind: Kind,
    country: str | None,
    events: dict[str, str],
    countries: dict[str, str] | None = None,
    like: dict[str, str] | None = None,
) -> Callable[[pd.DataFrame], pd.DataFrame]:
    """Load a forecaster or an error predictor as a function of a frame."""
    model = archive.load(Path(file))
    if not isinstance(model, Issuer):
        return partial(predict_frame, model)
    calendar = Calendar(country, {to_day(day): name for day, name in events.items()}, countries or {})
    shards = [model, *map(archive.load, sorted(Path(file).parent.glob(f"{Path(file).stem}.*.npz")))]
    for shard in shards:
        shard.champion.pool = shard.champion.pool.told(folder=str(Path(file).absolute().with_name(OWN_CODE)))
    return partial(_forecast, shards, kind, calendar, like or {})


def _forecast(
    shards: list[Issuer], kind: Kind, calendar: Calendar, like: dict[str, str], history: pd.DataFrame
) -> pd.DataFrame:
    """Forecast a history. An unknown series goes to the shard of the one it is `like`, or else the first."""
    if not {"unique_id", "ds", "y"} <= set(history.columns) or history.empty:
        raise PaxcastError("To forecast, give a history with the columns unique_id, ds and y.")
    observed = replace(panel_of(history.astype({"unique_id": str}), kind, calendar), like=like)
    known = {name: shard for shard, issuer in enumerate(shards) for name in issuer.ids}
    places = np.array([known.get(name, known.get(like.get(name), 0)) for name in observed.ids])
    parts = [_issue(shards[at], observed.take(np.flatnonzero(places == at))) for at in np.unique(places)]
    return frame_of(list(join_shards(parts).tables())).drop(columns="p_over_capacity")


def _issue(stored: Issuer, observed: Panel) -> Issued:
    """Issue one shard's forecasts. Members that need bookings or outside forecasts are left out."""
    cleaned = clean(in_units(observed, stored.units_of(observed.ids)), stored.horizon)
    panel = cleaned.panel
    issuer = realign(stored, "series", positions(stored.ids, panel.ids))
    issuer.ids, (members, gaps) = panel.ids, issuer.forecast(panel)
    issued, _ = issuer.issue(panel, issuer.paths(members, issuer.leads), issuer.leads, gaps)
    return adjust(issued, cleaned)
