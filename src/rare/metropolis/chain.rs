//! One Markov chain of paths. It holds a path for each k of a ladder, and neighbours exchange theirs (parallel
//! tempering), so that the fresh paths drawn at k = 0 can work their way to every other k.

use super::path::{Path, Process};
use crate::error::Result;
use crate::numeric::math::minus_log;
use crate::numeric::random::{Stream, unit};
use rand::Rng;

/// Moves at each k between two rounds of exchanges.
const MOVES_PER_SWEEP: usize = 4;
/// The number of segments that a move renews is tuned to this.
const WANTED_ACCEPTANCE: f64 = 0.35;

/// Means over some sweeps at one k.
#[derive(Clone, Copy, Default)]
pub struct Block {
    pub mean: f64,
    /// Of A about that mean.
    pub variance: f64,
    pub acceptance: f64,
}

impl Block {
    /// `share` is that of `other` in the whole.
    pub fn joined(self, other: Self, share: f64) -> Self {
        let (apart, mix) = (other.mean - self.mean, |own: f64, theirs: f64| own + share * (theirs - own));
        Self {
            mean: mix(self.mean, other.mean),
            variance: mix(self.variance, other.variance) + share * (1.0 - share) * apart * apart,
            acceptance: mix(self.acceptance, other.acceptance),
        }
    }
}

#[derive(Clone)]
struct Rung {
    k: f64,
    path: Path,
    /// The mean number of segments that a move renews.
    window: f64,
}

pub struct Chain {
    rungs: Vec<Rung>,
    stream: Stream,
    piece: Path,
    /// For each block of sweeps, an entry for each k.
    pub blocks: Vec<Vec<Block>>,
    pub moves: u64,
}

impl Chain {
    /// At k = 0 alone.
    pub fn new(process: &Process, mut stream: Stream) -> Result<Self> {
        let mut moves = 0;
        let rungs = vec![Rung {
            k: 0.0,
            path: process.draw(&mut stream, &mut moves)?,
            window: process.segments() as f64 / 4.0,
        }];
        Ok(Self { rungs, stream, piece: Path::default(), blocks: Vec::new(), moves })
    }

    /// Each k begins with the path of the nearest earlier one. The blocks are forgotten.
    pub fn move_to(&mut self, ks: &[f64]) {
        let nearest = |&k: &f64| {
            let found = self.rungs.iter().min_by(|a, b| (a.k - k).abs().total_cmp(&(b.k - k).abs()));
            found.map(|rung| Rung { k, ..rung.clone() })
        };
        (self.rungs, self.blocks) = (ks.iter().filter_map(nearest).collect(), Vec::new());
    }

    /// Tuning breaks detailed balance, and so belongs to the burn-in.
    pub fn add_block(&mut self, process: &Process, sweeps: usize, is_tuning: bool) -> Result<()> {
        let mut block = vec![Block::default(); self.rungs.len()];
        for sweep in 1..=sweeps {
            for (place, sums) in block.iter_mut().enumerate() {
                let acceptance = self.move_rung(process, place, is_tuning)?;
                let latest = Block { mean: self.rungs[place].path.observable, variance: 0.0, acceptance };
                *sums = sums.joined(latest, 1.0 / sweep as f64);
            }
            for upper in (1..self.rungs.len()).step_by(2).chain((2..self.rungs.len()).step_by(2)) {
                if let [low, high] = &mut self.rungs[upper - 1..=upper]
                    && (high.k - low.k) * (high.path.observable - low.path.observable)
                        <= minus_log(unit(self.stream.random()))
                {
                    std::mem::swap(&mut low.path, &mut high.path);
                }
            }
        }
        self.blocks.push(block);
        Ok(())
    }

    /// Returns the share of its moves that were accepted.
    fn move_rung(&mut self, process: &Process, place: usize, is_tuning: bool) -> Result<f64> {
        let (Self { rungs, stream, piece, moves, .. }, count, mut accepted) = (self, process.segments(), 0.0);
        let rung = &mut rungs[place];
        if rung.k == 0.0 {
            rung.path = process.draw(stream, moves)?;
            return Ok(1.0);
        }
        for _ in 0..MOVES_PER_SWEEP {
            // The window may hang over either end, so that every segment is renewed equally often.
            let length = (2.0 * rung.window * unit(stream.random())) as usize + 1;
            let end = stream.random_range(1..count + length);
            let renewed = end.saturating_sub(length)..end.min(count);
            let outcome =
                f64::from(u8::from(process.try_move(&mut rung.path, rung.k, renewed, piece, stream, moves)?));
            accepted += outcome;
            if is_tuning {
                rung.window =
                    (rung.window * (1.0 + 0.15 * (outcome - WANTED_ACCEPTANCE))).clamp(0.75, 2.0 * count as f64);
            }
        }
        Ok(accepted / MOVES_PER_SWEEP as f64)
    }

    /// Joins the blocks in pairs.
    pub fn halve_blocks(&mut self) {
        let pair = |two: &[Vec<Block>]| two[0].iter().zip(&two[1]).map(|(own, next)| own.joined(*next, 0.5)).collect();
        self.blocks = self.blocks.chunks_exact(2).map(pair).collect();
    }
}
