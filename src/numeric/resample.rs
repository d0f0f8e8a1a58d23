//! Systematic resampling: each item gets the number of offspring that it expects, rounded with one common offset.

use super::math::whole_part;

/// Deals offspring to items in their order.
pub struct Systematic {
    /// The offset and all that the items so far expected.
    running: f64,
    /// The offspring so far, and the number at which they end.
    pub born: usize,
    last: usize,
}

impl Systematic {
    /// `offset` is uniform between 0 and 1.
    pub fn new(offset: f64, offspring: usize) -> Self {
        Self::within(offset, 0..offspring)
    }

    /// For some neighbouring items, which have these of all `offspring`. `running` holds the items before them.
    #[inline(always)]
    pub fn within(running: f64, offspring: std::ops::Range<usize>) -> Self {
        Self { running, born: offspring.start, last: offspring.end }
    }

    #[inline(always)]
    fn up_to(&mut self, reached: usize) -> usize {
        let offspring = reached.min(self.last).saturating_sub(self.born);
        self.born += offspring;
        offspring
    }

    /// Those of the next item.
    pub fn offspring(&mut self, expected: f64) -> usize {
        self.running += expected;
        self.up_to(self.running as usize)
    }

    /// Deals all offspring to items that expect `scale` times their weight. Returns the places of those with none, and
    /// of those with several, once for each extra.
    #[inline(always)]
    pub fn vacancies_and_donors(mut self, weights: &[f64], scale: f64) -> (Vec<u32>, Vec<u32>) {
        let (mut vacant, mut donors) = (vec![0; weights.len()], vec![0; self.last - self.born + 2]);
        let (mut vacancies, mut extras) = (0, 0);
        for (place, weight) in weights.iter().enumerate() {
            self.running += scale * weight;
            let reached = if place + 1 == weights.len() { self.last } else { whole_part(self.running) as usize };
            let offspring = self.up_to(reached);
            // Written always and kept by the counters: a branch here would be mispredicted.
            let item = place as u32;
            vacant[vacancies] = item;
            vacancies += usize::from(offspring == 0);
            donors[extras..extras + 2].fill(item);
            if offspring > 3 {
                donors[extras..extras + offspring - 1].fill(item);
            }
            extras += offspring.saturating_sub(1);
        }
        vacant.truncate(vacancies);
        donors.truncate(extras);
        (vacant, donors)
    }
}
