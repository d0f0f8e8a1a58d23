//! Plain datasets, each with a description and labelled dimensions.

use super::attributes::{describe, set, set_text, set_texts, unicode};
use super::output::Output;
use super::scales::{Coordinates, attach_scales};
use crate::dataset::access;
use crate::error::{Error, Result};
use crate::record::FORMAT_VERSION;
use crate::results::{Estimate, Measure, Numbers, Results, plain};
use hdf5::{Dataset, File, Group, H5Type, SliceOrIndex};
use indexmap::{IndexMap, IndexSet};
use ndarray::ArrayView;

pub const FORMAT: &str = "fkclone";

/// Numbers in one compressed chunk.
const CHUNK: usize = 1 << 17;

/// Writes a whole file in place of `output`; `fill` adds everything but the attributes that all files share.
pub fn write_file(
    output: &Output,
    command: &str,
    complete: bool,
    config: &str,
    fill: impl FnOnce(&File) -> Result<()>,
) -> Result<()> {
    output.replace(|path| {
        let file = access().create(path)?;
        set_text(&file, "format", FORMAT)?;
        set(&file, "format_version", FORMAT_VERSION)?;
        set_text(&file, "version", env!("CARGO_PKG_VERSION"))?;
        set_text(&file, "command", command)?;
        set(&file, "complete", u32::from(complete))?;
        set_text(&file, "config", config)?;
        fill(&file)?;
        attach_scales(&file, &Coordinates::new())?;
        file.flush()?;
        Ok(file.close()?)
    })
}

/// A dataset with all its values.
pub fn put<T: H5Type>(
    file: &Group,
    path: &str,
    dimensions: &[(&str, usize)],
    description: &str,
    values: &[T],
) -> Result<Dataset> {
    let (labels, shape): (Vec<&str>, Vec<usize>) = dimensions.iter().copied().unzip();
    let dataset = file.new_dataset::<T>().obj_track_times(false).shape(shape).create(path)?;
    if !values.is_empty() {
        dataset.write_raw(values)?;
    }
    describe(&dataset, &labels, description).map(|()| dataset)
}

/// A compressed dataset of NaN, to be filled by [`put_block`]; the blocks are over its first two dimensions.
pub fn blocks(file: &Group, path: &str, dimensions: &[(&str, usize)], description: &str) -> Result<Dataset> {
    let (labels, shape): (Vec<&str>, Vec<usize>) = dimensions.iter().copied().unzip();
    if shape.contains(&0) {
        return put::<f64>(file, path, dimensions, description, &[]);
    }
    let mut chunk = shape.clone();
    (chunk[0], chunk[1], chunk[2]) = (1, 1, (CHUNK / shape[3..].iter().product::<usize>()).clamp(1, shape[2]));
    let builder = file.new_dataset::<f64>().obj_track_times(false).fill_value(f64::NAN).chunk(chunk);
    let builder = if hdf5::filters::deflate_available() { builder.shuffle().deflate(1) } else { builder };
    let dataset = builder.shape(shape).create(path)?;
    describe(&dataset, &labels, description).map(|()| dataset)
}

/// Writes `values` at `[first, second]`, from the start of the third dimension.
pub fn put_block(dataset: &Dataset, first: usize, second: usize, values: &[f64]) -> Result<()> {
    let mut shape = dataset.shape().split_off(2);
    shape[0] = values.len() / shape[1..].iter().product::<usize>();
    let selection: Vec<SliceOrIndex> =
        [first.into(), second.into()].into_iter().chain(shape.iter().map(|&length| (0..length).into())).collect();
    let block = ArrayView::from_shape(shape, values).map_err(|error| Error::run(error.to_string()))?;
    if values.is_empty() { Ok(()) } else { Ok(dataset.write_slice(block, hdf5::Hyperslab::from(selection))?) }
}

/// `/k` and `/estimate`, and all of the results as JSON in an attribute.
pub fn put_estimates(file: &Group, results: &Results) -> Result<()> {
    let (estimates, by_k) = (&results.results, [("k", results.results.len())]);
    put(file, "k", &by_k, "the tilt k", &estimates.iter().map(|estimate| estimate.k).collect::<Vec<_>>())?;
    type Field = fn(&Estimate) -> Option<f64>;
    let fields: [(&str, Field, &str); 13] = [
        ("scgf", |estimate| estimate.scgf, "the estimate of the scaled cumulant generating function"),
        ("stderr", |estimate| estimate.stderr, "its standard error"),
        ("bias", |estimate| estimate.bias, "its error from a finite population, not subtracted"),
        (
            "lower_bound",
            |estimate| estimate.lower_bound,
            "the highest bound that the search for phases proved or measured",
        ),
        ("slope", |estimate| estimate.slope, "its derivative in k"),
        ("slope_stderr", |estimate| estimate.slope_stderr, "the standard error of the slope"),
        ("rate", |estimate| estimate.rate, "k * slope - scgf: the rate function at the slope"),
        (
            "slope_bias",
            |estimate| estimate.slope_bias,
            "the error of the slope from a finite population, not subtracted",
        ),
        ("rate_stderr", |estimate| estimate.rate_stderr, "the standard error of the rate"),
        ("rate_bias", |estimate| estimate.rate_bias, "the error of the rate from a finite population, not subtracted"),
        ("curvature_bias", |estimate| estimate.curvature_bias, "the same for the curvature"),
        ("curvature", |estimate| estimate.curvature, "the second derivative in k"),
        ("curvature_stderr", |estimate| estimate.curvature_stderr, "the standard error of the curvature"),
    ];
    let optional: [(&str, Field, &str); 5] = [
        ("error", |estimate| estimate.error, "the error that matrix product states leave in the scgf"),
        ("scaled_k", |estimate| estimate.scaled_k, "k over run.k_unit"),
        ("a", |estimate| estimate.a, "the slope that k was found for, at which the rate is given"),
        ("gap", |estimate| estimate.gap, "the distance from the scgf to the real part of the next eigenvalue"),
        ("phases", |estimate| estimate.phases.map(|count| count as f64), "how many phases tie, where several do"),
    ];
    let present = optional.into_iter().filter(|own| estimates.iter().any(|estimate| own.1(estimate).is_some()));
    for (name, field, description) in fields.into_iter().chain(present) {
        let values: Vec<f64> = estimates.iter().map(|estimate| field(estimate).unwrap_or(f64::NAN)).collect();
        put(file, &format!("estimate/{name}"), &by_k, description, &values)?;
    }
    put_observables(file, estimates)?;
    put_scan(file, estimates)?;
    put_measures(file, estimates)?;
    set_text(file, "results", &serde_json::json!(estimates).to_string())
}

/// `/observable/NAME`, for each observable that has a name.
fn put_observables(file: &Group, estimates: &[Estimate]) -> Result<()> {
    type Field = fn(&Estimate) -> &IndexMap<String, f64>;
    let fields: [(&str, Field, &str); 5] = [
        ("k", |estimate| &estimate.tilts, "the tilt of this observable"),
        ("slope", |estimate| &estimate.slopes, "the derivative of the scgf by that tilt"),
        ("slope_stderr", |estimate| &estimate.slope_stderrs, "its standard error"),
        ("curvature", |estimate| &estimate.curvatures, "the second derivative by that tilt"),
        ("curvature_stderr", |estimate| &estimate.curvature_stderrs, "its standard error"),
    ];
    for name in estimates.iter().flat_map(|estimate| estimate.tilts.keys()).collect::<IndexSet<_>>() {
        for (field, read, description) in fields {
            let values: Vec<f64> =
                estimates.iter().map(|own| read(own).get(name).copied().unwrap_or(f64::NAN)).collect();
            put(file, &format!("observable/{name}/{field}"), &[("k", values.len())], description, &values)?;
        }
    }
    Ok(())
}

/// `/scan/KEY`: numbers if all its values are, and otherwise texts.
fn put_scan(file: &Group, estimates: &[Estimate]) -> Result<()> {
    for key in estimates.iter().take(1).flat_map(|estimate| estimate.scan.keys()) {
        let (path, by_k) = (format!("scan/{}", key.replace(['/', '\0'], "_")), [("k", estimates.len())]);
        let (values, description) = (estimates.iter().map(|own| &own.scan[key]), "the value of this key of the config");
        match values.clone().map(serde_json::Value::as_f64).collect::<Option<Vec<_>>>() {
            Some(numbers) => put(file, &path, &by_k, description, &numbers),
            None => {
                let texts = values.map(|own| unicode(&plain(own))).collect::<Result<Vec<_>>>()?;
                put(file, &path, &by_k, description, &texts)
            }
        }?;
    }
    Ok(())
}

/// `/measure/NAME`. Where a scan changes the size of a measure, the shorter rows end in NaN.
fn put_measures(file: &Group, estimates: &[Estimate]) -> Result<()> {
    for name in estimates.iter().flat_map(|estimate| estimate.measures.keys()).collect::<IndexSet<_>>() {
        let each: Vec<Option<&Measure>> = estimates.iter().map(|estimate| estimate.measures.get(name)).collect();
        let column = |field: &str, along: Option<&str>, description: &str, read: fn(&Measure) -> &[f64]| {
            // The errors have the shape of the means even where there are none.
            let length = |own: &&Measure| {
                if ["stderr", "bias"].contains(&field) { own.mean.as_slice() } else { read(own) }.len()
            };
            let size = each.iter().flatten().map(length).max().unwrap_or(0);
            let entry = |own: Option<&Measure>, place: usize| own.and_then(|own| read(own).get(place).copied());
            let rows = each.iter().flat_map(|&own| (0..size).map(move |place| entry(own, place).unwrap_or(f64::NAN)));
            let dimensions: Vec<_> = [("k", each.len())].into_iter().chain(along.map(|label| (label, size))).collect();
            put(file, &format!("measure/{name}/{field}"), &dimensions, description, &rows.collect::<Vec<_>>())
        };
        let Some(first) = each.iter().flatten().next() else { continue };
        let along = match first.mean {
            Numbers::One(_) => None,
            _ => Some(if first.edges.is_empty() { "component" } else { "bin" }),
        };
        let mean = column("mean", along, "the mean in the middle of a tilted path", |own| own.mean.as_slice())?;
        column("stderr", along, "its standard error", |own| own.stderr.as_ref().map_or(&[], Numbers::as_slice))?;
        column("bias", along, "its error from a finite population", |own| {
            own.bias.as_ref().map_or(&[], Numbers::as_slice)
        })?;
        if !first.edges.is_empty() {
            column("edges", Some("edge"), "the ends of the bins", |own| &own.edges)?;
            column("below", None, "the probability of lying below the bins", |own| own.below.as_slice())?;
            column("above", None, "the probability of lying above the bins", |own| own.above.as_slice())?;
        }
        if !first.names.is_empty() && each.iter().flatten().all(|own| own.names == first.names) {
            set_texts(&mean, "names", &first.names)?;
        }
        if !first.shape.is_empty() && each.iter().flatten().all(|own| own.shape == first.shape) {
            let shape: Vec<u64> = first.shape.iter().map(|&length| length as u64).collect();
            mean.new_attr_builder().with_data(&shape[..]).create("shape")?;
        }
    }
    Ok(())
}
