//! Initial laws of a lattice.

use crate::error::Result;
use crate::model::counting::{each_filling, ways};
use crate::numeric::random::Stream;
use rand::Rng;

#[derive(Clone)]
pub enum Start {
    /// These values, repeated to fill the lattice.
    Pattern(Vec<f64>),
    /// Uniform among the states with this many ones.
    Count(usize),
    /// Each site is 1 with this chance, on its own.
    Independent(f64),
    /// The same, given that some site is 1.
    NotEmpty(f64),
}

impl Start {
    pub fn draw(&self, stream: &mut Stream, values: &mut [f64]) {
        let sites = values.len();
        let mut independent =
            |values: &mut [f64], chance: f64| values.fill_with(|| u8::from(stream.random::<f64>() < chance).into());
        match *self {
            Self::Pattern(ref pattern) => {
                values.iter_mut().zip(pattern.iter().cycle()).for_each(|(value, &own)| *value = own)
            }
            Self::Independent(chance) => independent(values, chance),
            Self::NotEmpty(chance) => {
                // The first 1 is a truncated geometric draw; redrawing empty states would stall at a small chance.
                independent(values, chance);
                let log_miss = libm::log1p(-chance);
                let first = libm::log1p(stream.random::<f64>() * libm::expm1(sites as f64 * log_miss)) / log_miss;
                let first = (first as usize).min(sites - 1);
                values[..first].fill(0.0);
                values[first] = 1.0;
            }
            Self::Count(mut left) => {
                // One draw serves as many sites as use up 24 of its bits.
                let served = (24 / sites.next_power_of_two().ilog2().max(1)).max(1) as usize;
                let mut open = sites as u64;
                for chunk in values.chunks_mut(served) {
                    let mut bits: u64 = stream.random();
                    for value in chunk {
                        let point = u128::from(bits) * u128::from(open);
                        let taken = ((point >> 64) as usize) < left;
                        (*value, left) = (f64::from_bits(1f64.to_bits() * u64::from(taken)), left - usize::from(taken));
                        (bits, open) = (point as u64, open - 1);
                    }
                }
            }
        }
    }

    /// The states that it can give in which the ones lie together, with none, one, all but one or all sites taken.
    pub fn ordered(&self, sites: usize) -> Vec<Vec<f64>> {
        let counts = match *self {
            Self::Pattern(_) => Vec::new(),
            Self::Count(ones) => vec![ones],
            Self::Independent(_) => vec![0, 1, sites - 1, sites],
            Self::NotEmpty(_) => vec![1, sites - 1, sites],
        };
        counts.into_iter().map(|ones| (0..sites).map(|site| u8::from(site < ones).into()).collect()).collect()
    }

    /// A start of about the same density for a two-valued lattice that shrinks from `from` sites to `to`.
    pub fn shrunk(&self, from: usize, to: usize) -> Self {
        let ones = match self {
            Self::Count(ones) => *ones,
            Self::Pattern(pattern) => pattern.iter().cycle().take(from).filter(|&&value| value != 0.0).count(),
            _ => return self.clone(),
        };
        Self::Count((ones * to).div_ceil(from).min(to - 1))
    }

    /// How many states it can give.
    pub fn count(&self, sites: usize) -> f64 {
        match *self {
            Self::Pattern(_) => 1.0,
            Self::Count(ones) => ways(sites, ones),
            Self::Independent(_) | Self::NotEmpty(_) => (sites as f64).exp2() - 1.0,
        }
    }

    pub fn each(&self, sites: usize, visit: &mut dyn FnMut(&[f64]) -> Result<()>) -> Result<()> {
        match *self {
            Self::Pattern(ref pattern) => visit(&pattern.iter().copied().cycle().take(sites).collect::<Vec<_>>()),
            Self::Count(ones) => each_filling(sites, 1, Some(ones), visit),
            Self::Independent(_) => each_filling(sites, 1, None, visit),
            Self::NotEmpty(_) => {
                each_filling(sites, 1, None, &mut |values| if values.contains(&1.0) { visit(values) } else { Ok(()) })
            }
        }
    }
}
