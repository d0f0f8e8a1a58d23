//! One self-contained HTML page. All text from a config or a file is escaped, and only frames bring a script.

use super::charts::Figure;
use super::figures::Figures;
use super::frames::SCRIPT;
use super::measures::{ExactCurve, Plots};
use super::schemes::SCHEMES;
use super::table::scheme_columns;
use super::table::{Column, estimate_columns, filled, footer, place_columns};
use crate::config::Spec;
use crate::error::Result;
use crate::guide::Fitted;
use crate::record::Record;
use crate::record::Settings;
use crate::results::Results;
use crate::text::format::{escaped, short};

const STYLE: &str = "body{font:16px/1.45 system-ui,sans-serif;max-width:1100px;margin:2em auto;padding:0 1em;color:#1a1a1a;background:#fff}\
h2{margin-top:1.6em;border-bottom:1px solid #ddd}table{border-collapse:collapse;font-variant-numeric:tabular-nums}\
td,th{padding:.15em .6em;text-align:right}td{white-space:nowrap}th{border-bottom:1px solid #999}.wide{overflow-x:auto;margin-bottom:1em}\
figure{display:inline-block;vertical-align:top;width:520px;max-width:100%;margin:.6em 1em .6em 0}svg{max-width:100%;height:auto}\
figcaption{font-weight:600}.save{margin:0 10px}.save button{margin-right:.5em}td{font-size:15px}\
.frames canvas{width:100%;max-height:420px;object-fit:contain;image-rendering:pixelated}\
.frames p{display:flex;gap:.5em;margin:.3em 0}.frames input{flex:1}.frames output{width:7em}\
pre{background:#f5f5f5;padding:1em;overflow:auto;max-height:40em}.alert{background:#fff3e0;border-left:4px solid #d55e00;padding:.4em .8em}";
/// Characters of a config that are shown; an inline matrix can run to millions.
const LONGEST_CONFIG: usize = 100_000;
/// The characters that fit across the page, and those that the space around a cell takes.
const WIDEST_TABLE: usize = 125;
const PADDING: usize = 3;

/// As many tables as it takes to fit the page. Each repeats the `leading` columns.
fn table(leading: Vec<Column>, columns: Vec<Column>) -> String {
    let width = |(heading, cells): &Column| {
        let texts = cells.iter().flatten().map(String::as_str).chain(heading.split(' '));
        PADDING + texts.map(|text| text.chars().count()).max().unwrap_or(0)
    };
    let (leading, mut parts) = (filled(leading), Vec::<Vec<Column>>::new());
    for column in filled(columns) {
        match parts.last_mut().filter(|part| part.iter().chain([&column]).map(width).sum::<usize>() <= WIDEST_TABLE) {
            Some(part) => part.push(column),
            None => parts.push([leading.clone(), vec![column]].concat()),
        }
    }
    parts.iter().map(|part| one_table(part)).collect()
}

fn one_table(columns: &[Column]) -> String {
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

/// What a button does that saves a file of this `kind`. It holds nothing of a user's text.
fn saver(kind: &str, contents: &str) -> String {
    format!(
        "<button onclick=\"const own=this.closest('figure');Object.assign(document.createElement('a'),\
         {{download:'figure-'+([...document.querySelectorAll('figure')].indexOf(own)+1)+'.{kind}',\
         href:URL.createObjectURL(new Blob([{contents}]))}}).click()\">Save {}</button>",
        kind.to_uppercase()
    )
}

pub(super) fn drawn(figures: Vec<Figure>) -> String {
    let buttons = saver("svg", "new XMLSerializer().serializeToString(own.querySelector('svg'))")
        + &saver("csv", "own.dataset.csv");
    let draw = |Figure { picture, data }: Figure| match data.is_empty() {
        true => format!("<figure>{picture}</figure>\n"),
        false => format!("<figure data-csv=\"{}\">{picture}<p class=\"save\">{buttons}</p></figure>\n", escaped(&data)),
    };
    let html: String = figures.into_iter().map(draw).collect();
    if html.contains("<canvas") { html + SCRIPT } else { html }
}

pub(super) fn section(heading: &str, lead: &str, body: String) -> String {
    if body.is_empty() { body } else { format!("<h2>{heading}</h2>\n<p>{lead}</p>\n{body}") }
}

const SCGF_HEADING: &str = "Λ(k) and the rate function";
const SCGF_LEAD: &str = "Λ(k) = lim (1/t) log E exp(k·A). Work that uses s has s = −k. Bars are 95% intervals.";

/// Each has its code, what follows that, and its message.
pub(super) fn warnings_section<'a>(warnings: impl Iterator<Item = (&'a str, String, &'a str)>) -> String {
    let alert = |(code, place, message): (&str, String, &str)| {
        format!("<p class=\"alert\"><b>{}</b>{}: {}</p>\n", escaped(code), escaped(&place), escaped(message))
    };
    let alerts: String = warnings.map(alert).collect();
    section("Warnings", if alerts.is_empty() { "None." } else { "Reasons to doubt the numbers." }, alerts + "\n")
}

/// The title and the warnings.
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
    format!("<h1>{}</h1>\n{stopped}<p>{done}</p>\n{warnings}", escaped(name))
}

fn numbers(results: &Results) -> String {
    let places = place_columns(&Vec::from_iter(&results.results));
    let of = |mut columns: Vec<Column>| table(places.clone(), columns.split_off(places.len().min(columns.len())));
    section("The numbers", "Errors are standard errors.", of(estimate_columns(&results.results)))
        + &section("The selection schemes", SCHEMES, of(scheme_columns(&results.results)))
}

pub(super) fn measured(plots: &Plots) -> Result<String> {
    let curvature = "Λ″ is the variance of A over t in the tilted ensemble. Bars are 95% intervals.";
    let measures = "Averages over the tilted ensemble, far from both ends of its paths. Bars are ± 2 standard errors.";
    Ok(section(SCGF_HEADING, SCGF_LEAD, drawn(plots.families()?))
        + &section("The curvature", curvature, drawn(plots.curvatures()?))
        + &section("In the middle of a path", measures, drawn(plots.measures()?)))
}

pub(super) fn config_section(lead: &str, config: &str) -> String {
    let shown: String = config.chars().take(LONGEST_CONFIG).collect();
    section("Config", lead, format!("<pre>{}</pre>\n", escaped(&shown)))
}

/// For a scan or a grid of tilts; `config` is that of the whole.
pub fn page_of_points(name: &str, config: &str, results: &Results, exact: &[ExactCurve]) -> Result<String> {
    let body = [
        opening(name, results),
        measured(&Plots::new(&results.results, &Spec::stored(config)?, exact))?,
        numbers(results),
        config_section("Each point has filled in its own defaults.", config),
    ];
    Ok(document(name, &body.concat()))
}

pub fn page(name: &str, record: &Record, results: &Results, exact: &[ExactCurve]) -> Result<String> {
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
        format!("<details{open}><summary>All coefficients</summary>{}</details>", table(vec![labels], values.collect()))
    });
    let convergence = if record.header.ladder.len() > 1 {
        section(
            "Convergence",
            "The estimate from time 0 behaves as Λ + a/N + b/t. Its L² error is the root mean square distance of one \
 replica from Λ: from the exact value under <code>--exact</code>, and otherwise from the extrapolated one. \
 Bars are ± 2 standard errors.",
            drawn(figures.convergence()?) + &drawn(figures.errors()?),
        )
    } else {
        section(
            "Convergence",
            "The offset b/t is what the burn-in removes. <code>fkclone converge</code> adds the plots against 1/N.",
            drawn(figures.transients()?),
        )
    };
    let body = [
        opening(name, results),
        measured(&Plots::new(&results.results, spec, exact))?,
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
        numbers(results),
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
