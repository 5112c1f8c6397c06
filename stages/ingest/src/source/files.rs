//! Telling data from the notes that come with it, by name.

use taxiway_sdk::File;

pub const JSON_EXTENSIONS: [&str; 3] = ["json", "jsonl", "ndjson"];

/// The files less any readme among them, and the lock that Excel keeps beside an open workbook,
/// unless there is nothing else.
pub fn data_files(files: &[File]) -> Vec<&File> {
    let is_lock = |name: &str| name.starts_with("~$") || name.contains("/~$");
    let is_data = |file: &&File| !is_readme(&file.name) && !is_lock(&file.name);
    let data: Vec<&File> = files.iter().filter(is_data).collect();
    if data.is_empty() {
        files.iter().collect()
    } else {
        data
    }
}

pub fn is_readme(path: &str) -> bool {
    const OTHER_STEMS: [&str; 4] = ["read me", "read_me", "license", "licence"];
    const TABLE_EXTENSIONS: [&str; 7] = [
        ".csv", ".tsv", ".parquet", ".arrow", ".xls", ".ods", ".json",
    ];

    let name = path.rsplit('/').next().unwrap_or(path).to_lowercase();
    let stem = name.split('.').next().unwrap_or_default();
    let is_prose = stem.starts_with("readme") || OTHER_STEMS.contains(&stem);

    // `license.csv` may well be a table of licences.
    let is_table = TABLE_EXTENSIONS
        .iter()
        .any(|extension| name.contains(extension));
    is_prose && !is_table
}
