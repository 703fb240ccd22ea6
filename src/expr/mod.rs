//! From the text of an equation to instructions on lanes.
//!
//! text → [`Formula`] (a syntax tree with places) → the same with its arrays [expanded](expand) →
//! [`Graph`] (shared, simplified nodes) →
//! derivatives, [normal form](Graph::collect) and [Taylor coefficients](Graph::taylor) (more nodes
//! of the same graph) → [`Tape`] (a straight-line program).
//!
//! A node's operands always have smaller ids than the node, so every pass over the graph is a loop
//! in id order. None recurses, and none visits a shared node twice.

mod bits;
mod branches;
mod calculus;
mod collect;
mod display;
mod elementary;
mod elimination;
mod expand;
mod factor;
mod formula;
mod functions;
mod graph;
mod interval;
mod lexer;
mod lower;
mod magnitude;
mod node;
mod operator;
mod parser;
mod precision;
mod series;
mod special;
mod syntax;
mod tape;
mod taylor;
#[cfg(test)]
mod tests;
mod walk;

pub use bits::Bits;
pub use calculus::{Entry, Rates};
pub use display::number_text;
pub use elimination::Elimination;
pub use expand::{
    Array, Content, Index, Meaning, Signature, UserFunction, Vocabulary, declared_name, key_of,
};
pub use formula::{Formula, Piece};
pub use functions::Function;
pub use graph::{Graph, IdMap, IdSet};
pub use interval::Interval;
pub use lexer::is_name;
pub use lower::{RESERVED, Scope, constant};
pub use node::{Binary, Id, Leaf, Node, Unary, Uses};
pub use precision::{Machine, Precision};
pub use series::{Interpolation, Lookup, Series};
pub use special::Special;
pub use tape::{Layout, Tape};
pub use walk::NodeValues;
