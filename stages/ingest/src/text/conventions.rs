//! How a file writes its numbers and dates, as far as its head shows.

use std::cell::OnceCell;

use super::head::Head;
use crate::values::number::{Decimal, DecimalVotes};
use crate::values::time::DateOrder;

/// How many of a column's values are asked about its decimal mark.
const MAX_VOTES: usize = 50;

pub fn detect_date_order(head: &Head, position: usize) -> DateOrder {
    // Parsing every cell twice is dear, so only those that begin like `1/2/2020` are tried.
    let may_start_with_day = |cell: &&[u8]| {
        let mut start = cell.trim_ascii().iter().take(4);
        cell.len() >= "1/2/2020".len() && start.any(|byte| b"/.-".contains(byte))
    };
    let cells = head.sample(position).filter(may_start_with_day);
    DateOrder::detect(cells.map(|cell| head.charset.decode_cell_lossy(cell)))
}

/// A column's own numbers decide its decimal mark. If they do not show it, the file's other columns
/// may. `file_votes` keeps what those say, so that a wide file is polled once.
pub fn detect_decimal(
    head: &Head,
    position: usize,
    file_votes: &OnceCell<DecimalVotes>,
) -> Decimal {
    let own = poll_column(head, position).votes;
    if own.comma > own.point {
        return Decimal::Comma;
    }
    if own.point > 0 {
        return Decimal::Point;
    }

    let all = file_votes.get_or_init(|| poll_file(head));
    let has_points = all.point > 0;
    let has_commas = all.comma > 0;
    match head.delimiter {
        _ if has_points && !has_commas => Decimal::Point,
        b',' => Decimal::ProbablyPoint,
        _ if has_commas && !has_points => Decimal::Comma,
        // Semicolons part the fields where decimal commas are usual.
        b';' => Decimal::Unknown,
        _ if has_commas => Decimal::Unknown,
        _ => Decimal::ProbablyPoint,
    }
}

/// What a column's first values with a point or a comma say.
struct ColumnPoll {
    votes: DecimalVotes,
    /// Most of them are numbers.
    is_numeric: bool,
}

fn poll_column(head: &Head, position: usize) -> ColumnPoll {
    let has_mark = |cell: &&[u8]| cell.iter().any(|byte| b".,".contains(byte));

    let mut votes = DecimalVotes::default();
    let mut numbers = 0;
    let mut others = 0;
    for cell in head.sample(position).filter(has_mark).take(MAX_VOTES) {
        let is_number = votes.add(head.charset.decode_cell_lossy(cell).trim());
        if is_number {
            numbers += 1;
        } else {
            others += 1;
        }
    }
    ColumnPoll {
        votes,
        is_numeric: numbers > others,
    }
}

/// The votes of all numeric columns together.
fn poll_file(head: &Head) -> DecimalVotes {
    let mut all = DecimalVotes::default();
    for position in 0..head.header.names.len() {
        let poll = poll_column(head, position);
        if poll.is_numeric {
            all.point += poll.votes.point;
            all.comma += poll.votes.comma;
        }
    }
    all
}
