//! `[bifurcation]`: the branches of equilibria along one parameter, with the others at their baselines.
//!
//! `dynamics` follows the branches. One table holds their points, and another the points at which they
//! fold, cross or change stability.

use super::findings::Row;
use super::view::{Diagram, Equilibria, Listing, Scale, Stroke, Trace, View};
use super::{About, Analysis, Needs, OfModel, Tables, Task, Work};
use crate::dynamics::{self, Axis, BifurcationKind, BranchPoint, Criticality, Dynamics, Free};
use crate::expr::constant;
use crate::input::{self, Checked, Text, Value};
use crate::keys::{Declared, Key, Keys, Number, Pair, Words, json};
use crate::model::Model;
use crate::sensitivity::{extent, is_constant};
use crate::simd::Isa;
use crate::store::Cell::{self, Bool, Float, Int};
use crate::store::Table;
use crate::study::Study;
use crate::words::{joined, rounded};

const BRANCHES: &str = "branch";
const POINTS: &str = "bifurcations";
/// The columns of the two tables, besides the states.
const COLUMNS: [&str; 8] =
    ["branch", "value", "R0", "growth_rate", "stable", "kind", "direction", "frequency"];
const CRITICALITY: &str = "criticality";
const MOST_NAMED_POINTS: usize = 8;
const MOST_DRAWN_STATES: usize = 4;

const PARAMETER: Key<Words> =
    Key::new("parameter", Words, "The parameter to move.").required("\"beta\"");
const RANGE: Key<Pair<Number>> = Key::new("range", Pair(Number), "Its range.").required("[0.1, 1]");

#[derive(Debug)]
pub struct Bifurcation {
    name: Text,
    parameter: usize,
    range: [f64; 2],
}

impl Declared for Bifurcation {
    const NAME: &'static str = "bifurcation";

    fn keys() -> Keys<Self> {
        Keys::<Self>::new()
            .key(&PARAMETER, |own| json!(own.name.text))
            .key(&RANGE, |own| json!(own.range))
    }
}

/// The two ends of a parameter's range.
pub(super) fn range(ends: &Value, example: &str) -> Checked<[f64; 2]> {
    let all = ends.array().ok().map(|all| all.iter().map(constant).collect::<Checked<Vec<f64>>>());
    match all.transpose()?.as_deref() {
        Some(&[low, high]) if low < high && (high - low).is_finite() => Ok([low, high]),
        _ => Err(ends
            .span
            .error("a range has two ends, the smaller first")
            .help(format!("write `{example}`"))),
    }
}

/// The model at its baseline, with the calibrated parameters fixed at their values there.
pub(super) fn at_baseline(study: &Study) -> Checked<Dynamics<'_>> {
    let mut dynamics = Dynamics::new(&study.model, study.time.map_or(0.0, |time| time.start));
    dynamics.baseline = study.calibrated_baseline(Isa::best())?;
    Ok(dynamics)
}

impl Analysis for Bifurcation {
    fn about() -> About {
        About {
            title: "a bifurcation diagram",
            description: "Branches of equilibria along one parameter.",
            needs: Needs::Model,
            tables: &[BRANCHES, POINTS],
            method: "Branches of equilibria were followed by pseudo-arclength continuation.",
            terms: &[],
            view: View::Equilibria(Equilibria { listings, finding, diagrams }),
        }
    }

    fn read(table: &input::Table, study: &Study) -> Checked<Self> {
        let (name, ends) = (PARAMETER.given(table)?.text()?, RANGE.given(table)?);
        let parameter =
            study.model.find_parameter(&name.text).map_err(|error| error.at(&name.span))?;
        let range = range(ends, "range = [0.1, 1]")?;
        let mut states = study.model.states.iter().map(|state| state.name.as_str());
        if let Some(state) = states.find(|state| COLUMNS.contains(state)) {
            return Err((table.span)
                .error(format!("the tables of a bifurcation have a column `{state}` of their own"))
                .help("rename that state"));
        }
        Ok(Self { name, parameter, range })
    }

    fn work(&self) -> Work<'_> {
        Work::Model(self)
    }
}

impl OfModel for Bifurcation {
    fn compile<'a>(&'a self, study: &'a Study, warnings: &mut Vec<String>) -> Checked<Task<'a>> {
        let model = &study.model;
        let mut dynamics = at_baseline(study)?;
        let free = Free { index: self.parameter, axis: Axis(self.range) };
        let continuation =
            dynamics.continuation(free).map_err(|error| error.at(&self.name.span))?;
        warnings.extend(dynamics.warnings);
        Ok(Box::new(move |_, warnings| {
            let diagram = continuation.trace();
            warnings.extend(diagram.warnings);
            tables(model, &diagram.branches, &diagram.bifurcations)
        }))
    }
}

fn tables(model: &Model, found: &[Vec<BranchPoint>], points: &[dynamics::Bifurcation]) -> Tables {
    let states = |point: &BranchPoint| -> Row<'_> {
        let values = model
            .states
            .iter()
            .zip(&point.states)
            .map(|(state, &value)| (state.name.as_str(), Float(value)));
        [("R0", Float(point.r0))].into_iter().chain(values).collect()
    };
    let branch_row = |branch: u64, point: &BranchPoint| {
        let end = vec![("growth_rate", Float(point.growth_rate)), ("stable", Bool(point.stable))];
        [vec![("branch", Int(branch)), ("value", Float(point.value))], states(point), end].concat()
    };
    let special_row = |found: &dynamics::Bifurcation| {
        let dynamics::Bifurcation { kind, frequency, criticality, point } = found;
        // A state of that name keeps its column.
        let is_free = model.states.iter().all(|state| state.name != CRITICALITY);
        let criticality = (CRITICALITY, Cell::Text(criticality.map(Criticality::name)));
        [
            vec![
                ("kind", Cell::Text(Some(kind.name()))),
                ("value", Float(point.value)),
                ("direction", Cell::Text(kind.direction())),
                ("frequency", Float(*frequency)),
            ],
            states(point),
            Vec::from_iter(is_free.then_some(criticality)),
        ]
        .concat()
    };
    let point = BranchPoint {
        value: 0.0,
        r0: 0.0,
        states: vec![0.0; model.states.len()],
        growth_rate: 0.0,
        stable: None,
    };
    let mut branches = Table::shaped_like(&branch_row(0, &point));
    let mut special = Table::shaped_like(&special_row(&dynamics::Bifurcation {
        kind: BifurcationKind::Fold,
        frequency: 0.0,
        criticality: None,
        point,
    }));
    for (number, branch) in (0..).zip(found) {
        branch.iter().for_each(|point| branches.push(&branch_row(number, point)));
    }
    points.iter().for_each(|bifurcation| special.push(&special_row(bifurcation)));
    vec![(BRANCHES, branches), (POINTS, special)]
}

/// The kinds of point that are not plain dots under their stored name. Branches cross at the dots.
const MARKED: [(BifurcationKind, &str, Stroke); 3] = [
    (BifurcationKind::Fold, "fold", Stroke::Triangles),
    (BifurcationKind::Hopf { destabilizing: true }, "Hopf", Stroke::Squares),
    (BifurcationKind::Pitchfork { forward: None }, "pitchfork", Stroke::ColouredDots),
];

/// How an entry of the column `kind` is written and drawn.
fn marking(stored: &str) -> (&str, Stroke) {
    let marked = MARKED.into_iter().find(|(kind, ..)| kind.name() == stored);
    marked.map_or((stored, Stroke::Dots), |(_, name, stroke)| (name, stroke))
}

/// The criticality of each point. Tables of earlier releases have none.
fn criticalities(points: &Table) -> Vec<Option<&str>> {
    points.text(CRITICALITY).unwrap_or_else(|| vec![None; points.rows()])
}

fn listings(_: &Study, tables: &[Table]) -> Vec<Listing> {
    let listing = |points: &Table| {
        let last = criticalities(points).iter().any(Option::is_some).then_some(CRITICALITY);
        let names = ["kind", "value", "direction", "frequency", "R0"].into_iter().chain(last);
        let columns =
            names.filter_map(|name| Some((name.to_owned(), points.column(name)?.clone())));
        let rows = Table { columns: columns.collect() };
        Listing { title: "Bifurcations", table: POINTS, rows, if_empty: "none in the range" }
    };
    tables.get(1).map(listing).into_iter().collect()
}

fn finding(study: &Study, tables: &[Table]) -> Option<String> {
    let (own, table) = (study.analysis::<Bifurcation>()?, tables.get(1)?);
    let (kinds, directions) = (table.text("kind")?, table.text("direction")?);
    let criticalities = criticalities(table);
    let point = |(row, &value): (usize, &f64)| {
        let words = [directions[row], criticalities[row], kinds[row].map(|kind| marking(kind).0)];
        let words: Vec<&str> = words.into_iter().flatten().collect();
        format!("a {} bifurcation at {}", words.join(" "), rounded(value, 6))
    };
    let mut points: Vec<String> = table.numbers("value")?.iter().enumerate().map(point).collect();
    // Mirror-image branches have their points at the same value.
    points.dedup();
    if points.len() > MOST_NAMED_POINTS {
        let more = points.drain(MOST_NAMED_POINTS..).count();
        points.push(format!("{more} more"));
    }
    let [low, high] = own.range.map(|end| rounded(end, 6));
    let points = if points.is_empty() { "no bifurcation".to_owned() } else { joined(&points) };
    Some(format!("As {} goes from {low} to {high}, there is {points}.", own.name.text))
}

/// `across` and `up` name columns that both tables have.
fn traces(branches: &Table, special: &Table, [across, up]: [&str; 2]) -> Option<Vec<Trace>> {
    let (number, stable) = (branches.numbers("branch")?, branches.numbers("stable")?);
    let (xs, ys, growth) =
        (branches.numbers(across)?, branches.numbers(up)?, branches.numbers("growth_rate")?);
    // A stretch is stable if either end is, since one end may be the bifurcation itself.
    let kind = |row: usize| match (stable[row - 1] + stable[row], growth[row - 1] + growth[row]) {
        _ if number[row] != number[row - 1] => None,
        (ends, _) if ends.is_nan() => Some(("undecided", Stroke::Faint)),
        (2.0, _) | (1.0, ..0.0) => Some(("stable", Stroke::Solid)),
        _ => Some(("unstable", Stroke::Dashed)),
    };
    let trace = |(legend, stroke): (&str, Stroke), points| Trace {
        legend: legend.to_owned(),
        stroke,
        points,
    };
    let (rows, mut traces): (Vec<usize>, _) = ((1..branches.rows()).collect(), Vec::new());
    for stretch in rows.chunk_by(|&a, &b| kind(a) == kind(b)) {
        let points = (stretch[0] - 1..=stretch[stretch.len() - 1]).map(|row| (xs[row], ys[row]));
        traces.extend(kind(stretch[0]).map(|kind| trace(kind, points.collect())));
    }
    let (xs, ys) = (special.numbers(across)?, special.numbers(up)?);
    for (row, kind) in special.text("kind")?.into_iter().enumerate() {
        traces.push(trace(marking(kind?), vec![(xs[row], ys[row])]));
    }
    Some(traces)
}

/// The first few states, the infected first, against the parameter and, where it helps, against R0.
fn diagrams(study: &Study, tables: &[Table]) -> Vec<Diagram> {
    let (Some(own), [branches, special]) = (study.analysis::<Bifurcation>(), tables) else {
        return Vec::new();
    };
    let (model, parameter) = (&study.model, own.name.text.as_str());
    let infected = model.infection.as_ref().map_or(&[][..], |infection| &infection.infected);
    let others = (0..model.states.len()).filter(|state| !infected.contains(state));
    let r0_moves = branches
        .numbers("R0")
        .map(|r0| extent(&r0))
        .is_some_and(|(min, max)| !is_constant(min, max));
    let mut diagrams = Vec::new();
    for state in infected.iter().copied().chain(others).take(MOST_DRAWN_STATES) {
        let name = model.states[state].name.as_str();
        let diagram = |column, along: &str, across, cause: &str| {
            Some(Diagram {
                name: [Bifurcation::NAME, name, along].map(str::to_owned).into(),
                caption: format!("The equilibria of {name} against {along}{cause}."),
                across,
                up: Scale::Titled(format!("{name} at equilibrium")),
                traces: traces(branches, special, [column, name])?,
                regions: None,
            })
        };
        diagrams.extend(diagram("value", parameter, Scale::Parameter(parameter.to_owned()), ""));
        if r0_moves && (infected.contains(&state) || infected.is_empty()) {
            let cause = format!(", as {parameter} changes");
            diagrams.extend(diagram("R0", "R0", Scale::Titled("R0".to_owned()), &cause));
        }
    }
    diagrams
}
