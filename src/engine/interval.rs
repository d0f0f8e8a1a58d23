//! The time between two checks of the weights, in which every clone mutates on its own.

use super::population::{Dynamics, LOG_FACTOR_SPREAD, Mixed, Population};
use super::scheme::Selection;
use super::weights::Sums;
use crate::error::{Error, Result};
use crate::kernels::{Interval, Noise, WeightGuide, controlled_at_zero, cpu};
use crate::model::Clock;
use crate::numeric::math::{add_scaled, dot, sum};
use rand::Rng;
use rayon::prelude::*;

/// Nominal nanoseconds that one interval may take, so that a signal is answered in time.
const LONGEST_STEP: f64 = 1e8;
/// The spread of the log factors that an interval may reach under a guide in the weights, where an examination is dear.
const EXAMINED_SPREAD: f64 = 0.8;

/// Mutates the clones for one interval, at most to `until`, and multiplies their weights by exp ∫V.
/// Returns the sums of all segments, and their total.
pub fn mutate_and_weigh(population: &mut Population, dynamics: &Dynamics, until: f64) -> Result<(Vec<Sums>, Sums)> {
    let span = until - population.progress.time;
    // A span that is a little too long is not worth the cost of a second pass.
    let adaptive = if span <= 1.3 * population.progress.interval { span } else { population.progress.interval };
    let duration = next_duration(span, dynamics.scheme.interval.unwrap_or(adaptive), dynamics);
    // The samples of a history may lie closer than examinations need to.
    let is_early = population.progress.mixed.elapsed + 1.5 * duration < population.progress.interval;
    let may_wait = dynamics.scheme.selection == Selection::Resample && dynamics.scheme.interval.is_none();
    let guide = dynamics.kernel.weight_guide();
    let examiner = guide.filter(|_| !(may_wait && is_early));
    let segments = mutate(population, dynamics, duration, examiner)?;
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
    progress.now.observable = total.observable / total.weight;
    progress.now.effective = total.effective();

    if guide.is_some() {
        let Mixed { integral, elapsed, jumps } = progress.mixed;
        let integral = integral + duration * progress.now.potential;
        progress.mixed = Mixed { integral, elapsed: elapsed + duration, jumps: jumps + total.jumps };
    }
    let work = (total.jumps + count as f64) * dynamics.kernel.cost();
    let affordable = duration * (LONGEST_STEP / work).max(2.0 * count as f64 / (total.jumps + 1.0));
    let (passed, wanted) = match (guide, examiner) {
        (None, _) => {
            let variance = total.log_factor_square / count as f64 - (total.log_factor / count as f64).powi(2);
            (duration, duration * (LOG_FACTOR_SPREAD / variance.max(0.0).sqrt()))
        }
        (_, None) => return Ok((segments, total)),
        (_, Some(guide)) => {
            let Mixed { elapsed, jumps, integral } = progress.mixed;
            progress.mixed = Mixed { integral, ..Mixed::default() };
            // Every examination lowers the noise, so they are given as much time as the jumps.
            let balance = guide.examination_cost() * count as f64 / (jumps * dynamics.kernel.cost());
            let spread = libm::log(count as f64 / total.effective()).max(0.0).sqrt();
            (elapsed, elapsed * (EXAMINED_SPREAD / spread).min(balance))
        }
    };
    progress.now.potential = total.potential / total.weight;
    progress.interval = wanted.min(affordable).min(2.0 * progress.interval.max(passed));
    Ok((segments, total))
}

/// Cuts `span` into equal parts no longer than `interval`, and of whole steps where the model has steps.
fn next_duration(span: f64, interval: f64, dynamics: &Dynamics) -> f64 {
    let parts = (span / interval - 1e-9).ceil().max(1.0);
    let step = match dynamics.model.clock() {
        Clock::Jumps => return (span / parts).max(span * 1e-12),
        Clock::Discrete => 1.0,
        Clock::Stepped(step) => step,
    };
    let steps = (span / step - 1e-9).ceil().max(1.0);
    let taken = (steps / parts).floor().max(1.0);
    if taken < steps { taken * (span / steps) } else { span }
}

/// Mutates every segment on a stream of its own, and returns the sums of all segments.
fn mutate(
    population: &mut Population,
    dynamics: &Dynamics,
    duration: f64,
    examiner: Option<&dyn WeightGuide>,
) -> Result<Vec<Sums>> {
    let Population { clones, progress, partition, weights, potentials, .. } = population;
    let key: u64 = progress.stream.random();
    let (from, expected_factor) = (progress.time, progress.now.potential * duration);
    let (first, words, segment) = (clones.first, clones.words, partition.segment);
    let together = dynamics.kernel.block_size().min(segment);
    weights.resize(clones.len(), 0.0);
    potentials.resize(clones.len(), 0.0);
    let mut steps_each = None;
    if dynamics.kernel.takes_all_at_once() {
        let (states, observables, noise) =
            (&mut clones.states, &mut clones.observables, &mut Noise::new(&[key, first as u64]));
        let all = &mut Interval { from, duration, states, observables, log_factors: weights, potentials, noise };
        steps_each = Some(dynamics.kernel.mutate(all)? / clones.len() as u64);
    }
    let mut log_guides = clones.log_guides.chunks_mut(segment);
    let log_guides: Vec<_> = weights.chunks(segment).map(|_| log_guides.next().unwrap_or_default()).collect();
    let own = (
        clones.states.par_chunks_mut(segment * words),
        clones.observables.par_chunks_mut(segment),
        clones.log_weights.par_chunks_mut(segment),
        weights.par_chunks_mut(segment),
        potentials.par_chunks_mut(segment),
        log_guides,
    )
        .into_par_iter()
        .enumerate()
        // Small shares, so that no thread waits long for the last.
        .with_max_len(2)
        .map(|(index, (states, observables, log_weights, log_factors, potentials, log_guides))| {
            let mut noise = Noise::new(&[key, (first + index * segment) as u64]);
            let mut jumps = steps_each.unwrap_or(0) * log_factors.len() as u64;
            for start in (0..log_factors.len()).step_by(together).filter(|_| steps_each.is_none()) {
                let block = start..log_factors.len().min(start + together);
                jumps += dynamics.kernel.mutate(&mut Interval {
                    from,
                    duration,
                    states: &mut states[block.start * words..block.end * words],
                    observables: &mut observables[block.clone()],
                    log_factors: &mut log_factors[block.clone()],
                    potentials: &mut potentials[block],
                    noise: &mut noise,
                })?;
            }
            if let Some(guide) = examiner {
                add_scaled(log_factors, -1.0, log_guides);
                guide.examine(states, potentials, log_guides)?;
                add_scaled(log_factors, 1.0, log_guides);
            }
            if dynamics.scheme.selection == Selection::None && dot(log_factors, log_factors) > 1e-12 {
                return Err(controlled_at_zero());
            }
            let (log_factor, log_factor_square) = cpu::wide(
                #[inline(always)]
                |_| {
                    if dynamics.scheme.selection == Selection::None {
                        log_weights.fill(0.0);
                        add_scaled(log_weights, dynamics.k, observables);
                        return (0.0, 0.0);
                    }
                    for (log_weight, log_factor) in log_weights.iter_mut().zip(log_factors.iter_mut()) {
                        *log_weight += *log_factor;
                        *log_factor -= expected_factor;
                    }
                    (sum(log_factors), dot(log_factors, log_factors))
                },
            );
            Ok(Sums {
                log_factor,
                log_factor_square,
                jumps: jumps as f64,
                ..Sums::of(log_weights, potentials, observables, log_factors)
            })
        })
        .collect::<Result<Vec<Sums>>>()?;
    Ok(Sums::gather(own, dynamics.ranks))
}
