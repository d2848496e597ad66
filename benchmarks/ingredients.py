"""What each ingredient adds: the default with one thing taken out or exchanged.

The pool is refitted quarterly and forecasts once. Each variant then runs the night's own steps on those
forecasts, without the watchers, so that rows differ by the ingredient alone.
"""

import argparse
from dataclasses import replace

import numpy as np
import pyarrow as pa

from benchmarks.cases import CASES, HORIZON, Case
from paxcast.data.calendar.named_days import Calendar
from paxcast.data.days import to_day
from paxcast.data.panel import Panel
from paxcast.flows.engine import steps
from paxcast.flows.engine.outcome import Outcome
from paxcast.flows.engine.state import State, pool_names
from paxcast.flows.settings.dataset import DatasetSettings
from paxcast.models.forecasters.registry import standard_pool
from paxcast.models.issuing.issuer import Champion
from paxcast.models.issuing.pool import Pool

_WARM_UP_DAYS, _REFIT_DAYS = 134, 91
_LEADS = np.arange(1, HORIZON + 1)
_STATSFORECAST = ["ses", "seasonal_naive"]
_SMOOTHERS = [
    "smooth_slow",
    "smooth_medium",
    "smooth_fast",
    "smooth_plain",
    "reverting",
    "momentum",
    "yearly",
]


def backcast(panel: Panel, origins: np.ndarray, names: list[str]) -> dict[str, np.ndarray]:
    """Return each member's [series, origin, lead], from fits that end at or before each origin."""
    parts = []
    for quarter in np.split(origins, range(_REFIT_DAYS, len(origins), _REFIT_DAYS)):
        pool = Pool.create(names).fit(panel.until(quarter[0], 1461), HORIZON, seed=0)
        parts.append(pool.predict(panel.until(quarter[-1], 1461 + _REFIT_DAYS), quarter, _LEADS))
    return dict(zip(names, np.moveaxis(np.concatenate(parts, axis=1), -1, 0), strict=True))


def scored(case: Case, origins: np.ndarray, members: dict[str, np.ndarray], **calibration: str) -> str:
    settings = DatasetSettings(kind=case.panel.kind, horizon=HORIZON, calibration=calibration)
    champion = Champion(1, Pool(list(members), {}), 0, np.zeros(len(case.panel.ids), dtype=int))
    state, tables = State.create(case.panel, champion, settings), []
    stacked = np.stack(list(members.values()), axis=-1)
    for at, origin in enumerate(origins.tolist()):
        night = steps.Night(state, case.panel.until(origin, 60), settings, Outcome(origin), live=False)
        night.leads, night.members = _LEADS, stacked[:, at]
        steps.run_steps(night, steps=(steps.settle, steps.calibrate, steps.forecast, steps.issue))
        if origin in case.scored_cutoffs:
            tables += night.outcome.issued.tables()
    return case.cell(case.score(pa.concat_tables(tables).to_pandas()))


def variants(case: Case) -> dict[str, str]:
    origins = np.arange(to_day(case.first) - _WARM_UP_DAYS, to_day(case.end) + 1)
    names = pool_names(case.panel, DatasetSettings(kind=case.panel.kind))
    made = backcast(case.panel, origins, names)
    # Without the structural member, the others see the series as they are.
    plain = backcast(case.panel, origins, [name for name in names if name != "structural"])

    def only(kept: list[str]) -> dict[str, np.ndarray]:
        return {name: plain[name] for name in plain if name in kept}

    pools = {
        "statsforecast members only": only(_STATSFORECAST),
        "+ robust smoothers": only([*_STATSFORECAST, *_SMOOTHERS]),
        "+ boosted model": only([name for name in plain if name in standard_pool()]),
        "+ booking models": plain,
        "+ structural member: the default": made,
        "Default, no country": backcast(replace(case.panel, calendar=Calendar()), origins, names),
        "Default, equal weights": {"comb": np.nanmean(list(made.values()), axis=0)},
    }
    rows = {title: scored(case, origins, members) for title, members in pools.items()}
    for method in ("split", "split-normalised", "tracking", "tracking-decaying"):
        rows[f"Calibration `{method}`"] = scored(case, origins, made, method=method)
    for protection in ("simple-jumper", "mean-jumper", "sleeping"):
        rows[f"Protection `{protection}`"] = scored(case, origins, made, protection=protection)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stride", type=int, default=12, help="use every n-th Taiwan station")
    cases = CASES | {"taiwan": CASES["taiwan"].thinned(parser.parse_args().stride)}
    columns = [variants(case) for case in cases.values()]
    print("| |", " | ".join(case.title for case in cases.values()), "|\n|---|---|---|---|")
    for title in columns[0]:
        print("|", title, "|", " | ".join(column[title] for column in columns), "|")


if __name__ == "__main__":
    main()
