"""Running nights in memory."""

import pyarrow as pa

from paxcast.flows.first_fit import prepare
from paxcast.flows.outcome import Outcome
from paxcast.flows.react import react
from paxcast.flows.settings import DatasetSettings
from paxcast.flows.steps import STEPS, Night


def settings(**given):
    return DatasetSettings(**{"horizon": 7, "errors": {"predictor": "recent"}, **given})


def forecasts(result):
    return pa.concat_tables(result.forecasts()).to_pandas()


def run_night(state, panel, chosen):
    night = prepare(state, panel, chosen)
    for step in STEPS:
        step(night)
    for request in list(night.state.requests):
        react(Night(night.state, panel, chosen, Outcome(panel.cutoff)), request)
    return night
