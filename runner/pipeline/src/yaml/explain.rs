//! From the parser's error to one that points at the cause and gives a remedy.

use serde::de::IgnoredAny;

use super::dialect::ParserText;
use super::limits;
use crate::error::{Span, SpannedError};

pub const GENERAL_HINT: &str =
    "check the indentation, and put quotes around text that holds `: `, `#` or brackets";
pub const TAG_HINT: &str =
    "write `NOT` to negate a condition, and put quotes around text that begins with `!`";

const NO_BREAK_SPACE: char = '\u{A0}';

/// The parser stopped at `position` of `copy`, and said `message`.
pub fn explain(file: &str, copy: &ParserText, position: usize, message: &str) -> SpannedError {
    let offset = copy.offset_in_file(position);
    let span = character_at(file, offset);
    if message.starts_with("recursion limit") {
        return limits::too_deep(&span);
    }

    let line_start = file[..offset].rfind('\n').map_or(0, |end| end + 1);
    let line = file[line_start..].lines().next().unwrap_or_default();
    let invalid = |span: &Span, fact: &str, hint: &str| {
        SpannedError::new(span, format!("this is not valid YAML: {fact}"), hint)
    };

    if let Some(quote) = unclosed_quote(file, line_start, message) {
        let span = character_at(file, quote);
        return invalid(&span, "this quote is not closed", "add the closing quote");
    }
    if line.trim_start_matches(' ').starts_with('\t') {
        let fact = "a tab cannot indent a line";
        return invalid(&span, fact, "indent with spaces, not tabs");
    }
    if let Some(space) = no_break_indent(&file[..line_start + line.len()]) {
        let fact = "a no-break space cannot indent a line";
        return invalid(&character_at(file, space), fact, "type the spaces again");
    }
    if let Some(key) = start_of("a simple key", file, message) {
        let fact = "there is no `: ` after this key";
        return invalid(&character_at(file, key), fact, GENERAL_HINT);
    }

    let hint = hint_for(&file[line_start..offset], &file[offset..], line, message);
    invalid(&span, &without_own_position(message), hint)
}

/// The remedy for an error in `line`, with `before` on that line and `after` up to the file's end.
fn hint_for(before: &str, after: &str, line: &str, message: &str) -> &'static str {
    if line.contains("${") && message.contains("flow") {
        "inside { } or [ ], put a value with a param in quotes: \"${name}\""
    } else if line.contains(": !") {
        TAG_HINT
    } else if message.contains("while parsing a quoted scalar") {
        "in double quotes, `\\` begins an escape: use single quotes"
    } else if after.starts_with(['%', '`', '@']) {
        "put single quotes around text that begins with `%`, `@` or a backtick"
    } else if before.ends_with("\" ") || before.ends_with("' ") {
        "a value that begins with a quote ends with it: put other quotes around the whole value"
    } else {
        GENERAL_HINT
    }
}

/// The offset of a no-break space that indents one of the last two lines of `text`, as one pasted
/// from a page may. The parser takes it for part of a key, and may stop only on the next line.
fn no_break_indent(text: &str) -> Option<usize> {
    let line_ends = text.rmatch_indices('\n').take(2);
    let mut rests = line_ends.map(|(end, _)| text[end + 1..].trim_start_matches(' '));
    let rest = rests.find(|rest| rest.starts_with(NO_BREAK_SPACE))?;
    Some(text.len() - rest.len())
}

fn character_at(file: &str, offset: usize) -> Span {
    offset..file.ceil_char_boundary(offset + 1)
}

/// The offset of a quote that is still open where the parser stopped, or where that line begins.
/// Such a quote runs on to the next one in the file, so the parser stops far from the cause.
fn unclosed_quote(file: &str, line_start: usize, message: &str) -> Option<usize> {
    const QUOTED: &str = "a quoted scalar";
    if message.contains(QUOTED) {
        // A wrong escape is named where it stands.
        let ran_out = message.starts_with("found unexpected");
        return start_of(QUOTED, file, message).filter(|_| ran_out);
    }
    let earlier_lines = ParserText::new(&file[..line_start]).text();
    let error = yaml_serde::from_str::<IgnoredAny>(&earlier_lines).err()?;
    start_of(QUOTED, file, &error.to_string())
}

/// The offset that a message gives as "while scanning THING at line 2 column 5".
fn start_of(thing: &str, file: &str, message: &str) -> Option<usize> {
    let (_, place) = message.split_once(&format!("while scanning {thing} at line "))?;
    let (line, column) = place.split_once(" column ")?;
    let lines_before = line.parse::<usize>().ok()?.checked_sub(1)?;
    let characters_before = column.parse::<usize>().ok()?.checked_sub(1)?;

    let earlier_lines = file.split_inclusive('\n').take(lines_before);
    let line_start: usize = earlier_lines.map(str::len).sum();
    let (offset, _) = file[line_start..].char_indices().nth(characters_before)?;
    Some(line_start + offset)
}

/// The parser says "FACT at line 3 column 1, while parsing X at line 2 column 5". The underline
/// shows the first position. The second stays, as it tells where a bracket or a map was opened.
fn without_own_position(message: &str) -> String {
    let Some((fact, rest)) = message.split_once(" at line ") else {
        return message.to_owned();
    };
    match rest.split_once(", ") {
        Some((_, context)) => format!("{fact}, {context}"),
        None => fact.to_owned(),
    }
}
