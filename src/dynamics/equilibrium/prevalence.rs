//! The endemic equilibria of one strain, by a scan over its prevalence.
//!
//! Hold the strain at some prevalence, let the other states come to rest, and dilute the strain at
//! the rate at which it would grow. That *growth* is 0 exactly at an endemic equilibrium. The
//! infection-free state is no solution of this problem, so it cannot attract the search, and neither
//! instability nor an R0 near 1 makes it harder.

use super::check::NEUTRAL;
use super::path::{Dilution, FOLLOWS, Path, Point};
use super::sample::{MAX_DESCENTS, RARE, Sample};
use crate::dynamics::numeric::{nearer_end, refine_root};

/// Growth below this share of the strain's turnover is rounding, and counts as none.
const NO_GROWTH: f64 = 0.1 * NEUTRAL;
/// Bends above the first are features of the curve. Past one, a bend below the second ends the scan.
const BENT: f64 = 1e-2;
const STRAIGHT: f64 = 1e-8;
/// So does a stretch of fifty decades without any feature.
const WIDEST: f64 = 50.0 * std::f64::consts::LN_10;
/// Falling states are taken to reach 0 once the bend is below this.
const VANISHING: f64 = 2e-3;
/// Newton's method takes over from a bracket once the root is within this share of the lead.
const NEAR_ROOT: f64 = 1e-2;

/// What scans have seen.
#[derive(Default)]
pub struct Survey {
    /// States close to endemic equilibria.
    pub roots: Vec<Vec<f64>>,
    /// A scan broke off, or its strain grew at every prevalence.
    pub incomplete: bool,
    /// Somewhere a state that the scan left at 0 could have grown, or the curve turned back, so there may be others.
    pub branches: bool,
}

struct Scan<'a, 'b> {
    sample: &'a mut Sample<'b>,
    survey: &'a mut Survey,
    path: Path,
    /// The growth that counts as none.
    noise: f64,
}

impl Scan<'_, '_> {
    fn excess(&self, point: &Point) -> f64 {
        point.dilution() - self.noise
    }

    /// Finds the first point, which is so low that no root lies below it.
    fn begin(&mut self, free: &[f64], (rare_growth, direction): (f64, &[f64])) -> Option<()> {
        let (mut amount, mut before) = (self.sample.level(free, direction), rare_growth);
        for _ in 0..MAX_DESCENTS {
            amount *= RARE;
            let states: Vec<f64> =
                free.iter().zip(direction).map(|(x, share)| x + amount * share).collect();
            self.path.here = Point::new(&states, rare_growth, self.path.here.lead);
            if self.path.correct(&mut self.sample.evaluation).is_some() {
                self.noise = NO_GROWTH * self.path.dilution.turnover(&self.sample.evaluation);
                let growth = self.path.here.dilution();
                let is_like =
                    |other: f64| (growth - other).abs() <= 0.1 * growth.abs() + 0.1 * self.noise;
                if is_like(rare_growth) || is_like(std::mem::replace(&mut before, growth)) {
                    return Some(());
                }
            }
        }
        None
    }

    /// A zero of `signal` between two ratios of the lead to that of the last point.
    fn locate(
        &mut self,
        ends: [(f64, f64); 2],
        signal: impl Fn(&Point) -> f64,
    ) -> Option<(f64, Point)> {
        let Self { sample, path, .. } = self;
        let mut at = |ratio| {
            path.move_by(&mut sample.evaluation, ratio).map_or(f64::NAN, |()| signal(&path.here))
        };
        let (ratio, _) = nearer_end(refine_root(&mut at, ends[0], ends[1]));
        path.move_by(&mut sample.evaluation, ratio).map(|()| (ratio, path.here.clone()))
    }

    /// Two points with the same sign of growth may have a hump between them that reaches over 0, as
    /// near a fold. Gives a point on it.
    fn hump(&mut self, end: &Point, ratio: f64) -> Option<(f64, f64)> {
        let (first, noise) = (self.excess(&self.path.last), self.noise);
        let slopes = [&self.path.last, end].map(Point::dilution_slope);
        let turns = slopes[0] * self.path.heading * first < 0.0 && slopes[0] * slopes[1] < 0.0;
        let fall = (slopes[0].abs() + slopes[1].abs()) * libm::log(ratio).abs();
        (turns && fall > first.abs().min(self.excess(end).abs())).then_some(())?;
        let is_over = move |point: &Point| (point.dilution() < noise) != (first < 0.0);
        let signal = |point: &Point| if is_over(point) { 0.0 } else { point.dilution_slope() };
        let (ratio, top) = self.locate([(1.0, slopes[0]), (ratio, slopes[1])], signal)?;
        is_over(&top).then(|| (ratio, self.excess(&top)))
    }

    /// Notes the roots within the last step.
    fn find_roots(&mut self) {
        let (end, last, noise) = (self.path.here.clone(), &self.path.last, self.noise);
        let ratio = end.values[end.lead] / last.values[end.lead];
        let (low, high) = ((1.0, self.excess(last)), (ratio, self.excess(&end)));
        let brackets = match (low.1 < 0.0) != (high.1 < 0.0) {
            true => vec![[low, high]],
            false => self.hump(&end, ratio).map_or(Vec::new(), |top| vec![[low, top], [top, high]]),
        };
        for bracket in brackets {
            let close = NEAR_ROOT * (bracket[1].0 / bracket[0].0 - 1.0).abs().min(1.0);
            let signal = |point: &Point| match point.dilution() - noise {
                excess if excess.abs() <= close * point.dilution_slope().abs() => 0.0,
                excess => excess,
            };
            match self.locate(bracket, signal) {
                Some((_, root)) => self.survey.roots.push(root.states().to_vec()),
                None => self.survey.incomplete = true,
            }
        }
        self.path.here = end;
    }

    /// Goes on without the states that have fallen to 0, as a predator or the healthy hosts may.
    fn cross_to_face(&mut self) -> Option<()> {
        let (mut states, before) = (self.path.limit(), self.path.here.clone());
        let lead = *self.path.dilution.diluted.iter().find(|&&k| states[k] > 0.0)?;
        states[lead] *= 1.0 + 10.0 * VANISHING;
        (self.path.here, self.path.heading) = (Point::new(&states, before.dilution(), lead), 1.0);
        self.path.bend = 1.0;
        if self.path.correct(&mut self.sample.evaluation).is_none() {
            self.path.here = before;
            return None;
        }
        self.survey.incomplete |=
            (self.excess(&before) < 0.0) != (self.excess(&self.path.here) < 0.0);
        Some(())
    }

    /// Follows the curve to its end; `None` if that is not reached.
    fn run(&mut self, free: &[f64]) -> Option<()> {
        let (n, noise) = (self.sample.size(), self.noise);
        let (mut has_bent, mut is_past, mut featureless) = (false, false, 0.0);
        for _ in 0..self.path.max_steps() {
            if self
                .path
                .advance(&mut self.sample.evaluation, |a, b| is_smooth(a, b, noise))
                .is_none()
            {
                return is_past.then_some(());
            }
            self.find_roots();
            let Self { path, sample, survey, .. } = self;
            survey.branches = survey.branches || sample.invader(path.here.states()).is_some();
            has_bent |= path.bend > BENT;
            featureless = if path.bend > BENT { 0.0 } else { featureless + path.step };
            // Beyond the last feature, or once more are infected than there are, rounding may end the scan.
            let is_overdrawn =
                free.iter().zip(path.here.states()).any(|(a, b)| *a > 0.0 && *b < 0.0);
            is_past = path.here.dilution() < 0.0 && (is_overdrawn || has_bent && path.bend < BENT);
            // Growth that rises towards 0 could still pass it.
            let is_hopeless = is_overdrawn && path.trend(n) >= 0.0
                || path.bend < STRAIGHT && path.trend(n) > -FOLLOWS;
            if is_past && is_hopeless || featureless > WIDEST {
                return (path.here.dilution() < noise).then_some(());
            }
            if path.bend < VANISHING && (0..n).all(|k| path.trend(k) <= FOLLOWS) {
                // The curve is back at no prevalence, or it reaches the edge of the positive states.
                let returns = path.dilution.diluted.iter().all(|&k| path.trend(k) < -FOLLOWS);
                survey.branches |= returns;
                if returns || self.cross_to_face().is_none() {
                    return (returns || self.excess(&self.path.here) < 0.0).then_some(());
                }
            }
        }
        None
    }
}

/// Whether the growth is so close to a parabola between two points that it has at most two roots there.
fn is_smooth(a: &Point, b: &Point, noise: f64) -> bool {
    let length = libm::log(b.values[b.lead] / a.values[b.lead]);
    let trapezoid = 0.5 * length * (a.dilution_slope() + b.dilution_slope());
    let defect = b.dilution() - a.dilution() - trapezoid;
    defect.abs() <= 0.5 * a.dilution().abs().max(b.dilution().abs()) + noise
}

impl Sample<'_> {
    /// Scans one group of infected states that feed each other. Gives the first point of the curve.
    fn scan_strain(
        &mut self,
        free: &[f64],
        strain: &[usize],
        survey: &mut Survey,
    ) -> Option<Point> {
        self.evaluation.move_to(free);
        let (growth, direction) = self.growth_when_rare(strain)?;
        // Dilution breaks a total, so one uninfected state makes up for it: that which is left most slowly.
        let diagonal = self.evaluation.diagonal();
        let exchange = self.evaluation.exchange(|k, _| match () {
            () if self.is_infected(k) || self.typical[k] == 0.0 => f64::NEG_INFINITY,
            () if diagonal[k] == 0.0 && free[k] == 0.0 => 1.0,
            () => -diagonal[k].abs(),
        });
        let lead = *strain.iter().find(|&&k| direction[k] > 0.0)?;
        let dilution = Dilution { diluted: strain.to_vec(), feed: None, exchange };
        let path = Path::new(dilution, Point::new(free, growth, lead), 1.0);
        let mut scan = Scan { sample: self, survey, path, noise: 0.0 };
        scan.begin(free, (growth, &direction))?;
        let first = scan.path.here.clone();
        scan.survey.incomplete |= scan.run(free).is_none();
        Some(first)
    }

    /// Whether an infected state has any gain of its own, with no other to feed it.
    fn sustains_itself(&mut self, free: &[f64], state: usize) -> bool {
        let mut alone = free.to_vec();
        alone[state] = self.typical[state];
        let row = self.evaluation.slopes_and_sizes(&alone, false);
        row[state] + row[free.len() + state] > NEUTRAL * row[free.len() + state]
    }

    /// Scans each strain from the infection-free state.
    pub fn survey(&mut self, free: &[f64]) -> Survey {
        let (mut survey, mut reached) = (Survey::default(), vec![false; free.len()]);
        self.evaluation.move_to(free);
        let infected: Vec<usize> = (0..free.len()).filter(|&k| self.is_infected(k)).collect();
        for strain in self.feeding_groups(&infected) {
            // A class that only receives cases, such as those in hospital, is no strain.
            if matches!(strain[..], [only] if reached[only] && !self.sustains_itself(free, only)) {
                continue;
            }
            match self.scan_strain(free, &strain, &mut survey) {
                Some(first) => infected.iter().for_each(|&k| reached[k] |= first.values[k] > 0.0),
                None => survey.incomplete = true,
            }
        }
        survey
    }
}
