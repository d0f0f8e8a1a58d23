//! A run in progress: its start, its checks and its extension.

use super::defaults::{check_tilts, fill_in, pace};
use super::job::Job;
use super::memory::Needs;
use super::sharing::Sharing;
use crate::config::{Config, GuideChoice, Open, Run, whole_periods};
use crate::engine::{Ranks, Selection};
use crate::error::{Error, Result};
use crate::guide::Subject;
use crate::kernels::{Duty, kernel_for};
use crate::phases::Prepared;
use crate::record::{Header, JobRecord, Record, Settings, Shard, Source};
use crate::results::plain;
use crate::text::format::{bytes, grouped, short};
use std::sync::Arc;

/// The most jumps that `output.jumps` stores, and the size of one that changes two values.
const MOST_KEPT_JUMPS: f64 = 2e7;
const JUMP_BYTES: f64 = 100.0;

/// All the work of one `run` or `converge` on one model.
pub struct Study<'a> {
    pub config: &'a Config,

    pub header: Header,
    pub(super) subject: Arc<Subject>,
    pub(super) jobs: Vec<Job>,
    pub(super) sharing: Sharing,
}

impl<'a> Study<'a> {
    /// `ladder` holds one size for `run` and several for `converge`.
    pub fn new(config: &'a Config, mut run: Run, ladder: Vec<usize>, shard: Option<Shard>) -> Result<Self> {
        run.clones = ladder[ladder.len() - 1];
        let subject = subject_of(config);
        let check = || {
            check_tilts(&subject, &run).map_err(|error| error.blaming("run.k"))?;
            if run.guide == GuideChoice::Mps {
                subject
                    .open_chain()
                    .map_err(|error| error.within("\"mps\" is not possible, try \"auto\"").blaming("run.guide"))?;
            }
            if run.guide == GuideChoice::Exact {
                subject
                    .space(usize::MAX)
                    .map_err(|error| error.within("\"exact\" is not possible, try \"auto\"").blaming("run.guide"))?;
            }
            Ok(())
        };
        check().map_err(|error| config.locate(error))?;
        let open = Open::of(&config.spec);
        fill_in(&mut run, open, &subject)?;
        let mut study = Self::unchecked(config, subject, run, ladder, shard)?;
        study.header.open = open;
        Ok(study)
    }

    pub(super) fn unchecked(
        config: &'a Config,
        subject: Arc<Subject>,
        mut run: Run,
        ladder: Vec<usize>,
        shard: Option<Shard>,
    ) -> Result<Self> {
        run.fit_samples();
        let start = config.model.some_start();
        // Without a guide there is still the search for other phases, where the run forgets its start.
        let looks = run.scheme.selection != Selection::None && run.burn_in > 0.0;
        let is_known = |&k: &f64| run.guide == GuideChoice::None && !(looks && k != 0.0);
        let guides = run.ks.iter().map(|k| is_known(k).then(Prepared::default)).collect();
        let header = Header {
            settings: Settings::new(&config.spec, run.clone(), &ladder)?,
            times: run.sample_times(),
            grid: (run.time, run.samples),
            ladder,
            clones_by_k: Vec::new(),
            sources: vec![Source { seed: run.seed, replicas: run.replicas, lines: run.trajectories, guides }],
            shard,
            sized: run.target_error.is_none(),
            open: Open::default(),
            revisions: 0,
            width: start.len() + config.model.derived(&start).len(),
            names: config.model.names(),
            shape: config.model.shape(),
            exact: None,
            warnings: config.warnings(),
            warnings_at: config.warnings_at(&run.ks, run.clones),
            quantities: config.plan.quantities.clone(),
            point: config.point.clone(),
            rough: Vec::new(),
            lags_by_blocks: true,
            cpu_seconds: 0.0,
            wall_seconds: 0.0,
        };
        Ok(Self { config, header, subject, jobs: Vec::new(), sharing: Sharing::Jobs })
    }

    pub fn run(&self) -> &Run {
        self.header.run()
    }

    /// Says which point of a scan has failed.
    pub(super) fn blame(&self, error: Error) -> Error {
        let scanned = self.header.point.iter().flat_map(|point| &point.scanned).rev();
        scanned.fold(error, |error, (key, value)| error.within(format!("with {key} = {}", plain(value))))
    }

    /// A stored run, before its parts are handed back with [`Self::restore`].
    pub fn reopen(config: &'a Config, Record { header, jobs }: Record) -> Self {
        let jobs = jobs.into_iter().map(Job::new).collect();
        Self { config, header, subject: subject_of(config), jobs, sharing: Sharing::Jobs }
    }

    /// Decides how ranks share the work, checks that it fits in memory, and only then lays out new jobs.
    pub fn arrange(&mut self, ranks: &dyn Ranks, spread: bool) -> Result<()> {
        let needs = Needs::of(&self.config.model, &self.header)?.with_jumps(self.jump_bytes()?);
        self.sharing = Sharing::choose(&self.header, ranks, spread || needs.check(ranks.size(), false).is_err());
        // The journal of a line's jumps cannot follow it to another rank.
        if self.config.plan.keeps_jumps {
            self.sharing = Sharing::Jobs;
        }
        needs.check(ranks.size(), self.sharing == Sharing::Populations).map_err(|error| self.config.locate(error))?;
        if self.jobs.is_empty() {
            self.jobs = self.header.job_keys().map(|key| Job::new(JobRecord::new(key))).collect();
        }
        Ok(())
    }

    /// What `output.jumps` takes: for the kept lines, and for one population from a sample to the next.
    fn jump_bytes(&self) -> Result<[f64; 2]> {
        if !self.config.plan.keeps_jumps {
            return Ok([0.0; 2]);
        }
        let (run, mut total, mut fastest) = (self.run(), 0.0, 0.0f64);
        for &k in &run.ks {
            let own = pace(&self.subject, &*kernel_for(&self.subject.model, k)?)?;
            (total, fastest) = (total + own, fastest.max(own));
        }
        let kept = total * run.time * self.header.sources.iter().map(|source| source.lines as f64).sum::<f64>();
        if kept > MOST_KEPT_JUMPS {
            let (kept, size, most) = (short(kept, 2), bytes(kept * JUMP_BYTES), grouped(MOST_KEPT_JUMPS));
            return Err(self.config.locate(Error::at(
                "output.jumps",
                format!(
                    "would store about {kept} jumps ({size}), past the limit of {most}; use a shorter time, or fewer \
                     trajectories or values of k"
                ),
            )));
        }
        Ok([kept, fastest * run.clones as f64 * self.header.times[0]].map(|jumps| jumps * JUMP_BYTES))
    }

    pub fn has_begun(&self) -> bool {
        self.jobs.iter().any(|job| job.record.progress.is_some())
    }

    /// Moves the end to `time`, keeping the burn-in and the spacing of samples.
    pub fn extend(&mut self, time: f64) -> Result<()> {
        let (end, (length, samples)) = (self.run().time, self.header.grid);
        let time = whole_periods(time, self.run().period);
        let fault = match time {
            _ if time == end => return Ok(()),
            _ if !(time > end && time.is_finite()) => {
                format!("is the new total, and the run already goes to {end}; give more")
            }
            _ if !self.run().extendable && self.jobs.iter().any(|job| job.record.finished) => {
                "needs the final clones, which output.extendable = false left out; start a new run".into()
            }
            _ if self.run().tick.is_some() && self.run().on_grid(time, self.header.grid) != time => {
                "must be a whole number of steps".into()
            }
            _ if time / length * samples as f64 > 1e6 => {
                "would take the history past 1,000,000 samples; start a new run".into()
            }
            _ if !self.header.sized => "cannot be set while run.target_error has yet to choose the sizes".into(),
            _ => String::new(),
        };
        if !fault.is_empty() {
            return Err(Error::input(format!("--time {time} {fault}")));
        }
        let grid = (samples + 1..).map(|sample| length * sample as f64 / samples as f64);
        let grid = grid.map(|at| self.run().on_grid(at, self.header.grid)).skip_while(|&at| at <= end * (1.0 + 1e-12));
        let added: Vec<f64> = grid.take_while(|&at| at < time * (1.0 - 1e-12)).chain([time]).collect();
        self.header.times.extend(added);
        let run = Run { time, samples: self.header.times.len(), ..self.run().clone() };
        self.header.settings = Settings::new(&self.config.spec, run, &self.header.ladder)?;
        self.jobs.iter_mut().for_each(Job::reopen);
        Ok(())
    }
}

fn subject_of(config: &Config) -> Arc<Subject> {
    let counts_jumps = config.plan.counter.counts() > 0 || config.plan.keeps_jumps;
    let duty = if counts_jumps { Duty::Jumps } else { Duty::Intervals };
    Arc::new(Subject::for_run(config.model.clone(), config.guide_formula.clone(), duty))
}
