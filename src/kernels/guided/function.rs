//! The form of a learned guide: one-body terms, pair terms at any distance, and a table for each small cluster of sites.
//!
//! Each value of the state enters through a few *channels*, such as "is it 2?". With c the channels of all sites,
//!
//! ```text
//! log u = fields·c + ½ c·J·c + Σ over clusters of patterns[what the cluster holds]
//! ```

use crate::numeric::math::dot;
use crate::tilt::LogGuide;
use smallvec::SmallVec;
use std::sync::Arc;

/// Couplings are whole multiples of this, so the cached J·c is exact whatever path led to it.
const STEP: f64 = 1.0 / (1u64 << 32) as f64;

#[derive(Clone, Copy, PartialEq)]
pub enum Channel {
    /// 1 where the site holds this value.
    Is(u8),
    Count,
    /// The count up to its cap, so that a product of two cannot make the process explode.
    Capped,
}

/// A few sites. Their pattern is `first` plus the sum of each site's digit times its weight.
#[derive(Clone)]
pub struct Cluster {
    pub first: usize,
    pub sites: SmallVec<[(usize, usize); 6]>,
}

/// All of a [`SiteFunction`] that does not depend on its coefficients.
pub struct Basis {
    pub sites: usize,
    pub channels: Vec<Channel>,
    /// A site's digit is its value, or the last of so many digits.
    pub digits: usize,
    pub clusters: Vec<Cluster>,
    /// For each site, (cluster, weight) wherever it takes part.
    pub memberships: Vec<Vec<(usize, usize)>>,
}

/// (the index of a channel among those of all sites, its change).
pub type ChannelChanges = SmallVec<[(usize, f64); 8]>;

impl Basis {
    pub fn new(sites: usize, channels: Vec<Channel>, digits: usize, clusters: Vec<Cluster>) -> Self {
        let mut memberships = vec![Vec::new(); sites];
        for (index, cluster) in clusters.iter().enumerate() {
            cluster.sites.iter().for_each(|&(site, weight)| memberships[site].push((index, weight)));
        }
        Self { sites, channels, digits, clusters, memberships }
    }

    /// The channels of all sites.
    pub fn size(&self) -> usize {
        self.sites * self.channels.len()
    }

    #[inline(always)]
    fn digit(&self, value: f64) -> usize {
        (value as u32 as usize).min(self.digits - 1)
    }

    #[inline(always)]
    pub fn pattern(&self, cluster: &Cluster, values: &[f64]) -> usize {
        cluster.sites.iter().fold(cluster.first, |pattern, &(site, weight)| pattern + weight * self.digit(values[site]))
    }
}

pub struct SiteFunction {
    pub basis: Arc<Basis>,
    /// For each site, or empty for none.
    pub caps: Vec<f64>,
    pub fields: Vec<f64>,
    /// J by rows, or empty for none.
    couplings: Vec<f32>,
    pub patterns: Vec<f64>,
}

impl SiteFunction {
    /// `product` gives the coefficient of the product of two channels, the first not before the second.
    pub fn new(
        basis: Arc<Basis>,
        caps: Vec<f64>,
        [fields, patterns]: [Vec<f64>; 2],
        product: Option<&dyn Fn(usize, usize) -> f64>,
    ) -> Self {
        let (size, mut couplings) = (basis.size(), Vec::new());
        if let Some(product) = product {
            couplings.resize(size * size, 0.0);
            for (a, b) in (0..size).flat_map(|a| (0..=a).map(move |b| (a, b))) {
                let coupling = ((product(a, b) / STEP).round() * STEP) as f32;
                couplings[a * size + b] += coupling;
                couplings[b * size + a] += coupling;
            }
        }
        Self { basis, caps, fields, couplings, patterns }
    }

    /// The same function, which no longer reads its clusters if they add nothing.
    pub fn without_idle_clusters(self) -> Self {
        if self.patterns.iter().any(|&term| term != 0.0) {
            return self;
        }
        let basis = Basis::new(self.basis.sites, self.basis.channels.clone(), self.basis.digits, Vec::new());
        Self { basis: Arc::new(basis), ..self }
    }

    pub fn has_pairs(&self) -> bool {
        !self.couplings.is_empty()
    }

    /// Empty where there are no pair terms.
    #[inline(always)]
    pub fn row(&self, channel: usize) -> &[f32] {
        let size = self.fields.len();
        self.couplings.get(channel * size..(channel + 1) * size).unwrap_or_default()
    }

    #[inline(always)]
    pub fn coupling(&self, a: usize, b: usize) -> f64 {
        self.row(a).get(b).map_or(0.0, |&coupling| coupling.into())
    }

    #[inline(always)]
    fn channel(&self, channel: Channel, site: usize, value: f64) -> f64 {
        match channel {
            Channel::Is(wanted) => u8::from(value == f64::from(wanted)).into(),
            Channel::Count => value,
            Channel::Capped => self.caps.get(site).map_or(value, |&cap| value.min(cap)),
        }
    }

    /// Visits (index, value) of each channel that is not 0.
    #[inline(always)]
    pub fn each_channel(&self, values: &[f64], mut visit: impl FnMut(usize, f64)) {
        let channels = &self.basis.channels;
        for (site, &value) in values[..self.basis.sites].iter().enumerate() {
            for (place, &channel) in channels.iter().enumerate() {
                let own = self.channel(channel, site, value);
                if own != 0.0 {
                    visit(site * channels.len() + place, own);
                }
            }
        }
    }

    #[inline(always)]
    pub fn channel_changes(&self, values: &[f64], changes: &[(usize, f64)], found: &mut ChannelChanges) {
        let channels = &self.basis.channels;
        for &(site, new) in changes {
            for (place, &channel) in channels.iter().enumerate() {
                let change = self.channel(channel, site, new) - self.channel(channel, site, values[site]);
                if change != 0.0 {
                    found.push((site * channels.len() + place, change));
                }
            }
        }
    }

    /// Visits (cluster, old pattern, new pattern) of each cluster that `changes` touch.
    #[inline(always)]
    pub fn each_new_pattern(
        &self,
        values: &[f64],
        changes: &[(usize, f64)],
        cache: &[f64],
        mut visit: impl FnMut(usize, usize, usize),
    ) {
        let basis = &*self.basis;
        let mut touched = SmallVec::<[(usize, isize); 32]>::new();
        for &(site, new) in changes {
            let (step, earlier) = (basis.digit(new) as isize - basis.digit(values[site]) as isize, touched.len());
            for &(cluster, weight) in &basis.memberships[site] {
                match touched[..earlier].iter_mut().find(|known| known.0 == cluster) {
                    Some(known) => known.1 += step * weight as isize,
                    None => touched.push((cluster, step * weight as isize)),
                }
            }
        }
        for &(cluster, step) in &touched {
            let old = self.patterns_in(cache)[cluster] as u32 as usize;
            visit(cluster, old, old.wrapping_add_signed(step));
        }
    }

    /// The pattern of each cluster.
    #[inline(always)]
    pub fn patterns_in<'a>(&self, cache: &'a [f64]) -> &'a [f64] {
        &cache[self.fields.len()..][..self.basis.clusters.len()]
    }

    #[inline(always)]
    fn add_row(&self, cache: &mut [f64], channel: usize, factor: f64) {
        cache.iter_mut().zip(self.row(channel)).for_each(|(sum, &coupling)| *sum += factor * f64::from(coupling));
    }
}

/// The cache holds J·c, and then the pattern of each cluster.
impl LogGuide for SiteFunction {
    fn cache_length(&self) -> usize {
        self.fields.len() + self.basis.clusters.len()
    }

    fn fill_cache(&self, values: &[f64], cache: &mut [f64]) {
        let (sums, patterns) = cache.split_at_mut(self.fields.len());
        sums.fill(0.0);
        crate::kernels::cpu::wide(
            #[inline(always)]
            |_| {
                self.each_channel(
                    values,
                    #[inline(always)]
                    |channel, value| self.add_row(sums, channel, value),
                )
            },
        );
        for (pattern, cluster) in patterns.iter_mut().zip(&self.basis.clusters) {
            *pattern = self.basis.pattern(cluster, values) as u32 as f64;
        }
    }

    fn update_cache(&self, values: &[f64], changes: &[(usize, f64)], cache: &mut [f64]) {
        let mut patterns = SmallVec::<[(usize, usize); 32]>::new();
        self.each_new_pattern(values, changes, cache, |cluster, _, new| patterns.push((cluster, new)));
        patterns.iter().for_each(|&(cluster, new)| cache[self.fields.len() + cluster] = new as u32 as f64);
        let mut changed = ChannelChanges::new();
        self.channel_changes(values, changes, &mut changed);
        changed.iter().for_each(|&(channel, by)| self.add_row(cache, channel, by));
    }

    fn log_guide(&self, values: &[f64], cache: &[f64]) -> f64 {
        let mut channels = vec![0.0; self.fields.len()];
        self.each_channel(values, |channel, value| channels[channel] = value);
        let clusters: f64 = self.patterns_in(cache).iter().map(|&pattern| self.patterns[pattern as usize]).sum();
        dot(&channels, &self.fields) + 0.5 * dot(&channels, cache) + clusters
    }

    fn log_ratio(&self, values: &[f64], changes: &[(usize, f64)], cache: &[f64]) -> f64 {
        let mut changed = ChannelChanges::new();
        self.channel_changes(values, changes, &mut changed);
        let (changed, mut sum) = (&changed[..], 0.0);
        for (place, &(channel, by)) in changed.iter().enumerate() {
            let earlier: f64 = changed[..place].iter().map(|&(other, own)| self.coupling(channel, other) * own).sum();
            sum += by * (self.fields[channel] + cache[channel] + earlier + 0.5 * by * self.coupling(channel, channel));
        }
        self.each_new_pattern(values, changes, cache, |_, old, new| sum += self.patterns[new] - self.patterns[old]);
        sum
    }

    fn cost(&self) -> [f64; 2] {
        let members: usize = self.basis.clusters.iter().map(|cluster| cluster.sites.len()).sum();
        let each_state = 0.07 * self.couplings.len() as f64 + 3.0 * self.fields.len() as f64 + 1.5 * members as f64;
        [each_state, 50.0 + 6.0 * (members / self.basis.sites) as f64]
    }
}
