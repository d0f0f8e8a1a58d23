//! The Kipnis–Marchioro–Presutti model: sites hold energies, and a bond that fires shares the sum of its two uniformly.
//!
//! A reservoir is one more node for each site on its face, whose energy is drawn afresh from an exponential law.

use super::lattice::{Action, Lattice, Place, Web};
use super::process::Model;
use super::state_function::StateFunction;
use super::state_function::SumOfTerms;
use crate::error::{Error, Result};
use crate::numeric::random::Stream;
use std::sync::Arc;

/// What a bond's worth multiplies in g.
#[derive(Clone, Copy, PartialEq)]
pub enum Counted {
    Firings,
    /// The energy that moves from the bond's first end to its second.
    Energy,
    /// The same, where the worth is −1/T for energy that leaves a reservoir and 0 elsewhere.
    Entropy,
}

pub struct Kmp {
    /// A model whose rules move one particle over each bond. It has this one's geometry, currents and state term.
    carrier: Lattice,
    /// The nodes are the sites and then the reservoirs, each of which is the first end of its one bond.
    pub web: Web,
    /// Of the nodes past the sites.
    pub temperatures: Vec<f64>,
    pub counted: Counted,
    pub worths: Vec<f64>,
    /// Repeated to fill the sites.
    initial: Vec<f64>,
}

/// How much A can change for each unit of energy that one reservoir gives, wherever that energy goes afterwards.
pub struct Reach {
    pub temperature: f64,
    pub least: f64,
    pub most: f64,
}

impl Kmp {
    /// `faces` holds the temperatures on the left and the right.
    pub fn new(carrier: Lattice, faces: [f64; 2], counted: Counted, initial: Vec<f64>) -> Result<Self> {
        let (sites, mut bonds, mut temperatures, mut worths) =
            (carrier.geometry().sites(), Vec::new(), Vec::new(), Vec::new());
        for action in (0..sites).flat_map(|site| carrier.rules.actions_from(site)) {
            let Action { rule, sites: ends, weight, .. } = &action;
            let temperature = faces[usize::from(carrier.rules.list[*rule].place == Place::Right)];
            let (ends, entropy) = match ends[..] {
                [first, second] => ([first, second], 0.0),
                _ => {
                    temperatures.push(temperature);
                    ([sites + temperatures.len() - 1, ends[0]], -1.0 / temperature)
                }
            };
            let worth = carrier.fixed_increment(&action).ok_or_else(|| {
                Error::at("observable.jump", "give numbers; each multiplies the energy that a bond carries")
            })?;
            if *weight > 0.0 {
                bonds.push((ends.map(|end| end as u32), *weight));
                worths.push(if counted == Counted::Entropy { entropy } else { worth });
            }
        }
        if bonds.is_empty() {
            return Err(Error::at("model.sites", "there is no bond that can fire; add sites, or `temperatures`"));
        }
        Ok(Self { web: Web::new(sites + temperatures.len(), bonds), carrier, temperatures, counted, worths, initial })
    }

    /// Whether its sites form one closed line.
    pub fn is_a_ring(&self) -> bool {
        self.carrier.geometry().grid().is_some_and(|grid| grid.axes == 1 && grid.periodic[0])
    }

    pub fn has_state_term(&self) -> bool {
        self.carrier.state_term.as_constant() != Some(0.0)
    }

    /// What a site with this energy adds to f.
    pub fn site_term(&self, site: usize, energy: f64) -> Result<f64> {
        self.carrier.site_term(site, 0.0, &|_| energy)
    }

    /// f.
    pub fn term_of_all(&self, energies: &[f64]) -> Result<f64> {
        let sites = if self.has_state_term() { energies } else { &[] };
        sites.iter().enumerate().map(|(site, &energy)| self.site_term(site, energy)).sum()
    }

    /// Whether the term of `site` falls without bound as its energy grows, and whether it rises so. Even a logarithm
    /// changes more with each squaring of the energy, which is what this looks for.
    fn unbounded(&self, site: usize) -> [bool; 2] {
        let formula = &self.carrier.state_term;
        let terms = [1e4, 1e8, 1e16, 1e32, 1e64, 1e128].map(|energy| {
            formula.reading(&|slot| {
                let operand = self.carrier.operand(slot, &[site], 0.0);
                operand.constant + operand.scale * energy
            })
        });
        [-1.0, 1.0].map(|sign: f64| {
            let steps: Vec<f64> = terms.windows(2).map(|pair| sign * (pair[1] - pair[0])).collect();
            terms.contains(&(sign * f64::INFINITY)) || steps[1] > 0.0 && steps[1..].is_sorted()
        })
    }

    /// The reach of each reservoir. It is infinite if energy can add to A again and again by going round a loop, or
    /// add to f without bound by staying on a site.
    pub fn reaches(&self) -> Vec<Reach> {
        self.explore().0
    }

    /// What a unit of energy adds to A on its way to each node, from the first reservoir that it is joined to; NaN if
    /// there is none.
    pub fn heights(&self) -> Vec<f64> {
        self.explore().1
    }

    fn explore(&self) -> (Vec<Reach>, Vec<f64>) {
        let (sites, mut reaches) = (self.width(), Vec::new());
        let per_energy = if self.counted == Counted::Firings { 0.0 } else { 1.0 };
        let mut heights = vec![f64::NAN; sites + self.temperatures.len()];
        for first in sites..heights.len() {
            if !heights[first].is_nan() {
                continue;
            }
            heights[first] = 0.0;
            let (mut open, mut reservoirs, mut span) = (vec![first], Vec::new(), [0.0f64; 2]);
            while let Some(node) = open.pop() {
                let mut unbounded =
                    if node < sites && self.has_state_term() { self.unbounded(node) } else { [false; 2] };
                for (bond, [a, b], _) in self.web.bonds_at(node) {
                    let (other, step) = (a + b - node, per_energy * self.worths[bond]);
                    let height = heights[node] + if node == a { step } else { -step };
                    if heights[other].is_nan() {
                        heights[other] = height;
                        open.push(other);
                    } else if (heights[other] - height).abs() > 1e-9 * (step.abs() + height.abs()) {
                        unbounded = [true; 2];
                    }
                }
                span[0] = if unbounded[0] { f64::NEG_INFINITY } else { span[0].min(heights[node]) };
                span[1] = if unbounded[1] { f64::INFINITY } else { span[1].max(heights[node]) };
                reservoirs.extend((node >= sites).then_some(node));
            }
            reaches.extend(reservoirs.into_iter().map(|node| Reach {
                temperature: self.temperatures[node - sites],
                least: span[0] - heights[node],
                most: span[1] - heights[node],
            }));
        }
        (reaches, heights)
    }
}

impl Model for Kmp {
    fn state_function(self: Arc<Self>) -> Option<StateFunction> {
        Some(StateFunction::sum(self))
    }

    fn width(&self) -> usize {
        self.carrier.geometry().sites()
    }

    fn names(&self) -> Vec<String> {
        self.carrier.names()
    }

    fn shape(&self) -> Vec<usize> {
        self.carrier.shape()
    }

    fn start(&self, _: &mut Stream, values: &mut [f64]) {
        values.iter_mut().zip(self.initial.iter().cycle()).for_each(|(value, &energy)| *value = energy);
    }
}

impl SumOfTerms for Kmp {
    fn terms(&self) -> usize {
        self.width()
    }

    fn term(&self, site: usize, energies: &[f64], _: f64) -> Result<f64> {
        self.site_term(site, energies[site])
    }

    fn readers(&self, site: usize, visit: &mut dyn FnMut(usize)) {
        visit(site);
    }

    fn constant_term(&self) -> Option<f64> {
        self.carrier.state_term.as_constant()
    }

    fn term_cost(&self) -> f64 {
        10.0
    }
}
