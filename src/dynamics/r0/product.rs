//! The next-generation matrix F·V⁻¹ among the states that new infections enter. Those are its only
//! nonzero rows, and so hold its spectral radius (Diekmann, Heesterbeek and Roberts 2010).

use crate::dynamics::numeric::{Matrix, components, perron};
use crate::dynamics::searches::{Find, Finder, Rule, Searches};
use crate::expr::{Elimination, Entry, Graph, Id};
use crate::status::Status;

/// The matrix is written as formulas if that takes no more products than this, or than this many for
/// each entry of its factors. With dense contacts and ageing it would take the cube of the groups.
const MOST_PRODUCTS: usize = 4_096;
const PRODUCTS_AN_ENTRY: usize = 2;

/// The matrix as a product. Its own rows and columns are numbered among the entered states.
pub struct Product {
    pub size: usize,
    infections: Vec<Entry>,
    /// For a newcomer to each entered state, the time that it spends in every infected one.
    times: Vec<Vec<Id>>,
}

impl Product {
    /// `None` if the graph grows too large.
    pub fn new(graph: &mut Graph, f: &[Entry], v: &Elimination, states: usize) -> Option<Self> {
        let mut entered: Vec<usize> = f.iter().map(|entry| entry.row).collect();
        entered.sort_unstable();
        entered.dedup();
        let time_spent = |&state: &usize| {
            let newcomer = (0..states).map(|k| if k == state { Id::ONE } else { Id::ZERO });
            Some(v.solve(graph, newcomer.collect())).filter(|_| !graph.is_full())
        };
        let times = entered.iter().map(time_spent).collect::<Option<_>>()?;
        let row = |entry: &Entry| entered.partition_point(|&row| row < entry.row);
        let infections = f.iter().map(|entry| Entry { row: row(entry), ..*entry }).collect();
        Some(Self { size: entered.len(), infections, times })
    }

    /// The entries of F that count in a column, with the times that multiply them.
    fn terms(&self, column: usize) -> impl Iterator<Item = (&Entry, Id)> {
        let all = self.infections.iter().map(move |f| (f, self.times[column][f.column]));
        all.filter(|&(_, time)| time != Id::ZERO)
    }

    /// The diagonal blocks that are irreducible. The largest of their radii is that of the whole.
    pub fn blocks(&self) -> Vec<Self> {
        let mut feeds = vec![Vec::new(); self.size];
        for column in 0..self.size {
            for (entry, _) in self.terms(column) {
                let own = &mut feeds[entry.row];
                own.extend((own.last() != Some(&column)).then_some(column));
            }
        }
        let block = |members: Vec<usize>| {
            let within = |f: &Entry| Some(Entry { row: members.binary_search(&f.row).ok()?, ..*f });
            Self {
                size: members.len(),
                infections: self.infections.iter().filter_map(within).collect(),
                times: members.iter().map(|&column| self.times[column].clone()).collect(),
            }
        };
        components(&feeds).into_iter().map(block).collect()
    }

    /// The entries row by row, unless that would take too many products.
    pub fn entries(&self, graph: &mut Graph) -> Option<Vec<Id>> {
        let products: usize = (0..self.size).map(|column| self.terms(column).count()).sum();
        let in_factors = self.infections.len() + self.size * self.times[0].len();
        (products <= MOST_PRODUCTS.max(PRODUCTS_AN_ENTRY * in_factors))
            .then(|| self.multiplied_out(graph))
    }

    /// The entries row by row.
    pub fn multiplied_out(&self, graph: &mut Graph) -> Vec<Id> {
        let mut entries = vec![Id::ZERO; self.size * self.size];
        for column in 0..self.size {
            for (entry, time) in self.terms(column) {
                let cell = &mut entries[entry.row * self.size + column];
                *cell = graph.dot(*cell, [(entry.value, time)]);
            }
        }
        entries
    }

    /// The spectral radius by a search, which multiplies the factors as numbers.
    pub fn radius(&self, (graph, searches): (&mut Graph, &mut Searches), gate: Id) -> Id {
        let mut is_read = vec![false; self.times[0].len()];
        self.infections.iter().for_each(|entry| is_read[entry.column] = true);
        let states = Vec::from_iter((0..is_read.len()).filter(|&state| is_read[state]));
        let row = |&state: &usize| self.times.iter().map(move |times| times[state]);
        let times: Vec<Id> = states.iter().flat_map(row).collect();
        let place = |f: &Entry| (f.row, states.partition_point(|&state| state < f.column));
        let places: Vec<(usize, usize)> = self.infections.iter().map(place).collect();
        let values = self.infections.iter().map(|entry| entry.value);
        let arguments = times.iter().copied().chain(values.clone()).collect();
        let finder = Perron { size: self.size, left: Some(places.clone()) };
        finder.search((graph, searches), (arguments, gate), |graph, vector| {
            let (spent, mut image) = (multiply(graph, &times, vector), vec![Id::ZERO; self.size]);
            for (&(row, column), value) in places.iter().zip(values) {
                image[row] = graph.dot(image[row], [(value, spent[column])]);
            }
            image
        })
    }
}

pub fn multiply(graph: &mut Graph, entries: &[Id], vector: &[Id]) -> Vec<Id> {
    let row = |row: &[Id]| graph.dot(Id::ZERO, row.iter().copied().zip(vector.iter().copied()));
    entries.chunks(vector.len()).map(row).collect()
}

/// The spectral radius by a search, of a matrix whose entries are given row by row.
pub fn radius_of(within: (&mut Graph, &mut Searches), entries: &[Id], gate: Id) -> Id {
    let finder = Perron { size: entries.len().isqrt(), left: None };
    finder.search(within, (entries.to_vec(), gate), |graph, x| multiply(graph, entries, x))
}

/// Takes a matrix row by row, and then the entries of any sparse one that multiplies it from the left.
struct Perron {
    size: usize,
    left: Option<Vec<(usize, usize)>>,
}

impl Perron {
    /// `image` is the matrix times a vector.
    fn search(
        self,
        (graph, searches): (&mut Graph, &mut Searches),
        arguments: (Vec<Id>, Id),
        image: impl FnOnce(&mut Graph, &[Id]) -> Vec<Id>,
    ) -> Id {
        let count = self.size + 1;
        searches.add(graph, (self, count), arguments, |graph, results| {
            let (negated, vector) = (graph.neg(results[0]), &results[1..]);
            let rows = image(graph, vector).into_iter().zip(vector);
            let mut residual: Vec<Id> =
                rows.map(|(row, &own)| graph.dot(row, [(negated, own)])).collect();
            let total = graph.sum(vector.iter().copied());
            residual.push(graph.sub(total, Id::ONE));
            Rule::Implicit(residual)
        })[0]
    }
}

impl Finder for Perron {
    fn prepare(&self) -> Find<'_> {
        let (size, mut product) = (self.size, Vec::new());
        Box::new(move |arguments, results| {
            let mut entries = arguments;
            if let Some(places) = &self.left {
                let (right, left) = arguments.split_at(arguments.len() - places.len());
                product.clear();
                product.resize(size * size, 0.0);
                for (&(row, column), value) in places.iter().zip(left) {
                    let pairs =
                        product[row * size..][..size].iter_mut().zip(&right[column * size..]);
                    pairs.for_each(|(sum, entry)| *sum += value * entry);
                }
                entries = &product;
            }
            match perron(&Matrix::from_fn(size, |i, j| entries[i * size + j])) {
                Some((radius, vector)) => {
                    results[0] = radius;
                    results[1..].copy_from_slice(&vector);
                    Status::Ok
                }
                None => Status::Undecided,
            }
        })
    }
}
