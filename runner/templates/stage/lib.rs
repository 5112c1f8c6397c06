//! A Taxiway stage. `cargo doc --open -p taxiway-sdk` shows all that it can use.

use taxiway_sdk::prelude::*;

/// Counts the missing values in each row.
#[derive(Deserialize, Serialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct Options {
    /// The columns to look at. Left out: all.
    columns: Vec<String>,
    /// The name of the new column.
    r#as: String,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            columns: Vec::new(),
            r#as: "missing_values".to_owned(),
        }
    }
}

impl RowStage for Options {
    const NAME: &str = "STAGE_NAME";

    /// Checks the options against the input, and declares the new columns.
    fn columns(&self, input: &Schema) -> Result<Vec<Field>> {
        // Gathered errors are reported together, each under the item that `at` names.
        let mut problems = Problems::default();
        for (position, name) in self.columns.iter().enumerate() {
            problems.check(column(input, name).at(position).at("columns"));
        }
        problems.finish()?;
        Ok(vec![Field::new(&self.r#as, DataType::Int64, true)])
    }

    /// Computes the new columns for one batch of rows.
    fn rows(&self, batch: &RecordBatch, job: &Job) -> Result<Vec<ArrayRef>> {
        let mut missing = vec![0; batch.num_rows()];
        for (field, values) in batch.schema().fields().iter().zip(batch.columns()) {
            if self.columns.is_empty() || self.columns.contains(field.name()) {
                for (row, count) in missing.iter_mut().enumerate() {
                    *count += i64::from(values.is_null(row));
                }
            }
        }

        // Counts are summed over all batches, and become a metric of the stage.
        let incomplete_rows = missing.iter().filter(|count| **count > 0).count();
        job.count("incomplete", incomplete_rows as u64);
        Ok(vec![Arc::new(Int64Array::from(missing))])
    }
}

export_stage!(Options);

#[cfg(test)]
mod tests {
    use taxiway_sdk::serde_json::json;

    use super::*;

    #[test]
    fn counts_the_nulls_in_each_row() -> Result<()> {
        let temp: ArrayRef = Arc::new(Float64Array::from(vec![Some(3.5), None, None]));
        let wind: ArrayRef = Arc::new(Int64Array::from(vec![Some(12), Some(7), None]));
        let input = RecordBatch::try_from_iter([("temp", temp), ("wind", wind)])?;

        let options = json!({ "as": "gaps" });
        let outcome = Harness::new(options).input(IN, [input]).run::<Options>()?;

        let gaps = floats(&outcome.batches(OUT)[0], "gaps")?;
        assert_eq!(gaps.values(), &[0.0, 1.0, 2.0]);
        assert_eq!(outcome.notes.metrics["incomplete"], 2);
        Ok(())
    }
}
