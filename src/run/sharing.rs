//! Which rank works on what.

use crate::record::Header;

use crate::engine::{Alone, Partition, Ranks};

#[derive(Clone, Copy, PartialEq)]
pub enum Sharing {
    /// Each job belongs to one rank.
    Jobs,
    /// Each job is spread over all ranks.
    Populations,
}

impl Sharing {
    /// Populations are spread if `wanted`, or if some rank would otherwise be idle, wherever that is possible.
    pub fn choose(header: &Header, ranks: &dyn Ranks, wanted: bool) -> Self {
        let possible = ranks.size() > 1
            && !header.run().scheme.selection.is_event_driven()
            && Partition::new(header.clones_by_k.iter().copied().min().unwrap_or(header.ladder[0])).segments()
                >= ranks.size();
        let idle = header.job_keys().take(ranks.size()).count() < ranks.size();
        if possible && (wanted || idle) { Self::Populations } else { Self::Jobs }
    }

    pub fn involves(self, job: usize, ranks: &dyn Ranks) -> bool {
        self == Self::Populations || job % ranks.size() == ranks.rank()
    }

    /// The ranks that hold one population.
    pub fn team(self, ranks: &dyn Ranks) -> &dyn Ranks {
        if self == Self::Populations { ranks } else { &Alone }
    }
}

/// Whether any rank says so.
pub fn any(ranks: &dyn Ranks, own: bool) -> bool {
    if ranks.size() == 1 { own } else { ranks.all_gather(vec![own.into()]).contains(&1) }
}
