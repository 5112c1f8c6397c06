//! The `tz-adjust` stage: from one clock to another.

mod clock;
mod convert;
mod zone;

use taxiway_sdk::prelude::*;
use taxiway_sdk::{OneOrMany, counted, instant_type};

use clock::Clock;
use convert::{Converter, PARTS};
use zone::Zone;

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

#[derive(Clone, Copy, Default, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Round {
    #[default]
    None,
    Down,
    Up,
}

#[derive(Clone, Copy, Default, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Ambiguous {
    #[default]
    Earlier,
    Later,
    Null,
    Fail,
}

#[derive(Clone, Copy, Default, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Skipped {
    #[default]
    Forward,
    Null,
    Fail,
}

impl Stage for TzAdjust {
    fn describe() -> Description {
        Description::new::<Self>("tz-adjust")
            .metric(
                "ambiguous",
                "Rows whose time occurs twice, because the clocks went back.",
            )
            .metric(
                "skipped",
                "Rows whose time never occurs, because the clocks went forward.",
            )
            .metric("no_zone", "Rows that have a time but a null zone.")
    }

    fn plan(&self, planner: &Planner) -> Result<Plan> {
        let input = planner.input(IN)?;
        let mut problems = Problems::default();
        problems.check(Clock::new(self).and_then(|clock| clock.check(input, &self.from)));
        problems.check(self.from.check(input).at("from"));
        problems.check(self.to.check(input).at("to"));
        if self.r#as.is_none() && self.parts.is_none() {
            problems.push(
                Error::new("the result has no name")
                    .hint("add `as: NAME`, `parts: PREFIX` or both"),
            );
        }

        let mut fields = input.fields().to_vec();
        for (option, field) in self.added_columns() {
            if fields.iter().any(|known| known.name() == field.name()) {
                let error = Error::new(format!("there is a column `{}` already", field.name()));
                problems.push(
                    error
                        .hint("choose another name: the input's columns are all kept")
                        .at(option),
                );
            }
            fields.push(Arc::new(field));
        }
        problems.finish()?;
        Ok(Plan::new(&Schema::new_with_metadata(
            fields,
            input.metadata().clone(),
        )))
    }

    fn run(&self, job: &Job) -> Result<()> {
        ["ambiguous", "skipped", "no_zone"]
            .into_iter()
            .for_each(|metric| job.count(metric, 0));
        job.map_parts()?;
        let twice = match self.ambiguous {
            Ambiguous::Earlier => "the earlier one was taken",
            Ambiguous::Later => "the later one was taken",
            Ambiguous::Null | Ambiguous::Fail => "the result is null",
        };
        let never = if let Skipped::Forward = self.skipped {
            "it was moved forward"
        } else {
            "the result is null"
        };
        for (metric, what) in [
            (
                "ambiguous",
                format!(
                    "a time that occurs twice as the clocks go back; {twice} (see `ambiguous`)"
                ),
            ),
            (
                "skipped",
                format!("a time that is skipped as the clocks go forward; {never} (see `skipped`)"),
            ),
            (
                "no_zone",
                "a time but no zone; the result is null".to_owned(),
            ),
        ] {
            if job.total(metric) > 0 {
                job.warn(format!("{} had {what}", counted(job.total(metric), "row")));
            }
        }
        job.headline(format!("{} to {}", self.from, self.to));
        Ok(())
    }

    fn task(&self, job: &Job) -> Result<()> {
        let (clock, mut converter) = (Clock::new(self)?, Converter::new(self)?);
        for batch in job.read(job.input(IN)?)? {
            let batch = batch?;
            let times = converter.convert(clock.read(&batch)?, &batch)?;
            let mut columns = batch.columns().to_vec();
            columns.extend(self.r#as.as_ref().map(|_| times.column(self.to.is_utc())));
            if self.parts.is_some() {
                columns.extend(times.parts()?);
            }
            job.write_columns(OUT, columns)?;
        }
        job.count("ambiguous", converter.ambiguous);
        job.count("skipped", converter.skipped);
        job.count("no_zone", converter.no_zone);
        Ok(())
    }
}

impl TzAdjust {
    /// The new columns, each with the option that names it.
    fn added_columns(&self) -> Vec<(&'static str, Field)> {
        let time = if self.to.is_utc() {
            instant_type()
        } else {
            clock::WALL_CLOCK
        };
        let whole = self
            .r#as
            .iter()
            .map(|name| ("as", Field::new(name, time.clone(), true)));
        let parts = self.parts.iter().flat_map(|prefix| {
            PARTS.map(|(part, data_type)| {
                (
                    "parts",
                    Field::new(format!("{prefix}{part}"), data_type, true),
                )
            })
        });
        whole.chain(parts).collect()
    }
}

export_stage!(TzAdjust);
