//! A model as flows between states, which can be written in any units, order and spelling.

use std::fmt::Write;

use crate::support::{draws, solver, table};

/// A seeded stream of choices.
pub struct Chance(Box<dyn Iterator<Item = f64>>);

impl Chance {
    pub fn new(seed: u64) -> Self {
        Self(Box::new(draws(seed)))
    }

    pub fn unit(&mut self) -> f64 {
        self.0.next().unwrap()
    }

    pub fn below(&mut self, count: usize) -> usize {
        (self.unit() * count as f64) as usize
    }

    pub fn coin(&mut self) -> bool {
        self.unit() < 0.5
    }

    /// Evenly spread over the decades between two values.
    pub fn between(&mut self, low: f64, high: f64) -> f64 {
        low * libm::pow(high / low, self.unit())
    }

    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        (1..items.len()).for_each(|k| items.swap(k, self.below(k + 1)));
    }
}

pub struct Network {
    pub chance: Chance,
    pub parameters: Vec<(String, f64)>,
    /// Each state with its initial value.
    pub states: Vec<(String, String)>,
    /// A state, a sign and a product whose factors are joined by " * ".
    terms: Vec<(String, char, String)>,
    pub definitions: Vec<(String, String)>,
    /// Histories, in which `@` stands for the time.
    pub histories: Vec<(String, String)>,
    pub infected: Vec<String>,
    /// Pairs of output expressions that must be equal.
    pub claims: Vec<[String; 2]>,
    /// How long a run takes to settle, if claims compare with its end. A disguised model is not run.
    pub duration: Option<f64>,
    /// Whether its rates are so far apart that the rounding of the fastest blurs the growth rate.
    pub is_stiff: bool,
}

impl Network {
    pub fn new(seed: u64) -> Self {
        Self {
            chance: Chance::new(seed),
            parameters: Vec::new(),
            states: Vec::new(),
            terms: Vec::new(),
            definitions: Vec::new(),
            histories: Vec::new(),
            infected: Vec::new(),
            claims: Vec::new(),
            duration: None,
            is_stiff: false,
        }
    }

    pub fn parameter(&mut self, name: &str, low: f64, high: f64) {
        let value = self.chance.between(low, high);
        self.parameters.push((name.to_owned(), value));
    }

    /// A new parameter, named for you.
    pub fn rate(&mut self, low: f64, high: f64) -> String {
        let name = format!("k{}", self.parameters.len());
        self.parameter(&name, low, high);
        name
    }

    pub fn state(&mut self, name: &str, initial: impl ToString) {
        self.states.push((name.to_owned(), initial.to_string()));
    }

    pub fn infected(&mut self, name: &str, initial: impl ToString) {
        self.state(name, initial);
        self.infected.push(name.to_owned());
    }

    pub fn define(&mut self, name: &str, value: &str) {
        self.definitions.push((name.to_owned(), value.to_owned()));
    }

    /// A flow from one state to another; "" is the outside. `x(~lag)` reads the past.
    pub fn flow(&mut self, from: &str, to: &str, rate: &str) {
        for (state, sign) in [(from, '-'), (to, '+')].into_iter().filter(|(x, _)| !x.is_empty()) {
            self.terms.push((state.to_owned(), sign, rate.to_owned()));
        }
    }

    /// A flow in proportion to its source, at a new rate.
    pub fn passage(&mut self, from: &str, to: &str, low: f64, high: f64) {
        let rate = self.rate(low, high);
        self.flow(from, to, &format!("{rate} * {from}"));
    }

    pub fn claim(&mut self, found: &str, wanted: &str) {
        self.claims.push([found.to_owned(), wanted.to_owned()]);
    }

    pub fn claim_true(&mut self, condition: &str) {
        self.claim(&format!("if({condition}, 1, 0)"), "1");
    }

    /// Claims that a state is there, or could not grow at this rate per head.
    pub fn claim_saturated(&mut self, state: &str, growth: &str) {
        self.claim_true(&format!("equilibrium({state}) > 0 or equilibrium({growth}) <= 0"));
    }

    fn terms_of(&self, state: &str) -> Vec<(char, String)> {
        let own = self.terms.iter().filter(|(of, ..)| of == state);
        own.map(|(_, sign, rate)| (*sign, rate.clone())).collect()
    }

    /// Claims that each state's flows cancel, which a trace of 1e-77 in place of 0 does not pass.
    pub fn claim_rest(&mut self) {
        for (state, _) in self.states.clone() {
            let terms = self.terms_of(&state);
            let net: String = terms.iter().map(|(sign, rate)| format!(" {sign} {rate}")).collect();
            let gross: String = terms.iter().map(|(_, rate)| format!(" + abs({rate})")).collect();
            self.claim_true(&format!("abs(equilibrium(0{net})) <= 1e-6*equilibrium(0{gross})"));
        }
    }

    /// The model and these outputs. With a seed, each state and time get a unit from 1e-20 to 1e20,
    /// and equations, terms and factors are shuffled. `pace` undoes the unit of time.
    pub fn text(&self, disguise: Option<u64>, outputs: &[String]) -> String {
        let mut chance = disguise.map(Chance::new);
        let mut unit = || chance.as_mut().map_or(1.0, |chance| chance.between(1e-20, 1e20));
        let (pace, mut states): (f64, Vec<_>) =
            (unit(), self.states.iter().map(|state| (state, unit())).collect());
        chance.iter_mut().for_each(|chance| chance.shuffle(&mut states));
        let [mut initial, mut equations, mut history, mut define] = [const { String::new() }; 4];
        for ((name, start), unit) in states {
            let (mut terms, mut slope) = (self.terms_of(name), "0".to_owned());
            chance.iter_mut().for_each(|chance| chance.shuffle(&mut terms));
            for (sign, rate) in terms {
                let mut factors: Vec<&str> = rate.split(" * ").collect();
                chance.iter_mut().for_each(|chance| chance.shuffle(&mut factors));
                write!(slope, " {sign} {:e}*{}", unit * pace, factors.join("*")).unwrap();
            }
            write!(initial, "{name}_ = {unit:e}*({start});").unwrap();
            write!(equations, "{name}_ = {slope};").unwrap();
            write!(define, "{name} = {name}_/{unit:e};").unwrap();
            for (_, past) in self.histories.iter().filter(|(of, _)| of == name) {
                write!(history, "{name}_ = {unit:e}*({past});").unwrap();
            }
        }
        self.definitions
            .iter()
            .for_each(|(name, value)| write!(define, "{name} = {value};").unwrap());
        let parameters: String =
            self.parameters.iter().map(|(name, value)| format!("{name} = {value:e};")).collect();
        let outputs: String =
            outputs.iter().enumerate().map(|(k, term)| format!("y{k} = {term};")).collect();
        let sections = [
            ("model.parameters", parameters),
            ("model.initial", initial),
            ("model.define", format!("{define}pace = {pace:e}")),
            ("model.equations", equations),
            ("model.history", history),
            ("outputs", outputs),
        ];
        let mut text: String =
            sections.iter().map(|(name, entries)| table(name, entries)).collect();
        if !self.infected.is_empty() {
            let infected: Vec<String> =
                self.infected.iter().map(|name| format!("{name}_")).collect();
            writeln!(text, "[model.r0]\ninfected = {infected:?}").unwrap();
        }
        match self.duration {
            Some(_) if disguise.is_some() => text = text.replace("final(", "equilibrium("),
            Some(end) => text += &solver("auto", 1e-10, end),
            None => {}
        }
        text.replace('~', &format!("t - {:e}*", 1.0 / pace)).replace('@', &format!("({pace:e}*t)"))
    }
}
