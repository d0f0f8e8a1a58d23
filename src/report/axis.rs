//! An axis of a chart, linear or logarithmic.

use crate::text::format::short;
use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};
use plotters::coord::types::RangedCoordf64;
use std::ops::Range;

#[derive(Clone)]
pub struct Axis {
    pub range: Range<f64>,
    is_log: bool,
}

/// The least and the largest of the finite values; with none, the first is the larger.
pub fn extremes(values: impl Iterator<Item = f64>) -> (f64, f64) {
    let finite = values.filter(|value| value.is_finite());
    finite.fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)))
}

impl Axis {
    pub fn between(low: f64, high: f64) -> Self {
        Self { range: low..high, is_log: false }
    }

    /// The span of the finite values with a margin, never empty.
    pub fn around(values: impl Iterator<Item = f64>) -> Self {
        let (low, high) = extremes(values);
        let margin = match high - low {
            _ if low > high => return Self::between(0.0, 1.0),
            width if width > 1e-9 * high.abs().max(1e-90) => 0.05 * width,
            _ if high.abs() > 1e-90 => 0.05 * high.abs(),
            _ => 1.0,
        };
        Self::between(low - margin, high + margin)
    }

    /// The same for the positive values.
    pub fn log_around(values: impl Iterator<Item = f64>) -> Self {
        let logs = Self::around(values.map(f64::log10)).range;
        Self { range: 10f64.powf(logs.start)..10f64.powf(logs.end), is_log: true }
    }
}

impl Ranged for Axis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, pixels: (i32, i32)) -> i32 {
        let Range { start, end } = self.range;
        let share = if self.is_log {
            (value.max(start) / start).ln() / (end / start).ln()
        } else {
            (value - start) / (end - start)
        };
        pixels.0 + (share * f64::from(pixels.1 - pixels.0)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        let most = hint.max_num_points();
        if !self.is_log || self.range.end < 5.0 * self.range.start || most == 0 {
            return RangedCoordf64::from(self.range()).key_points(hint);
        }
        let decades = self.range.start.log10().floor() as i32..self.range.end.log10().ceil() as i32;
        let digits: &[f64] = if decades.len() > 3 { &[1.0] } else { &[1.0, 2.0, 5.0] };
        let spaced = decades.clone().step_by(decades.len().div_ceil(most));
        spaced
            .flat_map(|power| digits.iter().map(move |digit| digit * 10f64.powi(power)))
            .filter(|own| self.range.contains(own))
            .collect()
    }

    fn range(&self) -> Range<f64> {
        self.range.clone()
    }
}

impl ValueFormatter<f64> for Axis {
    fn format_ext(&self, value: &f64) -> String {
        if !self.is_log && value.abs() < 1e-9 * (self.range.end - self.range.start) {
            "0".into()
        } else {
            short(*value, 11)
        }
    }
}
