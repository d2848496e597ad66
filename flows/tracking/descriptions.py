"""A decision in words and figures, as the MLflow UI shows it."""

import math
from collections.abc import Sequence

from paxcast.flows.results.summary import as_markdown
from paxcast.flows.workspace.decisions import Decision


def describe(decision: Decision) -> str:
    """Return Markdown: what was decided and why, the data that it saw, and the candidates, best first."""
    tags = decision.tags
    parts = [as_markdown(decision.verdict), as_markdown(f"Cause: {decision.cause}. {tags.get('alarm', '')}")]
    if "data.first" in tags:
        parts.append(f"Data: {tags['data.series']} series, {tags['data.first']} to {tags['data.last']}.")
    if ranked := decision.ranked():
        metrics = list(decision.candidates[ranked[0]])
        rows = [["candidate", *metrics]]
        rows += [[name, *(figure(decision.candidates[name][each]) for each in metrics)] for name in ranked]
        parts.append(markdown_table(rows))
    if decision.opponent:
        parts.append(
            f"Versions {decision.opponent} and {decision.version} forecast the same days in this trial. "
            f"Compare them by `{_trial_metric(decision)}`, where lower is better."
        )
    return "\n\n".join(parts)


def markdown_table(rows: Sequence[Sequence[str]]) -> str:
    """Lay out a header and its rows. MLflow gives the cells no padding."""
    header, *body = ("".join(f"| {as_markdown(cell)}&emsp;" for cell in row) + "|" for row in rows)
    return "\n".join([header, "|:--" * len(rows[0]) + "|", *body])


def trial_figure(decision: Decision, version: int) -> dict[str, float]:
    """Return one side's error in a trial. The name is the trial's own, so only its two sides share it."""
    [figures] = [row for name, row in decision.candidates.items() if name.startswith(f"v{version} (")]
    return {_trial_metric(decision): figures["log_mae"]}


def _trial_metric(decision: Decision) -> str:
    return f"log_mae_v{decision.version}_against_v{decision.opponent}"


def headline(decision: Decision) -> dict[str, float]:
    """Return the counts of actions, with the version's error on trial or else the best candidate's."""
    figures: dict[str, float] = {}
    for action in decision.actions:
        key = f"{action['action']}_{action['outcome']}".replace(" ", "_")
        figures[key] = figures.get(key, 0) + 1
    candidates = decision.candidates
    if decision.opponent:
        figures |= trial_figure(decision, decision.version)
    elif candidates:
        name, value = next(iter(candidates[decision.ranked()[0]].items()))
        figures[f"best_{name}"] = value
    return figures


def figure(value: float | None) -> str:
    """Write a number with three digits, or all those before the point."""
    if value is None or not math.isfinite(value):
        return "–"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
