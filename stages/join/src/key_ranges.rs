//! Telling from the ranges in the manifest which parts can share a key, without reading them.

use taxiway_keys::KeyColumn;
use taxiway_sdk::Scalar;
use taxiway_sdk::prelude::*;

/// The keys that a table may hold.
pub struct KeyRanges {
    /// The least and the greatest value of each key, where known.
    bounds: Vec<Option<(Scalar, Scalar)>>,
    /// Some key is null in every row.
    matches_nothing: bool,
}

impl KeyRanges {
    pub fn of(table: &Table, keys: &[KeyColumn]) -> Result<Self> {
        let mut bounds = Vec::new();
        let mut matches_nothing = false;
        for key in keys {
            let position = table.schema.index_of(&key.name)?;
            let data_type = table.schema.field(position).data_type();
            let range = table.range(position);
            matches_nothing |= range.nulls == table.rows();
            bounds.push(key.bounds(data_type, &range));
        }
        Ok(Self {
            bounds,
            matches_nothing,
        })
    }

    /// Extends the last key, a time, back to the oldest that an as-of join would accept.
    pub fn extend_back(&mut self, within: Option<i64>) {
        let Some(Some((Scalar::Int(earliest), _))) = self.bounds.last_mut() else {
            return;
        };
        *earliest = match within {
            Some(within) => earliest.saturating_sub(within),
            None => i64::MIN,
        };
    }

    /// False only if it is certain that no key is in both.
    pub fn overlaps(&self, other: &Self) -> bool {
        if self.matches_nothing || other.matches_nothing {
            return false;
        }
        // A match needs all keys to be equal, so one pair of separate ranges rules it out.
        for pair in self.bounds.iter().zip(&other.bounds) {
            if let (Some((min, max)), Some((other_min, other_max))) = pair
                && (max < other_min || other_max < min)
            {
                return false;
            }
        }
        true
    }
}

/// Puts tables together until no key can be in two of them.
pub fn disjoint_groups(tables: &[Table], keys: &[KeyColumn]) -> Result<Vec<Table>> {
    let mut ranges = Vec::new();
    for table in tables {
        ranges.push(KeyRanges::of(table, keys)?);
    }

    // The groups are the connected components of the graph of overlaps, found breadth first.
    let mut ungrouped: Vec<usize> = (0..tables.len()).rev().collect();
    let mut groups = Vec::new();
    while let Some(first) = ungrouped.pop() {
        let mut members = vec![first];
        let mut visited = 0;
        while let Some(&member) = members.get(visited) {
            let overlaps = |other: &mut usize| ranges[member].overlaps(&ranges[*other]);
            members.extend(ungrouped.extract_if(.., overlaps));
            visited += 1;
        }

        // Back into the order of the rows.
        members.sort_unstable();
        let parts = members.iter().flat_map(|&member| &tables[member].parts);
        groups.push(tables[first].with_parts(parts));
    }
    Ok(groups)
}
