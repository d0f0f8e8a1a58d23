//! An event on several sums, which may have any number of nearest points.
//!
//! Paths are drawn under a mixture of tilts θⱼ, and each answers for its share πⱼ(A) ∝ pⱼ·exp(θⱼ·A)/Zⱼ of the event.
//! The shares add up to 1, so the estimate has no bias whatever the tilts are. They are found by walking out in many
//! directions until the event is met, and then moving each to the mean of its own share (the cross-entropy method).

use super::probability::{FEWEST_HITS, FEWEST_POPULATIONS, LONGEST_ROUND, Probability, few_weights};
use super::rounds::{ended_early, go_on, sample_in_rounds};
use super::tally::{Batch, Tally};
use crate::config::{Config, Event, Method};
use crate::control::Control;
use crate::engine::{Alone, Dynamics, Population, Scheme};
use crate::error::{Error, Result};
use crate::kernels::{Duty, Kernel, kernel_with};
use crate::measure::CountingKernel;
use crate::model::Model;
use crate::model::region::Region;
use crate::numeric::linear::solve;
use crate::numeric::math::{add_scaled, dot, exp, log_sum_exp};
use crate::numeric::random::{key, stream};
use crate::results::Warning;
use rand::Rng;
use rayon::prelude::*;
use std::sync::Arc;

const SCOUTING_PATHS: usize = 256;
const FITTING_PATHS: usize = 1024;
/// The paths of one sample from the whole mixture, and the fewest that a tilt gets of them.
const SAMPLE_PATHS: f64 = 2048.0;
const FEWEST_PATHS: f64 = 32.0;
const MOST_PROBES: usize = 60;
const MOST_FITS: u64 = 24;
/// The most that a fit moves a tilt, in standard deviations of the sums.
const LONGEST_MOVE: f64 = 2.0;
/// A walk ends where the log of the chance has fallen this low, and a tilt goes whose share is below the next.
const DEEPEST: f64 = -3000.0;
const NEGLIGIBLE: f64 = -12.0;

/// The log of a component's share of the event, and the length and direction of its next move.
type Aim = Option<(f64, f64, Vec<f64>)>;

/// One tilt, with what its last population showed.
struct Component {
    tilts: Vec<f64>,
    model: Arc<dyn Model>,
    k: f64,
    kernel: Box<dyn Kernel>,
    log_z: f64,
    mean: Vec<f64>,
    covariance: Vec<Vec<f64>>,
    /// Each path's sums, the log of its share of Z, and whether it is in the event.
    paths: Vec<(Vec<f64>, f64, bool)>,
    log_share: f64,
}

impl Component {
    /// The distance to other tilts, in standard deviations of the sums.
    fn length(&self, change: &[f64]) -> f64 {
        dot(change, &Vec::from_iter(self.covariance.iter().map(|row| dot(row, change)))).max(0.0).sqrt()
    }

    /// The log of Chernoff's estimate of the chance of its mean.
    fn depth(&self) -> f64 {
        self.log_z - dot(&self.tilts, &self.mean)
    }

    fn hit_rate(&self) -> f64 {
        self.paths.iter().filter(|path| path.2).count() as f64 / self.paths.len() as f64
    }
}

struct Search<'a> {
    config: &'a Config,
    region: &'a Region,
    time: f64,
    seed: u64,
    control: &'a Control<'a>,
}

impl Search<'_> {
    fn paths(&self, own: &Component, count: usize, label: u64) -> Result<Vec<(Vec<f64>, f64, bool)>> {
        let (kernel, sums) = (&*own.kernel, own.tilts.len());
        let dynamics =
            Dynamics { model: &*own.model, kernel, tilted: kernel, k: own.k, scheme: Scheme::RESAMPLE, ranks: &Alone };
        let mut population = Population::start(&dynamics, count, stream(&[self.seed, label]))?;
        while population.progress.time < self.time {
            go_on(self.control)?;
            population.step(&dynamics, self.time)?;
        }
        let (clones, shift) = (&population.clones, population.progress.settled_log_z - libm::log(count as f64));
        let path = |clone: usize| {
            let counted = &clones.state(clone)[clones.words.saturating_sub(1 + sums)..];
            let totals = if sums > 1 {
                bytemuck::cast_slice(&counted[..sums]).to_vec()
            } else {
                vec![clones.observables[clone]]
            };
            // A condition such as 0/0 > 1 does not hold.
            let is_hit =
                self.region.holds(&Vec::from_iter(totals.iter().map(|total| total / self.time))).unwrap_or(false);
            (totals, shift + clones.full_log_weight(kernel, clone), is_hit)
        };
        Ok((0..count).map(path).collect())
    }

    /// Fails where the `tilts` lie outside the domain of Λ, or too far out to be sampled.
    fn component(&self, tilts: Vec<f64>, count: usize, label: u64) -> Result<Component> {
        let tilted = self.config.tilted_by(&tilts)?;
        let (model, k) = (tilted.model.clone(), tilted.ks()?[0]);
        let mut kernel = kernel_with(&model, k, Duty::Jumps)?;
        if kernel.local_at(&kernel.state(&model.some_start())?, 0.0).rate * self.time > 1e8 {
            return Err(Error::run("the tilt makes too many jumps"));
        }
        if tilts.len() > 1 {
            kernel = Box::new(CountingKernel::new(kernel.into(), model.clone(), tilted.plan.counter.clone()));
        }
        let (mean, covariance) = (vec![0.0; tilts.len()], vec![vec![0.0; tilts.len()]; tilts.len()]);
        let mut own =
            Component { tilts, model, k, kernel, log_z: 0.0, mean, covariance, paths: Vec::new(), log_share: 0.0 };
        own.paths = self.paths(&own, count, label)?;
        own.log_z = log_sum_exp(&Vec::from_iter(own.paths.iter().map(|path| path.1)));
        own.paths.iter().for_each(|(totals, log, _)| add_scaled(&mut own.mean, exp(log - own.log_z), totals));
        for (totals, log, _) in &own.paths {
            let off = Vec::from_iter(totals.iter().zip(&own.mean).map(|(total, mean)| total - mean));
            own.covariance
                .iter_mut()
                .zip(&off)
                .for_each(|(row, part)| add_scaled(row, part * exp(log - own.log_z), &off));
        }
        Ok(own)
    }

    /// Along a `direction` of unit length, the first tilt at which the event is common.
    fn walk(&self, direction: &[f64], label: u64) -> Option<Component> {
        let (mut near, mut far, mut best) = (0.0, None::<f64>, None::<Component>);
        let (mut next, mut margin) = (1.5, f64::NEG_INFINITY);
        for probe in 0..MOST_PROBES as u64 {
            let tilts = direction.iter().map(|own| next * own).collect();
            let found =
                self.component(tilts, SCOUTING_PATHS, key(&[label, probe])).ok().filter(|own| own.depth() > DEEPEST);
            let mut stride = next;
            match found {
                Some(own) if own.hit_rate() > 0.0 => {
                    let rate = own.hit_rate();
                    (near, far) = if rate < 0.1 { (next, far) } else { (near, Some(next)) };
                    stride = 1.0 / own.length(direction);
                    best = Some(own);
                    if (0.02..0.7).contains(&rate) {
                        break;
                    }
                }
                Some(own) => {
                    // Steps that near the event overlap, so that a narrow one is not stepped over.
                    let now = self
                        .region
                        .margin(&Vec::from_iter(own.mean.iter().map(|own| own / self.time)))
                        .unwrap_or(margin);
                    let is_nearing = now > margin;
                    (near, margin) = (next, now);
                    stride = if is_nearing { 2.5 } else { (6.0 - own.depth()).sqrt() } / own.length(direction);
                }
                None => far = Some(next),
            }
            if far.is_some_and(|far| far - near < 1e-4 * far) {
                break;
            }
            next = far.map_or(near + stride.min(3.0 * near), |far| 0.5 * (near + far));
        }
        best
    }

    /// Both senses of each axis, and others at random, or for two sums evenly round the circle.
    fn directions(&self, origin: &Component) -> Vec<Vec<f64>> {
        let (sums, mut random) = (origin.tilts.len(), stream(&[self.seed]));
        let axis = |own: usize| (0..sums).map(|sum| if sum == own / 2 { [1.0, -1.0][own % 2] } else { 0.0 }).collect();
        let other = |own: usize| match sums {
            2 => libm::sincos((own as f64 + 0.5) * std::f64::consts::TAU / 24.0).into(),
            _ => [0.0; 2],
        };
        let mut others = Vec::from_iter((0..24 * (sums - 1).min(8)).map(other).map(Vec::from));
        for own in others.iter_mut().filter(|_| sums > 2) {
            *own = (0..sums).map(|_| random.sample(rand_distr::StandardNormal)).collect();
        }
        let scaled = |own: Vec<f64>| {
            let spread = |sum: usize| Some(origin.covariance[sum][sum].sqrt()).filter(|&own| own > 0.0).unwrap_or(1.0);
            let length = dot(&own, &own).sqrt();
            (0..sums).map(|sum| own[sum] / length / spread(sum)).collect()
        };
        (0..2 * sums).map(axis).chain(others).map(scaled).collect()
    }

    /// Moves every tilt towards the mean of its share of the event, and drops those that add nothing. False once they
    /// have come to rest.
    fn fit(&self, all: &mut Vec<Component>, round: u64) -> bool {
        let aim = |own: &Component| {
            let logs = Vec::from_iter(own.paths.iter().map(|path| log_estimate(all, own, path)));
            let (total, mut change) = (log_sum_exp(&logs), Vec::from_iter(own.mean.iter().map(|mean| -mean)));
            total.is_finite().then_some(())?;
            own.paths.iter().zip(&logs).for_each(|(path, log)| add_scaled(&mut change, exp(log - total), &path.0));
            let row = |(place, row): (usize, &Vec<f64>)| {
                let mut row = [&row[..], &change[place..=place]].concat();
                row[place] *= 1.01;
                row
            };
            let step = solve(own.covariance.iter().enumerate().map(row).collect());
            Some((total, own.length(&step), step))
        };
        let aims: Vec<_> = all.par_iter().map(aim).collect();
        let total = log_sum_exp(&Vec::from_iter(aims.iter().flatten().map(|own| own.0)));
        let moved = |(place, (own, aim)): (usize, (Component, Aim))| {
            let (log, length, step) = aim?;
            // One that is still far from its nearest point may yet come to matter.
            let (is_moving, mut share) = (length > 1.0, (LONGEST_MOVE / length).min(1.0));
            (is_moving || log - total > NEGLIGIBLE).then_some(())?;
            let mut tries = (0..6).filter_map(|attempt| {
                let mut tilts = own.tilts.clone();
                add_scaled(&mut tilts, share, &step);
                share /= 2.0;
                self.component(tilts, FITTING_PATHS, key(&[round, place as u64, attempt])).ok()
            });
            let next = tries.find(|next| next.hit_rate() > 0.0).unwrap_or(own);
            Some((Component { log_share: (log - total).max(NEGLIGIBLE), ..next }, is_moving))
        };
        let pairs = std::mem::take(all).into_par_iter().zip(aims).enumerate();
        let mut next: Vec<(Component, bool)> = pairs.filter_map(moved).collect();
        next.sort_by(|a, b| b.0.log_share.total_cmp(&a.0.log_share));
        let is_moving = next.iter().any(|own| own.1);
        for (own, _) in next {
            let distance = |other: &Component| {
                other.length(&Vec::from_iter(own.tilts.iter().zip(&other.tilts).map(|(a, b)| a - b)))
            };
            match all.iter_mut().find(|other| distance(other) < 0.6) {
                Some(other) => other.log_share = log_sum_exp(&[other.log_share, own.log_share]),
                None => all.push(own),
            }
        }
        is_moving
    }
}

/// The log of what a `path` of `own` adds to the probability.
fn log_estimate(all: &[Component], own: &Component, (totals, log, is_hit): &(Vec<f64>, f64, bool)) -> f64 {
    let density = |own: &Component| own.log_share + dot(&own.tilts, totals) - own.log_z;
    if *is_hit {
        log + own.log_share - own.log_z - log_sum_exp(&Vec::from_iter(all.iter().map(density)))
    } else {
        f64::NEG_INFINITY
    }
}

pub fn probability_of(
    config: &Config,
    event: &Event,
    (region, time): (&Region, f64),
    control: &Control,
) -> Result<Probability> {
    let search = Search { config, region, time, seed: key(&[event.seed, time.to_bits()]), control };
    let mut found = Probability { time: Some(time), route: "mixture", ..Probability::default() };
    let origin = search.component(vec![0.0; config.spec.observables.len()], FITTING_PATHS, 0);
    if control.stopped() {
        return Ok(Probability { warnings: vec![ended_early(f64::INFINITY)], ..found });
    }
    let mut all = vec![origin?];
    if event.method == Method::Direct || all[0].hit_rate() > 0.05 {
        found.route = "direct";
    } else {
        control.observer.begin("looking for the nearest points", 0, 0);
        let walk = |(label, direction): (usize, Vec<f64>)| search.walk(&direction, label as u64);
        let walked: Vec<Component> = search.directions(&all[0]).into_par_iter().enumerate().filter_map(walk).collect();
        let nearest = walked.iter().map(Component::depth).fold(f64::MIN, f64::max);
        let mut tilted = Vec::from_iter(
            walked.into_iter().map(|own| Component { log_share: (own.depth() - nearest).max(NEGLIGIBLE), ..own }),
        );
        for round in 1..=MOST_FITS {
            if !search.fit(&mut tilted, round) && round > 2 || control.stopped() {
                break;
            }
        }
        all = if tilted.is_empty() { all } else { tilted };
    }
    let (mut tally, total) = (Tally::EMPTY, log_sum_exp(&Vec::from_iter(all.iter().map(|own| own.log_share))));
    let draw = |index: u64| {
        let mut logs = Vec::new();
        for (place, own) in all.iter().enumerate() {
            let count = (SAMPLE_PATHS * exp(own.log_share - total)).max(FEWEST_PATHS) as usize;
            logs.extend(
                search
                    .paths(own, count, key(&[u64::MAX, index, place as u64]))?
                    .iter()
                    .map(|path| log_estimate(&all, own, path)),
            );
        }
        let count = libm::log(logs.len() as f64);
        let logs = logs.into_iter().map(|log| log + count).collect();
        Ok(Tally::of(&Batch { logs, log_moment: 0.0, log_unresolved: f64::NEG_INFINITY, jumps: 0.0 }, false))
    };
    sample_in_rounds(control, (FEWEST_POPULATIONS, LONGEST_ROUND), draw, |round| {
        round.iter().for_each(|one| tally.add(one));
        let shortfall = tally.shortfall(event.relative_error, FEWEST_HITS);
        found.complete = shortfall <= 1.0 && tally.batches >= FEWEST_POPULATIONS;
        (tally.hits > 0).then_some(shortfall)
    })?;
    (found.samples, found.hit_rate) = (tally.paths, (tally.paths > 0).then(|| tally.hits as f64 / tally.paths as f64));
    if tally.hits == 0 {
        let message = format!(
            "no tilt of the observables led to `{}`; the event may be impossible, or need heavy tails",
            region.text
        );
        return Ok(Probability { warnings: vec![Warning::new("no-hits", message)], ..found });
    }
    found.set_estimate(tally.log_mean().min(0.0), tally.relative_error());
    found.warnings.extend(
        (!found.complete)
            .then(|| ended_early(tally.relative_error()))
            .into_iter()
            .chain(few_weights(&tally, event.relative_error)),
    );
    Ok(found)
}
