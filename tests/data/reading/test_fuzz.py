"""However a file is mangled, reading it ends in rows or in a refusal that is a whole sentence."""

import os
import random

import pytest

from paxcast.data.errors import PaxcastError
from tests.data.reading.test_batch import FORMS, batch_of
from tests.data.reading.test_sheets import SHEETS, A, B, C, lines
from tests.data.reading.test_travel_exports import STAYS

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 50))
TABLES = [
    *SHEETS.values(),
    *(lines(*rows) for rows in STAYS.values()),
    *(FORMS[name]() for name in ("titles", "wide", "days across", "year, month and day")),
    lines("flight,date,D-14,D-7,D-0,final", f"P,{A},1,2,3,3", f"P,{B},1,2,3,2"),
    lines("date,days before,booked", f"{A},7,2", f"{A},0,3", f"{B},7,2"),
    lines("ticket_id,date,route,status", f"1,{A},n,ok", f"2,{A},s,void", f"3,{B},n,ok"),
    lines("route,search_date,flight_date,price", f"r,{A},{C},9", f"r,{B},{C},8"),
    lines("route,date,time,pax,capacity", f"r,{A},07:30,9,10", f"r,{A},12:00,8,10"),
    lines(
        "booking_id,arrival,nights,stay_date,booked_on,rate",
        *(f"1,{A},3,{night},2024-03-01,90" for night in (A, B, C)),
    ),
    lines("年,月,日,y", "113,3,13,1", "113,3,14,2"),
]
ODD = [
    *(
        "",
        " ",
        "-1",
        "0",
        "1e999",
        "9" * 30,
        "9" * 400,
        "²",
        "٣",
        "1.234",
        "1,5",
        "NULL",
        "Total",
        "#",
        "\xa0",
        "a/b",
    ),
    *("0001-01-01", "9999-12-31", "2024-02-30", "201203", "13 listopada 2024", "113/13/45", "25:61", "45000"),
    *(
        "Cancelled",
        "section",
        "ds",
        "y",
        "nights",
        "lead_time",
        "as_of",
        "booked_on",
        "D-7",
        "year",
        "capacity",
    ),
]
OPTIONS = [
    *({}, {}, {}, {"per": "departure"}, {"per": "hour", "timezone": "Asia/Taipei"}, {"repeats": "sum"}),
    *({"measure": name} for name in ("bookings", "room-nights", "revenue", "average-rate")),
    *({"value": "pax"}, {"id": "route"}, {"date": "date"}, {"columns": {"lead_time": "pax"}}),
]


def mangled(rng):
    rows = [line.split(",") for line in rng.choice(TABLES).splitlines()]
    for _ in range(rng.randint(1, 3)):
        row, column = rng.choice(rows), rng.randrange(len(rows[0]) or 1)
        odd = rng.choice([rng.choice(ODD), rng.choice(rng.choice(rows) or [""])])
        rows = rng.choice(
            [
                [
                    [odd if cells is row and at == column else cell for at, cell in enumerate(cells)]
                    for cells in rows
                ],
                [rows[0], *([*cells[:column], odd, *cells[column + 1 :]] for cells in rows[1:])],
                [cells[:column] + cells[column + 1 :] for cells in rows],
                [cells + cells[column : column + 1] for cells in rows],
                [cells for cells in rows if cells is not row] or rows,
                [*rows, row],
            ]
        )
    return lines(*map(",".join, rows)).encode()


def damaged(rng, content):
    at = rng.randrange(len(content))
    return content[:at] + rng.randbytes(rng.randint(0, 3)) + content[at + rng.choice([1, 3, len(content)]) :]


def ends_well(content, kind, options, saved=()):
    try:
        return [batch_of(content, kind, saved, **options).saved]
    except PaxcastError as error:
        assert str(error)[0].isupper() and str(error).endswith("."), error
        return []
    except Exception as error:
        error.add_note(f"{kind} {options} {content[:2000]!r}")
        raise


@pytest.mark.parametrize("kind", ["demand", "price", "bookings"])
def test_mangled_tables(kind):
    rng, earlier, read = random.Random(kind), [], 0
    for _ in range(ROUNDS):
        earlier = ends_well(mangled(rng), kind, rng.choice(OPTIONS), earlier)
        read += len(earlier)
    assert read > ROUNDS / 5, "nearly all were refused, so little of the readers ran"


@pytest.mark.parametrize("form", ["gzip", "zip", "parquet", "json", "xlsx", "ods", "utf-16", "cp1252"])
def test_damaged_bytes(form):
    rng, content = random.Random(form), FORMS[form]()
    content = content.encode() if isinstance(content, str) else content
    assert ends_well(content, "demand", {})
    for _ in range(ROUNDS // 10):
        ends_well(damaged(rng, content), "demand", {})
