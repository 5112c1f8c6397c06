//! How stages and their outputs are named.

use taxiway_sdk::{Error, OUT, did_you_mean};

/// A stage's position in the pipeline file.
pub type StageId = usize;

/// One output of one stage.
#[derive(Clone, Debug, PartialEq)]
pub struct OutputId {
    pub stage: StageId,
    pub port: String,
}

/// An output as users write it: `stage` for the main one, and `stage.port` for any other.
pub fn output_name(stage: &str, port: &str) -> String {
    match port {
        OUT => stage.to_owned(),
        _ => format!("{stage}.{port}"),
    }
}

/// The stage and the port of `stage` or `stage.port`.
pub fn split_output_name(output: &str) -> (&str, &str) {
    output.split_once('.').unwrap_or((output, OUT))
}

pub(crate) fn no_stage<'a>(name: &str, stages: impl Iterator<Item = &'a String>) -> Error {
    Error::new(format!("there is no stage `{name}`")).hint(did_you_mean(name, "stages", stages))
}

/// The error for an output that is none of its stage's `ports`.
pub fn no_output<'a>(output: &str, ports: impl Iterator<Item = &'a String>) -> Error {
    let (stage, port) = split_output_name(output);
    let names: Vec<String> = ports.map(|port| output_name(stage, port)).collect();
    let names = names.join(", ");
    match port {
        OUT => Error::new(format!("stage `{stage}` has several outputs"))
            .hint(format!("name one: {names}")),
        _ => Error::new(format!("stage `{stage}` has no output `{port}`"))
            .hint(format!("its outputs are: {names}")),
    }
}
