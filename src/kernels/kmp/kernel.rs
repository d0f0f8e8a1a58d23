//! The kernel of the KMP model. A state is its energies, the sums of the bonds' tilted rates, and those of f if it has
//! one. The untilted rates never change, so V follows from the total.

use super::bonds::{Bond, shared_excesses};
use super::domain::check_finite;
use super::sums::Sums;
use crate::error::{Error, Result};
use crate::kernels::cpu::Cpu;
use crate::kernels::encoding::{Encoding, encode_reals};
use crate::kernels::kernel::Kernel;
use crate::kernels::mutation::{Mutation, Round};
use crate::model::kmp::{Counted, Kmp};
use crate::model::{LARGEST_RATE, Model};
use crate::numeric::math::{dot, greater};
use crate::numeric::random::Stream;
use crate::tilt::{Local, Tilt};
use bytemuck::{cast_slice, cast_slice_mut};
use std::sync::Arc;

/// The clones that go through each stage of a jump together.
const TOGETHER: usize = 32;

/// A bond between two sites, with its place in a state.
#[derive(Clone, Copy)]
struct Link {
    place: usize,
    ends: [u32; 2],
    theta: f64,
    rate: f64,
}

/// The bonds whose rates change with the energy of one site.
#[derive(Default)]
struct Readers {
    /// In pairs, so that those of both ends of a bond fill a vector register.
    links: Vec<[Link; 2]>,
    reservoirs: Vec<usize>,
    /// One of them under each node of the sums.
    stale: Vec<usize>,
}

/// A jump under way, in the state that begins at `start`. Its `node` ends as the bond that fires.
#[derive(Clone, Copy, Default)]
struct Search {
    start: usize,
    node: usize,
    target: f64,
    increment: f64,
}

struct TiltedKmp {
    model: Arc<Kmp>,
    tilt: Tilt,
    bonds: Vec<Bond>,
    /// For each node.
    readers: Vec<Readers>,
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
    let of_site = |site: usize| {
        // The rate of a bond without a tilt never changes.
        let mut stale =
            Vec::from_iter(model.web.bonds_at(site).map(|own| own.0).filter(|&own| bonds[own].theta != 0.0));
        let (shared, reservoirs): (Vec<_>, _) = stale.iter().partition(|&&own| (bonds[own].ends[0] as usize) < sites);
        let link = |own: usize| {
            let Bond { ends, theta, tilted, .. } = bonds[own];
            Link { place: rates.leaves() + own, ends, theta, rate: tilted.rate }
        };
        stale.sort_unstable();
        stale.dedup_by_key(|own| Sums::parent(*own));
        Readers {
            links: shared.chunks(2).map(|own| [own[0], own[own.len() - 1]].map(link)).collect(),
            reservoirs,
            stale,
        }
    };
    let readers = (0..sites).map(of_site).chain(model.temperatures.iter().map(|_| Readers::default())).collect();
    let words = terms.as_ref().unwrap_or(&rates).root() + 1;
    // Summed in the same order, so that V is exactly 0 without a tilt.
    let mut untilted = vec![0.0; words];
    untilted[rates.leaves()..].iter_mut().zip(&model.web.bonds).for_each(|(rate, bond)| *rate = bond.1);
    rates.refresh_all(&mut untilted);
    let untilted_rate = untilted[rates.root()];
    Ok(Box::new(TiltedKmp { model, tilt, bonds, readers, fields, rates, terms, untilted_rate, words }))
}

impl TiltedKmp {
    fn set_rate(&self, state: &mut [f64], bond: usize) {
        let own = &self.bonds[bond];
        state[self.rates.leaves() + bond] = own.local(own.excess(own.theta, &state[..self.model.width()])).rate;
    }

    fn set_term(&self, state: &mut [f64], terms: &Sums, site: usize) -> Result<()> {
        let term = self.model.site_term(site, state[site])?;
        state[terms.leaves() + site] = term;
        self.tilt.state_term(term).map(drop)
    }

    /// Returns g.
    #[inline(always)]
    fn fire(&self, state: &mut [f64], bond: usize, stream: &mut Stream) -> f64 {
        let carried = self.bonds[bond].fire(&mut state[..self.rates.leaves()], stream);
        self.model.worths[bond] * if self.model.counted == Counted::Firings { 1.0 } else { carried } + 0.0
    }

    #[inline(always)]
    fn readers(&self, bond: usize) -> [&Readers; 2] {
        let [first, second] = self.bonds[bond].ends;
        [&self.readers[first as usize], &self.readers[second as usize]]
    }

    /// Of the links at both ends of `bond`, those in the `pair`th pairs.
    #[inline(always)]
    fn links(&self, bond: usize, pair: usize) -> Option<[&Link; 4]> {
        let [first, second] = self.readers(bond);
        let one = first.links.get(pair).or(second.links.get(pair))?;
        let other = second.links.get(pair).unwrap_or(one);
        Some([&one[0], &one[1], &other[0], &other[1]])
    }

    /// After the bonds of at most `MOST` searches have fired.
    #[inline(always)]
    fn refresh_rates<const MOST: usize>(&self, states: &mut [f64], searches: &[Search]) {
        let (mut rows, mut places) = ([[[0.0; 4]; 4]; MOST], [[0; 4]; MOST]);
        for pair in 0.. {
            let (mut count, mut most) = (0, 0);
            for &Search { start, node, .. } in searches {
                let [first, second] = self.readers(node);
                most = most.max(first.links.len()).max(second.links.len());
                let Some(links) = self.links(node, pair) else { continue };
                let ([rates, thetas, a, b], places) = (&mut rows[count % MOST], &mut places[count % MOST]);
                for (lane, link) in links.into_iter().enumerate() {
                    (rates[lane], thetas[lane], places[lane]) = (link.rate, link.theta, start + link.place);
                    (a[lane], b[lane]) = (states[start + link.ends[0] as usize], states[start + link.ends[1] as usize]);
                }
                count += 1;
            }
            for [rates, thetas, a, b] in &mut rows[..count] {
                for (rate, excess) in rates.iter_mut().zip(shared_excesses(*thetas, [*a, *b])) {
                    *rate *= greater(1.0 + excess, 0.0);
                }
            }
            for ([rates, ..], places) in rows[..count].iter().zip(&places) {
                for (&rate, &place) in rates.iter().zip(places) {
                    states[place] = rate;
                }
            }
            if pair + 1 >= most {
                break;
            }
        }
        for &Search { start, node, .. } in searches {
            for own in self.readers(node) {
                own.reservoirs.iter().for_each(|&bond| self.set_rate(&mut states[start..], bond));
            }
        }
    }

    #[inline(always)]
    fn refresh_sums(&self, states: &mut [f64], searches: &[Search]) {
        for level in (1..self.rates.height()).map(|level| self.rates.level(level)) {
            for &Search { start, node, .. } in searches {
                for own in self.readers(node) {
                    for &leaf in &own.stale {
                        level.refresh(&mut states[start..], leaf);
                    }
                }
            }
        }
        let root = self.rates.level(self.rates.height());
        for search in searches {
            root.refresh(&mut states[search.start..], 0);
        }
    }

    /// Makes at most `MOST` jumps, stage by stage.
    #[inline(always)]
    fn make<const MOST: usize>(&self, states: &mut [f64], searches: &mut [Search], stream: &mut Stream) {
        for level in (1..=self.rates.height()).rev().map(|level| self.rates.level(level)) {
            for own in searches.iter_mut() {
                (own.node, own.target) = level.descend(&states[own.start..], (own.node, own.target));
            }
        }
        for own in searches.iter_mut() {
            own.increment = self.fire(&mut states[own.start..], own.node, stream);
        }
        self.refresh_rates::<MOST>(states, searches);
        self.refresh_sums(states, searches);
    }

    /// Brings f up to date too.
    #[inline(always)]
    fn settle(&self, state: &mut [f64], bond: usize) -> Result<Local> {
        if let Some(terms) = &self.terms {
            for site in
                self.bonds[bond].ends.map(|end| end as usize).into_iter().filter(|&end| end < self.rates.leaves())
            {
                self.set_term(state, terms, site)?;
                (1..=terms.height()).for_each(|level| terms.level(level).refresh(state, site));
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
        let (state, mut search) = (cast_slice_mut(state), [Search { target, ..Search::default() }]);
        self.make::<1>(state, &mut search, stream);
        Ok((search[0].increment, self.settle(state, search[0].node)?))
    }

    #[inline(always)]
    fn jump_all(&self, _: Cpu, round: &mut Round, mut done: impl FnMut(usize, f64, Local)) -> Result<()> {
        let (states, mut searches) = (cast_slice_mut(round.states), [Search::default(); TOGETHER]);
        let searches = &mut searches[..round.clones.len()];
        for ((search, &clone), &target) in searches.iter_mut().zip(round.clones).zip(round.targets) {
            (search.start, search.target) = (clone as usize * round.stride, target);
        }
        self.make::<TOGETHER>(states, searches, round.stream);
        for (place, own) in searches.iter().enumerate() {
            done(place, own.increment, self.settle(&mut states[own.start..], own.node)?);
        }
        Ok(())
    }
}
