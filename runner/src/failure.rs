//! What ends a command early: an exit status, and mistakes to show against the pipeline file.

use std::io::{self, Write};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use miette::{
    GraphicalReportHandler, GraphicalTheme, LabeledSpan, MietteDiagnostic, NamedSource, Report,
};
use serde_json::{Value, json};
use taxiway_sdk::{Error, Problem, counted};

use crate::output::terminal;

/// A stage or its data failed.
pub const FAILED: u8 = 1;
/// The command or the pipeline file is wrong.
pub const WRONG: u8 = 2;
pub const INTERRUPTED: u8 = 130;

/// More than this many would bury the first.
const MOST_SHOWN: usize = 50;

/// The text of a pipeline file.
#[derive(Debug)]
pub struct Source {
    pub name: String,
    pub text: String,
}

impl Source {
    fn line_and_column(&self, offset: usize) -> (usize, usize) {
        let before = self.text.get(..offset).unwrap_or(&self.text);
        (
            before.matches('\n').count() + 1,
            before.chars().rev().take_while(|&c| c != '\n').count() + 1,
        )
    }
}

/// One thing that is wrong, and the bytes of the pipeline file to underline.
#[derive(Clone, Debug, PartialEq)]
pub struct Mistake {
    pub message: String,
    pub hint: Option<String>,
    pub span: Option<Range<usize>>,
}

impl Mistake {
    pub fn new(span: &Range<usize>, message: impl Into<String>, hint: impl Into<String>) -> Self {
        Self {
            message: message.into(),
            hint: Some(hint.into()),
            span: Some(span.clone()),
        }
    }

    pub fn to_json(&self, source: Option<&Source>) -> Value {
        let place = source
            .zip(self.span.as_ref())
            .map(|(source, span)| source.line_and_column(span.start));
        let (line, column) = place.unzip();
        json!({ "message": self.message, "hint": self.hint, "line": line, "column": column })
    }

    pub fn render(&self, source: Option<&Source>) -> String {
        let mut diagnostic = MietteDiagnostic::new(terminal::printable_lines(&self.message));
        diagnostic.help = self.hint.as_deref().map(terminal::printable_lines);
        let report = match source.zip(self.span.clone()) {
            Some((source, span)) if shows_well(&source.text, &span) => {
                Report::new(diagnostic.with_label(LabeledSpan::new_primary_with_span(None, span)))
                    .with_source_code(NamedSource::new(&source.name, source.text.clone()))
            }
            Some((source, span)) => {
                let (line, column) = source.line_and_column(span.start);
                diagnostic.message =
                    format!("{}:{line}:{column}: {}", source.name, diagnostic.message);
                Report::new(diagnostic)
            }
            None => Report::new(diagnostic),
        };
        let theme = if terminal::colour() {
            GraphicalTheme::unicode()
        } else {
            GraphicalTheme::unicode_nocolor()
        };
        let mut text = String::new();
        // Writing to a String cannot fail, and `shows_well` has checked the span.
        let _ = GraphicalReportHandler::new_themed(theme)
            .with_wrap_lines(false)
            .render_report(&mut text, &*report);
        text
    }
}

/// A snippet helps only if its lines fit a screen.
fn shows_well(text: &str, span: &Range<usize>) -> bool {
    let (Some(before), Some(inside), Some(after)) = (
        text.get(..span.start),
        text.get(span.clone()),
        text.get(span.end..),
    ) else {
        return false;
    };
    let mut lines = before
        .rsplit('\n')
        .take(2)
        .chain(inside.split('\n'))
        .chain(after.split('\n').take(2));
    inside.len() < 4000 && lines.all(|line| line.len() < 400)
}

impl From<Problem> for Mistake {
    fn from(problem: Problem) -> Self {
        Self {
            message: problem.message,
            hint: problem.hint,
            span: None,
        }
    }
}

#[derive(Debug)]
pub struct Failure {
    pub status: u8,
    pub mistakes: Vec<Mistake>,
    pub source: Option<Arc<Source>>,
}

pub type Outcome<T = ()> = Result<T, Failure>;

impl Failure {
    /// The command line is wrong.
    pub fn usage(error: Error) -> Self {
        Self {
            status: WRONG,
            ..error.into()
        }
    }

    /// Mistakes in the pipeline file, which are shown in the file's order.
    pub fn in_file(status: u8, source: &Arc<Source>, mut mistakes: Vec<Mistake>) -> Self {
        mistakes.sort_by_key(|mistake| mistake.span.as_ref().map(|span| span.start));
        mistakes.dedup();
        Self {
            status,
            mistakes,
            source: Some(source.clone()),
        }
    }

    /// All that there was to say has been said.
    pub fn silent(status: u8) -> Self {
        Self {
            status,
            mistakes: Vec::new(),
            source: None,
        }
    }

    pub fn print(&self) {
        let mut stderr = io::stderr().lock();
        for mistake in self.mistakes.iter().take(MOST_SHOWN) {
            let _ = writeln!(stderr, "{}", mistake.render(self.source.as_deref()));
        }
        if let (Some(source), count @ 2..) = (&self.source, self.mistakes.len()) {
            let shown = if count > MOST_SHOWN {
                format!("; the first {MOST_SHOWN} are shown")
            } else {
                String::new()
            };
            let _ = writeln!(
                stderr,
                "{} in {}{shown}",
                counted(count as u64, "mistake"),
                source.name
            );
        }
    }

    pub fn to_json(&self) -> Vec<Value> {
        self.mistakes
            .iter()
            .map(|mistake| mistake.to_json(self.source.as_deref()))
            .collect()
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self {
            status: FAILED,
            mistakes: error.problems.into_iter().map(Mistake::from).collect(),
            source: None,
        }
    }
}

impl From<io::Error> for Failure {
    /// This is for writing to standard output, where a reader such as `head` may have had enough.
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::silent(0),
            _ => Error::from(error).context("cannot write the output").into(),
        }
    }
}

/// Names the file and the remedy in an I/O error.
pub trait OnFile<T> {
    /// `doing` completes "cannot ...", as in "read".
    fn cannot(self, doing: &str, path: &Path) -> taxiway_sdk::Result<T>;
}

impl<T> OnFile<T> for io::Result<T> {
    fn cannot(self, doing: &str, path: &Path) -> taxiway_sdk::Result<T> {
        use io::ErrorKind::*;
        self.map_err(|error| {
            let failed = Error::new(format!("cannot {doing} {}: {error}", path.display()));
            match error.kind() {
                StorageFull | QuotaExceeded | FileTooLarge => failed
                    .hint("free some disk space (`taxiway gc` trims the cache) and run again; finished parts are kept"),
                PermissionDenied | ReadOnlyFilesystem => failed.hint("check its permissions, or choose another place"),
                _ => failed,
            }
        })
    }
}
