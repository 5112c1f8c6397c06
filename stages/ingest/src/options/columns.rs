//! The option `columns`.

use std::collections::BTreeMap;
use std::ops::Deref;

use arrow_schema::TimeUnit;
use taxiway_sdk::indexmap::IndexMap;
use taxiway_sdk::prelude::*;
use taxiway_sdk::{OneOrMany, arrow_schema, instant_type};

#[derive(Clone, Copy, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Type {
    Bool,
    Int8,
    Int16,
    Int32,
    Int,
    Float32,
    Float,
    String,
    Date,
    Timestamp,
    Instant,
}

impl Type {
    /// The Arrow type. A `timestamp` turns into an instant if its values prove to have a zone.
    pub fn data_type(self) -> DataType {
        match self {
            Self::Bool => DataType::Boolean,
            Self::Int8 => DataType::Int8,
            Self::Int16 => DataType::Int16,
            Self::Int32 => DataType::Int32,
            Self::Int => DataType::Int64,
            Self::Float32 => DataType::Float32,
            Self::Float => DataType::Float64,
            Self::String => DataType::Utf8,
            Self::Date => DataType::Date32,
            Self::Timestamp => DataType::Timestamp(TimeUnit::Microsecond, None),
            Self::Instant => instant_type(),
        }
    }
}

#[derive(Clone, Default, Deserialize, Serialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Column {
    /// Its name in the files, or a list of names of which the first that fits is taken. Left out: its own name.
    pub from: OneOrMany<String>,
    /// Its type. Left out: inferred.
    #[serde(rename = "type")]
    pub declared: Option<Type>,
    /// How its dates or times are written, in strftime's notation, such as `%d/%m/%Y`.
    pub format: Option<String>,
    /// It is null in the files that lack it.
    pub optional: bool,
    /// More texts that mean null in this column.
    pub nulls: OneOrMany<String>,
    /// For a column declared `string`: where its other text is all quoted, a bare `NA` and an empty field are null,
    /// as they are when the type is inferred.
    pub bare_nulls: bool,
    /// More marks that may follow a number in this column.
    pub flags: OneOrMany<String>,
    /// More texts that stand for a number in this column.
    pub replace: BTreeMap<String, f64>,
}

impl Column {
    /// The header names to look for, given the column's own.
    pub fn sources<'a>(&'a self, name: &'a str) -> Vec<&'a str> {
        if self.from.is_empty() {
            vec![name]
        } else {
            self.from.iter().map(String::as_str).collect()
        }
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(untagged)]
enum Written {
    Short(Type),
    Long(Column),
}

/// Columns by name. Both ways to write one are held, and so cached, in the same form.
#[derive(Default, Deserialize, Serialize, JsonSchema)]
#[serde(from = "IndexMap<String, Written>")]
#[schemars(description = "")]
pub struct Columns(IndexMap<String, Column>);

impl From<IndexMap<String, Written>> for Columns {
    fn from(written: IndexMap<String, Written>) -> Self {
        let mut columns = IndexMap::new();
        for (name, form) in written {
            let column = match form {
                Written::Short(declared) => Column {
                    declared: Some(declared),
                    ..Column::default()
                },
                Written::Long(column) => column,
            };
            columns.insert(name, column);
        }
        Self(columns)
    }
}

impl Deref for Columns {
    type Target = IndexMap<String, Column>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}
