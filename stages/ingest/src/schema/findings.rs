//! The surveys of many tables, summed up.
//!
//! A survey takes some hundreds of bytes for each column, and there may be 100,000 tables. But few
//! of them differ in a way that matters to a column's conventions. So of the tables that are alike,
//! only the first is kept as a witness, and what is decided for it holds for them all.

use taxiway_sdk::indexmap::IndexMap;
use taxiway_sdk::prelude::*;
use taxiway_sdk::{File, FileReader};

use super::evidence::Evidence;
use super::judge::Witness;
use super::survey::{TableSurvey, survey};
use crate::open::{FilePiece, Opener, Purpose};
use crate::options::Ingest;
use crate::work::Asked;

#[derive(Default, Deserialize, Serialize)]
pub struct Findings {
    /// How many tables each file has.
    pub(super) tables_in_files: Vec<usize>,
    tables: usize,
    /// In the order in which they were met.
    pub(super) columns: IndexMap<String, ColumnFindings>,
}

#[derive(Deserialize, Serialize)]
pub(super) struct ColumnFindings {
    /// That of all tables, but for the spellings, which the witnesses have.
    pub evidence: Evidence,
    /// In the order of their tables, after one for the tables that lack the column.
    pub witnesses: Vec<Witness>,
    /// The position among them of each table's witness, up to the last table that has the column.
    witness_of_tables: Vec<u32>,
}

/// The position of the witness for the tables that lack a column.
const ABSENT: u32 = 0;

/// Surveys whole files, one after another.
pub fn survey_files(
    options: &Ingest,
    files: &[&File],
    open: &dyn Fn(&File) -> Result<FileReader>,
    asked: &Asked,
) -> Result<Findings> {
    let opener = Opener::new(options, Purpose::Survey);
    let mut findings = Findings::default();
    for file in files {
        let tables = survey(&opener, file, open(file)?, &FilePiece::Whole, asked)?;
        findings.add_file(tables);
    }
    Ok(findings)
}

impl Findings {
    pub(super) fn add_file(&mut self, tables: Vec<TableSurvey>) {
        self.tables_in_files.push(tables.len());
        for mut table in tables {
            for (name, mut evidence) in std::mem::take(&mut table.columns) {
                let column = self.columns.entry(name).or_default();
                let witness = column.admit(Witness::new(&table, &mut evidence));
                column.witness_of_tables.resize(self.tables, ABSENT);
                column.witness_of_tables.push(witness);
                column.evidence.merge(evidence);
            }
            self.tables += 1;
        }
    }

    /// Adds the findings of later files.
    pub(super) fn append(&mut self, later: Self) {
        for (name, added) in later.columns {
            let column = self.columns.entry(name).or_default();
            let mut positions = Vec::new();
            for witness in added.witnesses {
                positions.push(column.admit(witness));
            }
            column.witness_of_tables.resize(self.tables, ABSENT);
            for witness in added.witness_of_tables {
                column.witness_of_tables.push(positions[witness as usize]);
            }
            column.evidence.merge(added.evidence);
        }
        self.tables_in_files.extend(later.tables_in_files);
        self.tables += later.tables;
    }

    /// Takes out what was found of a column, which may be in no table.
    pub(super) fn take_column(&mut self, name: &str) -> ColumnFindings {
        self.columns.swap_remove(name).unwrap_or_default()
    }
}

impl Default for ColumnFindings {
    fn default() -> Self {
        Self {
            evidence: Evidence::default(),
            witnesses: vec![Witness::default()],
            witness_of_tables: Vec::new(),
        }
    }
}

impl ColumnFindings {
    /// The position of the witness that stands for a table.
    pub fn witness_of(&self, table: usize) -> usize {
        self.witness_of_tables.get(table).map_or(ABSENT, |&at| at) as usize
    }

    /// Gives the position of the witness that is like this one, which is added if there is none.
    fn admit(&mut self, witness: Witness) -> u32 {
        let traits = witness.traits();
        let known = self.witnesses.iter().position(|old| old.traits() == traits);
        let position = known.unwrap_or_else(|| {
            self.witnesses.push(witness);
            self.witnesses.len() - 1
        });
        position as u32
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::sample::select;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::schema::judge::judge;
    use crate::text::writing::CommaHabit;
    use crate::values::classify::classify_text;
    use crate::values::rules::Rules;

    const VALUES: [&str; 9] = [
        "1",
        "1.5",
        "1,5",
        "1.234",
        "1,234",
        "1.234 €",
        "31/01/2024",
        "01/31/2024",
        "01/02/2024",
    ];

    /// A table's habit, a value of another column, and its own values with their counts.
    type Recipe = (usize, &'static str, Vec<(&'static str, usize)>);

    fn table(number: usize, (habit, other, values): &Recipe) -> TableSurvey {
        let rules = Rules::default();
        let mut table = TableSurvey {
            name: number.to_string(),
            habit: [CommaHabit::Rare, CommaHabit::Possible, CommaHabit::Common][*habit],
            ..TableSurvey::default()
        };
        table.all_numbers.add(classify_text(other, &rules).spelling);
        let evidence = table.columns.entry("x".to_owned()).or_default();
        for &(value, count) in values {
            for _ in 0..count {
                evidence.note(classify_text(value, &rules), String::new);
            }
        }
        table
    }

    /// Tables that draw on the same three values, so that many are nearly alike.
    fn recipes() -> impl Strategy<Value = Vec<Recipe>> {
        vec(select(&VALUES[..]), 3).prop_flat_map(|values| {
            let value = (select(values), select(&[1, 2, 30][..]));
            vec((0..3_usize, select(&VALUES[..3]), vec(value, 0..4)), 1..60)
        })
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn the_first_of_each_kind_is_judged_as_all_tables_would_be(recipes in recipes()) {
            let mut every_witness = Vec::new();
            let mut halves = [Findings::default(), Findings::default()];
            for (number, recipe) in recipes.iter().enumerate() {
                let table = table(number, recipe);
                every_witness.push(Witness::new(&table, &mut table.columns["x"].clone()));
                halves[2 * number / recipes.len()].add_file(vec![table]);
            }
            let [mut findings, later] = halves;
            findings.append(later);
            let column = findings.take_column("x");

            let options = serde_json::from_str(r#"{ "path": "data" }"#).unwrap();
            let expected = judge(&options, "x", &every_witness);
            let found = judge(&options, "x", &column.witnesses);

            prop_assert_eq!(found.warnings, expected.warnings);
            for (table, conventions) in expected.conventions.into_iter().enumerate() {
                prop_assert!(found.conventions[column.witness_of(table)] == conventions);
            }
        }
    }
}
