//! The sizes that reach a target, from the results of a smaller run.
//!
//! All values of k share their times and replicas, so that their histories make one array. Each has its own clones,
//! since the noise and the bias at one k can be a thousand times those at another.

use crate::config::{MOST_CLONES, Open, Run};
use crate::engine::Ranks;
use crate::estimate::{Diagnosis, FEWEST_JUMPS, Finding};
use crate::record::Header;
use crate::stats::student;
use crate::text::format::{grouped_range, round_up, short};

/// σ² is taken to be this many times what was measured, for the noise in that and in the run's own error bar.
const MARGIN: f64 = 2.0;
/// The share of the target that the bias may take.
const BIAS_SHARE: f64 = 0.22;
/// Where the config leaves them out: the fewest clones, and the most before time is added in their place.
const FEWEST_CLONES: f64 = 256.0;
const AMPLE_CLONES: f64 = 16_384.0;
/// Nominal nanoseconds that a run may take beyond its needs.
pub const CHEAP: f64 = 1e9;
/// The time after the burn-in over the burn-in, before clones are added in its place.
const WATCHED: f64 = 3.0;

/// The clones, and the times before and after the end of the burn-in.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Size {
    pub clones: f64,
    pub burn_in: f64,
    pub watched: f64,
}

impl Size {
    pub fn of(header: &Header, tilt: usize) -> Self {
        let run = header.run();
        Self { clones: header.clones_at(tilt) as f64, burn_in: run.burn_in, watched: run.time - run.burn_in }
    }

    /// Of one replica.
    pub fn work(&self) -> f64 {
        self.clones * (self.burn_in + self.watched)
    }
}

/// The size of a whole run.
#[derive(Clone, PartialEq)]
pub struct Sizes {
    /// At each k.
    pub clones: Vec<usize>,
    replicas: usize,
    time: f64,
    burn_in: f64,
}

impl Sizes {
    pub fn of(header: &Header) -> Self {
        let (run, clones) = (header.run(), (0..header.run().ks.len()).map(|tilt| header.clones_at(tilt)).collect());
        Self { clones, replicas: run.replicas, time: run.time, burn_in: run.burn_in }
    }

    /// Times that differ from those of `given` are rounded.
    pub fn new(given: &Run, Size { burn_in, watched, .. }: Size, clones: Vec<usize>, replicas: usize) -> Self {
        let is_kept = (burn_in, watched) == (given.burn_in, given.time - given.burn_in);
        Self { clones, replicas, time: if is_kept { given.time } else { given.rounded(burn_in + watched) }, burn_in }
    }

    pub fn applied_to(&self, given: &Run) -> Run {
        let clones = self.clones.iter().copied().max().unwrap_or(given.clones);
        Run { clones, replicas: self.replicas, time: self.time, burn_in: self.burn_in, ..given.clone() }
    }

    /// Those of rank 0. Collective.
    pub fn as_on_first(&self, ranks: &dyn Ranks) -> Self {
        let own = [self.replicas as u64, self.time.to_bits(), self.burn_in.to_bits()].into_iter();
        let all = ranks.all_gather(own.chain(self.clones.iter().map(|&clones| clones as u64)).collect());
        let clones = all[3..][..self.clones.len()].iter().map(|&clones| clones as usize).collect();
        Self { clones, replicas: all[0] as usize, time: f64::from_bits(all[1]), burn_in: f64::from_bits(all[2]) }
    }

    pub fn fewest_clones(&self) -> usize {
        self.clones.iter().copied().min().unwrap_or(0)
    }

    /// Clones times time, over all jobs.
    pub fn work(&self) -> f64 {
        (self.clones.iter().sum::<usize>() * self.replicas) as f64 * self.time
    }
}

impl std::fmt::Display for Sizes {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let clones = grouped_range(self.fewest_clones(), self.clones.iter().copied().max().unwrap_or(0));
        let (time, burn_in) = (short(self.time, 3), short(self.burn_in, 3));
        write!(formatter, "{clones} clones × {} replicas, time {time} (burn-in {burn_in})", self.replicas)
    }
}

/// What a run has shown at one k.
#[derive(Clone, Debug)]
pub struct Trial {
    /// The nominal nanoseconds and the measured seconds of one clone in unit time.
    price: f64,
    pub seconds: f64,
    /// σ², and N times the bias.
    variance: f64,
    bias: f64,
    replicas: f64,
    /// The size that it had, and that with what its diagnoses ask for.
    pub tried: Size,
    pub asked: Size,
    /// Whether a diagnosis, here or in an earlier pilot, has asked for the time after the burn-in, so that none may be cut.
    pub needs_time: bool,
    /// Whether its guide accounts for the states that no clone meets.
    is_solved: bool,
}

impl Trial {
    pub fn of(
        Finding { estimate, diagnoses }: &Finding,
        header: &Header,
        tilt: usize,
        [price, seconds]: [f64; 2],
    ) -> Self {
        let (tried, run) = (Size::of(header, tilt), header.run());
        let (mut asked, mut needs_time, replicas) = (tried, false, run.replicas as f64);
        for diagnosis in diagnoses {
            let cure = diagnosis.cure(run, tried.clones);
            match diagnosis {
                Diagnosis::FewAncestors { .. } | Diagnosis::ThinLag { .. } | Diagnosis::OtherPhase { .. } => {
                    let clones = cure.clones.unwrap_or(0.0).clamp(4.0 * tried.clones, 8.0 * tried.clones);
                    asked.clones = asked.clones.max(round_up(clones));
                }
                Diagnosis::NotStationary { .. } if header.open.burn_in => {
                    asked.burn_in = cure.burn_in.unwrap_or(tried.burn_in);
                    asked.watched = asked.watched.max(asked.burn_in);
                }
                // The values of k share their time, so one whose clones start settled gets its jumps from more of them.
                Diagnosis::NoJumps { jumps } if header.guides_at(tilt).iter().all(|own| own.has_moved()) => {
                    let factor = (3.0 * FEWEST_JUMPS as f64 / *jumps as f64).min(100.0);
                    let more = factor.min(AMPLE_CLONES / tried.clones).max(1.0);
                    asked.clones = asked.clones.max(round_up(more * tried.clones));
                    (asked.watched, needs_time) = (asked.watched.max(factor / more * tried.watched), true);
                }
                Diagnosis::ShortLag { .. } | Diagnosis::NoJumps { .. } => {
                    (asked.watched, needs_time) = (asked.watched.max(cure.watched.unwrap_or(0.0)), true);
                }
                // The sizes follow from σ² and the bias themselves.
                _ => {}
            }
        }
        let is_solved = header.guides_at(tilt).iter().all(|own| own.evidence.solved.is_some());
        let variance = |stderr: Option<f64>| stderr.unwrap_or(0.0).powi(2) * tried.clones * replicas * tried.watched;
        // A few replicas agree by chance often enough.
        let least = variance(estimate.extras.least_stderr);
        // More clones do not mend the error from a step.
        let of_step = header.guides_at(tilt).first().and_then(|own| own.evidence.step_errors).map_or(0.0, |own| own[0]);
        let bias = (tried.clones * (estimate.bias.unwrap_or(0.0) - of_step).abs()).max(0.5 * least);
        let of_scgf = run.target_of("scgf").map_or(0.0, |_| variance(estimate.stderr).max(least));
        // Each result counts as the error in Λ that is as far from its target.
        let others = run.targets.iter().filter(|own| own.0 != "scgf");
        let others = others.filter_map(|(name, target)| Some((estimate.accuracy(name)?, run.target_error? / target)));
        let (variance, bias) = others.fold((of_scgf, bias), |(most, bias), (own, scale)| {
            (most.max(variance(Some(scale * own.stderr))), bias.max(tried.clones * scale * own.bias))
        });
        Self { price, seconds, variance, bias, replicas, tried, asked, needs_time, is_solved }
    }

    pub fn asks_for_more(&self) -> bool {
        self.asked != self.tried
    }

    /// The same, as if the run had had what it asks for.
    pub fn granted(&self) -> Self {
        Self { tried: self.asked, ..self.clone() }
    }

    /// Clones times replicas times the time after the burn-in.
    fn needed(&self, replicas: f64, target: f64) -> f64 {
        let stderr = (1.0 - BIAS_SHARE) * target / student(0.05, (replicas - 1.0).max(7.0));
        // More replicas also know their own error better. No error is below the effect of one clone.
        let margin = if replicas > 8.0 { 0.85 * MARGIN } else { MARGIN };
        (margin * self.variance / (stderr * stderr)).max(if self.variance > 0.0 && !self.is_solved {
            1.5 / stderr
        } else {
            0.0
        })
    }

    /// The cheapest size for the error `aim` that is nowhere below the one that was tried, with at least so many `clones`.
    fn size(&self, given: &Run, open: Open, (clones, replicas): (f64, f64), [aim, target]: [f64; 2]) -> Size {
        let (needed, tried) = (self.needed(replicas, aim), self.tried);
        // A smaller error shows a longer tail of the start. That tail is held against the target, whatever the aim.
        let is_sharper = open.burn_in && self.needed(replicas, target) > 4.0 * self.replicas * tried.work();
        let burn_in = if is_sharper { given.rounded(1.5 * tried.burn_in) } else { tried.burn_in };
        let clones = clones.max((needed / replicas / tried.watched.max(WATCHED * burn_in)).min(AMPLE_CLONES));
        let least =
            if open.time && !self.needs_time && burn_in > 0.0 { tried.watched.min(burn_in) } else { tried.watched };
        Size { clones, burn_in, watched: (needed / replicas / clones).max(least) }
    }
}

/// The trials at every k, in order, and the run that they are to size.
pub struct Plan {
    pub trials: Vec<Trial>,
    pub given: Run,
    pub open: Open,
}

impl Plan {
    pub fn granted(&self) -> Self {
        Self { trials: self.trials.iter().map(Trial::granted).collect(), given: self.given.clone(), ..*self }
    }

    pub fn seconds_of(&self, sizes: &Sizes) -> f64 {
        let each = self.trials.iter().zip(&sizes.clones).map(|(own, &clones)| own.seconds * clones as f64);
        each.sum::<f64>() * sizes.replicas as f64 * sizes.time
    }

    /// The half-width of the 95% interval plus the bias that a run should have, at the worst k.
    pub fn error_of(&self, sizes: &Sizes) -> f64 {
        let (replicas, watched) = (sizes.replicas as f64, sizes.time - sizes.burn_in);
        let of_tilt = |(own, &clones): (&Trial, &usize)| {
            let stderr = (own.variance / (clones as f64 * replicas * watched)).sqrt();
            student(0.05, (replicas - 1.0).max(7.0)) * stderr + own.bias / clones as f64
        };
        self.trials.iter().zip(&sizes.clones).map(of_tilt).fold(0.0, f64::max)
    }

    /// `aims` holds the error that is wanted at each k, which is above the `target` where time is short.
    fn with_replicas(&self, replicas: usize, aims: &[f64], target: f64) -> Sizes {
        let (given, open, each) = (&self.given, self.open, || self.trials.iter().zip(aims));
        let price: f64 = self.trials.iter().map(|own| own.price).sum();
        let longest = self.trials.iter().map(|own| own.tried.burn_in + own.tried.watched).fold(0.0, f64::max);
        let cheap = FEWEST_CLONES.min(CHEAP / (price * given.replicas as f64 * longest).max(1.0));
        let fewest = if open.clones { cheap } else { given.clones as f64 };
        let fewest = fewest.max(given.trajectories.div_ceil(replicas) as f64);
        let least = |own: &Trial, aim: f64| fewest.max(own.tried.clones).max(1.3 * own.bias / (BIAS_SHARE * aim));
        let shared = each().map(|(own, &aim)| own.size(given, open, (least(own, aim), replicas as f64), [aim, target]));
        let shared = shared.fold(Size { clones: 0.0, burn_in: 0.0, watched: 0.0 }, |most, own| Size {
            burn_in: most.burn_in.max(own.burn_in),
            watched: most.watched.max(own.watched),
            ..most
        });
        let clones = |(own, &aim): (&Trial, &f64)| {
            let clones =
                least(own, aim).max(own.needed(replicas as f64, aim) / replicas as f64 / shared.watched - 1e-6);
            let is_raised = clones > given.clones as f64 || open.clones;
            (if is_raised { round_up(clones).min(MOST_CLONES as f64) } else { clones }) as usize
        };
        Sizes::new(given, shared, each().map(clones).collect(), replicas)
    }

    fn for_aims(&self, aims: &[f64], target: f64) -> Sizes {
        let usual = self.with_replicas(self.given.replicas, aims, target);
        let more = self.open.replicas.then(|| self.with_replicas(16, aims, target));
        more.filter(|more| more.work() <= usual.work()).unwrap_or(usual)
    }

    /// The cheapest sizes for `target` that are nowhere below those that were given or tried.
    pub fn sizes(&self, target: f64) -> Sizes {
        self.for_aims(&vec![target; self.trials.len()], target)
    }

    /// Those sizes, and then sizes that give up ever more precision. The dearest k gives up first, so that it does not
    /// take the time of the others.
    pub fn ever_cheaper(&self, target: f64) -> impl Iterator<Item = Sizes> {
        let cost = |own: &Trial| own.seconds * own.needed(self.given.replicas as f64, target);
        let costs: Vec<f64> = self.trials.iter().map(cost).collect();
        let most = std::iter::successors(Some(costs.iter().copied().fold(0.0, f64::max)), |most| Some(most / 1.2));
        most.take(400).map(move |most| {
            self.for_aims(&Vec::from_iter(costs.iter().map(|cost| target * (cost / most).sqrt().max(1.0))), target)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Config;

    #[test]
    fn a_shortage_of_time_costs_precision_and_not_burn_in() {
        let text = "model = { kind = 'exclusion', sites = 8 }\nobservable.kind = 'current'\nrun.k = 1";
        let given = Run { replicas: 8, ..Config::from_toml(text).unwrap().run().unwrap() };
        let tried = Size { clones: 256.0, burn_in: 10.0, watched: 10.0 };
        let (price, seconds, variance, bias, replicas, needs_time, is_solved) =
            (1e3, 1e-6, 1.0, 0.0, 8.0, false, false);
        let trials =
            vec![Trial { price, seconds, variance, bias, replicas, tried, asked: tried, needs_time, is_solved }];
        let plan = Plan { trials, given, open: Open { clones: true, time: true, burn_in: true, ..Open::default() } };
        let (whole, least) = (plan.sizes(1e-3), plan.ever_cheaper(1e-3).last().unwrap());
        assert!(whole.burn_in > tried.burn_in && least.work() < 0.1 * whole.work());
        assert_eq!(least.burn_in, whole.burn_in);
    }
}
