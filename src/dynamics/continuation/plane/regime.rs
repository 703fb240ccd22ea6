//! What the equilibria at one point of the plane say about the long run.

/// One equilibrium.
pub struct Verdict {
    /// The number of unstable roots: infinite if there are too many to count, and NaN if it is unknown.
    pub unstable: f64,
    /// Whether a pair of roots is on the imaginary axis, as at a centre.
    pub is_neutral: bool,
    /// The model's states that are 0, and whether any of them would grow if it were rare.
    pub absent: Vec<usize>,
    pub is_invaded: bool,
}

impl Verdict {
    /// An equilibrium that has lost its stability at a Hopf point has an even number of unstable roots,
    /// though they may have become real since.
    fn repels_in_a_plane(&self) -> bool {
        self.unstable > 0.0 && self.unstable % 2.0 != 1.0 && !self.is_invaded
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Regime {
    /// One equilibrium is stable, in which these states are 0. Runs may circle another instead.
    Steady {
        absent: Vec<usize>,
        may_oscillate: bool,
    },
    Bistable,
    Multistable,
    /// None is stable, and one repels in more than one direction.
    Oscillating,
    Neutral,
    Unstable,
    NoEquilibrium,
    /// Equilibria are not isolated, and R0 is above 1 or not.
    Threshold {
        is_above: bool,
    },
    Undecided,
}

impl Regime {
    pub fn of(all: &[Verdict]) -> Self {
        let stable: Vec<&Verdict> = all.iter().filter(|one| one.unstable == 0.0).collect();
        match stable[..] {
            _ if all.is_empty() => Self::NoEquilibrium,
            _ if all.iter().any(|one| one.unstable.is_nan()) => Self::Undecided,
            [] if all.iter().any(|one| one.unstable >= 2.0) => Self::Oscillating,
            [] => Self::Unstable,
            [only] if only.is_neutral => Self::Neutral,
            [only] => Self::Steady {
                absent: only.absent.clone(),
                may_oscillate: all.iter().any(Verdict::repels_in_a_plane),
            },
            [_, _] => Self::Bistable,
            _ => Self::Multistable,
        }
    }
}
