"""The default detector against river's, at equal false alarms: `python -m benchmarks.detector_delay`.

River's detectors get the errors of the same slow reference, in units of each station's spread in 2018, and
the lowest threshold that keeps them to the default's number of alarms in 2019. That is set in hindsight.
"""

from dataclasses import replace

import numpy as np
from river.drift import ADWIN, PageHinkley

from benchmarks.alarms import incidents
from benchmarks.datasets import taiwan
from paxcast.data.days import to_date, to_day
from paxcast.monitoring.drift.reference import Reference
from paxcast.monitoring.incidents import CALM_DAYS

CALM = to_day("2019-01-01"), to_day("2019-12-31")
COLLAPSE = to_day("2021-05-15")
PATIENCE = 28

RIVALS = {
    "ADWIN, checked daily": lambda level: ADWIN(delta=np.exp(-level), clock=1),
    "Page-Hinkley, default allowance": lambda level: PageHinkley(threshold=level),
    "Page-Hinkley, allowance 1": lambda level: PageHinkley(threshold=level, delta=1.0),
    "Page-Hinkley, allowance 2": lambda level: PageHinkley(threshold=level, delta=2.0),
}


def ours(panel):
    """Return the (row, day) of every incident from 2019 on."""
    opened = incidents(panel, str(to_date(CALM[0])), str(to_date(panel.cutoff))).dropna()
    return np.column_stack([np.searchsorted(panel.ids, opened.unique_id), opened.cutoff.map(to_day)])


def reference_errors(panel):
    """Return the days that are no holiday, and [series, day] their standardised errors."""
    days = np.arange(panel.start, panel.cutoff + 1)
    days = days[~panel.calendar.special(days, within=1)]
    reference, rows = Reference.create(len(panel.ids)), np.arange(len(panel.ids))
    errors = np.column_stack([reference.learn(panel, int(day), rows) for day in days])
    return days, np.nan_to_num(errors / np.nanstd(errors[:, days < CALM[0]], axis=1, keepdims=True))


def theirs(days, errors, rival, level):
    """The same for a detector of river's, whose repeated alarms are merged into one incident too."""
    opened = []
    for row, stream in enumerate(errors.tolist()):
        detector, last = rival(level), -CALM_DAYS
        for day, error in zip(days.tolist(), stream, strict=True):
            detector.update(error)
            if detector.drift_detected and day >= CALM[0]:
                opened += [(row, day)] if day - last > CALM_DAYS else []
                last = day
    return np.array(opened, dtype=int).reshape(-1, 2)


def lowest_level(days, errors, rival, allowed):
    low, high = 0.01, 500.0
    for _ in range(11):
        middle = np.sqrt(low * high)
        low, high = (low, middle) if len(theirs(days, errors, rival, middle)) <= allowed else (middle, high)
    return high


def summary(opened, onsets, early=0):
    """The median delay, counting a miss as endless, and the share found within `PATIENCE` days."""
    waited = np.full(len(onsets), np.inf)
    after = opened[:, 1] - onsets[opened[:, 0]]
    timely = (after >= -early) & (after <= PATIENCE)
    np.minimum.at(waited, opened[timely, 0], after[timely])
    median = np.median(waited)
    return f"{f'{median:.0f} days' if np.isfinite(median) else 'never'}, {np.isfinite(waited).mean():.0%}"


def main():
    whole = taiwan()
    calm, stations = whole.until(CALM[1]), len(whole.ids)
    onsets = np.random.default_rng(0).integers(CALM[0], CALM[1] - PATIENCE, stations)
    after = np.arange(calm.start, calm.cutoff + 1) >= onsets[:, None]
    cases = [(whole.until(COLLAPSE + PATIENCE), np.full(stations, COLLAPSE), 4)]
    cases += [(replace(calm, y=np.round(calm.y * factor**after)), onsets, 0) for factor in (0.5, 0.7)]

    print("| Detector | Alarms a station, 2019 | The collapse | A planted fall of 50% | Of 30% |")
    print("|---|---|---|---|---|")
    allowed = len(ours(calm))
    cells = [summary(ours(panel), *onset) for panel, *onset in cases]
    print(f"| paxcast's default | {allowed / stations:.2f} | {' | '.join(cells)} |")
    calm_errors, case_errors = reference_errors(calm), [reference_errors(panel) for panel, *_ in cases]
    for name, rival in RIVALS.items():
        level = lowest_level(*calm_errors, rival, allowed)
        cells = [
            summary(theirs(*errors, rival, level), *onset)
            for errors, (_, *onset) in zip(case_errors, cases, strict=True)
        ]
        print(f"| {name} | {len(theirs(*calm_errors, rival, level)) / stations:.2f} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
