//! Reads the encoder's bytes back with an independent decoder, iced-x86.
//!
//! Nothing is executed, so AVX-512 is checked on a CPU without it too.

use iced_x86::{Decoder, DecoderOptions, Instruction, OpKind, Register};

use super::{Assembler, LANES, Opcode, Operand, Row, Slot, Target, Test};

/// A target, and how many vectors go through the loop at once.
#[derive(Clone, Copy)]
struct Setup(Target, usize);

const SETUPS: [Setup; 4] = [
    Setup(Target::Avx2, 1),
    Setup(Target::Avx2, 2),
    Setup(Target::Avx512, 1),
    Setup(Target::Avx512, 2),
];

fn text(instruction: Instruction) -> String {
    assert!(!instruction.zeroing_masking());
    let operand = |place| match instruction.op_kind(place) {
        OpKind::Register => format!("{:?}", instruction.op_register(place)),
        OpKind::Memory => {
            assert_eq!(instruction.memory_index(), Register::None);
            let (base, offset) = (instruction.memory_base(), instruction.memory_displacement64());
            let broadcast = if instruction.is_broadcast() { "{1to8}" } else { "" };
            format!("[{base:?}+{offset}]{broadcast}")
        }
        OpKind::NearBranch64 => instruction.near_branch_target().to_string(),
        _ => instruction.immediate(place).to_string(),
    };
    let mut words = vec![format!("{:?}", instruction.mnemonic())];
    words.extend((0..instruction.op_count()).map(operand));
    if instruction.op_mask() != Register::None {
        words.push(format!("{{{:?}}}", instruction.op_mask()));
    }
    words.join(" ").to_lowercase()
}

fn decoded(code: &[u8]) -> Vec<String> {
    Decoder::new(64, code, DecoderOptions::NONE).into_iter().map(text).collect()
}

impl Setup {
    fn assembler(self) -> Assembler {
        Assembler::new(self.0, self.1)
    }

    fn is_wide(self) -> bool {
        self.0 == Target::Avx512
    }

    fn bytes(self) -> usize {
        if self.is_wide() { 64 } else { 32 }
    }

    fn registers(self) -> std::ops::Range<usize> {
        0..(if self.is_wide() { 32 } else { 16 }) / self.1
    }

    fn register(self, number: usize, copy: usize) -> String {
        format!("{}mm{}", if self.is_wide() { 'z' } else { 'y' }, number * self.1 + copy)
    }

    /// A constant is taken to be the first of its table.
    fn operand(self, operand: Operand, copy: usize) -> String {
        match operand {
            Operand::Register(number) => self.register(number, copy),
            Operand::Slot(slot) => {
                format!("[rdi+{}]", slot as usize * size_of::<Row>() + copy * self.bytes())
            }
            Operand::Constant(_) if self.is_wide() => "[rsi+0]{1to8}".to_owned(),
            Operand::Constant(_) => "[rsi+0]".to_owned(),
        }
    }

    /// Every register, a slot with a short and one with a long displacement, and a constant.
    fn operands(self) -> impl Iterator<Item = Operand> {
        let memory = [Operand::Slot(0), Operand::Slot(1000), Operand::Constant(1)];
        self.registers().map(Operand::Register).chain(memory)
    }

    fn pairs(self) -> impl Iterator<Item = (usize, Operand)> {
        self.registers().flat_map(move |a| self.operands().map(move |b| (a, b)))
    }

    fn triples(self) -> impl Iterator<Item = (usize, usize, Operand)> {
        self.registers().flat_map(move |target| self.pairs().map(move |(a, b)| (target, a, b)))
    }

    /// Asserts that `write` gives the `expected` instruction for each copy, and nothing else.
    #[track_caller]
    fn check(self, write: impl FnOnce(&mut Assembler), expected: impl Fn(usize) -> String) {
        let mut assembler = self.assembler();
        write(&mut assembler);
        assert_eq!(decoded(&assembler.code), (0..self.1).map(expected).collect::<Vec<_>>());
    }
}

#[test]
fn arithmetic_decodes_with_every_register() {
    let opcodes = [
        (Opcode::AND, "vandpd"),
        (Opcode::ADD, "vaddpd"),
        (Opcode::MUL, "vmulpd"),
        (Opcode::SUB, "vsubpd"),
        (Opcode::DIV, "vdivpd"),
        (Opcode::ADD_PRODUCT, "vfmadd231pd"),
        (Opcode::SUB_PRODUCT, "vfnmadd231pd"),
        (Opcode::ADD_PRODUCT.over_factor(), "vfmadd213pd"),
        (Opcode::SUB_PRODUCT.over_factor(), "vfnmadd213pd"),
    ];
    for setup in SETUPS {
        assert_eq!(0..setup.assembler().registers(), setup.registers());
        for (target, a, b) in setup.triples() {
            let operands = |copy| {
                let [target, a] = [target, a].map(|number| setup.register(number, copy));
                format!("{target} {a} {}", setup.operand(b, copy))
            };
            for (opcode, name) in opcodes {
                setup.check(
                    |code| code.emit(opcode, target, Some(a), b),
                    |copy| format!("{name} {}", operands(copy)),
                );
            }
        }
    }
}

#[test]
fn roots_and_loads_decode_with_every_register() {
    for setup in SETUPS {
        for (target, a) in setup.pairs() {
            let plain = |name: &str, copy| {
                format!("{name} {} {}", setup.register(target, copy), setup.operand(a, copy))
            };
            setup.check(
                |code| code.emit(Opcode::SQRT, target, None, a),
                |copy| plain("vsqrtpd", copy),
            );
            let load = |copy| {
                if setup.is_wide() && matches!(a, Operand::Constant(_)) {
                    format!("vbroadcastsd {} [rsi+0]", setup.register(target, copy))
                } else {
                    plain("vmovupd", copy)
                }
            };
            setup.check(|code| code.load(target, a), load);
        }
    }
}

/// One byte of displacement reaches slot 0 with AVX2, and slot 25 with AVX-512.
#[test]
fn slots_are_addressed_on_both_sides_of_the_short_displacement() {
    let farthest = (i32::MAX as usize / size_of::<Row>()) as Slot - 1;
    for setup in SETUPS {
        for slot in (0..70).chain([255, 256, 65_536, farthest]) {
            for number in setup.registers() {
                let register = |copy| setup.register(number, copy);
                let memory = |copy| setup.operand(Operand::Slot(slot), copy);
                setup.check(
                    |code| code.store(number, slot),
                    |copy| format!("vmovupd {} {}", memory(copy), register(copy)),
                );
                setup.check(
                    |code| code.load(number, Operand::Slot(slot)),
                    |copy| format!("vmovupd {} {}", register(copy), memory(copy)),
                );
            }
        }
    }
}

/// One byte of displacement reaches 4 constants with AVX2, and 128 with AVX-512.
#[test]
fn each_constant_is_found_where_its_instructions_point() {
    for setup in SETUPS {
        let (mut assembler, lanes) = (setup.assembler(), if setup.is_wide() { 1 } else { 4 });
        for value in (0..300).chain(0..300).map(f64::from) {
            assembler.code.clear();
            assembler.load(0, Operand::Constant(value.to_bits()));
            assembler.emit(Opcode::MUL, 0, Some(1), Operand::Constant(value.to_bits()));
            let found: Vec<Instruction> =
                Decoder::new(64, &assembler.code, DecoderOptions::NONE).into_iter().collect();
            assert_eq!(found.len(), 2 * setup.1);
            for instruction in found {
                let offset = instruction.memory_displacement64() as usize;
                assert_eq!((instruction.memory_base(), offset % 8), (Register::RSI, 0));
                assert_eq!(assembler.constants[offset / 8..][..lanes], vec![value; lanes]);
            }
        }
        assert_eq!(assembler.constants.len(), 300 * lanes);
    }
}

#[test]
fn a_blend_reads_the_outcome_where_the_comparison_left_it() {
    // Intel's predicates EQ_OQ, LT_OS, LE_OS and UNORD_Q.
    let tests = [(Test::Equal, 0), (Test::Less, 1), (Test::LessEqual, 2), (Test::Unordered, 3)];
    for setup in SETUPS {
        for (scratch, a, b) in setup.triples() {
            let outcome = |copy| {
                // As a mask, k0 would mean all lanes.
                if setup.is_wide() {
                    format!("k{}", setup.1 + copy)
                } else {
                    setup.register(scratch, copy)
                }
            };
            let sources = |copy| format!("{} {}", setup.register(a, copy), setup.operand(b, copy));
            for (test, predicate) in tests {
                setup.check(
                    |code| code.compare(test, a, b, scratch),
                    |copy| format!("vcmppd {} {} {predicate}", outcome(copy), sources(copy)),
                );
            }
            let target = (scratch + 3) % setup.registers().end;
            let blend = |copy| {
                let operands = format!("{} {}", setup.register(target, copy), sources(copy));
                if setup.is_wide() {
                    format!("vblendmpd {operands} {{{}}}", outcome(copy))
                } else {
                    format!("vblendvpd {operands} {}", outcome(copy))
                }
            };
            setup.check(|code| code.blend(target, b, a, scratch), blend);
        }
    }
}

#[test]
fn the_loop_visits_every_lane_once() {
    for setup in SETUPS {
        let (mut assembler, stride) = (setup.assembler(), setup.bytes() * setup.1);
        // Several functions share one buffer.
        for length in [0, 1, 100] {
            let start = assembler.begin();
            let body = assembler.code.len() - start;
            (0..length).for_each(|slot| assembler.store(0, slot));
            assembler.end();
            let mut frame = decoded(&assembler.code[start..]);
            frame.retain(|line| !line.starts_with("vmovupd"));
            let expected = format!(
                "mov ecx {}; add rdi {stride}; dec ecx; jne {body}; vzeroupper; ret",
                8 * LANES / stride
            );
            assert_eq!(frame.join("; "), expected);
        }
    }
}
