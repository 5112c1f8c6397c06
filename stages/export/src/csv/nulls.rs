//! Choosing how to write nulls, so that they read back as nulls.

use taxiway_sdk::columns_with_bare_na;
use taxiway_sdk::prelude::*;

/// How nulls are written. It is chosen for the whole table, so that all its files agree.
#[derive(Clone, Default, Deserialize, Serialize)]
pub struct NullStyle {
    /// The text columns that hold a null, in ascending order. All their text is quoted, which is
    /// how `ingest` knows that a bare empty field is a null and not a blank text.
    quoted_columns: Vec<usize>,
    /// Those of them whose source spelled a null as a bare `NA`, which they keep.
    na_columns: Vec<usize>,
    /// Readers skip a line of nothing but delimiters, so a row of nulls has a mark in this column.
    pub marked_column: usize,
    /// The mark is a bare `NA` and not `""`, because the column reads back as text and `""` would
    /// be a blank text there.
    pub mark_is_na: bool,
    /// In a column with no value, only a quoted name can tell `ingest` that a bare `NA` is null.
    pub quotes_names: bool,
}

impl NullStyle {
    pub fn of(table: &Table) -> Self {
        let rows = table.rows();
        let had_bare_na = columns_with_bare_na(&table.schema);
        let is_text = |position| reads_back_as_text(table.schema.field(position).data_type());

        let mut quoted_columns = Vec::new();
        let mut na_columns = Vec::new();
        let mut columns_with_values = Vec::new();
        for (position, field) in table.schema.fields().iter().enumerate() {
            let nulls = table.range(position).nulls;
            if nulls < rows {
                columns_with_values.push(position);
            }
            if nulls > 0 && is_text(position) {
                quoted_columns.push(position);
                if had_bare_na.contains(field.name()) {
                    na_columns.push(position);
                }
            }
        }

        // The mark goes into the first column that is not text, if there is one. A column with no
        // value at all reads back as text, whatever it was.
        let candidates = columns_with_values.into_iter();
        let marked_column = candidates.min_by_key(|&position| is_text(position));
        let all_cells_are_null = marked_column.is_none() && rows > 0;
        Self {
            marked_column: marked_column.unwrap_or(0),
            mark_is_na: marked_column.is_none_or(is_text),
            quotes_names: all_cells_are_null || !na_columns.is_empty(),
            quoted_columns,
            na_columns,
        }
    }

    /// Whether every text of this column is quoted.
    pub fn always_quotes(&self, position: usize) -> bool {
        self.quoted_columns.binary_search(&position).is_ok()
    }

    /// Whether a null in this column is a bare `NA`, and not an empty field.
    #[inline]
    pub fn writes_na(&self, position: usize) -> bool {
        self.na_columns.binary_search(&position).is_ok()
    }
}

fn reads_back_as_text(data_type: &DataType) -> bool {
    match data_type {
        DataType::Boolean | DataType::Date32 | DataType::Timestamp(..) => false,
        other => !other.is_numeric(),
    }
}
