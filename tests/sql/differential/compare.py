"""Runs random stages on random tables, and compares their rows with DuckDB's.

    python3 compare.py TAXIWAY [ROUNDS [FIRST_SEED]]

A round has one pair of tables and 50 stages, all drawn from its seed. Odd seeds have extreme values, and only
there may a stage fail, and only of overflow.
"""

import json
import math
import random
import subprocess
import sys
import tempfile
from collections import Counter
from decimal import Decimal
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import tables
from cases import Cases

STAGES_IN_ROUND = 50


def run(binary, folder, stages):
    """The error of each stage that has one. A mistake stops the whole run, so its stage is taken out for the next."""
    stages, errors = dict(stages), {}
    while True:
        lines = [f"  {name}: {json.dumps(stage, ensure_ascii=False)}" for name, stage in stages.items()]
        (folder / "pipeline.yaml").write_text("\n".join(["version: 1", "stages:", *lines]))
        done = subprocess.run([binary, "run", "--json", "--keep-going"], cwd=folder, capture_output=True, check=False)
        result = json.loads(done.stdout)
        if result["stages"]:
            return errors | {stage["name"]: stage["error"] for stage in result["stages"] if stage["state"] == "failed"}
        names = list(stages)
        for error in result["errors"]:
            errors[names[error["line"] - 3]] = error["message"]
            stages.pop(names[error["line"] - 3], None)


def cached_outputs(cache):
    """Each stage's rows, straight from the cache as docs/cache.md lays it out. A command for each would be slow."""
    outputs = {}
    for path in cache.glob("pipelines/*/heads/*.json"):
        head = json.loads(path.read_text())["record"]
        record = json.loads((cache / "stages" / f"{head['key']}.json").read_text())["record"]
        parts = record["outputs"]["out"]["parts"]
        outputs[head["stage"]] = [row for part in parts for row in rows_of(read_part(cache, part))]
    return outputs


def read_part(cache, part):
    _, files, columns = part["shape"].split(" ")
    paths = [cache / "objects" / f"{file.split(':')[0]}.arrow" for file in files.split(",")[:-1]]
    tables = [pa.ipc.open_file(path).read_all() for path in paths]
    arrays = []
    for column in columns.split(",")[:-1]:
        places = [place.split(".") for place in column.split(":")[2:]]
        arrays.append(pa.chunked_array([chunk for file, at in places for chunk in tables[int(file)][int(at)].chunks]))
    return pa.table(arrays, names=[str(position) for position in range(len(arrays))])


def rows_of(table):
    """Times become numbers, because Python's end at the years 1 and 9999."""
    columns = []
    for column in table.columns:
        if pa.types.is_temporal(column.type):
            column = column.cast(pa.timestamp("us")).cast(pa.int64())
        columns.append([int(it) if isinstance(it, Decimal) and it == int(it) else it for it in column.to_pylist()])
    return list(zip(*columns, strict=True))


def is_nan(value):
    return isinstance(value, float) and math.isnan(value)


def sort_key(row):
    def of(value):
        if value is None or is_nan(value):
            return (1 if value is None else 2, 0)
        return (0, float(f"{value:.9g}") if isinstance(value, float) else value)

    return [of(value) for value in row]


def is_same(ours, theirs):
    if isinstance(ours, float) and isinstance(theirs, int | float):
        return math.isclose(ours, theirs, rel_tol=1e-9, abs_tol=1e-9) or (is_nan(ours) and is_nan(theirs))
    return ours == theirs


def difference(ours, theirs, is_ordered):
    if not is_ordered:
        ours, theirs = sorted(ours, key=sort_key), sorted(theirs, key=sort_key)
    if len(ours) != len(theirs):
        return f"{len(ours)} rows, and DuckDB has {len(theirs)}"
    for one, other in zip(ours, theirs, strict=True):
        if len(one) != len(other) or not all(map(is_same, one, other)):
            return f"{one!r:.300}, and DuckDB has {other!r:.300}"
    return None


def oracle(inputs):
    """DuckDB with 128-bit integers, so that it gives the true value where ours may overflow."""
    connection = duckdb.connect(config={"threads": 1})
    connection.execute("PRAGMA disable_optimizer")
    for name, table in inputs.items():
        connection.register("given", table)
        wide = ", ".join(f"CAST({column} AS HUGEINT) AS {column}" for column in ("k", "i8", "i32", "i"))
        connection.execute(f"CREATE TABLE {name} AS SELECT * REPLACE ({wide}) FROM given")
    return connection


def play(binary, seed, folder, tally):
    draw, has_extremes = random.Random(seed), seed % 2 == 1
    inputs = {name: tables.table(draw, has_extremes) for name in "ab"}
    for name, table in inputs.items():
        (folder / name).mkdir()
        for index, part in enumerate(tables.parts(draw, table)):
            pq.write_table(part, folder / name / f"{index}.parquet")
    cases = {f"case{index}": Cases(draw).any() for index in range(STAGES_IN_ROUND)}
    stages = {name: {"uses": "ingest", "with": {"path": name}} for name in inputs}
    errors = run(binary, folder, stages | {name: case.stage for name, case in cases.items()})
    outputs, connection = cached_outputs(folder / ".taxiway"), oracle(inputs)

    for name, case in cases.items():
        try:
            expected = rows_of(connection.sql(case.duckdb).to_arrow_table())
        except duckdb.Error:
            tally["refused by DuckDB"] += 1
            continue
        if has_extremes and "overflow" in errors.get(name, "").lower():
            tally["stopped at an overflow"] += 1
        elif fault := errors.get(name) or difference(outputs[name], expected, case.is_ordered):
            tally["differ"] += 1
            print(f"seed {seed}, {name}: {fault}\n  {json.dumps(case.stage['with'], ensure_ascii=False)}", flush=True)
        else:
            tally["agree"] += 1


def main(binary, rounds="6", first_seed="0"):
    tally = Counter()
    for seed in range(int(first_seed), int(first_seed) + int(rounds)):
        with tempfile.TemporaryDirectory() as folder:
            play(Path(binary).resolve(), seed, Path(folder), tally)
    print(", ".join(f"{count} {outcome}" for outcome, count in tally.most_common()))
    # Agreement on a handful, with the rest refused, would prove nothing.
    sys.exit(tally["differ"] > 0 or tally["agree"] < 0.8 * tally.total())


if __name__ == "__main__":
    main(*sys.argv[1:])
