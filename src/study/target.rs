//! What short trial runs tell: the time that a study will take, and the sizes for a target.
//!
//! For `run.target_error`, pilot runs on other streams choose N and t, and the run itself then has a fixed size. Its
//! estimate is therefore not biased by the rule that stopped it.

use super::control::{Control, Silent};
use super::estimate::summarise;
use super::record::Header;
use super::sharing::any;
use super::state::Study;
use crate::config::{GuideChoice, MOST_CLONES, Run, whole_periods};
use crate::engine::Alone;
use crate::error::Result;
use crate::numeric::random::key;
use crate::results::Results;
use crate::stats::student;
use crate::text::format::round_up;
use std::time::Instant;

const PILOT_REPLICAS: usize = 24;
const FIRST_CLONES: usize = 128;
const MOST_PILOTS: u64 = 10;
/// σ² is taken to be this many times the pilot's, for the noise in that and in the run's own error bar.
const MARGIN: f64 = 3.0;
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
        let own = planned.map_or(Vec::new(), |run| vec![run.clones as u64, run.time.to_bits(), run.burn_in.to_bits()]);
        let agreed = control.ranks.all_gather(own);
        let run = Run {
            clones: agreed[0] as usize,
            time: f64::from_bits(agreed[1]),
            burn_in: f64::from_bits(agreed[2]),
            ..self.run.clone()
        };
        let fresh =
            Study::unchecked(self.config, self.subject.clone(), run.clone(), vec![run.clones], self.header.shard)?;
        let earlier = std::mem::replace(self, fresh).header;
        self.header = Header { sources: earlier.sources, exact: earlier.exact, sized: true, ..self.header.clone() };
        self.arrange(control.ranks, control.spread).map(|()| true)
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
        let work = |run: &Run| run.clones as f64 * run.replicas as f64 * run.time;
        let mut trial = Run {
            clones: self.run.clones.min(FIRST_CLONES),
            replicas: PILOT_REPLICAS,
            trajectories: 0,
            population: false,
            ..self.run.clone()
        };
        for attempt in 1.. {
            trial.seed = key(&[self.run.seed, attempt]) >> 1;
            let began = Instant::now();
            let Some(results) = self.pilot(&trial, control)? else { return Ok(None) };
            let seconds_per_work = began.elapsed().as_secs_f64() / work(&trial);
            // Shards must agree on the sizes, so they cannot go by their clocks.
            let left = control
                .deadline
                .filter(|_| self.header.shard.is_none())
                .map(|deadline| deadline.saturating_duration_since(Instant::now()));
            let affordable = left.map_or(f64::INFINITY, |left| WALL_SHARE * left.as_secs_f64() / seconds_per_work);

            let warned = |code: &str| {
                results.results.iter().flat_map(|estimate| &estimate.warnings).any(|warning| warning.code == code)
            };
            let variance = results
                .results
                .iter()
                .filter_map(|estimate| estimate.bias)
                .map(|bias| -2.0 * bias * trial.clones as f64)
                .fold(0.0, f64::max);
            let planned = self.sizes(&trial, MARGIN * variance, target, affordable);
            let next = if warned("not-stationary") {
                Run { time: 2.0 * trial.time, burn_in: trial.time, ..trial.clone() }
            } else {
                Run { clones: 4 * trial.clones, ..trial.clone() }
            };
            // σ² itself can grow with N, so pilots approach the planned size while they stay a small part of the work.
            let closer = next.clones < planned.clones && work(&next) < 0.1 * work(&planned);
            let wanted = warned("not-stationary") || warned("few-ancestors") || closer;
            if !wanted || attempt == MOST_PILOTS || work(&next) > 0.25 * affordable {
                return Ok(Some(planned));
            }
            trial = next;
        }
        Ok(None)
    }

    /// Sizes with t₉₅·stderr + |bias| at the target and the bias at most half the standard error, or as near as
    /// `affordable` work allows. They are never below those of the config or of the last pilot.
    fn sizes(&self, trial: &Run, variance: f64, target: f64, affordable: f64) -> Run {
        let replicas = self.run.replicas as f64;
        let wanted = target / (student(0.05, (replicas - 1.0).max(7.0)) + 0.5);
        let stderr = wanted.max((1.25 * variance / affordable).sqrt());
        let least = self.run.clones.max(trial.clones) as f64;
        let clones =
            if variance / stderr > least { round_up(variance / stderr).min(MOST_CLONES as f64) } else { least };
        let needed = 1.25 * variance / (clones * replicas * stderr * stderr);
        let whole = |time: f64| if self.run.discrete { time.ceil() } else { whole_periods(time, self.run.period) };
        let (time, burn_in) = if needed > trial.time {
            // The burn-in grows too, since a smaller error shows a longer tail of the transient.
            let burn_in = trial.burn_in.max(whole(round_up(needed / 5.0)));
            (whole(burn_in + whole(round_up(0.8 * needed))), burn_in)
        } else {
            (trial.time, trial.burn_in)
        };
        Run { clones: clones as usize, time, burn_in, ..self.run.clone() }
    }
}
