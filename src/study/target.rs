//! Sizes a run for `run.target_error`.
//!
//! Pilot runs on other streams choose N and t, and the run itself then has a fixed size. Its estimate is therefore not
//! biased by the rule that stopped it, but for the few runs that fall short and are revised.

use super::control::{Control, Silent};
use super::estimate::summarise;
use super::record::Header;
use super::sharing::any;
use super::sizes::{CHEAP, Lesson, Lessons, Size, resized};
use super::state::Study;
use crate::config::{Open, Run};
use crate::engine::Alone;
use crate::error::Result;
use crate::numeric::random::key;
use crate::results::Estimate;
use crate::text::format::{duration, grouped_range, short};
use std::time::Instant;

const PILOT_REPLICAS: usize = 16;
const FIRST_CLONES: usize = 64;
const MOST_PILOTS: u64 = 10;
/// How often a finished run that falls short is extended or begun again.
const MOST_REVISIONS: u32 = 4;
/// The share of the time left that the run may plan to take.
const WALL_SHARE: f64 = 0.8;

impl Study<'_> {
    /// False if it was stopped first.
    pub(super) fn choose_sizes(&mut self, control: &Control) -> Result<bool> {
        let Some(target) = self.run.target_error.filter(|_| !self.header.sized) else { return Ok(true) };
        control.observer.begin("pilot runs", 0, self.run.ks.len() as u64);
        let planned = self.plan(target, control)?;
        if any(control.ranks, planned.is_none()) {
            return Ok(false);
        }
        // Ranks have different clocks, so all follow the first.
        let tilts = self.run.ks.len();
        let sizes = |run: Run| {
            let clones = (0..tilts).map(|tilt| run.clones_at(tilt) as u64);
            [run.replicas as u64, run.time.to_bits(), run.burn_in.to_bits()].into_iter().chain(clones).collect()
        };
        let agreed = control.ranks.all_gather(planned.map_or(Vec::new(), sizes));
        let (replicas, time, burn_in) = (agreed[0] as usize, f64::from_bits(agreed[1]), f64::from_bits(agreed[2]));
        let run = Run { replicas, time, burn_in, ..self.run.clone() };
        let clones = agreed[3..][..tilts].iter().map(|&clones| clones as usize).collect();
        *self = self.afresh(resized(&run, Size::of(&run, 0), clones), control)?;
        Ok(true)
    }

    /// A new study with the guides of this one.
    fn afresh(&self, run: Run, control: &Control) -> Result<Self> {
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

    /// The seconds that a run may plan to take.
    fn affordable(&self, control: &Control) -> f64 {
        // Shards must agree on the sizes, so they cannot go by their clocks.
        let deadline = control.deadline.filter(|_| self.header.shard.is_none());
        let left = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()).as_secs_f64());
        left.map_or(f64::INFINITY, |left| WALL_SHARE * left)
    }

    /// Extends a finished run that has missed its target, or begins it again if it has shown a fault that the pilots were
    /// too small to show. True if there is more to do. Shards, ranks and scans see only a part, and leave the run as it is.
    /// One clone has taken so many `seconds` in unit time.
    pub(super) fn revise(&mut self, control: &Control, seconds: f64) -> Result<bool> {
        let is_whole = self.header.shard.is_none()
            && control.ranks.size() == 1
            && self.header.sources.len() == 1
            && self.header.point.is_none();
        let may_revise = is_whole && self.header.revisions < MOST_REVISIONS && self.header.open.is_revisable;
        let Some(target) = self.run.target_error.filter(|_| may_revise) else { return Ok(false) };
        let (results, open) = (summarise(&self.record(&Alone)?)?.results, self.header.open);
        let lesson = |(tilt, own)| Lesson::of(own, (&self.run, tilt), open, [self.price(tilt), seconds]);
        let (lessons, affordable) =
            (Lessons(results.iter().enumerate().map(lesson).collect()), self.affordable(control));
        let warned = |code: &str| results.iter().flat_map(|own| &own.warnings).any(|warning| warning.code == code);
        let is_faulty = lessons.0.iter().any(Lesson::asks_for_more) || warned("population-bias");
        if !(is_faulty || warned("target-missed")) {
            return Ok(false);
        }
        self.header.revisions += 1;
        if !is_faulty && self.run.extendable {
            let excess = |own: &Estimate| Some((own.ci95?[1] - own.scgf?) / (target - own.bias?.abs()));
            let needed = results.iter().filter_map(excess).fold(1.0, f64::max).powi(2);
            let (watched, each) = (self.run.time - self.run.burn_in, lessons.seconds_of(&self.run) / self.run.time);
            // With less than the usual margin, if that is all that the time allows.
            let more = ((1.4 * needed - 1.0) * watched).min(affordable / each);
            let is_extended =
                more > (needed - 1.0) * watched && self.extend(self.run.rounded(self.run.time + more)).is_ok();
            if is_extended {
                self.announce(control, "the error is still above the target, so the run goes on to", more * each);
            }
            return Ok(is_extended);
        }
        let given = Run {
            clones: (0..results.len()).map(|tilt| self.run.clones_at(tilt)).min().unwrap_or(2),
            ..self.run.clone()
        };
        let again =
            lessons.granted().sizes(&given, Open { burn_in: false, time: false, replicas: false, ..open }, target);
        let seconds = lessons.seconds_of(&again);
        let Some(fresh) = (seconds < affordable).then(|| self.afresh(again, control).ok()).flatten() else {
            return Ok(false);
        };
        *self = fresh;
        self.announce(control, "the run has warnings that its pilots did not, so it begins again with", seconds);
        Ok(true)
    }

    /// The nominal nanoseconds of one clone in unit time, as far as a guide makes that dear.
    fn price(&self, tilt: usize) -> f64 {
        self.header.sources[0].guides[tilt].iter().filter(|guide| guide.used).filter_map(|guide| guide.price).sum()
    }

    fn announce(&self, control: &Control, lead: &str, seconds: f64) {
        let (sizes, seconds) = (described(&self.run), duration(seconds));
        control.observer.note(&format!("{lead} {sizes}; that should take about {seconds}"));
    }

    /// A run of this `size` at one k alone. `None` if it was stopped.
    fn pilot(&self, given: &Run, tilt: usize, size: Size, control: &Control) -> Result<Option<Lesson>> {
        let clones = (0..given.ks.len()).map(|own| if own == tilt { size.clones as usize } else { 0 }).collect();
        let run = resized(given, size, clones);
        let mut pilot = Study::unchecked(self.config, self.subject.clone(), run.clone(), vec![run.clones], None)?;
        (pilot.header.sources[0].guides, pilot.header.sized) = (self.header.sources[0].guides.clone(), true);
        let began = Instant::now();
        pilot.arrange(&Alone, false)?;
        if !pilot.drive(&Control { ranks: &Alone, observer: &Silent, ..*control }, &mut |_| Ok(()))? {
            return Ok(None);
        }
        let seconds = began.elapsed().as_secs_f64() / (Size::of(&run, tilt).work() * run.replicas as f64);
        let estimate = &summarise(&pilot.record(&Alone)?)?.results[tilt];
        Ok(Some(Lesson::of(estimate, (&run, tilt), self.header.open, [self.price(tilt), seconds])))
    }

    /// The last of the pilot runs at one k, which follow their own remedies. Each may take a quarter of the time left.
    fn learn(&self, tilt: usize, target: f64, control: &Control) -> Result<Option<Lesson>> {
        let prices: f64 = (0..self.run.ks.len()).map(|tilt| self.price(tilt)).sum();
        let is_dear = prices * (FIRST_CLONES * PILOT_REPLICAS) as f64 * self.run.time > CHEAP;
        let replicas = PILOT_REPLICAS / if is_dear { 2 } else { 1 };
        let mut size = Size { clones: self.run.clones.min(FIRST_CLONES) as f64, ..Size::of(&self.run, tilt) };
        let mut needs_time = false;
        for attempt in 1.. {
            let seed = key(&[self.run.seed, attempt]) >> 1;
            let given = Run { replicas, seed, trajectories: 0, population: false, ..self.run.clone() };
            let Some(mut lesson) = self.pilot(&given, tilt, size, control)? else { break };
            needs_time |= lesson.needs_time;
            lesson.needs_time = needs_time;
            let planned = Lessons(vec![lesson.clone()]).sizes(&self.run, self.header.open, target);
            // σ² itself can grow with N, so pilots approach the planned size while they stay a small part of the work.
            let (larger, whole) = (Size { clones: 4.0 * size.clones, ..lesson.tried }, Size::of(&planned, 0));
            let is_closer = larger.clones < whole.clones
                && larger.work() * (replicas as f64) < 0.15 * whole.work() * planned.replicas as f64;
            size = if lesson.asks_for_more() { lesson.asked } else { larger };
            let is_affordable = size.work() * replicas as f64 * lesson.seconds < 0.25 * self.affordable(control);
            if !((lesson.asks_for_more() || is_closer) && attempt < MOST_PILOTS && is_affordable) {
                return Ok(Some(lesson));
            }
        }
        Ok(None)
    }

    fn plan(&self, target: f64, control: &Control) -> Result<Option<Run>> {
        let (tilts, mut lessons) = (self.run.ks.len(), Vec::new());
        for tilt in 0..tilts {
            let Some(lesson) = self.learn(tilt, target, control)? else { return Ok(None) };
            lessons.push(lesson);
            control.observer.advance(1);
        }
        Ok(Some(self.within_reach(Lessons(lessons), target, control)))
    }

    /// The sizes for the target, or for the least error that fits the time and the memory. Says which.
    fn within_reach(&self, lessons: Lessons, target: f64, control: &Control) -> Run {
        let (open, affordable) = (self.header.open, self.affordable(control));
        let alone = Control { ranks: &Alone, spread: false, ..*control };
        let fits = |run: &Run| control.ranks.size() > 1 || self.afresh(run.clone(), &alone).is_ok();
        let least = |lessons: &Lessons| lessons.sizes(&self.run, open, f64::INFINITY);
        let cured = lessons.granted();
        let lessons = if cured.seconds_of(&least(&cured)) < affordable { cured } else { lessons };
        let aims = std::iter::successors(Some(target), |aim| Some(aim * 1.1)).take(400);
        let mut choices = aims.map(|aim| (aim, lessons.sizes(&self.run, open, aim)));
        let (aim, run) = choices
            .find(|(_, run)| lessons.seconds_of(run) <= affordable && fits(run))
            .unwrap_or_else(|| (f64::INFINITY, least(&lessons)));
        let error = lessons.error_of(&run);
        if aim > target && error > target {
            let whole = lessons.sizes(&self.run, open, target);
            let limit = if lessons.seconds_of(&whole) > affordable { "--max-wall" } else { "memory" };
            let (sizes, needed, error) = (described(&whole), duration(lessons.seconds_of(&whole)), short(error, 2));
            control.observer.note(&format!(
                "the target is out of reach within {limit}: it needs {sizes} and about {needed}. Expect an error of about {error}"
            ));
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
        let (scheme, seconds) = (serde_json::json!(run.scheme.selection), duration(lessons.seconds_of(&run)));
        control.observer.note(&format!(
            "for the target: {scheme} with {guide}, from {start}, {}; that should take about {seconds}",
            described(&run)
        ));
        run
    }
}

fn described(run: &Run) -> String {
    let clones = grouped_range(run.clones_by_k.iter().copied().min().unwrap_or(run.clones), run.clones);
    let (time, burn_in) = (short(run.time, 3), short(run.burn_in, 3));
    format!("{clones} clones × {} replicas, time {time} (burn-in {burn_in})", run.replicas)
}
