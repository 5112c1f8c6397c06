//! DataFusion's errors in our words, with the place in the query where there is one.

use std::ops::Range;

use arrow_schema::ArrowError;
use datafusion::common::SchemaError;
use datafusion::error::DataFusionError;
use indexmap::IndexSet;
use taxiway_sdk::{Error, Query, did_you_mean, type_name};

use super::functions::CARET;

pub(super) fn explain(error: &DataFusionError, query: &Query) -> Error {
    let mut problems: Vec<_> = error
        .iter()
        .flat_map(|one| explain_one(one, query).problems)
        .collect();
    problems.dedup();
    Error { problems }
}

fn explain_one(error: &DataFusionError, query: &Query) -> Error {
    let sql = &query.sql;
    let diagnostic = error.diagnostic();
    let marked = diagnostic
        .and_then(|diagnostic| diagnostic.span)
        .and_then(|span| {
            Some(
                offset(sql, span.start.line, span.start.column)?
                    ..offset(sql, span.end.line, span.end.column)?,
            )
        });
    let text = message(error.find_root());
    let (explained, span) = match error.find_root() {
        DataFusionError::SchemaError(cause, _)
            if let SchemaError::FieldNotFound {
                field,
                valid_fields,
            } = &**cause =>
        {
            let mut names: Vec<&str> = valid_fields.iter().map(|column| column.name()).collect();
            names.dedup();
            let hint = match field
                .relation
                .as_ref()
                .filter(|_| names.contains(&field.name()))
            {
                Some(table) => format!("check the table name `{table}`"),
                None if sql.contains(&format!("\"{}\"", field.name())) => {
                    format!(
                        "{}\na text needs single quotes; double quotes name a column",
                        did_you_mean(field.name(), "columns", names)
                    )
                }
                None => did_you_mean(field.name(), "columns", names),
            };
            (
                Error::new(format!("there is no column `{}`", field.name())).hint(hint),
                marked.or_else(|| find(sql, field.name())),
            )
        }
        DataFusionError::SQL(..) => {
            let (fault, place) = text.rsplit_once(" at Line: ").unwrap_or((&text, ""));
            let start = place
                .split_once(", Column: ")
                .and_then(|(line, column)| offset(sql, line.parse().ok()?, column.parse().ok()?));
            let word = start.map(|start| {
                start
                    ..sql[start..]
                        .find(char::is_whitespace)
                        .map_or(sql.len(), |length| start + length)
            });
            let error = Error::new(format!("the SQL cannot be read: {fault}"));
            (
                error.hint("check the syntax here; a name that is a keyword or holds spaces needs double quotes"),
                word.or(marked),
            )
        }
        _ if let Some(name) = text
            .strip_prefix("table '")
            .and_then(|rest| rest.strip_suffix("' not found")) =>
        {
            let name = name
                .trim_start_matches("datafusion.")
                .trim_start_matches("public.");
            let hint = did_you_mean(name, "tables", query.tables.keys());
            (
                Error::new(no_table(name)).hint(hint),
                marked.or_else(|| find(sql, name)),
            )
        }
        _ if let Some(error) = wrong_arguments(&text) => (error, marked),
        _ if text.contains("does not support logical expression")
            && ["Subquery", "Exists"]
                .iter()
                .any(|kind| text.contains(kind)) =>
        {
            (
                Error::new("this correlated subquery is not supported").hint("write it as a join"),
                marked,
            )
        }
        _ => {
            let (fault, more) = text.split_once('\n').unwrap_or((&text, ""));
            let more: Vec<&str> = more
                .lines()
                .map(str::trim)
                .filter(|line| !line.contains("DataFusion"))
                .take(6)
                .collect();
            let hint = if more.is_empty() {
                "check the names and types in the query".to_owned()
            } else {
                more.join("\n")
            };
            (Error::new(fault).hint(hint), marked)
        }
    };
    span.into_iter().fold(explained, Error::span)
}

/// DataFusion calls it an internal error when a function is given the wrong types, and lists each way that it tried.
fn wrong_arguments(text: &str) -> Option<Error> {
    let (_, rest) = text.split_once("No function matches the given name and argument types '")?;
    let (call, rest) = rest.split_once(")'. ")?;
    let (name, types) = call.split_once('(')?;
    let arguments = types.split(", ").map(|one| {
        one.parse()
            .map_or(one.to_owned(), |parsed| type_name(&parsed))
    });
    let arguments = arguments.collect::<Vec<_>>().join(", ");
    let name = if name == CARET { "^" } else { name };

    let forms = rest
        .lines()
        .skip(2)
        .map(str::trim)
        .filter(|form| !form.contains("UserDefined"));
    let forms: IndexSet<&str> = forms.collect();
    let mut hint =
        "check the number of arguments, or convert one, as in CAST(x AS DOUBLE)".to_owned();
    for form in forms.iter().take(6) {
        hint += &format!("\nit takes {form}");
    }
    Some(Error::new(format!("`{name}` cannot take ({arguments})")).hint(hint))
}

/// Whether two expressions got one name.
pub(super) fn is_clash_of_names(error: &DataFusionError) -> bool {
    match error.find_root() {
        DataFusionError::SchemaError(cause, _) => {
            !matches!(**cause, SchemaError::FieldNotFound { .. })
        }
        other => other.message().contains("require unique expression names"),
    }
}

pub(super) fn not_a_query() -> Error {
    Error::new("only a read-only query is allowed here")
        .hint("write one SELECT; an export stage writes files")
}

pub fn no_table(name: &str) -> String {
    format!("there is no table `{name}`")
}

/// An error that came up while rows were being computed.
pub(super) fn in_running(error: &DataFusionError) -> String {
    match error.find_root() {
        DataFusionError::ResourcesExhausted(_) => {
            "a step of the query cannot spill to disk, and needs more memory than the run has; raise --memory, or see \
             \"Memory and order\" in docs/sql.md for what to write instead"
                .to_owned()
        }
        DataFusionError::ArrowError(cause, _) if matches!(**cause, ArrowError::DivideByZero) => {
            "the query divides an integer by zero; write the divisor as NULLIF(divisor, 0) to get null".to_owned()
        }
        root if message(root).contains("Cannot cast timezone") => {
            "a time does not exist in its zone, or exists twice, because the clocks changed; the tz-adjust stage has \
             options for such times"
                .to_owned()
        }
        DataFusionError::ArrowError(cause, _) if let ArrowError::CastError(fault) = &**cause => {
            format!("{fault}; TRY_CAST gives null for such values")
        }
        DataFusionError::ArrowError(cause, _) if let ArrowError::ArithmeticOverflow(fault) = &**cause => {
            format!("overflow: {fault}; cast to a wider type, such as BIGINT or DOUBLE")
        }
        root => message(root),
    }
}

fn message(error: &DataFusionError) -> String {
    match error {
        DataFusionError::SQL(cause, _) => cause
            .to_string()
            .trim_start_matches("sql parser error: ")
            .replace("^@", "^"),
        DataFusionError::ArrowError(cause, _) => Error::from(&**cause).to_string(),
        other => other.message().into_owned(),
    }
}

fn find(sql: &str, name: &str) -> Option<Range<usize>> {
    sql.find(name).map(|start| start..start + name.len())
}

/// The byte at a line and a column, both counted from one.
fn offset(sql: &str, line: u64, column: u64) -> Option<usize> {
    let start: usize = sql
        .split_inclusive('\n')
        .take(usize::try_from(line).ok()?.checked_sub(1)?)
        .map(str::len)
        .sum();
    let within = sql[start..]
        .char_indices()
        .nth(usize::try_from(column).ok()?.checked_sub(1)?);
    Some(within.map_or(sql.len(), |(at, _)| start + at))
}
