"""Exports an awkward table in each format, and compares what other programs read with what went in.

Usage: test_readers.py TAXIWAY, in an empty folder.
"""

import subprocess
import sys
from pathlib import Path

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

# Enough that a single file is joined from pieces, and that dictionaries overflow.
ROWS = 1_100_000
EXPORTS = {
    "folder": "path: folder",
    "seven": "path: seven, parts: 7, compression: none",
    "one": "path: one.parquet",
    "snappy": "path: snappy.parquet, compression: snappy, limit: 1000",
    "empty": "path: empty, limit: 0",
    "arrow": "path: one.arrow, compression: lz4",
    "csv": "path: one.csv.gz",
}


def awkward_table():
    rng = np.random.default_rng(1)
    row = np.arange(ROWS)
    holes = rng.random(ROWS) < 0.2
    return pa.table(
        {
            "row": row,
            "runs": pa.array((row // 1000 % 200 - 100).astype("int8"), mask=row % 5000 < 70),
            "overflows": pa.array(row // 3, pa.int32(), mask=holes),
            "late": pa.array(rng.integers(-(2**63), 2**63 - 1, ROWS), mask=row < 100_000),
            "nothing": pa.nulls(ROWS, pa.float64()),
            "float": pa.array(rng.choice([0.1, -0.0, 1e300, np.inf, 1 / 3], ROWS), mask=holes),
            "single": pa.array(rng.integers(0, 40_000, ROWS).astype("float32") / 7),
            "text": pa.array(rng.choice(["a", "\u00e9,\n", 'say "x"', "\U0001f6eb"], ROWS), mask=holes),
            "truth": pa.array(row % 3 == 0, mask=holes),
            "day": pa.array((row % 700 - 350).astype("int32"), pa.date32()),
            "instant": pa.array(row // 10 * 1_000_001, pa.timestamp("us", "UTC"), mask=holes),
            "clock": pa.array(row % 513 * 60_000_000, pa.timestamp("us")),
        }
    )


def same(found, expected, label):
    assert found.cast(expected.schema).equals(expected), f"{label} differs"


def check_statistics(path, table):
    metadata, start = pq.read_metadata(path), 0
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        rows = pl.from_arrow(table.slice(start, group.num_rows))
        start += group.num_rows
        for index, column in enumerate(rows):
            statistics = group.column(index).statistics
            assert statistics.null_count == column.null_count(), column.name
            if column.name not in ("nothing", "float"):
                assert (statistics.min, statistics.max) == (column.min(), column.max()), column.name


def main():
    table = awkward_table()
    Path("rows").mkdir()
    pq.write_table(table.slice(0, 600_001), "rows/a.parquet")
    pq.write_table(table.slice(600_001), "rows/b.parquet")
    stages = "".join(f"  {name}: {{uses: export, inputs: rows, with: {{{to}}}}}\n" for name, to in EXPORTS.items())
    Path("pipeline.yaml").write_text(f"version: 1\nstages:\n  rows: {{uses: ingest, with: {{path: rows}}}}\n{stages}")
    subprocess.run([sys.argv[1], "run"], check=True)

    for path, rows in {"folder": ROWS, "seven": ROWS, "one.parquet": ROWS, "snappy.parquet": 1000, "empty": 0}.items():
        expected = table.slice(0, rows)
        pattern = f"{path}/*.parquet" if Path(path).is_dir() else path
        assert pq.read_table(path).equals(expected), f"pyarrow: {path} differs"
        same(pl.read_parquet(pattern).to_arrow(), expected, f"Polars: {path}")
        same(pa.table(duckdb.read_parquet(pattern)), expected, f"DuckDB: {path}")
    check_statistics("one.parquet", table)

    assert pa.ipc.open_file("one.arrow").read_all().equals(table)
    same(pl.read_ipc("one.arrow").to_arrow(), table, "Polars: one.arrow")
    same(pl.read_csv("one.csv.gz", schema=pl.from_arrow(table).schema).to_arrow(), table, "Polars: one.csv.gz")


if __name__ == "__main__":
    main()
