//! The exact solver on the chains that trouble eigensolvers.

use crate::closed_forms::{exclusion_ring, ising_ring};
use crate::reference::{THREE_STATES, leading, three_states};
use crate::support::{Folder, RING, TWO_STATES, codes, number, results, two_states};
use serde_json::Value;

fn solve(folder: &Folder, changes: &str) -> Value {
    results(&folder.changed("exact", changes)).remove(0)
}

/// The slope and the rate are held against differences of `exact`.
#[track_caller]
fn assert_solves(folder: &Folder, changes: &str, k: f64, exact: impl Fn(f64) -> f64) {
    let found = solve(folder, &format!("{changes} run.k={k}"));
    let difference = |step: f64| (exact(k + step) - exact(k - step)) / (2.0 * step);
    let slope = (4.0 * difference(5e-4) - difference(1e-3)) / 3.0;
    for (field, value) in [("scgf", exact(k)), ("slope", slope), ("rate", k * slope - exact(k))] {
        assert!((number(&found, field) - value).abs() < 1e-9 * value.abs().max(1.0), "{field} = {value}: {found}");
    }
}

#[test]
fn large_lattices_match_their_closed_forms() {
    let folder = Folder::with(RING);
    assert_solves(&folder, "model.sites=18", 0.5, |k| exclusion_ring(18, k));
    let ising = "model={kind='ising',sites=12,beta=0.6} observable.kind=activity";
    assert_solves(&folder, ising, 0.2, |k| ising_ring(12, 0.6, k));
    // The two ordered states make the leading pair nearly degenerate.
    assert_solves(&folder, ising, -1.0, |k| ising_ring(12, 0.6, k));
}

#[test]
fn stiff_and_nearly_decoupled_chains_keep_their_digits() {
    let folder = Folder::with(TWO_STATES);
    let stiff = |k: f64| 2e12 * (2.0 * k).exp_m1() / ((1e12f64 - 1.0).hypot(2e6 * k.exp()) + 1e12 + 1.0);
    assert_solves(&folder, "model.rates=[[0,1],[1e12,0]]", 0.5, stiff);
    let twins = "model.rates=[[0,1,1e-13,0],[3,0,0,0],[1e-13,0,0,1],[0,0,3,0]]";
    assert_solves(&folder, twins, -0.5, two_states);
}

#[test]
fn periodic_and_reducible_chains_are_solved() {
    let folder = Folder::with(TWO_STATES);
    let cycle = "model={kind='chain',probabilities=[[0,1,0],[0,0,1],[1,0,0]]} observable={kind='custom',state=[1,2,6]}";
    assert_solves(&folder, cycle, 0.4, |k| 3.0 * k);
    assert_solves(&folder, "model={kind='walk',radius=2000,backward=0} observable.kind=current", -0.3, f64::exp_m1);
    let leaky = "model.rates=[[0,1,0.5],[3,0,0.5],[0,0,0]] model.initial=0 observable={kind='custom',jump=[[0,1,0],[1,0,0],[0,0,0]]}";
    assert_solves(&folder, leaky, 1.0, |k| two_states(k) - 0.5);
    assert_solves(&folder, leaky, 0.1, |_| 0.0);
    assert_solves(&folder, &format!("{leaky} model.initial=2"), 1.0, |_| 0.0);
}

#[test]
fn both_eigenvectors_are_stored() {
    let (folder, matrix) = (Folder::with(THREE_STATES), three_states(0.7));
    solve(&folder, "");
    let transposed = (0..3).map(|column| matrix.iter().map(|row| row[column]).collect()).collect();
    let (left, right) = (leading(&matrix).0, leading(&transposed).0);
    let overlap: f64 = left.iter().zip(&right).map(|(a, b)| a * b).sum();
    let [states, log_left, log_right] =
        ["state", "log_left", "log_right"].map(|name| folder.dataset("c.h5", &format!("exact/{name}")));
    for (place, state) in states.into_iter().map(|state| state as usize).enumerate() {
        assert!((log_left[place] - left[state].ln()).abs() < 1e-9);
        assert!((log_right[place] - (right[state] / overlap).ln()).abs() < 1e-9);
    }
}

#[test]
fn a_tie_between_classes_is_reported_as_a_corner() {
    let folder = Folder::with(TWO_STATES);
    let split = "model.rates=[[0,1,1],[0,0,0],[0,0,0]] model.initial=0 observable={kind='custom',state=[0,1,-1]}";
    assert_eq!(codes(&solve(&folder, &format!("{split} run.k=0"))), ["corner"]);
    assert!(codes(&solve(&folder, split)).is_empty());
}

#[test]
fn too_many_states_are_refused_with_a_pointer_to_run() {
    Folder::with(RING).fails("exact c.toml --set model.sites=64", 2, &["too many to list", "fkclone run"]);
}

#[test]
fn a_run_is_compared_with_the_exact_value() {
    let found = &results(&Folder::with(TWO_STATES).json("run c.toml --exact"))[0];
    assert!((number(found, "exact") - two_states(1.0)).abs() < 1e-12);
    let distance = (number(found, "scgf") - two_states(1.0)) / number(found, "stderr");
    assert!((number(found, "distance") - distance).abs() < 1e-6);
}
