//! A lattice and its rules.

use super::start::Start;
use crate::error::Result;
use crate::model::process::{JumpModel, Model, Transition};
use crate::numeric::random::Stream;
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
    pub state_term: f64,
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
                self.rules.push(Rule { name, from, changes, rate, increment: 0.0, state_term: 0.0, place, positions });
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

impl Model for Lattice {
    fn width(&self) -> usize {
        self.sites
    }

    fn start(&self, stream: &mut Stream, values: &mut [f64]) {
        self.start.draw(stream, values);
    }

    fn ordered_starts(&self) -> Vec<Vec<f64>> {
        self.start.ordered(self.sites)
    }

    fn shrunk(&self, sites: usize) -> Option<Arc<dyn Model>> {
        let uniform = self.ring && self.top == 1 && self.rules.iter().all(|rule| rule.positions == (0..self.sites));
        let rules = self.rules.iter().map(|rule| Rule { positions: 0..sites, ..rule.clone() }).collect();
        uniform.then(|| Arc::new(Self { sites, start: self.start.shrunk(self.sites, sites), rules, ..*self }) as _)
    }

    fn largest_value(&self) -> Option<u64> {
        Some(self.top.into())
    }

    fn jumps(&self) -> Option<&dyn JumpModel> {
        Some(self)
    }
}

impl JumpModel for Lattice {
    fn least_states(&self) -> f64 {
        self.start.count(self.sites)
    }

    fn starts(&self, visit: &mut dyn FnMut(&[f64]) -> Result<()>) -> Result<()> {
        self.start.each(self.sites, visit)
    }

    fn units(&self) -> usize {
        self.sites
    }

    fn transitions(&self, values: &[f64], position: usize, visit: &mut dyn FnMut(Transition)) -> Result<f64> {
        let holds = |(offset, wanted): (usize, &Option<u8>)| {
            wanted.is_none_or(|wanted| values[self.site(position, offset)] == f64::from(wanted))
        };
        let (mut state_term, mut changes) = (0.0, [(0, 0.0); LONGEST_RULE]);
        for rule in &self.rules {
            if rule.positions.contains(&position) && rule.from.iter().enumerate().all(holds) {
                for (change, &(offset, new)) in changes.iter_mut().zip(&rule.changes) {
                    *change = (self.site(position, offset), new.into());
                }
                if rule.rate > 0.0 {
                    visit(Transition {
                        rate: rule.rate,
                        increment: rule.increment,
                        changes: &changes[..rule.changes.len()],
                    });
                }
                state_term += rule.state_term;
            }
        }
        Ok(state_term)
    }

    fn dependents(&self, site: usize, visit: &mut dyn FnMut(usize)) {
        (0..self.span()).rev().for_each(|back| visit(self.site(site, (self.sites - back) % self.sites)));
    }
}
