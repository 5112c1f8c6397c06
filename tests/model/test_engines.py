"""Converted models give predict's scores in real engines. Usage: test_engines.py TAXIWAY, in an empty folder."""

import csv
import datetime
import io
import json
import sqlite3
import subprocess
import sys
from pathlib import Path

import duckdb
import numpy as np
import onnx
import onnxruntime
import pyarrow as pa
import pyarrow.parquet as pq
from postgres import Postgres

TAXIWAY = sys.argv[1]
RANDOM = np.random.default_rng(5)
TEXTS = ["O'Hare", "o'hare", 'say "hi"', "Zürich", "a\\b", "-- x", "07"]
DAYS = [datetime.date(2020, 1, day) for day in (1, 2, 3)]
WIDE = [f"v{n}" for n in range(1050)]


def taxiway(*arguments):
    return subprocess.run([TAXIWAY, *arguments], check=True, stdout=subprocess.PIPE, text=True).stdout


def table(rows, hostile):
    """With `hostile` there are missing values, unseen levels, and log-odds beyond the range of exp."""

    def pick(values, strangers):
        drawn = [values[at] for at in RANDOM.integers(len(values), size=rows)]
        if hostile:
            for at in RANDOM.integers(rows, size=rows // 10):
                drawn[at] = [None, *strangers][RANDOM.integers(len(strangers) + 1)]
        return drawn

    columns = {
        "y": RANDOM.integers(2, size=rows),
        "text": pick(TEXTS, ["O'HARE", "7"]),
        "origin": pick(range(10_000, 10_340), [5]),
        "dest": pick(range(10_000, 10_340), [-1]),
        "half": pick([-0.5, 0.0, 0.1, 2.0], [0.3]),
        "flag": pick([True, False], []),
        "day": pick(DAYS, [datetime.date(1999, 1, 1)]),
        'odd "name"': pick(RANDOM.normal(size=50), [1e7, -1e7]),
        "time": pick(range(1_700_000_000, 1_730_000_000, 1000), []),
    }
    return pa.table(columns | {name: RANDOM.normal(size=rows) for name in WIDE})


def in_sqlite(expression, test):
    connection = sqlite3.connect(":memory:")
    names = ", ".join('"' + name.replace('"', '""') + '"' for name in test.column_names)
    connection.execute(f"CREATE TABLE test ({names})")
    rows = [[str(v) if isinstance(v, datetime.date) else v for v in row.values()] for row in test.to_pylist()]
    connection.executemany(f"INSERT INTO test VALUES ({', '.join('?' * test.num_columns)})", rows)
    return [row[0] for row in connection.execute(f"SELECT {expression} FROM test")]


def in_duckdb(expression, test):
    return [row[0] for row in duckdb.from_arrow(test).query("test", f"SELECT {expression} FROM test").fetchall()]


def in_onnxruntime(path, test):
    onnx.checker.check_model(path, full_check=True)
    session = onnxruntime.InferenceSession(path)
    feed = {}
    for port in session.get_inputs():
        values = test[port.name].to_pylist()
        if port.type == "tensor(string)":
            feed[port.name] = np.array(["" if value is None else str(value) for value in values], dtype=object)
        else:
            feed[port.name] = np.array(values, dtype=float)
    return session.run(None, feed)[0]


def check(formula, rules, test, postgres):
    stages = {
        "train": {"uses": "ingest", "with": {"path": "train.parquet"}},
        "test": {"uses": "ingest", "with": {"path": "test.parquet"}},
        "model": {"uses": "logit", "inputs": "train", "with": {"formula": formula, "l2": 1, "path": "m.json"}},
    }
    for rule in rules:
        options = {"keep": ["y"], "unseen": rule}
        stages[f"by_{rule}"] = {"uses": "predict", "inputs": {"model": "model", "data": "test"}, "with": options}
    Path("pipeline.yaml").write_text(json.dumps({"version": 1, "stages": stages}))
    taxiway("run")
    for rule in rules:
        rows = csv.DictReader(io.StringIO(taxiway("show", f"by_{rule}", "--format", "csv")))
        expected = np.array([row["y_Pred"] or "nan" for row in rows], dtype=float)
        assert 0 < np.isnan(expected).sum() < len(expected)
        expression = taxiway("convert", "m.json", "--to", "sql", "--unseen", rule)
        taxiway("convert", "m.json", "--to", "onnx", "--unseen", rule, "-o", "m.onnx")
        in_sql = [in_sqlite(expression, test), in_duckdb(expression, test), postgres.select(expression)]
        for scores in [*in_sql, in_onnxruntime("m.onnx", test)]:
            np.testing.assert_allclose(np.array(scores, dtype=float), expected, rtol=0, atol=1e-9, equal_nan=True)


def main():
    test = table(400, hostile=True)
    pq.write_table(table(3000, hostile=False), "train.parquet")
    pq.write_table(test, "test.parquet")
    mixed = 'y ~ factor(origin) + factor(dest) + text * factor(half) * `odd "name"` + flag * time + factor(day) + half'
    with Postgres(test) as postgres:
        check(mixed, ["average", "reference", "null"], test, postgres)
        check("y ~ 0 + text + " + " + ".join(WIDE), ["average"], test, postgres)


main()
