//! What a learned guide gains in each family of models, with the fit counted, and the error that it leaves.

use crate::closed_forms::{exclusion_ring, ising_ring};
use crate::tools::Target::AtLeast;
use crate::tools::{Outcome, RING, baseline, command, heading, ratio, rounded, run};

/// From DMRG data (arXiv:2209.14089) for 50 sites at c = ½, at k = −0.1 and 0.1.
const EAST: [f64; 2] = [-0.147_662_194_5, 1.429_164_910_5];

fn headline() {
    let (guided, plain) = (run(RING, "run.k=1 run.guide=auto").effort(), run(RING, "run.k=1").effort());
    let textbook = baseline("tasep", 1.0, 48, 1).effort();
    heading();
    ratio("the ring at k = 1, guided: 1/(variance × CPU) over the baseline's", [textbook, guided], "s", AtLeast(2e4));
    ratio("the same over our own unguided run's", [plain, guided], "s", AtLeast(50.0));
}

/// Without an `exact` value the solver gives it.
fn compare(name: &str, k: f64, changes: &str, exact: Option<f64>) {
    let changes = format!("run.k={k} run.clones=256 run.time=500 run.burn_in=250 run.replicas=16 {changes}");
    let exact = exact.unwrap_or_else(|| Outcome::of(command("exact", RING, &changes, 1)).number("scgf"));
    let [plain, guided] = ["none", "auto"].map(|guide| run(RING, &format!("{changes} run.guide={guide}")));
    let error = |outcome: &Outcome| {
        let flag = if outcome.field("warnings")[0].is_null() { "" } else { " !" };
        format!("{:+.1e} ± {:.0e}{flag}", outcome.number("scgf") - exact, outcome.number("stderr"))
    };
    let guide = guided.field("guide");
    let variances =
        ["variance_before", "variance_after"].map(|name| guide[name].as_f64().map_or(String::new(), rounded));
    let change = if guide["used"] == true { variances.join(" → ") } else { "not used".into() };
    let gain = rounded(plain.effort() / guided.effort());
    println!("| {name} | {k} | {exact:.6} | {change} | {gain}× | {} | {} |", error(&plain), error(&guided));
}

pub fn run_all() {
    headline();
    println!("\n| model | k | Λ | Var V | gain | error, `none` | error, `auto` |\n|---|---|---|---|---|---|---|");
    for k in [0.02, 0.2, 1.0] {
        compare("exclusion ring, 64 sites", k, "", Some(exclusion_ring(64, k)));
    }
    for (sites, replicas, time) in [(256, 8, 500), (1024, 4, 300)] {
        let changes = format!("model.sites={sites} run.replicas={replicas} run.time={time} run.burn_in={}", time / 2);
        compare(&format!("exclusion ring, {sites} sites"), 0.2, &changes, Some(exclusion_ring(sites, 0.2)));
    }
    let activity = |model: &str| format!("model={{{model}}} observable.kind=activity");
    for k in [-0.3, 0.3] {
        compare(
            "Ising ring, 100 sites",
            k,
            &(activity("kind='ising',sites=100,beta=0.35") + " run.time=100 run.burn_in=50"),
            Some(ising_ring(100, 0.35, k)),
        );
    }
    for (k, exact) in [-0.1, 0.1].into_iter().zip(EAST) {
        compare("East, 50 sites", k, &activity("kind='east',sites=50,c=0.5"), Some(exact));
    }
    compare(
        "open exclusion, 16 sites",
        1.0,
        "model={kind='exclusion',sites=16,boundary='open',alpha=0.7,beta=0.6}",
        None,
    );
    for k in [-0.3, 0.3] {
        compare("contact, 16 sites", k, &activity("kind='contact',sites=16,infection=1.75,field=0.1"), None);
    }
    compare("zero-range, 8 sites", 1.0, "model={kind='zero-range',sites=8,particles=12,rate='1+3/n'}", None);
    compare("inclusion, 6 sites", 0.3, "model={kind='inclusion',sites=6,particles=8,d=1}", None);
    let gene = "model={kind='network',species={P=5},reaction=[{name='make',equation='0->P',propensity='20/(1+(P/6)^2)'},{equation='P->0',rate=1}]}";
    compare(
        "self-repressing gene",
        0.5,
        &format!("{gene} observable={{kind='custom',state='P'}} exact.max_count=100"),
        None,
    );
    let well = "model={kind='diffusion',drift='-x',noise=1,step=0.01} observable={kind='custom',state='x^2'} run.time=100 run.burn_in=20";
    compare("Ornstein–Uhlenbeck, ∫x²", 0.4, well, Some(0.5 - 0.5 * (1.0f64 - 0.8).sqrt()));
}
