//! Rules, and the places where they act.

use super::geometry::{Geometry, Offset};
use crate::expr::Expr;
use serde::{Deserialize, Serialize};
use smallvec::{SmallVec, smallvec};

/// The most sites that one rule spans.
pub const LONGEST_RULE: usize = 16;

/// Where a rule acts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Place {
    /// Wherever it fits.
    #[default]
    Bulk,
    /// On the face where the first axis begins.
    Left,
    /// On the face where it ends.
    Right,
}

#[derive(Clone)]
pub struct Rule {
    pub name: String,
    /// What each site of the pattern must hold.
    pub from: Vec<Option<u8>>,
    /// (j, what is added) for each site that changes. No move takes a value below 0.
    pub changes: Vec<(usize, f64)>,
    /// On a grid, a pattern of several sites lies along each of these.
    pub along: Vec<Offset>,
    pub place: Place,
    pub rate: Expr,
    /// g, where the observable gives it by a formula.
    pub increment: Expr,
    /// Its channel, where that is not all the rules of its name.
    pub own_channel: Option<String>,
    /// The channel that the entropy by channel sets it against.
    pub reverse: Option<String>,
}

impl Rule {
    /// A rule that adds to counts, on the bulk and along no offset yet.
    pub fn adding(name: &str, amounts: &[f64], rate: Expr) -> Self {
        let changes = amounts.iter().copied().enumerate().filter(|&(_, amount)| amount != 0.0).collect();
        let (from, increment) = (vec![None; amounts.len()], Expr::constant(0.0));
        Self {
            name: name.into(),
            from,
            changes,
            along: Vec::new(),
            place: Place::Bulk,
            rate,
            increment,
            own_channel: None,
            reverse: None,
        }
    }

    /// The same for two equally long rows of digits and `*`: one rule for each value up to `top` of a site that `from`
    /// leaves open and `to` sets, less those that change nothing.
    pub fn replacing(name: &str, from: &str, to: &str, top: u8, rate: Expr) -> Vec<Self> {
        let digits =
            |text: &str| -> Vec<Option<u8>> { text.chars().map(|c| c.to_digit(10).map(|d| d as u8)).collect() };
        let (to, mut patterns) = (digits(to), vec![digits(from)]);
        for j in 0..to.len() {
            if to[j].is_some() && patterns[0][j].is_none() {
                let with =
                    |pattern: &Vec<Option<u8>>, value| [&pattern[..j], &[Some(value)], &pattern[j + 1..]].concat();
                patterns =
                    patterns.iter().flat_map(|pattern| (0..=top).map(move |value| with(pattern, value))).collect();
            }
        }
        let rule = |from: Vec<Option<u8>>| {
            let amount = |(old, new): (&Option<u8>, &Option<u8>)| {
                old.zip(*new).map_or(0.0, |(old, new)| f64::from(new) - f64::from(old))
            };
            let amounts: Vec<f64> = from.iter().zip(&to).map(amount).collect();
            Self { from, ..Self::adding(name, &amounts, rate.clone()) }
        };
        patterns.into_iter().map(rule).filter(|rule| !rule.changes.is_empty()).collect()
    }

    pub fn channel(&self) -> &str {
        self.own_channel.as_deref().unwrap_or(&self.name)
    }

    /// What the pattern holds after the jump.
    pub fn to(&self) -> Vec<Option<u8>> {
        let mut to = self.from.clone();
        self.changes.iter().for_each(|&(j, amount)| to[j] = to[j].map(|old| (f64::from(old) + amount) as u8));
        to
    }
}

/// A rule at one place.
#[derive(Clone)]
pub struct Action {
    pub rule: usize,
    /// Those of its pattern.
    pub sites: SmallVec<[usize; 2]>,
    /// On a grid, what the pattern lies along; on a graph, its bond's index first.
    pub offset: Offset,
    pub weight: f64,
}

/// (site, what is added), in the order of the sites.
pub type Changes = SmallVec<[(usize, f64); 2]>;

#[derive(Clone)]
pub struct Rules {
    pub geometry: Geometry,
    pub list: Vec<Rule>,
}

impl Rules {
    /// Whether every rule keeps the number of sites with each value.
    pub fn conserve_values(&self) -> bool {
        let sorted = |mut pattern: Vec<Option<u8>>| {
            pattern.sort_unstable();
            pattern
        };
        self.list.iter().all(|rule| sorted(rule.from.clone()) == sorted(rule.to()))
    }

    /// Visits the actions of one rule whose pattern has its site `j` on `site`.
    #[inline]
    pub fn place(&self, index: usize, j: usize, site: usize, mut visit: impl FnMut(Action)) {
        let (rule, length) = (&self.list[index], self.list[index].from.len() as i64);
        let single = || Action { rule: index, sites: smallvec![site], offset: [0; 3], weight: 1.0 };
        let grid = match &self.geometry {
            Geometry::Grid(grid) => grid,
            Geometry::Graph(_) if length == 1 => return visit(single()),
            Geometry::Graph(web) => {
                for (bond, ends, weight) in web.bonds_at(site).filter(|bond| bond.1[j] == site) {
                    visit(Action { rule: index, sites: ends.into(), offset: [bond as i64, 0, 0], weight });
                }
                return;
            }
        };
        let (at, j) = (grid.coordinates(site), j as i64);
        for &offset in if length == 1 { &[[0; 3]][..] } else { &rule.along } {
            let ends = [at[0] - j * offset[0], at[0] + (length - 1 - j) * offset[0]];
            let on_its_face = match rule.place {
                Place::Bulk => true,
                Place::Left => ends[0].min(ends[1]) == 0,
                Place::Right => ends[0].max(ends[1]) + 1 == grid.shape[0] as i64,
            };
            if on_its_face && let Some(sites) = (0..length).map(|own| grid.shifted(at, offset, own - j)).collect() {
                visit(Action { sites, offset, ..single() });
            }
        }
    }

    /// The actions whose pattern starts on `site`.
    pub fn actions_from(&self, site: usize) -> Vec<Action> {
        let mut actions = Vec::new();
        (0..self.list.len()).for_each(|rule| self.place(rule, 0, site, |action| actions.push(action)));
        actions
    }

    /// The first action of a rule, if it fits anywhere.
    pub fn first_action(&self, rule: usize) -> Option<Action> {
        (0..self.geometry.sites()).find_map(|site| {
            let mut found = None;
            self.place(rule, 0, site, |action| found = found.take().or(Some(action)));
            found
        })
    }

    #[inline]
    pub fn changes(&self, action: &Action) -> Changes {
        let mut changes: Changes =
            self.list[action.rule].changes.iter().map(|&(j, amount)| (action.sites[j], amount)).collect();
        changes.sort_unstable_by_key(|change| change.0);
        changes
    }

    /// The actions that can make the same jump as this one, itself included, and those that can undo it.
    pub fn parallel(&self, action: &Action) -> [Vec<Action>; 2] {
        let (changes, mut found) = (self.changes(action), [Vec::new(), Vec::new()]);
        let undoing: Changes = changes.iter().map(|&(site, amount)| (site, -amount)).collect();
        let rule = &self.list[action.rule];
        let held = [rule.from.clone(), rule.to()];
        // A hub has too many bonds to search for each of them.
        let degree =
            |site: &usize| if let Geometry::Graph(web) = &self.geometry { web.bonds_at(*site).len() } else { 0 };
        let anchor = changes.iter().map(|change| change.0).min_by_key(degree).unwrap_or(0);
        for (index, other) in self.list.iter().enumerate().filter(|(_, other)| other.changes.len() == changes.len()) {
            for &(j, _) in &other.changes {
                self.place(index, j, anchor, |candidate| {
                    let own = self.changes(&candidate);
                    let Some(side) = [&changes, &undoing].into_iter().position(|wanted| *wanted == own) else { return };
                    let clashes = |(site, wanted): (&usize, &Option<u8>)| {
                        let known = action.sites.iter().position(|own| own == site).and_then(|j| held[side][j]);
                        known.zip(*wanted).is_some_and(|(known, wanted)| known != wanted)
                    };
                    if !candidate.sites.iter().zip(&other.from).any(clashes) {
                        found[side].push(candidate);
                    }
                });
            }
        }
        found
    }
}
