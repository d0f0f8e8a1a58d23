//! The file of a scan or a grid of tilts: the results of all points at the top, and under `/points` a group for each,
//! laid out as the file of a single run.

use super::datasets::{put_estimates, set_text, write_file};
use super::layout::{command, put_run, put_totals};
use super::output::Output;
use crate::config::Files;
use crate::error::Result;
use crate::results::Results;
use crate::study::{Part, Record};

/// Given the index of a point, calls its last argument with every part and the index of that part's job.
type EachPart<'a> = &'a mut dyn FnMut(usize, &mut dyn FnMut(usize, &Part) -> Result<()>) -> Result<()>;

/// `config` and `results` are those of the whole.
pub fn write_points(
    output: &Output,
    (config, results): (&str, &Results),
    points: &[(&Record, &Results, &Files)],
    each_part: EachPart,
) -> Result<()> {
    write_file(output, command(points[0].0), results.complete, config, |file| {
        put_totals(file, results)?;
        for (index, &(record, results, files)) in points.iter().enumerate() {
            let group = file.create_group(&format!("points/{index}"))?;
            set_text(&group, "config", &record.header.config)?;
            put_run(&group, record, results, files, &mut |visit| each_part(index, visit))?;
        }
        Ok(())
    })
}

/// `printed` holds the table, the CSV and the JSON, which `show` prints again.
pub fn write_exact_points(output: &Output, config: &str, results: &Results, printed: &[String; 3]) -> Result<()> {
    write_file(output, "exact", true, config, |file| {
        put_estimates(file, results)?;
        let group = file.create_group("printed")?;
        ["table", "csv", "json"].into_iter().zip(printed).try_for_each(|(form, text)| set_text(&group, form, text))
    })
}
