//! A sum of independent terms whose tail is too heavy for any exponential tilt. It is large through one term.
//!
//! So P = n·P(the sum is large, and its first term is the largest), as Asmussen and Kroese wrote it. The draws of that
//! term come from far out in their tails, by a histogram that is learned. The other terms are tilted by θ·min(f, c).

use super::rounds::go_on;
use super::tally::Batch;
use crate::control::Control;
use crate::error::Result;
use crate::expr::{Binary, Expr};
use crate::kernels::{Interval, Kernel, Noise, TiltedRecursion};
use crate::model::{Model, Recursion};
use crate::numeric::alias;
use crate::numeric::math::{BLOCK, exp, largest};
use crate::numeric::random::{Stream, stream, unit};
use crate::stats::mean;
use libm::log;
use rand::Rng;
use rayon::prelude::*;
use std::sync::Arc;

/// A draw lies in a tail of the chance e^{−v}/2. For each side, v has so many bins of this width.
const BINS: usize = 2600;
const WIDTH: f64 = 0.25;
const LEARNING_ROUNDS: u64 = 6;
const LEARNING_BATCHES: u64 = 32;
/// The caps c that are tried, each a share of the one before.
const CAPS: i32 = 24;

/// The chance of each bin, and its table.
struct Histogram(Vec<f64>, Vec<(f64, usize)>);

impl Histogram {
    fn new(chances: Vec<f64>) -> Self {
        let total: f64 = chances.iter().sum();
        Self(chances.iter().map(|own| own / total).collect(), alias::table(&chances))
    }

    fn log_mass(bin: usize) -> f64 {
        log(-0.5 * libm::expm1(-WIDTH)) - WIDTH * (bin % BINS) as f64
    }

    /// The law itself, and as much again spread over all depths.
    fn broad(bin: usize) -> f64 {
        exp(Self::log_mass(bin)) + 0.1 / (4 + bin % BINS) as f64
    }
}

pub struct HeavySum {
    /// With the term turned so that the event lies above.
    model: Arc<Recursion>,
    terms: usize,
    threshold: f64,
    /// The kernel of the other terms, with its θ and its c.
    others: (TiltedRecursion, f64, f64),
    histograms: Vec<Histogram>,
}

fn with_term(model: &Recursion, term: Expr) -> Arc<Recursion> {
    Arc::new(Recursion { term, ..model.clone() })
}

impl HeavySum {
    /// For the event that `sense` times the sum of so many `terms` is above `threshold`. `None` unless its tail is heavy.
    pub fn new(
        model: &Recursion,
        sense: f64,
        (terms, threshold): (f64, f64),
        seed: u64,
        control: &Control,
    ) -> Result<Option<Self>> {
        let model = with_term(model, Expr::constant(sense) * model.term.clone());
        let plain = TiltedRecursion::new(model.clone(), 0.0)?;
        let (mut values, mut random) = (vec![0.0; model.width()], stream(&[]));
        let mut sample = (0..BLOCK).map(|_| model.step(&mut values, 1.0, &mut random)).collect::<Result<Vec<f64>>>()?;
        sample.sort_by(f64::total_cmp);
        let (middle, spread) =
            (sample[BLOCK / 2], (sample[BLOCK - 4] - sample[BLOCK / 2]).max(1e-3 * threshold.abs() / terms));
        if !model.is_iid() || threshold <= terms * middle || TiltedRecursion::new(model.clone(), 1e-6 / spread).is_ok()
        {
            return Ok(None);
        }
        let histograms =
            model.draws.iter().map(|_| Histogram::new((0..2 * BINS).map(Histogram::broad).collect())).collect();
        let mut sum = Self { model, terms: terms as usize, threshold, others: (plain, 0.0, 0.0), histograms };
        let caps = (0..CAPS).into_par_iter().map(|power| middle + (threshold - terms * middle) * 0.7f64.powi(power));
        let tried: Vec<_> = caps.map(Some).chain([None]).filter_map(|cap| sum.scenario(cap, middle)).collect();
        sum.others = tried.into_iter().max_by(|a, b| a.0.total_cmp(&b.0)).map_or(sum.others, |best| best.1);
        (0..LEARNING_ROUNDS).try_for_each(|round| sum.learn([seed, round], control))?;
        Ok(Some(sum))
    }

    /// log P(f > level), where quadrature gives it.
    fn log_tail(&self, level: f64) -> Option<f64> {
        let beyond = with_term(&self.model, self.model.term.clone().combine(Binary::AtMost, Expr::constant(level)));
        TiltedRecursion::new(beyond, -(BINS as f64) * WIDTH).ok()?.scgf()
    }

    /// The other terms under the strongest tilt that leaves their law beyond the `cap` rare, and the log of the chance
    /// that they follow it and the first term makes up the rest.
    fn scenario(&self, cap: Option<f64>, middle: f64) -> Option<(f64, (TiltedRecursion, f64, f64))> {
        let theta = cap.map_or(Some(0.0), |cap| {
            Some(0.7 * (-self.log_tail(cap)? - log(self.terms as f64)).max(0.0) / (cap - middle))
        })?;
        let (cap, others) = (cap.unwrap_or(self.threshold), self.terms as f64 - 1.0);
        let capped = with_term(&self.model, self.model.term.clone().combine(Binary::Min, Expr::constant(cap)));
        let (kernel, step) = (TiltedRecursion::new(capped.clone(), theta).ok()?, 1e-3 / (cap - middle).abs());
        let slope = (TiltedRecursion::new(capped, theta + step).ok()?.scgf()? - kernel.scgf()?) / step;
        let log_chance =
            others * (kernel.scgf()? - theta * slope) + self.log_tail((self.threshold - others * slope).max(slope))?;
        Some((log_chance, (kernel, theta, cap)))
    }

    /// The log of each path's estimate, and the bins of its first term.
    fn paths(
        &self,
        mut random: Stream,
        is_hit: &dyn Fn(f64) -> bool,
        control: &Control,
    ) -> Result<Vec<(f64, Vec<usize>)>> {
        let (width, (kernel, theta, cap)) = (self.model.width(), &self.others);
        let (mut noise, mut states) = (Noise::new(&[random.random()]), vec![0; BLOCK * width]);
        // The sum of the others, their largest, how many are that large, and the log of their likelihood ratio.
        let mut others = vec![(0.0, f64::NEG_INFINITY, 0.0, 0.0); BLOCK];
        let [mut observables, mut log_factors, mut potentials] = [[0.0; BLOCK]; 3];
        for _ in 1..self.terms {
            go_on(control)?;
            let (states, noise) = (&mut states[..], &mut noise);
            let (observables, log_factors, potentials) =
                (&mut observables[..], &mut log_factors[..], &mut potentials[..]);
            kernel.mutate(&mut Interval {
                from: 0.0,
                duration: 1.0,
                states,
                observables,
                log_factors,
                potentials,
                noise,
            })?;
            for ((sum, top, ties, log_ratio), (state, log)) in
                others.iter_mut().zip(states.chunks_exact(width).zip(&*log_factors))
            {
                let term = self.model.term.at(bytemuck::cast_slice(state));
                *ties = if term > *top { 1.0 } else { *ties + f64::from(u8::from(term == *top)) };
                (*sum, *top, *log_ratio) = (*sum + term, top.max(term), *log_ratio + log - theta * term.min(*cap));
            }
        }
        let path = |(sum, top, ties, mut log_ratio): (f64, f64, f64, f64)| {
            let (mut values, mut bins) = (vec![0.0; width], Vec::new());
            for (slot, (draw, histogram)) in self.model.draws.iter().zip(&self.histograms).enumerate() {
                let (keys, own) = (draw.keys.each_ref().map(|key| key.at(&values)), random.random_range(0..2 * BINS));
                draw.check(keys, 1.0)?;
                bins.push(if random.random::<f64>() < histogram.1[own].0 { own } else { histogram.1[own].1 });
                let tail = 0.5
                    * exp(-WIDTH * (bins[slot] % BINS) as f64)
                    * (1.0 + unit(random.random()) * libm::expm1(-WIDTH));
                match draw.law.quantile(keys, tail, bins[slot] < BINS) {
                    Some(value) => {
                        (values[slot], log_ratio) =
                            (value, log_ratio + Histogram::log_mass(bins[slot]) - log(histogram.0[bins[slot]]))
                    }
                    None => draw.law.fill(|_| keys, &mut random, &mut values[slot..=slot]),
                }
            }
            let term = self.model.term.at(&values);
            let share = self.terms as f64 / if term == top { ties + 1.0 } else { 1.0 };
            Ok((if term >= top && is_hit(sum + term) { log_ratio + log(share) } else { f64::NEG_INFINITY }, bins))
        };
        others.into_iter().map(path).collect()
    }

    /// Gives each bin about the chance that makes the variance least, and keeps a tenth for the broad law.
    fn learn(&mut self, [seed, round]: [u64; 2], control: &Control) -> Result<()> {
        let batch = |index: u64| self.paths(stream(&[seed, round, index]), &|sum| sum >= self.threshold, control);
        let paths = (0..LEARNING_BATCHES).into_par_iter().map(batch).collect::<Result<Vec<_>>>()?.concat();
        let top = largest(&Vec::from_iter(paths.iter().map(|path| path.0)));
        for (slot, histogram) in self.histograms.iter_mut().enumerate().filter(|_| top.is_finite()) {
            let mut squares = vec![0.0; 2 * BINS];
            paths
                .iter()
                .for_each(|(log, bins)| squares[bins[slot]] += exp(2.0 * (log - top)) * histogram.0[bins[slot]]);
            let reach = (4 >> round).max(1);
            let smoothed =
                |bin: usize| mean(&squares[bin.saturating_sub(reach)..(bin + reach + 1).min(2 * BINS)]).max(0.0).sqrt();
            let learned = Vec::from_iter((0..2 * BINS).map(smoothed));
            let total: f64 = learned.iter().sum();
            *histogram =
                Histogram::new((0..2 * BINS).map(|bin| learned[bin] / total + 0.05 * Histogram::broad(bin)).collect());
        }
        Ok(())
    }

    /// `is_hit` is asked of the sum, turned as the term is.
    pub fn batch(&self, stream: Stream, is_hit: &dyn Fn(f64) -> bool, control: &Control) -> Result<Batch> {
        let logs = self.paths(stream, is_hit, control)?.into_iter().map(|path| path.0).collect();
        Ok(Batch { logs, log_moment: 0.0, log_unresolved: f64::NEG_INFINITY, jumps: (BLOCK * self.terms) as f64 })
    }
}
