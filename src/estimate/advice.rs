//! Diagnoses in words, each with the changes to a config that cure it.

use super::diagnosis::{BoundFrom, Cure, Diagnosis, Unsettled};
use crate::config::{GuideChoice, MOST_CLONES, Run, StartAt};
use crate::engine::Selection;
use crate::phases::Prospects;
use crate::results::Warning;
use crate::text::format::{round_up, short};
use serde_json::Value;

/// A remedy may multiply the clones by this much. Past it, σ² itself is not known well enough to promise anything.
const DEAREST_REMEDY: f64 = 1e3;

type Changes = Vec<(&'static str, Value)>;

/// A run at one k, and what else it could use.
pub struct Advisor<'a> {
    pub run: &'a Run,
    pub clones: usize,
    pub prospects: Prospects,
}

impl Advisor<'_> {
    /// Their remedies agree: each size is the largest that any of them asks for.
    pub fn warnings(&self, diagnoses: &[Diagnosis]) -> Vec<Warning> {
        let (run, each): (_, Vec<_>) = (self.run, diagnoses.iter().map(|own| self.advise(own)).collect());
        let most = |size: fn(&Cure) -> Option<f64>| each.iter().filter_map(|own| size(&own.2)).fold(0.0, f64::max);
        let (clones, burn_in) = (round_up(most(|cure| cure.clones)).min(MOST_CLONES as f64), most(|cure| cure.burn_in));
        let time = run.rounded(burn_in.max(run.burn_in) + most(|cure| cure.watched));
        let agreed = |(warning, changes, cure): (Warning, Changes, Cure)| {
            let sizes = [
                cure.clones.map(|_| ("run.clones", (clones as u64).into())),
                cure.burn_in.map(|_| ("run.burn_in", burn_in.into())),
                cure.watched.map(|_| ("run.time", time.into())),
            ];
            warning.with_remedy(sizes.into_iter().flatten().chain(changes))
        };
        each.into_iter().map(agreed).collect()
    }

    /// The exact guide where it is cheap, with the start that goes with it. Or else, if `or_learned`, a learned one.
    fn guide(&self, or_learned: bool) -> Changes {
        match self.run.guide {
            GuideChoice::Exact => self.search(),
            GuideChoice::None | GuideChoice::Auto if self.prospects.is_listable => {
                let cap = self.prospects.cap.map(|cap| ("exact.max_count", (cap as u64).into()));
                [vec![("run.guide", "exact".into())], cap.into_iter().collect(), self.search()].concat()
            }
            GuideChoice::None if or_learned && self.prospects.is_learnable => {
                [vec![("run.guide", "auto".into())], self.search()].concat()
            }
            _ => Vec::new(),
        }
    }

    fn search(&self) -> Changes {
        let helps = self.run.start != Some(StartAt::Search) && self.run.burn_in > 0.0;
        helps.then(|| ("run.start", "search".into())).into_iter().collect()
    }

    /// Against too much selection: more clones, or a guide, which needs far fewer.
    fn less_selection(&self, cure: &mut Cure) -> (&'static str, Changes) {
        let (guide, clones) = (self.guide(true), self.clones as f64);
        if self.run.scheme.selection == Selection::None {
            *cure = Cure::default();
            return ("direct sampling fails here, so use selection", vec![("run.selection", "resample".into())]);
        }
        if guide.iter().any(|change| change.0 == "run.guide") {
            cure.clones = cure.clones.map(|wanted| wanted.min(1.25 * clones));
            return ("use a guide and more clones", guide);
        }
        match cure.clones.take_if(|wanted| *wanted > DEAREST_REMEDY * clones) {
            Some(_) => ("no remedy that can be afforded is known", guide),
            None => ("use more clones", guide),
        }
    }

    /// The warning, the changes other than sizes, and the sizes.
    fn advise(&self, diagnosis: &Diagnosis) -> (Warning, Changes, Cure) {
        let (run, clones, mut cure) = (self.run, self.clones, diagnosis.cure(self.run, self.clones as f64));
        let mut selective = |code: &'static str, fault: String| {
            let (advice, changes) = self.less_selection(&mut cure);
            (code, format!("{fault}; {advice}"), changes)
        };
        let (code, message, changes) = match *diagnosis {
            Diagnosis::NoErrorBar => {
                let message = "one replica with one sample after the burn-in has no error bar; use more replicas";
                ("short-history", message.into(), vec![("run.replicas", 8.into())])
            }
            Diagnosis::ShortHistory { time } => {
                let message = format!(
                    "the history is too short for blocks to give a sound error; use a time of at least {} with 200 \
                     samples, or more replicas",
                    short(round_up(time), 2)
                );
                ("short-history", message, vec![("run.replicas", 8.into())])
            }
            Diagnosis::PopulationBias { bias, .. } => selective(
                "population-bias",
                format!("the bias from {clones} clones, about {}, exceeds the standard error", short(bias, 2)),
            ),
            Diagnosis::FewAncestors { count } => selective(
                "few-ancestors",
                format!(
                    "the estimate rests on about {} of the {clones} clones at a time, so its error and bias are too low",
                    short(count.max(1.0), 2)
                ),
            ),
            Diagnosis::ThinLag { count } => selective(
                "thin-lag",
                format!(
                    "only about {} of the {clones} clones have descendants after the lag, so averages in the middle of \
                     a path are biased",
                    short(count, 2)
                ),
            ),
            Diagnosis::NonConvex { ks: [from, k, to], excess } => {
                let (code, message, changes) = selective(
                    "non-convex",
                    format!(
                        "Λ({k}) lies {} above the chord from k = {from} to {to}, which no true Λ does",
                        short(excess, 2)
                    ),
                );
                (code, message + " and a longer burn-in", changes)
            }
            Diagnosis::ShortLag { ref what, lag: None, .. } => {
                let message = format!(
                    "the run after the burn-in is too short to give the {}; run for longer",
                    what.join(" and ")
                );
                ("short-lag", message, Vec::from_iter((run.samples < 200).then(|| ("output.samples", 200.into()))))
            }
            Diagnosis::ShortLag { ref what, lag: Some(lag), is_fixed } => {
                let message = format!(
                    "a lag of {} is too short for the {} to be those of the middle of a path; run for longer",
                    short(lag, 3),
                    what.join(" and ")
                );
                ("short-lag", message, Vec::from_iter(is_fixed.then(|| ("measure.lag", round_up(2.0 * lag).into()))))
            }
            Diagnosis::Coexistence { ref what } => {
                let message = format!(
                    "each replica keeps to its own {what}, as if in one of several phases whose weights this run cannot \
                     tell; run until they mix"
                );
                ("coexistence", message, self.guide(true))
            }
            Diagnosis::CoarseStep { what, error, step } => {
                let message = format!(
                    "the step moves {what} by about {}, which is more than its error; use a shorter one",
                    short(error, 2)
                );
                ("coarse-step", message, vec![("model.step", short(step, 2).parse().unwrap_or(step).into())])
            }
            Diagnosis::NeverSeen => {
                let message = "A grew at the same rate along every line, so the slope has no measured error; unless \
                               it must, what changes it is too rare for this run: use a k further from 0, or a far \
                               longer time";
                ("never-seen", message.into(), Vec::new())
            }
            Diagnosis::SlopeMissed { a } => {
                let message = format!(
                    "the pilot runs did not find the tilt at which the slope is {a} well enough to give the rate \
                     function there; they grow with the run"
                );
                ("slope-missed", message, Vec::new())
            }
            Diagnosis::NotStationary { ref what, ref sign, .. } => {
                ("not-stationary", unsettled(what, sign) + "; use a longer burn-in", self.guide(true))
            }
            Diagnosis::NoJumps { jumps } => {
                let fault = match jumps {
                    0 => "no clone ever jumped, so this is only the potential of the start; unless that is absorbing,"
                        .into(),
                    _ => format!("all the clones together made only {jumps} jumps, too few for sound errors;"),
                };
                ("no-jumps", format!("{fault} use a far longer time"), self.guide(false))
            }
            Diagnosis::OtherPhase { bound, ref source } => {
                let source = match source {
                    BoundFrom::States => "staying among a few states proves".into(),
                    BoundFrom::Pilot => "a pilot run shows".into(),
                    BoundFrom::Tangent { k } => format!("the tangent at k = {k} shows"),
                };
                let changes = [self.search(), self.guide(true)].concat();
                let advice = match changes[..] {
                    [] => "no start or guide that holds them there is known, but more clones and time may",
                    _ => {
                        cure = Cure::default();
                        "start them there"
                    }
                };
                let message = format!(
                    "{source} Λ to be at least {}, so the clones are in another phase than the one that counts; {advice}",
                    short(bound, 3)
                );
                ("other-phase", message, changes)
            }
            Diagnosis::GuideFailed { least } => {
                let message = format!(
                    "a pilot run without the guide showed Λ to exceed {}, so the guide has trapped the clones; do \
                     without it",
                    short(least, 3)
                );
                ("guide-failed", message, vec![("run.guide", "none".into())])
            }
            Diagnosis::NotAsymptotic { shift, ref ladder } => {
                let message = format!(
                    "the estimates do not yet fall on a line in 1/N, so the extrapolation (by {}) is in doubt; use \
                     larger sizes",
                    short(shift, 2)
                );
                ("not-asymptotic", message, vec![("converge.clones", ladder.iter().map(|clones| 4 * clones).collect())])
            }
            Diagnosis::TargetMissed { ref name, reached, .. } => {
                let of = if name == "scgf" { String::new() } else { format!(" of `{name}`") };
                let time = short(run.rounded(run.burn_in + cure.watched.unwrap_or(0.0)), 3);
                let message = format!(
                    "the 95% half-width and the bias{of} come to {}, above the target; resume with --time {time}, or allow \
                     more --max-wall and a longer time",
                    short(reached, 2)
                );
                ("target-missed", message, Vec::new())
            }
            Diagnosis::Rough => (
                "rough",
                "the run was stopped before it got to this k, so this is a value from pilot runs; resume it".into(),
                Vec::new(),
            ),
        };
        (Warning::new(code, message), changes, cure)
    }
}

fn unsettled(what: &str, sign: &Unsettled) -> String {
    match *sign {
        Unsettled::Drift(by) => format!(
            "the {what} still drifts after the burn-in, by {} from the first quarter to the last half",
            short(by, 2)
        ),
        Unsettled::Relaxation { time, shift } => format!(
            "the {what} relaxes over a time of about {}, and the start still shifts it by about {}",
            short(time, 2),
            short(shift, 2)
        ),
        Unsettled::Memory => {
            format!("each replica keeps to its own {what} for the whole run, so the slowest time is longer than that")
        }
    }
}
