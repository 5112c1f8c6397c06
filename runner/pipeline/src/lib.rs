//! The pipeline file, from YAML to a checked graph.
//!
//! 1. [`Pipeline::read`] parses the file (`yaml`), fills in its params (`params`) and lists its
//!    stages. Every value keeps its span, so that an error can underline it.
//! 2. [`Graph::build`] joins the stages' ports (`wiring`), orders them, and checks each one's
//!    `with:` against the JSON Schema that its library gives ([`options`]).
//!
//! Both go on after an error where they can, so that the user sees all errors at once. Nothing here
//! loads a library or looks at data.

mod editor_schema;
mod entry;
mod error;
mod file;
mod graph;
mod names;
pub mod options;
mod params;
mod wiring;
mod yaml;

pub use crate::editor_schema::editor_schema;
pub use crate::entry::{InputEntry, StageEntry, Word};
pub use crate::error::{ErrorKind, PipelineError, PipelineText, Span, SpannedError};
pub use crate::file::Pipeline;
pub use crate::graph::{Graph, GraphNode, Selection};
pub use crate::names::{OutputId, StageId, no_output, output_name, split_output_name};
