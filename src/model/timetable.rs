//! What a jump model with a period adds: its transitions as formulas in the time.

use crate::expr::{Binary, Expr, Unary};
use smallvec::SmallVec;

/// A transition out of one state. Its formulas have the time in slot 0, and no other slot.
pub struct Timed {
    pub rate: Expr,
    /// g.
    pub increment: Expr,
    /// What it adds to values, as (index, amount).
    pub amounts: SmallVec<[(usize, f64); 2]>,
}

pub trait Timetable {
    /// Visits the transitions that a unit may have at any time, and returns its share of f. Nothing is checked here:
    /// [`JumpModel::transitions`](super::JumpModel::transitions) names the fault of a formula at a given time.
    fn formulas(&self, values: &[f64], unit: usize, visit: &mut dyn FnMut(Timed)) -> Expr;
}

/// g = log W(x,y)/W(y,x), with both rates taken at the time of the jump. Their constant factors become an offset,
/// so that the rest is the same in many states.
pub fn timed_entropy(forward: Expr, backward: Expr) -> Expr {
    let log = |rate: Expr| rate.combine(Binary::Max, Expr::constant(0.0)).apply(Unary::Log);
    let (forward, backward) = (forward.split_factor(), backward.split_factor());
    Expr::constant(libm::log(forward.0) - libm::log(backward.0)) + (log(forward.1) - log(backward.1))
}

/// `time` modulo the period. One that falls short of a whole period by rounding alone begins the next.
pub fn phase_of(time: f64, period: f64) -> f64 {
    (time - (time / period * (1.0 + 1e-14)).floor() * period).max(0.0)
}

/// Says when a fault arose, if the model's rates depend on time.
pub fn at_time(period: Option<f64>, time: f64) -> String {
    period.map_or(String::new(), |_| format!(" at t = {time}"))
}
