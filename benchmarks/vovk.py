"""The experiments of Vovk, "Protected probabilistic regression" (2021)."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.stats import norm

from benchmarks.datasets import DATA
from paxcast.data.arrays import Floats
from paxcast.models.bets import NormalShift, Polynomial
from paxcast.models.betting import Jumper, Martingale, Sleeper
from paxcast.models.protection import Bend

_LEVELS = (np.arange(999) + 0.5) / 999


def protect(martingale: Martingale, y: Floats, mean: Floats, sd: Floats) -> pd.DataFrame:
    """Protect a stream of normal forecasts, and score each step."""
    steps = []
    for actual, centre, size in zip(y, mean, sd, strict=True):
        pit, density = norm.cdf([actual], centre, size), norm.pdf([actual], centre, size)
        bend = Bend.of(martingale)
        levels = np.stack([_LEVELS, bend.base_levels(_LEVELS)[0]])
        residuals = actual - norm.ppf(levels, centre, size)
        base_crps, crps = 2 * (residuals * (_LEVELS - (residuals < 0))).mean(axis=1)
        martingale.update(pit)
        steps.append(
            {
                "capital": np.exp(martingale.log_capital[0]),
                "saved": np.log10(bend.density(pit, density) / density)[0],
                "base error": actual - centre,
                "error": actual - norm.ppf(bend.median()[0], centre, size),
                "error in hindsight": actual - norm.ppf(_hindsight(martingale).median()[0], centre, size),
                "base crps": base_crps,
                "crps": crps,
            }
        )
    return pd.DataFrame(steps)


def _hindsight(martingale: Martingale) -> Bend:
    """The weights just after a label, before the next jump. No forecaster has them; Table 1 does."""
    if isinstance(martingale, Jumper):
        martingale = replace(martingale, rates=0 * martingale.rates)
    return Bend.of(martingale)


def boston() -> pd.DataFrame:
    """Forecast each price from its six nearest earlier rows, scaled by earlier rows only."""
    table = pd.read_csv(DATA / "benchmarks/boston_housing.csv").to_numpy(float)
    x, y = table[:, :-1], table[:, -1]
    nearest = []
    for row in range(6, len(y)):
        spread = x[:row].std(axis=0)
        distance = np.linalg.norm((x[:row] - x[row]) / np.where(spread > 1e-12, spread, 1), axis=1)
        nearest.append(y[np.argsort(distance, kind="stable")[:6]])
    mean, sd = np.mean(nearest, axis=1), np.std(nearest, axis=1, ddof=1)
    return protect(Jumper.simple(1, rate=0.1, extent=2), y[6:], mean, sd)


def main() -> None:
    y = np.random.default_rng(2021).normal(np.repeat([0, 1], 1000))
    martingales = {
        "Simple Jumper, E = 1": Jumper.simple(1),
        "Simple Jumper, E = 2": Jumper.simple(1, extent=2),
        "Mean Jumper, E = 1": Jumper.mean(1),
        "Dispersion bet, E = 2": Jumper.dispersion(1),
        **{f"Sleeping, degree {degree}": Sleeper.create(1, Polynomial((degree,))) for degree in (1, 2, 3)},
        "Sleeping, ideal function": Sleeper.create(1, NormalShift((1.0,))),
    }
    print("| Martingale | At the change | At the end | Log loss saved, base 10 | CRPS | Base CRPS |")
    print("|---|---|---|---|---|---|")
    for name, martingale in martingales.items():
        run = protect(martingale, y, np.zeros_like(y), np.ones_like(y))
        print(
            f"| {name} | {run.capital[999]:.4g} | {run.capital[1999]:.3e} | {run.saved.sum():.2f} "
            f"| {run.crps.mean():.3f} | {run['base crps'].mean():.3f} |"
        )
    run = boston()
    print(f"\nBoston housing: the martingale ends at {run.capital.iloc[-1]:.3e}.\n")
    print("| Forecast | MAE | RMSE | CRPS |\n|---|---|---|---|")
    for name, errors, crps in [
        ("Base", run["base error"], f"{run['base crps'].mean():.3f}"),
        ("Protected", run["error"], f"{run.crps.mean():.3f}"),
        ("Protected with weights that have seen the label", run["error in hindsight"], ""),
    ]:
        print(f"| {name} | {errors.abs().mean():.3f} | {np.sqrt((errors**2).mean()):.3f} | {crps} |")


if __name__ == "__main__":
    main()
