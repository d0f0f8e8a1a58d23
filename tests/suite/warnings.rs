//! Each warning on a run that deserves it, and silence once its advice is taken.

use crate::support::{Folder, RING, TWO_STATES, codes, number, results};
use serde_json::Value;

/// The message of the warning `code`, at any k.
fn message(found: &[Value], code: &str) -> Option<String> {
    let mut warnings = found.iter().flat_map(|result| result["warnings"].as_array().unwrap());
    warnings.find(|warning| warning["code"] == code).map(|warning| warning["message"].as_str().unwrap().into())
}

/// The number after `words`.
fn advised(message: &str, words: &str) -> String {
    message.split_once(words).unwrap().1.split_whitespace().next().unwrap().replace(',', "")
}

#[test]
fn a_good_run_has_none() {
    for scheme in ["mean-field", "cloning", "resample"] {
        let found = Folder::with(TWO_STATES)
            .run(&format!("run.selection={scheme} run.k=[-1,-0.5,0,0.5,1] run.clones=4000 run.time=30"));
        assert!(found.iter().all(|result| codes(result).is_empty()), "{found:?}");
    }
}

#[test]
fn population_bias() {
    let (folder, long) = (Folder::with(TWO_STATES), "run.time=100 run.replicas=32 run.selection=resample");
    let advice = message(&folder.run(&format!("{long} run.clones=30")), "population-bias").unwrap();
    assert_eq!(
        message(&folder.run(&format!("{long} run.clones={}", advised(&advice, "at least"))), "population-bias"),
        None
    );
}

#[test]
fn not_stationary() {
    let (folder, slow) = (
        Folder::with(RING),
        "model.initial='11111111110000000000' run.k=0.1 run.replicas=8 run.clones=2000 output.samples=200",
    );
    let advice = message(&folder.run(&format!("{slow} run.time=60 run.burn_in=5")), "not-stationary").unwrap();
    let (burn_in, time) = (advised(&advice, "burn_in of at least"), advised(&advice, "time of at least"));
    assert_eq!(
        message(&folder.run(&format!("{slow} run.burn_in={burn_in} run.time={time}")), "not-stationary"),
        None,
        "{advice}"
    );
}

#[test]
fn a_drifting_slope_is_noticed_where_a_guide_has_made_the_estimate_exact() {
    let (folder, slow) =
        (Folder::with(RING), "model.sites=12 model.initial='111111000000' run.k=0.1 run.replicas=8 run.guide=exact");
    assert!(message(&folder.run(&format!("{slow} run.burn_in=0")), "not-stationary").unwrap().contains("slope"));
    assert_eq!(message(&folder.run(&format!("{slow} run.burn_in=50 run.time=100")), "not-stationary"), None);
}

#[test]
fn few_ancestors() {
    let (folder, strong) =
        (Folder::with(RING), "model.sites=64 run.k=1.5 run.time=30 run.replicas=8 run.selection=resample");
    assert!(message(&folder.run(&format!("{strong} run.clones=64")), "few-ancestors").is_some());
    assert_eq!(message(&folder.run(&format!("{strong} run.clones=64 run.k=0.05")), "few-ancestors"), None);
}

#[test]
fn non_convex() {
    // A goes up by 1 and back for good, so after too short a burn-in Z_t falls, and the faster the larger k is.
    let folder = Folder::with(TWO_STATES);
    let excursion = "model.rates=[[0,1,0],[0,0,1],[0,0,0]] model.initial=0 observable={kind='custom',jump=[[0,1,0],[0,0,-1],[0,0,0]]} run.k=[-1,0,1]";
    assert!(message(&folder.run(&format!("{excursion} run.burn_in=1 run.time=10")), "non-convex").is_some());
    assert_eq!(message(&folder.run(&format!("{excursion} run.burn_in=40")), "non-convex"), None);
}

#[test]
fn short_history() {
    let folder = Folder::with(RING);
    assert!(message(&folder.run("run.replicas=1"), "short-history").is_some());
    assert_eq!(message(&folder.run("run.replicas=1 run.time=1000 output.samples=200"), "short-history"), None);
}

#[test]
fn no_jumps() {
    let (folder, slow) = (
        Folder::with(TWO_STATES),
        "model.rates=[[0,1e-12],[1,0]] model.initial=0 observable={kind='custom',state=[0,1]} run.k=3",
    );
    assert!(message(&folder.run(slow), "no-jumps").is_some());
    assert_eq!(message(&folder.run(&format!("{slow} run.guide=exact")), "no-jumps"), None);
}

#[test]
fn not_asymptotic() {
    let folder = Folder::with(RING);
    let ladder = |changes: &str| {
        results(&folder.changed("converge", &format!("run.time=100 run.replicas=32 run.selection=resample {changes}")))
    };
    assert!(message(&ladder("model.sites=64 run.k=1 run.clones=32"), "not-asymptotic").is_some());
    assert_eq!(message(&ladder("run.k=0.1 run.clones=512"), "not-asymptotic"), None);
}

#[test]
fn target_missed() {
    let output = Folder::with(TWO_STATES)
        .command("run c.toml --json --set run.target_error=1e-8 --max-wall 2")
        .output()
        .unwrap();
    let printed: Value = serde_json::from_slice(&output.stdout).unwrap();
    // A busy machine may stop the run before its planned end; it never claims the target.
    assert!(printed["complete"] == false || message(&results(&printed), "target-missed").is_some(), "{printed}");
}

#[test]
fn entropy_warns_where_parallel_channels_hide_some_of_it() {
    for (cold_out, expected) in [(3.0, &["hidden-entropy"][..]), (0.25, &[])] {
        let reactions = [("E -> F", 2.0), ("F -> E", 1.0), ("E -> F", 0.5), ("F -> E", cold_out)]
            .map(|(equation, rate)| format!("{{ equation = '{equation}', rate = {rate} }}"));
        let folder = Folder::with(format!(
            "model = {{ kind = 'network', species = {{ E = 1, F = 0 }}, reaction = [{}] }}
            observable.kind = 'entropy'
            run = {{ k = 0.5, seed = 1 }}",
            reactions.join(", ")
        ));
        for command in ["exact c.toml", "run c.toml", "show c.h5"] {
            assert_eq!(codes(&crate::support::results(&folder.json(command))[0]), expected, "{command}");
        }
    }
}

#[test]
fn a_noise_that_turns_nan_is_named_with_its_remedy() {
    let folder = Folder::with(
        "model = { kind = 'diffusion', drift = '0.1 - x', noise = 'sqrt(x)', initial = 1, step = 0.01 }
        observable.kind = 'occupation'
        run = { k = -0.1, clones = 200, seed = 1 }",
    );
    folder.fails("run c.toml", 1, &["noise of `x` is NaN", "sqrt(max(x, 0))"]);
    assert!(number(&folder.run("model.noise=sqrt(max(x,0))")[0], "scgf") < 0.0);
}
