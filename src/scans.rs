//! All the studies of a config, joined to one file. There is one for each point of a scan or a grid of tilts, and
//! otherwise just one. The library's functions and the command line both go through here.

use crate::commands::{Destination, Stopwatch, execute, prepare, solve};
use crate::config::{Config, Spec};
use crate::engine::Ranks;
use crate::error::{Error, Result};
use crate::model::Model;
use crate::results::Results;
use crate::store::{self, Migration, Stored};
use crate::study::{Control, Shard, Study, check_memory, drive_all, summarise};
use rayon::prelude::*;
use std::path::Path;
use std::sync::Arc;

pub struct Studies<'a> {
    /// The config of the whole, if they are its points.
    pub whole: Option<String>,
    pub list: Vec<Study<'a>>,
}

impl<'a> Studies<'a> {
    /// With `converge`, each has a ladder of sizes.
    pub fn new(config: &'a Config, converge: bool, mut shard: Option<Shard>, ranks: &dyn Ranks) -> Result<Self> {
        let (mut list, mut drawn) = (Vec::new(), None);
        for own in config.studies() {
            let mut run = own.run()?;
            if own.spec.run.as_ref().is_some_and(|run| run.seed.is_none()) {
                if shard.is_some() {
                    let fault = "is needed with --shard, since all shards must share it; add, say, seed = 1";
                    return Err(own.locate(Error::at("run.seed", fault)));
                }
                // Each rank has drawn a seed of its own.
                run.seed = *drawn.get_or_insert_with(|| ranks.all_gather(vec![run.seed])[0]);
            }
            let ladder =
                if converge { run.ladder(&own.spec).map_err(|error| own.locate(error))? } else { vec![run.clones] };
            let jobs = ladder.len() * run.ks.len() * run.replicas;
            list.push(Study::new(own, run, ladder, shard)?);
            // Jobs are dealt out to the shards in turn, and the next study goes on where this one has stopped.
            shard = shard.map(|Shard { index, count }| Shard { index: (index + count - jobs % count) % count, count });
        }
        Ok(Self { whole: (!config.points.is_empty()).then(|| config.spec.to_toml()).transpose()?, list })
    }

    /// The checks that come before any work.
    pub fn prepare(&mut self, control: &Control) -> Result<()> {
        self.list.iter_mut().try_for_each(|study| prepare(study, control))?;
        if self.whole.is_some() { check_memory(&self.list, control) } else { Ok(()) }
    }

    /// Runs to the end or until it is stopped. The results are whole only on rank 0.
    pub fn execute(
        &mut self,
        control: &Control,
        destination: Option<&Destination>,
        stopwatch: Stopwatch,
    ) -> Result<Results> {
        let Some(whole) = &self.whole else { return execute(&mut self.list[0], control, destination, stopwatch) };
        // The first study keeps the account of the time for all.
        let (ranks, first) = (control.ranks, &self.list[0].header);
        let (earlier, mut results) = ((first.cpu_seconds, first.wall_seconds), Results::default());
        let mut save = |studies: &mut [Study]| {
            let (cpu, wall) = stopwatch.read();
            let cpu: f64 = ranks.all_gather(vec![cpu.to_bits()]).into_iter().map(f64::from_bits).sum();
            (studies[0].header.cpu_seconds, studies[0].header.wall_seconds) = (earlier.0 + cpu, earlier.1 + wall);
            let records = studies.iter().map(|study| study.record(ranks)).collect::<Result<Vec<_>>>()?;
            let each = records.par_iter().map(summarise).collect::<Result<Vec<_>>>()?;
            results = Results { output: destination.map(|own| own.name.clone()), ..Results::joined(&each) };
            let points: Vec<_> =
                (0..each.len()).map(|own| (&records[own], &each[own], &studies[own].config.files)).collect();
            match destination.map(|destination| &destination.output) {
                Some(Some(output)) => store::write_points(output, (whole, &results), &points, &mut |point, visit| {
                    studies[point].each_part(ranks, visit)
                }),
                Some(None) => studies.iter().try_for_each(|study| study.each_part(ranks, &mut |_, _| Ok(()))),
                None => Ok(()),
            }
        };
        // The first checkpoint proves that the file can be written, and leaves one to resume after the earliest kill.
        let has_begun = ranks.all_gather(vec![self.list.iter().any(Study::has_begun).into()]).contains(&1);
        if destination.is_some() && !has_begun {
            save(&mut self.list).map_err(|error| Error::input(error.to_string()))?;
        }
        drive_all(&mut self.list, control, &mut save).map(|()| results)
    }
}

/// The exact results of every point.
pub fn solve_all(config: &Config, stopwatch: Stopwatch) -> Result<Results> {
    let each = config.studies().par_iter().map(|own| Ok(solve(own, false, stopwatch)?.1));
    let mut results = Results::joined(&each.collect::<Vec<Result<_>>>().into_iter().collect::<Result<Vec<_>>>()?);
    (results.cpu_seconds, results.wall_seconds) = stopwatch.read();
    Ok(results)
}

/// The results of the studies of a file.
pub fn summarise_all(stored: &[Stored]) -> Result<Results> {
    let each = stored.iter().map(|own| summarise(&own.record)).collect::<Result<Vec<_>>>()?;
    Ok(Results { output: Some(stored[0].name.clone()), ..Results::joined(&each) })
}

/// Goes on with a stored run, to the total `time` if one is given.
pub fn resume_file(
    path: &Path,
    time: Option<f64>,
    own: Option<Arc<dyn Model>>,
    control: &Control,
    stopwatch: Stopwatch,
) -> Result<Results> {
    crate::dataset::is_hdf5(path)?;
    // Claimed before it is read, so that no other writer can move it on in between.
    let destination = Destination::claim(path, true, control)?;
    control.ranks.all_gather(Vec::new());
    let (whole, stored) = Stored::open_all(path)?;
    if own.is_none() && Spec::stored(&stored[0].record.header.config)?.model.is_none() {
        return Err(Error::input(format!(
            "the model of {} is defined in a Rust program, which must resume it itself",
            stored[0].name
        )));
    }
    let config = |stored: &Stored| {
        let mut config = Config::stored(&stored.record.header.config, stored.files()?, own.clone())?;
        config.point.clone_from(&stored.record.header.point);
        Ok(config)
    };
    let (configs, mut list) = (stored.iter().map(config).collect::<Result<Vec<_>>>()?, Vec::new());
    for (config, stored) in configs.iter().zip(&stored) {
        let mut study = Study::reopen(config, stored.record.clone())?;
        time.map_or(Ok(()), |time| study.extend(time))?;
        list.push(study);
    }
    if list
        .iter()
        .zip(&stored)
        .all(|(study, own)| own.record.complete() && study.header.times == own.record.header.times)
    {
        return summarise_all(&stored);
    }
    for (study, stored) in list.iter_mut().zip(stored) {
        study.arrange(control.ranks, control.spread)?;
        let mut migration = Migration::new(study.config, &stored.record);
        for (entry, job, slots) in stored.parts() {
            study.restore(control.ranks, job, slots, || migration.update(job, stored.part(entry)?))?;
        }
    }
    Studies { whole, list }.execute(control, Some(&destination), stopwatch)
}
