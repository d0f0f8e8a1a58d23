//! Binary formats that are not read, known by their first bytes.

use crate::error::{Error, Result};

const ADVICE: [(&[&[u8]], &str); 9] = [
    (
        &[b"PK\x03\x04", b"PK\x05\x06"],
        "a zip archive, as .npz and .xlsx files are; save one array as .npy with numpy.save, a sparse matrix with \
         scipy.io.mmwrite, or a sheet as CSV",
    ),
    (
        &[b"CDF\x01", b"CDF\x02", b"CDF\x05"],
        "a classic netCDF-3 file; convert it to netCDF-4 with `nccopy -k nc4 old.nc new.nc`, or save it as CSV",
    ),
    (&[b"\x1f\x8b"], "compressed with gzip; unpack it with `gunzip`"),
    (&[b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"BZh91AY"], "compressed with xz, zstd or bzip2; unpack it"),
    (&[b"MATLAB 5.0 MAT"], "a MATLAB file from before version 7.3; save it as CSV with `writematrix`"),
    (&[b"PAR1\x15", b"ARROW1\0"], "a Parquet or Arrow file; save it as CSV or .npy"),
    (&[b"\x80\x02", b"\x80\x03", b"\x80\x04\x95", b"\x80\x05\x95"], "a Python pickle; save it as CSV or .npy"),
    (&[b"\xd0\xcf\x11\xe0"], "an Excel workbook; save the sheet as CSV"),
    (&[b"\x89HDF"], "an HDF5 file, which `empirical` reads from a path alone; give its path, or save it as .npy"),
];

pub fn refuse_binary(start: &[u8]) -> Result<()> {
    let known = ADVICE.iter().find(|(marks, _)| marks.iter().any(|mark| start.starts_with(mark)));
    known.map_or(Ok(()), |(_, advice)| Err(Error::input(format!("this is {advice}"))))
}
