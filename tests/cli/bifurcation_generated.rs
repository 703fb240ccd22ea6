//! Diagrams of generated models, in any units and order. Their points are compared with closed forms
//! where there are some, and always with a Jacobian worked out here.

use std::collections::BTreeMap;

use num_complex::Complex64;

use crate::algebra::{Dice, Expr, parse, seeds};
use crate::support::*;

/// A name, a start and an equation.
type State = (String, f64, String);

/// A model whose parameter `p` varies.
struct System {
    constants: Vec<(String, f64)>,
    states: Vec<State>,
    range: [f64; 2],
    /// Every point, with its kind and direction, if they are known.
    points: Option<Vec<(&'static str, f64)>>,
}

fn system(
    constants: &[(&str, f64)],
    states: &[(&str, f64, &str)],
    range: [f64; 2],
    points: &[(&'static str, f64)],
) -> System {
    System {
        constants: constants.iter().map(|&(name, value)| (name.to_owned(), value)).collect(),
        states: states
            .iter()
            .map(|&(name, start, slope)| (name.into(), start, slope.into()))
            .collect(),
        range,
        points: Some(points.to_vec()),
    }
}

/// `count` copies of a model, in whose names `#` stands for the copy and `@` for the next.
fn copies(mut one: System, count: usize) -> System {
    let copy = |k: usize| {
        let fill = move |text: &str| {
            text.replace('#', &k.to_string()).replace('@', &((k + 1) % count).to_string())
        };
        one.states.iter().map(move |(name, start, slope)| (fill(name), *start, fill(slope)))
    };
    one.states = (0..count).flat_map(copy).collect();
    one
}

/// Treatment saturates at a prevalence of 1/a. On the branch, p = (g + r/(1 + a·I))/(1 - I).
fn backward(dice: &mut Dice) -> System {
    let (g, r, a) = (dice.between(0.05, 0.2), dice.between(0.3, 1.0), dice.decades(1.0, 6.0));
    let at_fold = ((r * g * (a + 1.0) + r * r).sqrt() - g - r) / (g * a);
    let fold = (g + r / (1.0 + a * at_fold)) / (1.0 - at_fold);
    let states =
        [("S", 0.9, "g*I + r*I/(1 + a*I) - p*S*I"), ("I", 0.1, "p*S*I - g*I - r*I/(1 + a*I)")];
    let points = [("fold", fold), ("transcritical backward", g + r)];
    system(&[("g", g), ("r", r), ("a", a)], &states, [0.0, dice.between(1.5, 9.0)], &points)
}

fn seir(dice: &mut Dice) -> System {
    let (m, s, g) = (dice.decades(-6.0, -2.0), dice.decades(-2.0, 3.0), dice.decades(-2.0, 0.0));
    let states = [
        ("S", 0.9, "m - p*S*I - m*S"),
        ("E", 0.0, "p*S*I - (s + m)*E"),
        ("I", 0.01, "s*E - (g + m)*I"),
    ];
    let threshold = (s + m) * (g + m) / s;
    let range = [0.0, threshold * dice.decades(0.2, 5.0)];
    system(&[("m", m), ("s", s), ("g", g)], &states, range, &[("transcritical forward", threshold)])
}

fn hopf_beside_fold(dice: &mut Dice) -> System {
    let m = 2.0 + dice.decades(-3.0, 0.0);
    let (states, at) =
        ([("I", 2.0, "I^2*(p - I - R) - m*I"), ("R", 2.0, "I - R")], (m - 1.0).sqrt());
    let points = [("fold", (8.0 * m).sqrt()), ("hopf stabilizing", m / at + 2.0 * at)];
    system(&[("m", m)], &states, [1.0, dice.between(6.0, 60.0)], &points)
}

/// The two Hopf points merge as e·b nears 1.
fn fitzhugh_nagumo(dice: &mut Dice) -> System {
    let (a, b) = (dice.between(0.3, 0.9), dice.between(0.3, 0.9));
    let v = if dice.one_in(2) { dice.between(0.85, 0.99) } else { dice.decades(-3.0, -1.0) };
    let (b, v) = if v < 0.5 { (0.5 * b, v) } else { (b, v) };
    let current = |v: f64| (v + a) / b - v + v * v * v / 3.0;
    let states =
        [("v", dice.between(-1.0, 1.0), "v - v^3/3 - w + p"), ("w", 0.5, "e*(v + a - b*w)")];
    let points = [("hopf destabilizing", current(-v)), ("hopf stabilizing", current(v))];
    system(&[("a", a), ("b", b), ("e", (1.0 - v * v) / b)], &states, [-4.0, 12.0], &points)
}

fn toggle(dice: &mut Dice) -> System {
    let (k, e) = (dice.decades(-1.0, 1.0), dice.decades(-2.0, 2.0));
    let states = [("u", 2.0, "p/(1 + (v/k)^2) - u"), ("v", 0.5, "e*(p/(1 + (u/k)^2) - v)")];
    let range = [k * dice.between(0.0, 1.9), k * dice.between(2.1, 30.0)];
    system(&[("k", k), ("e", e)], &states, range, &[("pitchfork forward", 2.0 * k)])
}

fn lorenz(dice: &mut Dice) -> System {
    let (s, b) = (dice.between(7.0, 20.0), dice.between(1.0, 4.0));
    let hopf = ("hopf destabilizing", s * (s + b + 3.0) / (s - b - 1.0));
    let states = [("x", 1.0, "s*(y - x)"), ("y", 1.0, "x*(p - z) - y"), ("z", 1.0, "x*y - b*z")];
    system(
        &[("s", s), ("b", b)],
        &states,
        [0.0, 2.0 * hopf.1],
        &[("pitchfork forward", 1.0), hopf, hopf],
    )
}

/// A pitchfork about x = c, which an imperfection h breaks into a fold.
fn cubic(dice: &mut Dice) -> System {
    let (c, h) = ([0.0, 3.0, -0.2][dice.below(3)], [0.0, dice.decades(-7.0, -1.0)][dice.below(2)]);
    let (sign, states) = ([1.0, -1.0][dice.below(2)], [("x", 0.1, "h + p*(x - c) - s*(x - c)^3")]);
    let point = match h {
        0.0 => (if sign > 0.0 { "pitchfork forward" } else { "pitchfork backward" }, 0.0),
        _ => ("fold", sign * 3.0 * (h * h / 4.0).cbrt()),
    };
    let mut cubic = system(
        &[("c", c), ("h", h), ("s", sign)],
        &states,
        [-1.0, dice.between(0.5, 2.0)],
        &[point],
    );
    cubic.states[0].1 = if c > 0.0 { c } else { -0.1 };
    cubic
}

/// Identical oscillators. Coupling in a pair delays the pair of roots of their difference.
fn brusselators(dice: &mut Dice) -> System {
    let (a, count) = (dice.between(0.8, 1.5), 2 + dice.below(2));
    let d = if count == 2 && dice.one_in(2) { dice.decades(-5.0, -1.0) } else { 0.0 };
    let states = [
        ("x#", 1.0, "a - (p + 1)*x# + x#^2*y# + d*(x@ - x#)"),
        ("y#", 1.0, "p*x# - x#^2*y# + d*(y@ - y#)"),
    ];
    let points = [0.0, 4.0 * d].map(|later| ("hopf destabilizing", 1.0 + a * a + later));
    copies(
        system(&[("a", a), ("d", d)], &states, [0.5, 4.0], &points[..1 + usize::from(d > 0.0)]),
        count,
    )
}

fn towns(dice: &mut Dice) -> System {
    let (g, d) = (dice.decades(-2.0, 0.0), [0.0, dice.decades(-6.0, 0.0)][dice.below(2)]);
    let count = 2 + dice.below(2);
    let travel: String = (0..count).map(|k| format!(" + d*(I{k} - I#)")).collect();
    let slope = format!("p*I#*(1 - I#) - g*I#{travel}");
    let states = [("I#", 0.01, &slope[..])];
    let range = [0.3 * g, g * dice.between(1.5, 50.0)];
    copies(system(&[("g", g), ("d", d)], &states, range, &[("transcritical forward", g)]), count)
}

fn enrichment(dice: &mut Dice) -> System {
    let (h, m, r) = (dice.decades(-1.0, 1.0), dice.between(0.1, 0.8), dice.decades(-2.0, 2.0));
    let states = [("x", 1.0, "r*x*(1 - x/p) - x*y/(h + x)"), ("y", 0.1, "x*y/(h + x) - m*y")];
    let prey = h * m / (1.0 - m);
    let points = [("transcritical forward", prey), ("hopf destabilizing", h + 2.0 * prey)];
    system(
        &[("h", h), ("m", m), ("r", r)],
        &states,
        [0.1 * prey, points[1].1 * dice.decades(0.1, 3.0)],
        &points,
    )
}

/// Two to four species with any interactions, or as many states with cubic losses and any signs.
fn network(dice: &mut Dice, are_species: bool) -> System {
    let count = 2 + dice.below(3);
    let state = |i: usize| {
        let link = |j: usize| {
            let weight = format!("({:.4})", dice.between(-2.0, 2.0));
            match (are_species, dice.below(3)) {
                (true, 0) => format!(" + {weight}*x{j}/(1 + 3*x{j})"),
                (false, 0) => format!(" + {weight}*x{j}*x{i}"),
                _ => format!(" + {weight}*x{j}"),
            }
        };
        let links: String = (0..count).map(link).collect();
        let drive =
            format!("({:.4}) + ({:.4})*p{links}", dice.between(-1.0, 1.0), dice.between(-1.0, 1.0));
        match are_species {
            true => (format!("x{i}"), 0.5, format!("x{i}*({drive} - x{i}^2)")),
            false => (format!("x{i}"), -0.5, format!("{drive} - x{i}^3")),
        }
    };
    System {
        constants: Vec::new(),
        states: (0..count).map(state).collect(),
        range: [-3.0, 3.0],
        points: None,
    }
}

/// The size of the determinant, over the most that entries of these sizes could give.
fn singularity(mut rows: Vec<Vec<Complex64>>, sizes: &[f64]) -> f64 {
    let mut share = 1.0;
    for k in 0..rows.len() {
        let best = (k..rows.len()).max_by(|&a, &b| rows[a][k].norm().total_cmp(&rows[b][k].norm()));
        rows.swap(k, best.unwrap());
        let pivot = rows[k].clone();
        share *= pivot[k].norm() / sizes[k];
        if share == 0.0 {
            break;
        }
        for row in &mut rows[k + 1..] {
            let multiple = row[k] / pivot[k];
            row.iter_mut().zip(&pivot).for_each(|(entry, above)| *entry -= multiple * above);
        }
    }
    share
}

/// The diagram of a system, in which each state, the parameter and time are multiplied by a unit.
struct Drawn<'a> {
    system: &'a System,
    slopes: Vec<Expr>,
    units: Vec<f64>,
    parameter_unit: f64,
    time_unit: f64,
}

impl<'a> Drawn<'a> {
    fn new(system: &'a System, dice: &mut Dice) -> Self {
        let decades = if dice.one_in(3) { 0.0 } else { 20.0 };
        Self {
            system,
            slopes: system.states.iter().map(|(.., slope)| parse(slope)).collect(),
            units: system.states.iter().map(|_| dice.decades(-decades, decades)).collect(),
            parameter_unit: dice.decades(-decades, decades),
            time_unit: dice.decades(-decades, decades),
        }
    }

    fn study(&self, dice: &mut Dice) -> String {
        let mut states: Vec<_> = self.system.states.iter().zip(&self.units).collect();
        dice.shuffle(&mut states);
        let lines = |line: &dyn Fn(&State, f64) -> String| -> String {
            states.iter().map(|&(state, &unit)| line(state, unit) + ";").collect()
        };
        let range = self.system.range.map(|end| end * self.parameter_unit);
        let constants: String = self
            .system
            .constants
            .iter()
            .map(|(name, value)| format!("{name} = {value:e};"))
            .collect();
        let definitions = lines(&|(name, ..), unit| format!("{name} = _{name}/{unit:e}"));
        model(
            &format!("{constants} _p = {:e}", range[0].midpoint(range[1])),
            &lines(&|(name, start, _), unit| format!("_{name} = {:e}", start * unit)),
            &lines(&|(name, _, slope), unit| {
                format!("_{name} = {:e}*({slope})", unit / self.time_unit)
            }),
        ) + &table("model.define", &format!("{definitions} p = _p/{:e}", self.parameter_unit))
            + &format!("[bifurcation]\nparameter = '_p'\nrange = {range:?}\n")
    }

    /// The rows of a table, in the system's own units.
    fn rows(&self, table: &sweep::Table) -> Vec<BTreeMap<String, f64>> {
        let mut rows = vec![BTreeMap::from_iter(self.system.constants.clone()); table.rows()];
        let states = self.system.states.iter().zip(&self.units);
        let columns = states.map(|((name, ..), &unit)| (name.clone(), format!("_{name}"), unit));
        for (name, column, unit) in
            columns.chain([("p".into(), "value".into(), self.parameter_unit)])
        {
            for (row, value) in rows.iter_mut().zip(table.numbers(&column).unwrap().iter()) {
                row.insert(name.clone(), value / unit);
            }
        }
        rows
    }

    fn jacobian(&self, at: &BTreeMap<String, f64>) -> Vec<Vec<f64>> {
        let row =
            |slope: &Expr| self.system.states.iter().map(|(by, ..)| slope.at(at, by)[1]).collect();
        self.slopes.iter().map(row).collect()
    }

    fn is_equilibrium(&self, at: &BTreeMap<String, f64>) -> bool {
        let size = |slope: &Expr| {
            at.iter().map(|(by, value)| (slope.at(at, by)[1] * value).abs()).sum::<f64>()
        };
        self.slopes.iter().all(|slope| slope.at(at, "")[0].abs() <= 1e-7 * size(slope) + 1e-13)
    }

    fn has_root(&self, at: &BTreeMap<String, f64>, frequency: f64) -> bool {
        let jacobian = self.jacobian(at);
        let sizes: Vec<f64> =
            jacobian.iter().map(|row| 1.0 + row.iter().map(|x| x.abs()).sum::<f64>()).collect();
        let entry =
            |i: usize, j: usize| Complex64::new(jacobian[i][j], -frequency * f64::from(i == j));
        singularity(
            (0..sizes.len()).map(|i| (0..sizes.len()).map(|j| entry(i, j)).collect()).collect(),
            &sizes,
        ) < 1e-6
    }

    /// The kinds of its points, or what is wrong with it.
    fn check(&self, study: &str) -> Result<Vec<String>, String> {
        let require = |holds: bool, fault: String| if holds { Ok(()) } else { Err(fault) };
        let sandbox = Sandbox::with_study(study);
        let outcome = sandbox.sweep("run study.toml --out out --threads 1");
        require(outcome.code == 0 && !outcome.stderr.contains("warning"), outcome.stderr)?;
        let [branch, special] =
            ["branch", "bifurcations"].map(|name| sandbox.results("out").table(name).unwrap());
        let (rows, points) = (self.rows(&branch), self.rows(&special));
        for row in rows.iter().chain(&points) {
            require(self.is_equilibrium(row), format!("no equilibrium: {row:?}"))?;
        }
        let frequencies = special.numbers("frequency").unwrap();
        for (point, frequency) in points.iter().zip(frequencies.iter()) {
            let frequency = if frequency.is_nan() { 0.0 } else { frequency * self.time_unit };
            require(
                self.has_root(point, frequency),
                format!("no root at {frequency}i: {point:?}"),
            )?;
        }
        let [number, stable] = ["branch", "stable"].map(|name| branch.numbers(name).unwrap());
        for k in
            (1..rows.len()).filter(|&k| number[k] == number[k - 1] && stable[k] != stable[k - 1])
        {
            let is_point = points.contains(&rows[k]) || points.contains(&rows[k - 1]);
            require(is_point, format!("stability changes at no point: {:?}", rows[k]))?;
        }
        let words =
            special.text("kind").unwrap().into_iter().zip(special.text("direction").unwrap());
        let kinds: Vec<String> =
            words.map(|(a, b)| a.into_iter().chain(b).collect::<Vec<_>>().join(" ")).collect();
        let found: Vec<(&str, f64)> =
            kinds.iter().zip(&points).map(|(kind, point)| (kind.as_str(), point["p"])).collect();
        if let Some(wanted) = &self.system.points {
            let agree = |(a, b): (&(&str, f64), &(&str, f64))| {
                a.0 == b.0 && (a.1 - b.1).abs() <= 1e-7 * b.1.abs() + 1e-11
            };
            let is_right = found.len() == wanted.len() && found.iter().zip(wanted).all(agree);
            require(is_right, format!("found {found:?}, wanted {wanted:?}"))?;
        }
        Ok(kinds)
    }
}

#[test]
fn diagrams_are_right_in_any_units_and_order() {
    type Family = (&'static str, fn(&mut Dice) -> System);
    let families: [Family; 12] = [
        ("backward", backward),
        ("SEIR", seir),
        ("Hopf beside a fold", hopf_beside_fold),
        ("FitzHugh-Nagumo", fitzhugh_nagumo),
        ("toggle", toggle),
        ("Lorenz", lorenz),
        ("cubic", cubic),
        ("Brusselators", brusselators),
        ("towns", towns),
        ("enrichment", enrichment),
        ("species", |dice| network(dice, true)),
        ("signed", |dice| network(dice, false)),
    ];
    let (mut counts, mut faults) = (BTreeMap::new(), Vec::new());
    for seed in seeds(24) {
        let ((family, generate), dice) =
            (families[seed as usize % families.len()], &mut Dice::new(seed));
        let system = generate(dice);
        let drawn = Drawn::new(&system, dice);
        let study = drawn.study(dice);
        match drawn.check(&study) {
            Ok(kinds) => kinds.into_iter().for_each(|kind| *counts.entry(kind).or_insert(0) += 1),
            Err(fault) => {
                faults.push(format!("# {seed}, {family}: {}\n{study}", fault.replace('\n', " ")))
            }
        }
    }
    println!("points: {counts:?}");
    assert!(faults.is_empty(), "{} wrong:\n{}", faults.len(), faults.join("\n"));
}
