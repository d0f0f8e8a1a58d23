//! The file of a run. A scan or a grid of tilts has the results of all points at the top, and under `/points` a group
//! for each, laid out as the file of a single run.

use super::attributes::set_text;
use super::datasets::write_file;
use super::layout::{put_run, put_totals};
use super::output::Output;
use crate::config::Files;
use crate::error::Result;
use crate::record::{Part, Record};
use crate::results::Results;

/// Given the index of a point, calls its last argument with every part and the index of that part's job.
type EachPart<'a> = &'a mut dyn FnMut(usize, &mut dyn FnMut(usize, &Part) -> Result<()>) -> Result<()>;

/// `whole` is the config of a scan or a grid of tilts, and `results` are those of all points.
pub fn write_runs(
    output: &Output,
    (whole, results): (Option<&str>, &Results),
    points: &[(&Record, &Results, &Files)],
    each_part: EachPart,
) -> Result<()> {
    let (header, files) = (&points[0].0.header, points[0].2);
    let command = if header.ladder.len() > 1 { "converge" } else { "run" };
    write_file(output, command, results.complete, whole.unwrap_or(&header.settings.text), |file| {
        if whole.is_none() {
            return put_run(file, points[0].0, results, files, &mut |visit| each_part(0, visit));
        }
        put_totals(file, results)?;
        for (index, &(record, results, files)) in points.iter().enumerate() {
            let group = file.create_group(&format!("points/{index}"))?;
            set_text(&group, "config", &record.header.settings.text)?;
            put_run(&group, record, results, files, &mut |visit| each_part(index, visit))?;
        }
        Ok(())
    })
}
