//! Limits on the values of keys, which pick one task's rows out of parts that it shares.

use taxiway_keys::{Key, KeyColumn};
use taxiway_sdk::prelude::*;
use taxiway_sdk::quote_name;

/// What a null key counts as, so that it falls into the first cell of a grid.
const NULL_VALUE: i64 = i64::MIN;

/// Some keys, each with the least and the greatest value that it may have. The default has no
/// limits.
#[derive(Clone, Default, Deserialize, Serialize)]
pub struct KeyWindow(Vec<(KeyColumn, i64, i64)>);

impl KeyWindow {
    pub fn limit(&mut self, key: KeyColumn, least: i64, greatest: i64) {
        self.0.push((key, least, greatest));
    }

    /// Which rows are inside, or `None` if it has no limits.
    pub fn select(&self, batch: &RecordBatch) -> Result<Option<Vec<bool>>> {
        if self.0.is_empty() {
            return Ok(None);
        }

        let mut inside = vec![true; batch.num_rows()];
        for (key, least, greatest) in &self.0 {
            let values = key_values(key, batch)?;
            for (inside, value) in inside.iter_mut().zip(values.values()) {
                // `&` and not `&&`, so that the loop has no branch.
                *inside &= (least <= value) & (value <= greatest);
            }
        }
        Ok(Some(inside))
    }

    /// The same as [`select`](Self::select), as an SQL condition.
    pub fn sql(&self) -> Option<String> {
        if self.0.is_empty() {
            return None;
        }

        let mut conditions = Vec::new();
        for (key, least, greatest) in &self.0 {
            let value = format!("arrow_cast({}, 'Int64')", quote_name(&key.name));
            if *least == NULL_VALUE {
                let end = i128::from(*greatest) + 1;
                conditions.push(format!("({value} IS NULL OR {value} < {end})"));
            } else {
                conditions.push(format!("{value} BETWEEN {least} AND {greatest}"));
            }
        }
        Some(conditions.join(" AND "))
    }
}

/// A key's values as integers, with [`NULL_VALUE`] in place of a null.
pub fn key_values(key: &KeyColumn, batch: &RecordBatch) -> Result<Int64Array> {
    let Key::Words(values) = key.read(batch)? else {
        let message = format!("column `{}` has no ranges to cut by", key.name);
        return Err(Error::new(message));
    };
    if values.null_count() == 0 {
        return Ok(values);
    }
    let filled = values.iter().map(|value| value.unwrap_or(NULL_VALUE));
    Ok(filled.collect())
}
