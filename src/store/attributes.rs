//! Numbers and texts as attributes.

use crate::error::{Error, Result};
use hdf5::types::VarLenUnicode;
use hdf5::{Dataset, H5Type, Location};

impl From<hdf5::Error> for Error {
    fn from(error: hdf5::Error) -> Self {
        Self::run(error.to_string())
    }
}

pub fn unicode(text: &str) -> Result<VarLenUnicode> {
    text.replace('\0', "\u{fffd}").parse().map_err(|error| Error::run(format!("a text cannot be stored: {error}")))
}

pub fn set<T: H5Type>(place: &Location, name: &str, value: T) -> Result<()> {
    Ok(place.new_attr::<T>().create(name)?.write_scalar(&value)?)
}

pub fn set_text(place: &Location, name: &str, text: &str) -> Result<()> {
    set(place, name, unicode(text)?)
}

/// A list of texts. An attribute holds at most 64 kB, so a longer list is one text with a line for each.
pub fn set_texts<S: AsRef<str>>(place: &Location, name: &str, texts: &[S]) -> Result<()> {
    if texts.len() > 4000 {
        return set_text(place, name, &texts.iter().map(AsRef::as_ref).collect::<Vec<_>>().join("\n"));
    }
    let texts = texts.iter().map(|text| unicode(text.as_ref())).collect::<Result<Vec<_>>>()?;
    Ok(place.new_attr_builder().with_data(&texts).create(name).map(drop)?)
}

pub fn get_text(place: &Location, name: &str) -> Option<String> {
    Some(place.attr(name).ok()?.read_scalar::<VarLenUnicode>().ok()?.to_string())
}

pub fn describe(dataset: &Dataset, labels: &[&str], description: &str) -> Result<()> {
    set_text(dataset, "description", description)?;
    // The attribute that HDF5's dimension scales use, and h5py's `dims[i].label` reads.
    set_texts(dataset, "DIMENSION_LABELS", labels)
}
