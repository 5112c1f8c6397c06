//! The logistic model: its file, scoring with it, and its conversion for other systems.
//!
//! The stages that fit, apply and judge a model must agree on what a level and a label are, so that
//! is settled here too.
#![deny(missing_docs)]

mod column;
mod distinct;
mod file;
mod label;
mod onnx;
mod protobuf;
mod score;
mod signature;
mod sql;
mod value;

pub use column::{Kind, complete_rows, numbers};
pub use distinct::{Distinct, Numbering};
pub use file::{Model, Term, Unseen, Variable};
pub use label::Label;
pub use score::{Scorer, Tally, logistic};
pub use signature::{Predictor, Signature};
pub use sql::Dialect;
pub use value::Value;

use taxiway_sdk::{Part, Table};

/// The name under which a model file is attached to a table.
pub const ATTACHMENT: &str = "model";

/// Cuts a table into runs of whole parts with at most `rows` rows, or else one part.
pub fn runs_of_parts(table: &Table, rows: u64) -> Vec<Table> {
    let mut runs: Vec<Vec<&Part>> = Vec::new();
    let mut held = 0;
    for part in &table.parts {
        match runs.last_mut() {
            Some(run) if held + part.rows <= rows => run.push(part),
            _ => {
                runs.push(vec![part]);
                held = 0;
            }
        }
        held += part.rows;
    }
    runs.into_iter().map(|run| table.with_parts(run)).collect()
}
