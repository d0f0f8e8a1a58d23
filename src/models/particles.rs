//! Particles that share sites on a ring: the zero-range and inclusion processes.

use super::tree::{Tilted, Tree, Units, Value, list_moves};
use super::{Family, Model, Observable, each_filling, entropy, ways};
use crate::engine::Kernel;
use crate::error::Result;
use crate::numeric::math::largest;
use crate::numeric::random::Stream;
use crate::process::{Extent, Listing, Move, Process};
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
    k: f64,
    /// Those factors tilted, on an ordinary bond and on the marked one.
    hops: [[Tilted; 2]; 2],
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
        let (initial, hops) = (initial.map(Arc::from), Default::default());
        if observable == Observable::Entropy {
            let slower = factors[0].min(factors[1]);
            entropy(1.0, slower, || format!("a hop to the {}", if factors[1] > 0.0 { "left" } else { "right" }))?;
        }
        Self { sites, particles, initial, hopping, factors, observable, k: 0.0, hops }.tilted(0.0)
    }

    fn tilted(mut self, k: f64) -> Result<Self> {
        let fastest = match &self.hopping {
            Hopping::ZeroRange(rates) => largest(rates),
            inclusion => inclusion.rate(self.particles as f64, self.particles as f64),
        };
        for (marked, pair) in [false, true].into_iter().zip(&mut self.hops) {
            for (side, direction) in [1.0, -1.0].into_iter().enumerate() {
                let increment = self.observable.of_hop(direction, marked);
                Tilted::new(fastest * self.factors[side], k, increment)?;
                pair[side] = Tilted::new(self.factors[side], k, increment)?;
            }
        }
        Ok(Self { k, ..self })
    }

    /// The sites to the right and to the left.
    #[inline(always)]
    fn neighbours(&self, site: usize) -> [usize; 2] {
        [if site + 1 == self.sites { 0 } else { site + 1 }, if site == 0 { self.sites - 1 } else { site - 1 }]
    }
}

impl Units for Particles {
    type Value = i32;

    fn units(&self) -> usize {
        self.sites
    }

    #[inline(always)]
    fn channels<V: Value>(
        &self,
        values: &[V],
        site: usize,
        mut visit: impl FnMut(Tilted, &[(usize, f64)]),
    ) -> Result<f64> {
        let n: f64 = values[site].into();
        for (side, next) in self.neighbours(site).into_iter().enumerate() {
            let m: f64 = values[next].into();
            let marked = if side == 0 { next == 0 } else { site == 0 };
            let rate = self.hopping.rate(n, m);
            let channel = if self.observable == Observable::Entropy && rate > 0.0 {
                let (rate, reverse) =
                    (rate * self.factors[side], self.hopping.rate(m + 1.0, n - 1.0) * self.factors[1 - side]);
                Tilted::new(rate, self.k, entropy(rate, reverse, || format!("the hop from {n} particles to {m}"))?)?
            } else {
                self.hops[usize::from(marked)][side].times(rate)
            };
            visit(channel, &[(site, n - 1.0), (next, m + 1.0)]);
        }
        Ok(if self.observable == Observable::Occupation { n } else { 0.0 })
    }

    #[inline(always)]
    fn dependents(&self, site: usize, mut visit: impl FnMut(usize)) {
        let [right, left] = self.neighbours(site);
        if matches!(self.hopping, Hopping::ZeroRange(_)) && self.observable != Observable::Entropy {
            visit(site);
        } else {
            [left, site, right].into_iter().for_each(visit);
        }
    }
}

impl Process for Particles {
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

    fn listing(&self) -> Option<&dyn Listing> {
        Some(self)
    }
}

impl Listing for Particles {
    fn extent(&self) -> Extent {
        let least_states =
            if self.initial.is_some() { 1.0 } else { ways(self.particles + self.sites - 1, self.sites - 1) };
        Extent { largest_value: Some(self.particles as u64), least_states, cap: None }
    }

    fn starts(&self, visit: &mut dyn FnMut(&[f64]) -> Result<()>) -> Result<()> {
        match &self.initial {
            Some(initial) => visit(initial),
            None => each_filling(self.sites, self.particles, Some(self.particles), visit),
        }
    }

    fn moves(&self, values: &[f64], visit: &mut dyn FnMut(Move)) -> Result<f64> {
        list_moves(self, values, visit)
    }
}

impl Model for Particles {
    fn tilt(self: Arc<Self>, k: f64) -> Result<Box<dyn Kernel>> {
        Ok(Box::new(Tree::new(Self::clone(&self).tilted(k)?, self.sites, k)))
    }

    fn family(&self) -> Family<'_> {
        Family::Particles
    }

    fn shrunk(&self, sites: usize) -> Option<Arc<dyn Model>> {
        let uniform = self.observable.of_hop(1.0, true) == self.observable.of_hop(1.0, false);
        let particles = (self.particles * sites).div_ceil(self.sites);
        uniform.then(|| Arc::new(Self { sites, particles, initial: None, ..self.clone() }) as _)
    }
}
