//! The `split` stage: training rows and test rows.

use arrow_select::filter::filter_record_batch;
use taxiway_sdk::prelude::*;
use taxiway_sdk::{Layout, counted, type_name};

const TRAIN: &str = "train";
const TEST: &str = "test";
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
            (Some(condition), None) => check_condition(condition, input, planner).at("test")?,
            (None, Some(_)) => {}
            (Some(_), Some(_)) => {
                return Err(Error::new("`test` and `fraction` are both set")
                    .hint("keep one")
                    .at_key("fraction"));
            }
            (None, None) => {
                return Err(Error::new("nothing says which rows are test rows")
                    .hint("set `test` to a condition, or `fraction` to a share such as 0.2"));
            }
        }
        Ok(Plan::default().output(TRAIN, input).output(TEST, input))
    }

    fn run(&self, job: &Job) -> Result<()> {
        let mut first_row = 0;
        let tasks = job.input(IN)?.each_part().map(|part| {
            // A draw depends on the row's position. A condition does not, so its tasks stay cached when parts move.
            let position = self.fraction.map(|_| first_row);
            first_row += part.rows();
            Task::new().input(IN, part).state(&position)
        });
        let tasks = tasks.collect::<Result<Vec<_>>>()?;
        [TRAIN, TEST, UNDECIDED]
            .iter()
            .for_each(|metric| job.count(metric, 0));
        job.gather(&job.run_tasks(tasks)?)?;

        if job.total(UNDECIDED) > 0 {
            job.warn(format!(
                "the condition is null for {}, which went to train",
                counted(job.total(UNDECIDED), "row")
            ));
        }
        for side in [TRAIN, TEST]
            .into_iter()
            .filter(|side| job.total(side) == 0)
        {
            job.warn(format!("no row went to {side}"));
        }
        Ok(())
    }

    fn task(&self, job: &Job) -> Result<()> {
        let part = job.input(IN)?;
        let is_test = match &self.test {
            Some(condition) => evaluate(condition, part, job).at("test")?,
            None => self.draw(job.state()?, part.rows()),
        };
        let tests = is_test.true_count() as u64;
        job.count(TEST, tests);
        job.count(TRAIN, part.rows() - tests);
        if tests == 0 || tests == part.rows() {
            return job.refer(if tests == 0 { TRAIN } else { TEST }, &part.parts);
        }
        let mut offset = 0;
        for batch in job.read(part)? {
            let batch = batch?;
            let chosen = is_test.slice(offset, batch.num_rows());
            offset += batch.num_rows();
            job.write(TEST, &filter_record_batch(&batch, &chosen)?)?;
            job.write(
                TRAIN,
                &filter_record_batch(&batch, &BooleanArray::new(!chosen.values(), None))?,
            )?;
        }
        Ok(())
    }
}

impl Split {
    /// Each row's draw is SplitMix64 at its position, so it does not depend on how the table is cut.
    fn draw(&self, first_row: u64, rows: u64) -> BooleanArray {
        let mix = |state: u64| {
            let state = (state ^ state >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
            let state = (state ^ state >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
            state ^ state >> 31
        };
        let (start, fraction) = (mix(self.seed as u64), self.fraction.unwrap_or(0.0));
        let uniform = |row: u64| {
            (mix(start.wrapping_add((row + 1).wrapping_mul(0x9E37_79B9_7F4A_7C15))) >> 11) as f64
                / (1_u64 << 53) as f64
        };
        (first_row..first_row + rows)
            .map(|row| uniform(row) < fraction)
            .collect::<Vec<_>>()
            .into()
    }
}

const BEFORE: &str = "SELECT (\n";

fn query(condition: &str) -> String {
    format!("{BEFORE}{condition}\n) AS is_test FROM input")
}

fn check_condition(condition: &str, input: &Layout, planner: &Planner) -> Result<()> {
    let plan = planner
        .plan_sql(&query(condition), &[("input", input)])
        .map_err(|mut error| {
            for problem in &mut error.problems {
                let inside = |at: usize| {
                    at.checked_sub(BEFORE.len())
                        .filter(|at| *at <= condition.len())
                };
                problem.span = problem
                    .span
                    .and_then(|(start, end)| inside(start).zip(inside(end)));
            }
            error
        })?;
    match plan.schema.fields().as_ref() {
        _ if plan.volatile => Err(Error::new("the condition depends on the time or on chance")
            .hint("use `fraction` and `seed` for a random split, or a param for a date")),
        [field] if plan.row_wise.is_some() && field.data_type() == &DataType::Boolean => Ok(()),
        [field] if plan.row_wise.is_some() => Err(Error::new(format!(
            "the condition is of type {}, not true or false",
            type_name(field.data_type())
        ))
        .hint("write a comparison, such as `year = 2012`")),
        _ => Err(Error::new("the condition must depend on one row at a time")
            .hint("compute it as a column in a sql stage, and name that column here")),
    }
}

/// The condition for each row of a part, with false in place of null.
fn evaluate(condition: &str, part: &Table, job: &Job) -> Result<BooleanArray> {
    let mut is_test = BooleanArray::builder(part.rows() as usize);
    for batch in job.sql(&query(condition), &[("input", part)])? {
        let batch = batch?;
        let answers = batch.column(0).as_boolean();
        job.count(UNDECIDED, answers.null_count() as u64);
        let decided = answers.nulls().map_or_else(
            || answers.values().clone(),
            |nulls| answers.values() & nulls.inner(),
        );
        is_test.append_array(&BooleanArray::new(decided, None));
    }
    Ok(is_test.finish())
}

export_stage!(Split);
