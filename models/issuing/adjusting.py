"""Adjusting the models' forecasts for idle days, small counts, ceilings and plans."""

from dataclasses import replace

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints, Texts, compiled
from paxcast.data.panel import Panel
from paxcast.data.plans import Planned
from paxcast.models.chunks import chunk_rows
from paxcast.models.cleaning.cleaned import Cleaned
from paxcast.models.distribution import Adjustments, Distribution
from paxcast.models.issuing.books import unpriced
from paxcast.models.issuing.issued import Issued
from paxcast.models.leads import interpolate

COUNT_MODEL = "negative_binomial"
DISCONTINUED = "taken as discontinued"

_SMALL_COUNT = 20
"""Counts whose forecasts stay below this are published as whole numbers. Above it, fractions do no harm."""
_LARGEST_RATE = 50
"""A plan that scales a rare count beyond this makes an ordinary one of it."""
_RARE_MEAN = 2.0
"""The mean a day below which counts are rare. Above it, the pool's holidays and seasons matter more."""
_SMOOTHING_RATES = np.array([0.003, 0.01, 0.03, 0.1, 0.25])
_LIKELIHOOD_MARGIN = 2.0
"""The log likelihood that a faster smoothing rate must gain, so that a chance cluster is not chased."""
_LEAST_EVENTS = 0.05
"""Added to the smoothed count, so that a long quiet spell never makes an event impossible."""
_RARE_DAYS = 730


def adjust(issued: Issued, cleaned: Cleaned) -> Issued:
    """Return the forecasts with their adjustments and notes. They must be for every lead."""
    model, observed = issued.distribution, cleaned.observed
    shape, width = model.point.shape, observed.y.shape[1]

    def on_rows(rows: Ints, values: Floats, dtype: type = np.float32) -> Floats | None:
        if np.isnan(values).all():
            return None
        full: Floats = np.full(shape, np.nan, dtype=dtype)
        full[rows] = values
        return full

    whole = _small_counts(cleaned, model)
    # Bookings on hand say more about a day than any rate can, and the time of year about a longer step.
    rare = whole if observed.bookings is None and observed.frequency.daily else whole[:0]
    rate, size = _rare_counts(cleaned.panel, rare, model.leads)
    limits, chance = cleaned.ceilings, cleaned.running.chance
    if observed.bookings is not None:
        chance = chance.copy()
        unsure = np.flatnonzero((cleaned.running.missed == 0) & (chance < 1).any(axis=1))
        for part in (unsure[rows] for rows in chunk_rows(len(unsure))):
            booked = _chance_if_booked(observed.take(cleaned.running.rows[part]), model.leads, model.tracked)
            chance[part] = np.fmax(chance[part], booked)
    running = on_rows(cleaned.running.rows, np.where(chance > 0.995, np.nan, chance))
    if cleaned.supply is not None:
        running = _overlaid(running, cleaned.supply)
    arrays = {
        "rate": on_rows(rare, rate),
        "size": on_rows(rare, size),
        "step": on_rows(whole, np.ones((len(whole), 1))),
        "ceiling": on_rows(limits.rows, limits.ceiling[:, width:], float),
        "running": running,
    }
    own = replace(model, adjustments=Adjustments.of(**arrays))
    published, model_forecast = _with_plans(own, arrays, cleaned)

    counted = np.zeros(len(issued.ids), dtype=bool)
    counted[rare] = ~np.isnan(rate).all(axis=1)
    models, chosen = issued.models, issued.chosen
    if counted.any():
        chosen = np.where(counted[:, None], len(models), chosen).astype(chosen.dtype)
        models = [*models, COUNT_MODEL]
    capacity, daily = np.full(len(issued.ids), np.nan), limits.capacity[:, width:]
    capacity[limits.rows] = np.fmax.reduce(daily, axis=1)
    varies = (np.nan_to_num(daily) != np.nan_to_num(capacity[limits.rows, None])).any()
    return replace(
        issued,
        distribution=published,
        models=models,
        chosen=chosen,
        notes=_notes(np.where(counted, None, issued.notes), cleaned, shape[1]),  # type: ignore[call-overload]
        capacity=capacity,
        daily_capacity=on_rows(limits.rows, daily, float) if varies else None,
        model_forecast=model_forecast,
    )


def _chance_if_booked(panel: Panel, leads: Ints, tracked: Ints) -> Floats:
    """Return [series, lead] the chance that a day with guests on hand has any, and NaN for the other days.

    It goes by the last year's days that were booked as far ahead. Their only group may have cancelled.
    """
    assert panel.bookings is not None
    days = panel.cutoff - np.arange(365)
    y = panel.at(panel.y, days)[:, None]
    booked = (panel.bookings.lookup(days, days - tracked[:, None])[..., 0] > 0) & ~np.isnan(y)
    lost = (booked & (y == 0)).sum(axis=-1) / (booked.sum(axis=-1) + 1)
    guests = panel.bookings.lookup(panel.cutoff + leads, np.array(panel.cutoff))[..., 0]
    return np.where(guests > 0, 1 - interpolate(lost, tracked, leads, axis=1), np.nan)


def _small_counts(cleaned: Cleaned, model: Distribution) -> Ints:
    """Return the rows to publish as whole numbers."""
    if cleaned.observed.kind == "price":
        return np.arange(0)
    rows = np.flatnonzero(model.point.max(axis=1) < _SMALL_COUNT)
    return rows[~(cleaned.observed.y[rows] % 1 > 0).any(axis=1)]


def _overlaid(under: Floats | None, over: Floats) -> Floats:
    return over if under is None else np.where(np.isnan(over), under, over)


def _with_plans(
    own: Distribution, arrays: dict[str, Floats | None], cleaned: Cleaned
) -> tuple[Distribution, Floats | None]:
    """Return the distribution under the plans, and the median without them wherever one applies."""
    cutoff = cleaned.observed.cutoff
    coming = Planned(cleaned.plans, cleaned.observed.ids, cutoff + 1, cutoff + len(own.leads))
    if not coming.has(["closed", "open", "scale", "set"]):
        return own, None
    factor, amount = coming.amounts("scale"), coming.amounts("set")
    closed: Flags = coming.flags("closed") | (factor == 0) | (amount == 0)
    opened: Flags = coming.flags("open") | (amount > 0)
    said = np.select([closed, opened], [0, 1], np.nan).astype(np.float32)
    changed = {"factor": np.where(closed, np.nan, factor), "amount": amount}
    changed["running"] = _overlaid(arrays["running"], said)
    if arrays["rate"] is not None:
        rate = arrays["rate"] * np.nan_to_num(factor, nan=1)
        changed["rate"] = np.where(np.isnan(amount) & (rate <= _LARGEST_RATE), rate, np.nan)
    if arrays["step"] is not None:
        changed["step"] = np.where(amount % 1 > 0, np.nan, arrays["step"])
    planned = closed | opened | ~np.isnan(factor)
    before = np.where(planned, own.quantiles([0.5])[..., 0], np.nan).astype(np.float32)
    return replace(own, adjustments=Adjustments.of(**(arrays | changed))), before


def _notes(notes: Texts, cleaned: Cleaned, horizon: int) -> Texts:
    running, observed, limits = cleaned.running, cleaned.observed, cleaned.ceilings
    for row, since in zip(
        running.rows[running.discontinued], running.since[running.discontinued], strict=True
    ):
        notes[row] = f"{DISCONTINUED}: it has not run from {observed.frequency.label(since)} on"
    said = [
        (row, f"the actual of {observed.frequency.label(observed.cutoff)} is left out as an outlier")
        for row in cleaned.outliers[0][cleaned.outliers[1] == observed.y.shape[1] - 1]
    ]
    inferred = np.isnan(limits.capacity[:, -1]) & ~np.isnan(limits.ceiling[:, -1])
    said += [
        (row, f"kept to at most {ceiling:g}, like its history")
        for row, ceiling in zip(limits.rows[inferred], limits.ceiling[inferred, -1], strict=True)
    ]
    if observed.revenue:
        lacking = unpriced(observed.revenue, observed.cutoff, horizon)
        said += [
            (row, "no prices, so the rate is borrowed from the fleet") for row in np.flatnonzero(lacking)
        ]
    for row, note in said:
        notes[row] = f"{notes[row]}; {note}" if notes[row] else note
    return notes


def _rare_counts(panel: Panel, rows: Ints, leads: Ints) -> tuple[Floats, Floats]:
    """Return [row, lead] the mean and the size of a negative binomial forecast; NaN unless counts are rare.

    Where most days are 0, 1 or 2, the pool's medians of logs say little.
    The mean is an exponentially smoothed level times a weekday factor that is shrunk toward 1. The variance
    is that of the past one-day errors, and never less than Poisson's with the level's own uncertainty.
    """
    y = panel.y[rows, -_RARE_DAYS:]
    rate, size = np.full((2, len(rows), len(leads)), np.nan)
    seen = ~np.isnan(y)
    latest = seen & (seen[:, ::-1].cumsum(axis=1)[:, ::-1] <= 28)
    varied = np.fmax.reduce(y, axis=1) > np.fmin.reduce(y, axis=1)
    few = np.flatnonzero(varied & (y.sum(axis=1, where=latest) < 1.5 * _RARE_MEAN * latest.sum(axis=1)))
    if len(few):
        factors = _weekday_factors(y[few])
        level, sizes = _fit_counts(y[few], factors, np.nanmean(y[few], axis=1))
        rare = level < _RARE_MEAN
        rate[few[rare]] = (level[:, None] * factors[:, (y.shape[1] - 1 + leads) % 7])[rare]
        size[few[rare]] = sizes[rare, None]
    return rate, size


def _weekday_factors(y: Floats) -> Floats:
    """Shrink each weekday's ratio to the mean by the share of their variance that chance explains."""
    totals, days = (
        np.column_stack([np.nansum(part[:, place::7], axis=1) for place in range(7)])
        for part in (y, ~np.isnan(y))
    )
    mean, variance = np.nanmean(y, axis=1, keepdims=True), np.nanvar(y, axis=1, keepdims=True)
    excess = np.where(days > 0, totals / np.maximum(days, 1) - mean, 0)
    chi_square = (days * excess**2).sum(axis=1, keepdims=True) / variance
    trust = np.clip(1 - 8 / np.maximum(chi_square, 1e-9), 0, 0.97)
    return np.asarray(1 + trust * excess / mean)


@compiled
def _fit_counts(y: Floats, factors: Floats, means: Floats) -> tuple[Floats, Floats]:
    """Return the last level and the size, at the smoothing rate whose one-day forecasts were likeliest."""
    levels, sizes = np.zeros(len(y)), np.zeros(len(y))
    for row in range(len(y)):
        best = -np.inf
        for rate in _SMOOTHING_RATES:
            events, exposure, likelihood, excess, squares = 0.5, 0.5 / means[row], 0.0, 0.0, 0.0
            for day in range(y.shape[1]):
                count, factor = y[row, day], factors[row, day % 7]
                if not np.isnan(count):
                    mean = factor * (events + _LEAST_EVENTS) / exposure
                    likelihood += (count * np.log(mean) if count else 0.0) - mean
                    excess += (count - mean) ** 2 - count - _SMOOTHING_RATES[0] * excess
                    squares += mean**2 - _SMOOTHING_RATES[0] * squares
                    events, exposure = (1 - rate) * events + count, (1 - rate) * exposure + factor
            if likelihood > best + _LIKELIHOOD_MARGIN:
                best, levels[row] = likelihood, (events + _LEAST_EVENTS) / exposure
                sizes[row] = 1 / min(max(excess / squares, 1 / (events + 1), 0.01), 50.0)
    return levels, sizes
