//! The build rows of each key, and the search for the latest of them in an as-of join.

use std::ops::Range;

use taxiway_keys::ABSENT;

/// The searches that go on side by side. Each step of one waits for memory, and the steps of the
/// others fill that time.
const LANES: usize = 16;

/// The rows of each key, all in one list and not in a `Vec` for each key.
pub struct KeyGroups {
    /// The rows of key `k` are `rows[starts[k]..starts[k + 1]]`. There is at least one.
    starts: Vec<u32>,
    /// Within a key, in order of time and then of input.
    rows: Vec<u32>,
    /// The time of each of `rows`. Empty unless the join is as-of.
    times: Vec<i64>,
}

impl KeyGroups {
    pub fn new(key_of_row: &[u32], keys: usize, time_of_row: &[i64]) -> Self {
        // A counting sort: count each key's rows, sum the counts up, and place the rows.
        let mut starts = vec![0; keys + 1];
        for &key in key_of_row {
            starts[key as usize + 1] += 1;
        }
        for key in 0..keys {
            starts[key + 1] += starts[key];
        }
        let mut next_free = starts.clone();
        let mut rows = vec![0; key_of_row.len()];
        for (row, &key) in (0..).zip(key_of_row) {
            let position = &mut next_free[key as usize];
            rows[*position as usize] = row;
            *position += 1;
        }

        let mut groups = Self {
            starts,
            rows,
            times: Vec::new(),
        };
        if !time_of_row.is_empty() {
            groups.order_by_time(time_of_row);
        }
        groups
    }

    fn order_by_time(&mut self, time_of_row: &[i64]) {
        let time_of = |row: &u32| time_of_row[*row as usize];
        self.times = self.rows.iter().map(time_of).collect();
        for ends in self.starts.windows(2) {
            let span = ends[0] as usize..ends[1] as usize;
            let (rows, times) = (&mut self.rows[span.clone()], &mut self.times[span]);
            if times.is_sorted() {
                continue;
            }
            // The sort is stable, so that of rows with equal times the last one is the match.
            rows.sort_by_key(time_of);
            for (time, row) in times.iter_mut().zip(rows) {
                *time = time_of(row);
            }
        }
    }

    /// The rows of a key. [`ABSENT`] has none.
    pub fn rows_of(&self, key: u32) -> &[u32] {
        &self.rows[self.span(key)]
    }

    fn span(&self, key: u32) -> Range<usize> {
        if key == ABSENT {
            return 0..0;
        }
        let key = key as usize;
        self.starts[key] as usize..self.starts[key + 1] as usize
    }

    /// Replaces each key with its last row at or before the time beside it. It becomes [`ABSENT`]
    /// if there is none, or if that row is older than `within`.
    pub fn find_latest(&self, keys: &mut [u32], times: &[i64], within: Option<i64>) {
        if self.times.is_empty() {
            // No key is known.
            return;
        }
        let greatest_age = within.map_or(u64::MAX, |within| within as u64);
        for (keys, times) in keys.chunks_mut(LANES).zip(times.chunks(LANES)) {
            let positions = self.search(keys, times);
            for ((key, &time), position) in keys.iter_mut().zip(times).zip(positions) {
                let found = self.times[position];
                let is_match = *key != ABSENT && found <= time;
                let is_match = is_match && time.abs_diff(found) <= greatest_age;
                *key = if is_match {
                    self.rows[position]
                } else {
                    ABSENT
                };
            }
        }
    }

    /// For each key, the position of its last time that is not later, or else of its first.
    ///
    /// These are binary searches in step with each other and without branches. One after another,
    /// they took most of an as-of join's time.
    fn search(&self, keys: &[u32], times: &[i64]) -> [usize; LANES] {
        let mut starts = [0; LANES];
        let mut lengths = [0; LANES];
        let mut wanted = [0; LANES];
        for (lane, (&key, &time)) in keys.iter().zip(times).enumerate() {
            let span = self.span(key);
            (starts[lane], lengths[lane], wanted[lane]) = (span.start, span.len(), time);
        }

        let mut longest = lengths.into_iter().max().unwrap_or(0);
        while longest > 1 {
            for lane in 0..LANES {
                // A search that has ended has a half of nothing, and stays where it is.
                let half = lengths[lane] / 2;
                let middle = starts[lane] + half;
                let is_early = self.times[middle] <= wanted[lane];
                starts[lane] = std::hint::select_unpredictable(is_early, middle, starts[lane]);
                lengths[lane] -= half;
            }
            longest -= longest / 2;
        }
        starts
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_latest_row_is_found_however_times_are_spread() {
        let spreads: [fn(i64) -> i64; 5] = [
            |step| step * 60,
            |step| step / 9,
            |step| step.pow(9),
            |step| (1 << 60) + step,
            |step| step.signum().saturating_mul(i64::MAX) - step,
        ];
        let mut keys = Vec::new();
        let mut times = Vec::new();
        for (key, spread) in (0..).zip(spreads) {
            for row in 0..101 {
                keys.push(key);
                times.push(spread(row * 37 % 101 - 50));
            }
        }
        keys.push(5);
        times.push(0);
        let groups = KeyGroups::new(&keys, 6, &times);

        let around = |&time: &i64| [time - 1, time, time + 1];
        let mut wanted = Vec::from_iter(times.iter().flat_map(around));
        wanted.extend([i64::MIN, i64::MAX]);
        for key in 0..6 {
            let mut found = vec![key; wanted.len()];
            groups.find_latest(&mut found, &wanted, None);
            for (found, &time) in found.into_iter().zip(&wanted) {
                let early = (0..keys.len()).filter(|&row| keys[row] == key && times[row] <= time);
                let latest = early.max_by_key(|&row| times[row]);
                assert_eq!(found, latest.map_or(ABSENT, |row| row as u32));
            }
        }
    }
}
