//! Pipelines on a scheduler and executors, and what happens when those fail.

use std::collections::BTreeMap;
use std::env::consts::DLL_SUFFIX;
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use crate::context::{Output, Project, assert_says, checkout};

use super::nodes::Cluster;
use super::server::{Server, eventually};
use super::stores::{Service, Store};

const FILES: u64 = 150;

fn files_in(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let mut files = BTreeMap::new();
    for entry in fs::read_dir(folder).unwrap().map(Result::unwrap) {
        let (name, path) = (PathBuf::from(entry.file_name()), entry.path());
        if path.is_dir() {
            files.extend(
                files_in(&path)
                    .into_iter()
                    .map(|(inner, bytes)| (name.join(inner), bytes)),
            );
        } else {
            files.insert(name, fs::read(path).unwrap());
        }
    }
    files
}

/// Runs a pipeline of the checkout on two executors and, with a cache of its own, on this machine.
fn assert_same_as_local(pipeline: &str, data: &Path) {
    let (cluster, data) = (Cluster::start(2), format!("data={}", data.display()));
    let [local, remote] = [(); 2].map(|()| Project::empty());
    let pipeline = fs::read(checkout(pipeline)).unwrap();
    let expected = local
        .write("pipeline.yaml", &pipeline)
        .run_with(&["--set", &data]);
    let run = remote.write("pipeline.yaml", &pipeline).run_with(&[
        "--set",
        &data,
        "--cluster",
        &cluster.url,
    ]);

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
        assert!(
            cluster.tasks(uses).iter().sum::<usize>() > 0,
            "no executor ran `{uses}`"
        );
    }
    cluster
        .executors
        .iter()
        .for_each(|executor| assert_says(&executor.log(), &["ran a task"]));
    assert_eq!(
        remote.run_with(&["--set", &data]).in_state("cached"),
        expected.in_state("ran")
    );
}

#[test]
fn new_york_gives_the_same_bytes() {
    assert_same_as_local("pipeline.yaml", &checkout("examples/nyc"));
}

#[test]
#[ignore = "needs python3; .ci/run runs it"]
fn the_classic_job_gives_the_same_bytes() {
    let data = tempfile::tempdir().unwrap();
    Output::of(
        Command::new("python3")
            .arg(checkout("examples/make_data.py"))
            .arg(data.path()),
    )
    .expect(0);
    assert_same_as_local("examples/classic.yaml", data.path());
}

/// A pipeline of many small tasks, which doubles the numbers below [`FILES`].
fn many_parts() -> Project {
    let project = Project::new(
        "numbers: {uses: ingest, with: {path: in, columns: {n: int32}}}\n\
         doubled: {uses: sql, inputs: numbers, with: {query: SELECT 2 * n AS n FROM numbers}}",
    );
    (0..FILES).for_each(|n| _ = project.write(&format!("in/{n:03}.csv"), format!("n\n{n}\n")));
    project
}

fn doubled() -> String {
    (0..FILES).fold("n\n".to_owned(), |text, n| format!("{text}{}\n", 2 * n))
}

/// Starts a run, and returns once each executor has done some of its last stage.
fn run_halfway(project: &Project, cluster: &Cluster) -> Server {
    let mut client = Server::start(&mut project.command(&["run", "--cluster", &cluster.url]));
    eventually(|| {
        assert!(
            client.ended().is_none(),
            "it ended too early:\n{}",
            client.log()
        );
        cluster
            .tasks("sql")
            .iter()
            .all(|count| *count >= 2)
            .then_some(())
    })
    .expect("an executor got no work");
    client
}

fn exit_code(client: &mut Server) -> Option<i32> {
    eventually(|| client.ended()).expect("the run hangs").code()
}

#[test]
fn the_others_finish_the_work_of_a_killed_executor() {
    let (project, mut cluster) = (many_parts(), Cluster::start(2));
    let mut client = run_halfway(&project, &cluster);
    cluster.executors[0].kill();
    let before = cluster.tasks("sql")[1];
    assert_eq!(exit_code(&mut client), Some(0), "{}", client.log());
    assert!(cluster.tasks("sql")[1] > before);
    assert_eq!(project.csv("doubled"), doubled());
}

#[test]
fn a_run_resumes_after_its_scheduler_was_killed() {
    let (project, mut cluster) = (many_parts(), Cluster::start(2));
    let mut client = run_halfway(&project, &cluster);
    cluster.scheduler.kill();
    assert_eq!(exit_code(&mut client), Some(1), "{}", client.log());
    assert_says(
        &client.log(),
        &[
            "cannot reach the scheduler",
            &cluster.url,
            "finished parts are kept",
        ],
    );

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
    let project = Project::new(&format!(
        "numbers: {{uses: ingest, with: {{path: {path}}}}}"
    ));
    project.write("in.csv", "n\n1\n");
    project
}

#[test]
fn a_scheduler_that_is_silent_gone_or_misspelt_is_an_error() {
    let (project, silent) = (
        one_file("in.csv"),
        TcpListener::bind("127.0.0.1:0").unwrap(),
    );
    let url = format!("df://{}", silent.local_addr().unwrap());
    assert_says(
        &project.fails(1, &["run", "--cluster", &url]),
        &[&url, "does not answer"],
    );

    let mut cluster = Cluster::start(0);
    cluster.scheduler.kill();
    assert_says(
        &project.fails(1, &["run", "--cluster", &cluster.url]),
        &["cannot reach", &cluster.url],
    );
    assert_says(
        &project.fails(2, &["run", "--cluster", "127.0.0.1"]),
        &["df://HOST:PORT"],
    );
}

#[test]
fn a_scheduler_without_executors_is_an_error() {
    let cluster = Cluster::start(0);
    let message = one_file("in.csv").fails(1, &["run", "--cluster", &cluster.url]);
    assert_says(
        &message,
        &["has no executor", "taxiway executor --scheduler"],
    );
}

#[test]
fn the_first_bad_file_is_the_one_reported() {
    let (project, cluster) = (
        Project::new("n: {uses: ingest, with: {path: in, columns: {n: int8}}}"),
        Cluster::start(2),
    );
    (0..20).for_each(|n| _ = project.write(&format!("in/{n:02}.csv"), format!("n\n{}\n", 125 + n)));
    assert_says(
        &project.fails(1, &["run", "--cluster", &cluster.url]),
        &["03.csv", "128"],
    );
}

#[test]
fn an_executor_needs_its_own_copy_of_the_same_plugin() {
    let project = Project::empty();
    project.write("in.csv", "a,b\n1,2\n3,\n").write(
        "pipeline.yaml",
        "version: 1\nplugins: [ours]\nstages:\n  \
           rows: {uses: ingest, with: {path: in.csv}}\n  \
           flagged: {uses: complete, inputs: rows}\n",
    );
    let compile = |folder: &str, level: &str| {
        fs::create_dir_all(project.path(folder)).unwrap();
        let mut cc = Command::new("cc");
        cc.args(["-shared", "-fPIC", level, "-I"])
            .arg(checkout("plugins-sdk/include"));
        cc.arg(checkout("examples/stages/complete/complete.c"));
        Output::of(
            cc.arg("-o")
                .arg(project.path(&format!("{folder}/libcomplete{DLL_SUFFIX}"))),
        )
        .expect(0);
    };
    compile("ours", "-O2");
    let inherited = env::var_os("TAXIWAY_PLUGIN_PATH").unwrap_or_default();
    let path =
        env::join_paths(env::split_paths(&inherited).chain([project.path("theirs")])).unwrap();
    let mut cluster = Cluster::start(0);
    cluster.add_executor(&[(
        "TAXIWAY_PLUGIN_PATH".to_owned(),
        path.into_string().unwrap(),
    )]);
    let run = ["run", "--cluster", &cluster.url];

    assert_says(
        &project.fails(1, &run),
        &[
            "executor 127.0.0.1:",
            "no library for `complete`",
            "TAXIWAY_PLUGIN_PATH",
        ],
    );
    compile("theirs", "-O0");
    assert_says(
        &project.fails(1, &run),
        &["a different library for `complete`"],
    );
    let library = format!("libcomplete{DLL_SUFFIX}");
    fs::copy(
        project.path("ours").join(&library),
        project.path("theirs").join(&library),
    )
    .unwrap();
    project.ok(&run);
    assert_eq!(project.csv("flagged"), "a,b,complete\n1,2,true\n3,,false\n");
    assert_eq!(cluster.tasks("complete"), [1]);
}

#[test]
#[cfg(target_os = "linux")]
fn an_executor_says_which_input_it_cannot_see() {
    // This path leads each process to its own working folder, as a local disk does on each machine.
    let (project, cluster) = (one_file("/proc/self/cwd/in.csv"), Cluster::start(1));
    let message = project.fails(1, &["run", "--cluster", &cluster.url]);
    assert_says(
        &message,
        &["cannot see the input", "in.csv", "all nodes share"],
    );
}

#[test]
#[ignore = "needs moto_server; .ci/run runs it"]
fn executors_read_from_object_storage() {
    let (store, mut cluster) = (Store::start(Service::S3), Cluster::start(0));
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
