//! Cargo builds a package's binary for its own tests only. This one makes it do so for `tests/` too.

use std::process::Command;

#[test]
fn the_binary_gives_its_version() {
    let output = Command::new(env!("CARGO_BIN_EXE_taxiway"))
        .arg("--version")
        .output()
        .unwrap();
    assert_eq!(
        String::from_utf8_lossy(&output.stdout).trim(),
        concat!("taxiway ", env!("CARGO_PKG_VERSION"))
    );
}
