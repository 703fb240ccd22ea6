//! From the entries of a table to one for each name: an indexed entry gives many, and a narrower
//! one overrides a wider one.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::expander::{Expander, Variable};
use super::pattern::{IndexedKey, Pattern};
use super::{Array, Meaning, Vocabulary, declared_name, key_of, unquoted};
use crate::expr::Formula;
use crate::expr::formula::Element;
use crate::input::{Checked, Text, Value};
use crate::words::grouped;

const MAX_ELEMENTS: usize = 100_000;

type Entries = [(Text, Value)];

/// A plain name or one element of an array, with the entry that it gets its value from.
pub struct Target<'a> {
    /// It has the place of the entry's key.
    pub name: Text,
    pub value: &'a Value,
    /// The entry's number in its table.
    pub entry: usize,
    variables: Vec<Variable>,
    /// For an element: the keys and values of all its array's entries.
    family: Option<Arc<[(String, &'a Value)]>>,
}

/// The entries that a table has for one array, or a single one for a plain name.
struct Group<'a> {
    array: Option<Arc<Array>>,
    keys: Vec<(usize, IndexedKey<'a>)>,
}

/// In the order of their first entries. `in_array` says which keys may share a group.
fn groups<'a>(entries: &'a Entries, in_array: impl Fn(&IndexedKey<'_>) -> bool) -> Vec<Group<'a>> {
    let (mut groups, mut numbers) = (Vec::<Group<'_>>::new(), FxHashMap::default());
    for (entry, key) in entries.iter().map(|(key, _)| IndexedKey::read(key)).enumerate() {
        let number = if in_array(&key) {
            *numbers.entry(key.name()).or_insert(groups.len())
        } else {
            groups.len()
        };
        if number == groups.len() {
            groups.push(Group { array: None, keys: Vec::new() });
        }
        groups[number].keys.push((entry, key));
    }
    groups
}

impl<'a> Group<'a> {
    fn first(&self) -> &IndexedKey<'a> {
        &self.keys[0].1
    }

    /// For each element, the narrowest of the patterns that cover it.
    fn owners(&self, array: &Array, patterns: &[Pattern]) -> Checked<Vec<Option<usize>>> {
        let (mut owners, mut order) = (vec![None; array.size()], Vec::from_iter(0..patterns.len()));
        order.sort_by_key(|&own| patterns[own].fixed());
        for own in order {
            for element in patterns[own].elements(array) {
                if let Some(other) = owners[element].replace(own)
                    && !patterns[own].is_narrower_than(&patterns[other])
                {
                    let (key, other) = (self.keys[own].1.key, &self.keys[other].1.key.text);
                    let error = key.span.error(format!(
                        "this entry and `{other}` both give `{}`, and neither is narrower",
                        array.name_of(element)
                    ));
                    return Err(error.help(
                        "remove one, or let an `if` on the indices choose within a single entry",
                    ));
                }
            }
        }
        Ok(owners)
    }

    /// `plain` gives the name of a key that belongs to no array, and `head` spells an array's name.
    fn targets(
        &self,
        (entries, bound): (&'a Entries, &[Variable]),
        plain: impl Fn(&Text) -> Checked<Text>,
        head: fn(&str) -> String,
    ) -> Checked<Vec<Target<'a>>> {
        let target = |entry: usize, name| Target {
            name,
            value: &entries[entry].1,
            entry,
            variables: Vec::new(),
            family: None,
        };
        let Some(array) = &self.array else {
            return Ok(vec![target(self.keys[0].0, plain(self.first().key)?)]);
        };
        let patterns: Vec<Pattern> =
            self.keys.iter().map(|(_, key)| key.pattern(array, bound)).collect::<Checked<_>>()?;
        let spelt = |((entry, _), pattern): (&(usize, _), &Pattern)| {
            let (key, value) = &entries[*entry];
            match bound {
                [] => (pattern.spelt(array, &head(&array.name)), value),
                _ => (key.text.clone(), value),
            }
        };
        let family: Arc<[_]> = self.keys.iter().zip(&patterns).map(spelt).collect();
        let owned = self.owners(array, &patterns)?.into_iter().enumerate();
        let element = |(element, own): (usize, Option<usize>)| {
            let (entry, key) = &self.keys[own?];
            let name = Text { text: array.name_of(element), span: key.key.span.clone() };
            let variables = patterns[own?].variables(array, element);
            Some(Target { variables, family: Some(Arc::clone(&family)), ..target(*entry, name) })
        };
        Ok(owned.filter_map(element).collect())
    }
}

impl Vocabulary {
    /// The array that a group's keys describe. `others` are more keys that may show its indices.
    fn shape(
        &self,
        name: &str,
        group: &Group<'_>,
        others: &[IndexedKey<'_>],
    ) -> Checked<Arc<Array>> {
        let own: Vec<&IndexedKey<'_>> = group.keys.iter().map(|(_, key)| key).collect();
        let all = || own.iter().copied().chain(others.iter().filter(|key| key.name() == name));
        let index = |axis: usize| {
            let named =
                all().find_map(|key| Some((key, key.ranges().find(|&(at, _)| at == axis)?.1)));
            match named {
                Some((key, index)) => self.index(index).map_err(|error| error.at(&key.key.span)),
                None => IndexedKey::index_by_labels(&own, axis, self),
            }
        };
        let array = Array::of_formulas(
            name,
            (0..group.first().subscripts.len()).map(index).collect::<Checked<_>>()?,
        );
        array.check_shape(&group.first().key.span)?;
        if array.size() > MAX_ELEMENTS {
            let error = group.first().key.span.error(format!(
                "`{}` has more elements than the limit of {}",
                array.outline(),
                grouped(MAX_ELEMENTS as u64)
            ));
            return Err(error.help("use shorter indices"));
        }
        Ok(Arc::new(array))
    }

    /// Declares the names that a table introduces, of which there may be `most`. Every element of an
    /// array needs an entry. `others` are tables with more keys for the same names.
    pub fn introduce<'a>(
        &mut self,
        entries: &'a Entries,
        meaning: &Meaning,
        others: &[&Entries],
        (most, what): (usize, &str),
    ) -> Checked<Vec<Target<'a>>> {
        let others: Vec<_> =
            others.iter().copied().flatten().map(|(key, _)| IndexedKey::read(key)).collect();
        let has_indices = !self.indices.is_empty();
        let in_array = |key: &IndexedKey<'_>| {
            !key.subscripts.is_empty() && (has_indices || key.ranges().next().is_some())
        };
        let mut targets = Vec::new();
        for mut group in groups(entries, in_array) {
            let key = group.first().key;
            let name = declared_name(&if in_array(group.first()) {
                group.first().head()
            } else {
                key.clone()
            })?;
            group.array = in_array(group.first())
                .then(|| self.shape(&name.text, &group, &others))
                .transpose()?;
            self.declare(&name, group.array.clone().map_or(meaning.clone(), Meaning::Array))?;
            let found = group.targets((entries, &[]), declared_name, key_of)?;
            let mut names = group.array.iter().flat_map(|array| array.names()).enumerate();
            if let Some((_, missing)) = names.find(|(place, name)| {
                found.get(*place).is_none_or(|target| target.name.text != *name)
            }) {
                let error = key.span.error(format!("no entry gives `{missing}`"));
                return Err(error.help("every element of an array needs one; add it, or widen an entry with `a in INDEX`"));
            }
            targets.extend(found);
            if targets.len() > most {
                return Err(key
                    .span
                    .error(format!("more {what} than the limit of {most}"))
                    .help("use a smaller model"));
            }
        }
        Ok(targets)
    }

    /// The names that the keys of a table stand for, with an array's elements together. An array's
    /// bare name stands for all of them. Whether a plain name exists is left to the caller.
    pub fn targets<'a>(&self, entries: &'a Entries) -> Checked<Vec<Target<'a>>> {
        let array = |key: &IndexedKey<'_>| {
            self.array(key.name()).filter(|array| !matches!(array.content, super::Content::Data(_)))
        };
        let plain = |key: &Text| {
            let indexed = IndexedKey::read(key);
            if indexed.ranges().next().is_some() {
                let error = key
                    .span
                    .error(format!("`{}` is not an array of states or parameters", indexed.name()));
                return Err(error.help("an array of states has indexed entries in [equations], and one of parameters has `over`"));
            }
            Ok(Text {
                text: unquoted(&key.text).unwrap_or(&key.text).to_owned(),
                span: key.span.clone(),
            })
        };
        let mut targets = Vec::new();
        for mut group in groups(entries, |key| array(key).is_some()) {
            group.array = array(group.first()).cloned();
            targets.extend(group.targets((entries, &self.bound), plain, key_of)?);
        }
        Ok(targets)
    }

    /// The names that a name in a list stands for.
    pub fn spread(&self, name: &Text) -> Checked<Vec<Text>> {
        let nothing = Value { kind: crate::input::Kind::Boolean(true), span: name.span.clone() };
        Ok(self
            .targets(&[(name.clone(), nothing)])?
            .into_iter()
            .map(|target| target.name)
            .collect())
    }

    /// Reads and expands each target's value.
    pub fn formulas(&self, targets: &[Target<'_>]) -> Checked<Vec<(Text, Formula)>> {
        let (mut parsed, mut families) = (FxHashMap::default(), FxHashMap::default());
        let mut formulas = Vec::with_capacity(targets.len());
        for target in targets {
            let mut formula = match parsed.get(&target.entry) {
                Some(known) => Formula::clone(known),
                None => parsed.entry(target.entry).or_insert(Formula::read(target.value)?).clone(),
            };
            if let Some(family) = &target.family {
                let spelt = |(key, value): &(String, &Value)| {
                    Ok((key.clone(), Formula::read(value)?.to_string()))
                };
                let entries = match families.get(&family.as_ptr()) {
                    Some(known) => Arc::clone(known),
                    None => family.iter().map(spelt).collect::<Checked<Arc<[_]>>>()?,
                };
                families.insert(family.as_ptr(), Arc::clone(&entries));
                formula.element = Some(Element { name: target.name.text.clone(), entries });
            }
            let mut expander = Expander::new(self, &formula);
            expander.variables.extend_from_slice(&target.variables);
            formulas.push((target.name.clone(), expander.finish()?));
        }
        Ok(formulas)
    }

    /// A table of expressions for names that exist.
    pub fn entries(&self, entries: &Entries) -> Checked<Vec<(Text, Formula)>> {
        self.formulas(&self.targets(entries)?)
    }

    /// The outputs of a study, and a vocabulary that also knows their arrays. A key is any text, so it
    /// counts as indexed only if it, or another for the same name, runs over a declared index.
    pub fn outputs<'a>(
        &self,
        entries: &'a Entries,
        most: usize,
    ) -> Checked<(Self, Vec<Target<'a>>)> {
        let keys = entries.iter().map(|(key, _)| IndexedKey::read(key));
        let is_indexed =
            |key: &IndexedKey<'_>| key.ranges().any(|(_, index)| self.find_index(index).is_some());
        let arrays: FxHashMap<&str, usize> =
            keys.filter(is_indexed).map(|key| (key.name(), key.subscripts.len())).collect();
        let in_array = |key: &IndexedKey<'_>| {
            is_indexed(key) || arrays.get(key.name()) == Some(&key.subscripts.len())
        };
        let (mut wider, mut targets) = (self.clone(), Vec::new());
        for mut group in groups(entries, in_array) {
            let name = group.first().name();
            if in_array(group.first()) {
                let array = self.shape(name, &group, &[])?;
                let is_plain_output = entries.iter().any(|(key, _)| key.text == name);
                if !is_plain_output && name != "R0" {
                    wider
                        .meanings
                        .entry(name.to_owned())
                        .or_insert(Meaning::Array(Arc::clone(&array)));
                }
                group.array = Some(array);
            }
            targets.extend(group.targets((entries, &[]), |key| Ok(key.clone()), key_of)?);
            if targets.len() > most {
                let error =
                    group.first().key.span.error(format!("more outputs than the limit of {most}"));
                return Err(error.help("split the study"));
            }
        }
        Ok((wider, targets))
    }
}
