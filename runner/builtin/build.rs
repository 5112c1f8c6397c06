//! Gives `embed_stages!` a folder to write in, and has it run again when its prebuilt libraries change.

const PREBUILT: &str = "TAXIWAY_PREBUILT_STAGES";

fn main() {
    println!("cargo::rerun-if-env-changed={PREBUILT}");
    if let Some(folder) = std::env::var_os(PREBUILT) {
        println!("cargo::rerun-if-changed={}", folder.display());
    }
}
