//! `initial` and `particles`.

use crate::config::lattice_spec::SiteValues;
use crate::config::values::{Count, rate};
use crate::error::{Error, Result};
use crate::model::lattice::Start;
use crate::numeric::math::largest;

pub const MOST_PARTICLES: usize = 10_000_000;

/// No value may pass `largest`.
pub fn start(initial: &SiteValues, sites: usize, largest: u64) -> Result<Start> {
    let values: Option<Vec<u64>> = match initial {
        SiteValues::Digits(digits) => {
            digits.chars().filter(|c| !c.is_whitespace()).map(|c| c.to_digit(10).map(u64::from)).collect()
        }
        SiteValues::List(counts) => Some(counts.iter().map(|count| count.0).collect()),
        SiteValues::Counts { counts } => {
            let total: f64 = counts.iter().map(|count| count.0 as f64).sum();
            if total != sites as f64 || counts.len() as u64 > largest + 1 {
                let message = format!(
                    "places {total} sites; give the number of sites of each value from 0, at most to {largest}, adding up to {sites}"
                );
                return Err(Error::at("model.initial.counts", message));
            }
            return Ok(match counts[..] {
                [_, ones] => Start::Count(ones.0 as usize),
                _ => Start::Counts(counts.iter().map(|count| count.0 as usize).collect()),
            });
        }
        SiteValues::Probabilities { probabilities } => {
            let key = "model.initial.probabilities";
            let total = probabilities.iter().map(|&chance| rate(key, chance)).sum::<Result<f64>>()?;
            if (total - 1.0).abs() > 1e-3 || probabilities.len() as u64 > largest + 1 {
                return Err(Error::at(
                    key,
                    format!(
                        "sum to {total}; give the chance of each value from 0, at most to {largest}, adding up to 1"
                    ),
                ));
            }
            return Ok(Start::Chances(probabilities.iter().map(|chance| chance / total).collect()));
        }
    };
    match values {
        Some(values) if (1..=sites).contains(&values.len()) && values.iter().all(|&value| value <= largest) => {
            Ok(Start::Pattern(values.iter().map(|&value| value as f64).collect()))
        }
        _ => Err(Error::at(
            "model.initial",
            format!("give from 1 to {sites} site values, each from 0 to {largest}, such as \"10\""),
        )),
    }
}

/// The largest value that a start names.
pub fn largest_named(start: &Start) -> u8 {
    match start {
        Start::Pattern(values) => largest(values) as u8,
        Start::Counts(each) => each.len() as u8 - 1,
        Start::Chances(each) => each.len() as u8 - 1,
        _ => 1,
    }
}

/// The number of particles: that of `initial` if given, with which `particles` must then agree.
pub fn particle_count(
    particles: Option<Count>,
    initial: Option<&Start>,
    sites: usize,
    most: usize,
) -> Result<Option<usize>> {
    if let Some(Start::Chances(_)) = initial {
        let clash =
            |_| Err(Error::at("model.particles", "is not fixed by `initial.probabilities`; remove one of them"));
        return particles.map_or(Ok(None), clash);
    }
    match (particles, initial.map(|start| Count(start.largest_total(sites)))) {
        (Some(given), Some(placed)) if given != placed => Err(Error::at(
            "model.particles",
            format!("is {}, but `initial` places {}; remove one of them", given.0, placed.0),
        )),
        (given, placed) => given.or(placed).map(|count| count.within("model.particles", 0..=most)).transpose(),
    }
}
