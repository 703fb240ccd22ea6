//! What must hold for the equilibrium of any model, on generated ones.
//!
//! `EQUILIBRIUM_MODELS=300 cargo test generated_models -- --nocapture` tries that many of each kind,
//! and prints the counts.

use super::kinds::{KINDS, Kind};
use super::network::Network;
use crate::support::*;

const SAMPLES: usize = 12;
/// Differences in a parameter take steps of this share of it.
const STEP: f64 = 1e-5;

#[derive(Default)]
struct Tally {
    samples: usize,
    undecided: usize,
    faults: Vec<String>,
}

fn agree(a: f64, b: f64, tolerance: f64) -> bool {
    (a - b).abs() <= tolerance * a.abs().max(b.abs())
}

/// The columns of the outputs, and the statuses. A study that is refused gives its message.
fn results(study: &str, count: usize) -> Result<(Vec<Vec<f64>>, Vec<String>), String> {
    let sandbox = Sandbox::with_study(study);
    let outcome = sandbox.sweep("run study.toml --out out --threads 1 --quiet");
    if outcome.code > 1 || outcome.code < 0 {
        return Err(outcome.stderr);
    }
    let run = Run { sandbox, outcome };
    let table = run.table("runs");
    Ok((
        (0..count).map(|k| table.numbers(&format!("y{k}")).unwrap().into_owned()).collect(),
        run.statuses(),
    ))
}

impl Tally {
    fn fault(&mut self, what: String, study: &str) {
        self.faults.push(format!("{what}\n{study}"));
    }

    /// The claims hold in every sample, and a disguise changes no state and no growth rate.
    fn check_values(&mut self, net: &mut Network, seed: u64) -> Result<(), String> {
        let mut terms: Vec<String> = net.claims.concat();
        terms.extend(net.states.iter().map(|(name, _)| format!("equilibrium({name})")));
        terms.push(if net.is_stiff { "0" } else { "growth_rate/pace" }.to_owned());
        // Fixed parameters are folded into constants, so some stay fixed.
        let varied =
            net.parameters.iter().enumerate().filter(|(k, _)| *k == 0 || net.chance.unit() < 0.7);
        let range = |(_, (name, value)): (_, &(String, f64))| {
            format!(
                "{name} = {{ dist = 'loguniform', min = {:e}, max = {:e} }}\n",
                value / 2.0,
                value * 2.0
            )
        };
        let design = lhs(SAMPLES, &varied.map(range).collect::<String>());
        let studies = [None, Some(!seed)].map(|disguise| net.text(disguise, &terms) + &design);
        let [plain, disguised] = [&studies[0], &studies[1]]
            .map(|study| results(study, terms.len()).map_err(|said| said + study));
        let runs = [plain?, disguised?];
        for (study, (columns, statuses)) in studies.iter().zip(&runs) {
            self.samples += SAMPLES;
            self.undecided += statuses.iter().filter(|status| *status == "undecided").count();
            let is_wrong = |&(sample, k): &(usize, usize)| {
                statuses[sample] != "ok"
                    || !agree(columns[2 * k][sample], columns[2 * k + 1][sample], 1e-6)
            };
            if let Some((sample, k)) = (0..SAMPLES)
                .flat_map(|sample| (0..net.claims.len()).map(move |k| (sample, k)))
                .find(is_wrong)
            {
                let (found, wanted) = (columns[2 * k][sample], columns[2 * k + 1][sample]);
                self.fault(
                    format!(
                        "{} in sample {sample}: y{} is {found:e} for {wanted:e}",
                        statuses[sample],
                        2 * k
                    ),
                    study,
                );
            }
        }
        for (k, sample) in (2 * net.claims.len()..terms.len())
            .flat_map(|k| (0..SAMPLES).map(move |sample| (k, sample)))
        {
            let [a, b] = [0, 1].map(|run| runs[run].0[k][sample]);
            // A slow root is known only beside the fastest rate.
            let is_same = agree(a, b, 1e-6)
                || k + 1 == terms.len() && (agree(a, b, 1e-3) || (a - b).abs() < 1e-8);
            if !is_same && runs.iter().all(|(_, statuses)| statuses[sample] == "ok") {
                self.fault(
                    format!("the disguise turns y{k} from {a:e} to {b:e} in sample {sample}"),
                    &studies[1],
                );
                break;
            }
        }
        Ok(())
    }

    /// The elasticities of each state and of the growth rate agree with differences, in disguise.
    fn check_derivatives(&mut self, net: &mut Network, seed: u64) -> Result<(), String> {
        let (name, value) = net.parameters[net.chance.below(net.parameters.len())].clone();
        let pair = |(state, _): &(String, String)| {
            [format!("equilibrium({state})"), format!("elasticity(equilibrium({state}), {name})")]
        };
        let mut terms: Vec<String> = net.states.iter().flat_map(pair).collect();
        terms.extend(["growth_rate/pace".to_owned(), format!("elasticity(growth_rate, {name})")]);
        let values = [1.0 - STEP, 1.0, 1.0 + STEP].map(|factor| factor * value);
        let study = net.text(Some(seed), &terms)
            + &format!("[sampling]\nmethod = 'grid'\n[vary]\n{name} = {{ values = {values:?} }}\n");
        let (columns, _) = results(&study, terms.len()).map_err(|said| said + &study)?;
        for (k, pair) in columns.chunks(2).enumerate().filter(|(_, pair)| pair[0][1] != 0.0) {
            let (exact, difference) =
                (pair[1][1], (pair[0][2] - pair[0][0]) / (2.0 * STEP * pair[0][1]));
            // A repeated root has no derivative in general, and a slow one is known too roughly.
            if k == net.states.len() && (net.is_stiff || exact.is_nan() || pair[0][1].abs() < 1e-3)
            {
                continue;
            }
            if !agree(exact, difference, 1e-4) && !agree(1.0 + exact, 1.0 + difference, 1e-4) {
                self.fault(
                    format!("y{} is {exact:e}, but differences give {difference:e}", 2 * k + 1),
                    &study,
                );
                break;
            }
        }
        Ok(())
    }
}

fn tally((_, build): Kind, seeds: impl Iterator<Item = u64>) -> Tally {
    let mut tally = Tally::default();
    for seed in seeds {
        let mut net = Network::new(seed);
        build(&mut net);
        if net.duration.is_none() {
            net.claim_rest();
        }
        let checked = tally
            .check_values(&mut net, seed)
            .and_then(|()| tally.check_derivatives(&mut net, seed));
        tally.faults.extend(checked.err());
    }
    tally
}

#[test]
fn generated_models_have_the_right_equilibria_in_any_units_order_and_spelling() {
    let count: u64 = std::env::var("EQUILIBRIUM_MODELS").map_or(3, |count| count.parse().unwrap());
    let mut faults = Vec::new();
    for (kind, first) in KINDS.into_iter().zip((0..).step_by(1_000_000)) {
        let Tally { samples, undecided, faults: own } = tally(kind, first..first + count);
        println!(
            "{}: {count} models, {samples} samples, {undecided} undecided, {} faults",
            kind.0,
            own.len()
        );
        faults.extend(own.into_iter().map(|fault| format!("## {}: {fault}", kind.0)));
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}
