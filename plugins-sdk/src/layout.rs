//! Schemas as JSON, with the type names of the pipeline file.

use std::collections::BTreeMap;
use std::ops::Deref;
use std::sync::Arc;

use arrow_schema::{DataType, Field, Schema, SchemaRef, TimeUnit};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

const FACTOR: &str = "taxiway.factor";
const BARE_NA: &str = "taxiway.bare_na";

/// The Arrow type of an instant: microseconds, in UTC. A wall-clock `timestamp` has no zone.
pub fn instant_type() -> DataType {
    DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into()))
}

fn named_types() -> [(&'static str, DataType); 11] {
    [
        ("bool", DataType::Boolean),
        ("int8", DataType::Int8),
        ("int16", DataType::Int16),
        ("int32", DataType::Int32),
        ("int", DataType::Int64),
        ("float32", DataType::Float32),
        ("float", DataType::Float64),
        ("string", DataType::Utf8),
        ("date", DataType::Date32),
        (
            "timestamp",
            DataType::Timestamp(TimeUnit::Microsecond, None),
        ),
        ("instant", instant_type()),
    ]
}

/// The name that users know a type by. A type with no such name is spelled as Arrow spells it.
pub fn type_name(data_type: &DataType) -> String {
    let named = named_types()
        .into_iter()
        .find(|(_, known)| known == data_type);
    named.map_or_else(|| data_type.to_string(), |(name, _)| name.to_owned())
}

/// The inverse of [`type_name`].
pub fn parse_type(name: &str) -> Option<DataType> {
    let named = named_types().into_iter().find(|(known, _)| *known == name);
    named
        .map(|(_, data_type)| data_type)
        .or_else(|| name.parse().ok())
}

/// Whether a column is marked as categorical.
pub fn is_factor(field: &Field) -> bool {
    field.metadata().contains_key(FACTOR)
}

/// The same column, marked as categorical.
pub fn as_factor(field: Field) -> Field {
    field.with_metadata([(FACTOR.to_owned(), "true".to_owned())].into())
}

/// The same schema, with a note that these text columns were read from a file that spells null as a bare `NA`.
pub fn with_bare_na(mut schema: Schema, columns: &[String]) -> Schema {
    if !columns.is_empty() {
        schema
            .metadata
            .insert(BARE_NA.to_owned(), serde_json::json!(columns).to_string());
    }
    schema
}

/// The columns that [`with_bare_na`] noted.
pub fn columns_with_bare_na(schema: &Schema) -> Vec<String> {
    let note = schema.metadata().get(BARE_NA);
    note.and_then(|names| serde_json::from_str(names).ok())
        .unwrap_or_default()
}

/// A table's schema. Every column may hold nulls.
///
/// Factor marks and the schema's metadata live in the manifest and not in the parts, so a stage
/// can change them and still pass its parts on.
#[derive(Clone, Debug, PartialEq)]
pub struct Layout(SchemaRef);

impl Layout {
    /// Keeps names, types, factor marks and the schema's metadata.
    pub fn new(schema: &Schema) -> Self {
        let fields = schema
            .fields()
            .iter()
            .map(|field| field_of(field.name(), field.data_type(), is_factor(field)));
        Self(Arc::new(Schema::new_with_metadata(
            fields.collect::<Vec<_>>(),
            schema.metadata().clone(),
        )))
    }

    /// The Arrow schema.
    pub fn schema(&self) -> SchemaRef {
        self.0.clone()
    }

    /// Names and types alone: the schema of the parts.
    pub fn bare(&self) -> SchemaRef {
        let fields = self
            .fields()
            .iter()
            .map(|field| field_of(field.name(), field.data_type(), false));
        Arc::new(Schema::new(fields.collect::<Vec<_>>()))
    }

    /// The positions of these columns, or of all.
    pub fn positions(&self, columns: Option<&[String]>) -> crate::Result<Vec<usize>> {
        let Some(columns) = columns else {
            return Ok((0..self.fields().len()).collect());
        };
        columns
            .iter()
            .map(|name| Ok(self.index_of(crate::column(self, name)?.name())?))
            .collect()
    }

    /// Says how `written` differs from this layout in names or types, if it does.
    pub fn difference(&self, written: &Schema) -> Option<String> {
        let show = |field: &Field| format!("`{}` ({})", field.name(), type_name(field.data_type()));
        (0..self.fields().len().max(written.fields().len())).find_map(|index| {
            match (self.fields().get(index), written.fields().get(index)) {
                (Some(a), Some(b)) if a.name() == b.name() && a.data_type() == b.data_type() => {
                    None
                }
                (Some(a), Some(b)) => {
                    Some(format!("it declared {} and wrote {}", show(a), show(b)))
                }
                (Some(a), None) => Some(format!("it declared {} and did not write it", show(a))),
                (None, b) => b.map(|b| format!("it wrote {}, which it did not declare", show(b))),
            }
        })
    }
}

fn field_of(name: &str, data_type: &DataType, factor: bool) -> Field {
    let field = Field::new(name, data_type.clone(), true);
    if factor { as_factor(field) } else { field }
}

impl Deref for Layout {
    type Target = Schema;

    fn deref(&self) -> &Schema {
        &self.0
    }
}

#[derive(Serialize, Deserialize)]
struct Stored {
    columns: Vec<StoredColumn>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    metadata: BTreeMap<String, String>,
}

#[derive(Serialize, Deserialize)]
struct StoredColumn {
    name: String,
    r#type: String,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    factor: bool,
}

impl Serialize for Layout {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let columns = self.fields().iter().map(|field| StoredColumn {
            name: field.name().clone(),
            r#type: type_name(field.data_type()),
            factor: is_factor(field),
        });
        Stored {
            columns: columns.collect(),
            metadata: self.metadata().clone().into_iter().collect(),
        }
        .serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Layout {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let stored = Stored::deserialize(deserializer)?;
        let fields = stored
            .columns
            .iter()
            .map(|column| match parse_type(&column.r#type) {
                Some(data_type) => Ok(field_of(&column.name, &data_type, column.factor)),
                None => Err(serde::de::Error::custom(format!(
                    "column `{}` has the unknown type `{}`",
                    column.name, column.r#type
                ))),
            });
        let fields = fields.collect::<Result<Vec<_>, _>>()?;
        Ok(Self(Arc::new(Schema::new_with_metadata(
            fields,
            stored.metadata.into_iter().collect(),
        ))))
    }
}
