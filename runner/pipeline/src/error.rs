//! Errors that point into the pipeline file.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use taxiway_sdk::{Error, Problem};

/// Bytes of the pipeline file.
pub type Span = Range<usize>;

/// The text of a pipeline file.
#[derive(Debug)]
pub struct PipelineText {
    /// What messages call the file.
    pub name: String,
    pub text: String,
}

impl PipelineText {
    /// Both count from 1, and the column counts characters.
    pub fn line_and_column(&self, offset: usize) -> (usize, usize) {
        let before = self.text.get(..offset).unwrap_or(&self.text);
        let line = before.matches('\n').count() + 1;
        let column = before.chars().rev().take_while(|&c| c != '\n').count() + 1;
        (line, column)
    }
}

/// One thing that is wrong, and the bytes of the pipeline file to underline.
#[derive(Clone, Debug, PartialEq)]
pub struct SpannedError {
    /// The fact.
    pub message: String,
    /// The remedy.
    pub hint: Option<String>,
    pub span: Option<Span>,
}

impl SpannedError {
    pub fn new(span: &Span, message: impl Into<String>, hint: impl Into<String>) -> Self {
        Self {
            message: message.into(),
            hint: Some(hint.into()),
            span: Some(span.clone()),
        }
    }

    /// All that `error` says, each part underlined at `span`.
    pub fn all_at(span: &Span, error: Error) -> impl Iterator<Item = Self> {
        error.problems.into_iter().map(|problem| Self {
            span: Some(span.clone()),
            ..problem.into()
        })
    }
}

impl From<Problem> for SpannedError {
    fn from(problem: Problem) -> Self {
        Self {
            message: problem.message,
            hint: problem.hint,
            span: None,
        }
    }
}

/// Whether the work was refused, or tried.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ErrorKind {
    /// The pipeline file, or what was asked of it, is wrong.
    Invalid,
    /// A stage, its data or the machine failed.
    Failed,
}

/// Why a pipeline could not be read or run.
#[derive(Clone, Debug)]
pub struct PipelineError {
    pub kind: ErrorKind,
    /// In the file's order.
    pub errors: Vec<SpannedError>,
    /// The file that the spans point into.
    pub source: Option<Arc<PipelineText>>,
}

impl PipelineError {
    /// What was asked for is wrong, and no place in the file is to blame.
    pub fn usage(error: Error) -> Self {
        Self {
            kind: ErrorKind::Invalid,
            ..error.into()
        }
    }

    pub fn in_file(
        kind: ErrorKind,
        source: &Arc<PipelineText>,
        mut errors: Vec<SpannedError>,
    ) -> Self {
        errors.sort_by_key(|error| error.span.as_ref().map(|span| span.start));
        // An error in an alias or a param is found once for each use.
        errors.dedup();
        Self {
            kind,
            errors,
            source: Some(source.clone()),
        }
    }
}

impl From<Error> for PipelineError {
    fn from(error: Error) -> Self {
        Self {
            kind: ErrorKind::Failed,
            errors: error.problems.into_iter().map(Into::into).collect(),
            source: None,
        }
    }
}

/// One line for each error: `pipeline.yaml:7:3: the fact (the remedy)`.
impl fmt::Display for PipelineError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, error) in self.errors.iter().enumerate() {
            if index > 0 {
                writeln!(f)?;
            }
            if let (Some(source), Some(span)) = (&self.source, &error.span) {
                let (line, column) = source.line_and_column(span.start);
                write!(f, "{}:{line}:{column}: ", source.name)?;
            }
            f.write_str(&error.message)?;
            if let Some(hint) = &error.hint {
                write!(f, " ({hint})")?;
            }
        }
        Ok(())
    }
}

impl std::error::Error for PipelineError {}
