//! `metropolis`, against moments at a finite time.

use crate::support::{Folder, codes, number, results};

/// `log_moment` is log E e^{kA} at the time 4.
#[track_caller]
fn assert_samples(config: &str, ks: &str, log_moment: impl Fn(f64) -> f64) {
    let folder = Folder::with(format!("{config}\nrun = {{ k = {ks}, time = 4, seed = 1 }}"));
    for result in results(&folder.json("metropolis c.toml")) {
        let k = number(&result, "k");
        let slope = (log_moment(k + 1e-5) - log_moment(k - 1e-5)) / 8e-5;
        assert!((number(&result, "scgf") - log_moment(k) / 4.0).abs() <= 4.5 * number(&result, "stderr"), "{result}");
        assert!((number(&result, "slope") - slope).abs() <= 4.5 * number(&result, "slope_stderr"), "{slope}: {result}");
        assert!(number(&result, "slope_stderr") < 0.01 * slope.abs().max(1.0) && codes(&result).is_empty(), "{result}");
        assert!((0.05..1.0).contains(&number(&result, "acceptance")));
    }
}

#[test]
fn two_states_agree_with_the_matrix_exponential() {
    // From the stationary law (3/4, 1/4), with the eigenvalues −2 ± root.
    let log_moment = |k: f64| {
        let (root, first) = ((1.0 + 3.0 * (2.0 * k).exp()).sqrt(), 1.5 * k.exp_m1());
        -8.0 + ((4.0 * root).cosh() + (first + 2.0) / root * (4.0 * root).sinh()).ln()
    };
    assert_samples(
        "model = { kind = 'chain', rates = [[0, 1], [3, 0]] }\nobservable.kind = 'activity'",
        "[-0.7, 0.4]",
        log_moment,
    );
}

#[test]
fn steps_diffusions_and_periodic_rates_agree_with_closed_forms() {
    let draws = "model = { kind = 'iid', distribution = 'exponential' }\nobservable.kind = 'occupation'";
    assert_samples(draws, "[-2, 0.3]", |k| -4.0 * (1.0 - k).ln());
    let drifting = "model = { kind = 'diffusion', drift = 1, noise = 0.5, step = 0.3 }\nobservable.kind = 'current'";
    assert_samples(drifting, "1.5", |k| 4.0 * (k + k * k / 8.0));
    let births = "model = { kind = 'network', species = { X = 0 }, period = 8, reaction = [
      { equation = '0 -> X', rate = '1 + sin(pi * t / 4)' }] }\nobservable.kind = 'activity'";
    assert_samples(births, "-0.4", |k| (4.0 + 8.0 / std::f64::consts::PI) * k.exp_m1());
}

#[test]
fn the_errors_allow_for_autocorrelation() {
    let folder =
        Folder::with("model = { kind = 'iid', distribution = 'normal', mean = 5 }\nobservable.kind = 'occupation'");
    let squared_distance = |seed: u32| {
        let result =
            &results(&folder.changed("metropolis", &format!("run.k=0.2 run.time=20 run.replicas=2 run.seed={seed}")))
                [0];
        ((number(result, "slope") - 5.2) / number(result, "slope_stderr")).powi(2)
    };
    let mean = (0..60).map(squared_distance).sum::<f64>() / 60.0;
    assert!((0.55..1.6).contains(&mean), "{mean}");
}

#[test]
fn chains_that_have_not_mixed_warn_and_threads_change_nothing() {
    let folder = Folder::with(crate::support::TWO_STATES);
    let stuck = folder.json("metropolis c.toml --set run.k=30 --set run.time=20 --set run.replicas=4 --max-wall 1.5");
    assert!(stuck["complete"] == false && codes(&results(&stuck)[0]).contains(&"not-mixed"), "{stuck}");
    let [one, three] = [1, 3].map(|threads| {
        results(&folder.json(&format!("metropolis c.toml --set run.time=1 --set run.k=0.2 --threads {threads}")))
    });
    assert_eq!(one, three);
}
