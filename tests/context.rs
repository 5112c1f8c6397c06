//! The one way in which tests drive the real binary: a project in a temporary folder.

use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use serde_json::Value;
use tempfile::TempDir;

/// A path in the checkout.
pub fn checkout(path: &str) -> PathBuf {
    let package = Path::new(env!("CARGO_MANIFEST_DIR"));
    package.parent().unwrap().join(path)
}

/// The folder that holds this profile's binaries.
pub fn profile_folder() -> PathBuf {
    // The test program is in this folder's `deps`.
    let test_program = env::current_exe().unwrap();
    test_program.ancestors().nth(2).unwrap().to_owned()
}

/// The binary that cargo has just built for these tests, unless `TAXIWAY_BIN` names another.
pub fn binary() -> PathBuf {
    let built = env!("CARGO_BIN_EXE_taxiway");
    PathBuf::from(env::var_os("TAXIWAY_BIN").unwrap_or(built.into()))
}

/// A temporary folder in which taxiway runs.
pub struct Project {
    folder: TempDir,
    environment: Vec<(String, String)>,
}

/// What a command did.
#[derive(Debug)]
pub struct Output {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Output {
    /// Runs any command to its end.
    pub fn of(command: &mut Command) -> Self {
        let output = command
            .output()
            .unwrap_or_else(|error| panic!("cannot start {command:?}: {error}"));
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Self {
            code: output.status.code(),
            stdout: text(&output.stdout),
            stderr: text(&output.stderr),
        }
    }

    /// Asserts that the command exited with this status.
    #[track_caller]
    pub fn expect(self, code: i32) -> Self {
        assert_eq!(
            self.code,
            Some(code),
            "\n--- stdout\n{}\n--- stderr\n{}",
            self.stdout,
            self.stderr
        );
        self
    }
}

/// The document that `run --json` or `status --json` prints.
#[derive(Debug)]
pub struct Run(pub Value);

impl Run {
    #[track_caller]
    pub fn parse(text: &str) -> Self {
        Self(serde_json::from_str(text).unwrap_or_else(|error| panic!("{error} in: {text}")))
    }

    #[track_caller]
    pub fn stage(&self, name: &str) -> &Value {
        let stages = self.0["stages"].as_array().unwrap();
        let stage = stages.iter().find(|stage| stage["name"] == name);
        stage.unwrap_or_else(|| panic!("no stage {name} in {}", self.0))
    }

    #[track_caller]
    pub fn metric(&self, stage: &str, name: &str) -> f64 {
        let stage = self.stage(stage);
        stage["metrics"][name]
            .as_f64()
            .unwrap_or_else(|| panic!("no metric {name} in {stage}"))
    }

    /// A stage's warnings, one a line.
    #[track_caller]
    pub fn warnings(&self, stage: &str) -> String {
        let warnings = self.stage(stage)["warnings"].as_array().unwrap().iter();
        warnings
            .map(|warning| format!("{}\n", warning.as_str().unwrap()))
            .collect()
    }

    /// How many of a stage's parts were computed, and how many came from the cache.
    #[track_caller]
    pub fn parts(&self, stage: &str) -> (u64, u64) {
        let parts = &self.stage(stage)["parts"];
        let ran = parts["ran"].as_u64().unwrap();
        let cached = parts["cached"].as_u64().unwrap();
        (ran, cached)
    }

    /// The names of the stages in this state, sorted.
    pub fn in_state(&self, state: &str) -> Vec<&str> {
        let mut names = Vec::new();
        for stage in self.0["stages"].as_array().unwrap() {
            if stage["state"] == state {
                names.push(stage["name"].as_str().unwrap());
            }
        }
        names.sort_unstable();
        names
    }
}

impl Project {
    /// A folder with nothing in it.
    pub fn empty() -> Self {
        Self {
            folder: tempfile::tempdir().unwrap(),
            environment: Vec::new(),
        }
    }

    /// A project whose `pipeline.yaml` holds these stages. See [`Project::stages`].
    pub fn new(stages: &str) -> Self {
        let project = Self::empty();
        project.stages(stages);
        project
    }

    /// Writes `pipeline.yaml` with this under `stages:`. Any even indentation will do.
    pub fn stages(&self, stages: &str) -> &Self {
        let indented: String = stages.lines().map(|line| format!("  {line}\n")).collect();
        self.write("pipeline.yaml", format!("version: 1\nstages:\n{indented}"))
    }

    /// Sets a variable for every command.
    pub fn env(mut self, name: &str, value: &str) -> Self {
        self.environment.push((name.to_owned(), value.to_owned()));
        self
    }

    pub fn path(&self, path: &str) -> PathBuf {
        self.folder.path().join(path)
    }

    pub fn write(&self, path: &str, content: impl AsRef<[u8]>) -> &Self {
        let path = self.path(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
        self
    }

    #[track_caller]
    pub fn read(&self, path: &str) -> String {
        fs::read_to_string(self.path(path)).unwrap_or_else(|error| panic!("{path}: {error}"))
    }

    /// Adds text to the end of a file.
    #[track_caller]
    pub fn append(&self, path: &str, text: &str) -> &Self {
        self.write(path, self.read(path) + text)
    }

    /// The binary with these arguments, ready to start in this folder.
    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(binary());
        command
            .args(arguments)
            .current_dir(self.folder.path())
            .envs(self.environment.iter().cloned());
        command
    }

    /// Runs the binary to its end, whatever its exit status.
    pub fn taxiway(&self, arguments: &[&str]) -> Output {
        Output::of(&mut self.command(arguments))
    }

    /// The standard output of a command that must succeed.
    #[track_caller]
    pub fn ok(&self, arguments: &[&str]) -> String {
        self.taxiway(arguments).expect(0).stdout
    }

    /// The standard error of a command that must exit with this status.
    #[track_caller]
    pub fn fails(&self, code: i32, arguments: &[&str]) -> String {
        self.taxiway(arguments).expect(code).stderr
    }

    /// `run --json`, which must succeed.
    #[track_caller]
    pub fn run(&self) -> Run {
        self.run_with(&[])
    }

    #[track_caller]
    pub fn run_with(&self, arguments: &[&str]) -> Run {
        Run::parse(&self.ok(&[&["run", "--json"], arguments].concat()))
    }

    /// All rows of a cached output, as CSV.
    #[track_caller]
    pub fn csv(&self, output: &str) -> String {
        self.ok(&["show", output, "--format", "csv"])
    }

    /// The answer to a query over the cached outputs, as CSV.
    #[track_caller]
    pub fn query(&self, sql: &str) -> String {
        self.ok(&["query", sql, "--format", "csv"])
    }
}

/// Compiles a C file into a stage's library, against the `taxiway.h` in the folder `include`.
#[track_caller]
pub fn compile_c(source: &Path, include: &Path, library: &Path, flags: &[&str]) {
    fs::create_dir_all(library.parent().unwrap()).unwrap();

    let mut cc = Command::new("cc");
    cc.args(["-std=c11", "-Wall", "-Wextra", "-Werror"]);
    cc.args(["-shared", "-fPIC"]).args(flags);
    cc.arg("-I").arg(include).arg(source).arg("-o").arg(library);
    Output::of(&mut cc).expect(0);
}

/// The path of a library in a folder, as this platform names it.
pub fn library(folder: &str, name: &str) -> String {
    format!("{folder}/{DLL_PREFIX}{name}{DLL_SUFFIX}")
}

/// A message with its lines joined, however they were wrapped.
pub fn on_one_line(message: &str) -> String {
    let words = message.split_whitespace().filter(|word| *word != "│");
    words.collect::<Vec<_>>().join(" ")
}

/// Asserts that a message holds each of these pieces.
#[track_caller]
pub fn assert_says(message: &str, pieces: &[&str]) {
    for piece in pieces {
        assert!(message.contains(piece), "expected `{piece}` in:\n{message}");
    }
}

/// Asserts that a figure is within `tolerance` of the expected one.
#[track_caller]
pub fn assert_near(actual: f64, expected: f64, tolerance: f64) {
    assert!(
        (actual - expected).abs() <= tolerance,
        "{actual} is not within {tolerance} of {expected}"
    );
}
