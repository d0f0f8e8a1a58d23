//! `guide = "auto"`: learns a guide from pilot populations, and decides by counted work whether it pays.

use super::eigenvector::eigenvector_guide;
use super::expansion::{Expansion, Features};
use super::features::features_of;
use super::fit::Aim::Check;
use super::fit::Aim::SlowPart;
use super::fit::Aim::Variance;
use super::fit::{Aim, Fit, States, fit};
use super::pilot::{self, Origin, Pilot, PilotPlan};
use super::stored::{Fitted, Function, Guide};
use super::subject::Subject;
use super::terms::LONGEST_WAVE;
use super::{phases, sample};
use crate::error::Result;
use crate::kernels::{Kernel, kernel_for};
use crate::model::Packing;
use crate::numeric::random::{self, Stream};
use rayon::prelude::*;

/// The share of the unguided run's work that learning may take before it has shown any gain; twice that under
/// strong selection, where a guide nearly always pays.
const BUDGET_SHARE: f64 = 0.2;
/// Once a fit promises this gain, learning may take that share of the guided run's work instead.
const SURE_GAIN: f64 = 2.0;
/// A fit that promises less is given up.
const LEAST_PROMISE: f64 = 0.8;
/// Nominal nanoseconds that learning may always take: about as long as writing the file.
const LEAST_BUDGET: f64 = 2e7;
/// A guide is used if the pilots show it to be this many times as efficient. They tend to miss its gain on slow modes.
const LEAST_GAIN: f64 = 1.0;
/// A fit that aims at the slow part may raise the pilot's noise, which is that of the fast part, by this factor.
const MOST_WORSENING: f64 = 2.0;
/// How often a first guide that misleads its pilot is fitted again, with the states that the pilot reached.
const MOST_SETBACKS: usize = 2;
/// Nominal nanoseconds for each state of an exact guide, and for each number that listing it takes.
const EIGENVECTOR_COST: (f64, f64) = (2e4, 1e3);
/// The most such numbers, of about 20 bytes each, that are listed on the chance that the states are few.
const MOST_LISTED: f64 = 5e6;
/// The most numbers in the expansions of one sample.
const MOST_ENTRIES: f64 = 2.4e7;

const FAILED: &str = "the fitted guide failed in a pilot run";
const UNSETTLED: &str = "the state does not settle under the guide; Λ may be infinite at this k";

/// The run that a guide is learned for.
pub struct PlannedRun<'a> {
    pub k: f64,
    pub seed: u64,
    pub time: f64,
    /// Clones times replicas.
    pub clones: f64,
    pub event_driven: bool,
    /// Whether the run forgets its start, and so may be given another.
    pub has_burn_in: bool,
    /// The guide of the next k towards 0.
    pub neighbour: Option<(f64, &'a Guide)>,
    pub stop: &'a (dyn Fn() -> bool + Sync),
}

impl PlannedRun<'_> {
    /// The stream of one pilot. No replica has such a number.
    fn stream(&self, pilot: u64) -> Stream {
        random::stream(&[self.seed, self.k.to_bits(), u64::MAX - pilot])
    }

    /// Nominal nanoseconds for one clone and unit time.
    fn price(&self, kernel: &dyn Kernel, pilot: &Pilot) -> f64 {
        pilot.pace * (kernel.cost() + if self.event_driven { 10.0 } else { 0.0 }) + 2000.0 / self.time
    }
}

/// The guide depends on the model and the planned run alone. `None` if it was stopped.
pub fn learn(subject: &Subject, planned: &PlannedRun) -> Result<Option<Guide>> {
    let guide = attempt(subject, planned, LEAST_PROMISE);
    if (planned.stop)() { Ok(None) } else { guide.map(Some) }
}

fn attempt(subject: &Subject, planned: &PlannedRun, least_promise: f64) -> Result<Guide> {
    let (k, plain) = (planned.k, kernel_for(&subject.model, planned.k)?);
    let (mut values, mut state) = (vec![0.0; subject.model.width()], vec![0; plain.words()]);
    subject.model.start(&mut planned.stream(0), &mut values);
    plain.load(&values, &mut state)?;
    let most_jumps = 2000.0 + 30.0 * values.len() as f64;
    let longest = most_jumps / plain.local_at(&state, 0.0).rate;
    let plan = PilotPlan { model: &*subject.model, duration: (planned.time / 6.0).min(longest), stop: planned.stop };
    let first = plan.run_pilot(&*plain, k, Origin::InitialLaw, planned.stream(0), f64::INFINITY)?;
    if first.noise * planned.time < 1e-12 {
        return Ok(Guide::unused(&first, "the potential is constant"));
    }
    let may_move = planned.has_burn_in && longest.is_finite();
    let ordered = if may_move { phases::scout(&plan, &*plain, k, &first, planned.stream(1))? } else { None };
    let mut learner = Learner {
        planned,
        plan,
        plain: &*plain,
        spent: first.jumps * plain.cost(),
        budget: (BUDGET_SHARE * planned.price(&*plain, &first) * planned.clones * planned.time).max(LEAST_BUDGET),
        least_promise,
        pilots: 5,
        ordered: ordered.is_some(),
        misled_to: Vec::new(),
    };
    let mut guide = learner.choose(subject, ordered.as_ref().map_or(&first, |ordered| &ordered.pilot));
    if let Some(ordered) = ordered {
        // However short the run, only a long pilot tells a trap from a slow start.
        let (long, kernel) =
            (PilotPlan { duration: longest.min(most_jumps / ordered.pilot.pace), ..plan }, subject.kernel(k, &guide)?);
        let streams = [2, 3, 4, 5].map(|pilot| planned.stream(pilot));
        guide.start = ordered.is_out_of_reach(&long, &*kernel, k, streams).then_some(ordered.start);
    }
    Ok(guide)
}

impl Guide {
    fn unused(pilot: &Pilot, reason: &str) -> Self {
        Self { variance_before: Some(pilot.variance), reason: Some(reason.into()), ..Self::default() }
    }
}

struct Learner<'a> {
    planned: &'a PlannedRun<'a>,
    plan: PilotPlan<'a>,
    plain: &'a dyn Kernel,
    spent: f64,
    budget: f64,
    least_promise: f64,
    pilots: u64,
    /// Whether the pilots are in an ordered phase, which a weaker tilt might melt.
    ordered: bool,
    /// States to which a fitted guide has misled a pilot. They join every later sample.
    misled_to: Vec<Vec<f64>>,
}

impl Learner<'_> {
    fn choose(&mut self, subject: &Subject, first: &Pilot) -> Guide {
        let Some(features) = features_of(&subject.model) else {
            let listed = eigenvector_guide(subject, self.planned.k, affordable_states(subject, self.budget)).ok();
            let whole = |_: &_| subject.space(usize::MAX).is_ok_and(|space| space.at_cap.is_empty());
            return listed
                .filter(whole)
                .map_or_else(|| Guide::unused(first, "no family of guides suits this model"), |(guide, _)| guide);
        };
        // A guide that misbehaves in a pilot is no fault of the run, which can do without.
        let warm = self.warm_start(subject);
        match self.learn(&*features, first, warm) {
            Ok(Some(guide)) => guide,
            Ok(None) => Guide::unused(first, "the run is too short to repay a fit"),
            Err(_) => Guide::unused(first, FAILED),
        }
    }

    fn run_pilot(&mut self, kernel: &dyn Kernel, k: f64, earlier: &Pilot) -> Result<Pilot> {
        self.pilots += 1;
        let stream = self.planned.stream(self.pilots);
        let pilot = self.plan.run_pilot(kernel, k, Origin::After(earlier), stream, 50.0 * earlier.jumps + 1e5)?;
        self.spent += pilot.jumps * kernel.cost();
        Ok(pilot)
    }

    /// Fits on three quarters of the clones and checks on the rest. `None` if `allowance` buys too few states.
    fn refit(
        &mut self,
        features: &dyn Features,
        k: f64,
        pilot: &Pilot,
        fitted: &mut Fitted,
        allowance: f64,
        aim: Aim,
    ) -> Result<Option<Fit>> {
        fitted.caps = features.caps(&pilot.states);
        let size = fitted.labels.len() as f64;
        let terms = features.expand(k, &pilot.states[pilot.states.len() - 1], &fitted.caps)?.terms.len() as f64 + 1.0;
        let occupied = pilot.states[0].iter().filter(|&&value| value != 0.0).count() as f64;
        let each = (terms + 0.5 * occupied) * features.direction_cost();
        let affordable = (allowance / (each + 10.0 * terms * size)).min(MOST_ENTRIES / (terms * size));
        let snapshots = (affordable as usize / pilot::CLONES).min(pilot::SNAPSHOTS);
        if ((snapshots * pilot::CLONES) as f64) < (4.0 * size).min(512.0) {
            return Ok(None);
        }
        let expand = |states: &[&[f64]]| -> Result<Vec<Expansion>> {
            let going = states.par_iter().filter(|_| !(self.planned.stop)());
            going.map(|values| features.expand(k, values, &fitted.caps)).collect()
        };
        let mut drawn = sample::draw(pilot, snapshots);
        for (index, state) in self.misled_to.iter().enumerate() {
            drawn[usize::from(index % 4 == 0)].push(state);
        }
        let [mut training, mut held_out] = [States::new(expand(&drawn[0])?), States::new(expand(&drawn[1])?)];
        if training.is_narrow() {
            self.pilots += 1;
            let mut stream = self.planned.stream(self.pilots);
            for (states, own) in [&mut training, &mut held_out].into_iter().zip(&drawn) {
                let outlying = sample::outlying(own, self.plain, Packing::of(self.plan.model), &mut stream);
                states.outlying = expand(&outlying.iter().map(Vec::as_slice).collect::<Vec<_>>())?;
            }
        }
        let result = fit(&training, &held_out, &fitted.coefficients, aim);
        self.spent += result.cost + each * (snapshots * pilot::CLONES) as f64;
        fitted.coefficients.clone_from(&result.coefficients);
        Ok(Some(result))
    }

    /// Coefficients to start from: those of the next k, or else those of a short ring of the same kind.
    ///
    /// For a long wave, two couplings of opposite sign flatten V_u about equally well, and one of them makes the wave
    /// grow into a jam. A fit from nothing may find either, unless the ring is short enough for its pilots to relax.
    fn warm_start(&mut self, subject: &Subject) -> Option<Vec<f64>> {
        if let Some((nearer, Guide { function: Function::Fitted(fitted), .. })) = self.planned.neighbour
            && self.planned.k / nearer <= 2.0
        {
            return Some(fitted.scaled(self.planned.k / nearer).coefficients);
        }
        let sites = Some(subject.model.width()).filter(|&sites| sites > 2 * LONGEST_WAVE && !self.ordered)?;
        let short = Subject::new(subject.model.shrunk(LONGEST_WAVE)?);
        self.spent += self.budget * LONGEST_WAVE as f64 / sites as f64;
        let planned = PlannedRun { has_burn_in: false, neighbour: None, ..*self.planned };
        match attempt(&short, &planned, 0.0).ok()?.function {
            Function::Fitted(fitted) => Some(fitted.coefficients),
            _ => None,
        }
    }

    fn learn(&mut self, features: &dyn Features, first: &Pilot, warm: Option<Vec<f64>>) -> Result<Option<Guide>> {
        let (k, labels) = (self.planned.k, features.labels());
        // The tilts to fit at, as shares of k. A warm start is run unchanged first: its pilot gives the better sample.
        let stages: &[(f64, Aim)] = match warm {
            Some(_) => &[(1.0, Check), (1.0, SlowPart), (1.0, SlowPart)],
            None if !self.ordered && first.is_strongly_selected() => {
                &[(0.25, Variance), (0.5, Variance), (1.0, Variance), (1.0, SlowPart), (1.0, SlowPart)]
            }
            None => &[(1.0, Variance), (1.0, SlowPart), (1.0, SlowPart)],
        };
        let coefficients = warm.unwrap_or_else(|| vec![0.0; labels.len()]);
        let mut fitted = Fitted { labels, coefficients, caps: Vec::new() };
        let mut budget = self.budget * if first.is_strongly_selected() { 2.0 } else { 1.0 };
        let (mut stage, mut setbacks, mut at_share, mut unguided_noise) = (0, 0, 1.0, 0.0);
        // The last pilot, and the last guide at the full k whose pilot went well.
        let (mut latest, mut proven): (Option<Pilot>, Option<(Fitted, Pilot)>) = (None, None);
        while let Some(&(share, aim)) = stages.get(stage) {
            let (earlier, allowance) = (latest.as_ref().unwrap_or(first), 0.6 * (budget - self.spent));
            let mut next = fitted.scaled(share / at_share);
            let aim = if aim == Check && setbacks > 0 { Variance } else { aim };
            let Some(result) = self.refit(features, share * k, earlier, &mut next, allowance, aim)? else { break };
            (fitted, at_share, unguided_noise) = (next, share, result.unguided_noise(1.0 / share));
            let upcoming = stages.get(stage + 1).map_or(1.0, |next| next.0);
            let kernel = features.kernel(upcoming * k, &fitted.scaled(upcoming / share))?;
            let dearer = self.planned.price(&*kernel, first) / self.planned.price(self.plain, first);
            // The pilot's noise is that of the fast modes. The fit cuts it as it cuts Var V, and removes the slow ones.
            let slow_gain = (unguided_noise / first.noise).max(1.0);
            let promise = slow_gain * result.held_out[0] / result.held_out[1].max(1e-300) / dearer;
            // Among states that a guide has shaped, a fit says little of the unguided run; the pilots decide then.
            if promise < self.least_promise && proven.is_none() {
                let reason = Some(format!("it would be only about {promise:.1} times as efficient"));
                let [variance_before, variance_after] =
                    result.held_out.map(|variance| Some(variance / (share * share)));
                return Ok(Some(Guide { variance_before, variance_after, reason, ..Guide::default() }));
            }
            budget = budget.max(self.budget * if promise >= SURE_GAIN { dearer.max(promise.min(20.0)) } else { 1.0 });
            if self.spent + first.jumps * kernel.cost() > budget {
                break;
            }
            let Ok(pilot) = self.run_pilot(&*kernel, upcoming * k, earlier) else {
                setbacks += 1;
                break;
            };
            if upcoming == 1.0 && pilot.strays_from(proven.as_ref().map_or(first, |(_, pilot)| pilot)) {
                if runs_away(features, &pilot) {
                    return Ok(Some(Guide::unused(first, UNSETTLED)));
                }
                setbacks += 1;
                if setbacks > MOST_SETBACKS || proven.is_some() {
                    break;
                }
                self.misled_to.extend(pilot.states.into_iter().step_by(7));
                continue;
            }
            match &proven {
                // The next fit starts again from the better guide, on states that show where this one went wrong.
                Some((better, its)) if pilot.noise > MOST_WORSENING * its.noise => fitted.clone_from(better),
                _ if share == 1.0 => proven = Some((fitted.clone(), pilot.clone())),
                _ => {}
            }
            (latest, stage) = (Some(pilot), stage + 1);
        }
        match proven {
            Some((fitted, guided)) => self.judge(features, fitted, &guided, unguided_noise).map(Some),
            None => Ok((setbacks > 0).then(|| Guide::unused(first, FAILED))),
        }
    }

    /// Compares `guided`, which ran under `fitted` on states that its fit had not seen, with a pilot without a guide.
    fn judge(&mut self, features: &dyn Features, fitted: Fitted, guided: &Pilot, unguided_noise: f64) -> Result<Guide> {
        let unguided = self.run_pilot(self.plain, self.planned.k, guided)?;
        let without = unguided.noise.max(unguided_noise) * self.planned.price(self.plain, &unguided);
        let with = guided.noise * self.planned.price(&*features.kernel(self.planned.k, &fitted)?, guided);
        let reason = if runs_away(features, guided) {
            Some(UNSETTLED.into())
        } else {
            (without < LEAST_GAIN * with).then(|| format!("it would be only {:.2} times as efficient", without / with))
        };
        Ok(Guide {
            function: Function::Fitted(fitted),
            used: reason.is_none(),
            variance_before: Some(unguided.variance),
            variance_after: Some(guided.variance),
            reason,
            start: None,
            least_scgf: Some(unguided.least_growth()),
        })
    }
}

fn runs_away(features: &dyn Features, pilot: &Pilot) -> bool {
    features.unbounded().into_iter().any(|place| pilot.runs_away(place))
}

/// How many states may be listed in search of an exact guide.
fn affordable_states(subject: &Subject, budget: f64) -> usize {
    let (start, mut transitions) = (subject.model.some_start(), 0.0);
    // A fault at the start is the run's to report.
    let _ = subject.model.jumps().map(|jumps| jumps.all_transitions(&start, 0.0, &mut |_| transitions += 1.0));
    let numbers = transitions + Packing::of(&*subject.model).words() as f64;
    (budget / EIGENVECTOR_COST.0.max(EIGENVECTOR_COST.1 * numbers)).min(MOST_LISTED / numbers) as usize
}
