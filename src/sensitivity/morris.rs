//! The elementary effects of Morris (1991) on the unit cube, with the μ* of Campolongo et al. (2007).

use super::Interval;
use super::hidden::{Step, is_hidden};
use crate::sampling::Factor;

/// So many trajectories settle whether the steps hide an effect.
const MOST_TESTED: usize = 2_000;
pub const BYTES_PER_FACTOR: usize = MOST_TESTED * size_of::<Step>();

/// What the step that leads to a row does: the number of the factor that it moves, its length, and its
/// lower end. A trajectory's first row has zeros.
pub type Move = [f64; 3];

/// Shows a visitor the moves and the output of all rows, in blocks of whole trajectories, each time it is called.
pub type Trajectories<'a, E> = &'a dyn Fn(&mut dyn FnMut(&[Move], &[f64])) -> Result<(), E>;

#[derive(Clone, Copy, Debug)]
pub struct Effects {
    pub mu: f64,
    pub mu_star: Interval,
    pub sigma: f64,
    /// Whether the steps miss most of what the factor does.
    pub is_hidden: bool,
}

/// Reads the moves of whole trajectories from the inputs' columns on the unit cube. The error is the first
/// row that is no Morris step. A group's step is the mean of those that its inputs take. A design that
/// moves by half of its `levels` has that very length, free of the columns' rounding.
pub fn moves(
    columns: &[Vec<f64>],
    factors: &[Factor],
    levels: Option<u64>,
) -> Result<Vec<Move>, usize> {
    let (mut moves, mut last_moved) =
        (vec![[0.0; 3]; columns[0].len()], vec![usize::MAX; factors.len()]);
    let exact = levels.map(|levels| (levels / 2) as f64 / (levels - 1) as f64);
    for row in (0..moves.len()).filter(|row| row % (factors.len() + 1) != 0) {
        let step = |factor: &Factor| {
            let changes = (factor.inputs.iter())
                .map(|&input| columns[input][row] - columns[input][row - 1])
                .filter(|&change| change != 0.0);
            let first = changes.clone().next()?;
            let mean = changes.clone().map(f64::abs).sum::<f64>() / changes.count() as f64;
            Some(exact.unwrap_or(mean).copysign(first))
        };
        let mut moved =
            factors.iter().enumerate().filter_map(|(number, factor)| Some((number, step(factor)?)));
        let trajectory = row / (factors.len() + 1);
        match (moved.next(), moved.next()) {
            (Some((factor, step)), None)
                if std::mem::replace(&mut last_moved[factor], trajectory) != trajectory =>
            {
                let column = &columns[factors[factor].inputs[0]];
                moves[row] = [factor as f64, step, column[row].min(column[row - 1])];
            }
            _ => return Err(row),
        }
    }
    Ok(moves)
}

/// Shows `visit` the factor, the elementary effect and the step of each move, in the trajectories in which
/// every row has a value.
fn each_effect<E>(
    trajectories: Trajectories<'_, E>,
    factors: usize,
    mut visit: impl FnMut(usize, f64, Step),
) -> Result<(), E> {
    trajectories(&mut |moves, output| {
        let whole = output.chunks(factors + 1).zip(moves.chunks(factors + 1));
        for (rows, moves) in whole.filter(|(rows, _)| !rows.iter().any(|y| y.is_nan())) {
            for (pair, &[factor, length, place]) in rows.windows(2).zip(&moves[1..]) {
                let step = Step { place, outputs: [pair[0], pair[1]] };
                visit(factor as usize, (pair[1] - pair[0]) / length, step);
            }
        }
    })
}

/// Each factor's effects, and the number of trajectories in which every row has a value. `chance` is
/// the rate at which any factor may wrongly be called hidden.
pub fn effects<E>(
    trajectories: Trajectories<'_, E>,
    factors: &[Factor],
    chance: f64,
) -> Result<(Vec<Effects>, usize), E> {
    // Of the effects, and of their sizes.
    let (mut sums, mut squares) = (vec![[0.0; 2]; factors.len()], vec![[0.0; 2]; factors.len()]);
    let (mut tested, mut n) = (vec![Vec::new(); factors.len()], 0);
    each_effect(trajectories, factors.len(), |factor, effect, step| {
        sums[factor] = [sums[factor][0] + effect, sums[factor][1] + effect.abs()];
        n += usize::from(factor == 0);
        if tested[factor].len() < MOST_TESTED {
            tested[factor].push(step);
        }
    })?;
    let means: Vec<[f64; 2]> = sums.iter().map(|both| both.map(|sum| sum / n as f64)).collect();
    each_effect(trajectories, factors.len(), |factor, effect, _| {
        let [a, b] = [effect - means[factor][0], effect.abs() - means[factor][1]];
        squares[factor] = [squares[factor][0] + a * a, squares[factor][1] + b * b];
    })?;
    let summarize = |factor: usize| {
        let [sigma, spread] = squares[factor].map(|sum| (sum / (n as f64 - 1.0)).sqrt());
        // The effects of a group have a size, but no sign and no place.
        let is_single = factors[factor].inputs.len() == 1;
        Effects {
            mu: if is_single { means[factor][0] } else { f64::NAN },
            mu_star: Interval::around(means[factor][1], spread / (n as f64).sqrt()),
            sigma: if is_single && n > 1 { sigma } else { f64::NAN },
            is_hidden: is_single && is_hidden(&tested[factor], chance / factors.len() as f64),
        }
    };
    Ok(((0..factors.len()).map(summarize).collect(), n))
}
