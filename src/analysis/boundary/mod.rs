//! `[boundary]`: the plane of two parameters, cut by the curves on which equilibria appear or change
//! their stability, with the other parameters at their baselines.
//!
//! `dynamics` follows the curves. One table holds their points, and another the regime at points in
//! between, from which `chart` paints the regions.

mod chart;

use super::bifurcation::{at_baseline, range};
use super::findings::Row;
use super::view::{Equilibria, View};
use super::{About, Analysis, Needs, OfModel, Tables, Task, Work};
use crate::dynamics::plane::{BoundaryPoint, Chart, Landmark, Regime};
use crate::dynamics::{Axis, Criticality, Free};
use crate::input::{self, Checked, Text, Value};
use crate::keys::{Declared, Key, Keys, List, Number, Pair, Words, json};
use crate::model::Model;
use crate::store::Cell::{self, Bool, Float, Int};
use crate::store::Table;
use crate::study::Study;
use crate::words::joined;

const CURVES: &str = "boundary";
const REGIONS: &str = "regions";
/// The columns of the two tables, besides the parameters, R0 and the states.
const COLUMNS: [&str; 8] =
    ["curve", "kind", "frequency", "criticality", "stable", "point", "region", "equilibria"];
/// The name of a region lists so many states.
const MOST_NAMED: usize = 3;

const DIES_OUT: &str = "infection dies out";
const ENDEMIC: &str = "endemic";
const OUTBREAK: &str = "outbreak";
const STEADY: &str = "steady state";
const BISTABLE: &str = "bistable";
const OSCILLATING: &str = "oscillating";
const NO_EQUILIBRIUM: &str = "no equilibrium";

const PARAMETERS: Key<Pair<Words>> =
    Key::new("parameters", Pair(Words), "The two parameters: across, and up.")
        .required("[\"beta\", \"tau\"]");
const RANGES: Key<List<Pair<Number>>> =
    Key::new("ranges", List(Pair(Number)), "The range of each.")
        .required("[[0.1, 1], [0, 20]]")
        .limited(|| json!({ "minItems": 2, "maxItems": 2 }));

#[derive(Debug)]
pub struct Boundary {
    names: [Text; 2],
    free: [Free; 2],
}

impl Declared for Boundary {
    const NAME: &'static str = "boundary";

    fn keys() -> Keys<Self> {
        Keys::<Self>::new()
            .key(&PARAMETERS, |own| json!(own.names()))
            .key(&RANGES, |own| json!(own.free.map(|free| free.axis.0)))
    }
}

/// The two items of a list.
fn two<'a>(list: &'a Value, what: &str, example: &str) -> Checked<&'a [Value; 2]> {
    let error = || {
        list.span.error(format!("a boundary takes two {what}")).help(format!("write `{example}`"))
    };
    list.array()?.try_into().map_err(|_| error())
}

impl Analysis for Boundary {
    fn about() -> About {
        About {
            title: "a boundary in two parameters",
            description: "The curves on which equilibria appear or change stability, in the plane of two parameters.",
            needs: Needs::Model,
            tables: &[CURVES, REGIONS],
            method: "Bifurcation curves in two parameters were followed by pseudo-arclength continuation of minimally extended systems, and the regions between them were named by the stability of their equilibria.",
            terms: &[],
            view: View::Equilibria(Equilibria {
                listings: chart::listings,
                finding: chart::finding,
                diagrams: chart::diagrams,
            }),
        }
    }

    fn read(table: &input::Table, study: &Study) -> Checked<Self> {
        let names =
            two(PARAMETERS.given(table)?, "parameters", "parameters = [\"beta\", \"tau\"]")?;
        let example = "ranges = [[0.1, 1], [0, 20]]";
        let ranges = two(RANGES.given(table)?, "ranges, one for each parameter", example)?;
        let names = [names[0].text()?, names[1].text()?];
        if names[0].text == names[1].text {
            return Err((names[1].span)
                .error("a boundary takes two different parameters")
                .help("for one, use [bifurcation]"));
        }
        let free = |k: usize| {
            let Text { text, span } = &names[k];
            let index = study.model.find_parameter(text).map_err(|error| error.at(span))?;
            if COLUMNS.contains(&text.as_str()) {
                return Err(span
                    .error(format!("the tables of a boundary have a column `{text}` of their own"))
                    .help("rename that parameter"));
            }
            Ok(Free { index, axis: Axis(range(&ranges[k], example)?) })
        };
        Ok(Self { free: [free(0)?, free(1)?], names })
    }

    fn work(&self) -> Work<'_> {
        Work::Model(self)
    }
}

impl OfModel for Boundary {
    fn compile<'a>(&'a self, study: &'a Study, warnings: &mut Vec<String>) -> Checked<Task<'a>> {
        let mut dynamics = at_baseline(study)?;
        let plane = dynamics.plane(self.free, |error, k| error.at(&self.names[k].span))?;
        warnings.extend(dynamics.warnings);
        Ok(Box::new(move |_, warnings| {
            let chart = plane.trace();
            warnings.extend(chart.warnings.iter().cloned());
            self.tables(&study.model, &chart)
        }))
    }
}

/// A few of these states by name.
fn some_of(model: &Model, states: impl IntoIterator<Item = usize>) -> String {
    let mut names: Vec<String> = states.into_iter().map(|k| model.states[k].name.clone()).collect();
    if names.len() > MOST_NAMED {
        let more = names.drain(MOST_NAMED - 1..).count();
        names.push(format!("{more} more"));
    }
    joined(&names)
}

/// The name of a stable equilibrium at which these states are 0.
fn steady(model: &Model, absent: &[usize]) -> String {
    let infected = model.infection.as_ref().map_or(&[][..], |infection| &infection.infected);
    let persisting: Vec<usize> = infected.iter().copied().filter(|k| !absent.contains(k)).collect();
    match absent.len() {
        0 if infected.is_empty() => STEADY.to_owned(),
        1 if infected.is_empty() => format!("{} dies out", model.states[absent[0]].name),
        _ if infected.is_empty() => format!("{} die out", some_of(model, absent.iter().copied())),
        _ if persisting.is_empty() => DIES_OUT.to_owned(),
        _ if persisting.len() == infected.len() => ENDEMIC.to_owned(),
        _ => format!("{ENDEMIC} in {}", some_of(model, persisting)),
    }
}

/// The entry in the `region` column.
fn region(model: &Model, regime: &Regime) -> String {
    match regime {
        Regime::Steady { absent, may_oscillate: false } => steady(model, absent),
        Regime::Steady { absent, may_oscillate: true } => {
            format!("{} or {OSCILLATING}", steady(model, absent))
        }
        Regime::Bistable => BISTABLE.to_owned(),
        Regime::Multistable => "multistable".to_owned(),
        Regime::Oscillating => OSCILLATING.to_owned(),
        Regime::Neutral => "neutrally stable".to_owned(),
        Regime::Unstable => "no stable equilibrium".to_owned(),
        Regime::NoEquilibrium => NO_EQUILIBRIUM.to_owned(),
        Regime::Threshold { is_above: true } => OUTBREAK.to_owned(),
        Regime::Threshold { is_above: false } => DIES_OUT.to_owned(),
        Regime::Undecided => "undecided".to_owned(),
    }
}

impl Boundary {
    fn names(&self) -> [&str; 2] {
        self.names.each_ref().map(|name| name.text.as_str())
    }

    fn place(&self, at: [f64; 2]) -> Row<'_> {
        self.names().into_iter().zip(at.map(Float)).collect()
    }

    fn curve_row<'a>(
        &'a self,
        model: &'a Model,
        (curve, kind): (u64, &'a str),
        point: &BoundaryPoint,
    ) -> Row<'a> {
        let mut row = vec![("curve", Int(curve)), ("kind", Cell::Text(Some(kind)))];
        row.extend(self.place(point.at));
        row.extend([
            ("frequency", Float(point.frequency)),
            ("criticality", Cell::Text(point.criticality.map(Criticality::name))),
            ("stable", Bool(point.bounds_stability)),
            ("point", Cell::Text(point.landmark.map(Landmark::name))),
        ]);
        let states = model.states.iter().map(|state| state.name.as_str());
        for (name, &value) in [("R0", &point.r0)].into_iter().chain(states.zip(&point.states)) {
            row.extend(row.iter().all(|(taken, _)| *taken != name).then_some((name, Float(value))));
        }
        row
    }

    fn tables(&self, model: &Model, chart: &Chart) -> Tables {
        let blank = BoundaryPoint { states: vec![0.0; model.states.len()], ..Default::default() };
        let mut curves = Table::shaped_like(&self.curve_row(model, (0, ""), &blank));
        for (number, curve) in (0..).zip(&chart.curves) {
            let rows = curve
                .points
                .iter()
                .map(|at| self.curve_row(model, (number, curve.kind.name()), at));
            rows.for_each(|row| curves.push(&row));
        }
        let mut regions = Table::default();
        for probe in &chart.probes {
            let name = region(model, &probe.regime);
            let mut row = self.place(probe.at);
            row.extend([
                ("region", Cell::Text(Some(&name))),
                ("equilibria", Int(probe.equilibria as u64)),
                ("stable", Int(probe.stable as u64)),
            ]);
            regions.push(&row);
        }
        vec![(CURVES, curves), (REGIONS, regions)]
    }
}
