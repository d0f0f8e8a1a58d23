//! Reads the checkpoints of format 1, which hold their fields by position, and clones in the encodings of that
//! release's kernels. The types here are that layout, and never change.

use crate::config::{Config, Files, ModelSpec};
use crate::engine::{PackedClones, Progress, Sample};
use crate::error::{Error, Result};
use crate::guide::{Fitted, Function, Guide, Subject};
use crate::model::{MOST_STATES, Packing};
use crate::numeric::random::Stream;
use crate::phases::{Evidence, Prepared, Start};
use crate::record::{
    FORMAT_VERSION, Header, JobKey, JobRecord, Part, Record, Settings, Shard, Source, States, Values, encode,
};
use crate::run::{Piece, SavedPass};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use std::collections::HashMap;
use std::sync::Arc;

/// log Z, potential, observable, log moment, its observable, effective size, coalescence.
type OldSample = [f64; 7];
/// Time, jumps, selections, sample, stream, log Z at the last resampling, interval, whether rates were uneven.
type OldProgress = (f64, u64, u64, OldSample, Stream, f64, f64, bool);
/// Function, whether used, variance before and after, reason, start, least Λ.
type OldGuide = (OldFunction, bool, Option<f64>, Option<f64>, Option<String>, Option<Vec<f64>>, Option<f64>);

#[derive(Deserialize)]
enum OldFunction {
    None,
    Tabulated(Arc<Vec<f64>>),
    Fitted(Vec<String>, Vec<f64>, Vec<f64>),
}

#[derive(Deserialize)]
struct OldHeader {
    config: String,
    times: Vec<f64>,
    grid: (f64, usize),
    ladder: Vec<usize>,
    sources: Vec<(u64, usize, usize, Vec<Option<OldGuide>>)>,
    shard: Option<(usize, usize)>,
    sized: bool,
    width: usize,
    names: Vec<String>,
    exact: Option<Vec<f64>>,
    seconds: (f64, f64),
}

#[derive(Deserialize)]
enum OldValues {
    Bytes(Vec<u8>),
    Reals(Vec<f64>),
}

#[derive(Deserialize)]
struct OldJob {
    key: (usize, usize, u64, usize),
    progress: Option<OldProgress>,
    at_burn_in: Option<OldSample>,
    samples: Vec<OldSample>,
    lines_and_finals: [Option<(OldValues, Vec<f64>)>; 2],
    _replay: Option<(OldProgress, Vec<Vec<u32>>, Vec<u64>)>,
    finished: bool,
}

fn by_position<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    postcard::from_bytes(bytes).map_err(|error| Error::input(format!("the checkpoint is damaged: {error}")))
}

fn sample([log_z, potential, observable, log_moment, moment_observable, effective, coalescence]: OldSample) -> Sample {
    Sample { log_z, potential, observable, log_moment, moment_observable, effective, coalescence, ..Sample::default() }
}

fn guide((function, used, variance_before, variance_after, reason, start, least_scgf): OldGuide) -> Prepared {
    let function = match function {
        OldFunction::None => Function::None,
        OldFunction::Tabulated(logs) => Function::Tabulated { logs, fingerprint: 0 },
        OldFunction::Fitted(labels, coefficients, caps) => {
            Function::Fitted(Fitted { labels, coefficients, caps, ..Fitted::default() })
        }
    };
    Prepared {
        guide: Guide { function, used, variance_before, variance_after, reason, ..Guide::default() },
        start: Start { states: start, ..Start::default() },
        evidence: Evidence { least_scgf, ..Evidence::default() },
    }
}

fn job(old: OldJob) -> JobRecord {
    let [lines, finals] = old.lines_and_finals.map(|states| {
        states.map(|states| match states {
            (OldValues::Bytes(bytes), numbers) => States { values: Values::Bytes(bytes), numbers },
            (OldValues::Reals(reals), numbers) => States { values: Values::Reals(reals), numbers },
        })
    });
    let progress =
        old.progress.map(|(time, jumps, selections, now, stream, settled_log_z, interval, uneven)| Progress {
            time,
            jumps,
            selections,
            now: sample(now),
            stream,
            settled_log_z,
            interval,
            uneven,
            mixed: Default::default(),
        });
    let ((clones, tilt, seed, replica), samples) = (old.key, old.samples.into_iter().map(sample).collect());
    let (key, at_burn_in) = (JobKey { clones, tilt, seed, replica }, old.at_burn_in.map(sample));
    JobRecord { key, progress, at_burn_in, samples, lines, finals, finished: old.finished, ..JobRecord::new(key) }
}

pub fn record(bytes: &[u8]) -> Result<Record> {
    let (old, jobs): (OldHeader, Vec<OldJob>) = by_position(bytes)?;
    let OldHeader {
        config, times, grid, ladder, sized, width, names, exact, seconds: (cpu_seconds, wall_seconds), ..
    } = old;
    let sources = old.sources.into_iter().map(|(seed, replicas, lines, guides)| Source {
        seed,
        replicas,
        lines,
        guides: guides.into_iter().map(|own| own.map(guide)).collect(),
    });
    let (sources, shard, warnings) =
        (sources.collect(), old.shard.map(|(index, count)| Shard { index, count }), Vec::new());
    // Only this kind could have two axes.
    let settings = Arc::new(Settings::try_from(config)?);
    let shape = match &settings.spec.model {
        Some(ModelSpec::Ising(ising)) => {
            ising.sites.iter().flat_map(|sites| sites.items()).map(|length| length.0 as usize).collect()
        }
        _ => Vec::new(),
    };
    let header = Header {
        settings,
        times,
        grid,
        ladder,
        clones_by_k: Vec::new(),
        sources,
        shard,
        sized,
        open: Default::default(),
        revisions: 0,
        width,
        names,
        shape,
        exact,
        warnings,
        warnings_at: Vec::new(),
        quantities: Vec::new(),
        point: None,
        rough: Vec::new(),
        lags_by_blocks: false,
        cpu_seconds,
        wall_seconds,
    };
    Ok(Record { header, jobs: jobs.into_iter().map(job).collect() })
}

pub fn files(bytes: &[u8]) -> Result<Files> {
    let mut files = Files::default();
    files.contents = by_position(bytes)?;
    Ok(files)
}

/// Brings the stored clones of a run up to date.
pub struct Migration<'a> {
    config: &'a Config,
    record: &'a Record,
    subject: Subject,
    /// For each k under an exact guide, today's number of each state that format 1 listed.
    numbers: HashMap<usize, Vec<usize>>,
}

impl<'a> Migration<'a> {
    pub fn new(config: &'a Config, record: &'a Record) -> Self {
        Self { config, record, subject: Subject::new(config.model.clone()), numbers: HashMap::new() }
    }

    /// The ancestry is left behind: today's kernels could not replay it, so the job finds its lines in a new pass.
    pub fn update(&mut self, job: usize, part: Part) -> Result<Part> {
        let job = &self.record.jobs[job];
        let Some(progress) = job.progress.clone().filter(|_| part.format == 1) else { return Ok(part) };
        let (first, cores, observables, log_weights, start_guides): (_, Vec<u64>, Vec<f64>, _, _) =
            by_position(&part.bytes)?;
        let packing = Packing::of(&*self.config.model);
        let (mut rows, mut values) = (vec![0; observables.len() * packing.words()], vec![0.0; packing.width]);
        for (core, row) in
            cores.chunks((cores.len() / observables.len().max(1)).max(1)).zip(rows.chunks_mut(packing.words()))
        {
            self.read_clone(&job.key, core, &mut values)?;
            packing.pack(&values, row);
        }
        let (log_guides, origins, parents, carried) = Default::default();
        let clones = PackedClones {
            first,
            packing,
            rows,
            observables,
            log_weights,
            start_guides,
            log_guides,
            origins,
            parents,
            carried,
        };
        let piece: Piece = Piece {
            passes: vec![SavedPass {
                progress,
                samples: job.samples.len(),
                clones,
                tracer: None,
                watcher: None,
                jumps: Vec::new(),
            }],
        };
        Ok(Part { slots: part.slots, format: FORMAT_VERSION, bytes: encode(&piece)? })
    }

    /// The values of one clone, from the words in which its kernel kept it.
    fn read_clone(&mut self, key: &JobKey, core: &[u64], values: &mut [f64]) -> Result<()> {
        /// Format 1 listed the states of a walker up to this many, and padded a guided lattice with this many bits.
        const MOST_LISTED_WALK: usize = 20_000;
        const PADDING: usize = 16;
        let guide = self.record.header.source(key).guides[key.tilt].as_ref().filter(|own| own.guide.used);
        let (function, width) = (guide.map(|own| &own.guide.function), values.len());
        let mut fill =
            |value: &dyn Fn(usize) -> f64| values.iter_mut().enumerate().for_each(|(place, own)| *own = value(place));
        let (bytes, whole): (&[u8], &[i32]) = (bytemuck::cast_slice(core), bytemuck::cast_slice(core));
        let bit = |place: usize| (core[place / 64] >> (place % 64) & 1) as f64;
        match (&self.config.spec.model, function) {
            (_, Some(Function::Tabulated { logs, .. })) => {
                let state = self.renumbered(key.tilt, logs)?[core[0] as usize];
                self.subject.space(MOST_STATES)?.index.values(state, values);
            }
            (Some(ModelSpec::Chain(_)), _) => values[0] = core[0] as f64,
            (Some(ModelSpec::Walk(_)), _) => match self.subject.space(MOST_LISTED_WALK) {
                Ok(space) => space.index.values(core[0] as usize, values),
                Err(_) => fill(&|axis| whole[axis].into()),
            },
            (Some(ModelSpec::ZeroRange(_) | ModelSpec::Inclusion(_)), None) => fill(&|site| whole[site].into()),
            (Some(ModelSpec::Ising(_)), _) if self.config.model.shape().len() == 2 => fill(&|site| bytes[site].into()),
            (Some(ModelSpec::Lattice(_)), _) if self.config.model.largest_value() > Some(1) => {
                fill(&|site| bytes[site].into())
            }
            (Some(ModelSpec::ZeroRange(_) | ModelSpec::Inclusion(_)), _) => fill(&|site| f64::from_bits(core[site])),
            (Some(spec), Some(_)) if spec.has_sites() => fill(&|site| bit(site + PADDING)),
            (Some(spec), None) if spec.has_sites() => fill(&|site| {
                // Word w began with the site w·width/words.
                let word = ((site + 1) * core.len() - 1) / width;
                bit(64 * word + site - word * width / core.len())
            }),
            _ => fill(&|place| f64::from_bits(core[place])),
        }
        Ok(())
    }

    /// A state is known by its place in the list if the eigenvector agrees there, and otherwise by the eigenvector's
    /// value. States with the same value are images of each other under the model's symmetries.
    fn renumbered(&mut self, tilt: usize, old_logs: &[f64]) -> Result<&[usize]> {
        if !self.numbers.contains_key(&tilt) {
            let logs = self.subject.eigenvector(self.config.ks()?[tilt], MOST_STATES)?.0;
            let mut rising: Vec<usize> = (0..logs.len()).collect();
            rising.sort_by(|&a, &b| logs[a].total_cmp(&logs[b]));
            let number = |(place, &old): (usize, &f64)| match logs.get(place) {
                Some(own) if (own - old).abs() < 1e-8 => place,
                _ => rising[rising.partition_point(|&state| logs[state] < old - 1e-8).min(logs.len() - 1)],
            };
            self.numbers.insert(tilt, old_logs.iter().enumerate().map(number).collect());
        }
        Ok(&self.numbers[&tilt])
    }
}
