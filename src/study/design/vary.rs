//! One entry of `[vary]`: a range, a list of values, or a distribution.

use std::sync::Arc;

use crate::expr::{constant, number_text};
use crate::input::{Checked, Kind, Table, Value};
use crate::keys::rule::{has, not};
use crate::keys::{
    Choice, Declared, Either, Json, Key, Keys, Nested, Number, Outline, Pair, Tagged, Words, json,
};
use crate::sampling::families::{
    Extent, FAMILIES, Family, FamilyKind, Levels, MAX, MIN, SPREAD, Uniform,
};
use crate::sampling::methods::Grid;
use crate::sampling::{Distribution, Input};

pub const DIST: Key<Choice<&FamilyKind>> = Key::new(
    "dist",
    Choice {
        what: "distribution",
        options: || FAMILIES.iter().map(|kind| (kind.name, kind)).collect(),
    },
    "The distribution; uniform by default.",
);
const GROUP: Key<Words> =
    Key::new("group", Words, "Inputs of one group move together, and get one index.");

pub type Entry = Either<Pair<Number>, Either<Nested, Tagged>>;

pub const ENTRY: Entry = Either(
    Pair(Number),
    Either(
        Nested(|| listed_outline().then(Keys::<()>::new().rule(has(&Levels::VALUES)).outline)),
        Tagged {
            tag: DIST.name,
            variants: || FAMILIES.iter().map(|kind| (kind.name, outline(kind))).collect(),
        },
    ),
);

fn listed_keys() -> Keys<Input> {
    Keys::<Input>::new().key(&GROUP, |input| json!(input.group))
}

fn listed_outline() -> Outline {
    Levels::keys().outline.then(listed_keys().outline)
}

/// The keys that every distribution takes. An infinite bound is null, and so left out.
fn keys() -> Keys<Input> {
    Keys::<Input>::new()
        .key(&DIST, |input| json!(input.distribution.family.name()))
        .key(&MIN, |input| json!(input.distribution.min))
        .key(&MAX, |input| json!(input.distribution.max))
        .key(&GROUP, |input| json!(input.group))
        .key(&Grid::POINTS, |input| json!((input.points > 0).then_some(input.points)))
        // It makes the entry a list, and is here so that a misspelling of it is put right.
        .shorthand(&Levels::VALUES)
        .rule(not(has(&Levels::VALUES)))
}

fn outline(kind: &FamilyKind) -> Outline {
    (kind.keys)().then(keys().outline)
}

/// The entry written out in full: `dist`, the family's own keys, and then the others.
pub fn resolved(input: &Input) -> Json {
    let mut own = input.distribution.family.written();
    if input.distribution.listed().is_some() {
        own.extend(listed_keys().write(input));
        return own.into();
    }
    let mut common = keys().write(input).into_iter();
    common.next().into_iter().chain(own).chain(common).collect()
}

pub fn uses_spread(entry: &Value) -> bool {
    matches!(&entry.kind, Kind::Table(table) if SPREAD.is_in(table))
}

/// `points` is left at 0 unless the entry gives it.
pub fn read(name: &str, entry: &Value, baseline: Option<f64>) -> Checked<Input> {
    let input =
        |distribution| Input { name: name.to_owned(), distribution, group: None, points: 0 };
    let table = match &entry.kind {
        Kind::Array(ends) if ends.len() == 2 => return bounded(Arc::new(Uniform), constant(&ends[0])?, constant(&ends[1])?, entry).map(input),
        Kind::Array(_) => {
            return Err(entry.span.error("a range has two ends").help("write `[min, max]`, or `{ values = [...] }` for a list of levels"));
        }
        Kind::Table(table) => table,
        Kind::String(_) | Kind::Integer(_) | Kind::Float(_) | Kind::Boolean(_) | Kind::Date => return Err(entry.expected("a range such as `[0.2, 0.6]`, or `{ spread = 0.25 }`; a fixed value goes in [parameters]")),
    };
    let group = GROUP.optional(table)?;
    if Levels::VALUES.is_in(table) {
        listed_outline().allow(table, "a list of values")?;
        let levels = Levels::read(table)?;
        let points = levels.values.len() as u64;
        return Ok(Input { group, points, ..input(Distribution::levels(levels)) });
    }
    let points = Grid::POINTS.optional(table)?.unwrap_or(0);
    Ok(Input { group, points, ..input(distribution(table, entry, baseline)?) })
}

fn bounded(family: Arc<dyn Family>, min: f64, max: f64, entry: &Value) -> Checked<Distribution> {
    let (low, high) = (number_text(min), number_text(max));
    let error = |message: &str, help: &str| entry.span.error(message).help(help);
    if min > max {
        let message = format!("the bounds are reversed: {low} is above {high}");
        return Err(error(&message, "put the smaller one first"));
    }
    if min == max {
        return Err(error(&format!("both bounds are {low}"), "a fixed value goes in [parameters]"));
    }
    family.check((min, max)).map_err(|error| error.at(&entry.span))?;
    if min.is_finite() && max.is_finite() && !(max - min).is_finite() {
        return Err(error("this range is too wide for a number", "narrow it"));
    }
    Distribution::new(family, min, max).ok_or_else(|| {
        error(
            "the distribution has no probability between `min` and `max`",
            "these truncate it and do not rescale it; widen them",
        )
    })
}

/// The range that `spread` gives.
fn around(table: &Table, baseline: Option<f64>) -> Checked<(f64, f64)> {
    let error = |message: &str, help: &str| Err(table.span.error(message).help(help));
    match baseline {
        None => error("`spread` needs a baseline", "give the parameter a value in [parameters]"),
        Some(0.0) => {
            error("a spread around a baseline of 0 is empty", "give a range, such as `[0, 0.1]`")
        }
        Some(baseline) => match SPREAD.require(table)? {
            spread if spread > 1.0 => {
                error("`spread` is a share of the baseline, at most 1", "write 0.25 for ±25%")
            }
            spread => Ok((baseline - spread * baseline.abs(), baseline + spread * baseline.abs())),
        },
    }
}

fn distribution(table: &Table, entry: &Value, baseline: Option<f64>) -> Checked<Distribution> {
    let kind = DIST.optional(table)?.unwrap_or(&FAMILIES[0]);
    outline(kind).allow(table, &format!("a {} distribution", kind.name))?;
    let family = (kind.read)(table)?;
    let (min, max) = (MIN.optional(table)?, MAX.optional(table)?);
    let (low, high) = match family.extent() {
        _ if SPREAD.is_in(table) => around(table, baseline)?,
        Extent::Bounded(_) => (MIN.require(table)?, MAX.require(table)?),
        Extent::Truncated(_) | Extent::Listed(_) => (f64::NEG_INFINITY, f64::INFINITY),
    };
    let (low, high) = (min.map_or(low, |min| min.max(low)), max.map_or(high, |max| max.min(high)));
    bounded(family, low, high, entry)
}
