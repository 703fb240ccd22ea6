//! Keeps a step from passing over a narrow feature of the equations.
//!
//! An error estimate looks at the equations at a few points, and learns nothing of a pulse between
//! them. But a smooth expression can only be narrow through a few of its parts: an `exp` or a `tanh`,
//! a denominator, or a high power. Each such part is bounded over the whole step by interval
//! arithmetic, and gets an *excess*, which is above 1 if the part changes more than the points can
//! follow. The excess is roughly in proportion to the step, so it also suggests the next one.

use std::collections::BTreeMap;

use crate::expr::{Binary, Graph, Id, IdMap, Interval, Node, Special, Unary, Uses};

/// The argument of an `exp` or a `tanh` may change by this much in a step, and by half of its
/// distance from 0 on top. Beyond `FAR` it may do as it likes.
const ARGUMENT_CHANGE: f64 = 6.0;
const FAR: f64 = 100.0;
/// A `tanh` has poles near the real axis, and is harder to follow than an `exp`.
const TANH_STEEPNESS: f64 = 3.0;
/// From this power on, a function of time is also followed along its flanks, as the `exp` that it is.
const STEEP_POWER: f64 = 10.0;
/// A denominator may change by this factor, and by more where its moving terms far outweigh the rest.
const DENOMINATOR_FACTOR: f64 = 8.0;
/// It does not, if it stays within this share of where it starts.
const DENOMINATOR_SHARE: f64 = 0.75;
/// A denominator within this many times its rounding is 0, and may be passed.
const VANISHED: f64 = 500.0 * f64::EPSILON;
/// A product of powers may exceed its values at both ends by e to this power.
const BUMP: f64 = 3.0;
/// Lower whole powers cannot hide between the points of a step.
const HIGH_POWER: f64 = 4.0;
/// How uncertain the states are. A base that is no larger than that has no bump to speak of.
const STATE_NOISE: f64 = 1e-6;

/// A base, and the power to which it is raised.
type Factor = (Id, Id);

enum Part {
    Argument(Id),
    Denominator(Factor),
    /// Powers, and the arguments of the `exp`s that multiply them.
    Product(Vec<Factor>, Vec<Id>),
}

/// How something that is affine in the states, or a delayed value, moves over the step.
#[derive(Clone, Copy)]
pub struct Course {
    pub ends: [Id; 2],
    pub bounds: Interval,
}

pub struct Excess {
    pub value: Id,
    pub reads_states: bool,
    /// Whether it is of a denominator, which a solution may have to approach in steps of any size.
    pub of_pole: bool,
}

/// The parts that can be narrow, each with the truth value of its being in use.
pub struct NarrowParts(Vec<(Part, Id)>);

/// The moving factors of a product, with their powers.
fn factors(graph: &mut Graph, product: Id) -> Vec<Factor> {
    // Going down by id meets a shared factor once, with its whole count.
    let (mut pending, mut found) = (BTreeMap::from([(product, 1.0)]), Vec::new());
    while let Some((id, count)) = pending.pop_last() {
        let mut pass = |operand| *pending.entry(operand).or_default() += count;
        match graph.node(id) {
            _ if !graph.uses(id, Uses::FLOWING) => {}
            Node::Binary(Binary::Mul, a, b) => [a, b].into_iter().for_each(pass),
            Node::Unary(Unary::Neg, a) | Node::Binary(Binary::Div, a, _) => pass(a),
            Node::Binary(Binary::Pow, base, power) if !graph.uses(power, Uses::MOVING) => {
                found.push((uncut(graph, base), graph.scale(count, power)))
            }
            Node::Unary(Unary::Sqrt, base) => {
                found.push((uncut(graph, base), graph.constant(0.5 * count)))
            }
            _ => found.push((id, graph.constant(count))),
        }
    }
    found
}

/// A radicand as it was before it was cut off at 0.
fn uncut(graph: &Graph, base: Id) -> Id {
    match graph.node(base) {
        Node::Select(cut, Id::ZERO, plain) if graph.uses(cut, Uses::MOVING) => plain,
        _ => base,
    }
}

/// How much faster than an `exp` a function turns with its argument; 0 if it hides no pulse.
fn steepness(op: Unary) -> f64 {
    match op {
        Unary::Exp | Unary::Special(Special::Expm1) => 1.0,
        Unary::Tanh | Unary::Special(Special::Erf | Special::Atan) => TANH_STEEPNESS,
        _ => 0.0,
    }
}

fn is_sum(graph: &Graph, id: Id) -> bool {
    matches!(graph.node(id), Node::Binary(Binary::Add | Binary::Sub, ..))
}

fn is_product(node: Node) -> bool {
    matches!(
        node,
        Node::Binary(Binary::Mul | Binary::Div | Binary::Pow, ..) | Node::Unary(Unary::Neg, _)
    )
}

/// The high powers of a product, with the `exp`s beside them; `None` if it has none.
fn steep_product(graph: &mut Graph, product: Id) -> Option<Part> {
    let (mut powers, mut arguments) = (Vec::new(), Vec::new());
    let all = factors(graph, product);
    let counts = all.iter().filter_map(|&(_, power)| graph.as_constant(power));
    // Many low powers add up to a high one.
    let least = if counts.sum::<f64>() >= 2.0 * HIGH_POWER { 1.0 } else { HIGH_POWER };
    for (base, power) in all {
        match graph.node(base) {
            Node::Unary(Unary::Exp, argument) => arguments.push(graph.mul(power, argument)),
            _ if graph.as_constant(power).is_some_and(|power| power < least) => {}
            _ => powers.push((base, power)),
        }
    }
    (!powers.is_empty()).then_some(Part::Product(powers, arguments))
}

/// An error estimate can vanish by accident in a step that climbs a whole flank of a pulse.
fn flank(graph: &mut Graph, (base, power): Factor, when: Id) -> Option<(Part, Id)> {
    let least = graph.constant(STEEP_POWER);
    let steep = graph.binary(Binary::LessEqual, least, power);
    (steep != Id::ZERO && !graph.uses(base, Uses::STATE | Uses::DELAYED)).then(|| {
        let size = graph.size(base);
        let log = graph.unary(Unary::Log, size);
        (Part::Argument(graph.mul(power, log)), graph.and(steep, when))
    })
}

/// The terms of a sum that stay the same through a step.
fn steady_terms(graph: &mut Graph, sum: Id) -> Id {
    let (mut steady, mut pending, mut budget) = (Id::ZERO, vec![(sum, Binary::Add)], 10_000);
    while let Some((id, sign)) = pending.pop().filter(|_| budget > 0) {
        budget -= 1;
        match graph.node(id) {
            _ if !graph.uses(id, Uses::MOVING) => steady = graph.binary(sign, steady, id),
            Node::Binary(op @ (Binary::Add | Binary::Sub), a, b) => {
                pending.extend([(a, sign), (b, if op == sign { Binary::Add } else { Binary::Sub })])
            }
            _ => {}
        }
    }
    steady
}

fn positive_part(graph: &mut Graph, value: Id) -> Id {
    let size = graph.size(value);
    let twice = graph.add(value, size);
    graph.scale(0.5, twice)
}

impl Course {
    /// Of a polynomial in the time since the step began, in the unit that `step` has. It differs from its chord by θ(1 − θ)·q(θ)
    /// at the fraction θ, so a bound on q gives bounds that are tight while it bends little.
    pub fn of_polynomial(graph: &mut Graph, coefficients: &[Id], end: Id, step: Id) -> Self {
        let (mut tail, mut spread) = (Id::ZERO, Id::ZERO);
        for &coefficient in coefficients[2..].iter().rev() {
            let size = graph.size(tail);
            spread = graph.dot(size, [(spread, step)]);
            tail = graph.dot(coefficient, [(tail, step)]);
        }
        let (spread, square) = (graph.mul(spread, step), graph.mul(step, step));
        let rise = graph.sub(end, coefficients[0]);
        let rise = graph.size(rise);
        let [sag, bulge] = [tail, graph.neg(tail)].map(|bend| {
            let bend = graph.add(bend, spread);
            let bend = graph.mul(bend, square);
            let beyond = graph.sub(bend, rise);
            positive_part(graph, beyond)
        });
        let Interval { low, high } = Interval::hull(graph, [coefficients[0], end]);
        let bounds = Interval {
            low: graph.weighted(low, [(-0.25, sag)]),
            high: graph.weighted(high, [(0.25, bulge)]),
        };
        Self { ends: [coefficients[0], end], bounds }
    }
}

impl NarrowParts {
    pub fn of(graph: &mut Graph, roots: &[Id]) -> Self {
        let relevant =
            graph.relevance(&roots.iter().map(|&root| (root, Id::ONE)).collect::<Vec<_>>());
        let mut nodes = graph.moving_nodes(roots);
        nodes.retain(|id| relevant.contains_key(id) && graph.uses(*id, Uses::FLOWING));
        let (mut products, mut parts) = (roots.to_vec(), Vec::new());
        let mut denominators: BTreeMap<Factor, Id> = BTreeMap::new();
        for id in nodes {
            let (node, when) = (graph.node(id), relevant[&id]);
            let below = match node {
                Node::Unary(op, argument) if steepness(op) > 0.0 => {
                    let steepness = steepness(op);
                    parts.push((Part::Argument(graph.scale(steepness, argument)), when));
                    Vec::new()
                }
                Node::Binary(Binary::Div, _, below) => factors(graph, below),
                Node::Binary(Binary::Pow, base, power) if graph.uses(power, Uses::MOVING) => {
                    let log = graph.unary(Unary::Log, base);
                    parts.push((Part::Argument(graph.mul(power, log)), when));
                    Vec::new()
                }
                Node::Binary(Binary::Pow, base, power) => {
                    vec![(uncut(graph, base), graph.neg(power))]
                }
                _ => Vec::new(),
            };
            for factor in below {
                if is_sum(graph, factor.0)
                    && graph.as_constant(factor.1).is_none_or(|power| power > 0.0)
                {
                    let elsewhere = denominators.get(&factor).copied().filter(|_| when != Id::ONE);
                    denominators.insert(factor, graph.or(elsewhere.unwrap_or(Id::ZERO), when));
                }
            }
            products.extend(node.operands().filter(|_| !is_product(node)));
        }
        products.sort_unstable();
        products.dedup();
        for id in products {
            if let Some(&when) = relevant.get(&id).filter(|_| is_product(graph.node(id))) {
                let product = steep_product(graph, id);
                if let Some(Part::Product(powers, _)) = &product {
                    parts.extend(powers.iter().filter_map(|&factor| flank(graph, factor, when)));
                }
                parts.extend(product.map(|part| (part, when)));
            }
        }
        parts.extend(
            denominators.into_iter().map(|(factor, when)| (Part::Denominator(factor), when)),
        );
        Self(parts)
    }

    /// The expressions whose courses decide the excesses.
    pub fn bounded(&self) -> Vec<Id> {
        let of = |(part, _): &(Part, Id)| match part {
            Part::Argument(id) | Part::Denominator((id, _)) => vec![*id],
            Part::Product(powers, arguments) => {
                powers.iter().map(|&(base, _)| base).chain(arguments.iter().copied()).collect()
            }
        };
        self.0.iter().flat_map(of).collect()
    }

    /// A cheap stand-in for the largest excess, which errs on the side of caution. `moves` has, for each
    /// [bounded](Self::bounded) expression, the farthest that it goes from its start, and that as a
    /// share of its size there.
    pub fn haste(&self, graph: &mut Graph, moves: &IdMap<[Id; 2]>) -> Id {
        // `Size` hides from a series how its operand moves.
        let is_hidden = |id| matches!(graph.node(id), Node::Unary(Unary::Size, _));
        if graph.moving_nodes(&self.bounded()).into_iter().any(is_hidden) {
            return Id::ZERO;
        }
        let of_part = |(part, _): &(Part, Id)| {
            let (powers, arguments, allowed) = match part {
                Part::Argument(id) => (&[][..], std::slice::from_ref(id), 0.5 * ARGUMENT_CHANGE),
                Part::Denominator(factor) => {
                    (std::slice::from_ref(factor), &[][..], DENOMINATOR_SHARE)
                }
                Part::Product(powers, arguments) => (&powers[..], &arguments[..], 0.8 * BUMP),
            };
            let mut total = graph.sum(arguments.iter().map(|argument| moves[argument][0]));
            for &(base, power) in powers {
                let power = graph.size(power);
                let power = graph.larger(power, Id::ONE);
                total = graph.dot(total, [(power, moves[&base][1])]);
            }
            graph.scale(1.0 / allowed, total)
        };
        let parts: Vec<Id> = self.0.iter().map(of_part).collect();
        graph.largest(parts)
    }

    /// The pieces whose [`Course`] is needed: leaves, and sums of several states, whose changes may
    /// cancel in a way that intervals would not know.
    pub fn pieces(&self, graph: &Graph) -> Vec<Id> {
        let is_piece = |id| {
            let leaves = || {
                graph
                    .moving_nodes(&[id])
                    .into_iter()
                    .filter(|&id| matches!(graph.node(id), Node::Leaf(_)))
            };
            matches!(graph.node(id), Node::Leaf(_))
                || is_sum(graph, id) && graph.is_affine(id) && leaves().count() > 1
        };
        let mut pieces =
            graph.walk(&self.bounded(), |id| graph.uses(id, Uses::MOVING) && !is_piece(id));
        pieces.retain(|&id| graph.uses(id, Uses::MOVING) && is_piece(id));
        pieces
    }

    /// `pieces` must also hold the leaves under them. `noise` is an absolute size below which a value that reads states means nothing.
    pub fn excesses(&self, graph: &mut Graph, pieces: &IdMap<Course>, noise: f64) -> Vec<Excess> {
        let bounded = self.bounded();
        let bounds = graph
            .enclose(&bounded, &pieces.iter().map(|(&id, course)| (id, course.bounds)).collect());
        // At the start of the step the leaves are what they stand for.
        let at_end = graph.substitute(&bounded, |graph, leaf| {
            pieces.get(&graph.leaf(leaf)).map(|course| course.ends[1])
        });
        let courses: IdMap<Course> = (0..bounded.len())
            .map(|k| (bounded[k], Course { ends: [bounded[k], at_end[k]], bounds: bounds[k] }))
            .collect();
        let excess = |(part, when): &(Part, Id)| {
            let (value, read) = match part {
                Part::Argument(id) => (argument_excess(graph, courses[id].bounds), vec![*id]),
                Part::Denominator(factor) => {
                    (denominator_excess(graph, *factor, courses[&factor.0], *when), vec![factor.0])
                }
                Part::Product(powers, arguments) => (
                    bump_excess(graph, powers, arguments, &courses, noise),
                    powers.iter().map(|&(base, _)| base).collect(),
                ),
            };
            Excess {
                value: graph.select(*when, value, Id::ZERO),
                reads_states: read.iter().any(|&id| graph.uses(id, Uses::STATE | Uses::DELAYED)),
                of_pole: matches!(part, Part::Denominator(_)),
            }
        };
        self.0.iter().map(excess).collect()
    }
}

fn argument_excess(graph: &mut Graph, Interval { low, high }: Interval) -> Id {
    let [least, most] = [-FAR, FAR].map(|end| graph.constant(end));
    let [low, high] = [low, high].map(|end| {
        let raised = graph.max(end, least);
        graph.min(raised, most)
    });
    let distance = Interval { low, high }.magnitude(graph).low;
    let (change, allowed) = (graph.sub(high, low), graph.constant(ARGUMENT_CHANGE));
    let allowed = graph.weighted(allowed, [(0.5, distance)]);
    graph.div(change, allowed)
}

fn denominator_excess(graph: &mut Graph, (sum, power): Factor, course: Course, when: Id) -> Id {
    let (Interval { low, high }, steady) = (course.bounds, steady_terms(graph, sum));
    let (nearest, change) = (course.bounds.magnitude(graph).low, graph.sub(high, low));
    let mut allowed = graph.scale(DENOMINATOR_FACTOR - 1.0, nearest);
    if steady != Id::ZERO {
        // A steady term of 0 would allow anything, and has no pole to guard either.
        let steady = graph.size(steady);
        let lead = graph.div(nearest, steady);
        let lead = graph.max(lead, Id::ONE);
        let lead = graph.unary(Unary::Sqrt, lead);
        allowed = graph.mul(allowed, lead);
    }
    let (allowed, change) = (graph.weighted(allowed, [(0.1, change)]), graph.mul(power, change));
    let mut excess = graph.div(change, allowed);
    // In `x/(1 - exp(-x))` the zero is no pole, and that of `if(S + I > 0, S/(S + I), 0)` is a switch.
    let transcendental = |id| {
        matches!(
            graph.node(id),
            Node::Unary(
                Unary::Exp | Unary::Log | Unary::Sin | Unary::Cos | Unary::Tanh | Unary::Special(_),
                _
            )
        )
    };
    if graph.moving_nodes(&[sum]).into_iter().any(transcendental)
        || steady == Id::ZERO && when != Id::ONE
    {
        excess = graph.select(nearest, excess, Id::ZERO);
    }
    let (terms, own) = (graph.rounding(&[sum])[0], graph.size(sum));
    let least = graph.scale(VANISHED, terms);
    let present = graph.less(least, own);
    graph.select(present, excess, Id::ZERO)
}

/// The logarithm of the bound on the product, over its larger value at the ends, is the smaller of
/// the factors' total rise from the start and their total fall to the end.
fn bump_excess(
    graph: &mut Graph,
    powers: &[Factor],
    arguments: &[Id],
    courses: &IdMap<Course>,
    noise: f64,
) -> Id {
    let [rise, fall] = [0, 1].map(|end| {
        let mut total = Id::ZERO;
        for &(base, power) in powers {
            let course = courses[&base];
            let (top, there) = (course.bounds.magnitude(graph).high, graph.size(course.ends[end]));
            let (absolute, relative) = match graph.uses(base, Uses::STATE | Uses::DELAYED) {
                true => (noise, STATE_NOISE),
                false => (0.0, VANISHED),
            };
            let (absolute, terms) =
                (graph.constant(absolute + f64::MIN_POSITIVE), graph.rounding(&[base])[0]);
            // 2(a − b)/(a + b) is near log(a/b), and stays finite at b = 0.
            let (gap, both) = (
                graph.sub(top, there),
                graph.weighted(absolute, [(1.0, top), (1.0, there), (relative, terms)]),
            );
            let (share, power) = (graph.div(gap, both), positive_part(graph, power));
            let weight = graph.scale(2.0, power);
            total = graph.dot(total, [(weight, share)]);
        }
        for argument in arguments {
            let gap = graph.sub(courses[argument].bounds.high, courses[argument].ends[end]);
            total = graph.add(total, gap);
        }
        total
    });
    let least = graph.min(rise, fall);
    graph.scale(1.0 / BUMP, least)
}
