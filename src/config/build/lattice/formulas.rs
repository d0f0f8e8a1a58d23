//! The names and functions in the formulas of a model on sites.

use crate::config::build::terms::Time;
use crate::error::{Error, Result};
use crate::expr::{Expr, Extension};
use crate::model::lattice::{Geometry, Read, Reads};

pub struct Language<'a> {
    pub geometry: &'a Geometry,
    pub reads: &'a mut Reads,
    pub fields: &'a [String],
    /// The sites of the pattern that the formula belongs to.
    pub length: usize,
    pub is_periodic: bool,
}

const FUNCTIONS: [&str; 3] = ["value", "neighbours", "site"];

impl Language<'_> {
    fn name(&self, name: &str) -> Option<Result<Read>> {
        let axes = self.geometry.grid().map_or(0, |grid| grid.axes);
        Some(match (name, ["x", "y", "z"].iter().position(|&axis| axis == name)) {
            ("i", _) => Ok(Read::Index { j: 0 }),
            ("t", _) if self.is_periodic => Ok(Read::Time),
            ("t", _) => Err(Time::needs_period()),
            (_, Some(axis)) if axis < axes => Ok(Read::Coordinate { axis, j: 0 }),
            (_, Some(_)) => {
                Err(Error::input(format!("this geometry has no axis `{name}`; `i` is the index of a site")))
            }
            _ if self.fields.iter().any(|field| field == name) => {
                Err(Error::input(format!("`{name}` is a field; write {name}(0) for its number at site 0")))
            }
            _ => return None,
        })
    }

    fn call(&self, name: &str, field: Option<usize>, arguments: &[Expr]) -> Result<Read> {
        let whole = |argument: &Expr| {
            argument.as_constant().filter(|value| value.fract() == 0.0 && value.abs() <= 4e9).map(|value| value as i64)
        };
        let numbers: Vec<i64> = (arguments.iter().map(whole).collect::<Option<_>>())
            .ok_or_else(|| Error::input(format!("the arguments of `{name}` must be fixed whole numbers")))?;
        let site = |j: i64| {
            usize::try_from(j).ok().filter(|&j| j < self.length).ok_or_else(|| {
                Error::input(format!(
                    "{name}({j}) names a site outside the pattern, whose sites count from 0 to {}",
                    self.length - 1
                ))
            })
        };
        match (field, name, &numbers[..], self.geometry.grid()) {
            (Some(field), _, &[j], _) => Ok(Read::Field { field, j: site(j)? }),
            (None, "value", &[j], _) => Ok(Read::Value { j: site(j)? }),
            (None, "neighbours", &[j], _) => Ok(Read::Neighbours { j: site(j)?, of: None }),
            (None, "neighbours", &[j, value], _) if value >= 0 => {
                Ok(Read::Neighbours { j: site(j)?, of: Some(value as u32) })
            }
            (None, "neighbours", ..) => Err(Error::input(
                "write neighbours(j) for the sum of their values, or neighbours(j, v) for how many have the value v",
            )),
            (None, "site", _, Some(grid)) if numbers.len() == grid.axes => {
                Ok(Read::Site(std::array::from_fn(|axis| numbers.get(axis).copied().unwrap_or(0))))
            }
            (None, "site", _, Some(grid)) => {
                Err(Error::input(format!("`site` takes {} offsets here, one for each axis", grid.axes)))
            }
            (None, "site", ..) => {
                Err(Error::input("a graph has no offsets for `site`; use neighbours(j), or a pattern of two sites"))
            }
            _ => Err(Error::input(format!("`{name}` takes one argument, a site of the pattern"))),
        }
    }
}

impl Extension for Language<'_> {
    fn resolve(&mut self, name: &str, arguments: Option<&[Expr]>) -> Option<Result<Expr>> {
        let (field, word) = (
            self.fields.iter().position(|field| field == name),
            name.to_lowercase().replace("neighbors", "neighbours"),
        );
        let read = match arguments {
            None => self.name(name)?,
            Some(arguments) if field.is_some() => self.call(name, field, arguments),
            Some(arguments) if FUNCTIONS.contains(&word.as_str()) => self.call(&word, None, arguments),
            Some(_) => return None,
        };
        Some(read.map(|read| self.reads.formula(read)))
    }

    fn known(&self) -> [Vec<&str>; 2] {
        let axes = ["x", "y", "z"].into_iter().take(self.geometry.grid().map_or(0, |grid| grid.axes));
        [axes.chain(["i"]).collect(), FUNCTIONS.into_iter().chain(self.fields.iter().map(String::as_str)).collect()]
    }
}
