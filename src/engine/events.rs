//! The event loop that `mean-field` and `cloning` share: exact in continuous time, O(1) for each event.
//!
//! A clone mutates at its rate Σ Ŵ and calls on a partner at the rate |V − c|; the scheme says what comes of the
//! call. Time passes in epochs of some N events. Each epoch starts from the clones alone, which refreshes c, the
//! bounds and the running sum of V, and lets a run stop between epochs with nothing more to save.

use super::clones::Clones;
use super::picker::{Even, Grouped, Picker};
use super::population::{Progress, Scheme, Selection};
use super::{cloning, mean_field};
use crate::error::Result;
use crate::numeric::cpu::{self, Cpu};
use crate::numeric::math::{LANES, greater};
use crate::numeric::random::Noise;
use crate::process::{BLOCK, Local, Mutation};
use rand::Rng;

/// One bound for all clones serves until it is this many times their mean load.
const MOST_WASTE: f64 = 12.0;
/// How many proposals ahead a clone is fetched from memory.
const LOOKAHEAD: usize = 8;

/// Which of two clones that meet is overwritten.
pub enum Replacement {
    OfCaller,
    OfPartner,
}

#[derive(Clone, Copy)]
#[repr(align(32))]
pub struct Cell {
    /// The rate of mutation plus that of calls.
    load: f64,
    rate: f64,
    /// V − c.
    excess: f64,
    drift: f64,
}

impl Cell {
    #[inline(always)]
    fn new(local: Local, reference: f64) -> Self {
        let excess = local.potential - reference;
        Self { load: local.rate + excess.abs(), rate: local.rate, excess, drift: local.drift }
    }
}

pub struct Epoch<'a> {
    pub scheme: &'a Scheme,
    pub clones: &'a mut Clones,
    /// Scratch space, kept to spare allocations.
    pub cells: &'a mut Vec<Cell>,
    pub progress: &'a mut Progress,
    pub until: f64,
}

/// Advances the population by one epoch, at most to `epoch.until`.
pub fn run<M: Mutation>(mutation: &M, epoch: &mut Epoch) -> Result<()> {
    let count = epoch.clones.len();
    let reference = epoch.scheme.reference.unwrap_or(epoch.progress.now.potential);
    let (mut total_load, mut top_load, mut total_excess) = (0.0, 0.0, 0.0);
    epoch.cells.resize(count, Cell::new(Local::default(), 0.0));
    cpu::narrow(
        #[inline(always)]
        |_| {
            for (cell, state) in epoch.cells.iter_mut().zip(epoch.clones.states.chunks_exact(mutation.words())) {
                *cell = Cell::new(mutation.local(state), reference);
                total_load += cell.load;
                total_excess += cell.excess;
                top_load = greater(cell.load, top_load);
            }
        },
    );
    let even_limit = MOST_WASTE * total_load / count as f64;
    let peak = if epoch.progress.uneven || top_load > even_limit {
        let picker = Grouped::new(epoch.cells.iter().map(|cell| cell.load));
        run_with(mutation, epoch, picker, reference, total_excess)?
    } else {
        run_with(mutation, epoch, Even::new(count, top_load, even_limit), reference, total_excess)?
    };
    epoch.progress.uneven = peak > even_limit;
    Ok(())
}

/// Returns the largest load seen.
#[inline(never)]
fn run_with<M: Mutation, P: Picker>(
    mutation: &M,
    epoch: &mut Epoch,
    picker: P,
    reference: f64,
    total_excess: f64,
) -> Result<f64> {
    let count = epoch.clones.len();
    let span = epoch.until - epoch.progress.time;
    let mut events =
        Events { picker, reference, total_excess, span, elapsed: 0.0, integral: 0.0, jumps: 0, selections: 0 };
    let mut noise = Noise::new(&[epoch.progress.stream.random()]);
    let (mut waits, mut picks) = ([0.0; BLOCK], [0; BLOCK + LOOKAHEAD]);
    // Long enough to hide the O(N) start, short enough to answer a signal in time.
    let mut proposals_left = ((1e8 / mutation.cost()) as usize).clamp(count, 16 * count).max(4096);
    while proposals_left > 0 && events.elapsed < span && !events.picker.outgrown() {
        let expected = (span - events.elapsed) / events.picker.mean_wait();
        let batch = (expected.min((BLOCK - 1) as f64) as usize + 1).next_multiple_of(LANES);
        noise.exponentials(&mut waits[..batch]);
        noise.bits(&mut picks[..batch]);
        cpu::narrow(
            #[inline(always)]
            |cpu| events.propose(cpu, mutation, epoch, &waits[..batch], &picks, &mut noise),
        )?;
        proposals_left = proposals_left.saturating_sub(batch);
    }

    let (mut total_observable, mut total_excess) = (0.0, 0.0);
    for (observable, cell) in epoch.clones.observables.iter_mut().zip(epoch.cells.iter()) {
        *observable += cell.drift * events.elapsed;
        total_observable += *observable;
        total_excess += cell.excess;
    }
    let (progress, count) = (&mut *epoch.progress, count as f64);
    progress.time = if events.elapsed < span { progress.time + events.elapsed } else { epoch.until };
    progress.jumps += events.jumps;
    progress.selections += events.selections;
    progress.now.log_z += reference * events.elapsed + events.integral / count;
    progress.now.potential = reference + total_excess / count;
    progress.now.observable = total_observable / count;
    progress.now.coalescence += 2.0 * events.selections as f64 / (count * count);
    Ok(events.picker.peak())
}

/// The running state of an epoch. While it lasts, a clone's A_t is its stored observable plus drift × `elapsed`.
struct Events<P> {
    picker: P,
    reference: f64,
    /// Σ (V − c) over the clones.
    total_excess: f64,
    span: f64,
    elapsed: f64,
    /// ∫ Σ (V − c) ds.
    integral: f64,
    jumps: u64,
    selections: u64,
}

impl<P: Picker> Events<P> {
    #[inline(always)]
    fn propose<M: Mutation>(
        &mut self,
        cpu: Cpu,
        mutation: &M,
        epoch: &mut Epoch,
        waits: &[f64],
        picks: &[u64; BLOCK + LOOKAHEAD],
        noise: &mut Noise,
    ) -> Result<()> {
        let words = mutation.words();
        let (clones, cells) = (&mut *epoch.clones, epoch.cells.as_mut_slice());
        let beyond_cache = cells.len() * (words + 5) > 32_768;
        for (wait, picks) in waits.iter().zip(picks.windows(LOOKAHEAD)) {
            let wait = wait * self.picker.mean_wait();
            if self.elapsed + wait >= self.span {
                self.integral += self.total_excess * (self.span - self.elapsed);
                self.elapsed = self.span;
                break;
            }
            self.elapsed += wait;
            self.integral += self.total_excess * wait;
            if beyond_cache && let Some(soon) = self.picker.foresee(picks[LOOKAHEAD - 1]) {
                cpu::prefetch(cells, soon);
                cpu::prefetch(&clones.states, (soon + 1) * words - 1);
                cpu::prefetch(&clones.observables, soon);
            }

            let (clone, target) = self.picker.pick(picks[0]);
            let cell = cells[clone];
            if target < cell.rate {
                let state = &mut clones.states[clone * words..][..words];
                let (increment, local) = mutation.jump(cpu, state, target, &mut noise.stream)?;
                clones.observables[clone] += increment + (cell.drift - local.drift) * self.elapsed;
                self.replace(cells, clone, Cell::new(local, self.reference));
                self.jumps += 1;
            } else if target < cell.load {
                let partner = noise.stream.random_range(0..cells.len());
                let outcome = match epoch.scheme.selection {
                    Selection::Cloning => Some(cloning::meet(cell.excess)),
                    _ => mean_field::meet(cell.excess, cells[partner].excess, noise.stream.random()),
                };
                let (from, to) = match outcome {
                    Some(Replacement::OfPartner) => (clone, partner),
                    Some(Replacement::OfCaller) => (partner, clone),
                    None => continue,
                };
                clones.copy(from, to);
                self.replace(cells, to, cells[from]);
                self.selections += u64::from(from != to);
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn replace(&mut self, cells: &mut [Cell], clone: usize, cell: Cell) {
        self.total_excess += cell.excess - cells[clone].excess;
        cells[clone] = cell;
        self.picker.set_load(clone, cell.load);
    }
}
