"""Write SYNTHETIC flights and weather in the raw BTS and QCLCD layouts, for classic.yaml and corrected.yaml.

The airports and station numbers are real; every flight and reading is made up. Delays depend on the
weather at both ends when the flight leaves, so a pipeline that joins the right hour predicts better.
"""

import argparse
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from random import Random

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
WEATHER_COLUMNS = ["WBAN", "Date", "Time", "StationType"] + [name + end for name in MEASURES for end in ("", "Flag")]
STATION_COLUMNS = """WBAN WMO CallSign ClimateDivisionCode ClimateDivisionStateCode ClimateDivisionStationCode
Name State Location Latitude Longitude GroundHeight StationHeight Barometer TimeZone""".split()
CARRIER_EFFECTS = {"AA": 0.2, "B6": 0.3, "DL": -0.3, "UA": 0.1, "WN": -0.1}
DAY = 24 * 60

Row = dict[str, object]


@dataclass(frozen=True)
class Airport:
    code: str
    id: int
    wban: int
    standard_offset: int
    saves_daylight: bool

    def offset(self, day: date) -> int:
        """Minutes east of UTC on the airport's clocks at noon, by the US rule in force since 2007."""
        summer = sunday_from(date(day.year, 3, 8)) <= day < sunday_from(date(day.year, 11, 1))
        return 60 * (self.standard_offset + (self.saves_daylight and summer))


AIRPORTS = [
    Airport("ATL", 10397, 13874, -5, True),
    Airport("DFW", 11298, 3927, -6, True),
    Airport("HNL", 12173, 22521, -10, False),
    Airport("JFK", 12478, 94789, -5, True),
    Airport("ORD", 13930, 94846, -6, True),
    Airport("PHX", 14107, 23183, -7, False),
    Airport("SAN", 14679, 23188, -8, True),
]


def sunday_from(day: date) -> date:
    return day + timedelta(6 - day.weekday())


def storm(airport: Airport, utc_minute: int) -> float:
    """How bad the weather is, from 0 to about 4. Two waves out of step make spells of a few hours."""
    hours = utc_minute / 60 + airport.wban
    return max(0.0, math.sin(hours / 2.9) + math.sin(hours / 4.7)) ** 2


def clock(minute: int) -> str:
    return f"{minute % DAY // 60:02}{minute % 60:02}"


def flight(random: Random, day: date) -> Row:
    origin, dest = random.sample(AIRPORTS, 2)
    carrier = random.choice(list(CARRIER_EFFECTS))
    leaves = random.randrange(6 * 60, DAY, 5)
    takes = 90 + 70 * abs(origin.standard_offset - dest.standard_offset) + random.randrange(30)
    departs = day.toordinal() * DAY + leaves - origin.offset(day)
    arrival_day = date.fromordinal((departs + takes + dest.offset(day)) // DAY)
    log_odds = (
        -3.2 + leaves / 900 + CARRIER_EFFECTS[carrier] + 0.7 * storm(origin, departs) + 0.4 * storm(dest, departs)
    )
    late = random.random() < 1 / (1 + math.exp(-log_odds))
    delay = random.randrange(15, 180) if late else random.randrange(-25, 15)
    cancelled = random.random() < 0.02
    return {
        "YEAR": day.year,
        "MONTH": day.month,
        "DAY_OF_MONTH": day.day,
        "DAY_OF_WEEK": day.isoweekday(),
        "FL_DATE": day,
        "UNIQUE_CARRIER": f'"{carrier}"',
        "ORIGIN_AIRPORT_ID": origin.id,
        "ORIGIN": f'"{origin.code}"',
        "DEST_AIRPORT_ID": dest.id,
        "DEST": f'"{dest.code}"',
        "CRS_DEP_TIME": f'"{clock(leaves)}"',
        "CRS_ARR_TIME": f'"{clock(departs + takes + dest.offset(arrival_day))}"',
        "CRS_ELAPSED_TIME": f"{takes:.2f}",
        "ARR_DELAY": "" if cancelled else f"{delay:.2f}",
        "ARR_DEL15": "" if cancelled else f"{late:.2f}",
        "CANCELLED": f"{cancelled:.2f}",
    }


def readings(random: Random, airport: Airport, day: date) -> Iterator[Row]:
    """A station's day in local standard time: hourly reports, a few special ones, and a few gaps."""
    for hour in range(24):
        for minute in random.choices([[53], [20, 53], []], [90, 9, 1])[0]:
            severity = storm(airport, day.toordinal() * DAY + 60 * (hour - airport.standard_offset) + minute)
            celsius = 15 - 10 * math.cos((day.month - 1) / 1.91) - 5 * math.cos((hour - 3) / 3.82) + random.gauss(0, 3)
            spread = random.expovariate(1 / 7) / (1 + severity)
            yield {
                "WBAN": f"{airport.wban:05}",
                "Date": day.isoformat().replace("-", ""),
                "Time": clock(60 * hour + minute),
                "Visibility": "M"
                if random.random() < 0.005
                else f"{max(0, 10 - severity * random.uniform(1, 3)):5.2f}",
                "DryBulbCelsius": f"{celsius:.1f}",
                "DewPointCelsius": f"{celsius - spread:.1f}",
                "RelativeHumidity": f"{100 * math.exp(-spread / 15):3.0f}",
                "WindSpeed": f"{random.uniform(0, 10) + 4 * severity:2.0f}",
                "RecordType": "AA" if minute == 53 else "SP",
                "Altimeter": f"{random.gauss(30.1, 0.15) - 0.08 * severity:.2f}",
            }


def lines(columns: list[str], rows: Iterable[Row], delimiter: str = ",", blank: str = "") -> Iterator[str]:
    empty = dict.fromkeys(columns, blank)
    yield delimiter.join(columns)
    for row in rows:
        yield delimiter.join(map(str, (empty | row).values()))


def write(path: Path, content: Iterable[str]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes("".join(line + "\n" for line in content).encode())


def write_month(folder: Path, first: date, flights: int, seed: int) -> None:
    name = f"{first:%Y%m}"
    random = Random(f"{seed} {name}")
    days = [day for day in (first + timedelta(n) for n in range(31)) if day.month == first.month]
    header, *rows = lines(FLIGHT_COLUMNS, (flight(random, day) for day in sorted(random.choices(days, k=flights))))
    # BTS quotes its header and ends every line with a comma.
    quoted = ",".join(f'"{column}"' for column in header.split(","))
    write(folder / f"flights/airOT{name}.csv", (line + "," for line in [quoted, *rows]))
    weather = (row for airport in AIRPORTS for day in days for row in readings(random, airport, day))
    write(folder / f"weather/{name}hourly.txt", lines(WEATHER_COLUMNS, weather, blank=" "))


def write_stations(folder: Path) -> None:
    qclcd: list[Row] = [{"WBAN": f"{a.wban:05}", "CallSign": a.code, "TimeZone": a.standard_offset} for a in AIRPORTS]
    write(folder / "stations/201212station.txt", lines(STATION_COLUMNS, qclcd, delimiter="|"))
    classic = [f"{a.id},{a.wban},{a.standard_offset}" for a in AIRPORTS]
    write(folder / "wban-to-airport-id-tz.csv", ["AirportID,WBAN,TimeZone", *classic])


def main() -> None:
    cli = argparse.ArgumentParser(description=__doc__)
    cli.add_argument("folder", type=Path, nargs="?", default=Path(__file__).parent / "data", help="must be empty")
    cli.add_argument("--months", type=int, default=30, help="how many, ending with December 2012 (default: 30)")
    cli.add_argument("--per-month", type=int, default=2000, help="flights in each month (default: 2000)")
    cli.add_argument("--seed", type=int, default=1)
    args = cli.parse_args()
    if args.folder.exists() and any(args.folder.iterdir()):  # Real downloads have the same names.
        cli.error(f"{args.folder} is not empty; delete it, or name another folder")
    for index in range(2013 * 12 - args.months, 2013 * 12):
        write_month(args.folder, date(index // 12, index % 12 + 1, 1), args.per_month, args.seed)
    write_stations(args.folder)
    print(f"Wrote {args.months * args.per_month:,} synthetic flights and their weather to {args.folder}")


if __name__ == "__main__":
    main()
