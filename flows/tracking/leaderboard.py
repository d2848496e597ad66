"""The leaderboard in MLflow: one run, with a child run for each model that every night brings up to date."""

import pandas as pd

from paxcast.data.days import to_date
from paxcast.flows.results.summary import as_markdown
from paxcast.flows.tracking.descriptions import figure, markdown_table
from paxcast.flows.tracking.experiment import PARENT, Experiment
from paxcast.flows.workspace.decisions import CommitRecord
from paxcast.monitoring.report.models import ModelTable

_WORK = "leaderboard"
_FIGURES = ["relative_mae", "mae", "weight"]


def log_leaderboard(experiment: Experiment, record: CommitRecord) -> None:
    """Log one night's leaderboard. A model without figures loses its run, which would show older days'."""
    client = experiment.client
    table = ModelTable.of(pd.DataFrame(record.leaderboard), experiment.dataset.settings.step)
    runs = {run.data.tags.get("model"): run for run in experiment.runs("work", _WORK)}
    parent = runs.pop(None, None) or experiment.start(_WORK, {"work": _WORK})
    scored = table.overall[table.overall["mae"].notna()]
    # The UI lists the newest run first, so the best is made last.
    for model in reversed(scored["model"].tolist()):
        tags = {"work": _WORK, "model": model, PARENT: parent.info.run_id}
        run = runs.pop(model, None) or experiment.start(model, tags)
        by_range = table.relative.loc[model].iloc[1:].add_prefix("relative_mae_days_")
        metrics = pd.concat([scored.loc[model, _FIGURES], by_range]).to_dict()
        experiment.log(run, {name.replace(" ", "_"): v for name, v in metrics.items()}, step=record.step)
        if run.info.status != "FINISHED":
            client.set_terminated(run.info.run_id)
    for run in runs.values():
        client.delete_run(run.info.run_id)

    rows = [[model, *map(figure, row)] for model, *row in scored[_FIGURES].itertuples()]
    said = f"On {to_date(record.cutoff)}: {' '.join(table.sentences())}"
    experiment.describe(parent, f"{as_markdown(said)}\n\n{markdown_table([['model', *_FIGURES], *rows])}")
    own = {name: table.combination[name] for name in ("relative_mae", "days", "warm_up_days")}
    experiment.log(parent, own, step=record.step)
    client.set_terminated(parent.info.run_id)
