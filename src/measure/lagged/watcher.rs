//! The collector: takes frames of one population from the burn-in on, and adds their readings to the job's sums.

use super::genealogy::{DEPTH, Frame, Genealogy, Links, MOST_LEVELS, Retrospect};
use super::states::Reading;
use super::sums::{Block, Lagged};
use super::{growth, states};
use crate::engine::{Dynamics, Population, Selection};
use crate::error::Result;
use crate::kernels::cpu;
use crate::measure::plan::Plan;
use crate::measure::quantity::Quantity;
use crate::measure::symmetry::Symmetries;
use crate::model::{Clock, Packing, phase_of};
use crate::numeric::math::{exp, largest, sum};
use crate::numeric::random::{key, unit};
use serde::{Deserialize, Serialize};
use std::ops::RangeInclusive;

/// Nominal nanoseconds of a clone's own work between two frames, and how far from the samples' spacing frames may be,
/// as powers of 2. A frame costs about 20 ns for each clone. Closer frames offer shorter lags, which have less noise.
const SPARING: (f64, RangeInclusive<i32>) = (400.0, -4..=3);
const THOROUGH: (f64, RangeInclusive<i32>) = (60.0, -6..=0);
/// Reading the states at the first level may take this share of the clones' work, or the next if they have a target, or
/// else this many nanoseconds.
const READING_SHARE: f64 = 0.02;
const AIMED_SHARE: f64 = 0.25;
const SHORTEST_READING: f64 = 15e3;
/// Frames take several times the memory of the clones, so a larger population has them only if they are asked for.
const MOST_CLONES_UNASKED: usize = 1 << 17;

/// What stays the same while a job runs.
#[derive(Clone, Copy)]
pub struct Course<'a> {
    pub plan: &'a Plan,
    /// Whether the replicas are too few for an error bar, which then needs blocks of time.
    pub in_blocks: bool,
    /// Names the random numbers that choose times and states. They have no part in the dynamics.
    pub key: u64,
    /// Those that the measures are averaged over.
    pub symmetries: Option<&'a Symmetries>,
    /// The middle of the time after the burn-in.
    pub middle: f64,
}

/// Frames at some spacing.
#[derive(Default, Serialize, Deserialize)]
struct Track {
    exponent: i32,
    spacing: f64,
    due: f64,
    frames: u64,
    /// From the last frame of any track to the last of this one, if those differ.
    pending: Option<Links>,
    genealogy: Genealogy,
}

impl Track {
    /// The links back to this track's last frame, if the next `is_due`. Otherwise they are kept for later.
    fn links(&mut self, recent: &Links, is_due: bool) -> Option<Links> {
        let links = self.pending.take().map_or_else(|| Links(recent.0.clone()), |pending| recent.then(&pending));
        self.frames += u64::from(is_due);
        self.pending = Some(links);
        self.pending.take_if(|_| is_due)
    }

    fn next_on_grid(&self, now: f64) -> f64 {
        ((now / self.spacing + 1e-6).floor() + 1.0) * self.spacing
    }
}

#[derive(Default, Serialize, Deserialize)]
pub struct Watcher {
    /// Both are `None` up to the burn-in.
    growth: Option<Track>,
    states: Option<Track>,
    /// Nominal nanoseconds of work in unit time, for the whole population.
    pace: f64,
}

/// Frames at even times would see only some phases of a period, or one side of a chain that alternates. The states of
/// such a model are read at random times, at which the population must stop.
fn needs_random_times(dynamics: &Dynamics) -> bool {
    dynamics.model.period().is_some() || dynamics.model.clock() == Clock::Discrete
}

impl Watcher {
    pub fn is_wanted(plan: &Plan, clones: usize) -> bool {
        plan.is_asked_for || clones <= MOST_CLONES_UNASKED
    }

    /// About the most memory that the frames of a population take, and that the sums of a job take for each block.
    pub fn bytes(
        (quantities, observables): (&[Quantity], usize),
        is_asked_for: bool,
        packing: Packing,
        clones: usize,
    ) -> [f64; 2] {
        if !(is_asked_for || observables > 1 || clones <= MOST_CLONES_UNASKED) {
            return [0.0; 2];
        }
        // Each level shares half its frames with the next.
        let track = |words: usize| (4 * DEPTH + 8 * words * DEPTH.div_ceil(2)) as f64;
        let states = if quantities.is_empty() { 0.0 } else { track(packing.words() + Quantity::channels(quantities)) };
        let sums = 8 * (quantities.iter().map(Quantity::raw_size).sum::<usize>() + 16 * observables.max(1));
        // A checkpoint copies them.
        [2.0 * clones as f64 * (track(observables.max(2)) + states), 3.0 * sums as f64]
            .map(|bytes| bytes * MOST_LEVELS as f64)
    }

    /// A time that the next step must not pass.
    pub fn next_stop(&self, dynamics: &Dynamics) -> f64 {
        self.states.as_ref().filter(|_| needs_random_times(dynamics)).map_or(f64::INFINITY, |track| track.due)
    }

    /// Forgets the frames if they take more than `allowance` bytes. An extension of the run then gathers new ones.
    pub fn shrink(&mut self, allowance: usize) {
        if self.growth.iter().chain(&self.states).map(|track| track.genealogy.bytes()).sum::<usize>() > allowance {
            self.growth.iter_mut().chain(&mut self.states).for_each(|track| track.genealogy = Genealogy::default());
        }
    }

    /// Chooses the spacing of frames from the work up to the burn-in. `between` is the time between two samples.
    fn begin(&mut self, population: &mut Population, dynamics: &Dynamics, course: &Course, between: f64) {
        let (progress, model, clones) = (&population.progress, dynamics.model, population.size() as f64);
        self.pace = progress.jumps as f64 * dynamics.kernel.cost() / progress.time;
        let track = |(work, exponents): (f64, RangeInclusive<i32>)| {
            // Nothing relaxes in less than a jump for every few values.
            let work = work.max(0.25 * model.width() as f64 * dynamics.kernel.cost());
            let shortest = if model.clock() == Clock::Discrete { 1.0 } else { 0.0 };
            let wanted = libm::log2((work * clones / self.pace).max(shortest) / between).round();
            let exponent = (wanted as i32).clamp(*exponents.start(), *exponents.end());
            Track { exponent, spacing: libm::ldexp(between, exponent), due: progress.time, ..Track::default() }
        };
        self.growth = Some(track(if course.plan.is_asked_for { THOROUGH } else { SPARING }));
        self.states = (!course.plan.quantities.is_empty()).then(|| track(THOROUGH));
        if let Some((track, period)) = self.states.as_mut().zip(model.period()) {
            track.due += period * unit(course.key);
        }
        population.clones.track_parents();
    }

    /// Called after each step from the burn-in on. A pass that only repeats another has no `sums`.
    pub fn observe(
        &mut self,
        population: &mut Population,
        dynamics: &Dynamics,
        (course, between): (&Course, f64),
        sums: Option<&mut Lagged>,
    ) -> Result<()> {
        if self.growth.is_none() {
            self.begin(population, dynamics, course, between);
        }
        let (now, period) = (population.progress.time, dynamics.model.period());
        let is_due = |track: &Option<Track>| track.as_ref().is_some_and(|track| now >= track.due * (1.0 - 1e-12));
        // Within a period the growth waxes and wanes, which would pass for noise.
        let is_whole = period.is_none_or(|period| phase_of(now, period) <= 1e-13 * now);
        let due = [is_due(&self.growth) && is_whole, is_due(&self.states)];
        if due == [false; 2] {
            return Ok(());
        }
        let recent = Links(gather_slots(population.clones.take_parents(), dynamics));
        let [growth, states] = [(&mut self.growth, due[0]), (&mut self.states, due[1])]
            .map(|(track, is_due)| track.as_mut().and_then(|track| Some((track.links(&recent, is_due)?, track))));
        let (mut sums, weights) = (sums, weights(population, dynamics));

        if let Some((links, track)) = growth {
            track.due = track.next_on_grid(now);
            if let Some(series) = sums.as_mut().map(|sums| &mut sums.growth) {
                series.exponent = track.exponent;
                let escapes = escapes(population, dynamics, course.plan, (track.genealogy.latest(), &links))?;
                track.genealogy.push(
                    (Frame { escapes, ..growth_frame(population, dynamics, course.plan) }, links),
                    &weights,
                    |past| {
                        if series.is_empty() {
                            series.offsets = growth::offsets(past);
                        }
                        series.add(past.level, &Block::of(past, growth::read(past, &series.offsets)), course.in_blocks);
                        Ok(())
                    },
                )?;
            }
        }
        let Some((links, track)) = states else { return Ok(()) };
        let (frames, work) = (track.frames, self.pace * track.spacing);
        let random = |purpose: usize| unit(key(&[course.key, frames, purpose as u64]));
        track.due = match dynamics.model.clock() {
            Clock::Discrete => now + (2.0 * track.spacing.round().max(1.0) * random(0)).ceil(),
            _ if period.is_some() => now + track.spacing * (0.5 + random(0)),
            _ => track.next_on_grid(now),
        };
        let Some(Lagged { states: series, halves, .. }) = sums else { return Ok(()) };
        series.exponent = track.exponent;
        track.genealogy.push((state_frame(population, dynamics, course.plan), links), &weights, |past: &Retrospect| {
            let reading = Reading {
                packing: dynamics.packing(),
                time: period.map_or(past.near.time, |period| phase_of(past.near.time, period)),
                // Higher levels are read less often, and can afford more each time.
                budget: (if course.plan.aims_at_states { AIMED_SHARE } else { READING_SHARE } * work)
                    .max(SHORTEST_READING)
                    * f64::from(1 << past.level).sqrt(),
                offset: random(1 + past.level),
                symmetries: course.symmetries,
            };
            let row = states::read(past, course.plan, &reading, &mut halves[usize::from(now > course.middle)])?;
            series.add(past.level, &Block::of(past, row), course.in_blocks);
            Ok(())
        })
    }
}

/// Ranks that share a population each keep its whole frames.
fn gather(own: Vec<f64>, dynamics: &Dynamics) -> Vec<f64> {
    if dynamics.ranks.size() == 1 {
        return own;
    }
    dynamics.ranks.all_gather(own.into_iter().map(f64::to_bits).collect()).into_iter().map(f64::from_bits).collect()
}

fn gather_slots(own: Vec<u32>, dynamics: &Dynamics) -> Vec<u32> {
    if dynamics.ranks.size() == 1 {
        return own;
    }
    dynamics.ranks.all_gather(own.into_iter().map(u64::from).collect()).into_iter().map(|slot| slot as u32).collect()
}

/// They sum to 1. A guide's factor is left in: the lag forgets it, and sooner than it would forget a flat end.
fn weights(population: &Population, dynamics: &Dynamics) -> Vec<f64> {
    if population.clones.log_weights.is_empty() {
        return vec![1.0 / population.size() as f64; population.size()];
    }
    let mut weights = gather(population.clones.log_weights.clone(), dynamics);
    cpu::wide(
        #[inline(always)]
        |_| {
            let top = largest(&weights);
            weights.iter_mut().for_each(|weight| *weight = exp(*weight - top));
            let scale = 1.0 / sum(&weights);
            weights.iter_mut().for_each(|weight| *weight *= scale);
        },
    );
    weights
}

/// With these of each clone's counts.
fn frame(population: &Population, dynamics: &Dynamics, plan: &Plan, counts: std::ops::Range<usize>) -> Frame {
    let (clones, progress) = (&population.clones, &population.progress);
    let of_clone = |clone: usize| &clones.state(clone)[clones.words - 1 - plan.counter.counts()..][counts.clone()];
    let own = (0..clones.len()).filter(|_| !counts.is_empty()).flat_map(of_clone);
    let totals = gather(own.map(|&bits| f64::from_bits(bits)).collect(), dynamics);
    Frame { time: progress.time, log_z: progress.now.log_z, totals, escapes: Vec::new(), rows: Vec::new() }
}

fn growth_frame(population: &Population, dynamics: &Dynamics, plan: &Plan) -> Frame {
    let mut frame = frame(population, dynamics, plan, 0..plan.counter.watched);
    if plan.counter.watched == 0 {
        frame.totals = gather(population.clones.observables.clone(), dynamics);
    }
    frame
}

/// See [`Frame::escapes`]. Without a guide such an observable has V = (e^k − 1)·r, with r the escape rate.
fn escapes(
    population: &Population,
    dynamics: &Dynamics,
    plan: &Plan,
    (last, links): (Option<&Frame>, &Links),
) -> Result<Vec<f64>> {
    let (clones, kernel, now) = (&population.clones, dynamics.kernel, population.progress.time);
    let is_tilted = dynamics.k.abs() > 1e-9 && dynamics.scheme.selection != Selection::None;
    if !(plan.counts_every_jump && is_tilted && clones.start_guides.is_empty()) {
        return Ok(Vec::new());
    }
    let Some(last) = last else { return Ok(vec![0.0; population.size()]) };
    let scale = (now - last.time) / libm::expm1(dynamics.k);
    let mut escapes = gather(kernel.potentials(&clones.states, now)?, dynamics);
    escapes.iter_mut().zip(&links.0).for_each(|(own, &parent)| *own = scale * *own + last.escapes[parent as usize]);
    Ok(escapes)
}

fn state_frame(population: &Population, dynamics: &Dynamics, plan: &Plan) -> Frame {
    let mut rows = vec![0; population.clones.len() * dynamics.packing().words()];
    dynamics.kernel.pack(dynamics.packing(), &population.clones.states, &mut rows);
    Frame {
        rows: dynamics.ranks.all_gather(rows),
        ..frame(population, dynamics, plan, plan.counter.watched..plan.counter.counts())
    }
}
