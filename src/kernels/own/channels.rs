//! The kernel of a program's [`ChannelProcess`]. A state keeps the rates of its channels, so that a jump makes one call
//! of each of the program's two functions.

use crate::error::Result;
use crate::kernels::cpu::Cpu;
use crate::kernels::encoding::{Encoding, cached_local, encode_reals};
use crate::kernels::mutation::{Mutation, Round};
use crate::model::user::{ChannelProcess, failure};
use crate::model::{JumpModel, LARGEST_RATE, Model, Own};
use crate::numeric::math::BLOCK;
use crate::numeric::random::Stream;
use crate::stop;
use crate::tilt::{Local, Tilt, Tilted};
use std::sync::Arc;

/// A state is its values, the running sums of the tilted rates, the increments, and its [`Local`].
pub struct Channels {
    model: Arc<Own<dyn ChannelProcess>>,
    width: usize,
    tilt: Tilt,
    /// The increment of each channel at the start, which most keep, and its tilt at the rate 1.
    usual: Vec<(f64, Tilted)>,
}

impl Channels {
    pub fn new(model: Arc<Own<dyn ChannelProcess>>, k: f64) -> Result<Self> {
        let (start, tilt) = ((&*model as &dyn Model).some_start(), Tilt::new(k));
        let [mut rates, mut increments] = [0; 2].map(|_| vec![0.0; model.process.channels()]);
        model.process.rates(&start, &mut rates, &mut increments).map_err(|cause| failure(cause, &start))?;
        let of = |own: f64| tilt.guided(1.0, own, 0.0).map_or((f64::NAN, Tilted::default()), |tilted| (own, tilted));
        Ok(Self { width: start.len(), usual: increments.into_iter().map(of).collect(), model, tilt })
    }

    /// Makes the jump that `target` falls on, and returns g.
    #[inline(always)]
    fn fire(&self, state: &mut [u64], target: f64) -> Result<f64> {
        let (values, cache) = bytemuck::cast_slice_mut::<_, f64>(state).split_at_mut(self.width);
        let channel = cache[..self.usual.len() - 1].iter().map(|&end| usize::from(end <= target)).sum();
        self.model.process.jump(values, channel).map_err(|cause| failure(cause, values))?;
        if values.iter().any(|value| !value.is_finite()) {
            return Err(failure(format!("`jump` along channel {channel} leaves a value that is not finite"), values));
        }
        Ok(cache[self.usual.len() + channel])
    }

    /// Fills in all that follows from the values.
    #[inline(always)]
    fn refresh(&self, state: &mut [u64]) -> Result<Local> {
        let (values, cache) = bytemuck::cast_slice_mut::<_, f64>(state).split_at_mut(self.width);
        let (rates, cache) = cache.split_at_mut(self.usual.len());
        let (increments, cache) = cache.split_at_mut(self.usual.len());
        let state_term = self.model.process.rates(values, rates, increments).map_err(|cause| failure(cause, values))?;
        let (mut local, mut is_sound) = (Local { rate: 0.0, potential: self.tilt.k * state_term, state_term }, true);
        for ((rate, increment), &(usual, factors)) in rates.iter_mut().zip(&*increments).zip(&self.usual) {
            is_sound &= *rate >= 0.0;
            let tilted = if *increment == usual { factors.times(*rate) } else { self.unusual(*rate, *increment) };
            (local.rate, local.potential) = (local.rate + tilted.rate, local.potential + tilted.excess);
            *rate = local.rate;
        }
        if !(is_sound && local.rate + local.potential.abs() <= LARGEST_RATE) {
            self.tilt.local(|each| self.model.all_transitions(values, 0.0, each), |_| None, |_, _| {})?;
            return Err(failure("the tilted rates overflow; use a smaller |k|", values));
        }
        (cache[0], cache[1], cache[2]) = (local.rate, local.potential, local.state_term);
        Ok(local)
    }

    #[inline(never)]
    fn unusual(&self, rate: f64, increment: f64) -> Tilted {
        let tilted = self.tilt.guided(rate, increment, 0.0).ok().filter(|_| increment.is_finite());
        if rate == 0.0 { Tilted::default() } else { tilted.unwrap_or(Tilted { rate: f64::NAN, excess: 0.0 }) }
    }
}

impl Encoding for Channels {
    fn name(&self) -> &'static str {
        "channels of a program"
    }

    #[inline(always)]
    fn words(&self) -> usize {
        self.width + 2 * self.usual.len() + 3
    }

    fn load(&self, values: &[f64], state: &mut [u64]) -> Result<()> {
        encode_reals(values, state);
        self.refresh(state).map(drop)
    }

    fn cost(&self) -> f64 {
        15.0 + 3.0 * self.usual.len() as f64
    }
}

impl Mutation for Channels {
    #[inline(always)]
    fn local(&self, state: &[u64]) -> Local {
        cached_local(state)
    }

    fn running_at_once(&self) -> usize {
        (4096 / self.words()).clamp(16, BLOCK)
    }

    #[inline(always)]
    fn jump(&self, _: Cpu, state: &mut [u64], target: f64, _: &mut Stream) -> Result<(f64, Local)> {
        Ok((self.fire(state, target)?, self.refresh(state)?))
    }

    /// In two passes: the program's `jump` branches on the channel, and a wrong guess then throws little away.
    #[inline(always)]
    fn jump_all(&self, _: Cpu, round: &mut Round, mut done: impl FnMut(usize, f64, Local)) -> Result<()> {
        // A program's function may take any time.
        stop::check()?;
        let (words, mut increments) = (self.words(), [0.0; BLOCK]);
        for ((increment, &clone), &target) in increments.iter_mut().zip(round.clones).zip(round.targets) {
            *increment = self.fire(&mut round.states[clone as usize * words..][..words], target)?;
        }
        for (place, (&increment, &clone)) in increments.iter().zip(round.clones).enumerate() {
            done(place, increment, self.refresh(&mut round.states[clone as usize * words..][..words])?);
        }
        Ok(())
    }
}
