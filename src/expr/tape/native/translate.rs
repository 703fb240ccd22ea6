//! From a tape's instructions to machine instructions.
//!
//! Registers are a cache of slots. A tape has no branches, so every future read is known, and the
//! value to give up is the one needed latest. A temporary is stored only if it must give way.

use std::collections::VecDeque;

use super::Stretch;
use super::assembler::{Assembler, Opcode, Operand, Target, Test};
use crate::expr::tape::run::take;
use crate::expr::tape::{Factor, Operation, Slot, Tape};
use crate::expr::{Binary, Unary};

/// Up to this many slots, two vectors of each fit the L1 cache with room to spare.
const SMALL_MEMORY: usize = 150;

/// One operation on the running result of an instruction.
#[derive(Clone, Copy)]
enum Action {
    /// The result is this value, so far.
    Start(Operand),
    /// `result = result op operand`.
    Apply(Opcode, Operand),
    /// `result = a op b`, where the order of the two does not matter.
    Product(Operand, Operand),
    /// `result ±= a·b`.
    Accumulate(Opcode, Operand, Operand),
    Root(Operand),
    /// A condition, and the results where it holds and where it is 0.
    Choose(Operand, Operand, Operand),
    /// 1 where the operands pass the test, 0 where they do not, and NaN where either is.
    Compare(Test, Operand, Operand),
    Finite(Operand),
}

fn constant(value: f64) -> Operand {
    Operand::Constant(value.to_bits())
}

/// The actions of each instruction; none for one that is left to the interpreter.
fn actions(tape: &Tape) -> Vec<Vec<Action>> {
    use Action::{Accumulate, Apply, Choose, Compare, Finite, Product, Root, Start};
    use Operand::Slot;
    let (mut weights, mut products) = (&tape.weighted[..], &tape.products[..]);
    let translate = |(_, operation): &(_, Operation)| match *operation {
        Operation::Sum { start, weighted, added, subtracted, factor } => {
            let mut actions = vec![Start(constant(start))];
            actions.extend(take(&mut weights, weighted).iter().map(|&(weight, a)| match weight {
                1.0 => Apply(Opcode::ADD, Slot(a)),
                -1.0 => Apply(Opcode::SUB, Slot(a)),
                _ => Accumulate(Opcode::ADD_PRODUCT, Slot(a), constant(weight)),
            }));
            for (opcode, count) in [(Opcode::ADD_PRODUCT, added), (Opcode::SUB_PRODUCT, subtracted)]
            {
                actions.extend(
                    take(&mut products, count)
                        .iter()
                        .map(|&[a, b]| Accumulate(opcode, Slot(a), Slot(b))),
                );
            }
            // −0 plus anything is that thing, to the bit.
            let first = match actions.get(1).filter(|_| start.to_bits() == (-0.0f64).to_bits()) {
                Some(&Apply(Opcode::ADD, a)) => Some(Start(a)),
                Some(&Accumulate(Opcode::ADD_PRODUCT, a, b)) => Some(Product(a, b)),
                _ => None,
            };
            actions.splice(..2 * usize::from(first.is_some()), first);
            actions.extend(match factor {
                Factor::One => None,
                Factor::Constant(value) => Some(Apply(Opcode::MUL, constant(value))),
                Factor::Slot(slot) => Some(Apply(Opcode::MUL, Slot(slot))),
            });
            Some(actions)
        }
        Operation::Binary(Binary::Div, a, b) => {
            Some(vec![Start(Slot(a)), Apply(Opcode::DIV, Slot(b))])
        }
        Operation::Unary(Unary::Size, a) => {
            Some(vec![Start(Slot(a)), Apply(Opcode::AND, Operand::Constant(u64::MAX >> 1))])
        }
        Operation::Unary(Unary::Sqrt, a) => Some(vec![Root(Slot(a))]),
        Operation::Unary(Unary::Finite, a) => Some(vec![Finite(Slot(a))]),
        Operation::Binary(Binary::Less, a, b) => Some(vec![Compare(Test::Less, Slot(a), Slot(b))]),
        Operation::Binary(Binary::LessEqual, a, b) => {
            Some(vec![Compare(Test::LessEqual, Slot(a), Slot(b))])
        }
        Operation::Binary(Binary::Equal, a, b) => {
            Some(vec![Compare(Test::Equal, Slot(a), Slot(b))])
        }
        Operation::Select(condition, a, b) => Some(vec![Choose(Slot(condition), Slot(a), Slot(b))]),
        _ => None,
    };
    tape.instructions.iter().map(translate).map(Option::unwrap_or_default).collect()
}

#[derive(Clone, Copy, PartialEq)]
enum Content {
    Free,
    /// Part of the action being translated.
    Busy,
    Holds {
        slot: Slot,
        stored: bool,
    },
}

struct Translator {
    assembler: Assembler,
    registers: Vec<Content>,
    /// For each slot, when it will be read, with `None` for each time that it is overwritten.
    future: Vec<VecDeque<Option<usize>>>,
}

impl Translator {
    fn next_read(&self, slot: Slot) -> Option<usize> {
        self.future[slot as usize].front().copied().flatten()
    }

    fn holder(&self, slot: Slot) -> Option<usize> {
        self.registers.iter().position(
            |content| matches!(content, Content::Holds { slot: held, .. } if *held == slot),
        )
    }

    fn vacate(&mut self, register: usize) {
        if let Content::Holds { slot, stored: false } = self.registers[register]
            && self.next_read(slot).is_some()
        {
            self.assembler.store(register, slot);
        }
        self.registers[register] = Content::Free;
    }

    /// A register other than those in `keep`, which the caller then owns.
    fn claim(&mut self, keep: &[Operand]) -> usize {
        let patience = |register: &usize| match self.registers[*register] {
            _ if keep.contains(&Operand::Register(*register)) => 0,
            Content::Busy => 0,
            Content::Free => usize::MAX,
            Content::Holds { slot, .. } => self.next_read(slot).unwrap_or(usize::MAX),
        };
        let register = (0..self.registers.len()).max_by_key(patience).unwrap_or_default();
        self.vacate(register);
        self.registers[register] = Content::Busy;
        register
    }

    /// Counts a read of the operand, and says where it is.
    fn read(&mut self, operand: Operand) -> Operand {
        let Operand::Slot(slot) = operand else { return operand };
        self.future[slot as usize].pop_front();
        self.holder(slot).map_or(operand, Operand::Register)
    }

    /// Brings an operand into a register, where it stays for later reads.
    fn fetch(&mut self, operand: Operand, keep: &[Operand]) -> usize {
        if let Operand::Register(register) = operand {
            return register;
        }
        let register = self.claim(keep);
        self.assembler.load(register, operand);
        self.registers[register] = if let Operand::Slot(slot) = operand {
            Content::Holds { slot, stored: true }
        } else {
            Content::Free
        };
        register
    }

    /// Reads two factors. Only one may come from memory, so the one needed sooner is fetched.
    fn factors(&mut self, a: Operand, b: Operand, result: Operand) -> (usize, Operand) {
        let (a, b) = (self.read(a), self.read(b));
        let wait = |operand| match operand {
            Operand::Register(_) => 0,
            Operand::Slot(slot) => self.next_read(slot).unwrap_or(usize::MAX - 1),
            Operand::Constant(_) => usize::MAX,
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
            Content::Holds { slot, .. } => self.next_read(slot).is_none(),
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
        self.assembler.compare(Test::Equal, condition, constant(0.0), scratch);
        self.assembler.blend(target, b, a, scratch);
        self.assembler.compare(Test::Unordered, condition, Operand::Register(condition), scratch);
        self.assembler.blend(target, constant(f64::NAN), target, scratch);
        self.registers[scratch] = Content::Free;
        Operand::Register(target)
    }

    /// Turns the last comparison into 1 and 0.
    fn truth(&mut self, target: usize, scratch: usize) {
        self.assembler.load(target, constant(0.0));
        self.assembler.blend(target, constant(1.0), target, scratch);
    }

    fn compare(&mut self, test: Test, operands: [Operand; 2]) -> Operand {
        let [a, b] = operands.map(|operand| self.read(operand));
        let a = self.fetch(a, &[b]);
        let keep = [Operand::Register(a), b];
        let [target, scratch] = [self.claim(&keep), self.claim(&keep)];
        self.assembler.compare(test, a, b, scratch);
        self.truth(target, scratch);
        self.assembler.compare(Test::Unordered, a, b, scratch);
        self.assembler.blend(target, constant(f64::NAN), target, scratch);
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
        self.assembler.compare(Test::Equal, target, constant(0.0), scratch);
        self.truth(target, scratch);
        self.registers[scratch] = Content::Free;
        Operand::Register(target)
    }

    /// Gives where the result is after the action.
    fn perform(&mut self, action: Action, result: Operand) -> Operand {
        let (opcode, first, second, target) = match action {
            Action::Start(a) => return self.read(a),
            Action::Choose(condition, a, b) => return self.choose([condition, a, b]),
            Action::Compare(test, a, b) => return self.compare(test, [a, b]),
            Action::Finite(a) => return self.finite(a),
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

    fn instruction(&mut self, actions: &[Action], slot: Slot, temporary: bool) {
        let result =
            actions.iter().fold(constant(0.0), |result, &action| self.perform(action, result));
        let register = self.destination(result, &[result]);
        if result != Operand::Register(register) {
            self.assembler.load(register, result);
        }
        while let Some(stale) = self.holder(slot) {
            self.registers[stale] = Content::Free;
        }
        self.future[slot as usize].pop_front();
        self.registers[register] = Content::Holds { slot, stored: !temporary };
        if !temporary {
            self.assembler.store(register, slot);
        }
    }
}

fn slots_read(actions: &[Action], operation: Operation) -> Vec<Slot> {
    let operands = |action: &Action| match *action {
        Action::Start(a) | Action::Apply(_, a) | Action::Root(a) | Action::Finite(a) => {
            [Some(a), None, None]
        }
        Action::Product(a, b) | Action::Accumulate(_, a, b) | Action::Compare(_, a, b) => {
            [Some(a), Some(b), None]
        }
        Action::Choose(condition, a, b) => [condition, a, b].map(Some),
    };
    let slot = |operand| if let Some(Operand::Slot(slot)) = operand { Some(slot) } else { None };
    match operation {
        Operation::Sum { .. } | Operation::Select(..) => {
            actions.iter().flat_map(operands).filter_map(slot).collect()
        }
        Operation::Unary(_, a) => vec![a],
        Operation::Binary(_, a, b) => vec![a, b],
    }
}

pub fn translate(tape: &Tape, target: Target) -> (Assembler, Vec<Stretch>) {
    let program: Vec<_> = tape.instructions.iter().zip(actions(tape)).collect();
    let (mut future, mut clock) = (vec![VecDeque::new(); tape.slots], 1..);
    for &(&(slot, operation), ref actions) in &program {
        slots_read(actions, operation)
            .into_iter()
            .for_each(|read| future[read as usize].push_back(clock.next()));
        future[slot as usize].push_back(None);
    }
    // A small model is one chain of dependent operations, and two vectors at a time keep the CPU
    // busier. A large one has chains enough, and needs the registers and the cache.
    let assembler = Assembler::new(target, if tape.slots <= SMALL_MEMORY { 2 } else { 1 });
    let mut translator =
        Translator { registers: vec![Content::Free; assembler.registers()], assembler, future };
    let mut stretches = Vec::new();
    for run in program.chunk_by(|a, b| !a.1.is_empty() && !b.1.is_empty()) {
        let (&(slot, operation), ref actions) = run[0];
        if actions.is_empty() {
            for touched in slots_read(actions, operation).into_iter().chain([slot]) {
                translator.future[touched as usize].pop_front();
            }
            stretches.push(Stretch::Interpreted(slot, operation));
            continue;
        }
        stretches.push(Stretch::Native(translator.assembler.begin()));
        run.iter().for_each(|&(&(slot, _), ref actions)| {
            translator.instruction(actions, slot, slot >= tape.first_temporary)
        });
        (0..translator.registers.len()).for_each(|register| translator.vacate(register));
        translator.assembler.end();
    }
    (translator.assembler, stretches)
}
