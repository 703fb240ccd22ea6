//! The plane as small cells, which the curves cut into regions.
//!
//! Points are shares of the two axes. A region takes its name from the probes that lie in it. Where
//! those disagree a curve is missing, and each cell then follows the probe that is nearest.

use std::collections::VecDeque;

pub type Shares = [f64; 2];

/// The columns and the rows.
pub const CELLS: [usize; 2] = [680, 480];

pub struct Map {
    /// The cells that a curve passes through, row by row.
    walls: Vec<bool>,
    /// Those and the cells around them, which a curve may clip.
    margins: Vec<bool>,
}

fn cell(shares: Shares) -> usize {
    let [column, row] =
        [0, 1].map(|k| (shares[k].clamp(0.0, 1.0) * (CELLS[k] - 1) as f64).round() as usize);
    row * CELLS[0] + column
}

fn centre(cell: usize) -> Shares {
    let place = [cell % CELLS[0], cell / CELLS[0]];
    [0, 1].map(|k| place[k] as f64 / (CELLS[k] - 1) as f64)
}

fn neighbours(cell: usize) -> impl Iterator<Item = usize> {
    let ([width, height], column, row) = (CELLS, cell % CELLS[0], cell / CELLS[0]);
    let beside = [(column > 0).then(|| cell - 1), (column + 1 < width).then(|| cell + 1)];
    let beyond = [(row > 0).then(|| cell - width), (row + 1 < height).then(|| cell + width)];
    beside.into_iter().chain(beyond).flatten()
}

/// Hands the owners of the `reached` cells on to the open cells around them, the nearest first. Gives all
/// cells in the order in which they were reached.
fn spread(
    owners: &mut [Option<usize>],
    reached: Vec<usize>,
    is_open: impl Fn(usize) -> bool,
) -> Vec<usize> {
    let (mut pending, mut order) = (VecDeque::from(reached), Vec::new());
    while let Some(from) = pending.pop_front() {
        order.push(from);
        for to in neighbours(from) {
            if owners[to].is_none() && is_open(to) {
                owners[to] = owners[from];
                pending.push_back(to);
            }
        }
    }
    order
}

impl Map {
    pub fn new(curves: &[Vec<Shares>]) -> Self {
        let mut walls = vec![false; CELLS[0] * CELLS[1]];
        for step in curves.iter().flat_map(|curve| curve.windows(2)) {
            let reach = (step[1][0] - step[0][0]).abs().max((step[1][1] - step[0][1]).abs());
            let parts = 1 + (2.0 * reach.min(1.0) * CELLS[0] as f64) as usize;
            for share in (0..=parts).map(|part| part as f64 / parts as f64) {
                walls[cell([0, 1].map(|k| step[0][k] + share * (step[1][k] - step[0][k])))] = true;
            }
        }
        let mut margins = walls.clone();
        let built = (0..walls.len()).filter(|&cell| walls[cell]);
        built.flat_map(neighbours).for_each(|cell| margins[cell] = true);
        Self { walls, margins }
    }

    pub fn is_wall(&self, cell: usize) -> bool {
        self.walls[cell]
    }

    /// For each cell off the curves, the number of the nearest probe in its region.
    fn owners(&self, probes: &[Shares]) -> (Vec<Option<usize>>, Vec<usize>) {
        let (mut owners, mut reached) = (vec![None; self.walls.len()], Vec::new());
        for (number, cell) in probes.iter().map(|&probe| cell(probe)).enumerate() {
            if !self.margins[cell] {
                owners[cell] = Some(number);
                reached.push(cell);
            }
        }
        let reached = spread(&mut owners, reached, |cell| !self.walls[cell]);
        (owners, reached)
    }

    /// The same for every cell, except those of a region without a probe.
    pub fn painted(&self, probes: &[Shares]) -> Vec<Option<usize>> {
        let (mut owners, reached) = self.owners(probes);
        spread(&mut owners, reached, |cell| self.margins[cell]);
        owners
    }

    /// A point of each region that has no probe, but room for one.
    pub fn unprobed(&self, probes: &[Shares]) -> Vec<Shares> {
        let (mut owners, mut found) = (self.owners(probes).0, Vec::new());
        for first in 0..owners.len() {
            if owners[first].is_none() && !self.margins[first] {
                owners[first] = Some(probes.len());
                let mut clear = spread(&mut owners, vec![first], |cell| !self.walls[cell]);
                clear.retain(|&cell| !self.margins[cell]);
                found.push(centre(clear[clear.len() / 2]));
            }
        }
        found
    }

    /// The places where the cells of two probes that `differ` meet with no curve between them.
    pub fn conflicts(
        &self,
        probes: &[Shares],
        differ: impl Fn(usize, usize) -> bool,
    ) -> Vec<Shares> {
        let (owners, _) = self.owners(probes);
        let is_at_odds = |&cell: &usize| {
            let mut pairs = neighbours(cell).filter_map(|other| owners[cell].zip(owners[other]));
            pairs.any(|(own, other)| own != other && differ(own, other))
        };
        (0..owners.len()).filter(is_at_odds).map(centre).collect()
    }
}
