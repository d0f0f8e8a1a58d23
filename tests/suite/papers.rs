//! The worked systems in `configs/papers`, and models that move in steps.

use crate::support::{Folder, assert_agrees, codes, number, results};

fn paper(name: &str) -> Folder {
    Folder::copying(format!("configs/papers/{name}.toml"))
}

#[test]
fn taylors_exponent_is_found_where_direct_sampling_gives_two() {
    let exponent = |name: &str| {
        let found = paper(name).run("");
        (number(&found[1], "scgf") / number(&found[0], "scgf"), codes(&found[1]).contains(&"few-ancestors"))
    };
    let (cloned, direct) = (exponent("taylor"), exponent("taylor-direct"));
    assert!((cloned.0 / 10.5344 - 1.0).abs() < 0.01 && !cloned.1, "{cloned:?}");
    assert!((direct.0 - 2.0).abs() < 0.1 && direct.1, "{direct:?}");
}

#[test]
fn taylors_moments_are_right_at_every_time() {
    let folder = paper("taylor-in-time");
    folder.run("");
    for found in results(&folder.json("show c.h5 --moments")) {
        let (factors, mut law) = ([2f64, 0.25].map(|factor| factor.powf(number(&found, "k"))), [0.5, 0.5]);
        for moment in found["moments"].as_array().unwrap() {
            law = [0, 1].map(|to| (0.45 * law[to] + 0.55 * law[1 - to]) * factors[to]);
            let error = number(moment, "scgf") - (law[0] + law[1]).ln() / number(moment, "time");
            assert!(error.abs() < 6.0 * number(moment, "stderr") && error.abs() < 1e-3, "{moment}");
        }
    }
}

#[test]
fn discrete_chains_of_any_size_match_the_solver() {
    let folder = paper("taylor");
    for size in [3, 4] {
        let weights = |from: usize| (0..size).map(move |to| ((from * to + from + 2 * to) % 5 + 1) as f64);
        let matrix: Vec<Vec<f64>> =
            (0..size).map(|from| weights(from).map(|own| own / weights(from).sum::<f64>()).collect()).collect();
        let changes = format!("model.probabilities={matrix:?}").replace(' ', "")
            + " observable={kind='activity'} run.k=1 run.time=200";
        assert_agrees(&folder.run(&changes)[0], number(&results(&folder.changed("exact", &changes))[0], "scgf"), 1e-3);
    }
}

#[test]
fn the_diffusions_match_their_closed_forms() {
    let check = |name: &str, exact: fn(f64) -> f64| {
        paper(name).run("").iter().for_each(|found| assert_agrees(found, exact(number(found, "k")), 0.02));
    };
    check("ornstein-uhlenbeck", |k| 0.5 * k * k);
    check("dragged-particle", |k| k * (1.0 + k));
}

#[test]
fn a_stratonovich_current_in_two_variables_gives_the_area_law() {
    // For ∫ (x dy − y dx) in a round well, Λ = 1 − √(1 − k²).
    let area = "model={kind='diffusion',variables=['x','y'],drift=['-x','-y'],noise=1,step=0.005} observable={kind='custom',jump=['-y','x']}";
    let found = paper("ornstein-uhlenbeck").run(&format!("{area} run.k=0.6"));
    assert_agrees(&found[0], 0.2, 0.01);
    // ∫ x ∘ dx is a difference of end values, where Itô's integral would fall at the rate ½.
    assert_agrees(&paper("ornstein-uhlenbeck").run("observable={kind='custom',jump='x'} run.k=0.3")[0], 0.0, 0.01);
}

#[test]
fn entropy_obeys_the_fluctuation_symmetry() {
    let folder = paper("entropy-symmetry");
    let ring = "model={kind='zero-range',sites=4,particles=5,rate='1+2/n',right=0.7,left=0.3}";
    let network = "model={kind='network',species={A=4,B=0,C=0},reaction=[{equation='A->B',rate=2},{equation='B->A',rate=1},{equation='B->C',rate=1},{equation='C->B',rate=0.5},{equation='C->A',rate=1},{equation='A->C',rate=0.7}]}";
    for model in ["", ring, network] {
        let exact: Vec<f64> =
            results(&folder.changed("exact", model)).iter().map(|found| number(found, "scgf")).collect();
        assert!(exact[3] < -1e-3 && (0..3).all(|low| (exact[low] - exact[6 - low]).abs() < 1e-9), "{exact:?}");
        let found = folder.run(&format!("{model} run.time=40 run.clones=1000 run.replicas=24 run.k=[-0.75,0.25]"));
        assert_agrees(&found[0], exact[4], 0.03);
        assert_agrees(&found[1], exact[0], 0.03);
    }
}

#[test]
fn independent_draws_are_tilted_exactly() {
    let (folder, k) = (Folder::with_sizes_open("configs/kinds/iid.toml"), 0.4f64);
    for (law, term, scgf, slope) in [
        ("'normal',mean=1,sd=2", "x", k + 2.0 * k * k, 1.0 + 4.0 * k),
        ("'normal'", "x^2", -0.5 * (1.0 - 2.0 * k).ln(), 1.0 / (1.0 - 2.0 * k)),
        ("'exponential',rate=2", "x", -(1.0 - k / 2.0).ln(), 1.0 / (2.0 - k)),
        ("'bernoulli',p=0.3", "x", (0.7 + 0.3 * k.exp()).ln(), 0.3 / (0.7 * (-k).exp() + 0.3)),
        ("'uniform',low=0,high=2", "x", ((2.0 * k).exp_m1() / (2.0 * k)).ln(), 2.0 / -(-2.0 * k).exp_m1() - 1.0 / k),
        ("'laplace',scale=1", "x", -(1.0 - k * k).ln(), 2.0 * k / (1.0 - k * k)),
        ("'poisson',mean=3", "x", 3.0 * k.exp_m1(), 3.0 * k.exp()),
    ] {
        let found =
            &folder.run(&format!("model={{kind='iid',distribution={law}}} observable.state={term} run.k={k}"))[0];
        assert_agrees(found, scgf, 1e-9);
        assert!((number(found, "slope") / slope - 1.0).abs() < 0.005, "{law}: {found}");
    }
    folder.fails("run c.toml --force --set run.k=1", 2, &["outside the domain"]);
}
