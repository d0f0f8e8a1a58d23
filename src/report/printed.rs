//! A command's results in the three forms that it can print.

use super::schemes::schemes;
use super::table;
use crate::rare::Probability;
use crate::results::{Estimate, Results, Warning};
use crate::text::format::duration;
use serde_json::{Map, Value, json};

const LATER_COLUMNS: [&str; 9] =
    ["lower_bound", "step", "scaled_k", "a", "rate_stderr", "rate_bias", "curvature_bias", "gap", "phases"];

#[derive(Clone, Copy, PartialEq)]
pub enum Style {
    Table,
    Csv,
    Json,
}

#[derive(Clone, Default)]
pub struct Printed {
    pub table: String,
    pub csv: String,
    pub json: Value,
    /// For stderr.
    pub remarks: Vec<String>,
}

pub fn remark(place: Option<String>, warning: &Warning) -> String {
    format!(
        "warning[{}]{}: {}",
        warning.code,
        place.map_or(String::new(), |place| format!(" at {place}")),
        warning.message
    )
}

/// One note for all the results whose clones do not start in the initial law.
fn moved_start(results: &Results) -> Option<String> {
    let moved = results.results.iter().filter(|one| one.extras.guide.as_ref().is_some_and(|guide| guide.ordered_start));
    let places = match &moved.map(Estimate::place).collect::<Vec<_>>()[..] {
        [] => return None,
        all if all.len() == results.results.len() => String::new(),
        [only] => format!("at {only} "),
        [first, others @ ..] => format!("at {first} and {} more, ", others.len()),
    };
    Some(format!(
        "note: {places}the clones start where the search for phases found the highest Λ, not in the initial law; the \
         histories are from there"
    ))
}

impl Printed {
    pub fn of_results(results: &Results) -> Self {
        let mut document = json!(results);
        // Only a run has every field; the other commands print those that they have.
        if results.settings.run.is_none() {
            let drop_unknown = |value: &mut Value| {
                value.as_object_mut().into_iter().for_each(|fields| fields.retain(|_, field| !field.is_null()))
            };
            document["results"].as_array_mut().into_iter().flatten().for_each(drop_unknown);
            drop_unknown(&mut document);
        }
        if let schemes @ [_, ..] = &schemes(&results.results)[..] {
            document["schemes"] = json!(schemes);
        }
        let rows = document["results"].as_array().into_iter().flatten().flat_map(|row| match row.get("moments") {
            Some(Value::Array(moments)) => moments
                .iter()
                .map(|moment| {
                    flatten(&json!({ "k": row["k"], "": moment, "tilts": row["tilts"], "scan": row["scan"] }))
                })
                .collect(),
            _ => vec![flatten(row)],
        });
        let mut remarks = Vec::from_iter(moved_start(results));
        for estimate in &results.results {
            let reason = estimate
                .extras
                .guide
                .as_ref()
                .and_then(|guide| guide.reason.as_ref())
                .filter(|_| estimate.k != 0.0 || estimate.tilts.values().any(|&k| k != 0.0));
            remarks.extend(reason.map(|reason| format!("note: no guide at {}: {reason}", estimate.place())));
            remarks.extend(estimate.warnings.iter().map(|warning| remark(Some(estimate.place()), warning)));
        }
        Self { table: results.to_string(), csv: csv(&rows.collect::<Vec<_>>()), json: document, remarks }
    }

    /// In the order of [`Style`].
    pub fn forms(&self) -> [String; 3] {
        [self.table.clone(), self.csv.clone(), format!("{}\n", self.json)]
    }

    pub fn is_complete(&self) -> bool {
        self.rows().iter().chain([&self.json]).all(|own| own["complete"] != false)
    }

    /// One for each k or time, or else the one answer.
    pub fn rows(&self) -> &[Value] {
        self.json["results"].as_array().map_or(std::slice::from_ref(&self.json), Vec::as_slice)
    }

    /// The answers at the points of a scan as one. Each comes with the fields that say where it lies.
    pub fn of_points(points: &[(Estimate, &Self)], (cpu, wall): (f64, f64)) -> Self {
        let (mut table, mut rows, mut remarks) = (String::new(), Vec::new(), Vec::new());
        for (place, own) in points {
            table += &format!("{}\n{}\n", place.scanned().join(", "), own.table);
            remarks.extend(own.remarks.iter().map(|remark| format!("{remark} (with {})", place.scanned().join(", "))));
            let located = json!({ "seed": own.json["seed"], "scan": place.scan, "tilts": place.tilts });
            rows.extend(own.rows().iter().map(|row| joined(row.clone(), located.clone())));
        }
        let (complete, csv) =
            (points.iter().all(|own| own.1.is_complete()), csv(&rows.iter().map(flatten).collect::<Vec<_>>()));
        let json = json!({ "complete": complete, "cpu_seconds": cpu, "wall_seconds": wall, "results": rows });
        Self { table, csv, json, remarks }
    }

    /// The object is that of the last time; `results` lists all of them.
    pub fn of_probabilities(found: &[Probability], seed: u64, (cpu, wall): (f64, f64)) -> Self {
        let mut document = json!(found.last());
        (document["seed"], document["cpu_seconds"], document["wall_seconds"], document["results"]) =
            (json!(seed), json!(cpu), json!(wall), json!(found));
        let rows: Vec<_> = found.iter().map(|one| flatten(&json!(one))).collect();
        let text = format!(
            "{}\n{} route, seed {seed}, {}\n",
            table::probabilities(found),
            found.first().map_or("", |one| one.route),
            duration(wall)
        );
        let remarks = found.iter().flat_map(|one| {
            one.warnings.iter().map(|warning| remark(one.time.map(|time| format!("t = {time}")), warning))
        });
        Self { table: text, csv: csv(&rows), json: document, remarks: remarks.collect() }
    }
}

/// One object with the fields of both.
pub fn joined(mut first: Value, second: Value) -> Value {
    if let (Value::Object(fields), Value::Object(more)) = (&mut first, second) {
        fields.extend(more);
    }
    first
}

/// One row of plain cells: intervals split in two, warnings as their codes, a cell for each part of a measure, and no
/// other lists.
pub fn flatten(row: &Value) -> Map<String, Value> {
    let mut cells = Map::new();
    for (name, value) in row.as_object().into_iter().flatten() {
        match (name.as_str(), value) {
            _ if name.ends_with("ci95") => {
                cells.extend([(format!("{name}_low"), value[0].clone()), (format!("{name}_high"), value[1].clone())])
            }
            ("warnings", Value::Array(warnings)) => {
                cells.insert(
                    name.clone(),
                    warnings.iter().filter_map(|warning| warning["code"].as_str()).collect::<Vec<_>>().join(" ").into(),
                );
            }
            ("tilts" | "scan", Value::Null) => {}
            ("scan", Value::Object(keys)) => {
                cells.extend(keys.iter().map(|(key, own)| (format!("scan_{key}"), own.clone())))
            }
            ("measures", Value::Object(measures)) => {
                for (measure, field) in
                    measures.keys().flat_map(|own| ["mean", "stderr", "below", "above"].map(|field| (own, field)))
                {
                    let heading = format!("measures_{measure}_{field}");
                    match &measures[measure][field] {
                        Value::Null => {}
                        Value::Array(all) => {
                            cells.extend((0..).zip(all).map(|(place, own)| (format!("{heading}_{place}"), own.clone())))
                        }
                        one => drop(cells.insert(heading, one.clone())),
                    }
                }
            }
            ("reason" | "reasons", _) | (_, Value::Array(_)) => {}
            (_, Value::Object(_)) => {
                cells.extend(
                    flatten(value)
                        .into_iter()
                        .map(|(inner, cell)| (format!("{name}_{inner}").trim_start_matches('_').to_string(), cell)),
                );
            }
            _ => drop(cells.insert(name.clone(), value.clone())),
        }
    }
    cells
}

/// A scan brings users' text. It is quoted, and kept from looking like a formula to a spreadsheet.
fn text_cell(text: &str) -> String {
    let guard = if text.trim_start().starts_with(['=', '+', '-', '@']) { "'" } else { "" };
    match text.contains([',', ';', '"', '\n', '\r', '\t']) {
        true => format!("\"{guard}{}\"", text.replace('"', "\"\"")),
        false => format!("{guard}{text}"),
    }
}

pub fn csv(rows: &[Map<String, Value>]) -> String {
    let mut names: indexmap::IndexSet<&str> = rows.iter().flat_map(|row| row.keys().map(String::as_str)).collect();
    // Programs may read the released columns by their places.
    names.sort_by_key(|name| LATER_COLUMNS.contains(name) || name.contains("_ci95_"));
    let cell = |value: Option<&Value>| match value {
        None | Some(Value::Null) => String::new(),
        Some(Value::String(word)) => text_cell(word),
        Some(list @ (Value::Array(_) | Value::Object(_))) => text_cell(&list.to_string()),
        Some(other) => other.to_string(),
    };
    let header = names.iter().copied().map(text_cell).collect::<Vec<_>>().join(",");
    let lines = rows.iter().map(|row| names.iter().map(|&name| cell(row.get(name))).collect::<Vec<_>>().join(","));
    std::iter::once(header).chain(lines).map(|line| line + "\n").collect()
}
