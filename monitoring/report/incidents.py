"""Alarms gathered into the few incidents that a person would see in them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from paxcast.data.days import to_date
from paxcast.data.settings import Kind
from paxcast.monitoring.report.records import Records
from paxcast.monitoring.report.wording import count, day
from paxcast.monitoring.report.work import response

URGENCY = ("data", "drift", "predicted_error")
"""The kinds of alarm, most urgent first."""

_NAMED = 3
"""More series than this with the same kind of alarm are told as one incident."""
_SMALL_SHIFT = 0.05
_SERIES_TITLES = {"data": "A data fault", "drift": "Drift", "predicted_error": "Large errors expected"}


@dataclass(frozen=True)
class Incident:
    kind: str
    fleet: bool
    title: str
    message: str | None
    """The fleet alarm's own words."""
    since: int
    opened: int
    closed: int | None
    size: float
    series: int
    """How many series raised an alarm of their own."""
    examples: list[tuple[str, str]]
    """The id and message of the largest of them."""
    done: dict[str, str]
    """What was done, by action."""


def read_alarms(records: Records) -> pd.DataFrame:
    """Return the fleet's alarms, and series' that were open on a drawn day; `closed` is NaN while open."""
    alarms = records.ask("""
        WITH ended AS (
            SELECT unique_id, kind, opened, min(cutoff) AS closed FROM closures
            WHERE dataset = $dataset AND cutoff <= $last GROUP BY ALL
        )
        SELECT a.cutoff, a.unique_id, a.kind, detector, evidence, since, size, closed,
        concat_ws(' ', message, (
            SELECT rtrim(coalesce('Expected until ' || expected_until, 'Acknowledged') || '. ' || reason)
            FROM acknowledgements k
            WHERE k.dataset = a.dataset AND k.unique_id IS NOT DISTINCT FROM a.unique_id
              AND k.kind = a.kind AND k.detector = a.detector AND k.opened = a.cutoff
            ORDER BY k.rowid DESC LIMIT 1
        )) AS message
        FROM alarms a LEFT JOIN ended e
          ON a.unique_id IS NOT DISTINCT FROM e.unique_id AND a.kind = e.kind AND a.cutoff = opened
        WHERE dataset = $dataset AND a.cutoff <= $last
          AND (a.unique_id IS NULL OR closed IS NULL OR closed >= $drawn)
        ORDER BY a.cutoff, a.unique_id, a.kind
    """)
    said = zip(alarms["message"], alarms["since"], strict=True)
    return alarms.assign(message=[text.replace(f" {to_date(on)}.", f" {day(on)}.") for text, on in said])


def gather(records: Records, alarms: pd.DataFrame, kind: Kind) -> list[Incident]:
    """Return the open incidents, most urgent first, and then those that closed in the summarised days."""
    left = alarms[alarms["unique_id"].notna()]
    incidents = []
    for episode in reversed(_episodes(alarms[alarms["unique_id"].isna()])):
        latest, ended = episode.iloc[-1], episode["closed"].iloc[-1]
        began = episode["since"].min() if latest["kind"] == "drift" else episode["cutoff"].min()
        under = left[(left["cutoff"] >= began) & ~(left["cutoff"] >= ended)]
        under = under[(under["kind"] == "data") == (latest["kind"] == "data")]
        # Its series calm down some days after the fleet does; they must not come back as a new incident.
        lingering = under.loc[under["closed"].isna(), "unique_id"].nunique() > _NAMED
        closed = None if pd.isna(ended) or lingering else int(ended)
        if closed is not None:
            under = under[under["closed"].notna()]
        left = left.drop(under.index)
        if closed is None or closed >= records.first:
            incidents.append(_fleet_incident(records, episode, under, closed, kind))
    for standing in (left[left["closed"].isna()], left[left["closed"] >= records.first]):
        for _, alike in standing.groupby("kind"):
            few = alike["unique_id"].nunique() <= _NAMED
            groups = [rows for _, rows in alike.groupby("unique_id")] if few else [alike]
            incidents += [_series_incident(records, rows) for rows in groups]
    return sorted(
        incidents, key=lambda i: (i.closed is not None, not i.fleet, URGENCY.index(i.kind), -i.opened)
    )


def departure(sizes: pd.Series) -> pd.Series:
    """Measure alarms so that a halving and a doubling are equally large."""
    return pd.Series(np.abs(np.log1p(sizes.fillna(0).clip(lower=-0.999))), index=sizes.index)


def _episodes(fleet: pd.DataFrame) -> list[pd.DataFrame]:
    """Join each fleet alarm to the one that it superseded by going further the same way."""
    episodes = []
    for _, alike in fleet.groupby(fleet["detector"].where(fleet["kind"] == "data", fleet["kind"])):
        goes_on = (alike["cutoff"] == alike["closed"].shift()) & (alike["size"] * alike["size"].shift() > 0)
        episodes += [rows for _, rows in alike.groupby((~goes_on).cumsum())]
    return sorted(episodes, key=lambda rows: int(rows["cutoff"].iloc[0]))


def _fleet_incident(
    records: Records, episode: pd.DataFrame, under: pd.DataFrame, closed: int | None, kind: Kind
) -> Incident:
    latest, opened = episode.iloc[-1], int(episode["cutoff"].iloc[0])
    size = float(latest["size"])
    if latest["kind"] == "data":
        title = "Actuals are missing" if latest["detector"] == "missing" else "The units may have changed"
    else:
        moved = "changed" if abs(size) < _SMALL_SHIFT else "fell" if size < 0 else "rose"
        where = "in much of" if latest["detector"] == "fleet-breadth" else "across"
        title = f"{'Prices' if kind == 'price' else 'Demand'} {moved} {where} the fleet"
    done = {} if latest["kind"] == "data" else response(records, opened, closed or records.last, None)
    since, series = int(episode["since"].min()), under["unique_id"].nunique()
    return Incident(
        latest["kind"],
        True,
        title,
        latest["message"],
        since,
        opened,
        closed,
        size,
        series,
        _largest(under),
        done,
    )


def _series_incident(records: Records, rows: pd.DataFrame) -> Incident:
    kind, names, opened = rows["kind"].iloc[0], rows["unique_id"].unique().tolist(), int(rows["cutoff"].min())
    closed = None if rows["closed"].isna().any() else int(rows["closed"].max())
    title = f"{_SERIES_TITLES[kind]} in {names[0] if len(names) == 1 else count(len(names), 'series')}"
    done = {} if kind == "data" else response(records, opened, closed or records.last, names)
    since, size = int(rows["since"].min()), float(rows["size"].median())
    return Incident(kind, False, title, None, since, opened, closed, size, len(names), _largest(rows), done)


def _largest(rows: pd.DataFrame) -> list[tuple[str, str]]:
    ranked = rows.assign(urgency=rows["kind"].map(URGENCY.index), departure=-departure(rows["size"]))
    ranked = ranked.sort_values(["urgency", "departure"], kind="stable").drop_duplicates("unique_id")
    return list(zip(ranked["unique_id"][:_NAMED], ranked["message"][:_NAMED], strict=True))
