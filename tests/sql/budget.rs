//! The budget decides where rows wait, and never what the result is.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap};

use super::sql_stage;
use crate::context::Project;

const ROWS: u64 = 60_000;

/// A table whose keys are scattered below `modulus`. Every eleventh is null.
struct Table {
    step: u64,
    modulus: u64,
}

const A: Table = Table {
    step: 7919,
    modulus: 50_021,
};
const B: Table = Table {
    step: 104_729,
    modulus: 55_001,
};

impl Table {
    /// The keys are padded to 400 bytes, so that these few rows pass a small budget.
    fn stage(&self, name: &str) -> String {
        let Self { step, modulus } = self;
        let key = format!(
            "CASE WHEN value % 11 > 0 \
             THEN rpad(CAST(value * {step} % {modulus} AS TEXT), 400, '.') END"
        );
        let columns = format!("value AS id, {key} AS k, value % 7 AS g, sqrt(value) AS x");
        let query = format!("SELECT {columns} FROM generate_series(1, {ROWS})");
        sql_stage(name, &[], &query)
    }

    /// Each row's id and key.
    fn keys(&self) -> impl Iterator<Item = (u64, Option<u64>)> {
        (1..=ROWS).map(|id| (id, (id % 11 > 0).then_some(id * self.step % self.modulus)))
    }
}

/// Runs queries over the tables `a` and `b` with a small budget and a large one. They must give the
/// same files, which are named by their content. The project of the small budget is returned.
fn same_at_any_budget(queries: &[&str]) -> Project {
    let mut stages = A.stage("a") + &B.stage("b");
    for (index, query) in queries.iter().enumerate() {
        stages += &sql_stage(&format!("q{index}"), &["a", "b"], query);
    }

    let small = Project::new(&stages);
    small.run_with(&["--memory", "64MiB", "--threads", "2"]);
    let large = Project::new(&stages);
    large.run_with(&["--memory", "4GiB", "--threads", "1"]);
    for (index, query) in queries.iter().enumerate() {
        let files = |project: &Project| -> Vec<String> {
            let paths = project.ok(&["path", &format!("q{index}")]);
            paths
                .lines()
                .map(|path| path.rsplit('/').next().unwrap().to_owned())
                .collect()
        };
        assert_eq!(files(&small), files(&large), "{query}");
    }

    small
}

/// The cells of an output of whole numbers.
fn numbers(project: &Project, output: &str, columns: &str) -> Vec<Vec<Option<u64>>> {
    let csv = project.query(&format!("SELECT {columns} FROM {output}"));
    csv.lines()
        .skip(1)
        .map(|line| line.split(',').map(|cell| cell.parse().ok()).collect())
        .collect()
}

#[test]
fn groups_come_in_the_order_of_their_first_rows() {
    let project = same_at_any_budget(&[
        "SELECT k, min(id) AS first, count(*) AS n, sum(x) AS s, median(x) AS m FROM a GROUP BY k",
        "SELECT DISTINCT k, g FROM a",
        "SELECT g, k, avg(x) AS mean FROM a GROUP BY ROLLUP (g, k)",
        "SELECT g, count(DISTINCT k) AS n FROM a GROUP BY g",
    ]);
    let mut expected = Vec::new();
    let mut places = HashMap::new();
    for (id, key) in A.keys() {
        let place = *places.entry(key).or_insert(expected.len());
        if place == expected.len() {
            expected.push(vec![Some(id), Some(0)]);
        }
        expected[place][1] = expected[place][1].map(|count| count + 1);
    }

    assert!(numbers(&project, "q0", "first, n") == expected);
}

#[test]
fn a_join_too_large_for_memory_gives_every_pair_in_one_order() {
    let project = same_at_any_budget(&[
        "SELECT a.id AS l, b.id AS r FROM a FULL JOIN b ON a.k = b.k",
        "SELECT a.id AS l, b.id AS r FROM a JOIN b ON a.k = b.k AND a.g <= b.g",
        "SELECT a.id AS l, b.id AS r FROM a LEFT JOIN b ON a.k = b.k",
        "SELECT a.id AS l, b.id AS r FROM a RIGHT JOIN b ON a.k = b.k",
        "SELECT a.id, a.k < b.k AS less, b.x FROM a LEFT JOIN b ON a.id % 20000 = b.id % 25000",
        "SELECT id FROM a WHERE k IN (SELECT k FROM b)",
        "SELECT id FROM a WHERE NOT EXISTS (SELECT 1 FROM b WHERE b.k = a.k)",
        "SELECT id, k IN (SELECT k FROM b) AS found FROM a",
        "SELECT k FROM a EXCEPT SELECT k FROM b",
    ]);
    let mut right = HashMap::<u64, Vec<u64>>::new();
    let mut unmatched = BTreeSet::from_iter(1..=ROWS);
    for (id, key) in B.keys() {
        if let Some(key) = key {
            right.entry(key).or_default().push(id);
        }
    }

    let mut expected = Vec::new();
    for (id, key) in A.keys() {
        let Some(matches) = key.and_then(|key| right.get(&key)) else {
            expected.push(vec![Some(id), None]);
            continue;
        };
        for other in matches {
            expected.push(vec![Some(id), Some(*other)]);
            unmatched.remove(other);
        }
    }

    expected.extend(unmatched.into_iter().map(|id| vec![None, Some(id)]));
    let mut found = numbers(&project, "q0", "l, r");
    found.sort();
    expected.sort();

    assert!(found == expected);
}

#[test]
fn ties_keep_their_order_and_windows_their_values() {
    let project = same_at_any_budget(&[
        "SELECT * FROM a ORDER BY g DESC",
        "SELECT *, sum(id) OVER () AS total, x - avg(x) OVER () AS centred FROM a",
        "SELECT *, count(*) OVER (PARTITION BY g) AS n, \
         ntile(4) OVER (PARTITION BY g ORDER BY x) AS quartile FROM a",
        "SELECT *, row_number() OVER (PARTITION BY k ORDER BY g) AS place FROM a",
        "SELECT * FROM a ORDER BY g LIMIT 40000",
    ]);
    let mut ids: Vec<u64> = (1..=ROWS).collect();
    ids.sort_by_key(|id| Reverse(id % 7));
    let expected: Vec<_> = ids.into_iter().map(Some).collect();
    assert!(numbers(&project, "q0", "id").concat() == expected);

    let totals = numbers(&project, "q1", "DISTINCT total");
    assert_eq!(totals, [[Some(ROWS * (ROWS + 1) / 2)]]);

    let sizes = numbers(&project, "q2", "DISTINCT g, n");
    let size = |group| Some((1..=ROWS).filter(|id| id % 7 == group).count() as u64);
    let expected: Vec<_> = (0..7).map(|group| vec![Some(group), size(group)]).collect();
    assert_eq!(sizes, expected);
}
