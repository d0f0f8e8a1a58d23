//! The short lattice as a kernel.

use super::group::{Group, NO_JUMP, Rates};
use super::matches::{Short, all_if_negative, counts_at};
use crate::error::Result;
use crate::kernels::bits::strip::Strip;
use crate::kernels::bits::words::BitRule;
use crate::kernels::cpu::{self, Cpu};
use crate::kernels::encoding::{Encoding, Interval};
use crate::kernels::kernel::Kernel;
use crate::kernels::mutation::{GROUP, Mutation, Trial, Trials};
use crate::numeric::random::Stream;
use crate::tilt::Local;

/// `None` if the lattice does not fit this kernel.
pub fn short_kernel(lattice: &Strip, rules: &[BitRule]) -> Option<Box<dyn Kernel>> {
    Some(match (lattice.sites, rules.len(), lattice.span()) {
        (2..=64, ..=1, ..=2) => Box::new(Short::<1, 2>::new(lattice, rules)),
        (2..=64, ..=2, ..=2) => Box::new(Short::<2, 2>::new(lattice, rules)),
        (2..=64, ..=4, ..=2) => Box::new(Short::<4, 2>::new(lattice, rules)),
        (3..=64, ..=4, ..=3) => Box::new(Short::<4, 3>::new(lattice, rules)),
        (3..=64, ..=8, ..=3) => Box::new(Short::<8, 3>::new(lattice, rules)),
        _ => return None,
    })
}

impl<const RULES: usize, const SPAN: usize> Encoding for Short<RULES, SPAN> {
    fn name(&self) -> &'static str {
        "bits in one word"
    }
    #[inline(always)]
    fn words(&self) -> usize {
        1
    }

    fn load(&self, values: &[f64], state: &mut [u64]) -> Result<()> {
        state[0] = values.iter().rev().fold(0, |bits, &value| bits << 1 | u64::from(value > 0.0));
        Ok(())
    }

    fn cost(&self) -> f64 {
        6.0 + 0.7 * (RULES * SPAN) as f64
    }
}

impl<const RULES: usize, const SPAN: usize> Mutation for Short<RULES, SPAN> {
    #[inline(always)]
    fn local(&self, state: &[u64]) -> Local {
        self.totals(self.counts(state[0]))
    }

    #[inline(always)]
    fn jump(&self, cpu: Cpu, state: &mut [u64], target: f64, _: &mut Stream) -> Result<(f64, Local)> {
        let choice = self.choose(self.counts(state[0]), target);
        state[0] ^= self.flipped(cpu, state[0], choice.rule, choice.nth);
        Ok((choice.increment, self.local(state)))
    }

    const TRIES_IN_LANES: bool = true;

    #[inline(always)]
    fn try_in_lanes(&self, cpu: Cpu, trials: Trials, mut report: impl FnMut(usize, Trial)) {
        let (mut group, mut increments): (Group<RULES>, _) = (bytemuck::Zeroable::zeroed(), [0.0; GROUP]);
        group.enter(cpu, trials.states);
        self.count_group(cpu, &mut group);
        let before = group.counts;
        for (lane, increment) in increments.iter_mut().enumerate() {
            let (counts, target) = (counts_at(&before, lane), trials.targets[lane]);
            let (choice, jumps) = (self.choose(counts, target), all_if_negative(target - self.totals(counts).rate));
            (group.rules[lane], group.nths[lane]) = (choice.rule, choice.nth | NO_JUMP & !jumps as u8);
            *increment = f64::from_bits(choice.increment.to_bits() & jumps);
        }
        self.jump_group(cpu, &mut group);
        self.count_group(cpu, &mut group);
        group.leave(cpu, trials.next_states);
        for (lane, &increment) in increments.iter().enumerate() {
            let (before, after) = (self.totals(counts_at(&before, lane)), self.totals(counts_at(&group.counts, lane)));
            report(lane, Trial { before, after, increment });
        }
    }

    fn mutate_in_lanes(&self, interval: &mut Interval) -> Option<Result<u64>> {
        let rates = Rates::over(&self.rules, interval.duration)?;
        Some(cpu::wide(
            #[inline(always)]
            |cpu| self.mutate_in_waves(cpu, &rates, interval),
        ))
    }
}
