//! The task that reads one piece of the input and writes its rows.

mod text;
mod typed;
mod writer;

use taxiway_sdk::indexmap::IndexMap;
use taxiway_sdk::prelude::*;
use taxiway_sdk::{Done, File, counted};

use crate::header::Header;
use crate::open::{FilePiece, OpenTable, each_table};
use crate::options::Ingest;
use crate::rejects::Rejects;
use crate::source::origin::Origin;
use writer::TableWriter;

/// The metric that counts lines of nothing but delimiters and spaces.
pub const EMPTY_ROWS: &str = "empty_rows";

/// The task's result: for each warning, the table's name and what is said of it.
type TableWarnings = Vec<(String, String)>;

pub fn load(
    options: &Ingest,
    job: &Job,
    file: &File,
    piece: &FilePiece,
    bare_nulls: &[usize],
) -> Result<()> {
    let schema = job.output(OUT)?.schema();
    let mut warnings = TableWarnings::new();

    let reader = job.open(file)?;
    each_table(options, file, reader, piece, &mut |origin, table| {
        for warning in load_table(options, job, &schema, origin, table, bare_nulls)? {
            warnings.push((origin.name.clone(), warning));
        }
        Ok(())
    })?;
    job.set_result(&warnings)
}

/// Gives each of the tasks' warnings once, however many files it is about.
pub fn condense_warnings(job: &Job, done: &[Done]) -> Result<()> {
    let mut tables_by_warning: IndexMap<String, Vec<String>> = IndexMap::new();
    for task in done {
        for (table, warning) in task.result::<TableWarnings>()? {
            tables_by_warning.entry(warning).or_default().push(table);
        }
    }

    for (warning, mut tables) in tables_by_warning {
        // Several pieces or columns of one file may have given it.
        tables.dedup();
        let first = &tables[0];
        job.warn(match tables.len() as u64 - 1 {
            0 => format!("{first}: {warning}"),
            others => format!("{first} and {}: {warning}", counted(others, "other file")),
        });
    }
    Ok(())
}

/// Writes one table's rows and rejects, and gives the warnings about it.
fn load_table(
    options: &Ingest,
    job: &Job,
    schema: &SchemaRef,
    origin: &Origin,
    table: OpenTable,
    bare_nulls: &[usize],
) -> Result<Vec<String>> {
    let Some(header) = table.header() else {
        return Ok(vec!["the file is empty".to_owned()]);
    };
    let names: Vec<&str> = schema
        .fields()
        .iter()
        .map(|field| field.name().as_str())
        .collect();
    let positions = header.locate(options, &names, &origin.path)?;
    let mut warnings = repeated_name_warnings(options, header, &positions);

    let is_text = matches!(table, OpenTable::Text(_));
    let unit = if is_text { "line" } else { "row" };
    let rejects = Rejects::new(job, options.on_error, origin, unit);
    let mut writer = TableWriter::new(job, options.on_error, schema, positions, rejects);

    match table {
        OpenTable::Text(mut table) => {
            warnings.extend(table.head.warning.take());
            warnings.extend(text::load(options, &mut table, bare_nulls, &mut writer)?);
            job.count(EMPTY_ROWS, table.empty_rows);
        }
        OpenTable::Typed(table) => warnings.extend(typed::load(options, *table, &mut writer)?),
        OpenTable::Empty => {}
    }
    writer.finish()?;
    Ok(warnings)
}

/// Warns of each column that is read while another of the same name is dropped.
fn repeated_name_warnings(
    options: &Ingest,
    header: &Header,
    positions: &[Option<usize>],
) -> Vec<String> {
    let mut warnings = Vec::new();
    if options.keeps_unlisted_columns() {
        return warnings;
    }

    for &position in positions.iter().flatten() {
        if header.repeated.contains(&position) {
            let name = &header.names[position];
            warnings.push(format!(
                "several columns are called `{name}`; \
                 the first is read, and `from: {name}_2` gives the second"
            ));
        }
    }
    warnings
}
