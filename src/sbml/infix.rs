//! The formulas of Level 1, which are text.
//!
//! Their grammar is not that of models: a sign binds more tightly than `^`, and `^` binds to the left.

use super::math::Math;
use super::mathml::Scope;
use super::operators::{self, miscounted};
use super::xml::MAX_DEPTH;
use crate::input::{Checked, Diagnostic};

/// The operators at each level of binding, loosest first.
const LEVELS: [&str; 3] = ["+-", "*/", "^"];
/// A bracket takes several calls of the parser, so it counts as several levels.
const BRACKET: usize = 5;

struct Parser<'a> {
    rest: &'a str,
    scope: &'a dyn Scope,
}

pub fn read(formula: &str, scope: &dyn Scope) -> Checked<Math> {
    let mut parser = Parser { rest: formula, scope };
    let math = parser.chain(0, 0)?;
    if parser.rest.trim().is_empty() { Ok(math) } else { Err(parser.stuck()) }
}

fn too_deep() -> Diagnostic {
    Diagnostic::new("this formula is nested too deeply").help("give its parts rules of their own")
}

impl<'a> Parser<'a> {
    fn stuck(&self) -> Diagnostic {
        let message = match self.rest.trim().chars().take(20).collect::<String>() {
            rest if rest.is_empty() => "this formula ends too soon".to_owned(),
            rest => format!("this formula cannot be read from `{rest}` on"),
        };
        Diagnostic::new(message)
            .help("a formula has numbers, names, calls, `+ - * / ^` and brackets")
    }

    fn eat(&mut self, among: &str) -> Option<char> {
        self.rest = self.rest.trim_start();
        let found = self.rest.chars().next().filter(|&c| among.contains(c))?;
        self.rest = &self.rest[1..];
        Some(found)
    }

    fn take(&mut self, mut belongs: impl FnMut(char) -> bool) -> &'a str {
        let end = self.rest.find(|c| !belongs(c)).unwrap_or(self.rest.len());
        let taken = &self.rest[..end];
        self.rest = &self.rest[end..];
        taken
    }

    fn chain(&mut self, level: usize, mut depth: usize) -> Checked<Math> {
        let Some(signs) = LEVELS.get(level) else { return self.operand(depth) };
        let mut left = self.chain(level + 1, depth)?;
        while let Some(sign) = self.eat(signs) {
            let right = self.chain(level + 1, depth)?;
            left = match sign {
                '+' => Math::sum([left, right]),
                '-' => left.minus(right),
                '*' => left.times(right),
                '/' => left.over(right),
                _ => left.power(right),
            };
            // Sums and products stay flat, but each of these puts all that came before one level down.
            if "/^".contains(sign) {
                depth += 2;
                if left.depth() > MAX_DEPTH {
                    return Err(too_deep());
                }
            }
        }
        Ok(left)
    }

    fn operand(&mut self, depth: usize) -> Checked<Math> {
        if depth > MAX_DEPTH {
            return Err(too_deep());
        }
        match self.eat("-+(") {
            Some('-') => return Ok(self.operand(depth + 1)?.negated()),
            Some('+') => return self.operand(depth + 1),
            Some(_) => {
                let inner = self.chain(0, depth + BRACKET)?;
                return self.eat(")").map(|_| inner).ok_or_else(|| self.stuck());
            }
            None => {}
        }
        if self.rest.starts_with(|c: char| c.is_ascii_digit() || c == '.') {
            return self.number();
        }
        let name = self.take(|c| c.is_ascii_alphanumeric() || c == '_');
        if name.is_empty() {
            return Err(self.stuck());
        }
        if self.eat("(").is_none() {
            return self.scope.value(name);
        }
        let mut arguments = vec![self.chain(0, depth + BRACKET)?];
        while self.eat(",)").ok_or_else(|| self.stuck())? == ',' {
            arguments.push(self.chain(0, depth + BRACKET)?);
        }
        function(name, arguments)
    }

    fn number(&mut self) -> Checked<Math> {
        let (error, mut last) = (self.stuck(), ' ');
        let text = self.take(|c| {
            let signed_exponent = "+-".contains(c) && "eE".contains(last);
            last = c;
            c.is_ascii_digit() || ".eE".contains(c) || signed_exponent
        });
        text.parse().map(Math::Number).map_err(|_| error)
    }
}

fn function(name: &str, mut arguments: Vec<Math>) -> Checked<Math> {
    let in_mathml = match (name, arguments.len()) {
        ("sqr", 1) => return Ok(arguments.remove(0).power(Math::Number(2.0))),
        ("sqrt", 1) => return Ok(operators::root(arguments.remove(0), None)),
        ("log10", 1) => return Ok(operators::logarithm(arguments.remove(0), None)),
        ("sqr" | "sqrt" | "log10", count) => return Err(miscounted(name, count)),
        ("log", _) => "ln",
        ("pow", _) => "power",
        ("ceil", _) => "ceiling",
        ("asin", _) => "arcsin",
        ("acos", _) => "arccos",
        ("atan", _) => "arctan",
        ("abs" | "exp" | "floor" | "sin" | "cos" | "tan", _) => name,
        _ => {
            let error = Diagnostic::new(format!("the function `{name}` is not supported"));
            return Err(error.help("write a rate law of Level 1 out as a formula"));
        }
    };
    operators::apply(in_mathml, arguments)
}
