//! Runs that are killed, interrupted or out of disk space, and caches that are damaged or shared.

use std::fs::{self, File};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::thread::sleep;
use std::time::Duration;

use super::{edit, names, project};
use crate::context::{Output, Project, Run, assert_says, binary};

/// Enough parts that a run can be caught in the middle.
fn larger() -> Project {
    let project = project();
    edit(&project, "inputs: totals", "inputs: scaled");
    edit(&project, "/totals.csv", "/table");

    for file in 0..24 {
        let mut csv = "k,v\n".to_owned();
        for row in 0..3000_u64 {
            // Scattered values, so that the parts do not compress to nothing.
            let value = (row + file) * 2_654_435_761 % 1_000_003;
            csv += &format!("k{},{value}\n", row % 9);
        }
        project.write(&format!("data/more-{file:02}.csv"), csv);
    }
    project
}

/// The names of the result's parts, which are their hashes, and the exported bytes.
fn bytes(project: &Project) -> (Vec<String>, Vec<Vec<u8>>) {
    let parts = project.ok(&["path", "totals"]) + &project.ok(&["path", "saved"]);
    let file_name = |path: &str| path.rsplit('/').next().unwrap().to_owned();
    let hashes = parts.lines().map(file_name).collect();

    let mut exported = Vec::new();
    for name in names(project, "out/table") {
        exported.push(fs::read(project.path("out/table").join(name)).unwrap());
    }
    (hashes, exported)
}

/// The [`bytes`] of a run that meets no fault.
fn undisturbed() -> (Vec<String>, Vec<Vec<u8>>) {
    let project = larger();
    project.run_with(&["--threads", "3"]);
    bytes(&project)
}

/// Starts a run, and waits until this many tasks are in the cache or it has ended.
fn start_until(project: &Project, tasks: usize) -> Child {
    let mut child = project
        .command(&["run", "--json", "--threads", "1"])
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();

    let cached_tasks = || {
        let files = names(project, ".taxiway/tasks");
        files.iter().filter(|name| name.ends_with(".json")).count()
    };
    while cached_tasks() < tasks && child.try_wait().unwrap().is_none() {
        sleep(Duration::from_millis(1));
    }
    child
}

fn signal(child: &Child, name: &str) {
    let kill = format!("kill -{name} {}", child.id());
    Output::of(Command::new("sh").args(["-c", &kill])).expect(0);
}

/// Whether any process has this working folder.
fn has_process_in(folder: &Path) -> bool {
    let Ok(processes) = fs::read_dir("/proc") else {
        return false;
    };
    processes.flatten().any(|process| {
        let working_folder = fs::read_link(process.path().join("cwd"));
        working_folder.is_ok_and(|path| path == folder)
    })
}

/// Workers have the project as their working folder.
fn assert_no_process_remains(project: &Project) {
    let folder = project.path("").canonicalize().unwrap();
    for _ in 0..500 {
        if !has_process_in(&folder) {
            return;
        }
        sleep(Duration::from_millis(10));
    }
    panic!("a worker outlived the run");
}

#[test]
fn a_killed_run_resumes_and_gives_the_same_bytes() {
    let project = larger();

    for tasks in [0, 3, 20, 35, 53, 65, 79] {
        let mut child = start_until(&project, tasks);
        child.kill().unwrap();
        child.wait().unwrap();
        assert_no_process_remains(&project);
    }

    assert_eq!(project.run().parts("scaled"), (0, 26));
    assert_eq!(bytes(&project), undisturbed());
    assert!(names(&project, ".taxiway/running").is_empty());
    assert_eq!(names(&project, "out"), ["table"]);
}

#[test]
fn ctrl_c_stops_the_run_and_keeps_finished_parts() {
    let project = larger();
    let child = start_until(&project, 30);
    signal(&child, "INT");
    let output = child.wait_with_output().unwrap();

    assert_eq!(output.status.code(), Some(130));

    let run = Run::parse(&String::from_utf8_lossy(&output.stdout));
    assert_eq!(run.0["ok"], false);
    assert_no_process_remains(&project);
    assert!(project.run().parts("scaled").1 >= 4);
    assert_eq!(bytes(&project), undisturbed());
}

/// A limit on file size fails a write midway, as a full disk does, and needs no privileges.
#[test]
fn a_failed_write_leaves_nothing_that_looks_whole() {
    let project = larger();
    project.ok(&["check"]);
    let mut limited = Command::new("sh");
    limited
        .args(["-c", "ulimit -f 16 && exec \"$0\" run"])
        .arg(binary())
        .current_dir(project.path(""));
    let stderr = Output::of(&mut limited).expect(1).stderr;
    assert_says(&stderr, &["cannot write", "disk space"]);
    assert_eq!(project.run().parts("raw"), (24, 2));
    assert_eq!(bytes(&project), undisturbed());
}

/// Damages every file in a folder of the cache, and keeps its time of modification.
fn damage_files(project: &Project, folder: &str, damage: fn(&mut Vec<u8>)) {
    let folder = format!(".taxiway/{folder}");
    for name in names(project, &folder) {
        let path = project.path(&folder).join(name);
        let modified = fs::metadata(&path).unwrap().modified().unwrap();

        let mut bytes = fs::read(&path).unwrap();
        damage(&mut bytes);
        fs::write(&path, bytes).unwrap();
        File::open(&path).unwrap().set_modified(modified).unwrap();
    }
}

#[test]
fn any_damaged_cache_file_is_noticed_and_rebuilt() {
    let damages: [fn(&mut Vec<u8>); 3] = [
        |bytes| bytes.truncate(bytes.len() / 2),
        Vec::clear,
        |bytes| {
            let middle = bytes.len() / 2;
            bytes[middle] ^= 1;
        },
    ];
    let project = project();
    project.run();
    for damage in damages {
        for folders in [&["objects"][..], &["stages", "plans"], &["stages", "tasks"]] {
            for folder in folders {
                damage_files(&project, folder, damage);
            }

            project.fails(1, &["show", "totals"]);
            assert_eq!(project.run().in_state("ran").len(), 4);
            assert_eq!(project.csv("totals"), "k,v\nx,22\ny,4\n");
        }
    }

    let parts = project.ok(&["path", "raw"]);
    fs::remove_file(parts.lines().next().unwrap()).unwrap();
    assert_eq!(project.run().parts("raw"), (1, 1));
}

#[test]
fn a_newer_cache_is_refused() {
    let project = project();
    project.write(".taxiway/cache.json", "{\"version\": 3}");
    assert_says(&project.fails(1, &["run"]), &["newer taxiway", "--cache"]);
}

#[test]
fn two_runs_and_a_gc_at_once_all_succeed() {
    let project = larger();
    let mut runs = [start_until(&project, 0), start_until(&project, 5)];

    while runs.iter_mut().any(|run| run.try_wait().unwrap().is_none()) {
        project.ok(&["gc"]);
        sleep(Duration::from_millis(50));
    }
    assert!(runs.iter_mut().all(|run| run.wait().unwrap().success()));
    assert_eq!(bytes(&project), undisturbed());
}
