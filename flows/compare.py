"""The flow that asks whether other settings would have done better."""

import logging
from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

from paxcast.data.days import to_date, to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.loading import last_actual_day
from paxcast.flows.replay import replay_dataset
from paxcast.flows.results.answer import Answer
from paxcast.flows.results.comparison import comparison_answer
from paxcast.flows.results.summary import Summary
from paxcast.flows.runtime.caller import caller
from paxcast.flows.runtime.decorators import flow
from paxcast.flows.settings.dataset import DatasetSettings
from paxcast.flows.settings.secrets import without_passwords
from paxcast.flows.settings.variants import variants_of
from paxcast.flows.workspace.by_hand import check_out, named_file, new_results
from paxcast.flows.workspace.home import Dataset
from paxcast.monitoring.comparison import PRESENT

_log = logging.getLogger(__name__)


@flow(run_name="{dataset} {start} to {end}")
def compare(
    dataset: str,
    start: date,
    end: date,
    set: list[str] = [],  # noqa: B006  The form shows an optional list badly.
    config: list[str] = [],  # noqa: B006
    as_known: bool = False,
) -> Summary:
    """Replay the past under the present settings and under others, and say which did better.

    Args:
        dataset: Its name in paxcast.toml.
        start: The first cutoff. The models are fitted on the data up to it.
        end: The last cutoff.
        set: Settings that together make one variant, each written like forecast.pool=["theta"].
        config: Files of settings in the workspace's folder, each a variant of its own.
        as_known: Whether each night sees only the files it had then, and no later corrections or events.
    """
    chosen = caller().home.dataset(dataset)
    if set:
        _refuse_code(chosen.settings, *variants_of(chosen.settings, dataset, set, []).values())
    files, nights = [named_file(chosen.home, name) for name in config], (to_day(start), to_day(end))
    return compare_dataset(chosen, nights, set, files, as_known, new_results(chosen, "compare")).summary


def _refuse_code(own: DatasetSettings, typed: DatasetSettings) -> None:
    """Whoever may use the dashboard may not therefore choose what code the server runs."""
    before, now = ({*(each.forecast.pool or ()), *each.forecast.extra} for each in (own, typed))
    if any(str(name).startswith("python:") for name in now - before):
        raise PaxcastError("A form cannot name Python code to run. Put that model in a file of settings.")


def compare_dataset(
    dataset: Dataset,
    nights: tuple[int, int],
    changes: Sequence[str] | Mapping[str, Any],
    files: Sequence[Path],
    as_known: bool,
    out: Path | str | None,
) -> Answer:
    """Replay each variant beside the present settings, and record them in MLflow. Nothing live changes."""
    check_out(dataset.home, out, is_folder=True)
    variants = variants_of(dataset.settings, dataset.name, changes, files)
    (start, end), last_actual = nights, last_actual_day(dataset.home.store, dataset.name)
    if last_actual is not None and start >= last_actual:
        raise PaxcastError(
            f"The actuals end on {to_date(last_actual)}, so no forecast from {to_date(start)} on could be "
            "scored. Choose an earlier --start."
        )
    result = replay_dataset(dataset, nights, variants, every=max(end - start + 1, 1), as_known=as_known)
    span = f"{to_date(start)} to {to_date(end)}"
    if result.comparison is None:
        raise PaxcastError(f"No forecast from {span} has an actual to be scored by. Choose other nights.")
    answer = comparison_answer(result.comparison, dataset.name, span, result.summary.warnings)
    if out is not None:
        answer.write(out)
    try:
        from paxcast.flows.tracking.comparison import log_comparison

        log_comparison(dataset, {PRESENT: dataset.settings, **variants}, answer, span)
    # The replays took long, and are worth having without it.
    except Exception as error:
        _log.debug("Recording in MLflow failed", exc_info=True)
        answer.summary.warnings.append(f"Recording in MLflow failed: {without_passwords(str(error))[:300]}")
    return answer
