//! The logistic model: its file, scoring with it, and its conversion for other systems.
//!
//! The stages that fit, apply and judge a model must agree on what a level and a label are, so that
//! is settled here too.
#![deny(missing_docs)]

mod column;
mod distinct;
mod file;
mod label;
mod numbering;
mod onnx;
mod parts;
mod protobuf;
mod score;
mod signature;
mod sql;
mod value;

pub use column::{ValueKind, complete_rows, numbers};
pub use distinct::Distinct;
pub use file::{ATTACHMENT, Model, Term, Unseen, Variable};
pub use label::Label;
pub use parts::group_parts;
pub use score::{Scorer, ScoringStats, logistic};
pub use signature::{Predictor, Signature, VariableSignature};
pub use sql::Dialect;
pub use value::Value;
