//! The exact results of an open chain that is too long to list.

use crate::config::{Config, Tilting};
use crate::error::{Error, Result};
use crate::exact::Solution;
use crate::exact::mps::{Goal, LARGEST_BOND, Limits, Means, OpenChain, Refinement};
use crate::measure::of_mps;
use crate::phases::Phases;
use crate::results::{Estimate, Warning};
use crate::stop::unless_overdue;
use crate::text::format::short;
use std::sync::Arc;

/// Nominal nanoseconds that go into the search for other phases, for each site.
const SEARCH: f64 = 1e5;
/// The step in k for the curvature changes Λ by this many of its errors beyond its tangent. A shorter one would be lost in that error, and a longer one would bend near a transition.
const BEND: f64 = 1e3;

pub struct LongChain<'a> {
    config: &'a Config,
    chain: OpenChain,
    limits: Limits,
    /// The tilt of each observable, over the k of the model.
    shares: Vec<f64>,
}

struct Found {
    solution: Refinement,
    error: f64,
    bound: Option<f64>,
    is_converged: bool,
}

impl<'a> LongChain<'a> {
    /// An error says why the config has no such chain.
    pub fn new(config: &'a Config) -> Result<Self> {
        let (mut models, mut shares): (Vec<Arc<_>>, Vec<f64>) =
            config.plan.counter.observed.iter().map(|own| (own.model.clone(), own.share)).unzip();
        if models.is_empty() {
            (models, shares) = (vec![config.model.clone()], vec![1.0]);
        }
        Ok(Self { config, chain: OpenChain::new(&models)?, limits: config.spec.limits_of_chains()?, shares })
    }

    pub fn states(&self) -> f64 {
        self.chain.states()
    }

    /// Refuses the measures that it cannot give.
    pub fn check(&self) -> Result<()> {
        of_mps::check(&self.config.plan, &self.chain.windows).map_err(|error| self.config.locate(error))
    }

    fn tilts(&self, k: f64) -> Vec<f64> {
        self.shares.iter().map(|share| k * share).collect()
    }

    fn tolerance(&self) -> f64 {
        self.chain.tolerance(self.limits)
    }

    /// To `coarseness` times the tolerance, within so many nominal nanoseconds.
    fn solve(&self, k: f64, [coarseness, most_work]: [f64; 2], progress: &(dyn Fn(f64) + Sync)) -> Result<Found> {
        let (model, tolerance) = (&*self.config.model, coarseness * self.tolerance());
        let Phases { states, bound } = Phases::of(model, k, SEARCH * model.width() as f64);
        let bond_dimension = self.limits.bond_dimension;
        let progress = &|error: f64| progress((libm::log(error / 1e6 / tolerance) / libm::log(1e-6)).clamp(0.0, 1.0));
        let goal = Goal { tolerance: &|_, _| tolerance, bond_dimension, most_work, progress };
        let solved = self.chain.solve(&self.tilts(k), &states, &goal);
        let (solution, is_converged) = solved.map_err(|error| error.within(format!("at k = {k}")))?;
        // A set that goes past a cap on counts bounds another process.
        let bound = bound.filter(|_| self.config.spec.exact.as_ref().is_none_or(|exact| exact.max_count.is_none()));
        let shortfall = bound.zip(solution.scgf()).map_or(0.0, |(bound, scgf)| bound - scgf);
        let (error, is_converged) = (solution.error().max(shortfall), is_converged && shortfall <= tolerance);
        Ok(Found { solution, error, bound, is_converged })
    }

    fn doubt(&self, found: &Found) -> Option<Warning> {
        let lead = format!("Λ is known only to about {}", short(found.error, 2));
        let (bond_dimension, key) = (found.solution.bond_dimension(), "exact.bond_dimension");
        let warning = |reason: String| Warning::new("not-converged", format!("{lead}: {reason}"));
        (!found.is_converged).then(|| match found.bound {
            _ if crate::stop::is_asked() => warning("the solver was stopped; allow more --max-wall".into()),
            Some(bound) if found.error > found.solution.error() => warning(format!(
                "the solver stuck below {}, which a set of states proves; try `fkclone run`",
                short(bound, 9)
            )),
            _ if bond_dimension == self.limits.bond_dimension && bond_dimension < LARGEST_BOND => {
                let doubled = (2 * bond_dimension).min(LARGEST_BOND);
                warning("the bond dimension is at its cap; raise that".into()).with_remedy([(key, doubled.into())])
            }
            _ => warning("further passes gain too little; no remedy is known, but `fkclone run` can test it".into()),
        })
    }

    /// Λ alone; an error if that is in doubt.
    pub fn scgf(&self, k: f64) -> Result<f64> {
        let mut found = self.solve(k, [1.0, f64::INFINITY], &|_| {})?;
        let at_cap = found.solution.eigenvectors().and_then(|vectors| self.weight_at_cap(&Means::of(&vectors)));
        Solution::check_weight(at_cap.unwrap_or(0.0), k)?;
        let fault = |doubt: Warning| Error::run(format!("at k = {k}, {}; or loosen exact.tolerance", doubt.message));
        self.doubt(&found).map(fault).map_or(found.solution.scgf().ok_or_else(Error::stopped), Err)
    }

    /// Λ and its slope to the precision of a plot, or NaN if that takes more than so many nominal nanoseconds.
    pub fn point(&self, k: f64, most_work: f64) -> Result<(f64, f64, f64)> {
        let mut found = self.solve(k, [1e3, most_work], &|_| {})?;
        let vectors = found.solution.eigenvectors().ok_or_else(Error::stopped)?;
        let means = Means::of(&vectors);
        let is_sound = found.is_converged && self.weight_at_cap(&means).is_none_or(|weight| weight < 1e-6);
        let scgf = found.solution.scgf().filter(|_| is_sound).unwrap_or(f64::NAN);
        Ok((k, scgf, means.slopes(&self.chain.windows, &self.tilts(k), |_, _| {})?[0]))
    }

    fn weight_at_cap(&self, means: &Means) -> Option<f64> {
        let cap = self.config.model.jumps()?.cap()? as usize;
        let is_below_all = self.config.model.largest_value().is_some_and(|top| top > cap as u64);
        Some(if is_below_all { means.chances().iter().map(|own| own[cap].abs()).sum() } else { 0.0 })
    }

    /// By the tilt of one observable, from the slopes on both sides.
    fn curvature(&self, found: &Found, tilts: &[f64], (observable, slope): (usize, f64)) -> Option<f64> {
        // At first it is taken to be of the size of the slope.
        let (error, rate) = (found.error.max(self.tolerance()), self.chain.windows.largest_rate());
        let mut step = (BEND * error / slope.abs().max(rate)).sqrt().min(1e-2);
        let (bond_dimension, most_work) = (found.solution.bond_dimension(), found.solution.work.max(1e9));
        let goal = Goal { tolerance: &|_, _| error, bond_dimension, most_work, progress: &|_| {} };
        let slope_at = |step: f64| {
            let mut tilts = tilts.to_vec();
            tilts[observable] += step;
            Some(self.chain.slopes_from(&found.solution, &tilts, &goal)?[observable])
        };
        loop {
            let (above, below) = rayon::join(|| slope_at(step), || slope_at(-step));
            let (above, below) = above.zip(below).filter(|_| !crate::stop::is_asked())?;
            let curvature = (above - below) / (2.0 * step);
            let shorter = (BEND * error / curvature.abs()).sqrt();
            if shorter > 0.4 * step {
                return Some(curvature);
            }
            step = shorter;
        }
    }

    /// All that `exact` gives at one k. `progress` hears the share that is done.
    pub fn estimate(&self, k: f64, progress: &(dyn Fn(f64) + Sync)) -> Result<Estimate> {
        let (mut estimate, tilts) = (Estimate { k, ..Estimate::default() }, self.tilts(k));
        let Some(mut found) = unless_overdue(self.solve(k, [1.0, f64::INFINITY], progress))? else {
            return Ok(estimate);
        };
        (estimate.scgf, estimate.lower_bound) = (found.solution.scgf(), found.bound);
        (estimate.error, estimate.extras.bond_dimension) =
            (Some(found.error).filter(|own| own.is_finite()), Some(found.solution.bond_dimension()));
        estimate.warnings.extend(self.doubt(&found));
        // At k = 0 the total probability is conserved exactly.
        if tilts.iter().all(|&k| k == 0.0) {
            estimate.scgf = Some(0.0);
        }
        let Some(vectors) = found.solution.eigenvectors() else { return Ok(estimate) };
        let (means, windows) = (Means::of(&vectors), &self.chain.windows);
        let Some(slopes) = unless_overdue(means.slopes(windows, &tilts, |_, _| {}))? else { return Ok(estimate) };
        estimate = estimate.with_slope(slopes[0], None);
        estimate.set_measures(
            unless_overdue(of_mps::measures(&self.config.plan, &means, windows, &tilts))?.unwrap_or_default(),
        );
        self.weight_at_cap(&means).inspect(|&weight| super::solved::note_cap(&mut estimate, weight, self.config));
        let curvatures =
            slopes.iter().copied().enumerate().map(|own| Some((self.curvature(&found, &tilts, own)?, None)));
        let curvatures: Vec<_> = curvatures.collect::<Option<_>>().unwrap_or_default();
        estimate.curvature = curvatures.first().map(|own| own.0);
        let tilting = Tilting::of(&self.config.spec)?;
        if !tilting.names.is_empty() {
            let slopes: Vec<_> = slopes.into_iter().map(|slope| (slope, None)).collect();
            estimate.name_observables(&tilting.names, &tilting.tilts_at(k), &slopes, &curvatures);
        }
        Ok(estimate)
    }
}
