//! `exp`, `log`, powers, `sin` and `cos` as plain arithmetic, which native code can do without a break.
//!
//! These forms are good to about 1e-12. They have no special cases: a logarithm or a power is NaN unless
//! its base is within 1e±222, and `exp` stops at 1e±307. So they suit only a kernel in single precision,
//! which has less range than that, and whose failures are tried again by the plain methods.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E, PI};

use super::{Binary, Bits, Graph, Id, Node, Unary, Uses};
use crate::simd::{ROUNDER, TWO_52};

fn factorial(n: i32) -> f64 {
    (1..=n).map(f64::from).product()
}

impl Graph {
    /// `roots` with those functions written out, where they move.
    pub fn with_inline_functions(&mut self, roots: &[Id]) -> Vec<Id> {
        self.rewrite(roots, &mut |graph, node| match node {
            _ if !node.operands().any(|operand| graph.uses(operand, Uses::MOVING)) => None,
            Node::Unary(Unary::Exp, x) => Some(graph.inline_exp(x)),
            Node::Unary(Unary::Log, x) => Some(graph.inline_log(x)),
            Node::Unary(op @ (Unary::Sin | Unary::Cos), x) => Some(graph.inline_wave(op, x)),
            Node::Binary(Binary::Pow, base, power) => {
                let log = graph.inline_log(base);
                let product = graph.mul(power, log);
                Some(graph.inline_exp(product))
            }
            _ => None,
        })
    }

    fn plus(&mut self, constant: f64, weight: f64, x: Id) -> Id {
        let constant = self.constant(constant);
        self.weighted(constant, [(weight, x)])
    }

    /// Σ coefficient(k)·x^k for k below `terms`. The even and the odd terms are two shorter chains.
    fn power_series(&mut self, x: Id, terms: i32, coefficient: impl Fn(i32) -> f64) -> Id {
        let square = self.mul(x, x);
        let mut halves = [Id::ZERO; 2];
        for k in (0..terms).rev() {
            let (half, constant) = (&mut halves[k as usize % 2], self.constant(coefficient(k)));
            *half = self.dot(constant, [(*half, square)]);
        }
        self.dot(halves[0], [(halves[1], x)])
    }

    fn inline_exp(&mut self, x: Id) -> Id {
        let [least, most] = [-708.0, 709.0].map(|end| self.constant(end));
        let x = self.larger(least, x);
        let x = self.smaller(most, x);
        let biased = self.plus(ROUNDER + 1023.0, LOG2_E, x);
        let doublings = self.plus(-(ROUNDER + 1023.0), 1.0, biased);
        let rest = self.weighted(x, [(-LN_2, doublings)]);
        let near = self.power_series(rest, 11, |k| 1.0 / factorial(k));
        let scale = self.on_bits(biased, &[Bits::ShiftLeft(52)]);
        self.mul(near, scale)
    }

    /// With x = m·2^e and s = (m − 1)/(m + 1), it is e·log 2 + 2·atanh s.
    fn inline_log(&mut self, x: Id) -> Id {
        let lowest = FRAC_1_SQRT_2.to_bits();
        let shifted = self.on_bits(x, &[Bits::Add(1f64.to_bits() - lowest)]);
        let e = self.on_bits(shifted, &[Bits::ShiftRight(52), Bits::Or(TWO_52.to_bits())]);
        let e = self.plus(-(TWO_52 + 1023.0), 1.0, e);
        let m = self.on_bits(shifted, &[Bits::And((1 << 52) - 1), Bits::Add(lowest)]);
        let [less, more] = [-1.0, 1.0].map(|one| self.plus(one, 1.0, m));
        let s = self.div(less, more);
        // This overflows for 0, infinity and NaN, and for a negative number, whose sign counts in e.
        let probe = self.scale(f64::MAX / 738.0, e);
        let validity = self.sub(probe, probe);
        let (whole, square) = (self.weighted(validity, [(LN_2, e)]), self.mul(s, s));
        let series = self.power_series(square, 8, |k| 2.0 / f64::from(2 * k + 1));
        self.dot(whole, [(series, s)])
    }

    /// From the sine and the cosine of half the angle, which need no choice of a quadrant.
    fn inline_wave(&mut self, op: Unary, x: Id) -> Id {
        let rounded = self.plus(ROUNDER, 0.5 / PI, x);
        let turns = self.plus(-ROUNDER, 1.0, rounded);
        let angle = self.weighted(x, [(-2.0 * PI, turns)]);
        let square = self.mul(angle, angle);
        let term = |k: i32, n: i32| (-1f64).powi(k) * 0.5f64.powi(n) / factorial(n);
        let ratio = self.power_series(square, 9, |k| 2.0 * term(k, 2 * k + 1));
        let twice_sine = self.mul(ratio, angle);
        if op == Unary::Sin {
            let cosine = self.power_series(square, 10, |k| term(k, 2 * k));
            return self.mul(twice_sine, cosine);
        }
        let drop = self.mul(twice_sine, twice_sine);
        self.plus(1.0, -0.5, drop)
    }
}
