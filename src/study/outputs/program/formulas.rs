//! Tapes that run over whole columns.

use super::Columns;
use crate::expr::{Graph, Id, IdMap, Layout, Tape};
use crate::simd::{LANES, Row};
use crate::status::Status;

/// Nodes whose leaves all have columns.
pub struct Formulas {
    leaves: Vec<Id>,
    tape: Tape,
    count: usize,
}

impl Formulas {
    pub fn new(graph: &Graph, roots: &[Id]) -> Self {
        let leaves: Vec<Id> = graph.leaves(roots).into_iter().map(|(id, _)| id).collect();
        let mut layout = Layout::of(&leaves);
        let first = layout.reserve(roots.len());
        Self { tape: Tape::compile_to(graph, &layout, roots, first), leaves, count: roots.len() }
    }

    pub(super) fn run(&self, columns: &Columns<'_>) -> Vec<Vec<f64>> {
        let (leaves, samples) = (columns.of(&self.leaves), columns.samples.len());
        let mut memory = vec![Row::ZERO; self.tape.slots()];
        let mut results: Vec<Vec<f64>> =
            (0..self.count).map(|_| Vec::with_capacity(samples)).collect();
        for start in (0..samples).step_by(LANES) {
            let lanes = LANES.min(samples - start);
            for (row, column) in memory.iter_mut().zip(&leaves) {
                *row = Row::padded(&column[start..start + lanes]);
            }
            self.tape.run(columns.isa, &mut memory);
            for (column, row) in results.iter_mut().zip(&memory[leaves.len()..]) {
                column.extend_from_slice(&row.0[..lanes]);
            }
        }
        results
    }
}

/// Outputs, with the statuses that may explain why a value is missing.
pub struct Explained {
    /// The cells, then the statuses and the flags.
    formulas: Formulas,
    /// For each output, its number of cells and the places of its statuses.
    outputs: Vec<(usize, Vec<usize>)>,
    flags: Vec<usize>,
}

type Cells = Vec<Vec<f64>>;

impl Explained {
    /// Each output is its values and its statuses, the one that takes precedence first.
    pub fn new(graph: &Graph, outputs: &[[Vec<Id>; 2]], flags: &[Id]) -> Self {
        let mut roots: Vec<Id> = outputs.iter().flat_map(|[values, _]| values).copied().collect();
        let mut places = IdMap::default();
        let mut place = |&id: &Id| {
            *places.entry(id).or_insert_with(|| {
                roots.push(id);
                roots.len() - 1
            })
        };
        let outputs = (outputs.iter())
            .map(|[values, statuses]| (values.len(), statuses.iter().map(&mut place).collect()))
            .collect();
        let flags = flags.iter().map(place).collect();
        Self { formulas: Formulas::new(graph, &roots), outputs, flags }
    }

    /// The cells, in which whatever is not finite is NaN; each output's reasons for that; and the flags.
    pub(super) fn run(&self, columns: &Columns<'_>) -> (Cells, Vec<Vec<Status>>, Cells) {
        let mut results = self.formulas.run(columns);
        let (mut reasons, mut first) = (Vec::new(), 0);
        for (cells, causes) in &self.outputs {
            let (own, others) = results[first..].split_at_mut(*cells);
            first += cells;
            let mut reason = Vec::new();
            let is_whole = |column: &[f64]| column.iter().fold(true, |all, x| all & x.is_finite());
            for column in own.iter_mut().filter(|column| !is_whole(column)) {
                reason.resize(column.len(), Status::Ok);
                for (sample, value) in column.iter_mut().enumerate().filter(|(_, x)| !x.is_finite())
                {
                    let mut found = causes
                        .iter()
                        .map(|&cause| Status::from_number(others[cause - first][sample]));
                    *value = f64::NAN;
                    reason[sample] = (found.clone().find(|status| status.is_failure()))
                        .or_else(|| found.find(|&status| status == Status::Absent))
                        .unwrap_or(Status::Undefined);
                }
            }
            reasons.push(reason);
        }
        let flags = self.flags.iter().map(|&place| results[place].clone()).collect();
        results.truncate(first);
        (results, reasons, flags)
    }
}
