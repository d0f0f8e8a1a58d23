//! One-dimensional lattices with local rules. The presets are data for the same rules that users write.

mod general;
mod long;
mod observe;
mod presets;
mod short;
mod start;
mod words;

pub use presets::{Spins, contact, exclusion, facilitated};
pub use start::Start;
pub use words::BitRule;

use super::tree::list_moves;
use super::{Family, Model};
use crate::engine::Kernel;
use crate::error::Result;
use crate::numeric::random::Stream;
use crate::process::{Extent, Listing, Move, Process};
use serde::{Deserialize, Serialize};
use std::ops::Range;
use std::sync::Arc;

/// The most sites that one rule spans.
pub const LONGEST_RULE: usize = 16;

/// Where a rule acts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Place {
    /// Wherever it fits.
    #[default]
    Bulk,
    /// On the first sites.
    Left,
    /// On the last sites.
    Right,
}

#[derive(Clone, Debug)]
pub struct Rule {
    pub name: String,
    /// What each site of the window must hold.
    pub from: Vec<Option<u8>>,
    /// (offset, new value) of the sites that change; `from` names their old values.
    pub changes: Vec<(usize, u8)>,
    pub rate: f64,
    /// g.
    pub increment: f64,
    /// What each match adds to f. A rule of rate 0 only counts.
    pub drift: f64,
    pub place: Place,
    /// Where the window's first site may be.
    pub positions: Range<usize>,
}

#[derive(Clone)]
pub struct Lattice {
    pub sites: usize,
    pub ring: bool,
    /// The largest site value.
    pub top: u8,
    pub start: Start,
    pub rules: Vec<Rule>,
}

impl Lattice {
    pub fn new(sites: usize, ring: bool, top: u8, start: Start) -> Self {
        Self { sites, ring, top, start, rules: Vec::new() }
    }

    /// Adds a rule written as two equally long rows of digits and `*`. Returns its parts: one for each value of a
    /// site that `from` leaves open and `to` sets, less those that change nothing.
    pub fn add(&mut self, name: &str, from: &str, to: &str, rate: f64, place: Place) -> &mut [Rule] {
        let digits =
            |text: &str| -> Vec<Option<u8>> { text.chars().map(|c| c.to_digit(10).map(|d| d as u8)).collect() };
        let (to, mut windows) = (digits(to), vec![digits(from)]);
        for offset in 0..to.len() {
            if to[offset].is_some() && windows[0][offset].is_none() {
                let with = |window: &Vec<Option<u8>>, value| {
                    [&window[..offset], &[Some(value)], &window[offset + 1..]].concat()
                };
                windows =
                    windows.iter().flat_map(|window| (0..=self.top).map(move |value| with(window, value))).collect();
            }
        }
        let fitting = (self.sites + 1).saturating_sub(to.len());
        let positions = match place {
            Place::Bulk => 0..if self.ring { self.sites } else { fitting },
            Place::Left => 0..fitting.min(1),
            Place::Right => fitting.saturating_sub(1)..fitting,
        };
        let first = self.rules.len();
        for from in windows {
            let changes: Vec<_> =
                (0..to.len()).filter(|&at| to[at] != from[at]).filter_map(|at| Some((at, to[at]?))).collect();
            if !changes.is_empty() && !positions.is_empty() {
                let (name, positions) = (name.to_string(), positions.clone());
                self.rules.push(Rule { name, from, changes, rate, increment: 0.0, drift: 0.0, place, positions });
            }
        }
        &mut self.rules[first..]
    }

    /// The most sites that a rule spans.
    pub fn span(&self) -> usize {
        self.rules.iter().map(|rule| rule.from.len()).max().unwrap_or(1)
    }

    /// The site `offset` to the right of `position`.
    #[inline(always)]
    pub fn site(&self, position: usize, offset: usize) -> usize {
        if position + offset >= self.sites { position + offset - self.sites } else { position + offset }
    }
}

impl Process for Lattice {
    fn width(&self) -> usize {
        self.sites
    }

    fn start(&self, stream: &mut Stream, values: &mut [f64]) {
        self.start.draw(stream, values);
    }

    fn ordered_starts(&self) -> Vec<Vec<f64>> {
        self.start.ordered(self.sites)
    }

    fn listing(&self) -> Option<&dyn Listing> {
        Some(self)
    }
}

impl Listing for Lattice {
    fn extent(&self) -> Extent {
        Extent { largest_value: Some(self.top.into()), least_states: self.start.count(self.sites), cap: None }
    }

    fn starts(&self, visit: &mut dyn FnMut(&[f64]) -> Result<()>) -> Result<()> {
        self.start.each(self.sites, visit)
    }

    fn moves(&self, values: &[f64], visit: &mut dyn FnMut(Move)) -> Result<f64> {
        list_moves(&general::TiltedLattice::untilted(self), values, visit)
    }
}

impl Model for Lattice {
    fn tilt(self: Arc<Self>, k: f64) -> Result<Box<dyn Kernel>> {
        if self.top > 1 {
            return general::kernel(self, k);
        }
        let rules = BitRule::all(&self, k)?;
        Ok(short::kernel(&self, &rules).unwrap_or_else(|| long::kernel(&self, rules)))
    }

    fn family(&self) -> Family<'_> {
        if self.top == 1 { Family::TwoValued(self) } else { Family::Other }
    }

    fn shrunk(&self, sites: usize) -> Option<Arc<dyn Model>> {
        let uniform = self.ring && self.top == 1 && self.rules.iter().all(|rule| rule.positions == (0..self.sites));
        let rules = self.rules.iter().map(|rule| Rule { positions: 0..sites, ..rule.clone() }).collect();
        uniform.then(|| Arc::new(Self { sites, start: self.start.shrunk(self.sites, sites), rules, ..*self }) as _)
    }
}
