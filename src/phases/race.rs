//! Compares starts and guides by how fast their pilots grow, and among equals by the work that a run would take.

use super::budget::Budget;
use super::prepared::Growth;
use super::set::Localised;
use crate::guide::{CLONES, Learned, Learner, Origin, Pilot, PilotPlan};
use crate::numeric::random::stream;

/// The standard errors by which one must lead to beat another.
const CLEAR_LEAD: f64 = 3.0;
/// Rounds, each twice as long as the last.
const MOST_ROUNDS: u64 = 6;
/// Among equals, the initial law is kept unless another start saves this factor of the work.
const WORTH_MOVING: f64 = 3.0;
/// The same for a start that no guide holds, which clones may leave more slowly than a pilot shows.
const WORTH_LEAKING: f64 = 30.0;

/// The states of a set that a guide is tested on.
const MOST_TESTED: usize = 1024;

/// The nominal nanoseconds past which a pilot of the first round is cut short.
const DEAREST_PILOT: f64 = 4e8;

/// A start and a guide.
#[derive(Clone)]
pub struct Candidate {
    pub learned: Learned,
    /// Whether its pilots came from the initial law.
    pub is_initial: bool,
    /// How much slower its last pilot in a race grew than the one before.
    decline: Option<f64>,
    /// The σ² of states that are too rare for a pilot.
    pub unseen_noise: f64,
}

impl Candidate {
    pub fn new(learned: Learned, is_initial: bool) -> Self {
        Self { learned, is_initial, decline: None, unseen_noise: 0.0 }
    }

    /// A guide that is too low on a rare state leaves a high V_u there, which clones seldom find and then multiply by.
    /// A `set` has such states with their true shares, if it holds so much of the phase that it grows as fast.
    pub fn tested_on(self, set: &Localised, learner: &Learner) -> Self {
        let pilot = &self.learned.pilot;
        let is_whole = pilot.growth.value - CLEAR_LEAD * pilot.stderr() - self.resolution() <= set.bound;
        // A pilot may have settled in a copy of the set. A shift leaves its guide the same; exchanging values does not.
        let sum = |state: &Vec<f64>| state.iter().sum::<f64>();
        let is_there = !self.is_initial || pilot.states.iter().any(|state| sum(state) == sum(&set.samples.states[0]));
        let states = set.samples.states.iter().zip(set.shares.iter().copied());
        let noise = if is_whole && is_there { self.noise_at(states, learner) } else { 0.0 };
        Self { unseen_noise: self.unseen_noise.max(noise), ..self }
    }

    /// The σ² that these states would add, each with its share of the time.
    fn noise_at<'a>(&self, states: impl Iterator<Item = (&'a Vec<f64>, f64)>, learner: &Learner) -> f64 {
        let (Learned { guide, pilot, .. }, plain) = (&self.learned, &*learner.tilted.plain);
        let noise = || {
            let kernel = learner.subject.kernel(learner.planned.k, guide).ok().filter(|_| guide.used)?;
            let states = Vec::from_iter(states.take(MOST_TESTED));
            let potentials = kernel.potentials_at(&mut states.iter().map(|own| own.0)).ok()?;
            let of_state = |((values, share), potential): (&(&Vec<f64>, f64), f64)| {
                let local = plain.local_at(&plain.state(values).ok()?, 0.0);
                let leaving = (pilot.growth.value + local.rate - local.potential).max(pilot.pace);
                // A state that the whole run misses costs it no more than the paths through that state.
                let if_missed = learner.planned.clones * learner.planned.time * (share * leaving).powi(2);
                Some(if_missed.min(share * (potential - pilot.growth.value).max(0.0).powi(2) / leaving))
            };
            states.iter().zip(potentials).map(of_state).sum::<Option<f64>>()
        };
        noise().unwrap_or(0.0)
    }

    /// Λ of its phase and the error of that, with the bias −σ²/2N of a pilot taken out.
    pub fn scgf(&self) -> Growth {
        let pilot = &self.learned.pilot;
        let bias = 0.5 * pilot.measured_noise() / CLONES as f64;
        Growth { scgf: pilot.growth.value + bias, stderr: pilot.stderr().hypot(0.5 * bias) }
    }

    /// Whether it grows more slowly than some `growth`.
    pub fn trails(&self, growth: Growth) -> bool {
        let own = self.scgf();
        let highest = (own.scgf + CLEAR_LEAD * own.stderr.hypot(growth.stderr))
            .min(ceiling_of(&self.learned.pilot) + CLEAR_LEAD * growth.stderr);
        growth.scgf > highest + self.resolution() + 1e-9 * own.scgf.abs()
    }

    /// A pilot misses what happens less often than this.
    fn resolution(&self) -> f64 {
        CLEAR_LEAD / (self.learned.pilot.duration * CLONES as f64)
    }

    /// The nominal nanoseconds of one clone in unit time.
    pub fn price(&self, learner: &Learner) -> f64 {
        let Learned { guide, pilot, .. } = &self.learned;
        guide.price.filter(|_| guide.used).unwrap_or_else(|| learner.price(pilot))
    }

    /// σ² times the price: the work that an error of 1 would take. A pilot falls short of Λ by σ²/2N, so one that lies
    /// below the `best` growth has at least that much noise, whether it shows it or not.
    pub fn effort(&self, learner: &Learner, best: f64) -> f64 {
        let pilot = &self.learned.pilot;
        let noise = pilot.measured_noise().max(self.unseen_noise);
        noise.max(2.0 * CLONES as f64 * (best - pilot.growth.value)) * self.price(learner)
    }

    /// Whether its growth is more than what is left of its start.
    fn has_settled(&self) -> bool {
        self.decline
            .is_some_and(|decline| decline <= 2.0 * CLEAR_LEAD * self.learned.pilot.stderr() + self.resolution())
    }

    /// What its pilots show Λ to be at least, if they go on changing no more than they did.
    fn floor(&self) -> Growth {
        let (pilot, change) = (&self.learned.pilot, self.decline.unwrap_or(0.0).abs());
        Growth { scgf: pilot.growth.value - change - self.resolution(), stderr: pilot.stderr() }
    }

    /// The floor, less what a start or one lucky clone can add to log Z. Under a guide that is about as V_u varies.
    fn bound(&self) -> Growth {
        let (floor, Learned { guide, pilot, .. }) = (self.floor(), &self.learned);
        let spread = if guide.used { pilot.variance.sqrt() } else { f64::INFINITY };
        Growth { scgf: floor.scgf - CLEAR_LEAD * spread.min(1.0 / pilot.duration), ..floor }
    }

    /// Its next pilot, which is so many times as long. `None` if that fails.
    pub fn go_on(&self, learner: &Learner, factor: f64, key: [u64; 3], budget: &Budget) -> Option<Self> {
        let (Learned { guide, pilot: last, .. }, k) = (&self.learned, learner.planned.k);
        let affordable = DEAREST_PILOT / (self.price(learner) * CLONES as f64);
        let last_duration = last.duration.max(learner.plan.duration);
        let duration = factor * if self.decline.is_none() { last_duration.min(affordable) } else { last.duration };
        let plan = PilotPlan { duration, snapshots: 8, ..learner.plan };
        budget.spend(self.price(learner) * plan.duration * CLONES as f64 + plan.overhead());
        let most_jumps = 20.0 * last.pace * plan.duration * CLONES as f64 + 1e6;
        let pilot = plan
            .run_pilot(&*learner.subject.kernel(k, guide).ok()?, k, Origin::After(last), stream(&key), most_jumps)
            .ok()?;
        let decline = Some(last.growth.value - pilot.growth.value);
        Some(Self { learned: Learned { pilot, guide: guide.clone(), ..self.learned }, decline, ..*self })
    }
}

/// About the most that the phase of a pilot may reach. Its few clones grow too slowly.
pub fn ceiling_of(pilot: &Pilot) -> f64 {
    pilot.growth.value + CLEAR_LEAD * pilot.stderr() + pilot.noise.max(2.0 * pilot.variance.sqrt())
}

pub struct Outcome {
    /// Those that no other has beaten, the best first.
    pub leaders: Vec<Candidate>,
    pub bound: Option<Growth>,
}

/// `lead` gives the growth with which a candidate may beat others.
fn drop_beaten(open: &mut Vec<Candidate>, lead: impl Fn(&Candidate) -> Option<Growth>) {
    let leads: Vec<Growth> = open.iter().filter_map(lead).collect();
    open.retain(|own| !leads.iter().any(|&growth| own.trails(growth)));
}

/// Runs the candidates on until one leads, or until they are known to `tolerance`, or the budget is spent.
/// `first` is the unguided pilot from the initial law.
pub fn race(
    (learner, first): (&Learner, &Pilot),
    mut open: Vec<Candidate>,
    tolerance: f64,
    key: u64,
    budget: &Budget,
) -> Outcome {
    let (mut bound, mut best) = (None::<Growth>, f64::MIN);
    let is_known = |own: &Candidate| own.has_settled() && own.scgf().stderr < tolerance / CLEAR_LEAD;
    // Only a guide that has held its pilots counts before the race, since a scout may still be falling back.
    drop_beaten(&mut open, |own| {
        own.learned.guide.used.then(|| Growth { scgf: own.learned.pilot.least_growth(), stderr: 0.0 })
    });
    for round in 0..MOST_ROUNDS {
        let factor = if round == 0 { 1.0 } else { 2.0 };
        let go_on = |(place, own): (u64, Candidate)| {
            // One that is known well enough waits for the others.
            if is_known(&own) {
                Some(own)
            } else {
                own.go_on(learner, factor, [key, round, place], budget).or(own.is_initial.then_some(own))
            }
        };
        open = (0..).zip(open).filter_map(go_on).collect();
        for own in open.iter().filter(|own| own.has_settled()) {
            bound = bound.into_iter().chain([own.bound()]).max_by(|a, b| a.least().total_cmp(&b.least()));
            best = best.max(own.floor().scgf - 2.0 * own.floor().stderr);
        }
        drop_beaten(&mut open, |own| own.has_settled().then(|| own.floor()));
        let unknown = || open.iter().filter(|own| !is_known(own));
        let next: f64 =
            unknown().map(|own| 2.0 * own.price(learner) * own.learned.pilot.duration * CLONES as f64).sum();
        if open.len() < 2 || unknown().next().is_none() || next > budget.left() {
            break;
        }
    }
    drop_beaten(&mut open, |own| Some(own.floor()));
    Outcome { leaders: ranked((learner, first), open, best), bound }
}

/// By the work that a run would take, the least first. `best` is the highest growth that any has shown.
fn ranked((learner, first): (&Learner, &Pilot), open: Vec<Candidate>, best: f64) -> Vec<Candidate> {
    if open.len() < 2 {
        return open;
    }
    // A guide that holds one phase may shut out another that grows as fast, such as its mirror image.
    let home = open.iter().filter(|own| own.is_initial && own.learned.guide.used);
    let states: Vec<_> = home.flat_map(|own| own.learned.pilot.states.iter().chain(&first.states).step_by(9)).collect();
    let score = |own: &Candidate| {
        let shares = states.iter().map(|&state| (state, 1.0 / states.len() as f64));
        let is_loose = !own.is_initial && !own.learned.guide.used;
        let (risk, unseen) = match own.is_initial {
            true => (1.0, 0.0),
            false => (if is_loose { WORTH_LEAKING } else { WORTH_MOVING }, own.noise_at(shares, learner)),
        };
        (
            is_loose && !own.has_settled(),
            risk * own.effort(learner, best).max(unseen * own.price(learner)),
            !own.is_initial,
        )
    };
    let mut scored = Vec::from_iter(Vec::from_iter(open.iter().map(score)).into_iter().zip(open));
    scored.sort_by(|a, b| a.0.partial_cmp(&b.0).unwrap_or(std::cmp::Ordering::Equal));
    scored.into_iter().map(|own| own.1).collect()
}
