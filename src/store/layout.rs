//! The public datasets of a run's file.

use super::attributes::{set, set_text, set_texts};
use super::checkpoint::{self, EachPart};
use super::datasets::{blocks, put, put_block, put_estimates};

use crate::config::Files;
use crate::engine::Sample;
use crate::error::Result;
use crate::guide::Fitted;
use crate::measure::Change;
use crate::record::Record;
use crate::results::Results;
use hdf5::Group;

/// A history from a sample and its time.
type History = (&'static str, fn(&Sample, f64) -> f64, &'static str);

const HISTORIES: [History; 3] = [
    ("potential", |sample, _| sample.potential, "the population's mean potential m(V)"),
    ("scgf", |sample, time| sample.log_moment / time, "(1/t) log Z_t from time 0"),
    (
        "observable",
        |sample, _| sample.moment_observable,
        "the population's mean of A_t, inherited along ancestral lines",
    ),
];
const GUIDED_HISTORIES: [History; 2] = [
    (
        "guided_scgf",
        |sample, time| sample.log_z / time,
        "as scgf, without the guide's weights u(X_0)/u(X_t); the estimate comes from this",
    ),
    (
        "guided_observable",
        |sample, _| sample.observable,
        "as observable, without the guide's weights; the slope comes from this",
    ),
];

/// One study: all of a file, or of the group of one of its points.
pub fn put_run(file: &Group, record: &Record, results: &Results, files: &Files, each_part: EachPart) -> Result<()> {
    let (header, tilts) = (&record.header, results.results.len());
    put_totals(file, results)?;
    put(file, "time", &[("time", header.times.len())], "the times of the samples", &header.times)?;
    let seeds: Vec<u64> = header.sources.iter().flat_map(|source| vec![source.seed; source.replicas]).collect();
    put(file, "seed", &[("replica", seeds.len())], "the seed that each replica comes from", &seeds)?;
    if !header.clones_by_k.is_empty() {
        let counts: Vec<u64> = header.clones_by_k.iter().map(|&clones| clones as u64).collect();
        put(file, "clones_by_k", &[("k", tilts)], "the clones that the target chose for each k", &counts)?;
    }
    histories(file, record, tilts, "history", None)?;
    if header.ladder.len() > 1 {
        ladder(file, record, results)?;
    }
    trajectories(file, record, tilts)?;
    jumps(file, record)?;
    if header.run().population {
        population(file, record, tilts)?;
    }
    guides(file, record, results)?;
    checkpoint::write(file, record, files, each_part)
}

/// The counts of events, and the estimates.
pub fn put_totals(file: &Group, results: &Results) -> Result<()> {
    set(file, "jumps", results.jumps.unwrap_or(0))?;
    set(file, "selections", results.selections.unwrap_or(0))?;
    let shard = results.settings.run.as_ref().and_then(|run| run.shard.as_ref());
    shard.map_or(Ok(()), |shard| set_text(file, "shard", shard))?;
    put_estimates(file, results)
}

/// Of the largest size, or with a leading dimension for all `sizes`.
fn histories(file: &Group, record: &Record, tilts: usize, group: &str, sizes: Option<&[usize]>) -> Result<()> {
    let (header, largest) = (&record.header, [record.header.clones()]);
    let own = [("k", tilts), ("replica", header.replicas()), ("time", header.times.len())];
    let dimensions: Vec<_> = sizes.map(|sizes| ("clones", sizes.len())).into_iter().chain(own).collect();
    let guided = header.sources.iter().flat_map(|source| source.guides.iter().flatten()).any(|own| own.guide.used);
    for (name, value, description) in HISTORIES.iter().chain(GUIDED_HISTORIES.iter().filter(|_| guided)) {
        let mut values = vec![f64::NAN; dimensions.iter().map(|dimension| dimension.1).product()];
        for job in &record.jobs {
            let Ok(size) = sizes.unwrap_or(&largest).binary_search(&header.rung(&job.key)) else { continue };
            let row = &mut values
                [((size * tilts + job.key.tilt) * header.replicas() + header.replica(&job.key)) * header.times.len()..];
            row.iter_mut()
                .zip(job.samples.iter().zip(&header.times))
                .for_each(|(stored, (sample, &time))| *stored = value(sample, time));
        }
        put(file, &format!("{group}/{name}"), &dimensions, description, &values)?;
    }
    Ok(())
}

fn ladder(file: &Group, record: &Record, results: &Results) -> Result<()> {
    let (sizes, tilts) = (&record.header.ladder, results.results.len());
    let counts: Vec<u64> = sizes.iter().map(|&size| size as u64).collect();
    put(file, "converge/clones", &[("clones", sizes.len())], "the sizes of population", &counts)?;
    histories(file, record, tilts, "converge/history", Some(sizes))?;
    let found = || results.results.iter().map(|estimate| estimate.extras.convergence.clone().unwrap_or_default());
    let mut times: Vec<f64> = found().flat_map(|convergence| convergence.ladder).map(|rung| rung.time).collect();
    times.sort_by(f64::total_cmp);
    times.dedup();
    put(file, "converge/reading", &[("reading", times.len())], "the times at which each size is read", &times)?;
    let (mut values, mut errors, mut distances) = (Vec::new(), Vec::new(), Vec::new());
    for (&clones, convergence) in sizes.iter().flat_map(|clones| found().map(move |convergence| (clones, convergence)))
    {
        for &time in &times {
            let rung = convergence.ladder.iter().find(|rung| (rung.clones, rung.time) == (clones, time));
            values.push(rung.map_or(f64::NAN, |rung| rung.scgf));
            distances.push(rung.map_or(f64::NAN, |rung| rung.l2_error));
            errors.push(rung.and_then(|rung| rung.stderr).unwrap_or(f64::NAN));
        }
    }
    let dimensions = [("clones", sizes.len()), ("k", tilts), ("reading", times.len())];
    put(file, "converge/scgf", &dimensions, "the running estimate from time 0, averaged over replicas", &values)?;
    put(file, "converge/stderr", &dimensions, "its standard error", &errors)?;
    put(
        file,
        "converge/l2_error",
        &dimensions,
        "the root mean square distance of one replica from the true scgf",
        &distances,
    )?;
    let (per_clones, per_time): (Vec<f64>, Vec<f64>) =
        found().map(|fit| (fit.per_clones.unwrap_or(f64::NAN), fit.per_time.unwrap_or(f64::NAN))).unzip();
    put(file, "converge/per_clones", &[("k", tilts)], "a in the fit scgf + a/N + b/t", &per_clones)?;
    put(file, "converge/per_time", &[("k", tilts)], "b in the fit scgf + a/N + b/t", &per_time).map(drop)
}

/// Says what the components of a state are: the lengths of a grid's axes, or their names.
fn name_values(dataset: &hdf5::Dataset, record: &Record) -> Result<()> {
    let shape: Vec<u64> = record.header.shape.iter().map(|&length| length as u64).collect();
    if !shape.is_empty() {
        dataset.new_attr_builder().with_data(&shape[..]).create("shape")?;
    }
    if record.header.names.is_empty() { Ok(()) } else { set_texts(dataset, "names", &record.header.names) }
}

fn trajectories(file: &Group, record: &Record, tilts: usize) -> Result<()> {
    let header = &record.header;
    let lines = header.sources.iter().map(|source| source.lines).sum();
    let dimensions = [("k", tilts), ("line", lines), ("time", header.times.len()), ("component", header.width)];
    let states = blocks(
        file,
        "trajectories/state",
        &dimensions,
        "ancestral lines of distinct final clones: site values, counts or coordinates",
    )?;
    let observables = blocks(file, "trajectories/observable", &dimensions[..3], "A_t along those lines")?;
    for job in &record.jobs {
        for (line, values, numbers) in record.lines_of(job) {
            put_block(&states, job.key.tilt, line, &values)?;
            put_block(&observables, job.key.tilt, line, &numbers)?;
        }
    }
    name_values(&states, record)
}

/// The lines differ in their number of jumps, so all make one table, in the order of k, line and time.
fn jumps(file: &Group, record: &Record) -> Result<()> {
    let each = record.jobs.iter().flat_map(|job| {
        record
            .header
            .lines(&job.key)
            .zip(&job.jumps)
            .map(|(line, changes)| ([job.key.tilt as u32, line as u32], changes))
    });
    let mut lines: Vec<_> = each.collect();
    if lines.is_empty() {
        return Ok(());
    }
    lines.sort_by_key(|own| own.0);
    let rows = || lines.iter().flat_map(|&(line, changes)| changes.iter().map(move |change| (line, change)));
    let dimensions = [("change", rows().count())];
    type Column<T> = (&'static str, fn(([u32; 2], &Change)) -> T, &'static str);
    let indices: [Column<u32>; 3] = [
        ("tilt", |(line, _)| line[0], "the index of k"),
        ("line", |(line, _)| line[1], "the index of the line"),
        ("component", |(_, change)| change.place as u32, "the index of the value that changes"),
    ];
    let numbers: [Column<f64>; 3] = [
        ("time", |(_, change)| change.time, "the time of the jump; one that changes several values has a row for each"),
        ("before", |(_, change)| change.before, "the value before the jump"),
        ("after", |(_, change)| change.after, "the value after it"),
    ];
    for (name, column, description) in indices {
        put(
            file,
            &format!("trajectories/jumps/{name}"),
            &dimensions,
            description,
            &rows().map(column).collect::<Vec<_>>(),
        )?;
    }
    for (name, column, description) in numbers {
        put(
            file,
            &format!("trajectories/jumps/{name}"),
            &dimensions,
            description,
            &rows().map(column).collect::<Vec<_>>(),
        )?;
    }
    Ok(())
}

fn population(file: &Group, record: &Record, tilts: usize) -> Result<()> {
    let header = &record.header;
    let dimensions =
        [("k", tilts), ("replica", header.replicas()), ("clone", header.clones()), ("component", header.width)];
    let states = blocks(file, "population/state", &dimensions, "the final clones")?;
    let weights = blocks(
        file,
        "population/log_weight",
        &dimensions[..3],
        "the logs of their weights, which sum to 1 in each replica",
    )?;
    for (job, finals) in record.jobs.iter().filter_map(|job| Some((job, job.finals.as_ref()?))) {
        put_block(
            &states,
            job.key.tilt,
            header.replica(&job.key),
            &finals.values.get(0..header.clones() * header.width),
        )?;
        put_block(&weights, job.key.tilt, header.replica(&job.key), &finals.numbers)?;
    }
    name_values(&states, record)
}

fn guides(file: &Group, record: &Record, results: &Results) -> Result<()> {
    if results.results.iter().all(|estimate| estimate.extras.guide.is_none()) {
        return Ok(());
    }
    let prepared: Vec<_> = record.header.sources[0].guides.iter().map(|own| own.clone().unwrap_or_default()).collect();
    let guides: Vec<_> = prepared.iter().map(|own| &own.guide).collect();
    let by_k = [("k", guides.len())];
    put(
        file,
        "guide/used",
        &by_k,
        "1 where the run follows the guide",
        &guides.iter().map(|guide| u8::from(guide.used)).collect::<Vec<_>>(),
    )?;
    let ordered: Vec<u8> = prepared.iter().map(|own| u8::from(own.has_moved())).collect();
    put(
        file,
        "guide/ordered_start",
        &by_k,
        "1 where the clones start where the search for phases led, not from the initial law",
        &ordered,
    )?;
    let (before, after): (Vec<f64>, Vec<f64>) = guides
        .iter()
        .map(|guide| (guide.variance_before.unwrap_or(f64::NAN), guide.variance_after.unwrap_or(f64::NAN)))
        .unzip();
    put(file, "guide/variance_before", &by_k, "the variance of the potential without the guide", &before)?;
    put(file, "guide/variance_after", &by_k, "the variance of the potential with the guide", &after)?;
    let fits: Vec<Option<&Fitted>> = guides.iter().map(|guide| guide.fitted()).collect();
    let labels = &Fitted::all_labels(fits.iter().flatten().copied());
    if labels.is_empty() {
        return Ok(());
    }
    let values: Vec<f64> = fits
        .iter()
        .flat_map(|fit| {
            fit.map_or(vec![f64::NAN; labels.len()], |fitted| fitted.relabelled(labels.clone()).coefficients)
        })
        .collect();
    let description = "log u is the sum of these times their features, which the attribute `names` lists";
    let dataset = put(file, "guide/coefficients", &[by_k[0], ("feature", labels.len())], description, &values)?;
    set_texts(&dataset, "names", labels)
}
