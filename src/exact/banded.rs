//! The Perron pair of a small or narrow matrix, by Noda's inverse iteration.
//!
//! The elimination is that of Grassmann, Taksar and Heyman: pivots are sums of positive terms, so stiff and nearly
//! decoupled chains keep their digits, which a library's LU would lose. Eigenvectors are kept as logs, since those
//! of a long chain span thousands of decades.

use super::matrix::{Matrix, Perron};
use crate::kernels::cpu;
use crate::numeric::math::{add_scaled, greater, largest, log_sum_exp, sum};
use crate::stop;

const MOST_ITERATIONS: usize = 25;

/// A numbering of the states that keeps the entries near the diagonal.
pub struct Ordering {
    place: Vec<usize>,
    /// The largest distance of an entry from the diagonal.
    reach: usize,
}

impl Ordering {
    /// Breadth first from a far end (Cuthill and McKee).
    pub fn of(matrix: &Matrix) -> Self {
        let transposed = matrix.transposed();
        let sweep = |start: usize| {
            let (mut place, mut order) = (vec![usize::MAX; matrix.size()], vec![start]);
            place[start] = 0;
            for next in 0..matrix.size() {
                for (other, _) in matrix.row(order[next]).chain(transposed.row(order[next])) {
                    if place[other] == usize::MAX {
                        place[other] = order.len();
                        order.push(other);
                    }
                }
            }
            (place, order[matrix.size() - 1])
        };
        let place = sweep(sweep(0).1).0;
        let distances = |row: usize| matrix.row(row).map(|(column, _)| place[row].abs_diff(place[column])).max();
        Self { reach: (0..matrix.size()).filter_map(distances).max().unwrap_or(0), place }
    }

    /// Multiplications in one elimination.
    pub fn work(&self) -> f64 {
        self.place.len() as f64 * (self.reach as f64).powi(2)
    }

    pub fn bytes(&self) -> f64 {
        16.0 * self.place.len() as f64 * self.reach as f64
    }
}

/// σ − A in factors, where `slack` is σ less each row's sum. Vectors are in the matrix's own order.
struct Factors<'a> {
    ordering: &'a Ordering,
    band: Vec<f64>,
    pivots: Vec<f64>,
}

impl<'a> Factors<'a> {
    /// `None` if σ is not above the Perron root.
    fn new(matrix: &Matrix, ordering: &'a Ordering, slack: impl Fn(usize) -> f64) -> Option<Self> {
        let (size, reach, place) = (matrix.size(), ordering.reach, &ordering.place);
        let at = |row: usize, column: usize| row * 2 * reach + column + reach;
        let (mut band, mut pivots) = (vec![0.0; size * (2 * reach + 1)], vec![0.0; size]);
        for row in 0..size {
            pivots[place[row]] = slack(row);
            matrix.row(row).for_each(|(column, entry)| band[at(place[row], place[column])] += entry);
        }
        cpu::wide(
            #[inline(always)]
            |_| {
                for row in 0..size {
                    stop::check().ok()?;
                    let later = (size - 1 - row).min(reach);
                    let (done, rest) = band.split_at_mut(at(row, row + 1) + later);
                    let (upper, slack) = (&done[at(row, row + 1)..], pivots[row]);
                    pivots[row] += sum(upper);
                    if !(pivots[row] > 0.0 && pivots[row].is_finite()) {
                        return None;
                    }
                    for below in row + 1..=row + later {
                        let entries = &mut rest[at(below, row) - done.len()..];
                        let factor = entries[0] / pivots[row];
                        if factor != 0.0 {
                            add_scaled(&mut entries[1..], factor, upper);
                            pivots[below] += factor * slack;
                        }
                    }
                }
                Some(())
            },
        )?;
        Some(Self { ordering, band, pivots })
    }

    /// Forward and back substitution. `update(own, sum's terms, pivot, forward)` does the arithmetic.
    fn substitute(
        &self,
        vector: &[f64],
        transposed: bool,
        mut update: impl FnMut(f64, &mut dyn Iterator<Item = (f64, f64)>, f64, bool) -> f64,
    ) -> Vec<f64> {
        let (size, reach, place) = (vector.len(), self.ordering.reach, &self.ordering.place);
        let entry = |row: usize, column: usize| {
            let (row, column) = if transposed { (column, row) } else { (row, column) };
            self.band[row * 2 * reach + column + reach]
        };
        let mut x = vec![0.0; size];
        (0..size).for_each(|row| x[place[row]] = vector[row]);
        for (row, forward) in (0..size).map(|row| (row, true)).chain((0..size).rev().map(|row| (row, false))) {
            let others = if forward { row.saturating_sub(reach)..row } else { row + 1..size.min(row + reach + 1) };
            x[row] =
                update(x[row], &mut others.map(|column| (entry(row, column), x[column])), self.pivots[row], forward);
        }
        place.iter().map(|&place| x[place]).collect()
    }

    fn solve(&self, vector: &[f64]) -> Vec<f64> {
        self.substitute(vector, false, |own, terms, pivot, forward| {
            let others: f64 = terms.map(|(entry, x)| entry * x).sum();
            if forward { (own + others) / pivot } else { own + others / pivot }
        })
    }

    /// The logs of the eigenvector, by a few solves in log space; σ must be just above the root.
    fn log_vector(&self, transposed: bool) -> Vec<f64> {
        let (mut logs, mut terms) = (vec![0.0; self.pivots.len()], Vec::new());
        for _ in 0..4 {
            logs = self.substitute(&logs, transposed, |own, others, pivot, forward| {
                terms.clear();
                terms.extend(others.filter(|&(entry, _)| entry > 0.0));
                let top = terms.iter().fold(f64::MIN, |top, term| greater(top, term.1));
                let others = top + libm::log(terms.iter().map(|(entry, x)| entry * libm::exp(x - top)).sum());
                log_sum_exp(&[if forward { own - libm::log(pivot) } else { own }, others - libm::log(pivot)])
            });
            let top = largest(&logs);
            logs.iter_mut().for_each(|log| *log -= top);
        }
        logs
    }
}

/// `None` if it does not converge.
pub fn perron(matrix: &Matrix, ordering: &Ordering) -> Option<Perron> {
    let from_flat = iterate(matrix, ordering, vec![0.0; matrix.size()]);
    let first = from_flat.or_else(|| iterate(matrix, ordering, bisect(matrix, ordering)?))?;
    // The root was reached by steps down from the largest row sum, and carries that number's rounding.
    if largest(&matrix.row_sums).abs() > 1e3 * first.root.abs() {
        return iterate(matrix, ordering, first.log_right.clone()).or(Some(first));
    }
    Some(first)
}

/// A start for the cases in which the iteration creeps: the root is the least σ with positive pivots.
fn bisect(matrix: &Matrix, ordering: &Ordering) -> Option<Vec<f64>> {
    let factors = |shift: f64| Factors::new(matrix, ordering, |row| shift - matrix.row_sums[row]);
    let (mut low, top) = (largest(&matrix.diagonal()), largest(&matrix.row_sums));
    let mut high = top + (top - low);
    for _ in 0..100 {
        let middle = 0.5 * (low + high);
        if middle <= low || middle >= high {
            break;
        }
        *(if factors(middle).is_some() { &mut high } else { &mut low }) = middle;
    }
    Some(factors(high)?.log_vector(false))
}

/// Guides the matrix by ever better eigenvectors until its row sums agree.
fn iterate(matrix: &Matrix, ordering: &Ordering, mut log_right: Vec<f64>) -> Option<Perron> {
    let mut guided = matrix.rescaled(&log_right);
    let mut root = largest(&guided.row_sums);
    let mut slack: Vec<f64> = guided.row_sums.iter().map(|row_sum| root - row_sum).collect();
    let scale = largest(&guided.entries);
    // Keeps the factors regular once the slack is gone, and the solves from overflowing.
    let margin = 1e-70 * scale;
    let tolerance = 1e-13 * largest(&slack).max(root.abs());
    let mut settled = false;
    for _ in 0..MOST_ITERATIONS {
        let factors = Factors::new(&guided, ordering, |row| slack[row] + margin)?;
        if settled {
            let mut log_left = factors.log_vector(true);
            add_scaled(&mut log_left, -1.0, &log_right);
            return Some(Perron { root, log_right, log_left });
        }
        let mut source = vec![1.0; matrix.size()];
        let mut vector = factors.solve(&source);
        for _ in 0..2 {
            let top = largest(&vector);
            source = vector.iter().map(|x| x / top).collect();
            vector = factors.solve(&source);
        }
        // (σ − A)·vector = source, so these ratios are σ less the row sums after guiding by `vector`.
        slack = source.iter().zip(&vector).map(|(source, x)| source / x).collect();
        let step = slack.iter().copied().fold(f64::INFINITY, f64::min);
        slack.iter_mut().for_each(|slack| *slack -= step);
        root -= step - margin;
        let top = largest(&vector);
        for row in 0..matrix.size() {
            log_right[row] += libm::log(vector[row] / top);
            for edge in guided.row_starts[row]..guided.row_starts[row + 1] {
                guided.entries[edge] *= vector[guided.columns[edge] as usize] / vector[row];
            }
        }
        settled = largest(&slack) <= tolerance.max(margin) && vector.iter().all(|x| x / top > 1.0 - 1e-9);
    }
    None
}
