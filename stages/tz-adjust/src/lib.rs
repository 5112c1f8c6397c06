//! The `tz-adjust` stage: from one clock to another.
//!
//! Each part is one task. It reads a batch's times from its [`columns`], finds each row's [`zone`],
//! and [converts](convert) by way of UTC.

mod clock;
mod columns;
mod convert;
mod rules;
mod times;
mod zone;

use taxiway_sdk::prelude::*;
use taxiway_sdk::{OneOrMany, counted, instant_type};

use columns::TimeColumns;
use convert::{Ambiguous, Converter, Policy, Round, Skipped};
use times::{PART_COLUMNS, WALL_CLOCK};
use zone::Zone;

/// The names of the metrics.
const AMBIGUOUS: &str = "ambiguous";
const SKIPPED: &str = "skipped";
const NO_ZONE: &str = "no_zone";

/// Converts times from one time zone to another.
///
/// It keeps the input's columns, and adds the result as one column (`as`), as four (`parts`), or
/// both. A time is rounded on its own clock, and then converted. A row with a null date, clock or
/// zone gets a null. The zone rules are built in, so the machine's settings never matter.
///
/// ```yaml
/// uses: tz-adjust
/// inputs: flights
/// with:
///   date: [year, month, day]
///   clock: sched_dep_time
///   from: America/New_York
///   round: down
///   as: departure_hour
/// ```
#[derive(Default, Deserialize, Serialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct TzAdjust {
    /// The column of times. Give either this, or `date` with `clock`.
    timestamp: Option<String>,
    /// A column of dates, or the three columns `[year, month, day]`.
    date: OneOrMany<String>,
    /// The column with the time of day: a number HHMM, or a text HHMM, HH:MM or HH:MM:SS. 2400 is the next midnight.
    clock: Option<String>,
    /// The zone that the times are in: an IANA name, an offset in hours east of UTC (`-5`, `5.5`, `"+05:45"`),
    /// or `{column: name}` for a column of either.
    from: Zone,
    /// The zone to convert to, written like `from`.
    to: Zone,
    /// Rounds to the hour before converting. A time on the hour stays as it is.
    round: Round,
    /// What to make of a time that occurs twice, when the clocks go back.
    ambiguous: Ambiguous,
    /// What to make of a time that never occurs, when the clocks go forward. `forward` moves it on by the
    /// length of the gap, so 02:30 becomes 03:30.
    skipped: Skipped,
    /// The name of the new column: an instant if `to` is UTC, and otherwise a wall-clock timestamp.
    r#as: Option<String>,
    /// A prefix. `parts: X` adds `XYear`, `XMonth`, `XDay` and `XHour`.
    parts: Option<String>,
}

impl Stage for TzAdjust {
    fn describe() -> Description {
        let ambiguous = "Rows whose time occurs twice, because the clocks went back.";
        let skipped = "Rows whose time never occurs, because the clocks went forward.";
        Description::new::<Self>("tz-adjust")
            .metric(AMBIGUOUS, ambiguous)
            .metric(SKIPPED, skipped)
            .metric(NO_ZONE, "Rows that have a time but a null zone.")
    }

    fn plan(&self, planner: &Planner) -> Result<Plan> {
        let input = planner.input(IN)?;
        let mut problems = Problems::default();
        if let Some(columns) = problems.check(self.time_columns()) {
            problems.check(columns.check(input, &self.from));
        }
        problems.check(self.from.check(input).at("from"));
        problems.check(self.to.check(input).at("to"));
        if self.r#as.is_none() && self.parts.is_none() {
            let error = Error::new("the result has no name");
            problems.push(error.hint("add `as: NAME`, `parts: PREFIX` or both"));
        }

        let mut fields = input.fields().to_vec();
        for (option, field) in self.added_columns() {
            let name = field.name();
            if fields.iter().any(|known| known.name() == name) {
                let error = Error::new(format!("there is a column `{name}` already"))
                    .hint("choose another name: the input's columns are all kept");
                problems.push(error.at(option));
            }
            fields.push(Arc::new(field));
        }
        problems.finish()?;

        let schema = Schema::new_with_metadata(fields, input.metadata().clone());
        Ok(Plan::new(&schema))
    }

    fn run(&self, job: &Job) -> Result<()> {
        // An empty input has no tasks, and the metrics should be there all the same.
        for metric in [AMBIGUOUS, SKIPPED, NO_ZONE] {
            job.count(metric, 0);
        }
        job.add_columns(&self.needed_columns())?;

        self.warn_of_doubtful_rows(job);
        job.headline(format!("{} to {}", self.from, self.to));
        Ok(())
    }

    fn task(&self, job: &Job) -> Result<()> {
        let time_columns = self.time_columns()?;
        let policy = Policy {
            round: self.round,
            ambiguous: self.ambiguous,
            skipped: self.skipped,
        };
        let mut converter = Converter::new(&self.from, &self.to, policy)?;

        for batch in job.read(job.input(IN)?)? {
            let batch = batch?;
            let times = converter.convert(time_columns.read(&batch)?, &batch)?;

            let mut columns = Vec::new();
            if self.r#as.is_some() {
                columns.push(times.column(self.to.is_utc()));
            }
            if self.parts.is_some() {
                columns.extend(times.part_columns()?);
            }
            job.write_columns(OUT, columns)?;
        }

        job.count(AMBIGUOUS, converter.counts.ambiguous);
        job.count(SKIPPED, converter.counts.skipped);
        job.count(NO_ZONE, converter.counts.no_zone);
        Ok(())
    }
}

impl TzAdjust {
    fn time_columns(&self) -> Result<TimeColumns<'_>> {
        TimeColumns::new(self.timestamp.as_deref(), &self.date, self.clock.as_deref())
    }

    fn needed_columns(&self) -> Vec<&String> {
        let mut names = Vec::from_iter(&self.timestamp);
        names.extend(self.date.iter().chain(&self.clock));
        for zone in [&self.from, &self.to] {
            if let Zone::Column { column } = zone {
                names.push(column);
            }
        }
        names
    }

    /// The new columns, each with the option that names it.
    fn added_columns(&self) -> Vec<(&'static str, Field)> {
        let mut added = Vec::new();
        if let Some(name) = &self.r#as {
            let data_type = if self.to.is_utc() {
                instant_type()
            } else {
                WALL_CLOCK
            };
            added.push(("as", Field::new(name, data_type, true)));
        }
        if let Some(prefix) = &self.parts {
            for (part, data_type) in PART_COLUMNS {
                let name = format!("{prefix}{part}");
                added.push(("parts", Field::new(name, data_type, true)));
            }
        }
        added
    }

    fn warn_of_doubtful_rows(&self, job: &Job) {
        let rows = |metric| counted(job.total(metric), "row");

        if job.total(AMBIGUOUS) > 0 {
            let outcome = match self.ambiguous {
                Ambiguous::Earlier => "the earlier one was taken",
                Ambiguous::Later => "the later one was taken",
                Ambiguous::Null | Ambiguous::Fail => "the result is null",
            };
            job.warn(format!(
                "{} had a time that occurs twice as the clocks go back; {outcome} \
                 (see `ambiguous`)",
                rows(AMBIGUOUS)
            ));
        }
        if job.total(SKIPPED) > 0 {
            let outcome = match self.skipped {
                Skipped::Forward => "it was moved forward",
                Skipped::Null | Skipped::Fail => "the result is null",
            };
            job.warn(format!(
                "{} had a time that is skipped as the clocks go forward; {outcome} (see `skipped`)",
                rows(SKIPPED)
            ));
        }
        if job.total(NO_ZONE) > 0 {
            let rows = rows(NO_ZONE);
            job.warn(format!("{rows} had a time but no zone; the result is null"));
        }
    }
}

export_stage!(TzAdjust);
