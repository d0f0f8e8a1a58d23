//! The changes to a config that cure a warning.

use crate::config::{GuideChoice, MOST_CLONES, Run, StartAt};
use crate::guide::Prospects;
use crate::results::Warning;
use crate::text::format::round_up;
use serde_json::Value;

pub type Changes = Vec<(&'static str, Value)>;

/// A run at one k, and what else it could use.
#[derive(Clone, Copy)]
pub struct Remedies<'a> {
    pub run: &'a Run,
    pub prospects: Prospects,
}

impl Remedies<'_> {
    /// The exact guide where it is cheap, with the start that goes with it. Or else, if `or_learned`, a learned one.
    pub fn guide(&self, or_learned: bool) -> Changes {
        match self.run.guide {
            GuideChoice::Exact => self.search(),
            GuideChoice::None | GuideChoice::Auto if self.prospects.is_listable => {
                let cap = self.prospects.cap.map(|cap| ("exact.max_count", (cap as u64).into()));
                [vec![("run.guide", "exact".into())], cap.into_iter().collect(), self.search()].concat()
            }
            GuideChoice::None if or_learned && self.prospects.is_learnable => vec![("run.guide", "auto".into())],
            _ => Vec::new(),
        }
    }

    pub fn search(&self) -> Changes {
        let helps = self.run.start != Some(StartAt::Search) && self.run.burn_in > 0.0;
        helps.then(|| ("run.start", "search".into())).into_iter().collect()
    }

    /// Against too much selection: so many `clones`, or a guide, which needs far fewer.
    pub fn clones(&self, clones: f64) -> Changes {
        let guide = self.guide(true);
        let is_new = guide.iter().any(|change| change.0 == "run.guide");
        let clones = if is_new { clones.min(1.25 * self.run.clones as f64) } else { clones };
        [vec![("run.clones", (round_up(clones).min(MOST_CLONES as f64) as u64).into())], guide].concat()
    }

    /// A later burn-in, and no less time after it.
    pub fn burn_in(&self, burn_in: f64) -> Changes {
        let burn_in = self.run.rounded(burn_in);
        let time = self.run.rounded(burn_in + (self.run.time - self.run.burn_in).max(0.5 * burn_in));
        vec![("run.burn_in", burn_in.into()), ("run.time", time.into())]
    }

    pub fn time(&self, time: f64) -> Changes {
        vec![("run.time", self.run.rounded(time).into())]
    }
}

/// Makes the remedies of one k agree: each size is the largest that any of them asks for, and a longer time is still
/// that much longer after a later burn-in.
pub fn reconcile(warnings: &mut [Warning], run: &Run) {
    let asked = |warning: &Warning, key: &str| warning.remedy.get(key).and_then(Value::as_f64);
    let most = |key: &str| warnings.iter().filter_map(|warning| asked(warning, key)).reduce(f64::max);
    let after =
        |warning: &Warning| Some(asked(warning, "run.time")? - asked(warning, "run.burn_in").unwrap_or(run.burn_in));
    let (clones, burn_in) = (most("run.clones"), most("run.burn_in"));
    let time = warnings.iter().filter_map(after).reduce(f64::max).map(|after| after + burn_in.unwrap_or(run.burn_in));
    let time = time.zip(most("run.time")).map(
        |(time, most)| {
            if time > most * (1.0 + 1e-9) { run.rounded(time) } else { most }
        },
    );
    let guide = warnings.iter().find_map(|warning| warning.remedy.get("run.guide").cloned());
    let agreed = [
        ("run.clones", clones.map(|clones| Value::from(clones as u64))),
        ("run.burn_in", burn_in.map(Value::from)),
        ("run.time", time.map(Value::from)),
        ("run.guide", guide),
    ];
    for warning in warnings {
        let own = agreed.iter().filter(|(key, _)| warning.remedy.contains_key(*key));
        let changes: Changes = own.filter_map(|(key, value)| Some((*key, value.clone()?))).collect();
        *warning = warning.clone().with_remedy(changes);
    }
}
