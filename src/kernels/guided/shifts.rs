//! A factor of a guide on a ring that sums one profile of fields over all the places where it could lie,
//!
//! ```text
//! Σ over shifts j of exp Σ over sites i of fields[i − j][the value of i]
//! ```
//!
//! A jam or a cluster may sit anywhere. Its fields follow it through the *share* of each shift in this sum, which
//! terms in pairs of sites cannot imitate.

use super::function::SiteFunction;
use crate::kernels::cpu;
use crate::numeric::math::{add_scaled, dot, exp, largest, sum};
use crate::tilt::LogGuide;
use smallvec::{SmallVec, smallvec};
use std::ops::Range;
use std::sync::OnceLock;

pub struct ShiftSum {
    sites: usize,
    values: usize,
    /// For each value, its field as the shift rises, laid out for [`Self::seen_from`].
    fields: Vec<Vec<f64>>,
    /// The same for the factor of a change, at old·`values` + new. With counts, few of these ever happen.
    factors: Vec<OnceLock<Vec<f64>>>,
}

impl ShiftSum {
    /// `profile` holds the fields of the values above 0, offset after offset.
    pub fn new(sites: usize, profile: &[f64]) -> Self {
        let values = profile.len() / sites + 1;
        let field = |value: usize, place: usize| match value {
            0 => 0.0,
            _ => profile[Self::offset(sites, place) * (values - 1) + value - 1],
        };
        let table = |entry: &dyn Fn(usize) -> f64| (0..2 * sites).map(entry).collect();

        let fields = (0..values).map(|value| table(&|place| field(value, place))).collect();
        Self { sites, values, fields, factors: vec![OnceLock::new(); values * values] }
    }

    /// The offset i − j at a place of a table, which runs twice round the ring.
    pub fn offset(sites: usize, place: usize) -> usize {
        (2 * sites - place) % sites
    }

    /// The places of a table that a site has under each shift.
    #[inline(always)]
    pub fn seen_from(&self, site: usize) -> Range<usize> {
        self.sites - site..2 * self.sites - site
    }

    /// Fills in the share of each shift, and returns the log of the sum.
    #[inline(always)]
    pub fn weigh(&self, values: impl Iterator<Item = usize>, shares: &mut [f64]) -> f64 {
        shares.fill(0.0);
        for (site, value) in values.enumerate() {
            if value > 0 {
                shares.iter_mut().zip(&self.fields[value][self.seen_from(site)]).for_each(|(sum, own)| *sum += own);
            }
        }
        let top = largest(shares);
        for share in shares.iter_mut() {
            *share = exp(*share - top);
        }
        let total = sum(shares);
        let scale = 1.0 / total;
        shares.iter_mut().for_each(|share| *share *= scale);
        top + libm::log(total)
    }

    /// The factor of each shift when a site changes its value.
    #[inline(always)]
    pub fn factors(&self, (site, old, new): (usize, usize, usize)) -> &[f64] {
        let table = || self.fields[new].iter().zip(&self.fields[old]).map(|(new, old)| exp(new - old)).collect();
        &self.factors[old * self.values + new].get_or_init(table)[self.seen_from(site)]
    }

    /// The sum after `changes`, each (site, old, new), over the sum before. `room` has a place for each shift.
    #[inline(always)]
    pub fn ratio(&self, changes: &[(usize, usize, usize)], shares: &[f64], room: &mut [f64]) -> f64 {
        match *changes {
            [] => 1.0,
            [only] => dot(shares, self.factors(only)),
            [first, ref between @ .., last] => {
                for ((own, share), factor) in room.iter_mut().zip(shares).zip(self.factors(first)) {
                    *own = share * factor;
                }
                for &change in between {
                    room.iter_mut().zip(self.factors(change)).for_each(|(own, factor)| *own *= factor);
                }
                dot(room, self.factors(last))
            }
        }
    }

    /// The nominal nanoseconds to weigh the shifts, and to find one ratio.
    pub fn cost(&self) -> [f64; 2] {
        let sites = self.sites as f64;
        [0.08 * sites * sites + 3.0 * sites, 10.0 + 0.35 * sites]
    }
}

/// (site, old, new) of each change.
pub fn with_old_values(values: &[f64], changes: &[(usize, f64)]) -> SmallVec<[(usize, usize, usize); 4]> {
    changes.iter().map(|&(site, new)| (site, values[site] as usize, new as usize)).collect()
}

/// A guide with such a factor. Its cache holds the log of the sum, the shares, and then the cache of the rest.
pub struct Shifted {
    pub sum: ShiftSum,
    pub rest: SiteFunction,
}

impl LogGuide for Shifted {
    fn cache_length(&self) -> usize {
        1 + self.sum.sites + self.rest.cache_length()
    }

    fn fill_cache(&self, values: &[f64], cache: &mut [f64]) {
        let (own, rest) = cache.split_at_mut(1 + self.sum.sites);
        own[0] = cpu::wide(
            #[inline(always)]
            |_| self.sum.weigh(values[..self.sum.sites].iter().map(|&value| value as usize), &mut own[1..]),
        );
        self.rest.fill_cache(values, rest);
    }

    fn update_cache(&self, values: &[f64], changes: &[(usize, f64)], cache: &mut [f64]) {
        let mut next = values.to_vec();
        changes.iter().for_each(|&(site, new)| next[site] = new);
        self.fill_cache(&next, cache);
    }

    fn log_guide(&self, values: &[f64], cache: &[f64]) -> f64 {
        cache[0] + self.rest.log_guide(values, &cache[1 + self.sum.sites..])
    }

    fn log_ratio(&self, values: &[f64], changes: &[(usize, f64)], cache: &[f64]) -> f64 {
        let (shares, rest) = cache[1..].split_at(self.sum.sites);
        let (moved, mut room): (_, SmallVec<[f64; 256]>) =
            (with_old_values(values, changes), smallvec![0.0; shares.len()]);
        let ratio = cpu::wide(
            #[inline(always)]
            |_| self.sum.ratio(&moved, shares, &mut room),
        );
        libm::log(ratio) + self.rest.log_ratio(values, changes, rest)
    }

    fn cost(&self) -> [f64; 2] {
        let ([state, ratio], [more, each]) = (self.sum.cost(), self.rest.cost());
        [state + more, 2.0 * ratio + each]
    }
}

/// The mean over shifts of what lies at each offset, and its speed, as the fit needs them.
pub struct Tally<'a> {
    sum: &'a ShiftSum,
    shares: Vec<f64>,
    /// The shares after the latest transition, and their speed under all that were added.
    next: Vec<f64>,
    drift: Vec<f64>,
    /// For each value, laid out as the fields are.
    speeds: Vec<Vec<f64>>,
}

impl<'a> Tally<'a> {
    pub fn new(sum: &'a ShiftSum, values: &[f64]) -> Self {
        let [mut shares, next, drift] = [(); 3].map(|()| vec![0.0; sum.sites]);
        sum.weigh(values[..sum.sites].iter().map(|&value| value as usize), &mut shares);
        Self { sum, shares, next, drift, speeds: vec![vec![0.0; 2 * sum.sites]; sum.values] }
    }

    /// The log of the ratio of a transition, which [`Self::add`] then takes.
    pub fn propose(&mut self, changes: &[(usize, usize, usize)]) -> f64 {
        self.next.copy_from_slice(&self.shares);
        for &change in changes {
            self.next.iter_mut().zip(self.sum.factors(change)).for_each(|(own, factor)| *own *= factor);
        }
        let ratio = sum(&self.next);
        self.next.iter_mut().for_each(|own| *own /= ratio);
        libm::log(ratio)
    }

    pub fn add(&mut self, changes: &[(usize, usize, usize)], rate: f64) {
        add_scaled(&mut self.drift, rate, &self.next);
        add_scaled(&mut self.drift, -rate, &self.shares);
        for &(site, old, new) in changes {
            add_scaled(&mut self.speeds[old][self.sum.seen_from(site)], -rate, &self.next);
            add_scaled(&mut self.speeds[new][self.sum.seen_from(site)], rate, &self.next);
        }
    }

    /// The mean and the speed of each entry of the profile.
    pub fn finish(mut self, values: &[f64]) -> Vec<[f64; 2]> {
        let (sites, each) = (self.sum.sites, self.sum.values - 1);
        let mut means = vec![vec![0.0; 2 * sites]; self.sum.values];
        for (site, value) in values[..sites].iter().map(|&value| value as usize).enumerate().filter(|own| own.1 > 0) {
            add_scaled(&mut means[value][self.sum.seen_from(site)], 1.0, &self.shares);
            add_scaled(&mut self.speeds[value][self.sum.seen_from(site)], 1.0, &self.drift);
        }
        let mut found = vec![[0.0; 2]; sites * each];
        for (channel, place) in (0..each).flat_map(|channel| (0..2 * sites).map(move |place| (channel, place))) {
            let own = &mut found[ShiftSum::offset(sites, place) * each + channel];
            *own = [own[0] + means[channel + 1][place], own[1] + self.speeds[channel + 1][place]];
        }
        found
    }
}
