"""Time Taxiway alone on other shapes of the benchmark's synthetic data, on other pipelines, and at full size.

The exit status is 1 if a run fails, or if the same flights give another answer in another shape.
"""

import argparse
import shutil
import sys
import tempfile
from collections.abc import Callable
from itertools import islice
from pathlib import Path

from timing import (
    GIB,
    STATIONS,
    Run,
    Taxiway,
    bytes_in,
    link,
    medians,
    parse_arguments,
    prepare_data,
    print_table,
    warm,
)

SMALL_FILES = 10_000


def one_file(months: list[Path], folder: Path) -> None:
    with (folder / "all.csv").open("wb") as whole:
        for index, month in enumerate(months):
            with month.open("rb") as lines:
                if index:
                    lines.readline()
                shutil.copyfileobj(lines, whole)


def small_files(months: list[Path], folder: Path) -> None:
    for index, month in enumerate(months):
        header, *rows = month.read_bytes().splitlines(keepends=True)
        pieces, rest = (SMALL_FILES + index) // len(months), iter(rows)
        for piece in range(pieces):
            lines = islice(rest, (len(rows) + piece) // pieces)
            (folder / f"{month.stem}-{piece:05}.csv").write_bytes(b"".join([header, *lines]))


def reshaped(data: Path, folder: Path, write: Callable[[list[Path], Path], None]) -> Path:
    """Puts the same data in `folder`, with the flights in other files."""
    link(data, folder, data / "weather", data / STATIONS)
    (folder / "flights").mkdir()
    write(sorted((data / "flights").iterdir()), folder / "flights")
    return folder


def other_pipeline(taxiway: Taxiway, pipeline: str, *arguments: str) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        return taxiway.run(folder, pipeline, *arguments)


def corrected(taxiway: Taxiway, data: Path) -> Run:
    warm(data)
    params = ["--set", f"data={data}", "--set", f"airports={data}/airports"]
    return other_pipeline(taxiway, "examples/corrected.yaml", *params)


def print_runs(runs: dict[str, Run]) -> None:
    first = next(iter(runs.values()))
    rows = [
        [name, f"{run.seconds:.2f}", f"{run.seconds / first.seconds:.2f}"]
        + [f"{run.peak_bytes / GIB:.2f}", f"{run.cache_bytes / 1e9:.2f}"]
        for name, run in runs.items()
    ]
    print_table(["Run", "Total, s", "Times the first", "Peak, GiB", "Cache, GB"], rows)


def shapes(taxiway: Taxiway, data: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        whole = reshaped(data, Path(folder, "whole"), one_file)
        small = reshaped(data, Path(folder, "small"), small_files)
        same = {
            "classic": lambda: taxiway.cold(data),
            "--memory 1GiB": lambda: taxiway.cold(data, "--memory", "1GiB"),
            "flights in one file": lambda: taxiway.cold(whole),
            f"flights in {SMALL_FILES:,} files": lambda: taxiway.cold(small),
        }
        others = {
            "corrected": lambda: corrected(taxiway, data),
            "New York": lambda: other_pipeline(taxiway, "pipeline.yaml"),
        }
        runs = medians(same | others)
    print_runs(runs)
    first, *rest = (runs[name].side(name) for name in same)
    for side in rest:
        if not first.answer.agrees(side.answer, 1e-9):
            sys.exit(f"{side.name} disagrees with {first.name}:\n{side.answer}\n{first.answer}")
    print("All shapes agree on rows, deviance and AUC.\n")


def full_size(taxiway: Taxiway, parent: Path) -> None:
    """Both sets are packed with zstd, so that the larger one fits the page cache too."""
    runs, rows = {}, []
    for months in ("36", "303"):
        data = parent / f"{months}-months-zstd"
        prepare_data(data, "--months", months, "--zstd")
        run = runs[f"{months} months"] = taxiway.cold(data)
        answer, size = run.side(months).answer, bytes_in(data)
        counts = [f"{count:,}" for count in (answer.rows, answer.train_rows)]
        rows.append([months, *counts, f"{answer.auc:.6f}", f"{size / 1e9:.2f}", f"{run.seconds / size * 1e9:.2f}"])
        shutil.rmtree(data)
    print_runs(runs)
    print_table(["Months", "Flights", "Fitted", "AUC", "Input, GB", "Seconds a GB"], rows)


def main() -> None:
    cli = argparse.ArgumentParser(description=__doc__)
    cli.add_argument(
        "--full",
        action="store_true",
        help="also run 148.6 million flights, which are generated beside the data and then deleted; needs 30 GB",
    )
    args = parse_arguments(cli)
    shapes(args.taxiway, args.data)
    if args.full:
        full_size(args.taxiway, args.data.parent)


if __name__ == "__main__":
    main()
