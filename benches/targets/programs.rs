//! Models that are written in Python.

use crate::tools::Target::{AtLeast, AtMost};
use crate::tools::{baseline, heading, median_pair, python, ratio};

pub fn run_all() {
    heading();
    let step = |work: &str| python(&format!("own_models.py {work}")).nanoseconds();
    let queue = median_pair(3, |seed| [baseline("tasep", 0.2, 4, seed).nanoseconds(), step("queue")]);
    ratio("a birth–death `JumpModel`: jumps per second over the baseline's", queue, "ns", AtLeast(5.0));
    let batched = median_pair(3, |_| [step("particles"), step("batched")]);
    ratio("a batched `StepModel` of 10⁴ clones: steps per second over `particles`", batched, "ns", AtLeast(1.5));
    let discs = median_pair(3, |_| [step("discs"), step("bare-discs")]);
    ratio("a `StepModel` of 16 active discs: our time over that of its steps alone", discs, "ns", AtMost(1.25));
}
