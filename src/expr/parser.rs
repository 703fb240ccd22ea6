//! Tokens to a syntax tree, by recursive descent.

use std::ops::Range;

use super::lexer::{Token, tokenize};
use super::operator::{COMPARISON, Operator, POWER};
use crate::input::{Checked, Diagnostic, Text};

/// Keeps the recursion over syntax trees far from the end of a thread's stack.
const MAX_NESTING: usize = 100;

#[derive(Clone, Debug)]
pub struct Syntax {
    pub shape: Shape,
    pub range: Range<usize>,
}

#[derive(Clone, Debug)]
pub enum Shape {
    Number(f64),
    Name(String),
    Call(String, Vec<Syntax>),
    Negate(Box<Syntax>),
    Not(Box<Syntax>),
    /// Operators of one level, side by side, so that a long sum is not a deep tree.
    Chain {
        level: usize,
        first: Box<Syntax>,
        rest: Vec<(Operator, Syntax)>,
    },
}

struct Parser<'a> {
    source: &'a Text,
    tokens: Vec<(Token, Range<usize>)>,
    next: usize,
    nesting: usize,
}

pub fn parse(source: &Text) -> Checked<Syntax> {
    let mut parser = Parser { source, tokens: tokenize(source)?, next: 0, nesting: 0 };
    let syntax = parser.infix(0)?;
    match parser.peek() {
        Token::End => Ok(syntax),
        _ => Err(parser.stray()),
    }
}

impl Parser<'_> {
    fn peek(&self) -> &Token {
        &self.tokens[self.next].0
    }

    fn eat(&mut self, token: &Token) -> bool {
        let found = self.peek() == token;
        self.next += usize::from(found);
        found
    }

    fn eat_operator(&mut self, level: usize) -> Option<Operator> {
        let Token::Infix(operator) = *self.peek() else { return None };
        (operator.level() == level).then(|| {
            self.next += 1;
            operator
        })
    }

    fn written(&self, token: usize) -> &str {
        &self.source.text[self.tokens[token].1.clone()]
    }

    fn error(&self, token: usize, message: impl Into<String>) -> Diagnostic {
        self.source.locate(self.tokens[token].1.clone()).error(message)
    }

    fn since(&self, first: usize, shape: Shape) -> Syntax {
        Syntax { shape, range: self.tokens[first].1.start..self.tokens[self.next - 1].1.end }
    }

    /// The error for a token that follows a complete expression.
    fn stray(&self) -> Diagnostic {
        let (before, found) = (self.written(self.next - 1), self.written(self.next));
        match self.peek() {
            Token::Close => self
                .error(self.next, "this `)` closes nothing")
                .help("remove it, or add a `(` before"),
            Token::Comma => {
                self.error(self.next, "unexpected `,`").help("decimals take a point, as in 0.5")
            }
            _ => self
                .error(
                    self.next,
                    format!("an operator is missing between `{before}` and `{found}`"),
                )
                .help(format!("to multiply, write `{before}*{found}`")),
        }
    }

    fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Checked<T>) -> Checked<T> {
        if self.nesting == MAX_NESTING {
            let error =
                self.error(self.next, format!("nested deeper than the limit of {MAX_NESTING}"));
            return Err(error.help("name the inner parts in [define]"));
        }
        self.nesting += 1;
        let parsed = parse(self);
        self.nesting -= 1;
        parsed
    }

    fn infix(&mut self, level: usize) -> Checked<Syntax> {
        let start = self.next;
        if level == POWER {
            return self.signed();
        }
        if level == COMPARISON && self.eat(&Token::Not) {
            let operand = self.nested(|parser| parser.infix(COMPARISON))?;
            return Ok(self.since(start, Shape::Not(Box::new(operand))));
        }
        let first = self.infix(level + 1)?;
        let mut rest = Vec::new();
        while let Some(operator) = self.eat_operator(level) {
            rest.push((operator, self.infix(level + 1)?));
        }
        Ok(if rest.is_empty() {
            first
        } else {
            self.since(start, Shape::Chain { level, first: Box::new(first), rest })
        })
    }

    fn signed(&mut self) -> Checked<Syntax> {
        let start = self.next;
        if let Some(sign) = self.eat_operator(Operator::Sub.level()) {
            let operand = self.nested(Self::signed)?;
            return Ok(if sign == Operator::Add {
                operand
            } else {
                self.since(start, Shape::Negate(Box::new(operand)))
            });
        }
        let base = self.atom()?;
        if self.eat_operator(POWER).is_none() {
            return Ok(base);
        }
        let rest = vec![(Operator::Pow, self.nested(Self::signed)?)];
        Ok(self.since(start, Shape::Chain { level: POWER, first: Box::new(base), rest }))
    }

    fn atom(&mut self) -> Checked<Syntax> {
        let start = self.next;
        self.next += 1;
        let shape = match self.tokens[start].0.clone() {
            Token::Number(value) => Shape::Number(value),
            Token::Name(name) if self.eat(&Token::Open) => {
                let mut arguments = Vec::new();
                while *self.peek() != Token::Close
                    && (arguments.is_empty() || self.eat(&Token::Comma))
                {
                    arguments.push(self.nested(|parser| parser.infix(0))?);
                }
                self.close(start + 1)?;
                Shape::Call(name, arguments)
            }
            Token::Name(name) => Shape::Name(name),
            Token::Open => {
                let inner = self.nested(|parser| parser.infix(0))?;
                self.close(start)?;
                inner.shape
            }
            found => {
                let message = match found {
                    Token::End if start == 0 => "this expression is empty".to_owned(),
                    Token::End => {
                        format!("the expression ends after `{}`", self.written(start - 1))
                    }
                    _ => format!("unexpected `{}`", self.written(start)),
                };
                return Err(self
                    .error(start, message)
                    .help("a number, a name or `(` belongs here"));
            }
        };
        Ok(self.since(start, shape))
    }

    fn close(&mut self, opening: usize) -> Checked<()> {
        match (self.eat(&Token::Close), self.peek()) {
            (true, _) => Ok(()),
            (false, Token::End) => {
                Err(self.error(opening, "this `(` is never closed").help("add a `)`"))
            }
            (false, _) => Err(self.stray()),
        }
    }
}
