import holidays
import pytest

from paxcast.data.calendar.countries import checked_country, observances, public_holidays
from paxcast.data.days import to_day
from paxcast.data.errors import PaxcastError


@pytest.mark.parametrize(
    ("country", "date"),
    [("GB", "2024-04-01"), ("GB", "2024-08-26"), ("CA", "2024-10-14"), ("AU", "2024-06-10")],
)
def test_a_country_has_the_days_off_of_most_of_its_regions(country, date):
    assert to_day(date) in dict(public_holidays(country, 2024))


def test_a_region_has_only_its_own():
    assert to_day("2024-04-01") not in dict(public_holidays("GB-SCT", 2024))


def test_carnival_is_observed_in_brazil():
    assert dict(observances("BR", 2024))[to_day("2024-02-13")] == "Carnival"


def test_every_region_is_accepted_in_any_case():
    listed = holidays.list_supported_countries(include_aliases=False)
    regions = [f"{code}-{region}" for code, regions in listed.items() for region in regions]
    assert "CH-Stadt Zurich" in regions
    assert [checked_country(region.lower()) for region in regions] == regions


@pytest.mark.parametrize("country", ["US", "TW", "AE", "ID", "MY", "GB"])
def test_a_name_is_the_same_whether_observed_or_estimated(country):
    names = {name for year in range(2020, 2036) for _, name in public_holidays(country, year)}
    assert names and not [name for name in names if "observed" in name or "estimated" in name]


def test_an_unknown_region_is_refused_with_the_choices():
    with pytest.raises(PaxcastError, match="Choose from ENG, NIR, SCT, WLS"):
        checked_country("FR, GB-Kent")
