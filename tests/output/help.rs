//! The help of the commands. `docs/stages.md` holds that of the stages, and has its own test.

use super::{assert_snapshot, transcript};
use crate::context::Project;

/// The names under "Commands:", so that a new command cannot be forgotten here.
fn commands(help: &str) -> Vec<&str> {
    let lines = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let listed = lines.take_while(|line| !line.is_empty());
    // A description that wraps is indented further.
    let entries = listed.filter(|line| !line.starts_with("   "));
    let names = entries.filter_map(|line| line.split_whitespace().next());
    names.filter(|name| *name != "help").collect()
}

#[test]
fn of_every_command() {
    let project = Project::empty();
    let overview = transcript(&project, &["--help"]);
    let mut text = overview.clone();
    for command in commands(&overview) {
        text += &transcript(&project, &[command, "--help"]);
    }
    assert_snapshot("help_of_commands", &text);
}

#[test]
fn of_the_kinds_of_stage() {
    let project = Project::empty();
    let list = transcript(&project, &["stages"]);
    let one = transcript(&project, &["stages", "split"]);
    assert_snapshot("help_of_stages", &(list + &one));
}
