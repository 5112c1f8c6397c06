//! DataFusion's errors in our words, with the place in the query where there is one.
//!
//! DataFusion gives many of its errors only as text, so some are told apart here by their wording.

use std::ops::Range;

use arrow_schema::ArrowError;
use datafusion::common::{Column, SchemaError};
use datafusion::error::DataFusionError;
use indexmap::IndexSet;
use taxiway_sdk::{Error, Query, did_you_mean, type_name};

use crate::functions::CARET;

/// The most lines of DataFusion's own text that a hint repeats.
const MAX_HINT_LINES: usize = 6;

/// An error that came up while a query was being planned. It may be a collection of several.
pub(crate) fn explain(error: &DataFusionError, query: &Query) -> Error {
    let mut problems = Vec::new();
    for one in error.iter() {
        problems.extend(explain_one(one, query).problems);
    }
    problems.dedup();
    Error { problems }
}

fn explain_one(error: &DataFusionError, query: &Query) -> Error {
    let sql = &query.sql;
    let span = diagnostic_span(error, sql);
    let root = error.find_root();
    let text = message(root);

    if let DataFusionError::SchemaError(cause, _) = root
        && let SchemaError::FieldNotFound {
            field,
            valid_fields,
        } = &**cause
    {
        let span = span.or_else(|| first_mention(sql, field.name()));
        return with_span(unknown_column(field, valid_fields, sql), span);
    }

    if let DataFusionError::SQL(..) = root {
        return syntax_error(&text, sql, span);
    }

    if let Some(name) = name_of_unknown_table(&text) {
        let hint = did_you_mean(name, "tables", query.tables.keys());
        let span = span.or_else(|| first_mention(sql, name));
        return with_span(Error::new(no_table(name)).hint(hint), span);
    }

    let explained = wrong_arguments(&text)
        .or_else(|| unsupported_subquery(&text))
        .or_else(|| list_literal(&text))
        .unwrap_or_else(|| in_datafusions_words(&text));
    with_span(explained, span)
}

fn unknown_column(column: &Column, known: &[Column], sql: &str) -> Error {
    let name = column.name();
    let error = Error::new(format!("there is no column `{name}`"));

    let mut known_names: Vec<&str> = known.iter().map(Column::name).collect();
    known_names.dedup();
    if let Some(table) = &column.relation
        && known_names.contains(&name)
    {
        return error.hint(format!("check the table name `{table}`"));
    }

    let mut hint = did_you_mean(name, "columns", known_names);
    if sql.contains(&format!("\"{name}\"")) {
        hint += "\na text needs single quotes; double quotes name a column";
    }
    error.hint(hint)
}

/// The parser's `text` ends with the place, as in " at Line: 1, Column: 8", if it knows one.
fn syntax_error(text: &str, sql: &str, fallback_span: Option<Range<usize>>) -> Error {
    let (reason, location) = text.rsplit_once(" at Line: ").unwrap_or((text, ""));
    let error = Error::new(format!("the SQL cannot be read: {reason}")).hint(
        "check the syntax here; a name that is a keyword or holds spaces needs double quotes",
    );
    with_span(error, word_at(sql, location).or(fallback_span))
}

fn name_of_unknown_table(text: &str) -> Option<&str> {
    let full_name = text.strip_prefix("table '")?.strip_suffix("' not found")?;

    // These are DataFusion's default catalog and schema, which the user did not write.
    let name = full_name
        .trim_start_matches("datafusion.")
        .trim_start_matches("public.");
    Some(name)
}

/// DataFusion calls it an internal error when a function is given the wrong types, and lists each
/// way that it tried.
fn wrong_arguments(text: &str) -> Option<Error> {
    let (_, rest) = text.split_once("No function matches the given name and argument types '")?;
    let (call, advice) = rest.split_once(")'. ")?;
    let (name, arrow_types) = call.split_once('(')?;

    let name = if name == CARET { "^" } else { name };
    let types: Vec<String> = arrow_types.split(", ").map(our_type_name).collect();
    let arguments = types.join(", ");

    let signatures: IndexSet<&str> = advice
        .lines()
        .skip(2)
        .map(str::trim)
        .filter(|signature| !signature.contains("UserDefined"))
        .collect();
    let mut hint =
        "check the number of arguments, or convert one, as in CAST(x AS DOUBLE)".to_owned();
    for signature in signatures.iter().take(MAX_HINT_LINES) {
        hint += &format!("\nit takes {signature}");
    }

    Some(Error::new(format!("`{name}` cannot take ({arguments})")).hint(hint))
}

fn our_type_name(arrow_name: &str) -> String {
    match arrow_name.parse() {
        Ok(data_type) => type_name(&data_type),
        Err(_) => arrow_name.to_owned(),
    }
}

fn unsupported_subquery(text: &str) -> Option<Error> {
    let is_unsupported = text.contains("does not support logical expression");
    let kinds = ["Subquery", "Exists", "OuterReferenceColumn"];
    let is_subquery = kinds.iter().any(|kind| text.contains(kind));
    if !(is_unsupported && is_subquery) {
        return None;
    }
    Some(Error::new("this correlated subquery is not supported").hint("write it as a join"))
}

/// DataFusion's own remedy is to build it with another feature.
fn list_literal(text: &str) -> Option<Error> {
    if !text.contains("Could not plan array literal") {
        return None;
    }
    let error = Error::new("a list cannot be written in a query");
    Some(error.hint("to compare with several values, write x IN (1, 2)"))
}

/// The first line is the message and the others are the hint. The errors of `rewrite` have this
/// form too.
fn in_datafusions_words(text: &str) -> Error {
    let (first_line, rest) = text.split_once('\n').unwrap_or((text, ""));
    let advice: Vec<&str> = rest
        .lines()
        .map(str::trim)
        .filter(|line| !line.contains("DataFusion"))
        .take(MAX_HINT_LINES)
        .collect();

    let error = Error::new(first_line);
    if advice.is_empty() {
        error.hint("check the names and types in the query")
    } else {
        error.hint(advice.join("\n"))
    }
}

/// An error that came up while rows were being computed.
pub(crate) fn while_running(error: DataFusionError) -> Error {
    Error::new(run_time_message(&error))
}

/// One of our errors, on its way through DataFusion.
pub(crate) fn as_datafusion(error: Error) -> DataFusionError {
    DataFusionError::Execution(error.to_string())
}

/// Whether two expressions got one name.
pub(crate) fn is_clash_of_names(error: &DataFusionError) -> bool {
    match error.find_root() {
        DataFusionError::SchemaError(cause, _) => {
            !matches!(**cause, SchemaError::FieldNotFound { .. })
        }
        other => other.message().contains("require unique expression names"),
    }
}

pub(crate) fn not_a_query() -> Error {
    Error::new("only a read-only query is allowed here")
        .hint("write one SELECT; an export stage writes files")
}

/// The message of the error for a query that names a table which it was not given.
pub fn no_table(name: &str) -> String {
    format!("there is no table `{name}`")
}

/// The message, with its remedy, for an error that came up while rows were being computed.
pub(crate) fn run_time_message(error: &DataFusionError) -> String {
    const OUT_OF_MEMORY: &str = "a step of the query cannot spill to disk, and needs more memory \
        than the run has; raise --memory, or see \"Memory and order\" in docs/sql.md for what to \
        write instead";
    const DIVISION_BY_ZERO: &str = "the query divides an integer by zero; write the divisor as \
        NULLIF(divisor, 0) to get null";
    const CLOCKS_CHANGED: &str = "a time does not exist in its zone, or exists twice, because the \
        clocks changed; the tz-adjust stage has options for such times";

    let root = error.find_root();
    let text = message(root);
    let arrow_error = match root {
        DataFusionError::ResourcesExhausted(_) => return OUT_OF_MEMORY.to_owned(),
        DataFusionError::ArrowError(cause, _) => Some(&**cause),
        _ => None,
    };

    match arrow_error {
        Some(ArrowError::DivideByZero) => DIVISION_BY_ZERO.to_owned(),
        _ if text.contains("Cannot cast timezone") => CLOCKS_CHANGED.to_owned(),
        Some(ArrowError::CastError(reason)) => {
            format!("{reason}; TRY_CAST gives null for such values")
        }
        Some(ArrowError::ArithmeticOverflow(reason)) => {
            format!("overflow: {reason}; cast to a wider type, such as BIGINT or DOUBLE")
        }
        _ => text,
    }
}

/// An error's text, without the prefix that names its kind.
fn message(error: &DataFusionError) -> String {
    match error {
        // The parser was given `^@` where the user wrote `^`.
        DataFusionError::SQL(cause, _) => cause
            .to_string()
            .trim_start_matches("sql parser error: ")
            .replace("^@", "^"),
        DataFusionError::ArrowError(cause, _) => Error::from(&**cause).to_string(),
        other => other.message().into_owned(),
    }
}

fn with_span(error: Error, span: Option<Range<usize>>) -> Error {
    match span {
        Some(span) => error.span(span),
        None => error,
    }
}

/// The bytes of the query that DataFusion itself points to.
fn diagnostic_span(error: &DataFusionError, sql: &str) -> Option<Range<usize>> {
    let span = error.diagnostic()?.span?;
    let start = offset(sql, span.start.line, span.start.column)?;
    let end = offset(sql, span.end.line, span.end.column)?;
    Some(start..end)
}

fn first_mention(sql: &str, name: &str) -> Option<Range<usize>> {
    let start = sql.find(name)?;
    Some(start..start + name.len())
}

/// The word that starts at a `location` such as "1, Column: 8".
fn word_at(sql: &str, location: &str) -> Option<Range<usize>> {
    let (line, column) = location.split_once(", Column: ")?;
    let start = offset(sql, line.parse().ok()?, column.parse().ok()?)?;

    let rest = &sql[start..];
    let length = rest.find(char::is_whitespace).unwrap_or(rest.len());
    Some(start..start + length)
}

/// The byte at a line and a column, both counted from one.
fn offset(sql: &str, line: u64, column: u64) -> Option<usize> {
    let lines_before = usize::try_from(line).ok()?.checked_sub(1)?;
    let characters_before = usize::try_from(column).ok()?.checked_sub(1)?;

    let earlier_lines = sql.split_inclusive('\n').take(lines_before);
    let line_start: usize = earlier_lines.map(str::len).sum();
    match sql[line_start..].char_indices().nth(characters_before) {
        Some((within_line, _)) => Some(line_start + within_line),
        None => Some(sql.len()),
    }
}
