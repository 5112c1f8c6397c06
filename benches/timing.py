"""Running and timing the taxiway binary, and the data that it is timed on."""

import argparse
import json
import math
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from measure import measure

BENCHES = Path(__file__).resolve().parent
CHECKOUT = BENCHES.parent
QUICK = ["--months", "30", "--per-month", "8000", "--airports", "24"]
STATIONS = "wban-to-airport-id-tz.csv"
ROUNDS = 5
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
    cache_bytes: int
    stages: dict[str, Any]

    def side(self, name: str) -> Side:
        fit, roc = self.stages["model"]["metrics"], self.stages["quality"]["metrics"]
        answer = Answer(self.stages["table"]["rows"], fit["rows_used"], roc["rows"], fit["deviance"], roc["auc"])
        return Side(name, self.seconds, self.stages["model"]["seconds"], self.peak_bytes, answer)


@dataclass(frozen=True)
class Taxiway:
    binary: str

    def run(self, folder: str, pipeline: str, *arguments: str) -> Run:
        """Runs a pipeline of this checkout, with its cache and its results in `folder`."""
        note(" ".join(["taxiway run -f", pipeline, *arguments]))
        command = [self.binary, "run", "--json", "-f", str(CHECKOUT / pipeline), *arguments]
        done = measure([*command, "--cache", f"{folder}/cache", "--set", f"out={folder}/out"])
        stages = {stage["name"]: stage for stage in json.loads(done.stdout)["stages"]}
        return Run(done.seconds, done.peak_bytes, bytes_in(Path(folder, "cache")), stages)

    def classic(self, folder: str, data: Path, *arguments: str) -> Run:
        return self.run(folder, "examples/classic.yaml", *arguments, "--set", f"data={data}", "--set", "iterations=25")

    def cold(self, data: Path, *arguments: str) -> Run:
        warm(data)
        with tempfile.TemporaryDirectory() as folder:
            return self.classic(folder, data, *arguments)


def medians(runs: dict[str, Callable[[], Run]]) -> dict[str, Run]:
    """The median run of each. They are taken in turns, because a shared machine drifts by more than the margins."""
    rounds = [{name: run() for name, run in runs.items()} for _ in range(ROUNDS)]
    by_time = {name: sorted((done[name] for done in rounds), key=lambda run: run.seconds) for name in runs}
    return {name: ordered[ROUNDS // 2] for name, ordered in by_time.items()}


def bytes_in(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def link(data: Path, links: Path, *files: Path) -> None:
    """Makes files of `data` appear at the same places in another folder."""
    for file in files:
        path = links / file.relative_to(data)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.symlink_to(file)


def note(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def print_table(header: list[str], rows: list[list[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for row in [header, ["-" * width for width in widths], *rows]:
        print("| " + " | ".join(map(str.ljust, row, widths)) + " |")
    print()


def prepare_data(folder: Path, *options: str) -> None:
    """Generates the data unless it is there."""
    if not (folder / STATIONS).exists():  # The generator writes this file last.
        note(f"generating {folder}")
        subprocess.run([sys.executable, BENCHES / "generate.py", folder, *options], check=True)
    warm(folder)


def warm(folder: Path) -> None:
    """Reads the data, so that no side pays for a cold page cache. A virtual machine may soon drop it again."""
    for path in folder.glob("*/*"):
        with path.open("rb") as file:
            while file.read(1 << 20):
                pass


def build_taxiway() -> str:
    command = ["cargo", "build", "--release", "--locked", "--message-format=json-render-diagnostics"]
    output = subprocess.run(command, cwd=CHECKOUT, check=True, stdout=subprocess.PIPE).stdout
    binaries = (json.loads(line).get("executable") for line in output.splitlines())
    return next(str(path) for path in binaries if path and Path(path).name == "taxiway")


def parse_arguments(cli: argparse.ArgumentParser) -> argparse.Namespace:
    """Adds the options for the binary and the data, and makes both ready."""
    cli.add_argument("--taxiway", metavar="BINARY", help="default: a release build of this checkout")
    cli.add_argument("--data", type=Path, metavar="DIR", help="generated if absent; default: in target/bench-data")
    cli.add_argument("--quick", action="store_true", help="generate 240,000 flights, not 17.7 million (6.3 GB)")
    args = cli.parse_args()
    args.taxiway = Taxiway(args.taxiway or build_taxiway())
    args.data = (args.data or CHECKOUT / "target/bench-data" / ("quick" if args.quick else "default")).resolve()
    prepare_data(args.data, *(QUICK if args.quick else []))
    return args
