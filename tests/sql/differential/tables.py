"""Small random tables in several parts, with the values that engines get wrong."""

import datetime as dt
import struct
from itertools import pairwise

import pyarrow as pa

NEGATIVE_NAN = struct.unpack("d", struct.pack("Q", 0xFFF8 << 48))[0]
NAN, INF = float("nan"), float("inf")
DAY, TIME = dt.date, dt.datetime

# For each column: its type, its ordinary values, and its extreme ones.
COLUMNS = {
    "k": (pa.int64(), [0, 1, 2, 3], []),
    "i8": (pa.int8(), [-2, -1, 0, 1, 2], [-128, 127]),
    "i32": (pa.int32(), [-7, -1, 0, 1, 2, 3, 5], [-(2**31), 2**31 - 1, 2**24 + 1]),
    "i": (pa.int64(), list(range(-9, 10)), [-(2**63), 2**63 - 1, 2**53 + 1, 2**32]),
    "x": (pa.float64(), [-2.5, -1.0, -0.0, 0.0, 0.25, 1.0, 2.0, 3.75], [NAN, NEGATIVE_NAN, INF, -INF, 1e150]),
    "y": (pa.float64(), [-3.0, 0.0, 0.5, 1.0, 1.5, 2.0], [NAN, NEGATIVE_NAN, -INF, 5e-324]),
    "f32": (pa.float32(), [-1.5, 0.0, 0.1, 0.7, 2.0], [NAN, NEGATIVE_NAN, INF, 2.0**24]),
    "b": (pa.bool_(), [True, False], []),
    "s": (pa.string(), ["a", "b", "ab", "B", "NA", "", "é"], [" ", "a%", "a_b", "it's", "日本語", "long " * 4000]),
    "d": (
        pa.date32(),
        [DAY(2024, 2, 29), DAY(2024, 5, 1), DAY(2023, 12, 31), DAY(1969, 12, 31)],
        [DAY(9999, 12, 31), DAY(1, 1, 1), DAY(1600, 3, 1)],
    ),
    "ts": (
        pa.timestamp("us"),
        [TIME(2024, 5, 1), TIME(2024, 5, 1, 10, 30), TIME(2023, 12, 31, 23, 59, 59, 999999), TIME(1969, 7, 20, 20, 17)],
        [TIME(9999, 12, 31, 23, 59, 59), TIME(1500, 1, 1, 12)],
    ),
}


def table(draw, has_extremes):
    """A table with the column `id`, which numbers its rows, and those of COLUMNS."""
    rows = draw.choices([0, 1, 5, 20, 45], weights=[1, 1, 4, 10, 6])[0]
    columns = {"id": pa.array(range(rows), pa.int64())}
    for name, (kind, ordinary, extreme) in COLUMNS.items():
        nulls = draw.choices([0, 0.2, 1], weights=[5, 14, 1])[0]
        pool = ordinary + (draw.sample(extreme, draw.randint(0, len(extreme))) if has_extremes else [])
        columns[name] = pa.array([None if draw.random() < nulls else draw.choice(pool) for _ in range(rows)], kind)
    return pa.table(columns)


def parts(draw, whole):
    cuts = [0, *sorted(draw.randint(0, len(whole)) for _ in range(draw.randint(0, 3))), len(whole)]
    return [whole.slice(start, end - start) for start, end in pairwise(cuts)]
