//! The chance to have reached a set by a time, by uniformisation: a clock ticks at the highest escape rate, and each
//! tick is a step of a chain in discrete time.

use super::listing::{Listing, Role};
use super::system::Budget;
use super::wide::Wide;
use crate::model::Graph;

/// Ticks between two looks at whether the living paths have settled into a fixed shape.
const STRETCH: f64 = 2000.0;
/// The share by which a settled shape may change over one stretch.
const SETTLED: f64 = 1e-11;

struct Ticks<'a> {
    graph: &'a Graph,
    /// Ticks in unit time.
    rate: f64,
    /// The chance that a tick makes each transition, and that it leaves each state alone.
    moves: Vec<Wide>,
    stays: Vec<Wide>,
}

impl<'a> Ticks<'a> {
    fn new(graph: &'a Graph) -> Self {
        let totals: Vec<f64> = (0..graph.states()).map(|state| graph.rates[graph.row(state)].iter().sum()).collect();
        let rate = if graph.discrete { 1.0 } else { totals.iter().copied().fold(f64::MIN_POSITIVE, f64::max) };
        let stay = |&total: &f64| Wide::new(if graph.discrete && total > 0.0 { 0.0 } else { 1.0 - total / rate });
        let moves = graph.rates.iter().map(|&own| Wide::new(own) / Wide::new(rate)).collect();
        Self { graph, rate, moves, stays: totals.iter().map(stay).collect() }
    }

    /// Carries a law forwards, or the mean of a function backwards.
    fn tick(&self, values: &[Wide], forwards: bool) -> Vec<Wide> {
        let mut next: Vec<Wide> = values.iter().zip(&self.stays).map(|(&value, &stay)| value * stay).collect();
        for state in 0..values.len() {
            for edge in self.graph.row(state) {
                let other = self.graph.targets[edge] as usize;
                let (to, from) = if forwards { (other, state) } else { (state, other) };
                next[to] += self.moves[edge] * values[from];
            }
        }
        next
    }

    /// Over a time. The Poisson sum over the ticks ends when it adds under `tolerance` to every entry, however small.
    fn carry(
        &self,
        mut values: Vec<Wide>,
        time: f64,
        forwards: bool,
        tolerance: f64,
        budget: &mut Budget,
    ) -> Option<Vec<Wide>> {
        let (mean, work) = (self.rate * time, self.moves.len() + 3 * values.len());
        let (mut sums, mut weight, mut total) = (values.clone(), Wide::ONE, Wide::ONE);
        for count in (1u64..).map(|count| count as f64) {
            budget.spend(work)?;
            values = self.tick(&values, forwards);
            if self.graph.discrete {
                if count >= time {
                    return Some(values);
                }
                continue;
            }
            weight = weight * Wide::new(mean / count);
            total += weight;
            let mut is_done = count > mean;
            for (sum, &value) in sums.iter_mut().zip(&values) {
                *sum += weight * value;
                is_done = is_done && (weight * value).over(*sum) <= tolerance;
            }
            if is_done {
                break;
            }
        }
        Some(sums.into_iter().map(|sum| sum / total).collect())
    }
}

/// The chance, from the initial law, to be in the target by `time`.
pub fn chance_by(listing: &Listing, time: f64, mut budget: Budget) -> Option<Wide> {
    let ticks = Ticks::new(&listing.graph);
    let (graph, is_target) = (&listing.graph, listing.with_role(Role::Target));
    let leads = listing.leading_to(&is_target, &[]);
    let living: Vec<usize> = (0..leads.len()).filter(|&state| leads[state] && !is_target[state]).collect();
    let mut law = vec![Wide::ZERO; graph.states()];
    listing.starts.iter().for_each(|&(state, log)| law[state] = Wide::from_log(log));
    let (mut left, mut shape) = (time, vec![Wide::ZERO; living.len()]);
    loop {
        let stretch = left.min(STRETCH / ticks.rate);
        (law, left) = (ticks.carry(law, stretch, true, 1e-17, &mut budget)?, left - stretch);
        let arrived: Wide = law.iter().zip(&is_target).filter(|own| *own.1).map(|own| *own.0).sum();
        let alive: Wide = living.iter().map(|&state| law[state]).sum();
        if left <= 0.0 || alive.over(arrived) < 1e-16 {
            return Some(arrived);
        }
        let earlier = std::mem::replace(&mut shape, living.iter().map(|&state| law[state] / alive).collect());
        if shape
            .iter()
            .zip(earlier)
            .all(|(now, then)| now.is_zero() && then.is_zero() || (now.over(then) - 1.0).abs() < SETTLED)
        {
            // From here on the living paths end at a constant rate.
            let rate_into = |ends: &dyn Fn(usize) -> bool| -> Wide {
                let edges = living
                    .iter()
                    .zip(&shape)
                    .flat_map(|(&state, &share)| graph.row(state).map(move |edge| (edge, share)));
                edges
                    .filter(|own| ends(graph.targets[own.0] as usize))
                    .map(|(edge, share)| share * Wide::new(graph.rates[edge]))
                    .sum()
            };
            let arriving = rate_into(&|state| is_target[state]);
            let ending = (arriving + rate_into(&|state| !leads[state])).over(Wide::ONE);
            let decay = if graph.discrete { -libm::log1p(-ending.min(1.0)) } else { ending };
            let lifetime = if decay * left < 1e-17 { left } else { -libm::expm1(-decay * left) / ending };
            return Some(arrived + alive * arriving * Wide::new(lifetime));
        }
    }
}

/// For 1 to `slices` times `step`, the log of each state's chance to be in `goal` by then, to about six digits.
pub fn log_chances_in_time(
    listing: &Listing,
    goal: &[bool],
    step: f64,
    slices: usize,
    mut budget: Budget,
) -> Option<Vec<f64>> {
    let ticks = Ticks::new(&listing.graph);
    if ticks.rate * step * slices as f64 * (ticks.moves.len() + 3 * goal.len()) as f64 > budget.left {
        return None;
    }
    let mut chances: Vec<Wide> = goal.iter().map(|&is_goal| if is_goal { Wide::ONE } else { Wide::ZERO }).collect();
    let mut logs = Vec::with_capacity(slices * goal.len());
    for _ in 0..slices {
        chances = ticks.carry(chances, step, false, 1e-7, &mut budget)?;
        logs.extend(chances.iter().map(|chance| chance.log()));
    }
    Some(logs)
}
