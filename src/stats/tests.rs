use super::along_k;
use super::basic::{Measured, correlation_time, student};
use super::extrapolate::{Rung, exponent, extrapolate};
use super::growth::Curves;
use crate::numeric::random::stream;
use rand::Rng;

/// The running sum of an AR(1) series of mean 1 whose correlation time is 4.5 steps.
fn correlated_curve(seed: u64, steps: usize) -> Vec<f64> {
    let (mut random, mut x, mut curve) = (stream(&[seed]), 0.0, vec![0.0]);
    for _ in 0..steps {
        x = 0.8 * x + random.sample::<f64, _>(rand_distr::StandardNormal);
        curve.push(curve[curve.len() - 1] + 1.0 + x);
    }
    curve
}

#[test]
fn student_quantiles_match_the_tables() {
    assert!((student(0.05, 7.0) - 2.364_624).abs() < 1e-5);
    assert!((student(0.05, 1e9) - 1.959_964).abs() < 1e-5);
}

#[test]
fn correlation_time_of_a_known_series() {
    let curve = correlated_curve(1, 200_000);
    let series: Vec<f64> = curve.windows(2).map(|pair| pair[1] - pair[0]).collect();
    assert!((correlation_time(&[series]) - 4.5).abs() < 0.25);
}

#[test]
fn a_memory_of_thousands_of_samples_is_measured_whole() {
    let curve = correlated_curve(1, 2000);
    let series: Vec<f64> = curve.windows(2).map(|pair| pair[1] - pair[0]).collect();
    // Holding each value for 1024 steps multiplies the time by that.
    let held = series.iter().flat_map(|&value| [value; 1024]).collect();
    assert!((correlation_time(&[held]) / (1024.0 * correlation_time(&[series])) - 1.0).abs() < 0.1);
}

#[test]
fn blocks_of_one_correlated_history_cover_the_mean() {
    let times: Vec<f64> = (0..=800).map(f64::from).collect();
    let covers = |&seed: &u64| {
        let [low, high] = Curves { times: &times, values: &[correlated_curve(seed, 800)] }.growth().ci95().unwrap();
        low < 1.0 && 1.0 < high
    };
    let covered = (0..1000).filter(covers).count();
    assert!((925..=970).contains(&covered), "{covered}");
}

#[test]
fn slopes_of_a_quartic_integrate_exactly() {
    let ks = [-1.0, -0.3, 0.4, 0.5, 2.0];
    let integrals = along_k::integrate_slopes(&ks, &ks.map(|k| 4.0 * k * k * k + 1.0)).unwrap();
    for (k, integral) in ks.iter().zip(integrals) {
        assert!((integral - k.powi(4) - k).abs() < 1e-12);
    }
    assert_eq!(along_k::integrate_slopes(&ks[2..], &[1.0; 3]), None);
}

#[test]
fn the_fit_recovers_its_own_form() {
    let ladder = |bend: f64| {
        [8.0, 16.0, 32.0, 64.0].map(|n: f64| {
            let rate = 2.0 - 3.0 / n + bend / (n * n);
            Rung { clones: n, rates: vec![rate - 1e-3, rate + 1e-3], offset: 0.7 }
        })
    };
    let fit = extrapolate(&ladder(0.0));
    assert!((fit.scgf.value - 2.0).abs() + (fit.per_clones + 3.0).abs() + (fit.per_time - 0.7).abs() < 1e-12);
    assert!((fit.scgf.stderr.unwrap() - 1e-3).abs() < 1e-12);
    assert!((extrapolate(&ladder(5.0)).curvature.unwrap().value - 5.0).abs() < 1e-9);
    let points =
        [1.0, 4.0, 9.0].map(|x: f64| (x, Measured { value: 3.0 / x.sqrt(), stderr: Some(0.01), freedom: 7.0 }));
    assert!((exponent(&points).unwrap() + 0.5).abs() < 1e-12);
}
