//! `[bifurcation]`: every non-negative branch of equilibria along one parameter, and the points
//! at which branches fold, cross or change stability.

mod curve;
mod tracer;

use curve::{Curve, Point};
use tracer::Tracer;

use super::equilibrium::Rest;
use super::numeric::largest;
use super::stability::Census;
use super::{Dynamics, Pipeline, generic};
use crate::expr::Id;
use crate::input::{Checked, Diagnostic};

/// Branches are sought at this many values of the parameter, from this many random states at each.
const STATIONS: usize = 12;
const RANDOM_STARTS: usize = 40;

#[derive(Clone, Debug)]
pub struct BranchPoint {
    pub value: f64,
    pub r0: f64,
    pub states: Vec<f64>,
    pub growth_rate: f64,
    /// False at a bifurcation itself, and `None` where the roots could not be found.
    pub stable: Option<bool>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BifurcationKind {
    /// Forward if the new branch lies on the side where the old one has lost its stability. Two
    /// branches that cross away from the boundary have no such direction.
    Transcritical {
        forward: Option<bool>,
    },
    /// Two mirror-image branches leave a third, both on the same side. Forward as above.
    Pitchfork {
        forward: Option<bool>,
    },
    Fold,
    /// Whether more roots are unstable above the point than below.
    Hopf {
        destabilizing: bool,
    },
}

impl BifurcationKind {
    /// The entry in the `kind` column.
    pub fn name(self) -> &'static str {
        match self {
            Self::Transcritical { .. } => "transcritical",
            Self::Pitchfork { .. } => "pitchfork",
            Self::Fold => "fold",
            Self::Hopf { .. } => "hopf",
        }
    }

    /// The entry in the `direction` column.
    pub fn direction(self) -> Option<&'static str> {
        match self {
            Self::Transcritical { forward } | Self::Pitchfork { forward } => {
                forward.map(|forward| if forward { "forward" } else { "backward" })
            }
            Self::Fold => None,
            Self::Hopf { destabilizing: true } => Some("destabilizing"),
            Self::Hopf { destabilizing: false } => Some("stabilizing"),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Bifurcation {
    pub kind: BifurcationKind,
    pub frequency: f64,
    pub point: BranchPoint,
}

#[derive(Clone, Debug, Default)]
pub struct Diagram {
    pub branches: Vec<Vec<BranchPoint>>,
    pub bifurcations: Vec<Bifurcation>,
    pub warnings: Vec<String>,
}

/// A diagram, compiled but not yet traced. All pipelines take the core states and then the parameter.
pub struct Continuation {
    range: [f64; 2],
    size: usize,
    /// The balances, and the entries of their Jacobian at `places`.
    balances: Pipeline,
    places: Vec<(usize, usize)>,
    gaps: Pipeline,
    census: Pipeline,
    /// R0, the growth rate and every state.
    description: Pipeline,
    /// States to start from: the initial one, then equilibria that other searches find.
    starts: Pipeline,
}

impl Dynamics<'_> {
    /// The core's balances, and what is missing from each total as a share of the population.
    ///
    /// Which states are 0 differs between branches, so no one equation can give way to a total. What
    /// is missing is fed to all its members instead, in proportion, and a state at 0 stays there.
    fn balances_on_any_face(
        &mut self,
        parameters: &[Id],
        rest: &Rest,
    ) -> Checked<(Vec<Id>, Vec<Id>)> {
        let (mut slopes, leaves) =
            (self.steady_slopes(parameters, "an equilibrium")?, self.state_leaves());
        let population = Some(largest(self.probe(&rest.initial, false)))
            .filter(|&size| size > 0.0)
            .unwrap_or(1.0);
        let gaps: Vec<Id> = rest
            .laws
            .iter()
            .map(|law| self.graph.scale(1.0 / population, rest.balances[law.own]))
            .collect();
        for (law, &gap) in rest.laws.iter().zip(&gaps) {
            for &(state, weight) in &law.weights {
                let share = if law.weights.len() == 1 {
                    Id::ONE
                } else {
                    self.graph.mul(weight, leaves[state])
                };
                slopes[state] = self.graph.dot(slopes[state], [(share, gap)]);
            }
        }
        Ok((rest.core.iter().map(|&state| slopes[state]).collect(), gaps))
    }

    /// `parameters[index]` must be the parameter's own leaf, and the others constants.
    pub fn continuation(
        &mut self,
        parameters: &[Id],
        index: usize,
        range: [f64; 2],
    ) -> Checked<Continuation> {
        let equilibrium = self.equilibrium(parameters)?;
        let rest = &equilibrium.rest;
        let mut inputs: Vec<Id> = rest.core.iter().map(|&state| self.graph.state(state)).collect();
        inputs.push(parameters[index]);
        let (mut balances, gaps) = self.balances_on_any_face(parameters, rest)?;
        let jacobian = self.graph.jacobian(&balances, &inputs);
        balances.extend(jacobian.iter().map(|entry| entry.value));
        let linear = self.linearize(parameters, rest, &rest.states);
        let census = self.census(&linear);
        if !self
            .searches
            .needed(&self.graph, &[&balances[..], &census].concat())
            .1
            .contains(&parameters[index])
        {
            return Err(Diagnostic::new(format!(
                "the equilibria do not depend on `{}`",
                self.model.parameters[index].name
            ))
            .help("choose a parameter that appears in the equations"));
        }
        let mut description =
            vec![self.r0(parameters).map_or(Id::NAN, |(r0, _)| r0), self.root(&linear, None)[0]];
        description.extend(&rest.states);
        let mut starts = vec![rest.initial.clone(), equilibrium.states.clone()];
        if self.model.infection.is_some() {
            starts.insert(1, self.free_state(parameters)?);
        }
        let starts: Vec<Id> =
            starts.iter().flat_map(|states| rest.core.iter().map(|&state| states[state])).collect();
        let [balances, gaps, census, description, starts] =
            [balances, gaps, census, description, starts]
                .map(|outputs| Pipeline::new(&self.graph, &self.searches, &inputs, &outputs));
        let places = jacobian.iter().map(|entry| (entry.row, entry.column)).collect();
        Ok(Continuation {
            range,
            size: rest.core.len(),
            balances,
            places,
            gaps,
            census,
            description,
            starts,
        })
    }
}

impl Continuation {
    /// Equilibria at values across the range, each as its states and then the value.
    fn seeds(&self) -> Vec<Vec<f64>> {
        let (mut worker, mut seeds) = (self.starts.worker(), Vec::new());
        let [low, high] = self.range;
        for station in 0..STATIONS {
            let share = (station as f64 + 0.2 + 0.6 * generic::unit(1, station)) / STATIONS as f64;
            let value = if low > 0.0 && station % 2 == 0 {
                low * libm::pow(high / low, share)
            } else {
                low + share * (high - low)
            };
            let known = worker.run(&[vec![0.0; self.size], vec![value]].concat()).to_vec();
            let scale = Some(largest(known.iter().copied().filter(|x| x.is_finite())))
                .filter(|&scale| scale > 0.0)
                .unwrap_or(1.0);
            let random = (0..RANDOM_STARTS).map(|draw| {
                let decades = [1.0, 3.0, 7.0][draw % 3];
                let size = |k| {
                    scale
                        * libm::pow(
                            10.0,
                            0.3 - decades * generic::unit(station * RANDOM_STARTS + draw, k),
                        )
                };
                (0..self.size).map(size).collect()
            });
            let mut curve = Curve::new(self, [vec![scale; self.size], vec![high - low]].concat());
            for start in known.chunks(self.size).skip(1).map(<[f64]>::to_vec).chain(random) {
                seeds.extend(curve.nearby_equilibrium([start, vec![value]].concat()));
            }
        }
        // With all its members at 0, a total is not restored.
        let mut gaps = self.gaps.worker();
        seeds.retain(|seed| largest(gaps.run(seed).iter().copied()) < 1e-9);
        seeds
    }

    fn describe(&self, point: &Point) -> BranchPoint {
        let mut worker = self.description.worker();
        let numbers = worker.run(&point.values);
        BranchPoint {
            value: point.values[self.size],
            r0: numbers[0],
            growth_rate: numbers[1],
            stable: None,
            states: numbers[2..].to_vec(),
        }
    }

    fn census_at(&self, point: &Point) -> Census {
        Census::from_numbers(self.census.worker().run(&point.values))
    }

    pub fn trace(&self) -> Diagram {
        let seeds = self.seeds();
        let overall =
            largest(seeds.iter().flat_map(|seed| seed[..self.size].iter().copied())).max(1e-100);
        let unit = |k: usize| {
            Some(largest(seeds.iter().map(|seed| seed[k])))
                .filter(|&size| size > 0.0)
                .unwrap_or(overall)
        };
        let units = (0..self.size).map(unit).chain([self.range[1] - self.range[0]]).collect();
        let mut diagram = Tracer::new(self, Curve::new(self, units)).run(seeds);
        let typical = largest(
            diagram
                .branches
                .iter()
                .flatten()
                .map(|point| point.growth_rate)
                .filter(|x| !x.is_nan()),
        );
        for point in diagram.branches.iter_mut().flatten() {
            // A root this close to the axis, as at a bifurcation, does not count as stable.
            point.stable =
                (!point.growth_rate.is_nan()).then_some(point.growth_rate < -1e-9 * typical);
        }
        diagram
    }
}
