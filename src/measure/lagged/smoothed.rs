//! From the sums of the replicas to the slope, the curvature and the measures. All get their errors in the same way.

use super::choice::{Demand, ROUNDING, Rows, Settled, column, settle};
use super::sums::{Block, Lagged, Series};
use super::{growth, states};
use crate::measure::quantity::{Quantity, Unpooled};
use crate::results::Measure;
use crate::stats::growth::ENOUGH_REPLICAS;
use crate::stats::steadiness::Stretches;
use crate::stats::{Measured, mean};

/// A few blocks that agree to within this share of the error that many short ones imply do so by chance.
const LEAST_ERROR: f64 = 0.5;

/// Fewer blocks of time give no error.
const FEWEST_BLOCKS: usize = 4;

/// One number. One that never changed has no error.
#[derive(Clone, Copy)]
pub struct Part {
    pub measured: Measured,
    /// From a finite population.
    pub bias: f64,
}

/// One result or measure.
pub struct Derived {
    pub parts: Vec<Part>,
    pub settled: Settled,
    /// For each part, its values at the shortest lag, which has the least noise; none if the run is too short.
    histories: Vec<Stretches>,
}

/// How a number shows that its run is not yet, or not everywhere, in one steady state.
pub enum Unsteady {
    /// By how much, and the share of the run after which that would be harmless.
    Drift { by: f64, settles_after: f64 },
    /// The replicas keep to different values.
    Split,
}

/// Each is `None` or empty if the run is too short for any lag.
#[derive(Default)]
pub struct Smoothed {
    /// A part for each observable.
    pub slopes: Option<Derived>,
    pub curvatures: Option<Derived>,
    /// Whether a control variate has taken noise out of the first slope.
    pub has_control: bool,
    /// For each independent stretch of the run: its length, the growth rate of log Z, and the slopes.
    pub growths: Vec<(f64, f64, Vec<f64>)>,
    pub measures: Vec<(String, Measure, Derived)>,
}

impl Part {
    /// From its `values` in independent `blocks`, and any in `shorter` ones.
    fn of(blocks: &[Block], values: &[f64], shorter: Option<Vec<f64>>) -> Self {
        // A mean that is weighted by Z has no bias, so the plain one is off by −Cov(log Z, mean).
        let rates: Vec<f64> = blocks.iter().map(|block| block.log_z / block.step).collect();
        let (rate, measured) = (mean(&rates), Measured::of(values));
        let each = blocks.iter().zip(&rates).zip(values);
        let products = each.map(|((block, own), value)| block.step * (own - rate) * (value - measured.value));
        let least = LEAST_ERROR * shorter.and_then(|values| Measured::of(&values).stderr).unwrap_or(0.0);
        let stderr = measured.stderr.map(|own| own.max(least)).filter(|&stderr| stderr > ROUNDING * values[0].abs());
        Self { measured: Measured { stderr, ..measured }, bias: 0.0 - products.sum::<f64>() / measured.freedom }
    }
}

impl Derived {
    /// The largest error of a part.
    pub fn stderr(&self) -> Option<f64> {
        self.parts.iter().filter_map(|part| part.measured.stderr).reduce(f64::max)
    }

    /// The error that the many short stretches of a part imply. It is too large for a current that flows back and
    /// forth.
    pub fn stderr_by_stretches(&self, part: usize) -> Option<f64> {
        Measured::of(&self.histories.get(part)?.0.concat()).stderr
    }

    /// A drift below `tolerance` and the errors does no harm. `false_alarm` is the chance that noise passes for a fault.
    pub fn unsteady(&self, tolerance: f64, false_alarm: f64) -> Option<Unsteady> {
        let (chance, least) = (false_alarm / self.parts.len() as f64, tolerance.max(0.25 * self.stderr()?));
        let each =
            || self.parts.iter().zip(&self.histories).filter_map(|(part, own)| Some((part.measured.stderr?, own)));
        let drifts = each().filter_map(|(stderr, history)| {
            let (drift, harmless) = (history.drift(), stderr.max(least));
            // Student's t is dear, and never below this.
            let may_stand_out = drift.value.abs() > harmless.max(3.0 * drift.stderr?);
            (may_stand_out && drift.stands_out(chance)).then(|| (-drift.value, history.settles_after(harmless)))
        });
        let slowest = drifts.max_by(|a, b| a.1.total_cmp(&b.1));
        let is_split = || each().any(|(stderr, history)| stderr >= least && history.chance_of_one_phase() < chance);
        slowest
            .map(|(by, settles_after)| Unsteady::Drift { by, settles_after })
            .or_else(|| is_split().then_some(Unsteady::Split))
    }
}

/// The sums of one series of all replicas.
struct Gathered {
    /// For each lag, its independent parts, and its shortest blocks if the replicas are few.
    levels: Vec<Vec<Block>>,
    blocks: Vec<Vec<Block>>,
    histories: Option<Vec<Block>>,
    replicas: usize,
}

/// Estimates at one lag: from its parts, from its shortest blocks, and from the histories.
type Estimates = [Option<Rows>; 3];

impl Gathered {
    fn of(replicas: &[&Series], has_blocks: bool) -> Self {
        let levels = Series::parts(replicas, if has_blocks { FEWEST_BLOCKS } else { 2 });

        let blocks = Series::shortest_blocks(replicas, if has_blocks { levels.len() } else { 0 });
        Self { levels, blocks, histories: Series::histories(replicas), replicas: replicas.len() }
    }

    /// At the lag that suits them.
    fn settled(&self, estimate: &dyn Fn(&[Block]) -> Rows, demand: Demand) -> Option<(Estimates, Settled)> {
        let [estimates, of_blocks] =
            [&self.levels, &self.blocks].map(|all| Vec::from_iter(all.iter().map(|own| estimate(own))));
        let settled = (!estimates.is_empty()).then(|| settle(&self.levels, (&estimates, &of_blocks), demand))?;
        let [rows, of_blocks] = [estimates, of_blocks].map(|all| all.into_iter().nth(settled.level));
        Some(([rows, of_blocks, self.histories.as_deref().map(estimate)], settled))
    }

    fn derived(&self, [rows, of_blocks, early]: [Option<&Rows>; 3], settled: Settled) -> Option<Derived> {
        let (rows, places) = (rows?, 0..rows?[0].len());
        let part = |place: usize| {
            Part::of(&self.levels[settled.level], &column(rows, place), of_blocks.map(|own| column(own, place)))
        };
        let history = |rows: &Rows, place: usize| {
            Stretches(column(rows, place).chunks(rows.len() / self.replicas).map(<[f64]>::to_vec).collect())
        };
        let histories = early.iter().flat_map(|rows| places.clone().map(|place| history(rows, place))).collect();
        Some(Derived { parts: places.map(part).collect(), settled, histories })
    }
}

/// No lag shorter than `least` is used; `fixed` is the user's own. Few replicas choose it `by_blocks` of time.
pub fn smooth(
    replicas: &[&Lagged],
    quantities: &[Quantity],
    (least, fixed): (f64, Option<f64>),
    by_blocks: bool,
) -> Smoothed {
    let [has_blocks, are_apart] = [by_blocks, !by_blocks].map(|own| own && replicas.len() < ENOUGH_REPLICAS);
    let mut demand = Demand { least: fixed.unwrap_or(least), is_fixed: fixed.is_some(), are_apart, is_cautious: false };
    let all = Gathered::of(&Vec::from_iter(replicas.iter().map(|own| &own.growth)), has_blocks);
    let mut smoothed =
        Smoothed { has_control: all.levels.iter().flatten().any(growth::has_control), ..Smoothed::default() };
    if let Some((estimates, settled)) = all.settled(&growth::slopes, demand) {
        smoothed.slopes = all.derived(estimates.each_ref().map(Option::as_ref), settled);
        let each = all.levels[settled.level].iter().zip(estimates[0].iter().flatten());
        smoothed.growths = each.map(|(block, slopes)| (block.step, block.log_z / block.step, slopes.clone())).collect();
        // The slope is the most precise of the means, so it shows a slow relaxation that the others may hide. They take
        // at least the lag that it found long enough, which is half of the one that it uses.
        if fixed.is_none() && settled.level > 1 {
            demand.least = demand.least.max(0.4 * settled.lag);
        }
    }
    let curvatures = all.settled(&growth::curvatures, demand);
    smoothed.curvatures =
        curvatures.and_then(|(own, settled)| all.derived(own.each_ref().map(Option::as_ref), settled));

    let (channels, all) = (
        Quantity::channels(quantities),
        Gathered::of(&Vec::from_iter(replicas.iter().map(|own| &own.states)), has_blocks),
    );
    if let Some((estimates, settled)) =
        all.settled(&|parts| states::means(parts, channels), Demand { is_cautious: true, ..demand })
    {
        let each = estimates.map(|rows| rows.map_or(Vec::new(), |rows| Quantity::unpooled(quantities, &rows)));
        for (place, Unpooled { name, measure, .. }) in each[0].iter().enumerate() {
            let own = all.derived(each.each_ref().map(|all| all.get(place).map(|own| &own.rows)), settled);
            smoothed.measures.extend(own.map(|own| (name.to_string(), measure.clone(), own)));
        }
    }
    smoothed
}
