//! One walker on the torus {−radius..radius}^dimension.

use super::tree::{Tilted, Tree, Units, Value, list_moves};
use super::{Model, Observable, entropy, table};
use crate::engine::Kernel;
use crate::error::Result;
use crate::exact::StateSpace;
use crate::numeric::random::Stream;
use crate::process::{Extent, Listing, Move, Process};
use std::sync::Arc;

/// Up to this many states a table of all transitions fits the cache and is the faster kernel.
const TABULATED: usize = 20_000;

#[derive(Clone)]
pub struct Walk {
    dimension: usize,
    radius: f64,
    /// Forward and backward hops: on the marked bond, elsewhere on the first axis, and on the other axes.
    hops: [[Tilted; 2]; 3],
}

impl Walk {
    pub fn new(dimension: usize, radius: usize, rates: [f64; 2], observable: Observable) -> Result<Self> {
        let mut hops = [[Tilted::default(); 2]; 3];
        for (place, pair) in hops.iter_mut().enumerate() {
            for (side, (name, direction)) in [("forward", 1.0), ("backward", -1.0)].into_iter().enumerate() {
                let increment = match observable {
                    Observable::Entropy if rates[side] > 0.0 => {
                        entropy(rates[side], rates[1 - side], || format!("the {name} hop"))?
                    }
                    _ => observable.of_hop(if place == 2 { 0.0 } else { direction }, place == 0),
                };
                pair[side] = Tilted::new(rates[side], 0.0, increment)?;
            }
        }
        Ok(Self { dimension, radius: radius as f64, hops })
    }
}

impl Units for Walk {
    type Value = i32;

    fn units(&self) -> usize {
        1
    }

    fn channels<V: Value>(
        &self,
        values: &[V],
        _: usize,
        mut visit: impl FnMut(Tilted, &[(usize, f64)]),
    ) -> Result<f64> {
        let on_first_axis = values[1..self.dimension].iter().all(|&value| value.into() == 0.0);
        for (axis, &value) in values[..self.dimension].iter().enumerate() {
            let here: f64 = value.into();
            for (side, step) in [1.0, -1.0].into_iter().enumerate() {
                let place = if axis > 0 { 2 } else { usize::from(!(on_first_axis && here == side as f64)) };
                let next = if (here + step).abs() > self.radius { -here } else { here + step };
                visit(self.hops[place][side], &[(axis, next)]);
            }
        }
        Ok(0.0)
    }

    fn dependents(&self, _: usize, mut visit: impl FnMut(usize)) {
        visit(0);
    }
}

impl Process for Walk {
    fn width(&self) -> usize {
        self.dimension
    }

    fn start(&self, _: &mut Stream, values: &mut [f64]) {
        values.fill(0.0);
    }

    fn listing(&self) -> Option<&dyn Listing> {
        Some(self)
    }
}

impl Listing for Walk {
    fn extent(&self) -> Extent {
        Extent { largest_value: None, least_states: (2.0 * self.radius + 1.0).powi(self.dimension as i32), cap: None }
    }

    fn starts(&self, visit: &mut dyn FnMut(&[f64]) -> Result<()>) -> Result<()> {
        visit(&vec![0.0; self.dimension])
    }

    fn moves(&self, values: &[f64], visit: &mut dyn FnMut(Move)) -> Result<f64> {
        list_moves(self, values, visit)
    }
}

impl Model for Walk {
    fn tilt(self: Arc<Self>, k: f64) -> Result<Box<dyn Kernel>> {
        if let Ok(space) = StateSpace::list(&*self, TABULATED) {
            return table::kernel(&space.graph, k, Some(space.index), None);
        }
        let mut tilted = Self::clone(&self);
        for hop in tilted.hops.as_flattened_mut() {
            *hop = Tilted::new(hop.rate, k, hop.increment)?;
        }
        Ok(Box::new(Tree::new(tilted, self.dimension, k)))
    }
}
