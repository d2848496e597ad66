"""The pictures of a decision, which the MLflow UI shows among its artifacts."""

from pathlib import Path

from matplotlib.figure import Figure

from paxcast.flows.workspace.decisions import Decision

_BLUE, _ORANGE, _GREY = "#2563a8", "#d9822b", "#9aa5b1"
_SIDES = {"(defending)": _BLUE, "(challenger)": _ORANGE}


def draw(decision: Decision, folder: Path) -> None:
    """Write candidates.png and series.png, where there is something to show."""
    if decision.candidates:
        _candidates(decision).savefig(folder / "candidates.png")
    trials = [
        (action["loss_before"], action["loss_after"])
        for action in decision.actions
        if action["action"] == "retrain"
        and action["unique_id"]
        and action["loss_before"]
        and action["loss_after"]
    ]
    if len(trials) > 1:
        _series(trials).savefig(folder / "series.png")


def _candidates(decision: Decision) -> Figure:
    metric = next(iter(next(iter(decision.candidates.values()))))
    names = decision.ranked()[::-1]
    figure = Figure((7, 1.2 + 0.28 * len(names)), layout="tight")
    plot = figure.add_subplot(xlabel=f"{metric} (lower is better)", title=decision.work.capitalize())
    bars = plot.barh(
        [name.replace("$", r"\$") for name in names],
        [decision.candidates[name][metric] for name in names],
        color=[_SIDES.get(name.rpartition(" ")[2], _GREY) for name in names],
    )
    plot.bar_label(bars, fmt="%.3f", padding=3)
    plot.spines[["top", "right"]].set_visible(False)
    return figure


def _series(trials: list[tuple[float, float]]) -> Figure:
    figure = Figure((5, 5), layout="tight")
    plot = figure.add_subplot(xlabel="Champion's log MAE", ylabel="Challenger's log MAE")
    plot.set_title("Each series' trial: below the line, the challenger wins", fontsize=10)
    before, after = zip(*trials, strict=True)
    plot.scatter(before, after, s=16, c=[_ORANGE if new < old else _BLUE for old, new in trials])
    plot.axline((before[0], before[0]), slope=1, color=_GREY, linewidth=1)
    plot.spines[["top", "right"]].set_visible(False)
    return figure
