//! The tables of a lattice at one k.
//!
//! Their numbers are whole, so that sums over units can be updated for ever with no rounding error. V and f have 61
//! bits for that. Rates have 31, and are rounded up; a jump then checks its target against the true rates, and is turned
//! down in the small gap that is left. That is exact thinning.

use super::units::{Layout, Unit};
use crate::error::{Error, Result};
use crate::kernels::mutation::REJECTED;
use crate::model::lattice::{Input, Lattice};
use crate::tilt::{Local, Tilt};

/// A lattice whose slowest unit would have more proposals than this turned down for each jump needs another kernel.
const MOST_WASTE: f64 = 16.0;
/// The most that rounding may change an entry's V or f, as a share of it.
const PRECISION: f64 = 1e-7;
/// The outcomes of an entry that one comparison tells apart.
pub const COMPARED: usize = 4;

/// Targets and the ends of outcomes have so many bits below a step of the rate.
pub const FINE_BITS: u32 = 32;
pub const FINE: f64 = (1u64 << FINE_BITS) as f64;

/// A row of a table, which then never lies across two cache lines.
#[derive(Clone, Copy)]
#[repr(align(32))]
pub struct Aligned<T>(pub T);

/// The rate, V and f, in their steps, and the number of things that the tables do not cover.
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Totals(pub [i64; 4]);

impl Totals {
    #[inline(always)]
    pub fn scaled(self, steps: [f64; 3]) -> Local {
        bytemuck::must_cast::<[f64; 3], _>(std::array::from_fn(|part| self.0[part] as f64 * steps[part]))
    }
}

/// One way in which a unit can jump.
#[derive(Clone, Copy)]
pub struct Outcome {
    /// The rates of this one and those before it, in fine steps.
    pub end: i64,
    pub increment: f64,
    /// Its part of [`Tables::changes`].
    pub first_change: u32,
    pub changes: u32,
    /// Among the unit's actions; past them all for the outcome that changes nothing.
    pub action: u32,
    /// Among all outcomes.
    pub number: u32,
}

#[derive(Clone, Copy)]
pub struct Change {
    /// Among the sites that the unit changes.
    pub place: u32,
    pub amount: i32,
}

#[derive(Default)]
pub struct Tables {
    /// What 1 stands for in the rate, V and f.
    pub steps: [f64; 3],
    /// The fine steps in a rate of 1.
    pub fineness: f64,
    /// For each entry: its totals, the ends of its first outcomes, and where its outcomes begin. The totals end with
    /// one more entry, of zeros.
    pub totals: Vec<Aligned<Totals>>,
    pub ends: Vec<Aligned<[i64; COMPARED]>>,
    pub first_outcomes: Vec<u32>,
    /// Those of an entry end with one that changes nothing.
    pub outcomes: Vec<Outcome>,
    pub changes: Vec<Change>,
}

/// A unit's share of the totals, where `state` gives its inputs. `visit` sees the index, Ŵ and g of each action that can
/// happen.
pub fn evaluate(
    lattice: &Lattice,
    unit: &Unit,
    tilt: &Tilt,
    state: &impl Fn(Input) -> f64,
    mut visit: impl FnMut(usize, f64, f64),
) -> Result<Local> {
    let state_term = unit.term.map_or(Ok(0.0), |site| lattice.site_term(site, 0.0, state))?;
    let mut local = Local { rate: 0.0, potential: tilt.state_term(state_term)?, state_term };
    for (index, (action, counterparts)) in unit.actions.iter().zip(&unit.counterparts).enumerate() {
        if let Some((rate, increment)) = lattice.outcome_among(action, Some(counterparts), 0.0, state)? {
            let tilted = match unit.log_ratios.get(index).map(|(inputs, own)| own.reading(&|slot| state(inputs[slot])))
            {
                Some(log_ratio) if log_ratio.is_finite() => tilt.guided(rate, increment, log_ratio),
                Some(_) => Err(Error::run("the guide's log u is not finite")),
                None => tilt.transition(rate, increment),
            }?;
            (local.rate, local.potential) = (local.rate + tilted.rate, local.potential + tilted.excess);
            visit(index, tilted.rate, increment);
        }
    }
    Ok(local)
}

/// Works out an entry of a unit's table as [`evaluate`] does; `None` where a formula fails.
pub type Entries<'a> = &'a mut dyn FnMut(&Unit, usize, &mut dyn FnMut(usize, f64, f64)) -> Option<Local>;

impl Tables {
    /// `None` if the rates, V or f span too wide a range.
    pub fn new(lattice: &Lattice, layout: &Layout, tilt: &Tilt, entries: Entries) -> Option<Self> {
        let (mut tables, mut locals, mut largest) = (Self::default(), Vec::new(), [0.0f64; 3]);
        let mut ends = Vec::new();
        for (unit, first, members) in &layout.classes {
            tables.add_class(lattice, unit, entries, (&mut locals, &mut ends));
            for (part, largest) in largest.iter_mut().enumerate() {
                let sizes = locals[*first..].iter().flatten().map(|local: &[f64; 3]| local[part].abs());
                *largest += *members as f64 * sizes.fold(0.0, f64::max);
            }
        }
        // Powers of two, so that whole numbers stay exact. Each unit may be rounded up by one step.
        let room = [f64::from(i32::MAX) - layout.first_entries.len() as f64, 2f64.powi(61), 2f64.powi(61)];
        tables.steps =
            std::array::from_fn(|part| libm::exp2(libm::log2(largest[part].max(1e-200) / room[part]).floor() + 1.0));
        let [rate_step, potential_step, term_step] = tables.steps;
        let is_blurred = |&[rate, potential, term]: &[f64; 3]| {
            // Less than this is what rounding leaves of terms that cancel.
            let cancelled = 1e-13 * tilt.k.abs() * (rate + term.abs());
            rate > 0.0 && MOST_WASTE * rate < rate_step
                || potential.abs() > cancelled && PRECISION * potential.abs() < potential_step
                || term != 0.0 && PRECISION * term.abs() < term_step
        };
        if locals.iter().flatten().any(is_blurred) {
            return None;
        }
        let whole = |[rate, potential, term]: [f64; 3]| {
            Totals(
                [(rate / rate_step).ceil(), (potential / potential_step).round(), (term / term_step).round(), 0.0]
                    .map(|own| own as i64),
            )
        };
        let totals = locals.into_iter().map(|local| local.map_or(Totals([0, 0, 0, 1]), whole));
        (tables.totals, tables.fineness) = (totals.chain([Totals::default()]).map(Aligned).collect(), FINE / rate_step);
        tables.outcomes.iter_mut().zip(ends).for_each(|(own, end)| own.end = (end * tables.fineness).ceil() as i64);
        let first_ends = |&first: &u32| {
            let all = tables.outcomes[first as usize..].iter().map(|outcome| outcome.end);
            let mut own = all.take_while(|&end| end < i64::MAX).fuse();
            Aligned([0; COMPARED].map(|_| own.next().unwrap_or(i64::MAX)))
        };
        tables.ends = tables.first_outcomes.iter().map(first_ends).collect();
        Some(tables)
    }

    /// Adds the rate, V and f of each entry to `locals`; `None` where a formula fails. That may be for a code that no
    /// state has, so it is an error only once a clone gets there. `ends` gets those of the outcomes, as rates.
    fn add_class(
        &mut self,
        lattice: &Lattice,
        unit: &Unit,
        entries: Entries,
        (locals, ends): (&mut Vec<Option<[f64; 3]>>, &mut Vec<f64>),
    ) {
        let mut blanks = Vec::new();
        for (index, action) in unit.actions.iter().enumerate() {
            let (changes, first_change) = (lattice.rules.changes(action), self.changes.len() as u32);
            blanks.push(Outcome {
                end: 0,
                increment: 0.0,
                first_change,
                changes: changes.len() as u32,
                action: index as u32,
                number: 0,
            });
            let place = |site: usize| unit.place(site) as u32;
            self.changes
                .extend(changes.into_iter().map(|(site, amount)| Change { place: place(site), amount: amount as i32 }));
        }
        for code in 0..unit.entries() {
            self.first_outcomes.push(self.outcomes.len() as u32);
            let mut end = 0.0;
            let local = entries(unit, code, &mut |action, rate, increment| {
                end += rate;
                ends.push(end);
                self.outcomes.push(Outcome {
                    increment: increment + 0.0,
                    number: self.outcomes.len() as u32,
                    ..blanks[action]
                });
            });
            locals.push(local.map(bytemuck::must_cast));
            ends.push(f64::INFINITY);
            self.outcomes.push(Outcome {
                end: 0,
                increment: REJECTED,
                first_change: 0,
                changes: 0,
                action: u32::MAX,
                number: self.outcomes.len() as u32,
            });
        }
    }
}
