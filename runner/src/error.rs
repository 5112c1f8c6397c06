//! What ends a command early, and with which exit status.

use std::io;

use taxiway_engine::{ErrorKind, PipelineError};
use taxiway_sdk::Error;

/// A stage or its data failed.
pub const FAILED: u8 = 1;
/// The command or the pipeline file is wrong.
pub const INVALID: u8 = 2;
/// What a shell gives for Ctrl-C: 128, and 2 for SIGINT.
pub const INTERRUPTED: u8 = 130;

pub type CommandResult<T = ()> = Result<T, CommandError>;

#[derive(Debug)]
pub enum CommandError {
    /// `main` has yet to print it.
    Unreported(PipelineError),
    /// All that there was to say has been said.
    Exit(u8),
}

impl CommandError {
    /// The command line is wrong.
    pub fn usage(error: Error) -> Self {
        PipelineError::usage(error).into()
    }

    pub fn exit_status(&self) -> u8 {
        match self {
            Self::Unreported(error) if error.kind == ErrorKind::Invalid => INVALID,
            Self::Unreported(_) => FAILED,
            Self::Exit(status) => *status,
        }
    }
}

impl From<PipelineError> for CommandError {
    fn from(error: PipelineError) -> Self {
        Self::Unreported(error)
    }
}

impl From<Error> for CommandError {
    fn from(error: Error) -> Self {
        Self::Unreported(error.into())
    }
}

impl From<io::Error> for CommandError {
    /// This is for writing to standard output, where a reader such as `head` may have had enough.
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::Exit(0),
            _ => Error::from(error).context("cannot write the output").into(),
        }
    }
}
