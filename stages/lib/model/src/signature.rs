//! What is known of a model before it is fitted: enough to check the stages that follow it.

use std::collections::HashSet;

use serde::{Deserialize, Serialize};
use taxiway_sdk::arrow_schema::Schema;

use crate::{Kind, Model, Value, Variable};

const KEY: &str = "taxiway.model";

/// A model's label and the columns that it needs. It travels in a schema's metadata.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Signature {
    /// The name of the label.
    pub label: String,
    /// The positive class, where it is known.
    pub positive: Option<String>,
    /// Each variable's column, its kind, and whether it is a factor.
    pub variables: Vec<(String, Kind, bool)>,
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
        serde_json::from_str(schema.metadata().get(KEY)?).ok()
    }

    /// `schema`, carrying this signature.
    pub fn mark(&self, mut schema: Schema) -> taxiway_sdk::Result<Schema> {
        schema
            .metadata
            .insert(KEY.to_owned(), serde_json::to_string(self)?);
        Ok(schema)
    }
}

impl Model {
    /// Its label and the columns that it needs.
    pub fn signature(&self) -> Signature {
        Signature {
            label: self.label.name.clone(),
            positive: Some(self.label.positive.clone()),
            variables: self
                .variables
                .iter()
                .map(|it| (it.name.clone(), it.kind, it.is_factor()))
                .collect(),
        }
    }

    /// The columns that scoring needs, each once.
    pub fn predictors(&self) -> Vec<Predictor> {
        let mut predictors: Vec<Predictor> = Vec::new();
        for variable in &self.variables {
            let read_as = read_as(variable);
            match predictors
                .iter_mut()
                .find(|known| known.name == variable.name)
            {
                Some(known) => known.read_as = known.read_as.or(read_as),
                None => predictors.push(Predictor {
                    name: variable.name.clone(),
                    read_as,
                }),
            }
        }
        predictors
    }
}

fn read_as(variable: &Variable) -> Option<&'static str> {
    match (variable.kind, variable.is_factor()) {
        (Kind::Number, false) => Some("float"),
        (Kind::Date, false) => Some("date"),
        (Kind::Timestamp, false) => Some("timestamp"),
        (Kind::Text, _) if !are_values(&variable.levels) => Some("string"),
        _ => None,
    }
}

/// Whether some of these texts spell a value of another kind, and none would be lost by reading them so:
/// `1.1` and `1.10` would become one, and `NA` null.
fn are_values(levels: &[String]) -> bool {
    let mut found = false;
    for kind in [Kind::Number, Kind::Timestamp] {
        let mut seen = HashSet::new();
        if !levels
            .iter()
            .filter_map(|level| Value::parse(level, kind))
            .all(|value| seen.insert(value.to_string()))
        {
            return false;
        }
        found |= !seen.is_empty();
    }
    found
        && !levels
            .iter()
            .any(|level| Value::Text(level.clone()).is_blank())
}
