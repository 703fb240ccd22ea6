//! Finds the element that `E[adult, k - 1]` stands for.

use super::expander::{Expander, Variable};
use super::{Array, Content, Index, Meaning};
use crate::expr::number_text;
use crate::expr::syntax::{Shape, Syntax, Word};
use crate::input::{Checked, suggest};

impl Array {
    /// An element as a term of a formula.
    pub(super) fn term(&self, element: usize) -> Shape {
        match &self.content {
            Content::Data(values) => Shape::Number(values[element]),
            Content::Parameters(_) | Content::Formulas => {
                Shape::Name(Word::plain(self.name_of(element)))
            }
        }
    }
}

impl Variable {
    /// Whether, as a subscript for `index`, it is likely to pick an element that was not meant: the
    /// subscripts seem swapped, or its label has another place there, as in a subset.
    fn strays_into(&self, array: &Array, index: &Index) -> bool {
        let (own, label) = (&self.index, &self.index.labels[self.place]);
        let is_swapped = array.over.iter().any(|other| other.name == own.name);
        own.name != index.name && index.place(label).map_or(is_swapped, |place| place != self.place)
    }
}

impl<'a> Expander<'a> {
    pub fn element(
        &mut self,
        word: &Word,
        subscripts: &'a [Syntax],
        time: Option<&'a Syntax>,
        syntax: &Syntax,
    ) -> Checked<Shape> {
        let (piece, name) = (self.piece(syntax), &word.text);
        let array = match self.meaning(word) {
            Some(Meaning::Array(array)) if self.argument(word).is_none() => array,
            meaning => {
                let arrays = self
                    .vocabulary
                    .names()
                    .into_iter()
                    .filter(|name| self.vocabulary.array(name).is_some());
                let arrays: Vec<&str> = arrays.collect();
                let help = match (meaning, self.argument(word)) {
                    (_, Some(_)) => "an argument is one number; pass the element itself".to_owned(),
                    (None, _) if !arrays.is_empty() => suggest(name, arrays),
                    _ => "square brackets hold subscripts; for anything else, use round brackets"
                        .to_owned(),
                };
                return Err(piece.error(format!("`{name}` is not an array")).help(help));
            }
        };
        if subscripts.len() != array.over.len() {
            return Err(piece.locate(array.miscounted(subscripts.len())));
        }
        let places = subscripts
            .iter()
            .zip(&array.over)
            .map(|(subscript, index)| self.place(array, index, subscript));
        match (array.term(array.element(&places.collect::<Checked<Vec<_>>>()?)), time) {
            (term, None) => Ok(term),
            (Shape::Name(element), Some(time)) => {
                Ok(Shape::Call(element, vec![self.expand(time)?]))
            }
            (_, Some(_)) => Err(piece
                .error(format!("`{name}` holds numbers, not functions"))
                .help("to multiply, write `*` before the bracket")),
        }
    }

    /// The place that a subscript stands for, from 0.
    fn place(&mut self, array: &Array, index: &Index, subscript: &'a Syntax) -> Checked<usize> {
        let piece = self.piece(subscript);
        if let Shape::Name(word) = &subscript.shape
            && let Some(variable) = self.variable(word)
            && variable.strays_into(array, index)
        {
            let Variable { name, index: own, .. } = variable;
            self.vocabulary.doubt(format!(
                "`{name}` runs over `{}`, but stands for `{}` in `{}`, where it counts positions and does not match labels; write `{name} + 0` if that is meant",
                own.name, index.name, array.outline(),
            ));
        }
        if let Shape::Name(word) = &subscript.shape
            && self.variable(word).is_none()
        {
            if let Some(place) = index.place(&word.text) {
                return Ok(place);
            }
            if self.meaning(word).is_none() && self.argument(word).is_none() {
                let error = piece.error(format!(
                    "`{}` is neither an index variable nor a label of `{}`",
                    word.text, index.name
                ));
                let labels = suggest(&word.text, index.labels.iter().map(String::as_str));
                return Err(error.help(format!(
                    "{labels}; a variable comes from `{} in {}`, in the key or after `for`",
                    word.text, index.name
                )));
            }
        }
        let expanded = self.expand(subscript)?;
        let written = &self.formula.source.text[subscript.range.clone()];
        let help = |otherwise: String| match index.place(written) {
            Some(_) => format!(
                "a label that is no plain name goes in backticks: {}[`{written}`]",
                array.name
            ),
            None => otherwise,
        };
        let Some(position) = self.piece(&expanded).constant_value() else {
            let error = piece.error(format!("a subscript of `{}` must be a label, or a whole number that follows from index variables", array.name));
            return Err(error.help(help(
                "parameters, states and a function's arguments cannot choose an element".to_owned(),
            )));
        };
        index.at(position).ok_or_else(|| {
            let (position, length) = (number_text(position), index.length());
            let error = piece.error(format!("`{}` has no element {position}, as `{}` runs from 1 to {length}", array.name, index.name));
            error.help(help("rule this case out with an `if` on the indices, as in `if(k > 1, x[k - 1], 0)`, or give it an entry of its own".to_owned()))
        })
    }

    /// An operand of a comparison. Beside an index variable it may be a label, as in `a == child`.
    pub fn compared(&mut self, operand: &'a Syntax, all: &[&Syntax]) -> Checked<Syntax> {
        let word = |syntax: &'_ Syntax| {
            if let Shape::Name(word) = &syntax.shape { Some(word.clone()) } else { None }
        };
        let is_free = |word: &Word| {
            self.variable(word).is_none()
                && self.argument(word).is_none()
                && self.meaning(word).is_none()
        };
        let label = word(operand).filter(|word| !self.variables.is_empty() && is_free(word));
        let place = label.and_then(|label| {
            all.iter().find_map(|other| self.variable(&word(other)?)?.index.place(&label.text))
        });
        match place {
            Some(place) => Ok(Syntax {
                shape: Shape::Number((place + 1) as f64),
                range: operand.range.clone(),
            }),
            None => self.expand(operand),
        }
    }
}
