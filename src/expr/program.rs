//! Several expressions for a block of states, one operation at a time. What they have in common is worked out once.

use super::column::Column;
use super::tree::{Binary, Expr, Node, Unary};
use crate::numeric::math::{BLOCK, exp, full_log};
use crate::numeric::waves::{LARGEST_ANGLE, folded, sine_of_folded};
use std::collections::HashMap;

/// e^x is a normal number within this.
const LARGEST_EXPONENT: f64 = 708.0;
/// The columns of a block hold between one and two times as many numbers.
const CACHED: usize = 2048;
/// With fewer states in a block, picking each operation would cost more than doing it.
const FEWEST: usize = 128;

/// Its operands are numbers of earlier operations, and later of columns.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Operation {
    Input,
    /// The bits of a double, here and below.
    Constant(u64),
    Unary(Unary, usize),
    Binary(Binary, usize, usize),
    Power(usize, u64),
    /// a·b + c, rounded as two operations, with one pass over memory.
    ProductPlus(usize, usize, usize),
}

impl Operation {
    fn operands(&mut self) -> Vec<&mut usize> {
        match self {
            Self::Input | Self::Constant(_) => vec![],
            Self::Unary(_, a) | Self::Power(a, _) => vec![a],
            Self::Binary(_, a, b) => vec![a, b],
            Self::ProductPlus(a, b, c) => vec![a, b, c],
        }
    }
}

/// It agrees with [`Expr::at`] to twelve digits.
pub struct Program {
    /// Each with the column that it writes.
    steps: Vec<(Operation, usize)>,
    /// What each column starts with. The first ones hold the slots.
    constants: Vec<f64>,
    outputs: Vec<usize>,
}

struct Compiler {
    operations: Vec<Operation>,
    known: HashMap<Operation, usize>,
    /// Derivatives share their subtrees many times over.
    visited: HashMap<*const Node, usize>,
}

impl Compiler {
    fn product_plus(&mut self, [a, b, c]: [&Expr; 3]) -> Operation {
        Operation::ProductPlus(self.number(a), self.number(b), self.number(c))
    }

    fn number(&mut self, expr: &Expr) -> usize {
        if let Some(&known) = self.visited.get(&std::ptr::from_ref(&*expr.node)) {
            return known;
        }
        let operation = match &*expr.node {
            Node::Slot(index) => return *index,
            Node::Constant(value) => Operation::Constant(value.to_bits()),
            Node::Unary(op, inner) => Operation::Unary(*op, self.number(inner)),
            Node::Binary(Binary::Add, left, right) => match (&*left.node, &*right.node) {
                (Node::Binary(Binary::Multiply, a, b), _) => self.product_plus([a, b, right]),
                (_, Node::Binary(Binary::Multiply, a, b)) => self.product_plus([a, b, left]),
                _ => Operation::Binary(Binary::Add, self.number(left), self.number(right)),
            },
            Node::Binary(op, left, right) => match right.as_constant() {
                Some(power) if *op == Binary::Power => Operation::Power(self.number(left), power.to_bits()),
                _ => Operation::Binary(*op, self.number(left), self.number(right)),
            },
        };
        let number = *self.known.entry(operation).or_insert_with(|| {
            self.operations.push(operation);
            self.operations.len() - 1
        });
        self.visited.insert(std::ptr::from_ref(&*expr.node), number);
        number
    }
}

#[inline(always)]
fn each(out: &mut [f64], a: &[f64], function: impl Fn(f64) -> f64) {
    out.iter_mut().zip(a).for_each(|(out, &a)| *out = function(a));
}

/// By a function without branches where that `holds`, and by the `general` one elsewhere.
#[inline(always)]
fn mostly(
    out: &mut [f64],
    a: &[f64],
    holds: impl Fn(f64) -> bool,
    fast: impl Fn(f64) -> f64,
    general: impl Fn(f64) -> f64,
) {
    each(out, a, fast);
    mend(out, a, holds, general);
}

#[inline(always)]
fn mend(out: &mut [f64], a: &[f64], holds: impl Fn(f64) -> bool, general: impl Fn(f64) -> f64) {
    if a.iter().fold(0, |misses, &a| misses | u64::from(!holds(a))) != 0 {
        out.iter_mut().zip(a).filter(|own| !holds(*own.1)).for_each(|(out, &a)| *out = general(a));
    }
}

#[inline(always)]
fn unary(op: Unary, out: &mut [f64], a: &[f64]) {
    let (general, is_angle) = (|x: f64| op.of(x), |x: f64| x.abs() < LARGEST_ANGLE);
    let tanh = |x: f64| {
        let fall = exp(-2.0 * x.abs());
        ((1.0 - fall) / (1.0 + fall)).copysign(x)
    };
    match op {
        Unary::Negate => each(out, a, |x| -x),
        Unary::Square => each(out, a, |x| x * x),
        Unary::Sqrt => each(out, a, f64::sqrt),
        Unary::Abs => each(out, a, f64::abs),
        Unary::Floor => each(out, a, f64::floor),
        Unary::Exp => mostly(out, a, |x| x.abs() < LARGEST_EXPONENT, exp, general),
        Unary::Log => mostly(out, a, |x| (f64::MIN_POSITIVE..=f64::MAX).contains(&x), full_log, general),
        Unary::Sin | Unary::Cos => {
            // In two passes, since one chain of operations would be too long for the processor to overlap.
            each(out, a, |x| folded(x, if op == Unary::Cos { 0.5 } else { 0.0 }));
            out.iter_mut().for_each(|angle| *angle = sine_of_folded(*angle));
            mend(out, a, is_angle, general);
        }
        Unary::Tanh => mostly(out, a, |x| x.abs() > 1e-3, tanh, general),
        Unary::Atan | Unary::Factorial => each(out, a, general),
    }
}

#[inline(always)]
fn power(power: f64, out: &mut [f64], a: &[f64]) {
    if power.fract() == 0.0 && (1.0..=16.0).contains(&power.abs()) {
        out.copy_from_slice(a);
        (1..power.abs() as u32).for_each(|_| out.iter_mut().zip(a).for_each(|(out, a)| *out *= a));
        return out.iter_mut().filter(|_| power < 0.0).for_each(|out| *out = 1.0 / *out);
    }
    let most = libm::exp((LARGEST_EXPONENT / power.abs()).min(LARGEST_EXPONENT));
    mostly(out, a, |x| x > 1.0 / most && x < most, |x| exp(power * full_log(x)), |x| libm::pow(x, power));
}

#[inline(always)]
fn binary(op: Binary, out: &mut [f64], a: &[f64], b: &[f64]) {
    macro_rules! apart {
        ($($name:ident),*) => {
            match op {
                $(Binary::$name => out.iter_mut().zip(a).zip(b).for_each(|((out, &a), &b)| *out = Binary::$name.of(a, b)),)*
            }
        };
    }
    apart!(Add, Subtract, Multiply, Divide, Power, Min, Max, Less, AtMost, Equal, Where);
}

#[inline(always)]
fn product_plus(out: &mut [f64], a: &[f64], b: &[f64], c: &[f64]) {
    out.iter_mut().zip(a).zip(b).zip(c).for_each(|(((out, a), b), c)| *out = a * b + c);
}

#[inline(always)]
fn operate<'a>(operation: Operation, out: &mut [f64], column: impl Fn(usize) -> &'a [f64]) {
    match operation {
        Operation::Unary(op, a) => unary(op, out, column(a)),
        Operation::Binary(op, a, b) => binary(op, out, column(a), column(b)),
        Operation::Power(a, bits) => power(f64::from_bits(bits), out, column(a)),
        Operation::ProductPlus(a, b, c) => product_plus(out, column(a), column(b), column(c)),
        Operation::Input | Operation::Constant(_) => {}
    }
}

impl Program {
    /// The expressions read no more than so many `slots`.
    pub fn new(outputs: &[&Expr], slots: usize) -> Self {
        let (operations, (known, visited)) = (vec![Operation::Input; slots], Default::default());
        let mut compiler = Compiler { operations, known, visited };
        let outputs: Vec<usize> = outputs.iter().map(|output| compiler.number(output)).collect();
        let (mut operations, mut last_uses) = (compiler.operations, HashMap::new());
        for (number, operation) in operations.iter_mut().enumerate() {
            last_uses.extend(operation.operands().into_iter().map(|operand| (*operand, number)));
        }
        last_uses.retain(|number, _| {
            !outputs.contains(number) && !matches!(operations[*number], Operation::Input | Operation::Constant(_))
        });
        // A column serves again after its last use, so that a long formula stays in the cache.
        let (mut steps, mut constants, mut columns, mut free) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for (number, mut operation) in operations.into_iter().enumerate() {
            let is_step = !operation.operands().is_empty();
            columns.push(free.pop_if(|_| is_step).unwrap_or_else(|| {
                constants.push(if let Operation::Constant(bits) = operation { f64::from_bits(bits) } else { 0.0 });
                constants.len() - 1
            }));
            for operand in operation.operands() {
                if last_uses.get(operand) == Some(&number) && !free.contains(&columns[*operand]) {
                    free.push(columns[*operand]);
                }
                *operand = columns[*operand];
            }
            steps.extend(is_step.then_some((operation, columns[number])));
        }
        Self { steps, constants, outputs: outputs.iter().map(|&number| columns[number]).collect() }
    }

    /// How many states should go through it together, so that their columns stay in the nearest cache.
    pub fn block_size(&self) -> usize {
        (CACHED / self.constants.len().max(1)).next_power_of_two().clamp(FEWEST, BLOCK)
    }

    /// For a block of so many states. The caller fills the first columns with their slots.
    pub fn columns(&self, states: usize) -> Vec<Column> {
        self.constants.iter().map(|&constant| Column::filled(constant, states)).collect()
    }

    #[inline(always)]
    pub fn run(&self, columns: &mut [Column]) {
        for &(operation, column) in &self.steps {
            let mut out = std::mem::take(&mut columns[column]);
            operate(operation, &mut out, |own| &columns[own]);
            columns[column] = out;
        }
    }

    /// What each column must hold before the first [`Self::run_in_lanes`].
    pub fn constants(&self) -> &[f64] {
        &self.constants
    }

    /// As [`Self::run`], for a few states or one. No lane's bits depend on another's, or on their number.
    #[inline(always)]
    pub fn run_in_lanes<const N: usize>(&self, columns: &mut [[f64; N]]) {
        for &(operation, column) in &self.steps {
            let mut out = [0.0; N];
            operate(operation, &mut out, |own| &columns[own]);
            columns[column] = out;
        }
    }

    pub fn has_steps(&self) -> bool {
        !self.steps.is_empty()
    }

    /// The column that holds each of its expressions.
    pub fn outputs(&self) -> &[usize] {
        &self.outputs
    }

    /// The values of one of its expressions, after [`Self::run`].
    #[inline(always)]
    pub fn output<'a>(&self, index: usize, columns: &'a [Column]) -> &'a [f64] {
        &columns[self.outputs[index]]
    }

    /// The nominal nanoseconds for one state.
    pub fn cost(&self) -> f64 {
        let cost = |step: &(Operation, usize)| match step.0 {
            Operation::Unary(Unary::Atan | Unary::Factorial, _) | Operation::Binary(Binary::Power, ..) => 25.0,
            Operation::Unary(Unary::Exp | Unary::Log | Unary::Sin | Unary::Cos | Unary::Tanh, _) => 1.5,
            Operation::Power(..) => 2.0,
            Operation::ProductPlus(..) => 0.3,
            _ => 0.2,
        };
        self.steps.iter().map(cost).sum()
    }
}
