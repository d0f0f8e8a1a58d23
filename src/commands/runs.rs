//! All the studies of a config, joined to one file. There is one for each point of a scan or a grid of tilts, and
//! otherwise just one.

use super::stopwatch::Stopwatch;
use super::tilts::tilts_of_run;
use crate::config::{Config, GuideChoice, Program};
use crate::control::Control;
use crate::error::{Error, ErrorKind, Result};
use crate::estimate::summarise;
use crate::record::{Shard, encode};
use crate::results::Results;
use crate::run::{Study, drive, memory_of};
use crate::store::{self, Migration, Output, Stored};
use rayon::prelude::*;
use std::path::Path;

/// The file of a run. Rank 0 alone holds it.
pub struct Destination(Option<Output>);

impl Destination {
    pub fn claim(path: &Path, replace: bool, control: &Control) -> Result<Self> {
        (control.ranks.rank() == 0).then(|| Output::claim(path, replace)).transpose().map(Self)
    }
}

/// Ranks read their config and files each for itself, and may see different ones.
fn agree(work: &impl serde::Serialize, control: &Control) -> Result<()> {
    let all = control.ranks.all_gather(vec![crc32fast::hash(&encode(work)?).into()]);
    all.iter().position(|&own| own != all[0]).map_or(Ok(()), |rank| {
        Err(Error::input(format!(
            "rank {rank} has another config, or other files, than rank 0; give all ranks the same ones"
        )))
    })
}

pub struct Studies<'a> {
    /// The config of the whole, if they are its points.
    pub whole: Option<String>,
    pub list: Vec<Study<'a>>,
}

impl<'a> Studies<'a> {
    /// With `converge`, each has a ladder of sizes.
    pub fn new(config: &'a Config, converge: bool, mut shard: Option<Shard>, control: &Control) -> Result<Self> {
        if control.ranks.size() > 1 {
            agree(&(config.spec.to_toml()?, &config.files.contents, converge, shard), control)?;
        }
        let (mut list, mut drawn) = (Vec::new(), None);
        for own in config.studies() {
            crate::stop::check()?;
            let mut run = own.run()?;
            if own.spec.run.as_ref().is_some_and(|run| run.seed.is_none()) {
                if shard.is_some() {
                    let fault = "is needed with --shard, since all shards must share it; add, say, seed = 1";
                    return Err(own.locate(Error::at("run.seed", fault)));
                }
                // Each rank has drawn a seed of its own.
                run.seed = *drawn.get_or_insert_with(|| control.ranks.all_gather(vec![run.seed])[0]);
            }
            run.ks = tilts_of_run(own, &run, control)?;
            let ladder =
                if converge { run.ladder(&own.spec).map_err(|error| own.locate(error))? } else { vec![run.clones] };
            let jobs = ladder.len() * run.ks.len() * run.replicas;
            list.push(Study::new(own, run, ladder, shard)?);
            // Jobs are dealt out to the shards in turn, and the next study goes on where this one has stopped.
            shard = shard.map(|Shard { index, count }| Shard { index: (index + count - jobs % count) % count, count });
        }
        Ok(Self { whole: (!config.points.is_empty()).then(|| config.spec.to_toml()).transpose()?, list })
    }

    /// The checks that come before any work. Returns the bytes that it needs.
    pub fn prepare(&mut self, control: &Control) -> Result<f64> {
        for study in &mut self.list {
            study.arrange(control.ranks, control.spread)?;
            if let (config, GuideChoice::From(name)) = (study.config, study.run().guide.clone()) {
                let adopted = Stored::open(&config.files.path(&name))
                    .and_then(|earlier| study.adopt_guides(&earlier.record).map_err(|error| error.within(&name)));
                adopted.map_err(|error| config.locate(error.blaming("run.guide")))?;
            }
        }
        memory_of(&self.list, control)
    }

    /// Runs to the end or until it is stopped. The results are whole only on rank 0.
    pub fn execute(
        &mut self,
        control: &Control,
        destination: Option<&Destination>,
        stopwatch: Stopwatch,
    ) -> Result<Results> {
        // The first study keeps the account of the time for all.
        let (ranks, first, whole) = (control.ranks, &self.list[0].header, self.whole.as_deref());
        let earlier = (first.cpu_seconds, first.wall_seconds);
        let spent = || {
            let (cpu, wall) = stopwatch.read();
            (
                earlier.0 + ranks.all_gather(vec![cpu.to_bits()]).into_iter().map(f64::from_bits).sum::<f64>(),
                earlier.1 + wall,
            )
        };
        let save = |studies: &mut [Study], destination: Option<&Destination>| {
            (studies[0].header.cpu_seconds, studies[0].header.wall_seconds) = spent();
            let records = studies.iter().map(|study| study.record(ranks)).collect::<Result<Vec<_>>>()?;
            let each = records.par_iter().map(summarise).collect::<Result<Vec<_>>>()?;
            let results = Results::joined(&each);
            let points: Vec<_> =
                (0..each.len()).map(|own| (&records[own], &each[own], &studies[own].config.files)).collect();
            match destination {
                Some(Destination(Some(output))) => {
                    store::write_runs(output, (whole, &results), &points, &mut |point, visit| {
                        studies[point].each_part(ranks, visit)
                    })
                }
                Some(_) => studies.iter().try_for_each(|study| study.each_part(ranks, &mut |_, _| Ok(()))),
                None => Ok(()),
            }
            .map(|()| results)
        };
        // The first checkpoint proves that the file can be written, and leaves one to resume after the earliest kill.
        let has_begun = ranks.all_gather(vec![self.list.iter().any(Study::has_begun).into()]).contains(&1);
        if destination.is_some() && !has_begun {
            save(&mut self.list, destination).map_err(|error| Error::input(error.to_string()))?;
        }
        let mut results = Results::default();
        match drive(&mut self.list, control, &mut |studies| save(studies, destination).map(|saved| results = saved)) {
            // Clones that were given up within a step cannot be stored, but their samples are whole.
            Err(error) if error.kind() == ErrorKind::Stopped => {
                control.observer.note("a step was cut short, so the file holds the checkpoint before it");
                results = save(&mut self.list, None)?;
            }
            outcome => outcome?,
        }
        (results.cpu_seconds, results.wall_seconds) = spent();
        Ok(Results { output: destination.and_then(|own| Some(own.0.as_ref()?.name.clone())), ..results })
    }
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
    program: &Program,
    control: &Control,
    stopwatch: Stopwatch,
) -> Result<Results> {
    crate::dataset::is_hdf5(path)?;
    // Claimed before it is read, so that no other writer can move it on in between.
    let destination = Destination::claim(path, true, control)?;
    control.ranks.all_gather(Vec::new());
    let (whole, stored) = Stored::open_all(path)?;
    agree(&(&stored[0].record.header.settings.text, stored.len(), time), control)?;
    if program.model.is_none() && stored[0].record.header.settings.spec.model.is_none() {
        return Err(Error::input(format!(
            "the model of {} is defined in a Rust program or in Python, which must resume it itself, as with resume(path, model=…)",
            stored[0].name
        )));
    }
    let config = |stored: &Stored| {
        let settings = &stored.record.header.settings;
        let mut config = Config::stored(&settings.text, &settings.spec, stored.files()?.with(program))?;
        let (start, width) = (config.model.some_start(), stored.record.header.width);
        if program.model.is_some() && start.len() != width {
            return Err(Error::input(format!(
                "{} was begun with a state of {width} numbers, and this model has {}",
                stored.name,
                start.len()
            )));
        }
        config.point.clone_from(&stored.record.header.point);
        Ok(config)
    };
    let (configs, mut list) = (stored.iter().map(config).collect::<Result<Vec<_>>>()?, Vec::new());
    for (config, stored) in configs.iter().zip(&stored) {
        let mut study = Study::reopen(config, stored.record.clone());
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
