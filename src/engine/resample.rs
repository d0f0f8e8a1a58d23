//! Weighted clones: free flight for an interval, then systematic resampling if the weights have grown uneven.
//!
//! Z_t is the product of the mean weights at each resampling and of the pending one. Direct sampling is the same
//! with untilted clones, the weight e^{kA} and no resampling.

use super::clones::Clones;
use super::population::{Dynamics, Population, Selection};
use super::weights::Sums;
use crate::error::{Error, Result};
use crate::numeric::cpu;
use crate::numeric::math::{add_scaled, dot, exp, sum, whole_part};
use crate::numeric::random::{Noise, unit};
use crate::process::{Clock, Flight};
use rand::Rng;
use rayon::prelude::*;

/// The standard deviation of ∫V over an interval that the interval aims at.
pub const GAIN_SPREAD: f64 = 0.3;
/// Nominal nanoseconds that one interval may take, so that a signal is answered in time.
const LONGEST_STEP: f64 = 1e8;

/// Advances the population by one interval, at most to `until`.
pub fn step(population: &mut Population, dynamics: &Dynamics, until: f64) -> Result<()> {
    let span = until - population.progress.time;
    // A span that is a little too long is not worth the cost of a second flight.
    let adaptive = if span <= 1.3 * population.progress.interval { span } else { population.progress.interval };
    let duration = next_duration(span, dynamics.scheme.interval.unwrap_or(adaptive), dynamics);
    let segments = fly(population, dynamics, duration)?;
    let total = Sums::total(&segments);
    let (count, progress) = (population.partition.clones, &mut population.progress);
    if !(total.weight > 0.0 && (total.weight + total.observable).is_finite()) {
        return Err(Error::run(format!(
            "at t = {} the weights or the observable are no longer finite; the process may diverge at this k",
            progress.time
        )));
    }
    progress.time = if duration < span { progress.time + duration } else { until };
    progress.jumps += total.jumps as u64;
    progress.now.log_z = progress.settled_log_z + total.log_mean_weight(count);
    progress.now.potential = total.potential / total.weight;
    progress.now.observable = total.observable / total.weight;
    progress.now.effective = total.effective();

    let spread = (total.gain_square / count as f64 - (total.gain / count as f64).powi(2)).max(0.0).sqrt();
    let work = (total.jumps + count as f64) * dynamics.kernel.cost();
    let affordable = (LONGEST_STEP / work).max(2.0 * count as f64 / (total.jumps + 1.0));
    progress.interval = (duration * (GAIN_SPREAD / spread).min(affordable)).min(2.0 * progress.interval.max(duration));

    if dynamics.scheme.selection == Selection::Resample
        && total.effective() < dynamics.scheme.resample_below * count as f64
    {
        progress.settled_log_z = progress.now.log_z;
        progress.now.coalescence += 1.0 / total.effective() - 1.0 / count as f64;
        let offset = unit(progress.stream.random());
        let unpaired = systematic(population, &segments, &total, offset);
        population.progress.selections += refill(&mut population.clones, dynamics, &unpaired)?;
    }
    Ok(())
}

/// Cuts `span` into equal parts no longer than `interval`, and of whole steps where the model has steps.
fn next_duration(span: f64, interval: f64, dynamics: &Dynamics) -> f64 {
    let parts = (span / interval - 1e-9).ceil().max(1.0);
    let step = match dynamics.process.clock() {
        Clock::Jumps => return (span / parts).max(span * 1e-12),
        Clock::Discrete => 1.0,
        Clock::Stepped(step) => step,
    };
    let steps = (span / step - 1e-9).ceil().max(1.0);
    let taken = (steps / parts).floor().max(1.0);
    if taken < steps { taken * (span / steps) } else { span }
}

/// Flies every segment on a stream of its own, and returns the sums of all segments.
fn fly(population: &mut Population, dynamics: &Dynamics, duration: f64) -> Result<Vec<Sums>> {
    let Population { clones, progress, partition, weights, potentials, .. } = population;
    let key: u64 = progress.stream.random();
    let (from, expected_gain) = (progress.time, progress.now.potential * duration);
    let (first, words, segment) = (clones.first, clones.words, partition.segment);
    let together = dynamics.kernel.flight_size().min(segment);
    weights.resize(clones.len(), 0.0);
    potentials.resize(clones.len(), 0.0);
    let own = (
        clones.states.par_chunks_mut(segment * words),
        clones.observables.par_chunks_mut(segment),
        clones.log_weights.par_chunks_mut(segment),
        weights.par_chunks_mut(segment),
        potentials.par_chunks_mut(segment),
    )
        .into_par_iter()
        .enumerate()
        // Small shares, so that no thread waits long for the last.
        .with_max_len(2)
        .map(|(index, (states, observables, log_weights, gains, potentials))| {
            let mut noise = Noise::new(&[key, (first + index * segment) as u64]);
            let mut jumps = 0;
            for start in (0..gains.len()).step_by(together) {
                let block = start..gains.len().min(start + together);
                jumps += dynamics.kernel.fly(&mut Flight {
                    from,
                    duration,
                    states: &mut states[block.start * words..block.end * words],
                    observables: &mut observables[block.clone()],
                    gains: &mut gains[block.clone()],
                    potentials: &mut potentials[block],
                    noise: &mut noise,
                })?;
            }
            let (gain, gain_square) = cpu::wide(
                #[inline(always)]
                |_| {
                    if dynamics.scheme.selection == Selection::None {
                        log_weights.fill(0.0);
                        add_scaled(log_weights, dynamics.k, observables);
                        return (0.0, 0.0);
                    }
                    for (log_weight, gain) in log_weights.iter_mut().zip(gains.iter_mut()) {
                        *log_weight += *gain;
                        *gain -= expected_gain;
                    }
                    (sum(gains), dot(gains, gains))
                },
            );
            Ok(Sums { gain, gain_square, jumps: jumps as f64, ..Sums::of(log_weights, potentials, observables, gains) })
        })
        .collect::<Result<Vec<Sums>>>()?;
    Ok(Sums::gather(own, dynamics.ranks))
}

/// What resampling leaves to do between segments.
#[derive(Default)]
struct Unpaired {
    /// Clones without offspring, and those with more than one, once for each extra.
    vacant: Vec<u32>,
    donors: Vec<u32>,
    /// The copies made within segments.
    copied: u64,
}

/// Gives each clone N·w/Σw offspring, rounded with one common `offset`, and puts them in their own segment if it has room.
fn systematic(population: &mut Population, segments: &[Sums], total: &Sums, offset: f64) -> Unpaired {
    let (count, length) = (population.partition.clones, population.partition.segment);
    let scale = |segment: &Sums| exp(segment.top - total.top) * count as f64 / total.weight;
    let mut borders = vec![offset];
    for segment in segments {
        borders.push(borders[borders.len() - 1] + scale(segment) * segment.weight);
    }
    let border = |index: usize| if index == segments.len() { count } else { (borders[index] as usize).min(count) };
    let first = population.clones.first / length;
    let each: Vec<Unpaired> =
        (population.weights.par_chunks(length).zip(population.clones.segments(length)).enumerate())
            .map(|(own_index, (weights, mut clones))| {
                let index = first + own_index;
                let (scale, mut running) = (scale(&segments[index]), borders[index]);
                let (mut born, last_born) = (border(index), border(index + 1));
                let mut vacant = vec![0; weights.len()];
                let mut donors = vec![0; last_born - born + 2];
                let (mut vacancies, mut extras) = (0, 0);
                for (place, weight) in weights.iter().enumerate() {
                    running += scale * weight;
                    let reached = if place + 1 == weights.len() { last_born } else { whole_part(running) as usize };
                    let offspring = reached.min(last_born).saturating_sub(born);
                    born += offspring;
                    // Written always and kept by the counters: a branch here would be mispredicted.
                    let clone = place as u32;
                    vacant[vacancies] = clone;
                    vacancies += usize::from(offspring == 0);
                    donors[extras..extras + 2].fill(clone);
                    if offspring > 3 {
                        donors[extras..extras + offspring - 1].fill(clone);
                    }
                    extras += offspring.saturating_sub(1);
                }
                let paired = vacancies.min(extras);
                donors.iter().zip(&vacant[..paired]).for_each(|(&from, &to)| clones.copy(from as usize, to as usize));
                clones.log_weights.fill(0.0);
                let rest =
                    |places: &[u32]| places[paired..].iter().map(|place| place + (own_index * length) as u32).collect();
                Unpaired { vacant: rest(&vacant[..vacancies]), donors: rest(&donors[..extras]), copied: paired as u64 }
            })
            .collect();
    each.into_iter().fold(Unpaired::default(), |mut all, one| {
        all.vacant.extend(one.vacant);
        all.donors.extend(one.donors);
        Unpaired { copied: all.copied + one.copied, ..all }
    })
}

/// Puts the j-th unpaired copy of the whole population in its j-th vacant slot, and returns the number of all copies.
/// Survivors stay in place, so only the surplus on one side of a border between ranks crosses it.
fn refill(clones: &mut Clones, dynamics: &Dynamics, Unpaired { vacant, donors, copied }: &Unpaired) -> Result<u64> {
    let (ranks, core_words) = (dynamics.ranks, dynamics.kernel.core_words());
    let counts = ranks.all_gather(vec![vacant.len() as u64, donors.len() as u64, *copied]);
    let spans = |column: usize| -> Vec<(usize, usize)> {
        let lengths = counts.iter().skip(column).step_by(3).map(|&length| length as usize);
        lengths.scan(0, |end, length| Some((std::mem::replace(end, *end + length), *end))).collect()
    };
    let (vacant_spans, donor_spans) = (spans(0), spans(1));
    // The part of an own list that pairs with another rank's span.
    let paired = |own: (usize, usize), other: (usize, usize)| {
        other.0.clamp(own.0, own.1) - own.0..other.1.clamp(own.0, own.1) - own.0
    };
    let me = ranks.rank();
    let given = |rank: usize| &donors[paired(donor_spans[me], vacant_spans[rank])];
    let taken = |rank: usize| &vacant[paired(vacant_spans[me], donor_spans[rank])];
    for (&from, &to) in given(me).iter().zip(taken(me)) {
        clones.copy(from as usize, to as usize);
    }
    let record = clones.exported_words(core_words);
    let (mut outgoing, mut lengths) = (vec![Vec::new(); ranks.size()], vec![0; ranks.size()]);
    for rank in (0..ranks.size()).filter(|&rank| rank != me) {
        given(rank).iter().for_each(|&clone| clones.export(clone as usize, core_words, &mut outgoing[rank]));
        lengths[rank] = taken(rank).len() * record;
    }
    for (rank, message) in ranks.move_clones(outgoing, &lengths).iter().enumerate() {
        for (record, &to) in message.chunks_exact(record).zip(taken(rank)) {
            clones.import(to as usize, dynamics.kernel, record)?;
        }
    }
    Ok((vacant_spans[ranks.size() - 1].1 + spans(2)[ranks.size() - 1].1) as u64)
}
