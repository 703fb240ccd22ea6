//! Graph nodes as text, for showing what was derived from a model.

use super::{Binary, Graph, Id, Node, Unary};

/// A shared graph can be exponentially long as text, so it is cut off after this many nodes.
const MOST_NODES: usize = 200;

const SUM: u8 = 1;
const PRODUCT: u8 = 2;
const ATOM: u8 = 3;

/// The shortest text that reads back as `value`.
pub fn number_text(value: f64) -> String {
    if value == 0.0 || (1e-4..1e15).contains(&value.abs()) {
        value.to_string()
    } else {
        format!("{value:e}")
    }
}

struct Printer<'a> {
    graph: &'a Graph,
    name: &'a dyn Fn(Id) -> Option<String>,
    budget: usize,
}

impl Printer<'_> {
    /// The text of `id`, in brackets if it binds more loosely than `tightest` allows.
    fn text(&mut self, id: Id, tightest: u8) -> String {
        if let Some(name) = (self.name)(id) {
            return name;
        }
        if self.budget == 0 {
            return "…".to_owned();
        }
        self.budget -= 1;
        let (text, binding) = match self.graph.node(id) {
            Node::Constant(bits) => {
                let value = f64::from_bits(bits);
                (number_text(value), if value < 0.0 { SUM } else { ATOM })
            }
            Node::Leaf(_) => ("…".to_owned(), ATOM),
            Node::Unary(Unary::Neg, a) => (format!("-{}", self.text(a, PRODUCT)), SUM),
            Node::Unary(Unary::Special(function), a) => {
                (format!("{}({})", function.name(), self.text(a, 0)), ATOM)
            }
            Node::Unary(Unary::Lookup(series, _), _) => {
                (format!("{}(…)", self.graph.series[series as usize].name), ATOM)
            }
            Node::Unary(op, a) => {
                (format!("{}({})", format!("{op:?}").to_lowercase(), self.text(a, 0)), ATOM)
            }
            Node::Binary(Binary::Mul, a, b) if a == b => {
                (format!("{}^2", self.text(a, ATOM)), PRODUCT)
            }
            Node::Binary(op, a, b) => {
                let (symbol, binding, left, right) = match op {
                    Binary::Add => (" + ", SUM, SUM, SUM),
                    Binary::Sub => (" - ", SUM, SUM, PRODUCT),
                    Binary::Mul => ("*", PRODUCT, PRODUCT, PRODUCT),
                    Binary::Div => ("/", PRODUCT, PRODUCT, ATOM),
                    Binary::Pow => ("^", PRODUCT, ATOM, ATOM),
                    Binary::Less => (" < ", 0, SUM, SUM),
                    Binary::LessEqual => (" <= ", 0, SUM, SUM),
                    Binary::Equal => (" == ", 0, SUM, SUM),
                    Binary::Larger => (" max ", 0, SUM, SUM),
                    Binary::Smaller => (" min ", 0, SUM, SUM),
                };
                (format!("{}{symbol}{}", self.text(a, left), self.text(b, right)), binding)
            }
            Node::Select(condition, a, b) => (
                format!(
                    "if({}, {}, {})",
                    self.text(condition, 0),
                    self.text(a, 0),
                    self.text(b, 0)
                ),
                ATOM,
            ),
        };
        if binding < tightest { format!("({text})") } else { text }
    }
}

impl Graph {
    /// `id` as an expression. `name` gives the names of leaves, and of any node that has one.
    pub fn display(&self, id: Id, name: &dyn Fn(Id) -> Option<String>) -> String {
        Printer { graph: self, name, budget: MOST_NODES }.text(id, 0)
    }
}
