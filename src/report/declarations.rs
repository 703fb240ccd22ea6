//! What a study declares, in words and with its arrays unexpanded, for `sweep check` and the report.

use super::describe::{self, Lines};
use crate::expr::{Formula, Index, Interpolation, Series, number_text};
use crate::model::{Datum, Expression, Model, Parameter, Values};
use crate::study::Study;
use crate::words::counted;

/// A longer list is shown by its start and its end.
const LISTED: usize = 8;

fn shortened(mut items: Vec<String>) -> String {
    if items.len() > LISTED {
        items.splice(LISTED - 2..items.len() - 1, ["…".to_owned()]);
    }
    items.join(", ")
}

pub fn numbers(values: &[f64]) -> String {
    match values.iter().all(|&value| value == values[0]) {
        true => number_text(values[0]),
        false => shortened(values.iter().copied().map(number_text).collect()),
    }
}

fn amount(values: String, unit: Option<&String>, description: Option<&String>) -> String {
    let values = values + &unit.map_or(String::new(), |unit| format!(" {unit}"));
    format!("= {values:<14} {}", description.map_or("", String::as_str)).trim_end().to_owned()
}

/// The name of one parameter or of a whole array, and its baselines.
pub fn baselines(all: &[Parameter]) -> (String, String) {
    let name = all[0].array.as_ref().map_or_else(|| all[0].name.clone(), |array| array.outline());
    (name, numbers(&all.iter().map(|parameter| parameter.value).collect::<Vec<_>>()))
}

pub fn parameters(model: &Model) -> Lines {
    let line = |all: &[Parameter]| {
        let (name, values) = baselines(all);
        (name, amount(values, all[0].unit.as_ref(), all[0].description.as_ref()))
    };
    model.parameter_entries().map(line).collect()
}

fn series(series: &Series) -> String {
    let [first, last] = [0, series.times.len() - 1].map(|point| number_text(series.times[point]));
    let (low, high) = crate::sensitivity::extent(&series.values);
    let joined = match series.between {
        Interpolation::Step => "in steps",
        Interpolation::Linear => "joined by lines",
        Interpolation::Spline => "joined by a spline",
    };
    let repeat =
        series.repeat.map_or(String::new(), |period| format!(", every {}", number_text(period)));
    let [count, low, high] =
        [counted(series.times.len() as u64, "point"), number_text(low), number_text(high)];
    format!("{count} from t = {first} to {last}, {joined}{repeat}; {low} to {high}")
}

fn datum(datum: &Datum) -> (String, String) {
    let (name, values) = match &datum.values {
        Values::Number(_) => (datum.name.clone(), numbers(datum.numbers())),
        Values::Array(array) => (array.outline(), numbers(datum.numbers())),
        Values::Series(own) => (format!("{}(t)", datum.name), series(own)),
    };
    (name, amount(values, datum.unit.as_ref(), datum.description.as_ref()))
}

fn index(index: &Index) -> (String, String) {
    let labels = if index.numbered {
        format!("1 to {}", index.length())
    } else {
        shortened(index.labels.clone())
    };
    let count = if index.numbered || index.length() <= LISTED {
        String::new()
    } else {
        format!(" ({})", counted(index.length() as u64, "label"))
    };
    (index.name.clone(), format!("= {labels}{count}"))
}

/// The indices, the data and the functions, under their headings.
pub fn vocabulary(model: &Model) -> [(&'static str, Lines); 3] {
    let functions =
        model.functions.iter().map(|own| (own.usage.clone(), format!("= {}", own.body)));
    [
        ("Indices", model.vocabulary.indices().iter().map(|own| index(own)).collect()),
        ("Data", model.data.iter().map(datum).collect()),
        ("Functions", functions.collect()),
    ]
}

/// Keys and formulas as they were written.
pub fn entries<'a>(named: impl IntoIterator<Item = (&'a str, &'a Expression)>) -> Lines {
    Formula::unexpanded(
        named.into_iter().map(|(name, value)| (name, &value.formula)),
        str::to_owned,
    )
}

pub fn equalities(lines: Lines) -> Lines {
    lines.into_iter().map(|(name, formula)| (name, format!("= {formula}"))).collect()
}

pub fn outputs(study: &Study) -> Lines {
    equalities(study.written_outputs())
}

/// The elements of an array that are all varied alike share a line.
pub fn inputs(study: &Study) -> Lines {
    let (model, design) = (&study.model, &study.design);
    let array = |name: &str| model.parameters[model.find_parameter(name).ok()?].array.as_ref();
    let lines: Vec<_> = design
        .inputs
        .iter()
        .map(|input| (array(&input.name), &input.name, describe::input(design, input)))
        .collect();
    let alike =
        lines.chunk_by(|a, b| a.0.zip(b.0).is_some_and(|(a, b)| a.name == b.name) && a.2 == b.2);
    let merged = alike.flat_map(|group| match &group[0] {
        (Some(array), _, text) if group.len() == array.size() => {
            vec![(array.outline(), format!("each {text}"))]
        }
        _ => group.iter().map(|(_, name, text)| ((*name).clone(), text.clone())).collect(),
    });
    merged.collect()
}

/// The lines of some states, with those of a long array cut down to its first and last elements.
pub fn by_state(model: &Model, lines: impl Iterator<Item = (usize, Lines)>) -> Lines {
    let array = |state: usize| {
        let state = &model.states[state];
        state.name.split('[').next().filter(|_| state.slope.formula.is_element())
    };
    let lines: Vec<(usize, Lines)> = lines.collect();
    let abridged = |group: &[(usize, Lines)]| match group {
        [first, between @ .., last] if group.len() > LISTED => {
            let gap = ("…".to_owned(), format!("  and {} more", between.len()));
            [&first.1[..], &[gap], &last.1].concat()
        }
        _ => group.iter().flat_map(|(_, lines)| lines.clone()).collect(),
    };
    lines
        .chunk_by(|a, b| array(a.0).is_some() && array(a.0) == array(b.0))
        .flat_map(abridged)
        .collect()
}
