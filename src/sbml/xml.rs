//! An XML file as a tree whose elements keep their places.
//!
//! The parser streams, so that size and depth are refused before they cost anything. A document type
//! is refused too, and with it every entity and every reference to another file.

use std::sync::Arc;

use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::{BytesStart, Event};
use quick_xml::name::{NamespaceResolver, ResolveResult};
use quick_xml::{NsReader, XmlVersion};

use crate::input::{Checked, Diagnostic, Source, Span};

/// Keeps the recursion over elements, and over the math in them, far from the end of the stack.
pub const MAX_DEPTH: usize = 500;
const MAX_ELEMENTS: usize = 1_000_000;
const MAX_ATTRIBUTES: usize = 200;
const DAMAGED: &str = "the file is damaged; export or download it again";

/// The namespaces that are told apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Space {
    /// SBML's core, or no namespace.
    Core,
    MathMl,
    /// The package of hierarchical models.
    Comp,
    /// The package that brought `min`, `rateOf` and the like to Level 3 Version 1.
    ExtendedMath,
    /// The package of flux balance constraints.
    Fbc,
    Other,
}

pub struct Attribute {
    pub space: Space,
    /// As written, with its prefix.
    pub key: String,
    pub value: String,
}

pub struct Element {
    pub space: Space,
    pub name: String,
    pub attributes: Vec<Attribute>,
    pub children: Vec<Element>,
    /// The text directly inside, with a space where a child stands.
    pub text: String,
    /// The opening tag.
    pub span: Span,
}

impl Space {
    fn of(resolved: &ResolveResult<'_>) -> Self {
        let ResolveResult::Bound(namespace) = resolved else {
            return if *resolved == ResolveResult::Unbound { Self::Core } else { Self::Other };
        };
        let address = namespace.into_inner();
        let Some(path) = address.strip_prefix("http://www.sbml.org/sbml/level") else {
            return if address.ends_with("/Math/MathML") { Self::MathMl } else { Self::Other };
        };
        match path.split('/').nth(2) {
            None | Some("core") => Self::Core,
            Some("comp") => Self::Comp,
            Some("l3v2extendedmath") => Self::ExtendedMath,
            Some("fbc") => Self::Fbc,
            Some(_) => Self::Other,
        }
    }
}

impl Attribute {
    pub fn name(&self) -> &str {
        self.key.rsplit(':').next().unwrap_or(&self.key)
    }
}

impl Element {
    pub fn error(&self, message: impl Into<String>) -> Diagnostic {
        self.span.error(message)
    }

    /// An attribute without a namespace, or in the element's own.
    pub fn get(&self, name: &str) -> Option<&str> {
        let own = |a: &&Attribute| a.name() == name && [Space::Core, self.space].contains(&a.space);
        self.attributes.iter().find(own).map(|attribute| attribute.value.trim())
    }

    pub fn require(&self, name: &str) -> Checked<&str> {
        self.get(name).ok_or_else(|| {
            self.error(format!("`{}` has no `{name}`", self.name))
                .help(format!("add `{name}=\"…\"`"))
        })
    }

    pub fn number(&self, name: &str) -> Checked<Option<f64>> {
        self.get(name).map(|text| self.parse_number(text)).transpose()
    }

    pub fn parse_number(&self, text: &str) -> Checked<f64> {
        text.parse().map_err(|_| {
            let text: String = text.chars().take(40).collect();
            self.error(format!("`{text}` is not a number")).help("write it like 2, 0.5 or 1e-3")
        })
    }

    pub fn flag(&self, name: &str, default: bool) -> Checked<bool> {
        match self.get(name) {
            None => Ok(default),
            Some("true" | "1") => Ok(true),
            Some("false" | "0") => Ok(false),
            Some(_) => Err(self
                .error(format!("`{name}` is neither true nor false"))
                .help(format!("write `{name}=\"true\"` or `{name}=\"false\"`"))),
        }
    }

    /// The children that are part of the model: not notes, annotations, or another package's.
    pub fn parts(&self) -> impl Iterator<Item = &Self> {
        self.children.iter().filter(|child| {
            !matches!(child.space, Space::Other | Space::Fbc)
                && !["notes", "annotation"].contains(&child.name.as_str())
        })
    }

    pub fn child(&self, name: &str) -> Option<&Self> {
        self.parts().find(|child| child.name == name)
    }

    /// The items of a child such as `listOfSpecies`.
    pub fn items(&self, list: &str) -> impl Iterator<Item = &Self> {
        self.parts().filter(move |child| child.name == list).flat_map(Self::parts)
    }

    fn open(tag: &BytesStart<'_>, resolver: &NamespaceResolver, span: Span) -> Checked<Self> {
        let mut attributes = Vec::new();
        for attribute in tag.attributes() {
            let attribute = attribute.map_err(|cause| malformed(&span, cause))?;
            if attributes.len() == MAX_ATTRIBUTES {
                let message = format!("more attributes than the limit of {MAX_ATTRIBUTES}");
                return Err(span.error(message).help(DAMAGED));
            }
            let value = (attribute.normalized_value(XmlVersion::Implicit1_0))
                .map_err(|cause| malformed(&span, cause))?;
            let space = match attribute.key.as_namespace_binding() {
                Some(_) => Space::Other,
                None => Space::of(&resolver.resolve_attribute(attribute.key).0),
            };
            let key = attribute.key.into_inner().to_owned();
            attributes.push(Attribute { space, key, value: value.into_owned() });
        }
        let (namespace, name) = resolver.resolve_element(tag.name());
        if let ResolveResult::Unknown(prefix) = namespace {
            return Err(malformed(&span, format!("the prefix `{prefix}` is not declared")));
        }
        let (space, name) = (Space::of(&namespace), name.into_inner().to_owned());
        Ok(Self { space, name, attributes, children: Vec::new(), text: String::new(), span })
    }
}

fn malformed(span: &Span, cause: impl std::fmt::Display) -> Diagnostic {
    let cause: String = cause.to_string().chars().take(200).collect();
    span.error(format!("not valid XML: {cause}")).help(DAMAGED)
}

/// The tree while it is read.
#[derive(Default)]
struct Builder {
    open: Vec<Element>,
    root: Option<Element>,
    /// How many elements are open inside the notes or the annotation that is being passed over.
    skipped: usize,
    count: usize,
}

impl Builder {
    /// Of prose and annotations, only what annotates a function is kept: it can change its meaning.
    fn skips(&self) -> bool {
        let name = |up| self.open.iter().rev().nth(up).map_or("", |e| e.name.as_str());
        self.skipped > 0
            || ["notes", "message"].contains(&name(0))
            || name(0) == "annotation" && name(1) != "functionDefinition"
            || name(1) == "annotation"
    }

    fn start(
        &mut self,
        tag: &BytesStart<'_>,
        names: &NamespaceResolver,
        span: Span,
    ) -> Checked<()> {
        if self.open.len() + self.skipped == MAX_DEPTH {
            let message = format!("elements are nested deeper than the limit of {MAX_DEPTH}");
            return Err(span.error(message).help("give the inner parts rules of their own"));
        }
        if self.skips() {
            self.skipped += 1;
            return Ok(());
        }
        if self.root.is_some() {
            return Err(malformed(&span, "a second root element"));
        }
        self.count += 1;
        if self.count > MAX_ELEMENTS {
            let message = format!("more elements than the limit of {MAX_ELEMENTS}");
            return Err(span.error(message).help("use a smaller model"));
        }
        self.open.push(Element::open(tag, names, span)?);
        Ok(())
    }

    fn end(&mut self) {
        if self.skipped > 0 {
            self.skipped -= 1;
            return;
        }
        let Some(mut element) = self.open.pop() else { return };
        element.children.shrink_to_fit();
        match self.open.last_mut() {
            Some(parent) => {
                if !parent.text.is_empty() {
                    parent.text.push(' ');
                }
                parent.children.push(element);
            }
            None => self.root = Some(element),
        }
    }

    fn text(&mut self, text: &str, span: &Span) -> Checked<()> {
        match (self.skips() || text.trim().is_empty(), self.open.last_mut()) {
            (true, _) => {}
            (false, Some(element)) => element.text.push_str(text),
            (false, None) => {
                let error = span.error("not valid XML: text outside any element");
                return Err(error.help("an SBML file starts with `<?xml` or `<sbml`"));
            }
        }
        Ok(())
    }
}

/// The root element.
pub fn parse(source: &Arc<Source>) -> Checked<Element> {
    let (mut reader, mut tree) = (NsReader::from_str(&source.text), Builder::default());
    reader.config_mut().expand_empty_elements = true;
    loop {
        let start = reader.buffer_position() as usize;
        let event = reader.read_event();
        let span = source.span(start..reader.buffer_position() as usize);
        match event.map_err(|cause| malformed(&span, cause))? {
            Event::Start(tag) => tree.start(&tag, reader.resolver(), span)?,
            Event::End(_) => tree.end(),
            Event::Text(text) => tree.text(&text, &span)?,
            Event::CData(text) => tree.text(&text, &span)?,
            Event::GeneralRef(_) if tree.skips() => {}
            Event::GeneralRef(name) => {
                let character = name.resolve_char_ref().map_err(|cause| malformed(&span, cause))?;
                let text = (character.map(String::from))
                    .or_else(|| resolve_xml_entity(&name).map(str::to_owned))
                    .ok_or_else(|| {
                        span.error("entities are not expanded").help("write its text in its place")
                    })?;
                tree.text(&text, &span)?;
            }
            Event::DocType(_) => {
                let error = span.error("a `DOCTYPE` is not supported");
                return Err(error.help(
                    "SBML has none, and entities and other files are never read; remove it",
                ));
            }
            Event::Empty(_) | Event::Comment(_) | Event::Decl(_) | Event::PI(_) => {}
            Event::Eof => {
                return tree.root.ok_or_else(|| match tree.open.last() {
                    Some(last) => {
                        malformed(&last.span, format!("the file ends inside `{}`", last.name))
                    }
                    None => malformed(&span, "the file holds no element"),
                });
            }
        }
    }
}
