//! `[[correlation]]`: rank correlations between pairs of inputs.

use crate::input::{Checked, Kind, Table, Text, suggest};
use crate::keys::{Key, Keys, Number, Pair, Words, json};
use crate::sampling::{Copula, Design};

/// Two inputs, by their numbers, and their rank correlation.
pub type Correlation = ([usize; 2], f64);

const BETWEEN: Key<Pair<Words>> =
    Key::new("between", Pair(Words), "Two inputs.").required("[\"a\", \"b\"]");
const RANK: Key<Number> = Key::new("rank", Number, "Spearman's correlation.")
    .required("0.7")
    .limited(|| json!({ "exclusiveMinimum": -1, "exclusiveMaximum": 1 }));

pub fn keys<'a>() -> Keys<(&'a Design, Correlation)> {
    Keys::<(&Design, Correlation)>::new()
        .key(&BETWEEN, |(design, (pair, _))| json!(pair.map(|input| &design.inputs[input].name)))
        .key(&RANK, |(_, (_, rank))| json!(rank))
}

/// Reads the tables, and gives the design its copula.
pub fn read(tables: &[&Table], design: &mut Design) -> Checked<Vec<Correlation>> {
    let mut pairs: Vec<Correlation> = Vec::new();
    for table in tables {
        keys().outline.allow(table, "a correlation")?;
        if let Some(why) = design.method.layout.bar_to_correlation() {
            let error = table.span.error(format!(
                "a {} design cannot have correlated inputs: {why}",
                design.method.name()
            ));
            return Err(error.help("remove the correlation, or use `method = \"lhs\"` with [prcc]"));
        }
        let (between, rank) = (BETWEEN.given(table)?, RANK.given(table)?);
        let find = |name: &Text| {
            design.inputs.iter().position(|input| input.name == name.text).ok_or_else(|| {
                name.span.error(format!("`{}` is not varied", name.text)).help(suggest(
                    &name.text,
                    design.inputs.iter().map(|input| input.name.as_str()),
                ))
            })
        };
        let named: Vec<usize> = between.names()?.iter().map(find).collect::<Checked<_>>()?;
        let (&[a, b], Kind::Array(_)) = (&named[..], &between.kind) else {
            return Err(between.expected("two names, as in `[\"a\", \"b\"]`"));
        };
        if pairs.iter().any(|(pair, _)| pair.contains(&a) && pair.contains(&b)) {
            return Err(between
                .span
                .error("these two inputs have a correlation already")
                .help("remove one of the two entries"));
        }
        if RANK.require(table)?.abs() >= 1.0 {
            return Err(rank
                .span
                .error("a rank correlation lies strictly between -1 and 1")
                .help("to tie two parameters, define one from the other"));
        }
        pairs.push(([a, b], RANK.require(table)?));
    }
    if let Some(last) = tables.last() {
        design.copula = Copula::new(&pairs).ok_or_else(|| {
            let error = last.span.error("these correlations are impossible together: their matrix is not positive definite");
            error.help("weaken them, or add those that they imply; a pair that is not listed has a correlation of 0")
        })?;
    }
    Ok(pairs)
}
