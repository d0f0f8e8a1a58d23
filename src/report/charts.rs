//! Three kinds of SVG chart: marks on two axes, a map of colours, and a space–time picture. Each holds its own title and
//! key, so that it can be used alone.

use super::axis::{Axis, extremes};
use super::printed::{csv, flatten};
use crate::error::{Error, Result};
use crate::text::format::short;
use plotters::coord::Shift;
use plotters::prelude::*;
use serde_json::json;

const SIZE: (u32, u32) = (520, 340);
const FONT: (&str, u32) = ("sans-serif", 16);
/// The height of a line of the title or the legend, and about the width of one of its letters.
const LINE: u32 = 20;
const LETTER: u32 = 8;
const COLOUR_BAR: u32 = 84;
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

type Canvas<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<Axis, Axis>>;
type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Drawn = std::result::Result<(), DrawingAreaErrorKind<std::io::Error>>;

pub enum Mark {
    /// (x, y, half the error bar).
    Points(Vec<(f64, f64, f64)>),
    /// Around points that are in doubt.
    Rings(Vec<(f64, f64)>),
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
            Mark::Line(points) | Mark::FaintLine(points) | Mark::Rings(points) => points.clone(),
            Mark::Upright(x) => vec![(*x, f64::NAN)],
        }
    }
}

pub struct Figure {
    /// SVG, or HTML for frames.
    pub picture: String,
    /// What is drawn, as CSV; empty for frames.
    pub data: String,
}

/// What explains the marks.
enum Key<'a> {
    Legend(&'a [Series]),
    /// The colours of the values on this axis.
    Bar(Axis, &'a dyn Fn(f64) -> RGBAColor),
}

/// `items` in lines that fit a chart, if each takes so many pixels.
fn in_lines<T>(items: impl Iterator<Item = T>, width: impl Fn(&T) -> u32) -> Vec<Vec<(i32, T)>> {
    let (mut lines, mut used) = (Vec::<Vec<_>>::new(), SIZE.0);
    for item in items {
        if used + width(&item) > SIZE.0 - 10 {
            lines.push(Vec::new());
            used = 10;
        }
        let left = used as i32;
        used += width(&item);
        lines.last_mut().into_iter().zip([item]).for_each(|(line, item)| line.push((left, item)));
    }
    lines
}

fn width_of(text: &str) -> u32 {
    LETTER * (text.chars().count() as u32 + 1)
}

fn draw_legend(area: &Area, lines: &[Vec<(i32, &Series)>]) -> Drawn {
    for (line, &(x, one)) in (0..).zip(lines).flat_map(|(number, line)| line.iter().map(move |own| (number, own))) {
        let (y, colour) = (line * LINE as i32 + 9, one.rgb());
        match one.mark {
            Mark::Points(_) => area.draw(&Circle::new((x + 9, y), 3, colour.filled())),
            Mark::Rings(_) => area.draw(&Circle::new((x + 9, y), 7, colour)),
            Mark::FaintLine(_) => area.draw(&PathElement::new([(x, y), (x + 18, y)], colour.mix(0.5))),
            _ => area.draw(&PathElement::new([(x, y), (x + 18, y)], colour.stroke_width(2))),
        }?;
        area.draw(&Text::new(one.label.as_str(), (x + 23, y - 5), FONT))?;
    }
    Ok(())
}

fn draw_bar(area: &Area, axis: &Axis, colour: &dyn Fn(f64) -> RGBAColor) -> Drawn {
    const STEPS: usize = 48;
    let mut builder = ChartBuilder::on(area);
    builder.margin_top(8).margin_bottom(50).set_label_area_size(LabelAreaPosition::Right, COLOUR_BAR - 14);
    let mut bar = builder.build_cartesian_2d(Axis::between(0.0, 1.0), axis.clone())?;
    bar.configure_mesh().disable_mesh().y_labels(5).label_style(FONT).draw()?;
    let at = |step: usize| axis.range.start + (axis.range.end - axis.range.start) * step as f64 / STEPS as f64;
    let band = |step: usize| Rectangle::new([(0.0, at(step)), (1.0, at(step + 1))], colour(at(step)).filled());
    bar.draw_series((0..STEPS).map(band)).map(drop)
}

fn frame(
    title: &str,
    names: [&str; 2],
    [x, y]: [Axis; 2],
    key: Key,
    draw: impl FnOnce(&mut Canvas) -> Drawn,
) -> Result<String> {
    let (title, mut svg) = (in_lines(title.split(' '), |word| width_of(word)), String::new());
    let series = if let Key::Legend(series) = key { series } else { &[] };
    let legend = in_lines(series.iter().filter(|one| !one.label.is_empty()), |one| 26 + width_of(&one.label));
    let [above, below] = [title.len(), legend.len()].map(|lines| LINE * lines as u32 + 4);
    let paint = |svg: &mut String| -> Drawn {
        let whole = SVGBackend::with_string(svg, (SIZE.0, above + SIZE.1 + below)).into_drawing_area();
        whole.fill(&WHITE)?;
        for (number, line) in (0..).zip(title) {
            let words = Vec::from_iter(line.into_iter().map(|own| own.1)).join(" ");
            whole.draw(&Text::new(words, (10, 6 + number * LINE as i32), (FONT.0, 17, FontStyle::Bold)))?;
        }
        let (mut area, foot) = whole.margin(above, 0, 0, 0).split_vertically(SIZE.1);
        draw_legend(&foot, &legend)?;
        if let Key::Bar(axis, colour) = &key {
            let (left, right) = area.split_horizontally(SIZE.0 - COLOUR_BAR);
            draw_bar(&right, axis, colour)?;
            area = left;
        }
        let mut chart = ChartBuilder::on(&area)
            .margin(8)
            .margin_right(22)
            .x_label_area_size(42)
            .y_label_area_size(82)
            .build_cartesian_2d(x, y)?;
        (chart.configure_mesh().x_desc(names[0]).y_desc(names[1]).x_labels(7).y_labels(7))
            .label_style(FONT)
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(if series.is_empty() { 0.0 } else { 0.07 }))
            .draw()?;
        draw(&mut chart)?;
        whole.present()
    };
    paint(&mut svg).map_err(|error| Error::run(format!("a plot cannot be drawn: {error}")))?;
    Ok(svg.replace("<rect ", "<rect shape-rendering=\"crispEdges\" "))
}

fn coordinates(series: &[Series]) -> [impl Iterator<Item = f64>; 2] {
    [0, 1].map(|axis| series.iter().flat_map(Series::points).map(move |(x, y)| [x, y][axis]))
}

pub fn plot(title: &str, names: [&str; 2], series: &[Series]) -> Result<Figure> {
    plot_on(title, names, series, coordinates(series).map(Axis::around))
}

pub fn log_plot(title: &str, names: [&str; 2], series: &[Series]) -> Result<Figure> {
    plot_on(title, names, series, coordinates(series).map(Axis::log_around))
}

/// Points outside `heights` are left out.
pub fn plot_within(title: &str, names: [&str; 2], series: &[Series], heights: Axis) -> Result<Figure> {
    let [across, _] = coordinates(series);
    plot_on(title, names, series, [Axis::around(across), heights])
}

fn plot_on(title: &str, names: [&str; 2], series: &[Series], axes: [Axis; 2]) -> Result<Figure> {
    let heights = axes[1].range.clone();
    let picture = frame(title, names, axes, Key::Legend(series), |chart| {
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
                Mark::Rings(points) => {
                    _ = chart.draw_series(points.iter().map(|&point| Circle::new(point, 7, colour)))?
                }
                Mark::Line(points) | Mark::FaintLine(points) => {
                    let is_faint = matches!(one.mark, Mark::FaintLine(_));
                    let style = if is_faint { colour.mix(0.5).stroke_width(1) } else { colour.stroke_width(2) };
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
    let rows = (1..).zip(series).flat_map(|(number, one)| {
        let points = match &one.mark {
            Mark::Points(points) => points.clone(),
            _ => one.points().into_iter().map(|(x, y)| (x, y, f64::NAN)).collect(),
        };
        let row = move |(x, y, bar)| json!({ "series": number, "label": one.label, names[0]: x, names[1]: y, "error bar": bar });
        points.into_iter().map(row)
    });
    Ok(Figure { picture, data: csv(&Vec::from_iter(rows.map(|row| flatten(&row)))) })
}

/// A rectangle of a map, or a dot if it has no width.
pub struct Cell {
    pub x: [f64; 2],
    pub y: [f64; 2],
    pub value: f64,
}

/// Cells whose value is unknown are left blank.
pub fn map(title: &str, names: [&str; 2], cells: &[Cell]) -> Result<Figure> {
    let known = || cells.iter().filter(|cell| cell.value.is_finite());
    let (low, high) = extremes(cells.iter().map(|cell| cell.value));
    let (last, scale) = (
        RAMP.len() - 1,
        if high - low > 1e-9 * high.abs() { Axis::between(low, high) } else { Axis::around([low].into_iter()) },
    );
    let colour = |value: f64| {
        let place = last as f64 * (value - scale.range.start) / (scale.range.end - scale.range.start);
        let below = (place as usize).min(last - 1);
        let mixed = |part: usize| {
            let (from, to) = (f64::from(RAMP[below][part]), f64::from(RAMP[below + 1][part]));
            (from + (to - from) * (place - below as f64)) as u8
        };
        RGBColor(mixed(0), mixed(1), mixed(2)).to_rgba()
    };
    let axes = [Axis::around(known().flat_map(|cell| cell.x)), Axis::around(known().flat_map(|cell| cell.y))];
    let picture = frame(title, names, axes, Key::Bar(scale.clone(), &colour), |chart| {
        let (dots, boxes): (Vec<&Cell>, Vec<&Cell>) = known().partition(|cell| cell.x[0] == cell.x[1]);
        chart.draw_series(
            boxes
                .iter()
                .map(|own| Rectangle::new([(own.x[0], own.y[0]), (own.x[1], own.y[1])], colour(own.value).filled())),
        )?;
        chart
            .draw_series(dots.iter().map(|own| Circle::new((own.x[0], own.y[0]), 6, colour(own.value).filled())))
            .map(drop)
    })?;
    let middle = |[from, to]: [f64; 2]| 0.5 * (from + to);
    let row = |own: &Cell| flatten(&json!({ names[0]: middle(own.x), names[1]: middle(own.y), "value": own.value }));
    Ok(Figure { picture, data: csv(&Vec::from_iter(known().map(row))) })
}

/// `rows[i]` holds the site values up to `times[i]`. Darker is larger; long runs and lattices are thinned.
pub fn space_time(title: &str, times: &[f64], rows: &[&[f64]]) -> Result<Figure> {
    const SHADES: f64 = 8.0;
    let (sites, end) = (rows[0].len(), times[rows.len() - 1]);
    let (bin, skip) = (sites.div_ceil(128), rows.len().div_ceil(200));
    let top = rows.iter().flat_map(|row| row.iter()).fold(1.0, |top, value| value.max(top));
    let (axes, mut data) =
        ([end, sites as f64].map(|end| Axis::between(0.0, end)), String::from("from,to,site,value\n"));
    let colour = |value: f64| RGBColor(10, 50, 90).mix(value / top);
    let picture = frame(title, ["t", "site"], axes, Key::Bar(Axis::between(0.0, top), &colour), |chart| {
        for first in (0..sites).step_by(bin) {
            let last = sites.min(first + bin);
            let shade =
                |row: &[f64]| (SHADES * row[first..last].iter().sum::<f64>() / (last - first) as f64 / top).ceil();
            let cells: Vec<(f64, f64)> =
                (0..rows.len()).rev().step_by(skip).rev().map(|sample| (times[sample], shade(rows[sample]))).collect();
            let mut from = 0.0;
            let bars = cells.chunk_by(|a, b| a.1 == b.1).filter_map(|run| {
                let (start, (to, shade)) = (std::mem::replace(&mut from, run[run.len() - 1].0), run[run.len() - 1]);
                let (value, colour) = (top * shade / SHADES, colour(top * shade / SHADES).filled());
                data += &format!("{},{},{first},{value}\n", short(start, 7), short(to, 7));
                (shade > 0.0).then(|| Rectangle::new([(start, first as f64), (to, last as f64)], colour))
            });
            chart.draw_series(bars)?;
        }
        Ok(())
    })?;
    Ok(Figure { picture, data })
}
