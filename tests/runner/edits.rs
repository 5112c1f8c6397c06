//! Whatever the edits, the cache never changes a result.

use std::fs;

use crate::context::Project;

const QUERIES: [&str; 4] = [
    "SELECT k, v FROM raw",
    "SELECT k, v + 1 AS v FROM raw WHERE v % 3 > 0",
    "SELECT k, v FROM raw LIMIT 4",
    "SELECT k, v - (SELECT min(v) FROM raw) AS v FROM raw",
];

/// The pipeline for four choices, each of which is taken modulo the number of its alternatives.
fn stages([query, how, cut, total]: [usize; 4]) -> String {
    let query = QUERIES[query % 4];
    let how = ["left", "inner", "anti"][how % 3];
    let cut = cut % 3 * 4;
    let total = ["sum", "max"][total % 2];
    format!(
        "raw: {{ uses: ingest, with: {{ path: data }} }}
rows: {{ uses: sql, inputs: raw, with: {{ query: '{query}' }} }}
totals: {{ uses: aggregate, inputs: raw, with: {{ by: [k], columns: {{ total: {total}(v) }} }} }}
joined: {{ uses: join, inputs: {{ left: rows, right: totals }}, with: {{ keys: [k], how: {how} }} }}
sets: {{ uses: split, inputs: joined, with: {{ test: v > {cut} }} }}
saved: {{ uses: export, inputs: sets.train, with: {{ path: out/train.csv }} }}"
    )
}

/// Draws numbers below a bound from a linear congruential generator with Knuth's constants, so every
/// run makes the same edits.
fn drawer(mut state: u64) -> impl FnMut(usize) -> usize {
    move |below| {
        state = state
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1_442_695_040_888_963_407);
        (state >> 33) as usize % below
    }
}

#[test]
fn an_incremental_run_equals_one_from_an_empty_cache() {
    let mut draw = drawer(20_131_001);
    let mut choices = [0; 4];
    let project = Project::empty();
    project.write("data/first.csv", "k,v\nk0,1\n");

    for step in 0..20 {
        for _ in 0..2 {
            let file = format!("data/{}.csv", draw(4));
            match draw(8) {
                0..=2 => {
                    let mut csv = "k,v\n".to_owned();
                    for _ in 0..3 {
                        let key = draw(3);
                        let value = draw(10);
                        // Now and then a decimal widens the inferred column.
                        let fraction = if draw(12) == 0 { ".5" } else { "" };
                        csv += &format!("k{key},{value}{fraction}\n");
                    }
                    project.write(&file, csv);
                }
                3 => _ = fs::remove_file(project.path(&file)),
                4 => _ = project.ok(&["gc", "--max-size", "20kB"]),
                _ => choices[draw(4)] = draw(12),
            }
        }

        project.stages(&stages(choices)).run();
        let results = |cache: &str| {
            let shown = ["joined", "sets.test"]
                .map(|output| project.ok(&["show", output, "--format", "csv", "--cache", cache]));
            (shown, project.read("out/train.csv"))
        };
        let incremental = results(".taxiway");
        let empty = format!("empty-{step}");
        project.run_with(&["--cache", &empty]);
        assert_eq!(incremental, results(&empty), "at step {step}");
    }
}

/// Each gives the columns `k`, `y`, `a`, `b` and `c`: as they are, reordered, under each other's
/// names, computed, beside another, or filtered.
const PROJECTIONS: [&str; 7] = [
    "SELECT * FROM raw",
    "SELECT c, b, a, y, k FROM raw",
    "SELECT k, y, b AS a, a AS b, c FROM raw",
    "SELECT k, y, a, a AS b, b AS c FROM raw",
    "SELECT * REPLACE (a + c AS a) FROM raw",
    "SELECT b * 2 AS extra, * FROM raw",
    "SELECT * FROM raw WHERE c > 0",
];
const FORMULAS: [&str; 4] = ["y ~ a + w", "y ~ w + a", "y ~ b", "y ~ . - k"];

fn column_stages([projection, formula, kept, sum]: [usize; 4]) -> String {
    let projection = PROJECTIONS[projection % PROJECTIONS.len()];
    let formula = FORMULAS[formula % FORMULAS.len()];
    let kept = ["[y]", "[c, y]", "[y, c]"][kept % 3];
    let sum = ["a", "b", "w"][sum % 3];
    format!(
        "raw: {{ uses: ingest, with: {{ path: data }} }}
side: {{ uses: ingest, with: {{ path: side.csv }} }}
rows: {{ uses: sql, inputs: raw, with: {{ query: '{projection}' }} }}
joined: {{ uses: join, inputs: {{ left: rows, right: side }}, with: {{ keys: [k] }} }}
model: {{ uses: logit, inputs: joined, with: {{ formula: {formula}, l2: 1 }} }}
scored: {{ uses: predict, inputs: {{ model: model, data: joined }}, with: {{ keep: {kept} }} }}
quality: {{ uses: roc, inputs: scored, with: {{ label: y, score: y_Pred }} }}
means: {{ uses: aggregate, inputs: joined, with: {{ by: [k], mean: [{sum}] }} }}
sums: {{ uses: sql, inputs: joined, with: {{ query: 'SELECT k, sum({sum}) AS s FROM joined GROUP BY k' }} }}
saved: {{ uses: export, inputs: scored, with: {{ path: out/scored.csv }} }}"
    )
}

/// A file's columns with their names, in order.
type Columns = Vec<(&'static str, Vec<usize>)>;

fn as_csv(columns: &Columns) -> String {
    let names: Vec<&str> = columns.iter().map(|(name, _)| *name).collect();
    let mut csv = names.join(",") + "\n";
    for row in 0..columns[0].1.len() {
        let cell = |(_, values): &(&str, Vec<usize>)| values[row].to_string();
        csv += &(columns.iter().map(cell).collect::<Vec<_>>().join(",") + "\n");
    }
    csv
}

/// Edits one value, swaps the names of two columns, or moves a column.
fn edit_columns(columns: &mut Columns, draw: &mut impl FnMut(usize) -> usize) {
    let mut numbers: Vec<usize> = (0..columns.len()).collect();
    numbers.retain(|&position| !["k", "y"].contains(&columns[position].0));
    let first = numbers[draw(numbers.len())];
    let second = numbers[draw(numbers.len())];
    match draw(3) {
        0 => {
            let row = draw(columns[first].1.len());
            columns[first].1[row] += 1;
        }
        1 => (columns[first].0, columns[second].0) = (columns[second].0, columns[first].0),
        _ => columns.rotate_left(1),
    }
}

#[test]
fn edits_to_single_columns_give_what_an_empty_cache_does() {
    let mut draw = drawer(20_120_229);
    let mut column = |name, rows, below| (name, (0..rows).map(|_| draw(below)).collect());
    let mut table = || -> Columns {
        let bounds = [("k", 3), ("y", 2), ("a", 9), ("b", 9), ("c", 9)];
        Vec::from(bounds.map(|(name, below)| column(name, 15, below)))
    };
    let side = vec![
        ("k", vec![0, 1, 2]),
        ("w", vec![4, 1, 7]),
        ("z", vec![2, 8, 3]),
    ];
    let mut files = [
        ("data/0.csv", table()),
        ("data/1.csv", table()),
        ("side.csv", side),
    ];

    let mut choices = [0; 4];
    let project = Project::empty();
    let mut kept_fits = 0;
    for step in 0..24 {
        match draw(8) {
            0..=3 => edit_columns(&mut files[draw(3)].1, &mut draw),
            4..=6 => choices[0] = draw(PROJECTIONS.len()),
            _ => choices[1 + draw(3)] = draw(12),
        }
        for (path, columns) in &files {
            project.write(path, as_csv(columns));
        }
        let run = project.stages(&column_stages(choices)).run();
        let was_kept =
            run.stage("joined")["state"] == "ran" && run.stage("model")["state"] == "cached";
        kept_fits += usize::from(was_kept);
        if step % 5 == 4 {
            project.ok(&["gc"]);
        }

        let results = |cache: &str| {
            let shown = ["joined", "model", "quality", "means", "sums"]
                .map(|output| project.ok(&["show", output, "--format", "csv", "--cache", cache]));
            (shown, project.read("out/scored.csv"))
        };
        let incremental = results(".taxiway");
        let empty = format!("empty-{step}");
        project.run_with(&["--cache", &empty]);
        assert_eq!(incremental, results(&empty), "at step {step}");
    }
    // Without such hits, the comparison would show nothing about them.
    assert!(kept_fits >= 3, "{kept_fits}");
}
