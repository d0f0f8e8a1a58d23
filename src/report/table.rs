//! Aligned text tables.

use super::schemes::{SCHEMES, schemes};
use crate::rare::Probability;
use crate::results::{Convergence, Estimate, Measure, Numbers, Results, plain};
use crate::text::format::{duration, grouped, grouped_range, power_of_ten, short, significant, with_error};
use indexmap::IndexSet;

/// A measure with more parts or more results than these is not printed.
const MOST_PRINTED: [usize; 2] = [64, 6];

/// A heading and its cells. A column with no cell filled is left out.
pub type Column = (String, Vec<Option<String>>);

pub fn column<T>(heading: &str, rows: &[T], cell: impl Fn(&T) -> Option<String>) -> Column {
    (heading.into(), rows.iter().map(cell).collect())
}

pub fn filled(mut columns: Vec<Column>) -> Vec<Column> {
    columns.retain(|(_, cells)| cells.iter().any(Option::is_some));
    columns
}

pub fn render(columns: Vec<Column>) -> String {
    let columns: Vec<Vec<String>> = (filled(columns).into_iter())
        .map(|(heading, cells)| {
            std::iter::once(heading).chain(cells.into_iter().map(|cell| cell.unwrap_or("–".into()))).collect()
        })
        .collect();
    let widths: Vec<usize> =
        columns.iter().map(|cells| cells.iter().map(|cell| cell.chars().count()).max().unwrap_or(0)).collect();
    let line = |row: usize| {
        columns
            .iter()
            .zip(&widths)
            .map(|(cells, width)| format!("{:>width$}", cells[row]))
            .collect::<Vec<_>>()
            .join("   ")
            + "\n"
    };
    (0..columns.first().map_or(0, Vec::len)).map(line).collect()
}

/// A scan may run over whole matrices.
fn abridged(text: String) -> String {
    const LONGEST: usize = 60;
    if text.chars().count() <= LONGEST { text } else { text.chars().take(LONGEST).chain(['…']).collect() }
}

/// The scanned keys and the tilts.
pub fn place_columns(estimates: &[&Estimate]) -> Vec<Column> {
    let Some(first) = estimates.first() else { return Vec::new() };
    let scanned = first.scan.keys().map(|key| column(key, estimates, |one| Some(abridged(plain(one.scan.get(key)?)))));
    let tilts = first
        .tilts
        .keys()
        .map(|name| column(&format!("k.{name}"), estimates, |one| Some(short(*one.tilts.get(name)?, 12))));
    let only = first.tilts.is_empty().then(|| {
        column("k", estimates, |one| Some(short(one.k, if one.a.or(one.scaled_k).is_some() { 7 } else { 12 })))
    });
    let given = [
        column("a", estimates, |one| Some(short(one.a?, 12))),
        column("k / unit", estimates, |one| Some(short(one.scaled_k?, 12))),
    ];
    scanned.chain(given).chain(tilts).chain(only).collect()
}

fn measure_names(estimates: &[Estimate]) -> IndexSet<&String> {
    estimates.iter().flat_map(|one| one.measures.keys()).collect()
}

fn part_of(measure: &Measure, place: usize) -> Option<String> {
    measure.part(place).map(|(mean, stderr)| with_error(mean, stderr))
}

/// A table for each measure that is a list, with a column for each result.
fn measure_tables(estimates: &[Estimate]) -> String {
    let (mut text, mut unprinted) = (String::new(), Vec::new());
    for name in measure_names(estimates) {
        let each = || estimates.iter().filter_map(|one| Some((one, one.measures.get(name)?)));
        let Some(longest) = each().map(|own| own.1).max_by_key(|own| own.mean.as_slice().len()) else { continue };
        let Numbers::List(means) = &longest.mean else { continue };
        let is_alike = each().all(|(_, own)| (&own.names, &own.edges) == (&longest.names, &longest.edges));
        if means.len() > MOST_PRINTED[0] || estimates.len() > MOST_PRINTED[1] || !is_alike {
            unprinted.push(name.as_str());
            continue;
        }
        let places: Vec<usize> = (0..means.len()).collect();
        let label = |&place: &usize| {
            let bin = longest
                .edges
                .get(place..place + 2)
                .map(|ends| format!("{} to {}", short(ends[0], 6), short(ends[1], 6)));
            longest.names.get(place).cloned().or(bin).or(Some(place.to_string()))
        };
        let values = each().map(|(one, own)| column(&one.place(), &places, |&place| part_of(own, place)));
        text += &render(std::iter::once(column(name, &places, label)).chain(values).collect());
        text += "\n";
    }
    if !unprinted.is_empty() {
        text += &format!("too long to print here, but in the file, --json and --csv: {}\n\n", unprinted.join(", "));
    }
    text
}

pub fn estimate_columns(estimates: &[Estimate]) -> Vec<Column> {
    let guide = |estimate: &Estimate| {
        let guide = estimate.extras.guide.as_ref()?;
        let change = guide
            .variance_before
            .zip(guide.variance_after)
            .map(|(before, after)| format!("{} → {}", short(before, 2), short(after, 2)));
        Some(change.filter(|_| guide.used).unwrap_or("not used".into()))
    };
    let codes = |estimate: &Estimate| {
        estimate.warnings.iter().map(|warning| warning.code.as_str()).collect::<Vec<_>>().join(", ")
    };
    let names = estimates.first().map(|one| one.tilts.keys()).filter(|names| names.len() > 1);
    let slopes = names.into_iter().flatten().map(|name| {
        column(&format!("slope, {name}"), estimates, |one| {
            Some(with_error(*one.slopes.get(name)?, one.slope_stderrs.get(name).copied()))
        })
    });
    let averages = measure_names(estimates).into_iter().map(|name| {
        column(name, estimates, |one| {
            part_of(one.measures.get(name).filter(|own| matches!(own.mean, Numbers::One(_)))?, 0)
        })
    });
    let first = [
        column("Λ(k)", estimates, |one| {
            Some(one.scgf.map_or("–".into(), |scgf| with_error(scgf, one.stderr.or(one.error))))
        }),
        column("bias", estimates, |one| {
            Some(if one.bias?.abs() < 1e-14 * one.scgf?.abs() { "0".into() } else { short(one.bias?, 2) })
        }),
        column("exact", estimates, |one| Some(short(one.extras.exact?, 9))),
        column("off by", estimates, |one| Some(format!("{:+.1}σ", one.extras.distance?))),
        column("slope Λ′(k)", estimates, |one| {
            Some(with_error(one.slope.filter(|_| one.tilts.len() <= 1)?, one.slope_stderr))
        }),
    ];
    let second = [
        column("rate I", estimates, |one| Some(with_error(one.rate?, one.rate_stderr.or(one.error)))),
        column("Λ″(k)", estimates, |one| {
            let curvature = one.curvature.filter(|_| one.tilts.len() <= 1)?;
            Some(one.curvature_stderr.map_or(short(curvature, 7), |stderr| with_error(curvature, Some(stderr))))
        }),
    ];
    let last = [
        column("gap", estimates, |one| Some(short(one.gap?, 6))),
        column("phases", estimates, |one| Some(one.phases?.to_string())),
        column("∫Λ′", estimates, |one| Some(significant(one.extras.scgf_integrated?, 4))),
        column("Var V, guide", estimates, guide),
        column("bond dimension", estimates, |one| Some(one.extras.bond_dimension?.to_string())),
        column("weight at cap", estimates, |one| Some(short(one.extras.weight_at_cap?, 2))),
        column("blocks that count", estimates, |one| Some(grouped(one.extras.effective_blocks?))),
        column("warnings", estimates, |one| Some(codes(one)).filter(|codes| !codes.is_empty())),
    ];
    let places = place_columns(&estimates.iter().collect::<Vec<_>>());
    places.into_iter().chain(first).chain(slopes).chain(second).chain(averages).chain(last).collect()
}

fn ladder(place: &str, found: &Convergence) -> String {
    let (mut sizes, mut times): (Vec<usize>, Vec<f64>) =
        found.ladder.iter().map(|rung| (rung.clones, rung.time)).unzip();
    sizes.dedup();
    times.sort_by(f64::total_cmp);
    times.dedup();
    let mut columns = vec![column("t", &times, |&time| Some(short(time, 6)))];
    for clones in sizes {
        let at = |&time: &f64| {
            found
                .ladder
                .iter()
                .find(|rung| (rung.clones, rung.time) == (clones, time))
                .map(|rung| with_error(rung.scgf, rung.stderr))
        };
        columns.push(column(&format!("N = {clones}"), &times, at));
    }
    let exponents = &found.exponents;
    let laws = [
        ("bias against N", exponents.bias_clones, "−1"),
        ("bias against t", exponents.bias_time, "−1"),
        ("L² error against N", exponents.error_clones, "−1/2; −1 while the bias dominates"),
        ("L² error against t", exponents.error_time, "−1; −1/2 once the noise dominates"),
    ];
    let laws = render(vec![
        column("exponent of", &laws, |law| Some(law.0.into())),
        column("measured", &laws, |law| Some(law.1.map_or("below the noise".into(), |power| format!("{power:.2}")))),
        column("theory", &laws, |law| Some(law.2.into())),
    ]);
    let [a, b] = [found.per_clones, found.per_time].map(|value| value.map_or("–".into(), |value| short(value, 3)));
    format!(
        "{place}: the running estimate from time 0\n{}fit Λ + a/N + b/t: a = {a}, b = {b}\n{laws}\n",
        render(columns)
    )
}

fn moments(estimates: &[Estimate]) -> Vec<Column> {
    let all: Vec<(&Estimate, _)> =
        estimates.iter().flat_map(|one| one.extras.moments.iter().flatten().map(move |moment| (one, moment))).collect();
    let mut columns = place_columns(&all.iter().map(|own| own.0).collect::<Vec<_>>());
    columns.extend([
        column("t", &all, |(_, moment)| Some(short(moment.time, 8))),
        column("(1/t) log E exp(kA)", &all, |(_, moment)| Some(with_error(moment.scgf, moment.stderr))),
        column("95% interval", &all, |(_, moment)| {
            moment.ci95.map(|[low, high]| format!("{} to {}", significant(low, 6), significant(high, 6)))
        }),
    ]);
    columns
}

/// What was done, in a line or two.
pub fn footer(results: &Results) -> String {
    let settings = &results.settings;
    let mut parts = Vec::new();
    if let Some(run) = &settings.run {
        let selection = serde_json::json!(run.selection).as_str().unwrap_or_default().to_string();
        let each = || results.results.iter().map(|one| one.extras.clones.unwrap_or(run.clones));
        let clones = grouped_range(each().min().unwrap_or(run.clones), each().max().unwrap_or(run.clones));
        let size = format!("{clones} clones × {} replicas", run.replicas);
        parts.push(format!(
            "{selection}, {size}, time {} (burn-in {}), seed {}",
            short(run.time, 8),
            short(run.burn_in, 8),
            run.seed
        ));
        let is_scanned = |key: &String| key.starts_with("run.");
        parts.extend(
            results.results.iter().any(|one| one.scan.keys().any(is_scanned)).then(|| "where not scanned".into()),
        );
        parts.extend(run.shard.as_ref().map(|shard| format!("shard {shard}")));
    }
    parts.extend(settings.states.map(|states| format!("{} states", grouped(states as f64))));
    parts.extend(settings.series.as_ref().map(|series| {
        format!("{} rows in {} blocks of {}", grouped(series.rows as f64), grouped(series.blocks as f64), series.block)
    }));
    let jumps = results.jumps.map_or(String::new(), |jumps| format!("{} jumps in ", grouped(jumps as f64)));
    let file = results.output.as_ref().map_or(String::new(), |name| format!(" → {name}"));
    let mut text = format!("{}\n{jumps}{}{file}\n", parts.join(", "), duration(results.wall_seconds));
    if !results.complete {
        let done = settings.run.as_ref().map(|run| format!(": {:.0}% done", (100.0 * run.progress).floor()));
        text += &format!("INCOMPLETE{}\n", done.unwrap_or_default());
    }
    text
}

impl std::fmt::Display for Results {
    /// The table that the command prints.
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        if self.results.iter().any(|estimate| estimate.extras.moments.is_some()) {
            return write!(formatter, "{}\n{}", render(moments(&self.results)), footer(self));
        }
        let mut extrapolated = "";
        for (place, found) in
            self.results.iter().filter_map(|one| Some((one.place(), one.extras.convergence.as_ref()?)))
        {
            formatter.write_str(&ladder(&place, found))?;
            extrapolated = "extrapolated to N, t → ∞\n";
        }
        let (estimates, measures) = (render(estimate_columns(&self.results)), measure_tables(&self.results));
        let schemes = Some(render(scheme_columns(&self.results))).filter(|table| !table.is_empty());
        let schemes = schemes.map_or(String::new(), |table| format!("{SCHEMES}\n{table}\n"));
        write!(formatter, "{extrapolated}{estimates}\n{measures}{schemes}{}", footer(self))
    }
}

pub fn probabilities(found: &[Probability]) -> String {
    let value = |one: &Probability| match (one.log10_probability, one.upper_bound) {
        (Some(log10), _) => power_of_ten(log10),
        (None, Some(bound)) => format!("< {}", short(bound, 2)),
        (None, None) => if one.complete { "0" } else { "unknown" }.into(),
    };
    let tilts =
        |one: &Probability| one.tilts.iter().map(|&k| short(k, 4)).reduce(|first, second| format!("{first}, {second}"));
    render(vec![
        column("t", found, |one| Some(short(one.time?, 8))),
        column("bound", found, |one| Some(short(one.bound?, 10))),
        column("probability", found, |one| Some(value(one))),
        column("± (95%)", found, |one| {
            one.relative_error.filter(|_| one.samples > 0).map(|error| format!("{}%", short(100.0 * error, 2)))
        }),
        column("−log(P)/t", found, |one| Some(significant(one.decay?, 5))),
        column("rate", found, |one| Some(with_error(one.rate?, one.rate_stderr))),
        column("Chernoff bound", found, |one| Some(power_of_ten(one.log10_chernoff?))),
        column("tilt", found, tilts),
        column("samples", found, |one| (one.samples > 0).then(|| grouped(one.samples as f64))),
        column("hits", found, |one| Some(format!("{}%", short(100.0 * one.hit_rate?, 2)))),
        column("direct samples needed", found, |one| Some(power_of_ten(one.log10_direct_samples?))),
    ])
}

pub fn scheme_columns(estimates: &[Estimate]) -> Vec<Column> {
    let all = schemes(estimates);
    let own = [
        column("variance σ²", &all, |own| Some(short(own.variance?, 3))),
        column("N × bias", &all, |own| Some(short(own.bias_times_clones?, 2))),
        column("jumps", &all, |own| Some(grouped(own.jumps as f64))),
        column("selections", &all, |own| Some(grouped(own.selections as f64))),
        column("CPU time", &all, |own| Some(duration(own.cpu_seconds))),
        column("cost σ²·price", &all, |own| Some(short(own.variance? * own.price, 2))),
    ];
    place_columns(&Vec::from_iter(estimates.iter().take(all.len()))).into_iter().chain(own).collect()
}
