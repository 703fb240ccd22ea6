//! How far a trajectory lies from a data series: the sum of squared differences at the data's times.

use super::{Call, Form, Lowering, Term};
use crate::expr::{Id, Meaning, Scope, number_text};
use crate::input::Checked;
use crate::integrate::Moment;
use crate::study::Time;

const MAX_POINTS: usize = 100_000;

pub(super) const MISFIT: Term = Term::new("misfit", &["misfit(x, data)"], Form::Number(misfit));

fn misfit(lowering: &mut Lowering<'_>, call: Call<'_>) -> Checked<Id> {
    let [value, data] = call.arguments()?;
    let vocabulary = &lowering.study.model.vocabulary;
    let Some(Meaning::Series(series)) = data.as_name().and_then(|name| vocabulary.meaning(name))
    else {
        let error = data.error("the name of a series belongs here");
        return Err(error.help("name one from [data], such as `counts = { path = \"counts.csv\", time = \"day\", column = \"cases\" }`"));
    };
    let (value, Time { start, end, .. }) = (lowering.reading(value)?, lowering.time(call.piece)?);
    let points: Vec<(f64, f64)> = series.points_within(start, end).take(MAX_POINTS + 1).collect();
    if points.is_empty() || points.len() > MAX_POINTS {
        let count = if points.is_empty() { "no".to_owned() } else { format!("over {MAX_POINTS}") };
        let [start, end] = [start, end].map(number_text);
        let error = data.error(format!(
            "`{}` has {count} times within the run, from {start} to {end}",
            series.name
        ));
        return Err(error.help("check its times and its `origin`, and `start` and `end` in [time]"));
    }
    points.into_iter().try_fold(Id::ZERO, |sum, (time, observed)| {
        let [time, observed] = [time, observed].map(|number| lowering.graph().constant(number));
        let found = lowering.read(call.piece, Moment::At(time), value)?;
        let residual = lowering.graph().sub(found, observed);
        Ok(lowering.graph().dot(sum, [(residual, residual)]))
    })
}
