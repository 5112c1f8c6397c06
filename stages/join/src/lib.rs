//! The `join` stage.
//!
//! Each left part is one task, which is given only the right rows that it may need. It holds them
//! in a [`lookup`] and streams its part past them. However those rows were chosen, the task writes
//! the same output, so the memory budget can decide how.

// Planning.
mod asof;
mod key_pairs;
mod pass;

// Running.
mod diagnostics;
mod key_groups;
mod key_ranges;
mod lookup;
mod memory;
mod narrow;
mod probe;
mod task;
mod unique;
mod writer;

#[cfg(test)]
mod tests;

use taxiway_keys::KeyColumn;
use taxiway_sdk::prelude::*;
use taxiway_sdk::{Done, counted, grouped};

use asof::{AsOf, AsOfColumns};
use diagnostics::KeyDiagnostics;
use key_pairs::{KeyPair, Keys};
use pass::{Emit, JoinPass, JoinSide, column_names};
use task::JoinTask;
use writer::{MATCHED, UNMATCHED};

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

impl How {
    /// Whether it only chooses among the left rows, and adds no column.
    fn only_filters(self) -> bool {
        matches!(self, Self::Semi | Self::Anti)
    }

    fn keeps_unmatched_right_rows(self) -> bool {
        matches!(self, Self::Right | Self::Full)
    }
}

impl Stage for Join {
    fn describe() -> Description {
        Description::new::<Self>("join")
            .inputs(&[LEFT, RIGHT])
            .metric(MATCHED, "Left rows that have a match.")
            .metric(UNMATCHED, "Left rows that have none.")
    }

    fn plan(&self, planner: &Planner) -> Result<Plan> {
        let plan = self.resolve(planner.input(LEFT)?, planner.input(RIGHT)?)?;
        Ok(Plan::new(&plan.schema))
    }

    fn reads(&self, planner: &Planner) -> Result<Reads> {
        let plan = self.resolve(planner.input(LEFT)?, planner.input(RIGHT)?)?;
        Ok(match self.how.only_filters() {
            true => Reads::all().only(RIGHT, plan.main_pass.build_columns()),
            false => Reads::all(),
        })
    }

    fn run(&self, job: &Job) -> Result<()> {
        let left = job.input(LEFT)?;
        let right = job.input(RIGHT)?;
        let plan = self.resolve(&left.schema, &right.schema)?;
        if let Some(keys) = &plan.unique_keys {
            unique::run(job, &job.select(right, &column_names(keys))?, keys)?;
        }

        // An empty left side has no tasks, and the metrics should be there all the same.
        job.count(MATCHED, 0);
        job.count(UNMATCHED, 0);

        let pass = &plan.main_pass;
        let done;
        if matches!(pass.emit, Emit::Added(_)) {
            let keys = job.select(left, &pass.probe.columns())?;
            let template = Task::new().output(OUT, &*job.added_schema(left)?);
            done = probe::run(job, pass, &keys, right, &template)?;
            job.gather_beside(left, &done)?;
        } else {
            done = probe::run(job, pass, left, right, &Task::new())?;
            job.gather(&done)?;
        }

        if let Some(pass) = &plan.leftover_pass {
            let leftovers = probe::run(job, pass, right, left, &Task::new())?;
            job.gather(&leftovers)?;
        }
        self.report(job, &done)
    }

    fn task(&self, job: &Job) -> Result<()> {
        match job.state()? {
            JoinTask::Unique(keys) => unique::task(job, &keys, self.asof.is_some()),
            JoinTask::Scatter(scatter) => scatter.task(job),
            JoinTask::Narrow(pass) => narrow::task(job, &pass),
            JoinTask::Probe { pass, shared } => probe::task(job, &pass, shared),
        }
    }
}

/// The output's columns, and the passes that fill them.
struct JoinPlan {
    schema: Schema,
    /// Streams the left side past the right.
    main_pass: JoinPass,
    /// Streams the right side past the left, for the rows that a `right` or `full` join adds.
    leftover_pass: Option<JoinPass>,
    /// The right columns whose values must not repeat.
    unique_keys: Option<Vec<KeyColumn>>,
}

impl Join {
    /// Checks the options against the two schemas, and reports all errors at once.
    fn resolve(&self, left: &Schema, right: &Schema) -> Result<JoinPlan> {
        let mut problems = Problems::default();
        let keys = self.keys.resolve(left, right, &mut problems);
        let asof = match &self.asof {
            Some(asof) => problems.check(asof.resolve(left, right).at("asof")),
            None => None,
        };
        problems.check(self.check_combination());
        let added = problems
            .check(self.added_columns(left, right))
            .unwrap_or_default();
        problems.finish()?;

        let main_pass = self.main_pass(&keys, asof.as_ref(), &added);
        let mut leftover_pass = None;
        if self.how.keeps_unmatched_right_rows() {
            leftover_pass = Some(pass_for_leftovers(&main_pass, left)?);
        }
        let mut unique_keys = None;
        if self.expects_unique_keys() {
            unique_keys = Some(main_pass.build.keys_and_time());
        }

        Ok(JoinPlan {
            schema: self.output_schema(left, &keys, &added)?,
            main_pass,
            leftover_pass,
            unique_keys,
        })
    }

    fn check_combination(&self) -> Result<()> {
        if self.asof.is_none() && self.keys.right_names().is_empty() {
            return Err(Error::new("a join needs `keys`")
                .hint("write `keys: [name]`, or `keys: { left_name: right_name }`"));
        }
        if self.asof.is_some() && self.how.keeps_unmatched_right_rows() {
            let message = "an as-of join finds a right row for each left row, so it cannot be \
                           `right` or `full`";
            return Err(Error::new(message)
                .hint("use `left` or `inner`, and swap the inputs if need be")
                .at("how"));
        }
        Ok(())
    }

    /// The right columns that go into the output.
    fn added_columns<'a>(&self, left: &Schema, right: &'a Schema) -> Result<Vec<&'a Field>> {
        if self.how.only_filters() {
            return Ok(Vec::new());
        }

        let keys = self.keys.right_names();
        let time = self.asof.as_ref().map(|asof| &asof.right);
        let mut added = Vec::new();
        let mut clashes = Vec::new();
        for field in right.fields() {
            if keys.contains(&field.name()) {
                continue;
            }
            let name = self.output_name(field);
            if left.index_of(&name).is_err() {
                added.push(field.as_ref());
            } else if time != Some(field.name()) {
                // The right side's time is left out if its name is taken. Any other is an error.
                clashes.push(format!("`{name}`"));
            }
        }
        if clashes.is_empty() {
            return Ok(added);
        }

        let names = clashes.join(", ");
        let error = Error::new(format!(
            "the join would add {names}, which the left side has already"
        ));
        if self.suffix.is_empty() {
            let hint = "set `suffix` to rename the added columns, for example `suffix: _right`";
            Err(error.hint(hint))
        } else {
            Err(error.hint("choose another `suffix`").at("suffix"))
        }
    }

    fn output_name(&self, added: &Field) -> String {
        format!("{}{}", added.name(), self.suffix)
    }

    fn output_schema(&self, left: &Schema, keys: &[KeyPair], added: &[&Field]) -> Result<Schema> {
        let mut fields: Vec<Field> = left.fields().iter().map(|f| f.as_ref().clone()).collect();
        if self.how.keeps_unmatched_right_rows() {
            // A right row without a match puts its keys into the left side's key columns.
            for pair in keys {
                let position = left.index_of(&pair.left.name)?;
                fields[position].set_data_type(pair.common_type.clone());
            }
        }
        for &field in added {
            fields.push(field.clone().with_name(self.output_name(field)));
        }
        Ok(Schema::new_with_metadata(fields, left.metadata().clone()))
    }

    fn main_pass(
        &self,
        keys: &[KeyPair],
        asof: Option<&AsOfColumns>,
        added: &[&Field],
    ) -> JoinPass {
        let added = added.iter().map(|field| field.name().clone()).collect();
        let has_one_match = asof.is_some() || self.expects_unique_keys();
        let emit = match self.how {
            How::Left if has_one_match => Emit::Added(added),
            How::Left | How::Full => Emit::Pairs { added, outer: true },
            How::Inner | How::Right => Emit::Pairs {
                added,
                outer: false,
            },
            How::Semi => Emit::Matched,
            How::Anti => Emit::Unmatched,
        };
        JoinPass {
            probe: JoinSide {
                keys: keys.iter().map(|pair| pair.left.clone()).collect(),
                time: asof.map(|asof| asof.left.clone()),
            },
            build: JoinSide {
                keys: keys.iter().map(|pair| pair.right.clone()).collect(),
                time: asof.map(|asof| asof.right.clone()),
            },
            within: asof.and_then(|asof| asof.within),
            emit,
        }
    }

    fn expects_unique_keys(&self) -> bool {
        match self.expect {
            Some(expect) => expect == Expect::ManyToOne,
            // Check by default only where a repeated key would multiply rows.
            None => !self.how.only_filters() && self.asof.is_none(),
        }
    }

    /// Gives the match rate. Warns if blank keys matched, or if the rate is so low that the keys
    /// are likely to be wrong.
    fn report(&self, job: &Job, done: &[Done]) -> Result<()> {
        let matched = job.total(MATCHED);
        let unmatched = job.total(UNMATCHED);
        let rows = matched + unmatched;
        if rows == 0 {
            return Ok(());
        }

        // Rounded down, so that 100.0% means every row.
        let permille = matched * 1000 / rows;
        let rate = format!("{}.{}%", permille / 10, permille % 10);
        job.headline(format!("{rate} matched"));

        let mut diagnostics = KeyDiagnostics::default();
        for task in done {
            diagnostics.merge(task.result()?);
        }
        if let Some(warning) = diagnostics.blanks.warning() {
            job.warn(warning);
        }

        // For a join that filters, few matches may be just what is wanted.
        let is_suspect = match self.how {
            How::Anti => false,
            How::Semi => matched == 0,
            _ => matched <= unmatched,
        };
        if is_suspect {
            job.warn(format!(
                "only {} of {} ({rate}) found a match; unmatched keys include ({})",
                grouped(matched),
                counted(rows, "left row"),
                diagnostics.unmatched_keys.join("), (")
            ));
        }
        Ok(())
    }
}

/// The main pass with its sides swapped, which writes the right rows that matched nothing.
fn pass_for_leftovers(main: &JoinPass, left: &Schema) -> Result<JoinPass> {
    // The right column that fills each output column. Of the left columns, only the keys have one.
    let mut sources = vec![None; left.fields().len()];
    for (left_key, right_key) in main.probe.keys.iter().zip(&main.build.keys) {
        sources[left.index_of(&left_key.name)?] = Some(right_key.name.clone());
    }
    sources.extend(main.added().iter().cloned().map(Some));

    Ok(JoinPass {
        probe: main.build.clone(),
        build: main.probe.clone(),
        within: None,
        emit: Emit::Leftovers(sources),
    })
}

export_stage!(Join);
