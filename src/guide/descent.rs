//! Fits a guide by following the Feynman–Kac flow: a pilot run under the present guide gives states, and those give one
//! step of stochastic reconfiguration.

use super::fit::{Flow, is_narrow};
use super::gain::Prices;
use super::pilot::{CLONES, Origin, Pilot, PilotPlan};
use super::stored::Fitted;
use super::survey::Features;
use crate::error::Result;
use crate::kernels::Kernel;
use crate::kernels::guided::choose::{Acts, Guidable};
use crate::model::Packing;
use crate::numeric::math::add_scaled;
use crate::numeric::random::{self, Stream, unit};
use crate::stats::variance;
use rand::Rng;

/// The steps that bring the guide near, and the most that then refine it with larger samples.
const APPROACHING: usize = 6;
const REFINING: usize = 6;
/// The steps in which half the clones of a pilot start again where the first one began.
const ANCHORED: usize = 8;
/// The first step's length in time over the wait of a transition, and the factor from each length to the next.
const FIRST_LENGTH: f64 = 0.15;
const LENGTHENING: f64 = 2.5;
/// Where V varies little, the first step is longer: enough to give log u this spread.
const FIRST_CHANGE: f64 = 0.2;
/// The most that a step changes a coefficient of a jump model.
const LARGEST_CHANGE: f64 = 1.0;
/// A step may raise Var V_u on its own sample by this factor, since it does not aim at the least variance.
const MOST_WORSENING: f64 = 1.5;
/// How often a guide may mislead its pilot before the fit ends.
const MOST_SETBACKS: usize = 3;
const MOST_SNAPSHOTS: usize = 64;
/// One in so many states of a narrow sample also gives an outlying one, at most so many jumps away.
const OUTLYING: usize = 9;
const FARTHEST: usize = 3;
/// States that a step is tried on.
const TRIED: usize = 256;

/// A guide that has led a pilot well.
pub struct Tested {
    pub fitted: Fitted,
    pub pilot: Pilot,
    pub flow: Flow,
    pub prices: Prices,
}

/// A guide to start from.
pub struct Warm {
    pub fitted: Fitted,
    pub standing: Standing,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Standing {
    /// The fit goes on from it.
    Guess,
    /// It is kept as it is. Steps would spoil the long waves of a ring that no pilot can relax.
    Final,
    /// The same, and it need not lower Var V_u, of which it removes only the slow part.
    Solved,
}

pub struct Descent<'a> {
    pub features: &'a dyn Features,
    pub tilted: &'a Guidable,
    pub plan: PilotPlan<'a>,
    /// The unguided pilot.
    pub first: &'a Pilot,
    /// Whether `first` is in a phase that clones may lose until the guide holds them there.
    pub is_anchored: bool,
    /// Whether unguided jumps would leave that phase at once, so that the guide must act in the jumps.
    pub must_steer: bool,
    pub key: u64,
    /// Nominal nanoseconds.
    pub spent: f64,
    /// No budget counts for more than this.
    pub most: f64,
}

impl Descent<'_> {
    fn stream(&self, step: usize) -> Stream {
        random::stream(&[self.key, step as u64])
    }

    /// The fewest snapshots that determine so many coefficients.
    fn fewest_snapshots(size: usize) -> usize {
        (4 * size).div_ceil(CLONES).clamp(4, MOST_SNAPSHOTS)
    }

    /// The nominal nanoseconds of a step with one snapshot, whose states have so many transitions.
    fn snapshot_cost(features: &dyn Features, size: usize, transitions: f64) -> f64 {
        2.0 * CLONES as f64 * features.survey_cost(transitions) + Flow::cost(size, CLONES)
    }

    /// The nominal nanoseconds of the smallest fit.
    pub fn least_cost(features: &dyn Features, size: usize, transitions: f64) -> f64 {
        (APPROACHING * Self::fewest_snapshots(size)) as f64 * Self::snapshot_cost(features, size, transitions)
    }

    /// Some of `states` after a few unguided jumps. Where a few states make up a sample, as in an ordered phase, V_u can
    /// be made flat on them and be high just beside them, and a clone that got there would take over the population.
    fn outlying(&self, states: &[&[f64]]) -> Vec<Vec<f64>> {
        let (plain, mut stream) = (&*self.tilted.plain, random::stream(&[self.key, self.spent.to_bits()]));
        let wander = |start: &&[f64]| {
            let mut state = plain.state(start).ok()?;
            for _ in 0..stream.random_range(1..=FARTHEST) {
                let rate = Some(plain.local_at(&state, 0.0).rate).filter(|&rate| rate > 0.0)?;
                plain.jump_once(&mut state, unit(stream.random()) * rate, &mut stream).ok()?;
            }
            Some(plain.values(Packing::of(self.plan.model), &state))
        };
        states.iter().step_by(OUTLYING).filter_map(wander).collect()
    }

    fn flow(&mut self, fitted: &Fitted, pilot: &Pilot) -> Result<Flow> {
        let states: Vec<&[f64]> = pilot.states.iter().map(Vec::as_slice).collect();
        let mut surveys = self.features.survey(self.tilted.k, fitted, &states)?;
        let is_narrow = is_narrow(&surveys);
        if is_narrow {
            let outlying = self.outlying(&states);
            surveys.extend(self.features.survey(
                self.tilted.k,
                fitted,
                &outlying.iter().map(Vec::as_slice).collect::<Vec<_>>(),
            )?);
        }
        let flow = Flow::of(&surveys, &fitted.coefficients, is_narrow);
        self.spent += states.len() as f64 * self.features.survey_cost(flow.transitions);
        self.spent += Flow::cost(fitted.labels.len(), states.len());
        Ok(flow)
    }

    /// Var V_u over some of a pilot's states.
    fn spread(kernel: &dyn Kernel, pilot: &Pilot) -> Result<f64> {
        let mut tried = pilot.states.iter().step_by(pilot.states.len().div_ceil(TRIED) | 1);
        Ok(variance(&kernel.potentials_at(&mut tried)?))
    }

    /// The guide after a step of at most `length`, of which it takes a `share`. A step that does harm is shortened.
    fn advance(&self, from: &Tested, length: &mut f64, share: f64) -> Option<Fitted> {
        let spread = |fitted: &Fitted| {
            let kernel = self.features.kernel(self.tilted, fitted, Acts::Weights).ok()?;
            Self::spread(&*kernel, &from.pilot).ok()
        };
        let (before, caps) = (spread(&from.fitted)?, self.features.caps(&from.pilot.states));
        for _ in 0..5 {
            let mut next = Fitted { caps: caps.clone(), ..from.fitted.clone() };
            let step = from.flow.step(*length);
            // A sample says little about a term that it hardly holds, and the step in that can be huge.
            let widest = from.flow.wait.map_or(0.0, |_| step.iter().fold(0.0, |most: f64, own| most.max(own.abs())));
            add_scaled(&mut next.coefficients, share.min(LARGEST_CHANGE / widest), &step);
            let is_finite = next.coefficients.iter().all(|own| own.is_finite());
            if is_finite && spread(&next).is_some_and(|after| after <= MOST_WORSENING * before) {
                return Some(next);
            }
            *length /= 4.0;
        }
        None
    }

    /// How many times as efficient one step among these features would make a guide that was fitted among fewer.
    pub fn gain_over(&mut self, fewer: &Tested) -> Option<f64> {
        let (fitted, pilot) = (fewer.fitted.relabelled(self.features.labels()), fewer.pilot.thinned(16));
        let from = Tested { flow: self.flow(&fitted, &pilot).ok()?, fitted, pilot, prices: fewer.prices };
        let next = self.advance(&from, &mut (3.0 * from.flow.wait?), 1.0)?;
        let effort = |fitted: &Fitted| {
            let [weighted, guided] =
                [Acts::Weights, Acts::Jumps].map(|acts| self.features.kernel(self.tilted, fitted, acts));
            let (weighted, Flow { roughness, wait, .. }) = (weighted.ok()?, &from.flow);
            let (_, price, factor) =
                Prices::of(&*weighted, &*guided.ok()?).best(*roughness, *wait, from.pilot.pace, false);
            Some(price * factor * Self::spread(&*weighted, &from.pilot).ok()?)
        };
        Some(effort(&from.fitted)? / effort(&next)?)
    }

    /// Runs a pilot under a guide. Its snapshots lie as far apart as costs no more than surveying them.
    fn try_out(
        &mut self,
        fitted: Fitted,
        from: &Tested,
        snapshots: usize,
        (step, is_warm): (usize, bool),
    ) -> Result<Tested> {
        let kernels = [Acts::Weights, Acts::Jumps].map(|acts| self.features.kernel(self.tilted, &fitted, acts));
        let [weighted, guided] = kernels;
        let (weighted, guided) = (weighted?, guided?);
        let mut prices = Prices::of(&*weighted, &*guided);
        prices.examination.take_if(|_| self.must_steer);
        // A guide from elsewhere is as rough as the unguided run is noisy.
        let roughness = if from.flow.roughness == 0.0 && is_warm { self.first.noise } else { from.flow.roughness };
        let (acts, price, _) =
            prices.best(roughness, from.flow.wait, from.pilot.pace, self.is_anchored || from.flow.is_narrow);
        let (usual, wait) = (self.first.spacing, from.flow.wait.unwrap_or(self.first.spacing));
        let spacing = (self.features.survey_cost(from.flow.transitions) / price).max(0.5 * wait).max(0.1 * usual);
        let is_held = self.is_anchored && step < ANCHORED;
        let widest = if is_held { self.first.duration / snapshots as f64 } else { 4.0 * usual };
        let plan = self.plan.spaced(spacing.min(widest), snapshots);
        let origin = if is_held { Origin::Anchored(&from.pilot, self.first) } else { Origin::After(&from.pilot) };
        let most_jumps = 50.0 * from.pilot.pace.max(self.first.pace) * plan.duration * CLONES as f64 + 1e5;
        let kernel = if acts == Acts::Weights { weighted } else { guided };
        let pilot = plan.run_pilot(&*kernel, self.tilted.k, origin, self.stream(step), most_jumps)?;
        self.spent += price * plan.duration * CLONES as f64;
        let flow = self.flow(&fitted, &pilot)?;
        Ok(Tested { fitted, pilot, flow, prices })
    }

    /// Starts from `warm` if that leads a pilot well. `budget` says what the fit may spend, given its latest guide.
    /// `None` if no guide does.
    pub fn run(&mut self, zero: Fitted, warm: Option<Warm>, budget: &dyn Fn(&Tested) -> f64) -> Result<Option<Tested>> {
        let most = self.most;
        let budget = |latest: &Tested| budget(latest).min(most);
        let (size, fewest) = (zero.labels.len(), Self::fewest_snapshots(zero.labels.len()));
        let pilot = self.first.thinned(2 * fewest);
        let (flow, prices) = (self.flow(&zero, &pilot)?, Prices::default());
        let shortest = FIRST_LENGTH * flow.wait.unwrap_or(self.first.spacing);
        let mut length = (FIRST_CHANGE / flow.variance.sqrt()).min(self.first.duration).max(shortest);
        // The pilot itself may never meet the outlying states on which a guide has gone wrong.
        // From a guess at a profile, V_u grows more uneven as it loses its slow part.
        let leeway = if zero.coefficients.iter().all(|&own| own == 0.0) { 10.0 } else { 100.0 };
        let widest = leeway * flow.variance.max(self.first.variance);
        let mut best = Tested { fitted: zero, pilot, flow, prices };
        let standing = warm.as_ref().map_or(Standing::Guess, |warm| warm.standing);
        let (mut warm, mut setbacks, mut done, mut has_moved) = (warm.map(|warm| warm.fitted), 0, 0, false);
        for step in 0.. {
            let (left, each) =
                (budget(&best) - self.spent, Self::snapshot_cost(self.features, size, best.flow.transitions));
            let affordable = (left / each / if done < APPROACHING { 20.0 } else { 3.0 }) as usize;
            let is_spent = done >= APPROACHING && affordable < fewest || has_moved && left < -budget(&best);
            let is_exact = best.flow.variance < 1e-16 * self.first.variance;
            if done >= APPROACHING + REFINING || setbacks > MOST_SETBACKS || is_spent || is_exact || (self.plan.stop)()
            {
                break;
            }
            // The late steps are short, so that they average over their samples.
            let (is_warm, share) = (warm.is_some(), if done > APPROACHING + 1 { 0.5 } else { 1.0 });
            let Some(next) = warm.take().or_else(|| self.advance(&best, &mut length, share)) else { break };
            let snapshots = affordable.clamp(fewest, if done < APPROACHING { fewest.max(12) } else { MOST_SNAPSHOTS });
            match self.try_out(next, &best, snapshots, (step, is_warm)) {
                Ok(tried)
                    if !tried.pilot.strays_from(&best.pilot)
                        && tried.flow.variance <= widest
                        && (!is_warm || standing == Standing::Solved || tried.flow.variance < best.flow.variance) =>
                {
                    if is_warm && standing != Standing::Guess {
                        return Ok(Some(tried));
                    }
                    let steps = if is_warm { APPROACHING as i32 / 2 } else { 1 };
                    // The flow may not run ahead of the population, whose slow modes must have had time to answer.
                    length = (length * LENGTHENING.powi(steps)).min(2.0 * tried.pilot.duration);
                    (best, done, has_moved) = (tried, done + steps as usize, true);
                }
                _ if is_warm => {}
                _ => (length, setbacks) = (length / 8.0, setbacks + 1),
            }
        }
        Ok(has_moved.then_some(best))
    }
}
