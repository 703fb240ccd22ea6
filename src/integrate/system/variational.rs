//! Derivatives of trajectories along a direction in parameter space.
//!
//! Each state x gets a sensitivity s = dx, with the variational equation s' = df. A discontinuity at
//! time T moves by a *shift* dT, and there s jumps. The jump is made in two halves: `enter` adds
//! f·dT with the slope before, and `leave` takes f·dT away with the slope after.

use rustc_hash::FxHashMap;

use super::{Extinction, Moment, Quantity, State, System, Update, Window, anchor, domain};
use crate::expr::{Binary, Graph, Id, IdMap, Leaf, Rates};
use crate::integrate::place_in;

#[derive(Clone, Debug)]
struct Sensitivity {
    state: usize,
    of: usize,
    direction: usize,
}

#[derive(Clone, Debug, Default)]
pub struct Variation {
    sensitivities: Vec<Sensitivity>,
    numbers: FxHashMap<(usize, usize), usize>,
    /// How many of the sensitivities have their equations.
    complete: usize,
    /// Each direction, and the discrete leaf that holds the shift of the latest discontinuity.
    pub shifts: Vec<(usize, Id)>,
    /// By owner and direction, discrete leaves that keep a derivative for later. An owner is a value
    /// that an event notes at its trigger, or a moment, which keeps the shift of the discontinuity that brought it.
    pub kept: FxHashMap<(Id, usize), Id>,
    /// The number of each extreme that keeps shifts, with its watched expression and the slope of that.
    pub courses: Vec<(usize, [Id; 2])>,
    pub enter: Update,
    pub leave: Update,
    /// For each lag, what it adds to the shifts of a discontinuity that it carries forward.
    pub lag_shifts: Vec<(Id, Update)>,
}

impl System {
    /// For each state, the one of the model or the integral that it is a derivative of, or itself.
    pub(in crate::integrate) fn origins(&self) -> Vec<usize> {
        let mut origins: Vec<usize> = (0..self.states.len()).collect();
        self.variation
            .sensitivities
            .iter()
            .for_each(|sensitivity| origins[sensitivity.state] = origins[sensitivity.of]);
        origins
    }

    fn shift(&mut self, graph: &mut Graph, direction: usize) -> Id {
        if let Some(&(_, shift)) =
            self.variation.shifts.iter().find(|(known, _)| *known == direction)
        {
            return shift;
        }
        let shift = self.new_discrete(graph);
        self.variation.shifts.push((direction, shift));
        shift
    }

    pub(super) fn kept(&mut self, graph: &mut Graph, owner: Id, direction: usize) -> Id {
        if let Some(&leaf) = self.variation.kept.get(&(owner, direction)) {
            return leaf;
        }
        let leaf = self.new_discrete(graph);
        self.variation.kept.insert((owner, direction), leaf);
        leaf
    }

    /// The state that is the derivative of state `of`. Its equation follows in `complete_sensitivities`.
    fn sensitivity(&mut self, direction: usize, of: usize) -> usize {
        *self.variation.numbers.entry((direction, of)).or_insert_with(|| {
            self.variation.sensitivities.push(Sensitivity {
                state: self.states.len(),
                of,
                direction,
            });
            self.states.push(State { slope: Id::NAN, initial: Id::NAN });
            self.states.len() - 1
        })
    }

    /// The derivative of `value` along a direction, at a fixed time.
    pub(super) fn vary(
        &mut self,
        graph: &mut Graph,
        rates: &mut dyn Rates,
        direction: usize,
        value: Id,
    ) -> Id {
        let mut known = IdMap::default();
        for (id, leaf) in graph.leaves(&[value]) {
            let aliased = self.aliases.iter().find(|&&(_, alias)| alias == id);
            let rate = match aliased.map_or(leaf, |&(state, _)| Leaf::State(state)) {
                Leaf::State(state) => {
                    let sensitivity = self.sensitivity(direction, state);
                    graph.state(sensitivity)
                }
                Leaf::Delayed { state, order, lag } => {
                    let varied = self.vary(graph, rates, direction, self.signals[state]);
                    let varied = graph.leaf(Leaf::Delayed {
                        state: place_in(&mut self.signals, varied),
                        order,
                        lag,
                    });
                    let slope = graph.leaf(Leaf::Delayed { state, order: order + 1, lag });
                    let lag_rate = self.vary(graph, rates, direction, lag);
                    let slide = graph.mul(slope, lag_rate);
                    graph.sub(varied, slide)
                }
                Leaf::Parameter(_) | Leaf::Solved { .. } => rates.rate(graph, direction, id),
                _ => self.variation.kept.get(&(id, direction)).copied().unwrap_or(Id::ZERO),
            };
            known.insert(id, rate);
        }
        graph.derive(&[value], &known)[0]
    }

    fn complete_sensitivities(&mut self, graph: &mut Graph, rates: &mut dyn Rates) {
        while let Some(Sensitivity { state, of, direction }) =
            self.variation.sensitivities.get(self.variation.complete).cloned()
        {
            let State { slope, initial } = self.states[of];
            let [slope, initial] =
                [slope, initial].map(|value| self.vary(graph, rates, direction, value));
            self.states[state] = State { slope, initial };
            self.variation.complete += 1;
        }
    }

    /// The derivative of `value` in time, along the solution or, without `flow`, at a fixed state.
    pub(in crate::integrate) fn time_derivative(
        &self,
        graph: &mut Graph,
        values: &[Id],
        flow: bool,
    ) -> Vec<Id> {
        let mut known = IdMap::default();
        for (id, leaf) in graph.leaves(values) {
            known.insert(
                id,
                match leaf {
                    Leaf::Time => Id::ONE,
                    Leaf::State(state) if flow => self.states[state].slope,
                    Leaf::Delayed { state, order, lag } => {
                        graph.leaf(Leaf::Delayed { state, order: order + 1, lag })
                    }
                    _ => continue,
                },
            );
        }
        graph.derive(values, &known)
    }

    /// How the time at which `level` passes a fixed value moves along a direction.
    fn crossing_shift(
        &mut self,
        graph: &mut Graph,
        rates: &mut dyn Rates,
        direction: usize,
        level: Id,
    ) -> Id {
        let (moved, speed) = (
            self.vary(graph, rates, direction, level),
            self.time_derivative(graph, &[level], true)[0],
        );
        let ratio = graph.div(moved, speed);
        // A level that only touches its threshold has no speed; if it does not move either, the time stays.
        let ratio = graph.select(moved, ratio, Id::ZERO);
        graph.neg(ratio)
    }

    /// A node that stands for a moment as the owner of kept derivatives. No expression reads it.
    pub(in crate::integrate) fn owner_of_moment(graph: &mut Graph, moment: usize) -> Id {
        graph.leaf(Leaf::Local(usize::MAX / 4 + moment))
    }

    fn shift_of_cause(&mut self, graph: &mut Graph, moment: usize, direction: usize) -> Id {
        let owner = Self::owner_of_moment(graph, moment);
        self.kept(graph, owner, direction)
    }

    /// How the time of a moment moves. With `slope_counts` off, an extreme inside a step stays put,
    /// which is all that its height needs.
    fn moment_shift(
        &mut self,
        graph: &mut Graph,
        rates: &mut dyn Rates,
        direction: usize,
        moment: usize,
        slope_counts: bool,
    ) -> Id {
        let shift = self.shift(graph, direction);
        match self.moments[moment] {
            Moment::At(time) => self.vary(graph, rates, direction, time),
            Moment::First(_) => {
                let shift = self.shift_of_cause(graph, moment, direction);
                self.snapshot(graph, moment, shift)
            }
            Moment::Last(_) => self.snapshot(graph, moment, shift),
            Moment::Extreme { watched, window, .. } => {
                let shift = self.shift_of_cause(graph, moment, direction);
                let slope = self.time_derivative(graph, &[watched], true)[0];
                place_in(&mut self.variation.courses, (moment, [watched, slope]));
                let mut inside = Id::ZERO;
                if slope_counts {
                    inside = self.crossing_shift(graph, rates, direction, slope);
                }
                let [inside, shift] =
                    [inside, shift].map(|value| self.snapshot(graph, moment, value));
                let held_by = self.capture(graph, moment, Quantity::Anchor);
                let ends =
                    window.into_iter().flatten().map(|end| self.vary(graph, rates, direction, end));
                let mut kinds = vec![(anchor::SLOPE, inside), (anchor::DISCONTINUITY, shift)];
                kinds.extend([anchor::OPENING, anchor::CLOSING].into_iter().zip(ends));
                kinds.into_iter().fold(Id::ZERO, |otherwise, (kind, shift)| {
                    let kind = graph.constant(kind);
                    let applies = graph.binary(Binary::Equal, held_by, kind);
                    graph.select(applies, shift, otherwise)
                })
            }
        }
    }

    /// Whether the derivative of `value` would be a second derivative across a discontinuity.
    fn is_beyond_reach(&mut self, graph: &Graph, value: Id) -> bool {
        self.mark_driving_switches(graph);
        let mut ends = self.windows.iter().flat_map(|window| window.ends);
        let jumps = !self.events.is_empty()
            || self.switches.iter().any(|switch| switch.drives)
            || ends.any(|end| graph.as_constant(end).is_none());
        graph.leaves(&[value]).into_iter().any(|(id, leaf)| match leaf {
            Leaf::State(state) => {
                jumps && self.variation.sensitivities.iter().any(|p| p.state == state)
            }
            Leaf::Delayed { state, .. } => self.is_beyond_reach(graph, self.signals[state]),
            _ => {
                self.variation.shifts.iter().any(|&(_, shift)| shift == id)
                    || self.variation.kept.values().any(|&kept| kept == id)
            }
        })
    }

    /// The derivative of `Leaf::Captured(index)` along a direction; NaN if it cannot be had.
    pub fn captured_rate(
        &mut self,
        graph: &mut Graph,
        rates: &mut dyn Rates,
        direction: usize,
        index: usize,
    ) -> Id {
        let Some(&(moment, Quantity::Value(value))) =
            index.checked_sub(1).map(|capture| &self.captures[capture])
        else {
            return Id::ZERO;
        };
        if self.is_beyond_reach(graph, value) {
            return Id::NAN;
        }
        let is_height =
            matches!(self.moments[moment], Moment::Extreme { watched, .. } if watched == value);
        let shift = self.moment_shift(graph, rates, direction, moment, !is_height);
        let varied = self.vary(graph, rates, direction, value);
        self.complete_sensitivities(graph, rates);
        let varied = self.snapshot(graph, moment, varied);
        if shift == Id::ZERO {
            return varied;
        }
        let speed = self.time_derivative(graph, &[value], true)[0];
        let speed = self.snapshot(graph, moment, speed);
        graph.dot(varied, [(speed, shift)])
    }

    fn shift_update(&mut self, mut value: impl FnMut(&mut Self, usize) -> Id) -> Update {
        self.variation
            .shifts
            .clone()
            .into_iter()
            .map(|(direction, shift)| (shift, value(self, direction)))
            .collect()
    }

    /// `set`, and the first half of the jump of every sensitivity.
    fn entering(&mut self, graph: &mut Graph, rates: &mut dyn Rates, set: &Update) -> Update {
        let mut update = set.clone();
        for Sensitivity { state, of, direction } in self.variation.sensitivities.clone() {
            let old = graph.state(of);
            let new = set.iter().find(|(target, _)| *target == old).map_or(old, |&(_, new)| new);
            let (varied, shift) =
                (self.vary(graph, rates, direction, new), self.shift(graph, direction));
            let speed = self.time_derivative(graph, &[new], true)[0];
            update.push((graph.state(state), graph.dot(varied, [(speed, shift)])));
        }
        update
    }

    fn derive_jumps(&mut self, graph: &mut Graph, rates: &mut dyn Rates, sets: &[Update]) {
        for index in 0..self.switches.len() {
            let level = self.switches[index].level;
            self.switches[index].shifts =
                self.shift_update(|system, d| system.crossing_shift(graph, rates, d, level));
        }
        for (index, set) in sets.iter().enumerate() {
            self.derive_timing(graph, rates, index);
            self.events[index].set = self.entering(graph, rates, set);
        }
        for index in 0..self.extinctions.len() {
            let state = graph.state(self.extinctions[index].state);
            self.extinctions[index].set = self.entering(graph, rates, &vec![(state, Id::ZERO)]);
            self.extinctions[index].shifts =
                self.shift_update(|system, d| system.crossing_shift(graph, rates, d, state));
        }
        self.variation.enter = self.entering(graph, rates, &Vec::new());
        self.variation.lag_shifts = (self.lags(graph).into_iter())
            .map(|lag| {
                (
                    lag,
                    self.shift_update(|system, direction| {
                        let (origin, added) = (
                            system.shift(graph, direction),
                            system.vary(graph, rates, direction, lag),
                        );
                        graph.add(origin, added)
                    }),
                )
            })
            .collect();
        self.variation.leave = (self.variation.sensitivities.clone().into_iter())
            .map(|Sensitivity { state, of, direction }| {
                let (sensitivity, shift) = (graph.state(state), self.shift(graph, direction));
                let drift = graph.mul(self.states[of].slope, shift);
                (sensitivity, graph.sub(sensitivity, drift))
            })
            .collect();
    }

    /// An integral over a window loses its integrand times the shift of the opening, and gains that of
    /// the closing. No other state notices a window.
    fn derive_windows(&mut self, graph: &mut Graph, rates: &mut dyn Rates) {
        self.windows.iter_mut().for_each(|window| window.jumps = Default::default());
        if self.windows.is_empty() {
            return;
        }
        for Sensitivity { state, of, direction } in self.variation.sensitivities.clone() {
            let (sensitivity, slope) = (graph.state(state), self.states[of].slope);
            let leaves = graph.leaves(&[slope]);
            let is_read = |window: &Window| leaves.iter().any(|&(id, _)| id == window.is_open);
            let Some(window) = self.windows.iter().position(is_read) else { continue };
            for (end, op) in [Binary::Sub, Binary::Add].into_iter().enumerate() {
                let shift = self.vary(graph, rates, direction, self.windows[window].ends[end]);
                let strip = graph.mul(slope, shift);
                let strip = graph.select(shift, strip, Id::ZERO);
                self.windows[window].jumps[end]
                    .push((sensitivity, graph.binary(op, sensitivity, strip)));
            }
        }
    }

    /// Derives what happens at discontinuities. Nothing may be added afterwards.
    pub fn close(&mut self, graph: &mut Graph, rates: &mut dyn Rates) {
        self.gate_switches(graph);
        let slopes = &self.slopes()[..self.model_states];
        let under_roots = domain::states_under_roots(graph, slopes);
        let extinction = |state| Extinction {
            state,
            peak: graph.leaf(Leaf::Local(usize::MAX / 2 + state)),
            set: Vec::new(),
            shifts: Vec::new(),
        };
        self.extinctions = under_roots.into_iter().map(extinction).collect();
        let sets: Vec<Update> = self.events.iter().map(|event| event.set.clone()).collect();
        // A jump may need sensitivities that no output asked for, and they have jumps of their own.
        loop {
            self.complete_sensitivities(graph, rates);
            if !(self.switches.is_empty() && sets.is_empty() && self.extinctions.is_empty()) {
                self.derive_jumps(graph, rates, &sets);
            }
            self.derive_windows(graph, rates);
            if self.variation.complete == self.variation.sensitivities.len() {
                break;
            }
        }
        self.mark_driving_switches(graph);
    }
}
