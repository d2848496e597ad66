"""Columns that are easily mistaken for each other, and the questions that a file leaves open."""

import shlex

import numpy as np
import pandas as pd
import pytest

from paxcast.data.errors import PaxcastError
from paxcast.data.reading.layouts import SavedLayout
from paxcast.data.reading.questions import Unclear, as_flags
from tests.data.reading.test_batch import batch_of, read

DAYS = pd.date_range("2023-11-20", periods=84)
WEEK = np.array([0.8, 0.9, 0.9, 1, 1.3, 1.2, 0.9])[DAYS.dayofweek]
RANDOM = np.random.default_rng(7)


def travellers(level):
    return RANDOM.poisson(level * WEEK * RANDOM.lognormal(0, 0.05, len(DAYS)))


def table(columns, days=DAYS, **options):
    return pd.DataFrame({"date": days} | columns).to_csv(index=False, **options)


def sums(batch):
    return batch.rows.whole().groupby("unique_id")["y"].sum().to_dict()


def refusal(content, kind="demand", **options):
    with pytest.raises(Unclear) as caught:
        batch_of(content, kind, **options)
    return caught.value


NORTH, SOUTH = travellers(500), travellers(200)
OTHER_MEASURES = {
    "Tunnit": RANDOM.normal(16, 2, 84).round(2),
    "Ujeto km": travellers(150),
    "Kierrokset": np.where(DAYS.dayofweek > 4, 320, 480) + RANDOM.integers(-2, 3, 84),
    "Paliwo": RANDOM.normal(900, 90, 84).round(),
    "Lämpötila": RANDOM.normal(1, 5, 84).round(),
    "湿度": RANDOM.integers(40, 100, 84),
    "Messe": (RANDOM.random(84) < 0.1).astype(int),
    "Durum": RANDOM.choice([1, 2, 3], 84),
    "Stav": RANDOM.choice([10, 20, 90], 84, p=[0.8, 0.15, 0.05]),
    "Miejsca": np.full(84, 800),
}


@pytest.mark.parametrize("other", OTHER_MEASURES)
def test_another_measure_is_no_series_and_the_refusal_guesses_those_that_are(other):
    error = refusal(table({other: OTHER_MEASURES[other], "Nord": NORTH, "Syd": SOUTH}))
    assert repr(other) in error.reason
    assert str(error).endswith("add `--value Nord --value Syd`.")


def test_columns_that_are_left_out_are_named():
    batch = batch_of(table({"passengers": NORTH, **OTHER_MEASURES}))
    assert sums(batch) == {"passengers": NORTH.sum()}
    assert all(repr(name) in " ".join(batch.notices) for name in OTHER_MEASURES)


def test_stations_of_any_size_are_read_without_options():
    stations = {"Central": travellers(40_000), "Harbour": travellers(700), "Mill": travellers(12)}
    stations |= {"Halt": travellers(2), "Shut": np.zeros(84, int), "Beach": RANDOM.poisson(90 / WEEK**2)}
    stations["Total passengers"] = sum(stations.values())
    assert sums(batch_of(table(stations, sep=";"))) == {name: y.sum() for name, y in stations.items()}


def test_among_many_stations_an_odd_one_is_a_station_unless_it_stands_at_the_end():
    names = ["Aston", "Bury", "Crewe", "Derby", "Epsom", "Frome", "Goole", "Hove", "Ince", "Jarrow", "Kew"]
    first, last = ({name: travellers(300) for name in part} for part in (names[:5], names[5:]))
    odd = {"Miles Platting": travellers(90), "Request stop": OTHER_MEASURES["Messe"]}
    assert len(sums(batch_of(table(first | odd | last)))) == 13
    assert refusal(table(first | last | {"Messe": OTHER_MEASURES["Messe"]})).guessed({}) == {
        "value": (*names,)
    }


def test_prices_are_alike_unless_they_are_of_another_size():
    fares = {"LIS-OPO": NORTH / 7, "LIS-MAD": SOUTH / 3, "LIS-FAO": np.full(84, 45)}
    assert len(sums(batch_of(table(fares), "price"))) == 3
    assert "'Myyty' (numbers of another size)" in refusal(table(fares | {"Myyty": NORTH * 9}), "price").reason


def test_prices_of_fuel_are_alike_however_they_are_named_or_rounded():
    prices = {"diesel": [3.752, 3.761, 3.749], "regular": [3.1, 3.124, 3.13], "Super": [4.012, 4.018, 4.021]}
    assert [*sums(batch_of(table(prices, DAYS[:3]), "price"))] == sorted(prices)


def test_columns_that_are_all_steady_are_alike():
    ramps = {"Nord": 100 + np.arange(84), "Syd": 900 + np.arange(84)}
    assert [*sums(batch_of(table(ramps)))] == [*ramps]


def test_a_part_of_the_date_is_no_value():
    parts = {"anio": DAYS.year, "vk": DAYS.isocalendar().week.to_numpy(), "요일": (DAYS.dayofweek + 1) % 7}
    batch = batch_of(table(parts | {"linea": "A", "afluencia": NORTH}))
    assert sums(batch) == {"A": NORTH.sum()}
    assert "'anio', 'vk', '요일'" in batch.notices[0]


def test_a_remembered_layout_stands_and_a_new_column_joins_only_if_it_is_alike():
    mixed = table({"Nord": NORTH, "Tunnit": OTHER_MEASURES["Tunnit"]})
    settings = {"date": "date", "value": ["Nord", "Tunnit"]}
    old = SavedLayout(
        header=["date", "nord", "tunnit"], settings=settings, every_column=True, content="daily"
    )
    assert [*sums(batch_of(mixed, saved=[old]))] == ["Nord", "Tunnit"]
    first = batch_of(table({"Nord": NORTH, "Syd": SOUTH})).saved
    later = table({"Nord": NORTH, "Syd": SOUTH, "Vest": travellers(30), "Tunnit": OTHER_MEASURES["Tunnit"]})
    assert [*sums(batch_of(later, saved=[first]))] == ["Nord", "Syd", "Vest"]


def test_a_spare_column_beside_those_known_ahead_is_no_series():
    weather = {"rain": RANDOM.exponential(3, 84).round(1), "Lämpötila": OTHER_MEASURES["Lämpötila"]}
    assert batch_of(table(weather), known="rain").layout.content == "known"
    first = batch_of(table({"Nord": NORTH, "rain": weather["rain"]}), known="rain")
    assert [*sums(first)] == ["Nord"]
    later = batch_of(table({"rain": weather["rain"], "湿度": OTHER_MEASURES["湿度"]}), saved=[first.saved])
    assert (later.layout.content, "'湿度'" in later.notices[0]) == ("known", True)


@pytest.mark.parametrize("event", [OTHER_MEASURES["Messe"], np.where(OTHER_MEASURES["Messe"], "fair", "no")])
def test_counts_beside_a_column_called_event_are_no_calendar(event):
    try:
        batch = batch_of(text := table({"Kävijät": NORTH, "event": event}))
    except Unclear as error:
        batch = batch_of(text, **error.guessed({}))
    assert sums(batch) == {"Kävijät": NORTH.sum()}


def test_a_calendar_may_have_numbers_too():
    batch = batch_of(table({"event": ["Fair", "Race", "Fair"], "crowd": [900, 50, 700]}, DAYS[[0, 20, 70]]))
    assert (batch.layout.content, "'crowd'" in batch.notices[0]) == ("events", True)


CURVE = RANDOM.poisson(2, (84, 9)).cumsum(axis=1)[:, ::-1]


@pytest.mark.parametrize(
    ("heading", "scale", "days"),
    [("otb_{}", 1 / 80, 1), ("ago_{}days", 1, 1), ("varaukset {}", 1, 1), ("{} settimane prima", 1, 7)],
)
def test_a_curve_under_any_headings(heading, scale, days):
    curve = {heading.format(lead): CURVE[:, lead] * scale for lead in range(9)}
    batch = batch_of(table(curve), "bookings")
    assert [*batch.layout.curve.values()] == [*range(0, 9 * days, days)]
    assert batch.rows.whole()["y"].sum() == pytest.approx(CURVE[:, 0].sum() * scale)


def test_routes_in_order_of_size_are_no_curve():
    routes = {f"route-{at}": travellers(5000 / 2**at) for at in range(8)}
    assert len(sums(batch_of(table(routes), "bookings"))) == 8


@pytest.mark.parametrize("heading", ["{:02}:00", "h{}", "{0:02}시-{1:02}시", "{0}-{1}", "{}"])
def test_hours_beside_a_total(heading):
    hours = {heading.format(hour, hour + 1): travellers(hour) for hour in range(5, 24)}
    text = table({"station": "Pier", **hours, "Yhteensä": sum(hours.values())})
    daily = batch_of(text)
    assert sums(daily) == {"Pier": sum(hours.values()).sum()}
    assert "--per hour" in daily.notices[0]
    by_hour = sums(batch_of(text, saved=[daily.saved], per="hour"))
    assert (len(by_hour), by_hour["Pier/07:00"]) == (19, hours[heading.format(7, 8)].sum())


def test_numbered_lines_beside_a_total_are_no_hours():
    lines = {f"Line {number}": travellers(100) for number in range(1, 13)}
    assert len(sums(batch_of(table(lines | {"Total": sum(lines.values())})))) == 13


def reservations(*statuses, column="Esito"):
    rows = {"booked_on": "2023-10-01", "guests": 2, column: np.resize([statuses[0], *statuses], 84)}
    return table(rows)


@pytest.mark.parametrize(
    "statuses",
    [
        ("Partito", "Cancellata"),
        ("Angereist", "Nicht angereist"),
        ("Vertrokken", "Geannuleerd door gast", "Niet verschenen"),
        ("Séjour terminé", "Annulation client"),
        ("宿泊済", "キャンセル"),
    ],
)
def test_a_status_in_another_language_is_asked_for(statuses):
    error = refusal(text := reservations(*statuses), "bookings")
    assert [question.key for question in error.questions] == [statuses[0]]
    came = ~batch_of(text, "bookings", **error.guessed({})).rows.whole()["no_show"]
    assert came.sum() == text.count(f",{statuses[0]}\n")


def test_a_rates_terms_are_no_status_and_unknown_words_are_shown():
    batch = batch_of(reservations("Flexible cancellation", "Kostenlos stornierbar", "Saver"), "bookings")
    assert not batch.rows.whole()["no_show"].any()
    assert "whatever stands in 'Esito' ('Flexible cancellation', " in batch.notices[0]


def test_one_refusal_names_every_option():
    columns = {"Kai": "A", "Reisende": [f"1.{200 + day}" for day in range(12)], "Fahrzeit": [1, 0, 1] * 4}
    text = table(columns | {"Stand": "01/06/2024"}, DAYS[12:24].strftime("%d/%m/%Y"), sep=";")
    error = refusal(text.replace("date", "Fahrtag").replace("/12/", "/03/").replace("13/03", "01/03"))
    flags = "--value Reisende --date Fahrtag --date-order dmy --decimal ,"
    assert shlex.join(as_flags(error.guessed({}))) == flags
    assert error.reason.count("Its columns are") == 1


def test_rows_that_share_their_day_are_asked_about():
    twice = {"Kai": ["A", "B"] * 84, "Art": "x", "passengers": np.arange(168)}
    assert refusal(table(twice, DAYS.repeat(2)), id="Art").guessed({}) == {"id": ("Art", "Kai")}
    assert refusal(table({"passengers": np.arange(168)}, DAYS.repeat(2))).guessed({}) == {"repeats": "sum"}


def test_text_within_quotes_is_kept():
    text = 'route,date,y\n"Pier 1, ""North""",2024-03-13,1\n"Pier 1,""North""",2024-03-13,2\n'
    assert [row[0] for row in read(text)] == ['Pier 1, "North"', 'Pier 1,"North"']


@pytest.mark.parametrize("months", ["MS", "ME"])
def test_weekly_totals_that_turn_monthly_are_refused_at_the_row(months):
    days = pd.date_range("2023-01-02", periods=10, freq="7D").union(
        pd.date_range("2023-04", "2023-08", freq=months)
    )
    with pytest.raises(PaxcastError, match=r"from weekly to monthly at row 12 \(2023-04-"):
        batch_of(table({"y": 5}, days))
