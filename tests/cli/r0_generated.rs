//! R0 of generated epidemic models, against a next-generation matrix worked out here from the
//! generator's own knowledge of which terms are new infections.

use std::collections::BTreeMap;

use crate::algebra::{Dice, Expr, ONE, seeds, sum};
use crate::support::*;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Population {
    /// Constant recruitment.
    Open,
    /// Births replace deaths.
    Balanced,
    /// Neither.
    Closed,
    Growing,
    Logistic,
    /// The susceptible are what the other states leave of a constant, of 1, or of a state.
    Remainder,
    Fractions,
    RemainderOfState,
}

use Population::*;

#[derive(Default)]
struct Epidemic {
    values: BTreeMap<String, f64>,
    initial: BTreeMap<String, f64>,
    slopes: BTreeMap<String, Vec<Expr>>,
    new_infections: BTreeMap<String, Vec<Expr>>,
    infected: Vec<String>,
    /// The uninfected states that are not 0 without infection.
    free_state: Vec<(String, Expr)>,
    /// The infected states that a user might forget to list.
    optional: Vec<String>,
    /// Rates that are 0 at the baseline, though not in the samples.
    off_at_baseline: Vec<String>,
    time_unit: f64,
}

/// What the other groups need to know of one.
struct Group {
    size: f64,
    total: Expr,
    infectious: Expr,
    /// Each class that can be infected, its susceptibility, and whether it is a state.
    classes: Vec<(Expr, Expr, bool)>,
    entry: Vec<(Expr, Expr)>,
}

fn name(state: &Expr) -> String {
    let Expr::Name(name) = state else { panic!("{state:?} is no name") };
    name.clone()
}

impl Epidemic {
    fn parameter(&mut self, value: f64) -> Expr {
        let name = format!("p{}", self.values.len());
        self.values.insert(name.clone(), value);
        Expr::Name(name)
    }

    fn rate(&mut self, dice: &mut Dice, low: f64, high: f64) -> Expr {
        let rate = dice.decades(low, high) / self.time_unit;
        if dice.one_in(5) { ONE / self.parameter(1.0 / rate) } else { self.parameter(rate) }
    }

    fn share(&mut self, dice: &mut Dice) -> Expr {
        self.parameter(dice.between(0.05, 0.7))
    }

    fn state(&mut self, letter: &str, start: f64, infected: bool) -> Expr {
        let name = format!("{letter}{}", self.initial.len());
        self.initial.insert(name.clone(), start);
        self.infected.extend(infected.then(|| name.clone()));
        Expr::Name(name)
    }

    /// A remainder has no equation, so what enters or leaves it is not written.
    fn add(&mut self, state: &Expr, term: Expr) {
        if let Expr::Name(name) = state {
            self.slopes.entry(name.clone()).or_default().push(term);
        }
    }

    fn flow(&mut self, from: &Expr, to: &Expr, flow: Expr) {
        self.add(from, -flow.clone());
        self.add(to, flow);
    }

    /// The stages of infection and the recovered, with the first of them and the infectious.
    fn stages(&mut self, dice: &mut Dice, size: f64) -> (Vec<Expr>, Vec<(Expr, Expr)>, Expr) {
        let mut stages = vec![self.state("I", 0.01 * size, true)];
        let (mut entry, mut infectious) = (vec![(stages[0].clone(), ONE)], stages[0].clone());
        let recovered = self.state("R", 0.0, false);
        if dice.one_in(3) {
            let (silent, share) = (self.state("A", 0.0, true), self.share(dice));
            entry = vec![(stages[0].clone(), ONE - &share), (silent.clone(), share)];
            infectious = infectious + self.share(dice) * &silent;
            self.optional.push(name(&silent));
            stages.push(silent);
        }
        for stage in &stages {
            let recovery = self.rate(dice, -1.5, 0.0) * stage;
            self.flow(stage, &recovered, recovery);
        }
        for _ in 0..dice.below(3) {
            let (latent, rate) = (self.state("E", 0.0, true), self.rate(dice, -3.0, 3.0));
            entry
                .iter()
                .for_each(|(next, share)| self.flow(&latent, next, share * &rate * &latent));
            entry = vec![(latent.clone(), ONE)];
            self.optional.push(name(&latent));
            stages.push(latent);
        }
        if dice.one_in(3) {
            let relapse = self.parameter(dice.decades(-3.0, -1.0) / self.time_unit);
            self.off_at_baseline.extend(dice.one_in(2).then(|| name(&relapse)));
            self.flow(&recovered, &stages[0], relapse * &recovered);
            self.infected.push(name(&recovered));
            self.optional.push(name(&recovered));
        }
        stages.push(recovered);
        (stages, entry, infectious)
    }

    fn group(&mut self, dice: &mut Dice, kind: Population, size: f64) -> Group {
        let (mut members, entry, infectious) = self.stages(dice, size);
        let (whole, death) = (self.parameter(size), self.rate(dice, -4.0, -1.0));
        let stages = members.clone();
        let has_vaccine = !matches!(kind, Closed | Growing | Logistic) && dice.one_in(3);
        members.extend(has_vaccine.then(|| self.state("V", 0.0, false)));
        let (total, free_total) = match kind {
            Open | Logistic => (None, whole.clone()),
            Balanced | Closed | Growing => (None, Expr::Number(size)),
            Remainder => (Some(whole.clone()), whole.clone()),
            Fractions => (Some(ONE), ONE),
            RemainderOfState => (Some(self.state("N", size, false)), whole.clone()),
        };
        let susceptible = match &total {
            Some(total) => total - sum(members.clone()),
            None => self.state("S", 0.99 * size, false),
        };
        let total = total.unwrap_or_else(|| &susceptible + sum(members.clone()));
        let mut loss = death.clone();
        match kind {
            Open => self.add(&susceptible, &death * &whole),
            Balanced => self.add(&susceptible, &death * &total),
            Growing => {
                let excess = self.parameter(dice.between(1.5, 9.0));
                self.add(&susceptible, excess * &death * &total);
            }
            Logistic => {
                let growth = self.rate(dice, -2.0, 0.0);
                self.add(&susceptible, (&death + &growth) * &total);
                loss = loss + growth * &total / &whole;
            }
            RemainderOfState => {
                self.add(&total, &death * (&whole - &total));
                self.free_state.push((name(&total), whole.clone()));
            }
            Closed | Remainder | Fractions => {}
        }
        if kind != Closed {
            members
                .iter()
                .chain([&susceptible])
                .for_each(|state| self.add(state, -(&loss * state)));
        }
        // Some of the infectious and of the recovered become susceptible again.
        for state in [&stages[0], &stages[stages.len() - 1]] {
            let back = self.rate(dice, -3.0, -1.0) * state;
            self.flow(state, &susceptible, back);
        }
        let is_state = matches!(susceptible, Expr::Name(_));
        let (mut classes, mut left) = (vec![(susceptible.clone(), ONE, is_state)], free_total);
        if let Some(vaccinated) = members.get(stages.len()) {
            let uptake = self.rate(dice, -3.0, -1.0);
            self.flow(&susceptible, vaccinated, &uptake * &susceptible);
            self.free_state.push((name(vaccinated), &left * &uptake / (&uptake + &death)));
            left = left * &death / (uptake + &death);
            classes.push((vaccinated.clone(), ONE - self.share(dice), true));
        }
        self.free_state.extend(is_state.then(|| (name(&susceptible), left)));
        Group { size, total, infectious, classes, entry }
    }

    /// The force of infection that a group exerts.
    fn force(&mut self, dice: &mut Dice, kind: Population, from: &Group) -> Expr {
        let (rate, infectious) = (self.rate(dice, -1.5, 0.0), &from.infectious);
        let scale = self.parameter(1.0 / from.size);
        let force = match if kind == Growing { 0 } else { dice.below(6) } {
            0 => rate * infectious / &from.total,
            1 => rate * infectious / self.parameter(from.size),
            2 => rate * &scale * infectious / (ONE + scale * infectious),
            3 if matches!(kind, Open | Balanced | Closed | Logistic) => {
                rate * (ONE - Expr::Exp(Box::new(-(scale * infectious))))
            }
            4 => {
                let (water, unit) = (self.state("W", 0.0, true), dice.decades(-3.0, 6.0));
                let shedding = self.parameter(unit / self.time_unit) * infectious;
                let decay = self.rate(dice, -0.5, 0.5) * &water;
                self.add(&water, shedding - decay);
                self.optional.push(name(&water));
                rate * &water / (self.parameter(unit * from.size) + water)
            }
            _ => rate * scale * infectious,
        };
        if dice.one_in(3) { (ONE - self.share(dice)) * force } else { force }
    }

    fn new(seed: u64, kind: Population, [size, time_unit]: [f64; 2]) -> Self {
        let (mut model, dice) = (Self { time_unit, ..Self::default() }, &mut Dice::new(seed));
        let count = if kind == Growing { 1 } else { 1 + dice.below(3) };
        let groups: Vec<Group> = (0..count)
            .map(|_| {
                let size = if kind == Fractions { 1.0 } else { size * dice.decades(-1.0, 1.0) };
                model.group(dice, kind, size)
            })
            .collect();
        for (k, group) in groups.iter().enumerate() {
            // Each group is infected by the next, which makes a vector and its host, and perhaps by more.
            let sources: Vec<usize> =
                (0..count).filter(|&other| other == (k + 1) % count || dice.one_in(2)).collect();
            let force = sum(sources.iter().map(|&other| model.force(dice, kind, &groups[other])));
            for (class, susceptibility, is_state) in &group.classes {
                let incidence = susceptibility * &force * class;
                if *is_state {
                    model.add(class, -incidence.clone());
                }
                for (stage, share) in &group.entry {
                    model.add(stage, share * &incidence);
                    model.new_infections.entry(name(stage)).or_default().push(share * &incidence);
                }
            }
        }
        model
    }

    /// Whether the infection dies out once new infections are divided by `divisor`: then, and only
    /// then, elimination on V − F/divisor meets no pivot that is 0 or negative.
    fn dies_out(&self, values: &BTreeMap<String, f64>) -> impl Fn(f64) -> bool {
        let mut values = values.clone();
        values.extend(self.initial.keys().map(|state| (state.clone(), 0.0)));
        for (state, value) in &self.free_state {
            values.insert(state.clone(), value.at(&values, "")[0]);
        }
        let [all, new] = [&self.slopes, &self.new_infections].map(|terms| {
            let row = |state: &String| {
                let slope = sum(terms.get(state).cloned().unwrap_or_default());
                self.infected.iter().map(|by| slope.at(&values, by)[1]).collect::<Vec<_>>()
            };
            self.infected.iter().flat_map(row).collect::<Vec<f64>>()
        });
        let n = self.infected.len();
        move |divisor| {
            let mut a: Vec<f64> =
                all.iter().zip(&new).map(|(all, new)| new - all - new / divisor).collect();
            (0..n).all(|k| {
                for i in k + 1..n {
                    (k + 1..n)
                        .for_each(|j| a[i * n + j] -= a[i * n + k] * a[k * n + j] / a[k * n + k]);
                }
                a[k * n + k] > 0.0
            })
        }
    }

    fn study(&self, dice: &mut Dice, spelling: &str, unlisted: Option<&String>) -> String {
        let mut definitions = (spelling == "definitions").then(Vec::new);
        let mut equations = Vec::new();
        for (state, terms) in &self.slopes {
            let slope = match (spelling, sum(terms.clone())) {
                ("multiplied out", slope) => slope.multiplied_out(),
                ("factored", slope) => slope.factored(dice),
                (_, slope) => slope,
            };
            equations.push(format!("{state} = {}", slope.text(dice, &mut definitions)));
        }
        let baseline = |(name, &value): (&String, &f64)| {
            format!("{name} = {:e}", if self.off_at_baseline.contains(name) { 0.0 } else { value })
        };
        let mut parameters: Vec<String> = self.values.iter().map(baseline).collect();
        let mut initial: Vec<String> = self.initial.iter().map(baseline).collect();
        let mut listed: Vec<&String> =
            self.infected.iter().filter(|&k| Some(k) != unlisted).collect();
        dice.shuffle(&mut listed);
        [&mut equations, &mut parameters, &mut initial].into_iter().for_each(|k| dice.shuffle(k));
        let range = |(name, value): (&String, &f64)| {
            format!("{name} = [{:e}, {:e}]\n", 0.8 * value, 1.2 * value)
        };
        model(&parameters.join(";"), &initial.join(";"), &equations.join(";"))
            + &table("model.define", &definitions.unwrap_or_default().join(";"))
            + &format!("[model.r0]\ninfected = {listed:?}\n")
            + &lhs(SAMPLES, &self.values.iter().map(range).collect::<String>())
            + &outputs(["R0"])
    }
}

const SAMPLES: usize = 4;
/// Models with a conserved total that an unlisted state, or the rounding of a force, seems to break.
const HARD_SEEDS: [u64; 8] = [113, 234, 281, 369, 393, 410, 441, 506];

/// What is wrong with the R0 of this study, if anything.
fn fault(model: &Epidemic, study: &str, warnings: &[&str]) -> Option<String> {
    let sandbox = Sandbox::with_study(study);
    let outcome = sandbox.sweep("run study.toml --out out --threads 1");
    if outcome.code != 0
        || outcome.stderr.matches("warning").count() != warnings.len()
        || !warnings.iter().all(|words| outcome.stderr.contains(words))
    {
        return Some(outcome.stderr);
    }
    let runs = sandbox.results("out").table("runs").unwrap();
    (0..SAMPLES).find_map(|row| {
        let value = |name: &str| runs.numbers(name).unwrap()[row];
        let values = model.values.keys().map(|name| (name.clone(), value(name))).collect();
        let (r0, dies_out) = (value("R0"), model.dies_out(&values));
        let is_right = dies_out(r0 * (1.0 + 1e-8)) && !dies_out(r0 * (1.0 - 1e-8));
        // A divisor of 1 leaves the Jacobian itself, which knows nothing of the split.
        (!is_right || dies_out(1.0) != (r0 < 1.0)).then(|| format!("R0 is not {r0} in row {row}"))
    })
}

#[test]
fn r0_is_right_in_any_spelling_order_and_units() {
    let kinds = [Open, Balanced, Closed, Growing, Logistic, Remainder, Fractions, RemainderOfState];
    let (mut counts, mut faults) = (BTreeMap::new(), Vec::new());
    for seed in seeds(16).chain(HARD_SEEDS) {
        let (kind, dice) = (kinds[seed as usize % kinds.len()], &mut Dice::new(!seed));
        for spelling in ["brackets", "multiplied out", "factored", "definitions"] {
            let units = [dice.decades(-20.0, 20.0), dice.decades(-10.0, 10.0)];
            let model = Epidemic::new(seed, kind, if dice.one_in(2) { units } else { [1e3, 1.0] });
            let forgets = kind != Growing && dice.one_in(3);
            let unlisted = model.optional.get(dice.below(model.optional.len())).filter(|_| forgets);
            let named = unlisted.map(|state| format!("`{state}`"));
            let warning = named.as_deref().or((kind == Growing).then_some("exponentially"));
            let study = model.study(dice, spelling, unlisted);
            let fault = fault(&model, &study, warning.as_slice());
            *counts.entry((kind, unlisted.is_some(), fault.is_none())).or_insert(0) += 1;
            faults.extend(
                fault.map(|fault| format!("# {seed}, {kind:?}, {spelling}\n{study}\n{fault}")),
            );
        }
    }
    println!("(population, a state unlisted, right): {counts:?}");
    faults.sort_by_key(String::len);
    assert!(
        faults.is_empty(),
        "{} wrong:\n{}",
        faults.len(),
        faults[..faults.len().min(3)].join("\n")
    );
}
