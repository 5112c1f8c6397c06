//! The wording that messages share.

/// The candidate that `name` is most likely a typo for.
pub fn nearest<S: AsRef<str>>(name: &str, candidates: impl IntoIterator<Item = S>) -> Option<S> {
    let typed = name.to_lowercase();
    let allowed_edits = (typed.chars().count() / 3).max(1);

    let mut best = None;
    let mut fewest_edits = usize::MAX;
    for candidate in candidates {
        let known = candidate.as_ref().to_lowercase();
        // By this distance, swapping two neighbouring letters is one edit.
        let edits = strsim::osa_distance(&typed, &known);
        let is_close = edits <= allowed_edits || is_abbreviation(&typed, &known);
        if is_close && edits < fewest_edits {
            best = Some(candidate);
            fewest_edits = edits;
        }
    }
    best
}

/// Whether either name is the start of the other, as `wind` is of `wind_speed`.
fn is_abbreviation(a: &str, b: &str) -> bool {
    a.len().min(b.len()) >= 3 && (a.starts_with(b) || b.starts_with(a))
}

/// A hint for an unknown name: the nearest candidate, or else the first few of them.
/// `kind` is a plural, such as "columns".
pub fn did_you_mean<S: AsRef<str>>(
    name: &str,
    kind: &str,
    candidates: impl IntoIterator<Item = S>,
) -> String {
    const SHOWN: usize = 30;
    let all: Vec<S> = candidates.into_iter().collect();
    if let Some(near) = nearest(name, &all) {
        return format!("did you mean `{}`?", near.as_ref());
    }

    let shown: Vec<&str> = all.iter().take(SHOWN).map(AsRef::as_ref).collect();
    let list = shown.join(", ");
    match all.len() {
        0 => format!("there are no {kind}"),
        1..=SHOWN => format!("the {kind} are: {list}"),
        count => format!("the {kind} are: {list} and {} more", count - SHOWN),
    }
}

/// A count with commas between its thousands.
pub fn grouped(count: u64) -> String {
    let digits = count.to_string();
    let mut text = String::new();
    for (index, digit) in digits.chars().enumerate() {
        if index > 0 && (digits.len() - index).is_multiple_of(3) {
            text.push(',');
        }
        text.push(digit);
    }
    text
}

/// "1 row" or "1,200 rows", for a noun whose plural ends in s.
pub fn counted(count: u64, noun: &str) -> String {
    let plural = if count == 1 { "" } else { "s" };
    format!("{} {noun}{plural}", grouped(count))
}

/// A column or table name as an SQL identifier, whatever characters it holds.
pub fn quote_name(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_typo_finds_its_name_and_an_unrelated_word_finds_none() {
        let names = ["origin", "dest", "wind_speed"];
        assert_eq!(nearest("orgin", names), Some("origin"));
        assert_eq!(nearest("DEST", names), Some("dest"));
        assert_eq!(nearest("wind", names), Some("wind_speed"));
        assert_eq!(nearest("carrier", names), None);
    }

    #[test]
    fn counts_are_grouped_and_names_are_quoted() {
        assert_eq!(counted(1, "row"), "1 row");
        assert_eq!(counted(148_619_655, "row"), "148,619,655 rows");
        assert_eq!(quote_name("a\"b"), "\"a\"\"b\"");
    }
}
