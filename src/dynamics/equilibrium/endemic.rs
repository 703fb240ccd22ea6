//! The equilibrium of a model with `[r0]`: the endemic one of highest prevalence, or else the
//! infection-free one.
//!
//! The scan over prevalence settles most samples. Where it breaks off, or passes a point at which
//! something could invade, there may be equilibria off its curve. Those are sought by fading
//! immigration, from the invaded equilibria and from states low and high, and by Newton's method.

use super::balance::Balance;
use super::check::Verdict;
use super::flow::Fate;
use super::homotopy::Limit;
use super::prevalence::Survey;
use super::sample::Sample;
use super::settle::SAME;
use crate::dynamics::searches::{Find, Finder};
use crate::status::Status;

/// An invader is fed at this share of the level at which it matters.
const INVASION: f64 = 1e-2;
/// The wider search starts with the infected at these multiples of the level at which they dominate.
const LEVELS: [f64; 3] = [1e-12, 1e-3, 1e3];
/// So many scattered starts are tried, and so many more while the answer is open.
const FEW_STARTS: usize = 2;
const MANY_STARTS: usize = 40;

/// The arguments end with the initial state, the infection-free one, and whether that one exists.
/// The results end with 1, or are only that last as 0 if the infection-free state stands.
pub struct Endemic(pub Balance);

struct Search<'a, 'b> {
    sample: &'a mut Sample<'b>,
    /// The best endemic equilibrium that has passed the check.
    best: Option<Vec<f64>>,
    /// Whether another has the same prevalence.
    is_tied: bool,
    /// An equilibrium without infection that has passed it.
    cleared: Option<Vec<f64>>,
    /// Whether the infection has been seen to die out though it was fed.
    dies_out: bool,
}

impl Search<'_, '_> {
    fn prevalence(&self, state: &[f64]) -> f64 {
        (0..state.len()).filter(|&k| self.sample.is_infected(k)).map(|k| state[k]).sum()
    }

    fn keep(&mut self, state: Vec<f64>) {
        let prevalence = self.prevalence(&state);
        match self.best.as_ref().map(|best| (prevalence / self.prevalence(best) - 1.0, best)) {
            _ if prevalence == 0.0 => self.cleared = self.cleared.take().or(Some(state)),
            Some((gain, best)) if gain <= SAME => {
                self.is_tied |= gain >= -SAME && self.sample.distance(best, &state) > SAME.sqrt();
            }
            _ => (self.best, self.is_tied) = (Some(state), false),
        }
    }

    /// Between equilibria of the same prevalence, as those of identical strains, the run decides.
    fn break_tie(&mut self, best: &[f64]) -> Option<Vec<f64>> {
        let mut start = self.sample.start.clone();
        self.sample.restore_totals(&mut start);
        let (Fate::Rests(rest) | Fate::Stalls(rest)) = self.sample.follow(&start, false) else {
            return None;
        };
        let is_as_high = (self.prevalence(&rest) / self.prevalence(best) - 1.0).abs() <= SAME;
        (is_as_high && self.sample.passes(&rest)).then_some(rest)
    }

    fn fade_from(&mut self, state: &[f64]) {
        match self.sample.fade_immigration(state) {
            Limit::Found(rest) => self.keep(rest),
            Limit::Unsettled(end) => self.dies_out |= self.prevalence(&end) == 0.0,
            Limit::Lost => {}
        }
    }

    /// Keeps a candidate that passes the check, and follows the invasion of one that does not.
    fn consider(&mut self, state: Vec<f64>) -> bool {
        match self.sample.check(&state) {
            Verdict::Passes => {
                self.keep(state);
                return true;
            }
            Verdict::Invaded(direction) => {
                let seeded = self.sample.seeded(&state, &direction, INVASION);
                self.fade_from(&seeded);
            }
            Verdict::Fails => {}
        }
        false
    }

    /// Gives whether every root of the scans is an endemic equilibrium that passes the check.
    fn consider_roots(&mut self, roots: &[Vec<f64>]) -> bool {
        let mut all_pass = true;
        for root in roots {
            let mut state = root.clone();
            self.sample.polish(&mut state);
            let is_near = (0.5..2.0).contains(&(self.prevalence(&state) / self.prevalence(root)));
            all_pass &= self.consider(state) && is_near;
        }
        all_pass
    }

    /// Looks for equilibria off the curves of the scans.
    fn search_widely(&mut self) {
        let infected = &self.sample.evaluation.balance.infected;
        let [low, middle, high] = LEVELS.map(|level| self.sample.raised(level, |k| infected[k]));
        self.fade_from(&high);
        self.fade_from(&low);
        for draw in 0..MANY_STARTS {
            if draw >= FEW_STARTS
                && (self.best.is_some() || self.cleared.is_some() || self.dies_out)
            {
                break;
            }
            let start = self.sample.scattered(&middle, 6 + draw);
            self.fade_from(&start);
            if let Some(rest) = self.sample.isolated_from(start, true) {
                self.consider(rest);
            }
        }
    }

    /// The infection-free state as given, if it passes the check with the infected left out, or else
    /// the one that is reached from it.
    fn checked_free_state(&mut self, free: &[f64]) -> Option<Vec<f64>> {
        let (typical, start) = (self.sample.typical.clone(), self.sample.start.clone());
        (0..free.len())
            .filter(|&k| self.sample.evaluation.balance.infected[k])
            .for_each(|k| self.sample.typical[k] = 0.0);
        let mut state = Some(free.to_vec());
        if !self.sample.passes(free) {
            let mut restored = free.to_vec();
            self.sample.restore_totals(&mut restored);
            state = match self.sample.check(&restored) {
                Verdict::Passes => Some(restored),
                Verdict::Invaded(_) | Verdict::Fails => self.sample.settle(&restored, true),
            };
        }
        (self.sample.typical, self.sample.start) = (typical, start);
        state.filter(|state| self.prevalence(state) == 0.0)
    }

    fn run(mut self, free: Option<&[f64]>) -> Option<Vec<f64>> {
        // Where cases also arise without infection, there is no such state to start from.
        let free = free.filter(|free| {
            self.sample.evaluation.visit(free);
            (0..free.len())
                .all(|k| !self.sample.is_infected(k) || self.sample.evaluation.rows[k] == 0.0)
        });
        let survey = free.map_or(Survey { incomplete: true, ..Survey::default() }, |free| {
            self.sample.survey(free)
        });
        if !self.consider_roots(&survey.roots) || survey.incomplete || survey.branches {
            self.search_widely();
        }
        if let Some(best) = self.best.take() {
            return self.is_tied.then(|| self.break_tie(&best)).flatten().or(Some(best));
        }
        let Some(free) = free.and_then(|free| self.checked_free_state(free)) else {
            return self.cleared;
        };
        // Above the threshold the infection-free state needs evidence that no endemic one exists.
        let none_exists = survey.roots.is_empty()
            && (!survey.incomplete || self.dies_out || self.cleared.is_some());
        if none_exists || self.sample.invader(&free).is_none() { Some(free) } else { self.cleared }
    }
}

impl Finder for Endemic {
    fn prepare(&self) -> Find<'_> {
        let (n, mut sample) = (self.0.size, Sample::new(&self.0));
        Box::new(move |arguments, results| {
            let (start, free) = sample.evaluation.begin(arguments).split_at(n);
            let free = Some(&free[..n]).filter(|_| free[n] == 1.0);
            let found = sample.start_from(start, true).and_then(|()| {
                Search {
                    sample: &mut sample,
                    best: None,
                    is_tied: false,
                    cleared: None,
                    dies_out: false,
                }
                .run(free)
            });
            let Some(found) = found else { return Status::Undecided };
            let is_new = free != Some(&found[..]);
            if is_new {
                sample.report(&found, results);
            }
            results[results.len() - 1] = f64::from(is_new);
            Status::Ok
        })
    }
}
