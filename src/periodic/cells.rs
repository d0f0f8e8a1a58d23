//! Finds the piece of a period that a time lies in.

use crate::numeric::math::lesser;

/// The period in equal cells, each with the first piece that can reach it.
#[derive(Clone, Default)]
pub struct Cells {
    /// Those of the pieces, but infinite for the last.
    ends: Vec<f64>,
    firsts: Vec<u32>,
    per_time: f64,
}

impl Cells {
    /// There is at least one piece, and the last ends with the period.
    pub fn new(mut ends: Vec<f64>) -> Self {
        let (count, last) = (4 * ends.len(), ends.len() - 1);
        let per_time = count as f64 / std::mem::replace(&mut ends[last], f64::INFINITY);
        let first = |cell: usize| ends.partition_point(|end| ((end * per_time) as usize) < cell) as u32;
        Self { firsts: (0..count).map(first).collect(), ends, per_time }
    }

    #[inline(always)]
    pub fn find(&self, phase: f64) -> usize {
        let phase = lesser(phase, f64::MAX);
        let first = self.firsts[((phase * self.per_time) as u32 as usize).min(self.firsts.len() - 1)] as usize;
        // One step is the rule, and would be a branch that is often guessed wrong.
        let mut place = first + usize::from(self.ends[first] <= phase);
        while self.ends[place] <= phase {
            place += 1;
        }
        place
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.ends[..]) + size_of_val(&self.firsts[..])
    }
}
