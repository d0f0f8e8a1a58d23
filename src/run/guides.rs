//! Finds the guide and the start of every k before any job starts.

use super::study::Study;
use crate::config::{GuideChoice, StartAt};
use crate::control::Control;
use crate::error::{Error, Result};
use crate::guide::{Function, PlannedRun};
use crate::phases::{Evidence, Prepared, Request, Start, Wanted, prepare, rough_range};
use crate::record::{Record, Rough, Settings};
use crate::stop;
use rayon::prelude::*;

/// False if it was stopped first; the guides found so far are kept.
pub fn find_guides(studies: &mut [Study], control: &Control) -> Result<bool> {
    let missing = |studies: &[Study]| {
        let sources = studies.iter().flat_map(|study| &study.header.sources);
        sources.flat_map(|source| &source.guides).filter(|guide| guide.is_none()).count()
    };
    let is_unguided = studies[0].run().guide == GuideChoice::None;
    let stage = if is_unguided { "looking for other phases" } else { "finding guides" };
    control.observer.begin(stage, 0, missing(studies) as u64);
    studies.par_iter_mut().for_each(|study| study.sketch_curve());
    // Along a scan, a fit starts from the terms that it shares with that of its neighbour.
    let along = |row: &mut [Study]| {
        let mut neighbour: &[Option<Prepared>] = &[];
        for study in row {
            study.find_guides(neighbour, control).map_err(|error| study.blame(error))?;
            neighbour = &study.header.sources[0].guides;
        }
        Ok(())
    };
    let rows = studies.par_chunk_by_mut(|_, next| next.header.point.as_ref().is_some_and(|point| point.follows));
    rows.map(along).collect::<Result<()>>()?;
    Ok(missing(studies) == 0)
}

impl Study<'_> {
    fn find_guides(&mut self, hints: &[Option<Prepared>], control: &Control) -> Result<()> {
        // Outwards from 0 on each side, every k starting from the one before. Each shard does the whole scan, so
        // that a guide does not depend on how the jobs are split.
        let ks = &self.run().ks;
        let mut order: Vec<usize> = (0..ks.len()).collect();
        order.sort_by(|&a, &b| ks[a].abs().total_cmp(&ks[b].abs()));
        let (negative, positive): (Vec<usize>, Vec<usize>) = order.into_iter().partition(|&tilt| ks[tilt] < 0.0);
        for source in 0..self.header.sources.len() {
            let scan = |tilts: &[usize]| self.scan(source, tilts, hints, control);
            let (below, above) = rayon::join(|| scan(&negative), || scan(&positive));
            for (&tilt, found) in negative.iter().zip(below?).chain(positive.iter().zip(above?)) {
                if self.header.sources[source].guides[tilt].is_none()
                    && let Some(rough) = self.header.rough.get_mut(tilt)
                {
                    let exact =
                        found.evidence.proven.filter(|_| matches!(found.guide.function, Function::Tabulated { .. }));
                    // A pilot's bias is of the size of its error.
                    let measured = found.evidence.measured.map(|own| Rough {
                        scgf: own.scgf,
                        stderr: 2.0 * own.stderr + 1.0 / self.header.settings.run.time / 64.0,
                    });
                    *rough = exact
                        .map(|scgf| Rough { scgf, stderr: 1e-9 * scgf.abs() })
                        .or(found.evidence.solved.map(|own| Rough { scgf: own.scgf, stderr: own.stderr }))
                        .or(measured.filter(|own| Some(own.scgf + own.stderr) >= found.evidence.proven))
                        .or(*rough);
                }
                self.header.sources[source].guides[tilt] = Some(found);
            }
        }
        Ok(())
    }

    fn planned<'a>(&self, source: usize, k: f64, stop: &'a (dyn Fn() -> bool + Sync)) -> PlannedRun<'a> {
        let (run, source) = (self.run(), &self.header.sources[source]);
        PlannedRun {
            k,
            seed: source.seed,
            time: run.time * if self.header.open.time { 3.0 } else { 1.0 },
            clones: (self.header.ladder.iter().sum::<usize>() * source.replicas) as f64,
            event_driven: run.scheme.selection.is_event_driven(),
            target: run.target_error,
            neighbour: None,
            stop,
        }
    }

    /// Gives every k a rough value before any is refined, where guides or a target could take long to get to it.
    fn sketch_curve(&mut self) {
        let run = self.run();
        let may_be_slow =
            run.target_error.is_some() || matches!(run.guide, GuideChoice::Auto | GuideChoice::Mps) && run.ks.len() > 1;
        if may_be_slow && run.burn_in > 0.0 && !self.has_begun() {
            let of_tilt = |(tilt, &k): (usize, &f64)| {
                let known = self.header.rough.get(tilt).copied().flatten();
                let range = || rough_range(&self.subject, &self.planned(0, k, &stop::is_asked));
                known.or_else(|| {
                    range().map(|[low, high]| Rough { scgf: 0.5 * (low + high), stderr: 0.25 * (high - low) })
                })
            };
            self.header.rough = run.ks.par_iter().enumerate().map(of_tilt).collect();
        }
    }

    /// What is found at `tilts` in turn, up to the first that a stop cuts short.
    fn scan(
        &self,
        source: usize,
        tilts: &[usize],
        hints: &[Option<Prepared>],
        control: &Control,
    ) -> Result<Vec<Prepared>> {
        let (run, known) = (self.run(), &self.header.sources[source].guides);
        let wanted = match run.guide {
            GuideChoice::None => Wanted::None,
            GuideChoice::Exact => Wanted::Exact,
            GuideChoice::Mps => Wanted::Chain,
            GuideChoice::Auto if self.header.open.guide => Wanted::Best,
            _ => Wanted::Learned,
        };
        let limits = self.config.spec.limits_of_chains()?;
        // The search alone is short, and a sitting that ended within it would get nowhere.
        let stop = &|| if wanted == Wanted::None { stop::check().is_err() } else { control.stopped() };
        let search = |tilt: usize, neighbour: Option<(f64, &Prepared)>| {
            let warm = neighbour.filter(|own| !own.1.has_moved()).map(|(k, own)| (k, &own.guide));
            let request = Request {
                planned: PlannedRun { neighbour: warm, ..self.planned(source, run.ks[tilt], stop) },
                wanted,
                limits,
                needs_jumps: run.targets.iter().any(|own| own.0 != "scgf"),
                has_burn_in: run.burn_in > 0.0,
                may_move: run.burn_in > 0.0 && run.start == Some(StartAt::Search),
                only_if_trapped: self.header.open.start && run.target_error.is_none(),
                // The states of another point of a scan are those of another model.
                neighbour: neighbour.filter(|own| own.0 != run.ks[tilt]).map(|own| own.1),
            };
            if stop() { Ok(None) } else { prepare(&self.subject, &request) }
        };
        let mut found: Vec<Prepared> = Vec::new();
        for (place, &tilt) in tilts.iter().enumerate() {
            let hint =
                hints.get(tilt).and_then(Option::as_ref).filter(|own| own.guide.fitted().is_some() && !own.has_moved());
            let neighbour =
                hint.map(|hint| (run.ks[tilt], hint)).or(found.last().map(|own| (run.ks[tilts[place - 1]], own)));
            let Some(own) = known[tilt].clone().map_or_else(|| search(tilt, neighbour), |known| Ok(Some(known)))?
            else {
                return Ok(found);
            };
            control.observer.advance(known[tilt].is_none().into());
            found.push(own);
        }
        // A phase that was found further out is followed back in, as far as it leads.
        let mut revised = found.clone();
        for place in (1..tilts.len()).rev().filter(|_| tilts.iter().any(|&tilt| known[tilt].is_none())) {
            let (outer, inner) = (&revised[place], tilts[place - 1]);
            if outer.has_moved() && !outer.starts_settled() && !revised[place - 1].has_moved() && run.ks[inner] != 0.0 {
                match search(inner, Some((run.ks[tilts[place]], outer)))? {
                    Some(own) if own.has_moved() => revised[place - 1] = own,
                    Some(_) => {}
                    // With one left to find, the next sitting does all of this again.
                    None => return Ok(found[..found.len() - 1].to_vec()),
                }
            }
        }
        Ok(revised)
    }

    /// Takes the guides of an earlier run, which must have one for every k of this one.
    pub fn adopt_guides(&mut self, earlier: &Record) -> Result<()> {
        let (Settings { spec, run: earlier_run, .. }, run) = (&*earlier.header.settings, self.run().clone());
        for (tilt, &k) in run.ks.iter().enumerate() {
            let known = &earlier_run.ks;
            let found = known
                .iter()
                .position(|&own| own == k)
                .and_then(|place| earlier.header.sources[0].guides[place].clone());
            let found = found
                .filter(|own| own.guide.function != Function::None || own.guide.reason.is_some() || own.has_moved());
            let mut found = found.ok_or_else(|| {
                Error::input(format!("it holds no guide for k = {k}; use its values of k, or \"auto\""))
            })?;
            let own = &self.config.spec;
            // A table means something only for the same list of states.
            if matches!(found.guide.function, Function::Tabulated { .. })
                && (spec.model != own.model || spec.exact != own.exact)
            {
                return Err(Error::input("its exact guide belongs to another model; use \"exact\""));
            }
            // Another model's initial law may not be able to give that start.
            let keeps_initial = own.run.as_ref().is_some_and(|run| run.start == Some(StartAt::Initial));
            if spec.model != own.model || run.burn_in == 0.0 || keeps_initial {
                found.start = Start::default();
            }
            if spec.model != own.model
                || spec.observable != own.observable
                || spec.observables != own.observables
                || run.burn_in == 0.0
            {
                found.evidence = Evidence { prospects: found.evidence.prospects, ..Evidence::default() };
            }
            self.subject.kernel(k, &found.guide)?;
            self.header.sources[0].guides[tilt] = Some(found);
        }
        Ok(())
    }
}
