//! The equations of an equilibrium, compiled, and what their form says about the states.

use std::ops::Range;

use crate::dynamics::conservation::Law;
use crate::dynamics::typical::{scattered, term_sizes};
use crate::dynamics::{Dynamics, generic};
use crate::expr::{Id, Layout, Leaf, Tape};

/// At so many points a state is tried for a slope that would take it below 0.
const SIGN_TRIALS: usize = 48;

/// The *rows* are the slopes of the states, and then what is missing from each conserved total.
pub struct Balance {
    pub size: usize,
    /// The states in each conserved total. Their weights follow the coefficients among the arguments.
    pub members: Vec<Vec<usize>>,
    /// The row and the column of each entry of the Jacobian.
    pub places: Vec<(usize, usize)>,
    /// The entries that face each other across the diagonal. One on the diagonal faces itself.
    pub pairs: Vec<(usize, usize)>,
    /// The states that can change sign. The others are *populations*.
    pub signed: Vec<bool>,
    pub infected: Vec<bool>,
    pub tapes: Tapes,
    pub slots: Slots,
}

pub struct Tapes {
    pub rows: Tape,
    pub rows_and_jacobian: Tape,
    pub sizes: Tape,
    /// The rows and their sizes with each delayed state different from the present one.
    pub unsteady: Option<[Tape; 2]>,
}

/// Where things are in the tapes' memory, which begins with the states.
pub struct Slots {
    pub rows: Range<usize>,
    pub jacobian: Range<usize>,
    pub sizes: Range<usize>,
    pub coefficients: Range<usize>,
    pub count: usize,
}

/// The equations to compile. All but `states` have an entry for every state of the model.
pub struct Equations<'a> {
    pub states: &'a [usize],
    pub balances: &'a [Id],
    pub laws: &'a [Law],
    /// The slopes as written, if they have delays.
    pub delayed: Option<Vec<Id>>,
    pub infected: &'a [usize],
}

impl Equations<'_> {
    pub fn rows(&self) -> Vec<Id> {
        let own = |state: usize| self.laws.iter().find(|law| law.own == state);
        let slopes = self
            .states
            .iter()
            .map(|&state| own(state).map_or(self.balances[state], |law| law.slope));
        slopes.chain(self.laws.iter().map(|law| self.balances[law.own])).collect()
    }

    /// How many results a search for their solution reports.
    pub fn results(&self) -> usize {
        self.states.len() + 2 * self.laws.len()
    }
}

fn facing_pairs(places: &[(usize, usize)]) -> Vec<(usize, usize)> {
    // The Jacobian is listed column by column.
    let facing = |(entry, &(row, column)): (usize, &(usize, usize))| {
        let other = places.binary_search_by_key(&(row, column), |&(i, j)| (j, i)).ok()?;
        (row <= column).then_some((entry, other))
    };
    places.iter().enumerate().filter_map(facing).collect()
}

impl Dynamics<'_> {
    /// A state can change sign if its slope can be negative where it is 0, the populations are
    /// positive and the other states have any sign. Linear equations make no such difference.
    fn signed_states(&mut self, equations: &Equations<'_>, slopes: &[Id]) -> Vec<bool> {
        let (states, typical) = (equations.states, self.typical());
        let linear = slopes.iter().all(|&slope| self.graph.is_affine(slope));
        let mut signed = vec![false; typical.sizes.len()];
        let mut open: Vec<(usize, Id)> =
            states.iter().copied().zip(slopes.iter().copied()).collect();
        open.retain(|(state, _)| !equations.infected.contains(state));
        let mut count = usize::MAX;
        while std::mem::replace(&mut count, open.len()) != open.len() {
            open.retain(|&(own, slope)| {
                let falls = |point: usize| {
                    let value = |state: usize, _| {
                        let flipped = signed[state] && generic::unit(2 * point, state) < 0.5;
                        let size = scattered(
                            typical.sizes[state],
                            [0.5, 2.0, 6.0, 12.0][point % 4],
                            point,
                            state,
                        );
                        f64::from(state != own) * if flipped { -size } else { size }
                    };
                    self.at_typical((&typical, 0), &[slope], value)[0] < 0.0
                };
                signed[own] = linear || (0..SIGN_TRIALS).any(falls);
                !signed[own]
            });
        }
        states.iter().map(|&state| signed[state]).collect()
    }

    /// Slopes in which each state at each lag is some other multiple of the present one.
    fn unsteady(&mut self, slopes: &[Id]) -> Vec<Id> {
        let lags = self.lags_read(slopes);
        self.graph.substitute(slopes, |graph, leaf| {
            let Leaf::Delayed { state, lag, .. } = leaf else { return None };
            let present = graph.state(state);
            Some(graph.scale(
                0.5 + generic::unit(lags.partition_point(|&other| other < lag), state),
                present,
            ))
        })
    }

    /// Also gives the arguments that [`Evaluation::begin`](super::evaluation::Evaluation::begin) takes.
    pub(super) fn compile(&mut self, equations: &Equations<'_>) -> (Balance, Vec<Id>) {
        let (&Equations { states, laws, infected, .. }, rows) = (equations, equations.rows());
        let signed = self.signed_states(equations, &rows[..states.len()]);
        let unsteady = equations.delayed.as_ref().map(|slopes| {
            let rows =
                self.unsteady(&states.iter().map(|&state| slopes[state]).collect::<Vec<_>>());
            (term_sizes(&mut self.graph, &rows), rows)
        });
        let graph = &mut self.graph;
        let leaves: Vec<Id> = states.iter().map(|&state| graph.state(state)).collect();
        let (sizes, rows) = (term_sizes(graph, &rows), graph.collect(&rows));
        let jacobian = graph.jacobian(&rows, &leaves);
        let linear: Vec<Id> =
            rows.iter().copied().chain(jacobian.iter().map(|entry| entry.value)).collect();
        let mut all = [&linear[..], &sizes].concat();
        unsteady.iter().for_each(|(sizes, rows)| all.extend(sizes.iter().chain(rows)));
        let mut arguments = graph.steady_parts(&all);
        let mut layout = Layout::of(&leaves);
        let mut reserve = |count| {
            let first = layout.reserve(count);
            first..first + count
        };
        let [at_rows, at_jacobian, at_sizes] =
            [rows.len(), jacobian.len(), sizes.len()].map(&mut reserve);
        let first = layout.hold(&arguments);
        let compile =
            |roots: &[Id], at: &Range<usize>| Tape::compile_to(graph, &layout, roots, at.start);
        let tapes = Tapes {
            rows: compile(&rows, &at_rows),
            rows_and_jacobian: compile(&linear, &at_rows),
            sizes: compile(&sizes, &at_sizes),
            unsteady: unsteady
                .map(|(sizes, rows)| [compile(&rows, &at_rows), compile(&sizes, &at_sizes)]),
        };
        let every = [&tapes.rows, &tapes.rows_and_jacobian, &tapes.sizes]
            .into_iter()
            .chain(tapes.unsteady.iter().flatten());
        let slots = Slots {
            rows: at_rows,
            jacobian: at_jacobian,
            sizes: at_sizes,
            coefficients: first..first + arguments.len(),
            count: every.map(Tape::slots).max().unwrap_or_default(),
        };
        arguments.extend(laws.iter().flat_map(|law| &law.weights).map(|&(_, weight)| weight));
        let position =
            |&(member, _): &(usize, Id)| states.iter().position(|&state| state == member);
        let places: Vec<_> = jacobian.iter().map(|entry| (entry.row, entry.column)).collect();
        let balance = Balance {
            size: states.len(),
            members: laws
                .iter()
                .map(|law| law.weights.iter().filter_map(position).collect())
                .collect(),
            pairs: facing_pairs(&places),
            places,
            signed,
            infected: states.iter().map(|state| infected.contains(state)).collect(),
            tapes,
            slots,
        };
        (balance, arguments)
    }
}
