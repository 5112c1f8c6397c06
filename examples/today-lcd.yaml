# corrected.yaml for today's sources: BTS on-time files and NOAA's Local Climatological Data. Version 1
# of LCD has US units and version 2 metric ones under the same column names, so never mix the two.
version: 1

params:
  data: data
  flights: ${data}/bts
  weather: ${data}/lcd
  airports: airports
  out: out/today-lcd
  test_from: "2024-01-01" # Flights from this day on are held out.
  dest_weather_at: departs # Or `arrives`: the scheduled arrival, whose weather nobody knows at departure.
  within: 2h # An older report counts as missing.
  formula: >
    late ~ weekday + hour + carrier + origin + dest
         + visibility_origin + temperature_origin + dew_point_origin
         + humidity_origin + wind_speed_origin + altimeter_origin
         + visibility_dest + temperature_dest + dew_point_dest
         + humidity_dest + wind_speed_dest + altimeter_dest

stages:
  zones:
    uses: ingest
    with:
      path: ${airports}/zones.csv
      columns: { airport: string, zone: string }

  call_signs:
    uses: ingest
    with:
      path: ${airports}/call-signs.csv
      columns: { call_sign: string, airport: string }

  offsets:
    uses: ingest
    with:
      path: ${airports}/zones.csv
      columns: { airport: string, standard_offset: float }

  # Weather, from each station's local standard time to UTC.
  readings:
    uses: ingest
    with:
      path: ${weather}
      nulls: [M, "*"]
      flags: [V, s]
      columns:
        local_time: { from: DATE, type: timestamp }
        report: { from: REM, type: string }
        visibility: { from: HourlyVisibility, type: float }
        temperature: { from: HourlyDryBulbTemperature, type: float }
        dew_point: { from: HourlyDewPointTemperature, type: float }
        humidity: { from: HourlyRelativeHumidity, type: float }
        wind_speed: { from: HourlyWindSpeed, type: float }
        altimeter: { from: HourlyAltimeterSetting, type: float }

  # Only routine and special aviation reports have every measure, and their text names the station,
  # as in `METAR KATL 010552Z`. Synoptic reports and daily and monthly summaries are left out.
  reports:
    uses: sql
    inputs: readings
    with:
      query: |
        SELECT * EXCLUDE (report),
               split_part(split_part(replace(replace(report, 'SPECI ', 'METAR '), ' COR ', ' '), 'METAR ', 2), ' ', 1)
                 AS call_sign
        FROM readings
        WHERE report LIKE '%METAR %' OR report LIKE '%SPECI %'

  named:
    uses: join
    inputs: { left: reports, right: call_signs }
    with: { how: inner, keys: [call_sign] }

  located:
    uses: join
    inputs: { left: named, right: offsets }
    with: { keys: [airport] }

  observations:
    uses: tz-adjust
    inputs: located
    with: { timestamp: local_time, from: { column: standard_offset }, as: observed }

  weather:
    uses: sql
    inputs: observations
    with:
      query: |
        SELECT airport, observed, visibility, temperature, dew_point, humidity, wind_speed, altimeter
        FROM observations

  # Flights, from the wall clocks at both ends to UTC.
  raw_flights:
    uses: ingest
    with:
      path: ${flights}
      columns:
        year: { from: YEAR, type: int16 }
        month: { from: MONTH, type: int8 }
        day: { from: DAY_OF_MONTH, type: int8 }
        weekday: { from: DAY_OF_WEEK, type: int8 }
        carrier: { from: [OP_UNIQUE_CARRIER, Reporting_Airline, UNIQUE_CARRIER], type: string }
        origin: { from: ORIGIN, type: string }
        dest: { from: DEST, type: string }
        dep_clock: { from: CRS_DEP_TIME, type: int16 }
        arr_clock: { from: CRS_ARR_TIME, type: int16 }
        arr_delay: { from: ARR_DELAY, type: float }

  origin_zoned:
    uses: join
    inputs: { left: raw_flights, right: zones }
    with: { keys: { origin: airport }, suffix: _origin }

  zoned:
    uses: join
    inputs: { left: origin_zoned, right: zones }
    with: { keys: { dest: airport }, suffix: _dest }

  departures:
    uses: tz-adjust
    inputs: zoned
    with: { date: [year, month, day], clock: dep_clock, from: { column: zone_origin }, as: departs }

  seen_from_dest:
    uses: tz-adjust
    inputs: departures
    with: { timestamp: departs, to: { column: zone_dest }, as: departs_there }

  # BTS gives no arrival date. It is the first day on which the destination's clocks show the arrival
  # time, counting from an hour before departure because clocks may be put back during the flight.
  flights:
    uses: sql
    inputs: seen_from_dest
    with:
      query: |
        SELECT * EXCLUDE (departs_there, earliest),
               CAST(CASE WHEN arr_clock < 100 * date_part('hour', earliest) + date_part('minute', earliest)
                         THEN earliest + INTERVAL '1 day' ELSE earliest END AS DATE) AS arr_date,
               arr_delay >= 15 AS late,
               div(dep_clock, 100) % 24 AS hour
        FROM (SELECT *, departs_there - INTERVAL '1 hour' AS earliest FROM seen_from_dest)

  timed:
    uses: tz-adjust
    inputs: flights
    with: { date: arr_date, clock: arr_clock, from: { column: zone_dest }, as: arrives }

  # The latest report at each end, never a later one.
  at_origin:
    uses: join
    inputs: { left: timed, right: weather }
    with:
      keys: { origin: airport }
      asof: { left: departs, right: observed, within: "${within}" }
      suffix: _origin

  at_both:
    uses: join
    inputs: { left: at_origin, right: weather }
    with:
      keys: { dest: airport }
      asof: { left: "${dest_weather_at}", right: observed, within: "${within}" }
      suffix: _dest

  table:
    uses: export
    inputs: at_both
    with:
      path: ${out}/joined
      factors: [weekday, hour, carrier, origin, dest]

  sets:
    uses: split
    inputs: table
    with:
      test: make_date(year, month, day) >= DATE '${test_from}'

  model:
    uses: logit
    inputs: sets.train
    with:
      formula: ${formula}
      path: ${out}/model.json

  scored:
    uses: predict
    inputs: { model: model, data: sets.test }
    with:
      keep: [late]

  quality:
    uses: roc
    inputs: scored
    with:
      label: late
      score: late_Pred
      plot: ${out}/roc.svg
