//! What can be told about an SQL expression from its text. The parser is in the runner, and a stage
//! sees only its verdict.

/// The keywords and unquoted names in a text, in lower case.
pub fn bare_words(sql: &str) -> Vec<String> {
    let text = without_quoted(sql);
    text.split(|c: char| !c.is_alphanumeric() && c != '_')
        .filter(|word| !word.is_empty())
        .map(str::to_lowercase)
        .collect()
}

/// The function and its argument, if the whole text is one call with no modifiers.
pub fn plain_call(sql: &str) -> Option<(String, &str)> {
    let (function, rest) = sql.trim().split_once('(')?;
    let argument = rest.strip_suffix(')')?;

    // `max(a) - min(a)` has the same two ends, but what lies between them is not balanced.
    let bare = without_quoted(argument);
    let has_comment = bare.contains("--") || bare.contains("/*");
    let is_modifier = |word: &String| matches!(word.as_str(), "distinct" | "all" | "order");
    if !is_balanced(&bare) || has_comment || bare_words(argument).iter().any(is_modifier) {
        return None;
    }
    Some((function.trim().to_lowercase(), argument))
}

fn is_balanced(text: &str) -> bool {
    let mut depth = 0;
    for c in text.chars() {
        match c {
            '(' => depth += 1,
            ')' if depth == 0 => return false,
            ')' => depth -= 1,
            _ => {}
        }
    }
    depth == 0
}

/// The text with all that is quoted blanked out, byte for byte.
fn without_quoted(sql: &str) -> String {
    let mut text = String::with_capacity(sql.len());
    let mut open_quote = None;
    for c in sql.chars() {
        match open_quote {
            // A doubled quote closes and opens again, so it needs no case of its own.
            Some(quote) if c == quote => open_quote = None,
            Some(_) => {}
            None if matches!(c, '\'' | '"' | '`') => open_quote = Some(c),
            None => {
                text.push(c);
                continue;
            }
        }
        text.extend(std::iter::repeat_n(' ', c.len_utf8()));
    }
    text
}

#[cfg(test)]
mod tests {
    use super::plain_call;

    #[test]
    fn only_a_lone_call_without_modifiers_is_plain() {
        assert_eq!(plain_call(" COUNT (*) "), Some(("count".to_owned(), "*")));
        assert_eq!(
            plain_call("sum(abs(\"a)\"))"),
            Some(("sum".to_owned(), "abs(\"a)\")"))
        );
        for sql in [
            "max(a) - min(a)",
            "count(DISTINCT a)",
            "count(distinct(a))",
            "sum(a) FILTER (WHERE b)",
            "sum(a) + 1",
        ] {
            assert_eq!(plain_call(sql), None, "{sql}");
        }
    }
}
