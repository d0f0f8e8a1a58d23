//! Ancestral lines, in bounded memory.
//!
//! At each sample we note the slots whose ancestor sat elsewhere at the sample before, and take a snapshot of the
//! clones. Dead branches are pruned. If the snapshots still pass their budget they are dropped: the slots alone fix
//! each line, and a replay of the run, which repeats exactly, reads the states off them.

use super::clones::Clones;
use super::population::Dynamics;
use super::ranks::Ranks;
use crate::numeric::cpu;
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

/// Clones that one thread records at a time.
const SHARE: usize = 1024;

/// The slot of a line's ancestor at each sample.
pub type Line = Vec<u32>;

#[derive(Clone, Default, Serialize, Deserialize)]
struct Generation {
    /// (slot, its ancestor's slot one sample earlier), in order, where the two differ.
    moved: Vec<(u32, u32)>,
    /// One bit for each clone, set if the snapshot holds it; empty while it holds all.
    kept: Vec<u64>,
    /// The core and A_t of each kept clone.
    snapshot: Vec<u64>,
}

impl Generation {
    /// Forgets the moves of clones that are not `alive`, and marks the ancestors of the others in their place.
    fn trace_back(&mut self, alive: &mut [u64]) {
        let mut count = 0;
        for index in 0..self.moved.len() {
            // Written always and kept by the counter: a branch here would be mispredicted.
            let (slot, parent) = self.moved[index];
            self.moved[count] = (slot, parent);
            count += (alive[slot as usize / 64] >> (slot % 64) & 1) as usize;
        }
        self.moved.truncate(count);
        self.moved.shrink_to_fit();
        self.moved.iter().for_each(|&(slot, _)| alive[slot as usize / 64] &= !(1 << (slot % 64)));
        self.moved.iter().for_each(|&(_, parent)| alive[parent as usize / 64] |= 1 << (parent % 64));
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
                    [core, observable] => thinned.extend([core, observable]),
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

#[derive(Clone, Serialize, Deserialize)]
pub struct Ancestry {
    slots: Range<usize>,
    /// Words for each clone in a snapshot; `None` once the snapshots are dropped.
    stride: Option<usize>,
    generations: Vec<Generation>,
    prune_above: usize,
    /// Whole snapshots that pruning has freed. Fresh memory would cost more than filling it.
    #[serde(skip)]
    spare: Vec<Vec<u64>>,
}

impl Ancestry {
    pub fn begin(clones: &mut Clones, core_words: usize) -> Self {
        let slots = clones.first..clones.first + clones.len();
        clones.origins = slots.clone().map(|slot| slot as u32).collect();
        Self {
            slots,
            stride: Some(core_words + 1),
            generations: Vec::new(),
            prune_above: SMALLEST_PRUNED,
            spare: Vec::new(),
        }
    }

    /// The ancestry of `slots`, from parts that are in order and together cover them.
    pub fn join(mut parts: Vec<Self>, slots: Range<usize>) -> Self {
        if let Some(same) = parts.iter().position(|part| part.slots == slots) {
            return parts.swap_remove(same);
        }
        let mut generations = vec![Generation::default(); parts.first().map_or(0, |part| part.generations.len())];
        for part in parts {
            for (joined, generation) in generations.iter_mut().zip(part.generations) {
                joined.moved.extend(generation.moved.iter().filter(|(slot, _)| slots.contains(&(*slot as usize))));
            }
        }
        Self { slots, stride: None, generations, prune_above: SMALLEST_PRUNED, spare: Vec::new() }
    }

    /// Closes a generation.
    pub fn record(&mut self, clones: &mut Clones, ranks: &dyn Ranks) {
        let stride = self.stride.unwrap_or(0);
        let mut snapshot = self.spare.pop().unwrap_or_else(|| vec![0; clones.len() * stride]);
        let mut entries = snapshot.chunks_mut((SHARE * stride).max(1));
        let shares: Vec<_> =
            clones.origins.chunks_mut(SHARE).map(|origins| (origins, entries.next().unwrap_or_default())).collect();
        let moved: Vec<Vec<(u32, u32)>> = (shares.into_par_iter().enumerate())
            .map(|(index, (origins, entries))| {
                let first = index * SHARE;
                take_snapshot(
                    entries,
                    stride.max(1),
                    &clones.states[first * clones.words..],
                    clones.words,
                    &clones.observables[first..],
                );
                take_moves(origins, (self.slots.start + first) as u32)
            })
            .collect();
        self.generations.push(Generation { moved: moved.concat(), kept: Vec::new(), snapshot });

        if self.bytes() > self.prune_above {
            self.prune(ranks);
            if self.bytes() > SNAPSHOT_BUDGET {
                drop(self.take_snapshots());
            }
            self.prune_above = SMALLEST_PRUNED.max(self.bytes() * 3 / 2);
        }
    }

    fn bytes(&self) -> usize {
        self.generations.iter().map(|past| 8 * (past.moved.len() + past.kept.len() + past.snapshot.len())).sum()
    }

    /// Keeps only what a later extension of the run needs, and returns the memory of the rest.
    pub fn shrink(&mut self, ranks: &dyn Ranks) -> Vec<Vec<u64>> {
        let snapshots = self.take_snapshots();
        self.prune(ranks);
        snapshots
    }

    fn take_snapshots(&mut self) -> Vec<Vec<u64>> {
        self.stride = None;
        let own = self.generations.iter_mut().flat_map(|past| [take(&mut past.kept), take(&mut past.snapshot)]);
        own.chain(take(&mut self.spare)).collect()
    }

    /// Removes branches without living descendants. One rank of several cannot tell which those are.
    fn prune(&mut self, ranks: &dyn Ranks) {
        if ranks.size() > 1 {
            return;
        }
        let count = self.slots.len();
        let mut alive = vec![u64::MAX; count.div_ceil(64)];
        alive[(count - 1) / 64] >>= (64 - count % 64) % 64;
        let newest_first = self.generations.iter_mut().rev();
        let Some(stride) = self.stride else {
            return newest_first.for_each(|generation| generation.trace_back(&mut alive));
        };
        // One thread at a time traces, while the others thin what is traced.
        let traced = newest_first.map(|generation| {
            let survivors = alive.clone();
            generation.trace_back(&mut alive);
            (generation, survivors)
        });
        self.spare.par_extend(traced.par_bridge().filter_map(|(generation, survivors)| {
            // Thinning counts bits, which the plain build has no instruction for.
            cpu::narrow(
                #[inline(always)]
                |_| generation.thin(survivors, stride),
            )
        }));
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
            let parent = |&slot: &u64| match generation.moved.binary_search_by_key(&slot, |pair| pair.0.into()) {
                Ok(found) => generation.moved[found].1.into(),
                Err(_) if self.slots.contains(&(slot as usize)) => slot,
                Err(_) => 0,
            };
            slots = from_owners(slots.iter().map(parent).collect(), dynamics.ranks);
        }
        lines
    }

    /// The core and A_t of each line at each sample, sample by sample; `None` if that takes a replay.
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

    /// What [`Self::read`] gives for one sample, from the clones of a replay that has just reached it.
    pub fn read_replay(lines: &[Line], sample: usize, clones: &Clones, dynamics: &Dynamics) -> Vec<u64> {
        let core_words = dynamics.kernel.core_words();
        let mut entries = vec![0; lines.len() * (core_words + 1)];
        for (entry, line) in entries.chunks_exact_mut(core_words + 1).zip(lines) {
            let clone = (line[sample] as usize).wrapping_sub(clones.first);
            if clone < clones.len() {
                entry[..core_words].copy_from_slice(&clones.state(clone)[..core_words]);
                entry[core_words] = clones.observables[clone].to_bits();
            }
        }
        from_owners(entries, dynamics.ranks)
    }
}

fn take_snapshot(entries: &mut [u64], stride: usize, states: &[u64], words: usize, observables: &[f64]) {
    if (stride, words) == (2, 1) {
        for ((entry, &state), observable) in entries.as_chunks_mut().0.iter_mut().zip(states).zip(observables) {
            *entry = [state, observable.to_bits()];
        }
        return;
    }
    for ((entry, state), observable) in
        entries.chunks_exact_mut(stride).zip(states.chunks_exact(words)).zip(observables)
    {
        entry[..stride - 1].copy_from_slice(&state[..stride - 1]);
        entry[stride - 1] = observable.to_bits();
    }
}

/// Lists the slots from `first` on whose ancestor sat elsewhere, and makes each its own origin again.
fn take_moves(origins: &mut [u32], first: u32) -> Vec<(u32, u32)> {
    let (mut found, mut count) = ([(0, 0); SHARE], 0);
    for (slot, origin) in (first..).zip(origins) {
        found[count % SHARE] = (slot, *origin);
        count += usize::from(std::mem::replace(origin, slot) != slot);
    }
    found[..count].to_vec()
}

/// Completes words that one rank knows and the others leave at 0.
fn from_owners(own: Vec<u64>, ranks: &dyn Ranks) -> Vec<u64> {
    let length = own.len();
    let mut all = ranks.all_gather(own);
    for index in length..all.len() {
        all[index % length] |= all[index];
    }
    all.truncate(length);
    all
}
