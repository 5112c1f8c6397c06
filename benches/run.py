"""Time examples/classic.yaml against the same job on Polars, DuckDB and Spark, on synthetic data.

Each side runs in turn, and all must give the same rows, deviance and AUC. The tables go to standard
output as Markdown. The exit status is 1 if a side fails or disagrees; a missed target is only shown.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from measure import measure

BENCHES = Path(__file__).resolve().parent
CHECKOUT = BENCHES.parent
PEERS = {"polars": "Polars + glum", "duckdb": "DuckDB + glum", "spark": "Spark + MLlib"}
QUICK = ["--months", "30", "--per-month", "8000", "--airports", "24"]
STATIONS = "wban-to-airport-id-tz.csv"
GIB = 2**30


@dataclass(frozen=True)
class Answer:
    """What every side must agree on."""

    rows: int
    train_rows: int
    test_rows: int
    deviance: float
    auc: float

    def agrees(self, other: "Answer", auc_tolerance: float) -> bool:
        return (
            (self.rows, self.train_rows, self.test_rows) == (other.rows, other.train_rows, other.test_rows)
            and math.isclose(self.deviance, other.deviance, rel_tol=1e-6)
            and abs(self.auc - other.auc) <= auc_tolerance
        )


@dataclass(frozen=True)
class Side:
    """One whole job."""

    name: str
    seconds: float
    fit_seconds: float
    peak_bytes: int
    answer: Answer


@dataclass(frozen=True)
class Run:
    """One `taxiway run`, timed from outside, with the stages as `--json` gives them."""

    seconds: float
    peak_bytes: int
    stages: dict[str, Any]

    def side(self, name: str) -> Side:
        fit, roc = self.stages["model"]["metrics"], self.stages["quality"]["metrics"]
        answer = Answer(self.stages["table"]["rows"], fit["rows_used"], roc["rows"], fit["deviance"], roc["auc"])
        return Side(name, self.seconds, self.stages["model"]["seconds"], self.peak_bytes, answer)


@dataclass(frozen=True)
class Bench:
    """Runs the sides. Each works in a folder of its own, which is deleted as soon as it is done."""

    taxiway: str
    data: Path

    def run(self, folder: str, data: Path, *arguments: str) -> Run:
        note(" ".join(["taxiway run", *arguments]))
        command = [self.taxiway, "run", "--json", "-f", str(CHECKOUT / "examples/classic.yaml"), *arguments]
        command += ["--cache", f"{folder}/cache", "--set", f"out={folder}/out"]
        done = measure([*command, "--set", f"data={data}", "--set", "iterations=25"])
        return Run(done.seconds, done.peak_bytes, {stage["name"]: stage for stage in json.loads(done.stdout)["stages"]})

    def cold(self, *arguments: str) -> Run:
        with tempfile.TemporaryDirectory() as folder:
            return self.run(folder, self.data, *arguments)

    def cold_and_again(self) -> tuple[Run, Run]:
        with tempfile.TemporaryDirectory() as folder:
            return self.run(folder, self.data), self.run(folder, self.data)

    def one_more_month(self) -> Run:
        """The run that follows the arrival of the last flights file."""
        *earlier, last = sorted((self.data / "flights").iterdir())
        with tempfile.TemporaryDirectory() as folder:
            links = Path(folder, "data")

            def link(file: Path) -> None:
                path = links / file.relative_to(self.data)
                path.parent.mkdir(parents=True, exist_ok=True)
                path.symlink_to(file)

            for file in [*earlier, *(self.data / "weather").iterdir(), self.data / STATIONS]:
                link(file)
            self.run(folder, links)
            link(last)
            return self.run(folder, links)

    def peer_figures(self, peer: str) -> dict[str, Any]:
        """A peer times itself, so Python's start is not held against it."""
        note(peer)
        with tempfile.TemporaryDirectory() as folder:
            done = measure([sys.executable, str(BENCHES / "peers.py"), peer, str(self.data), folder])
        return {**json.loads(done.stdout.splitlines()[-1]), "peak_bytes": done.peak_bytes}

    def peer(self, peer: str) -> Side:
        got = self.peer_figures(peer)
        answer = Answer(got["rows"], got["train_rows"], got["test_rows"], got["deviance"], got["auc"])
        return Side(PEERS[peer], got["total_s"], got["fit_s"], got["peak_bytes"], answer)


def note(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def print_table(header: list[str], rows: list[list[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for row in [header, ["-" * width for width in widths], *rows]:
        print("| " + " | ".join(map(str.ljust, row, widths)) + " |")
    print()


def print_sides(sides: list[Side]) -> None:
    rows = [
        [side.name, f"{side.seconds:.2f}", f"{side.fit_seconds:.2f}", f"{side.peak_bytes / GIB:.2f}"]
        + [f"{count:,}" for count in (side.answer.rows, side.answer.train_rows, side.answer.test_rows)]
        + [f"{side.answer.deviance:,.2f}", f"{side.answer.auc:.6f}"]
        for side in sides
    ]
    print_table(["Side", "Total, s", "Fit, s", "Peak, GiB", "Rows", "Fitted", "Scored", "Deviance", "AUC"], rows)


def print_stages(runs: dict[str, Run]) -> None:
    """Stages overlap when there are several threads, so their seconds may sum to more than the run's."""
    names = next(iter(runs.values())).stages
    rows = [[name, *(f"{run.stages[name]['seconds']:.2f}" for run in runs.values())] for name in names]
    print_table(["Seconds by stage", *runs], rows)


def ratio(what: str, slower: float | None, faster: float, target: float) -> list[str]:
    if slower is None:
        return [what, "not run", "", f"at least {target}x", ""]
    met = "yes" if slower / faster >= target else "no"
    return [what, f"{slower / faster:.2f}x", f"{slower:.2f} s / {faster:.2f} s", f"at least {target}x", met]


def prepare_data(folder: Path, quick: bool) -> None:
    """Generates the data unless it is there, and reads it so that no side pays for a cold page cache."""
    if not (folder / STATIONS).exists():  # The generator writes this file last.
        note(f"generating {folder}")
        subprocess.run([sys.executable, BENCHES / "generate.py", folder, *(QUICK if quick else [])], check=True)
    for path in folder.glob("*/*"):
        with path.open("rb") as file:
            while file.read(1 << 20):
                pass


def build_taxiway() -> str:
    command = ["cargo", "build", "--release", "--locked", "--message-format=json-render-diagnostics"]
    output = subprocess.run(command, cwd=CHECKOUT, check=True, stdout=subprocess.PIPE).stdout
    binaries = (json.loads(line).get("executable") for line in output.splitlines())
    return next(str(path) for path in binaries if path and Path(path).name == "taxiway")


def parse_arguments() -> argparse.Namespace:
    cli = argparse.ArgumentParser(description=__doc__)
    cli.add_argument("--taxiway", metavar="BINARY", help="default: a release build of this checkout")
    cli.add_argument("--data", type=Path, metavar="DIR", help="generated if absent; default: in target/bench-data")
    cli.add_argument("--quick", action="store_true", help="generate 240,000 flights, not 17.7 million (6.3 GB)")
    cli.add_argument("--peers", default=",".join(PEERS), help="default: %(default)s; may be empty")
    args = cli.parse_args()
    args.peers = [peer for peer in args.peers.split(",") if peer]
    if unknown := [peer for peer in args.peers if peer not in PEERS]:
        cli.error(f"no peer is called {unknown[0]}; choose among {', '.join(PEERS)}")
    args.data = (args.data or CHECKOUT / "target/bench-data" / ("quick" if args.quick else "default")).resolve()
    return args


def main() -> None:
    args = parse_arguments()
    bench = Bench(args.taxiway or build_taxiway(), args.data)
    prepare_data(args.data, args.quick)

    cold, again = bench.cold_and_again()
    month = bench.one_more_month()
    one = bench.cold("--threads", "1")
    two = bench.cold("--threads", "2")
    ingest = bench.cold("raw_flights")
    their_ingest = bench.peer_figures("polars-ingest") if "polars" in args.peers else {}
    peers = {peer: bench.peer(peer) for peer in args.peers}

    runs = {"cold": cold, "nothing changed": again, "one more month": month, "one thread": one, "two threads": two}
    sides = [run.side(f"Taxiway, {name}") for name, run in runs.items()] + list(peers.values())
    print(f"Synthetic data, {len(os.sched_getaffinity(0))} cores.\n")
    print_sides(sides)
    print_stages(runs)

    ours = sides[0]
    glum = [side for peer, side in peers.items() if peer != "spark"]
    best = min((side.seconds for side in glum), default=None)
    best_fit = min((side.fit_seconds for side in glum), default=None)
    spark = peers["spark"].seconds if "spark" in peers else None
    peak = cold.peak_bytes / GIB
    rows = [
        ratio("Whole job against the fastest peer with glum", best, cold.seconds, 3),
        ratio("Whole job against Spark + MLlib", spark, cold.seconds, 15),
        ratio("Fit against glum, ours with standard errors", best_fit, ours.fit_seconds, 5),
        ratio("Flights ingest against Polars writing IPC", their_ingest.get("total_s"), ingest.seconds, 1),
        ["Peak memory, all processes together", f"{peak:.2f} GiB", "", "at most 2 GiB", "yes" if peak <= 2 else "no"],
        ratio("Nothing changed, against the cold run", cold.seconds, again.seconds, 50),
        ratio("One more test-year month, against the cold run", cold.seconds, month.seconds, 4),
        ratio("Two threads against one", one.seconds, two.seconds, 1.7),
    ]
    print_table(["Measure", "Result", "From", "Target at 17.7 million rows", "Met"], rows)

    for side in sides[1:]:
        # MLlib takes the area under a curve of 1,000 bins.
        if not ours.answer.agrees(side.answer, 1e-4 if side.name == PEERS["spark"] else 1e-5):
            sys.exit(f"{side.name} disagrees with {ours.name}:\n{side.answer}\n{ours.answer}")
    if their_ingest and their_ingest["rows"] != ingest.stages["raw_flights"]["rows"]:
        sys.exit(f"Polars read {their_ingest['rows']} flights, and Taxiway {ingest.stages['raw_flights']['rows']}")
    print("All sides agree on rows, deviance and AUC.")


if __name__ == "__main__":
    main()
