//! The kernel for two-valued lattices of any length. A jump touches one word, and a tree of each rule's running
//! counts of matches leads to that word in a few steps of vector compares.

use super::strip::Strip;
use super::words::{BitRule, Words};
use crate::error::Result;
use crate::kernels::cpu::{self, Cpu};
use crate::kernels::encoding::Encoding;
use crate::kernels::kernel::Kernel;
use crate::kernels::mutation::{Mutation, Round};
use crate::model::Packing;
use crate::numeric::random::Stream;
use crate::tilt::Local;
use bytemuck::{Pod, cast_slice, cast_slice_mut};

/// The clones that go through each stage of a jump together.
const GROUP: usize = 64;
const FANOUT: usize = 16;
/// The matches under each child and all children before it.
type Node<C> = [C; FANOUT];

/// A number of matches.
trait Count: Pod + Ord + Send + Sync + Into<i32> {
    /// The levels of a tree of such counts; 0 if it may have any number.
    const LEVELS: usize;
    fn of(value: i32) -> Self;
    fn plus(self, other: Self) -> Self;

    /// How many entries of a node are at most `limit`.
    #[inline(always)]
    fn at_most(cpu: Cpu, node: &Node<Self>, limit: i32) -> u32 {
        #[cfg(target_arch = "x86_64")]
        if let (true, Ok(register)) = (cpu.has_avx2(), bytemuck::try_cast(*node)) {
            use std::arch::x86_64::*;
            // SAFETY: AVX2 has been detected.
            let above = unsafe { _mm256_movemask_epi8(_mm256_cmpgt_epi16(register, _mm256_set1_epi16(limit as i16))) };
            return above.trailing_zeros() / 2;
        }
        let _ = cpu;
        node.iter().map(|&end| u32::from(end <= Self::of(limit))).sum()
    }
}

macro_rules! count {
    ($($kind:ty: $levels:literal),*) => {$(
        impl Count for $kind {
            const LEVELS: usize = $levels;

            #[inline(always)]
            fn of(value: i32) -> Self {
                value as Self
            }

            #[inline(always)]
            fn plus(self, other: Self) -> Self {
                self.wrapping_add(other)
            }
        }
    )*};
}
// Up to 256 words a node fits in one register.
count!(i16: 2, i32: 0);

/// A state is its words, padded to whole nodes, then each rule's tree with the root last. A constant is 0 if not
/// known ahead. Methods take many states and the `base` node of one, which costs far fewer checks than slicing.
struct Long<C, const RULES: usize, const SPAN: usize> {
    layout: Words,
    span: usize,
    rules: Vec<BitRule>,
    allowed: Vec<u64>,
    /// Where each level of the first tree begins, from the lowest.
    levels: Vec<usize>,
    /// Nodes in one tree, and in a state.
    tree: usize,
    stride: usize,
    /// For each child, all ones from that child on.
    from_child: [Node<C>; FANOUT],
}

/// The way down a rule's tree to its `nth` match under the node, or in the word, at `place`.
#[derive(Clone, Copy, Default)]
struct Search {
    rule: u32,
    nth: u32,
    place: u32,
}

pub fn long_kernel(lattice: &Strip, rules: Vec<BitRule>) -> Box<dyn Kernel> {
    let layout = Words::new(lattice);
    match (rules.len(), lattice.span()) {
        _ if layout.len() > FANOUT * FANOUT => Box::new(Long::<i32, 0, 0>::new(lattice, layout, rules)),
        (1, ..=2) => Box::new(Long::<i16, 1, 2>::new(lattice, layout, rules)),
        (2, ..=2) => Box::new(Long::<i16, 2, 2>::new(lattice, layout, rules)),
        (_, ..=3) => Box::new(Long::<i16, 0, 3>::new(lattice, layout, rules)),
        _ => Box::new(Long::<i16, 0, 0>::new(lattice, layout, rules)),
    }
}

impl<C: Count, const RULES: usize, const SPAN: usize> Long<C, RULES, SPAN> {
    const NODE_WORDS: usize = size_of::<Node<C>>() / 8;

    fn new(lattice: &Strip, layout: Words, rules: Vec<BitRule>) -> Self {
        let (mut levels, mut tree, mut children) = (Vec::new(), 0, layout.len());
        let first = layout.len().div_ceil(Self::NODE_WORDS);
        while levels.len() < C::LEVELS || children > 1 {
            children = children.div_ceil(FANOUT);
            levels.push(first + tree);
            tree += children;
        }
        let from_child = std::array::from_fn(|first| std::array::from_fn(|child| C::of(-i32::from(child >= first))));
        let (allowed, stride) = (layout.allowed(&rules), first + rules.len() * tree);
        Self { layout, span: lattice.span(), rules, allowed, levels, tree, stride, from_child }
    }

    #[inline(always)]
    fn rules(&self) -> &[BitRule] {
        if RULES == 0 { &self.rules } else { &self.rules[..RULES] }
    }

    #[inline(always)]
    fn levels(&self) -> &[usize] {
        if C::LEVELS == 0 { &self.levels } else { &self.levels[..C::LEVELS] }
    }

    #[inline(always)]
    fn rule_of(search: Search) -> usize {
        if RULES == 0 { search.rule as usize } else { search.rule as usize % RULES }
    }

    #[inline(always)]
    fn nodes(states: &[u64]) -> &[Node<C>] {
        cast_slice(states).as_chunks().0
    }

    #[inline(always)]
    fn matches(&self, rule: usize, word: usize, bits: u64) -> u64 {
        let allowed = self.allowed[word * self.rules().len() + rule];
        self.rules()[rule].matches(allowed, if SPAN == 0 { self.span } else { SPAN }, |offset| bits >> offset)
    }

    #[inline(always)]
    fn count(&self, states: &[u64], base: usize, rule: usize) -> i32 {
        let root = base + self.stride - 1 - (self.rules().len() - 1 - rule) * self.tree;
        Self::nodes(states)[root][FANOUT - 1].into()
    }

    #[inline(always)]
    fn totals(&self, states: &[u64], base: usize) -> Local {
        let mut local = Local::default();
        for (index, rule) in self.rules().iter().enumerate() {
            rule.add_to(&mut local, self.count(states, base, index).into());
        }
        local
    }

    #[inline(always)]
    fn add(&self, states: &mut [u64], base: usize, rule: usize, word: usize, change: i32) {
        let (nodes, mut place): (&mut [Node<C>], _) = (cast_slice_mut(states).as_chunks_mut().0, word);
        for level in self.levels() {
            let mask = &self.from_child[place % FANOUT];
            place /= FANOUT;
            let node = &mut nodes[base + rule * self.tree + level + place];
            *node = std::array::from_fn(|child| node[child].plus(C::of(change & mask[child].into())));
        }
    }

    /// The choice once the rule `index`, with `count` matches, has had its share of the rate after `before`.
    #[inline(always)]
    fn consider(&self, index: usize, count: i32, target: f64, before: &mut f64, so_far: Search) -> Search {
        let (rule, count) = (&self.rules()[index], f64::from(count));
        let (share, own) = (count * rule.each.rate, (index as u32, rule.nth_match(target - *before, count) as u32));
        let taken = (index == 0) | (target >= *before) & (share > 0.0);
        let (rule, nth) = std::hint::select_unpredictable(taken, own, (so_far.rule, so_far.nth));
        *before += share;
        Search { rule, nth, place: 0 }
    }

    /// The rule that `target` falls on, and which of its matches.
    #[inline(always)]
    fn choose(&self, states: &[u64], base: usize, target: f64) -> Search {
        let (mut chosen, mut before) = (Search::default(), 0.0);
        for index in 0..self.rules().len() {
            chosen = self.consider(index, self.count(states, base, index), target, &mut before, chosen);
        }
        chosen
    }

    /// [`Self::choose`] for a group, as the columns of rules and matches that vector registers need.
    #[inline(always)]
    fn choose_all(&self, states: &[u64], bases: &[usize], targets: &[f64]) -> [[u32; GROUP]; 2] {
        let (mut counts, mut befores, mut rules, mut nths) = ([0; GROUP], [0.0; GROUP], [0; GROUP], [0; GROUP]);
        for index in 0..self.rules().len() {
            counts.iter_mut().zip(bases).for_each(|(count, &base)| *count = self.count(states, base, index));
            for (own, &target) in targets.iter().enumerate().take(bases.len().min(GROUP)) {
                let so_far = Search { rule: rules[own], nth: nths[own], place: 0 };
                let chosen = self.consider(index, counts[own], target, &mut befores[own], so_far);
                (rules[own], nths[own]) = (chosen.rule, chosen.nth);
            }
        }
        [rules, nths]
    }

    /// Goes from a node to the child that holds the match; `level` counts from the first of all states.
    #[inline(always)]
    fn descend(&self, cpu: Cpu, states: &[u64], level: usize, search: Search) -> Search {
        let node = &Self::nodes(states)[level + Self::rule_of(search) * self.tree + search.place as usize];
        let passed = C::at_most(cpu, node, search.nth as i32);
        let before = (node[passed.wrapping_sub(1) as usize % FANOUT].into() & -(passed as i32) >> 31) as u32;
        Search { nth: search.nth - before, place: search.place * FANOUT as u32 + passed, ..search }
    }

    /// The bits that the jump flips, once the search has come down to a word.
    #[inline(always)]
    fn flipped(&self, cpu: Cpu, states: &[u64], base: usize, found: Search) -> u64 {
        let (rule, word) = (Self::rule_of(found), found.place as usize);
        let matches = self.matches(rule, word, states[base * Self::NODE_WORDS + word]);
        self.rules()[rule].flip.wrapping_shl(cpu.nth_set_bit(matches, found.nth))
    }

    #[inline(always)]
    fn flip(&self, states: &mut [u64], base: usize, word: usize, flip: u64) {
        let old = states[base * Self::NODE_WORDS + word];
        for rule in 0..self.rules().len() {
            let count = |bits: u64| self.matches(rule, word, bits).count_ones() as i32;
            self.add(states, base, rule, word, count(old ^ flip) - count(old));
        }
        // Last, since the rules are read again after every store.
        states[base * Self::NODE_WORDS + word] = old ^ flip;
    }

    /// Flips the copies that the neighbours of a word hold.
    #[inline(always)]
    fn echo(&self, states: &mut [u64], base: usize, word: usize, flip: u64) {
        for (neighbour, echo) in self.layout.echoes(word, flip) {
            if echo != 0 {
                self.flip(states, base, neighbour, echo);
            }
        }
    }
}

impl<C: Count, const RULES: usize, const SPAN: usize> Encoding for Long<C, RULES, SPAN> {
    fn name(&self) -> &'static str {
        "bits in many words"
    }
    fn words(&self) -> usize {
        self.stride * Self::NODE_WORDS
    }

    fn pack(&self, packing: Packing, states: &[u64], rows: &mut [u64]) {
        let each = states.chunks_exact(self.words()).zip(rows.chunks_exact_mut(packing.words()));
        each.for_each(|(state, row)| self.layout.pack(state, row));
    }

    fn load(&self, values: &[f64], state: &mut [u64]) -> Result<()> {
        state.fill(0);
        self.layout.encode(values, state);
        for word in 0..self.layout.len() {
            for rule in 0..self.rules.len() {
                self.add(state, 0, rule, word, self.matches(rule, word, state[word]).count_ones() as i32);
            }
        }
        Ok(())
    }

    fn cost(&self) -> f64 {
        15.0 + (self.rules.len() * (self.span + 2 * self.levels.len() + 2)) as f64
    }
}

impl<C: Count, const RULES: usize, const SPAN: usize> Mutation for Long<C, RULES, SPAN> {
    #[inline(always)]
    fn local(&self, state: &[u64]) -> Local {
        self.totals(state, 0)
    }

    #[inline(always)]
    fn foresee(&self, state: &[u64], target: f64) {
        if let ([lowest, root], true) = (self.levels(), self.layout.len() > FANOUT) {
            let search = self.descend(Cpu::PLAIN, state, *root, self.choose(state, 0, target));
            let place = search.place as usize;
            cpu::prefetch(Self::nodes(state), lowest + Self::rule_of(search) * self.tree + place);
            [0, FANOUT / 2, FANOUT - 1].into_iter().for_each(|word| cpu::prefetch(state, place * FANOUT + word));
        }
    }

    #[inline(always)]
    fn jump(&self, cpu: Cpu, state: &mut [u64], target: f64, _: &mut Stream) -> Result<(f64, Local)> {
        let mut search = self.choose(state, 0, target);
        for &level in self.levels().iter().rev() {
            search = self.descend(cpu, state, level, search);
        }
        let (word, flip) = (search.place as usize, self.flipped(cpu, state, 0, search));
        self.flip(state, 0, word, flip);
        if self.layout.has_copies(word, flip) {
            self.echo(state, 0, word, flip);
        }
        Ok((self.rules()[Self::rule_of(search)].increment, self.local(state)))
    }

    #[inline(always)]
    fn jump_all(&self, cpu: Cpu, round: &mut Round, mut done: impl FnMut(usize, f64, Local)) -> Result<()> {
        let (states, mut searches, mut flips) = (&mut *round.states, [Search::default(); GROUP], [0; GROUP]);
        let mut bases = [0; GROUP];
        for (group, (clones, targets)) in round.clones.chunks(GROUP).zip(round.targets.chunks(GROUP)).enumerate() {
            bases.iter_mut().zip(clones).for_each(|(base, &clone)| *base = clone as usize * self.stride);
            let bases = &bases[..clones.len()];
            let [rules, nths] = self.choose_all(states, bases, targets);
            let (lower, root) = self.levels().split_at(self.levels().len() - 1);
            for (((base, search), &rule), &nth) in bases.iter().zip(&mut searches).zip(&rules).zip(&nths) {
                *search = self.descend(cpu, states, base + root[0], Search { rule, nth, place: 0 });
            }
            for level in lower.iter().rev() {
                for (base, search) in bases.iter().zip(&mut searches) {
                    *search = self.descend(cpu, states, base + level, *search);
                }
            }
            let mut echoing = 0u64;
            for (own, ((&base, &search), kept)) in bases.iter().zip(&searches).zip(&mut flips).enumerate() {
                let flip = self.flipped(cpu, states, base, search);
                echoing |= u64::from(self.layout.has_copies(search.place as usize, flip)) << own;
                self.flip(states, base, search.place as usize, flip);
                *kept = flip;
            }
            while echoing != 0 {
                let own = echoing.trailing_zeros() as usize;
                self.echo(states, bases[own], searches[own].place as usize, flips[own]);
                echoing &= echoing - 1;
            }
            for (own, (&base, &search)) in bases.iter().zip(&searches).enumerate() {
                done(group * GROUP + own, self.rules()[Self::rule_of(search)].increment, self.totals(states, base));
            }
        }
        Ok(())
    }
}
