//! Results as a table, as CSV and as JSON.

use crate::config::event::PathSampling;
use crate::rare::action::LeastAction;
use crate::rare::metropolis::{Sampled, Tilted};
use crate::rare::reach::Answer;
use crate::report::printed::{self, Printed, joined};
use crate::report::table::{column, render};
use crate::results::Warning;
use crate::text::format::{duration, grouped, power_of_ten, short, significant, with_error};
use serde_json::{Value, json};

/// Rows of a path that the table shows.
const SHOWN_ROWS: usize = 11;

type Cell<'a, T> = (&'a str, &'a dyn Fn(&T) -> Option<String>);

fn aligned<T>(rows: &[T], columns: &[Cell<T>]) -> String {
    render(columns.iter().map(|(heading, cell)| column(heading, rows, cell)).collect())
}

fn csv(rows: &[Value]) -> String {
    printed::csv(&rows.iter().map(printed::flatten).collect::<Vec<_>>())
}

fn remarks(place: Option<String>, warnings: &[Warning]) -> impl Iterator<Item = String> {
    warnings.iter().map(move |warning| printed::remark(place.clone(), warning))
}

fn codes(warnings: &[Warning]) -> Option<String> {
    warnings.iter().map(|warning| warning.code.clone()).reduce(|first, next| format!("{first}, {next}"))
}

fn answer_value(answer: &Answer) -> String {
    let (found, is_solved) = (&answer.found, answer.found.route == "exact");
    match (found.log10_probability.or(answer.log10_mean_time), found.upper_bound) {
        (Some(log10), _) if is_solved && log10.abs() < 300.0 => significant(10f64.powf(log10), 10),
        (Some(log10), _) => power_of_ten(log10),
        (_, Some(bound)) => format!("< {}", short(bound, 2)),
        _ if !found.complete => "unknown".into(),
        _ if answer.is_mean_time && answer.mean_time.is_none() => "infinite".into(),
        _ => "0".into(),
    }
}

/// The object is that of the last time; `results` lists all of them. `exact` has no `seed`.
pub fn print_answers(answers: &[Answer], seed: Option<u64>, (cpu, wall): (f64, f64)) -> Printed {
    let rows: Vec<Value> = answers.iter().map(|answer| joined(json!(answer.found), json!(answer))).collect();
    let totals = json!({ "seed": seed, "cpu_seconds": cpu, "wall_seconds": wall, "results": rows });
    let document = joined(rows.last().cloned().unwrap_or_default(), totals);
    let count = |count: Option<usize>| count.map(|count| grouped(count as f64));
    let table = aligned(
        answers,
        &[
            ("t", &|one| Some(short(one.found.time?, 8))),
            ("probability", &|one| (!one.is_mean_time).then(|| answer_value(one))),
            ("mean time", &|one| one.is_mean_time.then(|| answer_value(one))),
            ("± (95%)", &|one| {
                Some(format!("{}%", short(100.0 * one.found.relative_error.filter(|_| one.found.samples > 0)?, 2)))
            }),
            ("score", &|one| one.score.filter(|&score| score != "none").map(String::from)),
            ("levels", &|one| count(one.levels.filter(|&levels| levels > 0))),
            ("populations", &|one| count(one.populations)),
            ("clones", &|one| count(one.clones)),
            ("jumps", &|one| Some(grouped(one.jumps? as f64))),
            ("direct samples needed", &|one| Some(power_of_ten(one.found.log10_direct_samples?))),
            ("states", &|one| count(one.states)),
            ("weight at cap", &|one| Some(short(one.weight_at_cap?, 2))),
        ],
    );
    let route = answers.last().map_or("", |answer| answer.found.route);
    let how = seed.map_or(route.into(), |seed| format!("{route} route, seed {seed}"));
    let remarks =
        answers.iter().flat_map(|one| remarks(one.found.time.map(|time| format!("t = {time}")), &one.found.warnings));
    Printed {
        table: format!("{table}\n{how}, {}\n", duration(wall)),
        csv: csv(&rows),
        json: document,
        remarks: remarks.collect(),
    }
}

/// `names` are those of the variables, which are letters, digits and _.
pub fn print_least_action(found: &LeastAction, names: &[String], (cpu, wall): (f64, f64)) -> Printed {
    let (times, rows) = (&found.path.times, found.path.rows().collect::<Vec<_>>());
    let document = json!({
        "action": found.action, "converged": found.is_converged, "complete": found.is_complete,
        "grid_change": found.grid_change, "actions": found.actions, "warnings": found.warnings,
        "cpu_seconds": cpu, "wall_seconds": wall, "variables": names, "times": times, "path": rows,
    });
    let shown = SHOWN_ROWS.min(rows.len());
    let shown: Vec<usize> = (0..shown)
        .map(|row| (row * (rows.len() - 1) + shown / 2) / (shown - 1))
        .map(|row| row.min(rows.len() - 1))
        .collect();
    let rows = &rows;
    let cells: Vec<_> = (0..names.len()).map(|slot| move |&row: &usize| Some(short(rows[row][slot], 5))).collect();
    let time = |&row: &usize| Some(short(times[row], 4));
    let mut columns: Vec<Cell<usize>> = vec![("t", &time)];
    columns.extend(names.iter().zip(&cells).map(|(name, cell)| (name.as_str(), cell as _)));
    let same = found.actions.iter().flatten().filter(|&&action| action <= found.action * (1.0 + 1e-3) + 1e-12).count();
    let table = format!(
        "action {}\n\n{}\n{} points, found from {same} of {} first guesses, {}\n",
        significant(found.action, 6),
        aligned(&shown, &columns),
        grouped(rows.len() as f64),
        found.actions.len(),
        duration(wall)
    );
    let line = |(time, row): (&f64, &&[f64])| {
        row.iter().fold(json!(time).to_string(), |line, value| format!("{line},{}", json!(value))) + "\n"
    };
    let lines: String = times.iter().zip(rows).map(line).collect();
    Printed {
        table,
        csv: format!("t,{}\n{lines}", names.join(",")),
        json: document,
        remarks: remarks(None, &found.warnings).collect(),
    }
}

pub fn print_sampled(sampled: &Sampled, wanted: &PathSampling, (cpu, wall): (f64, f64)) -> Printed {
    let PathSampling { time, replicas, seed, .. } = *wanted;
    let rows: Vec<Value> = sampled.results.iter().map(|result| json!(result)).collect();
    let document = json!({
        "complete": sampled.is_complete, "jumps": sampled.moves, "cpu_seconds": cpu, "wall_seconds": wall, "time": time,
        "replicas": replicas, "seed": seed, "sweeps": sampled.sweeps, "ladder": sampled.ladder, "results": rows,
    });
    let table = aligned::<Tilted>(
        &sampled.results,
        &[
            ("k", &|one| Some(short(one.k, 12))),
            ("(1/t) log E exp(kA)", &|one| Some(with_error(one.scgf, Some(one.stderr)))),
            ("slope", &|one| Some(with_error(one.slope, Some(one.slope_stderr)))),
            ("accepted", &|one| Some(format!("{}%", short(100.0 * one.acceptance, 2)))),
            ("independent paths", &|one| Some(grouped(one.effective_samples))),
            ("warnings", &|one| codes(&one.warnings)),
        ],
    );
    let footer = format!(
        "{replicas} chains × {} sweeps over {} values of k, time {}, seed {seed}\n{} jumps in {}\n",
        grouped(sampled.sweeps as f64),
        sampled.ladder.len(),
        short(time, 8),
        grouped(sampled.moves as f64),
        duration(wall)
    );
    let remarks = sampled.results.iter().flat_map(|one| remarks(Some(format!("k = {}", one.k)), &one.warnings));
    Printed { table: format!("{table}\n{footer}"), csv: csv(&rows), json: document, remarks: remarks.collect() }
}
