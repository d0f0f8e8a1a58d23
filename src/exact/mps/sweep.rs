//! Two-site DMRG: the eigenvectors as matrix product states, improved two sites at a time from one end to the other.

use super::block::{Block, Enlarged, Side, product};
use super::krylov::{Effort, Improved, improve};
use super::operator::{Gauge, Operator};
use super::pair::Pair;
use super::reachable::Reachable;
use super::start::{matrix, normalise};
use super::truncate::{Cut, Kept, density, truncate};
use crate::numeric::math::dot;
use crate::numeric::mps::{Eigenvectors, Tensor};
use faer::Mat;
use std::sync::Arc;

/// Nominal nanoseconds for a step apart from its products, and for each cube of a block's size.
const STEP_COST: (f64, f64) = (4e4, 4.0);

/// Values with less than this share of a vector hardly move the gauge, which would otherwise run off where one is 0.
const LIGHT: f64 = 1e-2;

/// What one pass along the chain has found.
#[derive(Clone, Copy, Debug)]
pub struct Pass {
    pub scgf: f64,
    /// The sum of the changes of Λ over all steps. Once passes repeat themselves, that is what truncation loses.
    pub gain: f64,
    /// The sum of the squares of the angles by which they have turned a vector.
    pub turning: f64,
    pub is_capped: bool,
    pub bond_dimension: usize,
    /// Nominal nanoseconds.
    pub work: f64,
}

/// Between two passes the chain is one site at an end, the *centre*, and a block of all the others.
#[derive(Clone)]
pub struct Sweeper {
    pub operator: Arc<Operator>,
    reachable: Arc<Reachable>,
    /// What each site adds to the operator's gauge, so that h and μ weigh its values alike.
    balance: Gauge,
    /// The side that the next pass grows.
    side: Side,
    /// From the end of the chain inwards.
    behind: Vec<Block>,
    ahead: Vec<Block>,
    /// For h and perhaps μ: a row for each state behind, and the column b + size·v for the state b ahead and the value v.
    centre: Vec<Mat<f64>>,
}

impl Sweeper {
    /// Begins with the `vectors` ψ and ψ′, or with one for both, in the operator's gauge plus `balance`. They must be 0 on
    /// the states that cannot be reached. `None` if they are not finite.
    pub fn new(
        (operator, reachable): (Arc<Operator>, Arc<Reachable>),
        balance: Gauge,
        mut vectors: Vec<Vec<Tensor>>,
        cut: &Cut,
    ) -> Option<Self> {
        let overlaps: Vec<Vec<Mat<f64>>> = vectors.iter_mut().map(|own| normalise(own)).collect();
        let (sites, values, count) = (balance.len(), operator.values, if operator.is_symmetric { 1 } else { 2 });
        let (side, ends, mut rests) = (Side::Left, vec![Block::end()], vec![Mat::identity(1, 1); vectors.len()]);
        let mut own = Self { operator, reachable, balance, side, behind: ends.clone(), ahead: ends, centre: vec![] };
        for site in 0..sites {
            // Each vector up to this site: a row for each state behind and value, and a column for each of its own states.
            let (size, block) = (rests[0].nrows(), own.enlarged(&own.behind[site], side, site));
            let extended = |(rest, tensors): (&Mat<f64>, &Vec<Tensor>)| {
                let parts =
                    Vec::from_iter((0..values).map(|value| product(rest.as_ref(), matrix(&tensors[site], value))));
                let scale = parts.iter().map(Mat::norm_max).fold(0.0, f64::max);
                Mat::from_fn(size * values, tensors[site].columns, |row, at| {
                    parts[row / size][(row % size, at)] / scale
                })
            };
            let wholes: Vec<Mat<f64>> = rests.iter().zip(&vectors).map(extended).collect();
            if site + 1 == sites {
                let centres = wholes.iter().map(|whole| Mat::from_fn(size, values, |a, v| whole[(a + size * v, 0)]));
                own.centre = centres.cycle().take(count).collect();
                break;
            }
            let wholes: Vec<Mat<f64>> = wholes.iter().map(|whole| block.sorted(whole.as_ref())).collect();
            let density = |(whole, overlaps): (&Mat<f64>, &Vec<Mat<f64>>)| {
                let density = product(product(whole.as_ref(), overlaps[site + 1].as_ref()).as_ref(), whole.transpose());
                faer::Scale(1.0 / density.diagonal().column_vector().sum()) * density
            };
            let Kept { bases, labels, .. } =
                truncate(&block, &Vec::from_iter(wholes.iter().zip(&overlaps).map(density)), cut)?;
            rests = wholes
                .iter()
                .zip(bases.iter().rev())
                .map(|(own, dual)| product(dual.transpose(), own.as_ref()))
                .collect();
            own.behind.push(block.reduced(&Vec::from_iter(bases.into_iter().cycle().take(count)), labels));
            crate::stop::check().ok()?;
        }
        own.turn();
        Some(own)
    }

    /// Whether one vector stands for both.
    pub fn is_one_sided(&self) -> bool {
        self.centre.len() == 1
    }

    fn enlarged(&self, block: &Block, side: Side, site: usize) -> Enlarged {
        Enlarged::new(block, (side, site), (&self.operator, &self.balance[site]), &self.reachable)
    }

    /// The site that lies so many from the end on a `side`.
    fn site(&self, side: Side, depth: usize) -> usize {
        if side == Side::Left { depth } else { self.balance.len() - 1 - depth }
    }

    fn turn(&mut self) {
        std::mem::swap(&mut self.behind, &mut self.ahead);
        self.side = self.side.other();
        for centre in &mut self.centre {
            *centre = Mat::from_fn(1, centre.nrows() * centre.ncols(), |_, at| {
                centre[(at % centre.nrows(), at / centre.nrows())]
            });
        }
    }

    /// The same vectors, as the start for another operator in the same gauge.
    pub fn under(&self, operator: Arc<Operator>) -> Self {
        let count = if operator.is_symmetric { self.centre.len() } else { 2 };
        let centre = self.centre.iter().cycle().take(count).cloned().collect();
        let (reachable, balance, ends) = (self.reachable.clone(), self.balance.clone(), vec![Block::end()]);
        let mut own = Self { operator, reachable, balance, behind: ends.clone(), ahead: ends, centre, ..*self };
        for (depth, old) in self.ahead[1..].iter().enumerate() {
            let block = own.enlarged(&own.ahead[depth], self.side.other(), self.site(self.side.other(), depth));
            let bases = old.bases.iter().cycle().take(count).map(|basis| block.sorted(basis.as_ref()));
            own.ahead.push(block.reduced(&Vec::from_iter(bases), old.labels.clone()));
        }
        own
    }

    /// Improves the centre and the next site, and makes that one the centre.
    fn step(&mut self, cut: &Cut, effort: &Effort, pass: &mut Pass) -> Option<()> {
        let (near, depth) = (self.ahead.pop()?, self.behind.len() - 1);
        let (site, next) = (self.site(self.side, depth), self.site(self.side, depth + 1));
        let behind = self.enlarged(self.behind.last()?, self.side, site);
        let ahead = self.enlarged(self.ahead.last()?, self.side.other(), next);
        let (pair, is_symmetric) = (Pair::new([&behind, &ahead]), self.is_one_sided());
        let improved = |side: usize| {
            let (centre, size) = (&self.centre[side], self.centre[side].nrows());
            let by_rows = Mat::from_fn(behind.size(), near.size(), |place, state| {
                centre[(behind.rows[place] % size, state + near.size() * (behind.rows[place] / size))]
            });
            let whole = product(by_rows.as_ref(), ahead.sorted(near.bases[side].as_ref()).transpose());
            improve(&pair, pair.vector(whole.as_ref()), [is_symmetric, side == 1], effort)
        };
        let found: Vec<Improved> = match is_symmetric {
            true => vec![improved(0)],
            false if pair.cost > 1e5 => <[_; 2]>::from(rayon::join(|| improved(0), || improved(1))).into(),
            false => vec![improved(0), improved(1)],
        };
        let quotient = |state: fn(&Improved) -> &[Vec<f64>; 2]| {
            let ([right, image], [left, _]) = (state(&found[0]), state(&found[found.len() - 1]));
            // Where one class of states leads into another that ties with it, μ·h is 0.
            let tester = if dot(left, right).abs() > 1e-4 { left } else { right };
            dot(tester, image) / dot(tester, right)
        };
        pass.scgf = quotient(|own| &own.after);
        pass.gain += (pass.scgf - quotient(|own| &own.before)).abs();

        let turn = |own: &Improved| own.before[0].iter().zip(&own.after[0]).map(|(a, b)| (a - b) * (a - b)).sum();
        pass.turning += found.iter().map(turn).fold(0.0, f64::max);

        let vectors: Vec<Mat<f64>> = found.iter().map(|own| pair.matrix(&own.after[0])).collect();
        let densities = (0..).zip(&vectors).map(|(side, own)| density(&behind, own, side == 1, cut.foresight));
        let Kept { bases, labels, is_capped } = truncate(&behind, &Vec::from_iter(densities), cut)?;
        pass.work += found.iter().map(|own| own.products as f64 * pair.cost).sum::<f64>();
        pass.work += found.len().pow(2) as f64 * (STEP_COST.0 + STEP_COST.1 * (labels.len() * pair.size) as f64 * 2.0);
        (pass.is_capped, pass.bond_dimension) = (pass.is_capped || is_capped, pass.bond_dimension.max(labels.len()));
        let rest = |(vector, dual): (&Mat<f64>, &Mat<f64>)| {
            ahead.unsorted(product(vector.transpose(), dual.as_ref()).as_ref()).transpose().to_owned()
        };
        self.centre = vectors.iter().zip(bases.iter().rev()).map(rest).collect();
        self.behind.push(behind.reduced(&bases, labels));
        self.rebalance(next);
        Some(())
    }

    fn rebalance(&mut self, site: usize) {
        let [right, left] = &mut self.centre[..] else { return };
        let (size, wholes) = (right.ncols() / self.operator.values, [right.squared_norm_l2(), left.squared_norm_l2()]);
        for (value, balance) in self.balance[site].iter_mut().enumerate() {
            let mut parts = [&mut *right, &mut *left].map(|own| own.subcols_mut(size * value, size));
            let [of_right, of_left] = [0, 1].map(|side| parts[side].as_ref().squared_norm_l2() / wholes[side] + LIGHT);
            let change = 0.25 * libm::log(of_right / of_left);
            *balance += change;
            parts[0] *= faer::Scale(libm::exp(-change));
            parts[1] *= faer::Scale(libm::exp(change));
        }
    }

    /// One pass to the other end. `None` if a stop is overdue or the numbers fail, which leaves it of no more use.
    pub fn pass(&mut self, cut: &Cut, effort: &Effort) -> Option<Pass> {
        let mut pass = Pass { scgf: 0.0, gain: 0.0, turning: 0.0, is_capped: false, bond_dimension: 1, work: 0.0 };
        while self.ahead.len() > 1 {
            self.step(cut, effort, &mut pass)?;
            crate::stop::check().ok()?;
        }
        self.turn();
        (pass.scgf + pass.gain).is_finite().then_some(pass)
    }

    /// `None` if a stop is overdue.
    pub fn eigenvectors(&mut self) -> Option<Eigenvectors> {
        if self.side == Side::Right {
            let most = self.ahead.iter().map(Block::size).max()?;
            self.pass(&Cut::finest(most), &Effort { products: 1, floor: f64::INFINITY, time: 0.0 })?;
        }
        let values = self.operator.values;
        let tensor = |basis: faer::MatRef<f64>| {
            let (rows, columns) = (basis.ncols(), basis.nrows() / values);
            let entry = |at: usize| basis[(at % columns + columns * (at / (rows * columns)), at / columns % rows)];
            Tensor { rows, columns, entries: (0..values * rows * columns).map(entry).collect() }
        };
        let overlap = product(self.centre[0].as_ref(), self.centre[self.centre.len() - 1].transpose())[(0, 0)];
        let mut both = (0..self.centre.len()).map(|side| {
            let scale = if side == 0 { 1.0 } else { overlap.signum() } / overlap.abs().sqrt();
            let (first, others) = (faer::Scale(scale) * &self.centre[side], self.ahead[1..].iter().rev());
            [first.transpose()].into_iter().chain(others.map(|block| block.bases[side].as_ref())).map(tensor).collect()
        });
        let sum = |(fixed, own): (&Vec<f64>, &Vec<f64>)| fixed.iter().zip(own).map(|(a, b)| a + b).collect();
        let gauge = self.operator.gauge.iter().zip(&self.balance).map(sum).collect();
        let (right, left) = (both.next().unwrap_or_default(), both.next().unwrap_or_default());
        Some(Eigenvectors { gauge, right, left })
    }
}
