//! Tokens to a syntax tree, by recursive descent.

use std::ops::Range;

use super::lexer::{Token, tokenize};
use super::operator::{COMPARISON, Operator, POWER};
use super::syntax::{Clause, Shape, Syntax, Word};
use crate::input::{Checked, Diagnostic, Text};

/// Keeps the recursion over syntax trees far from the end of a thread's stack.
const MAX_NESTING: usize = 100;
const MAX_CLAUSES: usize = 8;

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
            Token::Close | Token::CloseSquare => self
                .error(self.next, format!("this `{found}` closes nothing"))
                .help("remove it, or open a bracket before"),
            Token::OpenSquare => self
                .error(self.next, "unexpected `[`")
                .help("give all subscripts in one pair of brackets, as in `C[a, b]`; elsewhere use round brackets"),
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
                Shape::Call(name, self.list(&Token::Close)?)
            }
            Token::Name(array) if self.eat(&Token::OpenSquare) => {
                let subscripts = self.list(&Token::CloseSquare)?;
                let time = (*self.peek() == Token::Open).then(|| self.atom()).transpose()?;
                Shape::Element { array, subscripts, time: time.map(Box::new) }
            }
            Token::Name(name) => Shape::Name(name),
            Token::Open => {
                let inner = self.nested(|parser| parser.infix(0))?;
                self.close(start, &Token::Close)?;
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
                return Err(self.error(start, message).help(match found {
                    Token::OpenSquare => {
                        "use round brackets; square ones hold an array's subscripts"
                    }
                    Token::CloseSquare => {
                        "a label that is no plain name goes in backticks, as in I[`65+`]"
                    }
                    _ => "a number, a name or `(` belongs here",
                }));
            }
        };
        Ok(self.since(start, shape))
    }

    /// What stands between a bracket that has just opened and its `end`.
    fn list(&mut self, end: &Token) -> Checked<Vec<Syntax>> {
        let (opening, mut items) = (self.next - 1, Vec::new());
        while self.peek() != end && (items.is_empty() || self.eat(&Token::Comma)) {
            items.push(self.nested(Self::item)?);
        }
        self.close(opening, end).map(|()| items)
    }

    /// `for`, `in` and `if` are not reserved: no name could stand where they do.
    fn eat_word(&mut self, word: &str) -> bool {
        self.eat(&Token::Name(Word::plain(word)))
    }

    fn eat_name(&mut self) -> Option<String> {
        let Token::Name(Word { text, quoted: false }) = self.peek().clone() else { return None };
        self.next += 1;
        Some(text)
    }

    /// An expression, with any `for` clauses after it.
    fn item(&mut self) -> Checked<Syntax> {
        let (start, term, mut clauses) = (self.next, self.infix(0)?, Vec::new());
        while clauses.len() < MAX_CLAUSES && self.eat_word("for") {
            let variable = self.eat_name().filter(|_| self.eat_word("in"));
            let Some((variable, index)) =
                variable.and_then(|variable| Some((variable, self.eat_name()?)))
            else {
                let error = self.error(self.next, "`for` needs a variable, `in` and an index");
                return Err(
                    error.help("write `for b in age`, and another `for` for each further index")
                );
            };
            clauses.push(Clause { variable, index, range: self.tokens[self.next - 1].1.clone() });
        }
        if clauses.is_empty() {
            return Ok(term);
        }
        let filter = self.eat_word("if").then(|| self.infix(0)).transpose()?.map(Box::new);
        if *self.peek() == Token::Comma {
            let error = self.error(self.next, "nothing may follow the `for` clauses");
            return Err(error.help("write `for a in age for k in stage`, without a comma"));
        }
        Ok(self.since(start, Shape::Each { term: Box::new(term), clauses, filter }))
    }

    fn close(&mut self, opening: usize, end: &Token) -> Checked<()> {
        let (open, close) = if *end == Token::Close { ('(', ')') } else { ('[', ']') };
        match (self.eat(end), self.peek()) {
            (true, _) => Ok(()),
            (false, Token::End | Token::Close | Token::CloseSquare) => Err(self
                .error(opening, format!("this `{open}` is never closed"))
                .help(format!("add a `{close}`"))),
            (false, _) => Err(self.stray()),
        }
    }
}
