//! Units as a person writes them, such as `mmol/(l*s)`. They describe, and change no value.

use rustc_hash::FxHashMap;

use super::xml::Element;
use crate::expr::number_text;

/// Beyond this a definition is not spelt out.
const MAX_FACTORS: usize = 12;
const SYMBOLS: [(&str, &str); 12] = [
    ("mole", "mol"),
    ("litre", "l"),
    ("liter", "l"),
    ("second", "s"),
    ("metre", "m"),
    ("meter", "m"),
    ("gram", "g"),
    ("volt", "V"),
    ("ampere", "A"),
    ("farad", "F"),
    ("siemens", "S"),
    ("joule", "J"),
];
const PREFIXES: [(f64, &str); 9] = [
    (1.0, ""),
    (1e3, "k"),
    (1e-1, "d"),
    (1e-2, "c"),
    (1e-3, "m"),
    (1e-6, "µ"),
    (1e-9, "n"),
    (1e-12, "p"),
    (1e-15, "f"),
];
const SECONDS: [(f64, &str); 4] =
    [(60.0, "min"), (3600.0, "h"), (86400.0, "day"), (604_800.0, "week")];

/// The text of each unit that a model defines.
pub struct Units<'a>(FxHashMap<&'a str, String>);

fn symbol(kind: &str) -> &str {
    SYMBOLS.iter().find(|(name, _)| *name == kind).map_or(kind, |(_, symbol)| symbol)
}

/// One `unit`, and its exponent.
fn factor(unit: &Element) -> Option<(String, f64)> {
    let number = |name, default| Some(unit.number(name).ok()?.unwrap_or(default));
    let (kind, size) =
        (unit.get("kind")?, number("multiplier", 1.0)? * libm::exp10(number("scale", 0.0)?));
    let find = |table: &[(f64, &'static str)]| {
        table.iter().find(|(known, _)| (size / known - 1.0).abs() < 1e-9).map(|(_, text)| *text)
    };
    let text = match (kind, find(&SECONDS), find(&PREFIXES)) {
        ("second", Some(period), _) => period.to_owned(),
        (_, _, Some(prefix)) if prefix.is_empty() || symbol(kind) != kind => {
            format!("{prefix}{}", symbol(kind))
        }
        _ => format!("({} {})", number_text(size), symbol(kind)),
    };
    Some((text, number("exponent", 1.0)?))
}

fn spelt_out(definition: &Element) -> Option<String> {
    let factors: Vec<_> = definition.items("listOfUnits").map(factor).collect::<Option<_>>()?;
    let side = |sign: f64| -> Vec<String> {
        let here = factors.iter().filter(|(text, n)| n * sign > 0.0 && text != "dimensionless");
        let raised = |(text, n): &(String, f64)| match n * sign {
            1.0 => text.clone(),
            n => format!("{text}^{n}"),
        };
        here.map(raised).collect()
    };
    let (above, below) = (side(1.0).join("*"), side(-1.0));
    let top = if above.is_empty() { "1" } else { &above };
    (factors.len() <= MAX_FACTORS).then(|| match &below[..] {
        [] => above.clone(),
        [one] => format!("{top}/{one}"),
        _ => format!("{top}/({})", below.join("*")),
    })
}

impl<'a> Units<'a> {
    pub fn of(model: &'a Element) -> Self {
        let named =
            |unit: &'a Element| Some((unit.get("id").or(unit.get("name"))?, spelt_out(unit)?));
        Self(model.items("listOfUnitDefinitions").filter_map(named).collect())
    }

    /// The text of the unit `id`, unless there is nothing to say.
    pub fn text(&self, id: &str) -> Option<String> {
        let unknown = ["dimensionless", "substance", "volume", "area", "length", "time"];
        let text = self.0.get(id).map(String::as_str);
        let text = text.or_else(|| (!unknown.contains(&id)).then(|| symbol(id)))?;
        (!text.is_empty()).then(|| text.chars().take(100).collect())
    }
}
