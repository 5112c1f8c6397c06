"""The classic flights-and-weather job on the tools a user would pick instead.

    python peers.py duckdb|polars|spark|polars-ingest DATA_FOLDER SCRATCH_FOLDER

Each reads the raw files, joins weather at both ends, saves the joined table as Parquet, fits the
unpenalised model on the years before 2012 to convergence and scores 2012. The last line is JSON:
the seconds for each phase and the figures that any correct implementation must agree on.
`polars-ingest` only reads the flights, and writes their columns as Arrow IPC.
"""

import json
import sys
import time
from pathlib import Path
from typing import Any

MEASURES = ["Visibility", "DryBulbCelsius", "DewPointCelsius", "RelativeHumidity", "WindSpeed", "Altimeter"]
FLIGHT = {
    "ARR_DEL15": "ArrDel15",
    "YEAR": "Year",
    "MONTH": "Month",
    "DAY_OF_MONTH": "DayofMonth",
    "DAY_OF_WEEK": "DayOfWeek",
    "UNIQUE_CARRIER": "Carrier",
    "ORIGIN_AIRPORT_ID": "OriginAirportID",
    "DEST_AIRPORT_ID": "DestAirportID",
    "CRS_DEP_TIME": "CRSDepTime",
    "CRS_ARR_TIME": "CRSArrTime",
}
FACTORS = ["Year", "Month", "DayofMonth", "DayOfWeek", "Carrier", "OriginAirportID", "DestAirportID"]
NUMBERS = ["CRSDepTime", "CRSArrTime"] + [m + end for end in ("Origin", "Dest") for m in MEASURES]
HOUR = ["Year", "Month", "DayofMonth", "CRSDepTime"]


def joined_sql(shifted_time: str) -> str:
    """The whole preparation as one query over `flights`, `weather` and `stations`, for DuckDB and Spark."""
    means = ", ".join(f"avg(try_cast({m} AS DOUBLE)) AS {m}" for m in MEASURES)
    casts = {
        "ArrDel15": "cast(ARR_DEL15 AS DOUBLE)",
        "Carrier": "UNIQUE_CARRIER",
        "CRSDepTime": "cast(floor(cast(CRS_DEP_TIME AS INT) / 100) AS INT)",
    }
    columns = ", ".join(f"{casts.get(new, f'cast({old} AS INT)')} AS {new}" for old, new in FLIGHT.items())
    ends = ("Origin", "Dest")
    added = ", ".join(f"{end}.{m} AS {m}{end}" for end in ends for m in MEASURES)
    joins = " ".join(
        f"LEFT JOIN hourly {end} ON f.{end}AirportID = {end}.AirportID AND "
        + " AND ".join(f"f.{key} = {end}.{key}" for key in HOUR)
        for end in ends
    )
    return f"""
        WITH shifted AS (SELECT *, {shifted_time} AS t FROM weather JOIN stations
                         ON cast(weather.WBAN AS INT) = stations.WBAN),
        hourly AS (SELECT AirportID, year(t) AS Year, month(t) AS Month, day(t) AS DayofMonth,
                          hour(t) AS CRSDepTime, {means} FROM shifted GROUP BY 1, 2, 3, 4, 5)
        SELECT f.*, {added} FROM (SELECT {columns} FROM flights) f {joins}"""


def prepare_duckdb(data: str, table: str) -> None:
    import duckdb

    db = duckdb.connect()
    db.sql("SET preserve_insertion_order = false")
    db.sql("SET enable_progress_bar = false")
    db.sql(f"CREATE VIEW flights AS FROM read_csv('{data}/flights/*', all_varchar = true, header = true)")
    db.sql(f"CREATE VIEW weather AS FROM read_csv('{data}/weather/*', all_varchar = true, header = true)")
    db.sql(f"CREATE VIEW stations AS FROM read_csv('{data}/wban-to-airport-id-tz.csv')")
    shifted = """strptime("Date", '%Y%m%d') + to_hours((cast("Time" AS INT) + 99) // 100 + TimeZone)"""
    db.sql(f"COPY ({joined_sql(shifted)}) TO '{table}' (FORMAT parquet, COMPRESSION zstd)")


def prepare_polars(data: str, table: str) -> None:
    import polars as pl

    stations = pl.scan_csv(f"{data}/wban-to-airport-id-tz.csv")
    hours = (pl.col("Time").cast(pl.Int64) + 99) // 100 + pl.col("TimeZone")
    t = pl.col("t").dt
    hourly = (
        pl.scan_csv(f"{data}/weather/*", infer_schema=False)
        .with_columns(pl.col("WBAN").cast(pl.Int64))
        .join(stations, on="WBAN")
        .with_columns(t=pl.col("Date").str.to_datetime("%Y%m%d") + pl.duration(hours=hours))
        .group_by("AirportID", "t")
        .agg(pl.col(MEASURES).str.strip_chars().cast(pl.Float64, strict=False).mean())
        .with_columns(Year=t.year(), Month=t.month(), DayofMonth=t.day(), CRSDepTime=t.hour())
        .drop("t")
        .with_columns(pl.col("AirportID", *HOUR).cast(pl.Int32))
        .collect(engine="streaming")
        .lazy()
    )
    flights = (
        pl.scan_csv(f"{data}/flights/*", infer_schema=False)
        .select(list(FLIGHT))
        .rename(FLIGHT)
        .with_columns(pl.col("ArrDel15").cast(pl.Float64), pl.exclude("ArrDel15", "Carrier").cast(pl.Int32))
        .with_columns(pl.col("CRSDepTime") // 100)
    )
    for end in ("Origin", "Dest"):
        names = {m: m + end for m in MEASURES} | {"AirportID": end + "AirportID"}
        flights = flights.join(hourly.rename(names), on=[end + "AirportID", *HOUR], how="left")
    flights.sink_parquet(table, compression="zstd", maintain_order=False)


def ingest_polars(data: str, table: str) -> dict[str, Any]:
    """Parses straight into the types of classic.yaml, and spends no time on compression."""
    import polars as pl

    types: dict[str, Any] = {"ARR_DEL15": pl.Float32}
    types |= dict.fromkeys(["MONTH", "DAY_OF_MONTH", "DAY_OF_WEEK"], pl.Int8)
    types |= dict.fromkeys(["YEAR", "CRS_DEP_TIME", "CRS_ARR_TIME"], pl.Int16)
    types |= dict.fromkeys(["ORIGIN_AIRPORT_ID", "DEST_AIRPORT_ID"], pl.Int32)
    started = time.perf_counter()
    flights = pl.scan_csv(f"{data}/flights/*", infer_schema=False, schema_overrides=types).select(list(FLIGHT))
    flights.rename(FLIGHT).with_columns(pl.col("ArrDel15").cast(pl.Int8)).sink_ipc(table, compression="uncompressed")
    seconds = time.perf_counter() - started
    return {"rows": pl.scan_ipc(table).select(pl.len()).collect().item(), "total_s": seconds}


def model_glum(table: str) -> dict[str, Any]:
    import numpy as np
    import pandas as pd
    import polars as pl
    from glum import GeneralizedLinearRegressor
    from sklearn.metrics import roc_auc_score

    def design(rows: pl.DataFrame, levels: dict[str, pl.Series]) -> tuple[Any, Any]:
        columns: dict[str, Any] = {name: rows[name].cast(pl.Float64).to_numpy() for name in NUMBERS}
        for name in FACTORS:  # A level absent from training, such as Year 2012, scores as the last level.
            last = len(levels[name]) - 1
            codes = rows[name].replace_strict(levels[name], list(range(last + 1)), default=last)
            if last:
                columns[name] = pd.Categorical.from_codes(codes.to_numpy(), range(last + 1))
        return pd.DataFrame(columns, copy=False), rows["ArrDel15"].to_numpy()

    scan = pl.scan_parquet(table)
    train = scan.filter(pl.col("Year") != 2012).drop_nulls().collect()
    levels = {name: train[name].unique().sort() for name in FACTORS}
    x, y = design(train, levels)
    del train
    started = time.perf_counter()
    model = GeneralizedLinearRegressor(family="binomial", alpha=0, drop_first=True, gradient_tol=1e-7).fit(x, y)
    fitted = time.perf_counter()
    p = model.predict(x)
    deviance = -2 * np.log(np.where(y == 1, p, 1 - p)).sum()
    checked = time.perf_counter()
    x_test, y_test = design(scan.filter(pl.col("Year") == 2012).drop_nulls().collect(), levels)
    return {
        "rows": scan.select(pl.len()).collect().item(),
        "train_rows": len(y),
        "test_rows": len(y_test),
        "coefficients": len(model.coef_) + 1,
        "iterations": int(model.n_iter_),
        "deviance": deviance,
        "auc": roc_auc_score(y_test, model.predict(x_test)),
        "fit_s": round(fitted - started, 2),
        "check_s": checked - fitted,
    }


def spark() -> Any:
    from pyspark.sql import SparkSession

    options: dict[str, Any] = {
        "spark.driver.memory": "12g",
        "spark.sql.shuffle.partitions": "16",
        "spark.ui.enabled": "false",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.host": "127.0.0.1",
        "spark.sql.session.timeZone": "UTC",
        "spark.ui.showConsoleProgress": "false",
    }
    return SparkSession.builder.master("local[*]").config(map=options).getOrCreate()


def prepare_spark(data: str, table: str) -> None:
    for name in ("flights", "weather"):
        spark().read.csv(f"{data}/{name}", header=True).createTempView(name)
    spark().read.csv(f"{data}/wban-to-airport-id-tz.csv", header=True, inferSchema=True).createTempView("stations")
    shifted = """timestampadd(HOUR, (cast(`Time` AS INT) + 99) div 100 + TimeZone, to_timestamp(`Date`, 'yyyyMMdd'))"""
    spark().sql(joined_sql(shifted)).write.parquet(table, mode="overwrite", compression="zstd")


def model_spark(table: str) -> dict[str, Any]:
    from pyspark.ml import Pipeline
    from pyspark.ml.classification import LogisticRegression
    from pyspark.ml.evaluation import BinaryClassificationEvaluator
    from pyspark.ml.feature import OneHotEncoder, StringIndexer, VectorAssembler
    from pyspark.sql import functions as f

    rows = spark().read.parquet(table)
    train, test = rows.filter("Year != 2012").dropna(), rows.filter("Year = 2012").dropna()
    codes, dummies = [name + "_code" for name in FACTORS], [name + "_dummies" for name in FACTORS]
    encode = Pipeline(
        stages=[
            StringIndexer(inputCols=FACTORS, outputCols=codes, handleInvalid="keep"),
            OneHotEncoder(inputCols=codes, outputCols=dummies),
            VectorAssembler(inputCols=NUMBERS + dummies, outputCol="features"),
        ]
    ).fit(train)
    started = time.perf_counter()
    model = LogisticRegression(labelCol="ArrDel15", regParam=0).fit(encode.transform(train))
    fit_seconds = time.perf_counter() - started
    scored = model.transform(encode.transform(test.withColumn("Year", f.lit(2011))))
    used = train.count()
    return {
        "rows": rows.count(),
        "train_rows": used,
        "test_rows": test.count(),
        "iterations": model.summary.totalIterations,
        "deviance": 2 * used * model.summary.objectiveHistory[-1],
        "auc": BinaryClassificationEvaluator(labelCol="ArrDel15").evaluate(scored),
        "fit_s": round(fit_seconds, 2),
    }


def main() -> None:
    peer, data, scratch = sys.argv[1:]
    Path(scratch).mkdir(parents=True, exist_ok=True)
    if peer == "polars-ingest":
        print(json.dumps(ingest_polars(data, f"{scratch}/flights.arrow")))
        return
    prepare, model = {
        "duckdb": (prepare_duckdb, model_glum),
        "polars": (prepare_polars, model_glum),
        "spark": (prepare_spark, model_spark),
    }[peer]
    table = f"{scratch}/{peer}.parquet"
    started = time.perf_counter()
    prepare(data, table)
    prepared = time.perf_counter()
    result = {"peer": peer, **model(table), "prepare_s": round(prepared - started, 2)}
    # glum needs an extra pass to give the deviance. That serves the comparison, so it is not counted.
    result["total_s"] = round(time.perf_counter() - started - result.pop("check_s", 0), 2)
    print(json.dumps(result))


if __name__ == "__main__":
    main()
