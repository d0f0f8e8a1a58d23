//! Matrix product states on the open East chain, beside TeNPy.

use crate::resources::peak_memory;
use crate::tools::Target::{AtLeast, AtMost};
use crate::tools::{Outcome, command, heading, median_pair, python, ratio, rounded, row, run};

const EAST: &str = "model = { kind = 'east', sites = 100, c = 0.2, boundary = 'open' }
observable.kind = 'activity'
run = { k = 0.1, seed = 1 }";

pub fn run_all() {
    heading();
    let exact = |changes: &str| Outcome::of(command("exact", EAST, changes, 1));
    let seconds = |outcome: Outcome| outcome.number("cpu_seconds");
    let (theirs, ours) = (python("east_dmrg.py"), exact(""));
    assert!((theirs.number("scgf") - ours.number("scgf")).abs() < 2e-8, "the solvers disagree");
    let theirs = seconds(theirs);
    let times = median_pair(3, |_| [theirs, seconds(exact(""))]);
    ratio("`exact` to 1e-8, with Λ″: TeNPy's time over ours", times, "s", AtLeast(5.0));
    let times = median_pair(3, |seed| [seconds(run(EAST, &format!("run.target_error=1e-5 run.seed={seed}"))), theirs]);
    ratio("`run` to a target of 1e-5: its time over TeNPy's for 1e-8", times, "s", AtMost(3.0));

    let sizes = ["model.sites=1000", ""];
    ratio(
        "`exact`: time at 1,000 sites over 100",
        median_pair(3, |_| sizes.map(|own| seconds(exact(own)))),
        "s",
        AtMost(20.0),
    );
    ratio("the same for memory", sizes.map(|own| peak_memory(command("exact", EAST, own, 1))), "MB", AtMost(20.0));
    for verb in ["exact", "run"] {
        let cold = Outcome::of(command(verb, EAST, "model.c=0.05 run.k=0.01 run.target_error=1e-6", 1));
        let detail = format!("Λ = {:.7} in {} s", cold.number("scgf"), rounded(cold.number("cpu_seconds")));
        let work = format!("`{verb}` at c = 0.05 and k = 0.01: Λ less 0.018910");
        row(&work, cold.number("scgf") - 0.018910, "", &detail, AtLeast(0.0));
    }
}
