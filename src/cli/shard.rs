//! The argument of `--shard`.

use crate::error::{Error, Result};
use crate::record::Shard;

/// `variable` reads the environment.
pub fn parse(text: &str, variable: &dyn Fn(&str) -> Option<String>) -> Result<Shard> {
    if text.eq_ignore_ascii_case("auto") {
        return from_slurm(variable);
    }
    match text.split_once('/').map(|(index, count)| (index.trim().parse(), count.trim().parse())) {
        Some((Ok(index), Ok(count))) if index < count => Ok(Shard { index, count }),
        _ => Err(Error::input(format!("--shard {text}: expected I/N with I from 0 to N − 1, such as 0/4, or `auto`"))),
    }
}

/// An array's indices run from MIN to MAX in steps of STEP, or are any list of COUNT numbers.
fn from_slurm(variable: &dyn Fn(&str) -> Option<String>) -> Result<Shard> {
    let read = |part: &str| variable(&format!("SLURM_ARRAY_TASK_{part}"))?.trim().parse::<usize>().ok();
    let (Some(id), Some(first), Some(last)) = (read("ID"), read("MIN"), read("MAX")) else {
        return Err(Error::input(
            "--shard auto needs SLURM_ARRAY_TASK_ID, _MIN and _MAX; submit with `sbatch --array`, or give I/N",
        ));
    };
    let (step, width) = (read("STEP").unwrap_or(1).max(1), last.saturating_sub(first));
    let count = width / step + 1;
    if !(first..=last).contains(&id)
        || !(id - first).is_multiple_of(step)
        || read("COUNT").is_some_and(|tasks| tasks != count)
    {
        return Err(Error::input(
            "--shard auto needs an array with even steps, such as 1-8 or 0-14:2; for a list of indices give I/N",
        ));
    }
    Ok(Shard { index: (id - first) / step, count })
}
