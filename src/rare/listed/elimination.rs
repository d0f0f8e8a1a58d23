//! Gaussian elimination in the form of Grassmann, Taksar and Heyman: a pivot is a sum of rates, never a difference.

use super::system::{Budget, System};
use super::wide::Wide;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// Entries that the rows may grow to, at about 30 bytes each.
const MOST_ENTRIES: usize = 60_000_000;

/// Adds `factor` times `other` to the row of `own`, leaving out the way back to `own`. `added` hears of new entries.
fn add_row(
    row: &[(u32, Wide)],
    own: u32,
    factor: Wide,
    other: &[(u32, Wide)],
    mut added: impl FnMut(u32),
) -> Vec<(u32, Wide)> {
    let (mut sum, mut next) = (Vec::with_capacity(row.len() + other.len()), 0);
    for &(to, rate) in other.iter().filter(|entry| entry.0 != own) {
        while next < row.len() && row[next].0 < to {
            sum.push(row[next]);
            next += 1;
        }
        if next < row.len() && row[next].0 == to {
            sum.push((to, row[next].1 + factor * rate));
            next += 1;
        } else {
            sum.push((to, factor * rate));
            added(to);
        }
    }
    sum.extend(&row[next..]);
    sum
}

/// The solution for each source. States go in the order that adds the fewest entries (Markowitz's rule).
pub fn eliminate(system: &System, sources: &[Vec<Wide>], mut budget: Budget) -> Option<Vec<Vec<Wide>>> {
    let (System { mut rows, mut leaks }, mut sources, mut entries) =
        (system.clone(), sources.to_vec(), system.entries());
    let mut feeders = vec![Vec::new(); rows.len()];
    (0u32..).zip(&rows).for_each(|(from, row)| row.iter().for_each(|entry| feeders[entry.0 as usize].push(from)));
    let mut fed: Vec<usize> = feeders.iter().map(Vec::len).collect();
    let mut queue: BinaryHeap<_> =
        (0..rows.len()).map(|state| Reverse((fed[state] * rows[state].len(), state))).collect();
    let (mut is_gone, mut order) = (vec![false; rows.len()], Vec::new());
    while let Some(Reverse((price, state))) = queue.pop() {
        if is_gone[state] {
            continue;
        }
        if price < fed[state] * rows[state].len() {
            queue.push(Reverse((fed[state] * rows[state].len(), state)));
            continue;
        }
        let mut row = std::mem::take(&mut rows[state]);
        let total = leaks[state] + row.iter().map(|entry| entry.1).sum();
        for (to, rate) in &mut row {
            (*rate, fed[*to as usize]) = (*rate / total, fed[*to as usize] - 1);
        }
        std::iter::once(&mut leaks).chain(&mut sources).for_each(|column| column[state] = column[state] / total);
        let mut work = 0;
        for from in std::mem::take(&mut feeders[state]).into_iter().filter(|&from| !is_gone[from as usize]) {
            let own = &mut rows[from as usize];
            let factor = own.remove(own.partition_point(|entry| (entry.0 as usize) < state)).1;
            *own = add_row(own, from, factor, &row, |to| {
                feeders[to as usize].push(from);
                (fed[to as usize], entries) = (fed[to as usize] + 1, entries + 1);
            });
            (work, entries) = (work + own.len() + 20, entries - 1);
            for column in std::iter::once(&mut leaks).chain(&mut sources) {
                column[from as usize] = column[from as usize] + factor * column[state];
            }
        }
        budget.spend(work).filter(|()| entries <= MOST_ENTRIES)?;
        (is_gone[state], rows[state]) = (true, row);
        order.push(state);
    }
    let reduced = System { rows, leaks };
    for values in &mut sources {
        order.iter().rev().for_each(|&state| values[state] = values[state] + reduced.onward(state, values));
    }
    Some(sources)
}
