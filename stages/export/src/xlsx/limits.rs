//! What a sheet can hold, from Excel's specifications, and the errors for what it cannot.

use taxiway_sdk::grouped;
use taxiway_sdk::prelude::*;

/// A sheet has 2^20 rows, and the header takes one.
pub const MAX_ROWS: u64 = (1 << 20) - 1;
const MAX_COLUMNS: usize = 1 << 14;
/// Excel counts UTF-16 units, so most emoji count twice.
const MAX_TEXT_LENGTH: usize = 32_767;

pub fn check_columns(schema: &Schema) -> Result<()> {
    let count = schema.fields().len();
    if count > MAX_COLUMNS {
        let message = format!(
            "the table has {} columns, and a sheet holds at most {}",
            grouped(count as u64),
            grouped(MAX_COLUMNS as u64)
        );
        let hint = "select fewer in a sql stage, or export as CSV or Parquet";
        return Err(Error::new(message).hint(hint));
    }

    for (index, field) in schema.fields().iter().enumerate() {
        let place = || format!("the name of column {}", index + 1);
        check_text(field.name()).map_err(|error| error.context(place()))?;
    }
    Ok(())
}

/// The fewest workbooks that hold this many rows. An empty table gets one too.
pub fn workbooks_needed(rows: u64) -> u64 {
    rows.div_ceil(MAX_ROWS).max(1)
}

/// Checks that `rows` fit in one file, or in a folder of as many as `parts` asks for.
pub fn check_rows(rows: u64, is_folder: bool, parts: Option<u32>) -> Result<()> {
    let needed = workbooks_needed(rows);
    let limit = grouped(MAX_ROWS);
    let fact = format!(
        "the table has {} rows, and a sheet holds at most {limit} below its header",
        grouped(rows)
    );

    if !is_folder && needed > 1 {
        let hint = "export as CSV or Parquet, keep fewer rows with `limit`, or write several \
                    workbooks: give a folder as `path`, with `format: xlsx`";
        return Err(Error::new(fact).hint(hint).at("path"));
    }
    if parts.is_some_and(|parts| u64::from(parts) < needed) {
        let hint = format!("set `parts` to {needed} or more, or leave it out");
        return Err(Error::new(fact).hint(hint).at("parts"));
    }
    Ok(())
}

pub fn check_text(text: &str) -> Result<()> {
    // No text has more UTF-16 units than bytes, so few need counting.
    if text.len() <= MAX_TEXT_LENGTH {
        return Ok(());
    }
    let length = text.encode_utf16().count();
    if length <= MAX_TEXT_LENGTH {
        return Ok(());
    }

    let message = format!(
        "the text has {} characters, and a cell holds at most {}",
        grouped(length as u64),
        grouped(MAX_TEXT_LENGTH as u64)
    );
    let hint =
        "shorten it in a sql stage, as with `left(text, 16000)`, or export as CSV or Parquet";
    Err(Error::new(message).hint(hint))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_sheet_fits() {
        assert!(check_rows(1_048_575, false, None).is_ok());
        assert!(check_rows(2_097_150, true, Some(2)).is_ok());
        assert!(check_rows(2_097_151, true, Some(2)).is_err());
        assert_eq!(workbooks_needed(2_097_151), 3);
    }

    #[test]
    fn one_column_too_many_is_refused() {
        let schema = |count| Schema::new(vec![Field::new("a", DataType::Int8, true); count]);
        assert!(check_columns(&schema(16_384)).is_ok());
        let error = check_columns(&schema(16_385)).unwrap_err();
        assert!(error.to_string().contains("at most 16,384"), "{error}");
    }
}
