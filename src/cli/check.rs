//! `sweep check`: a model or a study as it is understood, and what running it will cost.

use super::arguments::Check;
use super::console::{Console, say};
use crate::analysis::FORMAT;
use crate::dynamics::{Dynamics, Seasonal};
use crate::engine::{Job, Listener, default_threads, rows_from};
use crate::error::Result;
use crate::expr::{Id, Precision};
use crate::input::Diagnostic;
use crate::integrate::Method;
use crate::model::Model;
use crate::report::{declarations, describe, questions};
use crate::sbml::is_sbml;
use crate::simd::Isa;
use crate::study::{Study, read_file};
use crate::words::{bytes, counted, duration, grouped, joined, percent, rounded};

/// Prints a heading and aligned `name = text` lines, if there are any.
fn section(heading: &str, lines: impl IntoIterator<Item = (String, String)>) {
    let lines: Vec<(String, String)> = lines.into_iter().collect();
    let width = lines.iter().map(|(name, _)| name.chars().count()).max().unwrap_or(0);
    if !lines.is_empty() {
        say(heading);
        lines.iter().for_each(|(name, text)| say(format!("  {name:width$}  {text}").trim_end()));
        say("");
    }
}

fn show_model(model: &Model) {
    let counts = format!(
        "{}, {}",
        counted(model.states.len() as u64, "state"),
        counted(model.parameters.len() as u64, "parameter")
    );
    say(format!(
        "Model{} ({counts})\n",
        model.name.as_ref().map_or(String::new(), |name| format!(": {name}"))
    ));
    section("Parameters", declarations::parameters(model));
    for (heading, lines) in describe::model(model) {
        section(heading, lines);
    }
}

/// Shows how R0 is derived. The error says why it cannot be.
fn show_r0(study: &Study, console: &Console) -> std::result::Result<(), Diagnostic> {
    let model = &study.model;
    let mut dynamics = Dynamics::new(model, study.time.map_or(0.0, |time| time.start));
    let node = |(index, p): (usize, &crate::model::Parameter)| {
        if study.is_free(index) { p.id } else { dynamics.graph.constant(p.value) }
    };
    let parameters: Vec<Id> = model.parameters.iter().enumerate().map(node).collect();
    let seasonal = dynamics.seasonal(&parameters)?;
    let (flows, r0) = match &seasonal {
        Some(seasonal) => (seasonal.flows.clone(), seasonal.value),
        None => dynamics.reproduction(&parameters).map(|r0| (r0.flows, r0.value))?,
    };
    let flows = flows.into_iter().map(|(state, gain, loss)| {
        let (name, show) =
            (&model.states[state].name, |id| format!("= {}", model.display(&dynamics.graph, id)));
        (state, vec![(format!("F[{name}]"), show(gain)), (format!("V[{name}]"), show(loss))])
    });
    section(
        "New infections F and other flows V (each infected equation is F - V)",
        declarations::by_state(model, flows),
    );
    let baseline = study.calibrated_baseline(Isa::best())?;
    match seasonal {
        Some(seasonal) => show_cycle(model, &dynamics, &seasonal, &baseline),
        None => show_rest(model, &mut dynamics, (&parameters, r0), &baseline)?,
    }
    dynamics.warnings.iter().for_each(|warning| console.warn(warning));
    Ok(())
}

fn show_cycle(model: &Model, dynamics: &Dynamics<'_>, seasonal: &Seasonal, baseline: &[f64]) {
    let ends = seasonal.ranges.iter().flat_map(|&(_, ends)| ends);
    let roots: Vec<Id> = [seasonal.value, seasonal.period].into_iter().chain(ends).collect();
    let values = dynamics.evaluate(&roots, baseline);
    let line = |(&(state, _), ends): (&(usize, [Id; 2]), &[f64])| {
        let [low, high] = [ends[0], ends[1]].map(|end| rounded(end, 3));
        let range = if low == high { format!("= {low}") } else { format!("from {low} to {high}") };
        (model.name_in_run(state).to_owned(), range)
    };
    section(
        "Infection-free cycle at the baseline, roughly",
        seasonal.ranges.iter().zip(values[2..].chunks(2)).map(line),
    );
    let (r0, period) = (rounded(values[0], 8), rounded(values[1], 10));
    say(format!("R0 = {r0} at the baseline, over a period of {period}\n"));
}

fn show_rest(
    model: &Model,
    dynamics: &mut Dynamics<'_>,
    (parameters, r0): (&[Id], Id),
    baseline: &[f64],
) -> std::result::Result<(), Diagnostic> {
    let free_state = dynamics.free_state(parameters)?;
    let values = dynamics.evaluate(&[&free_state[..], &[r0]].concat(), baseline);
    let value = |value: f64| {
        if value.is_nan() {
            "  (does not come to rest)".to_owned()
        } else {
            format!("= {}", rounded(value, 10))
        }
    };
    section(
        "Infection-free state at the baseline",
        declarations::by_state(
            model,
            model
                .states
                .iter()
                .zip(&values)
                .map(|(state, &x)| vec![(state.name.clone(), value(x))])
                .enumerate(),
        ),
    );
    say(format!("R0 = {} at the baseline\n", rounded(values[free_state.len()], 10)));
    Ok(())
}

fn show_cost(job: &Job<'_>, console: &Console) {
    let (study, needs, (tally, seconds)) = (job.study, job.needs(), job.pilot());
    let (tried, threads): (u64, _) = (tally.counts_by_status.values().sum(), default_threads());
    let shares = |counts: &std::collections::BTreeMap<String, u64>| {
        // A scenario or a search integrates a sample more than once.
        let all = counts.values().sum();
        counts
            .iter()
            .map(|(name, &count)| format!("{name} {}", percent(count, all)))
            .collect::<Vec<_>>()
            .join(", ")
    };
    let mut lines = vec![("solver", "none: no output reads a trajectory".to_owned())];
    if let Some(integrator) = job.evaluator.integrator() {
        let (solver, first) = (study.solver, integrator.first_method().unwrap_or(Method::Taylor));
        let choice = if solver.method.is_none() {
            format!("auto, starting with {}", first.name())
        } else {
            first.name().to_owned()
        };
        let is_single =
            integrator.first_scheme().is_some_and(|first| first.precision == Precision::Single);
        let terms = if is_single { " with its higher terms in single precision" } else { "" };
        lines[0].1 = format!("{choice}{terms}; {}", solver.tolerances());
        let (instructions, terms) = integrator.step_cost().unwrap_or_default();
        lines.push((
            "a step",
            format!(
                "{}, {}",
                counted(instructions as u64, "instruction"),
                counted(terms as u64, "multiply-add")
            ),
        ));
        lines.push((
            "methods",
            format!(
                "{}; {} steps a sample",
                shares(&tally.counts_by_method),
                rounded(tally.steps as f64 / tried as f64, 3)
            ),
        ));
    }
    let cpu = seconds * study.design.rows() as f64;
    lines.extend([
        ("statuses", shares(&tally.counts_by_status)),
        (
            "time",
            format!(
                "about {} on {} ({}), before the analyses",
                duration(cpu / threads as f64),
                counted(threads as u64, "thread"),
                job.isa.name()
            ),
        ),
        (
            "disk",
            format!(
                "{}, and {} while running, in {}",
                bytes(needs.disk),
                bytes(2.0 * needs.disk + needs.scratch(threads)),
                counted(needs.chunks(), "part")
            ),
        ),
        ("memory", format!("about {}", bytes(needs.memory(threads)))),
    ]);
    let at_most = study.precision.as_ref().map_or("", |_| " if the cap is reached");
    section(
        &format!("Cost{at_most}, from a pilot of {}", counted(tried, "sample")),
        lines.into_iter().map(|(name, text)| (name.to_owned(), text)),
    );
    if tally.failed() > 0 {
        console.warn(&format!("{} of the pilot's samples failed", percent(tally.failed(), tried)));
    }
    if let Err(error) = needs.check_memory() {
        console.warn(&error.to_string());
    }
}

pub fn check(arguments: &Check, isa: Isa) -> Result<()> {
    let (console, mut warnings) = (Console::new(false), Vec::new());
    let table = read_file(&arguments.file, &mut warnings)?;
    warnings.iter().for_each(|warning| console.warn(warning));
    let is_model = is_sbml(&arguments.file) || FORMAT.is_model(&table);
    let study = match is_model {
        true => FORMAT.of_model(&table, &arguments.changes.overrides())?,
        false => arguments.changes.load(&arguments.file)?,
    };
    let runnable = study.is_runnable();
    let model = &study.model;
    let has_model = model.parameters.len() + model.states.len() + model.definitions.len() > 0;
    if !runnable && !has_model && study.design.inputs.is_empty() {
        return Err(Diagnostic::new(format!(
            "{} holds no model and no study",
            arguments.file.display()
        ))
        .help("write the equations, or start from a shipped study with `sweep new sir`")
        .into());
    }
    let job = runnable.then(|| Job::new(&study, isa)).transpose()?;
    if has_model {
        show_model(&study.model);
    }
    if let Some(infection) = &study.model.infection
        && let Err(error) = show_r0(&study, &console)
    {
        // A study that needs R0 has been refused above.
        if is_model {
            return Err(error.at(&infection.span).into());
        }
        console.warn(&format!(
            "this study does not use R0, which could not be derived: {}",
            error.message
        ));
    }
    if !is_model {
        say(format!("Design: {}\n", study.design.describe()));
        if let Some(precision) = &study.precision {
            let tables: Vec<String> =
                precision.deciding.iter().map(|name| format!("[{name}]")).collect();
            say(format!(
                "That is the cap: the count doubles from {} until every 95% interval of {} is within ±{}.\n",
                grouped(rows_from(&study, 0) / study.design.rows_per_sample()),
                joined(&tables),
                precision.half_width
            ));
        }
        section("Varied", declarations::inputs(&study));
        for (heading, lines) in questions::sections(&study) {
            section(heading, lines);
        }
        section("Outputs", declarations::outputs(&study));
    }
    study
        .warnings
        .iter()
        .chain(job.iter().flat_map(Job::warnings))
        .for_each(|warning| console.warn(warning));
    job.iter().for_each(|job| show_cost(job, &console));
    say(format!("{} is valid.", arguments.file.display()));
    Ok(())
}
