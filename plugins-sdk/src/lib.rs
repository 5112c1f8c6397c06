//! Write a stage for Taxiway in safe Rust.
//!
//! A stage is a `cdylib` crate that exports one type. This is a whole one:
//!
//! ```
//! use taxiway_sdk::prelude::*;
//!
//! /// Adds a temperature in Celsius.
//! #[derive(Deserialize, Serialize, JsonSchema)]
//! struct Celsius {
//!     /// The column of temperatures in Fahrenheit.
//!     from: String,
//! }
//!
//! impl RowStage for Celsius {
//!     const NAME: &str = "celsius";
//!
//!     fn columns(&self, input: &Schema) -> Result<Vec<Field>> {
//!         numeric_column(input, &self.from).at("from")?;
//!         Ok(vec![Field::new("celsius", DataType::Float64, true)])
//!     }
//!
//!     fn rows(&self, batch: &RecordBatch, _job: &Job) -> Result<Vec<ArrayRef>> {
//!         let celsius: Float64Array = floats(batch, &self.from)?.unary(|f| (f - 32.0) / 1.8);
//!         Ok(vec![Arc::new(celsius)])
//!     }
//! }
//!
//! export_stage!(Celsius);
//! ```
//!
//! The struct is the stage's options. Its doc comments become the stage's help, and its fields the
//! schema against which the pipeline file is checked.
//!
//! - [`RowStage`] adds columns row by row. [`Stage`] does everything else.
//! - [`Job`] is a stage's handle on the runner: tables, files, SQL, tasks, metrics and warnings.
//! - [`Harness`] runs a stage in a unit test, with no runner.
//! - [`abi`] is the C boundary beneath all this.
#![deny(missing_docs)]

pub mod abi;
mod columns;
mod combination;
mod describe;
mod error;
mod far_times;
#[cfg(feature = "files")]
pub mod files;
mod harness;
mod host;
mod job;
mod layout;
mod options;
mod plan;
mod ranges;
pub mod report;
mod shared;
mod sizes;
mod stage;
mod streams;
mod table;
mod task;
mod type_names;
mod type_syntax;
mod vector;
mod words;

pub use {arrow_array, arrow_schema, indexmap, schemars, serde, serde_json};

pub use columns::{as_floats, column, floats, numeric_column};
pub use combination::Combination;
pub use describe::{Description, IN, OUT, Port};
pub use error::{Error, Locate, Problem, Problems, Result};
pub use far_times::far_time_text;
pub use harness::{Harness, Outcome};
pub use host::{Batches, Host, Query, QueryColumns, QueryPlan, Readable};
pub use job::Job;
pub use layout::{Layout, as_factor, columns_with_bare_na, is_factor, with_bare_na};
pub use options::{Destination, OneOrMany, Source};
pub use plan::{Plan, PlanReply, PlanRequest, Planner, Reads, Scrutiny};
pub use shared::Shared;
pub use sizes::RowSizes;
pub use stage::{RowStage, Stage};
pub use streams::{FileReader, FileWriter};
pub use table::{BATCH_ROWS, Blob, File, Part, Range, Scalar, Table};
pub use task::{Call, Done, Notes, Publication, Task};
pub use type_names::{instant_type, parse_type, type_name};
pub use vector::widest;
pub use words::{counted, did_you_mean, grouped, nearest, quote_name};

/// What most stages need, for `use taxiway_sdk::prelude::*`.
pub mod prelude {
    pub use std::sync::Arc;

    pub use arrow_array::cast::AsArray;
    pub use arrow_array::{
        Array, ArrayRef, BooleanArray, Float64Array, Int64Array, RecordBatch, StringArray,
    };
    pub use arrow_schema::{DataType, Field, Schema, SchemaRef};
    pub use schemars::JsonSchema;
    pub use serde::{Deserialize, Serialize};

    pub use crate::columns::{column, floats, numeric_column};
    pub use crate::describe::{Description, IN, OUT};
    pub use crate::error::{Error, Locate, Problems, Result};
    pub use crate::export_stage;
    pub use crate::harness::Harness;
    pub use crate::job::Job;
    pub use crate::plan::{Plan, Planner, Reads};
    pub use crate::stage::{RowStage, Stage};
    pub use crate::table::Table;
    pub use crate::task::Task;
}
