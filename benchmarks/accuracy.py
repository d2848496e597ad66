"""Replay the default configuration on the public data, under one or more policies."""

import argparse

import pyarrow as pa

from benchmarks.cases import CASES, HORIZON, Case
from paxcast.data.days import to_day
from paxcast.flows.engine.replay import replay
from paxcast.flows.settings.dataset import DatasetSettings


def measure(case: Case, policy: str) -> dict[str, float]:
    """Return the scorer's figures, the fits after the first, and the mean CRPS of every forecast issued."""
    settings = DatasetSettings(kind=case.panel.kind, horizon=HORIZON, policy={"name": policy})
    result = replay(case.panel, to_day(case.start), to_day(case.end), settings)
    scored = [issued for issued in result.issued if issued.cutoff in case.scored_cutoffs]
    forecasts = pa.concat_tables(table for issued in scored for table in issued.tables()).to_pandas()
    alarms = result.tables["alarms"].to_pandas()
    return case.score(forecasts) | {
        "all_crps": result.tables["scores"]["crps"].to_numpy().mean(dtype=float),
        "fits": result.tables["actions"]["fits"].to_numpy().sum(),
        **{kind: (alarms["kind"] == kind).sum() for kind in ("drift", "predicted_error", "data")},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--policy", nargs="+", default=["on-alarm"])
    parser.add_argument("--stride", type=int, default=1, help="use every n-th Taiwan station")
    arguments = parser.parse_args()
    cases = CASES | {"taiwan": CASES["taiwan"].thinned(arguments.stride)}
    print("| Data | Policy | Loss / covers / worst | CRPS, all cutoffs | Fits | Drift, error, data alarms |")
    print("|---|---|---|---|---|---|")
    for case in (cases[name] for name in arguments.data):
        for policy in arguments.policy:
            got = measure(case, policy)
            alarms = f"{got['drift']}, {got['predicted_error']}, {got['data']}"
            cells = [case.title, policy, case.cell(got), f"{got['all_crps']:.2f}", got["fits"], alarms]
            print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main()
