//! Weighted sums over clones. All the log-space arithmetic of the engine is here.

use super::ranks::Ranks;
use crate::kernels::cpu;
use crate::numeric::math::{dot, exp, largest, sum};
use bytemuck::{Pod, Zeroable};

/// Sums over some clones, with weights w = exp(log weight − `top`).
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Sums {
    pub top: f64,
    /// Σ w.
    pub weight: f64,
    /// Σ w².
    pub square: f64,
    /// Σ w·V.
    pub potential: f64,
    /// Σ w·A.
    pub observable: f64,
    /// Σ ∫V over the last interval, unweighted and less a reference; likewise its square.
    pub log_factor: f64,
    pub log_factor_square: f64,
    pub jumps: f64,
}

impl Sums {
    /// Also leaves each clone's w in `weights`.
    pub fn of(log_weights: &[f64], potentials: &[f64], observables: &[f64], weights: &mut [f64]) -> Self {
        cpu::wide(
            #[inline(always)]
            |_| {
                let top = largest(log_weights).max(f64::MIN);
                for (weight, log_weight) in weights.iter_mut().zip(log_weights) {
                    *weight = exp(log_weight - top);
                }
                Self {
                    top,
                    weight: sum(weights),
                    square: dot(weights, weights),
                    potential: dot(weights, potentials),
                    observable: dot(weights, observables),
                    ..Self::default()
                }
            },
        )
    }

    /// The sums of all segments, on every rank.
    pub fn gather(own: Vec<Self>, ranks: &dyn Ranks) -> Vec<Self> {
        if ranks.size() == 1 {
            return own;
        }
        bytemuck::cast_slice(&ranks.all_gather(bytemuck::cast_slice(&own).to_vec())).to_vec()
    }

    pub fn total(segments: &[Self]) -> Self {
        let top = segments.iter().fold(f64::MIN, |top, segment| top.max(segment.top));
        segments.iter().fold(Self { top, ..Self::default() }, |total, segment| {
            let scale = exp(segment.top - top);
            Self {
                top,
                weight: total.weight + scale * segment.weight,
                square: total.square + scale * scale * segment.square,
                potential: total.potential + scale * segment.potential,
                observable: total.observable + scale * segment.observable,
                log_factor: total.log_factor + segment.log_factor,
                log_factor_square: total.log_factor_square + segment.log_factor_square,
                jumps: total.jumps + segment.jumps,
            }
        })
    }

    pub fn log_mean_weight(&self, clones: usize) -> f64 {
        self.top + libm::log(self.weight / clones as f64)
    }

    /// The effective number of clones, (Σw)²/Σw².
    pub fn effective(&self) -> f64 {
        self.weight * self.weight / self.square
    }
}
