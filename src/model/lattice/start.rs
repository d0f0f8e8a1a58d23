//! Initial laws of a lattice.

use crate::error::Result;
use crate::model::counting::{each_filling, each_order, ways};
use crate::numeric::random::Stream;
use rand::Rng;
use rand::seq::SliceRandom;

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
    /// Uniform among the states with so many sites of each value.
    Counts(Vec<usize>),
    /// Each site has each value with these chances, on its own.
    Chances(Vec<f64>),
    /// So many particles, each on a uniform site.
    Scattered(usize),
}

/// The state with so many sites of each value, the lowest first.
fn sorted(counts: &[usize]) -> Vec<f64> {
    counts.iter().enumerate().flat_map(|(value, &count)| std::iter::repeat_n(value as f64, count)).collect()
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
            Self::Counts(ref counts) => {
                values.copy_from_slice(&sorted(counts));
                values.shuffle(stream);
            }
            Self::Chances(ref chances) => values.fill_with(|| {
                let mut point = stream.random::<f64>();
                let passed = chances
                    .iter()
                    .take_while(|&&chance| {
                        point -= chance;
                        point >= 0.0
                    })
                    .count();
                passed.min(chances.iter().rposition(|&chance| chance > 0.0).unwrap_or(0)) as f64
            }),
            Self::Scattered(particles) => {
                values.fill(0.0);
                (0..particles).for_each(|_| values[stream.random_range(0..sites)] += 1.0);
            }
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

    /// The states that it can give in which like values lie together, with none, one, all but one or all sites taken.
    pub fn ordered(&self, sites: usize) -> Vec<Vec<f64>> {
        let counts = match *self {
            Self::Pattern(_) | Self::Chances(_) => Vec::new(),
            Self::Counts(ref counts) => return vec![sorted(counts)],
            Self::Scattered(particles) => {
                return vec![(0..sites).map(|site| if site == 0 { particles as f64 } else { 0.0 }).collect()];
            }
            Self::Count(ones) => vec![ones],
            Self::Independent(_) => vec![0, 1, sites - 1, sites],
            Self::NotEmpty(_) => vec![1, sites - 1, sites],
        };
        counts.into_iter().map(|ones| (0..sites).map(|site| u8::from(site < ones).into()).collect()).collect()
    }

    /// Reads a state site by site, with a `memory` that begins as zeros. `None` once it is no state that this can give.
    pub fn after<const N: usize>(&self, memory: [u16; N], [site, sites]: [usize; 2], value: usize) -> Option<[u16; N]> {
        let (mut next, is_last) = (memory, site + 1 == sites);
        let is_possible = match *self {
            Self::Pattern(ref pattern) => pattern[site % pattern.len()] == value as f64,
            Self::Independent(chance) => value < 2 && chance != (1 - value) as f64,
            Self::Chances(ref chances) => chances.get(value).is_some_and(|&chance| chance > 0.0),
            Self::NotEmpty(_) => {
                next[0] |= value as u16;
                value < 2 && (next[0] == 1 || !is_last)
            }
            Self::Count(total) | Self::Scattered(total) => {
                next[0] += value as u16;
                let fits = value < 2 || matches!(self, Self::Scattered(_));
                fits && (usize::from(next[0]) == total || usize::from(next[0]) < total && !is_last)
            }
            Self::Counts(ref counts) => {
                next[value] += 1;
                counts.get(value).is_some_and(|&count| usize::from(next[value]) <= count)
            }
        };
        is_possible.then_some(next)
    }

    /// The largest sum of the values that it can give.
    pub fn largest_total(&self, sites: usize) -> u64 {
        match *self {
            Self::Pattern(ref pattern) => pattern.iter().cycle().take(sites).sum::<f64>() as u64,
            Self::Count(total) | Self::Scattered(total) => total as u64,
            Self::Counts(ref counts) => counts.iter().enumerate().map(|(value, count)| (value * count) as u64).sum(),
            Self::Chances(ref chances) => ((chances.len() - 1) * sites) as u64,
            Self::Independent(_) | Self::NotEmpty(_) => sites as u64,
        }
    }

    /// A start of about the same density for counts, or for two values, on a ring that shrinks `from` some sites `to` fewer.
    pub fn shrunk(&self, from: usize, to: usize, of_counts: bool) -> Option<Self> {
        let total = (self.largest_total(from) as usize * to).div_ceil(from);
        match self {
            Self::Chances(_) | Self::Independent(_) | Self::NotEmpty(_) => Some(self.clone()),
            _ if of_counts => Some(Self::Scattered(total)),
            _ => (total <= to).then(|| Self::Count(total.min(to - 1))),
        }
    }

    /// How many states it can give.
    pub fn count(&self, sites: usize) -> f64 {
        match *self {
            Self::Pattern(_) => 1.0,
            Self::Count(ones) => ways(sites, ones),
            Self::Counts(ref counts) => counts
                .iter()
                .scan(0, |placed, &count| {
                    *placed += count;
                    Some(ways(*placed, count))
                })
                .product(),
            Self::Chances(ref chances) => {
                (chances.iter().filter(|&&chance| chance > 0.0).count() as f64).powf(sites as f64)
            }
            Self::Scattered(particles) => ways(particles + sites - 1, sites - 1),
            Self::Independent(_) | Self::NotEmpty(_) => (sites as f64).exp2() - 1.0,
        }
    }

    /// The log of the chance of a state that it can give, up to a constant.
    pub fn log_weight(&self, values: &[f64]) -> f64 {
        let of_site = |&value: &f64| match *self {
            Self::Pattern(_) | Self::Count(_) | Self::Counts(_) => 0.0,
            Self::Independent(chance) | Self::NotEmpty(chance) => {
                libm::log(if value == 0.0 { 1.0 - chance } else { chance })
            }
            Self::Chances(ref chances) => libm::log(chances[value as usize]),
            Self::Scattered(_) => -libm::lgamma(value + 1.0),
        };
        values.iter().map(of_site).sum()
    }

    pub fn each(&self, sites: usize, visit: &mut dyn FnMut(&[f64]) -> Result<()>) -> Result<()> {
        match *self {
            Self::Pattern(ref pattern) => visit(&pattern.iter().copied().cycle().take(sites).collect::<Vec<_>>()),
            Self::Count(ones) => each_filling(sites, 1, Some(ones), visit),
            Self::Independent(_) => each_filling(sites, 1, None, visit),
            Self::Scattered(particles) => each_filling(sites, particles, Some(particles), visit),
            Self::Counts(ref counts) => each_order(sorted(counts), visit),
            Self::Chances(ref chances) => {
                let possible: Vec<f64> =
                    (0..chances.len()).filter(|&value| chances[value] > 0.0).map(|value| value as f64).collect();
                each_filling(sites, possible.len() - 1, None, &mut |picks| {
                    visit(&picks.iter().map(|&pick| possible[pick as usize]).collect::<Vec<_>>())
                })
            }
            Self::NotEmpty(_) => {
                each_filling(sites, 1, None, &mut |values| if values.contains(&1.0) { visit(values) } else { Ok(()) })
            }
        }
    }
}
