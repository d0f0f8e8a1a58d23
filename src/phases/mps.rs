//! On an open chain, the solution by matrix product states as a guide and a law to start from.
//!
//! It is a claim. The solver can stick in a phase, so the claim must stand beside the bounds, and the run then tests it.

use super::prepared::{Evidence, Growth, Prepared, Start};
use super::race::Candidate;
use super::request::Request;
use super::search::Phases;
use crate::error::{Error, Result};
use crate::exact::mps::{Goal, Limits};
use crate::guide::{CLONES, Function, Guide, Learned, Learner, Origin, Pilot, PilotPlan};
use crate::kernels::guided::mps::ChainKernel;
use crate::stats::{mean, variance};
use std::sync::Arc;

/// Nominal nanoseconds that the solver may take: at least, and at most.
const SOLVING: [f64; 2] = [1e9, 3e10];
/// A run that takes less than this is not worth a finer solution, and a pilot under it takes no more.
const CHEAP_RUN: f64 = 3e8;
/// The solution's own error is at most this share of the target.
const SHARE_OF_TARGET: f64 = 0.1;
/// The states that are drawn to measure the guide.
const DRAWS: usize = 4 * CLONES;
/// The floor of ψ lies so many of its standard deviations below the mean of log ψ, and this much further.
const FLOOR: (f64, f64) = (10.0, 30.0);

pub struct Claim {
    pub prepared: Prepared,
    /// Whether it has converged, and nothing that is known lies above it.
    pub stands: bool,
    draws: Vec<f64>,
}

/// `first` is the unguided pilot from the initial law.
pub fn solve(learner: &Learner, request: &Request, first: &Pilot, phases: Phases) -> Result<Claim> {
    let (Learner { subject, planned, .. }, Limits { bond_dimension, tolerance }) = (learner, request.limits);
    let (chain, sites) = (subject.open_chain()?, subject.model.width());
    // Under the guide σ² is about the solution's error. It is refined until the run would take less than it has taken.
    let tolerance = |bond: usize, work: f64| match planned.target.filter(|_| tolerance.is_none()) {
        Some(target) => {
            let price = first.pace * ChainKernel::cost_of(sites, (bond * bond) as f64);
            let balanced = planned.work_for_target(price).map(|each| work.max(CHEAP_RUN) / each);
            balanced.unwrap_or(f64::INFINITY).min(SHARE_OF_TARGET * target)
        }
        None => chain.tolerance(request.limits),
    };
    let without = planned.work_for_target(learner.price(first) * first.noise.max(1.0));
    let most_work = without.unwrap_or(f64::INFINITY).clamp(SOLVING[0], SOLVING[1]);
    let goal = Goal { tolerance: &tolerance, bond_dimension, most_work, progress: &|_| {} };
    let (mut solution, is_converged) = chain.solve(&[planned.k], &phases.states, &goal)?;
    let (vectors, scgf) = solution.eigenvectors().zip(solution.scgf()).ok_or_else(Error::stopped)?;

    let (mut draws, mut stream) = (vec![0.0; DRAWS * sites], planned.stream(20));
    let logs: Vec<f64> = draws.chunks_mut(sites).map(|state| vectors.draw(&mut stream, state)).collect();
    let floor = ((mean(&logs) - FLOOR.0 * variance(&logs).sqrt() - FLOOR.1) * std::f64::consts::LOG2_E) as i32;
    let mut guide =
        Guide { function: Function::Chain { vectors: Arc::new(vectors), floor }, used: true, ..Guide::default() };
    let kernel = subject.kernel(planned.k, &guide)?;
    let locals = draws.chunks(sites).map(|values| Ok(kernel.local_at(&kernel.state(values)?, 0.0)));
    let (rates, potentials): (Vec<f64>, Vec<f64>) =
        locals.map(|local: Result<_>| local.map(|own| (own.rate, own.potential))).collect::<Result<_>>()?;
    (guide.variance_before, guide.variance_after) = (Some(first.variance), Some(variance(&potentials)));
    guide.price = Some(planned.price(mean(&rates), kernel.cost()));

    let (error, rounding) = (solution.error().min(first.variance.sqrt()), 1e-9 * (scgf.abs() + mean(&rates)));
    let is_precise = is_converged || planned.target.is_some_and(|target| error < SHARE_OF_TARGET * target);
    let highest =
        (first.growth.value - 4.0 * first.stderr() - 1.0 / first.duration).max(phases.bound.unwrap_or(f64::MIN));
    let stands = is_precise && scgf + error + rounding >= highest;
    let proven = phases.bound.into_iter().chain(solution.is_a_bound().then_some(scgf - rounding)).reduce(f64::max);
    let evidence = Evidence {
        proven: proven.filter(|_| request.has_burn_in),
        solved: stands.then_some(Growth { scgf, stderr: error }),
        least_noise: error,
        pace: Some(mean(&rates)),
        ..Evidence::default()
    };
    let start = Start { states: Some(draws[..sites].to_vec()), follows_guide: true, law: None };
    let start = if request.may_move { start } else { Start::default() };
    Ok(Claim { prepared: Prepared { guide, start, evidence }, stands, draws })
}

impl Claim {
    /// For a race against the other starts and guides.
    pub fn candidate(&self, learner: &Learner) -> Option<Candidate> {
        let (Prepared { guide, evidence, .. }, planned) = (&self.prepared, learner.planned);
        let duration = learner.plan.duration.min(CHEAP_RUN / (guide.price? * CLONES as f64));
        let (plan, kernel) =
            (PilotPlan { duration, snapshots: 8, ..learner.plan }, learner.subject.kernel(planned.k, guide).ok()?);
        let pilot =
            plan.run_pilot(&*kernel, planned.k, Origin::States(&self.draws), planned.stream(21), f64::INFINITY).ok()?;
        let mut candidate = Candidate::new(Learned { guide: guide.clone(), pilot, is_narrow: false }, false);
        candidate.unseen_noise = evidence.least_noise;
        Some(candidate)
    }
}
