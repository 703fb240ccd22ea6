//! Which outputs are one quantity under different scenarios.

use crate::study::{Output, Study};

/// Stands for the scenario's name in a quantity's formula.
const ANY: &str = "scenario";

/// An output, taken apart into a scenario and what is asked about it.
pub struct Question {
    pub scenario: Option<String>,
    /// The same for outputs that differ only in their scenario.
    pub quantity: String,
}

/// `text` with another in place of each mention of a name or a call.
fn renamed(text: &str, name: &str, new: &str) -> String {
    let joins = |c: char| c.is_alphanumeric() || "_[(".contains(c);
    let (mut result, mut done) = (String::new(), 0);
    for (start, _) in text.match_indices(name) {
        let end = start + name.len();
        let before = text[..start].ends_with(|c| c != '(' && joins(c));
        if !before && !text[end..].starts_with(joins) {
            result.extend([&text[done..start], new]);
            done = end;
        }
    }
    result + &text[done..]
}

/// An output's formula as it was written, but for any scenario.
pub fn in_any_scenario(output: &Output, scenario: &str) -> String {
    renamed(&output.formula.to_string(), scenario, ANY)
}

impl Question {
    /// A whole output under scenarios, or one that mentions a single scenario, as `y - under(s, y)` does.
    pub fn of(study: &Study, output: &Output) -> Self {
        let (core, scenarios) = study.core_of(output.formula.whole());
        if !scenarios.is_empty() {
            return Self { scenario: Some(scenarios.join(" + ")), quantity: core.to_string() };
        }
        let (formula, mut quantity) = (core.to_formula(), core.to_string());
        let mut mentioned: Vec<String> = Vec::new();
        for piece in formula.pieces() {
            let (inner, scenarios) = study.core_of(piece);
            if scenarios.is_empty() {
                continue;
            }
            mentioned.extend(scenarios.iter().map(|&name| name.to_owned()));
            // Written through other outputs' names or not, it comes out the same.
            quantity = renamed(&quantity, &piece.to_string(), &format!("under({ANY}, {inner})"));
        }
        mentioned.dedup();
        match &mentioned[..] {
            [only] => Self { scenario: Some(only.clone()), quantity },
            _ => Self { scenario: None, quantity: core.to_string() },
        }
    }
}
