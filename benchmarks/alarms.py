"""Drift alarms on real and on drift-free fleets, night by night: `python -m benchmarks.alarms`."""

from dataclasses import replace

import pandas as pd

from benchmarks import drift_free
from benchmarks.datasets import DATA, taiwan, toronto
from paxcast.data.calendar.named_days import Calendar
from paxcast.data.days import to_date, to_day
from paxcast.data.panel import Panel, panel_of
from paxcast.data.state.axes import positions, realign
from paxcast.monitoring.data_watch import data_alarms
from paxcast.monitoring.detectors.registry import DETECTORS
from paxcast.monitoring.drift.watch import DriftWatch
from paxcast.monitoring.incidents import Incidents
from paxcast.monitoring.settings import AlarmSettings

HISTORY = 1461
DEFAULT = AlarmSettings()


def incidents(panel: Panel, start: str, end: str, settings: AlarmSettings = DEFAULT) -> pd.DataFrame:
    """Warm up on the history until `start`, then list the drift incidents opened each night until `end`."""
    watch, book, ids, opened = DriftWatch.create(0, settings), Incidents(), [], []
    for cutoff in range(to_day(start), to_day(end) + 1):
        tonight = panel.until(cutoff, HISTORY)
        if list(tonight.ids) != ids:
            watch, ids = realign(watch, "series", positions(ids, tonight.ids)), list(tonight.ids)
        opened += book.admit(data_alarms(tonight) + watch.observe(tonight, [], settings, seed=0), cutoff)[0]
    rows = [(str(to_date(a.cutoff)), a.scope, a.unique_id, a.size) for a in opened if a.kind == "drift"]
    return pd.DataFrame(rows, columns=["cutoff", "scope", "unique_id", "size"])


def taiwan_figures(panel: Panel, settings: AlarmSettings = DEFAULT) -> tuple[float, int, str, float]:
    """Return 2019's alarms a station and fleet alarms, and the collapse's fleet alarm and share alarmed."""
    opened = incidents(panel, "2019-01-01", "2021-05-25", settings)
    calm, collapse = opened[opened.cutoff < "2020"], opened[opened.cutoff >= "2021-05-11"]
    return (
        (calm.scope == "series").sum() / len(panel.ids),
        (calm.scope == "fleet").sum(),
        min(collapse.cutoff[collapse.scope == "fleet"], default="none"),
        collapse.unique_id.nunique() / len(panel.ids),
    )


def false_alarm_rates(panel: Panel, settings: AlarmSettings, warm_up: int = 60) -> tuple[float, float]:
    """Count the alarms a year of a series and of the fleet, before incidents merge any."""
    watch = DriftWatch.create(len(panel.ids), settings)
    watch.observe(panel.until(panel.start + warm_up), [], settings, seed=0)
    scopes = [alarm.scope for alarm in watch.observe(panel, [], settings, seed=0)]
    years = (panel.y.shape[1] - warm_up) / 365.25
    return scopes.count("series") / len(panel.ids) / years, scopes.count("fleet") / years


def published(file: str, date: str, columns: list[str]) -> Panel:
    table = pd.read_csv(DATA / "as-published" / file).drop_duplicates(date)
    table["ds"] = pd.to_datetime(table[date], format="%m/%d/%Y")
    return panel_of(table.melt("ds", columns, "unique_id", "y"), calendar=Calendar("US"))


def _taiwan_table() -> None:
    panel = taiwan()
    runs = [(name, panel, AlarmSettings(detector=name)) for name in DETECTORS]
    runs.insert(1, ("tail-cusum, no country", replace(panel, calendar=Calendar()), DEFAULT))
    print("| Detector | Alarms a station, 2019 | Fleet alarms, 2019 | Fleet alarm | Stations alarmed |")
    print("|---|---|---|---|---|")
    for name, fleet, settings in runs:
        print("| {} | {:.2f} | {} | {} | {:.0%} |".format(name, *taiwan_figures(fleet, settings)))


def _cities_table() -> None:
    chicago = published("chicago_cta.csv", "service_date", ["bus", "rail_boardings"])
    print("\n| Fleet | Calm years | Alarms a series and year | Fleet alarm | Last series alarm |")
    print("|---|---|---|---|---|")
    for name, panel, year in (("Toronto ferry", toronto(), 2016), ("Chicago transit", chicago, 2005)):
        opened = incidents(panel, f"{year}-01-01", "2020-04-30")
        rate = ((opened.cutoff < "2020") & (opened.scope == "series")).sum() / len(panel.ids) / (2020 - year)
        first = opened[opened.cutoff >= "2020-03"].groupby("unique_id", dropna=False).cutoff.min()
        fleet, series = first[first.index.isna()].min(), first[first.index.notna()].max()
        print(f"| {name} | {year}–2019 | {rate:.2f} | {fleet} | {series} |")


def _drift_free_table() -> None:
    rates = (0.05, DEFAULT.false_alarms_per_year, 1.0)
    print("\n| Errors | " + " | ".join(f"Setting {rate:g}" for rate in rates) + " |\n|---|---|---|---|")
    for name in drift_free.FLEETS:
        panel = drift_free.fleet(name, series=500, days=HISTORY, seed=1)
        found = [false_alarm_rates(panel, AlarmSettings(false_alarms_per_year=rate)) for rate in rates]
        print(f"| {name} | " + " | ".join(f"{series:.3f} ({fleet:.1f})" for series, fleet in found) + " |")


if __name__ == "__main__":
    _taiwan_table()
    _cities_table()
    _drift_free_table()
