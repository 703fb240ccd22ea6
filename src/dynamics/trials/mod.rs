//! Searches over parameters whose every trial is costly, such as a whole integration.
//!
//! A trial by itself would use one lane of 32. So the samples of a batch are searched side by side, a
//! *round* at a time: each names the points that it wants tried next, and all of those are evaluated
//! as one batch. A sample's search is an `async fn`, which reads like the plain method and pauses
//! wherever it needs a trial. No runtime is involved: [`search`] resumes each in turn.
//!
//! Where few samples are left, each asks for points ahead of need. It still looks at them in the same
//! order, so its result never depends on its neighbours.

mod line;
mod system;

use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::rc::Rc;
use std::task::{Context, Poll, Waker};

use crate::simd::LANES;
use crate::status::Status;

/// So many samples are searched at once: enough to refill the lanes many times in each round.
const MOST_ACTIVE: usize = 16 * LANES;

/// What is sought.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Goal {
    /// The smallest value of one parameter at which a condition changes its truth.
    Change,
    /// The same for a condition `a == b`, which also changes where a − b passes through 0.
    Equality,
    /// The smallest values at which equations hold, one equation for each parameter.
    Solution,
}

/// How well the trials are known, as shares of their values.
#[derive(Clone, Copy, Debug)]
pub struct Precision {
    /// A parameter is located to this.
    tolerance: f64,
    /// Two sides of an equation that agree to this may be equal.
    noise: f64,
    /// The step of a difference quotient.
    step: f64,
}

impl Precision {
    /// For formulas, and for searches that end at rounding.
    pub const EXACT: Self = Self { tolerance: 1e-12, noise: 1e-9, step: 1e-6 };

    pub fn of_integration(rtol: f64) -> Self {
        Self {
            tolerance: (0.01 * rtol).clamp(Self::EXACT.tolerance, 1e-6),
            noise: (10.0 * rtol).clamp(Self::EXACT.noise, 1e-3),
            step: (0.1 * rtol.sqrt()).clamp(Self::EXACT.step, 1e-3),
        }
    }
}

/// The answers to one round, with a row for each point.
#[derive(Default)]
pub struct Answers {
    /// 0 where the condition does not hold, and NaN where it has no value.
    pub holds: Vec<f64>,
    /// Why it has none. Empty if it has one everywhere.
    pub statuses: Vec<Status>,
    /// For each comparison in it, its left side less its right.
    pub margins: Vec<Vec<f64>>,
    /// For each comparison, the size of its two sides.
    pub sizes: Vec<Vec<f64>>,
}

/// The outcome of one sample's search.
#[derive(Clone, Debug)]
pub struct Found {
    pub values: Vec<f64>,
    /// The first comparison whose margin passes through 0 there. `None` at a jump.
    pub crossing: Option<usize>,
}

/// One row of a round.
#[derive(Clone)]
struct Trial {
    answers: Rc<Answers>,
    row: usize,
}

impl Trial {
    /// A condition without a value does not hold.
    fn holds(&self) -> bool {
        self.answers.holds[self.row].abs() > 0.0
    }

    fn status(&self) -> Status {
        self.answers.statuses.get(self.row).copied().unwrap_or_default()
    }

    fn comparisons(&self) -> std::ops::Range<usize> {
        0..self.answers.margins.len()
    }

    fn margin(&self, comparison: usize) -> f64 {
        self.answers.margins[comparison][self.row]
    }

    fn size(&self, comparison: usize) -> f64 {
        self.answers.sizes[comparison][self.row]
    }
}

/// The points of the next round.
pub struct Questions {
    /// The sample that each belongs to.
    pub samples: Vec<usize>,
    /// A column for each parameter.
    pub points: Vec<Vec<f64>>,
}

/// What the searches share with the loop that resumes them.
struct Exchange {
    next: RefCell<Questions>,
    latest: RefCell<Rc<Answers>>,
    /// How many points each search may ask for without wasting lanes.
    share: Cell<usize>,
}

/// One sample's side of the exchange.
struct Prober<'a> {
    exchange: &'a Exchange,
    sample: usize,
    precision: Precision,
}

impl Prober<'_> {
    /// Tries points whose coordinates follow each other in `points`.
    async fn ask(&self, points: &[f64]) -> impl Iterator<Item = Trial> + use<> {
        let rows = {
            let next = &mut *self.exchange.next.borrow_mut();
            let first = next.samples.len();
            for point in points.chunks(next.points.len()) {
                next.samples.push(self.sample);
                next.points.iter_mut().zip(point).for_each(|(column, &value)| column.push(value));
            }
            first..next.samples.len()
        };
        let mut has_waited = false;
        poll_fn(|_| match std::mem::replace(&mut has_waited, true) {
            true => Poll::Ready(()),
            false => Poll::Pending,
        })
        .await;
        let answers = Rc::clone(&self.exchange.latest.borrow());
        rows.map(move |row| Trial { answers: Rc::clone(&answers), row })
    }

    async fn ask_one(&self, point: &[f64]) -> Trial {
        self.ask(point).await.next().expect("one point has one answer")
    }

    async fn search(self, goal: Goal, ranges: Vec<[f64; 2]>) -> Result<Found, Status> {
        if !ranges.iter().all(|[low, high]| low < high && (high - low).is_finite()) {
            return Err(Status::InvalidParameter);
        }
        match ranges[..] {
            [range] => line::first_change(&self, goal, range).await,
            // Boxed, so that the usual search has a small state.
            _ => Box::pin(system::smallest_solution(&self, &ranges)).await,
        }
    }
}

/// Whether a trial shows that the model has no such value there, rather than leaving it unknown.
fn rules_out(status: Status) -> bool {
    match status {
        Status::MaxSteps | Status::StiffDelay | Status::Chatter | Status::Undecided => false,
        Status::Ok
        | Status::Absent
        | Status::BlowUp
        | Status::Undefined
        | Status::InvalidParameter
        | Status::InvalidR0
        | Status::Uncalibrated
        | Status::Excluded => true,
    }
}

/// Searches each of `samples`. `ends` has two columns for each parameter, the ends of its range. A
/// search that finds nothing ends as [`Status::Absent`].
pub fn search(
    (goal, precision): (Goal, Precision),
    ends: &[Vec<f64>],
    samples: &[usize],
    mut evaluate: impl FnMut(Questions) -> Answers,
    mut finish: impl FnMut(usize, Result<Found, Status>),
) {
    let blank = || Questions { samples: Vec::new(), points: vec![Vec::new(); ends.len() / 2] };
    let exchange =
        Exchange { next: RefCell::new(blank()), latest: RefCell::default(), share: Cell::new(1) };
    let mut waiting = samples.iter().map(|&sample| {
        let ranges = ends.chunks(2).map(|pair| [pair[0][sample], pair[1][sample]]).collect();
        let prober = Prober { exchange: &exchange, sample, precision };
        (sample, Box::pin(prober.search(goal, ranges)))
    });
    let (mut active, mut context) = (Vec::new(), Context::from_waker(Waker::noop()));
    loop {
        let room = MOST_ACTIVE - active.len();
        active.extend(waiting.by_ref().take(room));
        if active.is_empty() {
            return;
        }
        exchange.share.set((2 * LANES / active.len()).max(1));
        active.retain_mut(|(sample, search)| match search.as_mut().poll(&mut context) {
            Poll::Ready(outcome) => {
                finish(*sample, outcome);
                false
            }
            Poll::Pending => true,
        });
        if !active.is_empty() {
            exchange.latest.replace(Rc::new(evaluate(exchange.next.replace(blank()))));
        }
    }
}

#[cfg(test)]
mod tests;
