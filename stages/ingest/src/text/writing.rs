//! What a table as a whole suggests about its columns' conventions.

use taxiway_sdk::prelude::*;

use super::head::{Head, TextKind};
use crate::values::classify::{ValueClass, classify};
use crate::values::conventions::{Conventions, Spelling, SpellingCounts};
use crate::values::number::Decimal;
use crate::values::rules::Rules;

/// How many of a column's first values with a point or a comma are asked.
const MAX_VOTES: usize = 50;

/// How likely a decimal comma is, by the kind of file alone.
#[derive(Clone, Copy, Default, PartialEq, Deserialize, Serialize)]
pub enum CommaHabit {
    /// Commas part the fields, or the file stores numbers as such.
    #[default]
    Rare,
    Possible,
    /// Semicolons part the fields, as they do where decimal commas are the custom.
    Common,
}

impl CommaHabit {
    pub fn of(head: &Head) -> Self {
        match (head.kind, head.delimiter) {
            (TextKind::Delimited, b';') => Self::Common,
            (TextKind::Delimited, other) if other != b',' => Self::Possible,
            _ => Self::Rare,
        }
    }

    /// Whether `1.234` has a decimal point unless its own column shows otherwise.
    pub fn trusts_points(self) -> bool {
        self == Self::Rare
    }
}

/// The spellings in the head of all columns of numbers.
pub fn poll_columns(head: &Head) -> SpellingCounts {
    let mut rules = Rules::default();
    rules.charset = head.charset;

    let mut all = SpellingCounts::default();
    for position in head.positions() {
        let has_mark = |cell: &&[u8]| cell.iter().any(|byte| b".,".contains(byte));
        let mut spellings = SpellingCounts::default();
        let mut lead_of_numbers = 0;
        for cell in head.sample(position).filter(has_mark).take(MAX_VOTES) {
            let seen = classify(cell, &rules);
            spellings.add(seen.spelling);
            lead_of_numbers += if seen.class.is_number() { 1 } else { -1 };
        }
        if lead_of_numbers > 0 {
            all.merge(&spellings);
        }
    }
    all
}

/// The conventions of a column of numbers or of times that has not been surveyed.
///
/// They follow the head where that shows them. Where it does not, they refuse whatever a survey
/// might read otherwise. `has_commas` says whether other columns have decimal commas.
pub fn guess_conventions(
    head: &Head,
    position: usize,
    rules: &Rules,
    has_commas: impl FnOnce() -> bool,
) -> Conventions {
    // Parsing every cell is dear, so only those with a mark or a separator near the start are tried.
    let may_tell = |cell: &&[u8]| {
        // Digits and quotes are all that most cells have, and these four bytes are neighbours.
        if !cell.iter().any(|byte| (b','..=b'/').contains(byte)) {
            return false;
        }
        let mut start = cell.trim_ascii().iter().skip(1).take(3);
        cell.iter().any(|byte| b".,".contains(byte)) || start.any(|byte| b"/-".contains(byte))
    };
    let mut spellings = SpellingCounts::default();
    let mut votes = 0;
    for cell in head.sample(position).filter(may_tell) {
        let seen = classify(cell, rules);
        spellings.add(seen.spelling);
        let is_doubtful = seen.spelling == Spelling::DoubtfulDate || seen.class == ValueClass::Null;
        votes += usize::from(!is_doubtful);
        if votes == MAX_VOTES {
            break;
        }
    }

    let decimal = match (spellings.decimal(), CommaHabit::of(head)) {
        (Some(shown), _) => shown,
        (None, CommaHabit::Common) => Decimal::Unknown,
        (None, CommaHabit::Possible) if has_commas() => Decimal::Unknown,
        (None, _) => Decimal::ProbablyPoint,
    };
    Conventions {
        decimal,
        date_order: spellings.date_order(),
        has_bare_nulls: false,
    }
}
