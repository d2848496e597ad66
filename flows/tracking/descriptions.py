"""A decision in words and figures, as the MLflow UI shows it."""

import math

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
        rows += [[name, *(_figure(decision.candidates[name][each]) for each in metrics)] for name in ranked]
        # MLflow gives the cells no padding.
        header, *body = ("".join(f"| {as_markdown(cell)}&emsp;" for cell in row) + "|" for row in rows)
        parts.append("\n".join([header, "|:--" * len(rows[0]) + "|", *body]))
    return "\n\n".join(parts)


def headline(decision: Decision) -> dict[str, float]:
    """Return the counts of actions, with both sides of a trial or else the best candidate's figure."""
    figures: dict[str, float] = {}
    for action in decision.actions:
        key = f"{action['action']}_{action['outcome']}".replace(" ", "_")
        figures[key] = figures.get(key, 0) + 1
    candidates = decision.candidates
    if sides := [side for side in ("champion", "challenger") if side in candidates]:
        figures |= {f"{side}_{name}": value for side in sides for name, value in candidates[side].items()}
    elif candidates:
        name, value = next(iter(candidates[decision.ranked()[0]].items()))
        figures[f"best_{name}"] = value
    return figures


def _figure(value: float) -> str:
    return f"{value:.3g}" if math.isfinite(value) else "–"
