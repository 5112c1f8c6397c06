"""The synthetic tables that shapes.py works on. A larger size is more blocks of the usual one."""

import shutil
from collections.abc import Callable, Iterable
from pathlib import Path

import duckdb
import numpy as np
import numpy.typing as npt
import pandas as pd
from timing import Taxiway

QUERIED_COLUMNS = {
    "Year": "int16",
    "Month": "int8",
    "DayofMonth": "int8",
    "Carrier": "string",
    "OriginAirportID": "int32",
    "DestAirportID": "int32",
    "CRSArrTime": "int16",
    "ArrDel15": "int8",
}
SHOPS = 15_000


def joined_flights(taxiway: Taxiway, data: Path, folder: Path, blocks: int) -> Path:
    """A folder of the classic job's Parquet files. Each further block is the same flights in later years."""
    taxiway.classic(str(folder), data, "table")
    shutil.rmtree(folder / "cache")
    joined = folder / "out/joined"
    first_block = sorted(joined.glob("*.parquet"))
    for block in range(1, blocks):
        columns = ", ".join(f"Year + {3 * block} AS Year" if name == "Year" else name for name in QUERIED_COLUMNS)
        for path in first_block:
            duckdb.read_parquet(str(path)).select(columns).write_parquet(f"{joined}/year-{block:02}-{path.name}")
    return joined


def small_files(folder: Path, count: int, spell: Callable[[Iterable[float]], tuple[str, str]]) -> None:
    """`spell` gives the extension and the text of a file with these values."""
    folder.mkdir()
    draw = np.random.default_rng(0)
    for index in range(count):
        extension, text = spell(draw.random(300))
        (folder / f"{index:06}.{extension}").write_text(text)


def as_csv(values: Iterable[float]) -> tuple[str, str]:
    lines = (f"s{row % 50},{value:.3f},{row}\n" for row, value in enumerate(values))
    return "csv", "site,a,b\n" + "".join(lines)


def as_json(values: Iterable[float]) -> tuple[str, str]:
    lines = (f'{{"site": "s{row % 50}", "a": {value:.3f}, "b": {row}}}\n' for row, value in enumerate(values))
    return "jsonl", "".join(lines)


def with_label(draw: np.random.Generator, x: npt.NDArray[np.float64], link: npt.NDArray[np.float64]) -> pd.DataFrame:
    frame = pd.DataFrame(x, columns=[f"x{position}" for position in range(x.shape[1])])
    return frame.assign(y=(draw.random(len(link)) < 1 / (1 + np.exp(-link))).astype(np.int8))


def dense(block: int) -> pd.DataFrame:
    coefficients = np.r_[0.5, np.random.default_rng(1).normal(0, 0.1, 199)]
    draw = np.random.default_rng([1, block])
    x = draw.normal(size=(1_000_000, 200))
    return with_label(draw, x, x @ coefficients)


def levels(block: int) -> pd.DataFrame:
    """Each block has shops of its own."""
    rows = 2_000_000
    week_effects = np.random.default_rng(2).normal(0, 0.3, 50)
    draw = np.random.default_rng([2, block])
    x, shop, week = draw.normal(size=(rows, 5)), draw.integers(0, SHOPS, rows), draw.integers(0, 50, rows)
    link = x @ [0.5, 0.2, -0.1, 0.1, 0] + draw.normal(0, 0.3, SHOPS)[shop] + week_effects[week]
    return with_label(draw, x, link).assign(shop=shop + block * SHOPS, week=week)


def with_text_levels(frame: pd.DataFrame) -> pd.DataFrame:
    """Text makes a column a factor."""
    return frame.assign(shop="s" + frame["shop"].astype(str), week="w" + frame["week"].astype(str))
