//! The attributes by which netCDF and the CF conventions pack numbers and mark missing ones.

use crate::error::{Error, Result};
use crate::text::Column;
use crate::text::format::short;
use hdf5::plist::dataset_create::FillValue;
use hdf5::types::{FixedAscii, FixedUnicode, FloatSize, TypeDescriptor, VarLenAscii, VarLenUnicode};
use hdf5::{Attribute, Dataset, H5Type};

/// What netCDF puts where no real number was written, in single and in double precision.
const DEFAULT_FILL: f64 = 9.969_209_968_386_869e36;

/// value = stored · `scale` + `offset`.
pub struct Packing {
    scale: f64,
    offset: f64,
    /// 2^bits if signed integers stand for unsigned ones; otherwise 0.
    wrap: f64,
    /// Stored numbers that mean no datum, each with the name of its mark.
    marks: Vec<(f64, &'static str)>,
    limits: Vec<Limit>,
}

/// The stored numbers that one attribute allows.
struct Limit {
    low: f64,
    high: f64,
    name: &'static str,
}

fn text_attribute(dataset: &Dataset, name: &str) -> Option<String> {
    fn first<T: H5Type + ToString>(attribute: &Attribute) -> Option<String> {
        attribute.read_raw::<T>().ok()?.first().map(T::to_string)
    }
    let attribute = dataset.attr(name).ok()?;
    match attribute.dtype().ok()?.to_descriptor().ok()? {
        TypeDescriptor::FixedAscii(_) => first::<FixedAscii<64>>(&attribute),
        TypeDescriptor::FixedUnicode(_) => first::<FixedUnicode<64>>(&attribute),
        TypeDescriptor::VarLenAscii => first::<VarLenAscii>(&attribute),
        TypeDescriptor::VarLenUnicode => first::<VarLenUnicode>(&attribute),
        TypeDescriptor::Boolean => first::<bool>(&attribute),
        _ => attribute.read_raw::<f64>().ok()?.first().map(|&own| (own != 0.0).to_string()),
    }
}

/// Empty if there is no such attribute.
fn numbers(dataset: &Dataset, name: &str) -> Result<Vec<f64>> {
    let Ok(attribute) = dataset.attr(name) else { return Ok(Vec::new()) };
    attribute.read_raw::<f64>().or_else(|error| {
        let text = text_attribute(dataset, name).unwrap_or_default();
        let read: Option<Vec<f64>> =
            text.split([' ', ',']).filter(|word| !word.is_empty()).map(|word| word.parse().ok()).collect();
        let fault = || Error::input(format!("its attribute {name} is not a number ({error}); write it as one"));
        read.filter(|read| !read.is_empty()).ok_or_else(fault)
    })
}

fn one_number(dataset: &Dataset, name: &str) -> Result<Option<f64>> {
    match numbers(dataset, name)?[..] {
        [] => Ok(None),
        [value] if value.is_finite() => Ok(Some(value)),
        ref other => Err(Error::input(format!("its attribute {name} is {other:?}; write one finite number"))),
    }
}

fn is_float(dataset: &Dataset, attribute: &str) -> bool {
    matches!(dataset.attr(attribute).and_then(|own| own.dtype()?.to_descriptor()), Ok(TypeDescriptor::Float(_)))
}

/// What HDF5 puts where nothing was written, if the writer chose it. netCDF sets its default fill this way too.
fn unwritten(dataset: &Dataset) -> Option<f64> {
    let properties = dataset.dcpl().ok().filter(|own| own.fill_value_defined() == FillValue::UserDefined)?;
    // 0 is a datum like any other, and so by netCDF's rule is the default fill of a byte.
    let is_byte = dataset.dtype().is_ok_and(|dtype| dtype.size() == 1);
    properties.fill_value_as::<f64>().filter(|&fill| fill != 0.0 && !(is_byte && [-127.0, 255.0].contains(&fill)))
}

impl Packing {
    pub fn of(dataset: &Dataset) -> Result<Self> {
        let stored = dataset.dtype().and_then(|dtype| dtype.to_descriptor()).ok();
        let unsigned = text_attribute(dataset, "_Unsigned").is_some_and(|own| own.trim().eq_ignore_ascii_case("true"));
        let wrap = match stored {
            Some(TypeDescriptor::Integer(bytes)) if unsigned => 256f64.powi(bytes as i32),
            _ => 0.0,
        };
        let scale = one_number(dataset, "scale_factor")?.unwrap_or(1.0);
        let offset = one_number(dataset, "add_offset")?.unwrap_or(0.0);
        if scale == 0.0 {
            return Err(Error::input("its attribute scale_factor is 0, which leaves no data; correct it"));
        }
        // An attribute may have another type than the data.
        let single = matches!(stored, Some(TypeDescriptor::Float(FloatSize::U4)));
        let as_stored = |value: f64| match value {
            _ if single => f64::from(value as f32),
            ..0.0 if value.is_finite() => value + wrap,
            _ => value,
        };
        let mut marks = Vec::new();
        for (attribute, name) in [("_FillValue", "its _FillValue"), ("missing_value", "its missing_value")] {
            marks.extend(numbers(dataset, attribute)?.into_iter().map(|value| (as_stored(value), name)));
        }
        marks.push((DEFAULT_FILL, "netCDF's default _FillValue"));
        marks.extend(unwritten(dataset).map(|fill| (as_stored(fill), "the default _FillValue of unwritten entries")));
        let packed = (scale, offset) != (1.0, 0.0) && !matches!(stored, Some(TypeDescriptor::Float(_)));
        let mut limits = Vec::new();
        for name in ["valid_range", "valid_min", "valid_max"] {
            let (low, high) = match (name, &numbers(dataset, name)?[..]) {
                (_, []) => continue,
                ("valid_range", &[low, high]) => (low, high),
                ("valid_min", &[low]) => (low, f64::INFINITY),
                ("valid_max", &[high]) => (f64::NEG_INFINITY, high),
                (_, other) => return Err(Error::input(format!("its attribute {name} is {other:?}; correct it"))),
            };
            limits.push(if packed && is_float(dataset, name) {
                // Real limits on packed integers are limits on the unpacked values.
                let (low, high) = ((low - offset) / scale, (high - offset) / scale);
                Limit { low: low.min(high).round(), high: low.max(high).round(), name }
            } else {
                Limit { low: as_stored(low), high: as_stored(high), name }
            });
        }
        Ok(Self { scale, offset, wrap, marks, limits })
    }

    /// Why `stored` is no datum, if it is none.
    fn fault(&self, stored: f64) -> Option<(&'static str, &'static str)> {
        let mark = self.marks.iter().find(|(mark, _)| *mark == stored || mark.is_nan() && stored.is_nan());
        let limit = || self.limits.iter().find(|limit| stored < limit.low || stored > limit.high);
        mark.map(|&(_, name)| ("", name)).or_else(|| limit().map(|limit| ("outside its ", limit.name)))
    }

    /// Missing values before and after the series are left out. One within it is an error: to close the gap would
    /// join rows that were not neighbours.
    pub fn unpack(&self, mut values: Vec<f64>, name: &str) -> Result<Column> {
        values.iter_mut().filter(|value| **value < 0.0).for_each(|value| *value += self.wrap);
        let is_datum = |value: &f64| self.fault(*value).is_none();
        let start = values.iter().position(is_datum).unwrap_or(0);
        let end = values.iter().rposition(is_datum).map_or(values.len(), |last| last + 1);
        let mut notes = Vec::new();
        for (part, side) in [(&values[..start], "first"), (&values[end..], "last")] {
            if let Some((how, what)) = part.first().and_then(|&value| self.fault(value)) {
                notes.push(format!("the {side} {} values of {name} are {how}{what}, and are left out", part.len()));
            }
        }
        for (place, value) in values.iter_mut().enumerate().take(end).skip(start) {
            let (stored, fault) = (*value, self.fault(*value));
            *value = stored * self.scale + self.offset;
            if fault.is_some() || !value.is_finite() {
                let why = fault.map_or(String::new(), |(how, what)| format!(", which is {how}{what}"));
                return Err(Error::input(format!(
                    "{name} holds {} at index {place}{why}; fill the gap or cut the series there",
                    short(stored, 7)
                )));
            }
        }
        values.truncate(end);
        values.drain(..start);
        if (self.scale, self.offset) != (1.0, 0.0) {
            let (scale, offset) = (short(self.scale, 7), short(self.offset, 7));
            notes.push(format!("{name} is unpacked with its scale_factor {scale} and add_offset {offset}"));
        }
        Ok(Column { values, notes })
    }
}
