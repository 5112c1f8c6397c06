//! The options `from` and `to`: how the user names a zone, and which zone each row is in.

use std::fmt;

use arrow_buffer::NullBuffer;
use taxiway_keys::BytesIds;
use taxiway_sdk::prelude::*;
use taxiway_sdk::type_name;

use crate::rules::{ZoneRules, offset_from_hours, parse_hours};

#[derive(Deserialize, Serialize, JsonSchema)]
#[serde(untagged, deny_unknown_fields)]
pub enum Zone {
    Name(String),
    Hours(f64),
    Column { column: String },
}

impl Default for Zone {
    fn default() -> Self {
        Self::Name("UTC".to_owned())
    }
}

impl fmt::Display for Zone {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Name(name) => f.write_str(name),
            Self::Hours(hours) => write!(f, "UTC{hours:+}"),
            Self::Column { column } => write!(f, "each row's {column}"),
        }
    }
}

impl Zone {
    /// Whether it is UTC by name. Only then are converted times instants.
    pub fn is_utc(&self) -> bool {
        let Self::Name(name) = self else {
            return false;
        };
        let name = name.trim();
        name.eq_ignore_ascii_case("UTC") || name.eq_ignore_ascii_case("Etc/UTC")
    }

    /// Whether it is UTC or an offset of zero.
    pub fn has_zero_offset(&self) -> bool {
        matches!(self.resolve(), Ok(ResolvedZone::Fixed(0)))
    }

    /// Checks that the zone exists, or that the input has its column.
    pub fn check(&self, input: &Schema) -> Result<()> {
        let Self::Column { column: name } = self else {
            self.resolve()?;
            return Ok(());
        };
        let found = column(input, name).at("column")?.data_type();
        if *found == DataType::Utf8 || numeric_column(input, name).is_ok() {
            return Ok(());
        }

        let found = type_name(found);
        let message = format!("column `{name}` is of type {found}, so it holds no zones");
        let hint = "a zone is a text such as America/Chicago, or a number of hours such as -6";
        Err(Error::new(message).hint(hint).at("column"))
    }

    pub fn resolve(&self) -> Result<ResolvedZone<'_>> {
        Ok(match self {
            Self::Hours(hours) => ResolvedZone::Fixed(offset_from_hours(*hours)?),
            Self::Name(_) if self.is_utc() => ResolvedZone::Fixed(0),
            Self::Name(name) => match parse_hours(name.trim()) {
                Some(hours) => ResolvedZone::Fixed(offset_from_hours(hours)?),
                None => ResolvedZone::Named(ZoneRules::named(name.trim())?),
            },
            Self::Column { column } => ResolvedZone::Column(Box::new(ZoneColumn {
                name: column,
                rules: Vec::new(),
                texts: BytesIds::default(),
                positions: Vec::new(),
            })),
        })
    }
}

/// A [`Zone`] option, ready to be applied to batches.
pub enum ResolvedZone<'a> {
    /// An offset, in microseconds east of UTC.
    Fixed(i64),
    Named(ZoneRules),
    Column(Box<ZoneColumn<'a>>),
}

/// The zone of each row of one batch.
pub enum RowZones<'a> {
    /// In microseconds east of UTC.
    Offsets(Vec<i64>),
    /// Row `i` is in the zone `rules[of_row[i]]`.
    Rules {
        rules: &'a mut [ZoneRules],
        of_row: Vec<usize>,
    },
}

impl ResolvedZone<'_> {
    /// The zones of a batch, and which rows have one.
    pub fn for_rows(&mut self, batch: &RecordBatch) -> Result<(RowZones<'_>, Option<NullBuffer>)> {
        let rows = batch.num_rows();
        let zones = match self {
            Self::Fixed(offset) => RowZones::Offsets(vec![*offset; rows]),
            Self::Named(rules) => RowZones::Rules {
                rules: std::slice::from_mut(rules),
                of_row: vec![0; rows],
            },
            Self::Column(column) => return column.read(batch),
        };
        Ok((zones, None))
    }
}

/// A column of zones, with the rules of those that it has named so far.
pub struct ZoneColumn<'a> {
    name: &'a str,
    rules: Vec<ZoneRules>,
    /// Numbers the texts that it has held.
    texts: BytesIds,
    /// For each of those, where its zone is in `rules`. A blank text names none.
    positions: Vec<Option<usize>>,
}

impl ZoneColumn<'_> {
    fn read(&mut self, batch: &RecordBatch) -> Result<(RowZones<'_>, Option<NullBuffer>)> {
        let name = self.name;
        let in_column = |error: Error| error.context(format!("in column `{name}`"));

        if let Some(texts) = batch[name].as_string_opt::<i32>() {
            let (zones, nulls) = self.read_texts(texts).map_err(in_column)?;
            return Ok((zones, Some(nulls)));
        }
        let hours = floats(batch, name)?;
        let offsets = offsets_from_hours(&hours).map_err(in_column)?;
        Ok((RowZones::Offsets(offsets), hours.nulls().cloned()))
    }

    fn read_texts(&mut self, texts: &StringArray) -> Result<(RowZones<'_>, NullBuffer)> {
        let mut of_row = vec![0; texts.len()];
        let mut valid = vec![false; texts.len()];
        for (row, text) in texts.iter().enumerate() {
            if let Some(position) = self.position_of(text.unwrap_or_default())? {
                of_row[row] = position;
                valid[row] = true;
            }
        }

        let rules = &mut self.rules;
        Ok((RowZones::Rules { rules, of_row }, valid.into()))
    }

    /// Where a zone is in `rules`. It is loaded the first time that it is named.
    #[inline]
    fn position_of(&mut self, text: &str) -> Result<Option<usize>> {
        let number = self.texts.insert(text.as_bytes()) as usize;
        if number == self.positions.len() {
            let mut position = None;
            if !text.trim().is_empty() {
                position = Some(self.rules.len());
                self.rules.push(ZoneRules::named(text.trim())?);
            }
            self.positions.push(position);
        }
        Ok(self.positions[number])
    }
}

fn offsets_from_hours(hours: &Float64Array) -> Result<Vec<i64>> {
    let mut offsets = vec![0; hours.len()];
    let mut last_number = 0.0;
    let mut last_offset = 0;
    for (row, (offset, &number)) in offsets.iter_mut().zip(hours.values()).enumerate() {
        // Any number may lie beneath a null, and must not be refused.
        if number != last_number && hours.is_valid(row) {
            last_offset = offset_from_hours(number)?;
            last_number = number;
        }
        *offset = last_offset;
    }
    Ok(offsets)
}
