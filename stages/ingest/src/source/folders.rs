//! The columns that folders such as `year=2024` give, as Hive and Spark write them.

use percent_encoding::percent_decode_str;

const NULL_VALUE: &str = "__HIVE_DEFAULT_PARTITION__";

/// The key and the value of each such folder in a file's name, from the top down.
pub fn folder_columns(file_name: &str) -> Vec<(String, Option<String>)> {
    let mut folders: Vec<&str> = file_name.split('/').collect();
    folders.pop();

    let mut columns: Vec<(String, Option<String>)> = Vec::new();
    for (key, value) in folders.iter().filter_map(|folder| folder.split_once('=')) {
        if key.is_empty() {
            continue;
        }
        let key = unescape(key);
        let value = (!value.is_empty() && value != NULL_VALUE).then(|| unescape(value));
        // Of two with one key, the one nearer to the file holds.
        columns.retain(|(earlier, _)| *earlier != key);
        columns.push((key, value));
    }
    columns
}

/// A text whose escapes spell no UTF-8 was not escaped.
fn unescape(text: &str) -> String {
    let decoded = percent_decode_str(text).decode_utf8();
    decoded.map_or_else(|_| text.to_owned(), String::from)
}
