import json
import re
import shlex
import shutil
from contextlib import contextmanager
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from benchmarks.report import DATASET, fill, flat_forecasts, shock
from paxcast.data.calendar.named_days import Calendar
from paxcast.data.days import to_date, to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.panel import panel_of
from paxcast.data.simulator import LAST_DAY, simulated_fleet
from paxcast.data.store.database import Store, scratch_database
from paxcast.data.vintages import Vintages
from paxcast.flows.engine.replay import replay
from paxcast.flows.settings.dataset import DatasetSettings
from paxcast.models.distribution import Adjustments, mean_of
from paxcast.models.issuing.issued import Effect
from paxcast.monitoring.report.facts import Facts, database_of, summarise_policy
from paxcast.monitoring.report.page import with_failures, write_report
from paxcast.monitoring.scores import calibration_curve, l2_norm

AWKWARD = sorted(["<b>x</b>", "</script><!--", "O'Hare", '"$(x)" &amp;', "臺北", "Málaga"])
START, COLLAPSE = LAST_DAY - 39, LAST_DAY - 15


@pytest.fixture(scope="module")
def replayed():
    panel = panel_of(simulated_fleet(6, 240, seed=1, collapse_day=224))
    panel = replace(panel, ids=np.array(AWKWARD, dtype=object))
    settings = DatasetSettings(
        horizon=7, forecast={"pool": ("seasonal_naive", "smooth_fast", "ses")}, errors={"predictor": "recent"}
    )
    return replay(panel, START, LAST_DAY, settings.model_copy(update={"capacity": {"O'Hare": 1.0}}))


@pytest.fixture
def db(replayed):
    with database_of(replayed.tables, DATASET) as db:
        yield db


@pytest.fixture
def night(replayed, db, tmp_path):
    """Write the report of one of the replay's nights, and return its verdict, text and data."""

    def write(cutoff, **facts):
        known = Facts(replayed.panel.until(cutoff), replayed.issued[cutoff - START], to_date(cutoff + 1))
        db.begin()
        for name in ("alarms", "closures"):
            db.execute(f"DELETE FROM {name} WHERE cutoff > ? AND detector <> 'stale'", [to_date(cutoff)])
        page = written(tmp_path, db, replace(known, **facts))
        db.rollback()
        return page

    return write


@pytest.fixture(scope="module")
def browser(require):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    require(chromium, "needs Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


def written(folder, db, facts):
    verdict = write_report(folder / "report.html", db, DATASET, facts)
    text = (folder / "report.html").read_text(encoding="utf-8")
    markup, data = re.search(r'<body>(.*)<script id="data"[^>]*>(.*?)</script>', text, re.S).groups()
    return verdict, " ".join(markup.split()), json.loads(data)


@contextmanager
def opened(browser, folder, width=1280, today=None):
    """Open the report, which must log nothing, fetch nothing and fit the screen."""
    page, noise, url = browser.new_page(viewport={"width": width, "height": 800}), [], folder / "report.html"
    page.on("console", lambda message: noise.append(message.text))
    page.on("pageerror", lambda error: noise.append(str(error)))
    page.on("request", lambda request: request.url == url.as_uri() or noise.append(request.url))
    if today:
        page.clock.set_fixed_time(f"{today}T12:00")
    page.goto(url.as_uri())
    yield page
    assert noise == []
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert not re.search(r"NaN|undefined|Infinity|\bnan\b", page.inner_text("main"))
    page.close()


def raise_alarm(db, cutoff, name, kind, detector="tail-cusum", size=-0.5, closed=None):
    row = [DATASET, to_date(cutoff), name, kind, detector, f"Trouble in {name}.", to_date(cutoff - 2), size]
    db.execute("INSERT INTO alarms VALUES (?, ?, NULL, ?, ?, ?, 8, ?, ?, ?)", row)
    if closed:
        row = [DATASET, to_date(closed), name, kind, to_date(cutoff), detector, f"Trouble in {name}."]
        db.execute("INSERT INTO closures VALUES (?, ?, ?, ?, ?, ?, ?)", row)


def test_the_verdict_follows_a_collapse(night):
    assert night(START)[0] == "Forecasts for 6 series are out, with no alarms."
    assert night(COLLAPSE - 1)[0].startswith("The night went well")
    assert "6 of 6 series left their" in night(COLLAPSE)[0]
    verdict, text, _ = night(LAST_DAY)
    assert re.match(r"Demand fell across the fleet by about \d\d% from 27 September; paxcast has", verdict)
    assert text.count('<article class="incident') == 1
    assert "Recalibrated the ranges of 6 series." in text


def test_stale_and_faulty_data_ask_for_action(night, db):
    verdict, text, _ = night(START + 9, today=to_date(START + 14))
    assert "5 days old" in verdict and "Action needed" in text
    raise_alarm(db, START + 8, None, "data", "missing", closed=START + 10)
    assert night(START + 9)[0].startswith("Actuals are missing")
    verdict, text, _ = night(START + 10)
    assert verdict.startswith("The night went well") and "1 closed in the last four weeks" in text


def test_a_night_in_a_closed_season_is_not_called_stale(night, replayed):
    panel = replayed.panel.until(START).until(START + 9)
    assert "out of date" not in night(START + 9, panel=panel)[0]
    assert "14 days old" in night(START + 9, panel=panel, today=to_date(START + 14))[0]


def test_a_past_night_says_so_and_is_neither_stale_nor_all_well(night):
    verdict, text, _ = night(COLLAPSE - 1, today=to_date(COLLAPSE + 399), known_through=LAST_DAY)
    assert verdict == "No incident is open, but this night is 400 days back." and "All well" not in text
    assert "This is a past night. There are actuals up to 12 October 2025" in text


def test_a_page_that_has_grown_old_says_so(browser, night, tmp_path):
    night(START)
    for age, level in ((2, "ALL WELL"), (3, "ACTION NEEDED")):
        with opened(browser, tmp_path, today=to_date(START + age)) as page:
            assert (page.is_visible("#old"), page.inner_text(".level")) == (age == 3, level)


@pytest.mark.parametrize(
    ("detector", "title"),
    [
        ("stale", "The next night’s data is missing"),
        ("refused", "A file was refused"),
        ("held", "A file was held back"),
        ("source sales", "A source could not be read"),
        ("half_written", "A file seems half written"),
        ("units", "The units may have changed"),
    ],
)
def test_each_fault_of_the_data_has_its_own_title(night, db, detector, title):
    raise_alarm(db, START + 9 + (detector == "stale"), None, "data", detector)
    verdict, text, _ = night(START + 9)
    assert verdict == f"{title}." and "Action needed" in text and "<b>1</b>" in text


def test_an_incident_is_open_whatever_else_closes_on_its_night(night, db):
    raise_alarm(db, START + 9, None, "data", "stale", closed=START + 9)
    raise_alarm(db, START + 9, None, "data", "missing")
    raise_alarm(db, START + 9, "Málaga", "data", "outlier")
    verdict, text, _ = night(START + 9)
    assert verdict == "Actuals are missing." and "2 new since the night before; 1 closed." in text
    assert "A value looks mistyped in Málaga" in text


def test_no_claim_rests_on_a_few_days(night, db):
    assert "From the warm-up" in night(START + 2)[1]
    db.execute("UPDATE leaderboard SET days = 3")
    _, text, data = night(START + 2)
    assert "Too few scores yet" in text and not re.search(r"\d% (lower|higher)", text)
    assert data["fleet"] is None and set(data["series"]["ratio"] + data["series"]["coverage"]) == {None}
    assert re.search(r"\d% (lower|higher)", night(START + 9)[1])
    db.execute("DELETE FROM scores WHERE ds > ?", [to_date(START + 1)])
    assert "too few to judge" in night(START + 1, replay=(START, START + 1))[0]


@pytest.mark.parametrize(
    ("days_ago", "series", "claim"),
    [(6, 6, "ranges are holding"), (3, 6, "too early"), (1, 4, "too early"), (1, 1, "still off")],
)
def test_a_repair_is_judged_only_by_the_forecasts_after_it(night, db, days_ago, series, claim):
    last = START + 20
    raise_alarm(db, last - 10, None, "drift")
    for name in AWKWARD[:series]:
        row = [DATASET, to_date(last - days_ago), name]
        db.execute(
            "INSERT INTO actions VALUES (?, ?, ?, 'recalibrate', 'drift', 'applied', 0, 0, 0, 0, 1)", row
        )
    db.execute("UPDATE scores SET y = if(cutoff > ?, q50, q95 + 1)", [to_date(last - days_ago)])
    assert claim in night(last)[0]


def test_a_failure_takes_the_place_of_all_well_and_stays_text(night, tmp_path):
    night(START)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    failed = with_failures(with_failures(page, ["Earlier."]), [r"</div> \1"])
    assert "All well" in page and not re.search("All well|Nothing to do|Earlier", failed)
    assert r"&lt;/div&gt; \1" in failed


@pytest.mark.parametrize(
    ("kind", "measure", "title"),
    [
        ("bookings", "room-nights", "Room nights a day"),
        ("bookings", "revenue", "Revenue a day"),
        ("price", "average-rate", "Average rate"),
        ("price", None, "Price"),
    ],
)
def test_the_list_gives_the_next_week_in_the_datasets_measure(browser, tmp_path, kind, measure, title):
    panel = replace(panel_of(simulated_fleet(1, 60, seed=0)), kind=kind, measure=measure)
    panel.y[0, -7:] = [np.nan, *[50] * 6]
    issued, combine = flat_forecasts(panel, 14), np.mean if kind == "price" else np.sum
    _, _, data = written(tmp_path, scratch_database(), Facts(panel, issued, to_date(LAST_DAY)))
    # The cutoff is a Sunday, so the first week of the totals is the same seven days.
    [coming], [week, *_] = data["series"]["coming"], data["drawings"]["0"]["totals"][0]
    assert coming == pytest.approx(combine(issued.mean[0, :7]), abs=0.5) == pytest.approx(week, abs=0.5)
    assert data["series"]["change"] == [round(100 * (issued.mean[0, 0] / 50 - 1))]
    with opened(browser, tmp_path) as page:
        assert title in page.text_content("#fan") and "Guests" not in page.inner_text("main")


def test_a_holidays_button_opens_its_own_day_although_its_eve_is_busier(browser, tmp_path):
    panel = panel_of(simulated_fleet(1, 800, seed=0))
    fairs = LAST_DAY + 10 - 91 * np.arange(9)
    events = dict.fromkeys(fairs.tolist(), "Fair") | dict.fromkeys((fairs - 10).tolist(), "Regatta")
    panel = replace(panel, calendar=Calendar(events=events))
    panel.y[:, fairs[1:] - 1 - panel.start] *= 3
    panel.y[:, fairs[1:] - 9 - panel.start] *= 3
    settings = DatasetSettings(horizon=14, forecast={"pool": ["structural"]}, errors={"predictor": "recent"})
    issued = replay(panel, LAST_DAY, LAST_DAY, settings).last
    _, _, data = written(tmp_path, scratch_database(), Facts(panel, issued, to_date(LAST_DAY)))
    assert {"Fair", "Regatta"} <= {name for name, *_ in data["drawings"]["0"]["why"]["factors"]}
    with opened(browser, tmp_path) as page:
        assert page.locator("#why button:text('Regatta')").count() == 0, "its day has passed"
        page.fill("#why input", str(to_date(LAST_DAY + 1)))
        page.click("#why button:text('Fair')")
        assert page.input_value("#why input") == str(to_date(LAST_DAY + 10))


def test_a_closed_day_is_put_down_to_the_closure(browser, tmp_path):
    panel = panel_of(simulated_fleet(2, 60, seed=0))
    winter = {"time of year": Effect(np.arange(7), np.log([[0.4] * 7, [1] * 7]))}
    before = replace(flat_forecasts(panel, 7), cutoff=LAST_DAY - 1, effects=winter)
    running = np.full((2, 7), np.nan)
    running[0, 2] = 0
    closed = replace(before.distribution, adjustments=Adjustments(running=running))
    unplanned = running + before.distribution.point
    tonight = replace(before, cutoff=LAST_DAY, distribution=closed, model_forecast=unplanned)
    facts = Facts(panel, tonight, to_date(LAST_DAY), series=[panel.ids[0]], before=before)
    written(tmp_path, scratch_database(), facts)
    share = round(100 * unplanned[0, 2] / before.distribution.point[:, 2].sum())
    with opened(browser, tmp_path) as page:
        for holder, fall in (("#why", share), ("#series-why", 100)):
            said = f"Down {fall}% since the night before: planned closure −{fall}%."
            assert page.inner_text(f"{holder} .meaning") == said
        assert "time of year" not in page.inner_text("#series-why")


def test_series_in_alarm_come_first(night, db):
    raise_alarm(db, START + 5, "臺北", "drift")
    assert night(START + 5)[0] == "Trouble in 臺北."
    raise_alarm(db, START + 6, "Málaga", "predicted_error")
    verdict, _, data = night(START + 6)
    assert "in 2 of 6 series" in verdict
    assert data["series"]["id"][:3] == ["臺北", "Málaga", "O'Hare"]
    assert data["states"][data["series"]["state"][2]] == "May exceed capacity"


def test_a_shock_that_deepens_is_told_once_and_hides_no_series_that_outlasts_it(night, db):
    raise_alarm(db, START + 2, None, "drift", size=-0.2, closed=START + 4)
    raise_alarm(db, START + 4, None, "drift", size=-0.7, closed=START + 8)
    for name in AWKWARD:
        raise_alarm(db, START + 3, name, "drift")
    verdict, text, _ = night(START + 7)
    assert "by about 70%" in verdict and "no model has been changed" in verdict
    assert text.count('<article class="incident') == 1
    verdict, text, _ = night(START + 9)
    assert "drift in 6 of 6 series" in verdict and text.count('<article class="incident closed') == 1


def test_other_datasets_and_old_scores_change_nothing(night, db, replayed):
    before = night(LAST_DAY)
    for name in replayed.tables:
        db.execute(f"INSERT INTO {name} SELECT * REPLACE ('other' AS dataset) FROM {name}")
    db.execute("INSERT INTO scores SELECT * REPLACE (ds - 200 AS ds, 0 AS y) FROM scores")
    assert night(LAST_DAY) == before


def test_the_figures_are_those_of_the_scores(night, replayed):
    scores, summary = replayed.tables["scores"].to_pandas(), summarise_policy("on-alarm", replayed.tables)
    verdict, _, data = night(LAST_DAY, replay=(START, LAST_DAY))
    inside = scores.y.between(scores.q05, scores.q95)
    gain = 1 - (scores.y - scores.q50).abs().sum() / scores.naive_error.sum()
    assert f"was {abs(gain):.0%} {'lower' if gain > 0 else 'higher'} than" in verdict
    assert f"held {inside.mean():.0%}" in verdict
    assert data["fleet"]["calibration"] == pytest.approx(calibration_curve(scores.pit)[1], abs=0.002)
    assert data["fleet"]["l2"] == pytest.approx(l2_norm(scores.pit), abs=0.01)
    assert data["fleet"]["coverageByLead"] == pytest.approx(inside.groupby(scores.lead).mean(), abs=0.001)
    assert summary.crps == pytest.approx(scores.crps.mean())
    assert summary.fits == replayed.tables["actions"].to_pandas().fits.sum()
    for at, name in enumerate(data["series"]["id"]):
        drawing, row = data["drawings"][str(at)], AWKWARD.index(name)
        assert drawing["actuals"] == replayed.panel.y[row, -91:].tolist()
        fan = replayed.issued[-1].distribution.quantiles([0.05, 0.95])[row].T
        assert np.allclose([drawing["fan"][0], drawing["fan"][-1]], fan, atol=0.5)
    assert max(data["overview"]["evidence"]) >= data["overview"]["threshold"] - 0.05


def test_a_mistyped_series_is_explained(night):
    with pytest.raises(PaxcastError, match="Did you mean 'Málaga'"):
        night(LAST_DAY, series=["Malaga"])


def test_a_failed_retraining_is_not_told_as_a_lost_trial(night, db):
    row = [DATASET, to_date(START + 3), "retrain", "asked: retrain failed with Oops()", "failed"]
    db.execute("INSERT INTO actions (dataset, cutoff, action, reason, outcome) VALUES (?, ?, ?, ?, ?)", row)
    verdict, text, _ = night(START + 4)
    assert "updating the models failed" in verdict and "Oops()" in text and "Retrained" not in text


def test_an_earlier_night_shows_nothing_recorded_later(night, db):
    before, cutoff = night(START + 20), to_date(START + 20)
    for name in ("actions", "evidence", "predicted_errors"):
        db.execute(f"DELETE FROM {name} WHERE cutoff > ?", [cutoff])
    db.execute("DELETE FROM scores WHERE ds > ?", [cutoff])
    db.execute("DELETE FROM realised_errors WHERE cutoff + 7 > ?", [cutoff])
    assert night(START + 20) == before


def test_a_replay_is_drawn_and_users_text_stays_text(browser, night, replayed, tmp_path):
    unscored = {name: table.slice(0, 0) for name, table in replayed.tables.items()}
    policies = [summarise_policy("on-alarm", replayed.tables), summarise_policy("never", unscored)]
    night(LAST_DAY, replay=(START, LAST_DAY), policies=policies, label="<i>", notes=["<i>note</i>"])
    with opened(browser, tmp_path, width=390) as page:
        assert page.eval_on_selector("#policies .scroll", "box => box.scrollWidth <= box.clientWidth")
    with opened(browser, tmp_path) as page:
        assert sorted(page.locator("#list td:first-child").all_inner_texts()) == AWKWARD
        assert page.inner_text(".notes") == "<i>note</i>" and page.inner_text(".label") == "<i>"
        assert page.locator("#policies tbody tr").count() == 2
        for row in page.locator("#list td:first-child").all():
            row.click()
            assert page.inner_text("#name") == row.inner_text()
        # Without bookings, the chosen day has its words and no curve.
        charts = page.locator("figure:visible:not(:has(.chosen))")
        assert page.locator("figure > div > svg").count() == charts.count() == 10
        assert page.locator("#detail b, #list b, #incidents b").count() == 0
        page.hover("#fan > svg")
        assert "Actual: " in page.inner_text("#fan .tip")
        link = page.locator("#incidents a").first
        link.click()
        assert page.inner_text("#name") == link.inner_text()
        page.click("#list th:nth-child(3)")
        coming = [
            float(cell.replace(",", "")) for cell in page.locator("#list td:nth-child(3)").all_inner_texts()
        ]
        assert coming == sorted(coming)
        page.fill("#search", "malaga")
        assert page.locator("#list td:first-child").all_inner_texts() == ["Málaga"]


def test_the_reader_steps_down_from_the_network_and_sees_why(browser, tmp_path):
    panel = panel_of(simulated_fleet(6, 500, seed=1))
    groups = {"<i>north</i>": AWKWARD[:3], "coast": AWKWARD[:2], "south": AWKWARD[3:5]}
    panel = replace(panel, ids=np.array(AWKWARD, dtype=object), groups=groups)
    panel.y[5, :200] = panel.y[0, -3] = np.nan
    flat = flat_forecasts(panel, 365)
    point = flat.distribution.point * np.where(np.arange(365) == 9, 2, 1)
    fair = {"<i>Fair</i>": Effect(np.array([9]), np.full((6, 1), np.log(2)))}
    tonight = replace(flat, distribution=replace(flat.distribution, point=point), effects=fair)
    tonight = replace(tonight, missing=np.full((6, 30), 100.0))
    facts = Facts(panel, tonight, to_date(LAST_DAY), before=replace(flat, cutoff=LAST_DAY - 1))
    _, _, data = written(tmp_path, scratch_database(), facts)

    kinds, starts, _ = data["outlook"]["periods"]
    november = data["outlook"]["compared"]
    assert (kinds[november], to_date(starts[november])) == ("month", date(2025, 11, 1))
    expected, low, high, last_year = (row[november] for row in data["outlook"]["nodes"][0]["totals"])
    assert (
        low < expected == pytest.approx(30 * mean_of(flat.distribution)[:, 0].sum(), abs=1)
        and expected < high
    )
    assert last_year == np.nansum(panel.at(panel.y, to_day("2024-11-01") + np.arange(30)))
    young = data["drawings"][str(data["series"]["id"].index(AWKWARD[5]))]
    assert young["totals"][3][november] is None and young["lastYear"][-2] == panel.y[5, -1]

    for width in (1280, 360):
        with opened(browser, tmp_path, width) as page:
            assert "Last year" in page.inner_text("#overview .legend") and "a week" in page.text_content(
                "#overview"
            )
            assert f"Nov 2025\t{expected:,}" in page.inner_text("#totals")
            assert "Missing actuals (1) are estimated" in page.inner_text("#totals")
            why = " ".join(page.inner_text("#why").split())
            assert "<i>Fair</i> +100% Up 100% since the night before: <i>Fair</i> +100%." in why
            page.fill("#why input", "2025-10-14")
            assert "No factor sets it apart" in page.inner_text("#why")
            assert set(page.locator("#parts button").all_inner_texts()) == {
                "<i>north</i> ›",
                "south ›",
                AWKWARD[5],
            }
            for name in ("north", "coast"):
                page.click(f"#parts button:has-text('{name}')")
            assert page.inner_text("#trail") == "All 6 series › <i>north</i> › coast"
            page.click("#views button:text('Days')")
            page.click("#overview > svg")
            assert page.input_value("#why input") > "2026"
            series = page.locator("#parts button").last
            series.click()
            assert page.inner_text("#name") == series.inner_text() and "+100%" in page.inner_text(
                "#series-why"
            )


def test_a_first_night_fits_a_phone(browser, tmp_path):
    panel = panel_of(simulated_fleet(2, 10, seed=0), "bookings")
    panel.y[1] = 0
    days, as_of = np.array([LAST_DAY + 1] * 2), np.array([LAST_DAY - 5, LAST_DAY + 1])
    held = Vintages.of(2, np.zeros(2, dtype=int), days, as_of, np.array([[4.0, 1], [99, 2]]), 0.0)
    panel = replace(panel, bookings=held.until(LAST_DAY))
    _, text, data = written(
        tmp_path, scratch_database(), Facts(panel, flat_forecasts(panel, 1), to_date(LAST_DAY))
    )
    assert "No scores yet" in text
    assert data["drawings"]["0"]["bookings"]["own"][0][-5:] == [0, 4, 4, 4, 4]
    with opened(browser, tmp_path, width=360) as page:
        assert page.locator("#series-coming .curve > svg").count() == 1
        page.click("#list tr:nth-child(2) td")
    prices = replace(panel, kind="price", bookings=None)
    written(tmp_path, scratch_database(), Facts(prices, flat_forecasts(prices, 3), to_date(LAST_DAY)))
    with opened(browser, tmp_path, width=360) as page:
        page.click("#list tr:nth-child(2) td")
        assert "Price" in page.text_content("#fan") and page.locator("#coming").is_hidden()


@pytest.mark.slow
def test_a_large_fleet_in_shock_is_one_incident_on_a_small_page(browser, tmp_path):
    panel = panel_of(simulated_fleet(18_000, 91, seed=0))
    panel.ids[-1] = odd = "z O'Hare; $(x)"
    panel.y[-2:] = 1
    facts = Facts(panel, flat_forecasts(panel, 90), to_date(LAST_DAY), series=[panel.ids[-2]])
    store = Store(tmp_path).create()
    with store.transaction() as db:
        fill(db, facts.issued, nights=1)
        shock(db, LAST_DAY)
    with store.read() as db:
        verdict, text, data = written(tmp_path, db, facts)
    assert "too early to tell" in verdict and "Alarms came from 18,000 series" in text
    assert text.count('<article class="incident') == 1
    assert (tmp_path / "report.html").stat().st_size < 10e6 and len(data["drawings"]) > 500
    with opened(browser, tmp_path) as page:
        assert page.inner_text("#name") == panel.ids[-2] and page.is_visible("#fan")
        assert page.inner_text("#matches") == "18,000" and page.locator("#list tr").count() < 200
        page.eval_on_selector("#list", "list => list.scrollTop = list.scrollHeight")
        page.wait_for_selector("#list tbody tr:nth-child(100)")
        page.fill("#search", "hare")
        page.press("#search", "Enter")
        assert shlex.split(page.inner_text("#undrawn code")) == ["paxcast", "report", "--series", odd]


def test_a_list_that_is_cut_short_says_so_and_keeps_what_the_page_points_to(tmp_path, monkeypatch):
    monkeypatch.setattr("paxcast.monitoring.report.page._MOST_LISTED", 5)
    panel = panel_of(simulated_fleet(80, 91, seed=0))
    by_size = panel.ids[np.argsort(-panel.y.mean(axis=1))]
    facts = Facts(panel, flat_forecasts(panel, 14), to_date(LAST_DAY), series=[by_size[-1]])
    _, text, data = written(tmp_path, scratch_database(), facts)
    listed, parts = data["series"]["id"], data["outlook"]["nodes"][0]["parts"]
    assert "Of 80 series, these have most at stake" in text
    assert listed[data["opening"]] == by_size[-1] and len(listed) == len(parts) + 1 == 51
    means = dict(zip(panel.ids, facts.issued.distribution.point[:, 0], strict=True))
    assert [means[listed[part["at"]]] for part in parts] == sorted(means.values(), reverse=True)[:50]
