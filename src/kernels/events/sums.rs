//! What an epoch of events keeps count of.

/// A clone's total event rate: that of mutation plus that of calls.
#[inline(always)]
pub fn event_rate(rate: f64, potential: f64, reference: f64) -> f64 {
    rate + (potential - reference).abs()
}

/// The running sums of an epoch. While it lasts, a clone's A_t is its stored observable plus f × `elapsed`.
#[derive(Clone, Copy, Default)]
pub struct EpochSums {
    pub elapsed: f64,
    /// Σ (V − c) over the clones.
    pub total_excess: f64,
    /// Its integral over time.
    pub integral: f64,
    pub jumps: u64,
}

impl EpochSums {
    /// Lets time pass; false if the epoch ends first.
    #[inline(always)]
    pub fn pass(&mut self, wait: f64, span: f64) -> bool {
        if self.elapsed + wait >= span {
            self.integral += self.total_excess * (span - self.elapsed);
            self.elapsed = span;
            return false;
        }
        self.elapsed += wait;
        self.integral += self.total_excess * wait;
        true
    }
}
