//! From `[sampling]`, `[vary]` and `[[correlation]]` to a [`Design`].

pub mod correlation;
mod file;
mod inputs;
pub mod precision;
pub mod vary;

pub use correlation::Correlation;
pub use file::{DesignSource, input as given_input};
pub use inputs::Parameters;
use precision::PRECISION;

use super::keys::{self as study, CORRELATION, VARY};
use super::{Overrides, Study};
use crate::error::Result;
use crate::input::{Checked, Diagnostic, Span, Table};
use crate::keys::rule::{all, any, has, has_that, implies, not, wherever};
use crate::keys::{Choice, Count, Declared, Expr, Json, Key, Keys, Or, Outline, Tagged, json};
use crate::sampling::families::{Integer, Levels};
use crate::sampling::methods::{Baseline, FromFile, Grid, METHODS, MethodKind};
use crate::sampling::{Copula, Design, Input, Layout, MAX_ROWS, Method};
use crate::words::grouped;

const METHOD: Key<Choice<&MethodKind>> = Key::new(
    "method",
    Choice {
        what: "sampling method",
        options: || METHODS.iter().map(|kind| (kind.name, kind)).collect(),
    },
    "The design; lhs by default.",
);
pub const SAMPLES: Key<Count> =
    Key::new("samples", Count(1, MAX_ROWS), "The number of rows, base points or trajectories.")
        .required("1000");
const SEED: Key<Or<Count>> =
    Key::new("seed", Or(Count(0, i64::MAX as u64), 0), "The same seed draws the same design.")
        .written_at_default();
pub const KEEP: Key<Expr> = Key::new(
    "keep",
    Expr,
    "A condition on parameters and terms. Samples that fail it are excluded.",
);

pub const SAMPLING: Tagged = Tagged {
    tag: METHOD.name,
    variants: || METHODS.iter().map(|kind| (kind.name, outline(kind))).collect(),
};

/// The keys of `[sampling]` that are no method's own.
fn keys(layout: Layout, grows: bool) -> Keys<Study> {
    let keys = Keys::<Study>::new().key(&METHOD, |study| json!(study.design.method.name()));
    let keys = if layout.is_random() {
        keys.key(&SAMPLES, |study| json!(study.design.samples))
            .key(&SEED, |study| json!(study.design.seed))
    } else {
        // No row depends on the seed, so it is not stored.
        keys.shorthand(&SEED)
    };
    let keys = match grows {
        true => {
            keys.key(&PRECISION, |study| json!(study.precision.as_ref().map(|own| own.half_width)))
        }
        false => keys,
    };
    match layout {
        Layout::Blocks => keys,
        Layout::Baseline | Layout::Independent | Layout::Grid | Layout::Given => {
            keys.key(&KEEP, |study| json!(study.questions.keep.as_ref().map(ToString::to_string)))
        }
    }
}

fn outline(kind: &MethodKind) -> Outline {
    (kind.keys)()
        .then(keys((kind.layout)(), (kind.bar_to_growth)().is_none()).outline)
        .required_first()
}

pub fn resolved(study: &Study) -> Json {
    let Method { layout, bar_to_growth, sampler } = &study.design.method;
    let written =
        keys(*layout, bar_to_growth.is_none()).write(study).into_iter().chain(sampler.written());
    if *layout == Layout::Baseline { Json::Null } else { written.collect() }
}

/// For the schema: the study has `[sampling]`, with a method whose name and layout pass this test.
pub fn method_is(passes: impl Fn(&str, Layout) -> bool) -> Json {
    let passes = |kind: &&MethodKind| passes(kind.name, (kind.layout)());
    let names =
        json!({ "enum": METHODS.iter().filter(passes).map(|kind| kind.name).collect::<Vec<_>>() });
    let by_default = passes(&&METHODS[0]);
    let chosen = if by_default { wherever(&METHOD, names) } else { has_that(&METHOD, names) };
    has_that(&study::SAMPLING, chosen)
}

/// For the schema: what each layout asks of `[vary]` and `[[correlation]]`.
pub fn rules() -> Vec<Json> {
    let is = |wanted: Layout| method_is(|_, layout| layout == wanted);
    let other_than = |unwanted: Layout| method_is(|_, layout| layout != unwanted);
    let each_input = |condition| wherever(&VARY, json!({ "additionalProperties": condition }));
    let table_with = |condition| all([json!({ "type": "object" }), condition]);
    let counted = has_that(&vary::DIST, json!({ "const": Integer::NAME }));
    let sized = table_with(any([has(&Grid::POINTS), has(&Levels::VALUES), counted]));
    vec![
        implies(other_than(Layout::Given), has_that(&VARY, json!({ "minProperties": 1 }))),
        implies(is(Layout::Given), wherever(&VARY, json!({ "maxProperties": 0 }))),
        implies(other_than(Layout::Grid), each_input(not(table_with(has(&Grid::POINTS))))),
        implies(
            is(Layout::Grid),
            any([wherever(&study::SAMPLING, has(&Grid::POINTS)), each_input(sized)]),
        ),
        implies(
            method_is(|_, layout| layout.bar_to_correlation().is_some()),
            wherever(&CORRELATION, json!({ "type": "array", "maxItems": 0 })),
        ),
    ]
}

pub fn read(
    table: &Table,
    parameters: Parameters<'_>,
    source: DesignSource<'_>,
    overrides: &Overrides,
    warnings: &mut Vec<String>,
) -> Result<(Design, Vec<Correlation>)> {
    let (inputs, places): (Vec<Input>, Vec<Span>) =
        inputs::read(VARY.entries(table)?, parameters, warnings)?.into_iter().unzip();
    let implied = Table { entries: Vec::new(), span: table.span.clone() };
    let implied = overrides.samples.filter(|_| !places.is_empty()).map(|_| &implied);
    let Some(sampling) = study::SAMPLING.table(table)?.or(implied) else {
        if !places.is_empty() {
            warnings.push(
                "[vary] has no effect without [sampling], so this is one run at the baseline"
                    .to_owned(),
            );
        } else if overrides.samples.is_some() {
            warnings.push("--samples has no effect on a study that varies nothing".to_owned());
        }
        let (method, copula) = (Method::new(Baseline), Copula::default());
        return Ok((
            Design { method, inputs: Vec::new(), samples: 1, seed: 0, copula },
            Vec::new(),
        ));
    };
    let kind = METHOD.optional(sampling)?.unwrap_or(&METHODS[0]);
    if let Some(keep) = KEEP.find(sampling).filter(|_| (kind.layout)() == Layout::Blocks) {
        let error = keep.span.error(format!(
            "`keep` cannot be used with a {} design, whose estimators need every row",
            kind.name
        ));
        let help = "narrow the ranges or vary a ratio so that every sample is valid, or use `method = \"lhs\"` with [prcc]";
        return Err(error.help(help).into());
    }
    precision::check_method(sampling, kind)?;
    outline(kind).allow(sampling, &format!("[sampling] with `method = \"{}\"`", kind.name))?;
    let (samples, seed) = read_size(sampling, kind, overrides, warnings)?;
    if let Some(place) = places.first().filter(|_| (kind.layout)() == Layout::Given) {
        let error = place.error("a `file` design takes its values from the file");
        return Err(error.help("remove [vary]").into());
    }
    let method = (kind.read)(sampling)?;
    let mut design = Design { method, inputs, samples, seed, copula: Copula::default() };
    match design.method.get::<FromFile>().map(|file| (file.path.clone(), file.sheet.clone())) {
        Some((path, sheet)) => file::read(path, sheet, source, parameters, &mut design, warnings)?,
        None => inputs::fit(&mut design, &places, sampling)?,
    }
    if !(1..=MAX_ROWS).contains(&design.rows()) {
        let error = sampling.span.error(format!(
            "this design has {} rows, and it must have from 1 to {}",
            grouped(design.rows()),
            grouped(MAX_ROWS)
        ));
        return Err(error.help("change the number of samples or points").into());
    }
    let correlations = correlation::read(&CORRELATION.tables(table)?, &mut design)?;
    Ok((design, correlations))
}

/// The number of samples and the seed, from the flags or else the file.
fn read_size(
    sampling: &Table,
    kind: &MethodKind,
    overrides: &Overrides,
    warnings: &mut Vec<String>,
) -> Checked<(u64, u64)> {
    let seed = overrides.seed.unwrap_or(SEED.or_default(sampling)?);
    if seed > i64::MAX as u64 {
        return Err(Diagnostic::new("the seed is too large").help("give one below 2^63"));
    }
    if !(kind.layout)().is_random() {
        let ignored = format!("--samples has no effect on a {} design", kind.name);
        warnings.extend(overrides.samples.map(|_| ignored));
        return Ok((1, seed));
    }
    let samples = overrides.samples.or(SAMPLES.optional(sampling)?);
    Ok((samples.map_or_else(|| SAMPLES.require(sampling), Ok)?, seed))
}
