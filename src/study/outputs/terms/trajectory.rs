//! The terms that are read off the solution over time.

use super::{Call, Form, Lowering, Term, Unit};
use crate::expr::{Id, Scope};
use crate::input::Checked;
use crate::integrate::Moment;
use crate::study::Time;
use crate::study::outputs::floors::Opaque;

pub(super) const FINAL: Term = Term::new("final", &["final(x)"], Form::Number(at_end));
pub(super) const AT: Term = Term::new("at", &["at(x, time)"], Form::Number(at));
pub(super) const PEAK: Term = Term::new("peak", &["peak(x)"], Form::Number(peak));
pub(super) const TROUGH: Term = Term::new("trough", &["trough(x)"], Form::Number(trough));
pub(super) const INTEGRAL: Term = Term::new("integral", &["integral(x)"], Form::Number(integral));
pub(super) const MEAN: Term = Term::new("mean", &["mean(x)"], Form::Number(mean));
pub(super) const SERIES: Term = Term::new("series", &["series(x)"], Form::Series(series));
pub(super) const PEAK_TIME: Term =
    Term { unit: Unit::Time, ..Term::new("peak_time", &["peak_time(x)"], Form::Moment(peak_time)) };
pub(super) const FIRST_TIME: Term = Term {
    unit: Unit::Time,
    ..Term::new("first_time", &["first_time(condition)"], Form::Moment(first_time))
};

fn at_end(lowering: &mut Lowering<'_>, call: Call<'_>) -> Checked<Id> {
    let (value, end) = (call.quantity(lowering)?, lowering.time(call.piece)?.end);
    let moment = Moment::At(lowering.graph().constant(end));
    lowering.read(call.piece, moment, value)
}

fn at(lowering: &mut Lowering<'_>, call: Call<'_>) -> Checked<Id> {
    let [value, time] = call.arguments()?;
    let (value, moment) = (lowering.quantity(value)?, lowering.moment(time)?);
    lowering.read(call.piece, moment, value)
}

fn peak(lowering: &mut Lowering<'_>, call: Call<'_>) -> Checked<Id> {
    let watched = call.quantity(lowering)?;
    lowering.read(call.piece, Moment::Extreme { watched, highest: true }, watched)
}

fn trough(lowering: &mut Lowering<'_>, call: Call<'_>) -> Checked<Id> {
    let watched = call.quantity(lowering)?;
    lowering.read(call.piece, Moment::Extreme { watched, highest: false }, watched)
}

/// The integral over the run, and the run's length.
fn over_run(lowering: &mut Lowering<'_>, call: Call<'_>) -> Checked<(Id, Id)> {
    let (integrand, Time { start, end, .. }) =
        (call.quantity(lowering)?, lowering.time(call.piece)?);
    let (system, graph) = lowering.trajectory(call.piece)?;
    let (integral, length) = (system.integral(graph, integrand), graph.constant(end - start));
    lowering.opaque.push((integral, Opaque::Integral { integrand, start, end }));
    Ok((integral, length))
}

fn integral(lowering: &mut Lowering<'_>, call: Call<'_>) -> Checked<Id> {
    over_run(lowering, call).map(|(integral, _)| integral)
}

fn mean(lowering: &mut Lowering<'_>, call: Call<'_>) -> Checked<Id> {
    over_run(lowering, call).map(|(integral, length)| lowering.graph().div(integral, length))
}

fn series(lowering: &mut Lowering<'_>, call: Call<'_>) -> Checked<Vec<Id>> {
    let (value, times) = (call.quantity(lowering)?, lowering.time(call.piece)?.grid());
    let read = |time: f64| {
        let moment = Moment::At(lowering.graph().constant(time));
        lowering.read(call.piece, moment, value)
    };
    times.into_iter().map(read).collect()
}

fn peak_time(lowering: &mut Lowering<'_>, call: Call<'_>) -> Checked<Moment> {
    Ok(Moment::Extreme { watched: call.quantity(lowering)?, highest: true })
}

fn first_time(lowering: &mut Lowering<'_>, call: Call<'_>) -> Checked<Moment> {
    let [condition] = call.arguments()?;
    lowering.condition(condition).map(Moment::First)
}
