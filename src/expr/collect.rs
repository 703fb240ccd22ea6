//! The normal form for integration: few nonlinear nodes, joined by linear combinations.
//!
//! `beta*S*A - (gamma + delta)*A - alpha*A` becomes `c1*(S*A) + c2*A`. The coefficients hold no
//! state, so they are computed once per sample, and the product `S*A` is shared by every equation.

use super::{Binary, Graph, Id, IdMap, Node, Unary, Uses};

const WIDELY_READ: usize = 12;

/// `scale·(Σ coefficient·atom + constant)`, where only the atoms move.
#[derive(Clone)]
struct Form {
    scale: Id,
    terms: Vec<Term>,
    constant: Id,
}

#[derive(Clone, Copy)]
struct Term {
    coefficient: Id,
    atom: Id,
}

impl Form {
    fn single(scale: Id, atom: Id) -> Self {
        Self { scale, terms: vec![Term { coefficient: Id::ONE, atom }], constant: Id::ZERO }
    }

    /// The form as one scaled atom.
    fn factored(&self, graph: &mut Graph) -> Term {
        match (&self.terms[..], self.constant) {
            ([], constant) => Term { coefficient: graph.mul(self.scale, constant), atom: Id::ONE },
            ([only], Id::ZERO) => {
                Term { coefficient: graph.mul(self.scale, only.coefficient), atom: only.atom }
            }
            (terms, constant) => {
                let sum =
                    graph.dot(Id::ZERO, terms.iter().map(|term| (term.coefficient, term.atom)));
                Term { coefficient: self.scale, atom: graph.add(sum, constant) }
            }
        }
    }

    /// The form with a scale of 1. A long sum stays one atom: scaling each of its terms would turn
    /// cheap constant coefficients into a row per term.
    fn distributed(mut self, graph: &mut Graph) -> Self {
        if self.terms.len() > 2 && graph.as_constant(self.scale).is_none() {
            return Self { scale: Id::ONE, terms: vec![self.factored(graph)], constant: Id::ZERO };
        }
        if self.scale != Id::ONE {
            for term in &mut self.terms {
                term.coefficient = graph.mul(self.scale, term.coefficient);
            }
            self.constant = graph.mul(self.scale, self.constant);
        }
        Self { scale: Id::ONE, ..self }
    }

    fn combined(self, op: Binary, other: Self, graph: &mut Graph) -> Self {
        let (mut sum, other) = (self.distributed(graph), other.distributed(graph));
        for Term { coefficient, atom } in other.terms {
            match sum.terms.iter_mut().find(|term| term.atom == atom) {
                Some(term) => term.coefficient = graph.binary(op, term.coefficient, coefficient),
                None => sum
                    .terms
                    .push(Term { coefficient: graph.binary(op, Id::ZERO, coefficient), atom }),
            }
        }
        sum.terms.retain(|term| term.coefficient != Id::ZERO);
        sum.constant = graph.binary(op, sum.constant, other.constant);
        sum
    }

    fn has_constant_coefficients(&self, graph: &Graph) -> bool {
        let mut all = self.terms.iter().map(|term| term.coefficient).chain([self.scale]);
        all.all(|coefficient| graph.as_constant(coefficient).is_some())
    }

    fn value(&self, graph: &mut Graph) -> Id {
        let Term { coefficient, atom } = self.factored(graph);
        graph.mul(coefficient, atom)
    }
}

struct Collector {
    forms: IdMap<Form>,
    readers: IdMap<usize>,
}

impl Collector {
    fn take(&mut self, id: Id) -> Form {
        let moved = (self.readers[&id] == 1).then(|| self.forms.remove(&id)).flatten();
        moved.or_else(|| self.forms.get(&id).cloned()).unwrap_or(Form {
            scale: Id::ONE,
            terms: Vec::new(),
            constant: id,
        })
    }

    fn form(&mut self, graph: &mut Graph, node: Node) -> Form {
        let steady = |id| !graph.uses(id, Uses::MOVING);
        let (op, scaled, factor) = match node {
            Node::Binary(op @ (Binary::Add | Binary::Sub), a, b) => {
                return self.take(a).combined(op, self.take(b), graph);
            }
            Node::Unary(Unary::Neg, a) => (Binary::Mul, a, graph.constant(-1.0)),
            Node::Binary(Binary::Mul, factor, a) if steady(factor) => (Binary::Mul, a, factor),
            Node::Binary(op @ (Binary::Mul | Binary::Div), a, factor) if steady(factor) => {
                (op, a, factor)
            }
            Node::Binary(op @ (Binary::Mul | Binary::Div), a, b) => {
                let (a, b) = (self.take(a).factored(graph), self.take(b).factored(graph));
                let scale = graph.binary(op, a.coefficient, b.coefficient);
                return Form::single(scale, graph.binary(op, a.atom, b.atom));
            }
            _ => {
                let node = node.map(|operand| self.take(operand).value(graph));
                return Form::single(Id::ONE, graph.build(node));
            }
        };
        let form = self.take(scaled);
        Form { scale: graph.binary(op, form.scale, factor), ..form }
    }
}

impl Graph {
    /// `roots` in normal form.
    pub fn collect(&mut self, roots: &[Id]) -> Vec<Id> {
        let order = self.moving_nodes(roots);
        let mut collector = Collector { forms: IdMap::default(), readers: IdMap::default() };
        for read in
            order.iter().flat_map(|&id| self.node(id).operands()).chain(roots.iter().copied())
        {
            *collector.readers.entry(read).or_default() += 1;
        }
        for id in order {
            let mut form = collector.form(self, self.node(id));
            // A shared sum is computed once, and never multiplied out.
            if collector.readers[&id] > 1 && form.terms.len() > 1 {
                let Term { coefficient, atom } = form.factored(self);
                form = Form::single(coefficient, atom);
            }
            // Nor does the factor of a matrix's column go into each of its entries.
            if collector.readers[&id] >= WIDELY_READ && !form.has_constant_coefficients(self) {
                form = Form::single(Id::ONE, form.value(self));
            }
            collector.forms.insert(id, form);
        }
        roots.iter().map(|&root| collector.take(root).distributed(self).value(self)).collect()
    }
}
