import bz2
import gzip
import io
import lzma
import zipfile
from datetime import date, timedelta

import duckdb
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from paxcast.data import limits
from paxcast.data.errors import PaxcastError
from paxcast.data.reading.batch import read_batch
from paxcast.data.settings import InputSettings

CLEAN = pd.DataFrame(
    {
        "route": ["A Coruña"] * 3 + ["007"] * 3,
        "date": pd.to_datetime(["2024-03-11", "2024-03-12", "2024-03-13"] * 2),
        "passengers": [1234.5, 987.0, 1_200_300.25, 0.0, 12.75, 4000.0],
    }
)
EXPECTED = sorted((name, str(day.date()), y) for name, day, y in CLEAN.itertuples(index=False))
TEXT = CLEAN.to_csv(index=False)
STAGING = duckdb.connect()


def shown(value):
    """Name a case. Packed bytes hold the time of packing, and test workers must agree on every name."""
    return "bytes" if isinstance(value, bytes) else None


def batch_of(content, kind="demand", saved=(), **options):
    source = content.encode() if isinstance(content, str) else content
    return read_batch(STAGING, source, kind, InputSettings(**options), list(saved))


def read(content, kind="demand", **options):
    rows = batch_of(content, kind, **options).rows.whole()
    assert rows["fault"].dropna().tolist() == []
    rows = rows.dropna(subset=["y"])
    return sorted(zip(rows["unique_id"], rows["ds"].dt.strftime("%Y-%m-%d"), rows["y"], strict=True))


def written(write, **options):
    buffer = io.BytesIO()
    write(buffer, **options)
    return buffer.getvalue()


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return buffer.getvalue()


def dated(spell):
    return CLEAN.assign(date=CLEAN["date"].map(spell)).to_csv(index=False)


def numbered(spell, sep=","):
    return CLEAN.assign(passengers=CLEAN["passengers"].map(spell)).to_csv(index=False, sep=sep)


def continental(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


FORMS = {
    "plain": lambda: TEXT,
    "bom": lambda: TEXT.encode("utf-8-sig"),
    "utf-16": lambda: TEXT.encode("utf-16"),
    "utf-16 with no mark": lambda: TEXT.encode("utf-16-be"),
    "cp1252": lambda: TEXT.encode("cp1252"),
    "decomposed accents": lambda: TEXT.replace("ñ", "n\u0303"),
    "crlf": lambda: TEXT.replace("\n", "\r\n"),
    "cr": lambda: TEXT.replace("\n", "\r"),
    "no final line break": lambda: TEXT.rstrip(),
    "tabs": lambda: CLEAN.to_csv(index=False, sep="\t"),
    "semicolons and decimal commas": lambda: CLEAN.to_csv(index=False, sep=";", decimal=","),
    "a comma in a name, beside decimal commas": lambda: FORMS["semicolons and decimal commas"]().replace(
        "passengers", "passengers, all"
    ),
    "tabs, and commas within cells": lambda: CLEAN.assign(
        passengers=CLEAN["passengers"].map("{:,}".format)
    ).to_csv(index=False, sep="\t", date_format="%a, %b %d, %Y"),
    "sep line": lambda: "sep=;\n" + CLEAN.to_csv(index=False, sep=";"),
    "trailing delimiter": lambda: TEXT.replace("\n", ",\n"),
    "spaces": lambda: TEXT.replace(",", " , "),
    "row numbers": lambda: CLEAN.to_csv(),
    "no header": lambda: TEXT.split("\n", 1)[1],
    "header in capitals": lambda: TEXT.replace("route,date,passengers", " ROUTE , Date ,PASSENGERS "),
    "unknown names": lambda: TEXT.replace("route,date,passengers", "Reitti,Päivä,Matkustajat"),
    "titles": lambda: "Ferry report\nExported,2024-03-14\nRoute:,all\n\n" + TEXT,
    "dated titles": lambda: "From,2024-03-11\nTo,2024-03-13\nRows,6\n" + TEXT,
    "dated total": lambda: TEXT + "Total,2024-03-13,1206534.5\n",
    "year, month and day": lambda: TEXT.replace("date", "Year,Month,Day").replace("-", ","),
    "serials under an unknown name": lambda: FORMS["serial dates"]().replace("date", "Päivä"),
    "merged cells": lambda: written(CLEAN.set_index(["route", "date"]).to_excel, engine="openpyxl"),
    "units row": lambda: TEXT.replace("passengers\n", "passengers\n,,persons\n"),
    "blank rows": lambda: TEXT.replace("\n007", "\n\n,,\n007") + "\n \n",
    "totals and a note": lambda: TEXT + "Total,,1206534.5\n\nSource: the harbour office",
    "joined files": lambda: TEXT.replace("\n007", "\nroute,date,passengers\n007", 1),
    "placeholders": lambda: TEXT + "".join(f"b,2024-03-11,{mark}\n" for mark in ("", "-", "N/A", "NULL")),
    "thousands commas": lambda: numbered("{:,}".format),
    "thousands points": lambda: numbered(continental, ";"),
    "thousands spaces": lambda: numbered(lambda value: continental(value).replace(".", "\u202f"), ";"),
    "thousands apostrophes": lambda: numbered(lambda value: f"CHF {value:,}".replace(",", "'")),
    "dollars": lambda: numbered("${:,.2f}".format),
    "euros": lambda: numbered(lambda value: continental(value) + " €", ";"),
    "exponents": lambda: numbered("{:.9e}".format),
    "serial dates": lambda: dated(lambda day: (day - pd.Timestamp("1899-12-30")).days),
    "gzip": lambda: gzip.compress(TEXT.encode()),
    "bzip2": lambda: bz2.compress(TEXT.encode()),
    "xz": lambda: lzma.compress(TEXT.encode()),
    "zip": lambda: zipped(data=TEXT, README="About"),
    "parquet": lambda: written(CLEAN.to_parquet),
    "json lines": lambda: CLEAN.to_json(orient="records", lines=True),
    "json": lambda: CLEAN.to_json(orient="records", date_format="iso", indent=2),
    "json in an envelope": lambda: (
        '{"data": [\n' + FORMS["json lines"]().strip().replace("\n", ",\n") + "\n]}"
    ),
    "xlsx": lambda: written(CLEAN.to_excel, index=False, startrow=2, startcol=1, engine="openpyxl"),
    "ods": lambda: written(CLEAN.to_excel, index=False, engine="odf"),
    "days across, under a dated title": lambda: (
        "Printed,2024-03-20\nroute," + ",".join(f"2024-03-{day}" for day in range(11, 16)) + "\n"
        "A Coruña,1234.5,987,1200300.25,,\n007,0,12.75,4000,,\nTotal,1,1,1,,\n"
    ),
    "wide, with units": lambda: FORMS["wide"]().replace("\n", "\n,passengers,passengers\n", 1),
    "a count of rows": lambda: TEXT + "\n6 rows selected.\n",
    "frame": lambda: CLEAN.set_index("date"),
    "wide": lambda: CLEAN.pivot(index="date", columns="route", values="passengers").to_csv(),
    "days across": lambda: CLEAN.pivot(index="route", columns="date", values="passengers").to_csv(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(form):
    assert read(FORMS[form]()) == EXPECTED


@pytest.mark.parametrize(
    "spelling",
    [
        *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m-%d-%y", "%y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d%m%Y"),
        *(
            "%d %B %Y",
            "%b %d, %Y",
            "%A, %B %dth %Y",
            "%d-%b-%y",
            "%d%b%Y",
            "%d de marzo de %Y",
            "%d. März %Y",
        ),
        *(
            "%Y年%m月%d日",
            "%Y-%m-%d 00:00:00",
            "%Y-%m-%dT23:30:00-05:00",
            "%m/%d/%Y 12:00:00 AM",
            "%a %d/%m/%Y",
        ),
        *("%d. marts %Y", "%d.%m.%Y 8.30", "%d-%b-%y 11.30.00.000000 PM", "%Y-%m-%dT08", "%Y%m%d0830"),
        *("%a %b %d 08:30:00 CET %Y", "%a %b %d %Y 08:30:00 GMT+0100 (Central European Standard Time)"),
        "%Y%m%d.0",
    ],
)
def test_every_spelling_of_a_date(spelling):
    assert read(dated(lambda day: day.strftime(spelling))) == EXPECTED


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Zürich", "Málaga"]),
        ("cp1252", ["Ærø"]),
        ("cp1250", ["Łódź", "Gdańsk"]),
        ("cp1250", ["Plzeň", "Děčín", "Přerov"]),
        ("cp1250", ["Poreč"]),
        ("cp1250", ["Győr"]),
        ("cp1257", ["Klaipėda"]),
        ("cp949", ["부산"]),
        ("cp1254", ["Kadıköy", "Beşiktaş"]),
        ("cp1251", ["Москва", "Казань"]),
        ("cp932", ["東京", "新宿"]),
        ("cp950", ["臺北", "高雄", "花蓮"]),
        ("gbk", ["北京", "上海", "重庆"]),
    ],
)
def test_code_pages(encoding, names):
    text = "route,date,y\n" + "".join(f"{name},2024-01-01,1\n" for name in names)
    assert [row[0] for row in read(text.encode(encoding))] == sorted(names)


@pytest.mark.parametrize(
    ("content", "named", "options", "first"),
    [
        ("ds,y\n01/02/2024,5\n02/02/2024,6\n", "date_order", {"date_order": "mdy"}, ("y", "2024-01-02", 5)),
        ("ds,y\n2024-01-01,1.234\n", "decimal", {"decimal": ","}, ("y", "2024-01-01", 1234)),
        ("ds;y\n2024-01-01;1,234\n", "decimal", {"decimal": ","}, ("y", "2024-01-01", 1.234)),
        ("ds,type,bus,rail\n2024-01-01,W,1,2\n", "value", {"value": "Rail"}, ("rail", "2024-01-01", 2)),
        ("from,to,y\n2024-01-01,2024-01-02,1\n", "date", {"date": "to"}, ("y", "2024-01-02", 1)),
        (zipped(a=TEXT, b="ds,y\n2024-01-01,3\n"), "sheet", {"sheet": "b"}, ("y", "2024-01-01", 3)),
    ],
    ids=shown,
)
def test_an_ambiguity_names_the_setting_that_settles_it(content, named, options, first):
    with pytest.raises(PaxcastError, match=f"--{named.replace('_', '-')}.*setting `{named}`"):
        read(content)
    assert read(content, **options)[0] == first


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("ds;y\n2024-01-01;1.234\n2024-01-02;987\n", [1234, 987]),
        ("ds;y\n2024-01-01;1.234\n2024-01-02;1.5\n", [1.234, 1.5]),
        ("ds;y;load\n2024-01-01;1.234;0,5\n", [1234]),
        ('ds,y\n2024-01-01,"1,234"\n', [1234]),
        ("ds,y\n01/01/2024,(5)\n", [-5]),
    ],
)
def test_what_has_one_sensible_reading_is_read(content, values):
    assert [row[2] for row in read(content)] == values


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("unique_id,ds,y\n", "no rows"),
        (TEXT + "007,2024-03-1", "half written"),
        (TEXT + "00", "half written"),
        (TEXT + '"A Cor', "never closed"),
        ("y,ds\n1,2024-03-11\n2,2024-03-12\n3,2024-03-1", "half written"),
        (TEXT.encode() + b"\0" * 100, "half written"),
        (TEXT.encode("utf-16")[:-1], "half written"),
        (gzip.compress(TEXT.encode())[:-9], "half written"),
        (zipped(data=TEXT)[:-30], "half written"),
        (FORMS["parquet"]()[:-20], "half written"),
        (FORMS["json lines"]()[:-9], "half written"),
        ("<!DOCTYPE html><html>Please log in</html>", "web page"),
        ("ds,y\n13/01/2024,1\n01/14/2024,2\n", "mix two orders"),
        ("ds;y\n2024-01-01;1,5\n2024-01-02;1.5\n", "mix decimal points"),
        ("ds,pax\n2024-01-01,1\n2024-01-02,1\n\nds,revenue\n2024-01-03,90\n", "second table"),
        ("ds,y,y\n2024-01-01,1,2\n", "Two different columns"),
    ],
    ids=shown,
)
def test_a_broken_file_is_refused_with_its_cause(content, cause):
    with pytest.raises(PaxcastError, match=cause):
        read(content)


def test_the_receipt_shows_an_id_in_the_code_page_and_the_option_overrules_it():
    content = "route,date,y\nSplit,2024-01-01,1\nPoreč,2024-01-01,1\n".encode("cp1250")
    assert "Read as cp1250, which gives 'Poreč'" in batch_of(content).notices[0]
    assert read(content, encoding="cp1252")[0][0] == "Poreè"
    assert read(content.decode("cp1250"), encoding="cp1252")[0][0] == "Poreč"


def test_dates_that_a_spreadsheet_half_converted_are_refused():
    def sheet(cells):
        return written(pd.DataFrame({"ds": cells, "y": 1}).to_excel, index=False, engine="openpyxl")

    with pytest.raises(PaxcastError, match="swapped their day and month"):
        read(sheet([date(2024, 11, 5), date(2024, 12, 5), "13/05/2024", "14/05/2024"]))
    rows = read(sheet(["30/05/2024", "31/05/2024", date(2024, 6, 1), date(2024, 6, 2)]))
    assert [row[1] for row in rows] == ["2024-05-30", "2024-05-31", "2024-06-01", "2024-06-02"]


def test_a_dated_last_row_that_sums_the_others_is_a_total_in_any_language():
    text = "route,date,y\n" + "".join(f"a,2024-01-{day},5\n" for day in range(10, 30))
    assert len(read(text + "Yhteensä,2024-01-30,100\n")) == 20
    assert len(read(text + "Uusi,2024-01-30,99\n")) == 21


@pytest.mark.parametrize("clock", ["20", "20:00", "2000", "8 PM", "8:00 pm", "20:00 - 20:59"])
def test_every_spelling_of_a_time(clock):
    assert batch_of(f"date,time,y\n1970-01-01,{clock},5\n").rows.whole()["moment"].tolist() == [20 * 3600]


def bookings(header, kept, cancelled, **options):
    """Read two bookings that differ in their last columns."""
    rows = "".join(f"2024-03-20,2024-03-01,2,{cells}\n" for cells in (kept, cancelled))
    return batch_of(f"ds,booked_on,guests,{header}\n{rows}", "bookings", **options)


@pytest.mark.parametrize(
    ("header", "kept", "cancelled"),
    [
        ("Cancelled", "", "2024-03-05"),
        ("Free cancellation until,Date of cancellation", "2024-03-18,", "2024-03-18,2024-03-05"),
        ("Storno am", "00.00.0000", "2024-03-05"),
        ("cancelled_on", "1900-01-01", "2024-03-05"),
        ("cancelled_on", "9999-12-31", "2024-03-05"),
        ("Status", "OK", "CXL"),
        ("Status", "Confirmada", "Anulada"),
        ("Status", "Confirmed (non-refundable)", "Refunded"),
        ("Status", "Not cancelled", "No show"),
        ("is_canceled", "0", "1"),
        ("State", "Confirmed", "Cancelled"),
    ],
)
def test_every_way_to_say_cancelled(header, kept, cancelled):
    rows = bookings(header, kept, cancelled).rows.whole()
    dated = rows["cancelled_on"].notna() if "cancelled_on" in rows else False
    assert (rows["no_show"] | dated).tolist() == [False, True]
    assert rows["fault"].isna().all()


def test_what_may_mean_cancelled_is_pointed_out():
    for unknown in ("C", "Booking expired"):
        with pytest.raises(PaxcastError, match=f"--status '{unknown}=travelled'.*no_show_statuses"):
            bookings("Status", "OK", unknown)
    with pytest.raises(PaxcastError, match="is 'WL'"):
        bookings("Status", "OK", "WL", cancelled_statuses="C")
    named = bookings("Status", "H", "NS", travelled_statuses="H", no_show_statuses="NS")
    assert named.rows.whole()["no_show"].tolist() == [False, True]
    told = bookings("Status", "H", "C", cancelled_statuses="c")
    assert (told.rows.whole()["no_show"].tolist(), len(told.notices)) == ([False, True], 1)
    assert "no column of cancellations" in bookings("Peruttu", "", "2024-03-05").notices[0]


@pytest.mark.parametrize(
    "days", ["Arrival date,Departure date", "Departure,Arrival", "Check-in,Departure date"]
)
def test_the_day_of_travel_is_when_the_stay_or_journey_begins(days):
    rows = batch_of(f"{days},Booked\n2024-03-20,2024-03-22,2024-03-01\n", "bookings").rows.whole()
    assert rows["ds"].tolist() == [pd.Timestamp("2024-03-20")]


def test_the_series_of_bookings_are_found_or_asked_for():
    assert list(bookings("From,To", "Kiel,Oslo", "Oslo,Kiel").rows.whole()["unique_id"]) == [
        "Kiel/Oslo",
        "Oslo/Kiel",
    ]
    text = "Reitti,ds,booked_on\n" + "a,2024-03-20,2024-03-01\nb,2024-03-20,2024-03-01\n" * 2
    assert "divide them by 'Reitti', use --id" in batch_of(text, "bookings").notices[-1]


def test_a_mistyped_column_is_refused_with_those_found():
    with pytest.raises(PaxcastError, match=r"no column 'pasengers'.*'route', 'date', 'passengers'"):
        read(TEXT, value="pasengers")


def test_faults_keep_their_row_numbers():
    text = "Title\n\nid,ds,y\na,2024-01-01,1\n\na,2024-02-30,2\n"
    text += "a,2024-01-03,1,234\n,2024-01-04,4\na,2024-01-05,few\n"
    faults = batch_of(text).rows.whole().set_index("row")["fault"].dropna().to_dict()
    assert list(faults) == [6, 7, 8, 9]
    assert faults[6] == "ds: '2024-02-30' is not a date"
    assert "more cells" in faults[7]


def test_a_number_that_comes_round_every_day_is_an_id():
    text = "nr,fecha,total\n12,2024-01-05,3\n13,2024-01-05,4\n12,2024-01-06,5\n13,2024-01-06,6\n"
    assert [row[0] for row in read(text)] == ["12", "12", "13", "13"]


def test_several_id_columns_join():
    text = "origin,destination,date,pax\nA,B,2024-01-01,1\nA,C,2024-01-01,2\n"
    assert [row[0] for row in read(text)] == ["A/B", "A/C"]
    assert [row[0] for row in read(text, id=["destination", "origin"])] == ["B/A", "C/A"]


@pytest.mark.parametrize(
    ("limit", "content"),
    [
        ("UNPACKED_BYTES", gzip.compress(TEXT.encode())),
        ("UNPACKED_BYTES", zipped(data=TEXT)),
        ("ROWS", TEXT),
        ("ROWS", FORMS["parquet"]()),
        ("SHEET_CELLS", FORMS["xlsx"]()),
    ],
    ids=["gzip", "zip", "csv", "parquet", "xlsx"],
)
def test_limits(monkeypatch, limit, content):
    monkeypatch.setattr(limits, limit, 5)
    with pytest.raises(PaxcastError, match="limit of 5"):
        read(content)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    start=st.dates(date(1990, 1, 1), date(2025, 1, 1)),
    cents=st.lists(st.integers(0, 10**9), min_size=1, max_size=20),
    name=st.text("abOé臺 '\",;=<>./-01", min_size=1, max_size=8).map(lambda text: f"r{text}x"),
    spelling=st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y", "%Y%m%d"]),
    number=st.sampled_from(["{:.2f}".format, "{:,.2f}".format, continental, "€{:,.2f}".format]),
    sep=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_a_file_is_read_right_or_called_ambiguous(start, cents, name, spelling, number, sep, encoding):
    days = [start + timedelta(at) for at in range(len(cents))]
    rows = [(name, day.strftime(spelling), number(cent / 100)) for day, cent in zip(days, cents, strict=True)]
    content = (
        pd.DataFrame(rows, columns=["route", "date", "fare"]).to_csv(index=False, sep=sep).encode(encoding)
    )
    if "/" in spelling and all(day.day <= 12 for day in days) and any(day.day != day.month for day in days):
        with pytest.raises(PaxcastError, match="ambiguous"):
            read(content, "price")
    else:
        assert read(content, "price") == [(name, str(d), c / 100) for d, c in zip(days, cents, strict=True)]


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(form=st.sampled_from(["plain", "titles", "dollars", "json lines", "wide"]), data=st.data())
def test_damage_never_crashes_the_reader(form, data):
    content = FORMS[form]().encode()
    at = data.draw(st.integers(0, len(content)))
    rest = data.draw(st.sampled_from([b"", content[at + 1 :], content[at + 9 :]]))
    try:
        batch_of(content[:at] + data.draw(st.binary(max_size=3)) + rest)
    except PaxcastError as error:
        assert str(error).endswith(".")
