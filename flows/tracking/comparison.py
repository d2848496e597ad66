"""A comparison of settings in MLflow: one run, with a child run for each variant."""

import re
from collections.abc import Mapping

from paxcast.flows.results.answer import Answer
from paxcast.flows.results.summary import as_markdown
from paxcast.flows.settings.dataset import DatasetSettings
from paxcast.flows.settings.variants import parameters
from paxcast.flows.tracking.descriptions import markdown_table
from paxcast.flows.tracking.experiment import NOTE, PARENT, Experiment, connected
from paxcast.flows.workspace.home import Dataset

_OVERALL = ["crps", "coverage", "change", "low", "high", "coverage_change"]
_BY_RANGE = ["crps", "coverage", "change"]


def log_comparison(
    dataset: Dataset, variants: Mapping[str, DatasetSettings], answer: Answer, nights: str
) -> None:
    """Log the variants, the present settings among them, with their settings as parameters."""
    page, table = answer.page, answer.table().set_index(["variant", "leads"])
    parts = [as_markdown(sentence) for sentence in (page.verdict, *page.notes)]
    parts += [f"**{as_markdown(each.title)}**\n\n{markdown_table(each.rows)}" for each in page.tables]
    settings = {name: parameters(each) for name, each in variants.items()}
    # The arguments of a user's own model could hold a secret, so only those that are compared are logged.
    same = set.intersection(*(set(each.items()) for each in settings.values()))
    hidden = {key for key, _ in same if key.startswith("forecast.arguments.")}
    with connected(dataset.home) as client:
        experiment, tags = Experiment(client, dataset), {"work": "comparison", "nights": nights}
        parent = experiment.start(f"compare {nights}", tags | {NOTE: "\n\n".join(parts)})
        for name in reversed(list(variants)):
            rows, run = table.loc[name], experiment.start(name[:250], tags | {PARENT: parent.info.run_id})
            metrics = {figure: rows.iloc[0][figure] for figure in _OVERALL} | {
                f"{figure}_days_{leads}".replace(" ", "_"): row[figure]
                for leads, row in rows.iloc[1:].iterrows()
                for figure in _BY_RANGE
            }
            # MLflow takes few characters in a name.
            params = {
                re.sub(r"[^\w.-]", "_", key)[:250]: text
                for key, text in settings[name].items()
                if key not in hidden
            }
            experiment.log(run, metrics, params)
            client.set_terminated(run.info.run_id)
        experiment.log(parent, {"best_change": table.groupby("variant")["change"].first().min()})
        client.set_terminated(parent.info.run_id)
