//! NumPy's `.npy` arrays of one or two dimensions, as tables. `npyz` reads the header; the type of the numbers is
//! known only then, so they are converted here.

use super::lines::unreadable;
use crate::error::{Error, Result};
use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};
use std::io::{BufRead, ErrorKind, Read};

/// NumPy's own limit is 10 kB. This one keeps a damaged length from taking the memory.
const LONGEST_HEADER: usize = 1 << 20;

pub fn is_npy(start: &[u8]) -> bool {
    start.starts_with(b"\x93NUMPY")
}

/// The type of a column: how many bytes a value takes, and how they make a number.
#[derive(Clone, Copy)]
struct Element {
    bytes: usize,
    big_endian: bool,
    /// `None` for what is no real number.
    convert: Option<fn(u128) -> f64>,
}

impl Element {
    fn of(dtype: &DType) -> Self {
        let bytes = dtype.num_bytes().unwrap_or(0);
        let DType::Plain(plain) = dtype else { return Self { bytes, big_endian: false, convert: None } };
        let convert: Option<fn(u128) -> f64> = match (plain.type_char(), bytes) {
            (TypeChar::Bool | TypeChar::Uint, 1..=8) => Some(|bits| bits as u64 as f64),
            (TypeChar::Int, 1) => Some(|bits| f64::from(bits as i8)),
            (TypeChar::Int, 2) => Some(|bits| f64::from(bits as i16)),
            (TypeChar::Int, 4) => Some(|bits| f64::from(bits as i32)),
            (TypeChar::Int, 8) => Some(|bits| bits as i64 as f64),
            (TypeChar::Float, 2) => Some(half),
            (TypeChar::Float, 4) => Some(|bits| f64::from(f32::from_bits(bits as u32))),
            (TypeChar::Float, 8) => Some(|bits| f64::from_bits(bits as u64)),
            // The file does not say which long double it holds; that of x86 is taken only on x86.
            (TypeChar::Float, 16) if cfg!(target_arch = "x86_64") => Some(extended),
            _ => None,
        };
        Self { bytes, big_endian: plain.endianness() == Endianness::Big, convert }
    }

    fn read(&self, source: &mut impl Read, convert: fn(u128) -> f64) -> std::io::Result<f64> {
        let mut bytes = [0; 16];
        source.read_exact(&mut bytes[..self.bytes])?;
        if self.big_endian {
            bytes[..self.bytes].reverse();
        }
        Ok(convert(u128::from_le_bytes(bytes)))
    }
}

fn half(bits: u128) -> f64 {
    let (exponent, fraction) = ((bits >> 10) as i32 & 31, (bits & 1023) as f64);
    let size = match exponent {
        0 => libm::ldexp(fraction, -24),
        31 if fraction == 0.0 => f64::INFINITY,
        31 => f64::NAN,
        _ => libm::ldexp(1024.0 + fraction, exponent - 25),
    };
    if bits >> 15 & 1 == 1 { -size } else { size }
}

/// The 80 bits of x86, whose leading digit is stored and is 1 in every valid number but 0.
fn extended(bits: u128) -> f64 {
    let (exponent, digits) = ((bits >> 64) as i32 & 0x7fff, bits as u64);
    let size = if exponent > 0 && digits >> 63 == 0 { f64::NAN } else { libm::ldexp(digits as f64, exponent - 16_446) };
    if bits >> 79 & 1 == 1 { -size } else { size }
}

/// Before version 3 a header is in Latin-1, which `npyz` does not read, so it is given one of that version.
fn read_header(source: &mut impl Read) -> std::io::Result<NpyHeader> {
    let (mut start, mut length) = ([0; 8], [0; 4]);
    source.read_exact(&mut start)?;
    source.read_exact(&mut length[..if start[6] == 1 { 2 } else { 4 }])?;
    if u32::from_le_bytes(length) as usize > LONGEST_HEADER {
        return Err(std::io::Error::other("it is longer than the limit of 1 MB"));
    }
    let mut text = vec![0; u32::from_le_bytes(length) as usize];
    source.read_exact(&mut text)?;
    if matches!(start[6], 1 | 2) {
        (start[6], text) = (3, String::from_iter(text.into_iter().map(char::from)).into_bytes());
    }
    NpyHeader::from_reader(&[&start[..], &(text.len() as u32).to_le_bytes(), &text].concat()[..])
}

pub struct Array<R> {
    source: R,
    /// One for all columns, or one for each field of a structured array.
    elements: Vec<Element>,
    by_columns: bool,
    pub rows: usize,
    pub columns: usize,
    /// The fields of a structured array; otherwise empty.
    pub names: Vec<String>,
}

impl<R: BufRead> Array<R> {
    /// Dimensions of length 1 are dropped, so a lone row is a column.
    pub fn open(mut source: R) -> Result<Self> {
        let header = read_header(&mut source)
            .map_err(|error| Error::input(format!("its .npy header cannot be read: {error}; save the array again")))?;
        let dtype = header.dtype();
        let (elements, names): (Vec<Element>, Vec<String>) = match &dtype {
            DType::Record(fields) => fields.iter().map(|field| (Element::of(&field.dtype), field.name.clone())).unzip(),
            plain => (vec![Element::of(plain)], Vec::new()),
        };
        if header.uses_pickled_array() || elements.iter().all(|element| element.convert.is_none()) {
            return Err(Error::input(format!(
                "its dtype {} is not that of real numbers; save `array.astype(float)`, or `array.real` if it is \
                 complex, or a sparse matrix with scipy.io.mmwrite",
                dtype.descr()
            )));
        }
        let long: Vec<usize> = header.shape().iter().map(|&length| length as usize).filter(|&own| own != 1).collect();
        let (rows, columns) = match long[..] {
            _ if long.contains(&0) => return Err(Error::input("it holds no numbers")),
            [] => (1, elements.len()),
            [rows] => (rows, elements.len()),
            [rows, columns] if names.is_empty() => (rows, columns),
            _ => {
                let shape = header.shape();
                return Err(Error::input(format!("it has the shape {shape:?}; save a series or a table")));
            }
        };
        let by_columns = header.order() == Order::Fortran && names.is_empty();
        Ok(Self { source, elements, by_columns, rows, columns, names })
    }

    /// Hands `visit` the row, the column and the value of each number in the `wanted` columns, in the file's order.
    pub fn read(mut self, wanted: impl Fn(usize) -> bool, mut visit: impl FnMut(usize, usize, f64)) -> Result<()> {
        let (rows, columns) = (self.rows, self.columns);
        let fault = |error: std::io::Error| match error.kind() {
            ErrorKind::UnexpectedEof => {
                Error::input(format!("it announces {rows} × {columns} numbers and is cut short; save it again"))
            }
            _ => unreadable(error),
        };
        let (outer, inner) = if self.by_columns { (columns, rows) } else { (rows, columns) };
        for (slow, fast) in (0..outer).flat_map(|slow| (0..inner).map(move |fast| (slow, fast))) {
            let (row, column) = if self.by_columns { (fast, slow) } else { (slow, fast) };
            let element = self.elements[column.min(self.elements.len() - 1)];
            let Some(convert) = element.convert else {
                if wanted(column) {
                    return Err(Error::input(format!("its field `{}` holds no real numbers", self.names[column])));
                }
                skip(&mut self.source, element.bytes as u64).map_err(fault)?;
                continue;
            };
            match element.read(&mut self.source, convert).map_err(fault)? {
                _ if !wanted(column) => {}
                value if value.is_finite() => visit(row, column, value),
                value => {
                    let place = if columns == 1 { format!("{row}") } else { format!("[{row}, {column}]") };
                    return Err(Error::input(format!("it holds {value} at index {place}; fill the gap or remove it")));
                }
            }
        }
        Ok(())
    }
}

fn skip(source: &mut impl Read, bytes: u64) -> std::io::Result<()> {
    let skipped = std::io::copy(&mut source.take(bytes), &mut std::io::sink())?;
    if skipped == bytes { Ok(()) } else { Err(ErrorKind::UnexpectedEof.into()) }
}
