//! From the options and the two schemas to the output's columns and the passes that fill them.

use taxiway_keys::{KeyColumn, Kind};
use taxiway_sdk::arrow_schema::TimeUnit;
use taxiway_sdk::prelude::*;
use taxiway_sdk::type_name;

use crate::pass::{Emit, Pass, Side};
use crate::{AsOf, Expect, How, Join, Keys};

pub struct Resolved {
    pub schema: Schema,
    /// Streams the left side past the right.
    pub pass: Pass,
    /// Streams the right side past the left, for the rows that a `right` or `full` join adds.
    pub leftovers: Option<Pass>,
    /// The right columns whose values must not repeat.
    pub unique: Option<Vec<KeyColumn>>,
}

/// Two columns that are compared.
struct Pair {
    left: KeyColumn,
    right: KeyColumn,
    /// A type that holds the values of both.
    common: DataType,
}

pub fn resolve(options: &Join, left: &Schema, right: &Schema) -> Result<Resolved> {
    let mut problems = Problems::default();
    let keys = key_pairs(&options.keys, left, right, &mut problems);
    let asof = options
        .asof
        .as_ref()
        .and_then(|asof| problems.check(time_pair(asof, left, right).at("asof")));
    let (filters, keeps_right) = (
        matches!(options.how, How::Semi | How::Anti),
        matches!(options.how, How::Right | How::Full),
    );
    if options.keys.right_names().is_empty() && options.asof.is_none() {
        problems.push(
            Error::new("a join needs `keys`")
                .hint("write `keys: [name]`, or `keys: { left_name: right_name }`"),
        );
    }
    if keeps_right && options.asof.is_some() {
        let error = Error::new(
            "an as-of join finds a right row for each left row, so it cannot be `right` or `full`",
        );
        problems.push(
            error
                .hint("use `left` or `inner`, and swap the inputs if need be")
                .at("how"),
        );
    }

    let mut fields: Vec<Field> = left
        .fields()
        .iter()
        .map(|field| Field::clone(field))
        .collect();
    let added = if filters {
        None
    } else {
        problems.check(added_columns(options, left, right))
    }
    .unwrap_or_default();
    problems.finish()?;
    // The column of the right side that fills each output column where there is no left row.
    let mut sources = vec![None; fields.len()];
    for pair in keys.iter().filter(|_| keeps_right) {
        let position = left.index_of(&pair.left.name)?;
        fields[position].set_data_type(pair.common.clone());
        sources[position] = Some(pair.right.name.clone());
    }
    fields.extend(added.iter().map(|&field| {
        field
            .clone()
            .with_name(format!("{}{}", field.name(), options.suffix))
    }));
    let added: Vec<String> = added.iter().map(|field| field.name().clone()).collect();
    sources.extend(added.iter().cloned().map(Some));

    let side = |of: fn(&Pair) -> &KeyColumn| Side {
        keys: keys.iter().map(of).cloned().collect(),
        time: asof.as_ref().map(|(pair, _)| of(pair).clone()),
    };
    let (probe, build) = (side(|pair| &pair.left), side(|pair| &pair.right));
    let checked = options.expect.map_or(!filters && asof.is_none(), |expect| {
        expect == Expect::ManyToOne
    });
    let emit = match options.how {
        How::Left | How::Full => Emit::Pairs { added, outer: true },
        How::Inner | How::Right => Emit::Pairs {
            added,
            outer: false,
        },
        How::Semi => Emit::Matched,
        How::Anti => Emit::Unmatched,
    };
    let swapped = || Pass {
        probe: build.clone(),
        build: probe.clone(),
        within: None,
        emit: Emit::Leftovers(sources),
    };
    Ok(Resolved {
        schema: Schema::new_with_metadata(fields, left.metadata().clone()),
        leftovers: keeps_right.then(swapped),
        unique: checked.then(|| build.compared()),
        pass: Pass {
            probe,
            build,
            within: asof.and_then(|(_, within)| within),
            emit,
        },
    })
}

impl Keys {
    fn right_names(&self) -> Vec<&String> {
        match self {
            Self::Names(names) => names.iter().collect(),
            Self::Pairs(pairs) => pairs.values().collect(),
        }
    }
}

fn find<'a>(schema: &'a Schema, name: &str, side: &str) -> Result<&'a Field> {
    KeyColumn::new(schema, name)
        .and_then(|_| column(schema, name))
        .map_err(|error| error.context(format!("on the {side}")))
}

fn key_pairs(keys: &Keys, left: &Schema, right: &Schema, problems: &mut Problems) -> Vec<Pair> {
    let mut pairs = Vec::new();
    let mut add = |a: Result<&Field>, b: Result<&Field>, place: &str| {
        if let (Some(a), Some(b)) = (
            problems.check(a.at("keys")),
            problems.check(b.at(place).at("keys")),
        ) {
            pairs.extend(problems.check(pair(a, b).at(place).at("keys")));
        }
    };
    match keys {
        Keys::Names(names) => names.iter().enumerate().for_each(|(index, name)| {
            add(
                find(left, name, "left").at(index),
                find(right, name, "right"),
                &index.to_string(),
            );
        }),
        Keys::Pairs(names) => names
            .iter()
            .for_each(|(a, b)| add(find(left, a, "left").at_key(a), find(right, b, "right"), a)),
    }
    pairs
}

fn pair(left: &Field, right: &Field) -> Result<Pair> {
    let (a, b) = (left.data_type(), right.data_type());
    let Some((kind, common)) = comparison(a, b).or_else(|| comparison(b, a)) else {
        let hint = if a.is_temporal() && b.is_temporal() {
            "an instant is in UTC and a wall-clock time is not: convert one side with tz-adjust"
        } else {
            "give both the same type in their ingest stages, or cast one in a sql stage"
        };
        let (left, right, a, b) = (left.name(), right.name(), type_name(a), type_name(b));
        return Err(Error::new(format!(
            "`{left}` ({a}) on the left cannot match `{right}` ({b}) on the right"
        ))
        .hint(hint));
    };
    let key = |field: &Field| KeyColumn {
        name: field.name().clone(),
        kind,
    };
    Ok(Pair {
        left: key(left),
        right: key(right),
        common,
    })
}

/// How two types are compared, and a type that holds both. The caller tries them in both orders.
fn comparison(a: &DataType, b: &DataType) -> Option<(Kind, DataType)> {
    let decimal = |scale| (Kind::Decimal(scale), DataType::Decimal128(38, scale));
    Some(match (Kind::of(a), Kind::of(b)) {
        (kind, _) if a == b || b.is_null() => (kind, a.clone()),
        (Kind::Time, _)
            if *a == DataType::Timestamp(TimeUnit::Microsecond, None) && *b == DataType::Date32 =>
        {
            (Kind::Time, a.clone())
        }
        _ if !a.is_numeric() || !b.is_numeric() => return None,
        (Kind::Whole, Kind::Whole) if a.is_signed_integer() == b.is_signed_integer() => (
            Kind::Whole,
            if a.primitive_width() > b.primitive_width() {
                a.clone()
            } else {
                b.clone()
            },
        ),
        (Kind::Whole, Kind::Whole) => (Kind::Whole, DataType::Int64),
        // As floats, two integers beyond 2^53 could both match one key.
        (Kind::Real, Kind::Whole) => (Kind::Whole, DataType::Float64),
        (Kind::Real, Kind::Real | Kind::Decimal(_)) => (Kind::Real, DataType::Float64),
        (Kind::Decimal(scale), Kind::Whole) => decimal(scale.max(0)),
        (Kind::Decimal(one), Kind::Decimal(other)) => decimal(one.max(other)),
        _ => return None,
    })
}

fn time_pair(asof: &AsOf, left: &Schema, right: &Schema) -> Result<(Pair, Option<i64>)> {
    let time = |schema, name: &str, side: &str| {
        let field = find(schema, name, side)?;
        let found = field.data_type();
        if Kind::of(found) == Kind::Time
            || (Kind::of(found) == Kind::Whole && (found.is_integer() || found.is_temporal()))
        {
            return Ok(field);
        }
        Err(Error::new(format!("column `{name}` is of type {}, and times are needed", type_name(found)))
            .hint("use a timestamp, a date or an integer; tz-adjust makes a timestamp of a date and a clock"))
    };
    let mut problems = Problems::default();
    let a = problems.check(time(left, &asof.left, "left").at("left"));
    let b = problems.check(time(right, &asof.right, "right").at("right"));
    let Some((a, b)) = a.zip(b) else {
        return problems
            .finish()
            .and(Err(Error::new("the times cannot be compared")));
    };
    let mut pair = pair(a, b).at("right")?;
    let counts = a.data_type().is_integer();
    if !counts {
        (pair.left.kind, pair.right.kind) = (Kind::Time, Kind::Time);
    }
    let within = |text: &str| {
        match counts {
        true => text.trim().parse().ok().filter(|&age: &i64| age >= 0).ok_or_else(|| {
            Error::new(format!("`{text}` is not a whole number, and `{}` holds integers", asof.left))
                .hint("give `within` in that column's own unit, or make timestamps with tz-adjust")
        }),
        false => microseconds(text).ok_or_else(|| {
            Error::new(format!("`{text}` is not a length of time"))
                .hint("write a number and a unit, such as 90m, 2h or 1d12h; the units are ms, s, m, h, d and w")
        }),
    }
    };
    Ok((
        pair,
        asof.within
            .as_deref()
            .map(within)
            .transpose()
            .at("within")?,
    ))
}

fn microseconds(text: &str) -> Option<i64> {
    let (mut rest, mut total) = (text.trim(), 0.0);
    if rest == "0" {
        return Some(0);
    }
    loop {
        let (number, after) = rest.split_at(rest.find(|c: char| !c.is_ascii_digit() && c != '.')?);
        let (unit, after) = after.split_at(
            after
                .find(|c: char| c.is_ascii_digit())
                .unwrap_or(after.len()),
        );
        let seconds = match unit.trim() {
            "ms" => 0.001,
            "s" | "sec" | "second" | "seconds" => 1.0,
            "m" | "min" | "minute" | "minutes" => 60.0,
            "h" | "hour" | "hours" => 3600.0,
            "d" | "day" | "days" => 86_400.0,
            "w" | "week" | "weeks" => 604_800.0,
            _ => return None,
        };
        total += number.parse::<f64>().ok()? * seconds * 1e6;
        if after.is_empty() {
            return Some(total.round() as i64);
        }
        rest = after;
    }
}

fn added_columns<'a>(options: &Join, left: &Schema, right: &'a Schema) -> Result<Vec<&'a Field>> {
    let keys = options.keys.right_names();
    let clashes = |field: &&Field| {
        left.index_of(&format!("{}{}", field.name(), options.suffix))
            .is_ok()
    };
    let is_time = |field: &Field| {
        options
            .asof
            .as_ref()
            .is_some_and(|asof| asof.right == *field.name())
    };
    let fields = right.fields().iter().map(AsRef::as_ref);
    let added: Vec<&Field> = fields
        .filter(|field| !(keys.contains(&field.name()) || is_time(field) && clashes(field)))
        .collect();
    let names: Vec<String> = added
        .iter()
        .copied()
        .filter(clashes)
        .map(|field| format!("`{}{}`", field.name(), options.suffix))
        .collect();
    if names.is_empty() {
        return Ok(added);
    }
    let error = Error::new(format!(
        "the join would add {}, which the left side has already",
        names.join(", ")
    ));
    Err(match options.suffix.as_str() {
        "" => error.hint("set `suffix` to rename the added columns, for example `suffix: _right`"),
        _ => error.hint("choose another `suffix`").at("suffix"),
    })
}
