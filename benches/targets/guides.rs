//! What a learned guide gains in each family of models, with the fit counted, and the error that it leaves.

use crate::closed_forms::{exclusion_ring, ising_ring};
use crate::tools::Target::{self, AtLeast, AtMost};
use crate::tools::{Outcome, RING, baseline, command, heading, ratio, rounded, row, run};

/// From DMRG data (arXiv:2209.14089) for 50 sites at c = ½, at k = −0.1 and 0.1.
const EAST: [f64; 2] = [-0.147_662_194_5, 1.429_164_910_5];

/// From the Bethe ansatz, for the current of 100 sites at k = −0.03.
const JAM: f64 = -0.635_148_952_4;

/// The largest error that the 64-site ring at k = 0.2 may have.
const RING_ERROR: f64 = 6e-4;

const THREE_VALUES: &str = "model={kind='lattice',sites=45,initial='012',rule=[{from='01',to='10',rate=1},\
    {from='10',to='01',rate=0.5},{from='12',to='21',rate=1},{from='21',to='12',rate=0.5},{from='20',to='02',rate=1},\
    {from='02',to='20',rate=0.5}]}";

fn headline() {
    heading();
    for (k, replicas, least) in [(0.2, 192, 1500.0), (1.0, 48, 3e4)] {
        let guided = run(RING, &format!("run.k={k} run.replicas={replicas} run.guide=auto"));
        let efforts = [baseline("tasep", k, 48, 1).effort(), guided.effort()];
        ratio(&format!("the ring at k = {k}: 1/(variance × CPU) over the baseline's"), efforts, "s", AtLeast(least));
        let (error, stderr) = (guided.number("scgf") - exclusion_ring(64, k), rounded(guided.number("stderr")));
        let target = if k < 1.0 { AtMost(RING_ERROR) } else { Target::None };
        row("its error", error.abs(), "", &format!("standard error {stderr}"), target);
    }
    for (name, k, model) in [
        ("Ising, 8 × 8, β = 0.3", 0.3, "model={kind='ising',sites=[8,8],beta=0.3}"),
        ("three values on 45 sites", 0.6, THREE_VALUES),
        ("symmetric exclusion, 8 × 8", 0.3, "model={kind='exclusion',sites=[8,8],left=1}"),
        ("contact process, 8 × 8", 0.3, "model={kind='contact',sites=[8,8],infection=0.6,field=0.1}"),
    ] {
        let changes = format!("{model} observable.kind=activity run.k={k} run.clones=256");
        let efforts = ["none", "auto"].map(|guide| run(RING, &format!("{changes} run.guide={guide}")).effort());
        ratio(&format!("{name}, activity, k = {k}: over no guide"), efforts, "s", AtLeast(5.0));
    }
    let sizes = "run.clones=256 run.time=300 run.burn_in=100 run.replicas=4";
    let long = Outcome::of(command("run", RING, &format!("model.sites=1024 run.k=1 run.guide=auto {sizes}"), 2));
    let flag = if long.field("warnings")[0].is_null() { "no warning" } else { "with a warning" };
    let detail = format!("standard error {}, {flag}", rounded(long.number("stderr")));
    row(
        "a ring of 1024 sites at k = 1: its error",
        (long.number("scgf") - exclusion_ring(1024, 1.0)).abs(),
        "",
        &detail,
        AtMost(5e-3),
    );
}

/// Without an `exact` value the solver gives it.
fn compare(name: &str, k: f64, changes: &str, exact: Option<f64>) {
    let changes = format!("run.k={k} run.clones=256 run.time=200 run.burn_in=100 run.replicas=16 {changes}");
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
    let gain = Some(plain.effort() / guided.effort())
        .filter(|&gain| gain < 1e9)
        .map_or("no noise".into(), |gain| rounded(gain) + "×");
    let change = format!("{change} | {}", guide["acts"].as_str().unwrap_or_default());
    println!("| {name} | {k} | {exact:.6} | {change} | {gain} | {} | {} |", error(&plain), error(&guided));
}

pub fn run_all() {
    headline();
    println!(
        "\n| model | k | Λ | Var V | acts in | gain | error, `none` | error, `auto` |\n|---|---|---|---|---|---|---|---|"
    );
    compare("exclusion ring, 64 sites", 0.02, "", Some(exclusion_ring(64, 0.02)));
    compare("exclusion ring, 256 sites", 0.2, "model.sites=256 run.replicas=8", Some(exclusion_ring(256, 0.2)));
    let jam = "model.sites=100 run.time=600 run.burn_in=300";
    compare("exclusion ring, 100 sites", -0.03, jam, Some(JAM));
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
    let graph = "graph=[[0,1],[0,2],[0,3],[1,2],[3,4],[4,5],[4,6],[5,6],[6,7],[7,8],[8,9],[9,0],[2,10],[10,11]]";
    compare(
        "contact, on a graph of 12",
        0.3,
        &activity(&format!("kind='contact',{graph},infection=1,field=0.1")),
        None,
    );
    let chain = "model={kind='chain',rates=[[0,1,0.1],[2,0,1],[0.3,4,0]]} observable.kind=activity";
    compare("a chain of three states", 0.5, chain, None);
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
