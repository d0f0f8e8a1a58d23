//! A network's formulas in the counts. Their parts that read one species are looked up, so that a Hill function is one
//! load. The rest is one [`Program`], which works on many clones at a time.

use crate::expr::{Expr, Program};
use crate::kernels::cpu;
use crate::kernels::stage::Stage;
use crate::numeric::math::{ROUNDER, greater};
use indexmap::IndexSet;

/// Counts below this are tabulated.
const TABULATED: usize = 4096;
/// So many columns of a program fit on the stack.
const STACKED: usize = 48;

/// What the value of a formula is for.
pub enum Role {
    /// The first operand of a reaction, which must be 0 unless there are the counts that it `needs`.
    Operand { reaction: usize, needs: Vec<(usize, f64)> },
    /// A word of a state's tail.
    Kept(usize),
    /// The model has a fault if it is larger in size than this.
    Limited(f64),
}

struct Part {
    species: usize,
    formula: Expr,
    /// Empty for the count itself.
    values: Vec<f64>,
}

impl Part {
    #[cold]
    #[inline(never)]
    fn beyond(&self, count: f64) -> f64 {
        self.formula.reading(&|_| count)
    }
}

pub struct Formulas {
    /// Its slots are the parts, and it has an output for each role.
    program: Program,
    parts: Vec<Part>,
    roles: Vec<Role>,
}

/// A state begins with its counts. Its first operands and its tail begin at these words.
#[derive(Clone, Copy)]
pub struct Places {
    pub operands: usize,
    pub tail: usize,
}

impl Formulas {
    pub fn new(formulas: Vec<(Expr, Role)>) -> Self {
        let mut parts = IndexSet::new();
        let (outer, roles): (Vec<_>, _) = formulas.into_iter().map(|own| (own.0.in_parts(&mut parts), own.1)).unzip();
        let part = |(species, formula): (usize, Expr)| {
            let counts = 0..if formula.size() > 1 { TABULATED } else { 0 };
            Part { species, values: counts.map(|count| formula.reading(&|_| count as f64)).collect(), formula }
        };
        let program = Program::new(&Vec::from_iter(&outer), parts.len());
        Self { program, parts: parts.into_iter().map(part).collect(), roles }
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.roles.is_empty()
    }

    /// Brings the `states` up to date with their counts, `N` at a time. `read` is given the place of each, with the
    /// value that each formula has there. False if one may show a fault of the model.
    ///
    /// # Safety
    /// They are whole states of the network, with these `places`.
    #[inline(always)]
    pub unsafe fn refresh<const N: usize>(
        &self,
        states: &[*mut f64],
        places: Places,
        mut read: Option<impl FnMut(usize, &dyn Fn(usize) -> f64)>,
    ) -> bool {
        let (constants, outputs) = (self.program.constants(), self.program.outputs());
        let (mut stack, mut heap) = (Stage::<_, STACKED>::new(), Vec::new());
        let columns = if constants.len() <= STACKED {
            stack.fill(constants.len(), |column| [constants[column]; N])
        } else {
            heap.extend(constants.iter().map(|&constant| [constant; N]));
            &mut heap
        };
        let mut is_sound = true;
        for (states, first) in states.chunks(N).zip((0..).step_by(N)) {
            for (part, column) in self.parts.iter().zip(&mut *columns) {
                // SAFETY: as above.
                unsafe { Self::gather(part, states, column) };
            }
            if self.program.has_steps() {
                self.run(columns);
            }
            for (role, &column) in self.roles.iter().zip(outputs) {
                // SAFETY: as above.
                is_sound &= unsafe { Self::keep(role, &columns[column][..states.len()], states, places) };
            }
            if let Some(read) = &mut read {
                (0..states.len()).for_each(|lane| read(first + lane, &|formula| columns[outputs[formula]][lane]));
            }
        }
        is_sound
    }

    #[inline(always)]
    unsafe fn gather(part: &Part, states: &[*mut f64], column: &mut [f64]) {
        let (species, values) = (part.species, &part.values[..]);
        // SAFETY: a state begins with the counts.
        let counts = states.iter().map(|state| unsafe { *state.add(species) });
        if values.is_empty() {
            return column.iter_mut().zip(counts).for_each(|(own, count)| *own = count);
        }
        for (own, count) in column.iter_mut().zip(counts) {
            let place = (count + ROUNDER).to_bits().wrapping_sub(ROUNDER.to_bits()) as usize;
            *own = values.get(place).copied().unwrap_or_else(|| part.beyond(count));
        }
    }

    #[inline(never)]
    fn run<const N: usize>(&self, columns: &mut [[f64; N]]) {
        cpu::narrow(
            #[inline(always)]
            |_| self.program.run_in_lanes(columns),
        );
    }

    /// False if one of the `values` may show a fault.
    #[inline(always)]
    unsafe fn keep(role: &Role, values: &[f64], states: &[*mut f64], places: Places) -> bool {
        let are_within = |low: f64, high: f64| values.iter().fold(true, |all, &own| all & (low <= own) & (own <= high));
        let each = || states.iter().copied().zip(values.iter().copied());
        // SAFETY: the roles name species, reactions and words that the states have.
        unsafe {
            match *role {
                Role::Operand { reaction, ref needs } => {
                    each().for_each(|(state, value)| *state.add(places.operands + reaction) = greater(value, 0.0));
                    needs.iter().fold(are_within(0.0, f64::MAX), |all, &(species, needed)| {
                        each().fold(all, |all, (state, value)| all & ((value == 0.0) | (*state.add(species) >= needed)))
                    })
                }
                Role::Kept(word) => {
                    each().for_each(|(state, value)| *state.add(places.tail + word) = value);
                    are_within(f64::MIN, f64::MAX)
                }
                Role::Limited(limit) => are_within(-limit, limit),
            }
        }
    }

    /// In nominal nanoseconds.
    pub fn cost(&self) -> f64 {
        2.0 * self.parts.len() as f64 + self.roles.len() as f64 + self.program.cost()
    }
}
