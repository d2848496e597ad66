from dataclasses import replace

import numpy as np
import pytest

from paxcast.data.capacities import DailyCapacities
from paxcast.data.panel import Panel
from paxcast.models.cleaning.cleaned import clean

IDS, START = np.array(["a"], dtype=object), 19_000
DEMAND = np.round(
    290 * np.exp(np.random.default_rng(0).normal(0, 0.15, (1, 730)) + (np.arange(730) % 7 > 4) / 5)
)


def ceiling(y, *settings, **fields):
    found = clean(Panel(IDS, START, y, **fields), 7, *settings).ceilings.ceiling[:, -1]
    return None if np.isnan(found).all() else found[0]


def test_sold_out_days_get_the_demand_that_was_behind_them():
    sales = np.minimum(DEMAND, 300)
    learned = clean(Panel(IDS, START, sales, capacities={"a": 300}), 7).panel.y
    np.testing.assert_array_equal(learned[DEMAND < 300], DEMAND[DEMAND < 300])
    assert (learned >= sales).all() and (DEMAND >= 300).mean() > 0.5
    np.testing.assert_allclose(*(np.quantile(y, [0.5, 0.75, 0.9]) for y in (learned, DEMAND)), rtol=0.04)


def test_a_series_that_always_sells_out_stays_at_its_capacity():
    learned = clean(Panel(IDS, START, np.full((1, 200), 300.0), capacities={"a": 300}), 7).panel.y
    np.testing.assert_allclose(learned, 300, rtol=1e-3)


def test_a_capacity_is_hard_unless_sales_pass_it_or_the_setting_says_otherwise():
    assert ceiling(DEMAND, {"a": 1000}) == 1000
    assert ceiling(DEMAND, {"a": 300}) is None
    assert ceiling(DEMAND, {"a": 300}, True) == 300
    assert ceiling(np.minimum(DEMAND, 300), {"a": 300}, False) is None
    assert ceiling(np.minimum(DEMAND, np.where(np.arange(730) < 700, 999, 300)), {"a": 300}) == 300


def test_bounds_are_read_from_the_values():
    assert ceiling(DEMAND) is None
    assert ceiling(DEMAND / 1000) == 1
    assert ceiling(DEMAND / 1000, kind="price") is None
    assert ceiling(DEMAND / DEMAND.max() * 99.5) == 100
    assert ceiling(np.minimum(DEMAND, 350)) == 350
    assert ceiling(np.tile([100.0] * 6 + [50.0], (1, 30))) is None


@pytest.mark.parametrize(
    ("given", "usual", "expected"),
    [
        ([300, 300, 300, 300, 300, 500, 500] * 4, np.nan, [300, 300, 300, 300, 300, 500, 500]),
        ([400] * 18 + [300] * 10, np.nan, [300] * 7),
        ([400] * 27 + [100], np.nan, [400] * 7),
        ([np.nan] * 29 + [200], 600, [600, 200, 600, 600, 600, 600, 600]),
        ([np.nan] * 29 + [200], np.nan, [np.nan, 200, *[np.nan] * 5]),
    ],
    ids=["by weekday", "lowered", "one small boat", "an exception", "nothing but an exception"],
)
def test_days_without_a_capacity_of_their_own(given, usual, expected):
    daily = DailyCapacities(IDS, START, np.array([given], dtype=float), np.array([usual], dtype=float))
    np.testing.assert_array_equal(daily.between(IDS, START + 28, START + 34), [expected])


def test_a_capacity_of_zero_closes_the_day():
    values = np.append(np.full(730, 1000.0), [1000, 0])[None]
    panel = replace(
        Panel(IDS, START, DEMAND), daily_capacities=DailyCapacities(IDS, START, values, np.ones(1) * 999)
    )
    assert np.flatnonzero(clean(panel, 7).supply == 0).tolist() == [1]
