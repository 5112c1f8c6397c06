//! Gathering many small files into groups, each of which is one task.
//!
//! A task and its part cost every stage about a millisecond, which is more than a small file's rows
//! do. But a group is read again whenever one of its files changes, so a change must not move the
//! other groups' boundaries, as it would if every hundredth file began a group.
//!
//! So each file has a rank, which is the hash of its name. A stretch of files that is too long for
//! one group is cut before its file of the lowest rank, and so on with both sides. Whether a file
//! begins a group then depends only on the files within a group's length of it.

use std::ops::Range;

use taxiway_sdk::File;
use twox_hash::XxHash3_128;

/// A table of up to this many files has a task for each. Unit tests group a few.
const MAX_UNGROUPED_FILES: usize = if cfg!(test) { 20 } else { 500 };
/// The limits of a group. The average one reaches half of either.
const MAX_GROUP_FILES: usize = if cfg!(test) { 8 } else { 512 };
const MAX_GROUP_BYTES: u64 = if cfg!(test) { 1_500 } else { 256 << 20 };
/// A larger file is work enough for a task of its own.
const MAX_SMALL_BYTES: u64 = MAX_GROUP_BYTES / 16;

/// Whether they are so many that what each file costs by itself matters.
pub fn are_many(files: &[&File]) -> bool {
    files.len() > MAX_UNGROUPED_FILES
}

/// The positions of each group's files, in order. A group may be of one file.
pub fn group_files(files: &[&File]) -> Vec<Range<usize>> {
    let may_share = |file: &File| are_many(files) && file.bytes <= MAX_SMALL_BYTES;
    let ranks: Vec<u128> = files
        .iter()
        .map(|file| XxHash3_128::oneshot(file.name.as_bytes()))
        .collect();

    let mut groups = Vec::new();
    let mut start = 0;
    for stretch in files.chunk_by(|one, next| may_share(one) && may_share(next)) {
        // The stretches that are yet to be looked at, the first on top.
        let mut pending = Vec::new();
        pending.push(start..start + stretch.len());
        start += stretch.len();

        while let Some(stretch) = pending.pop() {
            match best_cut(&ranks, &stretch) {
                Some(cut) if is_too_long(&files[stretch.clone()]) => {
                    pending.push(cut..stretch.end);
                    pending.push(stretch.start..cut);
                }
                _ => groups.push(stretch),
            }
        }
    }
    groups
}

fn is_too_long(files: &[&File]) -> bool {
    let bytes = || files.iter().map(|file| file.bytes).sum::<u64>();
    files.len() > MAX_GROUP_FILES || bytes() > MAX_GROUP_BYTES
}

/// The file that would begin the second side. `None` if the stretch is one file.
fn best_cut(ranks: &[u128], stretch: &Range<usize>) -> Option<usize> {
    // Files from a list of paths may all have one name. Halving them still makes few groups.
    let middle = stretch.start.midpoint(stretch.end);
    (stretch.start + 1..stretch.end).min_by_key(|&cut| (ranks[cut], cut.abs_diff(middle)))
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    fn file(name: impl ToString, bytes: u64) -> File {
        File {
            name: name.to_string(),
            path: String::new(),
            bytes,
            hash: String::new(),
        }
    }

    /// The names and the sizes in each group.
    fn groups_of(files: &[File]) -> Vec<Vec<(String, u64)>> {
        let mut groups = Vec::new();
        for group in group_files(&Vec::from_iter(files)) {
            let members = files[group].iter();
            groups.push(Vec::from_iter(
                members.map(|file| (file.name.clone(), file.bytes)),
            ));
        }
        groups
    }

    fn of_many_sizes(count: u64) -> Vec<File> {
        let size = |number| {
            if number % 97 == 0 {
                5_000
            } else {
                number * 37 % 90
            }
        };
        (0..count)
            .map(|number| file(number, size(number)))
            .collect()
    }

    #[test]
    fn groups_hold_all_files_in_order_and_keep_to_their_limits() {
        let files = of_many_sizes(2_000);
        let groups = groups_of(&files);

        let all = files.iter().map(|file| (file.name.clone(), file.bytes));
        assert_eq!(groups.concat(), Vec::from_iter(all));
        assert!(groups.len() < files.len() / 3);
        for group in groups {
            let has_large_file = group.iter().any(|&(_, bytes)| bytes > MAX_SMALL_BYTES);
            let most_files = if has_large_file { 1 } else { MAX_GROUP_FILES };
            assert!((1..=most_files).contains(&group.len()));
        }
    }

    #[test]
    fn a_few_files_stay_apart_and_many_of_one_name_do_not() {
        assert_eq!(groups_of(&vec![file("data.csv", 1); 20]).len(), 20);
        assert_eq!(groups_of(&vec![file("data.csv", 1); 64]).len(), 8);
    }

    #[test]
    fn adding_or_removing_any_file_changes_about_one_group() {
        let files = of_many_sizes(400);
        let with: HashSet<_> = groups_of(&files).into_iter().collect();

        let mut changes = Vec::new();
        for position in 0..files.len() {
            let mut fewer = files.clone();
            fewer.remove(position);
            let without: HashSet<_> = groups_of(&fewer).into_iter().collect();
            changes.push(with.difference(&without).count());
            changes.push(without.difference(&with).count());
        }
        assert!(changes.iter().sum::<usize>() < changes.len() * 3 / 2);
        assert!(changes.iter().all(|&groups| groups <= 5));
    }
}
