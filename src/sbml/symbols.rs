//! SBML's `rateOf` and `delay`. A model has neither, but it can name a slope, and read a name in the past.

use rustc_hash::FxHashMap;

use super::math::{Math, Operation};
use super::names::NameSet;
use super::network::Placed;
use super::variables::{Role, Variables};
use crate::input::{Checked, Diagnostic, Span};

fn changes(math: &Math, changing: &NameSet) -> bool {
    math.reads_time() || math.names().any(|name| changing.contains(name))
}

fn rate_of(math: Math) -> Math {
    Math::Apply(Operation::RateOf, vec![math])
}

struct Rates {
    changing: NameSet,
    /// If the model reads the past, the names whose values before the start depend on time.
    timed: Option<NameSet>,
    /// The definition of each rate that has been asked for.
    named: FxHashMap<String, String>,
}

impl Rates {
    fn of(&mut self, target: &Math, variables: &mut Variables, span: &Span) -> Checked<Math> {
        match target {
            _ if !changes(target, &self.changing) => Ok(Math::ZERO),
            Math::Name(name) => self.of_name(name, variables, span),
            // This is how a submodel reads a variable that has a conversion factor.
            Math::Apply(Operation::Divide, parts) if !changes(&parts[1], &self.changing) => {
                Ok(self.of(&parts[0], variables, span)?.over(parts[1].clone()))
            }
            _ => Err(Diagnostic::new("`rateOf` of an expression is not supported")
                .help("give it the id of a variable")),
        }
    }

    /// Before the start a state rests, whatever its equation says.
    fn also_before_start(&self, name: &str, slope: Placed) -> Checked<Placed> {
        let Some(timed) = &self.timed else { return Ok(slope) };
        if timed.contains(name) {
            let message = format!(
                "with a `delay`, `rateOf` is not supported for `{name}`, whose initial assignment reads time"
            );
            return Err(Diagnostic::new(message).help("write the rate out"));
        }
        let early = Math::Apply(Operation::Compare("<"), vec![Math::Time, Math::ZERO]);
        Ok(slope.map(|slope| Math::Apply(Operation::Choice, vec![Math::ZERO, early, slope])))
    }

    fn of_name(&mut self, name: &str, variables: &mut Variables, span: &Span) -> Checked<Math> {
        if let Some(known) = self.named.get(name) {
            return Ok(Math::name(known));
        }
        let slope = match (variables.role(name), variables.amounts.get(name)) {
            (_, Some((amount, size))) => {
                let dilution = Math::name(name).times(rate_of(size.clone()));
                Placed::new(rate_of(Math::name(amount)).minus(dilution).over(size.clone()), span)
            }
            (Some(Role::State(state)), _) => self.also_before_start(name, state.slope.clone())?,
            (Some(Role::Parameter(_) | Role::Constant(_) | Role::Unset) | None, _) => {
                return Ok(Math::ZERO);
            }
            (Some(Role::Definition(_)), _) => {
                let message =
                    format!("`rateOf` is not supported for `{name}`, which a formula sets");
                return Err(Diagnostic::new(message).help("write the derivative of that formula"));
            }
        };
        let about = Some(format!("the rate of change of {name}"));
        let rate =
            variables.add_part(&format!("{name}_rate"), Role::Definition(slope), span, about);
        self.changing.insert(rate.clone());
        self.named.insert(name.to_owned(), rate.clone());
        Ok(Math::Name(rate))
    }
}

pub fn name_rates(variables: &mut Variables, has_delays: bool) -> Checked<()> {
    let (changing, timed) = (variables.changing(), has_delays.then(|| variables.timed()));
    let mut rates = Rates { changing, timed, named: FxHashMap::default() };
    variables.revise(|variables, _, mut expression| {
        expression.rewrite(|part, span| match part {
            Math::Apply(Operation::RateOf, target) => rates.of(&target[0], variables, span),
            other => Ok(other),
        })?;
        Ok(expression)
    })
}

/// Makes each `delay` read a state or a definition.
pub fn name_delayed_values(variables: &mut Variables) -> Checked<()> {
    let mut changing = variables.changing();
    variables.revise(|variables, owner, mut expression| {
        expression.rewrite(|part, span| {
            let Math::Apply(Operation::Delay, mut parts) = part else { return Ok(part) };
            if changes(&parts[1], &changing) {
                let error = Diagnostic::new("a `delay` whose lag varies is not supported");
                return Err(error.help("make the lag a constant"));
            }

            let is_readable = matches!(&parts[0], Math::Name(name)
                if !matches!(variables.role(name), Some(Role::Parameter(_))));
            if !is_readable {
                let value = Placed::new(parts[0].clone(), span);
                let value_changes = changes(&value.math, &changing);
                let name = variables.add_part(
                    &format!("{owner}_input"),
                    Role::Definition(value),
                    span,
                    None,
                );
                changing.extend(value_changes.then(|| name.clone()));
                parts[0] = Math::Name(name);
            }
            Ok(Math::Apply(Operation::Delay, parts))
        })?;
        Ok(expression)
    })
}
