//! A key with subscripts, such as `E[a in age, 1]`, and the elements that it covers.

use std::sync::Arc;

use super::expander::Variable;
use super::{Array, Content, Index, Vocabulary, key_of, unquoted};
use crate::expr::is_name;
use crate::input::{Checked, Diagnostic, Text};

#[derive(Clone, Copy)]
pub(super) enum Subscript<'a> {
    Every {
        variable: &'a str,
        index: &'a str,
    },
    /// A label or a position, as written.
    One(&'a str),
}

/// A key cut into its parts. A plain name has no subscripts.
pub(super) struct IndexedKey<'a> {
    pub key: &'a Text,
    /// As written, with any backticks.
    head: &'a str,
    pub subscripts: Vec<Subscript<'a>>,
}

/// The one place that a subscript takes, or else all of them under a variable's name.
type Part = Result<usize, Option<Arc<str>>>;

/// A part for each subscript.
pub(super) struct Pattern(Vec<Part>);

/// The first `wanted` outside backticks.
fn find_outside(text: &str, wanted: char) -> Option<usize> {
    let mut quoted = false;
    text.find(|character| {
        quoted ^= character == '`';
        character == wanted && !quoted
    })
}

impl<'a> Subscript<'a> {
    fn read(text: &'a str) -> Self {
        match text.split_whitespace().collect::<Vec<_>>()[..] {
            [variable, "in", index] if is_name(variable) && is_name(index) => {
                Self::Every { variable, index }
            }
            _ => Self::One(text.trim()),
        }
    }
}

/// A bare number is a position, if there is such a one.
fn place_of(written: &str, index: &Index) -> Option<usize> {
    let position = written.parse::<u32>().ok().and_then(|position| index.at(position.into()));
    position.or_else(|| index.place(unquoted(written).unwrap_or(written)))
}

impl<'a> IndexedKey<'a> {
    pub fn read(key: &'a Text) -> Self {
        let text = key.text.as_str();
        let parts = text.trim_end().strip_suffix(']').zip(find_outside(text, '['));
        let Some((mut rest, open)) = parts.map(|(all, open)| (&all[open + 1..], open)) else {
            return Self { key, head: text, subscripts: Vec::new() };
        };
        let mut subscripts = Vec::new();
        while let Some(comma) = find_outside(rest, ',') {
            subscripts.push(Subscript::read(&rest[..comma]));
            rest = &rest[comma + 1..];
        }
        subscripts.push(Subscript::read(rest));
        Self { key, head: text[..open].trim(), subscripts }
    }

    pub fn head(&self) -> Text {
        Text { text: self.head.to_owned(), span: self.key.span.clone() }
    }

    pub fn name(&self) -> &'a str {
        unquoted(self.head).unwrap_or(self.head)
    }

    /// The indices that its variables run over, by subscript.
    pub fn ranges(&self) -> impl Iterator<Item = (usize, &'a str)> {
        self.subscripts.iter().enumerate().filter_map(|(axis, subscript)| match subscript {
            Subscript::Every { index, .. } => Some((axis, *index)),
            Subscript::One(_) => None,
        })
    }

    /// The index of a subscript that no entry runs over: the only one that has the labels used.
    pub fn index_by_labels(
        keys: &[&Self],
        axis: usize,
        vocabulary: &Vocabulary,
    ) -> Checked<Arc<Index>> {
        let fits = |index: &&Arc<Index>| {
            keys.iter().all(|key| match key.subscripts.get(axis) {
                Some(Subscript::One(label)) => {
                    index.place(unquoted(label).unwrap_or(label)).is_some()
                }
                Some(Subscript::Every { .. }) | None => true,
            })
        };
        match vocabulary.indices.iter().filter(fits).collect::<Vec<_>>()[..] {
            [only] => Ok(Arc::clone(only)),
            _ => Err((keys[0].key.span)
                .error(format!("cannot tell which index subscript {} of `{}` belongs to", axis + 1, keys[0].name()))
                .help("declare the index in [indices], and give the array an entry with `a in INDEX` there")),
        }
    }

    pub fn pattern(&self, array: &Array, bound: &[Variable]) -> Checked<Pattern> {
        let bound_as = |subscript: &Subscript<'_>| {
            let &Subscript::One(name) = subscript else { return None };
            bound.iter().find(|variable| *variable.name == *name)
        };
        if let Content::Parameters(columns) = &array.content
            && self.subscripts.iter().all(|subscript| bound_as(subscript).is_none())
            && let Some(&element) = columns.get(&self.key.text)
        {
            return Ok(Pattern(array.places(element).into_iter().map(Ok).collect()));
        }
        if self.subscripts.is_empty() {
            return Ok(Pattern(vec![Err(None); array.over.len()]));
        }
        if self.subscripts.len() != array.over.len() {
            return Err(array.miscounted(self.subscripts.len()).at(&self.key.span));
        }
        let mut pattern = Vec::new();
        for (&subscript, own) in self.subscripts.iter().zip(&array.over) {
            let foreign = |index: &str| {
                Diagnostic::new(format!("`{}` does not run over `{index}` there", array.name))
                    .help(format!("it is `{}`", array.outline()))
            };
            let part = match subscript {
                Subscript::One(label) => match bound_as(&subscript) {
                    Some(Variable { index, .. }) if index.name != own.name => {
                        Err(foreign(&index.name))
                    }
                    Some(variable) => Ok(Ok(variable.place)),
                    None => place_of(label, own).map(Ok).ok_or_else(|| own.unknown(label)),
                },
                Subscript::Every { index, .. } if index != own.name => Err(foreign(index)),
                Subscript::Every { variable, .. }
                    if pattern.contains(&Err(Some(variable.into()))) =>
                {
                    Err(Diagnostic::new(format!("two variables are named `{variable}`"))
                        .help("rename one"))
                }
                Subscript::Every { variable, .. } => Ok(Err(Some(variable.into()))),
            };
            pattern.push(part.map_err(|error| error.at(&self.key.span))?);
        }
        Ok(Pattern(pattern))
    }
}

impl Vocabulary {
    /// The variables of clauses such as `a in age, r in region`, at each of their combinations. There
    /// may be `most` of those. The error has no place.
    pub fn combinations(&self, clauses: &str, most: usize) -> Checked<Vec<Vec<Variable>>> {
        let (mut pattern, mut over) = (Vec::new(), Vec::new());
        for clause in clauses.split(',').map(Subscript::read) {
            match clause {
                Subscript::Every { variable, index }
                    if !pattern.contains(&Err(Some(variable.into()))) =>
                {
                    pattern.push(Err(Some(variable.into())));
                    over.push(self.index(index)?);
                }
                Subscript::Every { .. } | Subscript::One(_) => {
                    return Err(Diagnostic::new("each index needs a variable of its own here")
                        .help("write `\"r in region\"` or `\"a in age, r in region\"`"));
                }
            }
        }
        let (pattern, array) = (Pattern(pattern), Array::of_formulas("", over));
        if array.size() > most {
            let error = format!("these indices have more combinations than the limit of {most}");
            return Err(Diagnostic::new(error).help("use shorter indices"));
        }
        Ok((0..array.size()).map(|element| pattern.variables(&array, element)).collect())
    }
}

impl Pattern {
    /// How many subscripts it fixes.
    pub fn fixed(&self) -> usize {
        self.0.iter().flatten().count()
    }

    /// Whether it fixes all that an overlapping pattern does, and more.
    pub fn is_narrower_than(&self, other: &Self) -> bool {
        self.fixed() > other.fixed()
            && self.0.iter().zip(&other.0).all(|(own, other)| own.is_ok() || other.is_err())
    }

    pub fn elements(&self, array: &Array) -> Vec<usize> {
        self.0.iter().zip(&array.over).fold(vec![0], |so_far, (part, index)| {
            let places = part.as_ref().map_or(0..index.length(), |&place| place..place + 1);
            so_far
                .iter()
                .flat_map(|outer| places.clone().map(move |place| outer * index.length() + place))
                .collect()
        })
    }

    pub fn variables(&self, array: &Array, element: usize) -> Vec<Variable> {
        let parts = self.0.iter().zip(&array.over).zip(array.places(element));
        let variable = |((part, index), place): ((&Part, _), _)| {
            Some(Variable { name: part.clone().err()??, index: Arc::clone(index), place })
        };
        parts.filter_map(variable).collect()
    }

    /// The key in its standard spelling.
    pub fn spelt(&self, array: &Array, head: &str) -> String {
        let spelt = |(part, index): (&Part, &Arc<Index>)| match part {
            Ok(place) if index.numbered => Some(index.labels[*place].clone()),
            Ok(place) => Some(key_of(&index.labels[*place])),
            Err(variable) => Some(format!("{} in {}", variable.as_ref()?, index.name)),
        };
        let subscripts: Option<Vec<String>> = self.0.iter().zip(&array.over).map(spelt).collect();
        subscripts.map_or_else(|| head.to_owned(), |all| format!("{head}[{}]", all.join(", ")))
    }
}
