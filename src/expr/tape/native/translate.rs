//! Gives the vectors their registers, and writes the machine instructions.
//!
//! Registers are a cache of memory. A tape has no branches, so every future read is known, and the
//! value to give up is the one needed latest (Belady 1966). A temporary is stored only if it must give way,
//! and then in a [cell](super::spills), unless it outlives its stretch of native code.

use super::Stretch;
use super::actions::{self, Action, Line};
use super::assembler::{Assembler, Opcode, Operand, Place, Target, Test};
use crate::expr::Precision;
use crate::expr::tape::{Operation, Tape};

/// Up to this many operations, two vectors of each value fit the L1 cache with room to spare.
const SMALL_TAPE: usize = 1000;
/// When a value that is never read again will be.
const NEVER: u32 = u32::MAX;

#[derive(Clone, Copy, PartialEq)]
enum Content {
    Free,
    /// Part of the action being translated.
    Busy,
    Holds {
        place: Place,
        stored: bool,
    },
}

struct Translator {
    assembler: Assembler,
    parts: usize,
    registers: Vec<Content>,
    /// Reads and writes of places are numbered in their order. For each, the next read of that value.
    next_reads: Vec<u32>,
    accesses: usize,
    /// For each place, its next read, and the register that last held it.
    due: Vec<u32>,
    holders: Vec<u8>,
    /// For each line, and for the present value of each place: whether only its own stretch reads it.
    local_lines: Vec<bool>,
    local: Vec<bool>,
}

/// For each line, whether its value is last read before any line is left to the interpreter.
fn read_locally(lines: &[Line], slots: usize, parts: usize) -> Vec<bool> {
    let (mut last_readers, mut stretch) = (vec![None; slots * parts], 0);
    let mut local = vec![false; lines.len()];
    for (line, local) in lines.iter().zip(&mut local).rev() {
        *local = last_readers[line.target.index(parts)].take() == Some(stretch);
        let own = stretch + usize::from(line.interpreted.is_some());
        for place in line.actions.iter().flat_map(Action::places) {
            last_readers[place.index(parts)].get_or_insert(own);
        }
        stretch += 2 * (own - stretch);
    }
    local
}

/// Whether waiting for results would take longer than doing two operations in each cycle.
fn is_chain(lines: &[Line], slots: usize, parts: usize) -> bool {
    let (mut ready, mut operations, mut longest) = (vec![0; slots * parts], 0, 0);
    for line in lines {
        let done = line.actions.iter().fold(0, |so_far: usize, action| {
            let begin =
                action.places().map(|place| ready[place.index(parts)]).fold(so_far, usize::max);
            operations += usize::from(action.latency() > 0);
            begin + action.latency()
        });
        (ready[line.target.index(parts)], longest) = (done, done.max(longest));
    }
    2 * longest > operations
}

impl Place {
    fn index(self, parts: usize) -> usize {
        self.slot as usize * parts + usize::from(self.part)
    }
}

impl Translator {
    fn new(tape: &Tape, lines: &[Line], target: Target, parts: usize) -> Self {
        let mut translator = Self {
            assembler: Assembler::new(target, parts),
            parts,
            registers: vec![Content::Free; target.registers()],
            next_reads: Vec::new(),
            accesses: 0,
            due: vec![NEVER; tape.slots * parts],
            holders: vec![0; tape.slots * parts],
            local_lines: read_locally(lines, tape.slots, parts),
            local: vec![false; tape.slots * parts],
        };
        let mut accesses = Vec::new();
        for line in lines {
            let reads = line.actions.iter().flat_map(Action::places);
            accesses.extend(reads.map(|place| (translator.index(place) as u32, true)));
            accesses.push((translator.index(line.target) as u32, false));
        }
        translator.next_reads.resize(accesses.len(), NEVER);
        for (number, &(index, is_read)) in accesses.iter().enumerate().rev() {
            let due = &mut translator.due[index as usize];
            translator.next_reads[number] = *due;
            *due = if is_read { number as u32 } else { NEVER };
        }
        translator
    }

    fn index(&self, place: Place) -> usize {
        place.index(self.parts)
    }

    fn constant(&self, value: f64) -> Operand {
        actions::constant(value, self.assembler.precision)
    }

    /// Counts the next access, which is to this place.
    fn access(&mut self, place: Place) {
        let index = self.index(place);
        self.due[index] = self.next_reads[self.accesses];
        self.accesses += 1;
    }

    fn next_read(&self, place: Place) -> u32 {
        self.due[self.index(place)]
    }

    fn holder(&self, place: Place) -> Option<usize> {
        let register = usize::from(self.holders[self.index(place)]);
        matches!(self.registers[register], Content::Holds { place: held, .. } if held == place)
            .then_some(register)
    }

    fn hold(&mut self, register: usize, place: Place, stored: bool) {
        if let Some(stale) = self.holder(place) {
            self.registers[stale] = Content::Free;
        }
        let index = self.index(place);
        (self.registers[register], self.holders[index]) =
            (Content::Holds { place, stored }, register as u8);
    }

    fn vacate(&mut self, register: usize) {
        if let Content::Holds { place, stored: false } = self.registers[register]
            && self.next_read(place) != NEVER
        {
            if self.local[self.index(place)] {
                self.assembler.spills.assign(place);
            }
            self.assembler.store(register, place);
        }
        self.registers[register] = Content::Free;
    }

    /// A register other than those in `keep`, which the caller then owns.
    fn claim(&mut self, keep: &[Operand]) -> usize {
        let patience = |register: &usize| match self.registers[*register] {
            _ if keep.contains(&Operand::Register(*register)) => 0,
            Content::Busy => 0,
            Content::Free => NEVER,
            Content::Holds { place, .. } => self.next_read(place),
        };
        let register = (0..self.registers.len()).max_by_key(patience).unwrap_or_default();
        self.vacate(register);
        self.registers[register] = Content::Busy;
        register
    }

    /// Counts a read of the operand, and says where it is.
    fn read(&mut self, operand: Operand) -> Operand {
        let Operand::Memory(place) = operand else { return operand };
        self.access(place);
        self.holder(place).map_or(operand, Operand::Register)
    }

    /// Brings an operand into a register, where it stays for later reads.
    fn fetch(&mut self, operand: Operand, keep: &[Operand]) -> usize {
        if let Operand::Register(register) = operand {
            return register;
        }
        let register = self.claim(keep);
        self.assembler.load(register, operand);
        match operand {
            Operand::Memory(place) => self.hold(register, place, true),
            _ => self.registers[register] = Content::Free,
        }
        register
    }

    /// Reads two factors. Only one may come from memory, so the one needed sooner is fetched.
    fn factors(&mut self, a: Operand, b: Operand, result: Operand) -> (usize, Operand) {
        let (a, b) = (self.read(a), self.read(b));
        let wait = |operand| match operand {
            Operand::Register(_) => 0,
            Operand::Memory(place) => self.next_read(place).min(NEVER - 1),
            Operand::Constant(_) => NEVER,
        };
        let (near, far) = if wait(b) < wait(a) { (b, a) } else { (a, b) };
        let register = self.fetch(near, &[result]);
        (register, if far == near { Operand::Register(register) } else { far })
    }

    /// A register that the next instruction may overwrite: the result's own, if it has one.
    fn destination(&mut self, result: Operand, keep: &[Operand]) -> usize {
        self.own_register(result).unwrap_or_else(|| self.claim(keep))
    }

    fn own_register(&self, result: Operand) -> Option<usize> {
        match result {
            Operand::Register(register) if self.registers[register] == Content::Busy => {
                Some(register)
            }
            _ => None,
        }
    }

    /// A factor that is never read again, and then the other. A result that has no register yet can
    /// take that one's, which saves copying it.
    fn spent_factor(&self, a: usize, b: Operand, result: Operand) -> Option<[usize; 2]> {
        let Operand::Register(b) = b else { return None };
        let spent = |&[factor, _]: &[usize; 2]| match self.registers[factor] {
            Content::Holds { place, .. } => self.next_read(place) == NEVER,
            _ => false,
        };
        [[a, b], [b, a]].into_iter().find(spent).filter(|_| self.own_register(result).is_none())
    }

    fn choose(&mut self, operands: [Operand; 3]) -> Operand {
        let [condition, a, b] = operands.map(|operand| self.read(operand));
        let condition = self.fetch(condition, &[a, b]);
        let a = self.fetch(a, &[Operand::Register(condition), b]);
        let keep = [Operand::Register(condition), Operand::Register(a), b];
        let [target, scratch] = [self.claim(&keep), self.claim(&keep)];
        self.assembler.compare(Test::Equal, condition, self.constant(0.0), scratch);
        self.assembler.blend(target, b, a, scratch);
        self.assembler.compare(Test::Unordered, condition, Operand::Register(condition), scratch);
        self.assembler.blend(target, self.constant(f64::NAN), target, scratch);
        self.registers[scratch] = Content::Free;
        Operand::Register(target)
    }

    /// Turns the last comparison into 1 and 0.
    fn truth(&mut self, target: usize, scratch: usize) {
        self.assembler.load(target, self.constant(0.0));
        self.assembler.blend(target, self.constant(1.0), target, scratch);
    }

    fn compare(&mut self, test: Test, operands: [Operand; 2]) -> Operand {
        let [a, b] = operands.map(|operand| self.read(operand));
        let a = self.fetch(a, &[b]);
        let keep = [Operand::Register(a), b];
        let [target, scratch] = [self.claim(&keep), self.claim(&keep)];
        self.assembler.compare(test, a, b, scratch);
        self.truth(target, scratch);
        self.assembler.compare(Test::Unordered, a, b, scratch);
        self.assembler.blend(target, self.constant(f64::NAN), target, scratch);
        self.registers[scratch] = Content::Free;
        Operand::Register(target)
    }

    /// Only a finite number less itself is 0.
    fn finite(&mut self, a: Operand) -> Operand {
        let a = self.read(a);
        let a = self.fetch(a, &[]);
        let keep = [Operand::Register(a)];
        let [target, scratch] = [self.claim(&keep), self.claim(&keep)];
        self.assembler.emit(Opcode::SUB, target, Some(a), keep[0]);
        self.assembler.compare(Test::Equal, target, self.constant(0.0), scratch);
        self.truth(target, scratch);
        self.registers[scratch] = Content::Free;
        Operand::Register(target)
    }

    /// Gives where the result is after the action.
    fn perform(&mut self, action: Action, result: Operand) -> Operand {
        let (opcode, first, second, target) = match action {
            Action::Start(a) | Action::Elsewhere(a) => return self.read(a),
            Action::Choose(condition, a, b) => return self.choose([condition, a, b]),
            Action::Compare(test, a, b) => return self.compare(test, [a, b]),
            Action::Finite(a) => return self.finite(a),
            Action::Narrow(low, high) => {
                let halves = [low, high].map(|half| self.read(half));
                let [target, scratch] = [self.claim(&halves), self.claim(&halves)];
                self.assembler.narrow(target, halves, scratch);
                self.registers[scratch] = Content::Free;
                return Operand::Register(target);
            }
            Action::Widen(a, upper) => {
                let a = self.read(a);
                let source = self.fetch(a, &[]);
                let target = self.claim(&[Operand::Register(source)]);
                self.assembler.widen(target, source, upper);
                return Operand::Register(target);
            }
            Action::Root(a) => {
                let a = self.read(a);
                (Opcode::SQRT, None, a, self.claim(&[a]))
            }
            Action::Apply(opcode, b) => {
                let b = self.read(b);
                let a = self.fetch(result, &[b]);
                (opcode, Some(a), b, self.destination(result, &[Operand::Register(a), b]))
            }
            Action::Product(a, b) => {
                let (a, b) = self.factors(a, b, result);
                (Opcode::MUL, Some(a), b, self.claim(&[Operand::Register(a), b]))
            }
            Action::Accumulate(opcode, a, b) => {
                let (a, b) = self.factors(a, b, result);
                if let Some([spent, other]) = self.spent_factor(a, b, result) {
                    self.registers[spent] = Content::Busy;
                    (opcode.over_factor(), Some(other), result, spent)
                } else {
                    let target = self.destination(result, &[Operand::Register(a), b, result]);
                    if result != Operand::Register(target) {
                        self.assembler.load(target, result);
                    }
                    (opcode, Some(a), b, target)
                }
            }
        };
        self.assembler.emit(opcode, target, first, second);
        Operand::Register(target)
    }

    fn line(&mut self, number: usize, Line { actions, target, .. }: &Line, temporary: bool) {
        self.assembler.precision = target.precision;
        let nothing = Operand::Constant(0);
        let result = actions.iter().fold(nothing, |result, &action| self.perform(action, result));
        let register = self.destination(result, &[result]);
        if result != Operand::Register(register) {
            self.assembler.load(register, result);
        }
        for place in actions.iter().flat_map(Action::places) {
            if self.next_read(place) == NEVER {
                self.assembler.spills.release(place);
            }
        }
        let index = self.index(*target);
        self.local[index] = self.local_lines[number];
        self.access(*target);
        self.hold(register, *target, !temporary);
        if !temporary {
            self.assembler.store(register, *target);
        }
    }
}

pub fn translate(tape: &Tape, target: Target) -> (Assembler, Vec<Stretch>) {
    let has_singles = tape.instructions.iter().any(|instruction| {
        instruction.precision == Precision::Single || instruction.operation.converts()
    });
    let mut parts = if has_singles { 2 } else { 1 };
    // A small model is often one chain of dependent operations, and two vectors at a time keep the CPU
    // busier. Any other has chains enough, and needs the registers and the cache.
    if tape.instruction_count() + tape.term_count() <= SMALL_TAPE
        && is_chain(&actions::lines(tape, parts), tape.slots, usize::from(parts))
    {
        parts *= 2;
    }
    let lines = actions::lines(tape, parts);
    let mut translator = Translator::new(tape, &lines, target, usize::from(parts));
    let (mut stretches, mut numbers) = (Vec::new(), 0..);
    for run in lines.chunk_by(|a, b| a.interpreted.is_none() && b.interpreted.is_none()) {
        let Line { actions, target: place, interpreted } = &run[0];
        if let Some(operation) = *interpreted {
            let places = actions.iter().flat_map(Action::places).chain([*place]);
            places.for_each(|place| translator.access(place));
            numbers.next();
            let is_due = place.part == 0 && !matches!(operation, Operation::Matrix(None));
            stretches.extend(is_due.then_some(Stretch::Interpreted(place.slot, operation)));
            continue;
        }
        stretches.push(Stretch::Native(translator.assembler.begin()));
        for (line, number) in run.iter().zip(&mut numbers) {
            translator.line(number, line, line.target.slot >= tape.first_temporary);
        }
        (0..target.registers()).for_each(|register| translator.vacate(register));
        translator.assembler.end();
    }
    (translator.assembler, stretches)
}
