//! The routes to a tilted process, and the search for the tilt that makes an event typical.

use super::rounds::go_on;
use crate::config::{Event, Method};
use crate::control::Control;
use crate::engine::{Alone, Dynamics, Population, Sample, Scheme};
use crate::error::{Error, Result};
use crate::exact::solve;
use crate::guide::{PlannedRun, Subject, eigenvector_guide};
use crate::kernels::{Kernel, TiltedRecursion, has_heavy_tails, kernel_for};
use crate::model::StateSpace;
use crate::numeric::random::stream;
use crate::phases::{Request, Wanted, prepare};
use std::sync::Arc;

/// The search solves the eigenproblem a few dozen times, which past this many states costs more than cloning.
const MOST_LISTED: usize = 50_000;
/// The search ends when a better tilt could gain about this much in the log of the variance.
pub const GOOD_ENOUGH: f64 = 0.02;
const MOST_PROBES: usize = 200;
/// Past this mean square, the last weights of the eigenvector route are too rare and heavy to be sampled.
const HEAVIEST_END: f64 = 100.0;
const PROBE_CLONES: usize = 512;

#[derive(Clone)]
pub enum Route {
    Direct,
    TiltedLaw,
    Eigenvector(Arc<StateSpace>),
    Cloned,
    /// For heavy tails.
    LargestTerm,
}

impl Route {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Direct => "direct",
            Self::TiltedLaw => "tilted-law",
            Self::Eigenvector(_) => "eigenvector",
            Self::Cloned => "cloned",
            Self::LargestTerm => "largest-term",
        }
    }
}

/// Λ and Λ′ at one k. A cloned population gives their values at the event's own time.
#[derive(Clone, Copy, Default)]
pub struct Point {
    pub k: f64,
    pub scgf: f64,
    pub slope: f64,
    /// The standard deviation of the log Z that it comes from.
    pub noise: f64,
}

pub struct Sampler<'a> {
    pub subject: Subject,
    pub route: Route,
    /// The states, if they can all be listed.
    pub space: Option<Arc<StateSpace>>,
    pub event: &'a Event,
    pub control: &'a Control<'a>,
}

impl<'a> Sampler<'a> {
    pub fn new(subject: Subject, event: &'a Event, control: &'a Control<'a>) -> Self {
        // A cap on counts would change the process, so a capped list does not serve.
        let space = subject.space(MOST_LISTED).ok().filter(|space| space.at_cap.is_empty());
        // Whether all steps weigh the same does not depend on k, on the side on which Λ is finite.
        let tilted = |k: f64| TiltedRecursion::new(subject.model.recursion().filter(|model| model.is_iid())?, k).ok();
        let is_exact = [1e-9, -1e-9, 0.0].into_iter().find_map(tilted).is_some_and(|kernel| kernel.scgf().is_some());
        let route = match (event.method, is_exact, &space) {
            (Method::Direct, ..) => Route::Direct,
            (Method::Tilted, true, _) => Route::TiltedLaw,
            (Method::Tilted, _, Some(space)) => Route::Eigenvector(space.clone()),
            _ => Route::Cloned,
        };
        Self { subject, route, space, event, control }
    }

    pub fn dynamics<'k>(&'k self, kernel: &'k dyn Kernel, k: f64, route: &Route) -> Dynamics<'k> {
        let resample_below = if matches!(route, Route::Cloned) { Scheme::RESAMPLE.resample_below } else { 0.0 };
        let scheme = Scheme { resample_below, ..Scheme::RESAMPLE };
        Dynamics { model: &*self.subject.model, kernel, tilted: kernel, k, scheme, ranks: &Alone }
    }

    /// The kernel to sample with, and its route. The eigenvector steers paths away from states that lead nowhere, such
    /// as absorbing ones. Where many paths of the event end in those, a cloned population does the work.
    pub fn kernel(&self, k: f64, time: f64) -> Result<(Box<dyn Kernel>, Route)> {
        let guide = match self.route {
            _ if k == 0.0 => None,
            Route::Eigenvector(_) => match eigenvector_guide(&self.subject, k, MOST_LISTED)? {
                (guide, solution) if solution.end_weight_square() <= HEAVIEST_END => Some(guide),
                _ => return Ok((kernel_for(&self.subject.model, k)?, Route::Cloned)),
            },
            Route::Cloned if self.event.guided => {
                // The pilots of a fit take a sixth of the planned run's time, and should see the whole of the event's.
                let (seed, clones, stop) =
                    (self.event.seed, 32.0 * self.event.clones as f64, &|| self.control.stopped());
                let planned = PlannedRun {
                    k,
                    seed,
                    time: 6.0 * time,
                    clones,
                    event_driven: false,
                    target: None,
                    neighbour: None,
                    stop,
                };
                let (has_burn_in, may_move, only_if_trapped) = (false, false, false);
                let request = Request {
                    needs_jumps: false,
                    limits: Default::default(),
                    planned,
                    wanted: Wanted::Learned,
                    has_burn_in,
                    may_move,
                    only_if_trapped,
                    neighbour: None,
                };
                prepare(&self.subject, &request)?.map(|prepared| prepared.guide)
            }
            _ => None,
        };
        Ok((self.subject.kernel(k, &guide.unwrap_or_default())?, self.route.clone()))
    }

    /// Runs `population` to `time`; fails when stopped, or past `most_jumps`.
    pub fn run_until(
        &self,
        population: &mut Population,
        dynamics: &Dynamics,
        time: f64,
        most_jumps: f64,
    ) -> Result<Sample> {
        while population.progress.time < time {
            go_on(self.control)?;
            if population.progress.jumps as f64 > most_jumps {
                return Err(Error::run("the tilt makes too many jumps"));
            }
            population.step(dynamics, time)?;
        }
        population.measure(dynamics)
    }

    /// Fails where k lies outside what the model allows. `most_jumps` bounds a cloned probe, and grows with each.
    fn probe(&self, k: f64, [settling, time]: [f64; 2], most_jumps: &mut f64) -> Result<Point> {
        let tilted = |k: f64| kernel_for(&self.subject.model, k);
        let mut noise = 0.0;
        let (scgf, slope) = match &self.route {
            Route::Eigenvector(space) => solve(&space.graph, k).map(|solution| (solution.scgf, solution.slope))?,
            Route::TiltedLaw => {
                let scgf = |k: f64| {
                    let kernel =
                        self.subject.model.recursion().map(|model| TiltedRecursion::new(model, k)).transpose()?;
                    kernel.and_then(|own| own.scgf()).ok_or_else(|| Error::run("the quadrature does not converge"))
                };
                // Λ may be infinite on one side of 0.
                let (own, step) = (scgf(k)?, 1e-5 * k.abs().max(1e-3));
                let slopes = [step, -step].map(|step| scgf(k + step).map(|other| (other - own) / step));
                let slopes = Vec::from_iter(slopes.into_iter().flatten());
                (own, slopes.iter().sum::<f64>() / slopes.len().max(1) as f64)
            }
            _ if has_heavy_tails(&self.subject.model, k) => return Err(Error::run("the weights have no variance")),
            _ => {
                let kernel = tilted(k)?;
                let dynamics = self.dynamics(&*kernel, k, &self.route);
                let mut population = Population::start(&dynamics, PROBE_CLONES, stream(&[self.event.seed, u64::MAX]))?;
                let start = if settling > 0.0 {
                    self.run_until(&mut population, &dynamics, settling, *most_jumps)?
                } else {
                    Sample::default()
                };
                let end = self.run_until(&mut population, &dynamics, settling + time, *most_jumps)?;
                *most_jumps = 1e6 + 30.0 * population.progress.jumps as f64;
                noise = (end.coalescence + 1.0 / end.effective).sqrt();
                ((end.log_z - start.log_z) / time, (end.observable - start.observable) / time)
            }
        };
        Ok(Point { k, scgf, slope, noise })
    }

    /// The tilt of the sign `sense` at which `beyond` turns true, or the last that still gained something. Cloned probes
    /// look at the `time` after some `settling`.
    pub fn search(&self, sense: f64, [settling, time]: [f64; 2], beyond: impl Fn(&Point) -> bool) -> Result<Point> {
        if matches!(self.route, Route::Direct) || self.control.stopped() {
            return Ok(Point::default());
        }
        let mut most_jumps = f64::INFINITY;
        let origin = match self.probe(0.0, [settling, time], &mut most_jumps) {
            Err(_) if self.control.stopped() => Point::default(),
            probed => probed?,
        };
        let (mut near, mut far, mut last_gain) = (origin, None::<f64>, 0.0);
        let (mut best, mut far_slope) = (origin, None);
        for _ in (0..MOST_PROBES).take_while(|_| !beyond(&origin) && !self.control.stopped()) {
            let k = far.map_or(if near.k == 0.0 { sense * 1e-3 } else { 2.0 * near.k }, |far| 0.5 * (near.k + far));
            let Ok(point) = self.probe(k, [settling, time], &mut most_jumps) else {
                (far, far_slope) = (Some(k), None);
                if (k - near.k).abs() < 1e-6 * k.abs() {
                    break;
                }
                continue;
            };
            let gain = (point.k - near.k) * (point.slope - near.slope) * time;
            // Gains that shrink while k doubles mean that the slope has all but reached its limit.
            let saturated = far.is_none() && gain < last_gain && (point.slope - origin.slope) * point.k * time > 1.0;
            let closed_in = far.is_some() || beyond(&point);
            if beyond(&point) {
                (far, far_slope) = (Some(k), Some(point.slope));
            } else {
                near = point;
            }
            // While the slope has not moved at all, there is nothing to gain over no tilt.
            if closed_in || (point.slope - origin.slope).abs() > 1e-9 * origin.slope.abs() {
                best = point;
            }
            // Over the whole bracket, since on the flat side of a corner one step gains nothing.
            let left = far.zip(far_slope).map_or(gain, |(far, slope)| (far - near.k) * (slope - near.slope) * time);
            if left < GOOD_ENOUGH && (saturated || closed_in) {
                break;
            }
            last_gain = gain;
        }
        Ok(best)
    }
}
