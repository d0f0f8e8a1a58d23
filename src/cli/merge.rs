//! `merge`.

use super::context::Context;
use super::flags::Target;
use crate::error::{Error, Result};
use crate::report::Printed;
use crate::store::{self, Stored};
use crate::study::{self, JobKey, summarise};
use std::collections::HashMap;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Merge {
    /// The HDF5 files of the shards or runs, in any order
    #[arg(required = true)]
    files: Vec<PathBuf>,
    #[command(flatten)]
    target: Target,
}

pub fn merge(arguments: &Merge, context: &Context) -> Result<()> {
    let output = arguments
        .target
        .claim(&arguments.files)?
        .ok_or_else(|| Error::input("merge needs the file to write; add -o FILE"))?;
    // Each file is closed after reading: there may be more shards than a process can hold open.
    let mut read = Vec::new();
    for path in &arguments.files {
        let stored = Stored::open(path)?;
        read.push((stored.files()?, stored.name, stored.record));
    }
    let record =
        study::merge(&read.iter().map(|(files, name, record)| (name.clone(), record, files)).collect::<Vec<_>>())?;
    let places: HashMap<JobKey, usize> = record.jobs.iter().enumerate().map(|(place, job)| (job.key, place)).collect();
    let mut results = summarise(&record)?;
    store::write_run(&output, &record, &results, &read[0].0, &mut |visit| {
        for path in &arguments.files {
            let stored = Stored::open(path)?;
            for (entry, job, _) in stored.parts() {
                let job = &stored.record.jobs[job];
                let same = |&&place: &&usize| {
                    record.jobs[place].time() == job.time() && record.jobs[place].finished == job.finished
                };
                let place = places
                    .get(&job.key)
                    .filter(same)
                    .ok_or_else(|| Error::run(format!("{} changed while it was being merged", stored.name)))?;
                visit(*place, &stored.part(entry)?)?;
            }
        }
        Ok(())
    })?;
    results.output = arguments.target.name();
    context.terminal.print(&Printed::of_results(&results))
}
