//! Sizes a run for `run.target_error` and `run.targets`.
//!
//! Pilot runs on other streams choose N and t, and the run itself then has a fixed size. Its estimate is therefore not
//! biased by the rule that stopped it, but for the few runs that fall short and are revised.

use super::sharing::any;
use super::study::Study;
use super::workers::Workers;
use crate::config::{Open, Run};
use crate::control::Control;
use crate::engine::Alone;
use crate::error::{Error, Result};
use crate::estimate::{Diagnosis, Finding, findings};
use crate::numeric::random::key;
use crate::phases::Prepared;
use crate::plan::{CHEAP, Plan, Size, Sizes, Trial};
use crate::record::{Header, Rough};
use crate::stop;
use crate::text::format::{duration, short};
use std::time::Instant;

const PILOT_REPLICAS: usize = 16;
const FIRST_CLONES: usize = 64;
/// The shortest burn-in, in times of the slowest relaxation.
const RELAXATIONS: f64 = 2.0;
/// It also holds so many jumps of a clone, unless that makes it longer by more than this factor.
const BURN_IN_JUMPS: f64 = 75.0;
const MOST_SLOWING: f64 = 20.0;
/// The first pilot under a matrix product state has so many clones, and so many jumps for each site.
const TESTING_CLONES: f64 = 32.0;
const TESTING_JUMPS: f64 = 2.0;
const MOST_PILOTS: u64 = 10;
/// How often a finished run that falls short is extended or begun again.
const MOST_REVISIONS: u32 = 4;
/// The share of the time left that the run may plan to take.
const WALL_SHARE: f64 = 0.8;
/// Seconds, for each shard or rank, past which a plan is refused: a year.
const LONGEST_PLAN: f64 = 3e7;

/// False if it was stopped first.
pub fn choose_sizes(studies: &mut [Study], control: &Control) -> Result<bool> {
    let sharers = studies.len();
    for study in studies {
        let Some(target) = study.run().target_error.filter(|_| !study.header.sized) else { continue };
        control.observer.begin("pilot runs", 0, study.run().ks.len() as u64);
        let plan =
            stop::unless_overdue(study.learn(target, control, sharers)).map_err(|error| study.blame(error))?.flatten();
        let (false, Some(plan)) = (any(control.ranks, plan.is_none()), plan) else { return Ok(false) };
        // Ranks have different clocks, so all follow the first.
        let sizes = study.within_reach(plan, target, control, sharers).map_err(|error| study.config.locate(error))?;
        *study = study.afresh(&sizes.as_on_first(control.ranks), control)?;
    }
    Ok(true)
}

impl Study<'_> {
    /// A study of `run` at some of the values of k, with the guides that this one has there.
    pub(super) fn at_tilts(&self, tilts: &[usize], run: Run) -> Result<Self> {
        let (ks, ladder) = (tilts.iter().map(|&tilt| self.run().ks[tilt]).collect(), vec![run.clones]);
        let slopes = tilts.iter().filter_map(|&tilt| self.run().slopes.get(tilt).copied()).collect();
        let mut part = Study::unchecked(self.config, self.subject.clone(), Run { ks, slopes, ..run }, ladder, None)?;
        part.header.sources[0].guides = tilts.iter().map(|&tilt| self.header.sources[0].guides[tilt].clone()).collect();
        part.header.open = self.header.open;
        Ok(part)
    }

    /// This study from its beginning, with other sizes.
    fn afresh(&self, sizes: &Sizes, control: &Control) -> Result<Self> {
        let mut fresh = self.at_tilts(&Vec::from_iter(0..sizes.clones.len()), sizes.applied_to(self.run()))?;
        // The final clones are stored as one array.
        let is_uniform = self.run().population || sizes.clones.iter().all(|&own| own == sizes.clones[0]);
        let Header { shard, exact, revisions, rough, cpu_seconds, wall_seconds, .. } = self.header.clone();
        let clones_by_k = if is_uniform { Vec::new() } else { sizes.clones.clone() };
        fresh.header = Header {
            shard,
            exact,
            revisions,
            rough,
            cpu_seconds,
            wall_seconds,
            clones_by_k,
            sized: true,
            ..fresh.header
        };
        fresh.arrange(control.ranks, control.spread).map(|()| fresh)
    }

    /// The seconds that a run may plan to take, if it is one of so many `sharers` of the time left.
    fn affordable(&self, control: &Control, sharers: usize) -> f64 {
        // Shards must agree on the sizes, so they cannot go by their clocks.
        let deadline = control.deadline.filter(|_| self.header.shard.is_none());
        let left = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()).as_secs_f64());
        left.map_or(f64::INFINITY, |left| WALL_SHARE * left / sharers as f64)
    }

    fn longest_plan(&self, control: &Control) -> f64 {
        LONGEST_PLAN * (control.ranks.size() * self.header.shard.map_or(1, |shard| shard.count)) as f64
    }

    /// What the finished jobs at one k have shown.
    fn trial(&self, tilt: usize, finding: &Finding) -> Trial {
        let jobs = self.jobs.iter().filter(|job| job.record.key.tilt == tilt && job.seconds > 0.0);
        let (count, total) = jobs.fold((0.0, 0.0), |(count, total), job| (count + 1.0, total + job.seconds));
        let seconds = total / f64::max(count, 1.0) / rayon::current_num_threads() as f64;
        Trial::of(finding, &self.header, tilt, [self.price(tilt), seconds])
    }

    /// Extends a finished run that has missed its target, or begins it again if it has shown a fault that the pilots were
    /// too small to show. True if there is more to do. Shards and ranks see only a part, and leave the run as it is.
    pub(super) fn revise(&mut self, control: &Control, sharers: usize) -> Result<bool> {
        let is_whole = self.header.shard.is_none() && control.ranks.size() == 1 && self.header.sources.len() == 1;
        let may_revise = is_whole && self.header.revisions < MOST_REVISIONS && self.header.open.is_revisable;
        let Some(target) = self.run().target_error.filter(|_| may_revise) else { return Ok(false) };
        let (found, run, affordable) =
            (findings(&self.record(&Alone)?)?, self.run().clone(), self.affordable(control, sharers));
        let trials = found.iter().enumerate().map(|(tilt, own)| self.trial(tilt, own)).collect();
        let open = Open { burn_in: false, time: false, replicas: false, ..self.header.open };
        let plan = Plan { trials, given: Run { clones: Sizes::of(&self.header).fewest_clones(), ..run.clone() }, open };
        let shows = |is_it: fn(&Diagnosis) -> bool| found.iter().flat_map(|own| &own.diagnoses).any(is_it);
        let each_error = || {
            let pairs = found.iter().flat_map(|own| run.targets.iter().map(move |target| (&own.estimate, target)));
            pairs.filter_map(|(estimate, (name, target))| Some((estimate.accuracy(name)?, *target)))
        };
        // No length of time mends a bias.
        let is_faulty = plan.trials.iter().any(Trial::asks_for_more)
            || each_error().any(|(own, target)| own.total() > target && own.bias > 0.6 * target)
            || shows(|own| matches!(own, Diagnosis::PopulationBias { .. }));
        if !(is_faulty || shows(|own| matches!(own, Diagnosis::TargetMissed { .. }))) {
            return Ok(false);
        }
        let (lead, seconds) = if !is_faulty && run.extendable {
            let needed =
                each_error().map(|(own, target)| own.half_width / (target - own.bias)).fold(1.0, f64::max).powi(2);
            let (watched, each) = (run.time - run.burn_in, plan.seconds_of(&Sizes::of(&self.header)) / run.time);
            // With less than the usual margin, if that is all that the time allows.
            let more = ((1.4 * needed - 1.0) * watched).min(affordable / each);
            if !(more > (needed - 1.0) * watched && self.extend(run.rounded(run.time + more)).is_ok()) {
                return Ok(false);
            }
            ("the error is still above the target, so the run goes on to", more * each)
        } else {
            let again = plan.granted().sizes(target);
            let seconds = plan.seconds_of(&again);
            let fresh = (seconds < affordable.min(LONGEST_PLAN)).then(|| self.afresh(&again, control).ok());
            let Some(fresh) = fresh.flatten() else { return Ok(false) };
            *self = fresh;
            self.header.rough = found.iter().map(rough).collect();
            ("the run has warnings that its pilots did not, so it begins again with", seconds)
        };
        self.header.revisions += 1;
        control.observer.note(&format!(
            "{lead} {}; that should take about {}",
            Sizes::of(&self.header),
            duration(seconds)
        ));
        Ok(true)
    }

    /// The nominal nanoseconds of one clone in unit time, as far as a guide makes that dear.
    fn price(&self, tilt: usize) -> f64 {
        self.header.sources[0].guides[tilt].iter().filter(|own| own.guide.used).filter_map(|own| own.guide.price).sum()
    }

    /// A run at one k alone. `None` if it was stopped.
    fn pilot(&mut self, tilt: usize, run: Run, control: &Control) -> Result<Option<Trial>> {
        let (mut pilot, control) = ([self.at_tilts(&[tilt], run)?], control.alone());
        pilot[0].header.sized = true;
        pilot[0].arrange(&Alone, false)?;
        if !Workers::new(&pilot, &control).work(&mut pilot, None)? {
            return Ok(None);
        }
        let finding = &findings(&pilot[0].record(&Alone)?)?[0];
        self.header.rough.resize(self.run().ks.len(), None);
        self.header.rough[tilt] = rough(finding).or(self.header.rough[tilt]);
        Ok(Some(pilot[0].trial(0, finding)))
    }

    /// Pilot runs, which follow their own remedies. Every k has its first before any has a second, and one round of them
    /// may take a quarter of the time left.
    pub(super) fn learn(&mut self, target: f64, control: &Control, sharers: usize) -> Result<Option<Plan>> {
        let (given, open, tilts) = (self.run().clone(), self.header.open, self.run().ks.len());
        let prices: f64 = (0..tilts).map(|tilt| self.price(tilt)).sum();
        let is_dear = prices * (FIRST_CLONES * PILOT_REPLICAS) as f64 * given.time > CHEAP;
        let replicas = PILOT_REPLICAS / if is_dear { 2 } else { 1 };
        let first = Size { clones: given.clones.min(FIRST_CLONES) as f64, ..Size::of(&self.header, 0) };
        // A relaxation that is slower than a whole pilot would pass for none. The start's own pace, which gave the time so
        // far, says nothing of a frozen phase.
        let solved = |tilt: usize| {
            let own = self.header.sources[0].guides[tilt].as_ref()?;
            own.evidence.pace.filter(|_| own.starts_settled() && own.evidence.solved.is_some())
        };
        let fastest = (0..tilts).filter_map(solved).fold(0.0, f64::max);
        let first = |tilt: usize| {
            // Clones that start in the solved law have nothing to forget, and their jumps are dear.
            if solved(tilt).is_some() && open.burn_in && open.time && fastest > 0.0 {
                let watched = (TESTING_JUMPS * self.header.width as f64).max(BURN_IN_JUMPS) / fastest;
                let clones = if open.clones { TESTING_CLONES } else { first.clones };
                return Size { clones, burn_in: given.rounded(0.25 * watched), watched };
            }
            let least = |Prepared { evidence, .. }: &&Prepared| {
                let active = evidence.pace.map_or(0.0, |pace| BURN_IN_JUMPS / pace).min(MOST_SLOWING * first.burn_in);
                active.max(RELAXATIONS * evidence.relaxation)
            };
            match self.header.guides_at(tilt).iter().map(least).fold(0.0, f64::max) {
                least if open.burn_in && open.time && least > first.burn_in => {
                    let burn_in = given.rounded(least);
                    Size { burn_in, watched: first.watched.max(2.0 * burn_in), ..first }
                }
                _ => first,
            }
        };
        let (mut wanted, mut trials) =
            (Vec::from_iter((0..tilts).map(|tilt| (tilt, first(tilt)))), Vec::<Trial>::new());
        for attempt in 1..=MOST_PILOTS {
            let (seed, round) = (key(&[given.seed, attempt]) >> 1, std::mem::take(&mut wanted));
            for &(tilt, size) in &round {
                let run = Run {
                    seed,
                    trajectories: 0,
                    population: false,
                    ..Sizes::new(&given, size, vec![size.clones as usize], replicas).applied_to(&given)
                };
                let Some(mut trial) = self.pilot(tilt, run, control)? else { return Ok(None) };
                trial.needs_time |= trials.get(tilt).is_some_and(|earlier| earlier.needs_time);
                let planned = Plan { trials: vec![trial.clone()], given: given.clone(), open }.sizes(target);
                // σ² itself can grow with N, so pilots approach the planned size while they stay a small part of the work.
                let larger = Size { clones: 4.0 * size.clones, ..trial.tried };
                let is_closer = larger.clones < planned.clones[0] as f64
                    && larger.work() * (replicas as f64) < 0.15 * planned.work()
                    && (control.deadline.is_some() || planned.work() * trial.seconds < self.longest_plan(control));
                let next = if trial.asks_for_more() { Some(trial.asked) } else { is_closer.then_some(larger) };
                let seconds = (0.25 * self.affordable(control, sharers * round.len())).min(1e-3 * LONGEST_PLAN);
                match next.filter(|next| next.work() * replicas as f64 * trial.seconds < seconds) {
                    Some(next) => wanted.push((tilt, next)),
                    None => control.observer.advance(1),
                }
                if attempt == 1 { trials.push(trial) } else { trials[tilt] = trial }
            }
        }
        Ok(Some(Plan { trials, given, open }))
    }

    /// The sizes for the target, or for the least errors that fit the time and the memory. Says which.
    fn within_reach(&self, plan: Plan, target: f64, control: &Control, sharers: usize) -> Result<Sizes> {
        let (affordable, cured) = (self.affordable(control, sharers), plan.granted());
        let fits = |sizes: &Sizes| control.ranks.size() > 1 || self.afresh(sizes, &control.alone()).is_ok();
        let plan =
            if cured.seconds_of(&cured.sizes(f64::INFINITY)) < affordable.min(LONGEST_PLAN) { cured } else { plan };
        let whole = plan.sizes(target);
        let sizes = plan.ever_cheaper(target).find(|sizes| plan.seconds_of(sizes) <= affordable && fits(sizes));
        let sizes = sizes.unwrap_or_else(|| plan.sizes(f64::INFINITY));
        let (error, seconds, needed) =
            (plan.error_of(&sizes), plan.seconds_of(&sizes), duration(plan.seconds_of(&whole)));
        if seconds > self.longest_plan(control) {
            let fault = format!(
                "needs {whole} and about {needed}; give a larger error, or --max-wall for the best in that time"
            );
            return Err(Error::at(self.config.spec.run.clone().unwrap_or_default().target_key(), fault));
        }
        if sizes != whole && error > target {
            let (limit, error) =
                (if plan.seconds_of(&whole) > affordable { "--max-wall" } else { "memory" }, short(error, 2));
            control.observer.note(&format!(
                "the target is out of reach within {limit}: it needs {whole} and about {needed}. Expect an error of about {error}"
));
        }
        let guides = || self.header.sources[0].guides.iter().flatten();
        let guide = match (
            guides().any(|own| own.guide.used),
            guides().any(|own| own.guide.used && own.guide.is_approximate()),
        ) {
            (false, _) => "no guide",
            (true, false) => "the exact guide",
            _ if guides().all(|own| own.evidence.solved.is_some()) => "matrix product states as the guide",
            (true, true) => "a learned guide",
        };
        let start =
            if guides().any(|own| own.has_moved()) { "the start that the search found" } else { "the initial law" };
        let (scheme, seconds) = (serde_json::json!(self.run().scheme.selection), duration(seconds));
        control.observer.note(&format!(
            "for the target: {scheme} with {guide}, from {start}, {sizes}; that should take about {seconds}"
        ));
        Ok(sizes)
    }
}

/// An estimate that no diagnosis puts in doubt, but for a bias that its error then includes.
fn rough(Finding { estimate, diagnoses }: &Finding) -> Option<Rough> {
    let is_sound =
        diagnoses.iter().all(|own| matches!(own, Diagnosis::PopulationBias { .. } | Diagnosis::TargetMissed { .. }));
    is_sound.then_some(Rough { scgf: estimate.scgf?, stderr: estimate.stderr?.hypot(estimate.bias?) })
}
