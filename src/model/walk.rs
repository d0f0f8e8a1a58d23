//! One walker on the torus {−radius..radius}^dimension.

use super::observable::{Observable, entropy};
use super::process::{JumpModel, Model, Transition};
use super::state_function::StateFunction;
use crate::error::{Error, Result};
use crate::expr::Expr;
use crate::numeric::random::Stream;
use std::sync::Arc;

pub struct Walk {
    dimension: usize,
    radius: f64,
    /// Forward and backward.
    rates: [f64; 2],
    /// Their g: on the marked bond, elsewhere on the first axis, and on the other axes.
    increments: [[f64; 2]; 3],
    /// For a `custom` observable: g of any hop, in the place that it leaves, and f.
    pub jump_term: Option<Expr>,
    pub state_term: Expr,
}

impl Walk {
    pub fn new(dimension: usize, radius: usize, rates: [f64; 2], observable: Observable) -> Result<Self> {
        let mut increments = [[0.0; 2]; 3];
        for (place, pair) in increments.iter_mut().enumerate() {
            for (side, (name, direction)) in [("forward", 1.0), ("backward", -1.0)].into_iter().enumerate() {
                pair[side] = match observable {
                    Observable::Entropy if rates[side] > 0.0 => {
                        entropy(rates[side], rates[1 - side], || format!("the {name} hop"))?
                    }
                    _ => observable.of_hop(if place == 2 { 0.0 } else { direction }, place == 0),
                };
            }
        }
        Ok(Self {
            dimension,
            radius: radius as f64,
            rates,
            increments,
            jump_term: None,
            state_term: Expr::constant(0.0),
        })
    }
}

impl Model for Walk {
    fn state_function(self: Arc<Self>) -> Option<StateFunction> {
        Some(StateFunction::Formula(self.state_term.clone()))
    }

    fn width(&self) -> usize {
        self.dimension
    }

    fn start(&self, _: &mut Stream, values: &mut [f64]) {
        values.fill(0.0);
    }

    fn jumps(&self) -> Option<&dyn JumpModel> {
        Some(self)
    }
}

impl JumpModel for Walk {
    #[inline]
    fn transitions(&self, values: &[f64], _: usize, _: f64, visit: &mut dyn FnMut(Transition)) -> Result<f64> {
        let (custom, state_term) = (self.jump_term.as_ref().map(|term| term.at(values)), self.state_term.at(values));
        if !(custom.unwrap_or(0.0) + state_term).is_finite() {
            return Err(Error::run(format!(
                "the observable is not a finite number at {:?}",
                &values[..self.dimension]
            )));
        }
        let on_first_axis = values[1..self.dimension].iter().all(|&value| value == 0.0);
        for (axis, &here) in values[..self.dimension].iter().enumerate() {
            for (side, step) in [1.0, -1.0].into_iter().enumerate().filter(|&(side, _)| self.rates[side] > 0.0) {
                let place = if axis > 0 { 2 } else { usize::from(!(on_first_axis && here == side as f64)) };
                let changes = &[(axis, if (here + step).abs() > self.radius { -here } else { here + step })];
                visit(Transition {
                    rate: self.rates[side],
                    increment: custom.unwrap_or(self.increments[place][side]),
                    changes,
                });
            }
        }
        Ok(state_term)
    }

    fn starts(&self, visit: &mut dyn FnMut(&[f64]) -> Result<()>) -> Result<()> {
        visit(&vec![0.0; self.dimension])
    }

    fn least_states(&self) -> f64 {
        (2.0 * self.radius + 1.0).powi(self.dimension as i32)
    }
}
