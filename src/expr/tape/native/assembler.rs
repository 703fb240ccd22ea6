//! Encodes the few vector instructions that tapes need, in their VEX and EVEX forms.
//!
//! A function gets the memory in `rdi`, the constants in `rsi` and the [cells](super::spills) in `rdx`.
//! Its body is a loop over the lanes, through which `rdi` moves along the rows of doubles, and `rdx`
//! along those of singles.

#[cfg(test)]
mod tests;

use rustc_hash::FxHashMap;

use super::spills::Spills;
use crate::expr::Precision;
use crate::expr::tape::Slot;
use crate::simd::{LANES, Row};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Target {
    Avx512,
    Avx2,
}

impl Target {
    pub fn registers(self) -> usize {
        if self == Self::Avx512 { 32 } else { 16 }
    }

    fn vector_bytes(self) -> usize {
        if self == Self::Avx512 { 64 } else { 32 }
    }
}

/// The opcode map (1 for `0F`, 2 for `0F 38`, 3 for `0F 3A`), and the opcodes for doubles and for singles.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Opcode(u8, [u8; 2]);

impl Opcode {
    const LOAD: Self = Self(1, [0x10; 2]);
    const STORE: Self = Self(1, [0x11; 2]);
    const BROADCAST: Self = Self(2, [0x19, 0x18]);
    const COMPARE: Self = Self(1, [0xC2; 2]);
    const BLEND_BY_MASK: Self = Self(2, [0x65; 2]);
    const BLEND_BY_VECTOR: Self = Self(3, [0x4B, 0x4A]);
    /// To the other precision. Singles fill, or are taken from, the lower half of a register.
    const CONVERT: Self = Self(1, [0x5A; 2]);
    /// These move half of a register, and have one form for AVX-512 and one for AVX2.
    const INSERT: [Self; 2] = [Self(3, [0x1A; 2]), Self(3, [0x18; 2])];
    const EXTRACT: [Self; 2] = [Self(3, [0x1B; 2]), Self(3, [0x19; 2])];
    pub const SQRT: Self = Self(1, [0x51; 2]);
    pub const AND: Self = Self(1, [0x54; 2]);
    pub const OR: Self = Self(1, [0x56; 2]);
    pub const ADD: Self = Self(1, [0x58; 2]);
    pub const MUL: Self = Self(1, [0x59; 2]);
    pub const SUB: Self = Self(1, [0x5C; 2]);
    pub const MIN: Self = Self(1, [0x5D; 2]);
    pub const DIV: Self = Self(1, [0x5E; 2]);
    pub const MAX: Self = Self(1, [0x5F; 2]);
    /// These take the bits for integers.
    pub const ADD_BITS: Self = Self(1, [0xD4, 0xFE]);
    pub const SUB_BITS: Self = Self(1, [0xFB, 0xFA]);
    pub const SHIFT_LEFT: Self = Self(2, [0x47; 2]);
    pub const SHIFT_RIGHT: Self = Self(2, [0x45; 2]);
    /// `target += a·b` and `target -= a·b`.
    pub const ADD_PRODUCT: Self = Self(2, [0xB8; 2]);
    pub const SUB_PRODUCT: Self = Self(2, [0xBC; 2]);

    /// For either of those, the form `target = b ± target·a`.
    pub fn over_factor(self) -> Self {
        Self(self.0, self.1.map(|byte| byte - 0x10))
    }
}

/// One vector of a slot: the `part`-th of those that a round of the loop works on.
#[derive(Clone, Copy, PartialEq)]
pub struct Place {
    pub slot: Slot,
    pub part: u8,
    pub precision: Precision,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Operand {
    Register(usize),
    Memory(Place),
    /// The bits of a number that is the same in every lane, in the instruction's precision.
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
const RDX: u8 = 2;
const RSI: u8 = 6;
const RDI: u8 = 7;
/// `rax` and `r8` to `r11` each point to the middle of a bank of cells. With AVX-512 one byte of
/// displacement reaches all of those, and a long tape is limited by how fast its bytes are fetched.
const BANKS: [u8; 5] = [0, 8, 9, 10, 11];
const BANK_CELLS: usize = 256;

pub struct Assembler {
    target: Target,
    /// The vectors of doubles that a round of the loop takes from each slot.
    parts: usize,
    /// That of the instructions now being written.
    pub precision: Precision,
    pub code: Vec<u8>,
    pub constants: Vec<u8>,
    offsets: FxHashMap<(u64, Precision), usize>,
    loop_start: usize,
    pub spills: Spills,
}

fn bytes_of(precision: Precision) -> usize {
    if precision == Precision::Double { 8 } else { 4 }
}

impl Assembler {
    pub fn new(target: Target, parts: usize) -> Self {
        Self {
            target,
            parts,
            precision: Precision::Double,
            code: Vec::new(),
            constants: Vec::new(),
            offsets: FxHashMap::default(),
            loop_start: 0,
            spills: Spills::default(),
        }
    }

    /// Starts a function, and gives its offset.
    pub fn begin(&mut self) -> usize {
        let start = self.code.len();
        let rounds = 8 * LANES / (self.target.vector_bytes() * self.parts);
        for (bank, register) in BANKS.into_iter().enumerate() {
            // lea register, [rdx + …]
            self.code.extend([0x48 | register >> 3 << 2, 0x8D, 0x80 | (register & 7) << 3 | RDX]);
            self.code.extend(self.middle_of(bank).to_le_bytes());
        }
        self.code.extend([0x48, 0x89, 0xFA]); // mov rdx, rdi
        self.code.extend([0xB9, rounds as u8, 0, 0, 0]); // mov ecx, rounds
        self.loop_start = self.code.len();
        start
    }

    pub fn end(&mut self) {
        let stride = (self.target.vector_bytes() * self.parts) as u32;
        for (pointer, stride) in [(RDI, stride), (RDX, stride / 2)] {
            self.code.extend([0x48, 0x81, 0xC0 | pointer]); // add pointer, …
            self.code.extend(stride.to_le_bytes());
        }
        self.code.extend([0xFF, 0xC9, 0x0F, 0x85]); // dec ecx; jnz …
        self.code.extend((self.loop_start as i32 - self.code.len() as i32 - 4).to_le_bytes());
        self.code.extend([0xC5, 0xF8, 0x77, 0xC3]); // vzeroupper; ret
    }

    fn middle_of(&self, bank: usize) -> i32 {
        ((bank * BANK_CELLS + BANK_CELLS / 2) * self.target.vector_bytes()) as i32
    }

    /// The register that a place is reached from, and its offset in bytes.
    fn address(&self, place @ Place { slot, part, precision }: Place) -> (u8, i32) {
        let bytes = self.target.vector_bytes();
        if let Some(cell) = self.spills.cell(place) {
            let bank = (cell / BANK_CELLS).min(BANKS.len() - 1);
            return (BANKS[bank], (cell * bytes) as i32 - self.middle_of(bank));
        }
        let base = if precision == Precision::Double { RDI } else { RDX };
        (base, (slot as usize * size_of::<Row>() + usize::from(part) * bytes) as i32)
    }

    /// The byte offset of a constant. AVX2 cannot broadcast an operand, so it gets a whole vector.
    fn constant(&mut self, bits: u64) -> usize {
        let size = bytes_of(self.precision);
        let length = if self.target == Target::Avx512 { size } else { 32 };
        *self.offsets.entry((bits, self.precision)).or_insert_with(|| {
            let offset = self.constants.len().next_multiple_of(length);
            self.constants.resize(offset, 0);
            self.constants.extend(bits.to_le_bytes()[..size].iter().cycle().take(length));
            offset
        })
    }

    /// Compares a register with `other`, for the next [`blend`](Self::blend).
    pub fn compare(&mut self, test: Test, register: usize, other: Operand, scratch: usize) {
        let outcome = if self.target == Target::Avx512 { MASK } else { scratch };
        self.emit(Opcode::COMPARE, outcome, Some(register), other);
        self.code.push(test as u8);
    }

    /// `target = yes` in the lanes that passed the test, and `no` in the others.
    pub fn blend(&mut self, target: usize, yes: Operand, no: usize, scratch: usize) {
        if self.target == Target::Avx512 {
            self.emit(Opcode::BLEND_BY_MASK, target, Some(no), yes);
        } else {
            self.emit(Opcode::BLEND_BY_VECTOR, target, Some(no), yes);
            self.code.push((scratch << 4) as u8);
        }
    }

    /// Rounds two vectors of doubles into one of singles.
    pub fn narrow(&mut self, target: usize, [low, high]: [Operand; 2], scratch: usize) {
        self.encode(Opcode::CONVERT, Precision::Double, target, None, low);
        self.encode(Opcode::CONVERT, Precision::Double, scratch, None, high);
        let insert = Opcode::INSERT[self.target as usize];
        self.encode(insert, Precision::Double, target, Some(target), Operand::Register(scratch));
        self.code.push(1);
    }

    /// Makes doubles of the lower or the upper half of a register of singles.
    pub fn widen(&mut self, target: usize, mut source: usize, upper: bool) {
        if upper {
            let extract = Opcode::EXTRACT[self.target as usize];
            self.encode(extract, Precision::Double, source, None, Operand::Register(target));
            self.code.push(1);
            source = target;
        }
        self.encode(Opcode::CONVERT, Precision::Single, target, None, Operand::Register(source));
    }

    /// `target = first op second`. An instruction with one operand has no `first`.
    pub fn emit(&mut self, opcode: Opcode, target: usize, first: Option<usize>, second: Operand) {
        self.encode(opcode, self.precision, target, first, second);
    }

    fn encode(
        &mut self,
        opcode: Opcode,
        precision: Precision,
        target: usize,
        first: Option<usize>,
        second: Operand,
    ) {
        let (map, byte) = (opcode.0, opcode.1[precision as usize]);
        let (target, first) = (target as u8, first.unwrap_or(0) as u8);
        let (other, memory) = match second {
            Operand::Register(register) => (register as u8, None),
            Operand::Memory(place) => {
                let (base, offset) = self.address(place);
                (base, Some((offset, 64)))
            }
            Operand::Constant(bits) => {
                (RSI, Some((self.constant(bits) as i32, bytes_of(precision) as i32)))
            }
        };
        // In the first map the prefix 66 tells doubles from singles; elsewhere it is always there. The
        // bit W tells them apart too, but with AVX2 only in the second map.
        let is_double = precision == Precision::Double;
        let prefixed =
            is_double || map > 1 || [Opcode::ADD_BITS, Opcode::SUB_BITS].contains(&opcode);
        let w = is_double && (map == 2 || self.target == Target::Avx512);
        // The prefixes hold the upper bits of register numbers, inverted.
        let clear = |register: u8, bit: u8| !register >> bit & 1;
        let upper = clear(target, 3) << 7 | clear(other, 4) << 6 | clear(other, 3) << 5 | map;
        let source = u8::from(w) << 7 | (!first & 15) << 3 | 0x04 | u8::from(prefixed);
        let unit = if self.target == Target::Avx512 {
            let broadcast = matches!(second, Operand::Constant(_)) && opcode != Opcode::BROADCAST;
            let mask = if opcode == Opcode::BLEND_BY_MASK { MASK as u8 } else { 0 };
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
            Some((offset, _)) if i8::try_from(offset / unit).is_ok() => {
                self.code.extend([byte, 0x40 | registers, (offset / unit) as u8])
            }
            Some((offset, _)) => {
                self.code.extend([byte, 0x80 | registers].into_iter().chain(offset.to_le_bytes()))
            }
        }
    }

    pub fn load(&mut self, target: usize, from: Operand) {
        let broadcast = self.target == Target::Avx512 && matches!(from, Operand::Constant(_));
        self.emit(if broadcast { Opcode::BROADCAST } else { Opcode::LOAD }, target, None, from);
    }

    pub fn store(&mut self, register: usize, place: Place) {
        self.encode(Opcode::STORE, place.precision, register, None, Operand::Memory(place));
    }
}
