//! Which states of a diagram may be negative.
//!
//! The others are *populations*, and branches end where one of them reaches 0. A state is a
//! population unless it starts below 0, its equation can take it there, or the equations do not
//! change with its sign, as in x′ = r·x − x³. In a model with `[r0]`, where `N - I - R` is a count
//! although nothing in the equations says so, only a negative start opens the question.

use super::Free;
use crate::dynamics::equilibrium::Rest;
use crate::dynamics::typical::scattered;
use crate::dynamics::{Dynamics, generic};
use crate::expr::{Binary, Id, Node, Uses};

/// The equations are tried at so many points, spread over so many decades around the usual sizes.
const TRIALS: usize = 48;
const DECADES: [f64; 4] = [0.5, 2.0, 6.0, 12.0];
/// Symmetries are sought among at most so many states, since the work grows with the cube of that.
const MOST_MIRRORED: usize = 40;
/// Two values of a slope are the same but for rounding if they agree to this share.
const SAME: f64 = 1e-9;

#[derive(Clone)]
pub struct Signs {
    /// For each core state, whether it may be negative.
    pub signed: Vec<bool>,
    /// Whether the model looks like populations with a constant harvest: nothing starts below 0, and
    /// some population stays at 0 once it is there.
    pub is_ecological: bool,
}

struct Trials<'a> {
    dynamics: &'a Dynamics<'a>,
    slopes: &'a [Id],
    core: &'a [usize],
    sizes: &'a [f64],
    free: &'a [Free],
}

impl Trials<'_> {
    /// The slope of `own` at a trial point, in which each state is multiplied by its `factor`.
    fn slope(&self, own: usize, trial: usize, factor: impl Fn(usize) -> f64) -> f64 {
        let decades = DECADES[trial % DECADES.len()];
        let state = |(k, &size): (usize, &f64)| factor(k) * scattered(size, decades, trial, k);
        let states: Vec<f64> = self.sizes.iter().enumerate().map(state).collect();
        let value = |k: usize, [low, high]: [f64; 2]| {
            low + (high - low) * generic::unit(0, trial + k * TRIALS)
        };
        self.dynamics.at_point(&[self.slopes[own]], &states, self.free, value)[0]
    }

    /// The slopes of `own` where it is 0, and the `signed` states have either sign.
    fn at_zero<'a>(&'a self, own: usize, signed: &'a [bool]) -> impl Iterator<Item = f64> + 'a {
        (0..TRIALS).map(move |trial| {
            self.slope(own, trial, |k| match signed[k] && generic::unit(2 * trial, k) < 0.5 {
                _ if k == own => 0.0,
                true => -1.0,
                false => 1.0,
            })
        })
    }

    /// Whether the slope of `own` is multiplied by `sign` when the `mirrored` states change theirs.
    fn follows(&self, own: usize, mirrored: &[usize], sign: f64) -> bool {
        (0..DECADES.len()).all(|trial| {
            let plain = self.slope(own, trial, |_| 1.0);
            let image = self.slope(own, trial, |k| if mirrored.contains(&k) { -1.0 } else { 1.0 });
            (image - sign * plain).abs() <= SAME * plain.abs()
        })
    }

    /// Whether changing the sign of `own`, and of the states that it drives, is a symmetry.
    fn is_mirrored(&self, own: usize) -> bool {
        let mut mirrored = vec![own];
        while let Some(&driven) =
            self.core.iter().find(|k| !mirrored.contains(k) && !self.follows(**k, &mirrored, 1.0))
        {
            mirrored.push(driven);
        }
        mirrored.iter().all(|&k| self.follows(k, &mirrored, -1.0))
    }
}

impl Dynamics<'_> {
    /// Whether a state divides something. An even Hill exponent makes a symmetry that means nothing.
    fn saturates(&self, slopes: &[Id]) -> bool {
        self.graph.walk(slopes, |_| true).into_iter().any(|id| {
            matches!(self.graph.node(id), Node::Binary(Binary::Div, _, divisor) if self.graph.uses(divisor, Uses::STATE))
        })
    }

    pub(super) fn signs(&mut self, slopes: &[Id], rest: &Rest, free: &[Free]) -> Signs {
        let (typical, core) = (self.typical(), &rest.core[..]);
        let trials = Trials { dynamics: self, slopes, core, sizes: &typical.sizes, free };
        let mut signed: Vec<bool> =
            self.probe(&rest.initial, false).iter().map(|&x| x < 0.0).collect();
        let starts_positive = !signed.contains(&true);
        let infected = self.model.infection.as_ref().map(|infection| &infection.infected);
        let mut open =
            if infected.is_some() && starts_positive { Vec::new() } else { core.to_vec() };
        open.retain(|k| !signed[*k] && infected.is_none_or(|infected| !infected.contains(k)));
        let stays = |k: usize, signed: &[bool]| trials.at_zero(k, signed).all(|slope| slope == 0.0);
        if open.len() <= MOST_MIRRORED && !self.saturates(slopes) {
            open.extract_if(.., |&mut k| trials.is_mirrored(k)).for_each(|k| signed[k] = true);
        }
        let mut count = usize::MAX;
        while std::mem::replace(&mut count, open.len()) != open.len() {
            open.retain(|&k| {
                let falls = trials.at_zero(k, &signed).any(|slope| slope < 0.0);
                signed[k] = falls;
                !falls
            });
        }
        Signs {
            is_ecological: starts_positive && open.iter().any(|&k| stays(k, &signed)),
            signed: core.iter().map(|&k| signed[k]).collect(),
        }
    }
}
