//! A table's schema, the marks that it may carry, and its form as JSON.

use std::collections::{BTreeMap, HashMap};
use std::ops::Deref;
use std::sync::Arc;

use arrow_schema::{DataType, Field, Schema, SchemaRef};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::columns::column;
use crate::error::Result;
use crate::type_names::{parse_type, type_name};

/// The key of the factor mark in a field's metadata.
const FACTOR: &str = "taxiway.factor";
/// The key of [`with_bare_na`]'s note in a schema's metadata. Its value is a JSON list of names.
const BARE_NA: &str = "taxiway.bare_na";

/// Whether a column is marked as categorical.
pub fn is_factor(field: &Field) -> bool {
    field.metadata().contains_key(FACTOR)
}

/// The same column, marked as categorical.
pub fn as_factor(field: Field) -> Field {
    field.with_metadata([(FACTOR.to_owned(), "true".to_owned())].into())
}

/// The same schema, with a note that these text columns were read from a file that spells null as a
/// bare `NA`.
pub fn with_bare_na(mut schema: Schema, columns: &[String]) -> Schema {
    schema.metadata.remove(BARE_NA);
    if !columns.is_empty() {
        let names = serde_json::json!(columns).to_string();
        schema.metadata.insert(BARE_NA.to_owned(), names);
    }
    schema
}

/// The columns that [`with_bare_na`] noted.
pub fn columns_with_bare_na(schema: &Schema) -> Vec<String> {
    let Some(names) = schema.metadata().get(BARE_NA) else {
        return Vec::new();
    };
    serde_json::from_str(names).unwrap_or_default()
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
        let mut fields = Vec::with_capacity(schema.fields().len());
        for field in schema.fields() {
            fields.push(nullable_field(
                field.name(),
                field.data_type(),
                is_factor(field),
            ));
        }
        let metadata = schema.metadata().clone();
        Self(Arc::new(Schema::new_with_metadata(fields, metadata)))
    }

    /// The Arrow schema.
    pub fn schema(&self) -> SchemaRef {
        self.0.clone()
    }

    /// Names and types alone: the schema of the parts.
    pub fn bare(&self) -> SchemaRef {
        let mut fields = Vec::with_capacity(self.fields().len());
        for field in self.fields() {
            fields.push(nullable_field(field.name(), field.data_type(), false));
        }
        Arc::new(Schema::new(fields))
    }

    /// The positions of these columns, or of all.
    pub fn positions(&self, columns: Option<&[String]>) -> Result<Vec<usize>> {
        let Some(columns) = columns else {
            return Ok((0..self.fields().len()).collect());
        };

        // A table may have thousands of columns. Of two with one name, the first counts.
        let names = self.fields().iter().map(|field| field.name());
        let by_name: HashMap<&String, usize> = names.zip(0..self.fields().len()).rev().collect();

        let mut positions = Vec::with_capacity(columns.len());
        for name in columns {
            match by_name.get(name) {
                Some(&position) => positions.push(position),
                // This suggests the name that was meant.
                None => _ = column(self, name)?,
            }
        }
        Ok(positions)
    }

    /// Says how `written` differs from this layout in names or types, if it does.
    pub fn difference(&self, written: &Schema) -> Option<String> {
        let show = |field: &Field| format!("`{}` ({})", field.name(), type_name(field.data_type()));
        let declared = self.fields();
        let written = written.fields();

        for (ours, theirs) in declared.iter().zip(written) {
            if ours.name() != theirs.name() || ours.data_type() != theirs.data_type() {
                return Some(format!(
                    "it declared {} and wrote {}",
                    show(ours),
                    show(theirs)
                ));
            }
        }

        // They agree as far as both go, so all that is left is that one has more columns.
        if let Some(missing) = declared.get(written.len()) {
            return Some(format!(
                "it declared {} and did not write it",
                show(missing)
            ));
        }
        let extra = written.get(declared.len())?;
        Some(format!(
            "it wrote {}, which it did not declare",
            show(extra)
        ))
    }
}

fn nullable_field(name: &str, data_type: &DataType, factor: bool) -> Field {
    let field = Field::new(name, data_type.clone(), true);
    if factor { as_factor(field) } else { field }
}

impl Deref for Layout {
    type Target = Schema;

    fn deref(&self) -> &Schema {
        &self.0
    }
}

/// A [`Layout`] as manifests store it and as it crosses the ABI.
#[derive(Serialize, Deserialize)]
struct LayoutJson {
    columns: Vec<ColumnJson>,
    // Sorted, unlike Arrow's map, so that equal layouts give equal text.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    metadata: BTreeMap<String, String>,
}

#[derive(Serialize, Deserialize)]
struct ColumnJson {
    name: String,
    r#type: String,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    factor: bool,
}

impl Serialize for Layout {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let columns = self.fields().iter().map(|field| ColumnJson {
            name: field.name().clone(),
            r#type: type_name(field.data_type()),
            factor: is_factor(field),
        });
        let json = LayoutJson {
            columns: columns.collect(),
            metadata: self.metadata().clone().into_iter().collect(),
        };
        json.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Layout {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let json = LayoutJson::deserialize(deserializer)?;

        let mut fields = Vec::with_capacity(json.columns.len());
        for column in &json.columns {
            let Some(data_type) = parse_type(&column.r#type) else {
                return Err(de::Error::custom(format!(
                    "column `{}` has the unknown type `{}`",
                    column.name, column.r#type
                )));
            };
            fields.push(nullable_field(&column.name, &data_type, column.factor));
        }

        let metadata = json.metadata.into_iter().collect();
        Ok(Self(Arc::new(Schema::new_with_metadata(fields, metadata))))
    }
}
