//! Three kinds of SVG chart: marks on two axes, a map of colours, and a space–time picture.

use crate::error::{Error, Result};
use crate::text::format::short;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;
use std::ops::Range;

const SIZE: (u32, u32) = (520, 340);
const FONT: (&str, u32) = ("sans-serif", 16);
/// Okabe and Ito's colours, which stay distinct under colour blindness.
const PALETTE: [RGBColor; 8] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
    RGBColor(200, 188, 36),
];
/// The colours of a map, from its least value to its largest. They grow evenly lighter.
const RAMP: [[u8; 3]; 5] = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];
const GREY: RGBColor = RGBColor(90, 90, 90);

type Canvas<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;
type Drawn = std::result::Result<(), DrawingAreaErrorKind<std::io::Error>>;

pub enum Mark {
    /// (x, y, half the error bar).
    Points(Vec<(f64, f64, f64)>),
    Line(Vec<(f64, f64)>),
    /// One of many.
    FaintLine(Vec<(f64, f64)>),
    /// A dashed line across the chart at this x.
    Upright(f64),
}

pub struct Series {
    pub mark: Mark,
    /// An index into the palette; grey without one.
    pub colour: Option<usize>,
    /// Empty for one that the legend leaves out.
    pub label: String,
}

impl Series {
    pub fn new(mark: Mark, colour: Option<usize>, label: &str) -> Self {
        Self { mark, colour, label: label.into() }
    }

    fn rgb(&self) -> RGBColor {
        self.colour.map_or(GREY, |index| PALETTE[index % PALETTE.len()])
    }

    fn points(&self) -> Vec<(f64, f64)> {
        match &self.mark {
            Mark::Points(points) => points.iter().flat_map(|&(x, y, half)| [(x, y - half), (x, y + half)]).collect(),
            Mark::Line(points) | Mark::FaintLine(points) => points.clone(),
            Mark::Upright(x) => vec![(*x, f64::NAN)],
        }
    }
}

pub struct Figure {
    pub caption: String,
    /// SVG, or HTML for frames.
    pub picture: String,
    /// Labels with their colours.
    pub legend: Vec<(String, [u8; 3])>,
}

/// The least and the largest of the finite values; with none, the first is the larger.
fn extremes(values: impl Iterator<Item = f64>) -> (f64, f64) {
    let finite = values.filter(|value| value.is_finite());
    finite.fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)))
}

/// The span of the finite values with a margin, never empty.
pub fn span(values: impl Iterator<Item = f64>) -> Range<f64> {
    let (low, high) = extremes(values);
    let margin = match high - low {
        _ if low > high => return 0.0..1.0,
        width if width > 1e-9 * high.abs().max(1e-90) => 0.05 * width,
        _ if high.abs() > 1e-90 => 0.05 * high.abs(),
        _ => 1.0,
    };
    low - margin..high + margin
}

fn frame(
    axes: [&str; 2],
    x: Range<f64>,
    y: Range<f64>,
    grid: bool,
    draw: impl FnOnce(&mut Canvas) -> Drawn,
) -> Result<String> {
    let mut svg = String::new();
    let paint = |svg: &mut String| -> Drawn {
        let area = SVGBackend::with_string(svg, SIZE).into_drawing_area();
        let tick = |value: &f64, range: &Range<f64>| {
            if value.abs() < 1e-9 * (range.end - range.start) { "0".into() } else { short(*value, 11) }
        };
        let mut chart = ChartBuilder::on(&area)
            .margin(8)
            .margin_right(22)
            .x_label_area_size(42)
            .y_label_area_size(82)
            .build_cartesian_2d(x.clone(), y.clone())?;
        (chart.configure_mesh().x_desc(axes[0]).y_desc(axes[1]).x_labels(7).y_labels(7))
            .x_label_formatter(&|value| tick(value, &x))
            .y_label_formatter(&|value| tick(value, &y))
            .label_style(FONT)
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(if grid { 0.07 } else { 0.0 }))
            .draw()?;
        draw(&mut chart)?;
        area.present()
    };
    paint(&mut svg).map_err(|error| Error::run(format!("a plot cannot be drawn: {error}")))?;
    Ok(svg)
}

pub fn plot(caption: &str, axes: [&str; 2], series: &[Series]) -> Result<Figure> {
    plot_within(caption, axes, series, span(series.iter().flat_map(Series::points).map(|point| point.1)))
}

/// Points outside `heights` are left out.
pub fn plot_within(caption: &str, axes: [&str; 2], series: &[Series], heights: Range<f64>) -> Result<Figure> {
    let across = span(series.iter().flat_map(Series::points).map(|point| point.0));
    let picture = frame(axes, across, heights.clone(), true, |chart| {
        for one in series {
            let (colour, inside) = (one.rgb(), |point: &(f64, f64)| heights.contains(&point.1));
            match &one.mark {
                Mark::Points(points) => {
                    let bars = points.iter().filter(|point| point.2 > 0.0);
                    chart.draw_series(
                        bars.map(|&(x, y, half)| ErrorBar::new_vertical(x, y - half, y, y + half, colour.filled(), 6)),
                    )?;
                    chart.draw_series(points.iter().map(|&(x, y, _)| Circle::new((x, y), 3, colour.filled())))?;
                }
                Mark::Line(points) | Mark::FaintLine(points) => {
                    let style = if matches!(one.mark, Mark::Line(_)) {
                        colour.stroke_width(2)
                    } else {
                        colour.mix(0.5).stroke_width(1)
                    };
                    for run in points.split(|point| !inside(point)) {
                        chart.draw_series(LineSeries::new(run.iter().copied(), style))?;
                    }
                }
                Mark::Upright(x) => {
                    let ends = [(*x, heights.start), (*x, heights.end)];
                    chart.draw_series(DashedLineSeries::new(ends, 5, 4, colour.into()))?;
                }
            }
        }
        Ok(())
    })?;
    let labelled = series.iter().filter(|one| !one.label.is_empty());
    let legend = labelled.map(|one| (one.label.clone(), one.rgb().rgb().into())).collect();
    Ok(Figure { caption: caption.into(), picture, legend })
}

/// A rectangle of a map, or a dot if it has no width.
pub struct Cell {
    pub x: [f64; 2],
    pub y: [f64; 2],
    pub value: f64,
}

/// Cells whose value is unknown are left blank.
pub fn map(caption: String, axes: [&str; 2], cells: &[Cell]) -> Result<Figure> {
    let known = || cells.iter().filter(|cell| cell.value.is_finite());
    let (low, high) = extremes(cells.iter().map(|cell| cell.value));
    let last = RAMP.len() - 1;
    let colour = |value: f64| {
        let place = if high > low { last as f64 * (value - low) / (high - low) } else { 0.0 };
        let below = (place as usize).min(last - 1);
        let mixed = |part: usize| {
            let (from, to) = (f64::from(RAMP[below][part]), f64::from(RAMP[below + 1][part]));
            (from + (to - from) * (place - below as f64)) as u8
        };
        RGBColor(mixed(0), mixed(1), mixed(2)).filled()
    };
    let (across, up) = (span(known().flat_map(|cell| cell.x)), span(known().flat_map(|cell| cell.y)));
    let picture = frame(axes, across, up, false, |chart| {
        let (dots, boxes): (Vec<&Cell>, Vec<&Cell>) = known().partition(|cell| cell.x[0] == cell.x[1]);
        chart.draw_series(
            boxes.iter().map(|own| Rectangle::new([(own.x[0], own.y[0]), (own.x[1], own.y[1])], colour(own.value))),
        )?;
        chart.draw_series(dots.iter().map(|own| Circle::new((own.x[0], own.y[0]), 6, colour(own.value)))).map(drop)
    })?;
    // Enough digits to tell the steps apart.
    let digits = 2 + (high.abs().max(low.abs()) / (high - low)).log10().clamp(0.0, 8.0).ceil() as usize;
    let step = |place: usize| (short(low + (high - low) * place as f64 / last as f64, digits), RAMP[place]);
    Ok(Figure { caption, picture, legend: (0..=last).filter(|_| low <= high).map(step).collect() })
}

/// `rows[i]` holds the site values up to `times[i]`. Darker is larger; long runs and lattices are thinned.
pub fn space_time(times: &[f64], rows: &[&[f64]]) -> Result<String> {
    const SHADES: f64 = 8.0;
    let (sites, end) = (rows[0].len(), times[rows.len() - 1]);
    let (bin, skip) = (sites.div_ceil(128), rows.len().div_ceil(200));
    let top = rows.iter().flat_map(|row| row.iter()).fold(1.0, |top, value| value.max(top));
    frame(["t", "site"], 0.0..end, 0.0..sites as f64, false, |chart| {
        for first in (0..sites).step_by(bin) {
            let last = sites.min(first + bin);
            let shade =
                |row: &[f64]| (SHADES * row[first..last].iter().sum::<f64>() / (last - first) as f64 / top).ceil();
            let cells: Vec<(f64, f64)> =
                (0..rows.len()).rev().step_by(skip).rev().map(|sample| (times[sample], shade(rows[sample]))).collect();
            let mut from = 0.0;
            let bars = cells.chunk_by(|a, b| a.1 == b.1).filter_map(|run| {
                let (start, (to, shade)) = (std::mem::replace(&mut from, run[run.len() - 1].0), run[run.len() - 1]);
                let colour = RGBColor(10, 50, 90).mix(shade / SHADES).filled();
                (shade > 0.0).then(|| Rectangle::new([(start, first as f64), (to, last as f64)], colour))
            });
            chart.draw_series(bars)?;
        }
        Ok(())
    })
}
