"""Exports awkward values as xlsx, and compares the cells that openpyxl reads with what went in.

Usage: test_workbooks.py TAXIWAY, in an empty folder.
"""

import json
import subprocess
import sys
import zipfile
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from pathlib import Path

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
from openpyxl.utils.escape import unescape

TEXTS = ["=1+1", "007", "_x0041_", " a ", "a\x01\r\n\tb", "TRUE", "2020-01-01", "https://a.b", "<&>", "#N/A", "🛫"]
NOON = datetime(2024, 2, 29, 12, 30, 15)
LAST_MOMENT = datetime(9999, 12, 31, 23, 59, 59, 999_000)

# For each column: its values, their type, the cells if they differ, the number format, and words of its warning.
COLUMNS = {
    "=text": (TEXTS, pa.string(), None, "@", None),
    "blank": (["", "a"], pa.string(), [None, "a"], "@", "empty texts"),
    "truth": ([True, None, False], pa.bool_(), None, "General", None),
    "whole": ([10**15 - 1, None, 1 - 10**15], pa.int64(), None, "0", None),
    "id": ([7, -(10**15), 2**63 - 1], pa.int64(), ["7", "-1000000000000000", str(2**63 - 1)], "@", "15 digits"),
    "float": ([0.1 + 0.2, -1e-300, 2.5], pa.float64(), None, "General", None),
    "single": ([0.1, 1.5e-7], pa.float32(), None, "General", None),
    "odd": ([1.5, float("nan"), -float("inf"), 5e-324], pa.float64(), [1.5, "NaN", "-inf", "5e-324"], "General", "NaN"),
    "price": ([Decimal("-12.50"), Decimal("0.01")], pa.decimal128(20, 2), [-12.5, 0.01], "0.00", None),
    "debt": ([Decimal("12345678901234.56")], pa.decimal128(20, 2), ["12345678901234.56"], "@", "15 digits"),
    "day": (
        [date(1900, 3, 1), date(9999, 12, 31), date(1900, 2, 28)],
        pa.date32(),
        [datetime(1900, 3, 1), datetime(9999, 12, 31), "1900-02-28"],
        "yyyy-mm-dd",
        "before March 1900",
    ),
    "clock": ([NOON, datetime(1969, 12, 31, 23, 59, 59)], pa.timestamp("us"), None, "yyyy-mm-dd hh:mm:ss", None),
    "millis": (
        [NOON.replace(microsecond=1000), LAST_MOMENT],
        pa.timestamp("us"),
        None,
        "yyyy-mm-dd hh:mm:ss.000",
        None,
    ),
    "micros": (
        [NOON.replace(tzinfo=UTC), NOON.replace(microsecond=1, tzinfo=UTC)],
        pa.timestamp("us", "UTC"),
        ["2024-02-29T12:30:15Z", "2024-02-29T12:30:15.000001Z"],
        "@",
        "millisecond",
    ),
    "instant": (
        [NOON.replace(tzinfo=UTC)],
        pa.timestamp("us", "Asia/Tokyo"),
        [NOON],
        'yyyy-mm-dd hh:mm:ss "UTC"',
        "UTC",
    ),
    "time": ([time(10, 30, 5)], pa.time64("us"), None, "hh:mm:ss", None),
    "span": ([timedelta(seconds=90)], pa.duration("us"), ["PT90S"], "@", "no such type"),
    "list": ([[1.5, None], []], pa.list_(pa.float64()), ["[1.5,null]", "[]"], "@", "JSON"),
    "struct": ([{'a"': "x\n", "ที่": True}], None, ['{"a\\"":"x\\n","ที่":true}'], "@", "JSON"),
    "map": ([[(1, "a")]], pa.map_(pa.int32(), pa.string()), ['{"1":"a"}'], "@", "JSON"),
}


def export(table, options):
    """Gives the export's warnings."""
    pq.write_table(table, "rows.parquet")
    stages = {
        "rows": {"uses": "ingest", "with": {"path": "rows.parquet"}},
        "saved": {"uses": "export", "inputs": "rows", "with": options},
    }
    Path("pipeline.yaml").write_text(json.dumps({"version": 1, "stages": stages}))
    report = json.loads(subprocess.check_output([sys.argv[1], "run", "--json"]))
    return report["stages"][-1]["warnings"]


def padded(values):
    return values + [None] * (len(TEXTS) - len(values))


def value_of(cell):
    assert cell.data_type not in "fe" and cell.hyperlink is None, cell
    # openpyxl leaves the format's escapes, such as _x000D_, to its caller.
    return unescape(cell.value) if isinstance(cell.value, str) else cell.value


def rows_of(path):
    return [[value_of(cell) for cell in row] for row in openpyxl.load_workbook(path).active.rows]


def check_values():
    table = pa.table({name: pa.array(padded(values), kind) for name, (values, kind, *_) in COLUMNS.items()})
    warnings = export(table, {"path": "t.xlsx"})
    sheet = openpyxl.load_workbook("t.xlsx").active
    assert sheet.freeze_panes == "A2"

    for (header, *cells), (name, column) in zip(sheet.columns, COLUMNS.items(), strict=True):
        values, _, written, number_format, warning = column
        found = [value_of(cell) for cell in cells]
        expected = padded(written or values)
        assert value_of(header) == name
        assert found == expected and list(map(type, found)) == list(map(type, expected)), (name, found)
        assert {cell.number_format for cell in cells if cell.value is not None} == {number_format}, name

        about_column = [text for text in warnings if f"`{name}`" in text]
        assert [warning in text for text in about_column] == ([True] if warning else []), (name, about_column)

    # A cell that is too narrow for a number or a date shows only ####.
    widths = {at: span.width for span in sheet.column_dimensions.values() for at in range(span.min, span.max + 1)}
    for name, shown in {"whole": "-999999999999999", "instant": "2024-02-29 12:30:15 UTC"}.items():
        assert widths[list(COLUMNS).index(name) + 1] > len(shown), name


def check_shapes():
    warnings = export(pa.table({"n": [1, None, 3, None]}), {"path": "folder", "format": "xlsx", "parts": 2})
    assert rows_of("folder/part-00000.xlsx") == [["n"], [1], [None]]
    assert rows_of("folder/part-00001.xlsx") == [["n"], [3], [None]]
    assert "2 rows of nothing but empty cells" in warnings[0]

    export(pa.table({"n": [1]}), {"path": "empty.xlsx", "limit": 0})
    assert rows_of("empty.xlsx") == [["n"]]


def check_false_escape():
    """In one piece, `_x0041` and the escape of a carriage return would spell the letter A."""
    export(pa.table({"text": ["_x0041\r"]}), {"path": "escape.xlsx"})
    xml = zipfile.ZipFile("escape.xlsx").read("xl/worksheets/sheet1.xml").decode()
    assert "<t>_x0041</t>" in xml and "<t>_x000D_</t>" in xml, xml


if __name__ == "__main__":
    check_values()
    check_shapes()
    check_false_escape()
