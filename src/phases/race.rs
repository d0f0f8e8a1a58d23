//! Compares starts and guides by how fast their pilots grow, and among equals by the work that a run would take.

use super::budget::Budget;
use super::prepared::Growth;
use crate::guide::{CLONES, Learned, Learner, Origin, PilotPlan};
use crate::numeric::random::stream;

/// The standard errors by which one must lead to beat another.
const CLEAR_LEAD: f64 = 3.0;
/// Rounds, each twice as long as the last.
const MOST_ROUNDS: u64 = 6;
/// Among equals, the initial law is kept unless another start saves this factor of the work.
const WORTH_MOVING: f64 = 3.0;

/// A start and a guide.
#[derive(Clone)]
pub struct Candidate {
    pub learned: Learned,
    /// Whether its pilots came from the initial law.
    pub is_initial: bool,
    /// How much slower its last pilot grew than the one before, if that may be noise. Until then its growth may be only
    /// what is left of its start.
    decline: Option<f64>,
}

impl Candidate {
    pub fn new(learned: Learned, is_initial: bool) -> Self {
        Self { learned, is_initial, decline: None }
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
        growth.scgf - own.scgf
            > CLEAR_LEAD * own.stderr.hypot(growth.stderr) + self.resolution() + 1e-9 * own.scgf.abs()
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

    /// σ² times the price: the work that an error of 1 would take.
    pub fn effort(&self, learner: &Learner) -> f64 {
        self.learned.pilot.measured_noise() * self.price(learner)
    }

    /// What its pilots show Λ to be at least, if they have settled.
    pub fn bound(&self) -> Option<Growth> {
        let pilot = &self.learned.pilot;
        Some(Growth { scgf: pilot.growth.value - self.decline?.max(0.0) - self.resolution(), stderr: pilot.stderr() })
    }

    /// Its next pilot, which is so many times as long. `None` if that fails.
    pub fn go_on(&self, learner: &Learner, factor: f64, key: [u64; 3], budget: &Budget) -> Option<Self> {
        let (Learned { guide, pilot: last, .. }, k) = (&self.learned, learner.planned.k);
        let plan =
            PilotPlan { duration: factor * last.duration.max(learner.plan.duration), snapshots: 8, ..learner.plan };
        budget.spend(self.price(learner) * plan.duration * CLONES as f64 + plan.overhead());
        let most_jumps = 20.0 * last.pace * plan.duration * CLONES as f64 + 1e6;
        let pilot = plan
            .run_pilot(&*learner.subject.kernel(k, guide).ok()?, k, Origin::After(last), stream(&key), most_jumps)
            .ok()?;
        let decline = (!last.outgrows(&pilot, 2.0)).then_some(last.growth.value - pilot.growth.value);
        Some(Self { learned: Learned { pilot, guide: guide.clone(), ..self.learned }, decline, ..*self })
    }
}

pub struct Outcome {
    /// Those that no other has beaten, the best first.
    pub leaders: Vec<Candidate>,
    pub bound: Option<Growth>,
}

/// Runs the candidates on until one leads, or until they are known to `tolerance`, or the budget is spent.
pub fn race(learner: &Learner, mut open: Vec<Candidate>, tolerance: f64, key: u64, budget: &Budget) -> Outcome {
    let mut bound = None::<Growth>;
    for round in 0..MOST_ROUNDS {
        let factor = if round == 0 { 1.0 } else { 2.0 };
        let go_on = |(place, own): (u64, Candidate)| {
            // One that is known well enough waits for the others.
            let is_known = own.decline.is_some() && own.scgf().stderr < tolerance / CLEAR_LEAD;
            if is_known {
                Some(own)
            } else {
                own.go_on(learner, factor, [key, round, place], budget).or(own.is_initial.then_some(own))
            }
        };
        open = (0..).zip(open).filter_map(go_on).collect();
        bound = open.iter().filter_map(Candidate::bound).chain(bound).max_by(|a, b| a.least().total_cmp(&b.least()));
        let settled: Vec<Growth> = open.iter().filter(|own| own.decline.is_some()).map(Candidate::scgf).collect();
        open.retain(|own| !settled.iter().any(|&growth| own.trails(growth)));
        let unknown = || open.iter().filter(|own| own.decline.is_none() || own.scgf().stderr >= tolerance / CLEAR_LEAD);
        let next: f64 =
            unknown().map(|own| 2.0 * own.price(learner) * own.learned.pilot.duration * CLONES as f64).sum();
        if open.len() < 2 || unknown().next().is_none() || next > budget.left() {
            break;
        }
    }
    let score = |own: &Candidate| {
        let is_unsettled = own.decline.is_none() && !own.is_initial;
        (is_unsettled, own.effort(learner) * if own.is_initial { 1.0 } else { WORTH_MOVING }, !own.is_initial)
    };
    open.sort_by(|a, b| score(a).partial_cmp(&score(b)).unwrap_or(std::cmp::Ordering::Equal));
    Outcome { leaders: open, bound }
}
