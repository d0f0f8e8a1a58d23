//! The tilted generator of a chain as a matrix product operator.
//!
//! The generator is a sum of *strings*: products of one operator for each of a few neighbouring sites. At each bond the
//! strings that cross it are brought to as few *channels* as their coefficients allow.

use crate::error::{Error, Result};
use crate::model::lattice::windows::{Windows, digits};
use crate::numeric::math::{add_scaled, dot};
use indexmap::IndexSet;
use std::collections::BTreeMap;

/// The channels in which no string has begun, and in which one has ended.
pub const NOT_BEGUN: usize = 0;
pub const ENDED: usize = 1;
const MOST_CHANNELS: usize = 200;
/// A string holds six bits for each site, the first lowest: 8x + y for the operator |x⟩⟨y|, and 0 for the unit one.
const BITS: usize = 6;
const ONE_SITE: u64 = (1 << BITS) - 1;
/// What is left of a sum that cancels, over its terms.
const ROUNDING: f64 = 1e-13;

type Strings = BTreeMap<u64, f64>;
/// The log of a factor for each site and value.
pub type Gauge = Vec<Vec<f64>>;

/// One number of the operator at a site.
#[derive(Clone, Copy)]
pub struct Element {
    /// At the bonds before and after the site.
    pub channels: [usize; 2],
    pub row: usize,
    pub column: usize,
    pub value: f64,
}

/// e^{−gauge}·L_k·e^{gauge}.
pub struct Operator {
    pub values: usize,
    pub gauge: Gauge,
    pub is_symmetric: bool,
    /// At each bond, the two ends included.
    pub channels: Vec<usize>,
    pub elements: Vec<Vec<Element>>,
    /// The most sites that a string spans.
    pub range: usize,
}

/// (x, y) of each site of a string.
fn factors(string: u64) -> impl Iterator<Item = (usize, usize)> {
    let rests = std::iter::successors(Some(string), |rest| Some(rest >> BITS)).take_while(|&rest| rest > 0);
    rests.map(|rest| ((rest >> 3 & 7) as usize, (rest & 7) as usize))
}

fn string_of(factors: impl Iterator<Item = (usize, usize)>) -> u64 {
    factors.enumerate().map(|(place, (x, y))| ((8 * x + y) as u64) << (BITS * place)).sum()
}

/// The strings that begin on each site.
fn strings(windows: &Windows, tilts: &[f64]) -> Result<Vec<Strings>> {
    let (values, mut all) = (windows.values, vec![Strings::new(); windows.sites]);
    for window in &windows.list {
        crate::stop::check()?;
        // Each sum comes with that of the sizes of its terms.
        let (mut own, length) = (BTreeMap::<u64, [f64; 2]>::new(), window.sites.len());
        for (from, entry) in window.entries.iter().enumerate() {
            let mut add = |to: usize, term: f64| {
                let string = string_of(digits(from, values).zip(digits(to, values)).take(length));
                add_scaled(own.entry(string).or_default(), 1.0, &[term, term.abs()]);
            };
            add(from, dot(tilts, &entry.state_terms));
            for step in &entry.steps {
                add(step.to, step.tilted(tilts)?);
                add(from, -step.rate);
            }
        }
        // |0⟩⟨0| is the unit operator less the other |x⟩⟨x|.
        for shift in (0..length).map(|place| BITS * place) {
            for (string, [term, size]) in own.clone().into_iter().filter(|own| own.0 >> shift & ONE_SITE == 0) {
                for other in (1..values as u64).map(|value| string | (9 * value) << shift) {
                    add_scaled(own.entry(other).or_default(), 1.0, &[-term, size]);
                }
            }
        }
        for (string, [term, _]) in own.into_iter().filter(|(_, [term, size])| term.abs() > ROUNDING * size) {
            let idle = if string == 0 { 0 } else { string.trailing_zeros() as usize / BITS };
            *all[window.sites.start + idle].entry(string >> (BITS * idle)).or_default() += term;
        }
    }
    Ok(all)
}

fn transposed(string: u64) -> u64 {
    string_of(factors(string).map(|(x, y)| (y, x)))
}

/// The gauge that makes the generator symmetric, if any does. Each string then asks that
/// Σ gauge(y) − gauge(x) = ½ log(its transpose's coefficient over its own), and elimination solves that.
fn symmetrising(strings: &[Strings], values: usize) -> Option<Gauge> {
    // By the last unknown of each: its coefficients, with 1 for that unknown left out, and the right side.
    let mut equations = BTreeMap::<usize, (BTreeMap<usize, f64>, f64)>::new();
    for (first, own) in strings.iter().enumerate() {
        for (&string, coefficient) in own.iter().filter(|own| *own.0 != transposed(*own.0)) {
            let ratio = Some(own.get(&transposed(string))? / coefficient).filter(|ratio| *ratio > 0.0)?;
            let (mut row, mut right) = (BTreeMap::new(), 0.5 * libm::log(ratio));
            for (site, (x, y)) in (first..).zip(factors(string)).filter(|(_, (x, y))| x != y) {
                row.extend([(site * values + y, 1.0), (site * values + x, -1.0)]);
            }
            row.retain(|unknown, _| unknown % values > 0);
            while let Some((unknown, factor)) = row.pop_last() {
                match equations.get(&unknown) {
                    _ if f64::abs(factor) < 1e-9 => {}
                    Some((others, known)) => {
                        others.iter().for_each(|(&other, own)| *row.entry(other).or_default() -= factor * own);
                        right -= factor * known;
                    }
                    None => {
                        let others = std::mem::take(&mut row).into_iter().map(|(other, own)| (other, own / factor));
                        equations.insert(unknown, (others.collect(), std::mem::take(&mut right) / factor));
                    }
                }
            }
            (right.abs() < 1e-10).then_some(())?;
        }
    }
    let mut gauge = vec![0.0; strings.len() * values];
    for (unknown, (others, right)) in equations {
        gauge[unknown] = right - others.iter().map(|(&other, own)| own * gauge[other]).sum::<f64>();
    }
    Some(gauge.chunks(values).map(<[f64]>::to_vec).collect())
}

/// An orthonormal basis for the right parts of the strings that cross a bond.
#[derive(Default)]
struct Channels {
    parts: IndexSet<u64>,
    basis: Vec<Vec<f64>>,
}

impl Channels {
    fn before(site: usize, strings: &[Strings], range: usize) -> Result<Self> {
        let (mut found, mut by_left_part) = (Self::default(), BTreeMap::<(usize, u64), Vec<(usize, f64)>>::new());
        for (first, own) in strings[..site].iter().enumerate().skip((site + 1).saturating_sub(range)) {
            let shift = BITS * (site - first);
            for (&string, &coefficient) in own.range(1 << shift..) {
                let part = found.parts.insert_full(string >> shift).0;
                by_left_part.entry((first, string & ((1 << shift) - 1))).or_default().push((part, coefficient));
            }
        }
        for terms in by_left_part.into_values() {
            let mut row = vec![0.0; found.parts.len()];
            terms.into_iter().for_each(|(part, coefficient)| row[part] = coefficient);
            let whole = dot(&row, &row).sqrt();
            for known in found.basis.iter().chain(&found.basis) {
                let overlap = dot(known, &row);
                add_scaled(&mut row, -overlap, known);
            }
            let length = dot(&row, &row).sqrt();
            found
                .basis
                .extend((length > 10.0 * ROUNDING * whole).then(|| row.iter().map(|own| own / length).collect()));
            if found.basis.len() > MOST_CHANNELS {
                let fault = format!("the rules need over {MOST_CHANNELS} channels, the most for matrix product states");
                return Err(Error::input(fault));
            }
        }
        Ok(found)
    }
}

impl Operator {
    /// Without a `gauge` it takes one that makes it symmetric, if there is one.
    pub fn new(windows: &Windows, tilts: &[f64], gauge: Option<&Gauge>) -> Result<Self> {
        let (mut strings, values) = (strings(windows, tilts)?, windows.values);
        let gauge = gauge.cloned().or_else(|| symmetrising(&strings, values));
        let gauge = gauge.unwrap_or_else(|| vec![vec![0.0; values]; windows.sites]);
        for (first, own) in strings.iter_mut().enumerate() {
            for (&string, coefficient) in own {
                *coefficient *= libm::exp(factors(string).zip(&gauge[first..]).map(|((x, y), at)| at[y] - at[x]).sum());
            }
        }
        let is_mirrored = |own: &Strings, string: u64, coefficient: f64| {
            own.get(&transposed(string)).is_some_and(|other| (other - coefficient).abs() <= 1e-9 * coefficient.abs())
        };
        let is_symmetric = strings.iter().all(|own| own.iter().all(|(&string, &at)| is_mirrored(own, string, at)));
        let range = strings.iter().flat_map(Strings::keys).map(|&string| factors(string).count()).max().unwrap_or(0);

        let (mut before, mut channels, mut elements) = (Channels::default(), vec![2], Vec::new());
        for site in 0..windows.sites {
            crate::stop::check()?;
            let after = Channels::before(site + 1, &strings, range.max(1))?;
            let mut sums = BTreeMap::from([((NOT_BEGUN, NOT_BEGUN, 0), 1.0), ((ENDED, ENDED, 0), 1.0)]);
            let mut add = |from: usize, string: u64, coefficient: f64| {
                let mut lead = |to: usize, own: f64| *sums.entry((from, to, string & ONE_SITE)).or_default() += own;
                match after.parts.get_index_of(&(string >> BITS)) {
                    None => lead(ENDED, coefficient),
                    Some(part) => (2..).zip(&after.basis).for_each(|(to, own)| lead(to, coefficient * own[part])),
                }
            };
            strings[site].iter().for_each(|(&string, &coefficient)| add(NOT_BEGUN, string, coefficient));
            for (from, own) in (2..).zip(&before.basis) {
                before.parts.iter().zip(own).for_each(|(&string, &coefficient)| add(from, string, coefficient));
            }
            let mut own = Vec::new();
            for ((from, to, factor), value) in sums.into_iter().filter(|own| own.1 != 0.0) {
                let units = (0..values).map(|value| (value, value)).filter(|_| factor == 0);
                let places = factors(factor).chain(units);
                own.extend(places.map(|(row, column)| Element { channels: [from, to], row, column, value }));
            }
            elements.push(own);
            channels.push(2 + after.basis.len());
            before = after;
        }
        Ok(Self { values, gauge, is_symmetric, channels, elements, range })
    }
}
