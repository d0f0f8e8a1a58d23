//! The commands that answer in one sitting, at every point of a config.

use super::stopwatch::Stopwatch;
use super::tilts::exact_tilts;
use crate::config::event::{Event, PathSampling, Reach, Transit};
use crate::config::{AsksOfStates, Config, Spec, Tilting};
use crate::control::Control;
use crate::error::Result;
use crate::estimate::place_on_axis;
use crate::kernels::kernel_for;
use crate::model::{MOST_STATES, Model};
use crate::rare::{self, Trajectory};
use crate::report::Printed;
use crate::report::paths::{print_answers, print_least_action, print_sampled};
use crate::results::{Estimate, Results};
use crate::solve::{LongChain, Solved, add_exact_means, long_chain};
use crate::stop::unless_overdue;
use crate::store::answers::{self, Columns};
use crate::store::{Output, put_estimates};
use rayon::prelude::*;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

/// Steps of progress in the solution at one k.
const TICKS: u64 = 100;

#[derive(Clone, Copy, PartialEq)]
pub enum Question {
    Exact,
    Probability,
    Path,
    Metropolis,
}

/// The answer at one point.
struct Answered {
    printed: Printed,
    /// The config, with its defaults written out.
    spec: Spec,
    columns: Columns,
    paths: Vec<Trajectory>,
}

/// The question at one point, checked and ready to be answered.
type Work<'a> = Box<dyn FnOnce(&Control, Stopwatch) -> Result<Answered> + 'a>;

impl Question {
    fn command(self) -> &'static str {
        match self {
            Self::Exact => "exact",
            Self::Probability => "probability",
            Self::Path => "path",
            Self::Metropolis => "metropolis",
        }
    }

    pub fn asks_of_states(self) -> AsksOfStates {
        match self {
            Self::Exact | Self::Probability => Spec::has_set,
            Self::Path => |_| true,
            Self::Metropolis => |_| false,
        }
    }

    /// Every point is checked before any is answered. A point that a stop leaves no time for has a row with no number.
    /// `show` gets the answer before it is written, so that a full disk does not lose it.
    pub fn answer(
        self,
        config: &Config,
        (control, stopwatch): (&Control, Stopwatch),
        output: Option<&Output>,
        show: impl FnOnce(&Printed) -> Result<()>,
    ) -> Result<Printed> {
        if self == Self::Exact && !config.spec.has_set() {
            return answer_tilts(config, (control, stopwatch), output, show);
        }
        let points = config.studies();
        let checked =
            points.iter().map(|point| self.check(point, output.is_some()).map_err(|error| point.locate(error)));
        let mut each = Vec::new();
        for (point, work) in points.iter().zip(checked.collect::<Result<Vec<_>>>()?) {
            let answered = if each.is_empty() {
                work(control, stopwatch).map(Some)
            } else if control.stopped() {
                Ok(None)
            } else {
                unless_overdue(work(control, Stopwatch::start()))
            };
            each.push(answered.map_err(|error| point.locate(error))?);
        }
        let skipped = Printed {
            table: "not reached\n".into(),
            json: serde_json::json!({ "complete": false }),
            ..Printed::default()
        };
        let placed: Vec<_> = points
            .iter()
            .zip(&each)
            .map(|(point, own)| (place(point), own.as_ref().map_or(&skipped, |own| &own.printed)))
            .collect();
        let (printed, spec) = match &each[0] {
            Some(only) if config.points.is_empty() => (only.printed.clone(), &only.spec),
            _ => (Printed::of_points(&placed, stopwatch.read()), &config.spec),
        };
        show(&printed)?;
        let Some(output) = output else { return Ok(printed) };
        answers::write(output, self.command(), &spec.to_toml()?, &printed, |file| {
            for (index, own) in each.iter().enumerate().filter_map(|(index, own)| Some((index, own.as_ref()?))) {
                let group = if config.points.is_empty() {
                    file.clone()
                } else {
                    answers::point(file, index, &own.spec.to_toml()?)?
                };
                answers::put_paths(&group, &*points[index].model, &own.paths)?;
                answers::put_columns(&group, own.columns, &own.printed)?;
            }
            if config.points.is_empty() {
                Ok(())
            } else {
                answers::put_columns(
                    file,
                    each.iter().flatten().next().map_or(answers::OF_A_SET, |own| own.columns),
                    &printed,
                )
            }
        })?;
        Ok(printed)
    }

    fn check(self, point: &Config, keeps_paths: bool) -> Result<Work<'_>> {
        let (mut spec, model, warnings) = (point.spec.clone(), &point.model, point.warnings());
        Ok(match self {
            Self::Exact | Self::Probability if spec.has_set() => {
                let reach = Reach::check(point, &mut spec, self == Self::Exact)?;
                reach
                    .clones
                    .filter(|_| self == Self::Probability)
                    .map_or(Ok(()), |clones| ensure_memory(&reach.model, clones, "run.clones"))?;
                Box::new(move |control, stopwatch| {
                    let (mut found, seed) = match self {
                        Self::Exact => (rare::reach::solve(&reach, control)?, None),
                        _ => (
                            rare::reach::estimate(&reach, if keeps_paths { reach.paths } else { 0 }, control)?,
                            Some(reach.seed),
                        ),
                    };
                    found.iter_mut().for_each(|one| one.found.warnings.extend(reach.warnings.iter().cloned()));
                    let (printed, paths) =
                        (print_answers(&found, seed, stopwatch.read()), found.pop().map(|last| last.paths));
                    Ok(Answered { printed, spec, columns: answers::OF_A_SET, paths: paths.unwrap_or_default() })
                })
            }
            Self::Exact | Self::Probability => {
                let event = point.of_observable(|_| Event::check(&mut spec))?;
                ensure_memory(model, event.clones, "run.clones")?;
                Box::new(move |control, stopwatch| {
                    let mut found = rare::probabilities(point, &event, control)?;
                    found.iter_mut().for_each(|one| one.warnings.extend(warnings.iter().cloned()));
                    let printed = Printed::of_probabilities(&found, event.seed, stopwatch.read());
                    Ok(Answered { printed, spec, columns: answers::OF_BOUNDS, paths: Vec::new() })
                })
            }
            Self::Path => {
                let transit = Transit::check(&mut spec, model)?;
                Box::new(move |control, stopwatch| {
                    let found = rare::action::least_action(&transit, control)?;
                    let printed = print_least_action(&found, &model.names(), stopwatch.read());
                    Ok(Answered { printed, spec, columns: answers::OF_A_PATH, paths: vec![found.path] })
                })
            }
            Self::Metropolis => {
                let wanted = point.of_observable(|_| PathSampling::check(&mut spec))?;
                // A path keeps some of its states, at each k and some between them.
                ensure_memory(
                    model,
                    2 * wanted.replicas * (wanted.ks.len() + 1) / rayon::current_num_threads(),
                    "run.replicas",
                )?;
                Box::new(move |control, stopwatch| {
                    let mut sampled = rare::metropolis::sample(model, &wanted, control)?;
                    sampled.results.iter_mut().for_each(|one| one.warnings.extend(warnings.iter().cloned()));
                    let printed = print_sampled(&sampled, &wanted, stopwatch.read());
                    Ok(Answered { printed, spec, columns: answers::OF_TILTED_PATHS, paths: Vec::new() })
                })
            }
        })
    }
}

/// For two copies of so many `states` on each thread.
fn ensure_memory(model: &Arc<dyn Model>, states: usize, key: &str) -> Result<()> {
    let words = kernel_for(model, 0.0).map_or(model.width(), |kernel| kernel.words()) + 8;
    let needed = 16.0 * words as f64 * (states * rayon::current_num_threads()) as f64;
    crate::memory::ensure(needed, key, "give less, or use fewer threads")
}

/// An estimate with no number, that says where a point lies.
fn place(point: &Config) -> Estimate {
    let mut place = Estimate { scan: point.scanned(), ..Estimate::default() };
    if let Some(tilting) = Tilting::of(&point.spec).ok().filter(|own| own.axes.len() > 1) {
        place.name_observables(&tilting.names, &tilting.tilts_at(tilting.line().1[0]), &[], &[]);
    }
    place
}

/// The exact Λ at every point and k that there is time for, and for a single point its solutions if they are wanted.
pub fn solve_tilts(
    config: &Config,
    control: &Control,
    stopwatch: Stopwatch,
    keeps_vectors: bool,
) -> Result<(Results, Option<Solved>)> {
    let keeps_vectors = keeps_vectors && config.points.is_empty();
    let tilts = config
        .studies()
        .iter()
        .map(|point| Ok(point.ks()?.len().max(Tilting::of(&point.spec)?.slopes.len()) as u64))
        .sum::<Result<u64>>()?;
    control.observer.begin("solving", 0, TICKS * tilts);
    let by_chain = |chain: &LongChain, k: f64| {
        let done = AtomicU64::new(0);
        let progress = |share: f64| {
            let ticks = (share * TICKS as f64) as u64;
            control.observer.advance(ticks.saturating_sub(done.fetch_max(ticks, Ordering::Relaxed)));
        };
        chain.estimate(k, &|share| progress(0.8 * share)).inspect(|_| progress(1.0))
    };
    let solve = |point: &Config| {
        let (ks, mut solved, mut results) = (exact_tilts(point)?, None, Results::default());
        if let Some(chain) = unless_overdue(long_chain(point, MOST_STATES))?.flatten() {
            chain.check()?;
            let each = ks.par_iter().with_max_len(1).map(|&k| by_chain(&chain, k));
            results.results = each.collect::<Result<_>>().map_err(|error| point.locate(error))?;
            results.complete = !control.stopped() || results.results.iter().all(|own| own.curvature.is_some());
        } else {
            solved = unless_overdue(Solved::until_stopped(
                point,
                &ks,
                MOST_STATES,
                keeps_vectors || point.plan.is_asked_for,
            ))?;
            if let Some(solved) = &solved {
                results = solved.results(point);
                unless_overdue(add_exact_means(&mut results.results, point, solved))?;
            }
            results.complete = crate::stop::check().is_ok();
            for (tilt, &k) in ks.iter().enumerate() {
                if solved.as_ref().is_none_or(|solved| !solved.ks.contains(&k)) {
                    results.results.insert(tilt, Estimate { k, ..Estimate::default() });
                }
            }
            control.observer.advance(TICKS * ks.len() as u64);
        }
        let (warnings, tilting) = (point.warnings(), Tilting::of(&point.spec)?);
        for (tilt, estimate) in results.results.iter_mut().enumerate() {
            place_on_axis(estimate, &tilting, tilt);
            estimate.scan = point.scanned();
            estimate.warnings.extend(warnings.iter().cloned());
        }
        Ok((results, solved.filter(|solved| keeps_vectors && solved.ks == ks)))
    };
    let each: Vec<Result<_>> = config.studies().par_iter().map(solve).collect();
    let (each, mut solved): (Vec<_>, Vec<_>) = each.into_iter().collect::<Result<_>>()?;
    let mut results = Results::joined(&each);
    (results.cpu_seconds, results.wall_seconds) = stopwatch.read();
    Ok((results, solved.swap_remove(0)))
}

fn answer_tilts(
    config: &Config,
    (control, stopwatch): (&Control, Stopwatch),
    output: Option<&Output>,
    show: impl FnOnce(&Printed) -> Result<()>,
) -> Result<Printed> {
    let (mut results, solved) = solve_tilts(config, control, stopwatch, output.is_some())?;
    results.output = output.map(|output| output.name.clone());
    let printed = Printed::of_results(&results);
    show(&printed)?;
    let Some(output) = output else { return Ok(printed) };
    answers::write(output, "exact", &config.spec.to_toml()?, &printed, |file| {
        put_estimates(file, &results)?;
        solved.map_or(Ok(()), |solved| answers::put_eigenvectors(file, &*config.model, &solved))
    })?;
    Ok(printed)
}
