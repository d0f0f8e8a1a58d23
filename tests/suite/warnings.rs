//! Each warning on a run that deserves it, and silence once its advice is taken.

use crate::closed_forms::exclusion_ring;
use crate::support::{Folder, RING, TWO_STATES, codes, number, remedies, results, two_states};
use serde_json::Value;

/// The message of the warning `code`, at any k.
fn message(found: &[Value], code: &str) -> Option<String> {
    let mut warnings = found.iter().flat_map(|result| result["warnings"].as_array().unwrap());
    warnings.find(|warning| warning["code"] == code).map(|warning| warning["message"].as_str().unwrap().into())
}

/// A run with `changes` warns with `code`. With its remedies, followed up to three times, it is silent and right.
fn assert_cured(folder: &Folder, changes: &str, code: &str, exact: f64) {
    let (mut changes, mut found) = (changes.to_string(), folder.run(changes).remove(0));
    assert!(codes(&found).contains(&code), "{changes}: {found}");
    for _ in 0..3 {
        for warning in found["warnings"].as_array().unwrap() {
            let flag = |(key, value): (&String, &Value)| format!("--set {key}={}", value.to_string().trim_matches('"'));
            let flags: Vec<String> = warning["remedy"].as_object().unwrap().iter().map(flag).collect();
            assert!(!flags.is_empty() && warning["message"].as_str().unwrap().ends_with(&flags.join(" ")), "{warning}");
        }
        if !codes(&found).is_empty() {
            changes = format!("{changes} {}", remedies(&found));
            found = folder.run(&changes).remove(0);
        }
    }
    let allowed = 5.0 * number(&found, "stderr") + 1e-9;
    assert!(codes(&found).is_empty() && (number(&found, "scgf") - exact).abs() < allowed, "{changes}: {exact} {found}");
}

fn exact(folder: &Folder, changes: &str) -> f64 {
    number(&results(&folder.changed("exact", changes))[0], "scgf")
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
    let long = "run.time=100 run.replicas=32 run.selection=resample run.clones=30";
    assert_cured(&Folder::with(TWO_STATES), long, "population-bias", two_states(1.0));
    let strong = "model.sites=32 run.k=0.6 run.time=200 run.replicas=8 run.selection=resample run.clones=64";
    assert_cured(&Folder::with(RING), strong, "population-bias", exclusion_ring(32, 0.6));
}

#[test]
fn a_run_too_small_for_scouts_is_still_offered_a_guide() {
    let tiny = "model.sites=400 run.k=1 run.clones=16 run.time=20 run.replicas=8 run.selection=resample";
    assert!(remedies(&Folder::with(RING).run(tiny)[0]).contains("run.guide=\"auto\""));
}

#[test]
fn not_stationary() {
    let slow = "model.initial='11111111110000000000' run.k=0.1 run.replicas=8 run.clones=2000 output.samples=200";
    let changes = format!("{slow} run.time=60 run.burn_in=5 run.selection=resample");
    assert_cured(&Folder::with(RING), &changes, "not-stationary", exclusion_ring(20, 0.1));
}

#[test]
fn a_relaxation_is_seen_where_the_time_after_the_burn_in_hides_it() {
    let (folder, sizes) = (Folder::with(TWO_STATES), "run.selection=resample run.time=30");
    let ring = format!("model={{kind='exclusion',sites=64}} observable.kind=current run.k=0.06 run.clones=256 {sizes}");
    assert_cured(&folder, &ring, "not-stationary", exclusion_ring(64, 0.06));
    // This one is slower than the whole run.
    let glass = format!("model={{kind='east',sites=10,c=0.2}} run.k=-0.011 run.clones=1024 {sizes}");
    assert_cured(&folder, &glass, "not-stationary", exact(&folder, &glass));
}

#[test]
fn a_faint_relaxation_counts_after_a_burn_in_of_few_correlation_times() {
    // The first current that fills the lattice leaves the slope nine standard errors too high.
    let filling = "model={kind='exclusion',sites=8,boundary='open',left=0.3,alpha=0.767,beta=0.445,gamma=0.8,delta=0.564} \
        observable.kind=current run.k=-0.225 run.seed=32145 run.selection=resample run.clones=64 run.time=30";
    let folder = Folder::with(TWO_STATES);
    assert_cured(&folder, filling, "not-stationary", exact(&folder, filling));
}

#[test]
fn a_phase_that_no_clone_finds_is_found_by_a_scout() {
    let folder = Folder::with(TWO_STATES);
    for changes in [
        // Behind a barrier that no clone crosses.
        "model={kind='chain',rates=[[0,1,0,0],[1,0,1e-9,0],[0,1e-9,0,3],[0,0,3,0]],initial=0} run.k=0.5",
        "model={kind='ising',sites=[3,4],beta=1.5,initial='0'} observable.kind=magnetisation run.k=0.05",
    ] {
        let exact = exact(&folder, changes);
        assert_cured(&folder, changes, "other-phase", exact);
        let found = &folder.run(&format!("{changes} run.start=search run.guide=none"))[0];
        assert!((number(found, "scgf") - exact).abs() < 5.0 * number(found, "stderr") + 1e-5, "{found}");
    }
    let east = "model={kind='east',sites=50,c=0.5} run.k=-0.005 run.selection=resample run.time=300";
    assert!(codes(&folder.run(east)[0]).contains(&"other-phase"));
}

#[test]
fn scouts_stay_among_the_states_that_can_be_reached() {
    let folder = Folder::with(TWO_STATES);
    for changes in [
        // The empty lattice would grow faster, and so would one with fewer particles, or a state that nothing leads to.
        "model={kind='fa',sites=5,c=0.5,initial='1'} run.k=-0.3",
        "model={kind='exclusion',sites=8,left=1,initial='10'} run.k=-0.3",
        "model={kind='chain',rates=[[0,1,0],[1,0,0],[0.01,0,0]],initial=0} run.k=-1",
    ] {
        let found = &folder.run(&format!("{changes} run.start=search run.selection=resample run.clones=4000"))[0];
        assert!(!codes(found).contains(&"other-phase"), "{found}");
        assert!(
            (number(found, "scgf") - exact(&folder, changes)).abs() < 5.0 * number(found, "stderr") + 1e-9,
            "{found}"
        );
    }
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
fn a_slope_that_rests_on_a_few_jumps_is_not_trusted() {
    // The empty lattice all but holds the guided clones, and each excursion is far too rare for these sizes.
    let (folder, frozen) = (
        Folder::with(TWO_STATES),
        "model={kind='exclusion',sites=5,boundary='open',left=1,alpha=0.238,beta=0.241} run.k=-1.16",
    );
    let small = format!("{frozen} run.guide=exact run.start=search run.clones=256 run.time=480");
    assert!(message(&folder.run(&small), "no-jumps").unwrap().contains("made only"));
    let slope = number(&results(&folder.changed("exact", frozen))[0], "slope");
    let found = &folder.run(&format!("{frozen} run.target_error=2e-4"))[0];
    let allowed = 4.0 * number(found, "slope_stderr");
    assert!(codes(found).is_empty() && (number(found, "slope") - slope).abs() < allowed && allowed < slope, "{found}");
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
        .command("run c.toml --json --set run.target_error=1e-8 --set run.guide=none --max-wall 2")
        .output()
        .unwrap();
    let printed: Value = serde_json::from_slice(&output.stdout).unwrap();
    // A busy machine may stop the run before its planned end; it never claims the target.
    assert!(printed["complete"] == false || message(&results(&printed), "target-missed").is_some(), "{printed}");
    assert!(String::from_utf8(output.stderr).unwrap().contains("out of reach within --max-wall"));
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
    folder.fails("run c.toml", 1, &["noise or drift of `x` is NaN", "sqrt(max(x, 0))"]);
    assert!(number(&folder.run("model.noise=sqrt(max(x,0))")[0], "scgf") < 0.0);
}
