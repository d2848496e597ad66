"""Replay the Toronto ferry after the pandemic, with and without a plan that ignores it."""

from dataclasses import replace

import pyarrow as pa

from benchmarks.cases import CASES
from paxcast.data.days import to_day
from paxcast.data.plans import Plan
from paxcast.flows.engine.replay import replay
from paxcast.flows.settings.dataset import DatasetSettings

PANDEMIC = Plan(None, to_day("2020-03-01"), to_day("2021-12-31"), "ignore")
START, END, HORIZON = "2022-01-01", "2022-12-31", 28
SPANS = {
    "January to March": (START, "2022-03-31"),
    "April to December": ("2022-04-01", END),
    "2022": (START, END),
}


def main() -> None:
    case, settings = CASES["toronto"], DatasetSettings(horizon=HORIZON)
    print("| Plan |", " | ".join(SPANS), "| Drift alarms |")
    print("|---" * (len(SPANS) + 2) + "|")
    for name, plans in {"None": (), "`ignore`": (PANDEMIC,)}.items():
        result = replay(replace(case.panel, plans=plans), to_day(START), to_day(END), settings)
        cells = []
        for first, last in SPANS.values():
            nights = [issued for issued in result.issued if to_day(first) <= issued.cutoff <= to_day(last)]
            scores = case.score(pa.concat_tables(t for night in nights for t in night.tables()).to_pandas())
            cells.append(f"{scores['relative_crps']:.3f} / {scores['coverage_90']:.3f}")
        drifts = result.tables["alarms"]["kind"].to_pylist().count("drift")
        print(f"| {name} |", " | ".join(cells), f"| {drifts} |", flush=True)


if __name__ == "__main__":
    main()
