//! Queries in which each row of the result depends on one row of one table, and on nothing else.

use taxiway_sdk::Done;
use taxiway_sdk::prelude::*;

/// Runs such a query part by part. Where it keeps all rows, tasks write only the columns that it
/// computes, and the others are passed on.
pub fn run(job: &Job, query: &str, tables: &[(&str, &Table)], name: &str) -> Result<()> {
    let table = job.input(name)?;
    let columns = job.sql_columns(query, tables).at("query")?;
    let Some(passed_on) = columns.passed_on else {
        let done = for_each_part(job, Task::new(), name, table)?;
        return job.gather(&done);
    };

    let output = job.output(OUT)?;
    let mut computed_fields = Vec::new();
    // Table 0 is the input, and table 1 the computed columns.
    let mut sources = Vec::new();
    for (field, source) in output.fields().iter().zip(passed_on) {
        match source {
            Some(column) => sources.push((0, column)),
            None => {
                sources.push((1, field.name().clone()));
                computed_fields.push(field.clone());
            }
        }
    }
    if computed_fields.is_empty() {
        return job.refer(OUT, &job.combine(output, &[table], sources)?.parts);
    }

    let schema = Schema::new(computed_fields);
    let needed = job.select(table, &columns.computed_from)?;
    let done = for_each_part(job, Task::new().output(OUT, &schema), name, &needed)?;
    job.gather_notes(&done);

    let computed = Table::of_tasks(&schema, &done, OUT);
    let combined = job.combine(output, &[table, &computed], sources)?;
    job.refer(OUT, &combined.parts)
}

fn for_each_part(job: &Job, mut template: Task, name: &str, table: &Table) -> Result<Vec<Done>> {
    // The text may name other tables where no row is read of them, as in a WITH that is not used.
    for (other_name, other) in job.inputs() {
        template = template.input(other_name, other.with_parts([]));
    }
    let parts = table.each_part();
    job.run_tasks(parts.map(|part| template.clone().input(name, part)))
}

/// The columns of a query's result that its task is to write.
pub fn wanted_columns(batch: &RecordBatch, output: &Schema) -> Result<Vec<ArrayRef>> {
    if batch.num_columns() == output.fields().len() {
        return Ok(batch.columns().to_vec());
    }
    let mut columns = Vec::new();
    for field in output.fields() {
        let position = batch.schema_ref().index_of(field.name())?;
        columns.push(batch.column(position).clone());
    }
    Ok(columns)
}
