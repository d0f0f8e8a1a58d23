//! Lowers the action of one path with L-BFGS.
//!
//! Neighbouring points are tied together far more stiffly than the path as a whole is held, and the more so the more
//! points there are. The optimiser therefore works in variables in which that stiffness is 1.

use super::functional::Action;
use crate::numeric::math::dot;
use argmin::core::{CostFunction, Error, Executor, Gradient};
use argmin::solver::linesearch::MoreThuenteLineSearch;
use argmin::solver::quasinewton::LBFGS;
use std::cell::RefCell;

/// The optimiser starts afresh, in new variables, after these many steps, and does so at most these many times.
const STEPS: u64 = 100;
const MOST_ROUNDS: usize = 200;
/// Evaluations of one round; a line search has no limit of its own.
const MOST_EVALUATIONS: usize = 1000;
const MEMORY: usize = 12;
/// The share of the action that a round may still gain, and that the gradient may still promise, at a minimum.
const TOLERANCE: f64 = 1e-7;

#[derive(Clone)]
pub struct Descent {
    pub path: Vec<f64>,
    pub action: f64,
    pub is_converged: bool,
}

/// The action of origin + L⁻ᵀz, where L·Lᵀ is the stiffness of the inner points.
struct Rescaled<'a> {
    action: &'a Action<'a>,
    origin: Vec<f64>,
    diagonal: Vec<f64>,
    below: Vec<f64>,
    /// The last z with its action and gradient, since the optimiser asks for the two apart.
    last: RefCell<(Vec<f64>, f64, Vec<f64>)>,
    /// The lowest action so far, with its path and the gain that its gradient promises; and the evaluations.
    best: RefCell<(f64, Vec<f64>, f64, usize)>,
    stopped: &'a dyn Fn() -> bool,
}

impl<'a> Rescaled<'a> {
    fn new(action: &'a Action<'a>, origin: Vec<f64>, stopped: &'a dyn Fn() -> bool) -> Self {
        let ([own, next], width) = (action.stiffness(&origin), action.width);
        let (mut diagonal, mut below) = (Vec::new(), Vec::<f64>::new());
        for place in 0..origin.len() - 2 * width {
            let taken = place.checked_sub(width).map_or(0.0, |earlier| below[earlier].powi(2));
            diagonal.push((own[place + width] - taken).max(1e-14 * own[place + width]).sqrt());
            below.push(next[place + width] / diagonal[place]);
        }
        let best = RefCell::new((f64::INFINITY, origin.clone(), f64::INFINITY, 0));
        Self { action, origin, diagonal, below, last: RefCell::default(), best, stopped }
    }

    fn evaluate(&self, z: &[f64]) -> Result<(f64, Vec<f64>), Error> {
        let (mut last, mut best, width) = (self.last.borrow_mut(), self.best.borrow_mut(), self.action.width);
        if last.0 == z {
            return Ok((last.1, last.2.clone()));
        }
        best.3 += 1;
        if best.3 > 1 && (self.stopped)() || best.3 > MOST_EVALUATIONS {
            return Err(Error::msg("the round is over"));
        }
        let (mut shift, mut path) = (vec![0.0; z.len() + width], self.origin.clone());
        for place in (0..z.len()).rev() {
            shift[place] = (z[place] - self.below[place] * shift[place + width]) / self.diagonal[place];
            path[place + width] += shift[place];
        }
        let ((mut action, by_value), mut gradient) = (self.action.with_gradient(&path), Vec::<f64>::new());
        for place in 0..z.len() {
            let taken = place.checked_sub(width).map_or(0.0, |earlier| self.below[earlier] * gradient[earlier]);
            gradient.push((by_value[place + width] - taken) / self.diagonal[place]);
        }
        let promise = 0.5 * dot(&gradient, &gradient);
        if !(action + promise).is_finite() {
            // Where the model is not defined, the line search is shown a steep rise and so steps back.
            action = 1e3 * (1.0 + best.0);
            gradient = z.iter().map(|own| 2.0 * action * own / dot(z, z)).collect();
        } else if action < best.0 {
            (best.0, best.1, best.2) = (action, path, promise);
        }
        *last = (z.to_vec(), action, gradient.clone());
        Ok((action, gradient))
    }
}

impl CostFunction for &Rescaled<'_> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, z: &Vec<f64>) -> Result<f64, Error> {
        self.evaluate(z).map(|found| found.0)
    }
}

impl Gradient for &Rescaled<'_> {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;

    fn gradient(&self, z: &Vec<f64>) -> Result<Vec<f64>, Error> {
        self.evaluate(z).map(|found| found.1)
    }
}

/// `None` if the action of `path` is not finite.
pub fn descend(action: &Action, path: Vec<f64>, stopped: &dyn Fn() -> bool) -> Option<Descent> {
    let first = Some(action.with_gradient(&path).0).filter(|action| action.is_finite())?;
    let mut found = Descent { path, action: first, is_converged: false };
    for _ in 0..MOST_ROUNDS {
        let problem = Rescaled::new(action, found.path.clone(), stopped);
        // An action of nearly 0 cannot be found to a share of itself.
        let (origin, enough) = (vec![0.0; problem.diagonal.len()], TOLERANCE * found.action.max(1e-7 * first.min(1.0)));
        let solver = LBFGS::new(MoreThuenteLineSearch::new(), MEMORY).with_tolerance_grad(1e-2 * enough.sqrt());
        // A line search that fails only ends the round: the best path so far is kept, and judged below.
        let _ = solver.and_then(|solver| {
            let solver = solver.with_tolerance_cost(1e-7 * enough)?;
            Executor::new(&problem, solver).configure(|state| state.param(origin).max_iters(STEPS)).run().map(drop)
        });
        let (lowest, path, promise, _) = problem.best.into_inner();
        let gain = (found.action - lowest).max(0.0);
        found = Descent { path, action: lowest.min(found.action), is_converged: gain.max(promise) <= enough };
        if found.is_converged || gain == 0.0 || stopped() {
            break;
        }
    }
    Some(found)
}
