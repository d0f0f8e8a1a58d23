//! The best score, where the states that matter can be listed: the log of each one's chance to get to the target.

use crate::config::event::{Limit, Reach};
use crate::control::Control;
use crate::numeric::math::log_sum_exp;
use crate::rare::listed::{Budget, Listing, Role, Wide, log_chances_in_time};

/// Lists of these many open states are tried in turn, while they hold at most [`MOST_VALUES`].
const SIZES: [usize; 3] = [2500, 12_000, 50_000];
const MOST_VALUES: usize = 2_000_000;
/// Multiplications for one list: a second or two.
const MOST_WORK: f64 = 3e8;
/// Times at which the chances are kept, and the most entries of that table.
const SLICES: usize = 256;
const MOST_ENTRIES: usize = 4_000_000;

pub struct Committor {
    pub listing: Listing,
    /// Whether the list was not cut, so that no path leaves it.
    pub is_whole: bool,
    /// For a deadline, a row of states for each `step` of the time that is left; otherwise one row.
    logs: Vec<f64>,
    step: Option<f64>,
    /// The log of the chance from the initial law or from home.
    pub log_chance: f64,
}

/// Ever longer lists of the states near the start, ending with a whole one if there is one.
pub fn lists(reach: &Reach, limit: &Limit, control: &Control) -> impl Iterator<Item = Listing> {
    let (sizes, mut is_cut) = (SIZES.into_iter().filter(|size| size * reach.model.width() <= MOST_VALUES), true);
    sizes.filter_map(move |size| {
        let listing = is_cut.then(|| Listing::new(reach, limit, Some(size), control).ok())??;
        is_cut = !listing.is_whole();
        Some(listing)
    })
}

impl Committor {
    /// A path fails on coming back to the state with the values `home`. `None` if solving costs too much, or if the
    /// paths that leave a cut list might matter.
    pub fn new(listing: Listing, deadline: f64, home: Option<&[f64]>, control: &Control) -> Option<Self> {
        let (states, budget) = (listing.roles.len(), Budget { left: MOST_WORK, control });
        let rim = listing.roles.iter().filter(|&&role| role == Role::Rim).count();
        if 4 * rim > states || !listing.roles.contains(&Role::Target) {
            return None;
        }
        let home = home.map_or(Some(None), |values| listing.index.find(values).map(Some))?;
        let mut goals = vec![listing.with_role(Role::Target)];
        goals.extend((rim > 0).then(|| listing.with_role(Role::Rim)));
        let slices = SLICES.min(MOST_ENTRIES / states) as f64;
        let step = deadline
            .is_finite()
            .then(|| if listing.graph.discrete { (deadline / slices).ceil() } else { deadline / slices });
        let mut tables: Vec<Vec<f64>> = match step {
            Some(step) => {
                let slices = (deadline / step - 1e-9).ceil() as usize;
                goals
                    .iter()
                    .map(|goal| log_chances_in_time(&listing, goal, step, slices, budget))
                    .collect::<Option<_>>()?
            }
            None => {
                let chances = listing.chances(&goals, home.as_slice(), budget)?;
                chances.into_iter().map(|own| own.into_iter().map(Wide::log).collect()).collect()
            }
        };
        let graph = &listing.graph;
        let from_start = |table: &mut Vec<f64>| match home {
            Some(home) => {
                let total: f64 = graph.rates[graph.row(home)].iter().sum();
                let onward = |edge: usize| libm::log(graph.rates[edge] / total) + table[graph.targets[edge] as usize];
                table[home] = log_sum_exp(&graph.row(home).map(onward).collect::<Vec<_>>());
                // A cycle with no chance left must still be followed home, for its time.
                let least = table[home];
                table.iter_mut().filter(|log| **log == f64::NEG_INFINITY).for_each(|log| *log = least);
                least
            }
            None => {
                let last = &table[table.len() - states..];
                log_sum_exp(&listing.starts.iter().map(|&(state, log)| log + last[state]).collect::<Vec<_>>())
            }
        };
        let chances: Vec<f64> = tables.iter_mut().map(from_start).collect();
        let is_enough = chances.get(1).is_none_or(|&escape| escape < chances[0]);
        is_enough.then(|| Self {
            listing,
            is_whole: rim == 0,
            logs: tables.swap_remove(0),
            step,
            log_chance: chances[0],
        })
    }

    /// −∞ only where the listed paths have no chance. Between two times of the table it is a straight line.
    #[inline]
    pub fn at(&self, state: usize, time_left: f64) -> f64 {
        let Some(step) = self.step else { return self.logs[state] };
        let (states, place) = (self.listing.roles.len(), time_left / step);
        let above = (place.ceil() as usize).clamp(1, self.logs.len() / states);
        let [low, high] = [above.max(2) - 2, above - 1].map(|slice| self.logs[slice * states + state]);
        if low.is_finite() { high + (above as f64 - place).max(0.0) * (low - high) } else { high }
    }
}
