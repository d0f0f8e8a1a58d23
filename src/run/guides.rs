//! Finds the guide of every k before any job starts.

use super::study::Study;
use crate::config::{GuideChoice, StartAt};
use crate::control::Control;
use crate::error::{Error, Result};
use crate::guide::{Function, Guide, PlannedRun, Wanted, prepare};
use crate::record::{Record, Settings};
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
    // Along a scan, a fit starts from the terms that it shares with that of its neighbour.
    let along = |row: &mut [Study]| {
        let mut neighbour: &[Option<Guide>] = &[];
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
    fn find_guides(&mut self, hints: &[Option<Guide>], control: &Control) -> Result<()> {
        // Outwards from 0 on each side, every k starting from the one before. Each shard does the whole scan, so
        // that a guide does not depend on how the jobs are split.
        let ks = &self.run().ks;
        let mut order: Vec<usize> = (0..ks.len()).collect();
        order.sort_by(|&a, &b| ks[a].abs().total_cmp(&ks[b].abs()));
        let (negative, positive): (Vec<usize>, Vec<usize>) = order.into_iter().partition(|&tilt| ks[tilt] < 0.0);
        for source in 0..self.header.sources.len() {
            let scan = |tilts: &[usize]| self.scan(source, tilts, hints, control);
            let (below, above) = rayon::join(|| scan(&negative), || scan(&positive));
            for (tilt, guide) in negative.iter().zip(below?).chain(positive.iter().zip(above?)) {
                self.header.sources[source].guides[*tilt] = Some(guide);
            }
        }
        Ok(())
    }

    /// The guides of `tilts` in turn, up to the first that a stop cuts short.
    fn scan(&self, source: usize, tilts: &[usize], hints: &[Option<Guide>], control: &Control) -> Result<Vec<Guide>> {
        let (run, source) = (self.run(), &self.header.sources[source]);
        // The sizes that `target_error` will choose are not known yet; σ² = 1 gives their order of magnitude.
        let for_target = run.target_error.map_or(0.0, |error| 1.0 / (error * error * run.time));
        let clones = ((self.header.ladder.iter().sum::<usize>() * source.replicas) as f64).max(for_target);
        let wanted = match run.guide {
            GuideChoice::None => Wanted::None,
            GuideChoice::Exact => Wanted::Exact,
            GuideChoice::Auto if self.header.open.guide => Wanted::Best,
            _ => Wanted::Learned,
        };
        // The search alone is short, and a sitting that ended within it would get nowhere.
        let stop = || if wanted == Wanted::None { stop::check().is_err() } else { control.stopped() };
        let mut guides: Vec<Guide> = Vec::new();
        for (place, &tilt) in tilts.iter().enumerate() {
            let k = run.ks[tilt];
            let guide = match &source.guides[tilt] {
                Some(known) => {
                    guides.push(known.clone());
                    continue;
                }
                None if stop() => None,
                None => {
                    let nearer = guides.last().map(|guide| (run.ks[tilts[place - 1]], guide));
                    let neighbour = hints
                        .get(tilt)
                        .and_then(|hint| {
                            Some((k, hint.as_ref().filter(|own| matches!(own.function, Function::Fitted(_)))?))
                        })
                        .or(nearer);
                    let event_driven = run.scheme.selection.is_event_driven();
                    prepare(
                        &self.subject,
                        &PlannedRun {
                            k,
                            seed: source.seed,
                            time: run.time * if self.header.open.time { 3.0 } else { 1.0 },
                            clones,
                            event_driven,
                            wanted,
                            has_burn_in: run.burn_in > 0.0,
                            may_move: run.burn_in > 0.0 && run.start == Some(StartAt::Search),
                            neighbour,
                            stop: &stop,
                            only_if_trapped: self.header.open.start && run.target_error.is_none(),
                        },
                    )?
                }
            };
            let Some(guide) = guide else { break };
            guides.push(guide);
            control.observer.advance(1);
        }
        Ok(guides)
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
            let guide = found.filter(|guide| guide.function != Function::None || guide.reason.is_some());
            let mut guide = guide.ok_or_else(|| {
                Error::input(format!("it holds no guide for k = {k}; use its values of k, or \"auto\""))
            })?;
            // A table means something only for the same list of states.
            if matches!(guide.function, Function::Tabulated { .. })
                && (spec.model != self.config.spec.model || spec.exact != self.config.spec.exact)
            {
                return Err(Error::input("its exact guide belongs to another model; use \"exact\""));
            }
            // Another model's initial law may not be able to give that start.
            guide.start.take_if(|_| spec.model != self.config.spec.model || run.burn_in == 0.0);
            guide
                .start
                .take_if(|_| self.config.spec.run.as_ref().is_some_and(|run| run.start == Some(StartAt::Initial)));
            guide.law.take_if(|_| guide.start.is_none());
            guide
                .least_scgf
                .take_if(|_| spec.model != self.config.spec.model || spec.observable != self.config.spec.observable);
            guide
                .rival
                .take_if(|_| spec.model != self.config.spec.model || spec.observable != self.config.spec.observable);
            self.subject.kernel(k, &guide)?;
            self.header.sources[0].guides[tilt] = Some(guide);
        }
        Ok(())
    }
}
