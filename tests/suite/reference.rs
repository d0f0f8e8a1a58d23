//! Dense linear algebra that shares nothing with the solver.

pub type Matrix = Vec<Vec<f64>>;

/// The tilted generator, from (from, to, rate, increment) and f.
pub fn tilted(moves: &[(usize, usize, f64, f64)], state_terms: &[f64], k: f64) -> Matrix {
    let mut matrix = vec![vec![0.0; state_terms.len()]; state_terms.len()];
    state_terms.iter().enumerate().for_each(|(state, term)| matrix[state][state] = k * term);
    for &(from, to, rate, increment) in moves {
        matrix[from][to] += rate * (k * increment).exp();
        matrix[from][from] -= rate;
    }
    matrix
}

/// The row `law` times exp(`time`·`matrix`), by Taylor series over short steps.
pub fn evolve(law: &[f64], matrix: &Matrix, time: f64) -> Vec<f64> {
    let (steps, mut law) = ((time * 50.0).ceil(), law.to_vec());
    for _ in 0..steps as usize {
        let mut term = law.clone();
        for order in 1..20 {
            let column = |to: usize| term.iter().zip(matrix).map(|(weight, row)| weight * row[to]).sum::<f64>();
            term = (0..law.len()).map(|to| column(to) * time / steps / f64::from(order)).collect();
            law.iter_mut().zip(&term).for_each(|(sum, term)| *sum += term);
        }
    }
    law
}

/// The left Perron vector, which sums to 1, and its eigenvalue, for a gap of order 1.
pub fn leading(matrix: &Matrix) -> (Vec<f64>, f64) {
    let late = evolve(&vec![1.0; matrix.len()], matrix, 40.0);
    let vector: Vec<f64> = late.iter().map(|weight| weight / late.iter().sum::<f64>()).collect();
    let root = evolve(&vector, matrix, 1.0).iter().sum::<f64>().ln();
    (vector, root)
}

pub const THREE_STATES: &str =
    "model = { kind = 'chain', rates = [[0, 2, 0.5], [1, 0, 3], [1.5, 0.25, 0]], initial = 0 }
observable = { kind = 'custom', jump = [[0, 1, 0], [-1, 0, 0], [0.5, 0, 0]], state = [0, 1, -1] }
run = { k = 0.7, seed = 1 }";

pub fn three_states(k: f64) -> Matrix {
    let moves =
        [(0, 1, 2.0, 1.0), (0, 2, 0.5, 0.0), (1, 0, 1.0, -1.0), (1, 2, 3.0, 0.0), (2, 0, 1.5, 0.5), (2, 1, 0.25, 0.0)];
    tilted(&moves, &[0.0, 1.0, -1.0], k)
}
