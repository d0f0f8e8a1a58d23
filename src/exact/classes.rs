//! Communicating classes by Tarjan's algorithm, without recursion: a path may be millions of states long.

use super::matrix::Matrix;

/// The classes, each after every class that it can reach.
pub fn classes(matrix: &Matrix) -> Vec<Vec<u32>> {
    const UNSEEN: u32 = 0;
    const PLACED: u32 = u32::MAX;
    let mut lowest = vec![UNSEEN; matrix.size()];
    let (mut open, mut classes, mut visits) = (Vec::new(), Vec::new(), 0);
    // (state, its order of discovery, its next edge, its place among the open states)
    let mut path: Vec<(usize, u32, usize, usize)> = Vec::new();
    for root in 0..matrix.size() {
        let mut discovered = (lowest[root] == UNSEEN).then_some(root);
        loop {
            if let Some(state) = discovered.take() {
                visits += 1;
                lowest[state] = visits;
                path.push((state, visits, matrix.row_starts[state], open.len()));
                open.push(state as u32);
            }
            let Some(&mut (state, order, ref mut edge, place)) = path.last_mut() else { break };
            if *edge < matrix.row_starts[state + 1] {
                let next = matrix.columns[*edge] as usize;
                if lowest[next] == UNSEEN {
                    discovered = Some(next);
                } else {
                    lowest[state] = lowest[state].min(lowest[next]);
                    *edge += 1;
                }
                continue;
            }
            path.pop();
            if lowest[state] == order {
                let mut class = open.split_off(place);
                class.iter().for_each(|&member| lowest[member as usize] = PLACED);
                class.sort_unstable();
                classes.push(class);
            }
        }
    }
    classes
}
