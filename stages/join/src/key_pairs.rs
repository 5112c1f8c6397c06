//! The `keys` option: which columns are compared, and as what type.

use std::collections::BTreeMap;

use taxiway_keys::{KeyColumn, KeyKind};
use taxiway_sdk::arrow_schema::{DECIMAL128_MAX_PRECISION, TimeUnit};
use taxiway_sdk::prelude::*;
use taxiway_sdk::{OneOrMany, type_name};

#[derive(Deserialize, Serialize, JsonSchema)]
#[serde(untagged)]
pub enum Keys {
    Names(OneOrMany<String>),
    Pairs(BTreeMap<String, String>),
}

impl Default for Keys {
    fn default() -> Self {
        Self::Names(OneOrMany::default())
    }
}

impl Keys {
    pub fn right_names(&self) -> Vec<&String> {
        match self {
            Self::Names(names) => names.iter().collect(),
            Self::Pairs(pairs) => pairs.values().collect(),
        }
    }

    /// Finds the keys in both schemas. One that has an error is left out, with the error noted.
    pub fn resolve(&self, left: &Schema, right: &Schema, problems: &mut Problems) -> Vec<KeyPair> {
        let mut pairs = Vec::new();
        match self {
            Self::Names(names) => {
                for (index, name) in names.iter().enumerate() {
                    let left = key_field(left, name, "left").at(index);
                    let right = key_field(right, name, "right");
                    pairs.extend(check_pair(left, right, &index.to_string(), problems));
                }
            }
            Self::Pairs(names) => {
                for (left_name, right_name) in names {
                    // In `left: right`, the left name is the YAML key and the right one its value.
                    let left = key_field(left, left_name, "left").at_key(left_name);
                    let right = key_field(right, right_name, "right");
                    pairs.extend(check_pair(left, right, left_name, problems));
                }
            }
        }
        pairs
    }
}

/// `item` is the entry of `keys` whose value names the right column.
fn check_pair(
    left: Result<&Field>,
    right: Result<&Field>,
    item: &str,
    problems: &mut Problems,
) -> Option<KeyPair> {
    // Both are checked before either returns, so that both errors are reported.
    let left = problems.check(left.at("keys"));
    let right = problems.check(right.at(item).at("keys"));
    let pair = KeyPair::new(left?, right?);
    problems.check(pair.at(item).at("keys"))
}

/// The column of this name, which must be of a type that can be a key.
pub fn key_field<'a>(schema: &'a Schema, name: &str, side: &str) -> Result<&'a Field> {
    if let Err(error) = KeyColumn::new(schema, name) {
        return Err(error.context(format!("on the {side}")));
    }
    column(schema, name)
}

/// Two columns that are compared.
pub struct KeyPair {
    pub left: KeyColumn,
    pub right: KeyColumn,
    /// A type that holds the values of both.
    pub common_type: DataType,
}

impl KeyPair {
    pub fn new(left: &Field, right: &Field) -> Result<Self> {
        let left_type = left.data_type();
        let right_type = right.data_type();
        let found = comparison(left_type, right_type).or_else(|| comparison(right_type, left_type));
        let Some((kind, common_type)) = found else {
            return Err(incomparable(left, right));
        };

        let key = |field: &Field| KeyColumn {
            name: field.name().clone(),
            kind,
        };
        Ok(Self {
            left: key(left),
            right: key(right),
            common_type,
        })
    }
}

fn incomparable(left: &Field, right: &Field) -> Error {
    let hint = if left.data_type().is_temporal() && right.data_type().is_temporal() {
        "an instant is in UTC and a wall-clock time is not: convert one side with tz-adjust"
    } else {
        "give both the same type in their ingest stages, or cast one in a sql stage"
    };
    let show = |field: &Field| format!("`{}` ({})", field.name(), type_name(field.data_type()));
    let message = format!(
        "{} on the left cannot match {} on the right",
        show(left),
        show(right)
    );
    Error::new(message).hint(hint)
}

/// How two types are compared, and a type that holds both. The caller tries them in both orders.
fn comparison(a: &DataType, b: &DataType) -> Option<(KeyKind, DataType)> {
    if a == b || b.is_null() {
        return Some((KeyKind::of(a), a.clone()));
    }

    // A date stands for its midnight on the wall clock. It cannot be compared with an instant.
    let wall_clock = DataType::Timestamp(TimeUnit::Microsecond, None);
    if *a == wall_clock && *b == DataType::Date32 {
        return Some((KeyKind::Time, wall_clock));
    }

    if !a.is_numeric() || !b.is_numeric() {
        return None;
    }
    let decimal = |scale| {
        let data_type = DataType::Decimal128(DECIMAL128_MAX_PRECISION, scale);
        (KeyKind::Decimal(scale), data_type)
    };
    Some(match (KeyKind::of(a), KeyKind::of(b)) {
        (KeyKind::Whole, KeyKind::Whole) => (KeyKind::Whole, common_integer_type(a, b)),
        // As floats, two integers beyond 2^53 could both match one key.
        (KeyKind::Real, KeyKind::Whole) => (KeyKind::Whole, DataType::Float64),
        (KeyKind::Real, KeyKind::Real | KeyKind::Decimal(_)) => (KeyKind::Real, DataType::Float64),
        (KeyKind::Decimal(scale), KeyKind::Whole) => decimal(scale.max(0)),
        (KeyKind::Decimal(one), KeyKind::Decimal(other)) => decimal(one.max(other)),
        _ => return None,
    })
}

fn common_integer_type(a: &DataType, b: &DataType) -> DataType {
    if a.is_signed_integer() != b.is_signed_integer() {
        DataType::Int64
    } else if a.primitive_width() > b.primitive_width() {
        a.clone()
    } else {
        b.clone()
    }
}
