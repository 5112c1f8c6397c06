//! `show`, `path`, `query` and `report`: reading cached results.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use indexmap::IndexMap;
use taxiway_sdk::{Batches, Error, Query, Result};

use super::cached::{Cached, never_ran};
use crate::cache::{Cache, write_aside};
use crate::cli::{Listing, RowFormat, Where};
use crate::execute::default_memory;
use crate::failure::{Failure, OnFile, Outcome};
use crate::graph::output_name;
use crate::output::{self, print, rows, terminal};
use crate::sql;
use crate::storage::resolved;

pub fn show(at: &Where, output: &str, listing: &Listing) -> Outcome {
    let cached = Cached::open(at)?;
    let (table, store) = (cached.table(output)?, &cached.cache.store);
    match table
        .attachments
        .get("summary")
        .filter(|_| listing.format == RowFormat::Table && listing.limit.is_none())
    {
        Some(summary) => {
            let path = store.path(&summary.into());
            Ok(print(&terminal::printable_lines(
                &fs::read_to_string(&path).cannot("read", &path)?,
            ))?)
        }
        None => rows::print(
            store.read(&table, table.schema.positions(None)?, drop)?,
            listing,
            Some(table.rows()),
        ),
    }
}

pub fn path(at: &Where, output: &str) -> Outcome {
    let cached = Cached::open(at)?;
    let parts = cached.table(output)?.parts;
    if parts.is_empty() {
        terminal::note(&format!("`{output}` has no rows, so it has no files"));
    }
    Ok(parts
        .iter()
        .try_for_each(|part| print(&cached.cache.store.path(&part.into()).to_string_lossy()))?)
}

pub fn run_query(
    cache: &Cache,
    query: &Query,
    memory: Option<u64>,
    warnings: sql::Warnings,
) -> Result<Batches> {
    let reading = sql::Reading {
        store: cache.store.clone(),
        seen: Arc::new(drop),
    };
    let memory = memory.unwrap_or_else(default_memory);
    sql::run(
        query,
        sql::Resources {
            reading,
            memory,
            memory_limit: memory,
            warnings,
        },
    )
}

pub fn query(at: &Where, sql: String, listing: &Listing, memory: Option<u64>) -> Outcome {
    let cached = Cached::open(at)?;
    let graph = &cached.project.graph;
    let entries = cached.entries(&graph.all())?;
    let (mut tables, mut owners) = (IndexMap::new(), IndexMap::new());
    for (&id, entry) in &entries {
        for (port, table) in entry.record.iter().flat_map(|record| &record.outputs) {
            let name = output_name(&graph.nodes[id].name, port);
            owners.insert(name.clone(), id);
            tables.insert(name, table.clone());
        }
    }
    let query = Query { sql, tables };
    let scanned = sql::scanned(&query).map_err(|error| {
        let unrun = entries
            .iter()
            .filter(|(_, entry)| entry.record.is_none())
            .map(|(&id, _)| &graph.nodes[id].name);
        match unrun.into_iter().find(|name| {
            error
                .problems
                .iter()
                .any(|problem| problem.message == sql::no_table(name))
        }) {
            Some(name) => never_ran(name).into(),
            None => Failure::usage(error),
        }
    })?;
    for name in scanned {
        cached.vouch(
            &graph.nodes[owners[&name]].name,
            &query.tables[&name],
            &entries[&owners[&name]].stale,
        )?;
    }
    let warnings = sql::Warnings::default();
    let printed = rows::print(
        run_query(&cached.cache, &query, memory, warnings.clone())?,
        listing,
        None,
    );
    for warning in warnings.take() {
        terminal::warn(&warning);
    }
    printed
}

pub fn report(at: &Where, file: &Path) -> Outcome {
    let cached = Cached::open(at)?;
    cached.project.refuse(Vec::new())?;
    let entries = cached.entries(&cached.project.graph.all())?;
    if entries.values().all(|entry| entry.record.is_none()) {
        return Err(Error::new("there are no cached results to report")
            .hint("run `taxiway run` first")
            .into());
    }
    let page = output::report::page(&cached.project, &entries);
    // A slip such as `-o pipeline.yaml` must cost nothing.
    if file.is_file()
        && !file
            .extension()
            .is_some_and(|extension| extension == "html" || extension == "htm")
        && fs::metadata(file).is_ok_and(|found| found.len() > 0)
    {
        return Err(Failure::usage(
            Error::new(format!(
                "{} exists, and is not an HTML file",
                file.display()
            ))
            .hint("choose a name that ends in .html"),
        ));
    }
    save(file, page.as_bytes())?;
    Ok(print(&format!("Wrote {}", file.display()))?)
}

/// Replaces a file in one step. Something that is no file, such as /dev/stdout, is written to as it is.
pub fn save(file: &Path, bytes: &[u8]) -> Result<()> {
    if file.exists() && !file.is_file() {
        fs::write(file, bytes).cannot("write", file)
    } else {
        write_aside(&resolved(file), bytes)
    }
}
