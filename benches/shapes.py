"""Time work of other shapes than the classic job, each beside its fastest peer, on synthetic data.

A ratio is the peer's time over Taxiway's, so above 1 Taxiway is ahead. The exit status is 1 if a run fails or
the answers disagree; a missed target is only shown.
"""

import argparse
import csv
import json
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pandas as pd
import shape_data
from measure import Measured, measure
from timing import CHECKOUT, GIB, Taxiway, note, parse_arguments, print_table

QUERIES = {
    "group": "SELECT OriginAirportID, DestAirportID, Year, Month, DayofMonth, count(*) AS n, avg(ArrDel15) AS v"
    " FROM t GROUP BY 1, 2, 3, 4, 5",
    "window": "SELECT Year, avg(ArrDel15) OVER (PARTITION BY OriginAirportID, Year, Month, DayofMonth) AS v FROM t",
    "join": "SELECT t.Year, s.v FROM t JOIN"
    " (SELECT OriginAirportID AS o, DestAirportID AS d, avg(ArrDel15) AS v FROM t GROUP BY 1, 2) s"
    " ON t.OriginAirportID = s.o AND t.DestAirportID = s.d",
    "sort": "SELECT OriginAirportID, CRSArrTime, Carrier, ArrDel15 AS v FROM t ORDER BY OriginAirportID, CRSArrTime",
}
# These have no target. They are the kinds of query at which DuckDB has been found to be ahead.
OTHER_QUERIES = {
    "median": "SELECT OriginAirportID, Month, median(CAST(CRSArrTime AS DOUBLE)) AS v FROM t GROUP BY 1, 2",
    "distinct": "SELECT Carrier, Month, count(DISTINCT OriginAirportID * 100000 + DestAirportID) AS v"
    " FROM t GROUP BY 1, 2",
    "texts": "SELECT Carrier || ' from ' || OriginAirportID || ' to ' || DestAirportID AS route, count(*) AS v"
    " FROM t GROUP BY 1",
}


@dataclass(frozen=True)
class Bench:
    """What every shape is given. `folder` is its own, and starts empty."""

    taxiway: Taxiway
    data: Path
    folder: Path
    # How many times the usual size. The peers run only at the usual size.
    scale: int
    run_options: list[str]

    def define(self, stages: dict[str, Any]) -> None:
        (self.folder / "pipeline.yaml").write_text(json.dumps({"version": 1, "stages": stages}))

    def command(self, *arguments: str) -> list[str]:
        return [self.taxiway.binary, *arguments, "-f", str(self.folder / "pipeline.yaml")]

    def run(self, *arguments: str) -> Measured:
        note(" ".join(["taxiway run", *arguments]))
        return measure(self.command("run", "--json", *arguments, *self.run_options))

    def value(self, query: str) -> float:
        text = subprocess.check_output(self.command("query", query, "--format", "csv"), text=True)
        _, [value] = csv.reader(text.splitlines())
        return float(value)

    def compare(self, ours: float, peers: dict[str, Callable[[], float]], tolerance: float) -> dict[str, float]:
        """The seconds of each peer, all of which must give our answer."""
        seconds = {}
        for name, work in peers.items() if self.scale == 1 else ():
            note(name)
            started = time.perf_counter()
            theirs = work()
            seconds[name] = time.perf_counter() - started
            agree(name, ours, theirs, tolerance)
        return seconds


@dataclass(frozen=True)
class Result:
    work: str
    ours: Measured
    peers: dict[str, float]
    target: float | None

    def cells(self) -> list[str]:
        cells = [self.work, f"{self.ours.seconds:.2f}", f"{self.ours.peak_bytes / GIB:.2f}"]
        if not self.peers:
            return [*cells, "", "", ""]
        ratio = min(self.peers.values()) / self.ours.seconds
        peers = ", ".join(f"{name} {seconds:.2f}" for name, seconds in self.peers.items())
        verdict = f"{self.target}x, {'met' if ratio >= self.target else 'missed'}" if self.target else ""
        return [*cells, peers, f"{ratio:.2f}x", verdict]


def agree(peer: str, ours: float, theirs: float, tolerance: float) -> None:
    if not math.isclose(ours, theirs, rel_tol=tolerance):
        sys.exit(f"{peer} gives {theirs}, and Taxiway {ours}")


def stage(uses: str, inputs: str | None = None, **options: Any) -> dict[str, Any]:
    return {"uses": uses, **({"inputs": inputs} if inputs else {}), "with": options}


def edit(bench: Bench) -> Iterator[Result]:
    """A column that the model does not use is added early in the classic job."""
    pipeline = bench.folder / "pipeline.yaml"
    classic = (CHECKOUT / "examples/classic.yaml").read_text()
    arguments = ["quality", "--set", f"data={bench.data}", "--set", "iterations=25"]
    pipeline.write_text(classic)
    cold = bench.run(*arguments)
    pipeline.write_text(classic.replace(" FROM raw_flights", ", Month IN (6, 7, 8) AS Summer FROM raw_flights"))
    again = bench.run(*arguments)

    before, after = (json.loads(run.stdout)["stages"][-1]["metrics"]["auc"] for run in (cold, again))
    agree("The cold run", after, before, 0)
    yield Result("An unused column in the classic job", again, {"its cold run": cold.seconds}, 4)


def sql(bench: Bench) -> Iterator[Result]:
    """Queries over the joined flights. DuckDB reads them from Parquet and writes uncompressed Parquet."""
    joined = shape_data.joined_flights(bench.taxiway, bench.data, bench.folder, bench.scale)
    queries = QUERIES | OTHER_QUERIES
    stages = {name: stage("sql", "t", query=query) for name, query in queries.items()}
    bench.define({"t": stage("ingest", path=str(joined), columns=shape_data.QUERIED_COLUMNS), **stages})
    bench.run("t")

    database = duckdb.connect()
    database.read_parquet(f"{joined}/*.parquet").create_view("t")
    written = str(bench.folder / "peer.parquet")
    for name, query in queries.items():
        ours = bench.run(name)
        peers = {}
        if bench.scale == 1:
            started = time.perf_counter()
            database.sql(query).write_parquet(written, compression="uncompressed")
            peers["DuckDB"] = time.perf_counter() - started
            [(theirs,)] = database.read_parquet(written).aggregate("sum(v)").fetchall()
            agree("DuckDB", bench.value(f'SELECT sum(v) FROM "{name}"'), theirs, 1e-9)
        yield Result(f"SQL: {name}", ours, peers, 0.8 if name in QUERIES else None)


def files(bench: Bench) -> Iterator[Result]:
    """Small CSV files: read, derive, aggregate."""
    count = 10_000 * bench.scale
    shape_data.small_files(bench.folder / "in", count, shape_data.as_csv)
    yield Result(f"{count:,} small CSV files", *means_of_files(bench, duckdb.read_csv), 1)


def records(bench: Bench) -> Iterator[Result]:
    """The same in JSON lines."""
    count = 10_000 * bench.scale
    shape_data.small_files(bench.folder / "in", count, shape_data.as_json)
    yield Result(f"{count:,} small JSON files", *means_of_files(bench, duckdb.read_json), None)


def means_of_files(bench: Bench, read: Callable[[str], Any]) -> tuple[Measured, dict[str, float]]:
    """Our run and DuckDB's seconds, with `read` as its reader."""
    bench.define(
        {
            "t": stage("ingest", path="in"),
            "derived": stage("sql", "t", query="SELECT site, a * b AS v FROM t"),
            "means": stage("aggregate", "derived", by="site", mean="v"),
        }
    )
    ours = bench.run()

    def in_duckdb() -> float:
        means = read(f"{bench.folder}/in/*").aggregate("avg(a * b)", "site").fetchall()
        return float(sum(mean for (mean,) in means))

    return ours, bench.compare(bench.value("SELECT sum(v) FROM means"), {"DuckDB": in_duckdb}, 1e-9)


def fit(bench: Bench, frames: Iterator[pd.DataFrame]) -> tuple[Measured, float]:
    """Times a logit of `y` on all other columns, once they are ingested. Also gives the estimate for `x0`."""
    (bench.folder / "in").mkdir()
    for index, frame in enumerate(frames):
        frame.to_parquet(bench.folder / f"in/{index:03}.parquet")
    bench.define({"t": stage("ingest", path="in"), "model": stage("logit", "t", formula="y ~ .")})
    bench.run("t")
    return bench.run(), bench.value("SELECT estimate FROM model WHERE term = 'x0'")


def dense(bench: Bench) -> Iterator[Result]:
    """A million rows of 200 numbers. The peers start from memory and give no standard errors."""
    import glum
    from sklearn.linear_model import LogisticRegression

    ours, estimate = fit(bench, map(shape_data.dense, range(bench.scale)))
    frame = shape_data.dense(0)
    y = frame.pop("y").to_numpy()
    x = np.ascontiguousarray(frame)
    by_newton = LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-8)
    peers = {
        "glum": lambda: glum.GeneralizedLinearRegressor(family="binomial", alpha=0).fit(x, y).coef_[0],
        "scikit-learn": lambda: by_newton.fit(x, y).coef_[0, 0],
    }
    yield Result(f"A logit on {bench.scale} million rows of 200 numbers", ours, bench.compare(estimate, peers, 1e-3), 2)


def levels(bench: Bench) -> Iterator[Result]:
    """Two million rows, five numbers, and factors of 15,000 and 50 levels."""
    import pyfixest

    def absorbed(rows: pd.DataFrame) -> float:
        formula = "y ~ x0 + x1 + x2 + x3 + x4 | shop + week"
        return float(pyfixest.feglm(formula, rows, family="logit").coef()["x0"])

    ours, estimate = fit(bench, (shape_data.with_text_levels(shape_data.levels(i)) for i in range(bench.scale)))
    frame = shape_data.levels(0)
    absorbed(frame[frame["shop"] < 20])  # It compiles its kernels here, outside the timing.
    peers = bench.compare(estimate, {"pyfixest": lambda: absorbed(frame)}, 1e-3)
    yield Result(f"A logit with a factor of {shape_data.SHOPS * bench.scale:,} levels", ours, peers, 3)


SHAPES = {shape.__name__: shape for shape in (edit, sql, files, records, dense, levels)}


def main() -> None:
    cli = argparse.ArgumentParser(description=__doc__)
    cli.add_argument("shapes", nargs="*", metavar="SHAPE", help=f"any of {', '.join(SHAPES)}; default: all")
    cli.add_argument("--scale", type=int, default=1, help="times the size, without peers; edit follows --data")
    cli.add_argument("--memory", help="Taxiway's budget, such as 1GiB")
    args = parse_arguments(cli)
    if unknown := set(args.shapes) - set(SHAPES):
        cli.error(f"no shape is called {unknown.pop()}")

    options = ["--memory", args.memory] if args.memory else []
    rows = []
    for name in args.shapes or SHAPES:
        with tempfile.TemporaryDirectory() as folder:
            bench = Bench(args.taxiway, args.data, Path(folder), args.scale, options)
            rows += [result.cells() for result in SHAPES[name](bench)]
    print_table(["Work", "Taxiway, s", "Peak, GiB", "Against, s", "Ratio", "Target"], rows)


if __name__ == "__main__":
    main()
