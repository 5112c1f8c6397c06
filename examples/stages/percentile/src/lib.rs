//! A stage that folds over parts in rounds.
//!
//! Each round settles one byte of the answer. A task counts its part's values by their next byte,
//! and `run` adds the counts up and picks the byte that holds the wanted rank. So eight rounds give
//! an exact answer, and nothing holds more than a batch and 256 counts for each part.

use taxiway_sdk::prelude::*;
use taxiway_sdk::report::{Block, Section};

/// Finds an exact percentile of a column, in a table of any size.
///
/// The output is one row: `value` is the least value with at least `percent` of the values at or
/// below it, as a float. Nulls and NaNs are left out.
#[derive(Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Percentile {
    /// The column of numbers.
    column: String,
    /// From 0, the minimum, to 100, the maximum.
    #[serde(default = "median")]
    #[schemars(range(min = 0, max = 100))]
    percent: f64,
}

fn median() -> f64 {
    50.0
}

impl Stage for Percentile {
    fn describe() -> Description {
        Description::new::<Self>("percentile").metric("values", "How many values were ranked.")
    }

    fn plan(&self, planner: &Planner) -> Result<Plan> {
        numeric_column(planner.input(IN)?, &self.column).at("column")?;
        let value = Field::new("value", DataType::Float64, true);
        Ok(Plan::new(&Schema::new(vec![value])))
    }

    fn run(&self, job: &Job) -> Result<()> {
        // The first round has no prefix, so it also counts all values.
        let first_round = count_round(job, &[])?;
        let values: u64 = first_round.iter().sum();
        job.metric("values", values);
        if values == 0 {
            let name = &self.column;
            job.warn(format!("`{name}` has no values, so the percentile is null"));
            return job.write_columns(OUT, vec![Arc::new(Float64Array::new_null(1))]);
        }

        // Ranks start at 1, so that 0% is the minimum.
        let exact_rank = self.percent * values as f64 / 100.0;
        let mut rank = (exact_rank.ceil() as u64).clamp(1, values);
        let mut key = [0; 8];
        key[0] = byte_holding(&mut rank, &first_round)?;
        for known in 1..key.len() {
            let counts = count_round(job, &key[..known])?;
            key[known] = byte_holding(&mut rank, &counts)?;
        }

        let value = from_sort_key(key);
        self.report(job, value);
        job.write_columns(OUT, vec![Arc::new(Float64Array::from(vec![value]))])
    }

    fn task(&self, job: &Job) -> Result<()> {
        let prefix: Vec<u8> = job.state()?;
        let mut counts = vec![0_u64; 256];
        for batch in job.read_columns(job.input(IN)?, &[&self.column])? {
            let values = floats(&batch?, &self.column)?;
            // `flatten` leaves out the nulls.
            for value in values.iter().flatten() {
                if value.is_nan() {
                    continue;
                }
                let key = sort_key(value);
                let next_byte = key[prefix.len()];
                counts[usize::from(next_byte)] += u64::from(key.starts_with(&prefix));
            }
        }
        job.set_result(&counts)
    }
}

impl Percentile {
    /// Puts the answer into the run's summary and into `taxiway report`.
    fn report(&self, job: &Job, value: f64) {
        job.headline(format!("{}% at or below {value}", self.percent));

        let title = format!("Percentile of {}", self.column);
        let facts = vec![
            ("Percent".into(), self.percent.to_string()),
            ("Value".into(), value.to_string()),
        ];
        job.section(Section::new(title, vec![Block::Facts(facts)]));
    }
}

/// Counts the values whose key starts with `prefix`, by their next byte, with one task for each
/// part.
fn count_round(job: &Job, prefix: &[u8]) -> Result<[u64; 256]> {
    let mut tasks = Vec::new();
    for part in job.input(IN)?.each_part() {
        tasks.push(Task::new().input(IN, part).state(&prefix)?);
    }

    let mut totals = [0; 256];
    for done in job.run_tasks(tasks)? {
        let counts: Vec<u64> = done.result()?;
        for (total, count) in totals.iter_mut().zip(counts) {
            *total += count;
        }
    }
    Ok(totals)
}

/// The byte under which the value of this rank was counted. `rank` becomes its rank among those
/// values.
fn byte_holding(rank: &mut u64, counts: &[u64; 256]) -> Result<u8> {
    for (byte, &count) in (0..=u8::MAX).zip(counts) {
        if *rank <= count {
            return Ok(byte);
        }
        *rank -= count;
    }
    let message = "a round counted fewer values than the one before";
    Err(Error::new(message))
}

const SIGN_BIT: u64 = 1 << 63;

/// Bytes that sort as the floats do.
fn sort_key(value: f64) -> [u8; 8] {
    let bits = value.to_bits();
    // Setting the sign bit puts positive numbers last. The bits of a negative number grow as it
    // falls, so all of them are flipped.
    let is_positive = bits & SIGN_BIT == 0;
    let key = if is_positive { bits | SIGN_BIT } else { !bits };
    key.to_be_bytes()
}

fn from_sort_key(key: [u8; 8]) -> f64 {
    let key = u64::from_be_bytes(key);
    let is_positive = key & SIGN_BIT != 0;
    let bits = if is_positive { key & !SIGN_BIT } else { !key };
    f64::from_bits(bits)
}

export_stage!(Percentile);

#[cfg(test)]
mod tests {
    use taxiway_sdk::serde_json::json;

    use super::*;

    fn percentile(percent: usize, parts: &[&[f64]]) -> Result<Option<f64>> {
        let mut batches = Vec::new();
        for values in parts {
            let column: ArrayRef = Arc::new(Float64Array::from(values.to_vec()));
            batches.push(RecordBatch::try_from_iter([("x", column)])?);
        }

        let options = json!({ "column": "x", "percent": percent });
        let harness = Harness::new(options).input(IN, batches);
        let outcome = harness.run::<Percentile>()?;

        let result = floats(&outcome.batches(OUT)[0], "value")?;
        Ok(result.iter().next().flatten())
    }

    #[test]
    fn agrees_with_sorting() -> Result<()> {
        // 100 values, with repeats and both signs, so that a percentage is also a rank.
        let mut values: Vec<f64> = (0..97)
            .map(|index| f64::from(index * 37 % 41 - 20) / 3.0)
            .collect();
        values.extend([f64::INFINITY, f64::NEG_INFINITY, 1.0 + f64::EPSILON]);
        let mut sorted = values.clone();
        sorted.sort_by(f64::total_cmp);

        for percent in 0..=100 {
            let found = percentile(percent, &[&values[..30], &[f64::NAN], &values[30..]])?;
            let expected = sorted[percent.saturating_sub(1)];
            assert_eq!(found, Some(expected), "at {percent}%");
        }
        Ok(())
    }

    #[test]
    fn is_null_without_values() -> Result<()> {
        assert_eq!(percentile(50, &[&[f64::NAN]])?, None);
        Ok(())
    }
}
