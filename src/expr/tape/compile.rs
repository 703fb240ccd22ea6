//! Steps to a tape: gives each value a slot.

use std::sync::Arc;

use super::matrix::{Matrix, Weights};
use super::schedule::{Step, Sum, schedule};
use super::{Factor, Instruction, Layout, Operation, Slot, Tape};
use crate::expr::{Graph, Id, IdMap, Node, Precision};

impl Tape {
    /// A tape that writes each of `outputs` to its slot, which must be reserved in `layout` and
    /// hold nothing that the tape reads.
    pub fn compile(graph: &Graph, layout: &Layout, outputs: &[(Id, usize)]) -> Self {
        let roots: Vec<Id> = outputs.iter().map(|&(id, _)| id).collect();
        let steps = schedule(graph, layout, &roots);
        let homes: IdMap<Slot> = outputs.iter().map(|&(id, slot)| (id, slot as Slot)).collect();
        let mut last_read = IdMap::default();
        for (position, (.., step)) in steps.iter().enumerate() {
            last_read.extend(step.operands().into_iter().map(|id| (id, position)));
        }
        let mut tape = Self {
            slots: layout.reserved as usize,
            first_temporary: layout.reserved,
            series: graph.series.clone(),
            ..Self::default()
        };
        // Native code takes some lanes through the whole tape before others, and a lane of doubles
        // overlaps other lanes of singles. So a temporary slot keeps to one precision.
        let (mut slots, mut free) = (layout.known.clone(), [Vec::new(), Vec::new()]);
        let mut precisions = vec![];
        for (position, &(ref id, precision, ref step)) in steps.iter().enumerate() {
            let operation = tape.encode(step, precision, |id| slots[&id]);
            let mut spent = step.operands();
            spent.retain(|operand| {
                slots[operand] >= layout.reserved
                    && last_read.get(operand) == Some(&position)
                    && last_read.remove(operand).is_some()
            });
            let mut spent: Vec<Slot> = spent.iter().map(|operand| slots[operand]).collect();
            let mut release = |free: &mut [Vec<Slot>; 2], precisions: &[Precision]| {
                for slot in spent.drain(..) {
                    free[precisions[(slot - layout.reserved) as usize] as usize].push(slot);
                }
            };
            // An instruction reads before it writes, so it may reuse an operand's slot. A matrix may not.
            let is_matrix = matches!(step, Step::Matrix(..));
            if !is_matrix {
                release(&mut free, &precisions);
            }
            for (row, result) in step.results(id).iter().enumerate() {
                let known = homes.get(result).copied().or_else(|| free[precision as usize].pop());
                let target = known.unwrap_or_else(|| {
                    precisions.push(precision);
                    layout.reserved + precisions.len() as Slot - 1
                });
                slots.insert(*result, target);
                let operation = if row == 0 { operation } else { Operation::Matrix(None) };
                tape.instructions.push(Instruction { target, operation, precision });
                if let Some(matrix) = tape.matrices.last_mut().filter(|_| is_matrix) {
                    matrix.targets.push(target);
                }
            }
            release(&mut free, &precisions);
        }
        tape.slots += precisions.len();
        for &(id, slot) in outputs.iter().filter(|&&(id, slot)| slots[&id] as usize != slot) {
            let copy = Step::Sum(Sum { weighted: vec![(1.0, id)], ..Sum::default() });
            let precision = graph.precision(id);
            let operation = tape.encode(&copy, precision, |id| slots[&id]);
            tape.instructions.push(Instruction { target: slot as Slot, operation, precision });
        }
        tape
    }

    /// A tape that writes `outputs` to consecutive slots from `first`.
    pub fn compile_to(graph: &Graph, layout: &Layout, outputs: &[Id], first: usize) -> Self {
        Self::compile(graph, layout, &outputs.iter().copied().zip(first..).collect::<Vec<_>>())
    }

    fn encode(
        &mut self,
        step: &Step,
        precision: Precision,
        slot: impl Fn(Id) -> Slot,
    ) -> Operation {
        match *step {
            Step::Sum(ref sum) => {
                self.weighted.extend(sum.weighted.iter().map(|&(weight, id)| (weight, slot(id))));
                self.products
                    .extend(sum.added.iter().chain(&sum.subtracted).map(|pair| pair.map(&slot)));
                Operation::Sum {
                    start: sum.start.unwrap_or(-0.0),
                    weighted: sum.weighted.len() as u32,
                    added: sum.added.len() as u32,
                    subtracted: sum.subtracted.len() as u32,
                    deferred: sum.deferred,
                    factor: match (sum.constant_factor, sum.factor) {
                        (Some(value), _) => Factor::Constant(value),
                        (_, Some(id)) => Factor::Slot(slot(id)),
                        _ => Factor::One,
                    },
                }
            }
            Step::Matrix(ref columns, _, ref rows) => {
                // Each order of a series has the same matrix.
                let (new, known) = (Weights::new(rows), self.matrices.iter().rev().take(8));
                let known = known.map(|matrix| &matrix.weights).find(|known| ***known == new);
                self.matrices.push(Matrix {
                    weights: known.cloned().unwrap_or_else(|| Arc::new(new)),
                    operands: columns.iter().copied().map(slot).collect(),
                    targets: Vec::new(),
                    precision,
                });
                Operation::Matrix(Some(self.matrices.len() - 1))
            }
            Step::Plain(Node::Unary(op, a)) => Operation::Unary(op, slot(a)),
            Step::Plain(Node::Binary(op, a, b)) => Operation::Binary(op, slot(a), slot(b)),
            Step::Plain(Node::Select(condition, a, b)) => {
                Operation::Select(slot(condition), slot(a), slot(b))
            }
            Step::Plain(leaf) => unreachable!("the layout holds every leaf, but not {leaf:?}"),
        }
    }
}
