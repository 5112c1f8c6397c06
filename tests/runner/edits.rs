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

#[test]
fn an_incremental_run_equals_one_from_an_empty_cache() {
    // A linear congruential generator with Knuth's constants, so every run makes the same edits.
    let mut state = 20_131_001_u64;
    let mut draw = |below: usize| {
        state = state
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1_442_695_040_888_963_407);
        (state >> 33) as usize % below
    };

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
