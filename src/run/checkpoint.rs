//! Collects a checkpoint from the ranks, and hands one back to them.

use super::sharing::{Sharing, any};
use super::study::Study;
use crate::engine::{Partition, Ranks};
use crate::error::Result;
use crate::record::{JobRecord, Part, Record, decode, encode};
use std::ops::Range;

/// Brings the `bytes` of rank `from` to rank 0. Every rank calls it; only that one's bytes count.
fn bring(ranks: &dyn Ranks, from: usize, bytes: &[u8]) -> Vec<u8> {
    let length = ranks.all_gather(vec![bytes.len() as u64])[from] as usize;
    let (mut outgoing, mut lengths) = (vec![Vec::new(); ranks.size()], vec![0; ranks.size()]);
    if ranks.rank() == from {
        outgoing[0] = vec![0; length.div_ceil(8)];
        bytemuck::cast_slice_mut(&mut outgoing[0])[..length].copy_from_slice(bytes);
    } else if ranks.rank() == 0 {
        lengths[from] = length.div_ceil(8);
    }
    let words = ranks.exchange(outgoing, &lengths).swap_remove(from);
    bytemuck::cast_slice(&words).get(..length).unwrap_or_default().to_vec()
}

impl Study<'_> {
    /// Hands a stored part back to its job; `read` is called only on the ranks that need it.
    pub fn restore(
        &mut self,
        ranks: &dyn Ranks,
        job: usize,
        slots: Range<usize>,
        read: impl FnOnce() -> Result<Part>,
    ) -> Result<()> {
        let share = Partition::new(self.jobs[job].record.key.clones).share(self.sharing.team(ranks));
        if self.sharing.involves(job, ranks) && slots.start < share.end && share.start < slots.end {
            let parts = &mut self.jobs[job].parts;
            parts.insert(parts.partition_point(|part| part.slots.start < slots.start), read()?);
        }
        Ok(())
    }

    /// The record of all jobs; whole only on rank 0. Collective.
    pub fn record(&self, ranks: &dyn Ranks) -> Result<Record> {
        let mut jobs: Vec<JobRecord> = self.jobs.iter().map(|job| job.record.clone()).collect();
        for from in (1..ranks.size()).filter(|_| self.sharing == Sharing::Jobs) {
            let own: Vec<&JobRecord> =
                jobs.iter().skip(from).step_by(ranks.size()).filter(|_| ranks.rank() == from).collect();
            let bytes = bring(ranks, from, &encode(&own)?);
            if ranks.rank() == 0 {
                jobs.iter_mut()
                    .skip(from)
                    .step_by(ranks.size())
                    .zip(decode::<Vec<JobRecord>>(&bytes)?)
                    .for_each(|(job, sent)| *job = sent);
            }
        }
        Ok(Record { header: self.header.clone(), jobs })
    }

    /// Shows rank 0 every part with the index of its job, one at a time, so that no rank holds them all. Collective.
    pub fn each_part(&self, ranks: &dyn Ranks, visit: &mut dyn FnMut(usize, &Part) -> Result<()>) -> Result<()> {
        let own = |visit: &mut dyn FnMut(usize, &Part) -> Result<()>| {
            let mut involved = self.jobs.iter().enumerate().filter(|&(index, _)| self.sharing.involves(index, ranks));
            involved
                .try_for_each(|(index, job)| job.each_part(self.sharing.team(ranks), &mut |part| visit(index, part)))
        };
        if ranks.rank() == 0 {
            own(visit)?;
        }
        for from in 1..ranks.size() {
            if ranks.rank() == from {
                own(&mut |job, part| {
                    any(ranks, true);
                    bring(ranks, from, &encode(&(job, part))?);
                    Ok(())
                })?;
            }
            // The sender says before each part that one is coming, and joins this last call to say that none is.
            while any(ranks, false) {
                let bytes = bring(ranks, from, &[]);
                if ranks.rank() == 0 {
                    decode::<(usize, Part)>(&bytes).and_then(|(job, part)| visit(job, &part))?;
                }
            }
        }
        Ok(())
    }
}
