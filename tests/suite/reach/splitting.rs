//! `probability` on a set, against closed forms and the solver.

use super::models::{TANDEM, asking, climb_time, log10, poisson_tail, queue, queue_time};
use crate::support::{codes, number};
use serde_json::Value;
use statrs::distribution::{ContinuousCDF, Normal};

/// Within twice its 95% interval, which is about four standard errors.
#[track_caller]
fn assert_near(answer: &Value, expected: f64) {
    let (error, off) = (number(answer, "relative_error"), 10f64.powf(log10(answer) - expected) - 1.0);
    assert!(off.abs() <= 2.0 * error && error <= 0.1, "{expected}: {answer}");
    assert!(answer["complete"] == true && codes(answer).is_empty(), "{answer}");
}

#[track_caller]
fn assert_finds(model: &str, keys: &str, expected: f64) -> Value {
    let answer = asking(model, &format!("{keys}, relative_error = 0.1")).json("probability c.toml");
    assert_near(&answer, expected.log10());
    answer
}

#[test]
fn both_scores_agree_with_the_solver_on_queues_in_series() {
    for keys in
        ["reach = 'A + B >= 16', before = 'A + B == 0'", "reach = 'A + B >= 14', time = 6", "reach = 'A + B >= 16'"]
    {
        let folder = asking(TANDEM, &format!("{keys}, relative_error = 0.1"));
        let expected = log10(&folder.json("exact c.toml"));
        for (method, score) in [("tilted", "listed"), ("cloned", "learned")] {
            let answer = folder.changed("probability", &format!("event.method={method} output.trajectories=0"));
            assert_near(&answer, expected);
            assert_eq!(answer["score"], score);
        }
    }
}

#[test]
fn a_list_that_has_to_be_cut_still_gives_the_score() {
    let folder = asking(TANDEM, "reach = 'B >= 10', before = 'A + B == 0'");
    let answer = folder.json("probability c.toml");
    assert_near(&answer, log10(&folder.changed("exact", "exact.max_count=80")));
    assert_eq!(answer["score"], "listed");
}

#[test]
fn a_chance_below_the_smallest_double_is_found() {
    // One path in 10³⁰⁰ starts outside `before`, and each of its steps up has the chance 1/4.
    let entry = |from: usize, to: usize| if from > 0 && to == from + 1 { 1 } else { 3 * u8::from(from > 0 && to == 0) };
    let rates: Vec<Vec<u8>> = (0..42).map(|from| (0..42).map(|to| entry(from, to)).collect()).collect();
    let model = format!("model = {{ kind = 'chain', rates = {rates:?}, initial = [1, 1e-300{}] }}", ", 0".repeat(40));
    let answer =
        asking(&model, "reach = 'state == 41', before = 'state == 0', relative_error = 0.1").json("probability c.toml");
    assert_near(&answer, -300.0 - 40.0 * 4f64.log10());
}

#[test]
fn mean_times_are_found_from_near_and_far() {
    assert_eq!(assert_finds(&queue(0), "reach = 'Q >= 4'", queue_time(4))["route"], "direct");
    assert_eq!(assert_finds(&queue(0), "reach = 'Q >= 25'", queue_time(25))["route"], "splitting");
    // Half of the paths get there at once, and the others fall back first.
    assert_finds(&queue(19), "reach = 'Q >= 20'", queue_time(20) - queue_time(19));
}

#[test]
fn a_lattice_too_large_to_list_is_cut_into_cycles_at_a_band() {
    let spins = "model = { kind = 'lattice', sites = 70, initial = [0], rule = [
      { from = '0', to = '1', rate = 0.3 }, { from = '1', to = '0', rate = 0.7 }] }";
    let answer = assert_finds(spins, "reach = 'value(0) >= 40'", climb_time(40, |up| 0.3 * (70.0 - up), |up| 0.7 * up));
    assert_eq!(answer["score"], "learned");
}

#[test]
fn a_formula_that_reads_neighbours_is_kept_up_to_date() {
    let ring = "model = { kind = 'exclusion', sites = 12, particles = 6, initial = [0, 1] }";
    let folder = asking(ring, "reach = 'value(0) * site(1) >= 4', time = 0.7, relative_error = 0.1");
    assert_near(&folder.changed("probability", "event.method=cloned"), log10(&folder.json("exact c.toml")));
}

#[test]
fn diffusions_are_seen_between_their_steps() {
    let brownian = |drift: f64| format!("model = {{ kind = 'diffusion', drift = {drift}, noise = 1, step = 0.05 }}");
    assert_finds(&brownian(-1.0), "reach = 'x == 5', before = 'x <= -1'", 2f64.exp_m1() / 12f64.exp_m1());
    // Nothing ends the paths that drift away but the roulette.
    assert_finds(&brownian(-1.0), "reach = 'x >= 3', before = 'x <= -1e12'", (-6f64).exp());
    assert_finds(&brownian(0.0), "reach = 'x >= 5', time = 1", 2.0 * Normal::standard().sf(5.0));
}

#[test]
fn the_escape_from_a_well_takes_kramers_integral() {
    let (potential, spread, width) = (|x: f64| x.powi(4) / 4.0 - x * x / 2.0, 0.25 * 0.25 / 2.0, 1e-3);
    let (mut behind, mut time) = (0.0, 0.0);
    for x in (0..3000).map(|cell| -2.0 + (f64::from(cell) + 0.5) * width) {
        behind += width * (-potential(x) / spread).exp();
        time += if x > -1.0 { width * behind * (potential(x) / spread).exp() / spread } else { 0.0 };
    }
    let well = "model = { kind = 'diffusion', drift = 'x - x^3', noise = 0.25, initial = -1, step = 0.02 }";
    assert_finds(well, "reach = 'x >= 1'", time);
}

#[test]
fn periodic_rates_and_recursions_have_passages_too() {
    let births = "model = { kind = 'network', species = { X = 0 }, period = 2, reaction = [
      { equation = '0 -> X', rate = '1 + sin(pi * t)' }] }";
    assert_finds(births, "reach = 'X >= 9', time = 1", poisson_tail(1.0 + 2.0 / std::f64::consts::PI, 9));
    let walk =
        "model = { kind = 'recursion', distribution = 'bernoulli', p = 0.25, next = 'x + 2*z - 1', initial = 1 }";
    assert_finds(walk, "reach = 'x >= 12', before = 'x <= 0'", 2.0 / (3f64.powi(12) - 1.0));
}

#[test]
fn shared_energy_is_uniform() {
    // Each firing gives the first site a uniform share of 2, so one in a hundred takes it above 1.98.
    let pair = "model = { kind = 'kmp', sites = 2, boundary = 'open' }";
    assert_finds(pair, "reach = 'value(0) * (i == 0) >= 1.98'", 100.0);
}

#[test]
fn the_intervals_cover_at_their_rate() {
    let cases = [
        (queue(1), "reach = 'Q >= 9', before = 'Q == 0'", 1.0 / 511.0),
        (queue(0), "reach = 'Q >= 12'", queue_time(12)),
    ];
    for (model, keys, expected) in cases {
        let folder = asking(&model, &format!("{keys}, relative_error = 0.15"));
        let covers = |seed: &u32| {
            let answer =
                folder.json(&format!("probability c.toml --threads 1 --set run.clones=128 --set event.seed={seed}"));
            (expected / 10f64.powf(log10(&answer)) - 1.0).abs() <= number(&answer, "relative_error")
        };
        let covered = (0..100).filter(covers).count();
        assert!((89..100).contains(&covered), "{keys}: {covered} of 100");
    }
}

#[test]
fn the_answer_follows_from_the_seed_alone() {
    let folder = asking(TANDEM, "reach = 'A + B >= 12', method = 'cloned', relative_error = 0.1");
    let lines = ["--threads 1", "--threads 3 -o kept.h5", "--set event.seed=2"];
    let [one, three, other] = lines.map(|flags| log10(&folder.json(&format!("probability c.toml {flags}"))));
    assert!(one == three && one != other);
}
