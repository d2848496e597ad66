"""A file beyond a limit is refused before it has taken much memory or time."""

import io
import zipfile

import openpyxl
import pytest

from paxcast.data import limits
from paxcast.data.errors import PaxcastError
from paxcast.data.reading import row_reader, workbooks
from tests.data.reading.test_batch import EXPECTED, FORMS, read, written, zipped


def with_stray_cell(address, sheet=0):
    book = openpyxl.load_workbook(io.BytesIO(FORMS["xlsx"]()))
    book.create_sheet("notes")
    book.worksheets[sheet][address] = "x"
    return written(book.save)


def ods_with_stray_cell():
    with zipfile.ZipFile(io.BytesIO(FORMS["ods"]())) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    stray = (
        b'<table:table-row table:number-rows-repeated="1000000"><table:table-cell/></table:table-row>'
        b'<table:table-row><table:table-cell table:number-columns-repeated="40"/>'
        b'<table:table-cell office:value-type="float" office:value="1"/></table:table-row></table:table>'
    )
    return zipped(**parts | {"content.xml": parts["content.xml"].replace(b"</table:table>", stray)})


@pytest.mark.parametrize(
    ("make", "where"),
    [
        (lambda: with_stray_cell("Z1048576"), "row 1,048,576 and column 26"),
        (lambda: with_stray_cell("XFD1048576"), "row 1,048,576 and column 16,384"),
        (ods_with_stray_cell, "row 1,000,008 and column 41"),
    ],
)
def test_a_far_stray_cell_is_refused_before_its_sheet_is_loaded(monkeypatch, make, where):
    class Unloaded:
        sheet_names = ("Sheet1",)

        @classmethod
        def from_filelike(cls, stream):
            assert "content.xml" not in zipfile.ZipFile(stream).namelist(), "calamine loads an ods whole"
            return cls()

    monkeypatch.setattr(workbooks, "CalamineWorkbook", Unloaded)
    with pytest.raises(PaxcastError, match=f"stray cell .* {where}"):
        read(make(), sheet="Sheet1")


def test_a_stray_cell_in_another_sheet_does_no_harm():
    assert read(with_stray_cell("XFD1048576", sheet=1), sheet="Sheet1") == EXPECTED


def test_a_far_cell_that_is_only_formatted_does_no_harm():
    book = openpyxl.load_workbook(io.BytesIO(FORMS["xlsx"]()))
    book.active["Z1048576"].number_format = "0.00"
    assert read(written(book.save)) == EXPECTED


@pytest.mark.parametrize("ids", [["route"], ["route", "cabin"]])
def test_too_many_series_are_refused_before_any_row_is_typed(monkeypatch, ids):
    monkeypatch.setattr(limits, "SERIES", 5 * len(ids) - 1)
    monkeypatch.setattr(row_reader.RowReader, "_skip_notes", None)
    rows = "".join(f"r{at % 5},c{at % 2},2024-03-13,1\n" for at in range(10))
    with pytest.raises(PaxcastError, match=r"limit of \d series.*--id"):
        read("route,cabin,date,y\n" + rows, id=ids)


@pytest.mark.parametrize("depth", [900, 100_000])
@pytest.mark.parametrize("lines", [1, 2])
def test_deep_json_is_text_or_is_refused(depth, lines):
    record = (
        '{"route": "a", "ds": "2024-03-13", "y": 1, "tags": ' + '{"a":' * depth + "1" + "}" * depth + "}\n"
    )
    if depth < 1000:
        assert read(record * lines, value="y")[0][1:] == ("2024-03-13", 1)
    else:
        with pytest.raises(PaxcastError, match="nested too deeply"):
            read(record * lines)
