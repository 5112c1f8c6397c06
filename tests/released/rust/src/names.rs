//! The rest of what the first release offered. This is only compiled: it fails if a name is gone, or if a struct
//! that a stage may build, or an enum that it may match, has grown.
#![allow(dead_code, unused_imports)]

use taxiway_sdk::abi::{ABI_VERSION, ENTRY_SYMBOL, HostTable, Plugin, StageTable, table_of};
use taxiway_sdk::report::{Block, IntervalRow, Section};
use taxiway_sdk::{
    BATCH_ROWS, Batches, Blob, Call, Description, Destination, Done, Error, File, FileReader,
    FileWriter, Harness, Host, IN, Job, Layout, Locate, Notes, OUT, OneOrMany, Outcome, Part, Plan,
    PlanRequest, Planner, Port, Problem, Problems, Publication, Query, QueryPlan, Range, Readable,
    Result, RowStage, Scalar, Shared, Source, Stage, Table, Task, arrow_array, arrow_schema,
    as_factor, as_floats, column, counted, did_you_mean, floats, grouped, indexmap, instant_type,
    is_factor, nearest, numeric_column, parse_type, quote_name, schemars, serde, serde_json,
    type_name, widest,
};

/// Takes a struct apart and builds it again, naming every field.
macro_rules! every_field {
    ($($name:ident { $($field:ident),* })*) => {
        $(const _: fn($name) -> $name = |$name { $($field),* }| $name { $($field),* };)*
    };
}

every_field! {
    Blob { hash, bytes }
    Description { name, help, inputs, any_inputs, outputs, options, metrics }
    Done { outputs, notes }
    Error { problems }
    File { name, path, bytes, hash }
    IntervalRow { cells, interval }
    Notes { metrics, warnings, headline, result, sections, attachments, publish }
    Part { hash, shape, rows, bytes, memory, ranges }
    Plan { outputs, adds, provisional, options }
    Port { name, optional }
    Problem { message, hint, option, on_key, span, data }
    Query { sql, tables }
    QueryPlan { schema, row_wise, volatile }
    Range { nulls, bounds, unbounded }
    Section { title, blocks }
    Table { schema, parts, attachments }
    Task { inputs, files, state, outputs, scratch, auxiliary }
}

fn every_variant(scalar: Scalar, publication: Publication) {
    let (Scalar::Bool(_) | Scalar::Int(_) | Scalar::Float(_) | Scalar::Text(_)) = scalar;
    let (Publication::File(_) | Publication::Folder(_)) = publication;
}

fn every_method() {
    let _ = (
        Job::inputs,
        Job::read,
        Job::plan_sql,
        Job::open_blob,
        Job::declare,
        Job::save_blob,
        Job::map_parts,
    );
    let _ = (
        Job::memory,
        Job::task_memory,
        Planner::inputs,
        Planner::files,
        Planner::open,
        Plan::provisional,
    );
    let _ = (
        Task::file,
        Task::scratch,
        Task::auxiliary,
        Done::parts,
        Table::new,
        Table::rows,
        Table::range,
    );
    let _ = (
        Description::inputs,
        Description::optional_input,
        Description::any_inputs,
        Description::summary,
    );
    let _ = (
        Layout::new,
        Layout::schema,
        Layout::bare,
        Layout::positions,
        Layout::difference,
        Range::merge,
    );
    let _ = (
        FileReader::size,
        FileReader::read_at,
        FileReader::read_all,
        Destination::extension,
    );
    let _ = (
        Error::span,
        Error::in_data,
        Problems::push,
        Problems::finish,
        Shared::<u8>::new,
    );
    let _ = (
        Harness::new,
        Harness::memory,
        Outcome::batches,
        Outcome::blob,
    );
}
