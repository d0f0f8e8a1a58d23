//! `merge`.

use super::context::Context;
use super::flags::Target;
use crate::error::{Error, Result};
use crate::estimate::summarise;
use crate::record::{Header, JobKey, Part, Record};
use crate::report::Printed;
use crate::results::Results;
use crate::run;
use crate::store::{self, Stored};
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
    let (mut read, mut whole) = (Vec::new(), None);
    for path in &arguments.files {
        let (config, studies) = Stored::open_all(path)?;
        let shard = studies[0].record.header.shard;
        let of = |stored: Stored| {
            let files = stored.files()?;
            // A missing shard is named as it was on the command line.
            let record = Record { header: Header { shard, ..stored.record.header }, ..stored.record };
            Ok((files, stored.name, record))
        };
        read.push(studies.into_iter().map(of).collect::<Result<Vec<_>>>()?);
        whole = whole.or(config);
    }
    if let Some(other) = read.iter().find(|own| own.len() != read[0].len()) {
        let (first, other) = (&read[0][0].1, &other[0].1);
        return Err(Error::input(format!("{first} and {other} differ in their points, so they cannot be merged")));
    }
    let join = |point: usize| {
        run::merge(
            &read
                .iter()
                .map(|own| &own[point])
                .map(|(files, name, record)| (name.clone(), record, files))
                .collect::<Vec<_>>(),
        )
    };
    let records = (0..read[0].len()).map(join).collect::<Result<Vec<_>>>()?;
    let each = records.iter().map(summarise).collect::<Result<Vec<_>>>()?;
    let mut results = Results::joined(&each);
    let mut each_part = |point: usize, visit: &mut dyn FnMut(usize, &Part) -> Result<()>| {
        let record = &records[point];
        let places: HashMap<JobKey, usize> =
            record.jobs.iter().enumerate().map(|(place, job)| (job.key, place)).collect();
        for path in &arguments.files {
            let stored = Stored::open_point(path, whole.as_ref().map(|_| point))?;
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
    };
    let points: Vec<_> = (0..each.len()).map(|point| (&records[point], &each[point], &read[0][point].0)).collect();
    store::write_runs(&output, (whole.as_deref(), &results), &points, &mut each_part)?;
    results.output = arguments.target.name();
    context.terminal.print(&Printed::of_results(&results))
}
