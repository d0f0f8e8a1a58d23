//! One self-contained HTML page. All text from a config or a file is escaped, and only frames bring a script.

use super::charts::Figure;
use super::figures::Figures;
use super::frames::SCRIPT;
use super::measures::Plots;
use super::table::{Column, estimate_columns, filled, footer};
use crate::error::Result;
use crate::guide::Fitted;
use crate::record::Record;
use crate::record::Settings;
use crate::results::Results;
use crate::text::format::short;

const STYLE: &str = "body{font:16px/1.45 system-ui,sans-serif;max-width:1100px;margin:2em auto;padding:0 1em;color:#1a1a1a;background:#fff}\
h2{margin-top:1.6em;border-bottom:1px solid #ddd}table{border-collapse:collapse;font-variant-numeric:tabular-nums}\
td,th{padding:.15em .8em;text-align:right;white-space:nowrap}th{border-bottom:1px solid #999}.wide{overflow-x:auto}\
figure{display:inline-block;vertical-align:top;width:520px;max-width:100%;margin:.6em 1em .6em 0}svg{max-width:100%;height:auto}\
figcaption{font-weight:600}small span{margin-right:1em}rect{shape-rendering:crispEdges}\
.frames canvas{width:100%;max-height:420px;object-fit:contain;image-rendering:pixelated}\
.frames p{display:flex;gap:.5em;margin:.3em 0}.frames input{flex:1}.frames output{width:7em}\
pre{background:#f5f5f5;padding:1em;overflow:auto;max-height:40em}.alert{background:#fff3e0;border-left:4px solid #d55e00;padding:.4em .8em}";
/// Characters of a config that are shown; an inline matrix can run to millions.
const LONGEST_CONFIG: usize = 100_000;

pub(super) fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

pub(super) fn table(columns: Vec<Column>) -> String {
    let columns = filled(columns);
    let head: String = columns.iter().map(|(heading, _)| format!("<th>{}</th>", escaped(heading))).collect();
    let row = |row: usize| {
        columns
            .iter()
            .map(|(_, cells)| format!("<td>{}</td>", escaped(cells[row].as_deref().unwrap_or("–"))))
            .collect::<String>()
    };
    let body: String = (0..columns.first().map_or(0, |(_, cells)| cells.len()))
        .map(|index| format!("<tr>{}</tr>\n", row(index)))
        .collect();
    format!("<div class=\"wide\"><table><tr>{head}</tr>\n{body}</table></div>\n")
}

pub(super) fn drawn(figures: Vec<Figure>) -> String {
    let draw = |figure: Figure| {
        let entry = |(label, [red, green, blue]): &(String, [u8; 3])| {
            format!("<span><b style=\"color:rgb({red},{green},{blue})\">■</b> {}</span> ", escaped(label))
        };
        let legend: String = figure.legend.iter().map(entry).collect();
        format!(
            "<figure><figcaption>{}</figcaption>{}<small>{legend}</small></figure>\n",
            escaped(&figure.caption),
            figure.picture
        )
    };
    let html: String = figures.into_iter().map(draw).collect();
    if html.contains("<canvas") { html + SCRIPT } else { html }
}

pub(super) fn section(heading: &str, lead: &str, body: String) -> String {
    if body.is_empty() { body } else { format!("<h2>{heading}</h2>\n<p>{lead}</p>\n{body}") }
}

const SCGF_HEADING: &str = "Λ(k) and the rate function";
const SCGF_LEAD: &str = "Λ(k) = lim (1/t) log E exp(k·A). Work that uses s has s = −k.";

/// Each has its code, what follows that, and its message.
pub(super) fn warnings_section<'a>(warnings: impl Iterator<Item = (&'a str, String, &'a str)>) -> String {
    let alert = |(code, place, message): (&str, String, &str)| {
        format!("<p class=\"alert\"><b>{}</b>{}: {}</p>\n", escaped(code), escaped(&place), escaped(message))
    };
    let alerts: String = warnings.map(alert).collect();
    section("Warnings", if alerts.is_empty() { "None." } else { "Reasons to doubt the numbers above." }, alerts + "\n")
}

/// The title, the table and the warnings.
fn opening(name: &str, results: &Results) -> String {
    let warnings = warnings_section(results.results.iter().flat_map(|one| {
        one.warnings.iter().map(|warning| (&warning.code[..], format!(" at {}", one.place()), &warning.message[..]))
    }));
    let stopped = if results.complete {
        ""
    } else {
        "<p class=\"alert\">This run is <b>incomplete</b>; <code>fkclone resume</code> goes on with it.</p>\n"
    };
    let done = escaped(footer(results).trim_end()).replace('\n', "<br>");
    let estimates = table(estimate_columns(&results.results));
    format!("<h1>{}</h1>\n{stopped}<p>{done}</p>\n{estimates}{warnings}", escaped(name))
}

fn measured(plots: &Plots) -> Result<String> {
    let curvature = "Λ″ is the variance of A over t in the tilted ensemble. Bars are ± 2 standard errors.";
    let measures = "Averages over the tilted ensemble, far from both ends of its paths. Bars are ± 2 standard errors.";
    Ok(section("The curvature", curvature, drawn(plots.curvatures()?))
        + &section("In the middle of a path", measures, drawn(plots.measures()?)))
}

pub(super) fn config_section(lead: &str, config: &str) -> String {
    let shown: String = config.chars().take(LONGEST_CONFIG).collect();
    section("Config", lead, format!("<pre>{}</pre>\n", escaped(&shown)))
}

/// For a scan or a grid of tilts; `config` is that of the whole.
pub fn page_of_points(name: &str, config: &str, results: &Results) -> Result<String> {
    let plots = Plots::new(&results.results);
    let body = [
        opening(name, results),
        section(SCGF_HEADING, SCGF_LEAD, drawn(plots.families()?)),
        measured(&plots)?,
        config_section("Each point has filled in its own defaults.", config),
    ];
    Ok(document(name, &body.concat()))
}

/// `exact` holds (k, Λ, Λ′) along a fine grid, or nothing.
pub fn page(name: &str, record: &Record, results: &Results, exact: &[(f64, f64, f64)]) -> Result<String> {
    let Settings { text, spec, run } = &*record.header.settings;
    let figures = Figures {
        record,
        results,
        burn_in: run.burn_in,
        spatial: spec.model.as_ref().is_some_and(|model| model.has_sites()),
    };
    let fits = figures.fits();
    let terms = Fitted::all_labels(fits.iter().map(|own| own.1));
    let coefficients = fits.first().map_or(String::new(), |_| {
        let labels = ("term".to_string(), terms.iter().cloned().map(Some).collect());
        let values = fits.iter().map(|(k, fitted)| {
            let coefficients = fitted.relabelled(terms.clone()).coefficients;
            (format!("k = {k}"), coefficients.iter().map(|&value| Some(short(value, 3))).collect())
        });
        let open = if terms.len() <= 12 { " open" } else { "" };
        format!(
            "<details{open}><summary>All coefficients</summary>{}</details>",
            table(std::iter::once(labels).chain(values).collect())
        )
    });
    let convergence = if record.header.ladder.len() > 1 {
        section(
            "Convergence",
            "The estimate from time 0 behaves as Λ + a/N + b/t. Bars are ± 2 standard errors.",
            drawn(figures.convergence()?),
        )
    } else {
        section(
            "Convergence",
            "The offset b/t is what the burn-in removes. <code>fkclone converge</code> adds the plots against 1/N.",
            drawn(figures.transients()?),
        )
    };
    let plots = Plots::new(&results.results);
    let body = [
        opening(name, results),
        section(
            SCGF_HEADING,
            SCGF_LEAD,
            drawn(if spec.observables.len() > 1 { plots.families() } else { figures.curves(exact) }?),
        ),
        measured(&plots)?,
        section(
            "Replicas",
            "Each replica's (1/t) log Z. The estimate itself uses only the growth after the burn-in.",
            drawn(figures.histories()?),
        ),
        convergence,
        section(
            "Rare trajectories",
            "The ancestral line of one final clone. It is typical of the tilted ensemble, except near its two ends.",
            drawn(figures.trajectories()?),
        ),
        section(
            "The learned guide",
            "log u is the sum of these coefficients times their terms.",
            drawn(figures.guides()?) + &coefficients,
        ),
        config_section("With every default written out.", text),
    ];
    Ok(document(name, &body.concat()))
}

pub(super) fn document(name: &str, body: &str) -> String {
    format!(
        "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\"><meta name=\"viewport\" content=\"width=device-width\">\n\
         <title>{}</title><style>{STYLE}</style></head>\n<body>\n{}</body></html>\n",
        escaped(name),
        body
    )
}
