//! The rightmost characteristic roots.
//!
//! With delays there are infinitely many. Collocation on Chebyshev points over the longest lag turns
//! the equation into a matrix whose eigenvalues match the roots up to some frequency. That frequency
//! is raised until the delayed feedback is too weak to sustain any faster root, and Newton's method
//! then makes the roots that matter exact. The collocation is that of Breda, Maset and Vermiglio (2005).

use std::f64::consts::PI;

use super::characteristic::Characteristic;
use crate::dynamics::numeric::{Complex, Matrix, eigenvalues, largest, modulus, perron};

/// `SPARE_NODES + NODES_PER_RADIAN·ω·lag` nodes resolve the roots up to the frequency ω.
const SPARE_NODES: f64 = 8.0;
const NODES_PER_RADIAN: f64 = 0.7;
const FIRST_NODES: usize = 12;
const MAX_UNKNOWNS: usize = 500;
/// A lag shorter than this share of the shortest time scale is left out of the collocation.
const INSTANT: f64 = 1e-6;
/// A guess is a root if Newton's method moves it by less than this share of itself, and this share
/// of the fastest rate.
const GUESS_ERROR: [f64; 2] = [1e-2, 1e-7];
/// So many stable roots are refined.
const STABLE_ROOTS: usize = 4;
/// A loop with this gain may sustain a root.
const SUSTAINING: f64 = 0.999;
/// A rate below this share of the fastest is rounding, and so is a real part beside its root.
const ZERO_RATE: f64 = 1e-12;
/// A repeated real root splits under rounding into a pair, whose imaginary part is up to this share
/// of the rates. Only rates within `NEIGHBOURS` times the slowest count.
const SPLIT: f64 = 1e-7;
const NEIGHBOURS: f64 = 1e4;
/// A root is on the imaginary axis if its real part is below this share of it.
pub const ON_AXIS: f64 = 1e-7;

/// What a search for Hopf points needs to know of the roots.
#[derive(Clone, Copy)]
pub struct RootCount {
    pub unstable: f64,
    /// Of the complex root nearest to the axis: |Re λ|/|λ|, or 1 if there is none, and Im λ.
    pub damping: f64,
    pub frequency: f64,
    /// The smallest and the largest rate of the system without its delays.
    pub slowest: f64,
    pub fastest: f64,
}

impl RootCount {
    pub const NUMBERS: usize = 5;

    pub fn numbers(self) -> [f64; Self::NUMBERS] {
        [self.unstable, self.damping, self.frequency, self.slowest, self.fastest]
    }

    pub fn from_numbers(numbers: &[f64]) -> Self {
        Self {
            unstable: numbers[0],
            damping: numbers[1],
            frequency: numbers[2],
            slowest: numbers[3],
            fastest: numbers[4],
        }
    }

    /// Positive while as many roots are unstable as `before`. It passes through 0 where a complex
    /// pair crosses, and jumps where anything else changes the count.
    pub fn signal(self, before: f64) -> f64 {
        if self.unstable == before {
            self.damping.max(f64::MIN_POSITIVE)
        } else {
            -self.damping.max(f64::MIN_POSITIVE) + 0.0 * self.unstable
        }
    }

    pub fn is_on_axis(self) -> bool {
        self.damping < ON_AXIS
    }
}

/// The roots without the `count` nearest to 0.
pub fn without_zeros(mut roots: Vec<Complex>, count: usize) -> Vec<Complex> {
    roots.sort_by(|a, b| b.norm_sqr().total_cmp(&a.norm_sqr()));
    roots.truncate(roots.len().saturating_sub(count));
    roots
}

/// The weights of the nodes in the value at `x` of the polynomial through them.
fn interpolation(nodes: &[f64], weights: &[f64], x: f64) -> Vec<f64> {
    if let Some(hit) = nodes.iter().position(|&node| node == x) {
        return (0..nodes.len()).map(|j| f64::from(j == hit)).collect();
    }
    let terms: Vec<f64> =
        nodes.iter().zip(weights).map(|(node, weight)| weight / (x - node)).collect();
    let total: f64 = terms.iter().sum();
    terms.into_iter().map(|term| term / total).collect()
}

impl Characteristic {
    fn delayed_states(&self) -> Vec<usize> {
        let read = |state: &usize| {
            self.delays
                .iter()
                .flat_map(|delay| &delay.entries)
                .any(|((_, column), _)| column == state)
        };
        (0..self.size()).filter(read).collect()
    }

    /// The unknowns are the present state, then each delayed state at each earlier node.
    fn collocation(&self, delayed: &[usize], longest: f64, count: usize) -> Matrix {
        let n = self.size();
        let nodes: Vec<f64> = (0..=count)
            .map(|j| 0.5 * longest * (libm::cos(PI * j as f64 / count as f64) - 1.0))
            .collect();
        let weights: Vec<f64> = (0..=count)
            .map(|j| if j % 2 == 0 { 1.0 } else { -1.0 } * if j % count == 0 { 0.5 } else { 1.0 })
            .collect();
        let unknown =
            |k: usize, node: usize| if node == 0 { delayed[k] } else { n + k * count + node - 1 };
        let mut matrix = Matrix::from_fn(n + delayed.len() * count, |i, j| {
            if i < n && j < n { self.present[(i, j)] } else { 0.0 }
        });
        for delay in &self.delays {
            let shares = interpolation(&nodes, &weights, -delay.lag);
            for &((row, column), value) in &delay.entries {
                let k = delayed.partition_point(|&state| state < column);
                shares
                    .iter()
                    .enumerate()
                    .for_each(|(node, share)| matrix[(row, unknown(k, node))] += value * share);
            }
        }
        for i in 1..=count {
            for j in (0..=count).filter(|&j| j != i) {
                let slope = weights[j] / weights[i] / (nodes[i] - nodes[j]);
                for k in 0..delayed.len() {
                    matrix[(unknown(k, i), unknown(k, j))] += slope;
                    matrix[(unknown(k, i), unknown(k, i))] -= slope;
                }
            }
        }
        matrix
    }

    /// A bound on the gain around the delayed loop at `point`. No root lies where it is below 1.
    fn loop_gain(&self, delayed: &[usize], point: Complex) -> f64 {
        let n = self.size();
        let mut resolvent = Matrix::from_fn(
            n,
            |i, j| if i == j { point } else { Complex::ZERO } - self.present[(i, j)],
        );
        if !resolvent.factor() {
            return f64::INFINITY;
        }
        let mut gains = Matrix::zeros(delayed.len());
        for (delay, (k, &state)) in self
            .delays
            .iter()
            .flat_map(|delay| delayed.iter().enumerate().map(move |column| (delay, column)))
        {
            let mut response = vec![Complex::ZERO; n];
            delay
                .entries
                .iter()
                .filter(|((_, column), _)| *column == state)
                .for_each(|&((row, _), value)| response[row] = value.into());
            resolvent.solve(&mut response);
            let factor = libm::exp(-point.re * delay.lag);
            delayed
                .iter()
                .enumerate()
                .for_each(|(row, &read)| gains[(row, k)] += factor * modulus(response[read]));
        }
        perron(&gains).map_or(f64::INFINITY, |(radius, _)| radius)
    }

    /// A frequency above which no root has a real part of `floor` or more, or else `resolved`.
    fn highest_frequency(&self, delayed: &[usize], floor: f64, resolved: f64) -> Option<f64> {
        let bound = Some(self.root_bound(floor)).filter(|bound| bound.is_finite())?;
        let poles = eigenvalues(self.present.clone())?;
        let falling = std::iter::successors(Some(bound), |frequency| Some(frequency / 1.2))
            .take_while(|&frequency| frequency > resolved / 1.2);
        let active = |&frequency: &f64| {
            self.loop_gain(delayed, Complex::new(floor, frequency)) >= SUSTAINING
        };
        let resonances = poles
            .iter()
            .filter(|pole| pole.im > resolved && (pole.re > floor || active(&pole.im)))
            .map(|pole| pole.im);
        Some(
            resonances
                .chain(falling.into_iter().find(active).map(|frequency| bound.min(1.2 * frequency)))
                .fold(resolved, f64::max),
        )
    }

    /// Roots in the upper half plane, the rightmost first, without the zeros of conserved totals.
    /// None is missing that is unstable, or (unless `unstable_suffice`) right of the first.
    pub fn roots(&self, unstable_suffice: bool) -> Option<Vec<Complex>> {
        let rate = if self.delays.is_empty() { 0.0 } else { self.root_bound(0.0) };
        let coarse =
            self.without_delays(|delay| delay.lag * rate < INSTANT || delay.entries.is_empty());
        let (delayed, longest) =
            (coarse.delayed_states(), largest(coarse.delays.iter().map(|delay| delay.lag)));
        let mut count = FIRST_NODES;
        loop {
            let matrix = if delayed.is_empty() {
                coarse.present.clone()
            } else {
                coarse.collocation(&delayed, longest, count)
            };
            let mut guesses = without_zeros(eigenvalues(matrix)?, self.zero_roots);
            guesses.retain(|root| root.im >= 0.0);
            guesses.sort_by(|a, b| b.re.total_cmp(&a.re));
            if self.delays.is_empty() {
                return Some(guesses);
            }
            let roots = self.refine_leading(&guesses, longest, GUESS_ERROR[1] * rate);
            if delayed.is_empty() {
                return Some(roots);
            }
            let resolved = (count as f64 - SPARE_NODES) / (NODES_PER_RADIAN * longest);
            let needed = match roots.first() {
                _ if unstable_suffice => coarse.highest_frequency(&delayed, 0.0, resolved)?,
                Some(first) => coarse.highest_frequency(&delayed, first.re, resolved)?,
                None => 4.0 * resolved,
            };
            if needed <= resolved {
                return Some(roots);
            }
            // More nodes may show a root further right, which lowers the need, so they grow in stages.
            count = ((SPARE_NODES + NODES_PER_RADIAN * needed * longest).ceil() as usize)
                .clamp(count + 1, 3 * count);
            if self.size() + delayed.len() * count > MAX_UNKNOWNS {
                return None;
            }
        }
    }

    /// Refines the unstable guesses and the next few. Those that are no roots are artefacts.
    fn refine_leading(&self, guesses: &[Complex], longest: f64, slack: f64) -> Vec<Complex> {
        let mut roots = Vec::new();
        for &guess in guesses {
            if guess.re < 0.0
                && roots.iter().filter(|root: &&Complex| root.re < 0.0).count() >= STABLE_ROOTS
            {
                break;
            }
            let near = |root: &Complex| {
                modulus(root - guess) <= GUESS_ERROR[0] * modulus(guess) + slack
                    && (root - guess).im.abs() * longest < 1.0
            };
            roots.extend(
                self.refine(guess)
                    .filter(near)
                    .map(|root| if guess.im == 0.0 { root.re.into() } else { root }),
            );
        }
        roots.sort_by(|a, b| b.re.total_cmp(&a.re));
        roots
    }

    /// The slowest and the fastest rate of the system without its delays.
    pub fn rates(&self) -> Option<(f64, f64)> {
        let rates: Vec<f64> =
            without_zeros(eigenvalues(self.without_delays(|_| true).present)?, self.zero_roots)
                .into_iter()
                .map(modulus)
                .collect();
        let fastest =
            largest(rates.iter().copied().chain((0..self.size()).map(|k| self.present[(k, k)])));
        let fastest = if fastest > 0.0 { fastest } else { self.root_bound(0.0).max(1e-100) };
        Some((
            rates.into_iter().filter(|&rate| rate > ZERO_RATE * fastest).fold(fastest, f64::min),
            fastest,
        ))
    }

    pub fn root_count(&self) -> Option<RootCount> {
        let (roots, (slowest, fastest)) = (self.roots(true)?, self.rates()?);
        let is_complex = |root: &&Complex| root.im > SPLIT * fastest.min(NEIGHBOURS * slowest);
        let weight = |root: &Complex| match root.im > 0.0 {
            _ if root.re <= ZERO_RATE * if is_complex(&root) { root.im } else { fastest } => 0.0,
            true => 2.0,
            false => 1.0,
        };
        let damping = |root: &Complex| root.re.abs() / modulus(*root);
        let nearest =
            roots.iter().filter(is_complex).min_by(|a, b| damping(a).total_cmp(&damping(b)));
        let (damping, frequency) = nearest.map_or((1.0, 0.0), |root| (damping(root), root.im));
        Some(RootCount {
            unstable: roots.iter().map(weight).sum(),
            damping,
            frequency,
            slowest,
            fastest,
        })
    }
}
