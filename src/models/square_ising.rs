//! Glauber dynamics on the periodic square lattice. A site's value is 1 for spin up and 0 for down, row by row.

use super::lattice::{Spins, Start};
use super::tree::{Tilted, Tree, Units, Value, list_moves};
use super::{Model, Observable};
use crate::engine::Kernel;
use crate::error::Result;
use crate::numeric::random::Stream;
use crate::process::{Extent, Listing, Move, Process, tilt_drift};
use std::sync::Arc;

#[derive(Clone)]
pub struct SquareIsing {
    /// Sites in a row, and rows.
    shape: [usize; 2],
    start: Start,
    /// The flip and the share of f, by the site's value and its number of neighbours that are up.
    flips: [[(Tilted, f64); 5]; 2],
}

impl SquareIsing {
    pub fn new(shape: [usize; 2], spins: Spins, start: Start, observable: Observable) -> Self {
        let flips = [0, 1].map(|value| {
            [0, 1, 2, 3, 4].map(|up| {
                let (rate, increment, drift) = spins.site(value, f64::from(2 * up - 4), observable);
                (Tilted { rate, excess: 0.0, increment }, drift)
            })
        });
        Self { shape, start, flips }
    }

    #[inline(always)]
    fn neighbours(&self, site: usize) -> [usize; 4] {
        let (row, sites) = (self.shape[0], self.width());
        let x = (site as u32 % row as u32) as usize;
        [
            if x == 0 { site + row - 1 } else { site - 1 },
            if x + 1 == row { site - x } else { site + 1 },
            if site < row { site + sites - row } else { site - row },
            if site + row >= sites { x } else { site + row },
        ]
    }
}

impl Units for SquareIsing {
    type Value = u8;

    fn units(&self) -> usize {
        self.width()
    }

    #[inline(always)]
    fn channels<V: Value>(
        &self,
        values: &[V],
        site: usize,
        mut visit: impl FnMut(Tilted, &[(usize, f64)]),
    ) -> Result<f64> {
        let is_up = |site: usize| usize::from(values[site].into() > 0.0);
        let (flip, drift) = self.flips[is_up(site)][self.neighbours(site).into_iter().map(is_up).sum::<usize>()];
        visit(flip, &[(site, 1.0 - values[site].into())]);
        Ok(drift)
    }

    #[inline(always)]
    fn dependents(&self, site: usize, mut visit: impl FnMut(usize)) {
        let [left, right, above, below] = self.neighbours(site);
        [above, left, site, right, below].into_iter().for_each(&mut visit);
    }
}

impl Process for SquareIsing {
    #[inline(always)]
    fn width(&self) -> usize {
        self.shape[0] * self.shape[1]
    }

    fn start(&self, stream: &mut Stream, values: &mut [f64]) {
        self.start.draw(stream, values);
    }

    fn ordered_starts(&self) -> Vec<Vec<f64>> {
        self.start.ordered(self.width())
    }

    fn listing(&self) -> Option<&dyn Listing> {
        Some(self)
    }
}

impl Listing for SquareIsing {
    fn extent(&self) -> Extent {
        Extent { largest_value: Some(1), least_states: (self.width() as f64).exp2(), cap: None }
    }

    fn starts(&self, visit: &mut dyn FnMut(&[f64]) -> Result<()>) -> Result<()> {
        self.start.each(self.width(), visit)
    }

    fn moves(&self, values: &[f64], visit: &mut dyn FnMut(Move)) -> Result<f64> {
        list_moves(self, values, visit)
    }
}

impl Model for SquareIsing {
    fn tilt(self: Arc<Self>, k: f64) -> Result<Box<dyn Kernel>> {
        let mut tilted = Self::clone(&self);
        for (flip, drift) in tilted.flips.as_flattened_mut() {
            *flip = Tilted::new(flip.rate, k, flip.increment)?;
            tilt_drift(k, *drift)?;
        }
        Ok(Box::new(Tree::new(tilted, self.width(), k)))
    }
}
