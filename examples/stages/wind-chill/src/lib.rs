//! A row-wise stage.

use taxiway_sdk::prelude::*;

/// Adds `wind_chill`, the US National Weather Service's index in °F.
///
/// Above 50 °F or below 3 mph the index is not defined, and the air temperature stands in for it.
#[derive(Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct WindChill {
    /// The column of air temperatures, in °F.
    temperature: String,
    /// The column of wind speeds, in miles an hour.
    wind: String,
}

impl RowStage for WindChill {
    const NAME: &str = "wind-chill";

    fn columns(&self, input: &Schema) -> Result<Vec<Field>> {
        let mut problems = Problems::default();
        problems.check(numeric_column(input, &self.temperature).at("temperature"));
        problems.check(numeric_column(input, &self.wind).at("wind"));
        problems.finish()?;
        Ok(vec![Field::new("wind_chill", DataType::Float64, true)])
    }

    fn needed_columns(&self) -> Option<Vec<String>> {
        Some(vec![self.temperature.clone(), self.wind.clone()])
    }

    fn rows(&self, batch: &RecordBatch, job: &Job) -> Result<Vec<ArrayRef>> {
        let temperatures = floats(batch, &self.temperature)?;
        let winds = floats(batch, &self.wind)?;

        let mut chill = Float64Array::builder(batch.num_rows());
        for row in temperatures.iter().zip(&winds) {
            match row {
                (Some(air), Some(wind)) => chill.append_value(wind_chill(air, wind)),
                _ => chill.append_null(),
            }
        }
        let chill = chill.finish();

        job.count("missing", chill.null_count() as u64);
        Ok(vec![Arc::new(chill)])
    }
}

/// The Weather Service's formula, for air in °F and wind in miles an hour.
fn wind_chill(air: f64, wind: f64) -> f64 {
    if air > 50.0 || wind < 3.0 {
        return air;
    }
    35.74 + 0.6215 * air + (0.4275 * air - 35.75) * wind.powf(0.16)
}

export_stage!(WindChill);

#[cfg(test)]
mod tests {
    use taxiway_sdk::serde_json::json;

    use super::*;

    #[test]
    fn gives_the_index_where_it_is_defined() -> Result<()> {
        let temp: ArrayRef = Arc::new(Int64Array::from(vec![0, 70, 20, 20]));
        let mph: ArrayRef = Arc::new(Int64Array::from(vec![Some(15), Some(15), Some(2), None]));
        let input = RecordBatch::try_from_iter([("temp", temp), ("mph", mph)])?;

        let options = json!({ "temperature": "temp", "wind": "mph" });
        let harness = Harness::new(options).input(IN, [input]);
        let outcome = harness.run::<WindChill>()?;

        let chill: Float64Array = floats(&outcome.batches(OUT)[0], "wind_chill")?.unary(f64::round);
        // The Weather Service's chart has -19 °F for 0 °F at 15 mph.
        let expected = Float64Array::from(vec![Some(-19.0), Some(70.0), Some(20.0), None]);
        assert_eq!(chill, expected);
        assert_eq!(outcome.notes.metrics["missing"], 1);
        Ok(())
    }
}
