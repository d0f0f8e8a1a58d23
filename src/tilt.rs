//! The tilt by k and the Doob transform by a guide u. Every kernel and the exact solver take them from here.
//!
//! For a jump process with rates W and the observable (g, f), the tilted generator is a Markov generator plus a
//! potential. With u = 1 where there is no guide,
//!
//! ```text
//! mutation    Ŵ(x, y) = W(x, y) · e^{k·g(x,y)} · u(y)/u(x)
//! potential   V(x) = Σ_y (Ŵ − W)(x, y) + k·f(x)
//! ```

use crate::error::{Error, Result};
use crate::expr::Expr;
use crate::model::{Axis, Diffusion, JumpModel, LARGEST_RATE, Transition};
use crate::numeric::math::exp;
use std::cell::Cell;

/// What a state contributes to mutation and selection, or one unit's share of that.
#[derive(Clone, Copy, Debug, Default, PartialEq, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Local {
    /// Σ_y Ŵ(x, y); never −0, since a wait is divided by it.
    pub rate: f64,
    /// V(x).
    pub potential: f64,
    /// f(x), the speed at which A_t grows between jumps.
    pub state_term: f64,
}

/// A transition's Ŵ, and its share Ŵ − W of the potential.
#[derive(Clone, Copy, Default)]
pub struct Tilted {
    pub rate: f64,
    pub excess: f64,
}

impl Tilted {
    /// The same transition, `factor` times as fast.
    #[inline(always)]
    pub fn times(self, factor: f64) -> Self {
        Self { rate: self.rate * factor, excess: self.excess * factor }
    }
}

#[derive(Clone, Copy)]
pub struct Tilt {
    pub k: f64,
    /// A transition of rate 1 with g = −1, 0 and 1. Nearly all have one of those, and so need no exponential.
    common: [Tilted; 3],
}

impl Tilt {
    pub fn new(k: f64) -> Self {
        Self { k, common: [-k, 0.0, k].map(Self::factors) }
    }

    fn factors(exponent: f64) -> Tilted {
        Tilted { rate: libm::exp(exponent), excess: libm::expm1(exponent) }
    }

    #[inline(always)]
    pub fn transition(&self, rate: f64, increment: f64) -> Result<Tilted> {
        let factors = match increment {
            _ if rate == 0.0 => Tilted::default(),
            -1.0 | 0.0 | 1.0 => self.common[(increment + 1.0) as usize],
            _ => Self::factors(self.k * increment),
        };
        self.checked(factors.times(rate), rate, increment)
    }

    /// Under a guide, with `log_ratio` = log u(y)/u(x).
    #[inline(always)]
    pub fn guided(&self, rate: f64, increment: f64, log_ratio: f64) -> Result<Tilted> {
        let exponent = self.k * increment + log_ratio;
        // Near 0 the difference would lose its digits.
        let factors = if exponent.abs() < 1e-2 {
            Self::factors(exponent)
        } else {
            let factor = exp(exponent.min(700.0));
            Tilted { rate: factor, excess: factor - 1.0 }
        };
        self.checked(factors.times(rate), rate, increment)
    }

    #[inline(always)]
    fn checked(&self, tilted: Tilted, rate: f64, increment: f64) -> Result<Tilted> {
        if tilted.rate <= LARGEST_RATE {
            Ok(tilted)
        } else {
            Err(Error::run(format!(
                "the tilted rate {rate:?}·exp({:?}·{increment:?}) overflows; use a smaller |k|",
                self.k
            )))
        }
    }

    /// The share k·f of the potential.
    #[inline(always)]
    pub fn state_term(&self, term: f64) -> Result<f64> {
        if (self.k * term).abs() <= LARGEST_RATE {
            Ok(self.k * term)
        } else {
            Err(Error::run(format!("the potential k·f = {:?}·{term:?} overflows or is not a number", self.k)))
        }
    }

    /// The totals of the transitions that `list` visits, which returns their f. `log_ratio` is that of a guide, and
    /// `visit` sees each transition with its Ŵ.
    #[inline(always)]
    pub fn local(
        &self,
        list: impl FnOnce(&mut dyn FnMut(Transition)) -> Result<f64>,
        log_ratio: impl Fn(&Transition) -> Option<f64>,
        mut visit: impl FnMut(&Transition, f64),
    ) -> Result<Local> {
        let (mut rate, mut excess, mut fault) = (0.0, 0.0, Ok(()));
        let state_term = list(&mut |own| {
            let tilted = match log_ratio(&own) {
                Some(log_ratio) => self.guided(own.rate, own.increment, log_ratio),
                None => self.transition(own.rate, own.increment),
            };
            match tilted {
                Ok(tilted) => {
                    (rate, excess) = (rate + tilted.rate, excess + tilted.excess);
                    visit(&own, tilted.rate);
                }
                Err(error) => fault = Err(error),
            }
        })?;
        fault?;
        Ok(Local { rate, potential: excess + self.state_term(state_term)?, state_term })
    }

    /// The totals of all transitions of a state under a guide. Once `visit` returns false, the guide is left out.
    #[inline(always)]
    pub fn under_guide<G: LogGuide + ?Sized>(
        &self,
        jumps: &dyn JumpModel,
        guide: &G,
        values: &[f64],
        cache: &[f64],
        mut visit: impl FnMut(&Transition, f64) -> bool,
    ) -> Result<Local> {
        let (is_needed, fault) = (Cell::new(true), Cell::new(None));
        let log_ratio = |own: &Transition| {
            let log_ratio = is_needed.get().then(|| guide.log_ratio(values, own.changes, cache))?;
            if !log_ratio.is_finite() {
                let changes = if guide.log_guide(values, cache).is_finite() { own.changes } else { &[] };
                fault.set(Some(not_finite(values, changes)));
            }
            Some(log_ratio)
        };
        let visit = |transition: &Transition, rate: f64| is_needed.set(visit(transition, rate));
        let local = self.local(|each| jumps.all_transitions(values, 0.0, each), log_ratio, visit);
        fault.take().map_or(local, Err)
    }
}

/// For a guide that is not finite in the state that `changes` lead to.
#[cold]
pub fn not_finite(values: &[f64], changes: &[(usize, f64)]) -> Error {
    const SHOWN: usize = 200;
    let mut state = values.to_vec();
    changes.iter().for_each(|&(place, value)| state[place] = value);
    let shown: Vec<String> = state.iter().take(SHOWN).map(f64::to_string).collect();
    let rest = if state.len() > SHOWN { ", …" } else { "" };
    Error::run(format!("the guide's log u is not finite in the state [{}{rest}]", shown.join(", ")))
}

/// A guide u on the states of a jump model, with a cache of its own that follows exactly from a state's values.
pub trait LogGuide: Send + Sync {
    fn cache_length(&self) -> usize {
        0
    }

    fn fill_cache(&self, _values: &[f64], _cache: &mut [f64]) {}

    /// Brings the cache up to date for `changes` that are about to be made.
    fn update_cache(&self, _values: &[f64], _changes: &[(usize, f64)], _cache: &mut [f64]) {}

    fn log_guide(&self, values: &[f64], cache: &[f64]) -> f64;
    /// log u(y)/u(x).
    fn log_ratio(&self, values: &[f64], changes: &[(usize, f64)], cache: &[f64]) -> f64;
    /// The nominal nanoseconds to fill the cache, and to find one ratio.
    fn cost(&self) -> [f64; 2];
}

/// A diffusion with the drift F and the covariance D of its noise, tilted and guided. With the force p = k·g + ∇ log u,
///
/// ```text
/// mutation    drift F + D·p
/// potential   k·f + p·F + ½·p·D·p + ½·Σ Dᵢⱼ·∂ⱼpᵢ
/// ```
pub struct TiltedDiffusion {
    pub axes: Vec<Axis>,
    pub potential: Expr,
    /// f plus the term that turns Itô's integral into Stratonovich's.
    pub flow: Expr,
    pub log_guide: Option<Expr>,
    pub step: f64,
    pub period: Option<f64>,
    pub reads_time: bool,
}

impl TiltedDiffusion {
    pub fn new(diffusion: &Diffusion, k: f64, log_guide: Option<Expr>) -> Self {
        let number = Expr::constant;
        let (mut axes, mut flow, mut potential) = (diffusion.axes.clone(), diffusion.state_term.clone(), number(0.0));
        let forces = Vec::from_iter(
            (0..axes.len()).map(|slot| log_guide.as_ref().map_or(number(0.0), |log| log.derivative(slot))),
        );
        let push = |slot: usize| number(k) * diffusion.axes[slot].current.clone() + forces[slot].clone();
        for (slot, axis) in axes.iter_mut().enumerate() {
            let mut shift = number(0.0);
            for (other, covariance) in diffusion.axes.iter().map(|other| axis.covariance(other)).enumerate() {
                if covariance.as_constant() != Some(0.0) {
                    flow = flow + number(0.5) * covariance.clone() * axis.current.derivative(other);
                    potential = potential + number(0.5) * covariance.clone() * forces[slot].derivative(other);
                    shift = shift + covariance * push(other);
                }
            }
            potential = potential + push(slot) * (axis.drift.clone() + number(0.5) * shift.clone());
            axis.drift = axis.drift.clone() + shift;
        }
        Self {
            axes,
            potential: potential + number(k) * flow.clone(),
            flow,
            log_guide,
            step: diffusion.step,
            period: diffusion.period,
            reads_time: diffusion.formulas().any(|formula| formula.slots().contains(&diffusion.axes.len())),
        }
    }
}
