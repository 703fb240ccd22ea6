//! Finds the fastest way through a sweep, by trying a few on one block of samples near the baseline.
//!
//! Those samples depend on the model alone, and work is counted and not timed, so the choice is the same
//! on every machine and in every shard. A sample that the choice does not suit starts again with the plain methods.

use std::sync::Arc;

use super::driver::{Block, Exit, Limits};
use super::kernel::{Kernel, least_single};
use super::{Batch, Integrator, Method, Scheme};
use crate::expr::{Leaf, Node, Precision, Uses};
use crate::simd::{Isa, LANES, Row};

/// Below this tolerance the rounding of singles would show.
const TIGHTEST_SINGLE: f64 = 1e-6;
/// A method with stages estimates the error of a worse solution than the one it keeps, which on many
/// models is a hundred times too much. Its tolerance may be loosened by one of these factors…
const SLACKS: [f64; 3] = [1.0, 4.0, 16.0];
/// …if that moves no result of any point by more than this many times `rtol`, and leaves at most this
/// share of the steps.
const HARMLESS: f64 = 2.0;
const WORTHWHILE: f64 = 0.9;
/// The errors of a Taylor series are about the tolerance, unless they add up, as in the phase of a cycle.
/// Its tolerance is tightened if that moves a result by more than `DRIFT` times `rtol`.
const TAYLOR_SLACKS: [f64; 2] = [1.0 / 16.0, 1.0];
const DRIFT: f64 = 8.0;
/// A later method must agree with the best so far to this many times `rtol`. The stiff one may owe its few
/// steps to having damped a small disturbance that should grow.
const CONSISTENT: f64 = 100.0;
/// Each point takes one lane for each slack. Its inputs are within this share of their baselines.
const POINTS: usize = LANES / SLACKS.len();
const SPREAD: f64 = 0.25;
/// A scheme must finish all but this many points.
const EXCEPTIONS: usize = 1;
/// No other scheme is compiled for a system that takes fewer steps than this. The stiff method is tried
/// unasked only up to this many states, since its factors may fill in.
const FEW_STEPS: f64 = 150.0;
const MOST_STATES: usize = 250;
const MOST_STEPS: u64 = 20_000;
/// To follow a state down to underflow takes more steps than this.
const DECAY_STEPS: f64 = 800.0;

/// What every sample is given to first.
pub struct Choice {
    pub kernel: Arc<Kernel>,
    pub slack: f64,
    /// As in [`Limits`].
    pub wagers: bool,
    /// About how long a sample takes, in the units of [`Kernel::step_work`]; infinite if too many points were
    /// not finished.
    pub work: f64,
}

struct Trial {
    choice: Choice,
    /// The mean over the points; infinite if too many were not finished.
    steps: f64,
    /// How most of those ended.
    exit: Exit,
    /// The results at each point, the status first.
    results: Vec<Vec<f64>>,
}

/// Stages read their operands from further back than series do, and take about half as long again for each.
fn step_work(kernel: &Kernel) -> f64 {
    kernel.step_work() as f64 * if kernel.scheme.method == Method::Taylor { 1.0 } else { 1.5 }
}

struct Pilot<'a> {
    integrator: &'a Integrator,
    inputs: Vec<Vec<f64>>,
    best: Option<Trial>,
}

/// The multiples of an irrational number fall evenly, and each input has its own.
fn near(baseline: f64, input: usize, point: usize) -> f64 {
    let share = (0.5 + point as f64 * (input as f64 + std::f64::consts::SQRT_2).sqrt()).fract();
    baseline * (1.0 + SPREAD * (2.0 * share - 1.0))
}

fn agree(a: &[f64], b: &[f64], tolerance: f64) -> bool {
    a.iter().zip(b).all(|(a, b)| a.to_bits() == b.to_bits() || (a - b).abs() <= tolerance * b.abs())
}

impl<'a> Pilot<'a> {
    /// `None` if an input has no baseline, as the result of a search has not.
    fn new(integrator: &'a Integrator) -> Option<Self> {
        let column = |(input, &id)| {
            let Node::Leaf(Leaf::Parameter(index)) = integrator.graph.node(id) else { return None };
            let baseline = *integrator.system.baseline.get(index)?;
            Some(
                (0..POINTS * SLACKS.len())
                    .map(|lane| near(baseline, input, lane % POINTS))
                    .collect(),
            )
        };
        let inputs = integrator.inputs.iter().enumerate().map(column).collect::<Option<_>>()?;
        Some(Self { integrator, inputs, best: None })
    }

    /// Singles serve neither derivatives, nor small differences, nor the search for a switch's time.
    fn suits_singles(&self) -> bool {
        let Integrator { graph, system, solver, .. } = self.integrator;
        let is_clock = |level| graph.is_affine(level) && !graph.uses(level, Uses::STATE);
        solver.rtol >= TIGHTEST_SINGLE
            && solver.atol.is_none_or(|atol| atol >= least_single(system.end - system.start))
            && system.origins().into_iter().enumerate().all(|(state, origin)| state == origin)
            && !system.cancelling_states(graph).contains(&true)
            && system.switches.iter().all(|switch| is_clock(switch.level))
    }

    fn fly(&self, kernel: Arc<Kernel>, wagers: bool) -> Trial {
        let solver = self.integrator.solver;
        let slacks: &[f64] = match (kernel.scheme.method, solver.atol) {
            (Method::Taylor, _) => &TAYLOR_SLACKS,
            (_, None) => &SLACKS,
            (_, Some(_)) => &SLACKS[..1],
        };
        // The strictest lanes take about twice the steps of the slackest.
        let hopeless = self
            .best
            .as_ref()
            .map_or(f64::INFINITY, |best| 3.0 * best.choice.work / step_work(&kernel));
        let limits = Limits {
            strictness: Row::new(std::array::from_fn(|lane| {
                1.0 / slacks[lane / POINTS % slacks.len()]
            })),
            steps: solver.max_steps.min(MOST_STEPS).min(hopeless as u64),
            wagers,
        };
        let inputs: Vec<&[f64]> = self.inputs.iter().map(|column| &column[..]).collect();
        let batch = Batch { isa: Isa::best(), inputs: &inputs, samples: POINTS * slacks.len() };
        let mut results =
            vec![vec![f64::NAN; batch.samples]; self.integrator.system.results().len()];
        let mut ends = vec![(Exit::Finished, 0); batch.samples];
        Block::new(&kernel, &batch, limits, &mut results).run(
            &Vec::from_iter(0..batch.samples),
            &mut |sample, exit, steps| {
                ends[sample] = (exit, steps);
                exit.status()
            },
        );
        let at_points = |group: usize| -> Vec<Vec<f64>> {
            let row = |sample: usize| results.iter().map(|column| column[sample]).collect();
            (group * POINTS..).take(POINTS).map(row).collect()
        };
        let is_within = |tolerances: f64, group: usize| {
            let mut pairs = at_points(group).into_iter().zip(at_points(0));
            pairs.all(|(a, b)| agree(&a, &b, tolerances * solver.rtol))
        };
        let total = |group: usize| {
            ends[group * POINTS..][..POINTS].iter().map(|end| end.1).sum::<u64>() as f64
        };
        let saves = |&group: &usize| total(group) < WORTHWHILE * total(group - 1);
        let harmless = (1..slacks.len()).take_while(|&group| is_within(HARMLESS, group));
        let group = match kernel.scheme.method {
            Method::Taylor => usize::from(is_within(DRIFT, 1)),
            Method::RungeKutta | Method::Stiff => harmless.filter(saves).last().unwrap_or(0),
        };
        let (finished, others): (Vec<(Exit, u64)>, Vec<_>) =
            ends[group * POINTS..][..POINTS].iter().partition(|(exit, _)| *exit == Exit::Finished);
        let steps =
            finished.iter().map(|&(_, steps)| steps as f64).sum::<f64>() / finished.len() as f64;
        let commonest = others
            .iter()
            .map(|&(exit, _)| exit)
            .max_by_key(|&exit| others.iter().filter(|other| other.0 == exit).count());
        let steps = if others.len() > EXCEPTIONS { f64::INFINITY } else { steps };
        Trial {
            choice: Choice {
                work: steps * step_work(&kernel),
                kernel,
                slack: slacks[group],
                wagers,
            },
            results: at_points(group),
            steps,
            exit: commonest.filter(|_| others.len() > EXCEPTIONS).unwrap_or(Exit::Finished),
        }
    }

    /// Keeps the kernel if it is the best so far. Gives how its samples ended.
    fn consider(&mut self, kernel: Option<Arc<Kernel>>) -> Option<Exit> {
        let kernel = kernel?;
        let trial = self.fly(Arc::clone(&kernel), false);
        let (exit, may_decay) = (trial.exit, trial.steps > DECAY_STEPS && kernel.suits_wager());
        self.keep_if_better(trial);
        if may_decay && exit == Exit::Finished {
            self.keep_if_better(self.fly(kernel, true));
        }
        Some(exit)
    }

    fn keep_if_better(&mut self, trial: Trial) {
        let beats = |best: &Trial| {
            let mut points = trial.results.iter().zip(&best.results).filter(|(a, b)| a[0] == b[0]);
            trial.choice.work < best.choice.work
                && points.all(|(a, b)| agree(a, b, CONSISTENT * self.integrator.solver.rtol))
        };
        if self.best.as_ref().map_or(trial.choice.work.is_finite(), beats) {
            self.best = Some(trial);
        }
    }

    fn is_content(&self) -> bool {
        self.best.as_ref().is_some_and(|best| best.steps < FEW_STEPS)
    }
}

/// `None` if nothing is known to be faster than the plain methods.
pub fn choose(integrator: &Integrator) -> Option<Choice> {
    let (mut pilot, solver) = (Pilot::new(integrator)?, integrator.solver);
    let allows = |method| solver.method.is_none_or(|given| given == method);
    let plain = |method| allows(method).then(|| integrator.kernel(method).cloned()).flatten();
    let mut exit = None;
    if allows(Method::Taylor) && pilot.suits_singles() {
        exit = pilot.consider(
            integrator.compile(Scheme { method: Method::Taylor, precision: Precision::Single }),
        );
    }
    if !pilot.is_content() && exit != Some(Exit::Stiff) {
        exit = pilot.consider(plain(Method::Taylor));
    }
    if matches!(exit, None | Some(Exit::Stuck { .. })) {
        exit = pilot.consider(plain(Method::RungeKutta));
    }
    // A stiff step that is longer than a lag must be repeated, which the count of steps does not show.
    let may_gain = integrator.system.states.len() <= MOST_STATES
        && integrator.system.lags(&integrator.graph).is_empty();
    if matches!(exit, None | Some(Exit::Stiff)) || may_gain && !pilot.is_content() {
        pilot.consider(plain(Method::Stiff));
    }
    pilot.best.map(|best| best.choice)
}
