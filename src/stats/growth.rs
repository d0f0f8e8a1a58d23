//! The growth rate of a quantity that several replicas have recorded at the same times, with its error.

use super::basic::{Measured, correlation_time, mean, variance};

/// From this many replicas on, their scatter alone gives the error.
pub const ENOUGH_REPLICAS: usize = 4;
/// A block spans this many correlation times, where the history allows.
const BLOCK_LENGTH: f64 = 16.0;
const FEWEST_BLOCKS: usize = 4;
const MOST_BLOCKS: usize = 32;

/// Curves from the end of the burn-in on, one for each replica.
pub struct Curves<'a> {
    pub times: &'a [f64],
    pub values: &'a [Vec<f64>],
}

impl Curves<'_> {
    fn steps(&self) -> usize {
        self.times.len() - 1
    }

    pub fn duration(&self) -> f64 {
        self.times[self.steps()] - self.times[0]
    }

    /// Each replica's rate of growth between two points.
    fn rates(&self, from: usize, to: usize) -> Vec<f64> {
        self.values.iter().map(|curve| (curve[to] - curve[from]) / (self.times[to] - self.times[from])).collect()
    }

    /// The rates of all replicas in each of `count` blocks of equally many steps.
    fn blocks(&self, count: usize) -> Vec<Vec<f64>> {
        (0..count).map(|block| self.rates(block * self.steps() / count, (block + 1) * self.steps() / count)).collect()
    }

    /// How many blocks fit that are long enough to be independent, and the correlation time in steps.
    fn independent_blocks(&self) -> (usize, f64) {
        let steps = self.blocks(self.steps());
        let series: Vec<Vec<f64>> =
            (0..self.values.len()).map(|replica| steps.iter().map(|step| step[replica]).collect()).collect();
        let memory = correlation_time(&series);
        ((self.steps() as f64 / (BLOCK_LENGTH * memory)) as usize, memory)
    }

    /// The blocks that an error bar rests on.
    fn block_count(&self) -> usize {
        self.independent_blocks().0.clamp(FEWEST_BLOCKS.div_ceil(self.values.len()), MOST_BLOCKS).min(self.steps())
    }

    /// By how much the history must grow before blocks give a sound error; `None` if they do, or are not needed.
    pub fn shortfall(&self) -> Option<f64> {
        let (fitting, memory) = (self.values.len() < ENOUGH_REPLICAS).then(|| self.independent_blocks())?;
        (fitting * self.values.len() < FEWEST_BLOCKS)
            .then(|| 2.0 * FEWEST_BLOCKS as f64 * BLOCK_LENGTH * memory / self.steps() as f64)
    }

    pub fn growth(&self) -> Measured {
        let whole = Measured::of(&self.rates(0, self.steps()));
        if self.values.len() >= ENOUGH_REPLICAS {
            return whole;
        }
        Measured { value: whole.value, ..Measured::of(&self.blocks(self.block_count()).concat()) }
    }

    /// The error of the growth if so many parts of each curve were independent. It is steadier than the true one, and
    /// too low where they are not.
    pub fn stderr_of_parts(&self, parts: usize) -> Option<f64> {
        // Each part is compared among the replicas, so that a drift does not pass for noise.
        let spreads: Vec<f64> = self.blocks(parts.min(self.steps())).iter().map(|rates| variance(rates)).collect();
        (self.values.len() > 1).then(|| (mean(&spreads) / (spreads.len() * self.values.len()) as f64).sqrt())
    }

    /// The rate over the first quarter less that over the last half; `None` if the history is too short to tell.
    pub fn trend(&self) -> Option<Measured> {
        if self.steps() < 4 {
            return None;
        }
        let (early, late) = (self.rates(0, self.steps() / 4), self.rates(self.steps() / 2, self.steps()));
        let differences: Vec<f64> = early.iter().zip(&late).map(|(early, late)| early - late).collect();
        if self.values.len() >= ENOUGH_REPLICAS {
            return Some(Measured::of(&differences));
        }
        // The noise comes from the last half alone, which an early trend does not inflate.
        let half = self.steps() / 2;
        let tails: Vec<Vec<f64>> = self.values.iter().map(|curve| curve[half..].to_vec()).collect();
        let tail = Curves { times: &self.times[half..], values: &tails }.growth();
        Some(Measured { value: mean(&differences), stderr: tail.stderr.map(|stderr| stderr * 3f64.sqrt()), ..tail })
    }

    /// The time after which the mean rate has come within `tolerance` of that of the last half, by eighths.
    pub fn settled_by(&self, tolerance: f64) -> f64 {
        let count = self.steps().min(8);
        let late = mean(&self.rates(self.steps() / 2, self.steps()));
        let unsettled = self.blocks(count).iter().take_while(|rates| (mean(rates) - late).abs() > tolerance).count();
        self.times[unsettled * self.steps() / count]
    }

    /// −σ²/2N, where σ²/N is the duration times the variance of one replica's rate.
    pub fn population_bias(&self, growth: &Measured) -> Option<f64> {
        growth.stderr.map(|stderr| 0.0 - 0.5 * self.duration() * stderr * stderr * self.values.len() as f64)
    }

    /// The duration times the covariance of one replica's rates in these curves and in `others`, from blocks.
    pub fn covariance(&self, others: &[Vec<f64>]) -> Measured {
        let count = self.block_count();
        let [own, other] = [self.values, others].map(|values| Curves { values, ..*self }.blocks(count).concat());
        let (centres, length) = ([mean(&own), mean(&other)], self.duration() / count as f64);
        let products = own.iter().zip(&other).map(|(a, b)| length * (a - centres[0]) * (b - centres[1]));
        Measured::of(&products.collect::<Vec<_>>())
    }
}

/// The number of distinct ancestors that the population has one correlation time earlier.
///
/// `merge_rate` is that of two lines, `effective` the mean effective size, `bias` the estimate of −σ²/2N, and
/// `potentials` the recorded values of m(V), whose variance turns σ² into a time.
pub fn ancestors(merge_rate: f64, effective: f64, bias: f64, potentials: &[f64]) -> f64 {
    let spread = variance(potentials);
    let memory = if spread > 0.0 { -bias / spread } else { 0.0 };
    1.0 / (1.0 / effective + merge_rate.max(-2.0 * bias) * memory)
}
