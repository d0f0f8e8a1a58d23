//! A network's state is three rows of numbers: the counts, and the two operands of each reaction's propensity.

use crate::kernels::cpu::Cpu;
use bytemuck::{Pod, Zeroable};

/// For `N` reactions and `S` species, both powers of two.
#[derive(Clone, Copy, Zeroable)]
#[repr(C)]
pub struct Rows<const N: usize, const S: usize> {
    pub counts: [f64; S],
    pub first: [f64; N],
    pub second: [f64; N],
}

// SAFETY: it holds nothing but `f64`, with no padding between.
unsafe impl<const N: usize, const S: usize> Pod for Rows<N, S> {}

impl<const N: usize, const S: usize> Rows<N, S> {
    pub const WORDS: usize = S + 2 * N;

    #[inline(always)]
    pub fn of(state: &[u64]) -> &Self {
        bytemuck::from_bytes(bytemuck::cast_slice(&state[..Self::WORDS]))
    }

    #[inline(always)]
    pub fn of_mut(state: &mut [u64]) -> &mut Self {
        bytemuck::from_bytes_mut(bytemuck::cast_slice_mut(&mut state[..Self::WORDS]))
    }

    #[inline(always)]
    pub fn add(&mut self, changes: &Self) {
        #[inline(always)]
        fn add<const WIDTH: usize>(row: &mut [f64; WIDTH], changes: &[f64; WIDTH]) {
            let mut sums = *row;
            sums.iter_mut().zip(changes).for_each(|(sum, change)| *sum += change);
            *row = sums;
        }
        add(&mut self.counts, &changes.counts);
        add(&mut self.first, &changes.first);
        add(&mut self.second, &changes.second);
    }

    /// The propensities times some `constants`, and a tree of their sums. Its level of w nodes lies from w to 2w, and
    /// node i there adds the nodes i and i + w of the level below. So the second row is the leaves, and place 1 the total.
    #[inline(always)]
    fn tree(&self, constants: &[f64; N]) -> [[f64; N]; 2] {
        let mut tree = [[0.0; N]; 2];
        for reaction in 0..N {
            tree[1][reaction] = self.first[reaction] * self.second[reaction] * constants[reaction];
        }
        let nodes = tree.as_flattened_mut();
        // Written out, so that each level has a known width.
        let mut sum_level = |width: usize| {
            for node in (0..width).filter(|_| width < N) {
                nodes[width + node] = nodes[2 * width + node] + nodes[3 * width + node];
            }
        };
        sum_level(32);
        sum_level(16);
        sum_level(8);
        sum_level(4);
        sum_level(2);
        sum_level(1);
        tree
    }

    /// The totals of the trees of two sets of `constants`.
    #[inline(always)]
    pub fn totals(&self, cpu: Cpu, constants: &[[f64; N]; 2]) -> [f64; 2] {
        // Left to itself, the compiler takes these one or two numbers at a time.
        #[cfg(target_arch = "x86_64")]
        if cpu.has_avx2() && N >= 4 {
            use std::arch::x86_64::*;
            // SAFETY: AVX2 has been detected, and each row has N/4 vectors.
            return unsafe {
                let mut sums = [[_mm256_setzero_pd(); 16]; 2];
                for part in 0..N / 4 {
                    let [first, second] = [self.first.as_ptr().add(4 * part), self.second.as_ptr().add(4 * part)];
                    let operands = _mm256_mul_pd(_mm256_loadu_pd(first), _mm256_loadu_pd(second));
                    for (sums, constants) in sums.iter_mut().zip(constants) {
                        sums[part] = _mm256_mul_pd(operands, _mm256_loadu_pd(constants.as_ptr().add(4 * part)));
                    }
                }
                for width in [8, 4, 2, 1] {
                    for part in 0..if width < N / 4 { width } else { 0 } {
                        sums[0][part] = _mm256_add_pd(sums[0][part], sums[0][part + width]);
                        sums[1][part] = _mm256_add_pd(sums[1][part], sums[1][part + width]);
                    }
                }
                let (first, second) = (sums[0][0], sums[1][0]);
                let first = _mm_add_pd(_mm256_castpd256_pd128(first), _mm256_extractf128_pd::<1>(first));
                let second = _mm_add_pd(_mm256_castpd256_pd128(second), _mm256_extractf128_pd::<1>(second));
                bytemuck::must_cast(_mm_hadd_pd(first, second))
            };
        }
        let _ = cpu;
        [self.tree(&constants[0])[0][1], self.tree(&constants[1])[0][1]]
    }

    /// The reaction that `target` falls on, and what is left of the target. Rounding never leads to one without a rate.
    #[inline(always)]
    pub fn find(&self, rates: &[f64; N], target: f64) -> (usize, f64) {
        let tree = self.tree(rates);
        // The top two levels go by counting, since a choice between two registers would be compiled as a branch.
        let nodes = tree.as_flattened();
        let starts = match N {
            2 => [0.0, 0.0, nodes[2], f64::INFINITY],
            _ => [0.0, nodes[4], nodes[2], nodes[2] + nodes[5]],
        };
        let passed =
            usize::from(starts[1] <= target) + usize::from(starts[2] <= target) + usize::from(starts[3] <= target);
        // The four quarters are the nodes 0, 2, 1 and 3.
        let (mut node, mut target) = ((0b11_01_10_00 >> (2 * passed)) % 4 % N, target - starts[passed]);
        for width in (2..N.ilog2()).map(|level| 1 << level) {
            let children = &nodes[2 * width..4 * width];
            let (left, right) = (children[node % width], children[node % width + width]);
            let is_past = u8::from((left <= target) & (right > 0.0));
            (node, target) = (node + width * usize::from(is_past), target - f64::from(is_past) * left);
        }
        (node, target)
    }
}
