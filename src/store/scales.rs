//! HDF5's dimension scales, by which netCDF and xarray know the dimensions of a dataset. They read one group at a time,
//! so each group gets its own.

use super::attributes::describe;
use crate::error::{Error, Result};
use crate::kernels::foreign::null_terminated;
use hdf5::types::{FixedAscii, VarLenArray, VarLenUnicode};
use hdf5::{Dataset, Datatype, Group, H5Type, LocationType, ObjectReference1};
use indexmap::IndexMap;

/// The datasets of the groups above that hold the values along a dimension, by its name.
pub type Coordinates = IndexMap<String, Dataset>;

/// netCDF's name for a dimension that has no values.
const BARE: &str = "This is a netCDF dimension but not a netCDF variable.";

#[derive(Clone, Copy, H5Type)]
#[repr(C)]
struct Attachment {
    dataset: ObjectReference1,
    dimension: i32,
}

fn set_ascii<const LENGTH: usize>(scale: &Dataset, name: &str, text: &str) -> Result<()> {
    let text = FixedAscii::<LENGTH>::from_ascii(text).map_err(|error| Error::run(error.to_string()))?;
    let strings = null_terminated(Datatype::from_type::<FixedAscii<LENGTH>>()?)?;
    Ok(scale.new_attr_builder().empty_as(&strings).create(name)?.write_scalar(&text)?)
}

fn labels(dataset: &Dataset) -> Vec<String> {
    let labels = dataset.attr("DIMENSION_LABELS").and_then(|own| own.read_raw::<VarLenUnicode>());
    labels.unwrap_or_default().iter().map(|own| own.to_string()).collect()
}

/// A new dataset in `home` for a dimension, with the values that it has further up if it has any, and its netCDF name.
fn new_scale(home: &Group, label: &str, length: usize, above: Option<&Dataset>) -> Result<(Dataset, String)> {
    let builder = home.new_dataset::<f64>().obj_track_times(false).shape([length]);
    let scale = builder.create(label)?;
    let Some(above) = above.filter(|own| own.size() == length && length > 0) else {
        return Ok((scale, format!("{BARE}{length:>10}")));
    };
    scale.write_raw(&above.read_raw::<f64>()?)?;
    Ok((scale, label.into()))
}

fn mark(scale: &Dataset, name: &str) -> Result<()> {
    set_ascii::<16>(scale, "CLASS", "DIMENSION_SCALE")?;
    set_ascii::<80>(scale, "NAME", name)
}

/// For `group` and all below it.
pub fn attach_scales(group: &Group, above: &Coordinates) -> Result<()> {
    let name_of = |dataset: &Dataset| dataset.name().rsplit('/').next().unwrap_or_default().to_string();
    let (mut known, mut scales, mut others) =
        (above.clone(), IndexMap::<String, (Dataset, Vec<Attachment>)>::new(), Vec::new());
    // To name an object that was not opened by its name, HDF5 searches the whole file.
    let (mut datasets, mut groups) = (Vec::new(), Vec::new());
    for name in group.member_names()? {
        match group.loc_type_by_name(&name)? {
            LocationType::Dataset => datasets.push(group.dataset(&name)?),
            LocationType::Group => groups.push(group.group(&name)?),
            _ => {}
        }
    }
    for (labels, dataset) in datasets.into_iter().map(|own| (labels(&own), own)).filter(|own| !own.0.is_empty()) {
        if labels == [name_of(&dataset)] {
            mark(&dataset, &labels[0])?;
            known.insert(labels[0].clone(), dataset.clone());
            scales.insert(labels[0].clone(), (dataset, Vec::new()));
        } else {
            others.push((labels, dataset));
        }
    }
    for (labels, dataset) in others {
        let (own, mut list) = (group.reference(&name_of(&dataset))?, Vec::new());
        for (dimension, (label, length)) in (0..).zip(labels.into_iter().zip(dataset.shape())) {
            if !scales.contains_key(&label) {
                // Programs take all that is in `scan` for a key, and a name that is taken cannot serve twice.
                let scale = match known.get(&label) {
                    Some(shared) if group.name().ends_with("/scan") => shared.clone(),
                    values => {
                        let label = if group.link_exists(&label) { format!("{label}_index") } else { label.clone() };
                        let (scale, name) = new_scale(group, &label, length, values)?;
                        describe(&scale, &[&label], "a dimension of the datasets beside it")?;
                        mark(&scale, &name).map(|()| scale)?
                    }
                };
                scales.insert(label.clone(), (scale, Vec::new()));
            }
            scales[&label].1.push(Attachment { dataset: own, dimension });
            list.push(VarLenArray::from_slice(&[group.reference::<ObjectReference1>(&scales[&label].0.name())?]));
        }
        dataset.new_attr_builder().with_data(&list).create("DIMENSION_LIST")?;
    }
    for (scale, attached) in scales.values().filter(|own| !own.1.is_empty() && own.0.attr("REFERENCE_LIST").is_err()) {
        scale.new_attr_builder().with_data(attached).create("REFERENCE_LIST")?;
    }
    groups.iter().try_for_each(|inner| attach_scales(inner, &known))
}
