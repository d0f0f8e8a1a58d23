//! A run in progress: its start, its checks and its extension.

use super::job::Job;
use super::memory::Needs;
use super::record::{Header, JobRecord, Record, Shard, Source};
use super::sharing::Sharing;
use crate::config::{Config, GuideChoice, Open, Run, StartAt, whole_periods};
use crate::engine::{Ranks, Selection};
use crate::error::{Error, Result};
use crate::guide::{Guide, Subject};
use crate::kernels::{Kernel, kernel_for};
use crate::model::Clock;
use crate::numeric::random::stream;
use crate::text::format::{bytes, grouped, round_up, short};
use std::sync::Arc;

/// No machine gets a clone through more jumps than this.
const MOST_JUMPS: f64 = 1e15;

/// The most jumps that `output.jumps` stores, and the size of one that changes two values.
const MOST_KEPT_JUMPS: f64 = 2e7;
const JUMP_BYTES: f64 = 100.0;

/// A run in progress.
pub struct Study<'a> {
    pub config: &'a Config,
    pub run: Run,
    pub header: Header,
    pub(super) subject: Arc<Subject>,
    pub(super) jobs: Vec<Job>,
    pub(super) sharing: Sharing,
    /// The guides of its neighbour in a scan, for those of its own to start from.
    pub(super) hints: Vec<Option<Guide>>,
}

impl<'a> Study<'a> {
    /// `ladder` holds one size for `run` and several for `converge`.
    pub fn new(config: &'a Config, mut run: Run, ladder: Vec<usize>, shard: Option<Shard>) -> Result<Self> {
        run.clones = ladder[ladder.len() - 1];
        let subject = subject_of(config);
        let check = || {
            check_tilts(&subject, &run).map_err(|error| error.blaming("run.k"))?;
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
        let guides = run.ks.iter().map(|k| is_known(k).then(Guide::default)).collect();
        let header = Header {
            config: run.resolve(&config.spec, &ladder).to_toml()?,
            times: run.sample_times(),
            grid: (run.time, run.samples),
            ladder,
            clones_by_k: run.clones_by_k.clone(),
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
            cpu_seconds: 0.0,
            wall_seconds: 0.0,
        };
        Ok(Self { config, run, header, subject, jobs: Vec::new(), sharing: Sharing::Jobs, hints: Vec::new() })
    }

    /// A stored run, before its parts are handed back with [`Self::restore`].
    pub fn reopen(config: &'a Config, record: Record) -> Result<Self> {
        let (subject, jobs) = (subject_of(config), record.jobs.into_iter().map(Job::new).collect());
        Ok(Self {
            config,
            run: Run { clones_by_k: record.header.clones_by_k.clone(), ..config.run()? },
            header: record.header,
            subject,
            jobs,
            sharing: Sharing::Jobs,
            hints: Vec::new(),
        })
    }

    /// Decides how ranks share the work, checks that it fits in memory, and only then lays out new jobs.
    pub fn arrange(&mut self, ranks: &dyn Ranks, spread: bool) -> Result<()> {
        let needs = Needs::of(&self.config.model, &self.run, &self.header)?.with_jumps(self.jump_bytes()?);
        self.sharing =
            Sharing::choose(&self.run, &self.header, ranks, spread || needs.check(ranks.size(), false).is_err());
        // The journal of a line's jumps cannot follow it to another rank.
        if self.config.plan.keeps_jumps {
            self.sharing = Sharing::Jobs;
        }
        needs.check(ranks.size(), self.sharing == Sharing::Populations).map_err(|error| self.config.locate(error))?;
        if self.jobs.is_empty() {
            self.jobs = self.header.job_keys(self.run.ks.len()).map(|key| Job::new(JobRecord::new(key))).collect();
        }
        Ok(())
    }

    /// What `output.jumps` takes: for the kept lines, and for one population from a sample to the next.
    fn jump_bytes(&self) -> Result<[f64; 2]> {
        if !self.config.plan.keeps_jumps {
            return Ok([0.0; 2]);
        }
        let (run, mut total, mut fastest) = (&self.run, 0.0, 0.0f64);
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
        let (end, (length, samples)) = (self.run.time, self.header.grid);
        let time = whole_periods(time, self.run.period);
        let fault = match time {
            _ if time == end => return Ok(()),
            _ if !(time > end && time.is_finite()) => {
                format!("is the new total, and the run already goes to {end}; give more")
            }
            _ if !self.run.extendable && self.jobs.iter().any(|job| job.record.finished) => {
                "needs the final clones, which output.extendable = false left out; start a new run".into()
            }
            _ if self.run.discrete && time.fract() != 0.0 => "must be a whole number of steps".into(),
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
        let grid = grid.map(|at| self.run.on_grid(at, self.header.grid)).skip_while(|&at| at <= end * (1.0 + 1e-12));
        self.header.times.extend(grid.take_while(|&at| at < time * (1.0 - 1e-12)).chain([time]));
        (self.run.time, self.run.samples) = (time, self.header.times.len());
        self.header.config = self.run.resolve(&self.config.spec, &self.header.ladder).to_toml()?;
        self.jobs.iter_mut().for_each(Job::reopen);
        Ok(())
    }
}

fn subject_of(config: &Config) -> Arc<Subject> {
    let counts_jumps = config.plan.counter.counts() > 0 || config.plan.keeps_jumps;
    Arc::new(Subject::for_run(config.model.clone(), config.guide_formula.clone(), !counts_jumps))
}

/// The defaults that depend on the model: the start, and for a target the time that its pilots begin with.
fn fill_in(run: &mut Run, open: Open, subject: &Subject) -> Result<()> {
    // A learned guide holds its clones in the phase that they start in. A given state is kept all the same.
    let is_guided_from_a_law = run.guide == GuideChoice::Auto && !subject.model.ordered_starts().is_empty();
    let searches = run.burn_in > 0.0 && (run.target_error.is_some() || is_guided_from_a_law);
    run.start.get_or_insert(if searches { StartAt::Search } else { StartAt::Initial });
    if open.time
        && let Some(time) = subject.natural_time(pace(subject, &*kernel_for(&subject.model, 0.0)?)?)
    {
        let burn_in = if open.burn_in { round_up(time / 4.0) } else { run.burn_in };
        (run.time, run.burn_in) = (round_up(burn_in + 0.75 * time), burn_in);
    }
    Ok(())
}

/// Rates grow with |k| and the domain of Λ is an interval, so the outermost values of k speak for all.
fn check_tilts(subject: &Subject, run: &Run) -> Result<()> {
    for k in [f64::min, f64::max].into_iter().filter_map(|pick| run.ks.iter().copied().reduce(pick)) {
        let kernel = kernel_for(&subject.model, k).map_err(|error| error.within(format!("at k = {k:?}")))?;
        let jumps = pace(subject, &*kernel)? * run.time;
        if jumps > MOST_JUMPS && run.scheme.selection != Selection::None {
            let fix = if subject.model.clock() == Clock::Jumps {
                "a smaller |k| or time"
            } else {
                "a longer step or a shorter time"
            };
            return Err(Error::input(format!(
                "at k = {k:?} each clone would make some {jumps:.0e} jumps, which would never end; use {fix}"
            )));
        }
    }
    Ok(())
}

/// Jumps in unit time over the first few of one clone.
fn pace(subject: &Subject, kernel: &dyn Kernel) -> Result<f64> {
    const JUMPS: usize = 200;
    let mut random = stream(&[]);
    let mut state = kernel.state(&subject.model.some_start()).map_err(|error| error.blaming("model"))?;
    let (mut local, mut elapsed) = (kernel.local_at(&state, 0.0), 0.0);
    for _ in 0..JUMPS {
        elapsed += 1.0 / local.rate;
        if local.rate > 0.0 && subject.model.clock() == Clock::Jumps && subject.model.period().is_none() {
            let target = local.rate * crate::numeric::random::unit(rand::Rng::random(&mut random));
            // A fault further on is the run's to report.
            let Ok((_, next)) = kernel.jump_once(&mut state, target, &mut random) else { return Ok(0.0) };
            local = next;
        }
    }
    Ok(JUMPS as f64 / elapsed)
}
