//! Works out all guided rates of a lattice for a block of clones at once, with one clone in each lane of a vector.
//!
//! Everything is in single precision, and no sum runs across lanes, so the bits are the same on every processor.
//! The loops are plain ones, since a closure might be compiled apart, without the vector instructions.

use super::function::SiteFunction;
use super::moves::Moves;
use super::octets::{Digits, Lanes, OCTETS, Octet, WIDTH, exp};
use super::shifts::ShiftSum;
use super::tables::{GuidedTables, Part};
use crate::model::Packing;
use std::ops::Range;
use std::sync::Arc;

/// The most numbers in the table of [`Evaluator::rows`] for which sites are taken in groups.
const MOST_GROUPED: usize = 1 << 16;

/// Runs `$work` with `$octet` as the fastest kind of [`Octet`] that this processor has.
macro_rules! with_octets {
    ($octet:ident, $work:expr) => {
        $crate::kernels::cpu::narrow(
            #[inline(always)]
            |_cpu| {
                #[cfg(target_arch = "x86_64")]
                if _cpu.has_avx2() {
                    type $octet = $crate::kernels::guided::octets::Register;
                    return $work;
                }
                type $octet = [f32; 8];
                $work
            },
        )
    };
}
pub(super) use with_octets;

/// `$item` for each octet of a block.
macro_rules! each_octet {
    ($place:ident, $item:expr) => {{
        let mut all = [V::splat(0.0); OCTETS];
        for $place in 0..OCTETS {
            all[$place] = $item;
        }
        all
    }};
}

pub struct Evaluator {
    pub moves: Arc<Moves>,
    pub packing: Packing,
    tables: GuidedTables,
    /// The bare field of each channel, in pieces of [`WIDTH`] channels.
    fields: Vec<Lanes>,
    /// For each group of `group_bits` bits of a packed state and each of its contents, what it adds to the fields.
    rows: Vec<Lanes>,
    group_bits: usize,
}

/// The clones of a block.
pub struct Block {
    digits: Vec<Digits>,
    /// The field on each channel, clone after clone; and the same, channel after channel.
    rows: Vec<Lanes>,
    planes: Vec<Lanes>,
    /// For each site and turn, its factor in a rate.
    factors: Vec<Lanes>,
    /// The sum of the rates up to each jump.
    ends: Vec<Lanes>,
    /// The content of each group.
    contents: Vec<Digits>,
    pub potential: Lanes,
    pub state_term: Lanes,
    /// Two parts, whose sum is log u.
    log_guide: [Lanes; 2],
}

/// Cuts a packed state into pieces of so many `bits`, for one lane.
#[inline(always)]
fn cut_one(row: &[u64], bits: usize, lane: usize, pieces: &mut [Digits]) {
    for (pieces, &word) in pieces.chunks_mut(64 / bits).zip(row) {
        let mut rest = word;
        for own in pieces {
            (own.0[lane % WIDTH], rest) = (rest as u16 & ((1 << bits) - 1), rest >> bits);
        }
    }
}

/// The same for the states of all lanes, each of so many `words`.
#[inline(always)]
fn cut_all(rows: &[u64], words: usize, bits: usize, pieces: &mut [Digits]) {
    for (quarter, pieces) in pieces.chunks_mut(16 / bits).enumerate() {
        let mut whole = [0u16; WIDTH];
        for (own, row) in whole.iter_mut().zip(rows.chunks_exact(words)) {
            *own = (row[quarter / 4] >> (16 * (quarter % 4))) as u16;
        }
        for (place, own) in pieces.iter_mut().enumerate() {
            for (digit, whole) in own.0.iter_mut().zip(whole) {
                *digit = whole >> (place * bits % 16) & ((1 << bits) - 1);
            }
        }
    }
}

impl Evaluator {
    /// `function` must have a channel for each value but 0. `None` if the tables would be too large.
    pub fn new(moves: Arc<Moves>, packing: Packing, function: &SiteFunction) -> Option<Self> {
        let tables = GuidedTables::new(&moves, function)?;
        let (each, pieces) = (moves.values - 1, function.fields.len().div_ceil(WIDTH));
        let mut fields = vec![Lanes::default(); pieces];
        let numbers: &mut [f32] = bytemuck::cast_slice_mut(&mut fields);
        // Where values are conserved, what is common to all sites cancels from every rate. It may be far too large for
        // a single's exponential, so it is taken out.
        let common = |of: &dyn Fn(usize) -> f64| {
            if moves.conserves { (0..packing.width).map(of).sum::<f64>() / packing.width as f64 } else { 0.0 }
        };
        let bare: Vec<f64> = (0..each).map(|a| common(&|site| function.fields[site * each + a])).collect();
        let mean_coupling =
            |[a, b]: [usize; 2]| common(&|one| common(&|other| function.coupling(one * each + a, other * each + b)));
        let shifts: Vec<f32> = (0..each * each)
            .filter(|_| function.has_pairs())
            .map(|pair| mean_coupling([pair / each, pair % each]) as f32)
            .collect();
        for ((own, field), bare) in numbers.iter_mut().zip(&function.fields).zip(bare.iter().cycle()) {
            *own = (field - bare) as f32;
        }
        let count = |bits: usize| ((packing.width * packing.bits).div_ceil(bits) << bits) * pieces;
        let fits = |&bits: &usize| bits >= packing.bits && count(bits) * WIDTH <= MOST_GROUPED;
        let group_bits = [8, 4, 2].into_iter().find(fits).unwrap_or(packing.bits.max(2));
        let mut rows = vec![Lanes::default(); if function.has_pairs() { count(group_bits) } else { 0 }];
        for (index, row) in rows.chunks_exact_mut(pieces).enumerate() {
            let (row, sites): (&mut [f32], _) = (bytemuck::cast_slice_mut(row), group_bits / packing.bits);
            for place in 0..sites {
                let site = (index >> group_bits) * sites + place;
                let value = index >> (place * packing.bits) & ((1 << packing.bits) - 1);
                if site < packing.width && (1..=each).contains(&value) {
                    let couplings = function
                        .row(site * each + value - 1)
                        .iter()
                        .zip(shifts[(value - 1) * each..][..each].iter().cycle());
                    row.iter_mut().zip(couplings).for_each(|(sum, (own, shift))| *sum += own - shift);
                }
            }
        }
        Some(Self { moves, packing, tables, fields, rows, group_bits })
    }

    /// The nominal nanoseconds to admit a clone, and to evaluate it.
    pub fn cost(&self) -> [f64; 2] {
        let (tables, channels) = (&self.tables, (WIDTH * self.fields.len()) as f64);
        let admitted = 0.1 * self.packing.width as f64 + 1.6 * (self.rows.len() >> self.group_bits) as f64;
        [admitted, 0.5 * channels + 0.7 * tables.parts.len() as f64 + 0.025 * tables.reads.len() as f64]
    }

    pub fn block(&self) -> Block {
        let lanes = |count: usize| vec![Lanes::default(); count];
        let (channels, [potential, state_term]) = (WIDTH * self.fields.len(), Default::default());
        Block {
            digits: vec![Digits::default(); self.packing.width],
            rows: lanes(channels),
            planes: lanes(channels),
            factors: lanes(channels),
            ends: lanes(self.moves.jumps.len()),
            contents: vec![Digits::default(); (self.rows.len() >> self.group_bits) / self.fields.len()],
            potential,
            state_term,
            log_guide: Default::default(),
        }
    }

    /// Where the row of a group begins, for the packed state `row`.
    #[inline(always)]
    fn start_of_group(&self, row: &[u64], group: usize) -> usize {
        let bit = group * self.group_bits;
        let content = (row[bit / 64] >> (bit % 64)) as usize & ((1 << self.group_bits) - 1);
        (group << self.group_bits | content) * self.fields.len()
    }

    /// The fields of the clones in `lanes`, from the contents of their groups.
    #[inline(always)]
    fn sum_fields<V: Octet>(&self, block: &mut Block, lanes: Range<usize>) {
        let (pieces, rows, contents) = (self.fields.len(), &self.rows[..], &block.contents[..]);
        let each_group = pieces << self.group_bits;
        for (piece, bare) in self.fields.iter().enumerate() {
            for lane in lanes.clone() {
                let (mut own, mut first) = (bare.octets::<V>(), piece);
                for content in contents {
                    // SAFETY: there is a row for every content of every group.
                    let added = unsafe { rows.get_unchecked(first + usize::from(content.0[lane % WIDTH]) * pieces) };
                    let added = added.octets::<V>();
                    (own, first) = (each_octet!(place, own[place].plus(added[place])), first + each_group);
                }
                block.rows[lane * pieces + piece].set(own);
            }
        }
    }

    /// Puts the packed state `row` in a lane.
    #[inline(always)]
    pub fn admit<V: Octet>(&self, block: &mut Block, lane: usize, row: &[u64]) {
        cut_one(row, self.packing.bits, lane, &mut block.digits);
        cut_one(row, self.group_bits, lane, &mut block.contents);
        self.sum_fields::<V>(block, lane..lane + 1);
    }

    /// Puts up to [`WIDTH`] packed states in the first lanes.
    #[inline(always)]
    pub fn admit_all<V: Octet>(&self, block: &mut Block, rows: &[u64]) {
        let words = self.packing.words();
        cut_all(rows, words, self.packing.bits, &mut block.digits);
        cut_all(rows, words, self.group_bits, &mut block.contents);
        self.sum_fields::<V>(block, 0..rows.len() / words);
    }

    #[inline(always)]
    fn find_patterns<V: Octet>(&self, digits: &[Digits], part: &Part, patterns: &mut Digits) {
        let mut sums = Digits::default();
        for &(site, weight) in &self.tables.reads[part.reads.clone()] {
            // SAFETY: the tables read the lattice's sites.
            sums = V::add_digits(sums, weight, unsafe { digits.get_unchecked(site as usize) });
        }
        *patterns = sums;
        // They are read back from memory, which is cheaper than taking each out of its vector.
        std::hint::black_box(patterns);
    }

    #[inline(always)]
    fn look_up<V: Octet>(&self, part: &Part, patterns: &Digits, octet: usize) -> [V; 4] {
        let mut places = [0; 8];
        for (place, &pattern) in places.iter_mut().zip(&patterns.0[8 * octet..]) {
            *place = pattern.into();
        }
        // SAFETY: a digit is below the number of values, and the part's table has an entry for every pattern.
        unsafe { V::fetch(self.tables.entries.get_unchecked(part.entries.clone()), places) }
    }

    /// Turns the rows of fields into planes.
    #[inline(always)]
    fn transpose<V: Octet>(&self, block: &mut Block) {
        let (rows, quarters): (&[[f32; 4]], _) = (bytemuck::cast_slice(&block.rows), WIDTH / 4 * self.fields.len());
        let wanted = (self.packing.width * (self.moves.values - 1)).div_ceil(4);
        for (quarter, planes) in block.planes.as_chunks_mut::<4>().0[..wanted].iter_mut().enumerate() {
            for octet in 0..OCTETS {
                let mut places = [0; 8];
                for (lane, place) in places.iter_mut().enumerate() {
                    *place = (8 * octet + lane) * quarters + quarter;
                }
                // SAFETY: each lane has a row of so many quarters.
                for (plane, own) in planes.iter_mut().zip(unsafe { V::fetch(rows, places) }) {
                    own.store(&mut plane.0.as_chunks_mut().0[octet]);
                }
            }
        }
    }

    /// The factors of each site, which has `each` channels. With `GUIDE`, also the one-body and pair terms of log u.
    #[inline(always)]
    fn find_factors<V: Octet, const GUIDE: bool>(&self, block: &mut Block, each: usize) {
        let (zero, bare): (V, &[f32]) = (V::splat(0.0), bytemuck::cast_slice(&self.fields));
        let mut sum = [zero; OCTETS];
        let sites = block.planes.chunks_exact(each).zip(block.factors.chunks_exact_mut(each));
        for (((planes, factors), digits), bare) in sites.zip(&block.digits).zip(bare.chunks_exact(each)) {
            let (digits, mut held) = (digits.0.as_chunks::<8>().0, [zero; OCTETS]);
            for channel in 0..each {
                let (plane, value, bare) = (planes[channel].octets::<V>(), channel as u16 + 1, V::splat(bare[channel]));
                let own = each_octet!(place, plane[place].only_where(&digits[place], value));
                held = if channel == 0 { own } else { each_octet!(place, held[place].plus(own[place])) };
                if GUIDE {
                    sum =
                        each_octet!(place, sum[place].plus(plane[place].plus(bare).only_where(&digits[place], value)));
                }
            }
            for (turn, factor) in factors.iter_mut().enumerate() {
                let mut reached = [zero; OCTETS];
                for (channel, plane) in planes.iter().enumerate() {
                    let (plane, from) =
                        (plane.octets::<V>(), channel + if turn > channel { each + 1 } else { 0 } - turn);
                    let own = each_octet!(place, plane[place].only_where(&digits[place], from as u16));
                    reached = if channel == 0 { own } else { each_octet!(place, reached[place].plus(own[place])) };
                }
                factor.set(exp(each_octet!(place, reached[place].minus(held[place]))));
            }
        }
        block.log_guide[0].set(each_octet!(place, sum[place].times(V::splat(0.5))));
    }

    /// Finds V_u and f, and with `GUIDE` log u up to a constant, or else the running sums of the rates.
    #[inline(always)]
    pub fn evaluate<V: Octet, const GUIDE: bool>(&self, block: &mut Block) {
        let (each, parts) = (self.moves.values - 1, &self.tables.parts);
        self.transpose::<V>(block);
        match each {
            1 => self.find_factors::<V, GUIDE>(block, 1),
            _ => self.find_factors::<V, GUIDE>(block, each),
        }
        // The second sum is that of the clusters' terms, or that of the rates.
        let ([mut excess, mut sum, mut terms], mut patterns) = ([[V::splat(0.0); OCTETS]; 3], Digits::default());
        for ((own, range), end) in self.moves.jumps.iter().zip(&self.tables.jumps).zip(&mut block.ends) {
            let mut rates = block.factors[own.turns[0].0 * each + own.turns[0].1 - 1].octets::<V>();
            for &(site, turn) in &own.turns[1..] {
                let factor = block.factors[site * each + turn - 1].octets::<V>();
                rates = each_octet!(place, rates[place].times(factor[place]));
            }
            for part in &parts[range.start + 1..range.end] {
                self.find_patterns::<V>(&block.digits, part, &mut patterns);
                for octet in 0..OCTETS {
                    let [factor, share, ..] = self.look_up::<V>(part, &patterns, octet);
                    rates[octet] = rates[octet].times(factor);
                    sum[octet] = if GUIDE { sum[octet].plus(share) } else { sum[octet] };
                }
            }
            self.find_patterns::<V>(&block.digits, &parts[range.start], &mut patterns);
            for octet in 0..OCTETS {
                let [factor, share, plain, _] = self.look_up::<V>(&parts[range.start], &patterns, octet);
                let rate = rates[octet].times(factor);
                excess[octet] = excess[octet].plus(rate.minus(plain));
                sum[octet] = sum[octet].plus(if GUIDE { share } else { rate });
            }
            if !GUIDE {
                end.set(sum);
            }
        }
        for part in &parts[self.tables.state_terms.clone()] {
            self.find_patterns::<V>(&block.digits, part, &mut patterns);
            terms = each_octet!(place, terms[place].plus(self.look_up::<V>(part, &patterns, place)[3]));
        }
        block.potential.set(each_octet!(place, excess[place].plus(terms[place].times(V::splat(self.moves.k as f32)))));
        block.state_term.set(terms);
        block.log_guide[1].set(sum);
    }

    #[inline(always)]
    fn examine_with<V: Octet>(&self, rows: &[u64], potentials: &mut [f64], log_guides: &mut [f64]) {
        let (mut block, outputs) = (self.block(), potentials.chunks_mut(WIDTH).zip(log_guides.chunks_mut(WIDTH)));
        for (rows, (potentials, log_guides)) in rows.chunks(WIDTH * self.packing.words()).zip(outputs) {
            self.admit_all::<V>(&mut block, rows);
            self.evaluate::<V, true>(&mut block);
            for (lane, (potential, log_guide)) in potentials.iter_mut().zip(log_guides).enumerate() {
                *potential = block.potential.0[lane].into();
                *log_guide = f64::from(block.log_guide[0].0[lane]) + f64::from(block.log_guide[1].0[lane]);
            }
        }
    }

    /// V_u and log u of each packed state.
    pub fn examine(&self, rows: &[u64], potentials: &mut [f64], log_guides: &mut [f64]) {
        with_octets!(V, self.examine_with::<V>(rows, potentials, log_guides));
    }

    #[inline(always)]
    fn examine_shifted_with<V: Octet>(&self, sum: &ShiftSum, rows: &[u64], potentials: &mut [f64], logs: &mut [f64]) {
        let (sites, values) = (self.packing.width, self.moves.values);
        let (mut block, outputs) = (self.block(), potentials.chunks_mut(WIDTH).zip(logs.chunks_mut(WIDTH)));
        let (mut shares, mut room, mut changes) = (vec![0.0; sites], vec![0.0; sites], Vec::new());
        let mut open = vec![(0, 0.0); self.moves.jumps.len()];
        for (rows, (potentials, logs)) in rows.chunks(WIDTH * self.packing.words()).zip(outputs) {
            self.admit_all::<V>(&mut block, rows);
            self.evaluate::<V, false>(&mut block);
            for (lane, (potential, log)) in potentials.iter_mut().zip(logs).enumerate() {
                let value = |site: usize| usize::from(block.digits[site].0[lane % WIDTH]);
                *log += sum.weigh((0..sites).map(value), &mut shares);
                // Few moves have a rate, and a branch on each would be a guess.
                let (mut count, mut before) = (0, 0.0);
                for (place, end) in block.ends.iter().map(|end| end.0[lane % WIDTH]).enumerate() {
                    open[count] = (place, end - before);
                    (count, before) = (count + usize::from(end > before), end);
                }
                for &(place, rate) in &open[..count] {
                    changes.clear();
                    for &(site, turn) in &self.moves.jumps[place].turns {
                        let (old, new) = (value(site), value(site) + turn);
                        changes.push((site, old, if new < values { new } else { new - values }));
                    }
                    *potential += f64::from(rate) * (sum.ratio(&changes, &shares, &mut room) - 1.0);
                }
            }
        }
    }

    /// The same for this guide times a sum over shifts.
    pub fn examine_shifted(&self, sum: &ShiftSum, rows: &[u64], potentials: &mut [f64], log_guides: &mut [f64]) {
        self.examine(rows, potentials, log_guides);
        with_octets!(V, self.examine_shifted_with::<V>(sum, rows, potentials, log_guides));
    }

    /// Makes a jump of the clone in a lane, whose packed state is `row`, and returns g.
    #[inline(always)]
    pub fn make<V: Octet>(&self, block: &mut Block, lane: usize, jump: usize, row: &mut [u64]) -> f64 {
        let (part, lane, mut pattern) = (&self.tables.parts[self.tables.jumps[jump].start], lane % WIDTH, 0);
        for &(site, weight) in &self.tables.reads[part.reads.clone()] {
            pattern += usize::from(weight * block.digits[site as usize].0[lane]);
        }
        let (pieces, values) = (self.fields.len(), self.moves.values);
        for &(site, turn) in &self.moves.jumps[jump].turns {
            let (old, bit) = (usize::from(block.digits[site].0[lane]), site * self.packing.bits);
            let new = if old + turn < values { old + turn } else { old + turn - values };
            let group = bit >> self.group_bits.trailing_zeros();
            let before = self.start_of_group(row, group);
            row[bit / 64] ^= ((old ^ new) as u64) << (bit % 64);
            block.digits[site].0[lane] = new as u16;
            if self.rows.is_empty() {
                continue;
            }
            let changes = self.rows[self.start_of_group(row, group)..].iter().zip(&self.rows[before..]);
            for (fields, (after, before)) in block.rows[lane * pieces..][..pieces].iter_mut().zip(changes) {
                let (own, after, before) = (fields.octets::<V>(), after.octets::<V>(), before.octets::<V>());
                fields.set(each_octet!(place, own[place].plus(after[place].minus(before[place]))));
            }
        }
        self.tables.entries[part.entries.start + pattern][3].into()
    }
}

impl Block {
    /// The total rate of each clone.
    #[inline(always)]
    pub fn rates(&self) -> [f32; WIDTH] {
        self.ends.last().map_or([0.0; WIDTH], |own| own.0)
    }

    /// The jump that the target of a lane, from 0 to its total rate, falls on.
    #[inline(always)]
    pub fn find(&self, lane: usize, target: f32) -> usize {
        let (lane, total) = (lane % WIDTH, self.ends[self.ends.len() - 1].0[lane % WIDTH]);
        let target = target.min(total * (1.0 - f32::EPSILON));
        self.ends.partition_point(|end| end.0[lane] <= target)
    }
}
