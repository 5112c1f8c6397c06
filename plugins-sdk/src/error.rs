//! Errors that say what went wrong, where in the pipeline file, and what to do.

use std::fmt;

use serde::{Deserialize, Serialize};

/// The result of anything that a stage does.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// One thing that is wrong.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Problem {
    /// The fact.
    pub message: String,
    /// The remedy.
    pub hint: Option<String>,
    /// The option to underline: keys and list positions, from the outside in.
    pub option: Vec<String>,
    /// Underline the last key of `option` and not its value.
    pub on_key: bool,
    /// The bytes to underline within the option's text.
    pub span: Option<(usize, usize)>,
    /// The cause is the data or the stage, and not the pipeline file. Found in planning, such a
    /// problem is a failed stage (exit status 1) and not an error in the file (2).
    pub data: bool,
}

/// One or more [`Problem`]s. Any standard error converts into it with `?`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Error {
    /// All that is wrong.
    pub problems: Vec<Problem>,
}

impl Error {
    /// An error that states a fact.
    pub fn new(message: impl Into<String>) -> Self {
        let problem = Problem {
            message: message.into(),
            ..Problem::default()
        };
        Self {
            problems: vec![problem],
        }
    }

    /// Says what the user can do about it.
    pub fn hint(self, hint: impl Into<String>) -> Self {
        let hint = hint.into();
        self.each(|problem| problem.hint = Some(hint.clone()))
    }

    /// Underlines an option. Further calls go outwards: `.at(2).at("by")` is the third item of
    /// `by`.
    pub fn at(self, option: impl ToString) -> Self {
        self.each(|problem| problem.option.insert(0, option.to_string()))
    }

    /// Like [`at`](Self::at), but underlines the key itself: `.at_key("year").at("keys")`.
    pub fn at_key(self, key: impl ToString) -> Self {
        self.at(key).each(|problem| problem.on_key = true)
    }

    /// Narrows the underline to these bytes of the option's text.
    pub fn span(self, bytes: std::ops::Range<usize>) -> Self {
        self.each(|problem| problem.span = Some((bytes.start, bytes.end)))
    }

    /// Blames the data. See [`Problem::data`].
    pub fn in_data(self) -> Self {
        self.each(|problem| problem.data = true)
    }

    /// Puts `context` and a colon before the message.
    pub fn context(self, context: impl fmt::Display) -> Self {
        self.each(|problem| problem.message = format!("{context}: {}", problem.message))
    }

    fn each(mut self, mut change: impl FnMut(&mut Problem)) -> Self {
        for problem in &mut self.problems {
            change(problem);
        }
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, problem) in self.problems.iter().enumerate() {
            if index > 0 {
                f.write_str("\n")?;
            }
            f.write_str(&problem.message)?;
            if let Some(hint) = &problem.hint {
                write!(f, " ({hint})")?;
            }
        }
        Ok(())
    }
}

// This is why `Error` is no `std::error::Error` itself: it would clash with `From<T> for T`.
impl<E: std::error::Error> From<E> for Error {
    fn from(error: E) -> Self {
        let text = error.to_string();
        let mut message = text.as_str();
        // Arrow wraps an error once for each layer that a stream passes through.
        while let Some(inner) = strip_arrow_wrapper(message) {
            message = inner;
        }
        Self::new(message)
    }
}

fn strip_arrow_wrapper(message: &str) -> Option<&str> {
    const WRAPPERS: [&str; 3] = ["C Data interface error: ", "External error: ", "External: "];
    WRAPPERS
        .iter()
        .find_map(|wrapper| message.strip_prefix(wrapper))
}

/// [`Error::at`] and [`Error::at_key`] on a result.
pub trait Locate: Sized {
    /// See [`Error::at`].
    fn at(self, option: impl ToString) -> Self;
    /// See [`Error::at_key`].
    fn at_key(self, key: impl ToString) -> Self;
}

impl<T> Locate for Result<T> {
    fn at(self, option: impl ToString) -> Self {
        self.map_err(|error| error.at(option))
    }

    fn at_key(self, key: impl ToString) -> Self {
        self.map_err(|error| error.at_key(key))
    }
}

/// Gathers errors, so that a plan can report them all at once.
#[derive(Debug, Default)]
pub struct Problems(Vec<Problem>);

impl Problems {
    /// Notes an error.
    pub fn push(&mut self, error: Error) {
        self.0.extend(error.problems);
    }

    /// The value, or `None` with the error noted.
    pub fn check<T>(&mut self, result: Result<T>) -> Option<T> {
        match result {
            Ok(value) => Some(value),
            Err(error) => {
                self.push(error);
                None
            }
        }
    }

    /// Fails if anything was noted.
    pub fn finish(self) -> Result<()> {
        if self.0.is_empty() {
            Ok(())
        } else {
            Err(Error { problems: self.0 })
        }
    }
}
