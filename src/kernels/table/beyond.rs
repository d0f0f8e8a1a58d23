//! States with counts beyond the tables, as in a condensate. The few units that read those counts are evaluated from
//! their formulas, and all others still jump by the tables.

use super::scripts::{CODE_UNIT, Step};
use super::state::{Choice, Table};
use super::tables::{Totals, evaluate};
use crate::error::{Error, Result};
use crate::kernels::cpu::Cpu;
use crate::kernels::mutation::{NO_MOVE, REJECTED};
use crate::model::lattice::Input;
use crate::model::{JumpModel, Transition};
use crate::tilt::{Local, not_finite};
use smallvec::SmallVec;

/// From this count on, one jump might overflow it, and the model is asked whether it does.
const NEARLY_FULL: u64 = u32::MAX as u64 - (1 << 16);
/// The words that are searched for a high count at once.
const SCANNED: usize = 16;

#[derive(Default)]
struct Beyond {
    sites: i64,
    highest: u64,
    /// Those that read the sites, each with its code.
    units: SmallVec<[(u32, u32); 16]>,
}

impl<const LEVELS: usize> Table<LEVELS> {
    fn value(&self, state: &[u64], site: usize) -> u64 {
        let bits = self.packing.bits;
        state[site * bits / 64] >> (site * bits % 64) & u64::MAX >> (64 - bits)
    }

    fn beyond(&self, state: &[u64]) -> Beyond {
        let (mut found, together) = (Beyond::default(), 64 / self.packing.bits);
        let codes: &[u32] = &bytemuck::cast_slice(state)[self.codes..];
        for (index, words) in state[..self.packing.words()].chunks(SCANNED).enumerate() {
            if words.iter().fold(0, |all, word| all | word) & self.high_bits == 0 {
                continue;
            }
            for site in (index * SCANNED * together..self.packing.width).take(SCANNED * together) {
                let value = self.value(state, site);
                if value > self.layout.top.into() {
                    (found.sites, found.highest) = (found.sites + 1, found.highest.max(value));
                    let readers = self.layout.dependents_of(site).iter();
                    found.units.extend(readers.map(|reader| (reader.unit, codes[reader.unit as usize])));
                }
            }
        }
        found.units.sort_unstable();
        found.units.dedup();
        found
    }

    /// Visits the index, Ŵ and g of each action of a unit that can happen.
    fn evaluate_unit(&self, state: &[u64], unit: u32, visit: impl FnMut(usize, f64, f64)) -> Result<Local> {
        let (class, inputs) = (self.layout.class_of(unit as usize), &self.layout.inputs[unit as usize]);
        let read = |wanted: Input| {
            let own = class.inputs.iter().position(|input| input.0 == wanted).map(|place| inputs[place]);
            own.map_or(0.0, |own| own.given(self.lattice.geometry(), |site| self.value(state, site) as f64))
        };
        evaluate(&self.lattice, class, &self.tilt, &read, visit)
    }

    /// Has the model list its transitions, so that it names any fault with its site and state.
    fn ask_the_model(&self, state: &[u64]) -> Result<()> {
        let values: Vec<f64> = (0..self.packing.width).map(|site| self.value(state, site) as f64).collect();
        let mut fault = None;
        let check_guide = |jump: &Transition, _| {
            let Some(guide) = self.guide.as_ref().filter(|_| fault.is_none()) else { return };
            let mut after = values.clone();
            jump.changes.iter().for_each(|&(site, value)| after[site] = value);
            fault = (!guide.at(&after).is_finite()).then(|| not_finite(&after, &[]));
        };
        self.tilt.local(|each| self.lattice.all_transitions(&values, 0.0, each), |_| None, check_guide)?;
        fault.map_or(Ok(()), Err)
    }

    /// Stores the [`Local`] of a state that the tables do not cover, or fails with the reason why they do not.
    #[cold]
    #[inline(never)]
    pub fn settle_beyond(&self, state: &mut [u64]) -> Result<()> {
        let (beyond, Totals(mut rest), mut local) = (self.beyond(state), self.totals(state), [0.0; 3]);
        for &(unit, code) in &beyond.units {
            let own = self.evaluate_unit(state, unit, |_, _, _| {});
            let own: [f64; 3] = bytemuck::must_cast(own.or_else(|error| self.ask_the_model(state).and(Err(error)))?);
            (0..3).for_each(|part| local[part] += own[part]);
            (0..4).for_each(|part| rest[part] -= self.tables.totals[(code / CODE_UNIT) as usize].0.0[part]);
        }
        if rest[3] != beyond.sites || beyond.highest >= NEARLY_FULL {
            self.ask_the_model(state)?;
        }
        if rest[3] != beyond.sites {
            return Err(Error::run("a rate or a term of the observable is not a finite number"));
        }
        let tabled: [f64; 3] = bytemuck::must_cast(Totals(rest).scaled(self.tables.steps));
        (0..3).for_each(|part| state[self.words - 3 + part] = (local[part] + tabled[part]).to_bits());
        Ok(())
    }

    /// A jump from such a state, or from one in which nothing has a rate. Returns g and the move.
    #[cold]
    #[inline(never)]
    pub fn jump_beyond(&self, state: &mut [u64], mut target: f64) -> Result<(f64, u32)> {
        let (beyond, mut chosen) = (self.beyond(state), None);
        for &(unit, _) in &beyond.units {
            self.evaluate_unit(state, unit, |action, rate, increment| {
                if (0.0..rate).contains(&target) {
                    chosen = Some((unit as usize, action, increment));
                }
                target -= rate;
            })?;
        }
        state[self.words - 3..self.words].fill(0);
        if let Some((unit, action, increment)) = chosen {
            let (class, halves) = (self.layout.class_of(unit), state.as_mut_ptr().cast());
            for (site, amount) in self.lattice.rules.changes(&class.actions[action]) {
                let site = self.layout.changed[unit * self.layout.most_changed + class.place(site)];
                self.change_site(Cpu::PLAIN, halves, site as usize, amount as i32);
            }
            return Ok((increment + 0.0, self.move_number(unit, action as u32)));
        }
        // For the search, those units are set to the last entry, which has no rate.
        let idle = (self.tables.totals.len() - 1) as i32 * CODE_UNIT as i32;
        let steps = |sign: i32| {
            beyond.units.iter().map(move |&(place, code)| Step { place, amount: sign * (idle - code as i32) })
        };
        self.add_to_codes(Cpu::PLAIN, state.as_mut_ptr().cast(), steps(1));
        let (has_rate, halves) = (self.totals(state).0[0] > 0, state.as_mut_ptr().cast());
        let found = has_rate.then(|| self.search(Cpu::PLAIN, halves, target.max(0.0)));
        self.add_to_codes(Cpu::PLAIN, halves, steps(-1));
        let Some((unit, Choice { outcome, .. })) = found else { return Ok((REJECTED, NO_MOVE)) };
        self.make_site_by_site(halves, unit, outcome);
        Ok((outcome.increment, self.move_number(unit, outcome.action)))
    }
}
