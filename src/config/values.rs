//! The kinds of value that a key takes, and the checks on numbers that all sections share.

use crate::error::{Error, Result};
use crate::model::LARGEST_RATE;
use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::de::{self, Deserializer, Unexpected};
use serde::{Deserialize, Serialize};
use std::ops::RangeInclusive;

/// A whole number that is not negative; `1e4` is accepted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema)]
pub struct Count(pub u64);

impl<'de> Deserialize<'de> for Count {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Whole;
        impl de::Visitor<'_> for Whole {
            type Value = Count;

            fn expecting(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
                formatter.write_str("a whole number that is not negative")
            }

            fn visit_i64<E: de::Error>(self, value: i64) -> Result<Count, E> {
                value.try_into().map(Count).map_err(|_| E::invalid_value(Unexpected::Signed(value), &self))
            }

            fn visit_f64<E: de::Error>(self, value: f64) -> Result<Count, E> {
                let whole = (0.0..9e18).contains(&value) && value.fract() == 0.0;
                whole.then_some(Count(value as u64)).ok_or_else(|| E::invalid_value(Unexpected::Float(value), &self))
            }
        }
        deserializer.deserialize_any(Whole)
    }
}

impl Count {
    pub fn within(self, key: &str, range: RangeInclusive<usize>) -> Result<usize> {
        match usize::try_from(self.0) {
            Ok(count) if range.contains(&count) => Ok(count),
            _ if self.0 < *range.start() as u64 => {
                Err(Error::at(key, format!("is {}; it must be at least {}", self.0, range.start())))
            }
            _ => Err(Error::at(key, format!("is {}; it must be at most {}", self.0, range.end()))),
        }
    }
}

macro_rules! one_or_list {
    ($(#[$doc:meta])* $name:ident, $item:ty, $expected:literal) => {
        $(#[$doc])*
        #[derive(Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
        #[serde(untagged, expecting = $expected)]
        pub enum $name {
            One($item),
            List(Vec<$item>),
        }

        impl $name {
            pub fn items(&self) -> &[$item] {
                match self {
                    Self::One(item) => std::slice::from_ref(item),
                    Self::List(items) => items,
                }
            }
        }
    };
}
one_or_list!(
    /// A number or a list of them.
    Reals, f64, "expected a number or a list of numbers"
);
one_or_list!(
    /// A count or a list of them.
    Counts, Count, "expected a whole number that is not negative, or a list of them"
);
one_or_list!(
    /// An expression or a list of them.
    Formulas, Formula, "expected an expression in quotes, a number, or a list of them"
);
one_or_list!(
    /// An offset: a whole number for each axis.
    Steps, i64, "expected an offset of whole numbers, such as [1, 0]"
);

/// An expression, or a plain number.
#[derive(Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected an expression in quotes, or a number")]
pub enum Formula {
    Number(f64),
    Text(String),
}

pub fn finite(key: &str, value: f64) -> Result<f64> {
    match value.abs() <= LARGEST_RATE {
        true => Ok(value),
        false => Err(Error::at(key, format!("is {value:?}; give a finite number of size at most 1e100"))),
    }
}

pub fn rate(key: &str, value: f64) -> Result<f64> {
    match finite(key, value)? >= 0.0 {
        true => Ok(value + 0.0),
        false => Err(Error::at(key, format!("is {value:?}; it cannot be negative, so give 0 or more"))),
    }
}

pub fn positive(key: &str, value: f64) -> Result<f64> {
    match finite(key, value)? >= 1.0 / LARGEST_RATE {
        true => Ok(value),
        false => Err(Error::at(key, format!("is {value:?}; give a number above 0"))),
    }
}

/// `time` in whole steps of `tick`. One that is whole but for rounding stays as it is written.
pub fn whole_steps(time: f64, tick: f64, round: fn(f64) -> f64) -> f64 {
    let steps = time / tick;
    if tick != 1.0 && (steps - steps.round()).abs() <= 1e-13 * steps { time } else { round(steps) * tick }
}

/// The seed given, or a fresh one that JSON and TOML both hold exactly.
pub fn seed(given: Option<Count>) -> u64 {
    given.map_or_else(|| rand::random::<u64>() >> 11, |seed| seed.0)
}

/// Names for numbers, to use in expressions.
pub type Parameters = IndexMap<String, f64>;

impl Formula {
    pub fn one() -> Self {
        Self::Number(1.0)
    }
}

impl Default for Formula {
    fn default() -> Self {
        Self::Number(0.0)
    }
}

impl Formulas {
    pub fn one() -> Self {
        Self::One(Formula::one())
    }
}

impl Default for Formulas {
    fn default() -> Self {
        Self::One(Formula::default())
    }
}

/// Declares the types of a config's sections.
macro_rules! sections {
    ($($item:item)*) => {
        $(#[derive(Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
        #[serde(deny_unknown_fields)]
        $item)*
    };
}
pub(super) use sections;
