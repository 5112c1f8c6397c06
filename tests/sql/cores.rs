//! A query over a large table runs as tasks, and gives the rows that plain loops give.

use std::cmp::Reverse;
use std::collections::HashMap;

use super::sql_stage;
use crate::context::Project;

const ROWS: u64 = 36_000;
const KEYS: u64 = 20_011;

fn key_of(id: u64) -> u64 {
    id * 7919 % KEYS
}

/// Stages that write a table as three files. Its rows are wide, so that these few are more than a
/// task takes.
fn table() -> String {
    let mut stages = String::new();
    for part in 0..3 {
        let (first, last) = (part * ROWS / 3, (part + 1) * ROWS / 3 - 1);
        let key = format!("rpad(CAST(value * 7919 % {KEYS} AS TEXT), 2000, '.')");
        let query = format!("SELECT value AS id, {key} AS k FROM generate_series({first}, {last})");
        stages += &sql_stage(&format!("p{part}"), &[], &query);
        stages += &format!(
            "e{part}: {{ uses: export, inputs: p{part}, with: {{ path: in/{part}.parquet }} }}\n"
        );
    }
    stages
}

/// The names of an output's files, which are their hashes.
fn files(project: &Project, output: &str) -> Vec<String> {
    let paths = project.ok(&["path", output]);
    let name_of = |path: &str| path.rsplit('/').next().unwrap().to_owned();
    paths.lines().map(name_of).collect()
}

fn pairs(project: &Project, output: &str) -> Vec<(u64, u64)> {
    let csv = project.query(&format!("SELECT id, n FROM {output}"));
    let pair_of = |line: &str| {
        let (id, n) = line.split_once(',').unwrap();
        (id.parse().unwrap(), n.parse().unwrap())
    };
    csv.lines().skip(1).map(pair_of).collect()
}

#[test]
fn large_queries_are_cut_and_give_the_same_files_on_any_machine() {
    let queries = [
        (
            "grouped",
            "SELECT min(id) AS id, count(*) AS n FROM t GROUP BY k",
        ),
        ("sorted", "SELECT id, id % 3 AS n, k FROM t ORDER BY n DESC"),
        (
            "ranked",
            "SELECT id, rank() OVER (PARTITION BY k ORDER BY id) AS n FROM t",
        ),
        (
            "joined",
            "SELECT b.id, a.id AS n FROM t a JOIN t b ON a.k = b.k AND a.id < b.id",
        ),
    ];
    let mut stages = "t: { uses: ingest, with: { path: in } }\n".to_owned();
    for (name, query) in queries {
        stages += &sql_stage(name, &["t"], query);
    }

    let project = Project::new(&table());
    project.run();
    project.stages(&stages);
    project.run_with(&["--memory", "64MiB", "--threads", "3"]);
    let all_files = || queries.map(|(name, _)| files(&project, name));
    let with_little_memory = all_files();
    project.run_with(&["--force", "--memory", "4GiB", "--threads", "1"]);
    assert_eq!(all_files(), with_little_memory);
    // One task would have written these few rows as one part.
    assert!(files(&project, "sorted").len() > 1 && files(&project, "ranked").len() > 1);

    let mut ids_by_key = HashMap::<u64, Vec<u64>>::new();
    for id in 0..ROWS {
        ids_by_key.entry(key_of(id)).or_default().push(id);
    }
    let peers = |id| &ids_by_key[&key_of(id)];

    let firsts = (0..ROWS).filter(|&id| peers(id)[0] == id);
    let grouped: Vec<_> = firsts.map(|id| (id, peers(id).len() as u64)).collect();
    assert!(pairs(&project, "grouped") == grouped);

    let mut sorted: Vec<_> = (0..ROWS).map(|id| (id, id % 3)).collect();
    sorted.sort_by_key(|&(_, n)| Reverse(n));
    assert!(pairs(&project, "sorted") == sorted);

    let rank_of = |id| peers(id).iter().filter(|&&other| other <= id).count() as u64;
    let mut ranked: Vec<_> = (0..ROWS).map(|id| (id, rank_of(id))).collect();
    ranked.sort_by_cached_key(|&(id, _)| format!("{}.", key_of(id)));
    assert!(pairs(&project, "ranked") == ranked);

    let later = (0..ROWS).filter(|&id| peers(id)[0] != id);
    let joined: Vec<_> = later.map(|id| (id, peers(id)[0])).collect();
    assert!(pairs(&project, "joined") == joined);
}
