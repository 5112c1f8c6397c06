use taxiway_sdk::arrow_schema::{DataType, Field};

use super::*;

fn schema() -> Schema {
    let mut fields = Vec::new();
    for name in ["y", "a", "b", "c", "wind é"] {
        fields.push(Field::new(name, DataType::Float64, true));
    }
    fields.push(Field::new("f", DataType::Utf8, true));
    Schema::new(fields)
}

/// The right of `~`, with every term written out.
fn expanded(formula: &Formula) -> String {
    let mut terms = vec![u8::from(formula.intercept).to_string()];
    for term in &formula.terms {
        let mut names = Vec::new();
        for &index in term {
            let variable = &formula.variables[index];
            if variable.is_factor && variable.kind == ValueKind::Number {
                names.push(format!("factor(`{}`)", variable.name));
            } else {
                names.push(format!("`{}`", variable.name));
            }
        }
        terms.push(names.join(":"));
    }
    terms.join(" + ")
}

/// The expected terms are those of R's `terms()`.
#[test]
fn formulas_expand_as_in_r() {
    for (text, terms) in [
        ("y ~ a*b*c", "1 + a + b + c + a:b + a:c + b:c + a:b:c"),
        ("y ~ b:a + a + a:b", "1 + a + b:a"),
        ("y ~ (a + b):c - 1", "0 + a:c + b:c"),
        ("y ~ -1 + a*b - a:b + 1", "1 + a + b"),
        ("y ~ 0 + a:a + factor(b)", "0 + a + factor(b)"),
        ("y ~ . - (b + c)", "1 + a + wind é + f"),
        ("y ~ a - a + `wind é`*a", "1 + wind é + a + a:wind é"),
        ("y ~ 1", "1"),
    ] {
        let formula = Formula::parse(text, &schema(), None).unwrap();
        assert_eq!(expanded(&formula).replace('`', ""), terms, "{text}");
    }
}

#[test]
fn errors_are_underlined() {
    let underlined = |text: &str| -> Vec<String> {
        let errors = Formula::parse(text, &schema(), None).unwrap_err().problems;
        let spans = errors.iter().filter_map(|error| error.span);
        spans.map(|(from, to)| text[from..to].to_owned()).collect()
    };
    assert_eq!(underlined("y ~ aa + b + log(c)"), ["aa", "log"]);
    assert_eq!(underlined("y ~ (a + b)^2"), ["^"]);
    assert_eq!(underlined("y ~ a + y"), ["y"]);
    assert_eq!(underlined("y ~ a +\n"), ["+"]);
    assert_eq!(underlined("y ~ `wind é"), ["`wind é"]);
    assert_eq!(underlined(&format!("y ~ {}a", "(".repeat(100_000))), ["("]);
}

#[test]
fn a_formula_that_explodes_is_refused() {
    let names: Vec<String> = (0..40).map(|n| format!("x{n}")).collect();
    let field = |name| Field::new(name, DataType::Int8, true);
    let fields: Vec<Field> = names.iter().map(field).collect();
    let text = format!("x0 ~ {}", names[1..].join("*"));

    let error = Formula::parse(&text, &Schema::new(fields), None).unwrap_err();
    let message = error.to_string();
    assert!(message.contains("more than 20,000 terms"), "{message}");
}

/// A linear congruential generator, so that every run tries the same formulas.
struct Random(u64);

impl Random {
    fn below(&mut self, limit: usize) -> usize {
        let product = self.0.wrapping_mul(6_364_136_223_846_793_005);
        self.0 = product.wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 33) as usize % limit
    }
}

/// A valid formula with a few random edits.
fn mutated_formula(random: &mut Random) -> String {
    const SEEDS: [&str; 3] = [
        "y ~ a*b + factor(c):f - 1",
        "y ~ . - `wind é`",
        "y~(a+b)*(c+f)-a:c",
    ];
    const INSERTIONS: &str =
        "y|a|b|f|.|~|+|-|*|:|(|)|`|\\|0|1|2|factor(|`wind é`|é|\n| |^|\0|😀|+a|*b|:c|-f";
    let insertions: Vec<&str> = INSERTIONS.split('|').collect();

    let mut characters: Vec<char> = SEEDS[random.below(SEEDS.len())].chars().collect();
    for _ in 0..=random.below(5) {
        let from = random.below(characters.len() + 1);
        let to = characters.len().min(from + random.below(3));
        let insertion = insertions[random.below(insertions.len())];
        characters.splice(from..to, insertion.chars());
    }
    String::from_iter(characters)
}

/// Set `TAXIWAY_FUZZ_ROUNDS` for a longer search.
#[test]
fn a_mutated_formula_is_refused_in_place_or_survives_a_round_trip() {
    let rounds = match std::env::var("TAXIWAY_FUZZ_ROUNDS") {
        Ok(rounds) => rounds.parse().unwrap(),
        Err(_) => 20_000,
    };
    let schema = schema();
    let mut random = Random(1);
    let mut accepted = 0;
    for _ in 0..rounds {
        let text = mutated_formula(&mut random);
        match Formula::parse(&text, &schema, None) {
            Ok(formula) => {
                let rewritten = format!("`{}` ~ {}", formula.label.name, expanded(&formula));
                let again = Formula::parse(&rewritten, &schema, None).unwrap();
                assert_eq!(again.terms.len(), formula.terms.len(), "{text:?}");
                assert_eq!(again.intercept, formula.intercept, "{text:?}");
                accepted += 1;
            }
            Err(errors) => {
                for error in errors.problems {
                    assert!(error.hint.is_some(), "{text:?}");
                    if let Some((from, to)) = error.span {
                        assert!(text.get(from..to).is_some(), "{text:?}");
                    }
                }
            }
        }
    }
    assert!(accepted > 100);
}
