//! Joins the records of shards and of independent runs of one model.

use crate::config::{Files, Spec, Tilting};
use crate::error::{Error, Result};
use crate::record::{JobKey, JobRecord, Record, Settings, Source};
use std::collections::{BTreeMap, HashMap};

/// The first thing in which two runs differ that merged runs must share.
fn difference((a, a_files): (&Record, &Files), (b, b_files): (&Record, &Files)) -> Result<Option<&'static str>> {
    let (Settings { spec: a_spec, run: a_run, .. }, Settings { spec: b_spec, run: b_run, .. }) =
        (&*a.header.settings, &*b.header.settings);
    let same_model =
        a_spec.model == b_spec.model && a_files.contents == b_files.contents && a.header.width == b.header.width;
    let keeps_jumps = |spec: &Spec| spec.output.as_ref().is_some_and(|output| output.jumps == Some(true));
    let checks = [
        (same_model, "the model"),
        (a_spec.observable == b_spec.observable && a_spec.observables == b_spec.observables, "the observable"),
        (a_spec.measure == b_spec.measure, "[measure]"),
        (a.header.point == b.header.point, "[scan]"),
        (Tilting::of(a_spec)?.line() == Tilting::of(b_spec)?.line(), "the values of k"),
        (a.header.ladder == b.header.ladder && a.header.clones_by_k == b.header.clones_by_k, "the number of clones"),
        (a.header.times == b.header.times, "the time or the samples"),
        (a_run.burn_in == b_run.burn_in, "the burn-in"),
        (a_run.scheme == b_run.scheme, "the selection"),
        (a_run.guide == b_run.guide && a_spec.exact == b_spec.exact, "the guide or [exact]"),
        (a_run.population == b_run.population, "output.population"),
        (keeps_jumps(a_spec) == keeps_jumps(b_spec), "output.jumps"),
        (a_run.extendable == b_run.extendable, "output.extendable"),
    ];
    Ok(checks.into_iter().find(|(same, _)| !same).map(|(_, what)| what))
}

/// The joined record, which does not depend on the order of `inputs`. Each input comes with its file's name.
pub fn merge(inputs: &[(String, &Record, &Files)]) -> Result<Record> {
    let (first_name, first, first_files) = inputs
        .iter()
        .min_by_key(|input| input.1.header.sources[0].seed)
        .ok_or_else(|| Error::input("give files to merge"))?;
    let mut sources: BTreeMap<u64, Source> = BTreeMap::new();
    let mut jobs: HashMap<JobKey, (&str, &JobRecord)> = HashMap::new();
    for (name, record, files) in inputs {
        if let Some(what) = difference((first, first_files), (record, files))? {
            return Err(Error::input(format!("{first_name} and {name} differ in {what}, so they cannot be merged")));
        }
        if !record.header.sized || record.header.sources.iter().any(|source| source.guides.contains(&None)) {
            return Err(Error::input(format!("{name} was stopped before its jobs began; resume it first")));
        }
        for job in &record.jobs {
            if let Some((other, _)) = jobs.insert(job.key, (name, job)) {
                let message = format!(
                    "{other} and {name} hold the same random stream (seed {}), which would count twice; use another seed or shard",
                    job.key.seed
                );
                return Err(Error::input(message));
            }
        }
        for source in &record.header.sources {
            let known = sources.entry(source.seed).or_insert_with(|| source.clone());
            if (known.replicas, known.lines) != (source.replicas, source.lines) {
                return Err(Error::input(format!(
                    "{name} has the seed of another file but other replicas or trajectories, so it is not a shard of that run"
                )));
            }
            // Shards on unlike processors can find an exact guide to different last digits, and then cannot be
            // continued as one.
            if known.guides != source.guides && !(record.complete() && first.complete()) {
                return Err(Error::input(format!(
                    "{name} has other guides than its fellow shards; finish all of them first"
                )));
            }
        }
    }

    let mut header = first.header.clone();
    (header.sources, header.shard) = (sources.into_values().collect(), None);
    header.exact = inputs.iter().find_map(|input| input.1.header.exact.clone());
    header.cpu_seconds = inputs.iter().map(|input| input.1.header.cpu_seconds).sum();
    header.wall_seconds = inputs.iter().map(|input| input.1.header.wall_seconds).sum();

    let joined = header
        .job_keys()
        .map(|key| jobs.get(&key).map(|(_, job)| (*job).clone()).ok_or_else(|| missing_shards(inputs, key.seed)));
    Ok(Record { jobs: joined.collect::<Result<_>>()?, header })
}

fn missing_shards(inputs: &[(String, &Record, &Files)], seed: u64) -> Error {
    let headers = inputs.iter().map(|input| &input.1.header).filter(|header| header.sources[0].seed == seed);
    let shards: Vec<_> = headers.filter_map(|header| header.shard).collect();
    let count = shards.first().map_or(0, |shard| shard.count);
    if shards.iter().any(|shard| shard.count != count) {
        return Error::input(format!(
            "the files with seed {seed} come from different splits and leave jobs out; merge the shards of one split"
        ));
    }
    let absent = (0..count).filter(|&index| shards.iter().all(|shard| shard.index != index));
    let absent: Vec<String> = absent.take(200).map(|index| format!("{index}/{count}")).collect();
    Error::input(format!(
        "missing shards of seed {seed}: {}; add their files, or run them with --shard",
        absent.join(", ")
    ))
}
