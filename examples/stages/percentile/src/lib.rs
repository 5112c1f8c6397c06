//! A stage that folds over parts in rounds.
//!
//! Each round settles one byte of the answer. A task counts its part's values by their next byte, and
//! `run` adds the counts up and picks the byte that holds the wanted rank. So eight rounds give an exact
//! answer, and nothing holds more than a batch and 256 counts for each part.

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
        Ok(Plan::new(&Schema::new(vec![Field::new(
            "value",
            DataType::Float64,
            true,
        )])))
    }

    fn run(&self, job: &Job) -> Result<()> {
        let first_round = count_round(job, &[])?;
        let values: u64 = first_round.iter().sum();
        job.metric("values", values);
        if values == 0 {
            job.warn(format!(
                "`{}` has no values, so the percentile is null",
                self.column
            ));
            return job.write_columns(OUT, vec![Arc::new(Float64Array::new_null(1))]);
        }

        let mut rank = ((self.percent * values as f64 / 100.0).ceil() as u64).clamp(1, values);
        let mut key = [0; 8];
        key[0] = byte_holding(&mut rank, &first_round)?;
        for known in 1..key.len() {
            key[known] = byte_holding(&mut rank, &count_round(job, &key[..known])?)?;
        }

        let value = from_sort_key(key);
        job.headline(format!("{}% at or below {value}", self.percent));
        let facts = vec![
            ("Percent".into(), self.percent.to_string()),
            ("Value".into(), value.to_string()),
        ];
        job.section(Section::new(
            format!("Percentile of {}", self.column),
            vec![Block::Facts(facts)],
        ));
        job.write_columns(OUT, vec![Arc::new(Float64Array::from(vec![value]))])
    }

    fn task(&self, job: &Job) -> Result<()> {
        let prefix: Vec<u8> = job.state()?;
        let mut counts = vec![0_u64; 256];
        for batch in job.read_columns(job.input(IN)?, &[&self.column])? {
            let values = floats(&batch?, &self.column)?;
            for key in values
                .iter()
                .flatten()
                .filter(|value| !value.is_nan())
                .map(sort_key)
            {
                counts[usize::from(key[prefix.len()])] += u64::from(key.starts_with(&prefix));
            }
        }
        job.set_result(&counts)
    }
}

/// Counts the values whose key starts with `prefix`, by their next byte, with one task for each part.
fn count_round(job: &Job, prefix: &[u8]) -> Result<[u64; 256]> {
    let tasks = job
        .input(IN)?
        .each_part()
        .map(|part| Task::new().input(IN, part).state(&prefix));
    let mut totals = [0; 256];
    for done in job.run_tasks(tasks.collect::<Result<Vec<_>>>()?)? {
        totals
            .iter_mut()
            .zip(done.result::<Vec<u64>>()?)
            .for_each(|(total, count)| *total += count);
    }
    Ok(totals)
}

/// The byte under which the value of this rank was counted. `rank` becomes its rank among those values.
fn byte_holding(rank: &mut u64, counts: &[u64; 256]) -> Result<u8> {
    for (byte, &count) in (0..=u8::MAX).zip(counts) {
        if *rank <= count {
            return Ok(byte);
        }
        *rank -= count;
    }
    Err(Error::new(
        "a round counted fewer values than the one before",
    ))
}

const SIGN: u64 = 1 << 63;

/// Bytes that sort as the floats do.
fn sort_key(value: f64) -> [u8; 8] {
    let bits = value.to_bits();
    (if bits & SIGN == 0 { bits | SIGN } else { !bits }).to_be_bytes()
}

fn from_sort_key(key: [u8; 8]) -> f64 {
    let key = u64::from_be_bytes(key);
    f64::from_bits(if key & SIGN == 0 { !key } else { key & !SIGN })
}

export_stage!(Percentile);

#[cfg(test)]
mod tests {
    use taxiway_sdk::serde_json::json;

    use super::*;

    fn percentile(percent: usize, parts: &[&[f64]]) -> Result<Option<f64>> {
        let part = |values: &&[f64]| {
            RecordBatch::try_from_iter([("x", Arc::new(Float64Array::from(values.to_vec())) as _)])
        };
        let parts = parts.iter().map(part).collect::<Result<Vec<_>, _>>()?;
        let outcome = Harness::new(json!({ "column": "x", "percent": percent }))
            .input(IN, parts)
            .run::<Percentile>()?;
        Ok(floats(&outcome.batches(OUT)[0], "value")?
            .iter()
            .next()
            .flatten())
    }

    #[test]
    fn agrees_with_sorting() -> Result<()> {
        let mut values: Vec<f64> = (0..97)
            .map(|index| f64::from(index * 37 % 41 - 20) / 3.0)
            .collect();
        values.extend([f64::INFINITY, f64::NEG_INFINITY, 1.0 + f64::EPSILON]);
        let mut sorted = values.clone();
        sorted.sort_by(f64::total_cmp);
        for percent in 0..=100 {
            let found = percentile(percent, &[&values[..30], &[f64::NAN], &values[30..]])?;
            assert_eq!(
                found,
                Some(sorted[percent.saturating_sub(1)]),
                "at {percent}%"
            );
        }
        Ok(())
    }

    #[test]
    fn is_null_without_values() -> Result<()> {
        assert_eq!(percentile(50, &[&[f64::NAN]])?, None);
        Ok(())
    }
}
