//! Encodes the few vector instructions that tapes need, in their VEX and EVEX forms.
//!
//! A function gets the memory in `rdi` and the constants in `rsi`. Its body is a loop over the lanes.

#[cfg(test)]
mod tests;

use rustc_hash::FxHashMap;

use crate::expr::tape::Slot;
use crate::simd::{LANES, Row};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Target {
    Avx512,
    Avx2,
}

/// The opcode map (1 for `0F`, 2 for `0F 38`, 3 for `0F 3A`) and the opcode. All have the prefix `66`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Opcode(u8, u8);

impl Opcode {
    const LOAD: Self = Self(1, 0x10);
    const STORE: Self = Self(1, 0x11);
    const BROADCAST: Self = Self(2, 0x19);
    const COMPARE: Self = Self(1, 0xC2);
    const BLEND_BY_MASK: Self = Self(2, 0x65);
    const BLEND_BY_VECTOR: Self = Self(3, 0x4B);
    pub const SQRT: Self = Self(1, 0x51);
    pub const AND: Self = Self(1, 0x54);
    pub const ADD: Self = Self(1, 0x58);
    pub const MUL: Self = Self(1, 0x59);
    pub const SUB: Self = Self(1, 0x5C);
    pub const DIV: Self = Self(1, 0x5E);
    /// `target += a·b` and `target -= a·b`.
    pub const ADD_PRODUCT: Self = Self(2, 0xB8);
    pub const SUB_PRODUCT: Self = Self(2, 0xBC);

    /// For either of those, the form `target = b ± target·a`.
    pub fn over_factor(self) -> Self {
        Self(self.0, self.1 - 0x10)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Operand {
    Register(usize),
    Slot(Slot),
    /// The bits of a number that is the same in every lane.
    Constant(u64),
}

#[derive(Clone, Copy)]
pub enum Test {
    Equal = 0,
    Less = 1,
    LessEqual = 2,
    /// Either side is NaN.
    Unordered = 3,
}

/// The mask register in which AVX-512 keeps a comparison. AVX2 needs a scratch vector for it.
const MASK: usize = 1;
const RDI: u8 = 7;
const RSI: u8 = 6;

pub struct Assembler {
    target: Target,
    /// Each instruction is repeated for this many neighbouring vectors, each with registers of its own.
    copies: usize,
    pub code: Vec<u8>,
    pub constants: Vec<f64>,
    offsets: FxHashMap<u64, usize>,
    loop_start: usize,
}

impl Assembler {
    pub fn new(target: Target, copies: usize) -> Self {
        Self {
            target,
            copies,
            code: Vec::new(),
            constants: Vec::new(),
            offsets: FxHashMap::default(),
            loop_start: 0,
        }
    }

    pub fn registers(&self) -> usize {
        (if self.target == Target::Avx512 { 32 } else { 16 }) / self.copies
    }

    fn vector_bytes(&self) -> usize {
        if self.target == Target::Avx512 { 64 } else { 32 }
    }

    /// Starts a function, and gives its offset.
    pub fn begin(&mut self) -> usize {
        let start = self.code.len();
        let rounds = 8 * LANES / (self.vector_bytes() * self.copies);
        self.code.extend([0xB9, rounds as u8, 0, 0, 0]); // mov ecx, rounds
        self.loop_start = self.code.len();
        start
    }

    pub fn end(&mut self) {
        self.code.extend([0x48, 0x81, 0xC7]); // add rdi, …
        self.code.extend(((self.vector_bytes() * self.copies) as u32).to_le_bytes());
        self.code.extend([0xFF, 0xC9, 0x0F, 0x85]); // dec ecx; jnz …
        self.code.extend((self.loop_start as i32 - self.code.len() as i32 - 4).to_le_bytes());
        self.code.extend([0xC5, 0xF8, 0x77, 0xC3]); // vzeroupper; ret
    }

    /// The byte offset of a constant. AVX2 cannot broadcast an operand, so it gets a whole vector.
    fn constant(&mut self, bits: u64) -> usize {
        let lanes = if self.target == Target::Avx512 { 1 } else { 4 };
        *self.offsets.entry(bits).or_insert_with(|| {
            self.constants.extend([f64::from_bits(bits); 4].into_iter().take(lanes));
            8 * (self.constants.len() - lanes)
        })
    }

    /// `target = first op second`. An instruction with one operand has no `first`.
    pub fn emit(&mut self, opcode: Opcode, target: usize, first: Option<usize>, second: Operand) {
        (0..self.copies).for_each(|copy| self.encode(copy, opcode, target, first, second));
    }

    /// Compares a register with `other`, for the next [`blend`](Self::blend).
    pub fn compare(&mut self, test: Test, register: usize, other: Operand, scratch: usize) {
        let outcome = if self.target == Target::Avx512 { MASK } else { scratch };
        for copy in 0..self.copies {
            self.encode(copy, Opcode::COMPARE, outcome, Some(register), other);
            self.code.push(test as u8);
        }
    }

    /// `target = yes` in the lanes that passed the test, and `no` in the others.
    pub fn blend(&mut self, target: usize, yes: Operand, no: usize, scratch: usize) {
        for copy in 0..self.copies {
            if self.target == Target::Avx512 {
                self.encode(copy, Opcode::BLEND_BY_MASK, target, Some(no), yes);
            } else {
                self.encode(copy, Opcode::BLEND_BY_VECTOR, target, Some(no), yes);
                self.code.push(((scratch * self.copies + copy) << 4) as u8);
            }
        }
    }

    fn encode(
        &mut self,
        copy: usize,
        opcode: Opcode,
        target: usize,
        first: Option<usize>,
        second: Operand,
    ) {
        let (Opcode(map, byte), copies) = (opcode, self.copies);
        let own = |register: usize| (register * copies + copy) as u8;
        let (target, first) = (own(target), first.map_or(0, own));
        let (other, memory) = match second {
            Operand::Register(register) => (own(register), None),
            Operand::Slot(slot) => {
                (RDI, Some((slot as usize * size_of::<Row>() + copy * self.vector_bytes(), 64)))
            }
            Operand::Constant(bits) => (RSI, Some((self.constant(bits), 8))),
        };
        // The prefixes hold the upper bits of register numbers, inverted.
        let clear = |register: u8, bit: u8| !register >> bit & 1;
        let upper = clear(target, 3) << 7 | clear(other, 4) << 6 | clear(other, 3) << 5 | map;
        let source = u8::from(opcode != Opcode::BLEND_BY_VECTOR) << 7 | (!first & 15) << 3 | 0x05;
        let unit = if self.target == Target::Avx512 {
            let broadcast = matches!(second, Operand::Constant(_)) && opcode != Opcode::BROADCAST;
            let mask = if opcode == Opcode::BLEND_BY_MASK { own(MASK) } else { 0 };
            self.code.extend([
                0x62,
                upper | clear(target, 4) << 4,
                source,
                0x40 | u8::from(broadcast) << 4 | clear(first, 4) << 3 | mask,
            ]);
            memory.map_or(1, |(_, unit)| unit)
        } else {
            self.code.extend([0xC4, upper, source]);
            1
        };
        let registers = (target & 7) << 3 | other & 7;
        match memory {
            None => self.code.extend([byte, 0xC0 | registers]),
            Some((offset, _)) if offset / unit < 128 => {
                self.code.extend([byte, 0x40 | registers, (offset / unit) as u8])
            }
            Some((offset, _)) => self
                .code
                .extend([byte, 0x80 | registers].into_iter().chain((offset as u32).to_le_bytes())),
        }
    }

    pub fn load(&mut self, target: usize, from: Operand) {
        let broadcast = self.target == Target::Avx512 && matches!(from, Operand::Constant(_));
        self.emit(if broadcast { Opcode::BROADCAST } else { Opcode::LOAD }, target, None, from);
    }

    pub fn store(&mut self, register: usize, slot: Slot) {
        self.emit(Opcode::STORE, register, None, Operand::Slot(slot));
    }
}
