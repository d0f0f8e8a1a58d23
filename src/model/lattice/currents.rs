//! The particles that a jump carries along the bonds. Under a pattern of digits, every value but 0 is a particle.

use super::rules::{Action, Place, Rule, Rules};

impl Rule {
    /// The particles that each site of the pattern gains.
    fn gains(&self) -> impl Iterator<Item = (usize, f64)> {
        let particles = |value: f64| f64::from(u8::from(value > 0.0));
        self.changes.iter().map(move |&(j, amount)| {
            (j, self.from[j].map(f64::from).map_or(amount, |old| particles(old + amount) - particles(old)))
        })
    }
}

/// What an action adds to the current along the offset `axis`, and to that through the marked cross-section: the
/// face of the left reservoir, or the bonds from the last layer of a periodic axis to the first. On a graph these are
/// the current along all bonds, and along the first.
pub fn carried(rules: &Rules, action: &Action, axis: usize) -> [f64; 2] {
    let rule = &rules.list[action.rule];
    let moment = |position: &dyn Fn(i64) -> i64| {
        rule.gains().map(|(j, gain)| gain * position(j as i64) as f64).sum::<f64>() + 0.0
    };
    let (net, hops) = (moment(&|_| 1), moment(&|j| j));
    let Some(grid) = rules.geometry.grid() else {
        return if net == 0.0 { [hops, if action.offset[0] == 0 { hops } else { 0.0 }] } else { [0.0; 2] };
    };
    let (bond, start) = (grid.bonds[axis], grid.coordinates(action.sites[0]));
    let across = bond.iter().position(|&step| step != 0).unwrap_or(0);
    let (sense, position) = (bond[across].signum() as f64, |j: i64| start[across] + j * action.offset[across]);
    // Only a reservoir's rule carries particles while it changes their number.
    if net != 0.0 {
        return match rule.place {
            _ if across != 0 || grid.periodic[0] => [0.0; 2],
            Place::Bulk => [0.0; 2],
            Place::Left => [sense * moment(&|j| position(j) + 1), sense * net],
            Place::Right => [sense * moment(&|j| position(j) - grid.shape[0] as i64), 0.0],
        };
    }
    // An offset of a rule's own counts as the multiple of the bond that it is; another bond does not count.
    let multiple = action.offset[across] / bond[across];
    let is_other_bond =
        multiple.abs() != 1 && [1, -1].iter().any(|sign| grid.bonds.contains(&action.offset.map(|step| sign * step)));
    let is_parallel = bond.map(|step| multiple * step) == action.offset && !is_other_bond;
    [
        if is_parallel { hops * multiple as f64 } else { 0.0 },
        sense * moment(&|j| position(j).div_euclid(grid.shape[across] as i64)),
    ]
}
