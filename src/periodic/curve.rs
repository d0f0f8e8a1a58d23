//! A function of time over one period, as polynomials that agree with it to ten digits.
//!
//! The period is first cut where the formula switches branches, and the parts are then halved until a polynomial fits.

use super::cells::Cells;
use crate::expr::Expr;
use crate::model::LARGEST_RATE;
use crate::numeric::math::{ROUNDER, greater};
use std::f64::consts::PI;

/// Coefficients of a polynomial. More would save pieces, and slow every evaluation.
pub const TERMS: usize = 8;
/// The error of a piece, as a share of its largest value.
const TOLERANCE: f64 = 1e-10;
/// A piece also fits if the error of its integral is below this share of that over the whole period.
const NEGLIGIBLE: f64 = 1e-14;
/// A rate may be negative by this share of its mean through rounding, as sin(π) is not quite 0.
const ROUNDING: f64 = 1e-12;
/// The shortest piece is this many halvings of the period.
const HALVINGS: i32 = 44;
/// The most intervals in which switches are looked for at once.
const MOST_SWITCHES: usize = 4096;
const MOST_PIECES: usize = 50_000;

/// Why a formula has no curve.
pub enum Fault {
    /// At this time it is NaN, too large, or a negative rate.
    Invalid(f64),
    Unbounded(f64),
    TooRough,
}

/// A polynomial in s = (t − middle)/(half the length), which runs from −1 to 1.
#[derive(Clone)]
struct Piece {
    end: f64,
    middle: f64,
    steepness: f64,
    value: [f64; TERMS],
    /// The integral from time 0 is `before` + s × this polynomial.
    integral: [f64; TERMS],
    before: f64,
}

impl Piece {
    #[inline(always)]
    fn integral_to(&self, phase: f64) -> f64 {
        let s = (phase - self.middle) * self.steepness;
        self.before + s * polynomial(&self.integral, s)
    }
}

#[derive(Clone, Default)]
pub struct Curve {
    period: f64,
    per_period: f64,
    /// Whether its formula does not read the time.
    pub is_constant: bool,
    pieces: Vec<Piece>,
    cells: Cells,
    /// The integral over the period.
    pub total: f64,
    /// No value is larger in size.
    pub bound: f64,
    /// A time at which it is near its largest.
    pub peak: f64,
}

#[inline(always)]
fn polynomial(c: &[f64; TERMS], s: f64) -> f64 {
    let square = s * s;
    let (low, high) = ((c[0] + c[1] * s) + square * (c[2] + c[3] * s), (c[4] + c[5] * s) + square * (c[6] + c[7] * s));
    low + square * square * high
}

/// The polynomial through these points, by Newton's divided differences.
fn interpolate(points: [f64; TERMS], mut values: [f64; TERMS]) -> [f64; TERMS] {
    for order in 1..TERMS {
        for i in (order..TERMS).rev() {
            values[i] = (values[i] - values[i - 1]) / (points[i] - points[i - order]);
        }
    }
    for first in (0..TERMS - 1).rev() {
        (first..TERMS - 1).for_each(|i| values[i] -= points[first] * values[i + 1]);
    }
    values
}

/// The ends of the spans in which `formula` keeps its branches, with a very short span around each switch.
fn cuts(formula: &Expr, period: f64) -> Vec<f64> {
    let mut suspects = vec![[0.0, period]];
    for halving in 0..=HALVINGS {
        suspects.retain(|&[from, to]| formula.enclosure(from, to).may_switch);
        if halving == HALVINGS || suspects.len() > MOST_SWITCHES {
            break;
        }
        suspects =
            suspects.iter().flat_map(|&[from, to]| [[from, 0.5 * (from + to)], [0.5 * (from + to), to]]).collect();
    }
    let runs = suspects.chunk_by(|a, b| a[1] == b[0]).flat_map(|run| [run[0][0], run[run.len() - 1][1]]);
    let mut cuts: Vec<f64> = [0.0].into_iter().chain(runs).chain([period]).collect();
    cuts.dedup();
    cuts
}

struct Fit<'a> {
    formula: &'a Expr,
    period: f64,
    is_rate: bool,
    /// Chebyshev's nodes at the even places, and between them the points where the fit is tested.
    points: [f64; 2 * TERMS - 1],
    /// About the mean size of the function.
    scale: f64,
    /// The largest size met, and its time.
    peak: (f64, f64),
    curve: Curve,
}

impl Fit<'_> {
    fn is_instant(&self, from: f64, to: f64) -> bool {
        to - from <= self.period / (1u64 << (HALVINGS - 2)) as f64
    }

    fn times(&self, from: f64, to: f64) -> [f64; 2 * TERMS - 1] {
        self.points.map(|s| 0.5 * (from + to) + 0.5 * (to - from) * s)
    }

    fn value(&mut self, time: f64) -> Result<f64, Fault> {
        let value = self.formula.at(&[time]);
        let least = if self.is_rate { -ROUNDING * self.scale } else { -LARGEST_RATE };
        if !(least..=LARGEST_RATE).contains(&value) {
            return Err(Fault::Invalid(time));
        }
        Ok(if self.is_rate { value.max(0.0) } else { value })
    }

    fn push(&mut self, from: f64, to: f64, value: [f64; TERMS]) {
        let (half, curve) = (0.5 * (to - from), &mut self.curve);
        let integral = std::array::from_fn(|power| half * value[power] / (power + 1) as f64);
        let before = curve.total + polynomial(&integral, -1.0);
        curve.total = before + polynomial(&integral, 1.0);
        curve.bound = curve.bound.max(value.iter().map(|term| term.abs()).sum());
        curve.pieces.push(Piece { end: to, middle: from + half, steepness: 1.0 / half, value, integral, before });
    }

    fn push_constant(&mut self, from: f64, to: f64) -> Result<f64, Fault> {
        let mut terms = [0.0; TERMS];
        terms[0] = self.value(0.5 * (from + to))?;
        self.push(from, to, terms);
        Ok(terms[0].abs())
    }

    /// Adds the pieces between two times that have no switch between them.
    fn cover(&mut self, from: f64, to: f64) -> Result<(), Fault> {
        let (middle, share) = (0.5 * (from + to), (to - from) / self.period);
        if self.curve.pieces.len() > MOST_PIECES {
            return Err(Fault::TooRough);
        }
        if self.is_instant(from, to) {
            let is_pole = self.push_constant(from, to)? > 1e4 * self.scale;
            return if is_pole { Err(Fault::Unbounded(middle)) } else { Ok(()) };
        }
        let (times, mut values) = (self.times(from, to), [0.0; 2 * TERMS - 1]);
        for (value, time) in values.iter_mut().zip(times) {
            *value = self.value(time)?;
            if value.abs() > self.peak.0 {
                self.peak = (value.abs(), time);
            }
        }
        let (low, high) = values.iter().fold((f64::MAX, f64::MIN), |(low, high), &own| (low.min(own), high.max(own)));
        let size = high.max(-low);
        self.scale = self.scale.max(size * share);
        let terms = interpolate(std::array::from_fn(|i| self.points[2 * i]), std::array::from_fn(|i| values[2 * i]));
        let misses = self.points.iter().zip(values).map(|(&s, value)| (polynomial(&terms, s) - value).abs());
        let error = misses.fold(0.0, f64::max);
        let fits = error <= TOLERANCE * size || error * share <= NEGLIGIBLE * self.scale;

        // The samples may have missed a narrow pulse, or a short dip of a rate below 0.
        let bounds = self.formula.enclosure(from, to);
        let width = bounds.high - bounds.low;
        let may_hide = width.is_finite() && width > 4.0 * (high - low) + 0.01 * self.scale && share > 1e-7;
        let floor = terms[0] - terms[1..].iter().map(|term| term.abs()).sum::<f64>();
        let may_dip = self.is_rate && bounds.low < 0.0 && floor < -TOLERANCE * self.scale;
        if fits && !may_hide && !may_dip {
            self.push(from, to, terms);
            return Ok(());
        }
        self.cover(from, middle)?;
        self.cover(middle, to)
    }
}

impl Curve {
    /// `formula` has the time in slot 0. A rate must not be negative.
    pub fn fit(formula: &Expr, period: f64, is_rate: bool) -> Result<Self, Fault> {
        let points = std::array::from_fn(|i| -libm::cos(PI * (i + 1) as f64 / (2 * TERMS) as f64));
        let mut fit =
            Fit { formula, period, is_rate, points, scale: 1e-280, peak: (0.0, 0.0), curve: Curve::default() };
        let cuts = cuts(formula, period);
        for span in cuts.windows(2).filter(|span| span[1] - span[0] > 1e-9 * period) {
            let sizes = fit.times(span[0], span[1]).map(|time| formula.at(&[time]).abs());
            let sum: f64 = sizes.iter().filter(|&&size| size <= LARGEST_RATE).sum();
            fit.scale += sum / sizes.len() as f64 * (span[1] - span[0]) / period;
        }
        for span in cuts.windows(2) {
            if fit.is_instant(span[0], span[1]) {
                fit.push_constant(span[0], span[1])?;
            } else {
                fit.cover(span[0], span[1])?;
            }
        }
        let cells = Cells::new(fit.curve.ends().collect());
        let is_constant = formula.as_constant().is_some();
        Ok(Self { period, per_period: 1.0 / period, is_constant, cells, peak: fit.peak.1, ..fit.curve })
    }

    #[inline(always)]
    fn piece(&self, phase: f64) -> &Piece {
        &self.pieces[self.cells.find(phase)]
    }

    /// The whole periods in a time that is not negative, and the rest.
    #[inline(always)]
    pub fn split(&self, time: f64) -> (f64, f64) {
        // At a whole number of periods either count will do.
        let cycles = greater((time * self.per_period - 0.5 + ROUNDER) - ROUNDER, 0.0);
        (cycles, greater(time - cycles * self.period, 0.0))
    }

    #[inline(always)]
    pub fn phase(&self, time: f64) -> f64 {
        self.split(time).1
    }

    #[inline(always)]
    pub fn at_any(&self, time: f64) -> f64 {
        self.at(self.phase(time))
    }

    /// From 0 to any time.
    #[inline(always)]
    pub fn integral_to(&self, time: f64) -> f64 {
        let (cycles, phase) = self.split(time);
        cycles * self.total + self.integral(phase)
    }

    /// The integral from time 0 as a polynomial in s, which runs from −1 to 1 over a span that begins `from` a time and
    /// is twice `half` long. The span lies within one piece.
    pub fn integral_over(&self, from: f64, half: f64) -> [f64; TERMS + 1] {
        let (piece, mut terms) = (self.piece(from), [0.0; TERMS + 1]);
        let (offset, scale) = ((from + half - piece.middle) * piece.steepness, half * piece.steepness);
        for &next in piece.integral.iter().rev().chain([&piece.before]) {
            (1..=TERMS).rev().for_each(|power| terms[power] = terms[power] * offset + terms[power - 1] * scale);
            terms[0] = terms[0] * offset + next;
        }
        terms
    }

    /// For each of `N` equal parts of the period, a range that holds its values.
    pub fn ranges<const N: usize>(&self) -> [[f64; 2]; N] {
        let (mut ranges, width, mut start) = ([[f64::INFINITY, f64::NEG_INFINITY]; N], self.period / N as f64, 0.0);
        for piece in &self.pieces {
            let steepest: f64 = piece.value.iter().zip(0..).map(|(term, power)| f64::from(power) * term.abs()).sum();
            for (part, [low, high]) in
                ranges.iter_mut().enumerate().take((piece.end / width) as usize + 1).skip((start / width) as usize)
            {
                let [from, to] = [part, part + 1]
                    .map(|end| ((end as f64 * width).clamp(start, piece.end) - piece.middle) * piece.steepness);
                let (middle, reach) = (polynomial(&piece.value, 0.5 * (from + to)), 0.5 * (to - from) * steepest);
                (*low, *high) = (low.min(middle - reach), high.max(middle + reach));
            }
            start = piece.end;
        }
        ranges
    }

    /// `phase` lies within the period, here and below.
    #[inline(always)]
    pub fn at(&self, phase: f64) -> f64 {
        self.continued(phase, phase)
    }

    /// The value at `phase` of the polynomial that holds at `inside`: at a switch, the limit from that side.
    #[inline(always)]
    pub fn continued(&self, inside: f64, phase: f64) -> f64 {
        let piece = self.piece(inside);
        polynomial(&piece.value, (phase - piece.middle) * piece.steepness)
    }

    /// From time 0.
    #[inline(always)]
    pub fn integral(&self, phase: f64) -> f64 {
        self.piece(phase).integral_to(phase)
    }

    /// No value of the piece that holds at `inside` is larger in size.
    pub fn bound_near(&self, inside: f64) -> f64 {
        self.piece(inside).value.iter().map(|term| term.abs()).sum()
    }

    /// The times at which the pieces end.
    pub fn ends(&self) -> impl Iterator<Item = f64> {
        self.pieces.iter().map(|piece| piece.end)
    }

    pub fn bytes(&self) -> usize {
        size_of::<Self>() + size_of_val(&self.pieces[..]) + self.cells.bytes()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::expr::parse;

    fn rate(text: &str) -> Result<Curve, Fault> {
        Curve::fit(&parse(text, &[("t".into(), Expr::slot(0))], &mut ()).unwrap(), 3.0, true)
    }

    #[test]
    fn integrals_have_nine_digits_also_for_steps_kinks_and_short_pulses() {
        for (text, exact) in [
            ("1 + sin(2*pi*t/3)", 3.0),
            ("exp(2*t)", 6f64.exp_m1() / 2.0),
            ("floor(7*t)", 30.0),
            ("mod(t, 0.7)", 4.0 * 0.245 + 0.02),
            ("max(0, sin(2*pi*t/3))", 3.0 / PI),
            ("-sin(2*pi*t/3) * (t >= 1.5)", 3.0 / PI),
            ("sqrt(t)", 2.0 * 3f64.sqrt()),
            ("1 + 1000 * (abs(t - 1.234) < 0.0005)", 4.0),
            ("1 + 1000 * exp(-((t - 1.234)/1e-4)^2)", 3.0 + 0.1 * PI.sqrt()),
            ("exp(-((t - 1.234)/1e-3)^2)", 1e-3 * PI.sqrt()),
            ("(t*t - 2*t + 1 > 0) + (floor(t) == 1)", 4.0),
        ] {
            let curve = rate(text).unwrap_or_else(|_| panic!("{text} has no curve"));
            assert!((curve.total / exact - 1.0).abs() < 1e-8, "{text}: {}", curve.total);
            assert!((curve.integral(3.0) / exact - 1.0).abs() < 1e-8, "{text}");
            let ranges = curve.ranges::<7>();
            for time in (0..3000).map(|step| (f64::from(step) + 0.5) * 1e-3) {
                let [low, high] = ranges[(time * 7.0 / 3.0) as usize];
                assert!((low - 1e-12..=high + 1e-12).contains(&curve.at(time)), "{text} at {time}");
            }
            assert!((0..3000).all(|step| curve.at(f64::from(step) * 1e-3) <= curve.bound * (1.0 + 1e-15)), "{text}");
        }
    }

    #[test]
    fn a_shallow_dip_a_pole_and_endless_detail_are_faults() {
        assert!(matches!(rate("0.999999 + sin(2*t)"), Err(Fault::Invalid(time)) if (time - 0.75 * PI).abs() < 1e-3));
        assert!(matches!(rate("1/sqrt(t)"), Err(Fault::Unbounded(time)) if time < 1e-9));
        assert!(matches!(rate("1 + sin(1e7*t)"), Err(Fault::TooRough)));
    }
}
