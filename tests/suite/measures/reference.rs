//! Values found without fkclone, and the comparison with them.

use faer::Mat;
use serde_json::Value;

/// The leading eigenvalue of a small tilted matrix with its eigenvectors, scaled so that Σ μh = 1.
pub struct Perron {
    pub root: f64,
    pub left: Vec<f64>,
    pub right: Vec<f64>,
}

impl Perron {
    pub fn of(size: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let leading = |matrix: Mat<f64>| {
            let eigen = matrix.eigen().unwrap();
            let top = (0..size).max_by(|&a, &b| eigen.S()[a].re.total_cmp(&eigen.S()[b].re)).unwrap();
            (eigen.S()[top].re, (0..size).map(|row| eigen.U()[(row, top)].norm()).collect::<Vec<f64>>())
        };
        let (root, right) = leading(Mat::from_fn(size, size, &entry));
        let left = leading(Mat::from_fn(size, size, |row, column| entry(column, row))).1;
        let overlap: f64 = left.iter().zip(&right).map(|(left, right)| left * right).sum();
        Self { root, left: left.iter().map(|own| own / overlap).collect(), right }
    }

    pub fn mean(&self, function: impl Fn(usize) -> f64) -> f64 {
        (0..self.left.len()).map(|state| self.left[state] * self.right[state] * function(state)).sum()
    }
}

pub fn numbers(value: &Value) -> Vec<f64> {
    let one = |value: &Value| value.as_f64().unwrap_or_else(|| panic!("{value} is no number"));
    value.as_array().map_or_else(|| vec![one(value)], |all| all.iter().map(one).collect())
}

/// Within five standard errors, of which none is above `precision`. Without errors it must be right to six digits.
#[track_caller]
pub fn assert_near(found: &Value, stderr: &Value, exact: &[f64], precision: f64) {
    let errors = (0..exact.len()).map(|place| stderr.get(place).unwrap_or(stderr).as_f64().unwrap_or(0.0));
    assert_eq!(numbers(found).len(), exact.len(), "{found}");
    for ((own, error), exact) in numbers(found).into_iter().zip(errors).zip(exact) {
        let allowed = 5.0 * error + 1e-6 * (1.0 + exact.abs());
        assert!((own - exact).abs() <= allowed && error <= precision, "{own} ± {error}, exact {exact}, in {found}");
    }
}

#[track_caller]
pub fn assert_measure(result: &Value, name: &str, exact: &[f64], precision: f64) {
    assert_near(&result["measures"][name]["mean"], &result["measures"][name]["stderr"], exact, precision);
}

/// Every measure and slope of a run against those of the solver.
#[track_caller]
pub fn assert_like_the_solver(run: &Value, exact: &Value, precision: f64) {
    for (name, measure) in exact["measures"].as_object().unwrap() {
        assert_measure(run, name, &numbers(&measure["mean"]), precision);
    }
    assert_near(&run["slope"], &run["slope_stderr"], &numbers(&exact["slope"]), 3.0 * precision);
    for (name, slope) in exact["slopes"].as_object().into_iter().flatten() {
        assert_near(&run["slopes"][name], &run["slope_stderrs"][name], &numbers(slope), 3.0 * precision);
    }
}
