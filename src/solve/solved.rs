//! The exact solver over the values of k of a config.

use crate::config::Config;
use crate::error::{Error, ErrorKind, Result};
use crate::exact::mps::OpenChain;
use crate::exact::{Solution, list_states, solve, solve_periodic};
use crate::model::{Model, StateSpace};
use crate::results::{Estimate, Results, Settings, Warning};
use crate::stop::unless_overdue;
use crate::text::format::short;
use crate::tilt::Tilt;
use rayon::prelude::*;

pub struct Solved {
    pub space: StateSpace,
    pub ks: Vec<f64>,
    pub solutions: Vec<Solution>,
}

/// Gives the share of the tilted ensemble at the config's cap on counts, if it has one, and warns if that matters.
pub fn note_cap(estimate: &mut Estimate, weight: f64, config: &Config) {
    let Some(cap) = config.spec.exact.as_ref().and_then(|exact| exact.max_count) else { return };
    let message =
        format!("{} of the tilted ensemble sits at the cap on counts; double exact.max_count", short(weight, 2));
    let warning = Warning::new("weight-at-cap", message).with_remedy([("exact.max_count", (2 * cap.0.max(1)).into())]);
    estimate.extras.weight_at_cap = Some(weight);
    estimate.warnings.extend((weight > Solution::NEGLIGIBLE_WEIGHT).then_some(warning));
}

pub fn solve_at(model: &dyn Model, space: &StateSpace, k: f64) -> Result<Solution> {
    model.period().map_or_else(|| solve(&space.graph, k), |period| solve_periodic(model, period, space, k))
}

impl Solved {
    /// Refuses past `most` states. The eigenvectors are dropped unless `keep_vectors`.
    pub fn new(config: &Config, ks: Vec<f64>, most: usize, keep_vectors: bool) -> Result<Self> {
        let solved = Self::until_stopped(config, &ks, most, keep_vectors)?;
        if solved.ks == ks { Ok(solved) } else { Err(Error::stopped()) }
    }

    /// The same, less the values of k that a stop leaves no time for.
    pub fn until_stopped(config: &Config, ks: &[f64], most: usize, keep_vectors: bool) -> Result<Self> {
        let model = &*config.model;
        let space =
            model.period().map_or_else(|| StateSpace::list(model, most), |period| list_states(model, period, most));
        let explained = |error: Error| match OpenChain::new(std::slice::from_ref(&config.model)) {
            Err(reason) if error.kind() == ErrorKind::Input && !model.shape().is_empty() => {
                Error::input(format!("{error}; and {reason}"))
            }
            _ => error,
        };
        let space = space.map_err(|error| config.locate(explained(error).blaming("model")))?;
        let (states, at_once) = (space.graph.states() as f64, ks.len().min(rayon::current_num_threads()) as f64);
        let kept = if keep_vectors || !space.at_cap.is_empty() { 32.0 * states * ks.len() as f64 } else { 0.0 };
        let needed = kept + (20.0 + 24.0 * at_once) * space.graph.rates.len() as f64 + 200.0 * at_once * states;
        let fix = "use fewer values of k or threads, or keep no file";
        crate::memory::ensure(needed, "run.k", fix).map_err(|error| config.locate(error))?;
        // Rates grow with |k|, so the outermost values speak for all.
        for tilt in [f64::min, f64::max].into_iter().filter_map(|pick| ks.iter().copied().reduce(pick)).map(Tilt::new) {
            let mut transitions = space.graph.rates.iter().zip(&space.graph.increments);
            transitions
                .try_for_each(|(&rate, &increment)| tilt.transition(rate, increment).map(drop))
                .map_err(|error| config.locate(error.blaming("run.k")))?;
        }
        let solve = |&k: &f64| {
            let mut solution = solve_at(model, &space, k).map_err(|error| error.within(format!("at k = {k}")))?;
            if !keep_vectors && space.at_cap.is_empty() {
                (solution.log_left, solution.log_right) = (Vec::new(), Vec::new());
            }
            Ok(solution)
        };
        let each = ks.par_iter().map(|k| Ok(unless_overdue(solve(k))?.map(|solution| (*k, solution))));
        let (ks, solutions) = each.collect::<Result<Vec<_>>>()?.into_iter().flatten().unzip();
        Ok(Self { space, ks, solutions })
    }

    /// Λ at each k, unless the cap on counts changes it.
    pub fn uncapped_scgf(&self) -> Result<Vec<f64>> {
        let each = self.ks.iter().zip(&self.solutions);
        each.map(|(&k, solution)| solution.check_cap(&self.space.at_cap, k).map(|()| solution.scgf)).collect()
    }

    pub fn results(&self, config: &Config) -> Results {
        let estimate = |(&k, solution): (&f64, &Solution)| {
            let mut estimate =
                Estimate { k, scgf: Some(solution.scgf), ..Estimate::default() }.with_slope(solution.slope, None);
            note_cap(&mut estimate, solution.weight_of(&self.space.at_cap), config);
            let corner = "separate classes of states tie here, so Λ has a corner and the slope is that of one side";
            let unconverged = "Λ is right, but the eigenvectors did not converge outside the leading class of states";
            let warnings = [
                solution.corner.then(|| Warning::new("corner", corner)),
                (!solution.vectors_converged).then(|| Warning::new("eigenvectors", unconverged)),
            ];
            estimate.warnings.extend(warnings.into_iter().flatten());
            estimate
        };
        Results {
            complete: true,
            settings: Settings { states: Some(self.space.graph.states()), ..Settings::default() },
            results: self.ks.iter().zip(&self.solutions).map(estimate).collect(),
            ..Results::default()
        }
    }
}
