//! Guided jumps on an open chain, where u is a matrix product state.
//!
//! A jump changes every rate. One sweep from each end gives the product of the matrices on either side of each bond, and
//! a transition then needs only those of the sites that it changes. Clones sweep together, so that they share each
//! site's matrices while those are in the cache.

use crate::error::{Error, Result};
use crate::kernels::cpu::{self, Cpu};
use crate::kernels::encoding::{Encoding, cached_local};
use crate::kernels::mutation::{Mutation, Round};
use crate::model::lattice::windows::{Windows, digits};
use crate::model::{LARGEST_RATE, Packing};
use crate::numeric::math::{dot, greater};
use crate::numeric::mps::{Eigenvectors, Tensor};
use crate::numeric::random::Stream;
use crate::tilt::Local;
use smallvec::SmallVec;
use std::cell::RefCell;
use std::f64::consts::LN_2;
use std::ops::Range;

/// Vectors are padded to whole registers of so many numbers.
const REGISTER: usize = 4;
/// Every so many sites a vector gives its size to its exponent.
const RESCALED: usize = 4;
/// The clones that sweep together have at most so many numbers in their vectors.
const SWEPT_NUMBERS: usize = 40_000;

/// A matrix whose rows are padded. Where the rules conserve something, most of it is 0.
struct Matrix {
    stride: usize,
    entries: Vec<f64>,
    /// Runs of rows, each with the columns that are not 0 in it.
    runs: Vec<[Range<usize>; 2]>,
}

/// What is known of a vector beside its numbers: where they are not 0, and the power of 2 that multiplies them.
#[derive(Clone, Default)]
struct Extent {
    used: Range<usize>,
    exponent: i32,
}

fn two_to(exponent: i32) -> f64 {
    f64::from_bits(((exponent.clamp(-1022, 1023) + 1023) as u64) << 52)
}

fn exponent_of(number: f64) -> i32 {
    (number.to_bits() >> 52) as i32 - 1023
}

impl Matrix {
    fn new([rows, columns]: [usize; 2], entry: impl Fn(usize, usize) -> f64) -> Self {
        let (stride, mut runs) = (columns.next_multiple_of(REGISTER), Vec::<[Range<usize>; 2]>::new());
        for row in 0..rows {
            let mut used = (0..columns).filter(|&column| entry(row, column) != 0.0);
            let Some(used) = used.next().map(|first| first..used.next_back().unwrap_or(first) + 1) else { continue };
            match runs.last_mut() {
                Some([rows, same]) if *same == used => rows.end = row + 1,
                _ => runs.push([row..row + 1, used]),
            }
        }
        let padded = |at: usize| if at % stride < columns { entry(at / stride, at % stride) } else { 0.0 };
        Self { stride, entries: (0..rows * stride).map(padded).collect(), runs }
    }

    /// Adds `factors` times the rows from `first` on to `N` numbers of `product`, from its column `column`.
    #[inline(always)]
    fn add<const N: usize>(
        &self,
        factors: &[f64],
        (first, column): (usize, &mut usize),
        end: usize,
        product: &mut [f64],
    ) {
        while *column + N <= end {
            let Some(sums) = product[*column..].first_chunk_mut::<N>() else { return };
            let mut own = *sums;
            for (factor, row) in factors.iter().zip(self.entries[first * self.stride + *column..].chunks(self.stride)) {
                row.first_chunk::<N>().inspect(|row| (0..N).for_each(|lane| own[lane] += factor * row[lane]));
            }
            (*sums, *column) = (own, *column + N);
        }
    }

    /// The row `vector` times this matrix.
    #[inline(always)]
    fn apply(&self, (vector, extent): (&[f64], &Extent), product: &mut [f64]) -> Extent {
        let (product, mut first, mut last) = (&mut product[..self.stride], usize::MAX, 0);
        product.as_chunks_mut::<REGISTER>().0.iter_mut().for_each(|chunk| *chunk = [0.0; REGISTER]);
        for [rows, columns] in &self.runs {
            let rows = rows.start.max(extent.used.start)..rows.end.min(extent.used.end);
            if let Some(factors) = vector.get(rows.clone()).filter(|factors| !factors.is_empty()) {
                let (mut column, end) = (columns.start / REGISTER * REGISTER, columns.end.next_multiple_of(REGISTER));
                self.add::<32>(factors, (rows.start, &mut column), end, product);
                self.add::<16>(factors, (rows.start, &mut column), end, product);
                self.add::<12>(factors, (rows.start, &mut column), end, product);
                self.add::<8>(factors, (rows.start, &mut column), end, product);
                self.add::<4>(factors, (rows.start, &mut column), end, product);
                (first, last) = (first.min(columns.start), last.max(columns.end));
            }
        }
        Extent { used: first.min(last)..last, exponent: extent.exponent }
    }

    /// The same as one step of a sweep, at this `site`.
    #[inline(always)]
    fn sweep(&self, site: usize, vector: (&[f64], &Extent), product: &mut [f64]) -> Extent {
        let mut extent = self.apply(vector, product);
        if site.is_multiple_of(RESCALED) {
            let numbers = &mut product[extent.used.clone()];
            let exponent = exponent_of(numbers.iter().fold(1e-300, |largest, own| greater(largest, own.abs())));
            numbers.iter_mut().for_each(|own| *own *= two_to(-exponent));
            extent.exponent += exponent;
        }
        extent
    }
}

struct Jump {
    /// The first site that it changes, and the new values from there to the last.
    first: usize,
    values: SmallVec<[u8; 8]>,
    /// Ŵ, times what the gauge adds to u(y)/u(x).
    rate: f64,
    increment: f64,
}

/// What a window adds in one pattern.
struct Entry {
    jumps: Vec<Jump>,
    /// k·f − Σ W.
    diagonal: f64,
    state_term: f64,
}

struct Table {
    sites: Range<usize>,
    /// The first of the words in which a state keeps the rates of its jumps.
    slot: usize,
    entries: Vec<Entry>,
}

/// A state is its packed values, the guided rate of each jump, log u and its [`Local`].
pub struct ChainKernel {
    packing: Packing,
    values: usize,
    /// For each site and value, the matrix and its transpose.
    matrices: Vec<[Matrix; 2]>,
    gauge: Vec<Vec<f64>>,
    /// u = (|ψ| + 2^floor)·e^gauge, since truncation can leave ψ at 0 in rare states.
    floor: i32,
    tables: Vec<Table>,
    slots: usize,
    stride: usize,
}

#[derive(Default)]
struct Scratch {
    values: Vec<u8>,
    numbers: Vec<f64>,
    extents: Vec<Extent>,
}

thread_local! {
    static SCRATCH: RefCell<Scratch> = RefCell::default();
}

impl ChainKernel {
    /// The nominal nanoseconds of a jump, where a product with a site's matrix takes so many multiplications.
    pub fn cost_of(sites: usize, multiplications: f64) -> f64 {
        sites as f64 * (70.0 + 0.4 * multiplications)
    }

    pub fn new(windows: &Windows, k: f64, packing: Packing, vectors: &Eigenvectors, floor: i32) -> Result<Self> {
        let (values, mut tables, mut slots) = (windows.values, Vec::new(), 0);
        for window in &windows.list {
            let (sites, mut entries) = (window.sites.clone(), Vec::new());
            for (from, entry) in window.entries.iter().enumerate() {
                let (mut jumps, state_term) = (Vec::new(), entry.state_terms.first().copied().unwrap_or(0.0));
                for step in &entry.steps {
                    let all = Vec::from_iter(sites.clone().zip(digits(from, values).zip(digits(step.to, values))));
                    let rise =
                        all.iter().map(|&(at, (old, new))| vectors.gauge[at][new] - vectors.gauge[at][old]).sum();
                    let differs = |(_, (old, new)): &(usize, (usize, usize))| old != new;
                    let all =
                        &all[all.iter().position(differs).unwrap_or(0)..=all.iter().rposition(differs).unwrap_or(0)];
                    let (rate, values) =
                        (step.tilted(&[k])? * libm::exp(rise), all.iter().map(|own| own.1.1 as u8).collect());
                    jumps.push(Jump { first: all[0].0, values, rate, increment: step.increments[0] });
                }
                let diagonal = k * state_term - entry.steps.iter().map(|step| step.rate).sum::<f64>();
                entries.push(Entry { jumps, diagonal, state_term });
            }
            let most = entries.iter().map(|entry| entry.jumps.len()).max().unwrap_or(0);
            tables.push(Table { sites, slot: packing.words() + slots, entries });
            slots += most;
        }
        let both = |(tensor, value): (&Tensor, usize)| {
            let entry = |row: usize, column: usize| tensor.matrix(value)[row * tensor.columns + column];
            let transposed = Matrix::new([tensor.columns, tensor.rows], |column, row| entry(row, column));
            [Matrix::new([tensor.rows, tensor.columns], entry), transposed]
        };
        let matrices =
            vectors.right.iter().flat_map(|own| (0..values).map(move |value| (own, value))).map(both).collect();
        let stride = vectors.bond_dimension().next_multiple_of(REGISTER);
        Ok(Self { packing, values, matrices, gauge: vectors.gauge.clone(), floor, tables, slots, stride })
    }

    #[inline(always)]
    fn entry<'a>(&self, table: &'a Table, value: impl Fn(usize) -> usize) -> &'a Entry {
        &table.entries[table.sites.clone().rev().fold(0, |pattern, site| pattern * self.values + value(site))]
    }

    /// Works out all that follows from the values of these `clones`.
    #[inline(always)]
    fn refresh(&self, states: &mut [u64], clones: &[u32], scratch: &mut Scratch) -> Result<()> {
        let (count, sites, stride, words) = (clones.len(), self.packing.width, self.stride, self.words());
        let Scratch { values, numbers, extents } = scratch;
        let packed = |clone: &u32| &states[*clone as usize * words..];
        values.clear();
        values.extend(clones.iter().map(packed).flat_map(|row| (0..sites).map(|at| self.packing.get(row, at) as u8)));
        // For each bond and clone the vector from the right; then two from the left for each clone, and two to spare.
        numbers.resize(((sites + 3) * count + 2) * stride, 0.0);
        extents.resize((sites + 1) * count, Extent::default());
        let (from_right, rest) = numbers.split_at_mut((sites + 1) * count * stride);
        let (from_left, spare) = rest.split_at_mut(2 * count * stride);
        let (mut from_left, mut spare) = (from_left.split_at_mut(count * stride), spare.split_at_mut(stride));
        let unit = Extent { used: 0..1, exponent: 0 };
        for clone in 0..count {
            (from_right[(sites * count + clone) * stride], from_left.0[clone * stride]) = (1.0, 1.0);
            extents[sites * count + clone] = unit.clone();
        }
        for site in (0..sites).rev() {
            let (here, later) = from_right[site * count * stride..].split_at_mut(count * stride);
            for clone in 0..count {
                let matrix = &self.matrices[site * self.values + usize::from(values[clone * sites + site])][1];
                let vector = (&later[clone * stride..], &extents[(site + 1) * count + clone]);
                extents[site * count + clone] = matrix.sweep(site, vector, &mut here[clone * stride..]);
            }
        }
        // For each clone: its vector from the left, the power of 2 that u is measured in, 1/u, and its sums.
        let mut each = SmallVec::<[(Extent, i32, f64, Local); 32]>::new();
        for (clone, own) in extents[..count].iter().enumerate() {
            let amplitude = from_right[clone * stride].abs();
            let scale =
                if amplitude > 0.0 { self.floor.max(own.exponent + exponent_of(amplitude)) } else { self.floor };
            let size = amplitude * two_to(own.exponent - scale) + two_to(self.floor - scale);
            let gauge: f64 = self.gauge.iter().zip(&values[clone * sites..]).map(|(at, &v)| at[usize::from(v)]).sum();
            let state = &mut states[clones[clone] as usize * words..][..words];
            state[self.packing.words()..].fill(0);
            state[words - 4] = (libm::log(size) + f64::from(scale) * LN_2 + gauge).to_bits();
            each.push((unit.clone(), scale, 1.0 / size, Local::default()));
        }
        let mut site = 0;
        for table in &self.tables {
            while site < table.sites.start {
                for (clone, (extent, ..)) in each.iter_mut().enumerate() {
                    let matrix = &self.matrices[site * self.values + usize::from(values[clone * sites + site])][0];
                    *extent = matrix.sweep(
                        site,
                        (&from_left.0[clone * stride..], extent),
                        &mut from_left.1[clone * stride..],
                    );
                }
                (from_left, site) = ((from_left.1, from_left.0), site + 1);
            }
            for (clone, (left, scale, inverse, local)) in each.iter_mut().enumerate() {
                let own = &values[clone * sites..][..sites];
                let entry = self.entry(table, |at| own[at].into());
                (local.potential, local.state_term) =
                    (local.potential + entry.diagonal, local.state_term + entry.state_term);
                for (slot, jump) in (table.slot..).zip(&entry.jumps) {
                    let mut new = (site..).zip(own[site..jump.first].iter().chain(&jump.values));
                    let matrix = |(at, &value): (usize, &u8)| &self.matrices[at * self.values + usize::from(value)][0];
                    let Some(first) = new.next().map(matrix) else { continue };
                    let mut extent = first.apply((&from_left.0[clone * stride..], left), spare.0);
                    for next in new.map(matrix) {
                        (extent, spare) = (next.apply((spare.0, &extent), spare.1), (spare.1, spare.0));
                    }
                    let right = (jump.first + jump.values.len()) * count + clone;
                    let product = dot(&spare.0[extent.used.clone()], &from_right[right * stride..][extent.used]);
                    let amplitude = product.abs() * two_to(extent.exponent + extents[right].exponent - *scale);
                    let rate = jump.rate * (amplitude + two_to(self.floor - *scale)) * *inverse;
                    states[clones[clone] as usize * words + slot] = rate.to_bits();
                    local.rate += rate;
                }
            }
        }
        for (&clone, (.., local)) in clones.iter().zip(each) {
            if local.rate.is_nan() || local.rate > LARGEST_RATE {
                return Err(Error::run("a clone is too far from the states of its guide; use start = \"search\""));
            }
            let local: [u64; 3] = bytemuck::cast(Local { potential: local.potential + local.rate, ..local });
            states[(clone as usize + 1) * words - 3..][..3].copy_from_slice(&local);
        }
        Ok(())
    }

    fn refresh_all(&self, states: &mut [u64], clones: &[u32]) -> Result<()> {
        SCRATCH.with_borrow_mut(|scratch| {
            cpu::wide(
                #[inline(always)]
                |_| self.refresh(states, clones, scratch),
            )
        })
    }

    /// Changes the values by the jump that `target` falls on, and returns its g.
    fn change(&self, state: &mut [u64], mut target: f64) -> f64 {
        let (rates, mut slot) = (&state[self.packing.words()..][..self.slots], 0);
        for (place, rate) in rates.iter().map(|&bits| f64::from_bits(bits)).enumerate() {
            slot = if target >= 0.0 && rate > 0.0 { place } else { slot };
            target -= rate;
        }
        let slot = slot + self.packing.words();
        let table = &self.tables[self.tables.partition_point(|table| table.slot <= slot) - 1];
        let jump = &self.entry(table, |site| self.packing.get(state, site) as usize).jumps[slot - table.slot];
        (jump.first..).zip(&jump.values).for_each(|(site, &value)| self.packing.set(state, site, value.into()));
        jump.increment
    }
}

impl Encoding for ChainKernel {
    fn name(&self) -> &'static str {
        "matrix product states"
    }
    fn words(&self) -> usize {
        self.packing.words() + self.slots + 4
    }

    fn load(&self, values: &[f64], state: &mut [u64]) -> Result<()> {
        self.packing.pack(values, state);
        self.refresh_all(state, &[0])
    }

    fn log_guide(&self, state: &[u64]) -> Option<f64> {
        Some(f64::from_bits(state[self.words() - 4]))
    }

    fn cost(&self) -> f64 {
        let largest = |own: &[Matrix; 2]| own[0].runs.iter().map(|[a, b]| a.len() * b.len()).max().unwrap_or(0);
        Self::cost_of(
            self.packing.width,
            self.matrices.iter().map(largest).sum::<usize>() as f64 / self.matrices.len() as f64,
        )
    }
}

impl Mutation for ChainKernel {
    fn local(&self, state: &[u64]) -> Local {
        cached_local(state)
    }

    fn jump(&self, _: Cpu, state: &mut [u64], target: f64, _: &mut Stream) -> Result<(f64, Local)> {
        let increment = self.change(state, target);
        self.refresh_all(state, &[0]).map(|()| (increment, cached_local(state)))
    }

    fn running_at_once(&self) -> usize {
        (SWEPT_NUMBERS / (self.packing.width * self.stride)).clamp(8, 32)
    }

    fn jump_all(&self, _: Cpu, round: &mut Round, mut done: impl FnMut(usize, f64, Local)) -> Result<()> {
        crate::stop::check()?;
        let state = |clone: &u32| *clone as usize * self.words()..(*clone as usize + 1) * self.words();
        let each = round.clones.iter().zip(round.targets);
        let increments: SmallVec<[f64; 32]> =
            each.map(|(clone, &at)| self.change(&mut round.states[state(clone)], at)).collect();
        self.refresh_all(round.states, round.clones)?;
        for (place, (clone, increment)) in round.clones.iter().zip(increments).enumerate() {
            done(place, increment, cached_local(&round.states[state(clone)]));
        }
        Ok(())
    }
}
