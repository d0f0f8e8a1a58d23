//! A tree of sums over one row of numbers in a state. Nodes are summed afresh, so rounding errors never pile up.

const FANOUT: usize = 8;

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

    pub fn parent(node: usize) -> usize {
        node / FANOUT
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
        for level in (1..=self.height()).map(|level| self.level(level)) {
            (0..self.levels[0].1).step_by(1 << level.shift).for_each(|leaf| level.refresh(state, leaf));
        }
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
    /// Sums the node that lies above a `leaf`.
    #[inline(always)]
    pub fn refresh(self, state: &mut [f64], leaf: usize) {
        let node = leaf >> self.shift;
        let own = &state[self.below + FANOUT * node..][..FANOUT];
        let halves = [own[0] + own[4], own[1] + own[5], own[2] + own[6], own[3] + own[7]];
        state[self.start + node] = (halves[0] + halves[2]) + (halves[1] + halves[3]);
    }

    /// The child of `node` that `target` falls in, and what is left of the target.
    #[inline(always)]
    pub fn descend(self, state: &[f64], (node, target): (usize, f64)) -> (usize, f64) {
        let own = &state[self.below + FANOUT * node..][..FANOUT];
        let (two, four) = (own[0] + own[1], (own[0] + own[1]) + (own[2] + own[3]));
        let six = four + (own[4] + own[5]);
        let starts = [0.0, own[0], two, two + own[2], four, four + own[4], six, six + own[6]];
        // By counting, since a branch would be guessed wrong.
        let mut child = 0;
        for &start in &starts[1..] {
            child += usize::from(start <= target);
        }
        ((FANOUT * node + child).min(self.children - 1), target - starts[child % FANOUT])
    }
}
