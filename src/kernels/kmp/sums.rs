//! A tree of sums over one row of numbers in a state. Nodes are summed afresh, so rounding errors never pile up.

use crate::kernels::cpu::Cpu;

#[cfg(target_arch = "x86_64")]
use {bytemuck::must_cast, std::arch::x86_64::*};

const FANOUT: usize = 8;

type Block = [f64; FANOUT];

pub struct Sums {
    /// Where each level begins and how many nodes it has, from the leaves to the root.
    levels: Vec<(usize, usize)>,
}

impl Sums {
    pub fn new(start: usize, leaves: usize) -> Self {
        let mut levels = vec![(start, leaves)];
        while let &[.., (start, nodes)] = &levels[..]
            && (nodes > 1 || levels.len() == 1)
        {
            levels.push((start + nodes.next_multiple_of(FANOUT), nodes.div_ceil(FANOUT)));
        }
        Self { levels }
    }

    /// The levels above the leaves.
    #[inline(always)]
    pub fn height(&self) -> usize {
        self.levels.len() - 1
    }

    #[inline(always)]
    pub fn leaves(&self) -> usize {
        self.levels[0].0
    }

    #[inline(always)]
    pub fn root(&self) -> usize {
        self.levels[self.height()].0
    }

    /// One above the leaves, from 1 to the height.
    #[inline(always)]
    pub fn level(&self, level: usize) -> Level {
        let (below, children) = self.levels[level - 1];
        Level { start: self.levels[level].0, below, children, shift: FANOUT.ilog2() * level as u32 }
    }

    pub fn refresh_all(&self, state: &mut [f64]) {
        (0..self.levels[0].1).step_by(FANOUT).for_each(|leaf| self.refresh_above(state, leaf));
    }

    /// Sums the nodes from a `leaf` to the root.
    pub fn refresh_above(&self, state: &mut [f64], leaf: usize) {
        assert!(self.root() < state.len() && leaf < self.levels[0].1);
        let place = (state.as_mut_ptr(), leaf);
        // SAFETY: as just checked.
        (1..=self.height()).for_each(|level| unsafe { self.level(level).refresh(Cpu::PLAIN, [place; 2]) });
    }
}

#[derive(Clone, Copy)]
pub struct Level {
    start: usize,
    /// Where the level below begins, and its nodes.
    below: usize,
    children: usize,
    /// From the number of a leaf to that of the node above it.
    shift: u32,
}

impl Level {
    /// Sums the node above a leaf for each of some `items`, which give the state and the leaf.
    ///
    /// # Safety
    /// Each state holds the whole tree, which has that leaf.
    #[inline(always)]
    pub unsafe fn refresh_each<T>(self, cpu: Cpu, items: &[T], place: impl Fn(&T) -> (*mut f64, usize)) {
        let (twos, rest) = items.as_chunks();
        // SAFETY: as above.
        unsafe {
            for [first, second] in twos {
                self.refresh(cpu, [place(first), place(second)]);
            }
            if let [last] = rest {
                self.refresh(cpu, [place(last); 2]);
            }
        }
    }

    #[inline(always)]
    unsafe fn refresh(self, cpu: Cpu, [(state, leaf), (other_state, other_leaf)]: [(*mut f64, usize); 2]) {
        let (node, other) = (leaf >> self.shift, other_leaf >> self.shift);
        // SAFETY: as above.
        unsafe {
            let sums = sums_of(cpu, [self.block(state, node), self.block(other_state, other)]);
            (*state.add(self.start + node), *other_state.add(self.start + other)) = sums.into();
        }
    }

    /// For each child of `node`, the sum of those before it.
    ///
    /// # Safety
    /// `state` holds the whole tree, which has that node on this level.
    #[inline(always)]
    pub unsafe fn starts(self, cpu: Cpu, state: *const f64, node: usize) -> Block {
        // SAFETY: as above.
        starts_of(cpu, unsafe { self.block(state, node) })
    }

    /// The child of `node` that `target` falls in, and what is left of the target.
    #[inline(always)]
    pub fn descend(self, cpu: Cpu, starts: &Block, (node, target): (usize, f64)) -> (usize, f64) {
        let child = place_among(cpu, starts, target);
        ((FANOUT * node + child).min(self.children - 1), target - starts[child % FANOUT])
    }

    #[inline(always)]
    unsafe fn block<'a>(self, state: *const f64, node: usize) -> &'a Block {
        // SAFETY: every node has a whole block below it.
        unsafe { &*state.add(self.below + FANOUT * node).cast() }
    }
}

/// The last place whose start is at most `target`. It is counted, since a branch would be guessed wrong.
#[inline(always)]
fn place_among(cpu: Cpu, starts: &Block, target: f64) -> usize {
    #[cfg(target_arch = "x86_64")]
    if cpu.has_avx2() {
        // SAFETY: AVX2 has been detected.
        let reached = unsafe {
            let ([low, high], target) = (must_cast::<_, [__m256d; 2]>(*starts), _mm256_set1_pd(target));
            _mm256_movemask_pd(_mm256_cmp_pd::<_CMP_LE_OQ>(low, target))
                | _mm256_movemask_pd(_mm256_cmp_pd::<_CMP_LE_OQ>(high, target)) << 4
        };
        return (reached >> 1).count_ones() as usize;
    }
    let _ = cpu;
    starts[1..].iter().map(|&start| usize::from(start <= target)).sum()
}

#[inline(always)]
fn sums_of(cpu: Cpu, blocks: [&Block; 2]) -> [f64; 2] {
    #[cfg(target_arch = "x86_64")]
    if cpu.has_avx2() {
        // SAFETY: AVX2 has been detected.
        return unsafe {
            let [a, b, c, d]: [__m256d; 4] = must_cast([*blocks[0], *blocks[1]]);
            let (first, second) = (_mm256_add_pd(a, b), _mm256_add_pd(c, d));
            let twos = _mm256_add_pd(_mm256_unpacklo_pd(first, second), _mm256_unpackhi_pd(first, second));
            must_cast(_mm_add_pd(_mm256_castpd256_pd128(twos), _mm256_extractf128_pd::<1>(twos)))
        };
    }
    let _ = cpu;
    blocks.map(|own| ((own[0] + own[4]) + (own[1] + own[5])) + ((own[2] + own[6]) + (own[3] + own[7])))
}

#[inline(always)]
fn starts_of(cpu: Cpu, rates: &Block) -> Block {
    #[cfg(target_arch = "x86_64")]
    if cpu.has_avx2() {
        // SAFETY: AVX2 has been detected.
        return unsafe {
            let [low, high]: [__m256d; 2] = must_cast(*rates);
            let ((low, twos), (high, _)) = (starts_and_twos(low), starts_and_twos(high));
            must_cast([low, _mm256_add_pd(_mm256_add_pd(twos, _mm256_permute2f128_pd::<1>(twos, twos)), high)])
        };
    }
    let (_, [a, b, c, d, e, f, g, _]) = (cpu, *rates);
    let four = (a + b) + (c + d);
    [0.0, a, a + b, (a + b) + c, four, four + e, four + (e + f), four + ((e + f) + g)]
}

/// The starts of four rates, and the sum of each with its partner.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
#[inline]
fn starts_and_twos(rates: __m256d) -> (__m256d, __m256d) {
    let twos = _mm256_add_pd(rates, _mm256_permute_pd::<0b0101>(rates));
    (_mm256_add_pd(_mm256_permute2f128_pd::<0x08>(twos, twos), _mm256_unpacklo_pd(_mm256_setzero_pd(), rates)), twos)
}
