use crate::support::{Folder, codes, number, results, sets};
use serde_json::Value;
use statrs::distribution::{Binomial, ContinuousCDF, DiscreteCDF, Normal, Poisson};

const DRAWS: &str = "model = { kind = 'iid', distribution = 'normal' }
observable = { kind = 'custom', state = 'x' }
event = { time = 25, seed = 1, relative_error = 0.02 }";
const COIN: &str = "model={kind='iid',distribution='bernoulli',p=0.5}";
const COUNTER: &str = "model={kind='chain',rates=[[0,1],[1,0]]} observable={kind='activity'}";

fn find(changes: &str) -> Value {
    Folder::with(DRAWS).json(&format!("probability c.toml {}", sets(changes)))
}

#[track_caller]
fn assert_finds(changes: &str, exact: f64) {
    let found = find(changes);
    assert!((number(&found, "probability") / exact - 1.0).abs() <= 0.04, "{exact}: {found}");
    assert!(number(&found, "relative_error") <= 0.02 && codes(&found).is_empty(), "{found}");
}

#[test]
fn one_side_two_sides_and_events_that_are_not_rare() {
    let tail = |z: f64| Normal::standard().sf(z);
    assert_finds("event.above=1", tail(5.0));
    assert_finds("event.above=1 event.below=-1.02", tail(5.0) + tail(5.1));
    assert_finds("event.above=-0.1", tail(-0.5));
    let walk = "model={kind='diffusion',drift=0,noise=1,step=0.5} observable={kind='current'}";
    assert_finds(&format!("{walk} event.below=-1"), tail(5.0));
    assert_finds("model={kind='recursion',next='z',distribution='normal'} event.above=0.8", tail(4.0));
}

#[test]
fn strict_and_loose_bounds_differ_by_the_atom_despite_rounding() {
    let heads = Binomial::new(0.5, 100).unwrap();
    // In doubles, neither 0.07 × 100 nor seventy additions of 0.1 come to 7.
    let tenths = format!("{COIN} observable.state=0.1*x event.time=100");
    assert_finds(&format!("{tenths} event.above=0.07"), heads.sf(70));
    assert_finds(&format!("{tenths} event.at_least=0.07"), heads.sf(69));
    assert_finds(&format!("{COIN} event.at_most=0"), 0.5f64.powi(25));
}

#[test]
fn levels_are_crossed_by_jumps_by_steps_and_by_drift() {
    let level = |model: &str, level: f64| format!("{model} event={{level={level},seed=1,relative_error=0.02}}");
    assert_finds(
        &level("model={kind='walk',radius=1,forward=0.5,backward=1} observable={kind='current'}", 30.0),
        0.5f64.powi(31),
    );
    assert_finds(
        &level("model={kind='iid',distribution='bernoulli',p=0.25} observable.state=2*x-1", 20.0),
        3f64.powi(-21),
    );
    // A fluid queue that fills at rate 1 in a state left at rate 2, and drains in one left at rate 1.
    let fluid = "model={kind='chain',rates=[[0,2],[1,0]],initial=0} observable={kind='custom',state=[1,-1]}";
    assert_finds(&level(fluid, 15.0), (-15f64).exp());
}

#[test]
fn paths_that_end_in_a_dead_state_are_counted() {
    // Jumps come at the rate 1.5 until one of them, each with the chance 1/3, is the last.
    let dying = |back: f64| {
        format!(
            "model={{kind='chain',rates=[[0,1,0.5],[1,0,0.5],[{back},0,0]],initial=0}} observable={{kind='activity'}}"
        )
    };
    for back in [0.0, 1e-6] {
        let exact = (2f64 / 3.0).powi(20) * Poisson::new(15.0).unwrap().sf(20);
        assert_finds(&format!("{} event.time=10 event.above=2", dying(back)), exact);
    }
    assert_finds(&format!("{} event={{level=60,seed=1,relative_error=0.02}}", dying(0.0)), (2f64 / 3.0).powi(60));
}

#[test]
fn an_impossible_event_is_zero_with_its_reason() {
    let found = find(&format!("{COIN} event.above=1"));
    assert_eq!((number(&found, "probability"), codes(&found)), (0.0, vec!["impossible"]));
}

#[test]
fn direct_sampling_without_a_hit_gives_a_bound() {
    let found = find("event.above=3 event.time=5 event.method=direct");
    assert!(found["probability"].is_null() && codes(&found) == ["no-hits"]);
    assert!((number(&found, "upper_bound") * number(&found, "samples") - 3.0).abs() < 0.01);
}

#[test]
fn far_below_underflow_it_prints_and_the_decay_approaches_the_rate() {
    let changes = "event.above=3 event.time=[10,100,1000] event.relative_error=0.1";
    let found = results(&find(changes));
    let gaps: Vec<f64> = found.iter().map(|one| number(one, "decay") - 4.5).collect();
    assert!(gaps[0] > gaps[1] && gaps[1] > gaps[2] && gaps[2] < 0.01, "{gaps:?}");
    assert!((number(&found[2], "log10_chernoff") + 4500.0 / 10f64.ln()).abs() < 0.1);
    assert!(Folder::with(DRAWS).text(&format!("probability c.toml {}", sets(changes))).contains("e-1957"));
}

#[test]
fn intervals_cover_at_their_stated_rate() {
    let lattice = "model={kind='exclusion',sites=6} observable={kind='current'} event.time=3 event.above=4";
    let listed = number(&find(&format!("{lattice} event.relative_error=0.002")), "probability");
    for (changes, exact) in [
        ("event.above=1".to_string(), Normal::standard().sf(5.0)),
        (format!("{COUNTER} event.time=10 event.at_least=3"), Poisson::new(10.0).unwrap().sf(29)),
        (format!("{lattice} event.method=cloned run.clones=200"), listed),
    ] {
        let covers = |seed: &u32| {
            let found = find(&format!("{changes} event.seed={seed} event.relative_error=0.05"));
            (exact / number(&found, "probability") - 1.0).abs() <= number(&found, "relative_error")
        };
        let count = (2..202).filter(covers).count();
        println!("{changes}: {count} of 200");
        assert!((182..=197).contains(&count), "{changes}: {count} of 200");
    }
}

#[test]
fn the_cloned_route_agrees_with_the_eigenvector() {
    let lattice = "model={kind='exclusion',sites=12} observable={kind='current'} event.time=20 event.above=6";
    let listed = find(&format!("{lattice} event.relative_error=0.005"));
    assert_eq!(listed["route"], "eigenvector");
    for guide in ["none", "auto"] {
        assert_finds(&format!("{lattice} event.method=cloned run.guide={guide}"), number(&listed, "probability"));
    }
}

#[test]
fn threads_change_no_bit() {
    let folder = Folder::with(DRAWS);
    let [one, three] = [1, 3]
        .map(|threads| results(&folder.json(&format!("probability c.toml --set event.above=1 --threads {threads}"))));
    assert_eq!(one, three);
}

#[test]
fn a_stop_and_a_few_heavy_weights_are_reported() {
    let stopped =
        Folder::with(DRAWS).json("probability c.toml --set event.above=1 --set event.relative_error=1e-9 --max-wall 1");
    assert!(stopped["complete"] == false && codes(&stopped).contains(&"not-converged"), "{stopped}");
    let starved = find(
        "model={kind='exclusion',sites=40} observable={kind='current'} event.above=20 run.clones=8 event.relative_error=3",
    );
    assert!(codes(&starved).contains(&"few-weights"), "{starved}");
}

#[test]
fn the_bound_on_a_crossing_is_one_whatever_the_start() {
    // A rises only in state 0, so a crossing ends there. The root is k = 1, where h = (2, 1).
    let fluid = "model={kind='chain',rates=[[0,2],[1,0]],initial=0} observable={kind='custom',state=[1,-1]} \
        event={level=8,seed=1}";
    let bound =
        |changes: &str| find(&format!("{fluid} {changes}"))["log10_chernoff"].as_f64().map(|log| 10f64.powf(log));
    let is_near = |bound: Option<f64>, right: f64| (1.0..1.0001).contains(&(bound.unwrap() / right));
    assert!(is_near(bound(""), 2.0 * (-8f64).exp()));
    assert!(is_near(bound("model.initial=1"), (-8f64).exp()));
    // A jump of 5 into state 1, undone on the way back, leaves the root alone and makes h(0)/h(1) = 2e⁵.
    assert!(is_near(bound("observable.jump=[[0,5],[-5,0]]"), 2.0 * (-3f64).exp()));
}

#[test]
fn a_crossing_has_no_bound_where_the_eigenvector_is_unknown() {
    let found = find(
        "model={kind='recursion',distribution='normal',next='0.5*x+z'} observable.state=x-1 \
        event={level=5,seed=1,relative_error=0.5} run.clones=64",
    );
    assert!(number(&found, "probability") > 0.0 && found["log10_chernoff"].is_null(), "{found}");
}
