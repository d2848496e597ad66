"""Tables 2 and 3 of Candela et al., and selection beside its rivals.

python -m benchmarks.errors [--fleets NAME...] [--predictors NAME...]
"""

import argparse
from dataclasses import replace
from functools import reduce

import numpy as np

from benchmarks.error_fleets import CANDIDATES, FLEETS, PAPER, Fleet
from benchmarks.error_replay import Replayed, alarmed_rows, replay, selection_errors
from paxcast.models.error_predictors.cases import LabelledErrors
from paxcast.models.error_predictors.conformal import Conformalised
from paxcast.models.error_predictors.measure import period_edges
from paxcast.models.error_predictors.ranking import rank
from paxcast.models.error_predictors.registry import PREDICTORS
from paxcast.models.error_predictors.settings import ErrorSettings
from paxcast.models.statistics import mean_known

SETTINGS = ErrorSettings()
MOST_EXAMPLES = 8000


def table(title: str, header: list[str], rows: list[list[str]]) -> None:
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(row) + " |", flush=True)


def rmse(predicted: np.ndarray, actual: np.ndarray) -> np.ndarray:
    """One per candidate."""
    return np.sqrt(mean_known((predicted - actual).T ** 2))


def ranked(errors: np.ndarray) -> str:
    """The paper's six models, best first, with ≈ where the Wilcoxon test finds no difference."""
    places = rank(errors[:, : len(PAPER)], PAPER)
    signs = [" ≈ " if place.tied_with_next else " < " for place in places[:-1]]
    return "".join(f"{p.model} {p.mean:.3f}{sign}" for p, sign in zip(places, [*signs, ""], strict=True))


def predictions(fleet: Fleet, learn: LabelledErrors, test: LabelledErrors, names: list[str]) -> dict:
    learn = learn.take(~np.isnan(learn.actual[:, -1]).all(axis=1))
    learn = learn.take(np.random.default_rng(0).permutation(len(learn))[:MOST_EXAMPLES])
    blank, made = Conformalised.untrained(fleet.horizon, SETTINGS), {}
    for name in dict.fromkeys([*names, "recent", "holdout"]):
        model = PREDICTORS[name].fit(learn.cases, learn.actual, 0)
        made[name] = replace(blank, model=model).expect(test.cases)[0][..., 0]
    return made


def last_four(fleet: Fleet, run: Replayed, cutoff: int) -> np.ndarray:
    """The mean of the last four horizons' errors, end to end; with none, the product's stand-in."""
    earlier = [cutoff - back * fleet.horizon for back in range(1, 5)]
    mean = mean_known(np.stack([run.actual[day] for day in earlier if day in run.actual], axis=-1))
    return np.where(np.isnan(mean), mean_known(run.examples[cutoff].cases.recent), mean)


def monitoring(fleet: Fleet, run: Replayed, tested: list[int], names: list[str]) -> None:
    """Split by time: learn from what was known at the split. By series: from 75% at the tested cutoffs."""
    earlier = [cutoff for cutoff in run.actual if cutoff + fleet.horizon <= fleet.split]
    past, later = (
        reduce(LabelledErrors.join, map(run.examples.get, cutoffs)) for cutoffs in (earlier, tested)
    )
    actual = np.concatenate([run.actual[cutoff] for cutoff in tested])
    four = np.concatenate([last_four(fleet, run, cutoff) for cutoff in tested])
    series = len(fleet.panel.ids)
    held = np.tile(np.random.default_rng(0).permutation(series) < series // 4, len(tested))
    by_series = predictions(fleet, later.take(~held), later.take(held), names) | {"last four": four[held]}
    by_time = predictions(fleet, past, later, names) | {"last four": four}
    splits = {"series": (by_series, actual[held]), "time": (by_time, actual)}

    def cells(name: str, made: dict, truth: np.ndarray) -> list[str]:
        each = rmse(made[name], truth)
        return [
            f"{each.mean():.4f} ± {each.std():.4f}",
            f"{each.mean() / rmse(made['holdout'], truth).mean():.2f}",
        ]

    rows = [[name, *(cell for split in splits.values() for cell in cells(name, *split))] for name in by_time]
    header = ["Predictor", "Split by series", "of hold-out", "Split by time", "of hold-out"]
    table(f"{fleet.name}: RMSE of predicted sMAPE, mean ± sd over the models (Table 2)", header, rows)
    if (blind := fleet.blind(tested)).any():
        clear = {name: errors[~blind] for name, errors in by_time.items()}
        rows = [[name, *cells(name, clear, actual[~blind])] for name in clear]
        # Before the shock the true error is out of reach, so this is as far as any predictor could get.
        ideal = {"ideal": np.where(blind[:, None], by_time["holdout"], actual)} | by_time
        rows.append(["all cutoffs, exact on these and hold-out on the rest", *cells("ideal", ideal, actual)])
        title = f"{fleet.name}: split by time, without the {blind.mean():.0%} that reach into the shock"
        table(title, ["Predictor", "RMSE", "of hold-out"], rows)
    for split, (made, truth) in splits.items():
        # Cutoffs of one series are not independent, so the test sees each series' mean.
        means = {
            name: mean_known(np.moveaxis(errors.reshape(len(tested), -1, len(CANDIDATES)), 0, -1))
            for name, errors in ({"truth": truth} | made).items()
        }
        rows = [[name, ranked(errors)] for name, errors in means.items()]
        table(f"{fleet.name}: rankings, split by {split} (Table 3)", ["By", "Ranking"], rows)


def nightly(fleet: Fleet, run: Replayed, tested: list[int]) -> None:
    """The default predictor as the nights run it, at every tested cutoff."""
    actual = np.concatenate([run.actual[cutoff] for cutoff in tested])
    mean, low, high, recent = (
        np.concatenate([getattr(run.predicted[cutoff], part) for cutoff in tested])
        for part in ("mean", "low", "high", "period_recent")
    )
    lengths = np.diff(period_edges(fleet.horizon, SETTINGS.periods))
    holdout = np.concatenate([mean_known(run.examples[cutoff].cases.last, lengths) for cutoff in tested])
    four = np.concatenate([last_four(fleet, run, cutoff) for cutoff in tested])
    errors = [rmse(made, actual).mean() for made in (mean, holdout, mean_known(recent, lengths), four)]
    inside = np.where(np.isnan(actual), np.nan, (low <= actual) & (actual <= high))
    alarmed = np.mean([len(run.alarmed[cutoff]) for cutoff in tested]) / len(fleet.panel.ids)
    # An alarm is borne out if the error came to at least twice the usual one.
    borne_out = [
        run.actual[cutoff][row, -1] >= 2 * alarm.evidence / (1 + alarm.size)
        for cutoff in tested
        for row, alarm in zip(alarmed_rows(fleet, run.alarmed[cutoff]), run.alarmed[cutoff], strict=True)
    ]
    header = ["Live", "Hold-out", "Recent", "Last four", "of hold-out"]
    header += ["90% covers", "Width", "Alarmed", "Borne out"]
    row = [f"{error:.4f}" for error in errors]
    row += [
        f"{errors[0] / errors[1]:.2f}",
        f"{np.nanmean(inside):.3f} ({np.nanmean(inside[~fleet.blind(tested)]):.3f} with no shock ahead)",
        f"{np.nanmean(high - low):.2f}",
        f"{alarmed:.2%}",
        f"{sum(borne_out)} of {len(borne_out)}",
    ]
    table(f"{fleet.name}: RMSE in the nightly loop", header, [row])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", nargs="+", choices=FLEETS, default=list(FLEETS))
    parser.add_argument("--predictors", nargs="+", choices=PREDICTORS, default=list(PREDICTORS))
    arguments = parser.parse_args()
    for name in arguments.fleets:
        fleet = FLEETS[name]()
        run = replay(fleet, SETTINGS)
        tested = [cutoff for cutoff in run.actual if cutoff >= fleet.split]
        nightly(fleet, run, tested)
        rows = [[rule, f"{100 * error:.3f}"] for rule, error in selection_errors(fleet, run, tested).items()]
        table(f"{name}: sMAPE after selection, in percent", ["Rule", "sMAPE"], rows)
        monitoring(fleet, run, tested, arguments.predictors)


if __name__ == "__main__":
    main()
