//! Error bars, the bias, extrapolation and `target_error`.

use crate::closed_forms::exclusion_ring;
use crate::reference::{THREE_STATES, leading, three_states};
use crate::support::{Folder, TWO_STATES, assert_agrees, codes, number, results, sets, two_states};

/// How many of 300 seeds give an interval that holds `exact`.
fn covered(config: &str, settings: &str, exact: f64) -> usize {
    let model = config.rsplit_once("run =").unwrap().0;
    let covers = |seed: &u64| {
        let config = fkclone::Config::from_toml(&format!(
            "{model}run = {{ {settings}, seed = {seed} }}\noutput.trajectories = 0"
        ))
        .unwrap();
        let [low, high] = fkclone::run(&config).unwrap().results[0].ci95.unwrap();
        low <= exact && exact <= high
    };
    (0..300).filter(covers).count()
}

#[test]
fn intervals_cover_at_their_stated_rate() {
    let ring = "model = { kind = 'exclusion', sites = 8 }\nobservable.kind = 'current'\nrun =";
    let three = leading(&three_states(0.7)).1;
    for (config, settings, exact) in [
        (TWO_STATES, "k = 1, clones = 400, time = 10", two_states(1.0)),
        (THREE_STATES, "k = 0.7, clones = 2000, time = 10, burn_in = 3, selection = 'cloning'", three),
        (ring, "k = 0.3, clones = 400, time = 30, burn_in = 10, selection = 'resample'", exclusion_ring(8, 0.3)),
        (TWO_STATES, "k = 1, clones = 1000, time = 60, replicas = 1, selection = 'resample'", two_states(1.0)),
    ] {
        let count = covered(config, settings, exact);
        println!("{settings}: {count} of 300");
        assert!((276..=294).contains(&count), "{settings}: {count} of 300");
    }
}

#[test]
fn replicas_that_agree_by_chance_do_not_narrow_the_interval() {
    let folder = Folder::with(TWO_STATES);
    let half_width = |seed: u64| {
        let found =
            folder.run(&format!("run.seed={seed} run.selection=resample run.clones=200 run.replicas=4")).remove(0);
        [found["ci95"][1].as_f64().unwrap() - number(&found, "scgf"), number(&found, "stderr")]
    };
    let all: Vec<[f64; 2]> = (1..=40).map(half_width).collect();
    let typical = (all.iter().map(|own| own[1] * own[1]).sum::<f64>() / 40.0).sqrt();
    // Student's t is 3.18 here.
    assert!(all.iter().any(|own| own[0] > 4.0 * own[1]) && all.iter().all(|own| own[0] > typical), "{all:?}");
}

#[test]
fn a_slope_is_never_much_surer_than_independent_paths_would_make_it() {
    // The current of a free walker gains the variance e^k + e^−k in unit time.
    let folder = Folder::with(
        "model = { kind = 'exclusion', sites = 3, particles = 1, left = 1 }
observable.kind = 'current'
run = { k = 0.5, clones = 100, time = 50, burn_in = 10, replicas = 4, selection = 'resample' }",
    );
    let independent = (2.0 * 0.5f64.cosh() / (100.0 * 4.0 * 40.0)).sqrt();
    for seed in 1..=20 {
        let found = &folder.run(&format!("run.seed={seed}"))[0];
        assert!(number(found, "slope_stderr") > 0.6 * independent, "{found}");
    }
}

#[test]
fn the_reported_bias_is_the_true_one_at_fifty_clones() {
    for (config, exact) in [(TWO_STATES, two_states(1.0)), (THREE_STATES, leading(&three_states(0.7)).1)] {
        for scheme in ["mean-field", "cloning", "resample"] {
            let changes = format!("run.selection={scheme} run.clones=50 run.time=400 run.burn_in=10 run.replicas=400");
            let found = &Folder::with(config).run(&changes)[0];
            let ratio = number(found, "bias") / (number(found, "scgf") - exact);
            println!("{scheme}: reported over true bias {ratio:.3}");
            assert!((1.0 / 1.5..1.5).contains(&ratio), "{scheme}, {ratio}: {found}");
        }
    }
}

#[test]
fn slopes_integrate_to_the_estimate() {
    for found in Folder::with(TWO_STATES).run("run.k={from=-0.5,to=1,points=7} run.selection=resample") {
        assert!((number(&found, "scgf_integrated") - two_states(number(&found, "k"))).abs() < 0.02, "{found}");
        assert_eq!(number(&found, "rate"), number(&found, "k") * number(&found, "slope") - number(&found, "scgf"));
    }
}

#[test]
fn extrapolation_halves_the_error_of_the_largest_run() {
    let (folder, exact) = (Folder::with(TWO_STATES), two_states(1.0));
    let sizes = "run.clones=256 run.time=500 run.burn_in=10 run.replicas=100";
    let (fit, largest) = (results(&folder.changed("converge", sizes)).remove(0), folder.text("show c.h5"));
    assert!(largest.contains("N = 16") && largest.contains("N = 256"), "{largest}");
    let errors = [&fit, &folder.run(sizes)[0]].map(|found| (number(found, "scgf") - exact).abs());
    println!("extrapolated and largest: {errors:?}");
    assert!(errors[0] < 0.5 * errors[1] && errors[0] < 4.0 * number(&fit, "stderr"), "{errors:?}");
    // −σ²/2, from the eigenvectors.
    assert!((number(&fit, "per_clones") / -0.331_131 - 1.0).abs() < 0.15, "{fit}");
    assert!(codes(&fit).is_empty(), "{fit}");
}

#[test]
fn the_shipped_ladder_shows_both_laws() {
    let found = &results(&Folder::copying("configs/convergence.toml").json("converge c.toml --exact"))[0];
    assert!((number(&found["exponents"], "error_clones") + 0.5).abs() < 0.07, "{}", found["exponents"]);
    assert!((number(&found["exponents"], "error_time") + 1.0).abs() < 0.07, "{}", found["exponents"]);
}

#[test]
fn a_target_is_reached_by_raising_the_sizes() {
    let printed =
        Folder::with(TWO_STATES).changed("run", "run.target_error=3e-4 run.clones=64 run.time=20 run.guide=none");
    let found = &results(&printed)[0];
    assert!(number(&printed, "clones") > 64.0 && codes(found).is_empty(), "{printed}");
    assert!(found["ci95"][1].as_f64().unwrap() - number(found, "scgf") - number(found, "bias") < 3e-4);
    assert!((number(found, "scgf") - two_states(1.0)).abs() < 3e-4);
}

#[test]
fn a_target_chooses_all_that_is_left_out_and_obeys_the_rest() {
    let folder = Folder::with(
        "model = { kind = 'exclusion', sites = 32 }\nobservable.kind = 'current'\nrun = { k = 0.5, seed = 1, target_error = 1e-3 }",
    );
    let printed = folder.json("run c.toml");
    let found = &results(&printed)[0];
    assert!((number(found, "scgf") - exclusion_ring(32, 0.5)).abs() < 1e-3 && codes(found).is_empty(), "{printed}");
    assert_eq!((&printed["selection"], &found["guide"]["used"]), (&"resample".into(), &true.into()));
    assert_eq!(&results(&folder.json("run c.toml --threads 1 -o again.h5"))[0], found);
    assert_eq!(&results(&folder.json("run c.toml --resume"))[0], found);

    let given = folder.changed(
        "run",
        "run.target_error=1e-2 run.guide=none run.selection=cloning run.burn_in=70 run.replicas=5 run.clones=700",
    );
    assert_eq!(
        (&given["selection"], number(&given, "burn_in"), number(&given, "replicas")),
        (&"cloning".into(), 70.0, 5.0)
    );
    assert!(number(&given, "clones") >= 700.0 && results(&given)[0]["guide"]["used"] != true, "{given}");
}

#[test]
fn a_target_keeps_the_time_that_a_run_needs() {
    let folder = Folder::with(TWO_STATES);
    let aimed = |changes: &str| folder.changed("run", &format!("run.target_error=0.02 run.guide=none {changes}"));
    assert!(number(&aimed("run.burn_in=0 run.k=0"), "time") > 10.0);
    let lagged = aimed("run.k=0.1 measure.curvature=true measure.lag=400");
    assert!(!codes(&results(&lagged)[0]).contains(&"short-lag"), "{lagged}");
    aimed("model={kind='chain',probabilities=[[0.7,0.3],[0.4,0.6]]}");
    assert!(folder.dataset("c.h5", "time").is_sorted_by(|a, b| 0.0 < *a && a < b));
}

#[test]
fn each_k_of_a_target_gets_the_clones_that_it_needs() {
    let folder = Folder::with(TWO_STATES);
    let aimed = "run.k=[0.1,1] run.target_error=1e-3 run.guide=none";
    let printed = folder.changed("run", aimed);
    let (found, stored) = (results(&printed), folder.dataset("c.h5", "clones_by_k"));
    assert_eq!(stored, [number(&found[0], "clones"), number(&found[1], "clones")]);
    assert!(10.0 * stored[0] < stored[1] && stored[1] == number(&printed, "clones"), "{printed}");
    for one in &found {
        assert!((number(one, "scgf") - two_states(number(one, "k"))).abs() < 1e-3 && codes(one).is_empty(), "{one}");
    }
    assert!(folder.dataset("c.h5", "history/scgf").iter().all(|value| value.is_finite()));
    assert_eq!(results(&folder.json("show c.h5")), found);

    // Shards agree on those sizes, and an extension keeps them.
    for shard in 0..2 {
        folder.json(&format!("run c.toml --shard {shard}/2 -o {shard}.h5 {}", sets(aimed)));
    }
    folder.json("merge 0.h5 1.h5 -o merged.h5");
    let longer = folder.json(&format!("resume merged.h5 --time {}", 1.2 * number(&printed, "time")));
    assert_eq!(folder.dataset("merged.h5", "clones_by_k"), stored);
    assert_agrees(&results(&longer)[0], two_states(0.1), 2e-3);
}

#[test]
fn a_bad_guide_leaves_the_intervals_covering() {
    let ring = "model = { kind = 'exclusion', sites = 8 }\nobservable.kind = 'current'\nrun =";
    let settings =
        "k = 0.3, clones = 100, time = 20, selection = 'resample', guide = { log = '0.3 * value(0) * site(1)' }";
    assert!((273..=296).contains(&covered(ring, settings, exclusion_ring(8, 0.3))));
}
