//! Graph nodes to steps: fuses sums of products, gathers matrices, and puts all in order.

use rustc_hash::FxHashMap;

use super::{Layout, Operation};
use crate::expr::{Binary, Graph, Id, IdMap, Node, NodeValues, Precision, Unary};

/// A smaller matrix has its values in registers, and is faster written out.
const FEWEST_COLUMNS: usize = 24;
const FEWEST_ROWS: usize = 8;

/// A sum of products whose operands are still nodes.
#[derive(Default)]
pub struct Sum {
    pub start: Option<f64>,
    pub weighted: Vec<(f64, Id)>,
    pub added: Vec<[Id; 2]>,
    pub subtracted: Vec<[Id; 2]>,
    pub constant_factor: Option<f64>,
    pub factor: Option<Id>,
    pub deferred: bool,
}

impl Sum {
    /// What is taken from a convolution is ready last, and the products need not wait for it. Nor
    /// does the sum then begin with a negation.
    fn is_deferred(&self, precision: Precision) -> bool {
        let only_taken = self.weighted.iter().all(|&(weight, _)| weight == -1.0);
        let suits = match precision {
            Precision::Double => self.added.len() > 1 && self.weighted.len() == 1,
            Precision::Single => !self.added.is_empty(),
        };
        self.start.is_none() && only_taken && suits
    }
}

pub enum Step {
    Sum(Sum),
    Plain(Node),
    /// The columns, and each row's result and weights.
    Matrix(Vec<Id>, Vec<Id>, Vec<Vec<f64>>),
}

impl Step {
    fn is_arithmetic(&self) -> bool {
        match *self {
            Self::Plain(Node::Unary(op, _)) => Operation::Unary(op, 0).is_arithmetic(),
            Self::Plain(Node::Binary(op, ..)) => Operation::Binary(op, 0, 0).is_arithmetic(),
            Self::Plain(_) | Self::Sum(_) => true,
            Self::Matrix(..) => false,
        }
    }

    /// The values that it gives, if `id` is the first.
    pub fn results<'a>(&'a self, id: &'a Id) -> &'a [Id] {
        if let Self::Matrix(_, results, _) = self { results } else { std::slice::from_ref(id) }
    }

    pub fn operands(&self) -> Vec<Id> {
        match self {
            Self::Matrix(columns, ..) => columns.clone(),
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
    layout: &'a Layout,
    /// Nodes that one other node reads, and that nothing else needs: they need never be stored.
    private: NodeValues<bool>,
}

impl Fuser<'_> {
    fn inlined(&self, id: Id) -> Option<Node> {
        self.private[id].then(|| self.graph.node(id))
    }

    /// A constant multiple that the tape is not given.
    fn multiple(&self, id: Id) -> Option<Node> {
        let node @ Node::Binary(Binary::Mul, a, b) = self.graph.node(id) else { return None };
        let has_weight = self.graph.as_constant(a).or(self.graph.as_constant(b)).is_some();
        (has_weight && self.layout.slot(id).is_none()).then_some(node)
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
        // Equal entries in a matrix's column are one node, but each row needs its own weight.
        let is_long = terms.len() >= FEWEST_COLUMNS;
        for (sign, term, open) in terms.into_iter().rev() {
            let open = open.or_else(|| is_long.then(|| self.multiple(term)).flatten());
            self.add_term(&mut sum, sign, term, open);
        }
        // Singles are no user's terms, so those that are ready last may be added last.
        if self.graph.precision(id) == Precision::Single {
            sum.weighted.sort_by_key(|&(_, term)| term);
            if let Some(first) = sum.weighted.iter().position(|&(weight, _)| weight != -1.0) {
                sum.weighted[..=first].rotate_right(1);
            }
            for products in [&mut sum.added, &mut sum.subtracted] {
                products.sort_by_key(|&[a, b]| a.max(b));
            }
        }
        sum.deferred = sum.is_deferred(self.graph.precision(id));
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

/// Takes the weighted terms out of the sums that have the same ones, and computes them before the first
/// of those. Their results get ids that no node has.
fn gather_matrices(graph: &Graph, steps: Steps) -> Steps {
    let mut groups = FxHashMap::<Vec<Id>, Vec<usize>>::default();
    for (position, (.., step)) in steps.iter().enumerate() {
        if let Step::Sum(Sum { start: None, deferred: false, weighted, .. }) = step
            && weighted.len() >= FEWEST_COLUMNS
        {
            groups.entry(weighted.iter().map(|&(_, id)| id).collect()).or_default().push(position);
        }
    }
    groups.retain(|_, rows| rows.len() >= FEWEST_ROWS);
    if groups.is_empty() {
        return steps;
    }
    let (mut steps, mut matrices) = (steps, FxHashMap::default());
    for (columns, rows) in groups {
        let results: Vec<Id> = rows.iter().map(|&row| graph.beyond(row)).collect();
        let take = |(&row, &result): (&usize, &Id)| {
            let (.., Step::Sum(sum)) = &mut steps[row] else { return None };
            let terms = std::mem::replace(&mut sum.weighted, vec![(1.0, result)]);
            Some(terms.into_iter().map(|(weight, _)| weight).collect())
        };
        let weights = rows.iter().zip(&results).filter_map(take).collect();
        matrices.insert(
            rows[0],
            (results[0], steps[rows[0]].1, Step::Matrix(columns, results, weights)),
        );
    }
    let numbered = steps.into_iter().enumerate();
    numbered
        .flat_map(|(position, step)| matrices.remove(&position).into_iter().chain([step]))
        .collect()
}

/// Each step, after its first result and its precision.
type Steps = Vec<(Id, Precision, Step)>;

/// The steps that compute `roots` from the nodes that `layout` holds, in a workable order.
pub fn schedule(graph: &Graph, layout: &Layout, roots: &[Id]) -> Steps {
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
    let (fuser, mut steps) = (Fuser { graph, layout, private }, Vec::new());
    for &id in order.iter().rev() {
        if needed[id] {
            let step = fuser.step(id);
            step.operands().into_iter().for_each(|operand| needed.set(operand, true));
            steps.push((id, graph.precision(id), step));
        }
    }
    steps.reverse();
    let mut steps = gather_matrices(graph, steps);
    // Arithmetic runs fastest in long stretches, so each other instruction joins the earliest batch
    // of its kind that it can. Those batches are the odd phases.
    let mut phases = IdMap::<usize>::default();
    for (id, _, step) in &steps {
        let ready = step
            .operands()
            .iter()
            .filter_map(|operand| phases.get(operand))
            .max()
            .copied()
            .unwrap_or(1);
        let phase = if step.is_arithmetic() { ready.next_multiple_of(2) } else { ready | 1 };
        phases.extend(step.results(id).iter().map(|&result| (result, phase)));
    }
    steps.sort_by_key(|(id, ..)| phases[id]);
    steps
}
