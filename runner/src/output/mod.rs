//! What users see. Results go to standard output; progress, warnings and errors to standard error.

pub mod diagram;
pub mod errors;
pub mod events;
mod progress;
pub mod reference;
pub mod report;
pub mod rows;
pub mod summary;
pub mod terminal;
pub mod text;
