//! Black-box tests: they drive the real binary, with the real libraries, as a user would.
//!
//! They are one program, so that an edit costs one link. `cargo test --test cli ingest::` runs one
//! folder of them.

mod context;

mod examples;
mod ingest;
mod model;
mod output;
mod plugins;
mod prepare;
mod released;
mod remote;
mod runner;
mod sql;
