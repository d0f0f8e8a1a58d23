//! What the formulas of a rule can read, and what that comes to where the rule acts.

use super::geometry::{Geometry, Grid, Offset};
use crate::error::{Error, Result};
use crate::expr::{Binary, Expr};

/// One slot of a formula. `j` counts the sites of the rule's pattern.
#[derive(Clone, Copy, PartialEq)]
pub enum Read {
    Value {
        j: usize,
    },
    /// The sum of the neighbours' values, or how many of them have the value `of`.
    Neighbours {
        j: usize,
        of: Option<u32>,
    },
    /// The value at an offset from site 0.
    Site(Offset),
    Coordinate {
        axis: usize,
        j: usize,
    },
    Index {
        j: usize,
    },
    Field {
        field: usize,
        j: usize,
    },
    /// How many bonds of site 0 lead past an open edge: all of them, or only those against the offsets.
    Edges {
        backwards_only: bool,
    },
    Time,
}

/// The slots of a model's formulas.
#[derive(Clone, Default)]
pub struct Reads {
    pub slots: Vec<Read>,
    /// A number for each site.
    pub fields: Vec<Vec<f64>>,
}

/// A whole number that follows from the state.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Input {
    Value(usize),
    /// Over the sites that are its neighbours.
    Sum(usize),
    Count(usize, u32),
}

/// `constant` + `scale` × `input`.
#[derive(Clone, Copy, Default)]
pub struct Operand {
    pub constant: f64,
    pub scale: f64,
    pub input: Option<Input>,
}

impl Input {
    /// Visits the sites that add to it, once for each time that they do.
    #[inline]
    pub fn sites(self, geometry: &Geometry, mut visit: impl FnMut(usize)) {
        match self {
            Self::Value(site) => visit(site),
            Self::Sum(site) | Self::Count(site, _) => {
                geometry.sources(site, |other| other.into_iter().for_each(&mut visit))
            }
        }
    }

    /// What one of those sites adds when it holds `value`.
    #[inline]
    pub fn share(self, value: f64) -> f64 {
        if let Self::Count(_, wanted) = self { u8::from(value == f64::from(wanted)).into() } else { value }
    }

    #[inline]
    pub fn given(self, geometry: &Geometry, value: impl Fn(usize) -> f64) -> f64 {
        let mut total = 0.0;
        self.sites(geometry, |site| total += self.share(value(site)));
        total
    }
}

impl Reads {
    pub fn formula(&mut self, read: Read) -> Expr {
        Expr::slot(self.slots.iter().position(|&known| known == read).unwrap_or_else(|| {
            self.slots.push(read);
            self.slots.len() - 1
        }))
    }

    /// A formula about site 0, said of site 1.
    pub fn at_second_site(&mut self, formula: &Expr) -> Result<Expr> {
        let mut moved = vec![Expr::constant(0.0); self.slots.len()];
        for slot in formula.slots() {
            let mut read = self.slots[slot];
            match &mut read {
                Read::Value { j }
                | Read::Neighbours { j, .. }
                | Read::Coordinate { j, .. }
                | Read::Index { j }
                | Read::Field { j, .. } => *j = 1,
                Read::Time => {}
                Read::Site(_) | Read::Edges { .. } => {
                    return Err(Error::input("cannot use `site` here; write the model as rules"));
                }
            }
            moved[slot] = self.formula(read);
        }
        Ok(formula.substituted(&moved))
    }

    /// What a slot comes to for a pattern on `sites`. With `two_valued`, counts of neighbours follow from their sum.
    #[inline]
    pub fn operand(&self, slot: usize, geometry: &Geometry, two_valued: bool, sites: &[usize], time: f64) -> Operand {
        let fixed = |constant: f64| Operand { constant, ..Operand::default() };
        let varying = |input: Input, constant: f64| Operand { constant, scale: 1.0, input: Some(input) };
        let on_grid = |read: &dyn Fn(&Grid, Offset) -> Operand| {
            geometry.grid().map_or(fixed(0.0), |grid| read(grid, grid.coordinates(sites[0])))
        };
        let ends = |site: usize| {
            let mut ends = [0.0; 2];
            geometry.sources(site, |other| ends[usize::from(other.is_none())] += 1.0);
            ends
        };
        match self.slots[slot] {
            Read::Value { j } => varying(Input::Value(sites[j]), 0.0),
            Read::Neighbours { j, of } => {
                let input = of.map_or(Input::Sum(sites[j]), |value| Input::Count(sites[j], value));
                let beyond = geometry.outside().map_or(0.0, |value| ends(sites[j])[1] * input.share(value));
                match of.filter(|_| two_valued) {
                    None => varying(input, beyond),
                    Some(0) => Operand { scale: -1.0, ..varying(Input::Sum(sites[j]), beyond + ends(sites[j])[0]) },
                    Some(1) => varying(Input::Sum(sites[j]), beyond),
                    Some(_) => fixed(beyond),
                }
            }
            Read::Site(offset) => on_grid(&|grid, from| {
                grid.shifted(from, offset, 1)
                    .map_or(fixed(grid.outside.unwrap_or(0.0)), |site| varying(Input::Value(site), 0.0))
            }),
            Read::Coordinate { axis, j } => on_grid(&|grid, _| fixed(grid.coordinates(sites[j])[axis] as f64)),
            Read::Index { j } => fixed(sites[j] as f64),
            Read::Field { field, j } => fixed(self.fields[field][sites[j]]),
            Read::Edges { backwards_only: false } => fixed(ends(sites[0])[1]),
            Read::Edges { .. } => on_grid(&|grid, from| {
                fixed(grid.bonds.iter().filter(|&&offset| grid.shifted(from, offset, -1).is_none()).count() as f64)
            }),
            Read::Time => fixed(time),
        }
    }

    /// Whether any formula tells sites apart by more than their surroundings.
    pub fn depend_on_position(&self) -> bool {
        self.slots.iter().any(|read| matches!(read, Read::Coordinate { .. } | Read::Index { .. } | Read::Field { .. }))
    }
}

/// An operand as a formula. `value` gives that of each site.
pub(super) fn in_values(operand: Operand, geometry: &Geometry, value: &dyn Fn(usize) -> Expr) -> Expr {
    let Some(input) = operand.input else { return Expr::constant(operand.constant) };
    let mut shares = Vec::new();
    input.sites(geometry, |site| {
        shares.push(match input {
            Input::Count(_, wanted) => value(site).combine(Binary::Equal, Expr::constant(wanted.into())),
            _ => value(site),
        })
    });
    Expr::constant(operand.constant) + Expr::constant(operand.scale) * shares.into_iter().sum()
}
