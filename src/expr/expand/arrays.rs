//! Indices, and the arrays over them. Elements are counted with the last subscript running fastest.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::input::{Checked, Diagnostic, Span, suggest};

/// Every element has a copy of its name.
const MAX_NAME_BYTES: usize = 500;
/// The values of an array are stored as lists, nested once for each index.
const MAX_INDICES: usize = 32;

#[derive(Debug)]
pub struct Index {
    pub name: String,
    /// For an index given by its length, the numbers from 1.
    pub labels: Vec<String>,
    pub numbered: bool,
    /// The bytes of the longest label.
    widest: usize,
    places: FxHashMap<String, usize>,
}

impl Index {
    pub fn labelled(name: &str, labels: Vec<String>) -> Self {
        let places = labels.iter().cloned().zip(0..).collect();
        let widest = labels.iter().map(String::len).max().unwrap_or(0);
        Self { name: name.to_owned(), labels, numbered: false, widest, places }
    }

    pub fn numbered(name: &str, length: usize) -> Self {
        let labels = (1..=length).map(|number| number.to_string()).collect();
        Self { numbered: true, ..Self::labelled(name, labels) }
    }

    pub fn length(&self) -> usize {
        self.labels.len()
    }

    /// The place of a label, from 0.
    pub fn place(&self, label: &str) -> Option<usize> {
        self.places.get(label).copied()
    }

    /// The place, from 0, of a position counted from 1.
    pub(super) fn at(&self, position: f64) -> Option<usize> {
        let exists = position.fract() == 0.0 && (1.0..=self.length() as f64).contains(&position);
        exists.then(|| position as usize - 1)
    }

    pub fn unknown(&self, label: &str) -> Diagnostic {
        let help = match self.numbered {
            true => format!("it runs from 1 to {}", self.length()),
            false => suggest(label, self.labels.iter().map(String::as_str)),
        };
        Diagnostic::new(format!("the index `{}` has no label `{label}`", self.name)).help(help)
    }
}

#[derive(Debug)]
pub enum Content {
    /// Each element's number, by its name.
    Parameters(FxHashMap<String, usize>),
    /// States, definitions or outputs.
    Formulas,
    Data(Vec<f64>),
}

#[derive(Debug)]
pub struct Array {
    pub name: String,
    pub over: Vec<Arc<Index>>,
    pub content: Content,
}

impl Array {
    pub fn of_formulas(name: &str, over: Vec<Arc<Index>>) -> Self {
        Self { name: name.to_owned(), over, content: Content::Formulas }
    }

    /// The bytes of the longest name of an element.
    pub(super) fn widest(&self) -> usize {
        self.name.len() + self.over.iter().map(|index| index.widest + 1).sum::<usize>() + 1
    }

    /// The limits that hold however few the elements are.
    pub fn check_shape(&self, span: &Span) -> Checked<()> {
        let (fault, help) = if self.over.len() > MAX_INDICES {
            (format!("more indices than the limit of {MAX_INDICES}"), "use fewer")
        } else if self.widest() > MAX_NAME_BYTES {
            let fault = format!("elements whose names pass the limit of {MAX_NAME_BYTES} bytes");
            (fault, "shorten its name, or its labels")
        } else {
            return Ok(());
        };
        Err(span.error(format!("this array has {fault}")).help(help))
    }

    pub fn into_parameters(self) -> Self {
        Self { content: Content::Parameters(self.names().zip(0..).collect()), ..self }
    }

    /// Empty unless it holds data.
    pub fn data(&self) -> &[f64] {
        if let Content::Data(values) = &self.content { values } else { &[] }
    }

    /// The number of elements, however large.
    pub fn size(&self) -> usize {
        self.over.iter().fold(1, |size, index| size.saturating_mul(index.length()))
    }

    /// The number of the element at these places.
    pub(super) fn element(&self, places: &[usize]) -> usize {
        self.over
            .iter()
            .zip(places)
            .fold(0, |number, (index, place)| number * index.length() + place)
    }

    pub(super) fn places(&self, mut element: usize) -> Vec<usize> {
        let mut places = vec![0; self.over.len()];
        for (place, index) in places.iter_mut().zip(&self.over).rev() {
            (*place, element) = (element % index.length(), element / index.length());
        }
        places
    }

    /// An element's plain name, which is also its column's.
    pub fn name_of(&self, element: usize) -> String {
        let places = self.over.iter().zip(self.places(element));
        let labels: Vec<&str> = places.map(|(index, place)| index.labels[place].as_str()).collect();
        format!("{}[{}]", self.name, labels.join(","))
    }

    pub fn names(&self) -> impl Iterator<Item = String> {
        (0..self.size()).map(|element| self.name_of(element))
    }

    /// As in `C[age, age]`.
    pub fn outline(&self) -> String {
        let over: Vec<&str> = self.over.iter().map(|index| index.name.as_str()).collect();
        format!("{}[{}]", self.name, over.join(", "))
    }

    pub(super) fn miscounted(&self, subscripts: usize) -> Diagnostic {
        let plural = if self.over.len() == 1 { "" } else { "s" };
        let message = format!(
            "`{}` takes {} subscript{plural}, not {subscripts}",
            self.name,
            self.over.len()
        );
        Diagnostic::new(message).help(format!("give one for each index of `{}`", self.outline()))
    }
}
