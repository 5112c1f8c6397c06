# The flight-delay job as we recommend it, on raw BTS and QCLCD downloads. Each flight gets the latest
# weather known when it is due to leave. docs/classic-job.md says how this differs from classic.yaml.
version: 1

params:
  data: data
  flights: ${data}/flights
  weather: ${data}/weather # YYYYMMhourly.txt files, or the QCLCD zips.
  stations: ${data}/stations # YYYYMMstation.txt files, or the same zips.
  airports: airports
  out: out/corrected
  test_year: 2012 # This year and any later ones are held out.
  dest_weather_at: departs # Or `arrives`: the scheduled arrival, whose weather nobody knows at departure.
  within: 2h # An older report counts as missing.
  formula: >
    late ~ month + weekday + hour + carrier + origin + dest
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

  # Weather, from each station's local standard time to UTC.
  station_lists:
    uses: ingest
    with:
      path: ${stations}
      members: "*station.txt"
      columns:
        station: { from: WBAN, type: int32 }
        call_sign: { from: CallSign, type: string }
        utc_offset: { from: TimeZone, type: float }

  # Every month lists the stations again. Two stations with one call sign both report for its airport.
  stations:
    uses: sql
    inputs: [station_lists, call_signs]
    with:
      query: |
        SELECT station, min(airport) AS airport, min(utc_offset) AS utc_offset
        FROM station_lists JOIN call_signs USING (call_sign)
        WHERE station IS NOT NULL
        GROUP BY station
        ORDER BY station

  readings:
    uses: ingest
    with:
      path: ${weather}
      members: "*hourly.txt"
      nulls: [M]
      flags: [V, s]
      columns:
        station: { from: WBAN, type: int32 }
        date: { from: Date, type: date }
        clock: { from: Time, type: int16 }
        visibility: { from: Visibility, type: float }
        temperature: { from: DryBulbCelsius, type: float }
        dew_point: { from: DewPointCelsius, type: float }
        humidity: { from: RelativeHumidity, type: float }
        wind_speed: { from: WindSpeed, type: float }
        altimeter: { from: Altimeter, type: float }

  located:
    uses: join
    inputs: { left: readings, right: stations }
    with: { how: inner, keys: [station] }

  observations:
    uses: tz-adjust
    inputs: located
    with: { date: date, clock: clock, from: { column: utc_offset }, as: observed }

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
        late: { from: ARR_DEL15, type: int8 }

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
      factors: [month, weekday, hour, carrier, origin, dest]

  sets:
    uses: split
    inputs: table
    with:
      test: year >= ${test_year}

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
