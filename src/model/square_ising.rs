//! Glauber dynamics on the periodic square lattice. A site's value is 1 for spin up and 0 for down, row by row.

use super::lattice::presets::Spins;
use super::lattice::start::Start;
use super::observable::Observable;
use super::process::{JumpModel, Model, Transition};
use crate::error::Result;
use crate::numeric::random::Stream;

#[derive(Clone)]
pub struct SquareIsing {
    /// Sites in a row, and rows.
    shape: [usize; 2],
    start: Start,
    /// The flip rate, g and the share of f, by the site's value and its number of neighbours that are up.
    flips: [[(f64, f64, f64); 5]; 2],
}

impl SquareIsing {
    pub fn new(shape: [usize; 2], spins: Spins, start: Start, observable: Observable) -> Self {
        let flips = [0, 1].map(|value| [0, 1, 2, 3, 4].map(|up| spins.site(value, f64::from(2 * up - 4), observable)));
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

impl Model for SquareIsing {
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

    fn largest_value(&self) -> Option<u64> {
        Some(1)
    }

    fn jumps(&self) -> Option<&dyn JumpModel> {
        Some(self)
    }
}

impl JumpModel for SquareIsing {
    fn least_states(&self) -> f64 {
        (self.width() as f64).exp2()
    }

    fn starts(&self, visit: &mut dyn FnMut(&[f64]) -> Result<()>) -> Result<()> {
        self.start.each(self.width(), visit)
    }

    fn units(&self) -> usize {
        self.width()
    }

    fn transitions(&self, values: &[f64], site: usize, visit: &mut dyn FnMut(Transition)) -> Result<f64> {
        let is_up = |site: usize| usize::from(values[site] > 0.0);
        let (rate, increment, state_term) =
            self.flips[is_up(site)][self.neighbours(site).into_iter().map(is_up).sum::<usize>()];
        if rate > 0.0 {
            visit(Transition { rate, increment, changes: &[(site, 1.0 - values[site])] });
        }
        Ok(state_term)
    }

    fn dependents(&self, site: usize, visit: &mut dyn FnMut(usize)) {
        self.neighbours(site).into_iter().chain([site]).for_each(visit);
    }
}
