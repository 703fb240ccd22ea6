//! Taylor coefficients of the solution of x' = f(t, x), as nodes of the graph.
//!
//! Coefficient k of each node follows from coefficients up to k of its operands by the usual
//! recurrences of automatic differentiation. They are unrolled here, so terms that are known to be
//! 0 (most of those of `cos(w*t)`, say) never reach the tape.

use super::{Binary, Graph, Id, IdMap, Leaf, Node, Unary, Uses};

struct Expansion<'a> {
    graph: &'a mut Graph,
    /// Coefficients 0, 1, … of each moving node. Coefficient 0 is the node itself.
    series: IdMap<Vec<Id>>,
    /// The second series that a node's recurrence needs, such as the cosine for a sine.
    auxiliary: IdMap<Vec<Id>>,
}

impl Expansion<'_> {
    /// Coefficients 0 to `k` of `id`.
    fn upto(&self, id: Id, k: usize) -> Vec<Id> {
        let mut known = self.series.get(&id).cloned().unwrap_or_else(|| vec![id]);
        known.resize(k + 1, Id::ZERO);
        known
    }

    fn at(&self, id: Id, k: usize) -> Id {
        self.series.get(&id).map_or(Id::ZERO, |series| series[k])
    }

    /// Σ a[j]·b[k − j] over `js`. The outer terms come last, since their factors were computed last.
    fn convolve(&mut self, a: &[Id], b: &[Id], k: usize, js: std::ops::Range<usize>) -> Id {
        let mut js: Vec<usize> = js.collect();
        js.sort_by_key(|&j| j.max(k - j));
        self.graph.dot(Id::ZERO, js.into_iter().map(|j| (a[j], b[k - j])))
    }

    /// Σ a[j]·a[k − j] for j from `first` to k − `first`, each pair once.
    fn convolve_self(&mut self, a: &[Id], k: usize, first: usize) -> Id {
        let half = self.convolve(a, a, k, first..k.div_ceil(2));
        let twice = self.graph.scale(2.0, half);
        self.graph.dot(twice, k.is_multiple_of(2).then_some((a[k / 2], a[k / 2])))
    }

    /// The series j·a[j]: the derivative, shifted by one.
    fn rates(&mut self, id: Id, k: usize) -> Vec<Id> {
        let series = self.upto(id, k).into_iter().enumerate();
        series.map(|(j, a)| self.graph.scale(j as f64, a)).collect()
    }

    /// Coefficient k of y, where y' = sign·u'·w.
    fn chain(&mut self, sign: f64, rates: &[Id], w: &[Id], k: usize) -> Id {
        let sum = self.convolve(rates, w, k, 1..k + 1);
        self.graph.scale(sign / k as f64, sum)
    }

    /// (top − sum)/divisor, with the one division shared by all orders.
    fn solve(&mut self, top: Id, sum: Id, divisor: Id) -> Id {
        let minus_one = self.graph.constant(-1.0);
        let (excess, factor) = (self.graph.sub(sum, top), self.graph.div(minus_one, divisor));
        self.graph.mul(excess, factor)
    }

    /// Extends the auxiliary series of `id`, the rates of log u, to order k.
    fn log_rates(&mut self, id: Id, u: Id, k: usize) -> Vec<Id> {
        let mut rates = self.auxiliary.remove(&id).unwrap_or_else(|| vec![Id::ZERO]);
        let u = self.upto(u, k);
        let (top, sum) = (self.graph.scale(k as f64, u[k]), self.convolve(&rates, &u, k, 1..k));
        rates.push(self.solve(top, sum, u[0]));
        self.auxiliary.insert(id, rates.clone());
        rates
    }

    fn unary(&mut self, id: Id, op: Unary, u: Id, k: usize) -> Id {
        let own = self.upto(id, k);
        match op {
            Unary::Neg => self.graph.neg(self.at(u, k)),
            Unary::Exp => {
                let rates = self.rates(u, k);
                self.chain(1.0, &rates, &own, k)
            }
            Unary::Log => {
                let rate = self.log_rates(id, u, k)[k];
                self.graph.scale(1.0 / k as f64, rate)
            }
            Unary::Sqrt => {
                let (sum, twice) = (self.convolve_self(&own, k, 1), self.graph.scale(2.0, id));
                self.solve(self.at(u, k), sum, twice)
            }
            Unary::Sin | Unary::Cos => {
                let (other, sign) =
                    if op == Unary::Sin { (Unary::Cos, 1.0) } else { (Unary::Sin, -1.0) };
                let rates = self.rates(u, k);
                let mut auxiliary =
                    self.auxiliary.remove(&id).unwrap_or_else(|| vec![self.graph.unary(other, u)]);
                let coefficient = self.chain(sign, &rates, &auxiliary, k);
                auxiliary.push(self.chain(-sign, &rates, &own, k));
                self.auxiliary.insert(id, auxiliary);
                coefficient
            }
            Unary::Tanh => {
                let mut slope = self.auxiliary.remove(&id).unwrap_or_default();
                let square = self.convolve_self(&own, k - 1, 0);
                slope.push(self.graph.sub(if k == 1 { Id::ONE } else { Id::ZERO }, square));
                let rates = self.rates(u, k);
                let coefficient = self.chain(1.0, &rates, &slope, k);
                self.auxiliary.insert(id, slope);
                coefficient
            }
            Unary::Special(function) => {
                let (rates, slope) = (self.rates(u, k), function.slope(self.graph, u));
                self.chain(1.0, &rates, &self.upto(slope, k), k)
            }
            Unary::Floor | Unary::Finite | Unary::Size | Unary::Lookup(..) | Unary::Machine(_) => {
                Id::ZERO
            }
        }
    }

    fn binary(&mut self, id: Id, op: Binary, a: Id, b: Id, k: usize) -> Id {
        match op {
            Binary::Add | Binary::Sub => self.graph.binary(op, self.at(a, k), self.at(b, k)),
            Binary::Mul if !self.series.contains_key(&a) => self.graph.mul(a, self.at(b, k)),
            Binary::Mul if a == b => self.convolve_self(&self.upto(a, k), k, 0),
            Binary::Mul => self.convolve(&self.upto(a, k), &self.upto(b, k), k, 0..k + 1),
            Binary::Div => {
                let sum = self.convolve(&self.upto(b, k), &self.upto(id, k), k, 1..k + 1);
                self.solve(self.at(a, k), sum, b)
            }
            // The exponent is steady: `normal_form` has seen to that.
            Binary::Pow => {
                let rates = self.log_rates(id, a, k);
                let coefficient = self.chain(1.0, &rates, &self.upto(id, k), k);
                self.graph.mul(b, coefficient)
            }
            Binary::Less | Binary::LessEqual | Binary::Equal | Binary::Larger | Binary::Smaller => {
                Id::ZERO
            }
        }
    }
}

impl Graph {
    /// `roots` as [`taylor`](Self::taylor) needs them: [collected](Self::collect), and with no moving exponent.
    pub fn normal_form(&mut self, roots: &[Id]) -> Vec<Id> {
        let roots = self.rewrite(roots, &mut |graph, node| match node {
            Node::Binary(Binary::Pow, base, exponent) if graph.uses(exponent, Uses::MOVING) => {
                let log = graph.unary(Unary::Log, base);
                let product = graph.mul(exponent, log);
                Some(graph.unary(Unary::Exp, product))
            }
            _ => None,
        });
        self.collect(&roots)
    }

    /// The moving nodes under `roots`, and under the slopes of the special functions among them. Each
    /// further slope is needed to one order less.
    fn nodes_to_expand(&mut self, roots: &[Id], order: usize) -> Vec<Id> {
        let mut nodes = self.moving_nodes(roots);
        for _ in 0..order {
            let slope = |&id: &Id| match self.node(id) {
                Node::Unary(Unary::Special(function), u) => Some(function.slope(self, u)),
                _ => None,
            };
            let mut slopes: Vec<Id> = nodes.iter().filter_map(slope).collect();
            slopes.retain(|slope| nodes.binary_search(slope).is_err());
            if slopes.is_empty() {
                break;
            }
            nodes = self.moving_nodes(&[nodes, slopes].concat());
        }
        nodes
    }

    /// Coefficients 0 to `order` of each state, where state i has the derivative `slopes[i]`, and
    /// then of each `watched` expression. They are of series in time over `unit`, and have its precision
    /// from order 1 on. `None` if the graph grows too large.
    pub fn taylor(
        &mut self,
        slopes: &[Id],
        watched: &[Id],
        order: usize,
        unit: Id,
    ) -> Option<Vec<Vec<Id>>> {
        let states: Vec<Id> = (0..slopes.len()).map(|index| self.state(index)).collect();
        let moving = self.nodes_to_expand(&[slopes, watched, &states].concat(), order);
        let series = moving.iter().map(|&id| (id, vec![id])).collect();
        let mut expansion = Expansion { graph: self, series, auxiliary: IdMap::default() };
        for k in 1..=order {
            let share = expansion.graph.scale(1.0 / k as f64, unit);
            for &id in &moving {
                let coefficient = match expansion.graph.node(id) {
                    Node::Leaf(Leaf::State(index)) => {
                        let slope =
                            if k == 1 { slopes[index] } else { expansion.at(slopes[index], k - 1) };
                        expansion.graph.mul(share, slope)
                    }
                    Node::Leaf(Leaf::Time) if k == 1 => unit,
                    Node::Leaf(_) | Node::Constant(_) => Id::ZERO,
                    Node::Unary(op, a) => expansion.unary(id, op, a, k),
                    Node::Binary(op, a, b) => expansion.binary(id, op, a, b, k),
                    Node::Select(condition, a, b) => {
                        expansion.graph.select(condition, expansion.at(a, k), expansion.at(b, k))
                    }
                };
                expansion.series.entry(id).or_default().push(coefficient);
            }
            if expansion.graph.is_full() {
                return None;
            }
        }
        Some(states.iter().chain(watched).map(|&id| expansion.upto(id, order)).collect())
    }
}
