//! A stage that uses every service of the first release: files, tasks, SQL, blobs, publishing and the report.

mod names;

use std::io::{Read, Write};

use taxiway_sdk::prelude::*;
use taxiway_sdk::report::{Block, Section};
use taxiway_sdk::{Destination, Publication, Source, counted, quote_name};

/// Converts amounts at a rate, and totals them.
#[derive(Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Ledger {
    /// The column of amounts.
    column: String,
    /// A file that holds the rate.
    rate: Source,
    /// Where the total is written.
    path: Destination,
}

impl Ledger {
    fn largest_query(&self) -> String {
        format!(
            "SELECT max({}) AS largest FROM amounts",
            quote_name(&self.column)
        )
    }

    fn read_rate(&self, job: &Job) -> Result<f64> {
        let mut text = String::new();
        job.open(&job.files("rate")[0])?.read_to_string(&mut text)?;
        text.trim().parse().map_err(|_| {
            Error::new("the rate is no number")
                .hint("write one such as 1.5")
                .at("rate")
        })
    }
}

impl Stage for Ledger {
    fn describe() -> Description {
        Description::new::<Self>("ledger")
            .outputs(&[OUT, "largest", "original"])
            .metric("total", "The sum of the converted amounts.")
            .metric("missing", "The rows with no amount.")
    }

    fn plan(&self, planner: &Planner) -> Result<Plan> {
        let input = planner.input(IN)?;
        numeric_column(input, &self.column).at("column")?;
        let largest = planner.plan_sql(&self.largest_query(), &[("amounts", input)])?;
        let converted = Schema::new(vec![Field::new("converted", DataType::Float64, true)]);
        Ok(Plan::new(&converted)
            .output("largest", &largest.schema)
            .output("original", input))
    }

    fn run(&self, job: &Job) -> Result<()> {
        let (input, rate) = (job.input(IN)?, self.read_rate(job)?);
        let mut tasks = Vec::new();
        for part in input.each_part() {
            tasks.push(
                Task::new()
                    .input(IN, part)
                    .output(OUT, job.output(OUT)?)
                    .state(&rate)?,
            );
        }
        let done = job.run_tasks(tasks)?;
        job.gather(&done)?;
        job.refer("original", &input.parts)?;
        for batch in job.sql(&self.largest_query(), &[("amounts", input)])? {
            job.write("largest", &batch?)?;
        }

        let mut total = 0.0;
        for task in &done {
            total += task.result::<f64>()?;
        }
        let mut file = job.create_blob()?;
        writeln!(file, "{total}")?;
        let blob = file.finish()?;
        job.attach(OUT, "total.txt", blob.clone());
        job.publish("path", Publication::File(blob));

        job.metric("total", total);
        job.headline(format!("{total} in all"));
        job.section(Section::new(
            "The ledger",
            vec![Block::Facts(vec![("Rate".into(), rate.to_string())])],
        ));
        if job.total("missing") > 0 {
            job.warn(format!(
                "{} had no amount",
                counted(job.total("missing"), "row")
            ));
        }
        Ok(())
    }

    fn task(&self, job: &Job) -> Result<()> {
        let rate: f64 = job.state()?;
        let mut total = 0.0;
        for batch in job.read_columns(job.input(IN)?, &[&self.column])? {
            let converted: Float64Array =
                floats(&batch?, &self.column)?.unary(|amount| amount * rate);
            total += converted.iter().flatten().sum::<f64>();
            job.count("missing", converted.null_count() as u64);
            job.write_columns(OUT, vec![Arc::new(converted)])?;
        }
        job.set_result(&total)
    }
}

export_stage!(Ledger);
