//! What each action of each unit does to a state, worked out ahead: the sites that it changes, and what it adds to the
//! code of each unit that reads them.

use super::units::{Layout, Unit};
use crate::model::lattice::{Action, Lattice};
use std::collections::BTreeMap;

/// Past this many steps in all, reading them from memory costs more than they save.
const MOST_STEPS: usize = 1 << 22;

/// A state holds each code times this, which the processor can scale to the address of its entry.
pub const CODE_UNIT: u32 = 4;

/// Adds `amount` to the packed values in the half word `place`, or to the code of unit `place`.
#[derive(Clone, Copy, Default)]
pub struct Step {
    pub place: u32,
    pub amount: i32,
}

/// A script is a head, the steps for the values and those for the codes. The head holds how many there are of each.
/// There are at least two for the values, so that most jumps need no loop over them.
pub struct Scripts {
    pub steps: Vec<Step>,
    /// From one unit's scripts to the next unit's, and from one action's to the next.
    pub strides: [usize; 2],
}

impl Scripts {
    /// `None` if they are too long, or if what an action adds to a code depends on the state.
    pub fn new(lattice: &Lattice, layout: &Layout, bits: usize) -> Option<Self> {
        let (units, mut all) = (layout.first_entries.len(), Vec::new());
        let (most_actions, mut longest) = (layout.classes.iter().map(|class| class.0.actions.len()).max()?, 1);
        for unit in 0..units {
            let class = layout.class_of(unit);
            for (index, action) in class.actions.iter().enumerate() {
                let script = script(lattice, layout, bits, unit, class, action)?;
                longest = longest.max(script.len());
                if units * most_actions * longest > MOST_STEPS {
                    return None;
                }
                all.push((unit * most_actions + index, script));
            }
        }
        let mut steps = vec![Step::default(); units * most_actions * longest];
        all.iter().for_each(|(slot, script)| steps[slot * longest..][..script.len()].copy_from_slice(script));
        Some(Self { steps, strides: [most_actions * longest, longest] })
    }
}

/// For the counterpart in `unit` of an action of its `class`.
fn script(
    lattice: &Lattice,
    layout: &Layout,
    bits: usize,
    unit: usize,
    class: &Unit,
    action: &Action,
) -> Option<Vec<Step>> {
    let (rule, mut steps, mut codes) = (&lattice.rules.list[action.rule], vec![Step::default()], BTreeMap::new());
    for &(j, amount) in &rule.changes {
        let (site, amount) = (layout.changed[unit * layout.most_changed + class.place(action.sites[j])], amount as i32);
        let bit = site * bits as u32;
        steps.push(Step { place: bit / 32, amount: amount << (bit % 32) });
        for dependent in layout.dependents_of(site as usize) {
            let row = &layout.rows[dependent.row as usize..][..=layout.top as usize];
            let rise = match rule.from[j].map(usize::from) {
                Some(old) => row.get(old.checked_add_signed(amount as isize)?)?.wrapping_sub(*row.get(old)?) as i32,
                None if row.iter().zip(0..).all(|(&share, value)| share == value * row[1]) => {
                    amount.checked_mul(row[1] as i32)?
                }
                None => return None,
            };
            *codes.entry(dependent.unit).or_insert(0) += rise * CODE_UNIT as i32;
        }
    }
    steps.resize(steps.len().max(3), Step::default());
    let values = steps.len() - 1;
    steps.extend(codes.into_iter().filter(|&(_, amount)| amount != 0).map(|(place, amount)| Step { place, amount }));
    steps[0] = Step { place: values as u32, amount: (steps.len() - 1 - values) as i32 };
    Some(steps)
}

/// The steps of a script for the values, and those for the codes.
///
/// # Safety
/// `script` is null, or the head of a script that lives for `'a`.
#[inline(always)]
pub unsafe fn steps_of<'a>(script: *const Step) -> Option<(&'a [Step], &'a [Step])> {
    // SAFETY: a script is as long as its head says.
    unsafe {
        let (values, codes) = script.as_ref().map(|head| (head.place as usize, head.amount as usize))?;
        std::hint::assert_unchecked(values >= 2);
        Some(std::slice::from_raw_parts(script.add(1), values + codes).split_at_unchecked(values))
    }
}
