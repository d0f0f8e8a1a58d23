//! A few curves of which many others are sums, as the sines of all phases are of two.

use super::curve::Curve;
use crate::numeric::linear::solve;
use crate::numeric::math::{add_scaled, dot};

/// What is left of a curve counts as rounding below this share of it.
const TOLERANCE: f64 = 1e-9;
/// The most values of curves that are compared.
const MOST_SAMPLES: usize = 1 << 22;

pub struct Basis {
    /// Places among the curves.
    pub members: Vec<usize>,
    /// For each curve, the factor of each member.
    pub factors: Vec<Vec<f64>>,
}

impl Basis {
    /// By Gram and Schmidt's method, on points in every piece of every curve. `None` if it takes over `most` members.
    pub fn of(curves: &[&Curve], most: usize) -> Option<Self> {
        let mut ends: Vec<f64> = curves.iter().flat_map(|curve| curve.ends()).chain([0.0]).collect();
        ends.sort_by(f64::total_cmp);
        ends.dedup();
        let within = |span: &[f64]| [0.07, 0.33, 0.62, 0.91].map(|share| span[0] + share * (span[1] - span[0]));
        let times: Vec<f64> = ends.windows(2).flat_map(within).collect();
        if times.len() * curves.len() > MOST_SAMPLES {
            return None;
        }
        let samples: Vec<Vec<f64>> =
            curves.iter().map(|curve| times.iter().map(|&time| curve.at(time)).collect()).collect();
        let (mut rests, mut members, mut axes) = (samples.clone(), Vec::new(), Vec::new());
        loop {
            let left =
                |own: usize| (dot(&rests[own], &rests[own]) / dot(&samples[own], &samples[own]).max(1e-300)).sqrt();
            let next = (0..curves.len()).map(|own| (left(own), own)).max_by(|a, b| a.0.total_cmp(&b.0));
            let Some((_, next)) = next.filter(|own| own.0 > TOLERANCE) else { break };
            if members.len() == most {
                return None;
            }
            let (axis, square) = (rests[next].clone(), dot(&rests[next], &rests[next]));
            for rest in &mut rests {
                let share = dot(rest, &axis) / square;
                add_scaled(rest, -share, &axis);
            }
            members.push(next);
            axes.push(axis);
        }
        let factors = |own: usize| {
            let row =
                |axis: &Vec<f64>| members.iter().chain([&own]).map(|&member| dot(axis, &samples[member])).collect();
            if members.is_empty() { Vec::new() } else { solve(axes.iter().map(row).collect()) }
        };
        Some(Self { factors: (0..curves.len()).map(factors).collect(), members })
    }
}
