//! Periodic rates in the tables, which then hold the largest rate of each outcome.

use super::tables::{Aligned, Tables};
use super::units::{Layout, Unit};
use crate::error::Result;
use crate::expr::Expr;
use crate::kernels::periodic::driven::Varying;
use crate::model::lattice::{Input, Lattice};
use crate::periodic::{Basis, Curve, Curves, Row, SIDE_BY_SIDE, Share, TiltedUnit};
use crate::tilt::{Local, Tilt};
use indexmap::IndexSet;

/// Each curve of the basis adds to the cost of a jump, and each entry takes some microseconds to work out.
const MOST_CURVES: usize = 64;
const MOST_ENTRIES: usize = 1 << 16;
const MOST_CURVE_BYTES: usize = 32 << 20;
/// The parts of a period in which a curve's range is kept.
pub const PARTS: usize = 128;

/// In fine steps, an outcome takes up `bound`. It is accepted if the target lies in the first `scale` × its curve of that.
pub struct Gate {
    pub bound: f64,
    pub scale: f64,
    pub curve: usize,
    /// g, where that depends on the time.
    pub increment: Option<Expr>,
}

pub struct Schedule {
    /// One for each outcome.
    pub gates: Vec<Gate>,
    pub has_timed_increments: bool,
    pub curves: Vec<Curve>,
    /// Those of each curve. They decide nearly every proposal, so that the curve itself is seldom worked out.
    pub ranges: Vec<[[f64; 2]; PARTS]>,
    pub parts_per_time: f64,
    pub parts: Vec<Varying>,
    /// For each entry, the weights of those parts in so many `rows`. They are multiples of a step, so sums are exact.
    pub weights: Vec<Aligned<Row>>,
    pub rows: usize,
}

/// Gathers what the entries need, one after another.
struct Builder<'a> {
    lattice: &'a Lattice,
    tilt: &'a Tilt,
    curves: Curves,
    gates: Vec<Gate>,
    shares: Vec<Vec<Share>>,
}

impl Builder<'_> {
    /// As [`super::tables::evaluate`], with the largest rates and the parts of V and f that are constant.
    fn entry(&mut self, unit: &Unit, code: usize, visit: &mut dyn FnMut(usize, f64, f64)) -> Result<Local> {
        let (lattice, state) = (self.lattice, |input: Input| unit.digit(code, input));
        let term = unit.term.map_or(Expr::constant(0.0), |site| lattice.timed_term(site, &state));
        let mut shares = TiltedUnit::of(Vec::new(), term, &|_| Ok(()), self.tilt, &mut self.curves)?.shares.to_vec();
        let mut local = Local::default();
        for (index, (action, counterparts)) in unit.actions.iter().zip(&unit.counterparts).enumerate() {
            let check = |time: f64| lattice.outcome_among(action, Some(counterparts), time, &state).map(drop);
            let timed = lattice.timed(action, &state).into_iter().collect();
            let tilted = TiltedUnit::of(timed, Expr::constant(0.0), &check, self.tilt, &mut self.curves)?;
            for own in tilted.moves {
                visit(index, own.bound, own.increment.as_constant().unwrap_or(0.0));
                let increment = own.increment.as_constant().is_none().then_some(own.increment);
                self.gates.push(Gate { bound: own.bound, scale: own.rate.weight, curve: own.rate.curve, increment });
            }
            local.rate += tilted.bound;
            shares.extend(tilted.shares);
        }
        // For the outcome that changes nothing.
        self.gates.push(Gate { bound: f64::INFINITY, scale: 0.0, curve: 0, increment: None });
        for share in shares.extract_if(.., |share| self.curves.list[share.curve].is_constant) {
            let value = self.curves.list[share.curve].at(0.0);
            local.potential += value * share.potential;
            local.state_term += value * share.state_term;
        }
        self.shares.push(shares);
        Ok(local)
    }
}

impl Schedule {
    /// `None` if an entry has a fault, or if the rates change in too many different ways.
    pub fn with_tables(lattice: &Lattice, layout: &Layout, tilt: &Tilt, period: f64) -> Option<(Tables, Self)> {
        let entries = layout.classes.iter().map(|class| class.0.entries()).sum::<usize>();
        let mut builder = Builder { lattice, tilt, curves: Curves::new(period), gates: Vec::new(), shares: Vec::new() };
        let mut fits = entries <= MOST_ENTRIES;
        let tables = Tables::new(lattice, layout, tilt, &mut |unit, code, visit| {
            let local = fits.then(|| builder.entry(unit, code, visit).ok()).flatten();
            fits = local.is_some() && builder.curves.bytes < MOST_CURVE_BYTES;
            local
        });
        let (tables, Builder { curves, mut gates, shares, .. }) = (tables.filter(|_| fits)?, builder);
        let used: IndexSet<usize> = shares.iter().flatten().map(|share| share.curve).collect();
        let basis = Basis::of(&Vec::from_iter(used.iter().map(|&curve| &curves.list[curve])), MOST_CURVES)?;
        let (mut parts, mut columns) = (Vec::new(), Vec::new());
        for (is_term, member) in
            [false, true].into_iter().flat_map(|own| std::iter::repeat(own).zip(0..basis.members.len()))
        {
            let weight = |share: &Share| {
                let factor = used.get_index_of(&share.curve).map_or(0.0, |own| basis.factors[own][member]);
                factor * if is_term { share.state_term } else { share.potential }
            };
            let column = Vec::from_iter(shares.iter().map(|shares| shares.iter().map(weight).sum::<f64>()));
            let most =
                column.iter().fold(0.0, |most: f64, own| most.max(own.abs())) * layout.first_entries.len() as f64;
            if most > 0.0 {
                let step = libm::exp2(libm::log2(most.max(1e-200)).ceil() - 51.0);
                columns.push(Vec::from_iter(column.iter().map(|own| (own / step).round() * step + 0.0)));
                parts.push(Varying { curve: curves.list[used[basis.members[member]]].clone(), is_term });
            }
        }
        let row = |entry: usize, columns: &[Vec<f64>]| {
            Aligned(std::array::from_fn(|lane| columns.get(lane).map_or(0.0, |column| column[entry])))
        };
        let of_entry = |entry: usize| columns.chunks(SIDE_BY_SIDE).map(move |columns| row(entry, columns));
        let (weights, rows) = ((0..shares.len()).flat_map(of_entry).collect(), parts.len().div_ceil(SIDE_BY_SIDE));
        gates
            .iter_mut()
            .for_each(|gate| [gate.bound, gate.scale] = [gate.bound, gate.scale].map(|own| own * tables.fineness));
        let (ranges, parts_per_time) = (curves.list.iter().map(Curve::ranges).collect(), PARTS as f64 / period);
        let has_timed_increments = gates.iter().any(|gate| gate.increment.is_some());
        (!curves.list.is_empty()).then_some((
            tables,
            Self { gates, has_timed_increments, curves: curves.list, ranges, parts_per_time, parts, weights, rows },
        ))
    }
}
