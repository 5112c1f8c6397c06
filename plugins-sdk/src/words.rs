//! The wording that messages share.

/// The candidate that `name` is most likely a slip for.
pub fn nearest<S: AsRef<str>>(name: &str, candidates: impl IntoIterator<Item = S>) -> Option<S> {
    let typed = name.to_lowercase();
    let allowed = (typed.chars().count() / 3).max(1);
    candidates
        .into_iter()
        .filter_map(|candidate| {
            let known = candidate.as_ref().to_lowercase();
            let distance = strsim::osa_distance(&typed, &known);
            let cut_short = typed.len().min(known.len()) >= 3
                && (known.starts_with(&typed) || typed.starts_with(&known));
            (distance <= allowed || cut_short).then_some((distance, candidate))
        })
        .min_by_key(|(distance, _)| *distance)
        .map(|(_, candidate)| candidate)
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
    match all.len() {
        0 => format!("there are no {kind}"),
        1..=SHOWN => format!("the {kind} are: {}", shown.join(", ")),
        n => format!(
            "the {kind} are: {} and {} more",
            shown.join(", "),
            n - SHOWN
        ),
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
    format!(
        "{} {noun}{}",
        grouped(count),
        if count == 1 { "" } else { "s" }
    )
}

/// A column or table name as an SQL identifier, whatever characters it holds.
pub fn quote_name(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slips_find_their_name_and_strangers_do_not() {
        let names = ["origin", "dest", "wind_speed"];
        assert_eq!(nearest("orgin", names), Some("origin"));
        assert_eq!(nearest("DEST", names), Some("dest"));
        assert_eq!(nearest("wind", names), Some("wind_speed"));
        assert_eq!(nearest("carrier", names), None);
    }

    #[test]
    fn counts_read_well() {
        assert_eq!(counted(1, "row"), "1 row");
        assert_eq!(counted(148_619_655, "row"), "148,619,655 rows");
        assert_eq!(quote_name("a\"b"), "\"a\"\"b\"");
    }
}
