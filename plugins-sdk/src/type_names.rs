//! The names that the pipeline file gives to Arrow's types.

use arrow_schema::{DataType, TimeUnit};

use crate::type_syntax;

/// The Arrow type of an instant: microseconds, in UTC. A wall-clock `timestamp` has no zone.
pub fn instant_type() -> DataType {
    DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into()))
}

fn named_types() -> [(&'static str, DataType); 11] {
    let wall_clock = DataType::Timestamp(TimeUnit::Microsecond, None);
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
        ("timestamp", wall_clock),
        ("instant", instant_type()),
    ]
}

/// The name that users know a type by. A type with no such name is spelled as Arrow spells it.
pub fn type_name(data_type: &DataType) -> String {
    for (name, known) in named_types() {
        if known == *data_type {
            return name.to_owned();
        }
    }
    data_type.to_string()
}

/// The inverse of [`type_name`].
pub fn parse_type(name: &str) -> Option<DataType> {
    for (known, data_type) in named_types() {
        if known == name {
            return Some(data_type);
        }
    }
    type_syntax::parse(name)
}
