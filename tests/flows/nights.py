"""Running nights in memory."""

import pyarrow as pa

from paxcast.flows.engine import night as engine
from paxcast.flows.engine.outcome import Outcome
from paxcast.flows.engine.repairs import react
from paxcast.flows.engine.steps import Night
from paxcast.flows.settings.dataset import DatasetSettings


def settings(**given):
    return DatasetSettings(**{"horizon": 7, "errors": {"predictor": "recent"}, **given})


def forecasts(result):
    return pa.concat_tables(result.forecasts()).to_pandas()


def run_night(state, panel, chosen, rows=None):
    """`rows` collects, by table, what the night and its repairs wrote."""
    night = engine.run_night(state, panel, chosen)
    outcomes = [night.outcome]
    for request in list(night.state.requests):
        outcomes.append(Outcome(panel.cutoff))
        react(Night(night.state, night.panel, chosen, outcomes[-1]), request)
    for name, table in (pair for outcome in outcomes for pair in outcome.tables() if rows is not None):
        rows[name].append(table)
    return night
