//! The guided kernel for two-valued lattices.
//!
//! log u is a whole number of quanta, so each site's field is updated exactly, by vector additions, and u(y)/u(x)
//! is two table look-ups. The guide is the rounded one, and no error enters.

use super::terms::{Terms, Windows};
use crate::engine::Kernel;
use crate::error::{Error, Result};
use crate::models::lattice::{BitRule, Lattice, Words};
use crate::numeric::cpu::Cpu;
use crate::numeric::random::Stream;
use crate::process::{Encoding, LARGEST_RATE, Local, Mutation};
use std::sync::LazyLock;

const QUANTUM: f64 = 1.0 / 65_536.0;
/// Fields are added in whole vectors of this many.
const VECTOR: usize = 8;
/// Entries of the coarse table of exponentials: it covers ±32.
const COARSE: usize = 1 << 14;

struct Exponentials {
    coarse: [f64; COARSE],
    fine: [f64; 256],
}

static EXPONENTIALS: LazyLock<Box<Exponentials>> = LazyLock::new(|| {
    Box::new(Exponentials {
        coarse: std::array::from_fn(|step| libm::exp((step as f64 - (COARSE / 2) as f64) * 256.0 * QUANTUM)),
        fine: std::array::from_fn(|step| libm::exp(step as f64 * QUANTUM)),
    })
});

impl Exponentials {
    #[inline(always)]
    fn of(&self, quanta: i32) -> f64 {
        #[cold]
        fn beyond_the_table(quanta: i32) -> f64 {
            libm::exp(f64::from(quanta) * QUANTUM)
        }
        match self.coarse.get(((quanta >> 8) + (COARSE / 2) as i32) as usize) {
            Some(coarse) => coarse * self.fine[quanta as usize & 255],
            None => beyond_the_table(quanta),
        }
    }
}

/// What the guide needs to know of a rule. Offsets count from the rule's position.
struct GuidedRule {
    rule: BitRule,
    /// (offset, +1 or −1) of each site that flips.
    flips: Vec<(usize, i32)>,
    /// The change of the window terms, by the sites around the flips.
    window_changes: Vec<i32>,
    /// The couplings among the flipped sites, by position.
    mutual: Vec<i32>,
}

/// A state is the words, the fields, the running sums of the moves' rates, the moves, their number, log u and its
/// [`Local`].
struct GuidedLattice {
    layout: Words,
    sites: usize,
    span: usize,
    rules: Vec<GuidedRule>,
    allowed: Vec<u64>,
    /// The fields of the empty lattice. On a ring they run on past the last site, so that no offset wraps.
    bare_fields: Vec<i32>,
    /// Site s adds `couplings[row_starts[s]..]` to the fields; a ring's rows are shifts of one row.
    couplings: Vec<i32>,
    row_starts: Vec<usize>,
    /// The window terms of each pattern.
    window_terms: Vec<i32>,
    /// The most moves in any state, made even.
    capacity: usize,
    exponentials: &'static Exponentials,
}

struct Parts<'a> {
    words: &'a mut [u64],
    fields: &'a mut [i32],
    ends: &'a mut [f64],
    /// rule << 16 | word << 6 | bit.
    moves: &'a mut [u32],
    /// The number of moves, log u, and the three words of the [`Local`].
    tail: &'a mut [u64],
}

pub fn kernel(
    lattice: &Lattice,
    k: f64,
    terms: &Terms,
    windows: &Windows,
    coefficients: &[f64],
) -> Result<Box<dyn Kernel>> {
    let (sites, span, reach) = (lattice.sites, lattice.span(), windows.length - 1);
    let quanta = |value: f64| (value / QUANTUM).round() as i32;
    let coupling = |a: usize, b: usize| quanta(terms.coupling(a % sites, b % sites, coefficients));
    let length = (sites + if lattice.ring { span - 1 } else { 0 }).next_multiple_of(VECTOR);
    let (couplings, row_starts): (Vec<i32>, Vec<usize>) = if lattice.ring {
        ((0..sites + length).map(|other| coupling(0, other)).collect(), (0..sites).map(|site| sites - site).collect())
    } else {
        (
            (0..sites * length).map(|entry| coupling(entry / length, entry % length)).collect(),
            (0..sites).map(|site| site * length).collect(),
        )
    };
    let bare_fields: Vec<i32> =
        (0..length).map(|site| quanta(terms.single_sum(site % sites, 1.0, coefficients))).collect();
    let of_windows = &coefficients[terms.labels.len()..];
    let strongest = |site: usize| {
        couplings[row_starts[site]..][..sites].iter().chain([&bare_fields[site]]).map(|&q| f64::from(q).abs()).sum()
    };
    let field_bound = (0..sites).map(strongest).fold(0.0, f64::max);
    let window_bound =
        windows.length as f64 * of_windows.iter().map(|coefficient| coefficient.abs()).sum::<f64>() / QUANTUM;
    if !coefficients.iter().all(|coefficient| coefficient.is_finite())
        || 2.0 * span as f64 * (field_bound + window_bound) > f64::from(i32::MAX)
    {
        return Err(Error::run("the guide's coefficients are too large"));
    }
    let window_term = |pattern: usize| {
        windows
            .products
            .iter()
            .zip(of_windows)
            .filter(|&(product, _)| pattern & product == *product)
            .map(|(_, &value)| quanta(value))
            .sum()
    };
    let window_terms: Vec<i32> = (0..1 << windows.length).map(window_term).collect();

    let bit_rules = BitRule::all(lattice, k)?;
    let guided = |(rule, source): (&BitRule, &crate::models::lattice::Rule)| {
        let flips: Vec<(usize, i32)> =
            source.changes.iter().map(|&(offset, new)| (offset, 2 * i32::from(new) - 1)).collect();
        let flip = rule.flip.unbounded_shr(rule.flip.trailing_zeros()) as usize;
        let extent = (usize::BITS - flip.leading_zeros()) as usize;
        let around = |bits: usize| {
            (0..extent + reach).map(|start| window_terms[bits >> start & (window_terms.len() - 1)]).sum::<i32>()
        };
        let patterns = if windows.count() == 0 { 1 } else { 1usize << (extent + 2 * reach) };
        let mutual = |position: usize| {
            let pairs = flips.iter().flat_map(|a| flips.iter().filter(move |b| a.0 < b.0).map(move |b| (a, b)));
            pairs.map(|(a, b)| a.1 * b.1 * coupling(position + a.0, position + b.0)).sum()
        };
        GuidedRule {
            rule: rule.clone(),
            window_changes: (0..patterns).map(|bits| around(bits ^ flip << reach) - around(bits)).collect(),
            mutual: (0..sites).map(mutual).collect(),
            flips,
        }
    };
    let at_once =
        |pattern: u64| bit_rules.iter().filter(|rule| rule.matches(1, span, |offset| pattern >> offset) != 0).count();
    let layout = Words::new(lattice, reach, span - 1 + reach);
    Ok(Box::new(GuidedLattice {
        rules: bit_rules.iter().zip(&lattice.rules).map(guided).collect(),
        allowed: layout.allowed(&bit_rules),
        capacity: ((0..1 << span).map(at_once).fold(1, usize::max) * sites).next_multiple_of(2),
        layout,
        sites,
        span,
        bare_fields,
        couplings,
        row_starts,
        window_terms,
        exponentials: &EXPONENTIALS,
    }))
}

/// A closure can be marked for inlining only where it is an argument.
fn inlined<F>(closure: F) -> F {
    closure
}

impl GuidedRule {
    /// log u(y)/u(x) for the match at `site`; `flips` are the rule's own.
    #[inline(always)]
    fn exponent(&self, flips: &[(usize, i32)], fields: &[i32], site: usize, surroundings: u64) -> i32 {
        let local = self.window_changes[surroundings as usize & (self.window_changes.len() - 1)] + self.mutual[site];
        flips.iter().fold(local, |sum, &(offset, sign)| sum + sign * fields[site + offset])
    }
}

impl GuidedLattice {
    #[inline(always)]
    fn split<'a>(&self, state: &'a mut [u64]) -> Parts<'a> {
        let (words, rest) = state.split_at_mut(self.layout.len());
        let (fields, rest) = rest.split_at_mut(self.bare_fields.len() / 2);
        let (ends, rest) = rest.split_at_mut(self.capacity);
        let (moves, tail) = rest.split_at_mut(self.capacity / 2);
        use bytemuck::cast_slice_mut as cast;
        Parts { words, fields: cast(fields), ends: cast(ends), moves: cast(moves), tail }
    }

    #[inline(always)]
    fn add_site(&self, fields: &mut [i32], site: usize, sign: i32) {
        let row = self.couplings[self.row_starts[site]..].as_chunks::<VECTOR>().0;
        for (fields, row) in fields.as_chunks_mut::<VECTOR>().0.iter_mut().zip(row) {
            *fields = std::array::from_fn(|lane| fields[lane] + sign * row[lane]);
        }
    }

    /// The bits around the match at `bit`, from the first that a window can share with a flipped site.
    #[inline(always)]
    fn surroundings(&self, guided: &GuidedRule, bits: u64, bit: u32) -> u64 {
        bits.wrapping_shr(bit + guided.rule.flip.trailing_zeros() - self.layout.before as u32)
    }

    /// Lists every move with its guided rate.
    #[inline(always)]
    fn survey(&self, parts: &mut Parts) -> Result<Local> {
        let (mut unguided, mut count, mut total) = (Local::default(), 0, 0.0);
        let mut allowed = self.allowed.iter();
        for (index, (word, &bits)) in self.layout.words.iter().zip(&*parts.words).enumerate() {
            let first_site = (word.first_site as usize).wrapping_sub(self.layout.before);
            for ((number, guided), &allowed) in self.rules.iter().enumerate().zip(&mut allowed) {
                let mut mask = guided.rule.matches(allowed, self.span, |offset| bits >> offset);
                guided.rule.add_to(&mut unguided, mask.count_ones().into());
                let label = (number << 16 | index << 6) as u32;
                let listed = count..count + mask.count_ones() as usize;
                let mut list = inlined(
                    #[inline(always)]
                    |flips: &[(usize, i32)]| {
                        for (end, entry) in parts.ends[listed.clone()].iter_mut().zip(&mut parts.moves[listed.clone()])
                        {
                            let bit = mask.trailing_zeros();
                            mask &= mask.wrapping_sub(1);
                            let site = first_site.wrapping_add(bit as usize);
                            let exponent =
                                guided.exponent(flips, parts.fields, site, self.surroundings(guided, bits, bit));
                            total += guided.rule.each.rate * self.exponentials.of(exponent);
                            (*end, *entry) = (total, label | bit);
                        }
                        count = listed.end;
                    },
                );
                // The usual flips are spelt out so that the loop over them unrolls with its signs known.
                match guided.flips[..] {
                    [] => {}
                    [one] => list(&[one]),
                    [(0, -1), (1, 1)] => list(&[(0, -1), (1, 1)]),
                    [first, second] => list(&[first, second]),
                    _ => list(&guided.flips),
                }
            }
        }
        if total > LARGEST_RATE {
            return Err(Error::run("a guided rate overflows; use guide = \"none\""));
        }
        let local =
            Local { rate: total, potential: unguided.potential + (total - unguided.rate), drift: unguided.drift };
        parts.tail[0] = count as u64;
        parts.tail[2..].copy_from_slice(&[local.rate, local.potential, local.drift].map(f64::to_bits));
        Ok(local)
    }
}

impl Encoding for GuidedLattice {
    fn words(&self) -> usize {
        self.layout.len() + self.bare_fields.len() / 2 + self.capacity * 3 / 2 + 5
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
        let mut parts = self.split(state);
        parts.fields.copy_from_slice(&self.bare_fields);
        let mut log_guide = 0;
        for (word, &bits) in self.layout.words.iter().zip(&*parts.words) {
            for offset in (0..word.sites as usize).filter(|offset| bits >> (self.layout.before + offset) & 1 == 1) {
                let (site, window) =
                    (word.first_site as usize + offset, (bits >> (self.layout.before + offset)) as usize);
                log_guide += i64::from(parts.fields[site])
                    + i64::from(self.window_terms[window & (self.window_terms.len() - 1)]);
                self.add_site(parts.fields, site, 1);
            }
        }
        parts.tail[1] = log_guide as u64;
        self.survey(&mut parts).map(drop)
    }

    fn log_guide(&self, state: &[u64]) -> Option<f64> {
        Some(state[state.len() - 4] as i64 as f64 * QUANTUM)
    }

    fn cost(&self) -> f64 {
        let lists = (self.rules.len() * self.layout.len()) as f64;
        20.0 + 6.0 * lists + self.sites as f64 * (0.3 + 0.15 * self.rules.len().min(8) as f64)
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
        let chosen = parts.moves[parts.ends[..parts.tail[0] as usize - 1].partition_point(|&end| end <= target)];
        let (guided, word, bit) = (&self.rules[chosen as usize >> 16], (chosen as usize & 0xffff) >> 6, chosen & 63);
        let position = self.layout.words[word].first_site as usize + bit as usize - self.layout.before;
        let exponent =
            guided.exponent(&guided.flips, parts.fields, position, self.surroundings(guided, parts.words[word], bit));
        parts.tail[1] = parts.tail[1].wrapping_add_signed(exponent.into());
        let flip = guided.rule.flip << bit;
        parts.words[word] ^= flip;
        self.layout.echoes(word, flip).into_iter().for_each(|(neighbour, echo)| parts.words[neighbour] ^= echo);
        for &(offset, sign) in &guided.flips {
            let site = position + offset;
            self.add_site(parts.fields, if site >= self.sites { site - self.sites } else { site }, sign);
        }
        Ok((guided.rule.increment, self.survey(&mut parts)?))
    }
}
