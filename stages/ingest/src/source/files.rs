//! Telling data from the notes that come with it, by name.

use taxiway_sdk::File;

/// The files less any readme among them, unless there is nothing else.
pub fn data_files(files: &[File]) -> Vec<&File> {
    let data: Vec<&File> = files.iter().filter(|file| !is_readme(&file.name)).collect();
    if data.is_empty() {
        files.iter().collect()
    } else {
        data
    }
}

pub fn is_readme(path: &str) -> bool {
    const OTHER_STEMS: [&str; 4] = ["read me", "read_me", "license", "licence"];
    const TABLE_EXTENSIONS: [&str; 4] = [".csv", ".tsv", ".parquet", ".arrow"];

    let name = path.rsplit('/').next().unwrap_or(path).to_lowercase();
    let stem = name.split('.').next().unwrap_or_default();
    let is_prose = stem.starts_with("readme") || OTHER_STEMS.contains(&stem);

    // `license.csv` may well be a table of licences.
    let is_table = TABLE_EXTENSIONS
        .iter()
        .any(|extension| name.contains(extension));
    is_prose && !is_table
}
