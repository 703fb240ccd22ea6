//! The functions that a model defines.
//!
//! A call is lowered by lowering the body with its arguments bound to nodes, so an argument is worked
//! out once however often the body reads it.

use std::sync::Arc;

use super::expander::Expander;
use super::{Meaning, Vocabulary};
use crate::expr::Formula;
use crate::expr::syntax::{Shape, Syntax, Word};
use crate::input::{Checked, Text};

/// Keeps the recursion through bodies far from the end of a thread's stack.
const MAX_DEPTH: usize = 700;

#[derive(Debug)]
pub struct UserFunction {
    pub(in crate::expr) name: Word,
    /// A call with the arguments' own names.
    pub usage: String,
    pub(super) arity: usize,
    pub body: Formula,
    /// The terms that one call comes to, and the depth of its tree, through the functions it calls.
    pub(super) size: usize,
    depth: usize,
    names: Vec<String>,
}

/// A key of `[functions]`, such as `hill(x, K, n)`.
pub struct Signature {
    pub name: Text,
    word: Word,
    arguments: Vec<Word>,
    usage: String,
}

impl Signature {
    pub fn read(key: &Text) -> Checked<Self> {
        const HELP: &str =
            "write the key as a call with names for arguments, as in `\"hill(x, K)\"`";
        let call = Formula::parse(key.clone()).map_err(|error| error.help(HELP))?;
        let Shape::Call(word, listed) = &call.syntax.shape else {
            return Err(key
                .span
                .error(format!("`{}` is not a function's name with its arguments", key.text))
                .help(HELP));
        };
        let mut arguments: Vec<Word> = Vec::new();
        for argument in listed {
            let error = |message: &str| call.whole().part(argument).error(message).help(HELP);
            match &argument.shape {
                Shape::Name(name) if arguments.iter().any(|known| known.text == name.text) => {
                    return Err(error("two arguments have this name"));
                }
                Shape::Name(name) => arguments.push(name.clone()),
                _ => return Err(error("an argument needs a plain name")),
            }
        }
        let name = Text { text: word.text.clone(), span: key.span.clone() };
        Ok(Self { name, word: word.clone(), arguments, usage: call.to_string() })
    }

    /// The names that `body` calls, among which the functions must be defined first.
    pub fn calls(body: &Formula) -> Vec<&str> {
        body.pieces().filter_map(|piece| Some(piece.as_call()?.0)).collect()
    }
}

fn depth(syntax: &Syntax) -> usize {
    let called = if let Shape::Apply(function, _) = &syntax.shape { function.depth } else { 0 };
    1 + syntax.children().into_iter().map(depth).fold(called, usize::max)
}

impl UserFunction {
    /// The model's names that it reads.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.names.iter().map(String::as_str)
    }
}

impl Vocabulary {
    /// The functions that `body` calls must have been defined.
    pub fn define(&mut self, signature: &Signature, body: &Formula) -> Checked<Arc<UserFunction>> {
        let Signature { name, word, arguments, usage } = signature;
        let (body, size) = Expander::new(self, body).of_function(arguments)?;
        let mut names: Vec<String> = body.names().into_iter().map(str::to_owned).collect();
        names.sort_unstable();
        names.dedup();
        let depth = depth(&body.syntax);
        if depth > MAX_DEPTH {
            let error = name.span.error(format!(
                "`{}` nests deeper than the limit of {MAX_DEPTH}, with the functions that it calls",
                name.text
            ));
            return Err(error.help("name the inner parts in [define]"));
        }
        let arity = arguments.len();
        let function = Arc::new(UserFunction {
            name: word.clone(),
            usage: usage.clone(),
            arity,
            body,
            size,
            depth,
            names,
        });
        self.declare(name, Meaning::Function(Arc::clone(&function)))?;
        Ok(function)
    }
}
