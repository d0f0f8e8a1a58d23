//! The named models, as rules.

use super::geometry::Geometry;
use super::reading::{Read, Reads};
use super::rules::{Place, Rule};
use crate::expr::{Expr, Unary};

/// The rules of a preset, as they are written down.
pub struct Preset<'a> {
    pub geometry: &'a Geometry,
    pub reads: &'a mut Reads,
    pub rules: Vec<Rule>,
}

/// The rates `[right, left]` along and against each offset; on a graph, one pair for all bonds.
pub type Hops = Vec<[Expr; 2]>;
/// `[alpha, beta, gamma, delta]`: in on the left, out on the right, out on the left, in on the right.
pub type Reservoirs = [Expr; 4];

impl Preset<'_> {
    fn push(&mut self, rule: Rule, place: Place, offset: Option<usize>) {
        let offsets = self.geometry.offsets();
        let along = offset.and_then(|offset| offsets.get(offset)).map_or(offsets.to_vec(), |&own| vec![own]);
        self.rules.push(Rule { along, place, ..rule });
    }

    fn replace(&mut self, name: &str, [from, to]: [&str; 2], rate: Expr, place: Place, offset: Option<usize>) {
        Rule::replacing(name, from, to, 1, rate).into_iter().for_each(|rule| self.push(rule, place, offset));
    }

    fn in_bulk(&mut self, name: &str, patterns: [&str; 2], rate: &Expr) {
        self.replace(name, patterns, rate.clone(), Place::Bulk, None);
    }

    fn value(&mut self, j: usize) -> Expr {
        self.reads.formula(Read::Value { j })
    }

    /// What the positions past the open edges add to the sum of a site's neighbours, if anything.
    fn outside_sum(&mut self, backwards_only: bool) -> Option<Expr> {
        let value = self.geometry.outside().filter(|&value| value > 0.0)?;
        Some(Expr::constant(value) * self.reads.formula(Read::Edges { backwards_only }))
    }

    pub fn exclusion(&mut self, hops: Hops, [alpha, beta, gamma, delta]: Reservoirs) {
        for (offset, [right, left]) in hops.into_iter().enumerate() {
            self.replace("right", ["10", "01"], right, Place::Bulk, Some(offset));
            self.replace("left", ["01", "10"], left, Place::Bulk, Some(offset));
        }
        self.replace("alpha", ["0", "1"], alpha, Place::Left, None);
        self.replace("gamma", ["1", "0"], gamma, Place::Left, None);
        self.replace("beta", ["1", "0"], beta, Place::Right, None);
        self.replace("delta", ["0", "1"], delta, Place::Right, None);
    }

    /// The East model, or with `both_sides` Fredrickson and Andersen's.
    pub fn facilitated(&mut self, c: f64, both_sides: bool) {
        let (up, down) = (Expr::constant(c), Expr::constant(1.0 - c));
        self.in_bulk("up", ["10", "11"], &up);
        self.in_bulk("down", ["11", "10"], &down);
        if both_sides && !self.geometry.is_directed() {
            self.in_bulk("up", ["01", "11"], &up);
            self.in_bulk("down", ["11", "01"], &down);
        }
        if let Some(outside) = self.outside_sum(!both_sides) {
            self.in_bulk("up", ["0", "1"], &(up * outside.clone()));
            self.in_bulk("down", ["1", "0"], &(down * outside));
        }
    }

    /// `infection` is the rate of infecting the first site of a bond, and the second.
    pub fn contact(&mut self, [infection, of_second]: [Expr; 2], recovery: Expr, field: Expr) {
        self.in_bulk("infection", ["10", "11"], &of_second);
        if !self.geometry.is_directed() {
            self.in_bulk("infection", ["01", "11"], &infection);
        }
        self.in_bulk("recovery", ["1", "0"], &recovery);
        self.in_bulk("field", ["0", "1"], &field);
        if let Some(outside) = self.outside_sum(false) {
            self.in_bulk("infection", ["0", "1"], &(infection * outside));
        }
    }

    /// Glauber dynamics for E = −Σ sᵢsⱼ − field·Σ sᵢ, where the value 1 is s = +1 and 0 is s = −1. The rules' increments
    /// are their entropy. Returns a site's spin and its share of the energy.
    pub fn ising(&mut self, beta: Expr, field: Expr) -> [Expr; 2] {
        let number = Expr::constant;
        let spin = number(2.0) * self.value(0) - number(1.0);
        let [down, up] = [0, 1].map(|value| self.reads.formula(Read::Neighbours { j: 0, of: Some(value) }));
        let neighbours = up - down;
        let cost = beta * number(2.0) * spin.clone() * (neighbours.clone() + field.clone());
        let rate = number(1.0) / (number(1.0) + cost.clone().apply(Unary::Exp));
        self.in_bulk("flip", ["*", "1"], &rate);
        self.in_bulk("flip", ["*", "0"], &rate);
        self.rules.iter_mut().for_each(|rule| rule.increment = number(0.0) - cost.clone());
        // A bond between two sites is shared by them, and one to the outside is not.
        let outside = self.geometry.outside().map_or(number(0.0), |value| {
            number(2.0 * value - 1.0) * self.reads.formula(Read::Edges { backwards_only: false })
        });
        let energy = number(0.0) - spin.clone() * (number(0.5) * (neighbours + outside) + field);
        [spin, energy]
    }

    /// Particles that share sites. `hop` is the rate of a hop along a bond and against it, before its factor.
    fn particles(
        &mut self,
        hops: Hops,
        hop: [Expr; 2],
        [entering, leaving]: [Expr; 2],
        [alpha, beta, gamma, delta]: Reservoirs,
    ) {
        for (offset, [right, left]) in hops.into_iter().enumerate() {
            self.push(Rule::adding("right", &[-1.0, 1.0], right * hop[0].clone()), Place::Bulk, Some(offset));
            self.push(Rule::adding("left", &[1.0, -1.0], left * hop[1].clone()), Place::Bulk, Some(offset));
        }
        self.push(Rule::adding("alpha", &[1.0], alpha * entering.clone()), Place::Left, None);
        self.push(Rule::adding("gamma", &[-1.0], gamma * leaving.clone()), Place::Left, None);
        self.push(Rule::adding("beta", &[-1.0], beta * leaving), Place::Right, None);
        self.push(Rule::adding("delta", &[1.0], delta * entering), Place::Right, None);
    }

    /// `leaving` is the rate of leaving the first site of a bond, and the second.
    pub fn zero_range(&mut self, hops: Hops, leaving: [Expr; 2], reservoirs: Reservoirs) {
        self.particles(hops, leaving.clone(), [Expr::constant(1.0), leaving[0].clone()], reservoirs);
    }

    /// A hop from n particles to m has the rate n·(d + m).
    pub fn inclusion(&mut self, hops: Hops, d: Expr, reservoirs: Reservoirs) {
        let [n, m] = [0, 1].map(|j| self.value(j));
        let hop = [n.clone() * (d.clone() + m.clone()), m * (d.clone() + n.clone())];
        self.particles(hops, hop, [d + n.clone(), n], reservoirs);
    }
}
