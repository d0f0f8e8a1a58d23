//! Sums of draws, recursions and diffusions, and the events on them, against closed forms and small linear systems.

use crate::support::{Folder, assert_agrees, codes, number, results};
use faer::Mat;
use faer::linalg::solvers::Solve;
use serde_json::Value;
use statrs::distribution::{ContinuousCDF, Discrete, Gamma, Poisson};
use std::f64::consts::{PI, SQRT_2, TAU};

fn above(normal: f64) -> f64 {
    0.5 * libm::erfc(normal / SQRT_2)
}

fn poisson(mean: f64, term: impl Fn(f64) -> f64) -> f64 {
    (0..150).map(|count| Poisson::new(mean).unwrap().pmf(count) * term(count as f64)).sum()
}

fn integral([from, to]: [f64; 2], function: impl Fn(f64) -> f64) -> f64 {
    (0..4000).map(|step| function(from + (to - from) * (f64::from(step) + 0.5) / 4e3)).sum::<f64>() * (to - from) / 4e3
}

#[track_caller]
fn assert_probability(found: &Value, exact: f64) {
    let error = number(found, "relative_error");
    assert!(
        (number(found, "probability") / exact - 1.0).abs() <= 2.0 * error + 1e-6 && error <= 0.05,
        "{exact}: {found}"
    );
    assert!(codes(found).is_empty(), "{found}");
}

fn of_text(name: &str) -> Folder {
    Folder::copying(format!("configs/texts/{name}.toml"))
}

fn asked(config: &str) -> Value {
    Folder::with(config).json("probability c.toml --set event.seed=1")
}

#[test]
fn the_radiometer_is_right_up_to_the_edge_of_its_domain_and_refused_past_it() {
    let folder = of_text("radiometer");
    for found in folder.run("") {
        let middle = 1.0625 - 2.0 * number(&found, "k");
        assert_agrees(&found, -0.5 * (0.5 * (middle + (middle * middle - 0.25).sqrt())).ln(), 3e-3);
    }
    folder.fails("run c.toml --force --set run.k=0.3", 2, &["k = 0.3", "infinite"]);
    // The sum is one of squares of independent normal numbers, and Laplace's transform of that can be inverted.
    let covariance = Mat::from_fn(100, 100, |row, column| 0.25f64.powi(row.abs_diff(column) as i32) / 0.9375);
    let weights = covariance.self_adjoint_eigenvalues(faer::Side::Lower).unwrap();
    let along = |height: f64| {
        let s = faer::c64::new(0.21, height);
        ((weights.iter().map(|own| -0.5 * (1.0 - 2.0 * own * s).ln()).sum::<faer::c64>() - 250.0 * s).exp() / s).re / PI
    };
    assert_probability(&folder.json("probability c.toml"), integral([0.0, 1.0], along));
}

#[test]
fn the_photodiode_has_its_tail_curve() {
    for found in results(&of_text("photodiode").json("probability c.toml")) {
        let missed =
            |photons: f64| above((10.0 * photons - 20.0 * number(&found, "bound")) / (9.0 * photons + 500.0).sqrt());
        assert_probability(&found, poisson(60.0, missed));
    }
}

#[test]
fn phase_shift_keying_has_craigs_integral() {
    let exact = integral([0.0, 7.0 * PI / 8.0], |angle| (-50.0 * ((PI / 8.0).sin() / angle.sin()).powi(2)).exp() / PI);
    assert_probability(&of_text("phase-shift-keying").json("probability c.toml"), exact);
}

#[test]
fn the_sequential_test_solves_its_integral_equation() {
    let (cells, place) = (301, |cell: usize| (cell as f64 + 0.5) * 10.0 / 301.0 - 5.0);
    let density = |step: f64| poisson(2.0, |count| (-0.5 * (step + count).powi(2)).exp()) / TAU.sqrt();
    let steps = Vec::from_iter((0..2 * cells).map(|own| density((own as f64 - 301.0) * 10.0 / 301.0) * 10.0 / 301.0));
    let system = Mat::from_fn(cells, cells, |from, to| f64::from(u8::from(from == to)) - steps[cells + to - from]);
    let at_once = Mat::from_fn(cells, 1, |from, _| poisson(2.0, |count| above(5.0 - place(from) + count)));
    assert_probability(
        &of_text("sequential-test").json("probability c.toml"),
        system.partial_piv_lu().solve(at_once)[(150, 0)],
    );
}

#[test]
fn the_feedback_equaliser_has_the_stationary_law_of_its_errors() {
    let mut law = [[1.0 / 9.0; 3]; 3];
    for _ in 0..1000 {
        let mut next = [[0.0; 3]; 3];
        for (last, earlier) in (0..9).map(|state| (state / 3, state % 3)) {
            let echo = 1.2 * (last as f64 - 1.0) + 0.6 * (earlier as f64 - 1.0);
            let [down, up] = [1.0 - echo, 1.0 + echo].map(|margin| 0.5 * above(margin / 0.3));
            (0..3).for_each(|new| next[new][last] += law[last][earlier] * [down, 1.0 - down - up, up][new]);
        }
        law = next;
    }
    assert_probability(&of_text("feedback-equaliser").json("probability c.toml"), 1.0 - law[1].iter().sum::<f64>());
}

#[test]
fn the_walk_on_a_torus_has_the_eigenvalue_of_its_matrix() {
    let (folder, apart) = (of_text("walk-on-a-torus"), |a: usize, b: usize| a.abs_diff(b).min(7 - a.abs_diff(b)));
    for (solved, found) in results(&folder.json("exact c.toml")).iter().zip(folder.run("run.clones=256 run.time=200")) {
        let entry = |from: usize, to: usize| match apart(from / 7, to / 7) + apart(from % 7, to % 7) {
            0 => -1.0,
            1 => 0.25 * if from / 7 < 3 && from % 7 < 3 { number(solved, "k").exp() } else { 1.0 },
            _ => 0.0,
        };
        let exact =
            Mat::from_fn(49, 49, entry).eigenvalues().unwrap().iter().map(|own| own.re).fold(f64::MIN, f64::max);
        assert!((number(solved, "scgf") - exact).abs() < 1e-9);
        assert_agrees(&found, exact, 0.01);
    }
}

#[test]
fn singular_and_narrow_terms_are_integrated_and_infinite_ones_refused() {
    let folder = Folder::with(
        "model = { kind = 'iid', distribution = 'uniform' }
        observable = { kind = 'custom', state = '-log(x)' }
        run = { k = [0.25, 0.75], seed = 1, clones = 16, time = 10, replicas = 4 }
        event = { time = 20, above = 3, seed = 1 }",
    );
    folder
        .run("")
        .iter()
        .for_each(|found| assert!((number(found, "scgf") + (1.0 - number(found, "k")).ln()).abs() < 1e-5));
    assert_probability(&folder.json("probability c.toml"), Gamma::new(20.0, 1.0).unwrap().sf(60.0));
    let narrow = &folder.run("observable.state=(x>0.5)*(x<0.5001) run.k=12")[0];
    assert!((number(narrow, "scgf") - (1e-4 * 12f64.exp_m1()).ln_1p()).abs() < 1e-5, "{narrow}");
    folder.fails("run c.toml --force --set observable.state=(1-x)^(-1/3)", 2, &["infinite"]);
}

#[test]
fn events_on_two_sums_and_on_heavy_tails_have_their_closed_forms() {
    let two = "model = { kind = 'iid', draws = { p.distribution = 'normal', q.distribution = 'normal' } }
        observable = [{ name = 'a', kind = 'custom', state = 'p' }, { name = 'b', kind = 'custom', state = 'q' }]";
    let tail = above(20f64.sqrt());
    for (region, exact) in
        [("a^2 + b^2 > 2.25", (-22.5f64).exp()), ("a > 1 or b < -1", 2.0 * tail), ("a > 1 and not b > -1", tail * tail)]
    {
        assert_probability(&asked(&format!("{two}\nevent = {{ time = 20, where = '{region}' }}")), exact);
    }
    // One over the square of a normal draw has Levy's law, which is stable: a sum of n such terms is n² times one.
    let heavy = |law: &str, term: &str, exact: f64| {
        let found = asked(&format!(
            "model = {{ kind = 'iid', {law} }}
            observable = {{ kind = 'custom', state = '{term}' }}
            event = {{ time = 10, above = 1e21, relative_error = 0.05 }}"
        ));
        assert_probability(&found, exact);
        assert!(number(&found, "samples") < 1e5, "{found}");
    };
    heavy("distribution = 'gamma', shape = 0.5, scale = 2", "1 / x", libm::erf(1e-10 / SQRT_2));
    // So far out, a sum is large through one term alone.
    heavy("distribution = 'pareto', shape = 1.5", "x", 10.0 * 1e22f64.powf(-1.5));
    heavy(
        "distribution = 'gamma', shape = 2, scale = 0.5",
        "exp(x)",
        10.0 * Gamma::new(2.0, 2.0).unwrap().sf(1e22f64.ln()),
    );
}

#[test]
fn sets_take_labels_a_time_beside_a_set_to_avoid_and_a_stationary_share() {
    let folder = Folder::with("model = { kind = 'chain', probabilities = 'p.csv', initial = 'ok' }\nevent.seed = 1");
    folder
        .write("p.csv", ",ok,worn,bad,dead\nok,0.9,0.1,0,0\nworn,0.3,0.6,0.1,0\nbad,0,0.3,0.6,0.1\ndead,0,0,0.5,0.5\n");
    assert!((number(&folder.changed("exact", "event.reach=state==dead"), "mean_time") - 180.0).abs() < 1e-6);
    assert_probability(&folder.changed("probability", "event.stationary=state==dead"), 1.0 / 66.0);
    folder.write("p.csv", ",1,2,3,4\n1,0.9,0.1,0,0\n2,0.3,0.6,0.1,0\n3,0,0.3,0.6,0.1\n4,0,0,0.5,0.5\n");
    assert_eq!(codes(&folder.changed("exact", "model.initial=0 event.reach=state==3")), ["index-or-label"]);
    let chain =
        "model = { kind = 'chain', rates = [[0, 1, 0, 0], [2, 0, 1, 0], [0, 2, 0, 1], [0, 0, 2, 0]], initial = 1 }";
    let folder =
        Folder::with(format!("{chain}\nevent = {{ reach = 'state == 3', before = 'state == 0', time = 1, seed = 1 }}"));
    ["exact", "probability"].iter().for_each(|verb| assert_probability(&folder.changed(verb, ""), 0.0981691));
}

#[test]
fn probability_answers_what_a_short_list_of_states_settles() {
    let slip = |from: usize| format!("{from},{},0.5\n{from},18,0.5\n", if from < 18 { from - 1 } else { from + 1 });
    let ladders = String::from_iter((1..36).filter(|&own| own != 18).map(slip));
    let folder = Folder::with(
        "model = { kind = 'chain', probabilities = 'p.csv', initial = 18 }
        event = { reach = 'state == 0', before = 'state == 36', seed = 1 }",
    );
    folder.write("p.csv", format!("from,to,probability\n0,0,1\n36,36,1\n18,17,0.6\n18,19,0.4\n{ladders}"));
    assert_probability(&folder.json("probability c.toml"), 0.6);
}

#[test]
fn steps_keep_an_oscillator_cool_and_a_coarse_one_is_counted() {
    let folder = Folder::with(
        "model = { kind = 'diffusion', variables = ['x', 'v'], drift = ['v', '-x - 0.05 * v'], noise = [0, 'sqrt(0.1)'], initial = [0, 0], step = 0.01 }
        observable = { kind = 'custom', state = 'x^2' }
        run = { k = 0, time = 500, clones = 64, seed = 1 }",
    );
    assert!((number(&folder.run("")[0], "slope") - 1.0).abs() < 0.05);
    let (well, exact) =
        ("model={kind='diffusion',drift='-x',noise=1,step=0.5} run.k=-2 run.clones=1024", 0.5 * (1.0 - 5f64.sqrt()));
    assert!(codes(&folder.run(well)[0]).contains(&"coarse-step"));
    let aimed = &folder.run(&format!("{well} run={{k=-2,target_error=1e-3,seed=1}}"))[0];
    assert!((number(aimed, "scgf") - exact).abs() < 1.5e-3, "{aimed}");
    assert!((number(aimed, "slope") - number(aimed, "slope_bias") - 0.5 / 5f64.sqrt()).abs() < 0.03, "{aimed}");
}

#[test]
fn noise_may_be_correlated_or_depend_on_the_state() {
    let correlated = "model = { kind = 'diffusion', variables = ['x', 'y'], drift = ['-x', '-y'], noise = [[1, 0], [0.6, 0.8]], step = 0.05 }
        observable = { kind = 'custom', state = 'x + y' }";
    // Feller's process, whose eigenfunction is an exponential.
    let feller = "model = { kind = 'diffusion', drift = '2 - x', noise = 'sqrt(max(x, 0))', initial = 2, step = 0.05 }
        observable = { kind = 'custom', state = 'x' }";
    for (model, exact) in [(correlated, 1.6 * 0.25), (feller, 2.0 * (1.0 - SQRT_2))] {
        assert_agrees(
            &Folder::with(format!("{model}\nrun = {{ k = -0.5, target_error = 2e-3, seed = 1 }}")).run("")[0],
            exact,
            8e-3,
        );
    }
}

#[test]
fn rates_six_decades_apart_converge_where_the_states_are_too_many_to_list() {
    // The number of failed parts is a chain of its own, which `exact` solves.
    let parts = "model = { kind = 'lattice', sites = 30, initial = '0', rule = [{ from = '0', to = '1', rate = 1e-6 }, { from = '1', to = '0', rate = 1 }] }";
    let counted = "model = { kind = 'network', species.N = 0, reaction = [{ equation = '0 -> N', propensity = '1e-6 * (30 - N)' }, { equation = 'N -> 0', rate = 1 }] }";
    for event in ["reach = 'N >= 9'", "stationary = 'N >= 9'", "reach = 'N >= 9', time = 2"] {
        let exact = Folder::with(format!("{counted}\nevent = {{ {event} }}")).json("exact c.toml");
        let found = asked(&format!("{parts}\nevent = {{ {} }}", event.replace('N', "value(0)")));
        let field = if exact["mean_time"].is_null() { "probability" } else { "mean_time" };
        assert!((number(&found, field) / number(&exact, field) - 1.0).abs() < 0.1, "{exact}\n{found}");
        assert_eq!(found["route"], "biased-jumps");
    }
}

#[test]
fn the_rate_of_a_cloned_event_is_that_of_long_times() {
    let found = asked(
        "model = { kind = 'network', species.X = 0, reaction = [{ equation = '0 -> X', rate = 10 }, { equation = 'X -> 0', rate = 1 }] }
        observable.kind = 'activity'
        event = { time = 5, above = 28 }",
    );
    let exact = 14.0 * 1.4f64.ln() - 4.0;
    assert!((number(&found, "rate") - exact).abs() < number(&found, "rate_stderr"), "{found}");
}
