//! From a graph of transitions to Λ, its slope and both eigenvectors, reducible chains included.

use super::arnoldi;
use super::banded::{self, Ordering};
use super::classes::classes;
use super::matrix::{Matrix, Perron};
use crate::error::{Error, Result};
use crate::model::Graph;
use crate::numeric::math::{exp, largest, log_sum_exp};
use crate::stop;

/// Elimination is tried first below this many multiplications, and as a last resort below the next.
const CHEAP_ELIMINATION: f64 = 3e8;
const DEAREST_ELIMINATION: f64 = 2e11;
/// About so many find an eigenvalue.
const ELIMINATIONS: f64 = 4.0;
const LARGEST_BAND_BYTES: f64 = 2e9;

#[derive(Default)]
pub struct Solution {
    pub scgf: f64,
    pub slope: f64,
    /// log h, with Σ μh = 1.
    pub log_right: Vec<f64>,
    /// log μ, with Σ μ = 1.
    pub log_left: Vec<f64>,
    /// With a period, the eigenvectors are those at its start, and this is the weight at the cap over the whole of it.
    pub mean_weight_at_cap: Option<f64>,
    /// Whether classes with different slopes share the leading eigenvalue, so that Λ has a corner here.
    pub corner: bool,
    /// Whether the eigenvectors converged outside the leading class too.
    pub vectors_converged: bool,
}

impl Solution {
    /// Above this share of the tilted ensemble at a cap on counts, the ninth digit of Λ is in doubt.
    pub const NEGLIGIBLE_WEIGHT: f64 = 1e-10;

    /// The share of the tilted ensemble that is in the states `at_cap`.
    pub fn weight_of(&self, at_cap: &[usize]) -> f64 {
        let weights = at_cap.iter().map(|&state| (self.log_left[state] + self.log_right[state]).exp());
        self.mean_weight_at_cap.unwrap_or_else(|| weights.sum::<f64>() + 0.0)
    }

    /// Fails if the states `at_cap` make this the solution of another process than the one without a cap.
    pub fn check_cap(&self, at_cap: &[usize], k: f64) -> Result<()> {
        Self::check_weight(self.weight_of(at_cap), k)
    }

    /// The same for this `weight` at the cap.
    pub fn check_weight(weight: f64, k: f64) -> Result<()> {
        match weight > Self::NEGLIGIBLE_WEIGHT {
            true => Err(Error::input(format!(
                "at k = {k} the cap on counts changes the exact solution; double exact.max_count"
            ))),
            false => Ok(()),
        }
    }

    /// Σ μ/h: the mean square of the weight 1/h(X_t) that a path under the exact guide ends with, whose mean is 1.
    pub fn end_weight_square(&self) -> f64 {
        let reached = self.log_left.iter().zip(&self.log_right).filter(|(left, _)| left.is_finite());
        reached.map(|(left, right)| (left - right).exp()).sum()
    }
}

/// With a limit on the multiplications, it fails sooner than pass it.
fn perron(matrix: &Matrix, most_work: f64) -> Result<Perron> {
    if matrix.size() == 1 {
        return Ok(Perron { root: matrix.row_sums[0], log_right: vec![0.0], log_left: vec![0.0] });
    }
    // Finding the band takes a few sweeps, which large matrices with long rows would not repay.
    let may_be_cheap = matrix.size() < 20_000 || matrix.entries.len() < 7 * matrix.size();
    let is_feasible = |ordering: &Ordering| {
        ordering.work() <= DEAREST_ELIMINATION.min(most_work / ELIMINATIONS) && ordering.bytes() <= LARGEST_BAND_BYTES
    };
    let eliminate = |ordering: &Ordering| banded::perron(matrix, ordering);
    let found = match may_be_cheap.then(|| Ordering::of(matrix)).filter(is_feasible) {
        // Arnoldi's method may stall, so it gets no more time than the elimination would take.
        Some(ordering) => (ordering.work() > CHEAP_ELIMINATION)
            .then(|| arnoldi::perron(matrix, ordering.work() / 6.0))
            .flatten()
            .or_else(|| eliminate(&ordering))
            .or_else(|| arnoldi::perron(matrix, most_work)),
        None => {
            arnoldi::perron(matrix, most_work).or_else(|| eliminate(&Some(Ordering::of(matrix)).filter(is_feasible)?))
        }
    };
    stop::check()?;
    found.filter(|perron| perron.root.is_finite()).ok_or_else(|| {
        Error::run(format!(
            "the eigenvalue did not converge on a class of {} states: it is too stiff or too nearly degenerate \
             for its size; use a smaller system or `fkclone run`",
            matrix.size()
        ))
    })
}

/// The whole tilted matrix with its classes.
pub(super) struct Decomposed {
    whole: Matrix,
    classes: Vec<Vec<u32>>,
    /// Each state's class and its place there.
    homes: Vec<(u32, u32)>,
}

impl Decomposed {
    pub fn new(graph: &Graph, k: f64) -> Result<Self> {
        let everyone: Vec<u32> = (0..graph.states() as u32).collect();
        let whole = Matrix::tilted(graph, k, &everyone, |state| (state < everyone.len()).then_some(state as u32))?;
        let classes = classes(&whole);
        let mut homes = vec![(0, 0); graph.states()];
        for (class, members) in (0..).zip(&classes) {
            (0..).zip(members).for_each(|(place, &state)| homes[state as usize] = (class, place));
        }
        Ok(Self { whole, classes, homes })
    }

    fn place(&self, class: usize, state: usize) -> Option<u32> {
        self.homes.get(state).filter(|home| home.0 as usize == class).map(|home| home.1)
    }

    pub fn count(&self) -> usize {
        self.classes.len()
    }

    pub fn block(&self, graph: &Graph, k: f64, class: usize) -> Result<Matrix> {
        Matrix::tilted(graph, k, &self.classes[class], |state| self.place(class, state))
    }

    pub fn perron(&self, graph: &Graph, k: f64, class: usize, most_work: f64) -> Result<Perron> {
        if self.classes.len() == 1 {
            return perron(&self.whole, most_work);
        }
        perron(&self.block(graph, k, class)?, most_work)
    }

    /// Λ′ = μ (∂A/∂k) h / μh within one class.
    fn slope(&self, graph: &Graph, k: f64, class: usize, perron: &Perron) -> f64 {
        let products: Vec<f64> = perron.log_left.iter().zip(&perron.log_right).map(|(a, b)| a + b).collect();
        let norm = log_sum_exp(&products);
        let mut slope = 0.0;
        for (place, &state) in self.classes[class].iter().enumerate() {
            let mut own = exp(products[place] - norm) * graph.state_terms[state as usize];
            for edge in graph.row(state as usize) {
                let Some(to) = self.place(class, graph.targets[edge] as usize) else { continue };
                let log_share = (perron.log_left[place] + perron.log_right[to as usize]) - norm;
                own += graph.increments[edge] * graph.rates[edge] * exp(log_share + k * graph.increments[edge]);
            }
            slope += own;
        }
        if graph.discrete { slope / perron.root } else { slope }
    }

    /// Carries an eigenvector of class `leading` to the classes in `order`, by Gauss–Seidel sweeps in log space.
    fn extend(
        &self,
        matrix: &Matrix,
        root: f64,
        leading: usize,
        own: &[f64],
        (order, most_work): (&[usize], f64),
    ) -> (Vec<f64>, bool) {
        let mut logs = vec![f64::NEG_INFINITY; matrix.size()];
        self.classes[leading].iter().zip(own).for_each(|(&state, &log)| logs[state as usize] = log);
        let (diagonal, mut terms, mut converged) = (matrix.diagonal(), Vec::new(), true);
        for members in order.iter().map(|&class| &self.classes[class]) {
            let sweeps = (2e7 / members.len() as f64).clamp(100.0, 1e5);
            let sweeps = sweeps.min(0.003 * most_work / matrix.entries.len() as f64).ceil() as usize;
            converged &= (0..sweeps).take_while(|_| stop::check().is_ok()).any(|_| {
                let mut still = true;
                for state in members.iter().map(|&state| state as usize) {
                    terms.clear();
                    terms.extend(matrix.row(state).map(|(column, entry)| libm::log(entry) + logs[column]));
                    let log = log_sum_exp(&terms) - libm::log((root - diagonal[state]).max(1e-300));
                    still &= log <= logs[state] + 1e-14 * (1.0 + log.abs().min(1e9));
                    logs[state] = log;
                }
                still || members.len() == 1
            });
        }
        (logs, converged)
    }
}

pub fn solve(graph: &Graph, k: f64) -> Result<Solution> {
    solve_within(graph, k, f64::INFINITY)
}

/// Fails past about `most_work` multiplications. A transition to a state past the last one kills the path, so that
/// the result for a part of a model's states is a lower bound on Λ.
pub fn solve_within(graph: &Graph, k: f64, most_work: f64) -> Result<Solution> {
    let parts = Decomposed::new(graph, k)?;
    let count = parts.classes.len();
    let perrons = (0..count).map(|class| parts.perron(graph, k, class, most_work)).collect::<Result<Vec<_>>>()?;
    let root = perrons.iter().map(|perron| perron.root).fold(f64::NEG_INFINITY, f64::max);
    let tied: Vec<usize> = (0..count).filter(|&class| root - perrons[class].root <= 1e-13 * root.abs()).collect();
    let slopes: Vec<f64> = tied.iter().map(|&class| parts.slope(graph, k, class, &perrons[class])).collect();
    // At k = 0 the total probability is conserved exactly.
    let scgf = match k {
        0.0 => 0.0,
        _ if graph.discrete => libm::log(root),
        _ => root,
    };
    if !(scgf.is_finite() && slopes[0].is_finite()) {
        return Err(Error::input("the tilted probabilities underflow; use a smaller |k|"));
    }

    // Among tied classes the right eigenvector starts from the last upstream, the left from the last downstream.
    let (source, sink) = (tied[tied.len() - 1], tied[0]);
    let upstream: Vec<usize> = (source + 1..count).collect();
    let (mut log_right, right_converged) =
        parts.extend(&parts.whole, root, source, &perrons[source].log_right, (&upstream, most_work));
    let downstream: Vec<usize> = (0..sink).rev().collect();
    let transposed = (sink > 0).then(|| parts.whole.transposed());
    let (mut log_left, left_converged) = parts.extend(
        transposed.as_ref().unwrap_or(&parts.whole),
        root,
        sink,
        &perrons[sink].log_left,
        (&downstream, most_work),
    );
    stop::check()?;
    let mass = log_sum_exp(&log_left);
    log_left.iter_mut().for_each(|log| *log -= mass);
    let overlap = log_sum_exp(&log_left.iter().zip(&log_right).map(|(a, b)| a + b).collect::<Vec<_>>());
    let norm = if overlap.is_finite() { overlap } else { largest(&log_right) };
    log_right.iter_mut().for_each(|log| *log -= norm);
    Ok(Solution {
        scgf,
        slope: slopes[0],
        log_right,
        log_left,
        mean_weight_at_cap: None,
        corner: slopes.iter().any(|slope| (slope - slopes[0]).abs() > 1e-9 * (1.0 + slope.abs())),
        vectors_converged: right_converged && left_converged,
    })
}

/// The states of the one closed class with their stationary probabilities.
pub fn stationary_law(graph: &Graph, most_work: f64) -> Result<Vec<(usize, f64)>> {
    let parts = Decomposed::new(graph, 0.0)?;
    let stays =
        |class: usize, state: u32| parts.whole.row(state as usize).all(|(to, _)| parts.place(class, to).is_some());
    let closed: Vec<usize> = (0..parts.classes.len())
        .filter(|&class| parts.classes[class].iter().all(|&state| stays(class, state)))
        .collect();
    if let [first, second, ..] = closed[..] {
        return Err(Error::input(format!(
            "the stationary law is not unique: states {} and {} cannot reach each other",
            parts.classes[first][0], parts.classes[second][0]
        )));
    }
    let log_left = parts.perron(graph, 0.0, closed[0], most_work)?.log_left;
    let mass = log_sum_exp(&log_left);
    Ok(parts.classes[closed[0]]
        .iter()
        .zip(log_left)
        .map(|(&state, log)| (state as usize, libm::exp(log - mass)))
        .collect())
}
