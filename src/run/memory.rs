//! The memory that a study needs, and whether the machine has it.

use crate::config::GuideChoice;
use crate::engine::collectors::SNAPSHOT_BUDGET;
use crate::error::Result;
use crate::kernels::kernel_for;
use crate::measure::{MOST_BLOCKS, Watcher};
use crate::model::{Model, Packing};
use crate::record::Header;
use crate::stats::growth::ENOUGH_REPLICAS;

use std::sync::Arc;

/// Upper estimates, in bytes.
pub struct Needs {
    /// One population under way.
    live: f64,
    /// The final clones of all jobs, kept so that the run can be extended.
    kept: f64,
    /// The links of one population's ancestry when it cannot be pruned.
    unpruned: f64,
    histories: f64,
    lines: f64,
    finals: f64,
    /// The frames of one population for the lagged averages, and the sums of all.
    frames: f64,
    sums: f64,
    /// The jumps of the kept lines, and those of one population from a sample to the next.
    jumps: [f64; 2],
    jobs: f64,
}

impl Needs {
    pub fn of(model: &Arc<dyn Model>, header: &Header) -> Result<Self> {
        let (spec, run) = (&header.settings.spec, header.run());
        let (kernel, packing) = (kernel_for(model, 0.0)?, Packing::of(&**model));
        let (clones, samples, width) = (header.clones() as f64, header.times.len() as f64, header.width as f64);
        let share = header.shard.map_or(1.0, |shard| shard.count as f64);
        let runs = (run.ks.len() as f64 * header.replicas() as f64 / share).ceil();
        let jobs = runs * header.ladder.len() as f64;
        let guide_cache = if matches!(run.guide, GuideChoice::None | GuideChoice::Exact) { 0.0 } else { 5.0 * width };
        let packed = 10.0 * packing.words() as f64 + 28.0;
        let population = clones * (8.0 * (kernel.words() as f64 + guide_cache) + 48.0 + packed);
        let snapshots = clones * samples * 8.0 * (packing.words() as f64 + 2.0);
        let (tracked, budget) = (f64::from(u8::from(run.trajectories > 0)), SNAPSHOT_BUDGET as f64);
        let ancestry =
            snapshots.min(3.0 * budget).max(if snapshots > budget { population + 50.0 * clones } else { 0.0 });
        let lines: f64 = header.sources.iter().map(|source| source.lines as f64).sum();
        let stored = if packing.bits <= 8 { 1.0 } else { 8.0 };

        let [frames, sums] = Watcher::bytes(
            (&header.quantities, spec.observables.len()),
            spec.measure.is_some(),
            packing,
            header.clones(),
        );
        let of_each_run = match &header.clones_by_k[..] {
            [] => header.ladder.iter().sum::<usize>() as f64,
            each => each.iter().sum::<usize>() as f64 / each.len() as f64,
        };
        Ok(Self {
            frames,
            // With many replicas only the shortest of all lags is kept in blocks.
            sums: sums * jobs * if header.replicas() < ENOUGH_REPLICAS { MOST_BLOCKS as f64 } else { 3.0 },
            jumps: [0.0; 2],
            live: population + tracked * ancestry,
            kept: runs * of_each_run * packed * f64::from(u8::from(run.extendable)),
            unpruned: tracked * 2.0 * clones * samples,
            histories: jobs * (200.0 * samples + 1000.0),
            lines: lines * samples * (width + 1.0) * (3.0 * stored * run.ks.len() as f64 + 8.0),
            finals: if run.population { clones * (width + 8.0) * (3.0 * stored * runs + 8.0) } else { 0.0 },
            jobs,
        })
    }

    pub fn with_jumps(self, jumps: [f64; 2]) -> Self {
        Self { jumps, ..self }
    }

    /// For this study and `other` in one scan, which keeps the results of both and works on either.
    pub fn beside(self, other: Self) -> Self {
        Self {
            live: self.live.max(other.live),
            kept: self.kept + other.kept,
            unpruned: self.unpruned.max(other.unpruned),
            histories: self.histories + other.histories,
            lines: self.lines + other.lines,
            finals: self.finals + other.finals,
            frames: self.frames.max(other.frames),
            sums: self.sums + other.sums,
            jumps: [self.jumps[0] + other.jumps[0], self.jumps[1].max(other.jumps[1])],
            jobs: self.jobs + other.jobs,
        }
    }

    /// The populations under way on one rank.
    fn at_once(&self, ranks: usize, spread: bool) -> f64 {
        if spread { 1.0 } else { (self.jobs / ranks as f64).ceil().min(rayon::current_num_threads() as f64) }
    }

    /// For the lagged averages and for `output.jumps`.
    fn watching(&self, ranks: usize, spread: bool) -> [f64; 2] {
        let at_once = self.at_once(ranks, spread);
        [self.frames * at_once + self.sums, 3.0 * self.jumps[0] + self.jumps[1] * at_once]
    }

    fn clones(&self, ranks: usize, spread: bool) -> f64 {
        let ranks = ranks as f64;
        match spread {
            true => (2.0 * self.live + self.unpruned + self.kept) / ranks,
            false => self.live * self.at_once(ranks as usize, false) + self.kept / ranks,
        }
    }

    /// On each rank.
    pub fn total(&self, ranks: usize, spread: bool) -> f64 {
        self.clones(ranks, spread)
            + self.histories
            + self.lines
            + self.finals
            + self.watching(ranks, spread).iter().sum::<f64>()
    }

    pub fn check(&self, ranks: usize, spread: bool) -> Result<()> {
        let causes = [
            (
                self.clones(ranks, spread),
                "run.clones",
                "use fewer clones, replicas or threads, or split the run with --shard or MPI",
            ),
            (self.watching(ranks, spread)[0], "measure", "measure less, or use fewer clones or threads"),
            (self.watching(ranks, spread)[1], "output.jumps", "use more output.samples, or fewer clones or threads"),
            (self.histories, "run.replicas", "use fewer replicas, values of k or output.samples"),
            (self.lines, "output.trajectories", "keep fewer trajectories or samples"),
            (self.finals, "output.population", "do not store the population, or use fewer clones"),
        ];
        let (_, key, fix) =
            causes.into_iter().fold(causes[0], |most, cause| if cause.0 > most.0 { cause } else { most });
        crate::memory::ensure(self.total(ranks, spread), key, fix)
    }
}
