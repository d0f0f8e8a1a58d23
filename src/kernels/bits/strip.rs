//! A one-dimensional lattice with two values, as *windows*: rows of bits with a constant rate.
//!
//! A rule that reads its surroundings becomes a few windows whose rates add up to its own.

use crate::error::Result;
use crate::model::lattice::{Action, Input, LONGEST_RULE, Lattice, Read};
use std::ops::Range;

/// The most sites that a rule may read beside its pattern, and the most windows.
const MOST_FREE: usize = 6;
const MOST_WINDOWS: usize = 512;
/// Rates that depend on the position are turned into windows site by site, up to this length.
const LONGEST_UNEVEN: usize = 4096;
/// Otherwise all sites further than this from an end are alike.
const MARGIN: usize = 3 * LONGEST_RULE;

#[derive(Clone, PartialEq)]
pub struct Window {
    /// What each of its sites must hold.
    pub from: Vec<Option<u8>>,
    /// (offset, new value) of the sites that change; `from` names their old values.
    pub changes: Vec<(usize, u8)>,
    pub rate: f64,
    /// g.
    pub increment: f64,
    /// What each match adds to f. A window of rate 0 only counts.
    pub state_term: f64,
    /// Where its first site may be.
    pub positions: Range<usize>,
}

#[derive(Clone)]
pub struct Strip {
    pub sites: usize,
    pub ring: bool,
    pub rules: Vec<Window>,
}

/// Writes a function of `count` bits as a sum of terms that each name some of them: (the bits named, their values, amount,
/// label). The function gives an amount that is not negative and a label, which one term cannot mix.
fn decompose(mut table: Vec<(f64, f64)>, count: usize, name_all: bool) -> Vec<(usize, usize, f64, f64)> {
    let (all, whole, mut terms) = ((1 << count) - 1, table.clone(), Vec::new());
    let mut masks: Vec<usize> = (if name_all { all } else { 0 }..=all).collect();
    masks.sort_by_key(|mask| mask.count_ones());
    for (mask, bits) in
        masks.into_iter().flat_map(|mask| (0..=all).filter(move |bits| bits & !mask == 0).map(move |bits| (mask, bits)))
    {
        let (covered, label) = (|| (0..=all).filter(move |own| own & mask == bits), table[bits].1);
        // What rounding leaves of an amount is not worth a term.
        let fits =
            |own: usize| table[own].0 > 1e-13 * whole[own].0 && (table[own].1 - label).abs() <= 1e-13 * label.abs();
        if covered().all(fits) {
            let amount = covered().map(|own| table[own].0).fold(f64::INFINITY, f64::min);
            covered().for_each(|own| table[own].0 -= amount);
            terms.push((mask, bits, amount, label));
        }
    }
    terms
}

impl Strip {
    /// `None` if the lattice is of another kind, or would take too many windows.
    pub fn of(lattice: &Lattice) -> Option<Self> {
        let grid = lattice.geometry().grid().filter(|grid| grid.axes == 1 && lattice.top == Some(1))?;
        let read =
            lattice.reads.slots.iter().filter_map(|read| if let Read::Site(at) = read { Some(at) } else { None });
        let spans = lattice
            .rules
            .list
            .iter()
            .flat_map(|rule| rule.along.iter().map(|step| step[0] * (rule.from.len() as i64 - 1)));
        // Near the ends such a lattice differs from its bulk further in than the margin.
        let reaches_far =
            read.chain(&grid.bonds).map(|step| step[0]).chain(spans).any(|span| span.abs() > LONGEST_RULE as i64);
        if lattice.has_counts
            || reaches_far
            || lattice.period.is_some()
            || lattice.reads.depend_on_position() && grid.shape[0] > LONGEST_UNEVEN
        {
            return None;
        }
        // Windows that name every site are more, but f can then share those of the rules.
        let build = |name_all| {
            Self { sites: grid.shape[0], ring: grid.periodic[0], rules: Vec::new() }.filled(lattice, name_all)
        };
        [false, true].into_iter().filter_map(build).min_by_key(|strip| strip.rules.len())
    }

    /// The most sites that a window spans.
    pub fn span(&self) -> usize {
        self.rules.iter().map(|rule| rule.from.len()).max().unwrap_or(1)
    }

    /// The site `offset` to the right of `position`.
    #[inline(always)]
    pub fn site(&self, position: usize, offset: usize) -> usize {
        if position + offset >= self.sites { position + offset - self.sites } else { position + offset }
    }

    fn filled(mut self, lattice: &Lattice, name_all: bool) -> Option<Self> {
        let mut site = 0;
        while site < self.sites {
            let is_bulk = site == MARGIN && self.sites > 2 * MARGIN && !lattice.reads.depend_on_position();
            let count = if is_bulk { self.sites - 2 * MARGIN } else { 1 };
            for action in lattice.rules.actions_from(site) {
                self.add(lattice, site..site + count, Some(&action), name_all)?;
            }
            self.add(lattice, site..site + count, None, name_all)?;
            site += count;
        }
        // A run that began before site 0 of a ring joins the one that leads up to it, and f joins a rule's window.
        for window in std::mem::take(&mut self.rules).into_iter().rev() {
            self.place(window);
        }
        self.rules.reverse();
        for index in (0..self.rules.len()).rev() {
            let Window { ref from, ref positions, rate, state_term, .. } = self.rules[index];
            let same = self
                .rules
                .iter()
                .position(|other| other.rate > 0.0 && (&other.from, &other.positions) == (from, positions));
            if let Some(same) = same.filter(|_| rate == 0.0) {
                self.rules[same].state_term += state_term;
                self.rules.remove(index);
            }
        }
        Some(self)
    }

    /// Adds a window, or lengthens the run of one like it.
    fn place(&mut self, new: Window) {
        let Range { start, end } = new.positions;
        let continues = |own: &&mut Window| {
            (own.positions.end == start || own.positions.start == end)
                && (&own.from, &own.changes, own.rate, own.increment, own.state_term)
                    == (&new.from, &new.changes, new.rate, new.increment, new.state_term)
        };
        match self.rules.iter_mut().find(continues) {
            Some(own) => own.positions = own.positions.start.min(start)..own.positions.end.max(end),
            None => self.rules.push(new),
        }
    }

    /// Adds the windows of an action, or with `None` those of f, for a run of sites that are like its first.
    fn add(&mut self, lattice: &Lattice, run: Range<usize>, action: Option<&Action>, name_all: bool) -> Option<()> {
        let (home, sites) = (run.start, self.sites);
        let of_term = || lattice.operands(&lattice.state_term, &[home]).filter_map(|operand| operand.input).collect();
        let pattern =
            action.into_iter().flat_map(|action| action.sites.iter().zip(&lattice.rules.list[action.rule].from));
        let fixed: Vec<(usize, u8)> = pattern.filter_map(|(&site, wanted)| Some((site, (*wanted)?))).collect();
        let mut free = Vec::new();
        for input in action.map_or_else(of_term, |action| lattice.inputs(action)) {
            input.sites(lattice.geometry(), |site| {
                free.extend((!free.contains(&site) && fixed.iter().all(|own| own.0 != site)).then_some(site))
            });
        }
        free.sort_by_key(|site| (site + sites - home) % sites);
        let entry = |bits: usize| {
            let value = |site: usize| match free.iter().position(|&own| own == site) {
                Some(bit) => (bits >> bit & 1) as f64,
                None => fixed.iter().find(|own| own.0 == site).map_or(0.0, |own| own.1.into()),
            };
            let state = |input: Input| input.given(lattice.geometry(), value);
            match action {
                Some(action) => lattice.outcome(action, 0.0, &state).map(Option::unwrap_or_default),
                None => lattice.site_term(home, 0.0, &state).map(|term| (term, 0.0)),
            }
        };
        let table: Vec<(f64, f64)> =
            (free.len() <= MOST_FREE).then(|| (0..1 << free.len()).map(entry).collect::<Result<_>>().ok())??;
        let terms = match action {
            Some(_) => decompose(table, free.len(), name_all),
            None if name_all => (0..).zip(&table).map(|(bits, own)| (table.len() - 1, bits, own.0, 0.0)).collect(),
            None => {
                let least = table.iter().map(|own| own.0).fold(f64::INFINITY, f64::min);
                [
                    vec![(0, 0, least, 0.0)],
                    decompose(table.iter().map(|own| (own.0 - least, 0.0)).collect(), free.len(), false),
                ]
                .concat()
            }
        };
        for (mask, bits, amount, increment) in terms.into_iter().filter(|term| term.2 != 0.0) {
            let named = free
                .iter()
                .enumerate()
                .filter(|(bit, _)| mask >> bit & 1 == 1)
                .map(|(bit, &site)| (site, (bits >> bit & 1) as u8));
            let named: Vec<(usize, u8)> = fixed.iter().copied().chain(named).collect();
            // The shortest stretch that holds them all.
            let apart = |first: usize, site: usize| {
                if self.ring { (site + sites - first) % sites } else { site.wrapping_sub(first) }
            };
            let reach = |&first: &usize| {
                (named.iter().map(|own| apart(first, own.0)).max().unwrap_or(0), (first + sites - home) % sites)
            };
            let first = named.iter().map(|own| own.0).min_by_key(reach).unwrap_or(home);
            let mut from = vec![None; Some(reach(&first).0 + 1).filter(|&span| span <= LONGEST_RULE)?];
            named.iter().for_each(|&(site, value)| from[apart(first, site)] = Some(value));
            let changed = action.iter().flat_map(|action| lattice.rules.changes(action));
            let mut changes: Vec<(usize, u8)> =
                changed.map(|(site, amount)| (apart(first, site), u8::from(amount > 0.0))).collect();
            changes.sort_unstable();
            let (rate, state_term) = if action.is_some() { (amount, 0.0) } else { (0.0, amount) };
            self.place(Window { from, changes, rate, increment, state_term, positions: first..first + run.len() });
        }
        (self.rules.len() <= MOST_WINDOWS).then_some(())
    }
}
