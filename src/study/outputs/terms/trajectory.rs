//! The terms that are read off the solution over time.

use super::{Call, Form, Lowering, Term, Unit};
use crate::expr::{Binary, Id, Piece, Scope};
use crate::input::Checked;
use crate::integrate::Moment;
use crate::status::Status;
use crate::study::Time;
use crate::study::outputs::floors::Opaque;

pub(super) const FINAL: Term = Term::new("final", &["final(x)"], Form::Number(at_end));
pub(super) const AT: Term = Term::new("at", &["at(x, time)"], Form::Number(at));
pub(super) const PEAK: Term =
    Term::new("peak", &["peak(x)", "peak(x, from, to)"], Form::Number(peak));
pub(super) const TROUGH: Term =
    Term::new("trough", &["trough(x)", "trough(x, from, to)"], Form::Number(trough));
pub(super) const INTEGRAL: Term =
    Term::new("integral", &["integral(x)", "integral(x, from, to)"], Form::Number(integral));
pub(super) const MEAN: Term =
    Term::new("mean", &["mean(x)", "mean(x, from, to)"], Form::Number(mean));
pub(super) const SERIES: Term = Term::new("series", &["series(x)"], Form::Series(series));
pub(super) const PEAK_TIME: Term =
    time_of("peak_time", &["peak_time(x)", "peak_time(x, from, to)"], peak_time);
pub(super) const TROUGH_TIME: Term =
    time_of("trough_time", &["trough_time(x)", "trough_time(x, from, to)"], trough_time);
pub(super) const FIRST_TIME: Term = time_of("first_time", &["first_time(condition)"], first_time);
pub(super) const LAST_TIME: Term = time_of("last_time", &["last_time(condition)"], last_time);
pub(super) const CROSSINGS: Term =
    Term::new("crossings", &["crossings(condition)"], Form::Number(crossings));

const fn time_of(
    name: &'static str,
    usage: &'static [&'static str],
    moment: fn(&mut Lowering<'_>, Call<'_>) -> Checked<Moment>,
) -> Term {
    Term { unit: Unit::Time, ..Term::new(name, usage, Form::Moment(moment)) }
}

fn at_end(lowering: &mut Lowering<'_>, call: Call<'_>) -> Checked<Id> {
    let [value] = call.arguments()?;
    let (value, end) = (lowering.reading(value)?, lowering.time(call.piece)?.end);
    let moment = Moment::At(lowering.graph().constant(end));
    lowering.read(call.piece, moment, value)
}

fn at(lowering: &mut Lowering<'_>, call: Call<'_>) -> Checked<Id> {
    let [value, time] = call.arguments()?;
    let (value, moment) = (lowering.reading(value)?, lowering.moment(time)?);
    lowering.read(call.piece, moment, value)
}

fn window_end(lowering: &mut Lowering<'_>, piece: Piece<'_>) -> Checked<Id> {
    let Moment::At(time) = lowering.moment(piece)? else {
        return Err(piece
            .error("this is known only after the run, so no window can start or end there")
            .help("write a number, or an expression of parameters"));
    };
    Ok(time)
}

/// The quantity of a call that is written `(x)` or `(x, from, to)`, and its window.
fn windowed(lowering: &mut Lowering<'_>, call: Call<'_>) -> Checked<(Id, Option<[Id; 2]>)> {
    let Ok([value, first, last]) = call.arguments() else {
        return Ok((call.quantity(lowering)?, None));
    };
    let value = lowering.quantity(value)?;
    let [from, to] = [window_end(lowering, first)?, window_end(lowering, last)?];
    let graph = lowering.graph();
    let ordered = graph.binary(Binary::LessEqual, from, to);
    if ordered == Id::ZERO {
        let error = last.error("this window ends before it starts");
        return Err(error.help(format!(
            "write `{}(x, from, to)`, with the earlier time first",
            call.term.name
        )));
    }
    let ordered = graph.finite_or(ordered, Id::ONE);
    lowering.unless(ordered, Status::InvalidParameter);
    Ok((value, Some([from, to])))
}

/// What is watched, and the moment of its extreme.
fn extreme(lowering: &mut Lowering<'_>, call: Call<'_>, highest: bool) -> Checked<(Id, Moment)> {
    let (watched, window) = windowed(lowering, call)?;
    Ok((watched, Moment::Extreme { watched, highest, window }))
}

fn peak(lowering: &mut Lowering<'_>, call: Call<'_>) -> Checked<Id> {
    let (watched, moment) = extreme(lowering, call, true)?;
    lowering.read(call.piece, moment, watched)
}

fn trough(lowering: &mut Lowering<'_>, call: Call<'_>) -> Checked<Id> {
    let (watched, moment) = extreme(lowering, call, false)?;
    lowering.read(call.piece, moment, watched)
}

/// The integral over the window or else the run, and the length of that.
fn accumulated(lowering: &mut Lowering<'_>, call: Call<'_>) -> Checked<(Id, Id)> {
    let ((integrand, window), Time { start, end, .. }) =
        (windowed(lowering, call)?, lowering.time(call.piece)?);
    let (system, graph) = lowering.trajectory(call.piece)?;
    let integral = system.integral(graph, integrand, window);
    let [start, end] = window.unwrap_or_else(|| [start, end].map(|time| graph.constant(time)));
    let length = graph.sub(end, start);
    lowering.opaque.push((integral, Opaque::Integral { integrand, start, end }));
    Ok((integral, length))
}

fn integral(lowering: &mut Lowering<'_>, call: Call<'_>) -> Checked<Id> {
    accumulated(lowering, call).map(|(integral, _)| integral)
}

fn mean(lowering: &mut Lowering<'_>, call: Call<'_>) -> Checked<Id> {
    accumulated(lowering, call).map(|(integral, length)| lowering.graph().div(integral, length))
}

fn series(lowering: &mut Lowering<'_>, call: Call<'_>) -> Checked<Vec<Id>> {
    let [value] = call.arguments()?;
    let (value, times) = (lowering.reading(value)?, lowering.time(call.piece)?.grid());
    let read = |time: f64| {
        let moment = Moment::At(lowering.graph().constant(time));
        lowering.read(call.piece, moment, value)
    };
    times.into_iter().map(read).collect()
}

fn peak_time(lowering: &mut Lowering<'_>, call: Call<'_>) -> Checked<Moment> {
    extreme(lowering, call, true).map(|(_, moment)| moment)
}

fn trough_time(lowering: &mut Lowering<'_>, call: Call<'_>) -> Checked<Moment> {
    extreme(lowering, call, false).map(|(_, moment)| moment)
}

fn only_condition(lowering: &mut Lowering<'_>, call: Call<'_>) -> Checked<Id> {
    let [condition] = call.arguments()?;
    lowering.condition(condition)
}

fn first_time(lowering: &mut Lowering<'_>, call: Call<'_>) -> Checked<Moment> {
    only_condition(lowering, call).map(Moment::First)
}

fn last_time(lowering: &mut Lowering<'_>, call: Call<'_>) -> Checked<Moment> {
    only_condition(lowering, call).map(Moment::Last)
}

fn crossings(lowering: &mut Lowering<'_>, call: Call<'_>) -> Checked<Id> {
    let condition = only_condition(lowering, call)?;
    let (system, graph) = lowering.trajectory(call.piece)?;
    Ok(system.crossings(graph, condition))
}
