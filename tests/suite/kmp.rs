//! The KMP model against closed forms, quadrature and its symmetries.

use crate::support::{Folder, assert_agrees, codes, number, results, sets};

const CHAIN: &str = "model = { kind = 'kmp', sites = 3, boundary = 'open', temperatures = [2, 1] }
observable.kind = 'bond-current'
run = { k = 0, clones = 500, time = 120, burn_in = 30, seed = 1, selection = 'resample' }";

/// Two sites with the energy 3, which every firing shares anew.
const PAIR: &str = "model = { kind = 'kmp', sites = 2, initial = [2, 1] }
observable.kind = 'bond-current'
run = { k = 0.5, clones = 500, time = 60, seed = 1, selection = 'resample' }";

/// Λ for one site between the temperatures 2 and 1, from its integral operator on a grid of energies x².
fn one_site(k: f64, points: u32) -> f64 {
    let step = 9.0 / f64::from(points);
    let grid: Vec<_> = (0..points).map(|i| step * (f64::from(i) + 0.5)).map(|x| (x * x, 2.0 * step * x)).collect();
    let integrals = |beta: f64| -> Vec<f64> {
        grid.iter().map(|point| statrs::function::exponential::integral(beta * point.0, 1).unwrap()).collect()
    };
    let (left, right) = (integrals(0.5), integrals(1.0));
    let operator = faer::Mat::from_fn(grid.len(), grid.len(), |from, to| {
        let (old, (new, width), larger) = (grid[from].0, grid[to], from.max(to));
        width * (0.5 * (0.5 * old + k * (new - old)).exp() * left[larger] + old.exp() * right[larger])
    });
    let (mut vector, mut growth) = (faer::Mat::from_fn(grid.len(), 1, |_, _| 1.0), 0.0);
    for _ in 0..60 {
        vector = &operator * &vector;
        growth = vector[(0, 0)];
        vector /= growth;
    }
    growth - 2.0
}

#[track_caller]
fn assert_mean(folder: &Folder, changes: &str, exact: f64) {
    let found = &folder.run(changes)[0];
    let error = number(found, "slope_stderr");
    assert!((number(found, "slope") - exact).abs() < 5.0 * error && error < 0.02 * exact.abs(), "{exact}: {found}");
}

#[test]
fn one_site_has_the_eigenvalue_of_its_integral_operator() {
    for scheme in ["resample", "mean-field", "cloning"] {
        for found in Folder::with(CHAIN).run(&format!("model.sites=1 run.k=[-0.2,0.12] run.selection={scheme}")) {
            // The grid's error falls as the square of its step.
            let [coarse, fine] = [200, 400].map(|points| one_site(number(&found, "k"), points));
            assert_agrees(&found, fine + (fine - coarse) / 3.0, 0.005);
        }
    }
}

#[test]
fn the_guide_between_reservoirs_keeps_the_value_and_cuts_the_error() {
    let folder = Folder::with(CHAIN);
    let [coarse, fine] = [200, 400].map(|points| one_site(-0.2, points));
    let found = &folder.run("model.sites=1 run.k=-0.2 run.guide=auto")[0];
    assert_agrees(found, fine + (fine - coarse) / 3.0, 0.005);
    let long = "model.sites=12 observable.kind=current run.k=-0.04 run.time=300 run.burn_in=100";
    let [plain, guided] = ["none", "auto"].map(|guide| folder.run(&format!("{long} run.guide={guide}")).remove(0));
    assert!(number(&guided, "stderr") < 0.4 * number(&plain, "stderr"), "{guided} {plain}");
}

#[test]
fn two_sites_have_their_closed_forms() {
    let (folder, current) = (Folder::with(PAIR), 0.75f64.sinh() / 0.75 - 1.0);
    assert_agrees(&folder.run("")[0], current, 0.008);
    assert_agrees(&folder.run("run.guide=auto")[0], current, 0.008);
    assert_agrees(&results(&folder.changed("converge", ""))[0], current, 0.03);
    let state = "observable.kind=custom observable.state='value(0)*(x==0)'";
    assert_agrees(&folder.run(state)[0], 1.5 / -(-0.75f64).exp_m1() - 2.0, 0.008);
    // Weights multiply the rates: the first bond counts at the rate 1, and the other fires at 4.
    folder.write("c.toml", PAIR.replace("sites = 2", "graph = [[0, 1], [1, 0, 4]]"));
    assert_agrees(&folder.run("")[0], (2.25 + 4.0 * (current + 1.0).powi(2)).sqrt() - 2.5, 0.01);
    assert_agrees(&folder.run("observable.kind=activity")[0], 5.0 * 0.5f64.exp_m1(), 1e-9);
}

#[test]
fn mean_currents_follow_fouriers_law() {
    // Each bond carries half the difference of its mean energies, and the profile is linear.
    let folder = Folder::with(CHAIN);
    assert_mean(&folder, "", 0.125);
    assert_mean(&folder, "observable.kind=current", 0.5);
    assert_mean(&folder, "observable.kind=entropy", 0.125 * 0.5);
    assert_mean(&folder, "observable.kind=energy", 4.5);
    assert_mean(&folder, "model.sites=[3,2] model.boundary=['open','ring'] run.clones=200", 0.25);
}

#[test]
fn the_current_has_the_symmetry_of_gallavotti_and_cohen() {
    // Λ(k) = Λ(1/T_left − 1/T_right − k).
    let found = Folder::with(CHAIN).run("model.sites=2 model.temperatures=[1.25,1] run.k=[-0.25,0.05] run.clones=1000");
    let error = number(&found[0], "stderr").hypot(number(&found[1], "stderr"));
    assert!((number(&found[0], "scgf") - number(&found[1], "scgf")).abs() < 5.0 * error && error < 8e-4, "{found:?}");
}

#[test]
fn a_torus_keeps_its_energy() {
    let folder = Folder::with(PAIR);
    folder.run("model.sites=[4,3] observable.kind=current observable.axis=1 run.k=0.05 run.clones=50 run.time=20");
    let states = folder.dataset("c.h5", "trajectories/state");
    assert!(states.chunks(12).all(|state| (state.iter().sum::<f64>() - 18.0).abs() < 1e-11));
    assert!(states.iter().all(|&energy| energy >= 0.0) && states.iter().any(|&energy| energy > 4.0));
}

#[test]
fn a_probability_is_that_of_direct_sampling() {
    let folder = Folder::with(CHAIN);
    let estimate = |method: &str| {
        let changes = sets(&format!("model.sites=1 event.time=5 event.below=-0.4 event.seed=1 event.method={method}"));
        number(&results(&folder.json(&format!("probability c.toml {changes}")))[0], "probability")
    };
    assert!((estimate("tilted") / estimate("direct") - 1.0).abs() < 0.15);
}

#[test]
fn the_outer_half_of_the_range_brings_a_warning() {
    for (k, expected) in [(-0.55, true), (-0.45, false), (0.24, false), (0.26, true)] {
        let found = Folder::with(CHAIN).run(&format!("run.k={k} run.clones=10 run.time=40"));
        assert_eq!(codes(&found[0]).contains(&"heavy-tails"), expected, "{k}");
    }
}

#[test]
fn what_cannot_be_computed_is_refused() {
    let folder = Folder::with(CHAIN);
    for (changes, words) in [
        ("run.k=0.5", "only for k > -1 and k < 0.5"),
        ("run.k=-0.3 observable.kind=current", "only for k > -0.25 and k < 0.125"),
        ("run.k=0.01 observable.kind=energy", "only for k ≤ 0"),
        ("run.k=-0.01 observable.kind=custom observable.state='-log(1+value(0))'", "only for k ≥ 0"),
        ("run.k=0.01 model.sites=[2,3] model.boundary=['open','ring'] observable.axis=1", "only for k = 0"),
        ("model.boundary=ring", "a ring has no reservoirs"),
        ("model.temperatures=[1,0]", "model.temperatures"),
        ("model.initial=-1", "model.initial"),
        ("observable.kind=custom observable.state='neighbours(0)'", "cannot read other sites"),
    ] {
        folder.fails(&format!("run c.toml {}", sets(changes)), 2, &[words]);
    }
    folder.fails("exact c.toml", 2, &["cannot be listed"]);
}
