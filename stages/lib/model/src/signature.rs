//! What is known of a model before it is fitted: enough to check the stages that follow it.

use std::collections::HashSet;

use serde::{Deserialize, Serialize};
use taxiway_sdk::arrow_schema::Schema;

use crate::column::ValueKind;
use crate::file::{Model, Variable};
use crate::value::Value;

const METADATA_KEY: &str = "taxiway.model";

/// A model's label and the columns that it needs. It travels in a schema's metadata.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Signature {
    /// The name of the label.
    pub label: String,
    /// The positive class, where it is known.
    pub positive: Option<String>,
    /// What it predicts from.
    pub variables: Vec<VariableSignature>,
}

/// What is known of a variable before the fit.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "VariableTriple", into = "VariableTriple")]
pub struct VariableSignature {
    /// The column's name.
    pub name: String,
    /// What the column holds in training.
    pub kind: ValueKind,
    /// Whether it is categorical.
    pub is_factor: bool,
}

/// How a [`VariableSignature`] is stored: as a JSON array.
type VariableTriple = (String, ValueKind, bool);

impl From<VariableTriple> for VariableSignature {
    fn from((name, kind, is_factor): VariableTriple) -> Self {
        Self {
            name,
            kind,
            is_factor,
        }
    }
}

impl From<VariableSignature> for VariableTriple {
    fn from(variable: VariableSignature) -> Self {
        (variable.name, variable.kind, variable.is_factor)
    }
}

/// A column that scoring needs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Predictor {
    /// Its name.
    pub name: String,
    /// The type that `ingest` should read it as. With none it is inferred, and matched by value.
    pub read_as: Option<&'static str>,
}

impl Signature {
    /// The signature that a schema carries.
    pub fn of(schema: &Schema) -> Option<Self> {
        let json = schema.metadata().get(METADATA_KEY)?;
        serde_json::from_str(json).ok()
    }

    /// `schema`, carrying this signature.
    pub fn attach_to(&self, mut schema: Schema) -> taxiway_sdk::Result<Schema> {
        let json = serde_json::to_string(self)?;
        schema.metadata.insert(METADATA_KEY.to_owned(), json);
        Ok(schema)
    }
}

impl Model {
    /// Its label and the columns that it needs.
    pub fn signature(&self) -> Signature {
        let variables = self.variables.iter().map(|variable| VariableSignature {
            name: variable.name.clone(),
            kind: variable.kind,
            is_factor: variable.is_factor(),
        });
        Signature {
            label: self.label.name.clone(),
            positive: Some(self.label.positive.clone()),
            variables: variables.collect(),
        }
    }

    /// The columns that scoring needs, each once.
    pub fn predictors(&self) -> Vec<Predictor> {
        let mut predictors: Vec<Predictor> = Vec::new();
        for variable in &self.variables {
            let name = &variable.name;
            let read_as = read_as(variable);
            // `x` and `factor(x)` are two variables of one column.
            match predictors.iter_mut().find(|known| known.name == *name) {
                Some(known) => known.read_as = known.read_as.or(read_as),
                None => predictors.push(Predictor {
                    name: name.clone(),
                    read_as,
                }),
            }
        }
        predictors
    }
}

fn read_as(variable: &Variable) -> Option<&'static str> {
    match (variable.kind, variable.is_factor()) {
        (ValueKind::Number, false) => Some("float"),
        (ValueKind::Date, false) => Some("date"),
        (ValueKind::Timestamp, false) => Some("timestamp"),
        (ValueKind::Text, _) if !can_infer_type(&variable.levels) => Some("string"),
        _ => None,
    }
}

/// Whether some of these texts spell a value of another kind, and none would be lost by reading
/// them so: `1.1` and `1.10` would become one, and `NA` null.
fn can_infer_type(levels: &[String]) -> bool {
    let mut any_parsed = false;
    for kind in [ValueKind::Number, ValueKind::Timestamp] {
        let mut seen = HashSet::new();
        for value in levels.iter().filter_map(|level| Value::parse(level, kind)) {
            if !seen.insert(value.to_string()) {
                return false;
            }
            any_parsed = true;
        }
    }
    any_parsed && !levels.iter().any(|level| Value::is_blank_text(level))
}
