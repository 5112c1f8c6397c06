//! The `sql` stage: one query over the stage's inputs.

mod row_wise;

use taxiway_sdk::indexmap::IndexMap;
use taxiway_sdk::prelude::*;

/// Runs one read-only SQL query.
///
/// Each input is a table under its port's name, and an input with no port's name is a table under its
/// stage's name. The dialect is DataFusion's, except that names keep their letter case.
///
/// A query that only selects and filters the rows of one table runs part by part, on all cores, and is
/// cached by part. Over large tables, groupings, windows, joins and sorts are cut into tasks too.
///
/// ```yaml
/// late:
///   uses: sql
///   inputs: flights
///   with:
///     query: SELECT *, arr_delay >= 15 AS late FROM flights
/// ```
#[derive(Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Sql {
    /// The query.
    query: String,
}

impl Stage for Sql {
    fn describe() -> Description {
        Description::new::<Self>("sql").any_inputs()
    }

    fn plan(&self, planner: &Planner) -> Result<Plan> {
        let tables = by_name(planner.inputs());
        let plan = planner.plan_sql(&self.query, &tables).at("query")?;
        if plan.schema.fields().is_empty() {
            let error = Error::new("the query selects no column");
            return Err(error
                .hint("name some after SELECT, or write SELECT *")
                .at("query"));
        }
        Ok(Plan::new(&plan.schema))
    }

    fn reads(&self, planner: &Planner) -> Result<Reads> {
        let tables = by_name(planner.inputs());
        let mut reads = Reads::all();
        for (name, columns) in planner.sql_columns(&self.query, &tables)?.reads {
            reads = reads.only(&name, columns);
        }
        Ok(reads)
    }

    fn run(&self, job: &Job) -> Result<()> {
        let tables = by_name(job.inputs());
        let plan = job.plan_sql(&self.query, &tables).at("query")?;
        if plan.volatile {
            job.warn(
                "the query depends on the time or on chance; its result is kept until you run it \
                 with --force",
            );
        }

        if let Some(name) = &plan.row_wise {
            return row_wise::run(job, &self.query, &tables, name);
        }
        if let Some(done) = job.sql_in_tasks(&self.query, &tables)? {
            return job.gather(&done);
        }
        let done = job.run_tasks([Task {
            inputs: job.inputs().clone(),
            ..Task::new()
        }])?;
        job.gather(&done)
    }

    fn task(&self, job: &Job) -> Result<()> {
        if job.sql_task().at("query")? {
            return Ok(());
        }

        let tables = by_name(job.inputs());
        for batch in job.sql(&self.query, &tables).at("query")? {
            let batch = batch.map_err(Error::from).at("query")?;
            let columns = row_wise::wanted_columns(&batch, job.output(OUT)?)?;
            job.write_columns(OUT, columns)?;
        }
        Ok(())
    }
}

/// The stage's inputs, or their schemas, as the tables of a query.
fn by_name<T>(inputs: &IndexMap<String, T>) -> Vec<(&str, &T)> {
    let mut tables = Vec::new();
    for (name, input) in inputs {
        tables.push((name.as_str(), input));
    }
    tables
}

export_stage!(Sql);
