//! Hierarchical models (the package `comp`), as one flat list of instances with one set of names.
//!
//! Each submodel is an instance of a model's element, and its `x` is called `A__x`. Deletions and
//! replacements then take elements out, and send the references to them elsewhere. A file without
//! submodels is one instance, with nothing taken out.

use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::math::Math;
use super::xml::{Element, Space};
use crate::input::{Checked, Diagnostic, suggest};

const MAX_NESTING: usize = 30;
/// Of all instances together. A few models that each use the next twice would fill any memory.
const MAX_ELEMENTS: usize = 1_000_000;
const MAX_REPLACEMENTS: usize = 200;
/// An id is repeated in the names of all that it holds, and in every equation that reads it.
const MAX_ID_BYTES: usize = 500;

/// An element of one instance.
#[derive(Clone, Copy)]
pub struct Place<'a> {
    pub instance: usize,
    pub element: &'a Element,
}

type Key = (usize, usize);

impl Place<'_> {
    fn key(self) -> Key {
        (self.instance, self.element.span.range.start)
    }
}

/// A model's elements, by what can refer to them.
#[derive(Default)]
struct Index<'a> {
    ids: FxHashMap<&'a str, &'a Element>,
    meta_ids: FxHashMap<&'a str, &'a Element>,
    ports: FxHashMap<&'a str, &'a Element>,
    /// The reaction of each local parameter, by where that stands in the file.
    reactions: FxHashMap<usize, &'a str>,
    /// The elements that replace, or are replaced by, one of a submodel.
    linked: Vec<&'a Element>,
    elements: usize,
}

pub struct Instance<'a> {
    pub model: &'a Element,
    /// The `submodel` that it stands for.
    pub origin: Option<Place<'a>>,
    prefix: String,
    index: Rc<Index<'a>>,
}

#[derive(Default)]
pub struct Hierarchy<'a> {
    /// Each comes before its submodels.
    pub instances: Vec<Instance<'a>>,
    pub level: u8,
    submodels: FxHashMap<Key, usize>,
    deleted: FxHashSet<Key>,
    /// What takes an element's place, and the parameter that converts its values to that one's.
    replaced: FxHashMap<Key, (Place<'a>, Option<Place<'a>>)>,
    renamed: FxHashMap<Key, String>,
    indices: FxHashMap<usize, Rc<Index<'a>>>,
    elements: usize,
}

/// The id of an element. Level 1 calls it the name.
pub fn id_of(element: &Element, level: u8) -> Checked<&str> {
    let id = element.require(if level == 1 { "name" } else { "id" })?;
    if id.is_empty()
        || id.len() > MAX_ID_BYTES
        || !id.chars().all(|c| c.is_alphanumeric() || c == '_')
    {
        let error = element.error("this is not a valid id");
        return Err(error.help(format!("use up to {MAX_ID_BYTES} letters, digits and `_`")));
    }
    Ok(id)
}

impl<'a> Index<'a> {
    /// Adds what is inside `parent`, which is part of `reaction`, if of any.
    fn add(&mut self, parent: &'a Element, reaction: &'a str, level: u8) -> Checked<()> {
        for element in parent.parts() {
            self.elements += 1;
            self.meta_ids.extend(element.get("metaid").map(|id| (id, element)));
            if element.child("listOfReplacedElements").or(element.child("replacedBy")).is_some() {
                self.linked.push(element);
            }
            let name = element.name.as_str();
            let has_value =
                ["compartment", "species", "specie", "parameter", "reaction"].contains(&name);
            let mut reaction = reaction;
            match name {
                "port" => drop(self.ports.insert(element.require("id")?, element)),
                "parameter" | "localParameter" if !reaction.is_empty() => {
                    self.reactions.insert(element.span.range.start, reaction);
                }
                "unitDefinition" => {}
                _ if has_value || element.space != Space::MathMl && element.get("id").is_some() => {
                    let id = id_of(element, level)?;
                    if self.ids.insert(id, element).is_some() {
                        let error = element.error(format!("the id `{id}` is used twice"));
                        return Err(error.help("rename one of the two"));
                    }
                    reaction = if name == "reaction" { id } else { reaction };
                }
                _ => {}
            }
            self.add(element, reaction, level)?;
        }
        Ok(())
    }
}

fn too_large(element: &Element) -> Diagnostic {
    let message =
        format!("with its submodels, the model passes the limit of {MAX_ELEMENTS} elements");
    element.error(message).help("use a smaller model")
}

impl<'a> Hierarchy<'a> {
    pub fn of(root: &'a Element) -> Checked<Self> {
        let model = root.child("model").ok_or_else(|| {
            root.error("this file holds no `model`").help("export the model again")
        })?;
        let level = root.number("level")?.unwrap_or_default() as u8;
        let definitions = (root.items("listOfModelDefinitions"))
            .chain(root.items("listOfExternalModelDefinitions"))
            .chain([model])
            .filter_map(|definition| Some((definition.get("id")?, definition)))
            .collect();
        let mut hierarchy = Self { level, ..Self::default() };
        hierarchy.instantiate(model, None, &definitions)?;
        // From the inside out, since a model sees its submodels with their own links made.
        for instance in (0..hierarchy.instances.len()).rev() {
            hierarchy.link(instance)?;
        }
        Ok(hierarchy)
    }

    fn instantiate(
        &mut self,
        model: &'a Element,
        origin: Option<Place<'a>>,
        definitions: &FxHashMap<&str, &'a Element>,
    ) -> Checked<()> {
        let (instance, index) = (self.instances.len(), self.index(model)?);
        let prefix = origin.map(|origin| self.own_name(origin)).transpose()?;
        let prefix = prefix.map_or(String::new(), |name| name + "__");
        self.elements += index.elements + prefix.len();
        self.instances.push(Instance { model, origin, prefix, index });
        for submodel in model.items("listOfSubmodels") {
            let (id, place) =
                (submodel.require("modelRef")?, Place { instance, element: submodel });
            let definition = *definitions.get(id).ok_or_else(|| {
                let error = submodel.error(format!("unknown model `{id}`"));
                error.help(suggest(id, definitions.keys().copied()))
            })?;
            if definition.name == "externalModelDefinition" {
                let error = definition.error("an `externalModelDefinition` is not supported");
                return Err(
                    error.help("no other file is read; copy that model in, or flatten this one")
                );
            }
            if self.lineage(instance).any(|outer| std::ptr::eq(outer.model, definition)) {
                let error = submodel.error(format!("the model `{id}` holds itself"));
                return Err(error.help("remove this submodel"));
            }
            if self.lineage(instance).count() == MAX_NESTING {
                let message =
                    format!("submodels are nested deeper than the limit of {MAX_NESTING}");
                return Err(submodel.error(message).help("flatten the model"));
            }
            self.submodels.insert(place.key(), self.instances.len());
            self.instantiate(definition, Some(place), definitions)?;
            if self.elements > MAX_ELEMENTS {
                return Err(too_large(submodel));
            }
        }
        Ok(())
    }

    fn index(&mut self, model: &'a Element) -> Checked<Rc<Index<'a>>> {
        if let Some(known) = self.indices.get(&model.span.range.start) {
            return Ok(Rc::clone(known));
        }
        let mut index = Index::default();
        index.add(model, "", self.level)?;
        Ok(Rc::clone(self.indices.entry(model.span.range.start).or_insert(Rc::new(index))))
    }

    /// An instance, and then those that hold it.
    pub fn lineage(&self, instance: usize) -> impl Iterator<Item = &Instance<'a>> {
        let outer = |inner: &&Instance<'a>| inner.origin.map(|at| &self.instances[at.instance]);
        std::iter::successors(Some(&self.instances[instance]), outer)
    }

    /// Carries out the deletions and replacements that one instance asks for.
    fn link(&mut self, instance: usize) -> Checked<()> {
        let Instance { model, index, .. } = &self.instances[instance];
        let (model, index) = (*model, Rc::clone(index));
        for submodel in model.items("listOfSubmodels") {
            let inner = self.inside(Place { instance, element: submodel }, submodel)?;
            for deletion in submodel.items("listOfDeletions") {
                if let Some(target) = self.follow(inner, deletion)? {
                    self.deleted.insert(self.successor(target)?.0.key());
                }
            }
        }
        for &element in &index.linked {
            let links = element.items("listOfReplacedElements").chain(element.child("replacedBy"));
            for link in links.filter(|link| link.get("deletion").is_none()) {
                self.replace(Place { instance, element }, link)?;
            }
        }
        Ok(())
    }

    fn replace(&mut self, outer: Place<'a>, link: &'a Element) -> Checked<()> {
        let find = |id| self.find(outer.instance, id).map_err(|error| error.at(&link.span));
        let submodel = self.inside(find(link.require("submodelRef")?)?, link)?;
        let factor = link.get("conversionFactor").map(find).transpose()?;
        let Some(inner) = self.follow(submodel, link)? else { return Ok(()) };
        let ((outer, _), (inner, converted)) = (self.successor(outer)?, self.successor(inner)?);
        if !converted.is_empty() {
            let error = link.error("this element has been replaced already");
            return Err(error.help("refer to the element that replaces it"));
        }
        match link.name.as_str() {
            _ if inner.key() == outer.key() => {}
            "replacedBy" => {
                // The element of the submodel stays, under the name that the user knows.
                let name = self.own_name(outer).ok();
                self.renamed.extend(name.map(|name| (inner.key(), name)));
                self.replaced.insert(outer.key(), (inner, None));
            }
            _ => drop(self.replaced.insert(inner.key(), (outer, factor))),
        }
        Ok(())
    }

    /// The instance that a `submodel` stands for.
    fn inside(&self, submodel: Place<'a>, link: &Element) -> Checked<usize> {
        self.submodels.get(&submodel.key()).copied().ok_or_else(|| {
            link.error(format!("this refers to a `{}`, not to a submodel", submodel.element.name))
                .help("give the id of a submodel")
        })
    }

    /// What a reference points to in an instance; nothing if that is a unit.
    fn follow(&self, instance: usize, link: &'a Element) -> Checked<Option<Place<'a>>> {
        let index = &self.instances[instance].index;
        let look_up = |table: &FxHashMap<&str, &'a Element>, id: &str| {
            table.get(id).copied().ok_or_else(|| {
                let error = link.error(format!("the submodel has no `{id}`"));
                error.help(suggest(id, table.keys().copied()))
            })
        };
        let here = |element| Some(Place { instance, element });
        let found = match (link.get("portRef"), link.get("metaIdRef"), link.get("unitRef")) {
            // A port that named a port could name itself.
            (Some(id), ..) if link.name != "port" => {
                self.follow(instance, look_up(&index.ports, id)?)?
            }
            (_, Some(id), _) => here(look_up(&index.meta_ids, id)?),
            (.., Some(_)) => None,
            _ => here(look_up(&index.ids, link.require("idRef")?)?),
        };
        match (found, link.child("sBaseRef").or(link.child("sbaseRef"))) {
            (Some(submodel), Some(deeper)) => self.follow(self.inside(submodel, link)?, deeper),
            _ => Ok(found),
        }
    }

    /// What finally stands for an element, and the conversion factors on the way there.
    pub fn successor(&self, start: Place<'a>) -> Checked<(Place<'a>, Vec<Place<'a>>)> {
        let (mut place, mut factors) = (start, Vec::new());
        for _ in 0..MAX_REPLACEMENTS {
            let Some(&(next, factor)) = self.replaced.get(&place.key()) else {
                return Ok((place, factors));
            };
            factors.extend(factor);
            place = next;
        }
        let message = format!("this is replaced more often than the limit of {MAX_REPLACEMENTS}");
        Err(start.element.error(message).help("flatten the model"))
    }

    pub fn find(&self, instance: usize, id: &str) -> Checked<Place<'a>> {
        let ids = &self.instances[instance].index.ids;
        ids.get(id).map(|&element| Place { instance, element }).ok_or_else(|| {
            let mut known: Vec<&str> = ids.keys().copied().collect();
            known.sort_unstable();
            let id: String = id.chars().take(MAX_ID_BYTES).collect();
            Diagnostic::new(format!("unknown id `{id}`")).help(suggest(&id, known))
        })
    }

    /// Whether an element is part of the flat model, if that which holds it is.
    pub fn keeps(&self, place: Place<'a>) -> bool {
        !self.deleted.contains(&place.key()) && !self.replaced.contains_key(&place.key())
    }

    pub fn is_deleted(&self, place: Place<'a>) -> bool {
        self.deleted.contains(&place.key())
    }

    /// The name in the flat model of an element that it keeps.
    pub fn own_name(&self, place: Place<'a>) -> Checked<String> {
        if let Some(name) = self.renamed.get(&place.key()) {
            return Ok(name.clone());
        }
        let Instance { prefix, index, .. } = &self.instances[place.instance];
        let id = id_of(place.element, self.level)?;
        Ok(match index.reactions.get(&place.element.span.range.start) {
            Some(reaction) => format!("{prefix}{reaction}.{id}"),
            None => format!("{prefix}{id}"),
        })
    }

    /// The name that stands for an element, and how many of its units make one of the element's.
    pub fn resolve(&self, place: Place<'a>) -> Checked<(String, Math)> {
        let (successor, factors) = self.successor(place)?;
        let mut pending: Vec<_> = factors.into_iter().map(|factor| (factor, true)).collect();
        let mut product = Math::ONE;
        // A factor may have been replaced in its turn, with a factor of its own.
        for _ in 0..MAX_REPLACEMENTS {
            let Some((factor, multiplies)) = pending.pop() else {
                return Ok((self.own_name(successor)?, product));
            };
            let (factor, divisors) = self.successor(factor)?;
            let value = Math::Name(self.own_name(factor)?);
            product = if multiplies { product.times(value) } else { product.over(value) };
            pending.extend(divisors.into_iter().map(|divisor| (divisor, !multiplies)));
        }
        Err(place
            .element
            .error("its conversion factors convert each other")
            .help("flatten the model"))
    }
}
