"""`paxcast.plot`."""

import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib import dates

import paxcast
from paxcast.data.simulator import simulated_fleet, simulated_operator

LIGHT = {"forecast": {"pool": ["seasonal_naive"]}}
IDS = ["$5 to $x^{", "Αθήνα", "\U00013000", *"abcd"]
HISTORY = simulated_fleet(7, 70, seed=1).rename(columns={"y": "Guests"}).assign(Cars=1)
HISTORY["unique_id"] = np.array(IDS)[HISTORY["unique_id"].factorize()[0]]
HISTORY.loc[HISTORY["unique_id"] == IDS[2], "Guests"] = 1
FAIR = pd.DataFrame({"ds": ["2025-10-07"], "event": "$Fair_{$"})


@pytest.fixture(scope="module")
def forecasts():
    settings = {"country": "GB", "value": "Guests", "with_files": FAIR, "as_of": "2025-10-05"}
    return paxcast.forecast(HISTORY.drop(columns="Cars"), 7, **settings, **LIGHT)


def lines(chart, label):
    return [line for line in chart.lines if line.get_label() == label]


def test_it_draws_actuals_medians_bands_and_holidays_as_the_forecasts_were_told(forecasts):
    figure = paxcast.plot(HISTORY, forecasts, IDS[:2])
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert [chart.get_title("left") for chart in figure.axes] == IDS[:2]
    chart, own = figure.axes[0], forecasts[forecasts["unique_id"] == IDS[0]]
    actuals = HISTORY[HISTORY["unique_id"] == IDS[0]]["Guests"]
    assert lines(chart, "Actual")[0].get_ydata().tolist() == actuals[-56 - 7 :].tolist()
    assert lines(chart, "Median")[0].get_ydata().tolist() == own["forecast"].tolist()
    assert chart.collections[0].get_paths()[0].vertices[:, 1].max() == own["q95"].max()
    shaded = [dates.num2date(patch.get_x() + 0.5).date().isoformat() for patch in chart.patches]
    assert shaded == ["2025-10-07", "2025-08-25"]
    assert [text.get_text() for text in chart.texts] == ["$Fair_{$", "Late Summer Bank Holiday"]


def test_of_many_series_it_draws_the_largest_and_says_so(forecasts):
    figure = paxcast.plot(HISTORY, forecasts)
    assert {chart.get_title("left") for chart in figure.axes} == set(IDS) - {IDS[2]}
    assert figure.texts[0].get_text() == "6 of 7 series"
    with pytest.raises(paxcast.PaxcastError, match="no forecast of 'e'"):
        paxcast.plot(HISTORY, forecasts, "e")
    with pytest.raises(paxcast.PaxcastError, match="history first"):
        paxcast.plot(forecasts, HISTORY)


def test_a_letter_that_few_fonts_have_is_never_an_empty_box(forecasts):
    with warnings.catch_warnings(record=True, action="always") as caught:
        paxcast.plot(HISTORY, forecasts, IDS[2])._repr_png_()
    assert not [each for each in caught if "missing from" in str(each.message)]


def test_of_many_cutoffs_it_draws_those_that_do_not_overlap(forecasts):
    back = [pd.Timedelta(days=days) for days in range(16)]
    nights = pd.concat(
        [forecasts.assign(cutoff=forecasts["cutoff"] - n, ds=forecasts["ds"] - n) for n in back]
    )
    [chart] = paxcast.plot(HISTORY, nights, "a").axes
    drawn = np.concatenate([line.get_xdata() for line in lines(chart, "Median")])
    assert list(drawn) == list(pd.date_range(end="2025-10-12", periods=21))


def test_booking_records_are_drawn_as_the_guests_who_travelled(forecasts):
    operator = simulated_operator(days=30)
    book = operator.bookings_on(operator.last_day)
    book = book[book["unique_id"] == book["unique_id"][0]].assign(unique_id="a")
    [chart] = paxcast.plot(book, forecasts, "a", kind="bookings", value=()).axes
    came = book[book["cancelled_on"].isna() & ~book["no_show"]].groupby("ds")["guests"].sum()
    assert lines(chart, "Actual")[0].get_ydata()[:20].tolist() == came[:20].tolist()
