//! The integral of a function that may have jumps and kinks.

/// The range is cut into this many panels before any is judged, so features of a few thousandths of
/// it are seen. Narrower ones are seen only at its ends.
const PANELS: usize = 64;
/// A panel's error, as a share of the whole integral of the function's size.
const TOLERANCE: f64 = 1e-13;
const MAX_PANELS: usize = 50_000;

/// The four-point Gauss–Lobatto rule and its seven-point Kronrod extension (Gander and Gautschi
/// 2000). Both read the ends, so no jump can hide between a panel's last node and its edge.
fn rules(f: &mut impl FnMut(f64) -> f64, low: f64, high: f64) -> [f64; 2] {
    let (middle, half) = (0.5 * (low + high), 0.5 * (high - low));
    let [outer, inner] = [2.0 / 3.0, 0.2]
        .map(|square: f64| half * square.sqrt())
        .map(|d| f(middle - d) + f(middle + d));
    let ends = f(low) + f(high);
    let kronrod = (77.0 * ends + 432.0 * outer + 625.0 * inner + 672.0 * f(middle)) / 1470.0;
    [half * (ends + 5.0 * inner) / 6.0, half * kronrod]
}

/// `None` if the function is not finite, or too rough. Errors below `noise` times the range are
/// put down to rounding.
pub fn integral(mut f: impl FnMut(f64) -> f64, low: f64, high: f64, noise: f64) -> Option<f64> {
    let edge =
        |k: usize| if k == PANELS { high } else { low + (high - low) * k as f64 / PANELS as f64 };
    let mut pending: Vec<_> =
        (0..PANELS).map(|k| (edge(k), edge(k + 1), rules(&mut f, edge(k), edge(k + 1)))).collect();
    let size: f64 = pending.iter().map(|(_, _, [_, fine])| fine.abs()).sum();
    let mut sum = 0.0;
    for _ in 0..MAX_PANELS {
        let Some((low, high, [coarse, fine])) = pending.pop() else { return Some(sum) };
        fine.is_finite().then_some(())?;
        let middle = 0.5 * (low + high);
        let allowed = TOLERANCE * size + noise * (high - low);
        if (fine - coarse).abs() <= allowed || middle == low || middle == high {
            sum += fine;
        } else {
            pending
                .extend([(low, middle), (middle, high)].map(|(a, b)| (a, b, rules(&mut f, a, b))));
        }
    }
    None
}

#[test]
fn smooth_functions_and_jumps_are_integrated_to_rounding() {
    use crate::testing::assert_close;
    assert_close(integral(|x| libm::exp(3.0 * x), -100.0, 0.0, 0.0).unwrap(), 1.0 / 3.0, 1e-12);
    assert_close(integral(|x| f64::from(x > -1e-3), -7.0, 0.0, 0.0).unwrap(), 1e-3, 1e-10);
    assert_eq!(integral(f64::sqrt, -1.0, 1.0, 0.0), None);
}
