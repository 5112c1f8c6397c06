//! Pipelines on a scheduler and executors, and what happens when those fail.

use std::collections::BTreeMap;
use std::env::consts::DLL_SUFFIX;
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use super::nodes::Cluster;
use super::server::{Server, eventually};
use super::stores::{Service, Store};
use crate::context::{Output, Project, assert_says, checkout};

const FILES: u64 = 150;

/// The content of every file below a folder, by its relative path.
fn files_in(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let mut files = BTreeMap::new();
    for entry in fs::read_dir(folder).unwrap().map(Result::unwrap) {
        let name = PathBuf::from(entry.file_name());
        let path = entry.path();
        if path.is_dir() {
            for (inner, bytes) in files_in(&path) {
                files.insert(name.join(inner), bytes);
            }
        } else {
            files.insert(name, fs::read(path).unwrap());
        }
    }
    files
}

/// Runs a pipeline of the checkout on two executors and, with a cache of its own, on this machine.
fn assert_same_as_local(pipeline: &str, data: &Path) {
    let cluster = Cluster::start(2);
    let data = format!("data={}", data.display());
    let pipeline = fs::read(checkout(pipeline)).unwrap();

    let local = Project::empty();
    local.write("pipeline.yaml", &pipeline);
    let expected = local.run_with(&["--set", &data]);

    let remote = Project::empty();
    remote.write("pipeline.yaml", &pipeline);
    let run = remote.run_with(&["--set", &data, "--cluster", &cluster.url]);

    let written = files_in(&remote.path("out"));
    assert!(written.contains_key(Path::new("model.json")));
    assert!(
        written == files_in(&local.path("out")),
        "the published files differ"
    );

    let scores =
        |project: &Project| project.ok(&["show", "scored", "--format", "csv", "--set", &data]);
    assert!(scores(&remote) == scores(&local), "the scores differ");

    for stage in expected.in_state("ran") {
        assert_eq!(
            run.stage(stage)["metrics"],
            expected.stage(stage)["metrics"],
            "{stage}"
        );
    }

    for uses in [
        "ingest",
        "tz-adjust",
        "aggregate",
        "join",
        "sql",
        "export",
        "split",
        "logit",
        "predict",
        "roc",
    ] {
        let tasks: usize = cluster.tasks(uses).iter().sum();
        assert!(tasks > 0, "no executor ran `{uses}`");
    }

    for executor in &cluster.executors {
        assert_says(&executor.log(), &["ran a task"]);
    }

    let run = remote.run_with(&["--set", &data]);
    assert_eq!(run.in_state("cached"), expected.in_state("ran"));
}

#[test]
fn new_york_gives_the_same_bytes() {
    assert_same_as_local("pipeline.yaml", &checkout("examples/nyc"));
}

#[test]
#[ignore = "needs python3; .ci/run runs it"]
fn the_classic_job_gives_the_same_bytes() {
    let data = tempfile::tempdir().unwrap();
    let mut python = Command::new("python3");
    python.arg(checkout("examples/make_data.py"));
    Output::of(python.arg(data.path())).expect(0);

    assert_same_as_local("examples/classic.yaml", data.path());
}

#[test]
fn a_query_that_is_cut_gives_the_same_rows_in_the_same_order() {
    let query = "SELECT min(a.id) AS id, rank() OVER (PARTITION BY count(*) ORDER BY a.k) AS n \
                 FROM t a JOIN t b ON a.k = b.k GROUP BY a.k";
    let project = Project::new(&format!(
        "t: {{ uses: ingest, with: {{ path: in }} }}\n\
         q: {{ uses: sql, inputs: t, with: {{ query: '{query}' }} }}"
    ));
    // The rows are wide, so that these few are more than a task takes.
    for file in 0..3 {
        let mut csv = "id,k\n".to_owned();
        for id in file * 12_000..(file + 1) * 12_000 {
            csv += &format!("{id},k{:.<2000}\n", id * 7919 % 20_011);
        }
        project.write(&format!("in/{file}.csv"), csv);
    }
    project.run();
    let expected = project.csv("q");

    let cluster = Cluster::start(2);
    project.run_with(&["--force", "--cluster", &cluster.url]);
    assert!(project.csv("q") == expected);
    assert!(cluster.tasks("sql").iter().sum::<usize>() > 3);
}

/// A pipeline of many small tasks, which doubles the numbers below [`FILES`].
fn many_parts() -> Project {
    let project = Project::new(
        "numbers: {uses: ingest, with: {path: in, columns: {n: int32}}}\n\
         doubled: {uses: sql, inputs: numbers, with: {query: SELECT 2 * n AS n FROM numbers}}",
    );
    for n in 0..FILES {
        project.write(&format!("in/{n:03}.csv"), format!("n\n{n}\n"));
    }
    project
}

fn doubled() -> String {
    let rows: String = (0..FILES).map(|n| format!("{}\n", 2 * n)).collect();
    format!("n\n{rows}")
}

/// Starts a run, and returns once each executor has done some of its last stage.
fn run_halfway(project: &Project, cluster: &Cluster) -> Server {
    let mut client = Server::start(&mut project.command(&["run", "--cluster", &cluster.url]));
    eventually(|| {
        let is_running = client.ended().is_none();
        assert!(is_running, "it ended too early:\n{}", client.log());

        let tasks = cluster.tasks("sql");
        tasks.iter().all(|count| *count >= 2).then_some(())
    })
    .expect("an executor got no work");
    client
}

fn exit_code(client: &mut Server) -> Option<i32> {
    eventually(|| client.ended()).expect("the run hangs").code()
}

#[test]
fn the_others_finish_the_work_of_a_killed_executor() {
    let project = many_parts();
    let mut cluster = Cluster::start(2);
    let mut client = run_halfway(&project, &cluster);
    cluster.executors[0].kill();
    let before = cluster.tasks("sql")[1];

    assert_eq!(exit_code(&mut client), Some(0), "{}", client.log());
    assert!(cluster.tasks("sql")[1] > before);
    assert_eq!(project.csv("doubled"), doubled());
}

#[test]
fn a_run_resumes_after_its_scheduler_was_killed() {
    let project = many_parts();
    let mut cluster = Cluster::start(2);
    let mut client = run_halfway(&project, &cluster);
    cluster.scheduler.kill();

    assert_eq!(exit_code(&mut client), Some(1), "{}", client.log());
    let pieces = [
        "cannot reach the scheduler",
        &cluster.url,
        "finished parts are kept",
    ];
    assert_says(&client.log(), &pieces);

    cluster.restart_scheduler();
    let run = project.run_with(&["--cluster", &cluster.url]);
    let (ran, cached) = run.parts("doubled");
    assert!(
        ran > 0 && cached >= 4 && ran + cached == FILES,
        "{ran} ran and {cached} were cached"
    );
    assert_eq!(run.in_state("cached"), ["numbers"]);
    assert_eq!(project.csv("doubled"), doubled());
}

fn one_file(path: &str) -> Project {
    let stages = format!("numbers: {{uses: ingest, with: {{path: {path}}}}}");
    let project = Project::new(&stages);
    project.write("in.csv", "n\n1\n");
    project
}

#[test]
fn a_scheduler_that_is_silent_gone_or_misspelt_is_an_error() {
    let project = one_file("in.csv");
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("df://{}", silent.local_addr().unwrap());

    let error = project.fails(1, &["run", "--cluster", &url]);
    assert_says(&error, &[&url, "does not answer"]);

    let mut cluster = Cluster::start(0);
    cluster.scheduler.kill();
    let error = project.fails(1, &["run", "--cluster", &cluster.url]);
    assert_says(&error, &["cannot reach", &cluster.url]);

    let error = project.fails(2, &["run", "--cluster", "127.0.0.1"]);
    assert_says(&error, &["df://HOST:PORT"]);
}

#[test]
fn a_scheduler_without_executors_is_an_error() {
    let cluster = Cluster::start(0);
    let message = one_file("in.csv").fails(1, &["run", "--cluster", &cluster.url]);
    let pieces = ["has no executor", "taxiway executor --scheduler"];
    assert_says(&message, &pieces);
}

#[test]
fn the_first_bad_file_is_the_one_reported() {
    let project = Project::new("n: {uses: ingest, with: {path: in, columns: {n: int8}}}");
    let cluster = Cluster::start(2);
    for n in 0..20 {
        project.write(&format!("in/{n:02}.csv"), format!("n\n{}\n", 125 + n));
    }

    let error = project.fails(1, &["run", "--cluster", &cluster.url]);
    assert_says(&error, &["03.csv", "128"]);
}

#[test]
fn an_executor_needs_its_own_copy_of_the_same_plugin() {
    let project = Project::empty();
    let pipeline = "\
version: 1
plugins: [ours]
stages:
  rows: {uses: ingest, with: {path: in.csv}}
  flagged: {uses: complete, inputs: rows}
";
    project.write("pipeline.yaml", pipeline);
    project.write("in.csv", "a,b\n1,2\n3,\n");

    let library = |folder: &str| project.path(&format!("{folder}/libcomplete{DLL_SUFFIX}"));
    let compile = |folder: &str, level: &str| {
        fs::create_dir_all(project.path(folder)).unwrap();
        let mut cc = Command::new("cc");
        cc.args(["-shared", "-fPIC", level, "-I"])
            .arg(checkout("plugins-sdk/include"));
        cc.arg(checkout("examples/stages/complete/complete.c"));
        cc.arg("-o").arg(library(folder));
        Output::of(&mut cc).expect(0);
    };
    compile("ours", "-O2");

    let inherited = env::var_os("TAXIWAY_PLUGIN_PATH").unwrap_or_default();
    let folders = env::split_paths(&inherited).chain([project.path("theirs")]);
    let plugin_path = env::join_paths(folders).unwrap().into_string().unwrap();
    let mut cluster = Cluster::start(0);
    cluster.add_executor(&[("TAXIWAY_PLUGIN_PATH".to_owned(), plugin_path)]);
    let run = ["run", "--cluster", &cluster.url];

    let pieces = [
        "executor 127.0.0.1:",
        "no library for `complete`",
        "TAXIWAY_PLUGIN_PATH",
    ];
    assert_says(&project.fails(1, &run), &pieces);

    compile("theirs", "-O0");
    let pieces = ["a different library for `complete`"];
    assert_says(&project.fails(1, &run), &pieces);

    fs::copy(library("ours"), library("theirs")).unwrap();
    project.ok(&run);
    assert_eq!(project.csv("flagged"), "a,b,complete\n1,2,true\n3,,false\n");
    assert_eq!(cluster.tasks("complete"), [1]);
}

#[test]
#[cfg(target_os = "linux")]
fn an_executor_says_which_input_it_cannot_see() {
    // This path leads each process to its own working folder, as a local disk does on each machine.
    let project = one_file("/proc/self/cwd/in.csv");
    let cluster = Cluster::start(1);

    let message = project.fails(1, &["run", "--cluster", &cluster.url]);
    let pieces = ["cannot see the input", "in.csv", "all nodes share"];
    assert_says(&message, &pieces);
}

#[test]
#[ignore = "needs moto_server; .ci/run runs it"]
fn executors_read_from_object_storage() {
    let store = Store::start(Service::S3);
    let mut cluster = Cluster::start(0);
    cluster.add_executor(&store.environment());
    store.put([("in/a.csv", "n\n1\n"), ("in/b.csv", "n\n2\n")]);
    let project = store.project(
        "rows: {uses: ingest, with: {path: STORE/in}}\n\
         saved: {uses: export, inputs: rows, with: {path: STORE/all.csv}}",
    );

    project.run_with(&["--cluster", &cluster.url]);
    assert_eq!(store.get("all.csv"), b"n\n1\n2\n");
    assert!(cluster.tasks("ingest")[0] >= 2);
}
