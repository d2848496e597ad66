"""Training an error predictor, and judging it on later examples than it learned from."""

from dataclasses import dataclass, replace

import numpy as np

from paxcast.data.arrays import Flags, Floats
from paxcast.models.error_predictors.cases import LabelledErrors
from paxcast.models.error_predictors.conformal import SCORES_KEPT, Conformalised
from paxcast.models.error_predictors.measure import with_whole
from paxcast.models.error_predictors.registry import BASELINES, PREDICTORS

MIN_CASES = 100
"""Cases needed for training. With fewer, a learned predictor rarely beats the baselines."""
_HELD_OUT = 0.25
"""Share of the examples, the latest, that are held out to compare predictors."""


@dataclass(frozen=True)
class Training:
    """The result of training an error predictor."""

    name: str
    live: bool
    """Whether the predictor `name` went live."""
    metrics: dict[str, dict[str, float]]
    """By predictor: rmse, mae, bias, coverage and width on the same held-out examples. Empty if too few."""
    cases: int
    note: str


def split_by_time(examples: LabelledErrors, horizon: int) -> tuple[Flags, Flags]:
    """Flag the training and the held-out examples. No training actual is later than a held-out cutoff."""
    first = np.quantile(examples.cutoff, 1 - _HELD_OUT, method="lower")
    return examples.cutoff + horizon <= first, examples.cutoff >= first


def can_train(examples: LabelledErrors | None, horizon: int) -> bool:
    """Tell whether enough examples remain for training once the latest are held out."""
    if examples is None or not len(examples):
        return False
    return bool(split_by_time(examples, horizon)[0].sum() >= MIN_CASES)


def train(
    examples: LabelledErrors, live: Conformalised, name: str, seed: int
) -> tuple[Conformalised, Training]:
    """Try the predictor `name` against the baselines and the live one; return the one to use from now on.

    A winner is fitted again on all the examples and keeps its held-out scores. A baseline chosen in the
    settings is always used.
    """
    earlier, later = (examples.take(part) for part in split_by_time(examples, int(live.edges[-1])))
    actual = with_whole(later.actual, live.edges)
    tried, metrics = {}, {}
    for rival in dict.fromkeys((name, *BASELINES)):
        model = PREDICTORS[rival].fit(earlier.cases, earlier.actual, seed)
        unscored = replace(live, name=rival, model=model, scores=live.scores[:0])
        mean, spread = unscored.expect(later.cases)
        tried[rival] = unscored.scored(mean, spread, actual, SCORES_KEPT, seed)
        metrics[rival] = _accuracy(mean[..., 0], actual[..., 0]) | _interval(
            unscored, mean, spread, actual, seed
        )

    rmse = {rival: scores["rmse"] for rival, scores in metrics.items()}
    issued = _accuracy(later.issued, actual[..., 0])["rmse"]
    # The consensus is no bar: with few cases it beats a trial fit, and yet not the final fit on all of them.
    baseline = min(("recent", "holdout"), key=rmse.__getitem__)
    # A new predictor must also beat the live one, unless the settings now name another kind.
    bar = min(rmse[baseline], issued) if live.name == name else rmse[baseline]
    figures = (
        f"RMSE {rmse[name]:.4f} on held-out later forecasts, against {rmse[baseline]:.4f} for {baseline}"
    )
    won = name in BASELINES or rmse[name] < bar
    if won:
        live = replace(tried[name], model=PREDICTORS[name].fit(examples.cases, examples.actual, seed))
        note = f"Errors are predicted by {name}, from {len(examples):,} past cases: {figures}."
    elif live.name == name and issued <= rmse[baseline]:
        note = f"The earlier {name} predictor stays, with RMSE {issued:.4f}. A new one had {figures}."
    else:
        live = tried[min(BASELINES, key=rmse.__getitem__)]
        note = f"Errors are predicted by {live.name}, because {name} had {figures}."
    return live, Training(name, won, metrics, len(examples), note)


def _accuracy(predicted: Floats, actual: Floats) -> dict[str, float]:
    residual = (predicted - actual).astype(float)
    residual = residual[~np.isnan(residual)]
    if not len(residual):
        return dict.fromkeys(("rmse", "mae", "bias"), np.nan)
    return {
        "rmse": float(np.sqrt(np.mean(residual**2))),
        "mae": float(np.abs(residual).mean()),
        "bias": float(residual.mean()),
    }


def _interval(
    unscored: Conformalised, mean: Floats, spread: Floats, actual: Floats, seed: int
) -> dict[str, float]:
    """Calibrate on the first half of the examples, and measure the interval on the second."""
    half = len(mean) // 2
    calibrated = unscored.scored(mean[:half], spread[:half], actual[:half], SCORES_KEPT, seed)
    known = ~np.isnan(actual[half:, :, 0] + mean[half:, :, 0])
    _, low, high, truth = (
        part[..., 0][known] for part in (*calibrated.bounds(mean[half:], spread[half:]), actual[half:])
    )
    return {"coverage": float(np.mean((low <= truth) & (truth <= high))), "width": float(np.mean(high - low))}
