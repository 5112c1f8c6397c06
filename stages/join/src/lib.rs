//! The `join` stage.
//!
//! Each left part is one task, which is given only the right rows that it may need. It holds them
//! in a [`lookup`] and streams its part past them. However those rows were chosen, the task writes
//! the same output, so the memory budget can decide how.

mod blanks;
mod extent;
mod lookup;
mod narrow;
mod pass;
mod plan;
mod probe;
#[cfg(test)]
mod tests;
mod unique;

use std::collections::BTreeMap;

use taxiway_keys::KeyColumn;
use taxiway_keys::partition::Scatter;
use taxiway_sdk::prelude::*;
use taxiway_sdk::{Done, OneOrMany, counted, grouped};

use pass::Pass;

const LEFT: &str = "left";
const RIGHT: &str = "right";

/// Adds the columns of `right` to the rows of `left` that have the same keys.
///
/// The result has the left columns, then the right ones other than the keys. Rows keep their left
/// order, and a `right` or `full` join ends with the right rows that matched nothing. A null key
/// matches nothing. Neither side has to be sorted or to fit in memory.
///
/// ```yaml
/// uses: join
/// inputs: { left: flights, right: weather }
/// with:
///   keys: { origin: station }
///   asof: { left: departure, right: observed, within: 2h }
///   suffix: _origin
/// ```
#[derive(Default, Deserialize, Serialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct Join {
    /// Which rows to keep. `semi` keeps the left rows that have a match and `anti` those that have none;
    /// neither adds columns.
    how: How,
    /// The columns that must be equal: a list of names that both sides have, or `left: right` pairs.
    keys: Keys,
    /// Goes at the end of the name of every added column.
    suffix: String,
    /// `many-to-one` makes a repeated right-hand key an error; `many-to-many` gives a row for each match.
    /// The default is `many-to-one`, except that `semi`, `anti` and `asof` joins, which cannot multiply
    /// rows, check nothing unless asked.
    expect: Option<Expect>,
    /// Matches, among the right rows with equal `keys`, the latest one at or before the left row's time.
    asof: Option<AsOf>,
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum How {
    #[default]
    Left,
    Inner,
    Right,
    Full,
    Semi,
    Anti,
}

#[derive(Clone, Copy, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum Expect {
    ManyToOne,
    ManyToMany,
}

#[derive(Deserialize, Serialize, JsonSchema)]
#[serde(untagged)]
enum Keys {
    Names(OneOrMany<String>),
    Pairs(BTreeMap<String, String>),
}

impl Default for Keys {
    fn default() -> Self {
        Self::Names(OneOrMany::default())
    }
}

#[derive(Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct AsOf {
    /// The left column of times.
    left: String,
    /// The right column of times. It is added to the result, unless a left column has its name.
    right: String,
    /// The greatest age of a match, such as `90m`, `2h` or `1d12h`; a plain number if the times are integers.
    /// Left out, any age will do.
    #[serde(default)]
    within: Option<String>,
}

/// What a task is to do.
#[derive(Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
enum Work {
    Unique(Vec<KeyColumn>),
    Scatter(Scatter),
    Narrow(Pass),
    Probe { pass: Pass, shared: bool },
}

impl Stage for Join {
    fn describe() -> Description {
        Description::new::<Self>("join")
            .inputs(&[LEFT, RIGHT])
            .metric("matched", "Left rows that have a match.")
            .metric("unmatched", "Left rows that have none.")
    }

    fn plan(&self, planner: &Planner) -> Result<Plan> {
        Ok(Plan::new(
            &plan::resolve(self, planner.input(LEFT)?, planner.input(RIGHT)?)?.schema,
        ))
    }

    fn run(&self, job: &Job) -> Result<()> {
        let (left, right) = (job.input(LEFT)?, job.input(RIGHT)?);
        let resolved = plan::resolve(self, &left.schema, &right.schema)?;
        if let Some(keys) = &resolved.unique {
            unique::run(job, right, keys)?;
        }
        let done = probe::run(job, &resolved.pass, left, right)?;
        job.count("matched", 0);
        job.count("unmatched", 0);
        job.gather(&done)?;
        if let Some(pass) = &resolved.leftovers {
            job.gather(&probe::run(job, pass, right, left)?)?;
        }
        self.report(job, &done)
    }

    fn task(&self, job: &Job) -> Result<()> {
        match job.state()? {
            Work::Unique(keys) => unique::task(job, &keys, self.asof.is_some()),
            Work::Scatter(scatter) => scatter.task(job),
            Work::Narrow(pass) => narrow::task(job, &pass),
            Work::Probe { pass, shared } => probe::task(job, &pass, shared),
        }
    }
}

impl Join {
    /// Gives the match rate, and warns if blank keys matched or the rate is so low that the keys are likely to be wrong.
    fn report(&self, job: &Job, done: &[Done]) -> Result<()> {
        let (matched, unmatched) = (job.total("matched"), job.total("unmatched"));
        let Some(permille) = (matched * 1000).checked_div(matched + unmatched) else {
            return Ok(());
        };
        let rate = format!("{}.{}%", permille / 10, permille % 10);
        job.headline(format!("{rate} matched"));
        let suspect = match self.how {
            How::Anti => false,
            How::Semi => matched == 0,
            _ => matched <= unmatched,
        };
        let mut findings = probe::Findings::default();
        for task in done {
            findings.merge(task.result()?);
        }
        if let Some(warning) = findings.blanks.warning() {
            job.warn(warning);
        }
        if suspect {
            job.warn(format!(
                "only {} of {} ({rate}) found a match; unmatched keys include ({})",
                grouped(matched),
                counted(matched + unmatched, "left row"),
                findings.unmatched_keys.join("), (")
            ));
        }
        Ok(())
    }
}

export_stage!(Join);
