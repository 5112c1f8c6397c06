"""Write SYNTHETIC flights and weather in the raw AirOnTimeCSV and QCLCD layouts, for benchmarks.

The shape follows the real job: one file a month up to December 2012, weather only from May 2007,
370 airports of which 305 have a station, as many stations again that serve no airport, 30 carriers.
`--months 303` gives the full 148.6 million flights (about 35 GB; add --zstd where disk is short).
"""

import argparse
import calendar
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

FLIGHT_COLUMNS = """YEAR MONTH DAY_OF_MONTH DAY_OF_WEEK FL_DATE UNIQUE_CARRIER TAIL_NUM FL_NUM
ORIGIN_AIRPORT_ID ORIGIN ORIGIN_STATE_ABR DEST_AIRPORT_ID DEST DEST_STATE_ABR CRS_DEP_TIME DEP_TIME
DEP_DELAY DEP_DELAY_NEW DEP_DEL15 DEP_DELAY_GROUP TAXI_OUT WHEELS_OFF WHEELS_ON TAXI_IN CRS_ARR_TIME
ARR_TIME ARR_DELAY ARR_DELAY_NEW ARR_DEL15 ARR_DELAY_GROUP CANCELLED CANCELLATION_CODE DIVERTED
CRS_ELAPSED_TIME ACTUAL_ELAPSED_TIME AIR_TIME FLIGHTS DISTANCE DISTANCE_GROUP CARRIER_DELAY
WEATHER_DELAY NAS_DELAY SECURITY_DELAY LATE_AIRCRAFT_DELAY""".split()
MEASURES = """SkyCondition Visibility WeatherType DryBulbFarenheit DryBulbCelsius WetBulbFarenheit
WetBulbCelsius DewPointFarenheit DewPointCelsius RelativeHumidity WindSpeed WindDirection
ValueForWindCharacter StationPressure PressureTendency PressureChange SeaLevelPressure RecordType
HourlyPrecip Altimeter""".split()
CARRIERS = 30
FIRST_WEATHER = (2007, 5)
ZONES = {
    -5: "America/New_York",
    -6: "America/Chicago",
    -7: "America/Denver",
    -8: "America/Los_Angeles",
    -9: "America/Anchorage",
    -10: "Pacific/Honolulu",
}

Array = NDArray[Any]


def text(values: Array | pl.Series, width: int = 0) -> pl.Series:
    return pl.Series(values).cast(pl.String).str.zfill(width)


def quoted(series: pl.Series) -> pl.Series:
    return '"' + series + '"'


def clock(minutes: Array) -> pl.Series:
    minutes = minutes % 1440
    return quoted(text(minutes // 60 * 100 + minutes % 60, 4))


def cents(values: Array | pl.Series) -> pl.Series:
    return text(values) + ".00"


class World:
    """The airports, stations and planted effects that every month shares."""

    def __init__(self, seed: int, airports: int) -> None:
        rng = np.random.default_rng(seed)
        self.seed, self.served = seed, airports * 305 // 370
        self.airport = rng.choice(np.arange(10000, 16000), airports, replace=False)
        self.wban = rng.choice(np.arange(3000, 95000), 2 * self.served, replace=False)
        self.zone = rng.choice([-5, -6, -7, -8, -9, -10], len(self.wban), p=[0.4, 0.3, 0.1, 0.14, 0.04, 0.02])
        traffic = 1 / (np.arange(airports) + 8) ** 1.5
        self.traffic = traffic / traffic.sum()
        self.airport_effect = rng.normal(0, 0.2, (2, airports))
        self.carrier_effect = rng.normal(0, 0.2, CARRIERS)
        self.carrier = pl.Series([f'"{chr(65 + i % 26)}{chr(65 + i // 3)}"' for i in range(CARRIERS)])
        self.code = pl.Series([f'"{chr(65 + i // 26)}{chr(65 + i % 26)}X"' for i in range(airports)])

    def storms(self, year: int, month: int, days: int) -> Array:
        """One severity for each station and day: it lowers visibility and raises delays."""
        return np.random.default_rng([self.seed, year, month]).exponential(1, (len(self.wban), days))


def flights(world: World, year: int, month: int, rows: int) -> pl.DataFrame:
    rng = np.random.default_rng([world.seed, year, month, 1])
    days = calendar.monthrange(year, month)[1]
    day = np.sort(rng.integers(1, days + 1, rows))
    origin, dest = rng.choice(len(world.airport), (2, rows), p=world.traffic)
    carrier = rng.integers(0, CARRIERS, rows)
    leaves, takes = rng.integers(60, 289, rows) * 5, rng.integers(45, 330, rows)
    storm = world.storms(year, month, days)
    odds = (
        -2.9
        + leaves / 900
        + 0.2 * np.cos(month)
        + world.carrier_effect[carrier]
        + world.airport_effect[0, origin]
        + world.airport_effect[1, dest]
        + 0.3 * storm[origin, day - 1]
        + 0.2 * storm[dest, day - 1]
    )
    late = rng.random(rows) < 1 / (1 + np.exp(-odds))
    delay = np.where(late, rng.integers(15, 180, rows), rng.integers(-25, 15, rows))
    cancelled = pl.Series(rng.random(rows) < 0.02)
    fields: dict[str, pl.Series | str] = {
        "YEAR": text(np.full(rows, year)),
        "MONTH": text(np.full(rows, month)),
        "DAY_OF_MONTH": text(day),
        "DAY_OF_WEEK": text((calendar.weekday(year, month, 1) + day - 1) % 7 + 1),
        "FL_DATE": f"{year}-{month:02}-" + text(day, 2),
        "UNIQUE_CARRIER": world.carrier.gather(carrier),
        "TAIL_NUM": quoted("N" + text(rng.integers(100, 999, rows)) + "XX"),
        "FL_NUM": quoted(text(rng.integers(1, 7000, rows))),
        "ORIGIN_AIRPORT_ID": text(world.airport[origin]),
        "ORIGIN": world.code.gather(origin),
        "DEST_AIRPORT_ID": text(world.airport[dest]),
        "DEST": world.code.gather(dest),
        "CRS_DEP_TIME": quoted(text(leaves // 60 * 100 + leaves % 60, 4)),
        "CRS_ARR_TIME": clock(leaves + takes),
        "DEP_TIME": clock(leaves + delay),
        "WHEELS_OFF": clock(leaves + delay + 14),
        "WHEELS_ON": clock(leaves + delay + takes - 6),
        "ARR_TIME": clock(leaves + delay + takes),
        "ARR_DEL15": cents(late.astype(int)).set(cancelled, None),
        "CANCELLED": cents(cancelled.cast(pl.Int8)),
        "DISTANCE": cents(takes * 7),
        "DISTANCE_GROUP": text(takes // 36),
        "ORIGIN_STATE_ABR": '"NY"',
        "DEST_STATE_ABR": '"CA"',
        "CANCELLATION_CODE": '""',
        "TAXI_OUT": "14.00",
        "TAXI_IN": "6.00",
        "DIVERTED": "0.00",
        "FLIGHTS": "1.00",
    }
    fields["DEP_DEL15"] = fields["ARR_DEL15"]
    fields |= dict.fromkeys(["DEP_DELAY", "ARR_DELAY"], cents(delay))
    fields |= dict.fromkeys(["DEP_DELAY_NEW", "ARR_DELAY_NEW"], cents(delay.clip(0)))
    fields |= dict.fromkeys(["DEP_DELAY_GROUP", "ARR_DELAY_GROUP"], text(delay // 15))
    fields |= dict.fromkeys(["CRS_ELAPSED_TIME", "ACTUAL_ELAPSED_TIME", "AIR_TIME"], cents(takes))
    table = pl.select(pl.lit(fields.get(name), pl.String).alias(f'"{name}"') for name in FLIGHT_COLUMNS)
    return table.with_columns(pl.lit(None, pl.String).alias(""))


def weather(world: World, year: int, month: int) -> pl.DataFrame:
    rng = np.random.default_rng([world.seed, year, month, 2])
    days = calendar.monthrange(year, month)[1]
    hours = days * 24
    slot = np.arange(len(world.wban) * hours)
    slot = np.repeat(slot, rng.choice([0, 1, 2, 3], len(slot), p=[0.01, 0.85, 0.1, 0.04]))
    rows, station, day, hour = len(slot), slot // hours, slot % hours // 24, slot % 24
    special = np.append(slot[1:] == slot[:-1], False)
    minute = np.where(special, rng.integers(0, 53, rows), 53)
    storm = world.storms(year, month, days)[station, day]
    celsius = 13 - 11 * np.cos((month - 1) / 1.91) - 5 * np.cos((hour - 3) / 3.82) + rng.normal(0, 4, rows)
    spread = rng.exponential(7, rows) / (1 + storm)

    def reading(values: Array, decimals: int) -> pl.Series:
        digits = pl.Series(values).round(decimals).cast(pl.Decimal(10, decimals)).cast(pl.String)
        return digits.str.pad_start(3).set(pl.Series(rng.random(rows) < 0.004), "M")

    fields: dict[str, pl.Series | str] = {
        "SkyCondition": "FEW040 BKN250",
        "WindDirection": "180",
        "StationPressure": "29.41",
        "SeaLevelPressure": "M",
        "Visibility": reading((11 - 2 * storm + rng.normal(0, 1, rows)).clip(0, 10), 2),
        "DryBulbCelsius": reading(celsius, 1),
        "DewPointCelsius": reading(celsius - spread, 1),
        "RelativeHumidity": reading((100 * np.exp(-spread / 15) + rng.normal(0, 2, rows)).clip(1, 100), 0),
        "WindSpeed": reading(rng.poisson(5 + 3 * storm).astype(float), 0),
        "Altimeter": reading(30.1 - 0.08 * storm + rng.normal(0, 0.15, rows), 2),
        "RecordType": pl.Series(["AA", "SP"]).gather(special.astype(int)),
    }
    fields |= dict.fromkeys(
        ["DryBulbFarenheit", "WetBulbFarenheit", "DewPointFarenheit"], text((celsius * 1.8 + 32).astype(int))
    )
    fields["WetBulbCelsius"] = fields["DewPointCelsius"]
    columns = {
        "WBAN": text(world.wban[station], 5),
        "Date": text(year * 10000 + month * 100 + day + 1),
        "Time": text(hour * 100 + minute, 4),
        "StationType": "11",
    }
    for name in MEASURES:
        columns |= {name: fields.get(name, " "), name + "Flag": " "}
    return pl.select(pl.lit(value, pl.String).alias(name) for name, value in columns.items())


def write_lookups(world: World, folder: Path) -> None:
    """The small tables that tie stations to airports: three for corrected.yaml, and last the one for classic.yaml."""
    served, codes = slice(world.served), world.code.str.strip_chars('"')
    stations = {"WBAN": world.wban[served], "TimeZone": world.zone[served]}
    tables: dict[str, dict[str, Any]] = {
        "airports/zones.csv": {"airport": codes, "zone": [ZONES[zone] for zone in world.zone[: len(codes)]]},
        "airports/call-signs.csv": {"call_sign": codes, "airport": codes},
        "stations/201212station.txt": stations | {"CallSign": codes[served]},
        "wban-to-airport-id-tz.csv": {"AirportID": world.airport[served]} | stations,
    }
    for name, columns in tables.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        pl.DataFrame(columns).write_csv(folder / name)


def main() -> None:
    cli = argparse.ArgumentParser(description=__doc__)
    cli.add_argument("folder", type=Path)
    cli.add_argument("--months", type=int, default=36, help="how many months, ending with December 2012")
    cli.add_argument("--per-month", type=int, default=490_494, help="flights in each month")
    cli.add_argument("--airports", type=int, default=370)
    cli.add_argument("--seed", type=int, default=1)
    cli.add_argument("--zstd", action="store_true", help="write .zst files")
    args = cli.parse_args()

    def write(table: pl.DataFrame, name: str) -> None:
        path = args.folder / (name + (".zst" if args.zstd else ""))
        path.parent.mkdir(parents=True, exist_ok=True)
        table.write_csv(path, quote_style="never", compression="zstd" if args.zstd else "uncompressed")

    world = World(args.seed, args.airports)
    for index in range(2013 * 12 - args.months, 2013 * 12):
        year, month = index // 12, index % 12 + 1
        write(flights(world, year, month, args.per_month), f"flights/airOT{year}{month:02}.csv")
        if (year, month) >= FIRST_WEATHER:
            write(weather(world, year, month), f"weather/{year}{month:02}hourly.txt")
    write_lookups(world, args.folder)


if __name__ == "__main__":
    main()
