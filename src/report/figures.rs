//! What the page plots.

use super::axis::Axis;
use super::charts::{Figure, Mark, Series, log_plot, plot, plot_within, space_time};
use super::frames::{frames, some_of};
use crate::error::Result;
use crate::guide::Fitted;
use crate::record::{JobRecord, Record};
use crate::results::{Estimate, Results, Rung};
use crate::stats::Measured;
use crate::text::format::short;
use indexmap::IndexMap;

/// Plots that come once for each k are drawn for at most this many, spread over the scan.
const MOST_TILTS: usize = 6;
const MOST_CURVES: usize = 32;
const MOST_POINTS: usize = 400;

fn thinned(points: impl ExactSizeIterator<Item = (f64, f64)>) -> Vec<(f64, f64)> {
    let step = points.len().div_ceil(MOST_POINTS).max(1);
    points.step_by(step).collect()
}

pub struct Figures<'a> {
    pub record: &'a Record,
    pub results: &'a Results,
    pub burn_in: f64,
    /// Whether a state is a row of sites.
    pub spatial: bool,
}

impl Figures<'_> {
    /// The jobs and the estimate of each k that gets plots of its own.
    fn chosen(&self) -> Vec<(Vec<&JobRecord>, &Estimate)> {
        let groups = self.record.by_tilt(self.record.header.clones(), self.results.results.len());
        let mut all: Vec<_> = groups
            .into_iter()
            .zip(&self.results.results)
            .filter(|(jobs, _)| jobs.iter().any(|job| !job.samples.is_empty()))
            .collect();
        all.sort_by(|a, b| a.1.k.total_cmp(&b.1.k));
        some_of(&all, MOST_TILTS)
    }

    pub fn histories(&self) -> Result<Vec<Figure>> {
        let times = &self.record.header.times;
        let draw = |(jobs, estimate): (Vec<&JobRecord>, &Estimate)| {
            let curve = |job: &&JobRecord| {
                thinned(job.samples.iter().zip(times).map(|(sample, &time)| (time, sample.log_z / time)))
            };
            let curves: Vec<_> = jobs.iter().take(MOST_CURVES).map(curve).collect();
            // The first moments are far wilder than the rest, and would flatten it.
            let heights = Axis::around(
                curves.iter().flat_map(|curve| &curve[curve.len() / 20..]).map(|point| point.1).chain(estimate.scgf),
            );
            let faint = |curve| Series::new(Mark::FaintLine(curve), Some(0), "");
            let mut series: Vec<Series> = curves.into_iter().map(faint).collect();
            series[0].label = "replicas".into();
            series.extend(estimate.scgf.map(|scgf| {
                Series::new(Mark::Line(vec![(self.burn_in, scgf), (times[times.len() - 1], scgf)]), Some(1), "estimate")
            }));
            series.push(Series::new(Mark::Upright(self.burn_in), None, "end of the burn-in"));
            plot_within(&estimate.place(), ["t", "running estimate from time 0"], &series, heights)
        };
        self.chosen().into_iter().map(draw).collect()
    }

    pub fn convergence(&self) -> Result<Vec<Figure>> {
        let mut figures = Vec::new();
        for (_, estimate) in self.chosen() {
            let Some((found, scgf)) = estimate.extras.convergence.as_ref().zip(estimate.scgf) else { continue };
            let (a, b) = (found.per_clones.unwrap_or(0.0), found.per_time.unwrap_or(0.0));
            let end = found.ladder.iter().map(|rung| rung.time).fold(0.0, f64::max);
            let largest = found.ladder.iter().map(|rung| rung.clones).max().unwrap_or(1);
            let bar = |stderr: Option<f64>| 2.0 * stderr.unwrap_or(0.0);
            let against = |axis: &str, held: String, slope: f64, label: &str, points: Vec<(f64, f64, f64)>| {
                let last = points.iter().map(|point| point.0).fold(0.0, f64::max);
                let series = [
                    Series::new(Mark::Line(vec![(0.0, scgf), (last, scgf + slope * last)]), None, "fit"),
                    Series::new(Mark::Points(points), Some(0), label),
                    Series::new(Mark::Points(vec![(0.0, scgf, bar(estimate.stderr))]), Some(1), "extrapolated"),
                ];
                plot(&format!("k = {}: against {axis}, at {held}", estimate.k), [axis, "estimate"], &series)
            };
            let sizes = found.ladder.iter().filter(|rung| rung.time == end);
            let sizes = sizes.map(|rung| (1.0 / rung.clones as f64, rung.scgf - b / end, bar(rung.stderr)));
            figures.push(against("1/N", format!("t = {}", short(end, 6)), a, "each size, less b/t", sizes.collect())?);
            let times = found.ladder.iter().filter(|rung| rung.clones == largest);
            let times = times.map(|rung| (1.0 / rung.time, rung.scgf - a / largest as f64, bar(rung.stderr)));
            figures.push(against("1/t", format!("N = {largest}"), b, "each time, less a/N", times.collect())?);
        }
        Ok(figures)
    }

    /// The L² error against N and against t, with the powers that theory gives and the one that was measured.
    pub fn errors(&self) -> Result<Vec<Figure>> {
        let mut figures = Vec::new();
        for (_, estimate) in self.chosen() {
            let Some(found) = &estimate.extras.convergence else { continue };
            let rungs = || found.ladder.iter().filter(|rung| rung.l2_error > 0.0);
            type Size = (&'static str, fn(&Rung) -> f64);
            let (clones, time): (Size, Size) = (("N", |rung| rung.clones as f64), ("t", |rung| rung.time));
            for (along, held, exponent) in
                [(clones, time, found.exponents.error_clones), (time, clones, found.exponents.error_time)]
            {
                let mut curves = IndexMap::<String, Vec<_>>::new();
                let point = |rung: &Rung| {
                    (along.1(rung), rung.l2_error, (2.0 * rung.l2_stderr.unwrap_or(0.0)).min(0.7 * rung.l2_error))
                };
                for rung in rungs() {
                    curves.entry(format!("{} = {}", held.0, short(held.1(rung), 6))).or_default().push(point(rung));
                }
                // From time 0 the start hides how the error falls with N.
                if along.0 == "N" {
                    let settled = found.after_burn_in.iter().filter(|rung| rung.l2_error > 0.0).map(point);
                    curves.insert("after the burn-in".into(), settled.collect());
                }
                let Some((&(first, error, _), &(last, ..))) =
                    curves.last().and_then(|own| own.1.first().zip(own.1.last()))
                else {
                    continue;
                };
                let law = |power: f64| vec![(first, error), (last, error * (last / first).powf(power))];
                let mut series = vec![
                    Series::new(Mark::FaintLine(law(-0.5)), None, &format!("noise: 1/√{}", along.0)),
                    Series::new(Mark::Line(law(-1.0)), None, &format!("bias: 1/{}", along.0)),
                ];
                for (colour, (label, points)) in some_of(&Vec::from_iter(curves), MOST_TILTS).into_iter().enumerate() {
                    series.push(Series::new(
                        Mark::FaintLine(points.iter().map(|own| (own.0, own.1)).collect()),
                        Some(colour),
                        "",
                    ));
                    series.push(Series::new(Mark::Points(points), Some(colour), &label));
                }
                let measured = exponent.map_or(String::new(), |power| format!("; measured exponent {power:.2}"));
                let title = format!("{}: the L² error against {}{measured}", estimate.place(), along.0);
                figures.push(log_plot(&title, [along.0, "L² error"], &series)?);
            }
        }
        Ok(figures)
    }

    /// For a run of one size: the mean running estimate against 1/t.
    pub fn transients(&self) -> Result<Vec<Figure>> {
        let times = &self.record.header.times;
        let draw = |(jobs, estimate): (Vec<&JobRecord>, &Estimate)| {
            let at = |sample: usize| {
                let values: Vec<f64> = jobs
                    .iter()
                    .filter_map(|job| job.samples.get(sample))
                    .map(|reached| reached.log_z / times[sample])
                    .collect();
                let mean = Measured::of(&values);
                (!values.is_empty()).then(|| (1.0 / times[sample], mean.value, 2.0 * mean.stderr.unwrap_or(0.0)))
            };
            let points: Vec<_> =
                (1..=10).filter_map(|part| (times.len() / part).checked_sub(1)).filter_map(at).collect();
            let (&(inverse, running, _), scgf) = (points.first()?, estimate.scgf?);
            let last = points[points.len() - 1].0;
            let line = vec![(0.0, scgf), (last, scgf + (running - scgf) * last / inverse)];
            let series = [
                Series::new(Mark::Line(line), None, "fit Λ + b/t"),
                Series::new(Mark::Points(points), Some(0), "mean of the replicas"),
            ];
            Some(plot(&estimate.place(), ["1/t", "running estimate"], &series))
        };
        self.chosen().into_iter().filter_map(draw).collect()
    }

    pub fn trajectories(&self) -> Result<Vec<Figure>> {
        let header = &self.record.header;
        let draw = |(jobs, estimate): (Vec<&JobRecord>, &Estimate)| {
            let (_, states, _) =
                jobs.iter().find_map(|job| self.record.lines_of(job).into_iter().find(|line| !line.1.is_empty()))?;
            let (rows, caption): (Vec<&[f64]>, _) = (states.chunks(header.width).collect(), estimate.place());
            let is_grid = header.shape.len() > 1 && header.shape.iter().product::<usize>() == header.width;
            if is_grid || self.spatial {
                return Some(match is_grid {
                    true => Ok(frames(&caption, &header.times, &rows, &header.shape)),
                    false => space_time(&caption, &header.times, &rows),
                });
            }
            let component = |place: usize| {
                let unnamed = if header.width > 1 { format!("value {place}") } else { String::new() };
                let line = thinned(header.times.iter().zip(&rows).map(|(&time, row)| (time, row[place])));
                Series::new(Mark::Line(line), Some(place), header.names.get(place).unwrap_or(&unnamed))
            };
            Some(plot(&caption, ["t", "state"], &(0..header.width.min(6)).map(component).collect::<Vec<_>>()))
        };
        self.chosen().into_iter().filter_map(draw).collect()
    }

    /// A plot for each family of terms that is indexed by a distance or a position, with a curve for each k.
    pub fn guides(&self) -> Result<Vec<Figure>> {
        let fits = self.fits();
        let families = [
            ("pair ", "Pair terms: the effective interaction", "distance"),
            ("field at ", "The field along the lattice", "site"),
            ("shifted field ", "The profile that is summed over shifts", "offset"),
            ("field on ", "The field on each kind of site", "site"),
        ];
        // Of a number, or of an offset such as (2, 1).
        let length = |place: &str| {
            let steps =
                place.trim_matches(['(', ')']).split(", ").map(|step| step.parse::<f64>().ok().map(|step| step * step));
            steps.sum::<Option<f64>>().map(f64::sqrt)
        };
        let draw = |(prefix, caption, axis): (&str, &str, &str)| {
            let of_fit = |(k, fitted): &(f64, &Fitted)| {
                let mut curves = IndexMap::<String, Vec<(f64, f64)>>::new();
                for (label, &value) in fitted.labels.iter().zip(&fitted.coefficients) {
                    let (place, values) = label.split_at(label.find(" of ").unwrap_or(label.len()));
                    if let Some(distance) = place.strip_prefix(prefix).and_then(length) {
                        curves
                            .entry(format!("k = {k}{}", values.replacen(" of", ",", 1)))
                            .or_default()
                            .push((distance, value));
                    }
                }
                curves.values_mut().for_each(|curve| curve.sort_by(|a, b| a.0.total_cmp(&b.0)));
                curves.into_iter().filter(|(_, curve)| curve.len() > 1)
            };
            let curves = (0..).zip(fits.iter().flat_map(of_fit));
            let series: Vec<Series> =
                curves.map(|(colour, (name, curve))| Series::new(Mark::Line(curve), Some(colour), &name)).collect();
            (!series.is_empty()).then(|| plot(caption, [axis, "coefficient in log u"], &series))
        };
        families.into_iter().filter_map(draw).collect()
    }

    /// The fitted guides of the chosen k.
    pub fn fits(&self) -> Vec<(f64, &Fitted)> {
        let guides = &self.record.header.sources[0].guides;
        let fitted = |(jobs, estimate): (Vec<&JobRecord>, &Estimate)| {
            Some((estimate.k, guides[jobs[0].key.tilt].as_ref()?.guide.fitted()?))
        };
        self.chosen().into_iter().filter_map(fitted).collect()
    }
}
