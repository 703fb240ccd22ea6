//! Whether outputs jump along lines in one input, which their derivatives cannot show.
//!
//! Over a stretch without a jump, the output changes by the integral of its derivative. What the
//! trapezoidal rule leaves *unexplained* shrinks when the stretch is halved, unless it is a jump: then
//! it stays whole, in one half. So the test needs no knowledge of the cause, which may be an `if`, an
//! event that only just fires, a change of the highest peak, or a switch between two equilibria.

use rustc_hash::FxHashMap;

/// What is still unexplained after so many halvings is a jump.
const HALVINGS: u32 = 32;
/// A jump often has a sliver around it in which the model has no value, as at a fold. Such a gap counts
/// as a jump once the stretch has been halved so often.
const HALVINGS_TO_GAP: u32 = 8;
/// At first so many stretches of each output are followed, and then half as many each time, down to a few.
const MOST_FOLLOWED: usize = 2_048;
const FEWEST_FOLLOWED: usize = 4;

/// An output and its derivative at some points.
#[derive(Clone, Default)]
pub struct Tangents {
    pub values: Vec<f64>,
    pub slopes: Vec<f64>,
}

/// The number of a line, and the input's value.
pub type Place = (usize, f64);

/// A jump counts if it passes both a size and a share of the output's own value.
#[derive(Clone, Copy)]
pub struct Smallest {
    pub size: f64,
    pub share: f64,
}

#[derive(Clone, Copy)]
struct Point {
    x: f64,
    value: f64,
    slope: f64,
}

#[derive(Clone, Copy)]
struct Stretch {
    line: usize,
    ends: [Point; 2],
    /// What halving has failed to explain, here or around here. Carrying that along finds a staircase
    /// of many steps, though each is too small to count.
    unexplained: f64,
}

/// An end without a derivative takes that of the other, as a root's at 0 must.
fn mismatch([a, b]: [Point; 2]) -> f64 {
    let slope = match [a.slope, b.slope].map(f64::is_finite) {
        [true, true] => 0.5 * (a.slope + b.slope),
        [true, false] => a.slope,
        [false, _] => b.slope,
    };
    b.value - a.value - (b.x - a.x) * slope
}

impl Stretch {
    fn new(line: usize, ends: [Point; 2]) -> Self {
        Self { line, ends, unexplained: mismatch(ends).abs() }
    }

    fn middle(&self) -> Place {
        (self.line, 0.5 * self.ends[0].x + 0.5 * self.ends[1].x)
    }

    fn counts(&self, smallest: Smallest) -> bool {
        let size = self.ends[0].value.abs().max(self.ends[1].value.abs());
        self.unexplained > smallest.size.max(smallest.share * size)
    }

    /// The halves that are worth following.
    fn halved(self, middle: Point) -> impl Iterator<Item = Self> {
        let [low, high] = [[self.ends[0], middle], [middle, self.ends[1]]];
        let (whole, halves) = (mismatch(self.ends), mismatch(low) + mismatch(high));
        let [low, high] = [low, high].map(|ends| Self::new(self.line, ends));
        let persists = (halves - whole).abs() < 0.1 * whole.abs();
        let larger = if low.unexplained > high.unexplained { low } else { high };
        let unexplained = (self.unexplained * halves / whole).max(larger.unexplained);
        let followed = match persists {
            true => [Some(Self { unexplained, ..larger }), None],
            false => [Some(low), Some(high)],
        };
        followed.into_iter().flatten()
    }
}

/// For each output, whether it jumps between some of the `nodes`, which rise along each line.
/// `evaluate` gives every output at any places.
pub fn find(
    nodes: &[Place],
    smallest: &[Smallest],
    evaluate: impl Fn(&[Place]) -> Vec<Tangents>,
) -> Vec<bool> {
    let point = |output: &Tangents, number: usize, x: f64| Point {
        x,
        value: output.values[number],
        slope: output.slopes[number],
    };
    let first_stretches = |output: &Tangents| -> Vec<Stretch> {
        let joined = (1..nodes.len()).filter(|&k| nodes[k - 1].0 == nodes[k].0);
        let ends = |k: usize| [k - 1, k].map(|end| point(output, end, nodes[end].1));
        joined.map(|k| Stretch::new(nodes[k].0, ends(k))).collect()
    };
    let mut open: Vec<Vec<Stretch>> = evaluate(nodes).iter().map(first_stretches).collect();
    let mut jumps = vec![false; open.len()];
    for halving in 0..=HALVINGS {
        for (stretches, &smallest) in open.iter_mut().zip(smallest) {
            stretches.retain(|stretch| stretch.counts(smallest));
            stretches.sort_by(|a, b| b.unexplained.total_cmp(&a.unexplained));
            stretches.truncate((MOST_FOLLOWED >> halving.min(16)).max(FEWEST_FOLLOWED));
        }
        // Outputs share the places that they have in common.
        let (mut places, mut numbers) = (Vec::new(), FxHashMap::default());
        for (line, x) in open.iter().flatten().map(Stretch::middle) {
            numbers.entry((line, x.to_bits())).or_insert_with(|| {
                places.push((line, x));
                places.len() - 1
            });
        }
        if places.is_empty() || halving == HALVINGS {
            break;
        }
        for ((stretches, output), jumps) in open.iter_mut().zip(evaluate(&places)).zip(&mut jumps) {
            let halved = |stretch: &Stretch| {
                let (line, x) = stretch.middle();
                let middle = point(&output, numbers[&(line, x.to_bits())], x);
                *jumps |= middle.value.is_nan() && halving >= HALVINGS_TO_GAP;
                stretch.halved(middle)
            };
            *stretches = stretches.iter().flat_map(halved).collect();
        }
    }
    open.iter().zip(jumps).map(|(left, jumps)| jumps || !left.is_empty()).collect()
}
