//! The tilt of a law by e^{k·f(x)} for any f, by adaptive quadrature: its nodes and weights are the tilted law.

use crate::error::{Error, Result};
use crate::expr::Expr;
use crate::model::Law;
use crate::numeric::math::{exp, largest, log_sum_exp};

const CELLS: usize = 8192;
const MOST_ATOMS: usize = 4_000_000;
/// A tail is cut where the integrand has fallen by this much in the log.
const NEGLIGIBLE: f64 = 45.0;

pub struct Atoms {
    /// log E e^{k·f}.
    pub log_moment: f64,
    pub values: Vec<f64>,
    pub weights: Vec<f64>,
}

impl Atoms {
    /// `None` if E e^{k·f} is infinite.
    pub fn tilt(law: &Law, term: &Expr, k: f64) -> Result<Option<Self>> {
        let Some((values, logs)) = integrate(law, |x| law.log_density(x) + k * term.at(&[x])) else { return Ok(None) };
        if let Some(x) = values.iter().find(|&&x| !term.at(&[x]).is_finite()) {
            return Err(Error::at(
                "observable.state",
                format!("is not finite at x = {x}, which the distribution can give"),
            ));
        }
        let Some((_, plain)) = integrate(law, |x| law.log_density(x)) else { return Ok(None) };
        let total = log_sum_exp(&logs);
        let weights = logs.iter().map(|log| exp(log - total)).collect();
        Ok(total.is_finite().then(|| Self { log_moment: total - log_sum_exp(&plain), values, weights }))
    }
}

/// Nodes and log-weights for ∫ e^{`log_integrand`} over the support; `None` if a tail does not fall off.
fn integrate(law: &Law, log_integrand: impl Fn(f64) -> f64) -> Option<(Vec<f64>, Vec<f64>)> {
    if let Law::Data(values) = law {
        let distinct = values.chunk_by(|a, b| a == b);
        return Some(distinct.map(|same| (same[0], log_integrand(same[0]) + libm::log(same.len() as f64))).unzip());
    }
    let ((centre, scale), (least, most)) = (law.centre_and_scale(), law.support());
    let reach = |direction: f64| {
        let probes: Vec<f64> = (-2..=24)
            .map(|power| (centre + direction * (scale * f64::from(power).exp2())).clamp(least, most))
            .collect();
        let probes: Vec<f64> = probes.into_iter().map(|x| if law.is_discrete() { x.round() } else { x }).collect();
        let logs: Vec<f64> = probes.iter().map(|&x| log_integrand(x)).collect();
        let floor = largest(&logs).max(log_integrand(centre)) - NEGLIGIBLE;
        let beyond = logs.iter().rposition(|&log| log >= floor).map_or(0, |last| last + 1);
        probes.get(beyond).or(probes.last().filter(|&&end| end == least || end == most)).copied()
    };
    let (low, high) = (reach(-1.0)?, reach(1.0)?);
    if law.is_discrete() {
        let values = (0..=(high - low) as usize).map(|count| low + count as f64);
        return (high - low < MOST_ATOMS as f64).then(|| values.map(|x| (x, log_integrand(x))).unzip());
    }

    // Two-point Gauss rules, split until they agree with Simpson's. That one uses the ends, so it sees a step
    // however near an end it lies.
    let width = (high - low) / CELLS as f64;
    let mut cells: Vec<(f64, f64)> = (0..CELLS).rev().map(|cell| (low + cell as f64 * width, width)).collect();
    let nodes = |(start, width): (f64, f64)| [-1.0, 1.0].map(|side| start + width * (0.5 + side * 0.5 / 3f64.sqrt()));
    let top = largest(&cells.iter().flat_map(|&cell| nodes(cell)).map(&log_integrand).collect::<Vec<_>>());
    let height = |x: f64| libm::exp(log_integrand(x) - top);
    let (mut values, mut logs) = (Vec::new(), Vec::new());
    while let Some((start, own)) = cells.pop() {
        let gauss = nodes((start, own)).map(height).iter().sum::<f64>() / 2.0;
        let simpson = (height(start) + 4.0 * height(start + own / 2.0) + height(start + own)) / 6.0;
        if own * (gauss - simpson).abs() > 1e-13 * width && own > 1e-12 * width && values.len() < MOST_ATOMS {
            cells.extend([(start + own / 2.0, own / 2.0), (start, own / 2.0)]);
            continue;
        }
        for x in nodes((start, own)).into_iter().filter(|&x| x > least && x < most) {
            values.push(x);
            logs.push(log_integrand(x) + libm::log(own / 2.0));
        }
    }
    Some((values, logs))
}
