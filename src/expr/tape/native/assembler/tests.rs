//! Reads the encoder's bytes back with an independent decoder, iced-x86.
//!
//! Nothing is executed, so AVX-512 is checked on a CPU without it too.

use iced_x86::{Decoder, DecoderOptions, Instruction, OpKind, Register};

use super::{Assembler, LANES, Opcode, Operand, Place, Precision, Row, Slot, Target, Test};

#[derive(Clone, Copy)]
struct Setup(Target, Precision);

const SETUPS: [Setup; 4] = [
    Setup(Target::Avx2, Precision::Double),
    Setup(Target::Avx2, Precision::Single),
    Setup(Target::Avx512, Precision::Double),
    Setup(Target::Avx512, Precision::Single),
];

fn text(instruction: Instruction) -> String {
    assert!(!instruction.zeroing_masking());
    let operand = |place| match instruction.op_kind(place) {
        OpKind::Register => format!("{:?}", instruction.op_register(place)),
        OpKind::Memory => {
            assert_eq!(instruction.memory_index(), Register::None);
            let (base, offset) = (instruction.memory_base(), instruction.memory_displacement64());
            let broadcast = if instruction.is_broadcast() { "{all}" } else { "" };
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
        Assembler { precision: self.1, ..Assembler::new(self.0, 2) }
    }

    fn is_wide(self) -> bool {
        self.0 == Target::Avx512
    }

    fn bytes(self) -> usize {
        if self.is_wide() { 64 } else { 32 }
    }

    /// The last letter of a mnemonic.
    fn letter(self) -> char {
        if self.1 == Precision::Double { 'd' } else { 's' }
    }

    fn registers(self) -> std::ops::Range<usize> {
        0..if self.is_wide() { 32 } else { 16 }
    }

    fn register(self, number: usize) -> String {
        format!("{}mm{number}", if self.is_wide() { 'z' } else { 'y' })
    }

    fn half(self, number: usize) -> String {
        format!("{}mm{number}", if self.is_wide() { 'y' } else { 'x' })
    }

    fn place(self, slot: Slot, part: u8) -> Place {
        Place { slot, part, precision: self.1 }
    }

    /// A constant is taken to be the first of its table.
    fn operand(self, operand: Operand) -> String {
        match operand {
            Operand::Register(number) => self.register(number),
            Operand::Memory(Place { slot, part, precision }) => {
                let base = if precision == Precision::Double { "rdi" } else { "rdx" };
                format!(
                    "[{base}+{}]",
                    slot as usize * size_of::<Row>() + usize::from(part) * self.bytes()
                )
            }
            Operand::Constant(_) if self.is_wide() => "[rsi+0]{all}".to_owned(),
            Operand::Constant(_) => "[rsi+0]".to_owned(),
        }
    }

    /// Every register, a slot with a short and one with a long displacement, and a constant.
    fn operands(self) -> impl Iterator<Item = Operand> {
        let memory = [self.place(0, 1), self.place(1000, 0)].map(Operand::Memory);
        self.registers().map(Operand::Register).chain(memory).chain([Operand::Constant(1)])
    }

    fn pairs(self) -> impl Iterator<Item = (usize, Operand)> {
        self.registers().flat_map(move |a| self.operands().map(move |b| (a, b)))
    }

    fn triples(self) -> impl Iterator<Item = (usize, usize, Operand)> {
        self.registers().flat_map(move |target| self.pairs().map(move |(a, b)| (target, a, b)))
    }

    /// Asserts that `write` gives the `expected` instructions, and nothing else.
    #[track_caller]
    fn check(self, write: impl FnOnce(&mut Assembler), expected: String) {
        let mut assembler = self.assembler();
        write(&mut assembler);
        assert_eq!(decoded(&assembler.code).join("; "), expected);
    }
}

#[test]
fn arithmetic_decodes_with_every_register() {
    let opcodes = [
        (Opcode::AND, "vandp"),
        (Opcode::OR, "vorp"),
        (Opcode::MIN, "vminp"),
        (Opcode::ADD, "vaddp"),
        (Opcode::MUL, "vmulp"),
        (Opcode::SUB, "vsubp"),
        (Opcode::DIV, "vdivp"),
        (Opcode::MAX, "vmaxp"),
        (Opcode::ADD_PRODUCT, "vfmadd231p"),
        (Opcode::SUB_PRODUCT, "vfnmadd231p"),
        (Opcode::ADD_PRODUCT.over_factor(), "vfmadd213p"),
        (Opcode::SUB_PRODUCT.over_factor(), "vfnmadd213p"),
    ];
    for setup in SETUPS {
        assert_eq!(0..setup.0.registers(), setup.registers());
        let size = if setup.1 == Precision::Double { 'q' } else { 'd' };
        let on_bits = [
            (Opcode::ADD_BITS, "vpadd"),
            (Opcode::SUB_BITS, "vpsub"),
            (Opcode::SHIFT_LEFT, "vpsllv"),
            (Opcode::SHIFT_RIGHT, "vpsrlv"),
        ]
        .map(|(opcode, stem)| (opcode, format!("{stem}{size}")));
        let named = opcodes.map(|(opcode, stem)| (opcode, format!("{stem}{}", setup.letter())));
        for (opcode, name) in named.into_iter().chain(on_bits) {
            for (target, a, b) in setup.triples() {
                let operands = [setup.register(target), setup.register(a), setup.operand(b)];
                setup.check(
                    |code| code.emit(opcode, target, Some(a), b),
                    format!("{name} {}", operands.join(" ")),
                );
            }
        }
    }
}

#[test]
fn roots_and_loads_decode_with_every_register() {
    for setup in SETUPS {
        for (target, a) in setup.pairs() {
            let plain = |stem: &str| {
                format!("{stem}{} {} {}", setup.letter(), setup.register(target), setup.operand(a))
            };
            setup.check(|code| code.emit(Opcode::SQRT, target, None, a), plain("vsqrtp"));
            let load = if setup.is_wide() && matches!(a, Operand::Constant(_)) {
                format!("vbroadcasts{} {} [rsi+0]", setup.letter(), setup.register(target))
            } else {
                plain("vmovup")
            };
            setup.check(|code| code.load(target, a), load);
        }
    }
}

#[test]
fn conversions_decode_with_every_register() {
    for setup in SETUPS.into_iter().filter(|setup| setup.1 == Precision::Double) {
        let size = if setup.is_wide() { "f64x4" } else { "f128" };
        for (target, other, a) in
            setup.triples().filter(|(.., a)| !matches!(a, Operand::Constant(_)))
        {
            let ([whole, source], [low, high]) = (
                [target, other].map(|k| setup.register(k)),
                [target, other].map(|k| setup.half(k)),
            );
            let from = setup.operand(a);
            setup.check(
                |code| code.narrow(target, [a, a], other),
                format!("vcvtpd2ps {low} {from}; vcvtpd2ps {high} {from}; vinsert{size} {whole} {whole} {high} 1"),
            );
            setup.check(
                |code| code.widen(target, other, false),
                format!("vcvtps2pd {whole} {high}"),
            );
            setup.check(
                |code| code.widen(target, other, true),
                format!("vextract{size} {low} {source} 1; vcvtps2pd {whole} {low}"),
            );
        }
    }
}

/// One byte of displacement reaches slot 0 with AVX2, and slot 25 with AVX-512.
#[test]
fn slots_are_addressed_on_both_sides_of_the_short_displacement() {
    let farthest = (i32::MAX as usize / size_of::<Row>()) as Slot - 1;
    for setup in SETUPS {
        for slot in (0..70).chain([255, 256, 65_536, farthest]) {
            for (number, part) in setup.registers().zip((0..4).cycle()) {
                let (place, name) = (setup.place(slot, part), format!("vmovup{}", setup.letter()));
                let (register, memory) =
                    (setup.register(number), setup.operand(Operand::Memory(place)));
                setup
                    .check(|code| code.store(number, place), format!("{name} {memory} {register}"));
                setup.check(
                    |code| code.load(number, Operand::Memory(place)),
                    format!("{name} {register} {memory}"),
                );
            }
        }
    }
}

#[test]
fn each_cell_has_its_own_vector_however_many_there_are() {
    for setup in SETUPS {
        let mut assembler = setup.assembler();
        assembler.begin();
        for slot in 0..1500 {
            assembler.spills.assign(setup.place(slot, 1));
            assembler.store(0, setup.place(slot, 1));
        }
        let found = Vec::from_iter(Decoder::new(64, &assembler.code, DecoderOptions::NONE));
        let bases = found.iter().take_while(|lea| lea.memory_base() == Register::RDX);
        let bases =
            Vec::from_iter(bases.map(|lea| (lea.op0_register(), lea.memory_displacement64())));
        for (cell, store) in found[bases.len() + 2..].iter().enumerate() {
            let (_, base) = bases.iter().find(|(base, _)| *base == store.memory_base()).unwrap();
            assert_eq!(
                base.wrapping_add(store.memory_displacement64()) as usize,
                cell * setup.bytes()
            );
            assert!(!setup.is_wide() || cell >= 1280 || store.len() == 7, "{cell}");
        }
        assert_eq!(found.len(), bases.len() + 2 + assembler.spills.count);
    }
}

/// One byte of displacement reaches 4 constants with AVX2, and 128 with AVX-512.
#[test]
fn each_constant_is_found_where_its_instructions_point() {
    for target in [Target::Avx2, Target::Avx512] {
        let mut assembler = Assembler::new(target, 2);
        for bits in (0..300u64).chain(0..300) {
            let (precision, size) =
                if bits % 3 == 0 { (Precision::Single, 4) } else { (Precision::Double, 8) };
            let wanted = bits.to_le_bytes()[..size].repeat(if target == Target::Avx512 {
                1
            } else {
                32 / size
            });
            (assembler.code, assembler.precision) = (Vec::new(), precision);
            assembler.load(0, Operand::Constant(bits));
            assembler.emit(Opcode::MUL, 0, Some(1), Operand::Constant(bits));
            let found = Vec::from_iter(Decoder::new(64, &assembler.code, DecoderOptions::NONE));
            assert_eq!(found.len(), 2);
            for instruction in found {
                let offset = instruction.memory_displacement64() as usize;
                assert_eq!(instruction.memory_base(), Register::RSI);
                assert_eq!(assembler.constants[offset..][..wanted.len()], wanted);
            }
        }
        assert_eq!(assembler.offsets.len(), 300);
    }
}

#[test]
fn a_blend_reads_the_outcome_where_the_comparison_left_it() {
    // Intel's predicates EQ_OQ, LT_OS, LE_OS and UNORD_Q.
    let tests = [(Test::Equal, 0), (Test::Less, 1), (Test::LessEqual, 2), (Test::Unordered, 3)];
    for setup in SETUPS {
        for (scratch, a, b) in setup.triples() {
            // As a mask, k0 would mean all lanes.
            let outcome = if setup.is_wide() { "k1".to_owned() } else { setup.register(scratch) };
            let (sources, letter) =
                (format!("{} {}", setup.register(a), setup.operand(b)), setup.letter());
            for (test, predicate) in tests {
                setup.check(
                    |code| code.compare(test, a, b, scratch),
                    format!("vcmpp{letter} {outcome} {sources} {predicate}"),
                );
            }
            let target = (scratch + 3) % setup.registers().end;
            let operands = format!("{} {sources}", setup.register(target));
            let blend = if setup.is_wide() {
                format!("vblendmp{letter} {operands} {{{outcome}}}")
            } else {
                format!("vblendvp{letter} {operands} {outcome}")
            };
            setup.check(|code| code.blend(target, b, a, scratch), blend);
        }
    }
}

#[test]
fn the_loop_visits_every_lane_once() {
    for (setup, parts) in SETUPS.into_iter().flat_map(|setup| [1, 2, 4].map(|parts| (setup, parts)))
    {
        let (mut assembler, stride) = (Assembler::new(setup.0, parts), setup.bytes() * parts);
        // Several functions share one buffer.
        for length in [0, 1, 100] {
            let start = assembler.begin();
            let body = assembler.code.len() - start;
            (0..length).for_each(|slot| assembler.store(0, setup.place(slot, 0)));
            assembler.end();
            let mut frame = decoded(&assembler.code[start..]);
            frame.retain(|line| !line.starts_with("vmovup") && !line.starts_with("lea"));
            let expected = format!(
                "mov rdx rdi; mov ecx {}; add rdi {stride}; add rdx {}; dec ecx; jne {body}; vzeroupper; ret",
                8 * LANES / stride,
                stride / 2
            );
            assert_eq!(frame.join("; "), expected);
        }
    }
}
