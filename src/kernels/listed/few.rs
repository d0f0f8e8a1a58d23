//! Steps of a discrete chain with a handful of transitions. Comparing a draw with all of them in vector registers
//! is faster than looking one up.

use crate::kernels::cpu;

/// The most transitions; it covers any chain of three states.
pub const FEW: usize = 9;
const GRID: u64 = 1 << 52;

/// The transitions of all states on one line, on which state s owns the stretch from s·[`GRID`].
#[derive(Default)]
pub struct Few {
    starts: Vec<u64>,
    /// The bits of each transition's target, increment and potential.
    outcomes: Vec<[u64; 3]>,
}

impl Few {
    /// `transitions` are the (tilted probability, target, increment) out of the next state.
    pub fn add(&mut self, state: usize, potential: f64, transitions: impl Iterator<Item = (f64, u32, f64)>) {
        let mut before = 0.0;
        for (chance, target, increment) in transitions {
            self.starts.push(state as u64 * GRID + ((before * GRID as f64) as u64).min(GRID));
            self.outcomes.push([target.into(), increment.to_bits(), potential.to_bits()]);
            before += chance;
        }
    }

    pub fn step_all(&self, shares: &[f64], states: &mut [u64], log_factors: &mut [f64], observables: &mut [f64]) {
        cpu::wide(
            #[inline(always)]
            |_| match self.starts.len() {
                ..=4 => self.step_among::<4>(shares, states, log_factors, observables),
                _ => self.step_among::<FEW>(shares, states, log_factors, observables),
            },
        );
    }

    #[inline(always)]
    fn step_among<const COUNT: usize>(
        &self,
        shares: &[f64],
        states: &mut [u64],
        log_factors: &mut [f64],
        observables: &mut [f64],
    ) {
        let own = |index: usize| index.min(self.starts.len() - 1);
        let starts: [u64; COUNT] = std::array::from_fn(|index| self.starts[own(index)]);
        // Each start that a draw passes turns the outcome into the next one.
        let changes: [[u64; 3]; COUNT] = std::array::from_fn(|index| {
            [0, 1, 2].map(|part| self.outcomes[own(index)][part] ^ self.outcomes[own(index.saturating_sub(1))][part])
        });
        let first = self.outcomes[0];
        for (((state, share), log_factor), observable) in
            states.iter_mut().zip(shares).zip(log_factors).zip(observables)
        {
            let (point, mut outcome) = (*state * GRID + (share + 1.0).to_bits() % GRID, first);
            for index in 1..COUNT {
                let passed = !(point.wrapping_sub(starts[index]) as i64 >> 63) as u64;
                for part in 0..3 {
                    outcome[part] ^= changes[index][part] & passed;
                }
            }
            *state = outcome[0];
            *observable += f64::from_bits(outcome[1]);
            *log_factor += f64::from_bits(outcome[2]);
        }
    }
}
