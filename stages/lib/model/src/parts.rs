//! Sharing a table's parts among tasks.

use taxiway_sdk::{Part, Table};

/// Cuts a table into groups of consecutive parts with at most `max_rows` rows. A larger part is a
/// group by itself.
pub fn group_parts(table: &Table, max_rows: u64) -> Vec<Table> {
    let mut groups: Vec<Vec<&Part>> = Vec::new();
    let mut rows_in_group = 0;
    for part in &table.parts {
        match groups.last_mut() {
            Some(group) if rows_in_group + part.rows <= max_rows => group.push(part),
            _ => {
                groups.push(vec![part]);
                rows_in_group = 0;
            }
        }
        rows_in_group += part.rows;
    }
    groups
        .into_iter()
        .map(|group| table.with_parts(group))
        .collect()
}
