//! What short trial runs tell: the time that a study will take, and the sizes for a target.
//!
//! For `run.target_error`, pilot runs on other streams choose N and t, and the run itself then has a fixed size. Its
//! estimate is therefore not biased by the rule that stopped it, but for the few runs that fall short and are revised.

use super::control::{Control, Silent};
use super::estimate::summarise;
use super::record::Header;
use super::sharing::any;
use super::sizes::{CHEAP, Lessons, work};
use super::state::Study;
use crate::config::{GuideChoice, Run};
use crate::engine::Alone;
use crate::error::Result;
use crate::numeric::random::key;
use crate::results::Results;
use crate::text::format::{duration, grouped, short};
use std::time::Instant;

const PILOT_REPLICAS: usize = 16;
const FIRST_CLONES: usize = 64;
const MOST_PILOTS: u64 = 10;
/// How often a finished run that falls short is extended or begun again.
const MOST_REVISIONS: u32 = 4;
/// The share of the time left that the run may plan to take.
const WALL_SHARE: f64 = 0.7;

impl Study<'_> {
    /// False if it was stopped first.
    pub(super) fn choose_sizes(&mut self, control: &Control) -> Result<bool> {
        let Some(target) = self.run.target_error.filter(|_| !self.header.sized) else { return Ok(true) };
        control.observer.begin("pilot runs", 0, 0);
        let planned = self.plan(target, control)?;
        if any(control.ranks, planned.is_none()) {
            return Ok(false);
        }
        // Ranks have different clocks, so all follow the first.
        let sizes = |run: Run| vec![run.clones as u64, run.replicas as u64, run.time.to_bits(), run.burn_in.to_bits()];
        let agreed = control.ranks.all_gather(planned.map_or(Vec::new(), sizes));
        let run = Run {
            clones: agreed[0] as usize,
            replicas: agreed[1] as usize,
            time: f64::from_bits(agreed[2]),
            burn_in: f64::from_bits(agreed[3]),
            ..self.run.clone()
        };
        *self = self.resized(run, control)?;
        Ok(true)
    }

    /// A new study with the guides of this one.
    fn resized(&self, run: Run, control: &Control) -> Result<Self> {
        let (ladder, earlier) = (vec![run.clones], &self.header);
        let mut fresh = Study::unchecked(self.config, self.subject.clone(), run, ladder, earlier.shard)?;
        fresh.header.sources[0].guides.clone_from(&earlier.sources[0].guides);
        fresh.header = Header {
            exact: earlier.exact.clone(),
            sized: true,
            open: earlier.open,
            revisions: earlier.revisions,
            ..fresh.header
        };
        fresh.arrange(control.ranks, control.spread).map(|()| fresh)
    }

    /// The work that the time left allows, at so many seconds for each unit.
    fn affordable(&self, control: &Control, seconds_per_work: f64) -> f64 {
        // Shards must agree on the sizes, so they cannot go by their clocks.
        let deadline = control.deadline.filter(|_| self.header.shard.is_none());
        let left = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()).as_secs_f64());
        left.map_or(f64::INFINITY, |left| WALL_SHARE * left / seconds_per_work)
    }

    /// Extends a finished run that has missed its target, or begins it again if it has shown a fault that the pilots were
    /// too small to show. True if there is more to do. Shards, ranks and scans see only a part, and leave the run as it is.
    pub(super) fn revise(&mut self, control: &Control, seconds_per_work: f64) -> Result<bool> {
        let is_whole = self.header.shard.is_none()
            && control.ranks.size() == 1
            && self.header.sources.len() == 1
            && self.header.point.is_none();
        let may_revise = is_whole && self.header.revisions < MOST_REVISIONS && self.header.open.is_revisable;
        let Some(target) = self.run.target_error.filter(|_| may_revise) else { return Ok(false) };
        let (results, open) = (summarise(&self.record(&Alone)?)?, self.header.open);
        let (lessons, affordable) =
            (Lessons::of(&results, &self.run, open, self.price()), self.affordable(control, seconds_per_work));
        let warned =
            |code: &str| results.results.iter().flat_map(|own| &own.warnings).any(|warning| warning.code == code);
        if !(lessons.asks_for_more() || warned("target-missed") || warned("population-bias")) {
            return Ok(false);
        }
        let is_sound = !lessons.asks_for_more() && !warned("population-bias") && self.run.extendable;
        let excess =
            results.results.iter().filter_map(|own| Some((own.ci95?[1] - own.scgf?) / (target - own.bias?.abs())));
        let factor = 1.4 * excess.fold(1.0, f64::max).powi(2);
        let longer = Run {
            time: self.rounded(self.run.burn_in + factor * (self.run.time - self.run.burn_in)),
            ..self.run.clone()
        };
        let fixed = crate::config::Open { burn_in: false, replicas: false, ..open };
        let again = lessons.sizes(&self.run, fixed, &lessons.applied_to(&self.run), target);
        self.header.revisions += 1;
        if is_sound && work(&longer) - work(&self.run) < affordable && self.extend(longer.time).is_ok() {
            self.announce(
                control,
                "the error is still above the target, so the run goes on to",
                (work(&longer) - work(&longer) / factor) * seconds_per_work,
            );
        } else if !is_sound
            && work(&again) < affordable
            && let Ok(fresh) = self.resized(again, control)
        {
            *self = fresh;
            self.announce(
                control,
                "the run has warnings that its pilots did not, so it begins again with",
                work(&self.run) * seconds_per_work,
            );
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    /// The nominal nanoseconds of a unit of work, as far as the guides make that dear.
    fn price(&self) -> f64 {
        self.header.sources[0].guides.iter().flatten().filter(|guide| guide.used).filter_map(|guide| guide.price).sum()
    }

    fn rounded(&self, time: f64) -> f64 {
        super::remedy::Remedies { run: &self.run, prospects: Default::default() }.rounded(time)
    }

    fn announce(&self, control: &Control, lead: &str, seconds: f64) {
        control.observer.note(&format!(
            "{lead} {}; that should take about {}",
            described(&self.run),
            duration(seconds)
        ));
    }

    fn pilot(&self, run: &Run, control: &Control) -> Result<Option<Results>> {
        let mut pilot = Study::unchecked(self.config, self.subject.clone(), run.clone(), vec![run.clones], None)?;
        (pilot.header.sources[0].guides, pilot.header.sized) = (self.header.sources[0].guides.clone(), true);
        pilot.arrange(&Alone, false)?;
        let finished = pilot.drive(&Control { ranks: &Alone, observer: &Silent, ..*control }, &mut |_| Ok(()))?;
        finished.then(|| summarise(&pilot.record(&Alone)?)).transpose()
    }

    /// Wall seconds for the whole study, scaled up from a fraction of a second of it without a guide.
    pub fn estimate_seconds(&self, control: &Control) -> Result<Option<f64>> {
        let threads = rayon::current_num_threads();
        let run = Run {
            clones: self.run.clones.min(1024),
            replicas: threads.div_ceil(self.run.ks.len().min(threads)),
            ks: self.run.ks.iter().copied().step_by(self.run.ks.len().div_ceil(threads.max(3))).collect(),
            guide: GuideChoice::None,
            target_error: None,
            trajectories: 0,
            population: false,
            ..self.run.clone()
        };
        let mut trial = Study::unchecked(self.config, self.subject.clone(), run.clone(), vec![run.clones], None)?;
        trial.arrange(&Alone, false)?;
        let began = Instant::now();
        let deadline = Some(began + std::time::Duration::from_millis(300));
        trial.drive(&Control { ranks: &Alone, observer: &Silent, deadline, ..*control }, &mut |_| Ok(()))?;
        let done: f64 = trial.jobs.iter().map(|job| run.clones as f64 * job.record.time()).sum();
        let whole: f64 = self.jobs.iter().map(|job| job.record.key.clones as f64 * self.run.time).sum();
        Ok((done > 0.0).then(|| began.elapsed().as_secs_f64() * whole / done))
    }

    fn plan(&self, target: f64, control: &Control) -> Result<Option<Run>> {
        let open = self.header.open;
        let is_dear = self.price() * (FIRST_CLONES * PILOT_REPLICAS) as f64 * self.run.time > CHEAP;
        let mut trial = Run {
            clones: self.run.clones.min(FIRST_CLONES),
            replicas: PILOT_REPLICAS / if is_dear { 2 } else { 1 },
            trajectories: 0,
            population: false,
            ..self.run.clone()
        };
        for attempt in 1.. {
            trial.seed = key(&[self.run.seed, attempt]) >> 1;
            let began = Instant::now();
            let Some(results) = self.pilot(&trial, control)? else { return Ok(None) };
            let seconds_per_work = began.elapsed().as_secs_f64() / work(&trial);
            let (lessons, affordable) =
                (Lessons::of(&results, &trial, open, self.price()), self.affordable(control, seconds_per_work));
            let planned = lessons.sizes(&self.run, open, &trial, target);
            // σ² itself can grow with N, so pilots approach the planned size while they stay a small part of the work.
            let larger = Run { clones: 4 * trial.clones, ..trial.clone() };
            let is_closer = larger.clones < planned.clones && work(&larger) < 0.15 * work(&planned);
            let next = if lessons.asks_for_more() { lessons.applied_to(&trial) } else { larger };
            if (lessons.asks_for_more() || is_closer) && attempt < MOST_PILOTS && work(&next) < 0.25 * affordable {
                trial = next;
                continue;
            }
            return Ok(Some(self.within_reach(&lessons, &trial, target, control, seconds_per_work)));
        }
        Ok(None)
    }

    /// The sizes for the target, or for the least error that fits the time and the memory. Says which.
    fn within_reach(
        &self,
        lessons: &Lessons,
        trial: &Run,
        target: f64,
        control: &Control,
        seconds_per_work: f64,
    ) -> Run {
        let (open, affordable) = (self.header.open, self.affordable(control, seconds_per_work));
        let alone = Control { ranks: &Alone, spread: false, ..*control };
        let fits = |run: &Run| control.ranks.size() > 1 || self.resized(run.clone(), &alone).is_ok();
        let cured = lessons.applied_to(trial);
        let trial = if work(&cured) < affordable { &cured } else { trial };
        let aims = std::iter::successors(Some(target), |aim| Some(aim * 1.15)).take(300);
        let mut choices = aims.map(|aim| (aim, lessons.sizes(&self.run, open, trial, aim)));
        let (aim, run) = choices
            .find(|(_, run)| work(run) <= affordable && fits(run))
            .unwrap_or_else(|| (f64::INFINITY, lessons.sizes(&self.run, open, trial, f64::INFINITY)));
        let error = lessons.error_of(&run);
        if aim > target && error > target {
            let whole = lessons.sizes(&self.run, open, trial, target);
            let limit = if work(&whole) > affordable { "--max-wall" } else { "memory" };
            let (needed, error) = (duration(work(&whole) * seconds_per_work), short(error, 2));
            control.observer.note(&format!("the target is out of reach within {limit}: it needs {} and about {needed}. Expect an error of about {error}", described(&whole)));
        }
        let guides = || self.header.sources[0].guides.iter().flatten();
        let guide = match (guides().any(|guide| guide.used), guides().any(|guide| guide.used && guide.is_approximate()))
        {
            (false, _) => "no guide",
            (true, false) => "the exact guide",
            (true, true) => "a learned guide",
        };
        let start = if guides().any(|guide| guide.start.is_some()) {
            "the start that the search found"
        } else {
            "the initial law"
        };
        let (scheme, seconds) = (serde_json::json!(run.scheme.selection), duration(work(&run) * seconds_per_work));
        control.observer.note(&format!(
            "for the target: {scheme} with {guide}, from {start}, {}; that should take about {seconds}",
            described(&run)
        ));
        run
    }
}

fn described(run: &Run) -> String {
    let (clones, time, burn_in) = (grouped(run.clones as f64), short(run.time, 3), short(run.burn_in, 3));
    format!("{clones} clones × {} replicas, time {time} (burn-in {burn_in})", run.replicas)
}
