//! The states that a guide is fitted to and checked on.

use super::pilot::{CLONES, Pilot, SNAPSHOTS};
use crate::kernels::Kernel;
use crate::model::Packing;
use crate::numeric::math::exp;
use crate::numeric::random::{Stream, unit};
use rand::Rng;

/// The longest way to an outlying state, in jumps for each value of the state.
const MOST_SWEEPS: f64 = 3.0;

/// Evenly spaced snapshots of a pilot: three quarters of the clones to fit, and the rest to hold out.
pub fn draw(pilot: &Pilot, snapshots: usize) -> [Vec<&[f64]>; 2] {
    let [mut training, mut held_out] = [Vec::new(), Vec::new()];
    for taken in 1..=snapshots {
        let snapshot = &pilot.states[(taken * SNAPSHOTS / snapshots - 1) * CLONES..][..CLONES];
        for (clone, values) in snapshot.iter().enumerate() {
            if clone % 4 == 0 { &mut held_out } else { &mut training }.push(&values[..]);
        }
    }
    [training, held_out]
}

/// States near a narrow sample: some of its own after unguided jumps, from one jump to enough to forget the start.
pub fn outlying(states: &[&[f64]], plain: &dyn Kernel, packing: Packing, stream: &mut Stream) -> Vec<Vec<f64>> {
    let wander = |start: &&[f64]| {
        let mut state = plain.state(start).ok()?;
        for _ in 0..exp(unit(stream.random()) * libm::log(MOST_SWEEPS * start.len() as f64)) as usize {
            let rate = Some(plain.local_at(&state, 0.0).rate).filter(|&rate| rate > 0.0)?;
            plain.jump_once(&mut state, unit(stream.random()) * rate, stream).ok()?;
        }
        Some(plain.values(packing, &state))
    };
    states.iter().step_by(3).filter_map(wander).collect()
}
