//! From reactions and rules to parameters, definitions and states.
//!
//! | a quantity that | becomes |
//! |---|---|
//! | an assignment rule sets | a definition, as the rate of a reaction does |
//! | a rate rule or reactions change | a state |
//! | is a parameter or a compartment with a plain value | a parameter, which events may set |
//! | only events change | a state whose slope is 0 |
//! | nothing changes | a definition |
//!
//! When a compartment changes its size, the amounts in it stay. So a concentration there is defined
//! from an amount, which is the state.

use rustc_hash::FxHashMap;

use super::math::{Math, Operation};
use super::names::{Dependence, NameSet, Names};
use super::network::{Assignment, Kind, Label, Network, Placed, Quantity, Reaction, Species};
use super::variables::{Role, Variable, Variables, no_value};
use super::warnings::{Warning, Warnings};
use crate::input::Checked;

type ByName = FxHashMap<String, Placed>;

/// What changes each quantity.
struct Changes {
    initial: ByName,
    assigned: ByName,
    rates: ByName,
    /// The terms that reactions add to the rate of a species' amount.
    flows: FxHashMap<String, Vec<Math>>,
    set_by_events: NameSet,
    with_rate_rule: NameSet,
    /// All that changes during a run, and all that an event can make jump.
    changing: NameSet,
    jumping: NameSet,
}

fn by_name(assignments: Vec<Assignment>, what: &str, excluded: &ByName) -> Checked<ByName> {
    let mut found = ByName::default();
    for (name, value) in assignments {
        if found.contains_key(&name) || excluded.contains_key(&name) {
            let other = if found.contains_key(&name) { "another" } else { "an assignment rule" };
            let error = value.span.error(format!("`{name}` has both this {what} and {other}"));
            return Err(error.help("remove one of the two"));
        }
        found.insert(name, value);
    }
    Ok(found)
}

/// What a reaction makes of each species, net, in the order in which it names them.
fn net_stoichiometry(reaction: &Reaction) -> Vec<(&String, Math)> {
    let (mut order, mut parts) = (Vec::new(), FxHashMap::<&String, (f64, Vec<Math>)>::default());
    for (sign, side) in [(-1.0, &reaction.reactants), (1.0, &reaction.products)] {
        for (species, stoichiometry) in side {
            order.push(species);
            let (number, others) = parts.entry(species).or_default();
            match &stoichiometry.math {
                Math::Number(n) => *number += sign * n,
                other => others.push(Math::Number(sign).times(other.clone())),
            }
        }
    }
    let net = |species| {
        let (number, others) = parts.remove(species)?;
        Some((species, Math::sum(others.into_iter().chain([Math::Number(number)]))))
    };
    order.into_iter().filter_map(net).filter(|(_, net)| *net != Math::ZERO).collect()
}

fn species(quantity: &Quantity) -> Option<&Species> {
    let Kind::Species(species) = &quantity.kind else { return None };
    Some(species)
}

fn flows(network: &Network) -> FxHashMap<String, Vec<Math>> {
    let reacting = network.quantities.iter().filter(|q| species(q).is_some_and(|s| s.reacts));
    let mut flows: FxHashMap<_, _> = reacting.map(|q| (q.name.clone(), Vec::new())).collect();
    for reaction in &network.reactions {
        for (name, net) in net_stoichiometry(reaction) {
            if let Some(terms) = flows.get_mut(name) {
                terms.push(net.times(Math::name(&reaction.name)));
            }
        }
    }
    flows.retain(|_, terms| !terms.is_empty());
    // Gains before losses, as people write them.
    flows.values_mut().for_each(|terms| terms.sort_by_key(Math::is_negative));
    flows
}

impl Changes {
    fn of(network: &mut Network) -> Checked<Self> {
        use std::mem::take;
        let assigned = by_name(take(&mut network.assignment_rules), "rule", &ByName::default())?;
        let rates = by_name(take(&mut network.rate_rules), "rule", &assigned)?;
        let initial = take(&mut network.initial_assignments);
        let initial = by_name(initial, "initial assignment", &assigned)?;
        let flows = flows(network);
        let targets = network.events.iter().flat_map(|event| &event.set);
        let set_by_events: NameSet = targets.map(|(name, _)| name.clone()).collect();

        let rules = assigned.iter().map(|(name, rule)| (&**name, &rule.math));
        let laws = network.reactions.iter().map(|reaction| (&*reaction.name, &reaction.rate.math));
        let diluted = (network.quantities.iter().filter(|q| !assigned.contains_key(&q.name)))
            .filter_map(|quantity| Some((&*quantity.name, species(quantity)?.size.as_ref()?)));
        let dependence = Dependence(rules.chain(laws).chain(diluted).collect());
        let sources = rates.keys().chain(flows.keys()).chain(&set_by_events);
        let changing = dependence.on_time_or(sources.map(String::as_str));
        let jumping = dependence.on(set_by_events.iter().map(String::as_str));
        let with_rate_rule = rates.keys().cloned().collect();
        Ok(Self {
            initial,
            assigned,
            rates,
            flows,
            set_by_events,
            with_rate_rule,
            changing,
            jumping,
        })
    }

    fn start(&mut self, quantity: &Quantity, warnings: &mut Warnings) -> Option<Placed> {
        let given = || {
            let value = quantity.value.clone().or_else(|| {
                warnings.add(
                    match quantity.kind {
                        Kind::Compartment => Warning::NoSize,
                        Kind::Stoichiometry => Warning::NoStoichiometry,
                        Kind::Parameter | Kind::Species(_) => return None,
                    },
                    &quantity.name,
                );
                Some(Math::ONE)
            });
            Some(Placed::new(value?, &quantity.span))
        };
        self.initial.remove(&quantity.name).or_else(given)
    }

    /// The rate at which reactions change a species' amount.
    fn flow(&mut self, quantity: &Quantity) -> Checked<Option<Placed>> {
        let name = &quantity.name;
        let (Some(terms), Some(species)) = (self.flows.remove(name), species(quantity)) else {
            return Ok(None);
        };
        if let Some(rule) = self.assigned.get(name).or(self.rates.get(name)) {
            let error = rule.span.error(format!("both this rule and reactions change `{name}`"));
            return Err(error.help("give the species `boundaryCondition=\"true\"`"));
        }
        Ok(Some(Placed::new(species.conversion.clone().times(Math::sum(terms)), &quantity.span)))
    }

    /// The size by which a concentration is to be defined from an amount, if it is to be.
    fn diluting_size<'a>(&self, quantity: &'a Quantity) -> Checked<Option<&'a Math>> {
        let size = species(quantity).and_then(|species| species.size.as_ref());
        let among =
            |names: &NameSet| size.filter(|size| size.names().any(|name| names.contains(name)));
        let Some(rule) = self.rates.get(&quantity.name) else { return Ok(among(&self.changing)) };
        // A rate rule gives the concentration's whole slope, so only a jump in the size dilutes.
        if among(&self.jumping).is_some() && among(&self.set_by_events).is_none() {
            let error = rule.span.error(
                "a `rateRule` of a concentration is not supported where events change the \
                compartment through its `assignmentRule`",
            );
            return Err(error.help("write the rule for the amount, with `hasOnlySubstanceUnits`"));
        }
        Ok(among(&self.set_by_events))
    }

    fn role(
        &mut self,
        quantity: &Quantity,
        variables: &mut Variables,
        warnings: &mut Warnings,
    ) -> Checked<Role> {
        let (name, flow) = (&quantity.name, self.flow(quantity)?);
        if let Some(rule) = self.assigned.remove(name) {
            return Ok(Role::Definition(rule));
        }
        let is_plain = !self.initial.contains_key(name)
            && matches!(quantity.kind, Kind::Parameter | Kind::Compartment);
        let (diluting, is_set) = (self.diluting_size(quantity)?, self.set_by_events.contains(name));
        let Some(start) = self.start(quantity, warnings) else {
            let is_needed = self.changing.contains(name);
            return if is_needed { Err(no_value(name, &quantity.span)) } else { Ok(Role::Unset) };
        };
        let rule = self.rates.remove(name);
        if let Some(size) = diluting {
            let slope =
                flow.or(rule.map(|rule| rule.map(|rate| self.amount_rate(name, rate, size))));
            let start = start.map(|concentration| amount(concentration, size));
            let role = if slope.is_some() || is_set {
                Role::state(start, slope)
            } else {
                Role::Constant(start)
            };
            let about = Some(format!("the amount of {name}"));
            let amount = variables.add_part(&format!("{name}_amount"), role, &quantity.span, about);
            variables.amounts.insert(name.clone(), (amount.clone(), size.clone()));
            return Ok(Role::Definition(Placed::new(
                Math::Name(amount).over(size.clone()),
                &quantity.span,
            )));
        }
        let size = species(quantity).and_then(|species| species.size.clone()).unwrap_or(Math::ONE);
        Ok(match (rule.or(flow.map(|flow| flow.map(|rate| rate.over(size)))), &start.math) {
            (None, &Math::Number(value)) if is_plain && value.is_finite() => Role::Parameter(value),
            (None, _) if !is_set => Role::Constant(start),
            (slope, _) => Role::state(start, slope),
        })
    }

    /// The rate of an amount from that of its concentration, by the product rule.
    fn amount_rate(&self, name: &str, rate: Math, size: &Math) -> Math {
        let grows = size.names().any(|compartment| self.with_rate_rule.contains(compartment));
        let growth = || Math::name(name).times(Math::Apply(Operation::RateOf, vec![size.clone()]));
        Math::sum([size.clone().times(rate)].into_iter().chain(grows.then(growth)))
    }
}

/// A concentration times the size of its compartment.
pub fn amount(concentration: Math, size: &Math) -> Math {
    match concentration {
        Math::Apply(Operation::Divide, mut parts) if parts[1] == *size => parts.swap_remove(0),
        Math::Number(0.0) => Math::ZERO,
        other => other.times(size.clone()),
    }
}

/// A reaction as chemists write it, as in `2 A + B -> C`.
fn scheme(reaction: &Reaction) -> String {
    let term = |(species, stoichiometry): &Assignment| match stoichiometry.math {
        Math::Number(1.0) => species.clone(),
        Math::Number(_) | Math::Name(_) => format!("{} {species}", stoichiometry.math),
        _ => format!("({}) {species}", stoichiometry.math),
    };
    let [left, right] = [&reaction.reactants, &reaction.products]
        .map(|side| side.iter().map(term).collect::<Vec<_>>().join(" + "))
        .map(|side| if side.is_empty() { "∅".to_owned() } else { side });
    let arrow = if reaction.reversible { "<->" } else { "->" };
    let title = reaction.description.as_ref().map_or(String::new(), |title| format!("{title}: "));
    format!("{title}{left} {arrow} {right}")
}

pub fn variables(network: &mut Network, names: Names) -> Checked<Variables> {
    let mut changes = Changes::of(network)?;
    let mut variables = Variables::new(names, std::mem::take(&mut network.events));
    for quantity in std::mem::take(&mut network.quantities) {
        let role = changes.role(&quantity, &mut variables, &mut network.warnings)?;
        let Quantity { name, span, label, .. } = quantity;
        variables.add(Variable { name, span, label, role });
    }
    for reaction in std::mem::take(&mut network.reactions) {
        let label = Label { description: Some(scheme(&reaction)), unit: None };
        let (name, span) = (reaction.name, reaction.rate.span.clone());
        variables.add(Variable { name, span, label, role: Role::Definition(reaction.rate) });
    }
    Ok(variables)
}
