//! The kernel of the KMP model. A state is its energies, the sums of the bonds' tilted rates, and those of f if it has
//! one. The untilted rates never change, so V follows from the total.

use super::bonds::{Bond, Chance};
use super::domain::check_finite;
use super::links::{Readers, Stale};
use super::sums::Sums;
use crate::error::{Error, Result};
use crate::kernels::cpu::{self, Cpu};
use crate::kernels::encoding::{Encoding, encode_reals};
use crate::kernels::kernel::Kernel;
use crate::kernels::mutation::{Mutation, Round};
use crate::kernels::stage::Stage;
use crate::model::kmp::{Counted, Kmp};
use crate::model::{LARGEST_RATE, Model};
use crate::numeric::math::dot;
use crate::numeric::random::{Stream, unit};
use crate::tilt::{Local, Tilt};
use bytemuck::{cast_slice, cast_slice_mut};
use rand::Rng;
use std::slice::from_raw_parts_mut;
use std::sync::Arc;

/// The clones that go through each stage of a jump together.
const TOGETHER: usize = 32;

/// A jump under way. Its `node` ends as the bond that fires.
#[derive(Clone, Copy)]
struct Search {
    state: *mut f64,
    node: usize,
    target: f64,
    increment: f64,
}

struct TiltedKmp {
    model: Arc<Kmp>,
    tilt: Tilt,
    bonds: Vec<Bond>,
    readers: Readers,
    fields: Option<Vec<f64>>,
    rates: Sums,
    terms: Option<Sums>,
    untilted_rate: f64,
    words: usize,
}

/// Under the guide u = exp Σ φᵢeᵢ, if it has such `fields`.
pub fn kmp_kernel(model: Arc<Kmp>, k: f64, fields: Option<Vec<f64>>) -> Result<Box<dyn Kernel>> {
    check_finite(&model, k)?;
    let (sites, tilt) = (model.width(), Tilt::new(k));
    let bonds = Bond::all(&model, &tilt, fields.as_deref())?;
    let rates = Sums::new(sites, bonds.len());
    let terms = model.has_state_term().then(|| Sums::new(rates.root() + 1, sites));
    let readers = Readers::new(&model, &bonds);
    let words = terms.as_ref().unwrap_or(&rates).root() + 1;
    // Summed in the same order, so that V is exactly 0 without a tilt.
    let mut untilted = vec![0.0; words];
    untilted[rates.leaves()..].iter_mut().zip(&model.web.bonds).for_each(|(rate, bond)| *rate = bond.1);
    rates.refresh_all(&mut untilted);
    let untilted_rate = untilted[rates.root()];
    Ok(Box::new(TiltedKmp { model, tilt, bonds, readers, fields, rates, terms, untilted_rate, words }))
}

impl TiltedKmp {
    #[inline(always)]
    fn set_rate(&self, state: &mut [f64], bond: usize) {
        let own = &self.bonds[bond];
        state[self.rates.leaves() + bond] = own.local(own.excess(own.theta, &state[..self.model.width()])).rate;
    }

    fn set_term(&self, state: &mut [f64], terms: &Sums, site: usize) -> Result<()> {
        let term = self.model.site_term(site, state[site])?;
        state[terms.leaves() + site] = term;
        self.tilt.state_term(term).map(drop)
    }

    /// Makes at most `MOST` jumps stage by stage, with room for so many `STALE` bonds at once.
    ///
    /// # Safety
    /// Each search has a whole state, to which nothing else refers.
    #[inline(always)]
    unsafe fn make<const MOST: usize, const STALE: usize>(
        &self,
        cpu: Cpu,
        searches: &mut [Search],
        stream: &mut Stream,
    ) {
        let (rates, bonds, worths) = (&self.rates, &self.bonds[..], &self.model.worths[..]);
        let (sites, counts_firings) = (rates.leaves(), self.model.counted == Counted::Firings);
        // SAFETY: a descent ends at one of the bonds.
        unsafe {
            for level in (1..=rates.height()).rev().map(|level| rates.level(level)) {
                let mut starts = Stage::<_, MOST>::new();
                let starts = starts.fill(
                    searches.len(),
                    #[inline(always)]
                    |place| level.starts(cpu, searches[place].state, searches[place].node),
                );
                for (own, starts) in searches.iter_mut().zip(starts) {
                    (own.node, own.target) = level.descend(cpu, starts, (own.node, own.target));
                }
            }
            let mut uniforms = Stage::<_, MOST>::new();
            let uniforms = uniforms.fill(searches.len(), |_| unit(stream.random()));
            for (own, &uniform) in searches.iter_mut().zip(&*uniforms) {
                let chance = Chance { uniform, rest: own.target, rate: *own.state.add(sites + own.node) };
                let carried = bonds.get_unchecked(own.node).fire(from_raw_parts_mut(own.state, sites), chance, stream);
                own.increment = worths.get_unchecked(own.node) * if counts_firings { 1.0 } else { carried } + 0.0;
            }
            let (mut stale, mut count, mut at_reservoirs) = (Stale::<STALE>::new(), 0, 0u64);
            for (place, &Search { state, node, .. }) in searches.iter().enumerate() {
                let (ends, has_reservoirs) = self.readers.of(node);
                at_reservoirs |= u64::from(has_reservoirs) << place;
                for links in ends {
                    for link in links {
                        if count >= STALE {
                            count = 0;
                            self.make_room(&mut stale);
                        }
                        stale.set(count, state, link);
                        count += 1;
                    }
                }
            }
            while at_reservoirs != 0 {
                let Search { state, node, .. } = searches[at_reservoirs.trailing_zeros() as usize];
                self.refresh_reservoirs(from_raw_parts_mut(state, self.words), node);
                at_reservoirs &= at_reservoirs - 1;
            }
            stale.refresh(cpu, count, rates);
            rates.level(rates.height()).refresh_each(cpu, searches, |own| (own.state, 0));
        }
    }

    /// All of `stale` must have been set.
    #[inline(never)]
    unsafe fn make_room<const STALE: usize>(&self, stale: &mut Stale<STALE>) {
        cpu::narrow(
            #[inline(always)]
            // SAFETY: as above.
            |cpu| unsafe { stale.refresh(cpu, STALE, &self.rates) },
        );
    }

    /// Those at the ends of a bond that has fired.
    #[inline(always)]
    fn refresh_reservoirs(&self, state: &mut [f64], fired: usize) {
        for end in self.bonds[fired].ends {
            for &bond in &self.readers.reservoirs[end as usize] {
                self.set_rate(state, bond);
                self.rates.refresh_above(state, bond);
            }
        }
    }

    /// Brings f up to date too.
    #[inline(always)]
    fn settle(&self, state: &mut [f64], bond: usize) -> Result<Local> {
        if let Some(terms) = &self.terms {
            for site in
                self.bonds[bond].ends.map(|end| end as usize).into_iter().filter(|&end| end < self.rates.leaves())
            {
                self.set_term(state, terms, site)?;
                terms.refresh_above(state, site);
            }
        }
        self.checked(state)
    }

    #[inline(always)]
    fn checked(&self, state: &[f64]) -> Result<Local> {
        let local = self.local(cast_slice(state));
        if local.rate <= LARGEST_RATE { Ok(local) } else { Err(self.overflow(state)) }
    }

    #[cold]
    fn overflow(&self, state: &[f64]) -> Error {
        let rates = self.bonds.iter().zip(&state[self.rates.leaves()..]);
        let ends = rates.max_by(|a, b| a.1.abs().total_cmp(&b.1.abs())).into_iter().flat_map(|own| own.0.ends);
        let energy: f64 = ends.filter_map(|end| state[..self.rates.leaves()].get(end as usize)).sum();
        Error::run(format!("the tilted rate of a bond with the energy {energy:?} overflows; use a smaller |k|"))
    }
}

impl Encoding for TiltedKmp {
    fn name(&self) -> &'static str {
        "energies on bonds"
    }

    #[inline(always)]
    fn words(&self) -> usize {
        self.words
    }

    fn load(&self, values: &[f64], state: &mut [u64]) -> Result<()> {
        state.fill(0);
        encode_reals(values, state);
        let state = cast_slice_mut(state);
        (0..self.bonds.len()).for_each(|bond| self.set_rate(state, bond));
        self.rates.refresh_all(state);
        if let Some(terms) = &self.terms {
            (0..values.len()).try_for_each(|site| self.set_term(state, terms, site))?;
            terms.refresh_all(state);
        }
        self.checked(state).map(drop)
    }

    fn log_guide(&self, state: &[u64]) -> Option<f64> {
        self.fields.as_ref().map(|fields| dot(fields, cast_slice(state)))
    }

    fn cost(&self) -> f64 {
        20.0 + 10.0 * self.rates.height() as f64
    }
}

impl Mutation for TiltedKmp {
    #[inline(always)]
    fn local(&self, state: &[u64]) -> Local {
        let rate = f64::from_bits(state[self.rates.root()]);
        let state_term = self.terms.as_ref().map_or(0.0, |terms| f64::from_bits(state[terms.root()]));
        Local { rate, potential: (rate - self.untilted_rate) + self.tilt.k * state_term, state_term }
    }

    fn running_at_once(&self) -> usize {
        TOGETHER
    }

    #[inline(always)]
    fn jump(&self, _: Cpu, state: &mut [u64], target: f64, stream: &mut Stream) -> Result<(f64, Local)> {
        let state = cast_slice_mut(&mut state[..self.words]);
        let mut search = [Search { state: state.as_mut_ptr(), node: 0, target, increment: 0.0 }];
        // A vector load would wait for the single numbers that have just been stored.
        // SAFETY: that is a whole state.
        unsafe { self.make::<1, 16>(Cpu::PLAIN, &mut search, stream) };
        Ok((search[0].increment, self.settle(state, search[0].node)?))
    }

    #[inline(always)]
    fn jump_all(&self, cpu: Cpu, round: &mut Round, mut done: impl FnMut(usize, f64, Local)) -> Result<()> {
        let (clones, targets, stride, words) = (round.clones, round.targets, round.stride, self.words);
        let (first, mut searches) = (round.first_state(words).cast::<f64>(), Stage::<_, TOGETHER>::new());
        let searches = searches.fill(clones.len(), |place| {
            let state = first.wrapping_add(clones[place] as usize * stride);
            Search { state, node: 0, target: targets[place], increment: 0.0 }
        });
        // SAFETY: the states lie within the slice, and a round has each clone once.
        unsafe { self.make::<TOGETHER, { 4 * TOGETHER }>(cpu, searches, round.stream) };
        // SAFETY: as above.
        let state_of = |own: &Search| unsafe { from_raw_parts_mut(own.state, words) };
        let (root, untilted_rate) = (self.rates.root(), self.untilted_rate);
        if self.terms.is_none() {
            for (place, own) in searches.iter().enumerate() {
                let rate = state_of(own)[root];
                if rate > LARGEST_RATE || rate.is_nan() {
                    return Err(self.overflow(state_of(own)));
                }
                done(place, own.increment, Local { rate, potential: rate - untilted_rate, state_term: 0.0 });
            }
        } else {
            for (place, own) in searches.iter().enumerate() {
                done(place, own.increment, self.settle(state_of(own), own.node)?);
            }
        }
        Ok(())
    }
}
