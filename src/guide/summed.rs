//! Tries a guide with a sum over shifts where a ring has separated into phases, and keeps it if it does better.

use super::descent::Descent;
use super::learn::{Learned, Learner};
use super::pilot::{Origin, Pilot, PilotPlan};
use super::stored::{Fitted, Form, Guide};
use super::survey::Features;
use crate::kernels::guided::choose::Acts;

/// The smallest fit may take this many budgets.
const MOST_OVERDRAFT: f64 = 4.0;
/// No further guess is tried once a fit leaves under this share of Var V.
const NEARLY_EXACT: f64 = 0.05;
/// The few clones of a pilot show at most one part in so many of the noise that slow waves make in a run.
const UNSEEN_NOISE: f64 = 2.0;

impl Learner<'_> {
    /// `first` is the unguided pilot.
    pub fn or_summed_over_shifts(&self, usual: Learned, first: &Pilot, budget: f64) -> Learned {
        let Some(features) = &self.subject.features(&Form::Shifted) else { return usual };
        let (budget, latest) = (budget.max(self.planned.budget(usual.guide.price.unwrap_or(0.0), 1.0)), &usual.pilot);
        let (transitions, mut others) = (self.subject.transitions_of(&latest.states[0]), Vec::<Learned>::new());
        for guess in features.first_guesses(self.planned.k, &latest.states, false) {
            let is_done = others.iter().any(|own| own.guide.variance_after < Some(NEARLY_EXACT * first.variance));
            if !is_done && Descent::least_cost(&**features, guess.labels.len(), transitions) < MOST_OVERDRAFT * budget {
                others.extend(self.refined(&**features, guess, (first, latest), budget));
            }
        }
        if others.is_empty() {
            return usual;
        }
        let tried = others.into_iter().filter_map(|own| Some((self.effort(&own.guide, first, latest)?, own)));
        let Some(((effort, pilot), best)) = tried.min_by(|a, b| a.0.0.total_cmp(&b.0.0)) else { return usual };
        // A pilot that misses the phase is quiet, and grows too slowly.
        let is_better = |own: (f64, Pilot)| effort < UNSEEN_NOISE * own.0 || pilot.outgrows(&own.1, 2.0);
        if self.effort(&usual.guide, first, latest).is_none_or(is_better) { best } else { usual }
    }

    fn refined(
        &self,
        features: &dyn Features,
        guess: Fitted,
        (first, latest): (&Pilot, &Pilot),
        budget: f64,
    ) -> Option<Learned> {
        let (kernel, plan) =
            (features.kernel(self.tilted, &guess, Acts::Weights).ok()?, PilotPlan { snapshots: 16, ..self.plan });
        let own = plan
            .run_pilot(&*kernel, self.planned.k, Origin::After(latest), self.planned.stream(13), f64::INFINITY)
            .ok()?;
        let tested = self.fit(self.descent(features, (&own, false), 14), (guess, None), budget)?;
        Some(self.judge(features, first, false, tested)).filter(|own| own.guide.used)
    }

    /// Variance times price, and the pilot that shows it. The noise here comes from slow waves, which no mean over states tells, so it is measured.
    fn effort(&self, guide: &Guide, first: &Pilot, latest: &Pilot) -> Option<(f64, Pilot)> {
        let (k, long) = (self.planned.k, PilotPlan { duration: 4.0 * self.plan.duration, snapshots: 8, ..self.plan });
        let kernel = self.subject.kernel(k, guide).ok()?;
        let pilot = long.run_pilot(&*kernel, k, Origin::After(latest), self.planned.stream(15), f64::INFINITY).ok()?;
        Some((pilot.growth.stderr?.powi(2) * guide.price.filter(|_| guide.used).unwrap_or(self.price(first)), pilot))
    }
}
