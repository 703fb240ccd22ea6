//! The other roots, at a point where one is on the imaginary axis.

use super::Linearization;
use super::characteristic::{Characteristic, Shape};
use super::spectrum::ON_AXIS;
use crate::dynamics::Dynamics;
use crate::dynamics::numeric::{Complex, modulus};
use crate::dynamics::searches::{Find, Finder, Rule};
use crate::expr::Id;
use crate::status::Status;

/// A root this close to the one on the axis, as a share of it, is the same root repeated. Rounding
/// splits such a root by up to its own square root.
const REPEATED: f64 = 1e-6;
/// A root is 0 below this share of the frequency or, without one, of the fastest rate.
const ZERO: f64 = 1e-9;

/// Takes the frequency after the entries, and then whether the point is degenerate for another reason.
struct Others {
    shape: Shape,
    /// Whether a point that is degenerate is undecided. If not, the search counts unstable roots.
    must_be_simple: bool,
}

impl Finder for Others {
    fn prepare(&self) -> Find<'_> {
        Box::new(|arguments, results| {
            let Some((equation, &[frequency, is_degenerate])) =
                Characteristic::new(&self.shape, arguments)
            else {
                return Status::InvalidParameter;
            };
            let Some(mut roots) = equation.roots(true) else { return Status::Undecided };
            let distance = |root: Complex| modulus(root - Complex::new(0.0, frequency));
            roots.sort_by(|&a, &b| distance(a).total_cmp(&distance(b)));
            let rate = if frequency > 0.0 { frequency } else { equation.root_bound(0.0) };
            let is_on_axis = |root: Complex| {
                root.re.abs() < ON_AXIS * modulus(root)
                    || modulus(root) <= ZERO * rate
                    || distance(root) < REPEATED * frequency
            };
            let others = || roots.iter().copied().skip(1);
            if self.must_be_simple && (is_degenerate != 0.0 || others().any(is_on_axis)) {
                return Status::Undecided;
            }
            let unstable = others().filter(|&root| root.re > 0.0 && !is_on_axis(root));
            let unstable: f64 = unstable.map(|root| if root.im > 0.0 { 2.0 } else { 1.0 }).sum();
            results[0] = if self.must_be_simple { 1.0 } else { unstable };
            Status::Ok
        })
    }
}

impl Dynamics<'_> {
    fn others(&mut self, linear: &Linearization, more: [Id; 2], must_be_simple: bool) -> Id {
        let finder = Others { shape: linear.shape.clone(), must_be_simple };
        let arguments = [&linear.arguments()[..], &more].concat();
        self.searches.add(&mut self.graph, (finder, 1), (arguments, Id::ONE), |_, _| {
            Rule::Implicit(Vec::new())
        })[0]
    }

    /// How many roots are unstable beside the one at i·`frequency`, which may be 0.
    pub(in crate::dynamics) fn others_unstable(
        &mut self,
        linear: &Linearization,
        frequency: Id,
    ) -> Id {
        self.others(linear, [frequency, Id::ZERO], false)
    }

    /// 1 if the pair at this frequency is alone on the axis and the point not `degenerate`; else undecided.
    pub(super) fn is_simple(
        &mut self,
        linear: &Linearization,
        frequency: Id,
        degenerate: Id,
    ) -> Id {
        self.others(linear, [frequency, degenerate], true)
    }
}
