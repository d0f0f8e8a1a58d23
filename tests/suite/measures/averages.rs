use super::reference::{Perron, assert_like_the_solver, assert_measure, assert_near, numbers};
use crate::support::{Folder, RING, codes, ends_with, number, results, sets};
use serde_json::Value;
use std::f64::consts::TAU;

const CHAIN: &str = "model = { kind = 'chain', rates = [[0, 2, 0.5], [1, 0, 3], [1.5, 0.25, 0]] }
observable = { kind = 'custom', state = [1, 0, -1], jump = [[0, 1, 0], [0, 0, 0], [0, 0, 0]] }
measure = { profile = true, flux = true, curvature = true, averages.index = [0, 1, 2] }
run = { k = 0.8, clones = 400, time = 70, burn_in = 6, replicas = 12, seed = 1 }";
const RATES: [[f64; 3]; 3] = [[0.0, 2.0, 0.5], [1.0, 0.0, 3.0], [1.5, 0.25, 0.0]];

fn tilted_chain(k: f64, from: usize, to: usize) -> f64 {
    match (from, to) {
        _ if from == to => k * (1.0 - from as f64) - RATES[from].iter().sum::<f64>(),
        (0, 1) => RATES[0][1] * k.exp(),
        _ => RATES[from][to],
    }
}

#[test]
fn a_chain_has_the_weight_of_both_eigenvectors_under_every_scheme_and_guide() {
    let solved = |k: f64| Perron::of(3, |from, to| tilted_chain(k, from, to));
    let (middle, [below, above]) = (solved(0.8), [0.799, 0.801].map(|k| solved(k).root));
    let profile = [0, 1, 2].map(|state| middle.mean(|own| f64::from(u8::from(own == state))));
    let edges = [(0, 1), (0, 2), (1, 0), (1, 2), (2, 0), (2, 1)];
    let flux = edges.map(|(from, to)| middle.left[from] * tilted_chain(0.8, from, to) * middle.right[to]);
    let factors: Vec<f64> =
        edges.iter().zip(flux).map(|(&(from, to), flux)| flux / profile[from] / RATES[from][to]).collect();
    let folder = Folder::with(CHAIN);
    let ways = [
        "",
        "run.selection=cloning",
        "run.selection=resample",
        "run.guide=exact",
        "run.guide=auto run.selection=resample",
    ];
    for found in ways
        .map(|way| folder.run(&format!("{way} run.time=130")))
        .into_iter()
        .chain([results(&folder.changed("exact", ""))])
    {
        let found = &found[0];
        assert_measure(found, "profile", &profile, 0.004);
        assert_measure(found, "index", &[middle.mean(|state| state as f64)], 0.008);
        assert_measure(found, "flux", &flux, 0.008);
        assert_measure(found, "rate_factor", &factors, 0.04);
        assert_near(&found["slope"], &found["slope_stderr"], &[(above - below) / 2e-3], 0.012);
        assert_near(
            &found["curvature"],
            &found["curvature_stderr"],
            &[(above + below - 2.0 * middle.root) / 1e-6],
            0.05,
        );
        assert_eq!(found["measures"]["flux"]["names"][3], "1 -> 2");
    }
    assert_eq!(folder.open("c.h5").dataset("measure/flux/mean").unwrap().shape(), [1, 6]);
}

#[test]
fn a_ring_has_the_correlation_of_its_matrix() {
    // Exclusion on six sites, whose states are the bits of a number.
    let states: Vec<usize> = (0..64).filter(|state: &usize| state.count_ones() == 3).collect();
    let at = |state: usize, site: usize| states[state] >> (site % 6) & 1;
    let hops = |state: usize| (0..6).filter(move |&site| at(state, site) > at(state, site + 1));
    let middle = Perron::of(states.len(), |from, to| {
        let leading = hops(from).filter(|site| states[from] ^ (1 << site | 1 << ((site + 1) % 6)) == states[to]);
        0.7f64.exp() * leading.count() as f64 - if from == to { hops(from).count() as f64 } else { 0.0 }
    });
    let pairs = |state: usize, d: usize| (0..6).map(|site| at(state, site) * at(state, site + d)).sum::<usize>() as f64;
    let correlation: Vec<f64> = (0..6).map(|d| middle.mean(|state| pairs(state, d) / 6.0)).collect();
    let wave = |state: usize, m: usize| {
        let sum = |part: fn(f64) -> f64| {
            (0..6).map(|x| (at(state, x) as f64 - 0.5) * part(TAU * (m * x) as f64 / 6.0)).sum::<f64>()
        };
        (sum(f64::cos).powi(2) + sum(f64::sin).powi(2)) / 6.0
    };
    let structure: Vec<f64> = (0..6).map(|m| middle.mean(|state| wave(state, m))).collect();
    let (folder, changes) = (
        Folder::with(RING),
        "model.sites=6 run.k=0.7 run.time=80 run.replicas=12 output.samples=200 measure.correlation=true",
    );
    for found in [folder.run(changes), results(&folder.changed("exact", changes))] {
        assert_measure(&found[0], "correlation", &correlation, 0.002);
        assert_measure(&found[0], "structure_factor", &structure, 0.004);
        let slope = middle.root + middle.mean(|state| hops(state).count() as f64);
        assert_near(&found[0]["slope"], &found[0]["slope_stderr"], &[slope], 0.01);
    }
}

#[test]
fn each_family_of_jump_models_agrees_with_the_solver() {
    let folder = Folder::with(CHAIN);
    for changes in [
        "model={kind='exclusion',sites=[3,2],particles=2,left=0.5} observable={kind='current'} run.k=0.2 measure.averages={p='value(0)*site(1,0)'} measure.correlation=true",
        "model={kind='zero-range',sites=4,particles=3,rate='1+1/n'} observable={kind='activity'} run.k=-0.2 measure.averages={n='value(0)^2/4'} measure.correlation=true",
        "model={kind='walk',radius=1,forward=2,backward=1} observable={kind='bond-current'} run.k=0.5 measure.averages={r='x^2'}",
        "model={kind='network',species={A=1,B=0},reaction=[{name='hot',equation='A->B',rate=2},{name='cold',equation='A->B',rate=1},{equation='B->A',rate=2}]} observable={kind='custom',jump={hot=1}} run.k=0.4 measure.averages={b='B'}",
        "model={kind='chain',probabilities=[[0.2,0.8,0],[0.5,0,0.5],[0.1,0.6,0.3]]} observable={kind='custom',state=[1,0,0]}",
        "model={kind='chain',period=2,rates=[[0,'1+0.8*sin(pi*t)'],['2+cos(pi*t)',0]]} observable={kind='entropy'} run.k=0.3 measure.averages={c=[0,'cos(pi*t)']}",
    ] {
        let changes = format!("{changes} run.clones=200 run.selection=resample");
        assert_like_the_solver(&folder.run(&changes)[0], &results(&folder.changed("exact", &changes))[0], 0.03);
    }
}

#[test]
fn a_tilted_diffusion_has_a_normal_histogram_and_reports_what_it_leaves_out() {
    // Tilted by k∫x, the Ornstein–Uhlenbeck process is the same about the mean k. The final clones have only k/2.
    let folder = Folder::with(
        "model = { kind = 'diffusion', drift = '-x', noise = 1, step = 0.02 }
        observable.kind = 'occupation'
        measure = { profile = true, histograms.place = { of = 'x', from = -0.5, to = 1.5, bins = 4 } }
        run = { k = 0.5, clones = 1000, time = 100, burn_in = 6, replicas = 12, seed = 1 }",
    );
    let (found, below) = (&folder.run("")[0], |x: f64| 0.5 * libm::erfc(0.5 - x));
    assert_measure(found, "profile", &[0.5], 0.015);
    assert_measure(found, "place", &[-0.5, 0.0, 0.5, 1.0].map(|from| below(from + 0.5) - below(from)), 0.006);
    assert!(
        ["below", "above"].iter().all(|side| (number(&found["measures"]["place"], side) - below(-0.5)).abs() < 0.015)
    );
    let warning = found["warnings"].as_array().unwrap().iter().find(|own| own["code"] == "outside-range").unwrap();
    assert_eq!(warning["remedy"]["measure.histograms.place.to"], 2.5);
}

#[test]
fn heat_flows_down_a_linear_profile() {
    let changes = "model={kind='kmp',sites=3,boundary='open',temperatures=[2,1]} observable={kind='current'} run.k=0 run.burn_in=30 run.clones=100 measure.averages={}";
    let found = &Folder::with(CHAIN).run(changes)[0];
    assert_measure(found, "profile", &[1.75, 1.5, 1.25], 0.04);
    assert_measure(found, "flux", &[2.0, 1.0, 1.0], 0.02);
}

#[test]
fn intervals_cover_the_exact_values() {
    const SEEDS: usize = 150;
    let (folder, changes) = (
        Folder::with(CHAIN),
        "measure={profile=true,curvature=true} run.selection=resample run.clones=200 run.time=46 run.replicas=8 output={samples=92,trajectories=0,extendable=false}",
    );
    let exact = results(&folder.changed("exact", changes)).remove(0);
    let found = folder.run(&format!("{changes} scan.run.seed={{from=1,to={SEEDS},points={SEEDS}}}"));
    for [value, error] in [
        ["/slope", "/slope_stderr"],
        ["/curvature", "/curvature_stderr"],
        ["/measures/profile/mean/0", "/measures/profile/stderr/0"],
    ] {
        let read = |result: &Value, path: &str| numbers(result.pointer(path).unwrap())[0];
        // Student's t for 8 replicas.
        let covers = |own: &&Value| (read(own, value) - read(&exact, value)).abs() < 2.365 * read(own, error);
        let share = found.iter().filter(covers).count() as f64 / SEEDS as f64;
        assert!((0.89..0.995).contains(&share), "{value}: {share}");
    }
}

#[test]
fn replicas_that_agree_by_chance_give_the_slope_no_narrow_error() {
    let changes = "model={kind='ising',sites=16,beta=0.2} observable={kind='activity'} run={k=0.1,clones=64,time=200,selection='resample'} output={trajectories=0,extendable=false} scan.run.seed={from=1,to=60,points=60}";
    let mut errors = Vec::from_iter(Folder::with(RING).run(changes).iter().map(|own| number(own, "slope_stderr")));
    errors.sort_by(f64::total_cmp);
    // The scatter of 8 replicas alone is below this in one run of 12.
    assert!(errors[0] > 0.6 * errors[30], "{errors:?}");
}

#[test]
fn one_replica_takes_its_errors_from_blocks() {
    let (folder, changes) =
        (Folder::with(CHAIN), "run.replicas=1 run.time=900 output.samples=600 run.selection=resample");
    assert_like_the_solver(&folder.run(changes)[0], &results(&folder.changed("exact", changes))[0], 0.04);
}

#[test]
fn a_lag_that_is_short_or_thin_warns_and_its_remedy_mends_that() {
    let folder = Folder::with(CHAIN);
    for (code, changes) in [
        ("short-lag", "run.time=7 run.k=2"),
        ("short-lag", "measure.lag=0.01 run.k=2 run.time=16"),
        ("thin-lag", "run.selection=none run.k=2 run.clones=100"),
        ("thin-lag", "run.clones=24 run.k=2"),
    ] {
        let mut changes = format!("measure.flux=false {changes}");
        let remedy = |changes: &str| {
            let warnings = folder.run(changes)[0]["warnings"].as_array().unwrap().clone();
            warnings.into_iter().find(|own| own["code"] == code).map(|own| own["remedy"].as_object().unwrap().clone())
        };
        let mut rounds = 0;
        while let Some(remedy) = remedy(&changes) {
            remedy.iter().for_each(|(key, value)| changes += &format!(" {key}={value}"));
            rounds += 1;
            assert!(rounds < 6, "{changes}");
        }
        assert!(rounds > 0, "{code} {changes}");
    }
    // With the config's own clones the bias equals the error, and one seed in three is warned of it.
    assert!(codes(&folder.run("run.clones=2000")[0]).is_empty());
}

#[test]
fn watching_states_leaves_the_clones_alone() {
    let folder = Folder::with(RING);
    folder.run("");
    let before = folder.dataset("c.h5", "history/scgf");
    folder.run("measure={profile=true,correlation=true}");
    assert_eq!(folder.dataset("c.h5", "history/scgf"), before);
}

#[test]
fn threads_stops_and_extensions_change_no_bit() {
    let periodic = "model={kind='exclusion',sites=4,period=1,right='1+sin(2*pi*t)'} run.clones=50";
    for changes in ["run.selection=resample run.clones=1100 run.replicas=1", periodic] {
        let folder = Folder::with(RING);
        let changes = sets(&format!(
            "model.sites=8 {changes} run.k=0.3 run.burn_in=2 output.jumps=true measure={{profile=true,flux=true}}"
        ));
        folder.json(&format!("run c.toml -o whole.h5 --threads 3 {changes}"));
        ends_with(
            3,
            &mut folder.command(&format!("run c.toml --max-wall 0 --set run.time=5 --set output.samples=10 {changes}")),
        );
        while folder.command("resume c.h5 --max-wall 0 --threads 1").output().unwrap().status.code() == Some(3) {}
        folder.json("resume c.h5 --time 10");
        folder.assert_same_when_extended("whole.h5", "c.h5");
    }
}

#[test]
fn a_large_constant_in_the_observable_leaves_the_exact_curvature() {
    let folder = Folder::with(
        "model = { kind = 'chain', rates = [[0, 1], [1, 0]] }
        observable = { kind = 'custom', state = [1e7, 10000001.0] }\nrun.k = 0.5",
    );
    // Λ is √(1 + k²/4), apart from terms that are linear in k.
    let found = &results(&folder.json("exact c.toml"))[0];
    assert!((number(found, "curvature") - 0.25 / 1.0625f64.powf(1.5)).abs() < 1e-4, "{found}");
}
