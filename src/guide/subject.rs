//! A model together with its listed states: what is needed to turn a stored guide into a kernel.

use super::capped::Capped;
use super::energies::ring::stored_waves;
use super::features::{features_of, may_have_features};
use super::given;
use super::pilot::PilotPlan;
use super::stored::{Form, Function, Guide};
use super::survey::Features;

use crate::error::{Error, Result};
use crate::exact::mps::OpenChain;
use crate::exact::{Solution, solve};
use crate::kernels::guided::choose::Guidable;
use crate::kernels::guided::mps::ChainKernel;
use crate::kernels::{Duty, Kernel, Retiming, kernel_with, listed_kernel};
use crate::model::{Clock, JumpModel, MOST_STATES, Model, Packing, StateSpace};
use crate::model::{Family, StateFunction};
use crate::numeric::math::largest;

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

/// A guide must be positive, so states that cannot reach the leading class get a log u this far below the rest.
const LOG_FLOOR: f64 = -30.0;

const CAPS: [f64; 5] = [31.0, 63.0, 127.0, 511.0, 2047.0];

type Known = Vec<(Form, Option<Arc<dyn Features>>)>;

/// A model, with its states listed at most once for all the guides that need them.
pub struct Subject {
    pub model: Arc<dyn Model>,
    /// The log u of the config.
    formula: Option<StateFunction>,
    space: Mutex<Option<Arc<StateSpace>>>,
    /// It is known to have more states than this.
    exceeds: AtomicUsize,
    /// The same model under the latest cap on its counts.
    capped: Mutex<Option<(f64, Arc<Self>)>>,
    features: Mutex<Known>,
    chain: OnceLock<Result<OpenChain>>,
    pub duty: Duty,
    /// Where periodic rates are constant ones under another clock, that model's guides serve.
    pub steady: Option<(Retiming, Box<Self>)>,
}

impl Subject {
    pub fn new(model: Arc<dyn Model>) -> Self {
        Self::for_run(model, None, Duty::Intervals)
    }

    pub fn for_run(model: Arc<dyn Model>, formula: Option<StateFunction>, duty: Duty) -> Self {
        let clock = (duty == Duty::Intervals).then(|| Retiming::of(&model)).flatten();
        let steady = clock.map(|clock| (clock.clone(), Box::new(Self::new(clock.steady))));
        Self {
            model,
            formula,
            duty,
            steady,
            space: Mutex::new(None),
            exceeds: AtomicUsize::new(0),
            capped: Mutex::new(None),
            features: Mutex::default(),
            chain: OnceLock::new(),
        }
    }

    /// Another `model` under the same formula and duty.
    pub fn of(&self, model: Arc<dyn Model>) -> Self {
        Self::for_run(model, self.formula.clone(), self.duty)
    }

    /// The log u that the config or the model itself gives.
    pub fn given(&self, k: f64) -> Option<StateFunction> {
        self.formula.clone().or_else(|| self.model.clone().own_guide(k))
    }

    pub(super) fn features(&self, form: &Form) -> Option<Arc<dyn Features>> {
        let mut known = self.features.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, features)) = known.iter().find(|own| own.0 == *form) {
            return features.clone();
        }
        known.push((form.clone(), features_of(&self.model, form)));
        known[known.len() - 1].1.clone()
    }

    /// An error says why matrix product states cannot guide it.
    pub fn open_chain(&self) -> Result<&OpenChain> {
        let build = || match self.model.jumps().and_then(JumpModel::cap) {
            Some(_) => {
                Err(Error::input("a run does not obey exact.max_count, so matrix product states cannot guide it"))
            }
            None => OpenChain::new(std::slice::from_ref(&self.model)),
        };
        self.chain.get_or_init(build).as_ref().map_err(|error| Error::input(error.message()))
    }

    pub fn may_have_features(&self) -> bool {
        may_have_features(&self.model)
    }

    /// Whether its states can be listed, and are at most so many.
    pub fn has_at_most(&self, most: usize) -> bool {
        let space = (self.exceeds.load(Ordering::Relaxed) < most).then(|| self.space(most).ok()).flatten();
        self.exceeds.fetch_max(if space.is_none() { most } else { 0 }, Ordering::Relaxed);
        space.is_some()
    }

    pub fn capped(&self, cap: f64) -> Arc<Self> {
        let mut known = self.capped.lock().unwrap_or_else(PoisonError::into_inner);
        let fresh = || (cap, Arc::new(Self::new(Arc::new(Capped { model: self.model.clone(), cap }))));
        let own = known.take().filter(|known| known.0 == cap).unwrap_or_else(fresh);
        known.insert(own).1.clone()
    }

    /// The highest cap on the counts of a network that leaves at most so many states. A lower one might cut off a phase.
    pub fn highest_cap(&self, most: usize) -> Option<f64> {
        matches!(self.model.family(), Family::Network(own) if own.cap().is_none() && own.period().is_none())
            .then_some(())?;
        let least = 2.0 * largest(&self.model.some_start());
        let caps = CAPS.into_iter().filter(|&cap| cap >= least);
        caps.take_while(|&cap| self.capped(cap).has_at_most(most)).last()
    }

    /// A time in which a clone makes some thousands of jumps at this `pace`, or more if that lets it see its slowest
    /// first transition. `None` for a model that does not jump.
    pub fn natural_time(&self, pace: f64) -> Option<f64> {
        let model = &*self.model;
        if model.clock() != Clock::Jumps {
            return None;
        }
        let (longest, mut slowest) = (PilotPlan::ample_jumps(model) / pace, f64::INFINITY);
        let _ = model
            .jumps()
            .map(|own| own.all_transitions(&model.some_start(), 0.0, &mut |step| slowest = slowest.min(step.rate)));
        longest.is_finite().then(|| (8.0 / slowest).clamp(longest, 10.0 * longest))
    }

    /// The number of transitions out of a state. A fault there is the run's to report.
    pub fn transitions_of(&self, values: &[f64]) -> f64 {
        let mut count = 0.0;
        let _ = self.model.jumps().map(|jumps| jumps.all_transitions(values, 0.0, &mut |_| count += 1.0));
        count
    }

    /// The listed states, if there are at most `most`.
    pub fn space(&self, most: usize) -> Result<Arc<StateSpace>> {
        let mut listed = self.space.lock().unwrap_or_else(PoisonError::into_inner);
        let space = listed.clone().filter(|space| space.graph.states() <= most);
        let space = space.map_or_else(|| StateSpace::list(&*self.model, most.min(MOST_STATES)).map(Arc::new), Ok)?;
        Ok(listed.insert(space).clone())
    }

    /// The log of the right eigenvector at k, and the solution that it comes from.
    pub fn eigenvector(&self, k: f64, most: usize) -> Result<(Vec<f64>, Solution)> {
        let space = self.space(most)?;
        let solution = solve(&space.graph, k)?;
        solution.check_cap(&space.at_cap, k)?;
        let floor = solution.log_right.iter().copied().filter(|log| log.is_finite()).fold(0.0, f64::min) + LOG_FLOOR;
        Ok((solution.log_right.iter().map(|log| log.max(floor)).collect(), solution))
    }

    /// The kernel at k, under `guide` if that is in use.
    pub fn kernel(&self, k: f64, guide: &Guide) -> Result<Box<dyn Kernel>> {
        let misfit = || Error::input("the stored guide belongs to another model or size");
        if let Some((clock, steady)) = &self.steady {
            return Ok(clock.kernel(steady.kernel(k, guide)?));
        }
        if guide.used && self.model.period().is_some() {
            return Err(misfit());
        }
        if let Some((step, diffusion)) = guide.step.zip(self.model.diffusion()) {
            return self.of(diffusion.with_step(step)).kernel(k, &Guide { step: None, ..guide.clone() });
        }
        if let Some(cap) = guide.cap {
            return self.capped(cap).kernel(k, &Guide { cap: None, ..guide.clone() });
        }
        match &guide.function {
            Function::Tabulated { logs, fingerprint } if guide.used => {
                let space = self.space(MOST_STATES)?;
                // Another release may list the same states in another order.
                let logs = if *fingerprint == space.index.fingerprint() {
                    logs.clone()
                } else {
                    self.eigenvector(k, MOST_STATES)?.0.into()
                };
                listed_kernel(&space.graph, k, Some(space.index.clone()), Some(logs))
            }
            Function::Fitted(fitted) if guide.used => {
                if !fitted.coefficients.iter().all(|value| value.is_finite()) {
                    return Err(Error::run("the guide's coefficients are not finite; use guide = \"none\""));
                }
                if let Family::Kmp(kmp) = self.model.family()
                    && let Some(waves) = stored_waves(kmp, k, fitted)
                {
                    return Ok(Guidable::new(self.model.clone(), k, self.duty)?.in_waves(waves?));
                }
                let features = self.features(fitted.form()).ok_or_else(misfit)?;
                // A later release may know more terms.
                let labels = features.labels();
                let is_sized = fitted.caps.is_empty() || fitted.caps.len() == self.model.width();
                let is_knot =
                    |label: &&String| label.strip_prefix("pair ").is_some_and(|rest| rest.parse::<usize>().is_ok());
                let has_knots = labels.iter().filter(is_knot).all(|label| fitted.labels.contains(label));
                if !(is_sized && has_knots && fitted.labels.iter().all(|label| labels.contains(label))) {
                    return Err(misfit());
                }
                features.kernel(
                    &Guidable::new(self.model.clone(), k, self.duty)?,
                    &fitted.relabelled(labels),
                    guide.acts,
                )
            }
            Function::Chain { vectors, floor } if guide.used => {
                let windows = &self.open_chain()?.windows;
                vectors.fits(windows.sites, windows.values).then_some(()).ok_or_else(misfit)?;
                Ok(Box::new(ChainKernel::new(windows, k, Packing::of(&*self.model), vectors, *floor)?))
            }
            Function::Given if guide.used => {
                let missing = || Error::input("the stored guide is a formula; give it again as { log = \"…\" }");
                let formula = self.given(k).ok_or_else(missing)?;
                given::kernel(&Guidable::new(self.model.clone(), k, self.duty)?, formula, guide.acts)
            }
            _ => kernel_with(&self.model, k, self.duty),
        }
    }
}
