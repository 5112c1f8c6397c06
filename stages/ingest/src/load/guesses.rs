//! What a task has guessed of its declared columns' conventions, and whether that stands.

use std::collections::BTreeSet;

use taxiway_sdk::prelude::*;

use crate::values::conventions::Conventions;
use crate::values::number::Decimal;
use crate::values::time::DateOrder;
use crate::work::Guidance;

/// The positions in the output of the columns that were read in each way. A column whose mark or
/// order was unknown is in none, as no value was read that depends on it.
#[derive(Default, PartialEq, Deserialize, Serialize)]
pub struct Guesses {
    point: BTreeSet<usize>,
    comma: BTreeSet<usize>,
    day_first: BTreeSet<usize>,
    month_first: BTreeSet<usize>,
}

impl Guesses {
    pub fn add(&mut self, output: usize, field: &Field, guessed: Conventions) {
        let columns = match (
            field.data_type().is_numeric(),
            guessed.decimal,
            guessed.date_order,
        ) {
            (true, Decimal::Point | Decimal::ProbablyPoint, _) => &mut self.point,
            (true, Decimal::Comma, _) => &mut self.comma,
            (false, _, DateOrder::DayFirst) => &mut self.day_first,
            (false, _, DateOrder::MonthFirst) => &mut self.month_first,
            _ => return,
        };
        columns.insert(output);
    }

    pub fn merge(&mut self, other: &Self) {
        self.point.extend(&other.point);
        self.comma.extend(&other.comma);
        self.day_first.extend(&other.day_first);
        self.month_first.extend(&other.month_first);
    }

    /// Whether some column was read in both ways.
    pub fn conflict(&self) -> bool {
        !self.point.is_disjoint(&self.comma) || !self.day_first.is_disjoint(&self.month_first)
    }

    /// Whether the survey has come to the same, for all of a file's `tables`.
    pub fn agree_with(&self, guidance: &Guidance, tables: usize) -> bool {
        let all = |columns: &BTreeSet<usize>, holds: fn(Conventions) -> bool| {
            let holds_in = |table, &output| guidance.conventions(table, output).is_some_and(holds);
            (0..tables).all(|table| columns.iter().all(|output| holds_in(table, output)))
        };
        all(&self.point, |found| {
            matches!(found.decimal, Decimal::Point | Decimal::ProbablyPoint)
        }) && all(&self.comma, |found| found.decimal == Decimal::Comma)
            && all(&self.day_first, |found| {
                found.date_order == DateOrder::DayFirst
            })
            && all(&self.month_first, |found| {
                found.date_order == DateOrder::MonthFirst
            })
    }
}
