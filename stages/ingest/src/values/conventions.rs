//! How a column writes its values, where one value alone may not tell.

use taxiway_sdk::prelude::*;

use super::error::ValueError;
use super::number::Decimal;
use super::time::DateOrder;

/// Up to one value in this many may be a slip. Among dates in one order, so few in the other are bad
/// values, and the rest can be read.
pub const VALUES_PER_SLIP: u64 = 20;

/// What a value shows of its column's conventions, or needs from them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
pub enum Spelling {
    /// It means the same under all of them.
    Plain,
    /// `3.25` or `1,234.5`.
    Point,
    /// `3,25` or `1.234,5`.
    Comma,
    /// `1.234`.
    DoubtfulPoint,
    /// `1,234`.
    DoubtfulComma,
    /// `1.234 €`, whose point no kind of file makes likely to be a decimal one.
    DoubtfulMoney,
    /// `31/01/2024`.
    DayFirst,
    /// `01/31/2024`.
    MonthFirst,
    /// `01/02/2024`.
    DoubtfulDate,
}

/// How many of a column's values have each spelling.
#[derive(Clone, Copy, Default, Deserialize, Serialize)]
pub struct SpellingCounts([u64; Spelling::DoubtfulDate as usize + 1]);

impl SpellingCounts {
    /// Returns whether it is the first.
    #[inline]
    pub fn add(&mut self, spelling: Spelling) -> bool {
        let count = &mut self.0[spelling as usize];
        *count += 1;
        *count == 1
    }

    pub fn add_many(&mut self, spelling: Spelling, count: u64) {
        self.0[spelling as usize] += count;
    }

    pub fn merge(&mut self, other: &Self) {
        for (count, more) in self.0.iter_mut().zip(other.0) {
            *count += more;
        }
    }

    pub fn count(&self, spelling: Spelling) -> u64 {
        self.0[spelling as usize]
    }

    pub fn has(&self, spelling: Spelling) -> bool {
        self.count(spelling) > 0
    }

    /// A bit for each spelling that it has.
    pub fn that_occur(&self) -> u16 {
        let counts = self.0.iter();
        counts.fold(0, |bits, &count| bits << 1 | u16::from(count > 0))
    }

    pub fn has_doubtful_mark(&self) -> bool {
        self.has(Spelling::DoubtfulPoint) || self.needs_a_mark()
    }

    /// Whether it has doubtful values for which a point that is merely likely will not do.
    pub fn needs_a_mark(&self) -> bool {
        self.has(Spelling::DoubtfulComma) || self.has(Spelling::DoubtfulMoney)
    }

    /// The decimal mark of most values that show one.
    pub fn decimal(&self) -> Option<Decimal> {
        if self.count(Spelling::Comma) > self.count(Spelling::Point) {
            return Some(Decimal::Comma);
        }
        self.has(Spelling::Point).then_some(Decimal::Point)
    }

    pub fn date_order(&self) -> DateOrder {
        let day_first = self.count(Spelling::DayFirst);
        let month_first = self.count(Spelling::MonthFirst);
        if day_first + month_first == 0 {
            DateOrder::Unknown
        } else if day_first >= VALUES_PER_SLIP * month_first {
            DateOrder::DayFirst
        } else if month_first >= VALUES_PER_SLIP * day_first {
            DateOrder::MonthFirst
        } else {
            DateOrder::Mixed
        }
    }
}

/// How one column of one table is written.
#[derive(Clone, Copy, Default, PartialEq, Deserialize, Serialize)]
pub struct Conventions {
    pub decimal: Decimal,
    pub date_order: DateOrder,
    /// In a text column, a bare `NA` and an empty field are null.
    pub has_bare_nulls: bool,
}

impl Conventions {
    /// Why a value of this spelling cannot be read, if it cannot.
    pub fn refusal(&self, spelling: Spelling) -> Option<ValueError> {
        use {DateOrder as Order, Decimal as Mark};

        Some(match (spelling, self.decimal, self.date_order) {
            (Spelling::Point, Mark::Comma, _) => ValueError::OtherMark,
            (Spelling::Comma, Mark::Point | Mark::ProbablyPoint, _) => ValueError::OtherMark,
            (Spelling::DoubtfulPoint, Mark::Unknown, _) => ValueError::AmbiguousMark,
            (
                Spelling::DoubtfulComma | Spelling::DoubtfulMoney,
                Mark::Unknown | Mark::ProbablyPoint,
                _,
            ) => ValueError::AmbiguousMark,
            (Spelling::DayFirst, _, Order::MonthFirst | Order::Mixed) => ValueError::OtherOrder,
            (Spelling::MonthFirst, _, Order::DayFirst | Order::Mixed) => ValueError::OtherOrder,
            (Spelling::DoubtfulDate, _, Order::Unknown) => ValueError::AmbiguousDate,
            _ => return None,
        })
    }

    /// Whether a doubtful mark of this spelling comes before a fraction.
    pub fn gives_fraction(&self, spelling: Spelling) -> bool {
        match spelling {
            Spelling::DoubtfulPoint => self.decimal != Decimal::Comma,
            Spelling::DoubtfulComma => self.decimal == Decimal::Comma,
            _ => false,
        }
    }
}
