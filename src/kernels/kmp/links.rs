//! The bonds whose rates a jump has made stale. Those of many clones are gathered, and worked out side by side.

use super::bonds::{Bond, shared_excesses};
use super::sums::Sums;
use crate::kernels::cpu::Cpu;
use crate::model::Model;
use crate::model::kmp::Kmp;
use crate::numeric::math::greater;
use std::mem::MaybeUninit;
use std::ops::Range;
use std::slice::{from_raw_parts, from_raw_parts_mut};

/// The bonds that fill a vector register.
const LANES: usize = 4;

/// A tilted bond between two sites. The rate of one without a tilt never changes.
#[derive(Clone, Copy)]
pub struct Link {
    bond: u32,
    ends: [u32; 2],
    theta: f64,
    rate: f64,
}

/// What each bond's firing makes stale.
pub struct Readers {
    /// Those of each site, twice over, so that all but any one of them stand together.
    links: Vec<Link>,
    of_bond: Vec<([Range<u32>; 2], bool)>,
    /// The tilted bonds of each node with reservoirs.
    pub reservoirs: Vec<Vec<usize>>,
}

impl Readers {
    pub fn new(model: &Kmp, bonds: &[Bond]) -> Self {
        let (sites, mut links) = (model.width(), Vec::new());
        let mut reservoirs = vec![Vec::new(); sites + model.temperatures.len()];
        let mut of_bond = vec![([0..0, 0..0], false); bonds.len()];
        for (site, reservoirs) in reservoirs.iter_mut().enumerate().take(sites) {
            let tilted = model.web.bonds_at(site).map(|own| own.0).filter(|&own| bonds[own].theta != 0.0);
            let shared: Vec<usize>;
            (shared, *reservoirs) = tilted.partition(|&own| (bonds[own].ends[0] as usize) < sites);
            let (start, count) = (links.len() as u32, shared.len() as u32);
            for (bond, ends, _) in model.web.bonds_at(site) {
                of_bond[bond].0[usize::from(ends[1] == site)] = start..start + count;
                of_bond[bond].1 |= !reservoirs.is_empty();
            }
            // The first end has named the bond itself.
            for (&bond, place) in shared.iter().zip(start..).filter(|own| bonds[*own.0].ends[1] as usize == site) {
                of_bond[bond].0[1] = place + 1..place + count;
            }
            links.extend(shared.repeat(2).into_iter().map(|bond| {
                let Bond { ends, theta, tilted, .. } = bonds[bond];
                Link { bond: bond as u32, ends, theta, rate: tilted.rate }
            }));
        }
        Self { links, of_bond, reservoirs }
    }

    /// The links at either end of a bond, and whether an end has any [`Self::reservoirs`].
    ///
    /// # Safety
    /// The model has that bond.
    #[inline(always)]
    pub unsafe fn of(&self, bond: usize) -> ([&[Link]; 2], bool) {
        // SAFETY: as above, and the ranges lie among the links.
        unsafe {
            let ([first, second], has_reservoirs) = self.of_bond.get_unchecked(bond);
            let links = |own: &Range<u32>| self.links.get_unchecked(own.start as usize..own.end as usize);
            ([links(first), links(second)], *has_reservoirs)
        }
    }
}

/// Room for `MOST` links, each in its own state. `MOST` is a multiple of [`LANES`].
#[repr(C, align(64))]
pub struct Stale<'a, const MOST: usize> {
    /// The energies at both ends, and θ, which then gives way to E e^{θq}.
    columns: [[MaybeUninit<f64>; MOST]; 3],
    places: [MaybeUninit<(*mut f64, &'a Link)>; MOST],
}

impl<'a, const MOST: usize> Stale<'a, MOST> {
    #[inline(always)]
    pub fn new() -> Self {
        Self { columns: [[MaybeUninit::uninit(); MOST]; 3], places: [MaybeUninit::uninit(); MOST] }
    }

    /// # Safety
    /// `state` is one of the model that has this `link`.
    #[inline(always)]
    pub unsafe fn set(&mut self, place: usize, state: *mut f64, link: &'a Link) {
        // SAFETY: a state begins with the energies of all sites.
        let values = unsafe { [*state.add(link.ends[0] as usize), *state.add(link.ends[1] as usize), link.theta] };
        self.columns.iter_mut().zip(values).for_each(|(column, value)| _ = column[place].write(value));
        self.places[place].write((state, link));
    }

    /// Writes the rates of the first `count`, and the sums above them short of the root.
    ///
    /// # Safety
    /// Those have been set, and their states hold these `sums`.
    #[inline(always)]
    pub unsafe fn refresh(&mut self, cpu: Cpu, count: usize, sums: &Sums) {
        let rows = count.div_ceil(LANES);
        let [first, second, factors]: [&mut [[f64; LANES]]; 3] = self.columns.each_mut().map(|column| {
            for spare in 0..LANES - 1 {
                column.get_mut(count + spare).into_iter().for_each(|slot| _ = slot.write(0.0));
            }
            // SAFETY: so many rows have now been written.
            unsafe { from_raw_parts_mut(column.as_mut_ptr().cast(), rows) }
        });
        for ((first, second), lanes) in first.iter().zip(&*second).zip(&mut *factors) {
            let excesses = shared_excesses(*lanes, [*first, *second]);
            for lane in 0..LANES {
                lanes[lane] = greater(1.0 + excesses[lane], 0.0);
            }
        }
        // SAFETY: the places have been set, and their bonds are leaves of the sums.
        unsafe {
            let places: &[(*mut f64, &Link)] = from_raw_parts(self.places[..count].as_ptr().cast(), count);
            let leaves = sums.leaves();
            for (&(state, link), factor) in places.iter().zip(factors.as_flattened()) {
                *state.add(leaves + link.bond as usize) = link.rate * factor;
            }
            for level in (1..sums.height()).map(|level| sums.level(level)) {
                level.refresh_each(cpu, places, |&(state, link)| (state, link.bond as usize));
            }
        }
    }
}
