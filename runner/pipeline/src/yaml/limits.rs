//! The limits that `docs/pipeline-file.md` states. They keep a small file from taking much memory.

use crate::error::{Span, SpannedError};

pub const MOST_BYTES: u64 = 1 << 20;
const MOST_EXPANDED_BYTES: usize = 64 << 20;
const MOST_DEPTH: usize = 64;

/// How many more bytes aliases, or params, may add to a file.
pub struct Allowance(usize);

impl Default for Allowance {
    fn default() -> Self {
        Self(MOST_EXPANDED_BYTES)
    }
}

impl Allowance {
    pub fn spend(&mut self, bytes: usize, span: &Span) -> Result<(), SpannedError> {
        let is_enough = bytes <= self.0;
        self.0 = self.0.saturating_sub(bytes);
        if is_enough {
            return Ok(());
        }
        Err(SpannedError::new(
            span,
            "aliases or params expand the file past the limit of 64 MiB",
            "repeat less, or split the pipeline",
        ))
    }
}

pub fn check_depth(depth: usize, span: &Span) -> Result<(), SpannedError> {
    if depth > MOST_DEPTH {
        return Err(too_deep(span));
    }
    Ok(())
}

pub fn too_deep(span: &Span) -> SpannedError {
    let message = format!("values nest past the limit of {MOST_DEPTH} levels");
    SpannedError::new(span, message, "flatten them")
}

/// Refuses a file that opens a great many brackets, before the parser sees it: the parser's time
/// grows with the square of their number. Brackets in text count too, so the bar is set high.
pub fn check_brackets(text: &str) -> Result<(), SpannedError> {
    const MOST_OPEN: usize = 2000;
    let mut open = Vec::new();
    for (offset, byte) in text.bytes().enumerate() {
        match byte {
            b'[' | b'{' => open.push(offset),
            b']' | b'}' => _ = open.pop(),
            _ => {}
        }
        if open.len() > MOST_OPEN {
            let first_too_deep = open[MOST_DEPTH];
            return Err(too_deep(&(first_too_deep..first_too_deep + 1)));
        }
    }
    Ok(())
}
