//! How one population is cut up between threads and between processes.

use std::ops::Range;

/// The processes that share some work. Every method is collective: all ranks call it, in the same order.
pub trait Ranks: Sync {
    fn rank(&self) -> usize;
    fn size(&self) -> usize;
    /// Every rank's words, joined in the order of the ranks.
    fn all_gather(&self, own: Vec<u64>) -> Vec<u64>;
    /// Sends `outgoing[r]` to rank r and returns what each rank sent here, whose lengths the caller knows.
    fn exchange(&self, outgoing: Vec<Vec<u64>>, incoming_lengths: &[usize]) -> Vec<Vec<u64>>;
    /// As [`Self::exchange`], for clones that move at a resampling.
    fn move_clones(&self, outgoing: Vec<Vec<u64>>, incoming_lengths: &[usize]) -> Vec<Vec<u64>> {
        self.exchange(outgoing, incoming_lengths)
    }
    /// Bytes that this rank has gathered, and has sent as clones, so far. Not collective.
    fn traffic(&self) -> [u64; 2] {
        [0; 2]
    }
}

/// A single process.
pub struct Alone;

impl Ranks for Alone {
    fn rank(&self) -> usize {
        0
    }

    fn size(&self) -> usize {
        1
    }

    fn all_gather(&self, own: Vec<u64>) -> Vec<u64> {
        own
    }

    fn exchange(&self, outgoing: Vec<Vec<u64>>, _incoming_lengths: &[usize]) -> Vec<Vec<u64>> {
        outgoing
    }
}

/// Segments of whole blocks. They depend on N alone and are summed in order, so sums do not depend on who holds them.
#[derive(Clone, Copy)]
pub struct Partition {
    pub clones: usize,
    /// Clones in every segment but the last.
    pub segment: usize,
}

impl Partition {
    /// Bounds what ranks exchange at each step, and leaves 1,000 ranks within 4% of an even load.
    const MOST_SEGMENTS: usize = 32_768;
    /// Long enough to hide the cost of a segment's sums.
    const SHORTEST_SEGMENT: usize = 1024;

    pub fn new(clones: usize) -> Self {
        Self { clones, segment: clones.div_ceil(Self::MOST_SEGMENTS).next_multiple_of(Self::SHORTEST_SEGMENT) }
    }

    pub fn segments(&self) -> usize {
        self.clones.div_ceil(self.segment)
    }

    /// The slots that this rank holds.
    pub fn share(&self, ranks: &dyn Ranks) -> Range<usize> {
        let border = |rank: usize| (self.segments() * rank / ranks.size() * self.segment).min(self.clones);
        border(ranks.rank())..border(ranks.rank() + 1)
    }
}

/// Completes words that one rank knows and the others leave at 0.
pub fn from_owners(own: Vec<u64>, ranks: &dyn Ranks) -> Vec<u64> {
    let length = own.len();
    let mut all = ranks.all_gather(own);
    for index in length..all.len() {
        all[index % length] |= all[index];
    }
    all.truncate(length);
    all
}
