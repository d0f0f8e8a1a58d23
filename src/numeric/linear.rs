//! Small dense linear systems.
//!
//! Written out because a library's kernels round differently from one processor to the next, and a seed must give the
//! same run on every machine.

use super::math::{add_scaled, dot};

/// Gaussian elimination on rows that end in their right side.
pub fn solve(mut rows: Vec<Vec<f64>>) -> Vec<f64> {
    let size = rows.len();
    for column in 0..size {
        let pivot = (column..size).max_by(|&a, &b| rows[a][column].abs().total_cmp(&rows[b][column].abs()));
        rows.swap(column, pivot.unwrap_or(column));
        let (done, rest) = rows.split_at_mut(column + 1);
        let own = &done[column][column..];
        for row in rest.iter_mut().filter(|_| own[0] != 0.0) {
            let factor = -row[column] / own[0];
            add_scaled(&mut row[column..], factor, own);
        }
    }
    let mut x = vec![0.0; size];
    for (place, row) in rows.iter().enumerate().rev().filter(|(place, row)| row[*place] != 0.0) {
        x[place] = (row[size] - dot(&row[place + 1..size], &x[place + 1..])) / row[place];
    }
    x
}
