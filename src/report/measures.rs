//! The plots of Λ, its derivatives, the rate function and the measures, with a curve for each point of a scan.

use super::charts::{Cell, Figure, Mark, Series, map, plot};
use super::frames::{some_of, spread};
use crate::config::Spec;
use crate::error::Result;
use crate::results::{Accuracy, Estimate, Measure, Numbers, plain};
use crate::text::format::short;
use indexmap::{IndexMap, IndexSet};
use std::f64::consts::TAU;

/// Past these, the curves of a plot and the plots of a kind are spread over those that there are.
const MOST_CURVES: usize = 8;
const MOST_PLOTS: usize = 6;
const MOST_POINTS: usize = 400;
/// A longer curve is drawn without its error bars.
const MOST_BARS: usize = 70;
/// The cells along an axis of a map; a larger lattice is averaged over blocks.
const LONGEST_SIDE: usize = 48;

/// A value with its error bar.
type Reading = Option<(f64, Option<f64>)>;
/// The points of a plot, from (k, Λ, Λ′) along a fine grid.
type OfExact = fn(&[(f64, f64, f64)]) -> Vec<(f64, f64)>;

/// (k, Λ, Λ′) along a fine grid, at the point of a scan that has these values.
pub struct ExactCurve {
    pub scan: serde_json::Map<String, serde_json::Value>,
    pub points: Vec<(f64, f64, f64)>,
}

fn bar(stderr: Option<f64>) -> Option<f64> {
    stderr.map(|stderr| 2.0 * stderr)
}

/// The result of this `name` with its 95% interval.
fn reading(own: &Estimate, name: &str, value: Option<f64>, stderr: Option<f64>) -> Reading {
    Some((value?, own.accuracy(name).map(|Accuracy { half_width, .. }| half_width).or(bar(stderr))))
}
/// The name of what runs along a plot, and its value in a result.
type Abscissa<'a> = (&'a str, &'a dyn Fn(&Estimate) -> Option<f64>);

/// Points with their bars, joined by lines. Exact values are a line alone.
fn curve(colour: usize, label: &str, points: impl IntoIterator<Item = (f64, Reading)>) -> Vec<Series> {
    let known = points.into_iter().filter_map(|(x, own)| own.map(|(y, error)| (x, y, error.unwrap_or(0.0))));
    let points = some_of(&known.filter(|point| (point.1 + point.2).is_finite()).collect::<Vec<_>>(), MOST_POINTS);
    let line = Mark::Line(points.iter().map(|point| (point.0, point.1)).collect());
    let line = (!points.is_empty()).then(|| Series::new(line, Some(colour), label));
    let has_bars = points.len() == 1 || points.len() <= MOST_BARS && points.iter().any(|point| point.2 > 0.0);
    let bars = has_bars.then(|| Series::new(Mark::Points(points), Some(colour), ""));
    line.into_iter().chain(bars).collect()
}

fn plotted(caption: &str, axes: [&str; 2], series: Vec<Series>) -> Option<Result<Figure>> {
    (!series.is_empty()).then(|| plot(caption, axes, &series))
}

fn component(measure: &Measure, place: usize) -> Reading {
    measure.part(place).map(|(mean, stderr)| (mean, bar(stderr)))
}

/// A scanned key or a tilt that differs among the results.
struct Coordinate {
    name: String,
    is_tilt: bool,
    /// For each result. A value that is no number counts as its place in the scan.
    values: Vec<f64>,
    texts: Vec<String>,
}

pub struct Plots<'a> {
    estimates: &'a [Estimate],
    /// The last runs along the curves, and the others tell the curves apart. There is at least one.
    coordinates: Vec<Coordinate>,
    /// What A is, in the config's words.
    observable: String,
    exact: &'a [ExactCurve],
}

impl<'a> Plots<'a> {
    pub fn new(estimates: &'a [Estimate], spec: &Spec, exact: &'a [ExactCurve]) -> Self {
        let tilt = |name: String, values: Vec<f64>| Coordinate {
            name,
            is_tilt: true,
            texts: values.iter().map(|&value| short(value, 7)).collect(),
            values,
        };
        let scanned = |key: &String| {
            let texts: Vec<String> = estimates.iter().map(|own| plain(&own.scan[key])).collect();
            let order: IndexSet<&String> = texts.iter().collect();
            let place = |text| order.get_index_of(text).unwrap_or(0) as f64;
            let values = estimates.iter().zip(&texts).map(|(own, text)| own.scan[key].as_f64().unwrap_or(place(text)));
            Coordinate { name: key.clone(), is_tilt: false, values: values.collect(), texts: texts.clone() }
        };
        let named = estimates[0].tilts.keys().rev().map(|name| {
            tilt(format!("k.{name}"), estimates.iter().map(|own| own.tilts.get(name).copied().unwrap_or(0.0)).collect())
        });
        let only = || match spec
            .run
            .as_ref()
            .and_then(|run| run.k_unit.as_ref())
            .map(|unit| plain(&serde_json::json!(unit)))
        {
            Some(unit) => {
                tilt(format!("k / ({unit})"), estimates.iter().map(|own| own.scaled_k.unwrap_or(own.k)).collect())
            }
            None => tilt("k".into(), estimates.iter().map(|own| own.k).collect()),
        };
        let is_only = estimates[0].tilts.len() <= usize::from(estimates[0].scaled_k.is_some());
        let all = estimates[0].scan.keys().map(scanned).chain(named.filter(|_| !is_only)).chain(is_only.then(only));
        let mut coordinates: Vec<_> = all.filter(|own| own.texts.iter().any(|text| *text != own.texts[0])).collect();
        if coordinates.is_empty() {
            coordinates.push(only());
        }
        let first = spec.observable.iter().chain(&spec.observables).next();
        let kind = first.map(|own| plain(&serde_json::json!(own.kind))).filter(|kind| kind != "custom");
        let observable = first.and_then(|own| own.name.clone()).or(kind).unwrap_or("A".into());
        Self { estimates, coordinates, observable, exact }
    }

    fn label(coordinates: &[Coordinate], result: usize) -> String {
        coordinates.iter().map(|own| format!("{} = {}", own.name, own.texts[result])).collect::<Vec<_>>().join(", ")
    }

    /// The results that differ only in the `last` few coordinates, in the order of the very last, under their label.
    fn groups(&self, last: usize) -> Vec<(String, Vec<usize>)> {
        let (along, mut groups) = (self.along(), IndexMap::<String, Vec<usize>>::new());
        // A key that goes in step with the last one tells no curves apart.
        let is_free = |own: &&Coordinate| {
            let pairs: IndexSet<_> = own.texts.iter().zip(&along.texts).collect();
            pairs.len() > along.texts.iter().collect::<IndexSet<_>>().len()
        };
        let free: Vec<_> = self.coordinates[..self.coordinates.len() - last].iter().filter(is_free).collect();
        for result in 0..self.estimates.len() {
            let parts: Vec<_> = free.iter().map(|own| Self::label(std::slice::from_ref(own), result)).collect();
            groups.entry(parts.join(", ")).or_default().push(result);
        }
        groups.values_mut().for_each(|group| group.sort_by(|&a, &b| along.values[a].total_cmp(&along.values[b])));
        groups.into_iter().collect()
    }

    fn along(&self) -> &Coordinate {
        &self.coordinates[self.coordinates.len() - 1]
    }

    /// A curve for each group. `x` takes the place of the last coordinate. Where the group has an `exact` curve, that
    /// takes the place of the lines between its points.
    fn family(
        &self,
        (title, name): (&str, &str),
        x: Option<Abscissa>,
        y: &dyn Fn(&Estimate) -> Reading,
        exact: Option<OfExact>,
    ) -> Option<Result<Figure>> {
        let point = |&result: &usize| {
            let own = &self.estimates[result];
            Some((x.map_or(Some(self.along().values[result]), |x| x.1(own))?, y(own)))
        };
        let (mut series, mut doubtful) = (Vec::new(), Vec::new());
        for (colour, (label, group)) in some_of(&self.groups(1), MOST_CURVES).into_iter().enumerate() {
            let (first, points) = (&self.estimates[group[0]], Vec::from_iter(group.iter().filter_map(point)));
            let known =
                self.exact.iter().find(|own| own.scan == first.scan && self.along().is_tilt && !own.points.is_empty());
            let known = known
                .zip(exact)
                .map(|(known, read)| read(&known.points))
                .filter(|line| line.iter().all(|own| own.1.is_finite()));
            match known.filter(|_| points.iter().any(|own| own.1.is_some())) {
                None => series.extend(curve(colour, &label, points)),
                Some(line) => {
                    let unit = group
                        .iter()
                        .map(|&own| self.along().values[own] / self.estimates[own].k)
                        .find(|own| own.is_normal());
                    let unit = unit.filter(|_| x.is_none()).unwrap_or(1.0);
                    let line = Mark::Line(line.into_iter().map(|(x, y)| (unit * x, y)).collect());
                    let marks =
                        points.into_iter().filter_map(|(x, own)| Some((x, own?.0, own?.1.unwrap_or(0.0)))).collect();
                    let (shade, names) = match label.as_str() {
                        "" => (None, ["exact".into(), "estimate".into()]),
                        _ => (Some(colour), [format!("exact, {label}"), label]),
                    };
                    series.extend([
                        Series::new(line, shade, &names[0]),
                        Series::new(Mark::Points(marks), Some(colour), &names[1]),
                    ]);
                }
            }
            let warned = group.iter().filter(|&&own| !self.estimates[own].warnings.is_empty()).filter_map(point);
            doubtful.extend(warned.filter_map(|(x, own)| Some((x, own?.0))));
        }
        series.extend(
            (!doubtful.is_empty()).then(|| Series::new(Mark::Rings(doubtful), None, "estimate with a warning")),
        );
        plotted(title, [x.map_or(&self.along().name, |x| x.0), name], series)
    }

    /// Λ, its slopes and the rate function.
    pub fn families(&self) -> Result<Vec<Figure>> {
        let (names, mut figures) = (self.estimates[0].tilts.keys(), self.maps_of_two_tilts());
        let title = if names.len() > 1 { "Λ".into() } else { format!("Λ(k) for the observable {}", self.observable) };
        let exact: OfExact = |all| all.iter().map(|own| (own.0, own.1)).collect();
        figures.extend(self.family(
            (&title, "Λ"),
            None,
            &|own| reading(own, "scgf", own.scgf, own.stderr),
            Some(exact),
        ));
        for name in names.clone().filter(|_| names.len() > 1) {
            let slope = |own: &Estimate| Some((*own.slopes.get(name)?, bar(own.slope_stderrs.get(name).copied())));
            let title = format!("The slope for {name}: its A/t in the tilted ensemble");
            figures.extend(self.family((&title, name), None, &slope, None));
        }
        let per_time = format!("{} / t", self.observable);
        if names.len() <= 1 {
            let (title, name) = ("The slope: the mean in the tilted ensemble", format!("Λ′(k) = {per_time}"));
            let exact: OfExact = |all| all.iter().map(|own| (own.0, own.2)).collect();
            figures.extend(self.family(
                (title, &name),
                None,
                &|own| reading(own, "slope", own.slope, own.slope_stderr),
                Some(exact),
            ));
        }
        if self.along().is_tilt {
            let name = self.along().name.strip_prefix("k.");
            let slope = |own: &Estimate| own.a.or(name.map_or(own.slope, |name| own.slopes.get(name).copied()));
            let axis = name.map_or(format!("a = {per_time}"), |name| format!("a = {name} / t"));
            let exact: OfExact = |all| all.iter().map(|&(k, scgf, slope)| (slope, k * slope - scgf)).collect();
            let title = ("The rate function: P(A/t ≈ a) decays as exp(−t·I(a))", "I(a)");
            figures.extend(self.family(
                title,
                Some((&axis, &slope)),
                &|own| reading(own, "rate", own.rate, None),
                Some(exact),
            ));
        }
        figures.extend(self.family(("The spectral gap", "gap"), None, &|own| Some((own.gap?, None)), None));
        figures.into_iter().collect()
    }

    /// Λ over the plane of two tilts, and the joint rate function over that of their slopes.
    fn maps_of_two_tilts(&self) -> Vec<Result<Figure>> {
        let [.., up, across] = &self.coordinates[..] else { return Vec::new() };
        let Some(names) = across.name.strip_prefix("k.").zip(up.name.strip_prefix("k.")) else { return Vec::new() };
        // A cell reaches halfway to its neighbours.
        let extent = |axis: &Coordinate, result: usize| {
            let own = axis.values[result];
            let gap = |sign: f64| {
                axis.values.iter().map(|other| sign * (other - own)).filter(|&gap| gap > 0.0).reduce(f64::min)
            };
            let half = |sign: f64| 0.5 * gap(sign).or(gap(-sign)).unwrap_or(1.0);
            [own - half(-1.0), own + half(1.0)]
        };
        let mut figures = Vec::new();
        for (label, group) in some_of(&self.groups(2), MOST_PLOTS) {
            let each = || group.iter().map(|&result| (result, &self.estimates[result]));
            let scgf = each().filter_map(|(result, own)| {
                Some(Cell { x: extent(across, result), y: extent(up, result), value: own.scgf? })
            });
            let cells: Vec<Cell> = scgf.collect();
            figures.push(map(&with("Λ against both tilts", &label), [&across.name, &up.name], &cells));
            let dot = |(_, own): (usize, &Estimate)| {
                Some(Cell { x: [*own.slopes.get(names.0)?; 2], y: [*own.slopes.get(names.1)?; 2], value: own.rate? })
            };
            let dots: Vec<Cell> = each().filter_map(dot).collect();
            figures.push(map(&with("The joint rate function, at the slopes", &label), [names.0, names.1], &dots));
        }
        figures
    }

    pub fn curvatures(&self) -> Result<Vec<Figure>> {
        let names = self.estimates[0].tilts.keys();
        if names.len() <= 1 {
            let read = |own: &Estimate| reading(own, "curvature", own.curvature, own.curvature_stderr);
            let exact: OfExact = |all| {
                all.windows(2)
                    .map(|own| (0.5 * (own[0].0 + own[1].0), (own[1].2 - own[0].2) / (own[1].0 - own[0].0)))
                    .collect()
            };
            let title = format!("Λ″(k): the variance of {} over t", self.observable);
            return self.family((&title, "Λ″(k)"), None, &read, Some(exact)).into_iter().collect();
        }
        let of = |name: &String| {
            let read =
                |own: &Estimate| Some((*own.curvatures.get(name)?, bar(own.curvature_stderrs.get(name).copied())));
            self.family((&format!("Λ″ for {name}"), "Λ″"), None, &read, None)
        };
        names.filter_map(of).collect()
    }

    pub fn measures(&self) -> Result<Vec<Figure>> {
        let mut figures = Vec::new();
        for name in self.estimates.iter().flat_map(|own| own.measures.keys()).collect::<IndexSet<_>>() {
            let Some(first) = self.estimates.iter().find_map(|own| own.measures.get(name)) else { continue };
            let title = match name.as_str() {
                "profile" => "The profile",
                "correlation" => "The correlation C(d)",
                "structure_factor" => "The structure factor S(q)",
                "flux" => "The flux: jumps in unit time",
                "rate_factor" => "The rate factor: the flux over that of the untilted rates",
                own => own,
            };
            match first {
                Measure { mean: Numbers::One(_), .. } => {
                    figures.extend(self.family(
                        (title, name),
                        None,
                        &|own| component(own.measures.get(name)?, 0),
                        None,
                    ));
                }
                _ if first.shape.len() > 1 => figures.extend(self.maps(name, title)),
                _ if (1..=MOST_CURVES).contains(&first.names.len()) => figures.extend(self.by_name(name, title)),
                _ => figures.extend(self.by_component(name, title)),
            }
        }
        figures.into_iter().collect()
    }

    /// A curve for each species, variable, rule or reaction.
    fn by_name(&self, name: &str, title: &str) -> Vec<Result<Figure>> {
        let plot = |(label, group): (String, Vec<usize>)| {
            let measures =
                || group.iter().filter_map(|&result| Some((result, self.estimates[result].measures.get(name)?)));
            let of = |(colour, part): (usize, &String)| {
                let read = |own: &Measure| component(own, own.names.iter().position(|other| other == part)?);
                curve(colour, part, measures().map(|(result, own)| (self.along().values[result], read(own))))
            };
            let parts: IndexSet<&String> = measures().flat_map(|own| &own.1.names).collect();
            let series = parts.into_iter().enumerate().flat_map(of).collect();
            plotted(&with(title, &label), [&self.along().name, name], series)
        };
        some_of(&self.groups(1), MOST_PLOTS).into_iter().filter_map(plot).collect()
    }

    /// A curve over the sites, distances, waves or bins for each result.
    fn by_component(&self, name: &str, title: &str) -> Vec<Result<Figure>> {
        let plot = |(label, group): (String, Vec<usize>)| {
            let (mut axes, mut series) = ([""; 2], Vec::new());
            for (colour, result) in some_of(&group, MOST_CURVES).into_iter().enumerate() {
                let Some(own) = self.estimates[result].measures.get(name) else { continue };
                let size = own.mean.as_slice().len();
                let (places, x): (_, &dyn Fn(usize) -> f64);
                let (index, wave) = (|place: usize| place as f64, |place: usize| TAU * place as f64 / size as f64);
                let middle = |bin: usize| 0.5 * (own.edges[bin] + own.edges[bin + 1]);
                // The second half of a correlation mirrors the first.
                (axes, places, x) = match name {
                    "correlation" => (["distance d", "C(d)"], 0..size / 2 + 1, &index as _),
                    "structure_factor" => (["q", "S(q)"], 1..size / 2 + 1, &wave as _),
                    _ if !own.edges.is_empty() => ([name, "probability of the bin"], 0..size, &middle as _),
                    _ => ([if own.shape.is_empty() { "index" } else { "site" }, name], 0..size, &index as _),
                };
                let label = Self::label(std::slice::from_ref(self.along()), result);
                series.extend(curve(colour, &label, places.map(|place| (x(place), component(own, place)))));
            }
            plotted(&with(title, &label), axes, series)
        };
        some_of(&self.groups(1), MOST_PLOTS).into_iter().filter_map(plot).collect()
    }

    /// On two axes, or the first layer of three. Offsets and waves have 0 in the middle.
    fn maps(&self, name: &str, title: &str) -> Vec<Result<Figure>> {
        let plot = |result: usize| {
            let own = self.estimates[result].measures.get(name).filter(|own| own.shape.len() > 1)?;
            let (lengths, means) = ([own.shape[0], own.shape[1]], own.mean.as_slice());
            let (axes, is_centred, unit) = match name {
                "correlation" => (["dx", "dy"], true, [1.0; 2]),
                "structure_factor" => (["qx", "qy"], true, lengths.map(|length| TAU / length as f64)),
                _ => (["x", "y"], false, [1.0; 2]),
            };
            let shift = lengths.map(|length| if is_centred { (length - 1) / 2 } else { 0 });
            let blocks = |axis: usize| {
                let size = lengths[axis].div_ceil(LONGEST_SIDE);
                (0..lengths[axis]).step_by(size).map(move |first| first..lengths[axis].min(first + size))
            };
            let index = |axis: usize, place: usize| (place + lengths[axis] - shift[axis]) % lengths[axis];
            let edge = |axis: usize, place: usize| (place as f64 - shift[axis] as f64 - 0.5) * unit[axis];
            let mut cells = Vec::new();
            for (xs, ys) in blocks(0).flat_map(|xs| blocks(1).map(move |ys| (xs.clone(), ys))) {
                let sites = xs.clone().flat_map(|x| ys.clone().map(move |y| index(0, x) + lengths[0] * index(1, y)));
                // The value at 0 is of another kind than the rest, and would take up the whole scale.
                let values: Vec<f64> = sites.filter(|&site| site > 0 || !is_centred).map(|site| means[site]).collect();
                let (x, y) = ([edge(0, xs.start), edge(0, xs.end)], [edge(1, ys.start), edge(1, ys.end)]);
                cells.push(Cell { x, y, value: values.iter().sum::<f64>() / values.len() as f64 });
            }
            let layer = if own.shape.len() > 2 { ", at 0 on the third axis" } else { "" };
            Some(map(&with(&format!("{title}{layer}"), &Self::label(&self.coordinates, result)), axes, &cells))
        };
        spread(self.estimates.len(), MOST_PLOTS).into_iter().filter_map(plot).collect()
    }
}

fn with(title: &str, label: &str) -> String {
    if label.is_empty() { title.into() } else { format!("{title}, at {label}") }
}
