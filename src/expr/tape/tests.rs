//! Tapes give the same on every instruction set, natively and interpreted.

use super::{Layout, Tape};
use crate::expr::{Binary, Graph, Id, Leaf, Precision, Unary};
use crate::simd::{Isa, LANES, Row};

/// More values are alive than there are registers, and the tapes lie on both sides of the size at
/// which native code changes its shape.
#[test]
fn choices_give_the_same_on_every_instruction_set() {
    let conditions = [0.0, -0.0, 1.0, -2.5, f64::NAN];
    for count in [12, 70] {
        let mut graph = Graph::default();
        let inputs: Vec<Id> = (0..2 * count).map(|index| graph.state(index)).collect();
        let (tests, values) = inputs.split_at(count);
        let doubled: Vec<Id> = values.iter().map(|&value| graph.scale(2.0, value)).collect();
        let chosen: Vec<Id> = (0..count)
            .map(|k| graph.select(tests[k], doubled[k], doubled[count - 1 - k]))
            .collect();
        let mut layout = Layout::of(&inputs);
        let first = layout.reserve(count);
        let tape = Tape::compile_to(&graph, &layout, &chosen, first);
        let input = |slot: usize, lane: usize| {
            if slot < count { conditions[(slot + lane) % 5] } else { (100 * slot + lane) as f64 }
        };
        for isa in Isa::available() {
            let row = |slot| Row::new(std::array::from_fn(|lane| input(slot, lane)));
            let mut rows: Vec<Row> = (0..tape.slots()).map(row).collect();
            tape.run(isa, &mut rows);
            for k in 0..count {
                for (lane, found) in rows[first + k].0.into_iter().enumerate() {
                    let wanted = match input(k, lane) {
                        0.0 => 2.0 * input(2 * count - 1 - k, lane),
                        condition if condition.is_nan() => f64::NAN,
                        _ => 2.0 * input(count + k, lane),
                    };
                    assert_eq!(found.to_bits(), wanted.to_bits(), "{} {k} {lane}", isa.name());
                }
            }
        }
    }
}

#[test]
fn comparisons_give_the_same_on_every_instruction_set() {
    let numbers = [0.0, -0.0, 1.0, -2.5, f64::INFINITY, f64::NAN];
    let mut graph = Graph::default();
    let (x, y) = (graph.state(0), graph.state(1));
    let mut roots =
        [Binary::Less, Binary::LessEqual, Binary::Equal].map(|op| graph.binary(op, x, y)).to_vec();
    roots.push(graph.unary(Unary::Finite, x));
    // Enough arithmetic for the tape to be worth translating.
    roots.push(graph.weighted(Id::ZERO, (2..10).map(|weight| (f64::from(weight), x))));
    let mut layout = Layout::of(&[x, y]);
    let first = layout.reserve(roots.len());
    let tape = Tape::compile_to(&graph, &layout, &roots, first);
    for (isa, right) in Isa::available().into_iter().flat_map(|isa| numbers.map(|y| (isa, y))) {
        let mut rows = vec![Row::padded(&[right]); tape.slots()];
        rows[0] = Row::padded(&numbers);
        tape.run(isa, &mut rows);
        for (lane, k) in (0..numbers.len()).flat_map(|lane| (0..4).map(move |k| (lane, k))) {
            let wanted =
                graph.evaluate(
                    &roots,
                    |leaf| if leaf == Leaf::State(0) { numbers[lane] } else { right },
                )[k];
            assert_eq!(
                rows[first + k][lane].to_bits(),
                wanted.to_bits(),
                "{} {k} {lane}",
                isa.name()
            );
        }
    }
}

/// Doubles and singles meet in one tape, with an `exp` in its middle, and with more of both alive than
/// there are registers. Rust's own `f32` gives the values.
#[test]
fn singles_give_the_same_on_every_instruction_set() {
    for count in [3, 20, 90] {
        let mut graph = Graph::default();
        let inputs: Vec<Id> = (0..count).map(|index| graph.state(index)).collect();
        let singles: Vec<Id> =
            inputs.iter().map(|&x| graph.convert(x, Precision::Single)).collect();
        let result = |k: usize| {
            let (a, b, c) = (singles[k], singles[count - 1 - k], inputs[(k + 1) % count]);
            let (size, half) = (graph.size(b), graph.constant(0.5));
            let (below, growth) = (graph.add(size, half), graph.unary(Unary::Exp, c));
            let (quotient, larger) = (graph.div(a, below), graph.larger(a, b));
            let (negative, inverse) = (graph.less(c, Id::ZERO), graph.rough_reciprocal(below));
            let chosen = graph.select(negative, quotient, larger);
            let sum = graph.dot(chosen, [(a, growth)]);
            [sum, inverse].map(|single| graph.convert(single, Precision::Double))
        };
        let roots: Vec<Id> = (0..count).flat_map(result).collect();
        let mut layout = Layout::of(&inputs);
        let first = layout.reserve(roots.len());
        let tape = Tape::compile_to(&graph, &layout, &roots, first);
        let input = |slot: usize, lane: usize| (0.37 * (32 * slot + lane) as f64).sin() * 3.0;
        let mut all = Vec::new();
        for isa in Isa::available() {
            let row = |slot| Row::new(std::array::from_fn(|lane| input(slot, lane)));
            let mut rows: Vec<Row> = (0..tape.slots()).map(row).collect();
            tape.run(isa, &mut rows);
            for (k, lane) in (0..count).flat_map(|k| (0..32).map(move |lane| (k, lane))) {
                let [a, b] = [k, count - 1 - k].map(|slot| input(slot, lane) as f32);
                let c = input((k + 1) % count, lane);
                let chosen = if c < 0.0 { a / (b.abs() + 0.5) } else { a.max(b) };
                let wanted = a.mul_add(c.exp() as f32, chosen);
                assert_eq!(
                    rows[first + 2 * k][lane],
                    f64::from(wanted),
                    "{} {k} {lane}",
                    isa.name()
                );
                let product = rows[first + 2 * k + 1][lane] * f64::from(b.abs() + 0.5);
                assert!((product - 1.0).abs() < 0.06, "{} {k} {lane}", isa.name());
            }
            all.push(Vec::from_iter(rows[first..][..roots.len()].iter().map(|row| row.0)));
        }
        assert!(all.iter().all(|rows| *rows == all[0]));
    }
}

/// The rows of `roots`, which must have the same bits on every instruction set.
fn outputs(graph: &Graph, inputs: &[(Id, Row)], roots: &[Id]) -> (Tape, Vec<Row>) {
    let mut layout = Layout::of(&Vec::from_iter(inputs.iter().map(|&(id, _)| id)));
    let first = layout.reserve(roots.len());
    let tape = Tape::compile_to(graph, &layout, roots, first);
    let run = |isa| {
        let mut rows = Vec::from_iter(inputs.iter().map(|&(_, row)| row));
        rows.resize(tape.slots(), Row::ZERO);
        tape.run(isa, &mut rows);
        rows[first..][..roots.len()].to_vec()
    };
    let bits = |rows: &[Row]| {
        Vec::from_iter(
            rows.iter().flat_map(|row| row.0).map(|x| (!x.is_nan()).then(|| x.to_bits())),
        )
    };
    let found = run(Isa::best());
    assert!(Isa::available().into_iter().all(|isa| bits(&run(isa)) == bits(&found)));
    (tape, found)
}

/// The weights repeat within each column, and the last panel is not full.
#[test]
fn a_matrix_is_one_loop_with_the_value_of_its_sums() {
    let weight = |row: usize, column: usize| 1.5 + row.abs_diff(column) as f64;
    let input = |column: usize, lane: usize| (column * lane % 11) as f64;
    for precision in [Precision::Double, Precision::Single] {
        let mut graph = Graph::default();
        let inputs = Vec::from_iter(
            (0..30).map(|k| (graph.state(k), Row::new(std::array::from_fn(|lane| input(k, lane))))),
        );
        let values = Vec::from_iter(inputs.iter().map(|&(id, _)| graph.convert(id, precision)));
        let root = |row: usize| {
            let sum = graph.weighted(Id::ZERO, (0..30).map(|k| (weight(row, k), values[k])));
            let sum = graph.dot(sum, [(values[row], values[1])]);
            graph.widen(sum)
        };
        let roots = Vec::from_iter((0..21).map(root));
        let (tape, found) = outputs(&graph, &inputs, &roots);
        assert_eq!(Vec::from_iter(tape.matrices.iter().map(|matrix| matrix.terms())), [30 * 21]);
        for lane in 0..LANES {
            let mut memory = Vec::from_iter((0..tape.slots()).map(|k| input(k, lane)));
            tape.run_scalar(&mut memory);
            for (row, found) in found.iter().enumerate() {
                let sum: f64 = (0..30).map(|k| weight(row, k) * input(k, lane)).sum();
                let wanted = sum + input(row, lane) * input(1, lane);
                assert_eq!([found[lane], memory[30 + row]], [wanted; 2]);
            }
        }
    }
}

/// The system's own library is the reference.
#[test]
fn inline_functions_and_rough_roots_keep_their_stated_accuracy() {
    let mut graph = Graph::default();
    let (x, y, power) = (graph.state(0), graph.state(1), graph.constant(-0.3));
    let mut roots = [(Unary::Exp, x), (Unary::Sin, x), (Unary::Cos, x), (Unary::Log, y)]
        .map(|(op, of)| graph.unary(op, of))
        .to_vec();
    roots.push(graph.binary(Binary::Pow, y, power));
    let mut roots = graph.with_inline_functions(&roots);
    roots.push(graph.least_rough_root(1e-5, &[(y, 8.0), (Id::ZERO, 7.0)]));
    for (round, width) in (0..40).zip([0.01, 3.0, 30.0, 500.0].into_iter().cycle()) {
        let xs = Row::new(std::array::from_fn(|lane| width * ((32 * round + lane) as f64).sin()));
        let (tape, found) = outputs(&graph, &[(x, xs), (y, Row::new(xs.0.map(f64::exp)))], &roots);
        assert!(tape.instructions.iter().all(|instruction| instruction.operation.is_arithmetic()));
        for (lane, x) in xs.0.into_iter().enumerate() {
            let (y, root) = (x.exp(), (1e-5 / x.exp()).powf(0.125));
            let wanted = [x.exp(), x.sin(), x.cos(), y.ln(), y.powf(-0.3), root];
            let sizes = [wanted[0], 1.0, 1.0, wanted[3].abs(), wanted[4], 1.2e10 * root];
            for k in 0..roots.len() {
                assert!((found[k][lane] - wanted[k]).abs() <= 1e-12 * sizes[k], "{k} at {x}");
            }
        }
    }
    let beyond = Row::padded(&[0.0, -0.0, -1.0, -1e-300, 1e-230, 1e230, f64::INFINITY, f64::NAN]);
    let (_, found) = outputs(&graph, &[(x, Row::padded(&[f64::NAN])), (y, beyond)], &roots);
    assert!(found[..5].iter().flat_map(|row| row.0).all(f64::is_nan));
}
