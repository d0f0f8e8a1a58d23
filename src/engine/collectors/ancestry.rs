//! Ancestral lines, in bounded memory.
//!
//! At each sample we note the slots whose ancestor sat elsewhere at the sample before, and take a snapshot of the
//! clones. Dead branches are pruned. If the snapshots still pass their budget they are dropped: the slots alone fix
//! each line, and a replay of the run, which repeats exactly, reads the states off them.

use super::collector::{Census, Collector};
use crate::engine::clones::{Clones, SHARE};
use crate::engine::population::Dynamics;
use crate::engine::ranks::{Ranks, from_owners};
use crate::error::Result;
use crate::kernels::cpu;
use crate::model::Packing;
use crate::numeric::math::minus_log;
use crate::numeric::random::{key, unit};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use std::mem::take;
use std::ops::Range;

/// Bytes of snapshots that one population keeps after pruning.
pub const SNAPSHOT_BUDGET: usize = 192 << 20;
/// Below this size pruning costs more than it frees.
const SMALLEST_PRUNED: usize = 16 << 20;

/// The slot of a line's ancestor at each sample.
pub type Line = Vec<u32>;

#[derive(Clone, Default, Serialize, Deserialize)]
struct Generation {
    /// (slot, its ancestor's slot one sample earlier), in order, where the two differ.
    #[serde(with = "crate::numeric::raw")]
    moved: Vec<[u32; 2]>,
    /// One bit for each clone, set if the snapshot holds it; empty while it holds all.
    #[serde(with = "crate::numeric::raw")]
    kept: Vec<u64>,
    /// The packed state and A_t of each kept clone.
    #[serde(with = "crate::numeric::raw")]
    snapshot: Vec<u64>,
}

impl Generation {
    fn bytes(&self) -> usize {
        8 * (self.moved.len() + self.kept.len() + self.snapshot.len())
    }

    /// Forgets the moves of clones that are not `alive`, and marks the ancestors of the others in their place.
    fn trace_back(&mut self, alive: &mut [u64]) {
        let mut count = 0;
        for index in 0..self.moved.len() {
            // Written always and kept by the counter: a branch here would be mispredicted.
            let [slot, parent] = self.moved[index];
            self.moved[count] = [slot, parent];
            count += (alive[slot as usize / 64] >> (slot % 64) & 1) as usize;
        }
        self.moved.truncate(count);
        self.moved.shrink_to_fit();
        self.moved.iter().for_each(|&[slot, _]| alive[slot as usize / 64] &= !(1 << (slot % 64)));
        self.moved.iter().for_each(|&[_, parent]| alive[parent as usize / 64] |= 1 << (parent % 64));
    }

    /// Keeps only the clones that are `alive`, once that halves the snapshot. Returns the old one if it was whole.
    #[inline(always)]
    fn thin(&mut self, alive: Vec<u64>, stride: usize) -> Option<Vec<u64>> {
        let length = stride * alive.iter().map(|word| word.count_ones() as usize).sum::<usize>();
        if 2 * length > self.snapshot.len() {
            return None;
        }
        let (mut thinned, mut before) = (Vec::with_capacity(length), 0);
        for (index, mut rest) in alive.iter().copied().enumerate() {
            let held = self.kept.get(index).copied().unwrap_or(u64::MAX);
            while rest != 0 {
                let place = before + (held & !rest & (rest - 1)).count_ones() as usize;
                match self.snapshot[place * stride..][..stride] {
                    [row, observable] => thinned.extend([row, observable]),
                    ref entry => thinned.extend(entry),
                }
                rest &= rest - 1;
            }
            before += held.count_ones() as usize;
        }
        let was_whole = std::mem::replace(&mut self.kept, alive).is_empty();
        Some(std::mem::replace(&mut self.snapshot, thinned)).filter(|_| was_whole)
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Ancestry {
    slots: Range<usize>,
    /// Words for each clone in a snapshot; `None` once the snapshots are dropped.
    stride: Option<usize>,
    generations: Vec<Generation>,
    /// The size of the generations, and that at which they are pruned next.
    bytes: usize,
    prune_above: usize,
    /// Whole snapshots that pruning has freed. Fresh memory would cost more than filling it.
    #[serde(skip)]
    spare: Vec<Vec<u64>>,
}

impl Ancestry {
    pub fn new(slots: Range<usize>, packing: Packing) -> Self {
        Self { slots, stride: Some(packing.words() + 1), prune_above: SMALLEST_PRUNED, ..Self::default() }
    }

    /// The ancestry of `slots`, from parts that are in order and together cover them.
    pub fn join(mut parts: Vec<Self>, slots: Range<usize>) -> Self {
        if let Some(same) = parts.iter().position(|part| part.slots == slots) {
            return parts.swap_remove(same);
        }
        let mut generations = vec![Generation::default(); parts.first().map_or(0, |part| part.generations.len())];
        for part in parts {
            for (joined, generation) in generations.iter_mut().zip(part.generations) {
                joined.moved.extend(generation.moved.iter().filter(|[slot, _]| slots.contains(&(*slot as usize))));
            }
        }
        Self { slots, generations, prune_above: SMALLEST_PRUNED, ..Self::default() }
    }

    /// Keeps what a later extension of the run needs: the snapshots if they come to at most `allowance` bytes, and
    /// otherwise the links alone. Returns the memory of the rest.
    pub fn shrink(&mut self, allowance: usize, ranks: &dyn Ranks) -> Vec<Vec<u64>> {
        let (mut alive, mut survivors) = (self.everyone(), 0);
        for generation in self.generations.iter_mut().rev().filter(|_| ranks.size() == 1) {
            survivors += cpu::narrow(
                #[inline(always)]
                |_| alive.iter().map(|word| word.count_ones() as usize).sum::<usize>(),
            );
            generation.trace_back(&mut alive);
        }
        if ranks.size() > 1 || self.stride.is_none_or(|stride| 8 * stride * survivors > allowance) {
            return self.drop_snapshots();
        }
        self.prune(ranks);
        take(&mut self.spare)
    }

    /// Returns their memory.
    pub fn drop_snapshots(&mut self) -> Vec<Vec<u64>> {
        let own = self.generations.iter_mut().flat_map(|past| [take(&mut past.kept), take(&mut past.snapshot)]);
        let memory = own.chain(take(&mut self.spare)).collect();
        (self.stride, self.bytes) = (None, self.generations.iter().map(Generation::bytes).sum());
        memory
    }

    /// A bit for each clone.
    fn everyone(&self) -> Vec<u64> {
        let count = self.slots.len();
        let mut alive = vec![u64::MAX; count.div_ceil(64)];
        alive[(count - 1) / 64] >>= (64 - count % 64) % 64;
        alive
    }

    /// Removes branches without living descendants. One rank of several cannot tell which those are.
    fn prune(&mut self, ranks: &dyn Ranks) {
        let (mut alive, stride) = (self.everyone(), self.stride);
        // One thread at a time traces, while the others thin what is traced.
        let traced = self.generations.iter_mut().rev().filter(|_| ranks.size() == 1).map(|generation| {
            let survivors = alive.clone();
            generation.trace_back(&mut alive);
            (generation, survivors)
        });
        self.spare.par_extend(traced.par_bridge().filter_map(|(generation, survivors)| {
            // Thinning counts bits, which is slow in the baseline instruction set.
            cpu::narrow(
                #[inline(always)]
                |_| generation.thin(survivors, stride?),
            )
        }));
        self.bytes = self.generations.iter().map(Generation::bytes).sum();
    }

    /// The lines of `count` distinct living clones, drawn by weight.
    pub fn draw_lines(&self, clones: &Clones, dynamics: &Dynamics, count: usize, seed: u64) -> Vec<Line> {
        // An exponential race in which each clone runs at the speed of its weight.
        let best = |mut entries: Vec<[u64; 2]>| {
            let order =
                |a: &[u64; 2], b: &[u64; 2]| f64::from_bits(a[0]).total_cmp(&f64::from_bits(b[0])).then(a.cmp(b));
            if entries.len() > count {
                entries.select_nth_unstable_by(count, order);
                entries.truncate(count);
            }
            entries.sort_unstable_by(order);
            entries
        };
        let entries = self.slots.clone().into_par_iter().enumerate().with_min_len(SHARE).map(|(clone, slot)| {
            let log_time = -minus_log(minus_log(unit(key(&[seed, slot as u64]))));
            [(log_time - clones.full_log_weight(dynamics.kernel, clone)).to_bits(), u64::from(clones.origins[clone])]
        });
        let winners = best(dynamics.ranks.all_gather(best(entries.collect()).concat()).as_chunks().0.to_vec());
        let mut slots: Vec<u64> = winners.iter().map(|entry| entry[1]).collect();
        let mut lines = vec![vec![0; self.generations.len()]; slots.len()];
        for (sample, generation) in self.generations.iter().enumerate().rev() {
            lines.iter_mut().zip(&slots).for_each(|(line, &slot)| line[sample] = slot as u32);
            let parent = |&slot: &u64| match generation.moved.binary_search_by_key(&slot, |pair| pair[0].into()) {
                Ok(found) => generation.moved[found][1].into(),
                Err(_) if self.slots.contains(&(slot as usize)) => slot,
                Err(_) => 0,
            };
            slots = from_owners(slots.iter().map(parent).collect(), dynamics.ranks);
        }
        lines
    }

    /// The packed state and A_t of each line at each sample, sample by sample; `None` if that takes a replay.
    pub fn read(&self, lines: &[Line], ranks: &dyn Ranks) -> Option<Vec<u64>> {
        let dropped = from_owners(vec![u64::from(self.stride.is_none())], ranks)[0] != 0;
        let stride = self.stride.filter(|_| !dropped)?;
        let mut entries = Vec::new();
        for (sample, generation) in self.generations.iter().enumerate() {
            let kept_before: Vec<usize> = (generation.kept.iter())
                .scan(0, |total, word| Some(std::mem::replace(total, *total + word.count_ones() as usize)))
                .collect();
            for slot in lines.iter().map(|line| line[sample] as usize) {
                if !self.slots.contains(&slot) {
                    entries.resize(entries.len() + stride, 0);
                    continue;
                }
                let clone = slot - self.slots.start;
                let place = generation.kept.get(clone / 64).map_or(clone, |word| {
                    kept_before[clone / 64] + (word & ((1 << (clone % 64)) - 1)).count_ones() as usize
                });
                entries.extend(&generation.snapshot[place * stride..][..stride]);
            }
        }
        Some(from_owners(entries, ranks))
    }
}

impl Collector for Ancestry {
    fn observe(&mut self, &Census { population, dynamics, moved }: &Census) -> Result<()> {
        let (clones, packing, stride) = (&population.clones, dynamics.packing(), self.stride.unwrap_or(0));
        let mut snapshot = self.spare.pop().unwrap_or_else(|| vec![0; clones.len() * stride]);
        let shares = (
            snapshot.par_chunks_mut((SHARE * stride).max(1)),
            clones.states.par_chunks(SHARE * clones.words),
            clones.observables.par_chunks(SHARE),
        );
        shares.into_par_iter().for_each(|(entries, states, observables)| {
            let mut rows = vec![0; observables.len() * packing.words()];
            dynamics.kernel.pack(packing, states, &mut rows);
            interleave(entries, &rows, observables);
        });
        let generation = Generation { moved: moved.concat(), kept: Vec::new(), snapshot };
        self.bytes += generation.bytes();
        self.generations.push(generation);
        if self.bytes > self.prune_above {
            self.prune(dynamics.ranks);
            if self.bytes > SNAPSHOT_BUDGET {
                self.drop_snapshots();
            }
            self.prune_above = SMALLEST_PRUNED.max(self.bytes * 3 / 2);
        }
        Ok(())
    }
}

/// Writes each row followed by its A_t.
fn interleave(entries: &mut [u64], rows: &[u64], observables: &[f64]) {
    let words = rows.len() / observables.len();
    if words == 1 {
        for ((entry, &row), observable) in entries.as_chunks_mut().0.iter_mut().zip(rows).zip(observables) {
            *entry = [row, observable.to_bits()];
        }
        return;
    }
    for ((entry, row), observable) in entries.chunks_exact_mut(words + 1).zip(rows.chunks_exact(words)).zip(observables)
    {
        entry[..words].copy_from_slice(row);
        entry[words] = observable.to_bits();
    }
}
