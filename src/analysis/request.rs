//! What the tables of all analyses share in a study: the check of the design, and `outputs`.

use std::sync::Arc;

use super::{Analysis, Needs};
use crate::input::{Checked, Table, Text, suggest};
use crate::keys::rule::{all, any, has, has_that, implies, not, wherever};
use crate::keys::{Declared, Json, Key, Keys, Names, Nested, json};
use crate::sampling::Layout;
use crate::sampling::methods::METHODS;
use crate::study::keys::{OUTPUTS, SAMPLING};
use crate::study::{AnalysisKey, Output, SAMPLES, Study, method_is};

/// The designs that suit an analysis.
#[derive(Clone, Copy)]
pub struct Designs {
    /// Whether a sampling method does, by its name and its layout.
    pub suit: fn(&str, Layout) -> bool,
    /// Why others do not, as in "Morris effects need one-at-a-time trajectories".
    pub reason: &'static str,
    pub fewest_samples: u64,
}

impl Designs {
    /// Any rows without a pattern that ties them together.
    pub const fn plain_rows(reason: &'static str) -> Self {
        let suit = |_: &str, layout| match layout {
            Layout::Independent | Layout::Grid | Layout::Given => true,
            Layout::Baseline | Layout::Blocks => false,
        };
        Self { suit, reason, fewest_samples: 1 }
    }

    pub(super) fn take_plain_rows(self) -> bool {
        METHODS
            .iter()
            .any(|kind| (kind.layout)() == Layout::Given && (self.suit)(kind.name, Layout::Given))
    }

    fn check(self, name: &str, table: &Table, study: &Study) -> Checked<()> {
        let (method, fewest) = (&study.design.method, self.fewest_samples);
        if self.take_plain_rows() && study.only_names_analyses() {
            return Ok(());
        }
        if !(self.suit)(method.name(), method.layout) {
            let has = if method.layout == Layout::Baseline {
                "this study has no [sampling]".to_owned()
            } else {
                format!("this study's method is `{}`", method.name())
            };
            let right = METHODS.iter().find(|kind| (self.suit)(kind.name, (kind.layout)()));
            let right = right.unwrap_or(&METHODS[0]).name;
            let error = table.span.error(format!("{}, and {has}", self.reason));
            return Err(error.help(format!("set `method = \"{right}\"` in [sampling]")));
        }
        if study.design.samples < fewest {
            let error = table.span.error(format!("[{name}] needs at least {fewest} samples"));
            return Err(error.help("raise `samples`"));
        }
        Ok(())
    }
}

impl Needs {
    fn check(self, name: &str, table: &Table, study: &Study) -> Checked<()> {
        match self {
            Self::Outputs if study.model.parameters.is_empty() || study.outputs.is_empty() => {
                Err((table.span)
                    .error(format!("[{name}] needs a model with parameters, and outputs"))
                    .help(format!("add them, or remove [{name}]")))
            }
            Self::Model | Self::Outputs => Ok(()),
            Self::Design(designs) => designs.check(name, table, study),
        }
    }

    /// The same check, for the schema.
    fn rule(self) -> Option<Json> {
        match self {
            Self::Model => None,
            Self::Outputs => Some(has_that(&OUTPUTS, json!({ "minProperties": 1 }))),
            Self::Design(designs @ Designs { suit, fewest_samples, .. }) => {
                let enough = wherever(&SAMPLES, json!({ "minimum": fewest_samples }));
                let suits = all([method_is(suit), wherever(&SAMPLING, enough)]);
                let no_outputs = wherever(&OUTPUTS, json!({ "maxProperties": 0 }));
                let only_names = all([not(has(&SAMPLING)), no_outputs]);
                Some(if designs.take_plain_rows() { any([suits, only_names]) } else { suits })
            }
        }
    }
}

/// The analysis as a key of the study.
pub(super) fn key<A: Analysis + Declared>() -> AnalysisKey {
    let about = A::about();
    let key = Key::new(A::NAME, Nested(|| A::keys().outline), about.description);
    AnalysisKey {
        rules: about.needs.rule().map(|rule| implies(has(&key), rule)).into_iter().collect(),
        key,
        stands_alone: matches!(about.needs, Needs::Model),
        has_intervals: matches!(about.needs, Needs::Design(_)) && about.view.has_intervals(),
        read: |table, study| {
            A::keys().outline.allow(table, &format!("[{}]", A::NAME))?;
            A::about().needs.check(A::NAME, table, study)?;
            Ok(Arc::new(A::read(table, study)?))
        },
    }
}

const SELECTED: Key<Names> = Key::new("outputs", Names, "The outputs to analyse; all by default.")
    .limited(|| json!({ "minItems": 1 }));

/// The outputs that an analysis covers.
#[derive(Debug, Default)]
pub struct Selection(Option<Vec<String>>);

/// The bare name of an array of outputs stands for all its elements.
fn with_elements(name: Text, study: &Study) -> Vec<Text> {
    let is_own = |output: &&Output| {
        let rest = output.name.text.strip_prefix(&name.text);
        rest.is_some_and(|rest| {
            rest.is_empty() || rest.starts_with('[') && output.formula.is_element()
        })
    };
    let found: Vec<Text> =
        study.outputs.iter().filter(is_own).map(|output| output.name.clone()).collect();
    if found.is_empty() { vec![name] } else { found }
}

impl Selection {
    /// The key `outputs`, of an analysis that keeps its selection where `written` finds it.
    pub fn keys<A>(written: fn(&A) -> Json) -> Keys<A> {
        Keys::new().key(&SELECTED, written)
    }

    pub fn written(&self) -> Json {
        json!(self.0)
    }

    pub fn read(table: &Table, study: &Study) -> Checked<Self> {
        let Some(names) = SELECTED.optional(table)? else { return Ok(Self(None)) };
        if names.is_empty() {
            let error = SELECTED.given(table)?.span.error("no output is listed");
            return Err(error.help("leave `outputs` out to analyse them all"));
        }
        let known = || study.outputs.iter().map(|output| output.name.text.as_str());
        let names: Vec<Text> =
            names.into_iter().flat_map(|name| with_elements(name, study)).collect();
        // A study without outputs names the columns of a table made elsewhere.
        let unknown = names.iter().find(|name| known().all(|known| known != name.text));
        if let Some(name) = unknown.filter(|_| !study.outputs.is_empty()) {
            let error = name.span.error(format!("unknown output `{}`", name.text));
            return Err(error.help(suggest(&name.text, known())));
        }
        Ok(Self(Some(names.into_iter().map(|name| name.text).collect())))
    }

    /// None if it covers all.
    pub fn listed(&self) -> &[String] {
        self.0.as_deref().unwrap_or_default()
    }

    pub fn covers(&self, output: &str) -> bool {
        self.0.as_ref().is_none_or(|outputs| outputs.iter().any(|listed| listed == output))
    }
}
