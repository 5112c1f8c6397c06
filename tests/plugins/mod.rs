//! Custom stages: the examples, the search for libraries, stages that misbehave, and the scaffolds.

mod built_in;
mod columns;
mod discovery;
mod examples;
mod faults;
mod libraries;
mod options;
mod scaffold;
