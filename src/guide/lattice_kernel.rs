//! The guided kernel for two-valued lattices.
//!
//! log u is a whole number of quanta, so each site's field is updated exactly, by vector additions. The guide is the
//! rounded one, and its rates are powers of two taken in single precision, eight at a time.

use super::terms::{Terms, Windows};
use crate::engine::Kernel;
use crate::error::{Error, Result};
use crate::models::lattice::{BitRule, LONGEST_RULE, Lattice, Rule, Words};
use crate::numeric::cpu::Cpu;
use crate::numeric::math::{LANES, OCTAVE, lesser, power_of_two};
use crate::numeric::random::Stream;
use crate::process::{Encoding, LARGEST_RATE, Local, Mutation};
use bytemuck::cast_slice_mut;

const QUANTUM: f64 = std::f64::consts::LN_2 / OCTAVE as f64;
/// Guided rates may lie this many octaves above the fastest rule's, and other rules half as many below it.
const RANGE: i32 = 100;
/// The running sums of the lanes, the number of chunks, log u, and the [`Local`].
const TAIL: usize = LANES + 5;
/// The sites that the matches in one word can reach. Arrays by site are padded by as many.
const VIEW: usize = 64 + LONGEST_RULE;

/// What the guide needs to know of a rule. Offsets count from the rule's position.
struct GuidedRule {
    rule: BitRule,
    /// (offset, +1 or −1) of each site that flips.
    flips: Vec<(usize, i32)>,
    /// The change of the window terms, by the sites around the flips.
    window_changes: Vec<i32>,
    /// The log of its rate over the fastest rule's.
    log_rate: i32,
    /// That plus the couplings among the flipped sites, by position.
    offsets: Vec<i32>,
}

/// log u in quanta. Sums may wrap round, as long as the exponent of a move does not.
struct Quantised {
    /// The fields of the empty lattice. On a ring they run on past the last site, so that no offset wraps.
    bare_fields: Vec<i32>,
    /// Site s adds `couplings[row_starts[s]..]` to the fields; a ring's rows are shifts of one row.
    couplings: Vec<i32>,
    row_starts: Vec<usize>,
    /// The window terms of each pattern.
    window_terms: Vec<i32>,
}

struct GuidedLattice {
    layout: Words,
    sites: usize,
    span: usize,
    rules: Vec<GuidedRule>,
    allowed: Vec<u64>,
    guide: Quantised,
    /// The rate of the fastest rule.
    unit: f64,
    /// Room for the most moves in any state, and one chunk more.
    capacity: usize,
}

/// A state. Its moves are listed in chunks of [`LANES`].
struct Parts<'a> {
    words: &'a mut [u64],
    fields: &'a mut [i32],
    tail: &'a mut [u64; TAIL],
    /// The log of each move's guided rate over the unit.
    exponents: &'a mut [i32],
    /// rule << 16 | word << 6 | bit.
    moves: &'a mut [u32],
    /// The running sums of those rates down each lane.
    ends: &'a mut [[f64; LANES]],
}

fn quanta(value: f64) -> i32 {
    (value / QUANTUM).round() as i32
}

impl Quantised {
    fn new(lattice: &Lattice, terms: &Terms, windows: &Windows, coefficients: &[f64]) -> Self {
        let sites = lattice.sites;
        let coupling = |a: usize, b: usize| quanta(terms.coupling(a, b % sites, coefficients));
        let length = (sites + if lattice.ring { lattice.span() - 1 } else { 0 }).next_multiple_of(LANES);
        let (couplings, row_starts) = if lattice.ring {
            (
                (0..sites + length).map(|other| coupling(0, other)).collect(),
                (0..sites).map(|site| sites - site).collect(),
            )
        } else {
            let entries = (0..sites * length).map(|entry| coupling(entry / length, entry % length));
            (entries.collect(), (0..sites).map(|site| site * length).collect())
        };
        let window_term = |pattern: usize| {
            let present = windows.products.iter().zip(&coefficients[terms.labels.len()..]);
            quanta(present.filter(|&(product, _)| pattern & product == *product).map(|(_, value)| value).sum())
        };
        Self {
            bare_fields: (0..length).map(|site| quanta(terms.single_sum(site % sites, 1.0, coefficients))).collect(),
            couplings,
            row_starts,
            window_terms: (0..1 << windows.length).map(window_term).collect(),
        }
    }

    #[inline(always)]
    fn row(&self, site: usize) -> &[i32] {
        &self.couplings[self.row_starts[site]..]
    }

    #[inline(always)]
    fn add_site(&self, fields: &mut [i32], site: usize, sign: i32) {
        let row = self.row(site)[..self.bare_fields.len()].as_chunks::<LANES>().0;
        for (fields, row) in fields.as_chunks_mut::<LANES>().0.iter_mut().zip(row) {
            *fields = std::array::from_fn(|lane| fields[lane].wrapping_add(sign.wrapping_mul(row[lane])));
        }
    }
}

impl GuidedRule {
    /// `None` if the exponent of one of its moves could pass the range of its type.
    fn new(rule: &BitRule, source: &Rule, lattice: &Lattice, guide: &Quantised, unit: f64) -> Option<Self> {
        let flips: Vec<(usize, i32)> =
            source.changes.iter().map(|&(offset, new)| (offset, 2 * i32::from(new) - 1)).collect();
        let (terms, reach) = (&guide.window_terms, guide.window_terms.len().ilog2() as usize - 1);
        let flip = rule.flip.unbounded_shr(rule.flip.trailing_zeros()) as usize;
        let extent = (usize::BITS - flip.leading_zeros()) as usize;
        let around = |bits: usize| {
            (0..extent + reach).map(|start| i64::from(terms[bits >> start & (terms.len() - 1)])).sum::<i64>()
        };
        let patterns = if reach == 0 { 1 } else { 1usize << (extent + 2 * reach) };
        let window_changes: Vec<i64> = (0..patterns).map(|bits| around(bits ^ flip << reach) - around(bits)).collect();

        let log_rate = if rule.each.rate > 0.0 { quanta(libm::log(rule.each.rate / unit)) } else { 0 };
        let coupling =
            |position: usize, offset: usize, other: usize| i64::from(guide.row(lattice.site(position, offset))[other]);
        let offset = |position: usize| {
            let pairs = flips.iter().flat_map(|a| flips.iter().filter(move |b| a.0 < b.0).map(move |b| (a, b)));
            let mutual =
                pairs.map(|(a, b)| i64::from(a.1 * b.1) * coupling(position, a.0, lattice.site(position, b.0)));
            i64::from(log_rate) + mutual.sum::<i64>()
        };
        let offsets: Vec<i64> = (0..lattice.sites).map(offset).chain([0; VIEW]).collect();
        let extreme = |position: usize| {
            let signed = |term: &dyn Fn(usize) -> i64| {
                flips.iter().map(|&(offset, sign)| i64::from(sign) * term(offset)).sum::<i64>().abs()
            };
            let pairs: i64 = (0..lattice.sites).map(|other| signed(&|offset| coupling(position, offset, other))).sum();
            offsets[position].abs() + signed(&|offset| guide.bare_fields[lattice.site(position, offset)].into()) + pairs
        };
        // All positions of a ring are alike.
        let positions = rule.positions.clone().take(if lattice.ring { 1 } else { usize::MAX });
        let largest =
            positions.map(extreme).max().unwrap_or(0) + window_changes.iter().map(|change| change.abs()).max()?;
        let narrowed = |values: &[i64]| values.iter().map(|&value| value as i32).collect();
        (largest < i32::MAX.into() && log_rate > -RANGE / 2 * OCTAVE).then(|| Self {
            rule: rule.clone(),
            window_changes: narrowed(&window_changes),
            offsets: narrowed(&offsets),
            flips: flips.clone(),
            log_rate,
        })
    }

    /// Lists some matches of one word; `flips` are the rule's own.
    #[inline(always)]
    fn list(&self, flips: &[(usize, i32)], found: Matches, exponents: &mut [i32], moves: &mut [u32]) {
        let Matches { mut mask, surroundings, label, fields, offsets } = found;
        let changes = &self.window_changes[..];
        let Some(patterns) = changes.len().checked_sub(1) else { return };
        for (exponent, entry) in exponents.iter_mut().zip(moves) {
            let bit = mask.trailing_zeros() as usize % 64;
            mask &= mask.wrapping_sub(1);
            let local = changes[(surroundings >> bit) as usize & patterns].wrapping_add(offsets[bit]);
            let field = |offset: usize| fields[bit + offset % LONGEST_RULE];
            *exponent =
                flips.iter().fold(local, |sum, &(offset, sign)| sum.wrapping_add(sign.wrapping_mul(field(offset))));
            *entry = label + bit as u32;
        }
    }
}

/// A rule's matches in one word. Everything counts from the word's first site, and fixed lengths spare the checks.
struct Matches<'a> {
    mask: u64,
    /// Begins with the first site that a window can share with a flip of the match at bit 0.
    surroundings: u64,
    label: u32,
    fields: &'a [i32; VIEW],
    offsets: &'a [i32; VIEW],
}

#[inline(always)]
fn view(values: &[i32], first: u32) -> &[i32; VIEW] {
    values[first as usize..].first_chunk().unwrap_or(&[0; VIEW])
}

pub fn kernel(
    lattice: &Lattice,
    k: f64,
    terms: &Terms,
    windows: &Windows,
    coefficients: &[f64],
) -> Result<Box<dyn Kernel>> {
    let (sites, span, reach) = (lattice.sites, lattice.span(), windows.length - 1);
    let (guide, bit_rules) = (Quantised::new(lattice, terms, windows, coefficients), BitRule::all(lattice, k)?);
    let unit = bit_rules.iter().map(|rule| rule.each.rate).fold(0.0, f64::max);
    let rules =
        bit_rules.iter().zip(&lattice.rules).map(|(rule, source)| GuidedRule::new(rule, source, lattice, &guide, unit));
    let rules =
        rules.collect::<Option<_>>().filter(|_| coefficients.iter().all(|value| value.abs() < f64::from(RANGE)));
    let at_once =
        |pattern: u64| bit_rules.iter().filter(|rule| rule.matches(1, span, |offset| pattern >> offset) != 0).count();
    let layout = Words::new(lattice, reach, span - 1 + reach);
    Ok(Box::new(GuidedLattice {
        rules: rules.ok_or_else(out_of_range)?,
        allowed: layout.allowed(&bit_rules),
        capacity: ((0..1 << span).map(at_once).fold(1, usize::max) * sites).next_multiple_of(LANES) + LANES,
        layout,
        sites,
        span,
        guide,
        unit,
    }))
}

#[cold]
fn out_of_range() -> Error {
    Error::run("the guided rates span too wide a range; use guide = \"none\"")
}

impl GuidedLattice {
    #[inline(always)]
    fn split<'a>(&self, state: &'a mut [u64]) -> Parts<'a> {
        let (rest, tail) = state.split_last_chunk_mut().expect("a state ends in its tail");
        let (words, rest) = rest.split_at_mut(self.layout.len());
        let (fields, rest) = rest.split_at_mut((self.guide.bare_fields.len() + VIEW) / 2);
        let (exponents, rest) = rest.split_at_mut(self.capacity / 2);
        let (moves, ends) = rest.split_at_mut(self.capacity / 2);
        let (fields, exponents, moves) = (cast_slice_mut(fields), cast_slice_mut(exponents), cast_slice_mut(moves));
        Parts { words, fields, tail, exponents, moves, ends: cast_slice_mut(ends).as_chunks_mut().0 }
    }

    /// Lists every move, and returns the totals without the guide.
    #[inline(always)]
    fn list_moves(&self, parts: &mut Parts) -> Local {
        let (mut unguided, mut count, mut allowed) = (Local::default(), 0, self.allowed.iter());
        for ((index, word), &bits) in (0..).zip(&self.layout.words).zip(&*parts.words) {
            for ((number, guided), &allowed) in (0..).zip(&self.rules).zip(&mut allowed) {
                let shifted = |offset: usize| bits >> offset;
                let mask = if self.span <= 3 {
                    guided.rule.matches(allowed, 3, shifted)
                } else {
                    guided.rule.matches(allowed, self.span, shifted)
                };
                guided.rule.add_to(&mut unguided, mask.count_ones().into());
                if guided.rule.each.rate == 0.0 {
                    continue;
                }
                let places = count..count + mask.count_ones() as usize;
                count = places.end;
                let found = Matches {
                    mask: mask >> self.layout.before,
                    surroundings: bits.wrapping_shr(guided.rule.flip.trailing_zeros()),
                    label: number << 16 | index << 6,
                    fields: view(parts.fields, word.first_site),
                    offsets: view(&guided.offsets, word.first_site),
                };
                let (exponents, moves) = (&mut parts.exponents[places.clone()], &mut parts.moves[places]);
                // The usual flips are spelt out so that the loop over them unrolls with its signs known.
                match guided.flips[..] {
                    [one] => guided.list(&[one], found, exponents, moves),
                    [(0, -1), (1, 1)] => guided.list(&[(0, -1), (1, 1)], found, exponents, moves),
                    [first, second] => guided.list(&[first, second], found, exponents, moves),
                    _ => guided.list(&guided.flips, found, exponents, moves),
                }
            }
        }
        parts.exponents[count..count + LANES].fill(i32::MIN);
        parts.tail[LANES] = count.div_ceil(LANES) as u64;
        unguided
    }

    /// The label of the move that `target` falls on; log u takes its change.
    #[inline(always)]
    fn choose(&self, parts: &mut Parts, target: f64) -> usize {
        let place = parts.find(target / self.unit);
        let chosen = parts.moves[place] as usize;
        let change = i64::from(parts.exponents[place]) - i64::from(self.rules[chosen >> 16].log_rate);
        parts.tail[LANES + 1] = parts.tail[LANES + 1].wrapping_add_signed(change);
        chosen
    }

    /// Flips the sites of a move, brings the fields up to date, and returns g.
    #[inline(always)]
    fn make(&self, parts: &mut Parts, chosen: usize) -> f64 {
        let (guided, word, bit) = (&self.rules[chosen >> 16], (chosen & 0xffff) >> 6, chosen & 63);
        let (position, flip) =
            (self.layout.words[word].first_site as usize + bit, guided.rule.flip << (bit + self.layout.before));
        parts.words[word] ^= flip;
        self.layout.echoes(word, flip).into_iter().for_each(|(neighbour, echo)| parts.words[neighbour] ^= echo);
        for &(offset, sign) in &guided.flips {
            let site = position + offset;
            self.guide.add_site(
                parts.fields,
                std::hint::select_unpredictable(site >= self.sites, site.wrapping_sub(self.sites), site),
                sign,
            );
        }
        guided.rule.increment
    }

    #[inline(always)]
    fn survey(&self, parts: &mut Parts) -> Result<Local> {
        let unguided = self.list_moves(parts);
        Self::weigh(parts);
        self.total(parts.tail, unguided)
    }

    /// Turns the listed moves into running sums of their rates.
    #[inline(always)]
    fn weigh(parts: &mut Parts) {
        let chunks = &parts.exponents.as_chunks::<LANES>().0[..parts.tail[LANES] as usize];
        let lanes = running_sums(chunks, parts.ends);
        parts.tail[..LANES].copy_from_slice(&lanes.map(f64::to_bits));
    }

    #[inline(always)]
    fn total(&self, tail: &mut [u64; TAIL], unguided: Local) -> Result<Local> {
        let mut total = 0.0;
        for end in &mut tail[..LANES] {
            total += f64::from_bits(*end);
            *end = total.to_bits();
        }
        let rate = total * self.unit;
        if total > 2f64.powi(RANGE) || rate > LARGEST_RATE {
            return Err(out_of_range());
        }
        let local = Local { rate, potential: unguided.potential + (rate - unguided.rate), drift: unguided.drift };
        tail[LANES + 2..].copy_from_slice(&[local.rate, local.potential, local.drift].map(f64::to_bits));
        Ok(local)
    }
}

/// Fills `ends` with the running sums of the rates down each lane, and returns the last.
#[inline(always)]
fn running_sums(exponents: &[[i32; LANES]], ends: &mut [[f64; LANES]]) -> [f64; LANES] {
    let mut lanes = [0.0; LANES];
    for (exponents, ends) in exponents.iter().zip(ends) {
        // Kept apart from the widening, which would halve the width of its vectors.
        let rates = std::hint::black_box(std::array::from_fn::<f32, LANES, _>(|lane| power_of_two(exponents[lane])));
        for lane in 0..LANES {
            lanes[lane] += f64::from(rates[lane]);
        }
        *ends = lanes;
    }
    lanes
}

impl Parts<'_> {
    /// The place of the move at `target`, in units: first its lane, then its chunk. Rounding never leads to a
    /// place without a rate, since each point is kept below the last running sum.
    #[inline(always)]
    fn find(&self, target: f64) -> usize {
        let (lane_ends, chunks) = (self.tail.map(f64::from_bits), &self.ends[..self.tail[LANES] as usize]);
        let below = |point: f64, end: f64| lesser(point, end * (1.0 - f64::EPSILON));
        let point = below(target, lane_ends[LANES - 1]);
        let lane = lane_ends[..LANES].iter().map(|&end| usize::from(end <= point)).sum::<usize>() % LANES;
        let before = lane_ends[lane.wrapping_sub(1) % LANES] * f64::from(u8::from(lane > 0));
        let point = below(point - before, chunks[chunks.len() - 1][lane]);
        LANES * chunks.iter().map(|ends| usize::from(ends[lane] <= point)).sum::<usize>() + lane
    }
}

impl Encoding for GuidedLattice {
    fn words(&self) -> usize {
        self.layout.len() + (self.guide.bare_fields.len() + VIEW) / 2 + 2 * self.capacity + TAIL
    }

    fn core_words(&self) -> usize {
        self.layout.len()
    }

    fn encode(&self, values: &[f64], state: &mut [u64]) {
        self.layout.encode(values, state);
    }

    fn decode(&self, core: &[u64], values: &mut [f64]) {
        self.layout.decode(core, values);
    }

    fn rebuild(&self, state: &mut [u64]) -> Result<()> {
        let (mut parts, guide, mut log_guide) = (self.split(state), &self.guide, 0);
        // The fields themselves may wrap round, so log u is summed from a wide copy.
        let mut wide: Vec<i64> = guide.bare_fields.iter().map(|&field| field.into()).collect();
        for (word, &bits) in self.layout.words.iter().zip(&*parts.words) {
            for offset in (0..word.sites as usize).filter(|offset| bits >> (self.layout.before + offset) & 1 == 1) {
                let (site, window) =
                    (word.first_site as usize + offset, (bits >> (self.layout.before + offset)) as usize);
                log_guide += wide[site] + i64::from(guide.window_terms[window & (guide.window_terms.len() - 1)]);
                wide.iter_mut().zip(guide.row(site)).for_each(|(field, &coupling)| *field += i64::from(coupling));
            }
        }
        parts.fields.iter_mut().zip(wide).for_each(|(field, wide)| *field = wide as i32);
        parts.tail[LANES + 1] = log_guide as u64;
        self.survey(&mut parts).map(drop)
    }

    fn log_guide(&self, state: &[u64]) -> Option<f64> {
        Some(state[state.len() - 4] as i64 as f64 * QUANTUM)
    }

    fn cost(&self) -> f64 {
        let lists = (self.rules.len() * self.layout.len()) as f64;
        50.0 + 10.0 * lists + self.sites as f64 * (0.6 + 0.2 * self.rules.len().min(8) as f64)
    }
}

impl Mutation for GuidedLattice {
    #[inline(always)]
    fn local(&self, state: &[u64]) -> Local {
        Local::at_end_of(state)
    }

    #[inline(always)]
    fn jump(&self, _: Cpu, state: &mut [u64], target: f64, _: &mut Stream) -> Result<(f64, Local)> {
        let mut parts = self.split(state);
        let chosen = self.choose(&mut parts, target);
        Ok((self.make(&mut parts, chosen), self.survey(&mut parts)?))
    }
}
