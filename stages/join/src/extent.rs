//! What the ranges of parts say about which of them can share a key.

use taxiway_keys::KeyColumn;
use taxiway_sdk::Scalar;
use taxiway_sdk::prelude::*;

/// The least and the greatest value of each key, where known.
pub struct Extent {
    bounds: Vec<Option<(Scalar, Scalar)>>,
    /// Some key is null in every row, so nothing matches.
    void: bool,
}

impl Extent {
    pub fn of(table: &Table, keys: &[KeyColumn]) -> Result<Self> {
        let mut extent = Self {
            bounds: Vec::new(),
            void: false,
        };
        for key in keys {
            let position = table.schema.index_of(&key.name)?;
            let range = table.range(position);
            extent.void |= range.nulls == table.rows();
            extent
                .bounds
                .push(key.bounds(table.schema.field(position).data_type(), &range));
        }
        Ok(extent)
    }

    /// Stretches the last key, a time, back to the oldest that an as-of join would accept.
    pub fn reach_back(&mut self, within: Option<i64>) {
        if let Some(Some((Scalar::Int(earliest), _))) = self.bounds.last_mut() {
            *earliest = within.map_or(i64::MIN, |within| earliest.saturating_sub(within));
        }
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        let apart =
            |pair| matches!(pair, (&Some((ref a, ref b)), &Some((ref c, ref d))) if b < c || d < a);
        !self.void && !other.void && !self.bounds.iter().zip(&other.bounds).any(apart)
    }
}

/// Puts tables together until no key can be in two of them.
pub fn disjoint_groups(tables: &[Table], keys: &[KeyColumn]) -> Result<Vec<Table>> {
    let extents = tables
        .iter()
        .map(|table| Extent::of(table, keys))
        .collect::<Result<Vec<_>>>()?;
    let mut waiting: Vec<usize> = (0..tables.len()).rev().collect();
    let mut groups = Vec::new();
    while let Some(first) = waiting.pop() {
        let (mut members, mut visited) = (vec![first], 0);
        while let Some(&member) = members.get(visited) {
            members
                .extend(waiting.extract_if(.., |other| extents[member].overlaps(&extents[*other])));
            visited += 1;
        }
        members.sort_unstable();
        groups.push(
            tables[first].with_parts(members.iter().flat_map(|&member| &tables[member].parts)),
        );
    }
    Ok(groups)
}
