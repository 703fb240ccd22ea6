//! Stability of an equilibrium: its characteristic roots, and where they cross the imaginary axis.

mod characteristic;
mod hopf;
mod lag_crossing;
mod lyapunov;
mod others;
mod spectrum;

use characteristic::Characteristic;
pub use characteristic::Shape;
pub use hopf::Hopf;
pub use lyapunov::{OnAxis, switch_margins};
pub use spectrum::{RootCount, without_zeros};

use super::Dynamics;
use super::equilibrium::Rest;
use super::numeric::{Complex, modulus};
use super::searches::{Find, Finder, Rule};
use crate::expr::{Graph, Id, Leaf, Unary};
use crate::input::Checked;
use crate::status::Status;

/// The equations linearized about a state: x' = A₀·x + Σ Aₖ·x(t − lagₖ).
#[derive(Clone)]
pub struct Linearization {
    pub shape: Shape,
    entries: Vec<Id>,
    lags: Vec<Id>,
}

/// A complex number.
type Pair = [Id; 2];

fn multiply_add(graph: &mut Graph, a: Pair, b: Pair, sum: Pair) -> Pair {
    let negated = graph.neg(a[1]);
    [
        graph.dot(sum[0], [(a[0], b[0]), (negated, b[1])]),
        graph.dot(sum[1], [(a[0], b[1]), (a[1], b[0])]),
    ]
}

/// value·e^(−root·lag).
fn delayed(graph: &mut Graph, value: Id, root: Pair, lag: Id) -> Pair {
    let back = graph.neg(lag);
    let [decay, angle] = root.map(|part| graph.mul(part, back));
    let decay = graph.unary(Unary::Exp, decay);
    let size = graph.mul(value, decay);
    [Unary::Cos, Unary::Sin].map(|part| {
        let part = graph.unary(part, angle);
        graph.mul(size, part)
    })
}

/// The state that a leaf reads, and its lag if it is delayed.
fn state_and_lag(leaf: Leaf) -> Option<(usize, Option<Id>)> {
    match leaf {
        Leaf::State(state) => Some((state, None)),
        Leaf::Delayed { state, lag, .. } => Some((state, Some(lag))),
        Leaf::Time
        | Leaf::Parameter(_)
        | Leaf::Discrete(_)
        | Leaf::Captured(_)
        | Leaf::Solved { .. }
        | Leaf::Local(_) => None,
    }
}

impl Linearization {
    /// What entry `k` adds to the characteristic matrix at `root`.
    fn term(&self, graph: &mut Graph, k: usize, root: Pair) -> Pair {
        let (lag, negated) = (self.shape.places[k].0, graph.neg(self.entries[k]));
        delayed(graph, negated, root, lag.map_or(Id::ZERO, |lag| self.lags[lag]))
    }

    /// The entries, and then the lags.
    pub fn arguments(&self) -> Vec<Id> {
        [&self.entries[..], &self.lags].concat()
    }

    /// The real and imaginary parts of (λ − A₀ − Σ Aₖ·e^(−λ·lagₖ))·v and of c·v − 1, where `results`
    /// holds λ, v and the constant c, each number as a pair.
    fn root_rule(&self, graph: &mut Graph, results: &[Id]) -> Rule {
        let numbers: Vec<Pair> = results.chunks(2).map(|pair| [pair[0], pair[1]]).collect();
        let (root, (vector, normal)) = (numbers[0], numbers[1..].split_at(self.shape.size));
        let mut rows: Vec<Pair> =
            vector.iter().map(|&v| multiply_add(graph, root, v, [Id::ZERO; 2])).collect();
        for (k, &(_, row, column)) in self.shape.places.iter().enumerate() {
            let factor = self.term(graph, k, root);
            rows[row] = multiply_add(graph, factor, vector[column], rows[row]);
        }
        let minus_one = [graph.constant(-1.0), Id::ZERO];
        rows.push(
            normal
                .iter()
                .zip(vector)
                .fold(minus_one, |sum, (&c, &v)| multiply_add(graph, c, v, sum)),
        );
        Rule::Implicit(rows.concat())
    }
}

/// The rightmost root or, if a frequency follows the arguments, the root near that point of the axis.
struct Root(Shape);

impl Finder for Root {
    fn prepare(&self) -> Find<'_> {
        Box::new(|arguments, results| {
            let Some((equation, near)) = Characteristic::new(&self.0, arguments) else {
                return Status::InvalidParameter;
            };
            let root = match *near {
                [frequency] => equation.refine(Complex::new(0.0, frequency)),
                _ => match equation.roots(false).as_deref() {
                    Some([]) if self.0.zero_roots == self.0.size => return Status::Absent,
                    roots => roots.and_then(|roots| roots.first().copied()),
                },
            };
            let Some(root) = root else { return Status::Undecided };
            let vector = equation.matrix(root).null_vector().unwrap_or_default();
            let length: f64 = vector.iter().map(|&v| modulus(v) * modulus(v)).sum();
            let in_units = || vector.iter().zip(&equation.units);
            let numbers = [root]
                .into_iter()
                .chain(in_units().map(|(v, unit)| v * unit))
                .chain(in_units().map(|(v, unit)| v.conj() / length / unit));
            results
                .iter_mut()
                .zip(numbers.flat_map(|z| [z.re, z.im]))
                .for_each(|(result, part)| *result = part);
            Status::Ok
        })
    }
}

struct RootCounter(Shape);

impl Finder for RootCounter {
    fn prepare(&self) -> Find<'_> {
        Box::new(|arguments, results| {
            let Some((equation, _)) = Characteristic::new(&self.0, arguments) else {
                return Status::InvalidParameter;
            };
            equation.root_count().map_or(Status::Undecided, |root_count| {
                results.copy_from_slice(&root_count.numbers());
                Status::Ok
            })
        })
    }
}

impl Dynamics<'_> {
    /// About the state in which state i has the value `states[i]`.
    pub(super) fn linearize(
        &mut self,
        parameters: &[Id],
        rest: &Rest,
        states: &[Id],
    ) -> Linearization {
        let own: Vec<Id> = rest.core.iter().map(|&state| self.slopes[state]).collect();
        let slopes = self.graph.with_parameters(&own, parameters);
        let (mut leaves, mut columns, mut lags) = (Vec::new(), Vec::new(), Vec::new());
        for (id, leaf) in self.graph.leaves(&slopes) {
            let Some((state, lag)) = state_and_lag(leaf) else { continue };
            lags.extend(lag.filter(|lag| !lags.contains(lag)));
            let lag = lags.iter().position(|&known| Some(known) == lag);
            leaves.push(id);
            columns.push((
                lag,
                rest.core.iter().position(|&member| member == state).unwrap_or_default(),
            ));
        }
        let jacobian = self.graph.jacobian(&slopes, &leaves);
        let places = jacobian
            .iter()
            .map(|entry| (columns[entry.column].0, entry.row, columns[entry.column].1))
            .collect();
        let entries = self
            .graph
            .with_states(&jacobian.iter().map(|entry| entry.value).collect::<Vec<_>>(), states);
        Linearization {
            shape: Shape {
                size: rest.core.len(),
                places,
                lags: lags.len(),
                zero_roots: rest.laws.len(),
            },
            entries,
            lags,
        }
    }

    fn linearize_at_equilibrium(&mut self, parameters: &[Id]) -> Checked<Linearization> {
        let equilibrium = self.equilibrium(parameters)?;
        Ok(self.linearize(parameters, &equilibrium.rest, &equilibrium.states))
    }

    /// The real and the imaginary part of the rightmost root, or of the one near a frequency.
    pub(super) fn root(&mut self, linear: &Linearization, near: Option<Id>) -> [Id; 2] {
        self.root_and_mode(linear, near)[0]
    }

    /// That root, its null vector v, and a constant vector c with c·v = 1.
    fn root_and_mode(&mut self, linear: &Linearization, near: Option<Id>) -> Vec<Pair> {
        let arguments = linear.arguments().into_iter().chain(near).collect();
        let finder = (Root(linear.shape.clone()), 2 + 4 * linear.shape.size);
        let results =
            self.searches.add(&mut self.graph, finder, (arguments, Id::ONE), |graph, results| {
                linear.root_rule(graph, results)
            });
        results.as_chunks().0.to_vec()
    }

    /// The numbers of a [`RootCount`].
    pub(super) fn root_count(&mut self, linear: &Linearization) -> Vec<Id> {
        let finder = (RootCounter(linear.shape.clone()), RootCount::NUMBERS);
        self.searches.add(&mut self.graph, finder, (linear.arguments(), Id::ONE), |_, _| {
            Rule::Implicit(Vec::new())
        })
    }

    pub fn growth_rate(&mut self, parameters: &[Id]) -> Checked<Id> {
        let linear = self.linearize_at_equilibrium(parameters)?;
        Ok(self.root(&linear, None)[0])
    }
}
