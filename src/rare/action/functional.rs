//! The Freidlin–Wentzell action ½∫ |(ẋ − drift)/noise|² dt, by the midpoint rule.

use crate::expr::Expr;
use crate::model::{Diffusion, phase_of};

/// A path is a row of values for each of its equally spaced times. Each variable has one noise, which is its own.
pub struct Action<'a> {
    diffusion: &'a Diffusion,
    time: f64,
    pub width: usize,
    /// For each variable, the variables that its drift or noise depends on, with the derivatives of those two.
    slopes: Vec<Vec<(usize, Expr, Expr)>>,
}

impl<'a> Action<'a> {
    pub fn new(diffusion: &'a Diffusion, time: f64) -> Self {
        let width = diffusion.axes.len();
        let slopes = diffusion.axes.iter().map(|axis| {
            let read = (axis.drift.clone() + axis.noises[0].1.clone()).slots().into_iter().filter(|&slot| slot < width);
            read.map(|slot| (slot, axis.drift.derivative(slot), axis.noises[0].1.derivative(slot))).collect()
        });
        Self { diffusion, time, width, slopes: slopes.collect() }
    }

    pub fn step(&self, path: &[f64]) -> f64 {
        self.time / (path.len() / self.width - 1) as f64
    }

    /// Visits each interval: the place of its first row, and its midpoint followed by its time.
    fn each_interval(&self, path: &[f64], mut visit: impl FnMut(usize, &[f64])) {
        let (width, step, mut point) = (self.width, self.step(path), vec![0.0; self.width + 1]);
        for (interval, first) in (0..path.len() - width).step_by(width).enumerate() {
            (0..width).for_each(|slot| point[slot] = 0.5 * (path[first + slot] + path[first + width + slot]));
            let time = (interval as f64 + 0.5) * step;
            point[width] = self.diffusion.period.map_or(time, |period| phase_of(time, period));
            visit(first, &point);
        }
    }

    /// The action, and its derivative in every value of the path.
    pub fn with_gradient(&self, path: &[f64]) -> (f64, Vec<f64>) {
        let (width, step, mut action, mut gradient) = (self.width, self.step(path), 0.0, vec![0.0; path.len()]);
        self.each_interval(path, |first, point| {
            for (slot, (axis, slopes)) in self.diffusion.axes.iter().zip(&self.slopes).enumerate() {
                let (speed, noise) =
                    ((path[first + width + slot] - path[first + slot]) / step, axis.noises[0].1.at(point));
                let kick = (speed - axis.drift.at(point)) / noise;
                let momentum = kick / noise;
                action += 0.5 * step * kick * kick;
                gradient[first + slot] -= momentum;
                gradient[first + width + slot] += momentum;
                for (other, of_drift, of_noise) in slopes {
                    let pull = 0.5 * step * momentum * (of_drift.at(point) + kick * of_noise.at(point));
                    gradient[first + other] -= pull;
                    gradient[first + width + other] -= pull;
                }
            }
        });
        (action, gradient)
    }

    /// Roughly the second derivatives: for each value of the path its own, and that with the same variable's next value.
    pub fn stiffness(&self, path: &[f64]) -> [Vec<f64>; 2] {
        let (width, step) = (self.width, self.step(path));
        let (mut own, mut next) = (vec![0.0; path.len()], vec![0.0; path.len()]);
        self.each_interval(path, |first, point| {
            for (slot, (axis, slopes)) in self.diffusion.axes.iter().zip(&self.slopes).enumerate() {
                let weight = axis.noises[0].1.at(point).powi(-2);
                next[first + slot] = -weight / step;
                let springs =
                    slopes.iter().map(|(other, of_drift, _)| (*other, 0.5 * step * of_drift.at(point).powi(2)));
                for (other, spring) in springs.chain([(slot, 1.0 / step)]) {
                    own[first + other] += weight * spring;
                    own[first + width + other] += weight * spring;
                }
            }
        });
        [own, next]
    }

    /// A variable whose noise is zero somewhere on the path or changes its sign along it, with a point near there.
    pub fn silent_variable(&self, path: &[f64]) -> Option<(&str, Vec<f64>)> {
        let (width, mut found) = (self.width, None);
        self.each_interval(path, |first, point| {
            for axis in &self.diffusion.axes {
                let at_row = |row: usize| {
                    axis.noises[0].1.reading(&|slot| if slot < width { path[row + slot] } else { point[slot] })
                };
                let noise = axis.noises[0].1.at(point);
                if noise == 0.0 || noise * at_row(first) < 0.0 || noise * at_row(first + width) < 0.0 {
                    found.get_or_insert_with(|| (axis.name.as_str(), point[..width].to_vec()));
                }
            }
        });
        found
    }
}
