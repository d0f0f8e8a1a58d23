//! An output path, claimed by one writer and replaced only as a whole.

use crate::error::{Error, Result};
use crossbeam::channel::{RecvTimeoutError, Sender, bounded};
use std::fs::{self, File, TryLockError};
use std::io::{Read, Seek, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

/// A writer touches its claim this often.
const HEARTBEAT: Duration = Duration::from_secs(3);
/// A claim that no lock can vouch for is taken as dead once it has not been touched for this long.
const STALE: Duration = Duration::from_secs(20);

pub struct Output {
    /// The path as it was given.
    pub name: String,
    path: PathBuf,
    /// Has a fixed name, so a killed run leaves at most one, and the next run on this path removes it.
    temporary: PathBuf,
    claim: PathBuf,
    /// Dropping it ends the heartbeat, which holds the lock.
    _alive: Sender<()>,
}

fn beside(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// The system's lock settles it between processes of one host. Across hosts, where locks may be missing or merely
/// local, the age of the claim does.
fn take_claim(claim: &Path, shown: &Path) -> Result<File> {
    let unwritable = |error: std::io::Error| {
        Error::input(format!("cannot write {}: {error}; choose another place with -o", shown.display()))
    };
    let host = rustix::system::uname().nodename().to_string_lossy().into_owned();
    loop {
        let mut file =
            File::options().read(true).write(true).create(true).truncate(false).open(claim).map_err(unwritable)?;
        let (locked, mut holder) = (file.try_lock(), String::new());
        file.read_to_string(&mut holder).map_err(unwritable)?;
        let own = file.metadata().map_err(unwritable)?;
        let fresh = !holder.is_empty() && !own.modified().is_ok_and(|time| time.elapsed().is_ok_and(|age| age > STALE));
        let busy = match locked {
            Err(TryLockError::WouldBlock) => true,
            Ok(()) => fresh && !holder.ends_with(&format!(" on {host}")),
            Err(TryLockError::Error(_)) => fresh,
        };
        if busy {
            return Err(Error::input(format!(
                "another fkclone is writing {} ({holder}); wait for it or choose another file with -o. If it was killed on another host, its claim ends after {} s",
                shown.display(),
                STALE.as_secs()
            )));
        }
        // The last holder may have removed this file between our opening and locking it.
        if fs::metadata(claim).is_ok_and(|now| now.ino() == own.ino()) {
            let note = format!("process {} on {host}", std::process::id());
            let written = file.set_len(0).and_then(|()| file.rewind()).and_then(|()| file.write_all(note.as_bytes()));
            return written.map(|()| file).map_err(unwritable).inspect_err(|_| drop(fs::remove_file(claim)));
        }
    }
}

impl Output {
    /// Fails if the path cannot be written, if another process is writing it, or if it exists and `replace` is false.
    pub fn claim(path: &Path, replace: bool) -> Result<Self> {
        // A link is written through, so that the rename does not put a file in its place.
        let real = fs::canonicalize(path).unwrap_or_else(|_| path.into());
        if real.exists() && !real.is_file() || path.as_os_str().is_empty() {
            return Err(Error::input(format!("{} is not a regular file; give a file's name with -o", path.display())));
        }
        let (claim, temporary) = (beside(&real, ".lock"), beside(&real, ".tmp"));
        let file = take_claim(&claim, path)?;
        let (alive, ended) = bounded(0);
        std::thread::spawn(move || {
            while ended.recv_timeout(HEARTBEAT) == Err(RecvTimeoutError::Timeout) {
                // A missed beat matters only to another writer on another host.
                let _ = file.set_modified(SystemTime::now());
            }
        });
        let output = Self { name: path.display().to_string(), path: real, temporary, claim, _alive: alive };
        if output.path.exists() && !replace {
            return Err(Error::input(format!(
                "{} exists; add --force to replace it, or choose another file with -o",
                path.display()
            )));
        }
        Ok(output)
    }

    pub fn write_text(&self, text: &str) -> Result<()> {
        self.replace(|temporary| fs::write(temporary, text).map_err(|error| Error::run(error.to_string())))
    }

    /// Has `write` fill a temporary file, syncs that, and renames it over the path.
    pub fn replace(&self, write: impl FnOnce(&Path) -> Result<()>) -> Result<()> {
        let publish = || {
            File::open(&self.temporary)?.sync_all()?;
            fs::rename(&self.temporary, &self.path)?;
            // Not every file system can sync a folder, and the file is whole either way.
            let folder = self.path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
            let _ = File::open(folder).and_then(|folder| folder.sync_all());
            Ok(())
        };
        let _ = fs::remove_file(&self.temporary);
        write(&self.temporary)
            .and_then(|()| publish().map_err(|error: std::io::Error| Error::run(error.to_string())))
            .map_err(|error| {
                let _ = fs::remove_file(&self.temporary);
                let full = ["No space left", "quota", "File too large"]
                    .into_iter()
                    .find(|sign| error.message().contains(sign));
                let cause =
                    full.map_or(error.to_string(), |sign| format!("the disk is full or a quota is reached ({sign})"));
                let kept = if self.path.exists() { "; the file is whole and holds the last checkpoint" } else { "" };
                Error::run(format!("cannot write {}: {cause}{kept}", self.path.display()))
            })
    }
}

impl Drop for Output {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.claim);
    }
}
