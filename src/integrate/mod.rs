//! Integration of many samples at once, one per lane.
//!
//! 1. A [`System`] gathers, as expressions, what must be integrated and watched: the model's states,
//!    integrals, sensitivities, switches, events, and the moments at which values are read.
//! 2. A `Kernel` compiles it to tapes for one method. Each method describes a step in the same way:
//!    a polynomial in the time since the step began, for every state and watched expression.
//! 3. The driver runs a kernel over a queue of samples. It works on those polynomials alone, so
//!    switches, events, delays and outputs behave alike under every method.
//! 4. For a sweep, the `pilot` tries a few kernels near the baseline, and the fastest gets the samples first.
//!
//! Nothing that a lane computes depends on its neighbours.

mod adjoint;
mod driver;
mod kernel;
mod narrow;
mod pilot;
mod polynomial;
mod slots;
mod stepper;
mod system;

use std::sync::{Arc, OnceLock};

pub use adjoint::Pullback;
use driver::{Block, Exit, Limits};
use kernel::Kernel;
use pilot::Choice;
pub use system::{Moment, Pulse, System};

use crate::expr::{Graph, Id, Precision};
use crate::simd::Isa;
use crate::status::Status;

/// In the order in which `auto` tries them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    Taylor,
    RungeKutta,
    Stiff,
}

impl Method {
    pub const ALL: [Self; 3] = [Self::Taylor, Self::RungeKutta, Self::Stiff];

    pub fn name(self) -> &'static str {
        ["taylor", "runge-kutta", "stiff"][self as usize]
    }
}

/// A method, and the precision of the higher terms of its polynomials.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Scheme {
    pub method: Method,
    pub precision: Precision,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Solver {
    /// `None` chooses for each sample.
    pub method: Option<Method>,
    /// Where the choice for each sample starts.
    pub earliest: Method,
    pub rtol: f64,
    /// `None` assumes no absolute scale: error is relative to each state's size.
    pub atol: Option<f64>,
    pub max_steps: u64,
    /// Whether there are samples to be swept, which repays a [search](pilot) for the fastest scheme.
    pub sweeps: bool,
}

impl Default for Solver {
    fn default() -> Self {
        Self {
            method: None,
            earliest: Method::Taylor,
            rtol: 1e-6,
            atol: None,
            max_steps: 100_000,
            sweeps: false,
        }
    }
}

impl Solver {
    /// The tolerances in words.
    pub fn tolerances(&self) -> String {
        let absolute = self.atol.map(|atol| format!(", atol {atol:e}"));
        format!("rtol {:e}{}", self.rtol, absolute.unwrap_or_default())
    }
}

/// How much integration was done.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Effort {
    /// Samples by the method that finished them, in the order of [`Method::ALL`].
    pub samples: [u64; 3],
    /// Steps attempted, by any method.
    pub steps: u64,
}

impl std::ops::AddAssign for Effort {
    fn add_assign(&mut self, other: Self) {
        self.samples = std::array::from_fn(|method| self.samples[method] + other.samples[method]);
        self.steps += other.steps;
    }
}

/// The results for a batch of samples.
pub struct Trajectories {
    /// A column for each of [`System::results`]. What a sample did not reach is NaN.
    pub captured: Vec<Vec<f64>>,
    pub effort: Effort,
}

/// The samples to integrate.
pub struct Batch<'a> {
    pub isa: Isa,
    /// A column for each of [`Integrator::inputs`].
    pub inputs: &'a [&'a [f64]],
    pub samples: usize,
}

pub struct Integrator {
    graph: Graph,
    system: System,
    solver: Solver,
    inputs: Vec<Id>,
    has_series: bool,
    /// Compiled when first needed; `None` if the model is too large for the method.
    kernels: [OnceLock<Option<Arc<Kernel>>>; 3],
    /// What the pilot found to be faster. It gets every sample first.
    fastest: OnceLock<Option<Choice>>,
}

impl Integrator {
    /// `system` must have been [closed](System::close).
    pub fn new(graph: Graph, system: System, mut solver: Solver) -> Self {
        let has_series = system.has_series(&graph);
        if !has_series && solver.method == Some(Method::Taylor) {
            solver.method = Some(Method::RungeKutta);
        }
        let inputs = system.inputs(&graph);
        Self {
            graph,
            system,
            solver,
            inputs,
            has_series,
            kernels: Default::default(),
            fastest: OnceLock::new(),
        }
    }

    pub fn inputs(&self) -> &[Id] {
        &self.inputs
    }

    fn compile(&self, scheme: Scheme) -> Option<Arc<Kernel>> {
        (self.has_series || scheme.method != Method::Taylor).then_some(())?;
        Kernel::new(self.graph.clone(), &self.system, &self.inputs, scheme, self.solver)
            .map(Arc::new)
    }

    fn kernel(&self, method: Method) -> Option<&Arc<Kernel>> {
        let compile = || self.compile(Scheme { method, precision: Precision::Double });
        self.kernels[method as usize].get_or_init(compile).as_ref()
    }

    fn fastest(&self) -> Option<&Choice> {
        self.fastest.get_or_init(|| self.solver.sweeps.then(|| pilot::choose(self))?).as_ref()
    }

    fn first_plain(&self) -> Option<&Arc<Kernel>> {
        let automatic = [self.solver.earliest, Method::RungeKutta];
        let choices = self.solver.method.as_ref().map_or(&automatic[..], std::slice::from_ref);
        choices.iter().find_map(|&method| self.kernel(method))
    }

    fn first_kernel(&self) -> Option<&Arc<Kernel>> {
        self.fastest().map(|choice| &choice.kernel).or_else(|| self.first_plain())
    }

    /// The method that each sample starts with; `None` if the system is too large for it.
    pub fn first_method(&self) -> Option<Method> {
        self.first_scheme().map(|scheme| scheme.method)
    }

    pub fn first_scheme(&self) -> Option<Scheme> {
        self.first_kernel().map(|kernel| kernel.scheme)
    }

    /// The instructions and the multiply-adds in one step of that.
    pub fn step_cost(&self) -> Option<(usize, usize)> {
        self.first_kernel().map(|kernel| kernel.stepper.cost())
    }

    /// About how long a sample takes, in multiply-adds of single precision, if the pilot has found out.
    pub fn work(&self) -> Option<f64> {
        self.fastest().map(|choice| choice.work)
    }

    /// Integrates every sample. One that a method gives up on starts again with the next method.
    pub fn run(&self, batch: &Batch<'_>) -> Trajectories {
        let mut captured = vec![vec![f64::NAN; batch.samples]; self.system.results().len()];
        let mut effort = Effort::default();
        let mut queues: [Vec<usize>; 3] = Default::default();
        let first = || self.first_plain().map_or(Method::Stiff, |kernel| kernel.scheme.method);
        let all = Vec::from_iter(0..batch.samples);
        if let Some(&Choice { ref kernel, slack, wagers, .. }) = self.fastest() {
            // Only the plain methods may fail a sample.
            let mut retired = |sample: usize, exit: Exit, steps: u64| {
                effort.steps += steps;
                match exit {
                    Exit::Finished => effort.samples[kernel.scheme.method as usize] += 1,
                    Exit::Stiff if self.kernel(Method::Stiff).is_some() => {
                        queues[Method::Stiff as usize].push(sample)
                    }
                    _ => queues[first() as usize].push(sample),
                }
                exit.status()
            };
            let limits = Limits { wagers, ..Limits::new(self.solver, slack) };
            Block::new(kernel, batch, limits, &mut captured).run(&all, &mut retired);
        } else {
            queues[first() as usize] = all;
        }
        for method in Method::ALL {
            let queue = std::mem::take(&mut queues[method as usize]);
            let Some(kernel) = (!queue.is_empty()).then(|| self.kernel(method)).flatten() else {
                continue;
            };
            let mut retired = |sample: usize, exit: Exit, steps: u64| {
                effort.steps += steps;
                let next = self.successor(method, exit);
                match next {
                    Some(next) => queues[next as usize].push(sample),
                    None => effort.samples[method as usize] += 1,
                }
                match exit.status() {
                    Status::MaxSteps if method == Method::Stiff && kernel.stiff_delay => {
                        Status::StiffDelay
                    }
                    status => status,
                }
            };
            Block::new(kernel, batch, Limits::new(self.solver, 1.0), &mut captured)
                .run(&queue, &mut retired);
        }
        Trajectories { captured, effort }
    }

    fn successor(&self, method: Method, exit: Exit) -> Option<Method> {
        let next = match (method, exit) {
            // A root at 0 has no series, and then even a study that asks for one gets an answer.
            (Method::Taylor, Exit::Stuck { .. }) => Method::RungeKutta,
            _ if self.solver.method.is_some() => return None,
            (Method::Stiff, _) | (_, Exit::Finished | Exit::Failed(_)) => return None,
            (_, Exit::Stiff | Exit::OutOfSteps | Exit::OutOfRange)
            | (Method::RungeKutta, Exit::Stuck { at_start: true, .. }) => Method::Stiff,
            (Method::RungeKutta, Exit::Stuck { .. }) => return None,
        };
        self.kernel(next).map(|_| next)
    }
}

/// The place of an item in a list, to which it is added if it is new.
fn place_in<T: PartialEq>(list: &mut Vec<T>, item: T) -> usize {
    list.iter().position(|known| *known == item).unwrap_or_else(|| {
        list.push(item);
        list.len() - 1
    })
}
