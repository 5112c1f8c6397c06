//! A model as one SQL expression.

use taxiway_sdk::{Error, Result, quote_name};

use crate::column::ValueKind;
use crate::file::{Model, Term, Variable};

/// A flavour of SQL.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Dialect {
    /// Standard SQL, as SQLite, DuckDB and PostgreSQL read it.
    #[default]
    Standard,
    /// Microsoft's Transact-SQL.
    SqlServer,
}

impl Model {
    /// One expression over the input columns that gives the probability, or null where `predict`
    /// does.
    pub fn to_sql(&self, dialect: Dialect) -> Result<String> {
        self.check_convertible()?;
        self.check_no_nul()?;

        let mut addends = vec![float_literal(self.intercept)];
        for term in &self.terms {
            addends.push(self.term_sql(term, dialect));
        }
        let log_odds = sum(addends);

        // PostgreSQL and SQL Server raise an error when EXP overflows, and PostgreSQL also when it
        // underflows. GREATEST and LEAST would spare the repetition, but SQLite lacks them and
        // others have them ignore nulls.
        Ok(format!(
            "CASE WHEN {log_odds} < -7e2 THEN 0e0\n\
             WHEN {log_odds} > 7e2 THEN 1e0\n\
             ELSE 1e0 / (1e0 + EXP(-{log_odds})) END"
        ))
    }

    fn check_no_nul(&self) -> Result<()> {
        for variable in &self.variables {
            let mut texts = variable.levels.iter().chain([&variable.name]);
            if let Some(text) = texts.find(|text| text.contains('\0')) {
                let message = format!("{text:?} holds a NUL character, which SQL cannot spell");
                let hint = "remove it in a sql stage, and fit the model again";
                return Err(Error::new(message).hint(hint));
            }
        }
        Ok(())
    }

    /// A term's effect times its numbers.
    fn term_sql(&self, term: &Term, dialect: Dialect) -> String {
        let effects = self.effects_with_unseen(term);
        let mut operands = vec![self.effect_sql(&self.factors_of(term), &effects, dialect)];
        for number in self.numbers_of(term) {
            operands.push(dialect.as_number(&self.variables[number]));
        }
        operands.join(" * ")
    }

    /// Nested `CASE`s that pick among `effects` by the last factor, and within that by the others.
    fn effect_sql(&self, factors: &[usize], effects: &[f64], dialect: Dialect) -> String {
        let Some((&last, others)) = factors.split_last() else {
            return float_literal(effects[0]);
        };
        let variable = &self.variables[last];
        let name = dialect.quote(&variable.name);

        let mut sql = format!("CASE {name}");
        // SQL Server's usual collations ignore letter case.
        if dialect == Dialect::SqlServer && variable.kind == ValueKind::Text {
            sql += " COLLATE Latin1_General_BIN2";
        }

        // The last factor varies slowest, so each level has one block, and unseen levels the last.
        let block_size = effects.len() / (variable.levels.len() + 1);
        let (seen, unseen) = effects.split_at(effects.len() - block_size);
        for (level, block) in variable.levels.iter().zip(seen.chunks(block_size)) {
            let literal = dialect.literal(level, variable.kind);
            let effect = self.effect_sql(others, block, dialect);
            sql += &format!("\n    WHEN {literal} THEN {effect}");
        }
        // Without an `ELSE`, an unseen level gives null as a missing one does.
        if !unseen[0].is_nan() {
            let effect = self.effect_sql(others, unseen, dialect);
            sql += &format!("\n    ELSE CASE WHEN {name} IS NOT NULL THEN {effect} END");
        }
        sql + " END"
    }
}

/// Adds in bracketed groups, because engines limit the depth of an expression (SQLite to 1,000).
fn sum(addends: Vec<String>) -> String {
    const GROUP_SIZE: usize = 32;
    let mut groups = Vec::new();
    for group in addends.chunks(GROUP_SIZE) {
        groups.push(format!("({})", group.join("\n  + ")));
    }
    if groups.len() == 1 {
        groups.remove(0)
    } else {
        sum(groups)
    }
}

/// With an exponent a literal is a double. Without, it is a decimal, whose arithmetic rounds or
/// overflows.
fn float_literal(number: f64) -> String {
    format!("{number:e}")
}

impl Dialect {
    fn quote(self, name: &str) -> String {
        match self {
            Self::Standard => quote_name(name),
            Self::SqlServer => format!("[{}]", name.replace(']', "]]")),
        }
    }

    /// A column in the units of the fit: days for a date, and seconds for a timestamp.
    fn as_number(self, variable: &Variable) -> String {
        let name = self.quote(&variable.name);
        match (self, variable.kind) {
            (Self::Standard, ValueKind::Date) => format!("(EXTRACT(EPOCH FROM {name}) / 864e2)"),
            (Self::Standard, ValueKind::Timestamp) => format!("EXTRACT(EPOCH FROM {name})"),
            (Self::SqlServer, ValueKind::Date) => format!("DATEDIFF(day, '19700101', {name})"),
            (Self::SqlServer, ValueKind::Timestamp) => {
                format!("(DATEDIFF_BIG(microsecond, '19700101', {name}) / 1e6)")
            }
            _ => name,
        }
    }

    /// A level that is not text is a canonical value of its kind, and so is safe to paste.
    fn literal(self, level: &str, kind: ValueKind) -> String {
        let quoted = format!("'{}'", level.replace('\'', "''"));
        match (self, kind) {
            // SQL has no literal for infinity, so a number too large for a double stands in.
            (_, ValueKind::Number) => level.replace("inf", "9e999"),
            (Self::Standard, ValueKind::Bool) => level.to_uppercase(),
            (Self::SqlServer, ValueKind::Bool) => u8::from(level == "true").to_string(),
            (Self::SqlServer, ValueKind::Text) => format!("N{quoted}"),
            (Self::SqlServer, ValueKind::Date | ValueKind::Timestamp) => {
                format!("CAST({quoted} AS datetime2)")
            }
            (Self::Standard, _) => quoted,
        }
    }
}
