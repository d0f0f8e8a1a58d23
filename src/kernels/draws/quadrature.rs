//! The tilt of one law by e^{h(x)} for any h, by adaptive quadrature. Its cells and their masses are the tilted law.
//!
//! The integral is over a variable s that stretches each end of the support over the whole range of a double. A
//! singularity or a heavy tail there becomes an exponential in s, whose rise or fall is plain to see.

use crate::expr::Expr;
use crate::model::{Keys, Law};
use crate::numeric::alias;
use crate::numeric::math::{largest, log_sum_exp};
use crate::numeric::random::{Stream, unit};
use libm::{exp, expm1, log, log1p};
use rand::Rng;
use std::collections::BinaryHeap;

const MOST_CELLS: usize = 40_000;
const MOST_ATOMS: f64 = 4e6;
/// The log of a share of the integral that is left out.
const NEGLIGIBLE: f64 = -32.0;
/// A result whose error may be above this share is not believed.
const WORST_ERROR: f64 = 1e-6;
/// Within a cell, draws follow an exponential. The log of the integrand may leave that by this much.
const BEND: f64 = 2e-3;
/// s stays within this, and an end of the support is not neared by less than the next share of its size.
const FARTHEST: f64 = 600.0;
const CLOSEST: f64 = 1e-13;

pub enum Integral {
    Finite(Box<Table>),
    Infinite,
    /// h is not a number at this value, which the law can give.
    Undefined(f64),
    /// The error estimate does not hold.
    Unknown,
}

pub struct Table {
    /// log E e^h.
    pub log_moment: f64,
    axis: Axis,
    /// Where each begins, its width, and the rise of the log of the integrand over it.
    cells: Vec<[f64; 3]>,
    slots: Vec<(f64, usize)>,
}

/// From s to x.
#[derive(Clone, Copy)]
enum Axis {
    /// The values themselves, of a discrete law.
    Atoms,
    Line {
        centre: f64,
        scale: f64,
    },
    Ray {
        low: f64,
        scale: f64,
    },
    Segment {
        low: f64,
        high: f64,
    },
}

impl Axis {
    /// x, and the log of dx/ds.
    fn at(self, s: f64) -> (f64, f64) {
        match self {
            Self::Atoms => (s, 0.0),
            Self::Line { centre, scale } => (centre + scale * libm::sinh(s), log(scale * libm::cosh(s))),
            Self::Ray { low, scale } => (low + scale * exp(s), log(scale) + s),
            Self::Segment { low, high } => {
                let gap = (high - low) / (1.0 + exp(s.abs()));
                (if s < 0.0 { low + gap } else { high - gap }, log(gap) - log1p(exp(-s.abs())))
            }
        }
    }

    fn ends(self) -> [f64; 2] {
        let reach = |end: f64, scale: f64| log(scale / (CLOSEST * end.abs())).clamp(4.0, FARTHEST).floor();
        match self {
            // Squares of x must not overflow.
            Self::Atoms | Self::Line { .. } => [-0.5 * FARTHEST, 0.5 * FARTHEST],
            Self::Ray { low, scale } => [-reach(low, scale), 0.5 * FARTHEST],
            Self::Segment { low, high } => [-reach(low, high - low), reach(high, high - low)],
        }
    }
}

#[derive(PartialEq)]
struct Cell {
    /// The log of a bound on its mass.
    bound: f64,
    start: f64,
    width: f64,
    logs: [f64; 5],
    /// Whether h may jump in it, or rise far above where it was sampled.
    may_hide: bool,
}

impl Eq for Cell {}

impl Ord for Cell {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        self.bound.total_cmp(&other.bound)
    }
}

impl PartialOrd for Cell {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

impl Cell {
    /// The log of its mass by Boole's rule, and the share by which Simpson's differs.
    fn mass(&self) -> (f64, f64) {
        let top = largest(&self.logs).max(f64::MIN);
        let [a, b, c, d, e] = self.logs.map(|own| exp(own - top));
        let (boole, simpson) =
            ((7.0 * (a + e) + 32.0 * (b + d) + 12.0 * c) / 90.0, (a + e + 4.0 * (b + d) + 2.0 * c) / 12.0);
        (top + log(boole * self.width), (1.0 - simpson / boole).abs().min(1.0))
    }
}

/// h is `smooth` + `rough`, both in the slot 0. The first is a polynomial, which hides nothing between its samples.
pub fn tilt(law: &Law, keys: Keys, smooth: &Expr, rough: &Expr) -> Integral {
    let ([low, high], (centre, scale)) = (law.support(keys), law.centre_and_scale(keys));
    let axis = match (low.is_finite(), high.is_finite()) {
        _ if law.is_discrete() => Axis::Atoms,
        (true, true) => Axis::Segment { low, high },
        (true, false) => Axis::Ray { low, scale },
        _ => Axis::Line { centre, scale },
    };
    let undefined = std::cell::Cell::new(None);
    let log_integrand = |s: f64| {
        let (x, stretch) = axis.at(s);
        let (density, h) = (law.log_density(keys, x) + stretch, smooth.at(&[x]) + rough.at(&[x]));
        // Far out a formula may overflow, and at single points it may have no value.
        let is_usual = density > 2.0 * NEGLIGIBLE && (law.is_discrete() || rough.at(&[x.next_up()]).is_nan());
        undefined.set(undefined.get().or((h.is_nan() && is_usual).then_some(x)));
        (density + h).max(f64::NEG_INFINITY)
    };
    let found = match axis {
        Axis::Atoms => atoms(law, keys, &log_integrand),
        _ => cells(axis, rough, &log_integrand),
    };
    match (undefined.get(), found) {
        (Some(x), _) => Integral::Undefined(x),
        (_, Err(failure)) => failure,
        (_, Ok((cells, logs))) => match log_sum_exp(&logs) {
            log_moment if log_moment.is_finite() => {
                let slots = alias::table(&Vec::from_iter(logs.iter().map(|own| exp(own - log_moment))));
                Integral::Finite(Box::new(Table { log_moment, axis, cells, slots }))
            }
            _ => Integral::Infinite,
        },
    }
}

/// Cells, and the logs of their masses.
type Found = Result<(Vec<[f64; 3]>, Vec<f64>), Integral>;

fn atoms(law: &Law, keys: Keys, log_mass: &dyn Fn(f64) -> f64) -> Found {
    if let Law::Data(values) = law {
        return Ok(values
            .chunk_by(|a, b| a == b)
            .map(|same| ([same[0], 0.0, 0.0], log_mass(same[0]) + log(same.len() as f64)))
            .unzip());
    }
    let ([least, most], (centre, scale)) = (law.support(keys), law.centre_and_scale(keys));
    let reach = |sense: f64| {
        let probes =
            Vec::from_iter((0..=50).map(|power| (centre + sense * scale * f64::from(power).exp2()).clamp(least, most)));
        let logs = Vec::from_iter(probes.iter().map(|&x| log_mass(x)));
        let floor = largest(&logs).max(log_mass(centre)) + 1.5 * NEGLIGIBLE;
        // A step of h may lie between the probes, so it goes on to where the law itself is all but gone.
        let matters = |own: usize| logs[own] >= floor || law.log_density(keys, probes[own]) > -FARTHEST;
        let beyond = (0..probes.len()).rfind(|&own| matters(own)).map_or(0, |last| last + 1);
        probes
            .get(beyond)
            .or(probes.last().filter(|&&end| end == least || end == most))
            .copied()
            .ok_or(Integral::Infinite)
    };
    match (reach(-1.0)?, reach(1.0)?) {
        (low, high) if high - low > MOST_ATOMS => Err(Integral::Unknown),
        (low, high) => Ok((0..=(high - low) as usize)
            .map(|count| low + count as f64)
            .map(|x| ([x, 0.0, 0.0], log_mass(x)))
            .unzip()),
    }
}

fn cells(axis: Axis, rough: &Expr, log_integrand: &dyn Fn(f64) -> f64) -> Found {
    let cell = |start: f64, width: f64| {
        let places = [0.0, 0.25, 0.5, 0.75, 1.0].map(|share| start + share * width);
        // A pole that is hit exactly has no mass of its own.
        let logs = places.map(|s| {
            Some(log_integrand(s)).filter(|&own| own < f64::INFINITY).unwrap_or_else(|| log_integrand(s + 1e-3 * width))
        });
        let xs = places.map(|s| axis.at(s).0);
        let (range, sampled) = (rough.enclosure(xs[0], xs[4]), xs.map(|x| rough.at(&[x])));
        // Where h may lie above its samples, the rest of the integrand counts at its highest.
        let rest = (0..5).map(|own| logs[own] - sampled[own]).fold(f64::NEG_INFINITY, f64::max);
        let may_hide = range.may_switch || range.high > largest(&sampled) + 1.0;
        let top = if may_hide { largest(&logs).max(rest + range.high) } else { largest(&logs) };
        Cell { bound: top + log(width), start, width, logs, may_hide }
    };
    let ([first, last], mut done, mut logs, mut doubts) = (axis.ends(), Vec::new(), Vec::new(), Vec::new());
    for (end, inward) in [(first, 2.0), (last, -2.0)] {
        let [outer, middle, inner] = [0.0, 1.0, 2.0].map(|steps| log_integrand(end + steps * inward));
        let (fall, earlier) = (middle - outer, inner - middle);
        if outer == f64::NEG_INFINITY {
            continue;
        }
        // A fall that slows ends in a rise.
        if fall.is_nan() || fall <= 0.0 || fall < 0.98 * earlier && outer > -FARTHEST {
            return Err(Integral::Infinite);
        }
        done.push([end, 0.0, 0.0]);
        logs.push(outer + log(2.0 / fall));
        doubts.push(logs[logs.len() - 1] + log((1.0 - earlier / fall).abs().min(1.0)));
    }
    let mut open = BinaryHeap::from_iter((first as i32..last as i32).map(|start| cell(start.into(), 1.0)));
    let mut total = log_sum_exp(&logs);
    while let Some(own) = open.pop().filter(|own| own.bound > total + NEGLIGIBLE) {
        let ((mass, error), [from, _, middle, _, to]) = (own.mass(), own.logs);
        let is_settled = !own.may_hide && error < 1e-9 && (middle - 0.5 * (from + to)).abs() < BEND;
        let is_last = own.width < 1e-14 * own.start.abs().max(1.0) || done.len() + open.len() > MOST_CELLS;
        if mass == f64::INFINITY {
            return Err(Integral::Infinite);
        } else if is_settled || is_last || own.bound < total + 0.8 * NEGLIGIBLE {
            let hidden = if own.may_hide && own.bound < f64::INFINITY { own.bound } else { mass };
            doubts.push(if own.may_hide { hidden } else { mass + log(error) });
            done.push([own.start, own.width, if (to - from).is_finite() { to - from } else { 0.0 }]);
            logs.push(mass);
            total = log_sum_exp(&[total, mass]);
        } else {
            open.extend([0.0, 0.5].map(|share| cell(own.start + share * own.width, 0.5 * own.width)));
        }
    }
    if log_sum_exp(&doubts) <= total + log(WORST_ERROR) { Ok((done, logs)) } else { Err(Integral::Unknown) }
}

impl Table {
    pub fn fill(&self, stream: &mut Stream, out: &mut [f64]) {
        out.fill_with(|| {
            let slot = stream.random_range(0..self.slots.len());
            let [start, width, rise] =
                self.cells[if stream.random::<f64>() < self.slots[slot].0 { slot } else { self.slots[slot].1 }];
            let share = if width > 0.0 { unit(stream.random()) } else { 0.0 };
            let s = start
                + width * if rise.abs() > 1e-9 && rise < 500.0 { log1p(share * expm1(rise)) / rise } else { share };
            match self.axis {
                Axis::Line { centre, scale } => centre + scale * libm::sinh(s),
                axis => axis.at(s).0,
            }
        });
    }
}
