//! The page of a file that is not a run's.

use crate::config::Spec;
use crate::error::Result;
use crate::rare::Trajectory;
use crate::report::charts::{Figure, Mark, Series, plot, space_time};
use crate::report::frames::frames;
use crate::report::measures::Plots;
use crate::report::page::{config_section, document, drawn, measured, section, warnings_section};
use crate::results::{Estimate, plain};
use crate::text::format::escaped;
use indexmap::IndexMap;
use serde_json::Value;

const MOST_PATHS: usize = 12;
const MOST_VARIABLES: usize = 8;
/// Paths on sites that each get a picture.
const MOST_PICTURES: usize = 2;
const MOST_POINTS: usize = 2000;

/// What such a file holds.
pub struct Kept {
    pub command: String,
    pub config: String,
    /// The table and the JSON that the command printed.
    pub table: String,
    pub printed: Value,
    pub paths: Vec<Trajectory>,
    /// Of the values, where they have any.
    pub names: Vec<String>,
    /// The lengths of the axes, if the values are the sites of a grid.
    pub shape: Vec<usize>,
}

impl Kept {
    /// One line for each path, through the `point` of each of its times.
    fn lines(&self, point: impl Fn(&Trajectory, usize) -> (f64, f64)) -> Vec<Series> {
        let line = |(number, path): (usize, &Trajectory)| {
            let last = path.times.len() - 1;
            let rows = (0..last).step_by(last.div_ceil(MOST_POINTS).max(1)).chain([last]);
            let mark = if self.paths.len() == 1 { Mark::Line } else { Mark::FaintLine };
            Series::new(mark(rows.map(|row| point(path, row)).collect()), Some(number), "")
        };
        self.paths.iter().take(MOST_PATHS).enumerate().map(line).collect()
    }

    fn path_figures(&self, has_sites: bool) -> Result<Vec<Figure>> {
        let Some(first) = self.paths.first() else { return Ok(Vec::new()) };
        let (width, mut figures) = (first.width(), Vec::new());
        if !first.margins.is_empty() {
            let lines = self.lines(|path, row| (path.times[row], 0.0 - path.margins[row]));
            let caption = "How far apart the two sides of the comparison are";
            figures.push(plot(caption, ["t", "distance from the set"], &lines)?);
        }
        if has_sites {
            for (number, path) in (1..).zip(&self.paths).take(MOST_PICTURES).filter(|own| own.1.times.len() > 1) {
                let rows: Vec<&[f64]> = path.rows().collect();
                let title = format!("The sites along path {number}");
                figures.push(match self.shape.len() > 1 {
                    true => frames(&title, &path.times, &rows, &self.shape),
                    // A state lasts until the next time, and the last one is shown for a moment.
                    false => {
                        space_time(&title, &[&path.times[1..], &[1.02 * path.times[rows.len() - 1]]].concat(), &rows)?
                    }
                });
            }
            return Ok(figures);
        }
        let name = |slot: usize| match self.names.get(slot) {
            Some(name) => name.clone(),
            None if width == 1 => "state".into(),
            None => format!("x{}", slot + 1),
        };
        for slot in 0..width.min(MOST_VARIABLES) {
            let lines = self.lines(|path, row| (path.times[row], path.values[row * width + slot]));
            figures.push(plot(&format!("{} against time", name(slot)), ["t", &name(slot)], &lines)?);
        }
        if width > 1 {
            let lines = self.lines(|path, row| (path.values[row * width], path.values[row * width + 1]));
            figures.push(plot(&format!("{} against {}", name(1), name(0)), [&name(0), &name(1)], &lines)?);
        }
        Ok(figures)
    }

    fn results(&self) -> &[Value] {
        self.printed["results"].as_array().map_or(std::slice::from_ref(&self.printed), Vec::as_slice)
    }

    /// The probability against the time or the bound, with a curve for each point of a scan.
    fn chances(&self) -> Result<Vec<Figure>> {
        let mut figures = Vec::new();
        for (along, other) in [("time", "bound"), ("bound", "time")] {
            let mut curves = IndexMap::<String, Vec<(f64, f64, f64)>>::new();
            for one in self.results() {
                let Some((x, y)) = one[along].as_f64().zip(one["log10_probability"].as_f64()) else { continue };
                let scanned = one["scan"].as_object().into_iter().flatten().map(|(key, value)| (key.as_str(), value));
                let keys = scanned.chain([(other, &one[other])]).filter(|own| !own.1.is_null());
                let label = Vec::from_iter(keys.map(|(key, value)| format!("{key} = {}", plain(value)))).join(", ");
                curves.entry(label).or_default().push((
                    x,
                    y,
                    (1.0 + one["relative_error"].as_f64().unwrap_or(0.0)).log10(),
                ));
            }
            let mut series = Vec::new();
            for (colour, (label, mut points)) in
                curves.into_iter().filter(|own| own.1.len() > 1).take(MOST_PATHS).enumerate()
            {
                points.sort_by(|a, b| a.0.total_cmp(&b.0));
                series.push(Series::new(
                    Mark::Line(points.iter().map(|own| (own.0, own.1)).collect()),
                    Some(colour),
                    &label,
                ));
                series.push(Series::new(Mark::Points(points), Some(colour), ""));
            }
            if !series.is_empty() {
                figures.push(plot(&format!("The probability against the {along}"), [along, "log₁₀ P"], &series)?);
            }
        }
        Ok(figures)
    }

    /// The rows that are about tilts.
    fn estimates(&self) -> Vec<Estimate> {
        let each = self.results().iter().filter(|one| one.get("k").is_some());
        each.filter_map(|one| serde_json::from_value(one.clone()).ok()).collect()
    }
}

pub fn paths_page(name: &str, kept: &Kept) -> Result<String> {
    let (spec, estimates) = (Spec::stored(&kept.config)?, kept.estimates());
    let has_sites = spec.model.as_ref().is_some_and(|model| model.has_sites());
    let warnings = kept.results().iter().flat_map(|one| one["warnings"].as_array().into_iter().flatten());
    let warnings = warnings.map(|one| {
        let text = |field: &str| one[field].as_str().unwrap_or_default();
        (text("code"), String::new(), text("message"))
    });
    let (heading, lead, figures) = match kept.command.as_str() {
        "path" => ("The path of least action", "Weak noise most likely takes this way.", kept.path_figures(false)?),
        _ => (
            "Paths that got there",
            "Independent paths, each typical of those that get to the set. For a long mean time, the last cycle is shown.",
            kept.path_figures(has_sites)?,
        ),
    };
    let body = [
        format!("<h1>{}</h1>\n", escaped(name)),
        warnings_section(warnings),
        if estimates.is_empty() { String::new() } else { measured(&Plots::new(&estimates, &spec, &[]))? },
        section("The probability", "Bars are 95% intervals.", drawn(kept.chances()?)),
        section(heading, lead, drawn(figures)),
        section(
            "The numbers",
            &format!("As <code>fkclone {}</code> printed them.", kept.command),
            format!("<pre>{}</pre>\n", escaped(&kept.table)),
        ),
        config_section("With every default written out.", &kept.config),
    ];
    Ok(document(name, &body.concat()))
}
