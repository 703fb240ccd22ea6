//! Cuts an expression into tokens.

use std::ops::Range;

use super::operator::Operator;
use super::syntax::Word;
use crate::input::{Checked, Text};

#[derive(Clone, Debug, PartialEq)]
pub enum Token {
    Number(f64),
    Name(Word),
    Infix(Operator),
    Not,
    Open,
    Close,
    OpenSquare,
    CloseSquare,
    Comma,
    End,
}

/// Spellings and what they stand for, each before any that it starts with.
const SYMBOLS: &[(&str, Token)] = &[
    ("**", Token::Infix(Operator::Pow)),
    ("<=", Token::Infix(Operator::LessEqual)),
    (">=", Token::Infix(Operator::GreaterEqual)),
    ("==", Token::Infix(Operator::Equal)),
    ("!=", Token::Infix(Operator::NotEqual)),
    ("&&", Token::Infix(Operator::And)),
    ("||", Token::Infix(Operator::Or)),
    ("+", Token::Infix(Operator::Add)),
    ("-", Token::Infix(Operator::Sub)),
    ("*", Token::Infix(Operator::Mul)),
    ("/", Token::Infix(Operator::Div)),
    ("^", Token::Infix(Operator::Pow)),
    ("<", Token::Infix(Operator::Less)),
    (">", Token::Infix(Operator::Greater)),
    ("(", Token::Open),
    (")", Token::Close),
    ("[", Token::OpenSquare),
    ("]", Token::CloseSquare),
    (",", Token::Comma),
    ("−", Token::Infix(Operator::Sub)),
    ("–", Token::Infix(Operator::Sub)),
    ("×", Token::Infix(Operator::Mul)),
    ("·", Token::Infix(Operator::Mul)),
    ("⋅", Token::Infix(Operator::Mul)),
    ("∗", Token::Infix(Operator::Mul)),
    ("÷", Token::Infix(Operator::Div)),
    ("≤", Token::Infix(Operator::LessEqual)),
    ("≥", Token::Infix(Operator::GreaterEqual)),
    ("≠", Token::Infix(Operator::NotEqual)),
];
const WORDS: &[(&str, Token)] = &[
    ("and", Token::Infix(Operator::And)),
    ("or", Token::Infix(Operator::Or)),
    ("not", Token::Not),
];
const SUPERSCRIPTS: &str = "⁰¹²³⁴⁵⁶⁷⁸⁹";

fn starts_name(c: char) -> bool {
    c.is_alphabetic() || c == '_'
}

fn continues_name(c: char) -> bool {
    (c.is_alphanumeric() || c == '_') && !SUPERSCRIPTS.contains(c)
}

/// Whether an expression could refer to `text`.
pub fn is_name(text: &str) -> bool {
    text.starts_with(starts_name) && text.chars().all(continues_name)
}

fn number_length(rest: &str) -> usize {
    let run = |text: &str, more: &str| {
        text.find(|c: char| !c.is_ascii_digit() && !more.contains(c)).unwrap_or(text.len())
    };
    let mantissa = run(rest, "._");
    let Some(exponent) = rest[mantissa..].strip_prefix(['e', 'E']) else { return mantissa };
    let digits = exponent.strip_prefix(['+', '-', '−']).unwrap_or(exponent);
    match run(digits, "") {
        0 => mantissa,
        count => rest.len() - digits.len() + count,
    }
}

fn hint(character: char) -> &'static str {
    match character {
        '=' => "compare with `==`, `<=` or `>=`; an equation's text is its right-hand side alone",
        '`' => "a name in backticks needs one at each end, and some text between",
        '{' | '}' => "use round brackets",
        '%' => "write `mod(a, b)` for a remainder, or 0.05 for 5%",
        '&' | '|' | '!' => {
            "the logical operators are `and`, `or` and `not`; the absolute value is `abs(x)`"
        }
        '?' | ':' => "write `if(condition, a, b)`",
        '#' => "put comments outside the quotes",
        '√' => "write `sqrt(x)`",
        _ if SUPERSCRIPTS.contains(character) => "write powers with `^`, as in `x^2`",
        _ => "expressions hold numbers, names, `+ - * / ^`, comparisons and round brackets",
    }
}

pub fn tokenize(source: &Text) -> Checked<Vec<(Token, Range<usize>)>> {
    let text = source.text.as_str();
    let mut tokens = Vec::new();
    let mut rest = text.trim_start();
    while let Some(first) = rest.chars().next() {
        let start = text.len() - rest.len();
        let (token, length) = if first.is_ascii_digit() || first == '.' {
            let length = number_length(rest);
            let digits = rest[..length].replace('_', "").replace('−', "-");
            let number = digits.parse().ok().filter(|x: &f64| x.is_finite()).ok_or_else(|| {
                let error = source
                    .locate(start..start + length)
                    .error(format!("`{digits}` is not a usable number"));
                error.help("write numbers like 2, 0.5 or 1e-3, below 1e308")
            })?;
            (Token::Number(number), length)
        } else if starts_name(first) {
            let name = &rest[..rest.find(|c| !continues_name(c)).unwrap_or(rest.len())];
            let word = WORDS.iter().find(|(word, _)| *word == name);
            (
                word.map_or_else(|| Token::Name(Word::plain(name)), |(_, token)| token.clone()),
                name.len(),
            )
        } else if let Some((name, _)) = rest.strip_prefix('`').and_then(|rest| rest.split_once('`'))
            && !name.is_empty()
        {
            (Token::Name(Word { text: name.to_owned(), quoted: true }), name.len() + 2)
        } else if let Some((spelling, token)) = SYMBOLS.iter().find(|(s, _)| rest.starts_with(s)) {
            (token.clone(), spelling.len())
        } else {
            let place = source.locate(start..start + first.len_utf8());
            return Err(place.error(format!("unexpected character {first:?}")).help(hint(first)));
        };
        tokens.push((token, start..start + length));
        rest = rest[length..].trim_start();
    }
    tokens.push((Token::End, text.len()..text.len()));
    Ok(tokens)
}
