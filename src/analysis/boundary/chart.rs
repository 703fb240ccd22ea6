//! What a boundary shows, from its stored tables: the curves, and the regions that they cut.

use std::ops::Range;

use super::{
    BISTABLE, Boundary, CURVES, DIES_OUT, ENDEMIC, NO_EQUILIBRIUM, OSCILLATING, OUTBREAK, REGIONS,
    STEADY,
};
use crate::analysis::view::{Diagram, Listing, Region, Regions, Scale, Stroke, Trace};
use crate::dynamics::plane::{CELLS, Landmark, Map, Shares};
use crate::dynamics::{BifurcationKind, Criticality};
use crate::keys::Declared;
use crate::store::{Cell, Table};
use crate::study::Study;
use crate::words::{joined, percent, rounded};

/// The regions that have the same colour in every figure, by the number of that colour.
const TONES: [&[&str]; 5] =
    [&[NO_EQUILIBRIUM], &[DIES_OUT], &[ENDEMIC, STEADY, OUTBREAK], &[BISTABLE], &[OSCILLATING]];
/// A transcritical curve is that of R0 = 1 where R0 is this close to 1.
const AT_ONE: f64 = 1e-6;

const LANDMARKS: [(Landmark, &str, Stroke); 3] = [
    (Landmark::Cusp, "cusp", Stroke::Triangles),
    (Landmark::BogdanovTakens, "Bogdanov–Takens", Stroke::Squares),
    (Landmark::Bautin, "Bautin", Stroke::Dots),
];

struct Stored<'a> {
    own: &'a Boundary,
    curves: &'a Table,
    probes: &'a Table,
    /// The two parameters in each row of the curves, and the rows of each curve.
    points: Vec<[f64; 2]>,
    rows: Vec<Range<usize>>,
}

fn places(own: &Boundary, table: &Table) -> Option<Vec<[f64; 2]>> {
    let [across, up] = own.names().map(|name| table.numbers(name));
    Some(across?.iter().zip(up?.iter()).map(|(&a, &b)| [a, b]).collect())
}

impl<'a> Stored<'a> {
    fn new(study: &'a Study, tables: &'a [Table]) -> Option<Self> {
        let (own, [curves, probes]) = (study.analysis::<Boundary>()?, tables) else { return None };
        let mut rows: Vec<Range<usize>> = Vec::new();
        for same in curves.numbers("curve")?.chunk_by(|a, b| a == b) {
            let first = rows.last().map_or(0, |last| last.end);
            rows.push(first..first + same.len());
        }
        Some(Self { own, curves, probes, points: places(own, curves)?, rows })
    }

    fn shares(&self, points: &[[f64; 2]]) -> Vec<Shares> {
        points.iter().map(|at| [0, 1].map(|k| self.own.free[k].axis.share(at[k]))).collect()
    }

    fn regions(&self) -> Option<Regions> {
        let outlines = self.rows.iter().map(|rows| self.shares(&self.points[rows.clone()]));
        let (map, mut found) = (Map::new(&Vec::from_iter(outlines)), Vec::<Region>::new());
        let mut numbers = Vec::new();
        for name in self.probes.text("region")?.into_iter().map(Option::unwrap_or_default) {
            if found.iter().all(|region| region.name != name) {
                let others = found.iter().filter(|region| region.tone >= TONES.len()).count();
                let tone = TONES.iter().position(|names| names.contains(&name));
                found.push(Region {
                    name: name.to_owned(),
                    tone: tone.unwrap_or(TONES.len() + others),
                });
            }
            numbers.push(found.iter().position(|region| region.name == name)?);
        }
        let owners = map.painted(&self.shares(&places(self.own, self.probes)?));
        Some(Regions {
            size: CELLS,
            is_crossed: (0..owners.len()).map(|cell| map.is_wall(cell)).collect(),
            cells: owners.into_iter().map(|owner| Some(numbers[owner?])).collect(),
            regions: found,
        })
    }

    /// The name of each region with its share of the chart, the largest first.
    fn areas(&self) -> Option<Vec<(String, String)>> {
        let Regions { regions, cells, .. } = self.regions()?;
        let mut areas: Vec<(String, u64)> = regions.into_iter().map(|own| (own.name, 0)).collect();
        cells.iter().flatten().for_each(|&number| areas[number].1 += 1);
        areas.sort_by_key(|(_, area)| std::cmp::Reverse(*area));
        let share = |area: u64| match 1000 * area < cells.len() as u64 {
            true => "under 0.1%".to_owned(),
            false => percent(area, cells.len() as u64),
        };
        Some(areas.into_iter().map(|(name, area)| (name, share(area))).collect())
    }

    fn pair(&self, row: usize) -> String {
        let [a, b] = self.points[row].map(|value| rounded(value, 5));
        format!("({a}, {b})")
    }

    /// How each step of the curves is named and drawn, by the row at which it ends.
    fn strokes(&self) -> Option<Vec<(&'static str, Stroke)>> {
        let (kinds, criticality) = (self.curves.text("kind")?, self.curves.text("criticality")?);
        let (stable, r0) = (self.curves.numbers("stable")?, self.curves.numbers("R0")?);
        let is = |row: usize, kind: BifurcationKind| kinds[row] == Some(kind.name());
        let stroke = |row: usize| {
            // One end of a step may be a landmark, which has no criticality.
            let before = row.saturating_sub(1);
            let has =
                |own: Criticality| criticality[row].or(criticality[before]) == Some(own.name());
            let is_at_one = [before, row].iter().all(|&row| (r0[row] - 1.0).abs() < AT_ONE);
            match () {
                () if is_at_one && is(row, BifurcationKind::Transcritical { forward: None }) => {
                    ("R0 = 1", Stroke::Plain)
                }
                () if stable[row] != 1.0 && stable[before] != 1.0 => {
                    ("on an unstable branch", Stroke::Faint)
                }
                () if is(row, BifurcationKind::Fold) => ("fold", Stroke::PlainDashed),
                () if is(row, BifurcationKind::Transcritical { forward: None }) => {
                    ("transcritical", Stroke::Green)
                }
                () if is(row, BifurcationKind::Pitchfork { forward: None }) => {
                    ("pitchfork", Stroke::Purple)
                }
                () if has(Criticality::Supercritical) => ("Hopf, supercritical", Stroke::Solid),
                () if has(Criticality::Subcritical) => ("Hopf, subcritical", Stroke::Dashed),
                () => ("Hopf, degenerate", Stroke::Orange),
            }
        };
        Some((0..self.points.len()).map(stroke).collect())
    }

    fn traces(&self) -> Option<Vec<Trace>> {
        let (strokes, mut traces) = (self.strokes()?, Vec::new());
        let trace = |(legend, stroke): (&str, Stroke), rows: Range<usize>| Trace {
            legend: legend.to_owned(),
            stroke,
            points: self.points[rows].iter().map(|&[a, b]| (a, b)).collect(),
        };
        for rows in &self.rows {
            for same in
                Vec::from_iter(rows.clone().skip(1)).chunk_by(|&a, &b| strokes[a] == strokes[b])
            {
                traces.push(trace(strokes[same[0]], same[0] - 1..same[0] + same.len()));
            }
        }
        traces.sort_by_key(|trace| trace.stroke == Stroke::Faint);
        for (row, name) in self.curves.text("point")?.into_iter().enumerate() {
            let marked = LANDMARKS.into_iter().find(|(landmark, ..)| name == Some(landmark.name()));
            traces.extend(marked.map(|(_, legend, stroke)| trace((legend, stroke), row..row + 1)));
        }
        Some(traces)
    }

    fn listings(&self) -> Option<Vec<Listing>> {
        let (kinds, criticality) = (self.curves.text("kind")?, self.curves.text("criticality")?);
        let ([a, b], [mut curves, mut landmarks, mut regions]) =
            (self.own.names(), <[Table; 3]>::default());
        let from = format!("from ({a}, {b})");
        for (number, rows) in self.rows.iter().enumerate() {
            let own = [Criticality::Supercritical, Criticality::Subcritical].map(Criticality::name);
            let own: Vec<&str> = own
                .into_iter()
                .filter(|&name| criticality[rows.clone()].contains(&Some(name)))
                .collect();
            let [first, last] = [rows.start, rows.end - 1].map(|row| self.pair(row));
            curves.push(&[
                ("kind", Cell::Text(kinds[rows.start])),
                ("curve", Cell::Int(number as u64)),
                (&from, Cell::Text(Some(&first))),
                ("to", Cell::Text(Some(if first == last { "itself" } else { &last }))),
                (
                    "criticality",
                    Cell::Text(if own.len() > 1 { Some("both") } else { own.first().copied() }),
                ),
            ]);
        }
        for (row, name) in
            self.curves.text("point")?.into_iter().enumerate().filter(|(_, name)| name.is_some())
        {
            let number = self.rows.partition_point(|rows| rows.end <= row) as u64;
            let own = vec![("point", Cell::Text(name)), ("curve", Cell::Int(number))];
            landmarks.push(&[own, self.own.place(self.points[row])].concat());
        }
        for (name, share) in self.areas()? {
            regions.push(&[
                ("region", Cell::Text(Some(&name))),
                ("share of the chart", Cell::Text(Some(&share))),
            ]);
        }
        let listing =
            |title, table, rows| Listing { title, table, rows, if_empty: "no curve in the ranges" };
        let landmarks =
            (landmarks.rows() > 0).then(|| listing("Special points", CURVES, landmarks));
        let all = [
            Some(listing("Boundary", CURVES, curves)),
            landmarks,
            Some(listing("Regions", REGIONS, regions)),
        ];
        Some(all.into_iter().flatten().collect())
    }
}

pub fn listings(study: &Study, tables: &[Table]) -> Vec<Listing> {
    Stored::new(study, tables).and_then(|stored| stored.listings()).unwrap_or_default()
}

pub fn finding(study: &Study, tables: &[Table]) -> Option<String> {
    let stored = Stored::new(study, tables)?;
    let ([a, b], areas) = (stored.own.names(), stored.areas()?);
    let named: Vec<String> =
        areas.iter().map(|(name, share)| format!("“{name}” ({share})")).collect();
    Some(match &areas[..] {
        [(name, _)] => format!("The whole chart of {a} and {b} lies in one region: “{name}”."),
        _ => format!("The chart of {a} and {b} falls into the regions {}.", joined(&named)),
    })
}

pub fn diagrams(study: &Study, tables: &[Table]) -> Vec<Diagram> {
    let diagram = |stored: Stored<'_>| {
        let [a, b] = stored.own.names();
        let [across, up] = [0, 1].map(|k| {
            let (name, axis) = (stored.own.names()[k].to_owned(), stored.own.free[k].axis);
            Scale::Range { name, ends: axis.0, is_logarithmic: axis.is_logarithmic() }
        });
        Some(Diagram {
            name: [Boundary::NAME, a, b].map(str::to_owned).into(),
            caption: format!(
                "The long run in the plane of {a} and {b}, by the stability of the equilibria."
            ),
            across,
            up,
            traces: stored.traces()?,
            regions: Some(stored.regions()?),
        })
    };
    Stored::new(study, tables).and_then(diagram).into_iter().collect()
}
