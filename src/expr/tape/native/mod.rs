//! A tape as x86-64 machine code.
//!
//! The interpreter loads both factors of every product, and so reaches at most half of the CPU's
//! rate of multiply-adds. Native code takes a few lanes at a time through the whole tape with its
//! values in registers. It does the same operations in the same order, so it gives the same bits.
//! Functions such as `exp` stay with the interpreter, between stretches of native code.

mod actions;
mod assembler;
mod spills;
mod translate;

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use assembler::Target;
use memmap2::{Mmap, MmapMut};

use super::run::run_other;
use super::{Operation, Slot, Tape};
use crate::simd::{Isa, Row, Token};

/// A shorter tape runs too briefly to repay its translation.
const FEWEST_OPERATIONS: usize = 8;
/// Translating takes as long as some hundred runs save. A tape with this many terms waits for those,
/// since a single trajectory may never need them.
const LONG_TAPE: usize = 10_000;
const RUNS_BEFORE_TRANSLATION: usize = 150;

enum Stretch {
    /// The offset of a function in the code.
    Native(usize),
    Interpreted(Slot, Operation),
}

pub struct Native {
    code: Mmap,
    constants: Vec<u8>,
    stretches: Vec<Stretch>,
    slots: usize,
    cells: usize,
}

/// A tape's translations, made when first needed. There is none where the system refuses
/// executable memory.
#[derive(Default)]
pub struct Cache {
    translations: [OnceLock<Option<Native>>; 2],
    interpreted_runs: AtomicUsize,
}

impl Cache {
    #[inline]
    pub fn get(&self, tape: &Tape, isa: Isa) -> Option<&Native> {
        let target = match isa.token {
            Token::Avx512(_) => Target::Avx512,
            Token::Avx2(_) => Target::Avx2,
            Token::Portable(_) => return None,
        };
        let translation = &self.translations[target as usize];
        translation.get().map_or_else(|| self.translate(tape, target), Option::as_ref)
    }

    #[cold]
    fn translate(&self, tape: &Tape, target: Target) -> Option<&Native> {
        if tape.weighted.len() + tape.products.len() > LONG_TAPE
            && self.interpreted_runs.fetch_add(1, Ordering::Relaxed) < RUNS_BEFORE_TRANSLATION
        {
            return None;
        }
        self.translations[target as usize].get_or_init(|| Native::new(tape, target)).as_ref()
    }
}

impl Native {
    fn new(tape: &Tape, target: Target) -> Option<Self> {
        // Every slot must be within reach of a 32-bit displacement.
        (tape.term_count() + tape.instruction_count() >= FEWEST_OPERATIONS
            && tape.slots < i32::MAX as usize / size_of::<Row>())
        .then_some(())?;
        let (assembler, stretches) = translate::translate(tape, target);
        let mut code = MmapMut::map_anon(assembler.code.len()).ok()?;
        code.copy_from_slice(&assembler.code);
        Some(Self {
            code: code.make_exec().ok()?,
            constants: assembler.constants,
            stretches,
            slots: tape.slots,
            cells: assembler.spills.count,
        })
    }

    #[inline]
    #[allow(unsafe_code)]
    pub fn run(&self, tape: &Tape, isa: Isa, memory: &mut [Row]) {
        assert!(memory.len() >= self.slots);
        spills::with_cells(self.cells, |cells| {
            for stretch in &self.stretches {
                match *stretch {
                    Stretch::Interpreted(target, ref operation) => {
                        run_other(tape, isa, memory, target as usize, operation)
                    }
                    // SAFETY: `offset` is the start of a function that `translate` wrote for this calling
                    // convention, in a mapping that lives as long as `self`. It uses only instructions
                    // that the token in `Cache::get` proved this CPU to have. It touches the lanes of
                    // slots below `self.slots`, which the assertion shows to be within `memory`, and reads
                    // `self.constants` at offsets that `Assembler::constant` gave out. The cells that it
                    // touches are below `self.cells`.
                    Stretch::Native(offset) => unsafe {
                        let function: unsafe extern "sysv64" fn(
                            *mut Row,
                            *const u8,
                            *mut spills::Vector,
                        ) = std::mem::transmute(self.code[offset..].as_ptr());
                        function(memory.as_mut_ptr(), self.constants.as_ptr(), cells.as_mut_ptr());
                    },
                }
            }
        });
    }
}
