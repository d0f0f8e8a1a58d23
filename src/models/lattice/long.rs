//! The kernel for two-valued lattices of any length. A jump touches one word, and a tree of each rule's running
//! counts of matches leads to that word in a step or two of vector compares.

use super::words::Words;
use super::{BitRule, Lattice};
use crate::engine::Kernel;
use crate::error::Result;
use crate::numeric::cpu::Cpu;
use crate::numeric::random::Stream;
use crate::process::{Encoding, Local, Mutation};

const FANOUT: usize = 16;
/// The matches under each child and all children before it.
type Node = [u32; FANOUT];

/// A state is its words, then the nodes of each rule's tree with the root last. `SPAN` is 0 if not known ahead.
struct Long<const SPAN: usize> {
    layout: Words,
    span: usize,
    rules: Vec<BitRule>,
    allowed: Vec<u64>,
    /// Where each level of a tree begins, from the lowest.
    levels: Vec<usize>,
    /// Nodes in one tree.
    nodes: usize,
}

pub fn kernel(lattice: &Lattice, rules: Vec<BitRule>) -> Box<dyn Kernel> {
    if lattice.span() <= 2 {
        Box::new(Long::<2>::new(lattice, rules))
    } else {
        Box::new(Long::<0>::new(lattice, rules))
    }
}

impl<const SPAN: usize> Long<SPAN> {
    fn new(lattice: &Lattice, rules: Vec<BitRule>) -> Self {
        let layout = Words::new(lattice, 0, lattice.span() - 1);
        let (mut levels, mut nodes, mut children) = (Vec::new(), 0, layout.len());
        while levels.is_empty() || children > 1 {
            children = children.div_ceil(FANOUT);
            levels.push(nodes);
            nodes += children;
        }
        Self { allowed: layout.allowed(&rules), layout, span: lattice.span(), rules, levels, nodes }
    }

    #[inline(always)]
    fn matches(&self, rule: usize, word: usize, bits: u64) -> u64 {
        let allowed = self.allowed[word * self.rules.len() + rule];
        self.rules[rule].matches(allowed, if SPAN == 0 { self.span } else { SPAN }, |offset| bits >> offset)
    }

    #[inline(always)]
    fn count(&self, trees: &[Node], rule: usize) -> f64 {
        trees[(rule + 1) * self.nodes - 1][FANOUT - 1].into()
    }

    #[inline(always)]
    fn add(&self, trees: &mut [Node], rule: usize, word: usize, change: u32) {
        let mut place = word;
        for level in &self.levels {
            let child = (place % FANOUT) as i32;
            place /= FANOUT;
            let node = &mut trees[rule * self.nodes + level + place];
            *node =
                std::array::from_fn(|other| node[other].wrapping_add(if other as i32 >= child { change } else { 0 }));
        }
    }

    /// The word that holds a rule's `nth` match, and which of that word's matches it is.
    #[inline(always)]
    fn find(&self, trees: &[Node], rule: usize, mut nth: u32) -> (usize, u32) {
        let mut place = 0;
        for level in self.levels.iter().rev() {
            let node = &trees[rule * self.nodes + level + place];
            let passed = node.iter().map(|&end| u32::from(end as i32 <= nth as i32)).sum::<u32>() as usize;
            nth -= node[passed.wrapping_sub(1) % FANOUT] * u32::from(passed > 0);
            place = place * FANOUT + passed;
        }
        (place, nth)
    }

    #[inline(always)]
    fn flip(&self, words: &mut [u64], trees: &mut [Node], word: usize, flip: u64) {
        let old = words[word];
        words[word] ^= flip;
        for rule in 0..self.rules.len() {
            let count = |bits: u64| self.matches(rule, word, bits).count_ones();
            self.add(trees, rule, word, count(old ^ flip).wrapping_sub(count(old)));
        }
    }

    #[inline(always)]
    fn totals(&self, trees: &[Node]) -> Local {
        let mut local = Local::default();
        self.rules.iter().enumerate().for_each(|(index, rule)| rule.add_to(&mut local, self.count(trees, index)));
        local
    }

    #[inline(always)]
    fn split<'a>(&self, state: &'a mut [u64]) -> (&'a mut [u64], &'a mut [Node]) {
        let (words, cache) = state.split_at_mut(self.layout.len());
        (words, bytemuck::cast_slice_mut(cache).as_chunks_mut().0)
    }
}

impl<const SPAN: usize> Encoding for Long<SPAN> {
    fn words(&self) -> usize {
        self.layout.len() + self.rules.len() * self.nodes * FANOUT / 2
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
        let (words, trees) = self.split(state);
        trees.fill([0; FANOUT]);
        for (word, &bits) in words.iter().enumerate() {
            (0..self.rules.len())
                .for_each(|rule| self.add(trees, rule, word, self.matches(rule, word, bits).count_ones()));
        }
        Ok(())
    }

    fn cost(&self) -> f64 {
        15.0 + (self.rules.len() * (self.span + 2 * self.levels.len() + 2)) as f64
    }
}

impl<const SPAN: usize> Mutation for Long<SPAN> {
    #[inline(always)]
    fn local(&self, state: &[u64]) -> Local {
        self.totals(bytemuck::cast_slice(&state[self.layout.len()..]).as_chunks().0)
    }

    #[inline(always)]
    fn jump(&self, cpu: Cpu, state: &mut [u64], target: f64, _: &mut Stream) -> Result<(f64, Local)> {
        let (words, trees) = self.split(state);
        let (mut chosen, mut before) = ((0, 0), 0.0);
        for (index, rule) in self.rules.iter().enumerate() {
            let count = self.count(trees, index);
            let (share, own) = (count * rule.each.rate, (index, rule.nth_match(target - before, count) as u32));
            chosen = std::hint::select_unpredictable((target >= before) & (share > 0.0), own, chosen);
            before += share;
        }
        let (rule, (word, nth)) = (chosen.0, self.find(trees, chosen.0, chosen.1));
        let flip = self.rules[rule].flip.wrapping_shl(cpu.nth_set_bit(self.matches(rule, word, words[word]), nth));
        self.flip(words, trees, word, flip);
        for (neighbour, echo) in self.layout.echoes(word, flip) {
            if echo != 0 {
                self.flip(words, trees, neighbour, echo);
            }
        }
        Ok((self.rules[rule].increment, self.totals(trees)))
    }
}
