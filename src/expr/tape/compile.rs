//! Graph nodes to a tape: fuses sums of products, then gives each value a slot.

use super::{Factor, Instruction, Layout, Operation, Slot, Tape};
use crate::expr::{Binary, Graph, Id, IdMap, Node, NodeValues, Precision, Unary};

/// A sum of products whose operands are still nodes.
#[derive(Default)]
struct Sum {
    start: Option<f64>,
    weighted: Vec<(f64, Id)>,
    added: Vec<[Id; 2]>,
    subtracted: Vec<[Id; 2]>,
    constant_factor: Option<f64>,
    factor: Option<Id>,
}

enum Step {
    Sum(Sum),
    Plain(Node),
}

impl Step {
    fn is_arithmetic(&self) -> bool {
        match *self {
            Self::Plain(Node::Unary(op, _)) => Operation::Unary(op, 0).is_arithmetic(),
            Self::Plain(Node::Binary(op, ..)) => Operation::Binary(op, 0, 0).is_arithmetic(),
            Self::Plain(_) | Self::Sum(_) => true,
        }
    }

    fn operands(&self) -> Vec<Id> {
        match self {
            Self::Plain(node) => node.operands().collect(),
            Self::Sum(sum) => {
                let products = sum.added.iter().chain(&sum.subtracted).flatten().copied();
                sum.weighted.iter().map(|&(_, id)| id).chain(products).chain(sum.factor).collect()
            }
        }
    }
}

struct Fuser<'a> {
    graph: &'a Graph,
    /// Nodes that one other node reads, and that nothing else needs: they need never be stored.
    private: NodeValues<bool>,
}

impl Fuser<'_> {
    fn inlined(&self, id: Id) -> Option<Node> {
        self.private[id].then(|| self.graph.node(id))
    }

    fn step(&self, id: Id) -> Step {
        let is_sum =
            |id| matches!(self.inlined(id), Some(Node::Binary(Binary::Add | Binary::Sub, ..)));
        let node = self.graph.node(id);
        let (body, factor) = match node {
            Node::Constant(bits) => {
                return Step::Sum(Sum { start: Some(f64::from_bits(bits)), ..Sum::default() });
            }
            Node::Binary(Binary::Mul, a, b) if is_sum(a) => (a, Some(b)),
            Node::Binary(Binary::Mul, a, b) if is_sum(b) => (b, Some(a)),
            Node::Binary(Binary::Add | Binary::Sub | Binary::Mul, ..)
            | Node::Unary(Unary::Neg, _) => (id, None),
            _ => return Step::Plain(node),
        };
        let constant_factor = factor.and_then(|factor| self.graph.as_constant(factor));
        let mut sum = Sum {
            constant_factor,
            factor: factor.filter(|_| constant_factor.is_none()),
            ..Sum::default()
        };
        // Only the left spine is flattened: brackets on the right often guard a cancellation.
        let (mut terms, mut sign, mut left, mut open) =
            (Vec::new(), 1.0, body, Some(self.graph.node(body)));
        loop {
            match open {
                Some(Node::Binary(op @ (Binary::Add | Binary::Sub), a, b)) => {
                    terms.push((if op == Binary::Add { sign } else { -sign }, b, self.inlined(b)));
                    left = a;
                }
                Some(Node::Unary(Unary::Neg, a)) => (sign, left) = (-sign, a),
                _ => break,
            }
            open = self.inlined(left);
        }
        match self.graph.as_constant(left) {
            Some(value) => sum.start = Some(sign * value),
            None => terms.push((sign, left, open)),
        }
        for (sign, term, open) in terms.into_iter().rev() {
            self.add_term(&mut sum, sign, term, open);
        }
        // Singles are no user's terms, so those that are ready last may be added last.
        if self.graph.precision(id) == Precision::Single {
            sum.weighted.sort_by_key(|&(_, term)| term);
            for products in [&mut sum.added, &mut sum.subtracted] {
                products.sort_by_key(|&[a, b]| a.max(b));
            }
        }
        Step::Sum(sum)
    }

    fn add_term(&self, sum: &mut Sum, sign: f64, term: Id, open: Option<Node>) {
        let Some(Node::Binary(Binary::Mul, a, b)) = open else {
            return sum.weighted.push((sign, term));
        };
        match (self.graph.as_constant(a), self.graph.as_constant(b)) {
            (Some(weight), _) => sum.weighted.push((sign * weight, b)),
            (_, Some(weight)) => sum.weighted.push((sign * weight, a)),
            _ if sign > 0.0 => sum.added.push([a, b]),
            _ => sum.subtracted.push([a, b]),
        }
    }
}

/// The steps that compute `roots` from the nodes that `layout` holds, in a workable order.
fn schedule(graph: &Graph, layout: &Layout, roots: &[Id]) -> Vec<(Id, Step)> {
    let computed = |id| layout.slot(id).is_none();
    let mut order = graph.walk(roots, computed);
    let [mut read, mut private, mut needed] = [(); 3].map(|()| NodeValues::new(&order, false));
    for &root in roots {
        read.set(root, true);
        needed.set(root, true);
    }
    order.retain(|&id| computed(id));
    order.iter().filter(|&&id| !read[id]).for_each(|&id| private.set(id, true));
    for operand in order.iter().flat_map(|&id| graph.node(id).operands()) {
        private.set(operand, private[operand] && !read[operand]);
        read.set(operand, true);
    }
    let (fuser, mut steps) = (Fuser { graph, private }, Vec::new());
    for &id in order.iter().rev() {
        if needed[id] {
            let step = fuser.step(id);
            step.operands().into_iter().for_each(|operand| needed.set(operand, true));
            steps.push((id, step));
        }
    }
    steps.reverse();
    // Arithmetic runs fastest in long stretches, so each other instruction joins the earliest batch
    // of its kind that it can. Those batches are the odd phases.
    let mut phases = IdMap::<usize>::default();
    for (id, step) in &steps {
        let ready = step
            .operands()
            .iter()
            .filter_map(|operand| phases.get(operand))
            .max()
            .copied()
            .unwrap_or(1);
        phases
            .insert(*id, if step.is_arithmetic() { ready.next_multiple_of(2) } else { ready | 1 });
    }
    steps.sort_by_key(|(id, _)| phases[id]);
    steps
}

impl Tape {
    /// A tape that writes each of `outputs` to its slot, which must be reserved in `layout` and
    /// hold nothing that the tape reads.
    pub fn compile(graph: &Graph, layout: &Layout, outputs: &[(Id, usize)]) -> Self {
        let roots: Vec<Id> = outputs.iter().map(|&(id, _)| id).collect();
        let steps = schedule(graph, layout, &roots);
        let homes: IdMap<Slot> = outputs.iter().map(|&(id, slot)| (id, slot as Slot)).collect();
        let mut last_read = IdMap::default();
        for (position, (_, step)) in steps.iter().enumerate() {
            last_read.extend(step.operands().into_iter().map(|id| (id, position)));
        }
        let mut tape = Self {
            slots: layout.reserved as usize,
            first_temporary: layout.reserved,
            series: graph.series.clone(),
            ..Self::default()
        };
        // Native code takes some lanes through the whole tape before others, and a lane of doubles
        // overlaps other lanes of singles. So a temporary slot keeps to one precision.
        let (mut slots, mut free) = (layout.known.clone(), [Vec::new(), Vec::new()]);
        for (position, (id, step)) in steps.iter().enumerate() {
            let operation = tape.encode(step, |id| slots[&id]);
            // An instruction reads before it writes, so it may reuse an operand's slot.
            for operand in step.operands() {
                if slots[&operand] >= layout.reserved && last_read.get(&operand) == Some(&position)
                {
                    last_read.remove(&operand);
                    free[graph.precision(operand) as usize].push(slots[&operand]);
                }
            }
            let precision = graph.precision(*id);
            let slot = homes
                .get(id)
                .copied()
                .or_else(|| free[precision as usize].pop())
                .unwrap_or(tape.slots as Slot);
            tape.slots = tape.slots.max(slot as usize + 1);
            slots.insert(*id, slot);
            tape.instructions.push(Instruction { target: slot, operation, precision });
        }
        for &(id, slot) in outputs.iter().filter(|&&(id, slot)| slots[&id] as usize != slot) {
            let copy = Step::Sum(Sum { weighted: vec![(1.0, id)], ..Sum::default() });
            let operation = tape.encode(&copy, |id| slots[&id]);
            let precision = graph.precision(id);
            tape.instructions.push(Instruction { target: slot as Slot, operation, precision });
        }
        tape
    }

    /// A tape that writes `outputs` to consecutive slots from `first`.
    pub fn compile_to(graph: &Graph, layout: &Layout, outputs: &[Id], first: usize) -> Self {
        Self::compile(graph, layout, &outputs.iter().copied().zip(first..).collect::<Vec<_>>())
    }

    fn encode(&mut self, step: &Step, slot: impl Fn(Id) -> Slot) -> Operation {
        match *step {
            Step::Sum(ref sum) => {
                self.weighted.extend(sum.weighted.iter().map(|&(weight, id)| (weight, slot(id))));
                self.products
                    .extend(sum.added.iter().chain(&sum.subtracted).map(|pair| pair.map(&slot)));
                Operation::Sum {
                    start: sum.start.unwrap_or(-0.0),
                    weighted: sum.weighted.len() as u32,
                    added: sum.added.len() as u32,
                    subtracted: sum.subtracted.len() as u32,
                    factor: match (sum.constant_factor, sum.factor) {
                        (Some(value), _) => Factor::Constant(value),
                        (_, Some(id)) => Factor::Slot(slot(id)),
                        _ => Factor::One,
                    },
                }
            }
            Step::Plain(Node::Unary(op, a)) => Operation::Unary(op, slot(a)),
            Step::Plain(Node::Binary(op, a, b)) => Operation::Binary(op, slot(a), slot(b)),
            Step::Plain(Node::Select(condition, a, b)) => {
                Operation::Select(slot(condition), slot(a), slot(b))
            }
            Step::Plain(leaf) => unreachable!("the layout holds every leaf, but not {leaf:?}"),
        }
    }
}
