//! Finding the levels of factors, which are their distinct values other than null.

use std::cmp::Ordering;

use taxiway_keys::{KeyColumn, Numbering, first_positions, show};
use taxiway_sdk::prelude::*;
use taxiway_sdk::{Range, Scalar, is_factor};

/// A column with more levels is an identifier, and its levels are not listed.
pub const MAX_LEVELS: usize = 50_000;

/// A factor's levels, or `None` if they are too many.
pub type FactorLevels = Option<Vec<Scalar>>;

/// The levels of each factor of a task's input, in the order of the columns.
pub fn of_all_factors(job: &Job) -> Result<Vec<FactorLevels>> {
    let table = job.input(IN)?;
    let mut factors = Vec::new();
    for (position, field) in table.schema.fields().iter().enumerate() {
        if !is_factor(field) {
            continue;
        }
        let levels = match table.range(position).bounds {
            // The range shows that there is one value, so the column need not be read.
            Some((min, max)) if min == max => Some(vec![min]),
            _ => of_column(job, table, field.name())?,
        };
        factors.push(levels);
    }
    Ok(factors)
}

fn of_column(job: &Job, table: &Table, name: &str) -> Result<FactorLevels> {
    let column = KeyColumn::new(&table.schema, name)?;
    let mut numbering = Numbering::new(std::slice::from_ref(&column), table, 0);
    let mut levels = Vec::new();
    for batch in job.read_columns(table, &[name])? {
        let batch = batch?;
        let known = numbering.count();
        let numbers = numbering.insert(&[column.read(&batch)?], batch.num_rows())?;
        for row in first_positions(&numbers, known..numbering.count()) {
            let value = batch.column(0).slice(row as usize, 1);
            levels.extend(to_level(&value)?);
        }
        if levels.len() > MAX_LEVELS {
            return Ok(None);
        }
    }
    Ok(Some(levels))
}

/// The level of an array of one value, unless that is null.
fn to_level(value: &ArrayRef) -> Result<Option<Scalar>> {
    // The range of one value is that value as a scalar, where a scalar can hold it.
    let range = Range::of(value);
    match range.bounds {
        Some((level, _)) => Ok(Some(level)),
        None if range.unbounded => Ok(Some(Scalar::Text(show(value, 0)?))),
        None => Ok(None),
    }
}

/// The levels of both lists, in ascending order and each once.
pub fn merge(known: FactorLevels, found: FactorLevels, data_type: &DataType) -> FactorLevels {
    let mut levels = known?;
    levels.extend(found?);
    levels.sort_by(|a, b| compare(a, b, data_type));
    levels.dedup();
    if levels.len() > MAX_LEVELS {
        return None;
    }
    Some(levels)
}

fn compare(a: &Scalar, b: &Scalar, data_type: &DataType) -> Ordering {
    let by_number = match (as_float(a, data_type), as_float(b, data_type)) {
        (Some(a), Some(b)) => a.total_cmp(&b),
        _ => Ordering::Equal,
    };
    by_number.then(a.partial_cmp(b).unwrap_or(Ordering::Equal))
}

fn as_float(level: &Scalar, data_type: &DataType) -> Option<f64> {
    match level {
        Scalar::Float(number) => Some(*number),
        // Decimals, infinities and NaN travel as texts, because JSON has no exact number for them.
        Scalar::Text(text) if data_type.is_numeric() => text.parse().ok(),
        _ => None,
    }
}
