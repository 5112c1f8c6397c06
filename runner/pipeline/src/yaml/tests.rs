//! The expected values follow the YAML 1.2 specification and `docs/pipeline-file.md`.

use serde_json::{Value, json};

use super::{Node, parse};
use crate::error::SpannedError;

fn read(text: &str) -> Node {
    let mut errors = Vec::new();
    let node = parse(text, &mut errors).unwrap_or_else(|error| panic!("{text:?}: {error:?}"));
    assert_eq!(errors, []);
    node
}

fn value(text: &str) -> Value {
    read(text).to_json()
}

fn refusal(text: &str) -> SpannedError {
    parse(text, &mut Vec::new()).expect_err(text)
}

/// The part of `text` that an error in the value at `path` would underline.
fn underlined<'a>(text: &'a str, path: &[&str]) -> &'a str {
    let root = read(text);
    let mut node = &root;
    for step in path {
        node = match step.parse::<usize>() {
            Ok(index) => &node.items()[index],
            Err(_) => node.get(step).unwrap(),
        };
    }
    &text[node.span.clone()]
}

#[test]
fn a_scalar_keeps_its_spelling() {
    for spelling in ["007", "1.10", "1e3", "0x1F", "+5", "TRUE", "~", ".inf"] {
        let node = read(&format!("code: {spelling}"));
        assert_eq!(node.get("code").unwrap().text(), Some(spelling));
    }
}

#[test]
fn only_a_plain_scalar_has_a_type() {
    assert_eq!(
        value("[1, '1', !!str 1, 2.5, true, \"true\", null, '', no, on, NaN]"),
        json!([1, "1", "1", 2.5, true, "true", null, "", "no", "on", "NaN"])
    );
    assert_eq!(value("a:\nb: |-\n  12\n"), json!({"a": null, "b": "12"}));
}

#[test]
fn every_value_knows_its_place() {
    let text = "\
# größe: not this one
größe: [a, 'it''s', \"\\\"a\", {a: a}]   # a
rows:
  - a
  - folded
    words
query: |
  SELECT a
  # not a comment
last: &name a
";
    assert_eq!(underlined(text, &["größe", "1"]), "'it''s'");
    assert_eq!(underlined(text, &["größe", "2"]), "\"\\\"a\"");
    assert_eq!(underlined(text, &["größe", "3"]), "{a: a}");
    assert_eq!(underlined(text, &["rows", "1"]), "folded\n    words");
    assert_eq!(underlined(text, &["query"]), "SELECT a\n  # not a comment");
    assert_eq!(read(text).get("last").unwrap().span.start, text.len() - 2);
}

#[test]
fn an_alias_repeats_the_latest_anchor_of_its_name() {
    assert_eq!(
        value("[&a 1, *a, &a 2, &b 3, *a, *b, '*a']"),
        json!([1, 1, 2, 3, 2, 3, "*a"])
    );
    assert_eq!(value("[&größe.1 x, *größe.1]"), json!(["x", "x"]));
    assert!(refusal("a: *b").message.contains("unknown anchor"));
    assert!(refusal("a: &a [*a]").message.contains("that holds it"));
}

#[test]
fn merged_entries_give_way_to_earlier_maps_and_to_the_maps_own() {
    let text = "a: &a {x: 1, y: 1}\nb: &b {y: 2, z: 2}\nc: {x: 3, <<: [*a, *b]}";
    assert_eq!(value(text)["c"], json!({"y": 1, "z": 2, "x": 3}));
    assert!(refusal("<<: 1").message.contains("only merge maps"));
}

#[test]
fn what_only_yaml_1_2_allows_is_read() {
    let cases = [
        ("nulls: [?, NA, :x]", json!({"nulls": ["?", "NA", ":x"]})),
        ("{with:}", json!({"with": null})),
        ("a:\t1\n\t\nb:\n- \tx\n", json!({"a": 1, "b": ["x"]})),
        ("a: |\n  \tx\n\t\nb: 1", json!({"a": "\tx\n", "b": 1})),
        ("a:\n  \tx\n", json!({"a": "x"})),
        ("a: |\n  x", json!({"a": "x\n"})),
        ("a: x\u{2028}y\u{85}z", json!({"a": "x\u{2028}y\u{85}z"})),
        ("a: '\u{1}'", json!({"a": "\u{1}"})),
        ("a: \"\\U000f0000 *\"", json!({"a": "\u{F0000} *"})),
        ("a: 2 * \u{F0000}", json!({"a": "2 * \u{F0000}"})),
    ];
    for (text, expected) in cases {
        assert_eq!(value(text), expected, "{text:?}");
    }
}

#[test]
fn what_was_read_in_the_first_release_is_still_read() {
    let cases = [
        ("[<=50K, >50K]", json!(["<=50K", ">50K"])),
        ("{ delimiter: | }", json!({"delimiter": "|"})),
        ("a: |- # c\n  \t\n  y\n", json!({"a": "\t\ny"})),
        ("a: &x:y 1\nb: *x:y\n", json!({"a": 1, "b": 1})),
        ("{\"R&D\":1, b: x&y:z}", json!({"R&D": 1, "b": "x&y:z"})),
        ("a: ! '12'", json!({"a": "12"})),
        ("[!!bool yes, !!int 2.5]", json!(["yes", 2.5])),
    ];
    for (text, expected) in cases {
        assert_eq!(value(text), expected, "{text:?}");
    }
}

#[test]
fn a_repeated_key_is_underlined_and_the_reading_goes_on() {
    let mut errors = Vec::new();
    let node = parse("a: 1\na: 2\nb: 3\n", &mut errors).unwrap();

    assert_eq!(node.to_json(), json!({"a": 1, "b": 3}));
    assert_eq!(errors.len(), 1);
    assert_eq!(errors[0].span, Some(5..6));
}

#[test]
fn a_syntax_error_has_a_place_and_a_remedy() {
    let tab = refusal("é:\n\tb: 1\n");
    assert_eq!(tab.span, Some(4..5));
    assert_eq!(tab.hint.unwrap(), "indent with spaces, not tabs");

    let param = refusal("a: {path: ${data}/x}");
    assert!(param.hint.unwrap().contains("in quotes"));
}

#[test]
fn a_negation_is_not_dropped_as_a_tag() {
    for text in ["test: ! (a > 5)", "test: !(a > 5)", "test: &t ! late"] {
        assert!(refusal(text).hint.unwrap().contains("`NOT`"), "{text:?}");
    }
    assert_eq!(refusal("test: ! late").span, Some(6..7));
}

#[test]
fn a_slip_in_quoting_has_its_own_remedy() {
    let cases = [
        ("format: %d/%m/%Y", "begins with `%`"),
        ("formula: `paid late` ~ x", "a backtick"),
        ("path: \"C:\\Users\\a.csv\"", "use single quotes"),
        ("path: \"C:\\data.csv\"", "use single quotes"),
        ("half: \"amount\" / 2", "around the whole value"),
        ("a: &read 1\nb: *raed", "did you mean `*read`?"),
    ];
    for (text, remedy) in cases {
        let hint = refusal(text).hint.unwrap();
        assert!(hint.contains(remedy), "{text:?}: {hint}");
    }
}

#[test]
fn an_error_that_shows_late_is_underlined_at_its_cause() {
    let cases = [
        ("a: 1\né: \"x\nb: 2\n", "\"x"),
        ("a:\n  é: 'x\n  b: 2\n  c: 'y'\n", "'x"),
        ("a:\n  b: 1\n  \u{A0}\u{A0}c\n  d: 2", "\u{A0}"),
        ("a: 1\nb=2\nc: 3\n", "b=2"),
        ("a: \"x\n  C:\\data\"\n", "\\d"),
    ];
    for (text, cause) in cases {
        let start = refusal(text).span.unwrap().start;
        assert_eq!(Some(start), text.find(cause), "{text:?}");
    }
}

#[test]
fn a_file_holds_one_document() {
    assert_eq!(value("# nothing\n"), Value::Null);
    assert_eq!(value("%YAML 1.2\n---\na: 1\n...\n---\n"), json!({"a": 1}));
    assert_eq!(refusal("a: 1\n---\nb: 2\n").span, Some(9..13));
}

#[test]
fn a_small_file_cannot_take_much_memory() {
    let mut doubling = format!("l0: &l0 {}\n", "x".repeat(1000));
    for level in 1..40 {
        let below = level - 1;
        doubling += &format!("l{level}: &l{level} [*l{below}, *l{below}]\n");
    }
    assert!(refusal(&doubling).message.contains("64 MiB"));

    let nested = |levels: usize| "[".repeat(levels) + &"]".repeat(levels);
    assert!(value(&nested(64)).is_array());
    for levels in [70, 500, 100_000] {
        assert!(refusal(&nested(levels)).message.contains("64 levels"));
    }
}
