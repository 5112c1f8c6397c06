"""Time examples/classic.yaml against the same job on Polars, DuckDB and Spark, on synthetic data.

Each side runs in turn, and all must give the same rows, deviance and AUC. The tables go to standard
output as Markdown. The exit status is 1 if a side fails or disagrees; a missed target is only shown.
"""

import argparse
import json
import os
import sys
import tempfile
from pathlib import Path
from typing import Any

from measure import measure
from timing import (
    BENCHES,
    GIB,
    STATIONS,
    Answer,
    Run,
    Side,
    Taxiway,
    link,
    medians,
    note,
    parse_arguments,
    print_table,
    warm,
)

PEERS = {"polars": "Polars + glum", "duckdb": "DuckDB + glum", "spark": "Spark + MLlib"}


def unchanged(taxiway: Taxiway, data: Path) -> Run:
    """The run that follows a cold one."""
    with tempfile.TemporaryDirectory() as folder:
        taxiway.classic(folder, data)
        return taxiway.classic(folder, data)


def one_more_month(taxiway: Taxiway, data: Path) -> Run:
    """The run that follows the arrival of the last flights file."""
    *earlier, last = sorted((data / "flights").iterdir())
    with tempfile.TemporaryDirectory() as folder:
        links = Path(folder, "data")
        link(data, links, *earlier, data / "weather", data / STATIONS)
        taxiway.classic(folder, links)
        link(data, links, last)
        return taxiway.classic(folder, links)


def peer_figures(peer: str, data: Path) -> dict[str, Any]:
    """A peer times itself, so Python's start is not held against it."""
    note(peer)
    warm(data)
    with tempfile.TemporaryDirectory() as folder:
        done = measure([sys.executable, str(BENCHES / "peers.py"), peer, str(data), folder])
    return {**json.loads(done.stdout.splitlines()[-1]), "peak_bytes": done.peak_bytes}


def peer_side(peer: str, data: Path) -> Side:
    got = peer_figures(peer, data)
    answer = Answer(got["rows"], got["train_rows"], got["test_rows"], got["deviance"], got["auc"])
    return Side(PEERS[peer], got["total_s"], got["fit_s"], got["peak_bytes"], answer)


def peer_names(text: str) -> list[str]:
    names = [name for name in text.split(",") if name]
    if unknown := [name for name in names if name not in PEERS]:
        raise argparse.ArgumentTypeError(f"no peer is called {unknown[0]}; choose among {', '.join(PEERS)}")
    return names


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


def main() -> None:
    cli = argparse.ArgumentParser(description=__doc__)
    cli.add_argument("--peers", type=peer_names, default=",".join(PEERS), help="default: %(default)s; may be empty")
    args = parse_arguments(cli)
    taxiway, data = args.taxiway, args.data

    again = unchanged(taxiway, data)
    month = one_more_month(taxiway, data)
    by_threads = {"all": lambda: taxiway.cold(data), "one": lambda: taxiway.cold(data, "--threads", "1")}
    cold, one = medians(by_threads).values()
    ingest = taxiway.cold(data, "raw_flights")
    their_ingest = peer_figures("polars-ingest", data) if "polars" in args.peers else {}
    peers = {peer: peer_side(peer, data) for peer in args.peers}

    runs = {"cold": cold, "nothing changed": again, "one more month": month, "one thread": one}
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
        ratio("Whole job against the fastest peer with glum", best, cold.seconds, 5),
        ratio("Whole job against Spark + MLlib", spark, cold.seconds, 15),
        ratio("Fit against glum, ours with standard errors", best_fit, ours.fit_seconds, 8),
        ratio("Flights ingest against Polars writing IPC", their_ingest.get("total_s"), ingest.seconds, 1),
        ["Peak memory, all processes together", f"{peak:.2f} GiB", "", "at most 1 GiB", "yes" if peak <= 1 else "no"],
        ratio("Nothing changed, against the cold run", cold.seconds, again.seconds, 50),
        ratio("One more test-year month, against the cold run", cold.seconds, month.seconds, 4),
        ratio("All cores against one", one.seconds, cold.seconds, 1.7),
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
