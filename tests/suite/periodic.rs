//! Rates that are periodic in time, against closed forms and matrix exponentials.

use crate::support::{Folder, assert_agrees, codes, ends_with, number, results};
use serde_json::Value;
use std::f64::consts::{PI, TAU};

/// The way up is open for the first 0.7 of each period only, and the time in state 1 counts after that.
const GATE: &str = "model = { kind = 'chain', period = 2, rates = [[0, '3 * (t < 0.7)'], ['1 + floor(t)', 0]] }
observable = { kind = 'custom', jump = [[0, 1], [0, 0]], state = [0, 't >= 0.7'] }
run = { k = 0.6, clones = 256, time = 100, seed = 1 }";

type Matrix = [[f64; 2]; 2];

fn times(a: Matrix, b: Matrix) -> Matrix {
    [0, 1].map(|row| [0, 1].map(|column| a[row][0] * b[0][column] + a[row][1] * b[1][column]))
}

/// The half of the trace, and of the difference of the eigenvalues.
fn spectrum([[a, b], [c, d]]: Matrix) -> (f64, f64) {
    (0.5 * (a + d), (0.25 * (a - d) * (a - d) + b * c).sqrt())
}

fn exponential(matrix: Matrix, time: f64) -> Matrix {
    let (mean, gap) = spectrum(matrix);
    let (even, odd) = ((gap * time).cosh(), (gap * time).sinh() / gap);
    let entry =
        |row: usize, column: usize| odd * matrix[row][column] + if row == column { even - odd * mean } else { 0.0 };
    [0, 1].map(|row| [0, 1].map(|column| (mean * time).exp() * entry(row, column)))
}

/// The product of the exponentials of a tilted generator that is constant between `cuts`.
fn propagator(cuts: &[f64], generator: impl Fn(f64) -> Matrix) -> Matrix {
    let each = cuts.windows(2).map(|span| exponential(generator(0.5 * (span[0] + span[1])), span[1] - span[0]));
    each.reduce(times).unwrap()
}

fn exponent(propagator: Matrix, period: f64) -> f64 {
    let (mean, gap) = spectrum(propagator);
    (mean + gap).ln() / period
}

fn gate_propagator(k: f64) -> Matrix {
    propagator(&[0.0, 0.7, 1.0, 2.0], |t| {
        let (up, down, f) = if t < 0.7 { (3.0, 1.0, 0.0) } else { (0.0, 1.0 + t.floor(), 1.0) };
        [[-up, up * k.exp()], [down, k * f - down]]
    })
}

fn gate(k: f64) -> f64 {
    exponent(gate_propagator(k), 2.0)
}

fn solved(folder: &Folder, changes: &str) -> Value {
    results(&folder.changed("exact", changes)).remove(0)
}

/// The solver has Λ to `digits`, and a run has it within its error bar.
#[track_caller]
fn assert_both(config: &str, exact: f64, digits: i32, precision: f64) {
    let folder = Folder::with(config);
    let found = solved(&folder, "");
    assert!((number(&found, "scgf") - exact).abs() < 0.1f64.powi(digits), "exact {exact}: {found}");
    assert_agrees(&folder.run("run.selection=resample run.clones=256 run.seed=1")[0], exact, precision);
}

#[test]
fn the_floquet_exponent_and_its_slope_are_those_of_matrix_exponentials() {
    for k in [-2.0, 0.0, 0.6, 5.0] {
        let found = solved(&Folder::with(GATE), &format!("run.k={k}"));
        assert!((number(&found, "scgf") - gate(k)).abs() < 1e-9, "{}: {found}", gate(k));
        assert!((number(&found, "slope") - (gate(k + 1e-5) - gate(k - 1e-5)) / 2e-5).abs() < 1e-7, "{found}");
    }
}

#[test]
fn every_scheme_finds_the_exponent_of_rates_that_step_and_vanish() {
    for selection in ["resample", "mean-field", "cloning"] {
        let found = &Folder::with(GATE).run(&format!("run.selection={selection} run.clones=1024"))[0];
        assert_agrees(found, gate(0.6), 0.01);
        assert!((number(found, "slope") - (gate(0.601) - gate(0.599)) / 0.002).abs() < 0.03, "{found}");
        assert!(codes(found).is_empty(), "{found}");
    }
}

#[test]
fn the_moment_is_unbiased_with_three_clones_from_the_periodic_steady_state() {
    let [[_, up], [down, _]] = gate_propagator(0.0);
    let twice = times(gate_propagator(0.6), gate_propagator(0.6));
    let exact = (down * (twice[0][0] + twice[0][1]) + up * (twice[1][0] + twice[1][1])) / (up + down);
    for selection in ["resample", "mean-field", "cloning", "none"] {
        let folder = Folder::with(GATE);
        folder.run(&format!("run.selection={selection} run.clones=3 run.time=4 run.replicas=6000 output.samples=1"));
        let moment = results(&folder.json("show c.h5 --moments"))[0]["moments"][0].clone();
        let (error, stderr) = (number(&moment, "scgf") - exact.ln() / 4.0, number(&moment, "stderr"));
        assert!(error.abs() < 4.0 * stderr && stderr < 0.004, "{selection}, off by {error}: {moment}");
    }
}

#[test]
fn the_entropy_takes_both_rates_at_the_time_of_the_jump() {
    let cuts: Vec<f64> = (0..=20_000).map(|step| f64::from(step) * 1.5e-4).collect();
    let generator = |k: f64, t: f64| {
        let (up, down) = (2.0 + 1.5 * (TAU * t / 3.0).sin(), 1.0 + t);
        [[-up, up * (up / down).powf(k)], [down * (down / up).powf(k), -down]]
    };
    let [below, exact, above] = [0.2999, 0.3, 0.3001].map(|k| exponent(propagator(&cuts, |t| generator(k, t)), 3.0));
    let (up, down) = ("'2 + 1.5*sin(2*pi*t/3)'", "'1 + t'");
    let rules = format!("{{ from = '0', to = '1', rate = {up} }}, {{ from = '1', to = '0', rate = {down} }}");
    let reactions = format!("{{ equation = 'A -> B', rate = {up} }}, {{ equation = 'B -> A', rate = {down} }}");
    for (model, copies) in [
        (format!("kind = 'chain', rates = [[0, {up}], [{down}, 0]]"), 1.0),
        (format!("kind = 'lattice', sites = 3, initial = '010', rule = [{rules}]"), 3.0),
        // The entropy of counts differs from that of the molecules by a term that does not grow.
        (format!("kind = 'network', species = {{ A = 2, B = 0 }}, reaction = [{reactions}]"), 2.0),
    ] {
        let config = format!("model = {{ {model}, period = 3 }}\nobservable.kind = 'entropy'\nrun.k = 0.3");
        assert_both(&config, copies * exact, 7, 0.01 * copies);
        let slope = number(&solved(&Folder::with(config), ""), "slope");
        assert!((slope - copies * (above - below) / 2e-4).abs() < 1e-6, "{model}: {slope}");
    }
}

#[test]
fn a_driven_birth_and_death_process_has_its_closed_form() {
    // The molecules are independent, so Λ is the mean of the birth rate times E e^g − 1 at a molecule's death.
    let config = "[model]
        kind = 'network'
        period = 2
        species.X = 0
        reaction = [{ equation = '0 -> X', rate = '2 + 2*sin(pi*t)' }, { name = 'death', equation = 'X -> 0', rate = 1 }]
        [observable]
        kind = 'custom'
        jump.death = 'log(1.1 + 0.3*sin(pi*t))'
        [run]
        k = 1
        [exact]
        max_count = 40";
    let exact = 0.2 + 0.3 / (1.0 + PI * PI);
    assert_both(config, exact, 8, 0.02);
    assert_eq!(codes(&solved(&Folder::with(config), "exact.max_count=6")), ["weight-at-cap"]);
}

#[test]
fn a_lattice_whose_rates_share_one_factor_runs_on_a_changed_clock() {
    let config = |rate: &str| {
        format!(
            "model = {{ kind = 'lattice', sites = [3, 2], initial = '110100', {rate} }}
            observable.kind = 'activity'
            run.k = 0.3"
        )
    };
    let rules =
        |factor: &str| format!("rule = [{{ from = '10', to = '01', rate = '(1 + x + neighbours(1)) * {factor}' }}]");
    let steady = number(&solved(&Folder::with(config(&rules("0.25"))), ""), "scgf");
    // A short pulse with a mean of 0.25.
    assert_both(&config(&format!("period = 0.5, {}", rules("5 * (abs(t - 0.3) < 0.0125)"))), steady, 8, 0.02);
}

#[test]
fn a_diffusion_sees_the_time_modulo_its_period() {
    // A is Gaussian, with the mean rate 1 of the sawtooth and a variance that grows at the mean of t², 4/3.
    let folder = Folder::with(
        "model = { kind = 'diffusion', drift = 't', noise = 't', step = 0.002, period = 2 }
        observable.kind = 'current'
        run = { k = 0.5, clones = 8, time = 9, seed = 1 }",
    );
    assert!((number(&folder.run("")[0], "scgf") - (0.5 + 0.125 * 4.0 / 3.0)).abs() < 1e-3);
}

#[test]
fn times_are_whole_periods_and_an_extended_run_equals_a_long_one() {
    let folder = Folder::with(GATE);
    let short = folder.json("run c.toml -o short.h5 --set run.time=9 --set run.burn_in=0.5 --set output.samples=22");
    assert_eq!([number(&short, "time"), number(&short, "burn_in")], [10.0, 2.0]);
    let extended = folder.json("resume short.h5 --time 19");
    assert_eq!(number(&extended, "time"), 20.0);
    let (mut extended, mut long) = (results(&extended), folder.run("run.time=20 run.burn_in=2 output.samples=40"));
    // The search for it takes a share of the time that was first asked for.
    [&mut extended, &mut long].into_iter().for_each(|found| _ = found[0]["lower_bound"].take());
    assert_eq!(extended, long);

    let aimed = folder.changed("run", "model.period=2.3 run.time=10 run.clones=64 run.target_error=0.003");
    // Both are raised from the config's five periods and one.
    for (periods, given) in [("time", 5.0), ("burn_in", 1.0)].map(|(key, given)| (number(&aimed, key) / 2.3, given)) {
        assert!(periods > given + 0.5 && (periods - periods.round()).abs() < 1e-9, "{aimed}");
    }
}

#[test]
fn threads_and_shards_change_no_bit() {
    let folder = Folder::with(
        "model = { kind = 'exclusion', sites = 12, period = 1.5, right = '1 + (x < 4) * cos(2*pi*t/1.5)' }
        observable.kind = 'current'
        run = { k = 0.3, clones = 600, time = 6, replicas = 2, seed = 3 }",
    );
    for line in ["run c.toml -o a.h5 --threads 1", "run c.toml -o b.h5 --threads 3"] {
        ends_with(0, &mut folder.command(line));
    }
    folder.assert_same("a.h5", "b.h5");
    for line in ["run c.toml -o s1.h5 --shard 0/2", "run c.toml -o s2.h5 --shard 1/2", "merge s1.h5 s2.h5 -o m.h5"] {
        ends_with(0, &mut folder.command(line));
    }
    assert_eq!(results(&folder.json("show m.h5")), results(&folder.json("show a.h5")));
}

#[test]
fn a_path_through_more_states_than_the_cache_holds_keeps_its_integral() {
    let folder = Folder::with(
        "model = { kind = 'network', period = 1, species.X = 200000, reaction = [{ equation = 'X -> 0', rate = '2*t' }] }
        observable = { kind = 'custom', state = 'X * 2*t' }
        run = { k = 0, clones = 2, time = 1, replicas = 1, selection = 'resample', seed = 1 }",
    );
    // The mean count is X₀·exp(−t²).
    assert!((number(&folder.run("")[0], "slope") / (-2e5 * (-1f64).exp_m1()) - 1.0).abs() < 0.004);
}

#[test]
fn converge_extrapolates_to_the_exponent() {
    assert_agrees(
        &results(&Folder::with(GATE).changed("converge", "run.clones=128 run.burn_in=0"))[0],
        gate(0.6),
        0.02,
    );
}

#[test]
fn probabilities_follow_the_clock() {
    let probability = |rest: &str| {
        let model = "kind = 'network', period = 2, species.X = 1";
        let found =
            results(&Folder::with(format!("event.seed = 1\nmodel = {{ {model}, {rest}")).json("probability c.toml"));
        number(&found[0], "probability")
    };
    // By t = 3 the count is Poisson, with the mean 2 + 1/2.
    let tail: f64 = (15..60).map(|n| (1..=n).fold((-2.5f64).exp(), |term, i| term * 2.5 / f64::from(i))).sum();
    let counted = "reaction = [{ equation = '0 -> X', rate = 't' }] }
        observable.kind = 'activity'\nevent.time = 3\nevent.at_least = 5";
    assert!((probability(counted) / tail - 1.0).abs() < 0.1);
    // A reaches 2.125 at t = 2.5, if the molecule lives that long.
    let lasting = "reaction = [{ equation = 'X -> 0', rate = '3 * (t < 1)' }] }
        observable = { kind = 'custom', state = 'X * t' }\nevent.level = 2.125";
    assert!((probability(lasting) / (-4.5f64).exp() - 1.0).abs() < 0.1);
}

#[test]
fn faults_name_their_cause() {
    for (from, to, status, words) in [
        ("period = 2,", "", 2, &["model.rates[0][1]", "`t` needs model.period"][..]),
        ("period = 2", "period = 0", 2, &["model.period", "above 0"]),
        ("period = 2", "period = inf", 2, &["model.period", "finite"]),
        ("[[0, '3", "[[-3, '3", 2, &["model.rates[0][0]", "must be 0"]),
        ("'1 + floor(t)'", "'1.9 - t'", 2, &["at t = 1.9", "the jump 1 → 0 has the rate -"]),
        ("seed = 1", "guide = 'exact'", 2, &["run.guide", "period"]),
        ("time = 100", "time = 2, burn_in = 1", 2, &["run.burn_in", "whole periods"]),
    ] {
        Folder::with(GATE.replace(from, to)).fails("run c.toml", status, words);
    }
    let network = "model = { kind = 'network', period = 1, species.X = 0, reaction = [{ equation = '0 -> X', propensity = '2.5 - X*t' }] }
        observable.kind = 'activity'
        run = { k = 0.1, selection = 'resample', seed = 1 }";
    Folder::with(network).fails("run c.toml", 1, &["has the propensity -", "X = 3 at t = 0.8"]);
}

#[test]
fn a_guide_is_learned_only_where_the_rates_share_one_factor() {
    let folder = Folder::with(GATE);
    let [asked, plain] = ["run.guide=auto run.time=10", "run.time=10"].map(|changes| folder.run(changes).remove(0));
    assert_eq!(asked["scgf"], plain["scgf"]);
    let ring = "model={kind='exclusion',sites=32,period=1,right='1+0.5*sin(2*pi*t)'} observable={kind='current'} run={k=0.5,time=60,clones=128,seed=1,selection='resample',guide='auto'}";
    let found = &folder.run(ring)[0];
    assert_agrees(found, crate::closed_forms::exclusion_ring(32, 0.5), 3e-3);
    assert_eq!(found["guide"]["used"], true);
}
