//! Carries vectors over a period: dv/dt = v·A(t) forwards, and dv/dt = −A(t)·v backwards.
//!
//! Steps end wherever a curve has the end of a piece, so A is a polynomial within each, and are short against the
//! rates there. Each is Gragg's midpoint rule, extrapolated to order 12. The steps do not depend on the vector, so the
//! propagator is exactly linear.

use super::generator::{Entry, Generator};
use crate::error::{Error, Result};
use crate::numeric::math::add_scaled;
use crate::stop;

/// The substeps of the midpoint rules that are extrapolated.
const SUBSTEPS: [usize; 6] = [2, 4, 6, 8, 10, 12];
/// A step times the largest sum of the sizes in a row of A. The fastest modes, which are the least accurate, die out.
const REACH: f64 = 1.5;
/// Multiplications that one pass may take. An eigenvalue needs some tens of passes.
const MOST_WORK: f64 = 5e9;
/// A period in which little happens is passed several times at once, up to this many, to part the eigenvalues.
const MOST_REPEATS: f64 = 200.0;

pub struct Propagator<'a> {
    generator: &'a Generator,
    /// The start and length of each step.
    steps: Vec<(f64, f64)>,
    /// The time that one pass covers, in whole periods.
    pub duration: f64,
}

/// Adds v·M to `out`, or M·v if `backwards`; `curves` holds the value of each.
fn add_product(entries: &[Entry], curves: &[f64], backwards: bool, vector: &[f64], out: &mut [f64]) {
    for &Entry { row, column, value } in entries {
        let (from, to) = if backwards { (column, row) } else { (row, column) };
        out[to as usize] += value.weight * curves[value.curve] * vector[from as usize];
    }
}

impl<'a> Propagator<'a> {
    pub fn new(generator: &'a Generator) -> Result<Self> {
        let (curves, period) = (&generator.curves.list, generator.curves.period);
        let mut cuts: Vec<f64> = curves.iter().flat_map(|curve| curve.ends()).chain([0.0, period]).collect();
        cuts.sort_by(f64::total_cmp);
        cuts.dedup();
        let products: usize = SUBSTEPS.iter().sum();
        let step_work = products * (generator.entries.len() + 2 * generator.states + 10 * curves.len() + 20);
        let (mut steps, mut action) = (Vec::new(), 0.0);
        for span in cuts.windows(2) {
            let bounds: Vec<f64> = curves.iter().map(|curve| curve.bound_near(0.5 * (span[0] + span[1]))).collect();
            let mut sums = vec![0.0; generator.states];
            for Entry { row, value, .. } in &generator.entries {
                sums[*row as usize] += value.weight.abs() * bounds[value.curve];
            }
            let own = sums.into_iter().fold(0.0, f64::max) * (span[1] - span[0]);
            let count = (own / REACH).ceil().max(1.0);
            if (steps.len() as f64 + count) * step_work as f64 > MOST_WORK {
                return Err(Error::input(
                    "the period holds too many jumps of too many states to integrate over it; use a smaller system, a \
                     smaller |k|, or `fkclone run`",
                ));
            }
            let length = (span[1] - span[0]) / count;
            steps.extend((0..count as usize).map(|step| (span[0] + step as f64 * length, length)));
            action += own;
        }
        let affordable = MOST_WORK / (steps.len() * step_work) as f64;
        let repeats = (1.0 / action).min(MOST_REPEATS).min(affordable).ceil();
        Ok(Self { generator, steps: steps.repeat(repeats as usize), duration: repeats * period })
    }

    /// Carries a vector on the states over one pass. It is scaled to stay in range, and the log of the factor that it
    /// lacks is returned.
    pub fn carry(&self, vector: &mut [f64], backwards: bool) -> f64 {
        self.carry_over(&self.steps, vector, backwards)
    }

    pub fn steps_of_a_period(&self) -> &[(f64, f64)] {
        &self.steps[..self.steps.len() / (self.duration / self.generator.curves.period).round() as usize]
    }

    pub fn carry_within_a_step(&self, vector: &mut [f64], [from, to]: [f64; 2], backwards: bool) {
        self.carry_over(&[(from, to - from)], vector, backwards);
    }

    fn carry_over(&self, steps: &[(f64, f64)], vector: &mut [f64], backwards: bool) -> f64 {
        self.integrate(steps, vector, backwards, |curves, vector, out| {
            add_product(&self.generator.entries, curves, backwards, vector, out);
        })
    }

    /// Carries `left` forwards. Also gives its derivative by k, and the same weighted by the time spent in `marked`
    /// states. The three share an unknown factor.
    pub fn carry_with_derivatives(&self, left: &[f64], marked: &[usize]) -> [Vec<f64>; 3] {
        let (Generator { entries, slopes, .. }, size) = (self.generator, left.len());
        let mut all = [left, &vec![0.0; 2 * size]].concat();
        self.integrate(&self.steps, &mut all, false, |curves, all, out| {
            for (vector, out) in all.chunks(size).zip(out.chunks_mut(size)) {
                add_product(entries, curves, false, vector, out);
            }
            add_product(slopes, curves, false, all, &mut out[size..]);
            marked.iter().for_each(|&state| out[2 * size + state] += all[state]);
        });
        [0, 1, 2].map(|part| all[part * size..][..size].to_vec())
    }

    /// `add_change` adds the derivative of a vector to its last argument, given the values of the curves.
    fn integrate(
        &self,
        steps: &[(f64, f64)],
        vector: &mut [f64],
        backwards: bool,
        add_change: impl Fn(&[f64], &[f64], &mut [f64]),
    ) -> f64 {
        let (curves, zeros) = (&self.generator.curves.list, || vec![0.0; vector.len()]);
        let [mut first, mut change, mut older, mut newer, mut sum] = [(); 5].map(|()| zeros());
        let (mut values, mut log_factor) = (vec![0.0; curves.len()], 0.0);
        // The caller of a pass that is cut short finds the stop too, and drops the vector.
        for index in (0..steps.len()).take_while(|_| stop::check().is_ok()) {
            let (start, length) = steps[if backwards { steps.len() - 1 - index } else { index }];
            let mut derive = |share: f64, vector: &[f64], out: &mut [f64]| {
                let time = start + length * if backwards { 1.0 - share } else { share };
                values
                    .iter_mut()
                    .zip(curves)
                    .for_each(|(value, curve)| *value = curve.continued(start + 0.5 * length, time));
                out.fill(0.0);
                add_change(&values, vector, out);
            };
            derive(0.0, vector, &mut first);
            sum.fill(0.0);
            for count in SUBSTEPS {
                let substep = length / count as f64;
                older.copy_from_slice(vector);
                newer.copy_from_slice(vector);
                add_scaled(&mut newer, substep, &first);
                for done in 1..count {
                    derive(done as f64 / count as f64, &newer, &mut change);
                    add_scaled(&mut older, 2.0 * substep, &change);
                    std::mem::swap(&mut older, &mut newer);
                }
                // Lagrange's weight at a substep of 0, for a polynomial in its square.
                let others = SUBSTEPS.iter().filter(|&&other| other != count);
                let weight =
                    others.map(|&other| 1.0 / (1.0 - (other * other) as f64 / (count * count) as f64)).product();
                add_scaled(&mut sum, weight, &newer);
            }
            let size = sum.iter().fold(f64::MIN_POSITIVE, |size, own| size.max(own.abs()));
            vector.iter_mut().zip(&sum).for_each(|(own, sum)| *own = sum / size);
            log_factor += libm::log(size);
        }
        log_factor
    }
}
