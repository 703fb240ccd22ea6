//! The relative change of a result for a relative change of a parameter, (p/y)·∂y/∂p.

use super::{Call, Form, Lowering, Term};
use crate::expr::{Id, IdMap, Scope};
use crate::input::Checked;
use crate::status::Status;
use crate::study::outputs::floors::Opaque;

pub(super) const ELASTICITY: Term = Term {
    moves_parameter: true,
    ..Term::new("elasticity", &["elasticity(y, p)"], Form::Number(elasticity))
};

fn elasticity(lowering: &mut Lowering<'_>, call: Call<'_>) -> Checked<Id> {
    let [value, parameter] = call.arguments()?;
    let value = lowering.result(value)?;
    let parameter = lowering.parameters[lowering.parameter(parameter)?];
    // Moving p at the rate p gives sensitivities the units of their states, as `atol` assumes.
    let direction =
        lowering.dynamics.searches.direction(IdMap::from_iter([(parameter, parameter)]));
    let change = lowering.derive(&[value], direction)[0];
    let graph = lowering.graph();
    let (index, vanishes) = (graph.div(change, value), graph.is_zero(value));
    let (index, vanishes) =
        (graph.select(vanishes, Id::NAN, index), graph.finite_or(vanishes, Id::ZERO));
    let exists = graph.not(vanishes);
    lowering.unless(exists, Status::Absent);
    lowering.opaque.push((index, Opaque::Elasticity));
    Ok(index)
}
