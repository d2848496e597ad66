"""Series that are sums of others are found from their values, and nothing else is taken for one."""

import numpy as np
import pytest

from paxcast.models.totals.groups import Sums
from tests.fleets import WEEK, fleet

ROUTES = fleet(series=12, days=120).y
NAMES = [f"r{row:02d}" for row in range(12)]


def counted(series, rows=None):
    """Name the series that the total of `rows`, or of all, adds up."""
    ids = np.array(list(series), dtype=object)
    sums = Sums.find(ids, np.array(list(series.values()), dtype=float), {})
    return ids[list(sums.once([list(series).index(name) for name in rows or ids]))].tolist()


def routes(**sums):
    return dict(zip(NAMES, ROUTES, strict=True)) | {
        name: ROUTES[rows].sum(axis=0) for name, rows in sums.items()
    }


def test_nested_and_crossing_sums_count_each_route_once_in_every_group():
    series = routes(a=[0, 1], b=[0, 1, 2, 3, 4], c=[4, 9, 11], lone=[7], total=list(range(12)))
    assert counted(series) == NAMES
    assert counted(series, ["a", "c", "r05"]) == ["r05", "a", "c"]
    assert counted(series, ["a", "r01", "r02"]) == NAMES[:3]
    assert counted(series, ["b", "c"]) == [*NAMES[:5], "r09", "r11"]


@pytest.mark.parametrize("unit", [1, 10, 100])
def test_a_sum_is_found_to_within_rounding(unit):
    exact = ROUTES * unit * 0.137
    values = np.round(np.vstack([exact, exact[3:8].sum(axis=0)]) / unit) * unit
    assert counted(dict(zip([*NAMES, "total"], values, strict=True))) == NAMES


def test_a_sum_is_found_through_gaps_corrections_and_a_late_start():
    series = routes(total=[1, 4, 6, 7, 9])
    rng = np.random.default_rng(0)
    series = {name: np.where(rng.random(120) < 0.04, np.nan, y) for name, y in series.items()}
    series["r04"][[-3, -20, -41]] *= 2
    series["total"][:60] = np.nan
    assert counted(series) == NAMES


def test_a_large_fleet_has_its_total_and_subtotals_found():
    y = fleet(series=500, days=200).y
    series = {f"r{row}": own for row, own in enumerate(y)}
    assert counted(series | {"some": y[40:55].sum(axis=0), "total": y.sum(axis=0)}) == list(series)


def unrelated(kind, rng):
    week, sizes = np.exp(WEEK[np.arange(120) % 7]), 100 * np.arange(1, 13)[:, None]
    noise = rng.normal(size=(12, 120))
    return {
        "constant": sizes * np.ones(120),
        "proportional": np.round(sizes * week * (1 + 0.1 * noise[0])),
        "nearly proportional": np.round(sizes * week * (1 + 0.1 * noise[0] + 0.002 * noise)),
        "in tens": np.round(sizes * week * (1 + 0.02 * noise), -1),
        "there and back": np.vstack(
            [100 * ROUTES[:3], 100 * ROUTES[:3] + 20 * noise[:3], ROUTES[6:] // 50]
        ).round(),
        "copies": ROUTES[[0, 0, 1, 1]],
        "rare": rng.poisson(rng.choice([0.01, 0.03, 0.2], (150, 1)), (150, 120)),
    }[kind]


@pytest.mark.parametrize(
    "kind", ["constant", "proportional", "nearly proportional", "in tens", "there and back", "copies", "rare"]
)
def test_nothing_is_dropped_where_nothing_is_a_sum(kind):
    y = unrelated(kind, np.random.default_rng(1))
    for days in (10, 120):
        series = {f"r{row}": own[:days] for row, own in enumerate(y)}
        assert counted(series) == list(series)


def during(values, first, end):
    return np.where((np.arange(120) >= first) & (np.arange(120) < end), values, np.nan)


@pytest.mark.parametrize("overlap", [0, 3, 110])
@pytest.mark.parametrize("whole", ["north", "north/07:00"])
@pytest.mark.parametrize("finer", [True, False])
def test_after_a_switch_of_per_the_new_series_count_and_inherit_the_days_before(overlap, whole, finer):
    spans = [(0, 110), (110 - overlap, 120)][:: 1 if finer else -1]
    y = np.array([during(ROUTES[:2].sum(axis=0), *spans[0]), *during(ROUTES[:2], *spans[1])])
    sums = Sums.find(np.array([whole, "north/07:15", "north/07:45"], dtype=object), y, {})
    rows = sums.once(range(3))
    assert rows == ([1, 2] if finer else [0])
    np.testing.assert_allclose(sums.completed(y)[rows].sum(axis=0), ROUTES[:2].sum(axis=0))


def test_a_departure_on_the_hour_is_no_sum_of_that_hour():
    series = {"n/07:00": ROUTES[0], "n/07:30": ROUTES[1]}
    assert counted(series) == list(series)
    odd = np.arange(120) % 2 == 1
    series = {"n/07:00": np.where(odd, ROUTES[0], np.nan), "n/07:30": np.where(odd, np.nan, ROUTES[1])}
    assert counted(series) == list(series)
