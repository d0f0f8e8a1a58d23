//! Particles that share sites on a ring: the zero-range and inclusion processes.

use super::counting::{each_filling, ways};
use super::observable::{Observable, entropy};
use super::process::{JumpModel, Model, Transition};
use crate::error::Result;
use crate::numeric::random::Stream;
use rand::Rng;
use std::sync::Arc;

/// The rate of a hop from a site that holds n to one that holds m, before the factor of its direction.
#[derive(Clone)]
pub enum Hopping {
    /// rate(n) for each n from 0.
    ZeroRange(Arc<[f64]>),
    /// n·(d + m).
    Inclusion { d: f64 },
}

impl Hopping {
    #[inline(always)]
    fn rate(&self, n: f64, m: f64) -> f64 {
        match self {
            Self::ZeroRange(rates) => rates[n as usize],
            Self::Inclusion { d } => n * (d + m),
        }
    }
}

#[derive(Clone)]
pub struct Particles {
    sites: usize,
    particles: usize,
    /// Each site's count at the start; uniform placing without it.
    initial: Option<Arc<[f64]>>,
    hopping: Hopping,
    /// The factors of hops to the right and to the left.
    factors: [f64; 2],
    observable: Observable,
}

impl Particles {
    pub fn new(
        sites: usize,
        particles: usize,
        initial: Option<Vec<f64>>,
        hopping: Hopping,
        factors: [f64; 2],
        observable: Observable,
    ) -> Result<Self> {
        let initial = initial.map(Arc::from);
        if observable == Observable::Entropy {
            let slower = factors[0].min(factors[1]);
            entropy(1.0, slower, || format!("a hop to the {}", if factors[1] > 0.0 { "left" } else { "right" }))?;
        }
        Ok(Self { sites, particles, initial, hopping, factors, observable })
    }

    /// The sites to the right and to the left.
    #[inline(always)]
    fn neighbours(&self, site: usize) -> [usize; 2] {
        [if site + 1 == self.sites { 0 } else { site + 1 }, if site == 0 { self.sites - 1 } else { site - 1 }]
    }
}

impl Model for Particles {
    fn width(&self) -> usize {
        self.sites
    }

    fn start(&self, stream: &mut Stream, values: &mut [f64]) {
        if let Some(initial) = &self.initial {
            return values.copy_from_slice(initial);
        }
        values.fill(0.0);
        (0..self.particles).for_each(|_| values[stream.random_range(0..self.sites)] += 1.0);
    }

    fn ordered_starts(&self) -> Vec<Vec<f64>> {
        let condensate = (0..self.sites).map(|site| if site == 0 { self.particles as f64 } else { 0.0 });
        self.initial.is_none().then(|| condensate.collect()).into_iter().collect()
    }

    fn shrunk(&self, sites: usize) -> Option<Arc<dyn Model>> {
        let uniform = self.observable.of_hop(1.0, true) == self.observable.of_hop(1.0, false);
        let particles = (self.particles * sites).div_ceil(self.sites);
        uniform.then(|| Arc::new(Self { sites, particles, initial: None, ..self.clone() }) as _)
    }

    fn largest_value(&self) -> Option<u64> {
        Some(self.particles as u64)
    }

    fn jumps(&self) -> Option<&dyn JumpModel> {
        Some(self)
    }
}

impl JumpModel for Particles {
    fn least_states(&self) -> f64 {
        if self.initial.is_some() { 1.0 } else { ways(self.particles + self.sites - 1, self.sites - 1) }
    }

    fn starts(&self, visit: &mut dyn FnMut(&[f64]) -> Result<()>) -> Result<()> {
        match &self.initial {
            Some(initial) => visit(initial),
            None => each_filling(self.sites, self.particles, Some(self.particles), visit),
        }
    }

    fn units(&self) -> usize {
        self.sites
    }

    fn transitions(&self, values: &[f64], site: usize, visit: &mut dyn FnMut(Transition)) -> Result<f64> {
        let n = values[site];
        for (side, next) in self.neighbours(site).into_iter().enumerate() {
            let (m, marked) = (values[next], if side == 0 { next == 0 } else { site == 0 });
            let rate = self.hopping.rate(n, m) * self.factors[side];
            if rate > 0.0 {
                let increment = if self.observable == Observable::Entropy {
                    let reverse = self.hopping.rate(m + 1.0, n - 1.0) * self.factors[1 - side];
                    entropy(rate, reverse, || format!("the hop from {n} particles to {m}"))?
                } else {
                    self.observable.of_hop([1.0, -1.0][side], marked)
                };
                visit(Transition { rate, increment, changes: &[(site, n - 1.0), (next, m + 1.0)] });
            }
        }
        Ok(if self.observable == Observable::Occupation { n } else { 0.0 })
    }

    fn dependents(&self, site: usize, visit: &mut dyn FnMut(usize)) {
        let [right, left] = self.neighbours(site);
        if matches!(self.hopping, Hopping::ZeroRange(_)) && self.observable != Observable::Entropy {
            visit(site);
        } else {
            [left, site, right].into_iter().for_each(visit);
        }
    }
}
