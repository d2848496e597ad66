"""Putting the forecasts of a fleet's shards together, in order of id."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from paxcast.data.arrays import Floats, Ints
from paxcast.models.adjustments import Adjustments
from paxcast.models.distribution import Distribution
from paxcast.models.issuing.effects import Effect
from paxcast.models.issuing.issued import Issued


def joined(parts: Sequence[Issued]) -> Issued:
    """Join the forecasts of one night. The parts' loadings must be on the same factors."""
    order = np.argsort(np.concatenate([part.ids for part in parts]))
    places: list[Ints] = list(np.split(np.argsort(order), np.cumsum([len(p.ids) for p in parts])[:-1]))
    rows = {
        name: _stacked([getattr(part, name) for part in parts], places)
        for name in ("ids", "chosen", "notes", "capacity", "model_forecast", "missing")
    }
    if any(part.daily_capacity is not None for part in parts):
        daily = [p.capacity[:, None] if p.daily_capacity is None else p.daily_capacity for p in parts]
        wide = [np.broadcast_to(each, part.chosen.shape) for each, part in zip(daily, parts, strict=True)]
        rows["daily_capacity"] = _stacked(wide, places)
    if dependence := parts[0].dependence:
        loadings = _stacked([part.dependence and part.dependence.loadings for part in parts], places)
        dependence = replace(dependence, loadings=loadings)
    effects = [part.effects or {} for part in parts]
    names = dict.fromkeys(name for each in effects for name in each)
    return replace(
        parts[0],
        # Only the last, the model of rare counts, is not in every list.
        models=max((part.models for part in parts), key=len),
        distribution=_distribution([part.distribution for part in parts], places),
        dependence=dependence,
        effects={name: _effect([each.get(name) for each in effects], places) for name in names},
        **rows,
    )


def _distribution(parts: list[Distribution], places: list[Ints]) -> Distribution:
    first, own = parts[0], None
    if any(part.own is not None or not np.array_equal(part.shape, first.shape) for part in parts):
        own = _stacked([np.broadcast_to(p.shapes, (len(p.point), *p.shape.shape)) for p in parts], places)
    made = {
        field.name: _stacked([getattr(part.adjustments, field.name, None) for part in parts], places)
        for field in fields(Adjustments)
    }
    rows = {
        name: _stacked([getattr(part, name) for part in parts], places)
        for name in ("point", "scale", "unit", "lowest", "highest")
    }
    return replace(first, own=own, adjustments=Adjustments.of(**made), **rows)


def _effect(parts: list[Effect | None], places: list[Ints]) -> Effect:
    columns = np.unique(np.concatenate([part.columns for part in parts if part]))
    values: Floats = np.zeros((sum(map(len, places)), len(columns)), np.float16)
    for part, rows in zip(parts, places, strict=True):
        if part:
            values[np.ix_(rows, np.searchsorted(columns, part.columns))] = part.values
    own = [part.own_days for part in parts if part and part.own_days is not None]
    return Effect(columns, values, sorted(set().union(*own)) if own else None)


def _stacked(arrays: list[Any], places: list[Ints]) -> Any:
    """Put each array's rows in their places. One that is None gives NaN, and all None give None."""
    given = [array for array in arrays if array is not None]
    if not given:
        return None
    out = np.empty((sum(map(len, places)), *given[0].shape[1:]), np.result_type(*{a.dtype for a in given}))
    for array, rows in zip(arrays, places, strict=True):
        out[rows] = np.nan if array is None else array
    return out
