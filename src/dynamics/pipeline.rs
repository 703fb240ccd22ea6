//! Evaluates nodes that rest on searches, one sample at a time.

use std::ops::Range;
use std::sync::Arc;

use super::searches::{self, Find, Finder, Searches};
use crate::expr::{Graph, Id, Layout, Tape};
use crate::simd::{Isa, LANES, Lanes, Row, Wide, vectorized};
use crate::status::Status;

struct Stage {
    gate: Tape,
    fill: Tape,
    /// The gate's slot comes just before the arguments, and the status just before the results.
    arguments: Range<usize>,
    results: Range<usize>,
    finder: Arc<dyn Finder>,
}

pub struct Pipeline {
    stages: Vec<Stage>,
    last: Tape,
    outputs: Range<usize>,
    slots: usize,
    /// Whether some search runs in every sample.
    always_searches: bool,
}

impl Pipeline {
    pub fn new(graph: &Graph, searches: &Searches, inputs: &[Id], outputs: &[Id]) -> Self {
        let mut layout = Layout::of(inputs);
        let needed: Vec<_> = searches
            .needed_beyond(graph, outputs, &inputs.iter().copied().collect())
            .0
            .into_iter()
            .map(|problem| &searches.all[problem])
            .collect();
        let mut places = Vec::new();
        for search in &needed {
            let gate = layout.reserve(1 + search.arguments.len());
            places.push((gate, layout.hold(&[&[search.status], &search.results[..]].concat())));
        }
        let first = layout.reserve(outputs.len());
        let stages: Vec<Stage> = (needed.iter().zip(places))
            .map(|(search, (gate, status))| Stage {
                gate: Tape::compile_to(graph, &layout, &[search.gate], gate),
                fill: Tape::compile_to(graph, &layout, &search.arguments, gate + 1),
                arguments: gate + 1..status,
                results: status + 1..status + 1 + search.results.len(),
                finder: Arc::clone(&search.finder),
            })
            .collect();
        let last = Tape::compile_to(graph, &layout, outputs, first);
        let slots = stages
            .iter()
            .flat_map(|stage| [&stage.gate, &stage.fill])
            .fold(last.slots(), |most, tape| most.max(tape.slots()));
        let always_searches = needed.iter().any(|search| search.gate == Id::ONE);
        Self { stages, last, outputs: first..first + outputs.len(), slots, always_searches }
    }

    /// The lanes of `memory`, which holds the inputs, in which some search is due. In the others it
    /// then holds the outputs.
    fn screen(&self, isa: Isa, memory: &mut [Row]) -> Lanes {
        let mut due = Lanes::NONE;
        for stage in &self.stages {
            stage.gate.run(isa, memory);
            let gate = &memory[stage.arguments.start - 1];
            due |= vectorized!(isa, |simd| Wide::load(simd, gate).eq(1.0).lanes());
            memory[stage.results.clone()].fill(Row::new([f64::NAN; LANES]));
            memory[stage.results.start - 1] = Row::new([Status::Ok.number(); LANES]);
        }
        self.last.run(isa, memory);
        due
    }

    /// A column for each output. Many a search is a fallback that few samples need, so the gates are
    /// first tried on a block of samples at once.
    pub fn run_all(&self, isa: Isa, inputs: &[&[f64]], samples: usize) -> Vec<Vec<f64>> {
        let mut results = vec![Vec::new(); self.outputs.len()];
        let mut memory = vec![Row::ZERO; if self.always_searches { 0 } else { self.slots }];
        let (mut worker, mut row) = (self.worker(), vec![0.0; inputs.len()]);
        for start in (0..samples).step_by(LANES) {
            let (end, mut due) = (samples.min(start + LANES), Lanes::ALL);
            if self.always_searches {
                results.iter_mut().for_each(|column| column.resize(end, f64::NAN));
            } else {
                for (row, column) in memory.iter_mut().zip(inputs) {
                    *row = Row::padded(&column[start..end]);
                }
                due = self.screen(isa, &mut memory);
                for (column, row) in results.iter_mut().zip(&memory[self.outputs.clone()]) {
                    column.extend_from_slice(&row.0[..end - start]);
                }
            }
            for sample in due.into_iter().map(|lane| start + lane).filter(|&sample| sample < end) {
                row.iter_mut().zip(inputs).for_each(|(value, column)| *value = column[sample]);
                let found = results.iter_mut().zip(worker.run(&row));
                found.for_each(|(column, &value)| column[sample] = value);
            }
        }
        results
    }

    pub fn worker(&self) -> Worker<'_> {
        Worker {
            pipeline: self,
            memory: vec![0.0; self.slots],
            finds: self.stages.iter().map(|stage| stage.finder.prepare()).collect(),
        }
    }
}

pub struct Worker<'a> {
    pipeline: &'a Pipeline,
    memory: Vec<f64>,
    finds: Vec<Find<'a>>,
}

impl Worker<'_> {
    /// Sets the inputs from number `first` on, which runs with fewer inputs then leave as they are.
    pub fn holding(mut self, first: usize, values: &[f64]) -> Self {
        self.memory[first..][..values.len()].copy_from_slice(values);
        self
    }

    pub fn run(&mut self, inputs: &[f64]) -> &[f64] {
        crate::stop::check();
        let memory = &mut self.memory;
        memory[..inputs.len()].copy_from_slice(inputs);
        for (stage, find) in self.pipeline.stages.iter().zip(&mut self.finds) {
            stage.gate.run_scalar(memory);
            memory[stage.results.clone()].fill(f64::NAN);
            let mut status = Status::Ok;
            if memory[stage.arguments.start - 1] == 1.0 {
                stage.fill.run_scalar(memory);
                let (before, results) =
                    memory[..stage.results.end].split_at_mut(stage.results.start);
                status = searches::run(find, &before[stage.arguments.clone()], results);
            }
            memory[stage.results.start - 1] = status.number();
        }
        self.pipeline.last.run_scalar(memory);
        &memory[self.pipeline.outputs.clone()]
    }

    /// The first failure among the searches of the last run.
    pub fn failure(&self) -> Option<Status> {
        let statuses = self
            .pipeline
            .stages
            .iter()
            .map(|stage| Status::from_number(self.memory[stage.results.start - 1]));
        statuses.into_iter().find(|status| status.is_failure())
    }
}

/// Nodes as a function of one parameter, for a search along that parameter. The search's arguments
/// are the sample's own value of it, the other leaves that the nodes read, and then any of its own.
pub(super) struct ParameterFunction {
    pipeline: Pipeline,
    pub inputs: Vec<Id>,
}

impl ParameterFunction {
    pub fn new(graph: &Graph, searches: &Searches, parameter: Id, outputs: &[Id]) -> Self {
        let mut inputs = searches.needed(graph, outputs).1;
        inputs.retain(|&leaf| leaf != parameter);
        inputs.insert(0, parameter);
        Self { pipeline: Pipeline::new(graph, searches, &inputs, outputs), inputs }
    }

    pub fn worker(&self) -> Worker<'_> {
        self.pipeline.worker()
    }
}
