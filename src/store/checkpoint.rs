//! `/checkpoint`: one array of bytes and an index into it, with a checksum for each entry.
//!
//! The first entry is the record, the second the files that the config names, and each further one a part of a job.

use super::attributes::{describe, get_text};
use super::datasets::{FORMAT, put};
use super::format_1;
use crate::config::Files;
use crate::dataset::{access, is_hdf5};
use crate::error::{Error, Result};
use crate::record::{FORMAT_VERSION, Part, Record, decode, encode};
use hdf5::{Dataset, File, Group};
use std::ops::Range;
use std::path::Path;

/// Calls its argument with every part and the index of that part's job.
pub type EachPart<'a> = &'a mut dyn FnMut(&mut dyn FnMut(usize, &Part) -> Result<()>) -> Result<()>;

/// (job, first slot, end of the slots, first byte, end of the bytes, CRC-32, format). Format 1 has no last field.
type Entry = [u64; 7];

const CHUNK: usize = 1 << 15;
const BUFFER: usize = 4 << 20;

struct Appender {
    dataset: Dataset,
    index: Vec<Entry>,
    pending: Vec<u8>,
    written: usize,
}

impl Appender {
    fn add(&mut self, job: usize, slots: &Range<usize>, format: u32, bytes: &[u8]) -> Result<()> {
        let start = self.written + self.pending.len();
        let checksum = crc32fast::hash(bytes) as usize;
        self.index.push(
            [job, slots.start, slots.end, start, start + bytes.len(), checksum, format as usize]
                .map(|number| number as u64),
        );
        for piece in bytes.chunks(BUFFER) {
            self.pending.extend(piece);
            if self.pending.len() >= BUFFER {
                self.flush()?;
            }
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<()> {
        let end = self.written + self.pending.len();
        self.dataset.resize(end)?;
        if end > self.written {
            self.dataset.write_slice(&self.pending[..], self.written..end)?;
        }
        self.written = end;
        self.pending.clear();
        Ok(())
    }
}

pub fn write(file: &Group, record: &Record, files: &Files, each_part: EachPart) -> Result<()> {
    let dataset = file
        .new_dataset::<u8>()
        .obj_track_times(false)
        .no_fill_value()
        .chunk(CHUNK)
        .shape(0..)
        .create("checkpoint/bytes")?;
    describe(&dataset, &["byte"], "private: all that `fkclone resume` needs")?;
    let mut appender = Appender { dataset, index: Vec::new(), pending: Vec::new(), written: 0 };
    appender.add(0, &(0..0), FORMAT_VERSION, &encode(record)?)?;
    appender.add(0, &(0..0), FORMAT_VERSION, &encode(files)?)?;
    each_part(&mut |job, part| appender.add(job, &part.slots, part.format, &part.bytes))?;
    appender.flush()?;
    let dimensions = [("entry", appender.index.len()), ("field", 7)];
    let description = "private: where each entry lies among the bytes";
    put(file, "checkpoint/index", &dimensions, description, appender.index.as_flattened()).map(drop)
}

/// An open file of a run. It stays the same while a writer replaces the path.
pub struct Stored {
    pub name: String,
    pub record: Record,
    reader: Reader,
}

struct Reader {
    bytes: Dataset,
    index: Vec<Entry>,
}

impl Reader {
    fn new(file: &Group) -> Result<Self> {
        let stored = file.dataset("checkpoint/index")?.read_2d::<u64>()?;
        let index =
            stored.outer_iter().map(|row| std::array::from_fn(|field| row.get(field).copied().unwrap_or(1))).collect();
        Ok(Self { bytes: file.dataset("checkpoint/bytes")?, index })
    }

    fn read(&self, entry: usize) -> Result<Vec<u8>> {
        let within = |entry: &&Entry| entry[3] < entry[4] && entry[4] <= self.bytes.size() as u64;
        let &[.., start, end, checksum, _] =
            self.index.get(entry).filter(within).ok_or_else(|| Error::input("its index is wrong"))?;
        let (bytes, _) = self.bytes.read_slice_1d::<u8, _>(start as usize..end as usize)?.into_raw_vec_and_offset();
        if u64::from(crc32fast::hash(&bytes)) == checksum {
            Ok(bytes)
        } else {
            Err(Error::input("a checksum is wrong"))
        }
    }
}

fn damaged(name: &str, cause: &Error) -> Error {
    Error::input(format!("{name} is damaged ({cause}); use a copy, or run it again"))
}

/// Opens a file of ours in a format that this version knows, or says what else it is.
fn open(path: &Path) -> Result<File> {
    let name = path.display();
    if !is_hdf5(path)? {
        let short = std::fs::metadata(path).is_ok_and(|file| file.len() < 8);
        let what =
            if short { "empty or truncated" } else { "not an HDF5 file; give the .h5 file that `fkclone run` wrote" };
        return Err(Error::input(format!("{name} is {what}")));
    }
    let file = access().open(path).map_err(|error| {
        // Cut within its first block, a file does not even say how long it should be.
        match error.to_string().contains("truncated") || std::fs::metadata(path).is_ok_and(|file| file.len() < 512) {
            true => Error::input(format!(
                "{name} is truncated; copy it again, since fkclone itself never leaves part of a file"
            )),
            false => damaged(&name.to_string(), &error.into()),
        }
    })?;
    if get_text(&file, "format").as_deref() != Some(FORMAT) {
        return Err(Error::input(format!("{name} is an HDF5 file that was not written by fkclone")));
    }
    let version = file.attr("format_version").and_then(|attribute| attribute.read_scalar::<u32>());
    match version.map_err(|error| damaged(&name.to_string(), &error.into()))? {
        version if version > FORMAT_VERSION => Err(Error::input(format!(
            "{name} has the newer format {version}, and this fkclone reads up to {FORMAT_VERSION}; upgrade fkclone"
        ))),
        _ => Ok(file),
    }
}

impl Stored {
    /// A file of one study.
    pub fn open(path: &Path) -> Result<Self> {
        match Self::open_all(path)? {
            (None, mut studies) => Ok(studies.remove(0)),
            _ => Err(Error::input(format!(
                "{} holds a scan or a grid of tilts; give the file of a single run",
                path.display()
            ))),
        }
    }

    /// The studies of a file. If they are the points of a scan or a grid of tilts, also the config of the whole.
    pub fn open_all(path: &Path) -> Result<(Option<String>, Vec<Self>)> {
        let (file, name) = (open(path)?, path.display().to_string());
        if let Some(command) =
            get_text(&file, "command").filter(|command| !matches!(command.as_str(), "run" | "converge"))
        {
            return Err(Error::input(format!(
                "{name} holds the results of `fkclone {command}`, not a run; `fkclone show` prints them"
            )));
        }
        let Some(whole) = get_text(&file, "config").filter(|_| file.link_exists("points")) else {
            return Ok((None, vec![Self::within(&file, name, None)?]));
        };
        let points = (0..file.group("points")?.len().max(1) as usize)
            .map(|point| Self::within(&file, name.clone(), Some(point)));
        Ok((Some(whole), points.collect::<Result<_>>()?))
    }

    /// One of the studies that [`Self::open_all`] has found.
    pub fn open_point(path: &Path, point: Option<usize>) -> Result<Self> {
        Self::within(&open(path)?, path.display().to_string(), point)
    }

    fn within(file: &File, name: String, point: Option<usize>) -> Result<Self> {
        let read = || {
            let reader = Reader::new(&file.group(&point.map_or("/".into(), |point| format!("points/{point}")))?)?;
            let bytes = reader.read(0)?;
            Ok((if reader.index[0][6] == 1 { format_1::record(&bytes) } else { decode(&bytes) }?, reader))
        };
        let (record, reader) = read().map_err(|error| damaged(&name, &error))?;
        Ok(Self { name, record, reader })
    }

    /// What a command other than a run printed when it wrote this file: the table, the CSV and the JSON.
    pub fn printed(path: &Path) -> Result<Option<[String; 3]>> {
        let file = open(path)?;
        let [table, csv, json] = ["table", "csv", "json"].map(|form| get_text(&*file.group("printed").ok()?, form));
        Ok(table.zip(csv).zip(json).map(|((table, csv), json)| [table, csv, json]))
    }

    pub fn files(&self) -> Result<Files> {
        let bytes = self.read(1)?;
        if self.reader.index[1][6] == 1 { format_1::files(&bytes) } else { decode(&bytes) }
    }

    pub fn part(&self, entry: usize) -> Result<Part> {
        let [_, first, end, .., format] = self.reader.index[entry];
        Ok(Part { slots: first as usize..end as usize, format: format as u32, bytes: self.read(entry)? })
    }

    fn read(&self, entry: usize) -> Result<Vec<u8>> {
        self.reader.read(entry).map_err(|error| damaged(&self.name, &error))
    }

    /// Each part's entry, job and slots.
    pub fn parts(&self) -> impl Iterator<Item = (usize, usize, Range<usize>)> {
        let parts =
            self.reader.index.iter().enumerate().skip(2).filter(|(_, entry)| entry[0] < self.record.jobs.len() as u64);
        parts.map(|(place, entry)| (place, entry[0] as usize, entry[1] as usize..entry[2] as usize))
    }
}
