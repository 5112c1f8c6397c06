//! The `sql` stage: one query over the stage's inputs.

use taxiway_sdk::prelude::*;

/// Runs one read-only SQL query.
///
/// Each input is a table under its port's name, and an input with no port's name is a table under its
/// stage's name. The dialect is DataFusion's, except that names keep their letter case.
///
/// A query that only selects and filters the rows of one table runs part by part, on all cores, and is
/// cached by part. Any other query runs as one task, which spills to disk when it outgrows its memory.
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
        let tables: Vec<_> = planner
            .inputs()
            .iter()
            .map(|(name, schema)| (name.as_str(), schema))
            .collect();
        Ok(Plan::new(
            &planner.plan_sql(&self.query, &tables).at("query")?.schema,
        ))
    }

    fn run(&self, job: &Job) -> Result<()> {
        let plan = job.plan_sql(&self.query, &tables(job)).at("query")?;
        if plan.volatile {
            job.warn("the query depends on the time or on chance; its result is kept until you run it with --force");
        }
        let tasks = match &plan.row_wise {
            Some(name) => job
                .input(name)?
                .each_part()
                .map(|part| Task::new().input(name, part))
                .collect(),
            None => vec![Task {
                inputs: job.inputs().clone(),
                ..Task::new()
            }],
        };
        job.gather(&job.run_tasks(tasks)?)
    }

    fn task(&self, job: &Job) -> Result<()> {
        for batch in job.sql(&self.query, &tables(job)).at("query")? {
            job.write(OUT, &batch.map_err(Error::from).at("query")?)?;
        }
        Ok(())
    }
}

fn tables(job: &Job) -> Vec<(&str, &Table)> {
    job.inputs()
        .iter()
        .map(|(name, table)| (name.as_str(), table))
        .collect()
}

export_stage!(Sql);
