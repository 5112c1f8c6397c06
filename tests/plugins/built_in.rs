//! The built-in stages' libraries, which the binary unpacks into the user's cache folder.

use std::env::consts::DLL_EXTENSION;
use std::fs;
use std::path::PathBuf;
use std::process::Command;

use crate::context::{Output, Project, binary};

/// A project that is also the user's cache folder, with the libraries unpacked, and their paths.
fn unpacked() -> (Project, Vec<PathBuf>) {
    let project = Project::empty();
    let cache_home = project.path("cache");
    let project = project.env("XDG_CACHE_HOME", cache_home.to_str().unwrap());
    project.ok(&["stages"]);

    let entries = fs::read_dir(cache_home.join("taxiway")).unwrap();
    let paths = entries.map(|entry| entry.unwrap().path());
    let is_library = |path: &PathBuf| path.extension() == Some(DLL_EXTENSION.as_ref());
    (project, paths.filter(is_library).collect())
}

#[test]
fn an_altered_or_deleted_library_is_unpacked_again() {
    let (project, libraries) = unpacked();
    let (altered, deleted) = (&libraries[0], &libraries[1]);
    let original = fs::read(altered).unwrap();

    // The size and the time of modification stay as they were.
    let modified = fs::metadata(altered).unwrap().modified().unwrap();
    fs::write(altered, vec![0; original.len()]).unwrap();
    let file = fs::File::options().write(true).open(altered).unwrap();
    file.set_modified(modified).unwrap();
    fs::remove_file(deleted).unwrap();

    project.ok(&["stages"]);
    assert!(fs::read(altered).unwrap() == original);
    assert!(deleted.exists());
}

#[test]
#[cfg(target_os = "linux")]
fn a_later_command_does_not_read_the_libraries() {
    let (project, libraries) = unpacked();
    let sizes = libraries.iter().map(|path| path.metadata().unwrap().len());
    let smallest = sizes.min().unwrap();

    // Linux adds what a finished process has read to the count of its parent.
    let mut shell = Command::new("sh");
    shell.args(["-c", "\"$0\" stages > /dev/null && cat /proc/$$/io"]);
    shell.arg(binary()).current_dir(project.path(""));
    shell.env("XDG_CACHE_HOME", project.path("cache"));
    let counts = Output::of(&mut shell).expect(0).stdout;

    let count = counts.lines().find_map(|line| line.strip_prefix("rchar: "));
    let bytes_read: u64 = count.unwrap().parse().unwrap();

    assert!(bytes_read < smallest, "{bytes_read} bytes were read");
}
