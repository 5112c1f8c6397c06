use taxiway_sdk::arrow_schema::{DataType, Field};

use super::*;

fn schema() -> Schema {
    let numbers =
        ["y", "a", "b", "c", "wind é"].map(|name| Field::new(name, DataType::Float64, true));
    Schema::new([&numbers[..], &[Field::new("f", DataType::Utf8, true)]].concat())
}

fn spell(formula: &Formula) -> String {
    let variable = |&at: &usize| match &formula.variables[at] {
        Mention {
            name,
            factor: true,
            kind: Kind::Number,
        } => format!("factor(`{name}`)"),
        Mention { name, .. } => format!("`{name}`"),
    };
    let terms = formula
        .terms
        .iter()
        .map(|term| term.iter().map(variable).collect::<Vec<_>>().join(":"));
    [u8::from(formula.intercept).to_string()]
        .into_iter()
        .chain(terms)
        .collect::<Vec<_>>()
        .join(" + ")
}

/// The expected terms are those of R's `terms()`.
#[test]
fn formulas_expand_as_in_r() {
    for (formula, terms) in [
        ("y ~ a*b*c", "1 + a + b + c + a:b + a:c + b:c + a:b:c"),
        ("y ~ b:a + a + a:b", "1 + a + b:a"),
        ("y ~ (a + b):c - 1", "0 + a:c + b:c"),
        ("y ~ -1 + a*b - a:b + 1", "1 + a + b"),
        ("y ~ 0 + a:a + factor(b)", "0 + a + factor(b)"),
        ("y ~ . - (b + c)", "1 + a + wind é + f"),
        ("y ~ a - a + `wind é`*a", "1 + wind é + a + a:wind é"),
        ("y ~ 1", "1"),
    ] {
        assert_eq!(
            spell(&Formula::parse(formula, &schema(), None).unwrap()).replace('`', ""),
            terms,
            "{formula}"
        );
    }
}

#[test]
fn mistakes_are_underlined() {
    let underlined = |formula: &str| -> Vec<String> {
        let problems = Formula::parse(formula, &schema(), None)
            .unwrap_err()
            .problems;
        problems
            .iter()
            .filter_map(|problem| problem.span)
            .map(|(from, to)| formula[from..to].to_owned())
            .collect()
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
    let schema = Schema::new(
        names
            .iter()
            .map(|name| Field::new(name, DataType::Int8, true))
            .collect::<Vec<_>>(),
    );
    let error =
        Formula::parse(&format!("x0 ~ {}", names[1..].join("*")), &schema, None).unwrap_err();
    assert!(
        error.to_string().contains("more than 20,000 terms"),
        "{error}"
    );
}

/// Set `TAXIWAY_FUZZ_ROUNDS` for a longer search.
#[test]
fn a_mutated_formula_is_refused_in_place_or_survives_a_round_trip() {
    let pieces =
        "y|a|b|f|.|~|+|-|*|:|(|)|`|\\|0|1|2|factor(|`wind é`|é|\n| |^|\0|😀|+a|*b|:c|-f".split('|');
    let pieces: Vec<&str> = pieces.collect();
    let seeds = [
        "y ~ a*b + factor(c):f - 1",
        "y ~ . - `wind é`",
        "y~(a+b)*(c+f)-a:c",
    ];
    let mut state = 1u64;
    let mut below = |limit: usize| {
        state = state
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1_442_695_040_888_963_407);
        (state >> 33) as usize % limit
    };
    let (schema, mut accepted) = (schema(), 0);
    for _ in
        0..std::env::var("TAXIWAY_FUZZ_ROUNDS").map_or(20_000, |rounds| rounds.parse().unwrap())
    {
        let mut characters: Vec<char> = seeds[below(seeds.len())].chars().collect();
        for _ in 0..=below(5) {
            let from = below(characters.len() + 1);
            let to = characters.len().min(from + below(3));
            characters.splice(from..to, pieces[below(pieces.len())].chars());
        }
        let text = String::from_iter(characters);
        match Formula::parse(&text, &schema, None) {
            Ok(formula) => {
                let again = Formula::parse(
                    &format!("`{}` ~ {}", formula.label.name, spell(&formula)),
                    &schema,
                    None,
                );
                let again = again.unwrap();
                assert_eq!(
                    (again.terms.len(), again.intercept),
                    (formula.terms.len(), formula.intercept),
                    "{text:?}"
                );
                accepted += 1;
            }
            Err(error) => {
                for problem in error.problems {
                    assert!(problem.hint.is_some(), "{text:?}");
                    assert!(
                        problem
                            .span
                            .is_none_or(|(from, to)| text.get(from..to).is_some()),
                        "{text:?}"
                    );
                }
            }
        }
    }
    assert!(accepted > 100);
}
