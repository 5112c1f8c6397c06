//! A column's decimal mark and order of dates, from its values in all tables.
//!
//! A table's own values come first. If they show nothing, the same column of the other tables
//! decides, where those agree. For a decimal mark, the table's other columns are asked last.

use taxiway_sdk::counted;
use taxiway_sdk::prelude::*;

use super::evidence::{Evidence, SpellingExamples};
use super::quoting::Quoting;
use super::survey::TableSurvey;
use crate::options::Ingest;
use crate::text::writing::CommaHabit;
use crate::values::conventions::{Conventions, Spelling, SpellingCounts, VALUES_PER_SLIP};
use crate::values::number::Decimal;
use crate::values::time::DateOrder;

pub struct Verdict {
    /// For each witness. Where no value depends on them they are the default, so that one more file
    /// does not change the tasks of the others.
    pub conventions: Vec<Conventions>,
    pub warnings: Vec<String>,
}

/// One column in one table. The default is for a table that lacks the column.
#[derive(Default, Deserialize, Serialize)]
pub struct Witness {
    table: String,
    habit: CommaHabit,
    /// The spellings in all the table's columns of numbers.
    all_numbers: SpellingCounts,
    spellings: SpellingCounts,
    pub examples: SpellingExamples,
    pub quoting: Option<Quoting>,
}

/// All that a verdict depends on in a witness. Two that agree in this are judged alike, so no rule
/// in this file may look at more.
#[derive(PartialEq)]
pub struct Traits {
    habit: CommaHabit,
    other_columns_have_point: bool,
    other_columns_have_comma: bool,
    spellings: u16,
    decimal: Option<Decimal>,
    date_order: DateOrder,
    has_scant_commas: bool,
    quoting: Option<Quoting>,
}

pub fn judge(options: &Ingest, name: &str, witnesses: &[Witness]) -> Verdict {
    let mut warnings = Vec::new();
    let decimals = match Decimal::chosen(options) {
        Some(chosen) => vec![chosen; witnesses.len()],
        None => judge_decimals(name, witnesses, &mut warnings),
    };
    let date_orders = judge_date_orders(name, witnesses, &mut warnings);

    let both = decimals.into_iter().zip(date_orders);
    let conventions = both.map(|(decimal, date_order)| Conventions {
        decimal,
        date_order,
        has_bare_nulls: false,
    });
    Verdict {
        conventions: conventions.collect(),
        warnings,
    }
}

fn judge_decimals(name: &str, witnesses: &[Witness], warnings: &mut Vec<String>) -> Vec<Decimal> {
    let shows = |mark| {
        witnesses
            .iter()
            .any(|witness| witness.spellings.decimal() == Some(mark))
    };
    let common = match (shows(Decimal::Point), shows(Decimal::Comma)) {
        (true, false) => Some(Decimal::Point),
        (false, true) => Some(Decimal::Comma),
        _ => None,
    };

    let mut decimals = Vec::with_capacity(witnesses.len());
    let mut first_borrower = None;
    for witness in witnesses {
        let mut decimal = witness.decimal_of_column(common);
        if decimal.is_none() {
            decimal = witness.decimal_of_other_columns();
            first_borrower = first_borrower.or(decimal.map(|mark| (&witness.table, mark)));
        }
        decimals.push(decimal.unwrap_or_else(|| witness.decimal_by_default()));
    }

    if let Some((table, mark)) = first_borrower {
        let (mark, reading) = match mark {
            Decimal::Comma => ("comma", "`1.234` is 1234 and `1,234` is 1.234"),
            _ => ("point", "`1,234` is 1234 and `1.234` is 1.234"),
        };
        warnings.push(format!(
            "column `{name}` does not show its decimal mark, and is read with the {mark} that \
             other columns of {table} have, so {reading}; `decimal` sets the mark"
        ));
    }

    if common == Some(Decimal::Comma) {
        warnings.extend(scant_evidence_warning(name, witnesses, &decimals));
    }

    let first_with = |mark| {
        let mut pairs = witnesses.iter().zip(&decimals);
        let found = pairs.find(|(witness, decimal)| **decimal == mark && witness.has_marks());
        found.map(|(witness, _)| &witness.table)
    };
    let has_doubts = witnesses
        .iter()
        .any(|witness| witness.spellings.has_doubtful_mark());
    if has_doubts
        && let (Some(point), Some(comma)) = (first_with(Decimal::Point), first_with(Decimal::Comma))
    {
        warnings.push(format!(
            "column `{name}` is read with a decimal point in {point} and a decimal comma in \
             {comma}, so a spelling such as `12.500` has two values; \
             check those files, or set `decimal`"
        ));
    }
    decimals
}

/// Tells where little evidence, or only that of other files, makes `1.234` a thousand in a file
/// that would otherwise have a decimal point.
fn scant_evidence_warning(
    name: &str,
    witnesses: &[Witness],
    decimals: &[Decimal],
) -> Option<String> {
    let mut tables = witnesses.iter().zip(decimals);
    tables.find_map(|(witness, &decimal)| {
        let is_unusual = decimal == Decimal::Comma && witness.habit != CommaHabit::Common;
        if !is_unusual || !witness.has_scant_commas() {
            return None;
        }

        let evidence = match witness.spellings.count(Spelling::Comma) {
            0 => "other files".to_owned(),
            commas => counted(commas, "value"),
        };
        Some(format!(
            "column `{name}` has a decimal comma only in {evidence}, and because of that \
             a spelling such as `1.234` is read as 1234 in {}; `decimal` sets the mark",
            witness.table
        ))
    })
}

impl Witness {
    /// Takes the spellings out of a column's evidence.
    pub fn new(table: &TableSurvey, evidence: &mut Evidence) -> Self {
        let (spellings, examples) = evidence.take_spellings();
        Self {
            table: table.name.clone(),
            habit: table.habit,
            all_numbers: table.all_numbers,
            spellings,
            examples,
            quoting: Some(evidence.quoting),
        }
    }

    pub fn traits(&self) -> Traits {
        Traits {
            habit: self.habit,
            other_columns_have_point: self.all_numbers.has(Spelling::Point),
            other_columns_have_comma: self.all_numbers.has(Spelling::Comma),
            spellings: self.spellings.that_occur(),
            decimal: self.spellings.decimal(),
            date_order: self.spellings.date_order(),
            has_scant_commas: self.has_scant_commas(),
            quoting: self.quoting,
        }
    }

    fn has_scant_commas(&self) -> bool {
        let commas = self.spellings.count(Spelling::Comma);
        self.spellings.count(Spelling::DoubtfulPoint) > VALUES_PER_SLIP * commas
    }

    fn has_marks(&self) -> bool {
        self.spellings.has_doubtful_mark() || self.spellings.decimal().is_some()
    }

    /// `common` is the mark of all tables whose column shows one.
    fn decimal_of_column(&self, common: Option<Decimal>) -> Option<Decimal> {
        if let Some(own) = self.spellings.decimal() {
            return Some(own);
        }
        if !self.spellings.has_doubtful_mark() {
            return Some(Decimal::default());
        }
        common.filter(|&mark| mark == Decimal::Point || !self.has_trusted_points())
    }

    fn has_trusted_points(&self) -> bool {
        self.habit.trusts_points() && self.spellings.has(Spelling::DoubtfulPoint)
    }

    /// The mark that the other columns have, if the column would be read otherwise without them.
    fn decimal_of_other_columns(&self) -> Option<Decimal> {
        let others = &self.all_numbers;
        match (others.has(Spelling::Point), others.has(Spelling::Comma)) {
            (true, false) if self.decimal_by_default() != Decimal::Point => Some(Decimal::Point),
            (false, true) if !self.habit.trusts_points() => Some(Decimal::Comma),
            _ => None,
        }
    }

    fn decimal_by_default(&self) -> Decimal {
        let has_commas = self.all_numbers.has(Spelling::Comma);
        match self.habit {
            CommaHabit::Common => Decimal::Unknown,
            CommaHabit::Possible if has_commas => Decimal::Unknown,
            _ if self.spellings.needs_a_mark() => Decimal::ProbablyPoint,
            _ => Decimal::Point,
        }
    }
}

fn judge_date_orders(
    name: &str,
    witnesses: &[Witness],
    warnings: &mut Vec<String>,
) -> Vec<DateOrder> {
    let first_with = |order| {
        let found = witnesses
            .iter()
            .find(|witness| witness.spellings.date_order() == order);
        found.map(|witness| &witness.table)
    };
    let has_doubts = |witness: &Witness| witness.spellings.has(Spelling::DoubtfulDate);

    let common = match (
        first_with(DateOrder::DayFirst),
        first_with(DateOrder::MonthFirst),
    ) {
        (Some(day), Some(month)) => {
            if witnesses.iter().any(has_doubts) {
                warnings.push(format!(
                    "column `{name}` has the day first in {day} and the month first in {month}, \
                     so a date such as `01/02/2024` has two values; \
                     check those files, or give the column a `format`"
                ));
            }
            DateOrder::Unknown
        }
        _ if first_with(DateOrder::Mixed).is_some() => DateOrder::Unknown,
        (Some(_), None) => DateOrder::DayFirst,
        (None, Some(_)) => DateOrder::MonthFirst,
        (None, None) => DateOrder::Unknown,
    };

    let order_of = |witness: &Witness| match witness.spellings.date_order() {
        DateOrder::Unknown if has_doubts(witness) => common,
        own => own,
    };
    witnesses.iter().map(order_of).collect()
}
