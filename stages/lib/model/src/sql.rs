//! A model as one SQL expression.

use taxiway_sdk::{Error, Result, quote_name};

use crate::{Kind, Model, Term, Variable};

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
    /// One expression over the input columns that gives the probability, or null where `predict` does.
    pub fn to_sql(&self, dialect: Dialect) -> Result<String> {
        self.convertible()?;
        let mut texts = self
            .variables
            .iter()
            .flat_map(|variable| variable.levels.iter().chain([&variable.name]));
        if let Some(text) = texts.find(|text| text.contains('\0')) {
            return Err(Error::new(format!(
                "{text:?} holds a NUL character, which SQL cannot spell"
            ))
            .hint("remove it in a sql stage, and fit the model again"));
        }
        let mut addends = vec![float(self.intercept)];
        addends.extend(self.terms.iter().map(|term| self.addend(term, dialect)));
        let link = sum(addends);
        // PostgreSQL and SQL Server raise an error when EXP overflows, and PostgreSQL also when it underflows.
        // GREATEST and LEAST would spare the repetition, but SQLite lacks them and others have them ignore nulls.
        Ok(format!(
            "CASE WHEN {link} < -7e2 THEN 0e0\nWHEN {link} > 7e2 THEN 1e0\nELSE 1e0 / (1e0 + EXP(-{link})) END"
        ))
    }

    fn addend(&self, term: &Term, dialect: Dialect) -> String {
        let (factors, numbers) = self.split(term);
        let mut product = vec![self.choice(&factors, &self.effects_with_unseen(term), dialect)];
        product.extend(
            numbers
                .iter()
                .map(|&number| dialect.number(&self.variables[number])),
        );
        product.join(" * ")
    }

    /// Picks among `effects` by the last factor, and within that by the others.
    fn choice(&self, factors: &[usize], effects: &[f64], dialect: Dialect) -> String {
        let Some((&last, others)) = factors.split_last() else {
            return float(effects[0]);
        };
        let variable = &self.variables[last];
        let name = dialect.name(&variable.name);
        // SQL Server's usual collations ignore letter case.
        let exact = dialect == Dialect::SqlServer && variable.kind == Kind::Text;
        let mut sql = format!(
            "CASE {name}{}",
            if exact {
                " COLLATE Latin1_General_BIN2"
            } else {
                ""
            }
        );
        for (position, block) in effects
            .chunks(effects.len() / (variable.levels.len() + 1))
            .enumerate()
        {
            let inner = || self.choice(others, block, dialect);
            sql += &match variable.levels.get(position) {
                Some(level) => format!(
                    "\n    WHEN {} THEN {}",
                    dialect.literal(level, variable.kind),
                    inner()
                ),
                None if block[0].is_nan() => String::new(),
                None => format!(
                    "\n    ELSE CASE WHEN {name} IS NOT NULL THEN {} END",
                    inner()
                ),
            };
        }
        sql + " END"
    }
}

/// Adds in bracketed groups, because engines limit the depth of an expression (SQLite to 1,000).
fn sum(addends: Vec<String>) -> String {
    const GROUP: usize = 32;
    let mut groups: Vec<String> = addends
        .chunks(GROUP)
        .map(|group| format!("({})", group.join("\n  + ")))
        .collect();
    if groups.len() == 1 {
        groups.remove(0)
    } else {
        sum(groups)
    }
}

/// With an exponent a literal is a double. Without, it is a decimal, whose arithmetic rounds or overflows.
fn float(number: f64) -> String {
    format!("{number:e}")
}

impl Dialect {
    fn name(self, name: &str) -> String {
        match self {
            Self::Standard => quote_name(name),
            Self::SqlServer => format!("[{}]", name.replace(']', "]]")),
        }
    }

    fn number(self, variable: &Variable) -> String {
        let name = self.name(&variable.name);
        match (self, variable.kind) {
            (Self::Standard, Kind::Date) => format!("(EXTRACT(EPOCH FROM {name}) / 864e2)"),
            (Self::Standard, Kind::Timestamp) => format!("EXTRACT(EPOCH FROM {name})"),
            (Self::SqlServer, Kind::Date) => format!("DATEDIFF(day, '19700101', {name})"),
            (Self::SqlServer, Kind::Timestamp) => {
                format!("(DATEDIFF_BIG(microsecond, '19700101', {name}) / 1e6)")
            }
            _ => name,
        }
    }

    /// A level that is not text is known to be a canonical value of its kind, and so is safe to paste.
    fn literal(self, level: &str, kind: Kind) -> String {
        let quoted = format!("'{}'", level.replace('\'', "''"));
        match (self, kind) {
            (_, Kind::Number) => level.replace("inf", "9e999"),
            (Self::Standard, Kind::Bool) => level.to_uppercase(),
            (Self::SqlServer, Kind::Bool) => u8::from(level == "true").to_string(),
            (Self::SqlServer, Kind::Text) => format!("N{quoted}"),
            (Self::SqlServer, Kind::Date | Kind::Timestamp) => {
                format!("CAST({quoted} AS datetime2)")
            }
            (Self::Standard, _) => quoted,
        }
    }
}
