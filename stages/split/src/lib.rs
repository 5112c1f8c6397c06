//! The `split` stage: training rows and test rows.

mod condition;
mod random;

use arrow_select::filter::filter_record_batch;
use taxiway_sdk::counted;
use taxiway_sdk::prelude::*;

/// The names of the outputs, and of the metrics that count their rows.
const TRAIN: &str = "train";
const TEST: &str = "test";
/// The name of one more metric.
const UNDECIDED: &str = "undecided";

/// Divides rows between the outputs `.train` and `.test`, by a condition or at random.
///
/// Rows keep their order. A part that falls wholly on one side is passed on, not copied.
///
/// ```yaml
/// sets:
///   uses: split
///   inputs: table
///   with:
///     test: year = 2012
/// ```
#[derive(Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Split {
    /// An SQL condition that is true of the test rows. A row where it is null trains, with a warning.
    test: Option<String>,
    /// In place of `test`: each row's chance of being a test row.
    #[schemars(range(min = 0, max = 1))]
    fraction: Option<f64>,
    /// With `fraction`: the same seed and the same rows give the same split.
    #[serde(default)]
    seed: i64,
}

impl Stage for Split {
    fn describe() -> Description {
        Description::new::<Self>("split")
            .outputs(&[TRAIN, TEST])
            .metric(TRAIN, "Training rows.")
            .metric(TEST, "Test rows.")
            .metric(UNDECIDED, "Rows where the condition is null.")
    }

    fn plan(&self, planner: &Planner) -> Result<Plan> {
        let input = planner.input(IN)?;
        match (&self.test, self.fraction) {
            (Some(test), None) => condition::check(test, input, planner).at("test")?,
            (None, Some(_)) => {}
            (Some(_), Some(_)) => {
                let error = Error::new("`test` and `fraction` are both set");
                return Err(error.hint("keep one").at_key("fraction"));
            }
            (None, None) => {
                let hint = "set `test` to a condition, or `fraction` to a share such as 0.2";
                return Err(Error::new("nothing says which rows are test rows").hint(hint));
            }
        }
        Ok(Plan::default().output(TRAIN, input).output(TEST, input))
    }

    fn run(&self, job: &Job) -> Result<()> {
        let mut tasks = Vec::new();
        let mut first_row = 0;
        for part in job.input(IN)?.each_part() {
            // A draw depends on the row's position. A condition does not, so its tasks stay cached
            // when parts move.
            let position = self.fraction.is_some().then_some(first_row);
            first_row += part.rows();
            tasks.push(Task::new().input(IN, part).state(&position)?);
        }

        // An empty input has no tasks, and the metrics should be there all the same.
        for metric in [TRAIN, TEST, UNDECIDED] {
            job.count(metric, 0);
        }
        let done = job.run_tasks(tasks)?;
        job.gather(&done)?;

        if job.total(UNDECIDED) > 0 {
            let rows = counted(job.total(UNDECIDED), "row");
            let warning = format!("the condition is null for {rows}, which went to train");
            job.warn(warning);
        }
        for side in [TRAIN, TEST] {
            if job.total(side) == 0 {
                job.warn(format!("no row went to {side}"));
            }
        }
        Ok(())
    }

    fn task(&self, job: &Job) -> Result<()> {
        let part = job.input(IN)?;
        let is_test = self.choose_test_rows(job, part)?;
        let test_rows = is_test.true_count() as u64;
        job.count(TEST, test_rows);
        job.count(TRAIN, part.rows() - test_rows);

        // A part that falls wholly on one side is not copied.
        if test_rows == 0 {
            return job.refer(TRAIN, &part.parts);
        }
        if test_rows == part.rows() {
            return job.refer(TEST, &part.parts);
        }

        let mut offset = 0;
        for batch in job.read(part)? {
            let batch = batch?;
            let in_test = is_test.slice(offset, batch.num_rows());
            let in_train = BooleanArray::new(!in_test.values(), None);
            job.write(TEST, &filter_record_batch(&batch, &in_test)?)?;
            job.write(TRAIN, &filter_record_batch(&batch, &in_train)?)?;
            offset += batch.num_rows();
        }
        Ok(())
    }
}

impl Split {
    /// True for each test row of a task's part, and never null.
    fn choose_test_rows(&self, job: &Job, part: &Table) -> Result<BooleanArray> {
        if let Some(test) = &self.test {
            let (is_test, undecided) = condition::evaluate(test, part, job).at("test")?;
            job.count(UNDECIDED, undecided);
            return Ok(is_test);
        }

        let first_row: u64 = job.state()?;
        let rows = first_row..first_row + part.rows();
        Ok(random::draw(self.seed, self.fraction.unwrap_or(0.0), rows))
    }
}

export_stage!(Split);

#[cfg(test)]
mod tests {
    use std::ops::Range;

    use taxiway_sdk::serde_json::json;

    use super::*;

    /// The ids in `train` and in `test`, from an input with one part for each of these ranges.
    fn split_ids(parts: &[Range<i64>]) -> Result<[Vec<i64>; 2]> {
        let mut batches = Vec::new();
        for part in parts {
            let ids: ArrayRef = Arc::new(Int64Array::from_iter_values(part.clone()));
            batches.push(RecordBatch::try_from_iter([("id", ids)])?);
        }
        let harness = Harness::new(json!({ "fraction": 0.25, "seed": 7 }));
        let outcome = harness.input(IN, batches).run::<Split>()?;

        Ok([TRAIN, TEST].map(|side| {
            let mut ids = Vec::new();
            for batch in outcome.batches(side) {
                let column: &Int64Array = batch.column(0).as_primitive();
                ids.extend_from_slice(column.values());
            }
            ids
        }))
    }

    #[test]
    fn each_row_goes_to_one_side_however_the_table_is_cut() -> Result<()> {
        let [train, test] = split_ids(&[0..2000, 2000..4000])?;

        let others: Vec<i64> = (0..4000).filter(|id| !test.contains(id)).collect();
        assert_eq!(train, others);
        // A binomial count with a mean of 1,000 and a standard deviation of 27.
        assert!((890..=1110).contains(&test.len()));
        assert_eq!(split_ids(&[0..1, 1..3333, 3333..4000])?, [train, test]);
        Ok(())
    }
}
