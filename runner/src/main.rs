//! The `taxiway` command: arguments in, text and the report out.
//!
//! `cli` defines the arguments, `commands` has a function for each command, and `output` draws what
//! the engine gives back. The work itself is the engine's: start at `runner/engine/src/lib.rs`.

mod cli;
mod commands;
mod error;
mod output;

use std::env;
use std::process::ExitCode;

use clap::Parser;
use taxiway_engine::PipelineError;
use taxiway_sdk::Error;

use crate::cli::Cli;
use crate::error::{CommandError, CommandResult};

fn main() -> ExitCode {
    #[cfg(feature = "cluster")]
    taxiway_engine::remote::start_with_cluster(&taxiway_cluster::Cluster);
    #[cfg(not(feature = "cluster"))]
    taxiway_engine::start();

    let Err(error) = parse_arguments().and_then(|cli| commands::dispatch(cli.command)) else {
        return ExitCode::SUCCESS;
    };
    if let CommandError::Unreported(error) = &error {
        output::errors::print(error);
    }
    ExitCode::from(error.exit_status())
}

/// To clap, `--help` and `--version` are errors too, with the status 0.
fn parse_arguments() -> CommandResult<Cli> {
    Cli::try_parse().map_err(|error| {
        let _ = error.print();
        if error.use_stderr() && asks_for_json_run() {
            let text = error.render().to_string();
            let first_line = text.lines().next().unwrap_or_default();
            output::summary::print_json_refusal(&PipelineError::usage(Error::new(first_line)));
        }
        CommandError::Exit(error.exit_code() as u8)
    })
}

/// A script that calls `run --json` gets a document whatever else is wrong with its arguments.
fn asks_for_json_run() -> bool {
    let mut arguments = env::args_os().skip(1);
    arguments.next().is_some_and(|command| command == "run")
        && arguments.any(|flag| flag == "--json")
}
