use crate::closed_forms::exclusion_ring;
use crate::reference::{THREE_STATES, evolve, leading, three_states};
use crate::support::{Folder, RING, assert_agrees, codes, ends_with, number, results, sets};

const STRONG: &str = "run.k=1 run.time=100 run.replicas=8 run.selection=resample";

#[test]
fn the_exact_guide_leaves_no_noise_and_keeps_the_histories() {
    let folder = Folder::with(THREE_STATES);
    for scheme in ["mean-field", "resample"] {
        let found = &folder
            .run(&format!("run.guide=exact run.selection={scheme} run.time=2 run.clones=1e5 output.samples=4"))[0];
        assert_agrees(found, leading(&three_states(0.7)).1, 1e-9);
        let (law, root) = leading(&three_states(0.7));
        let spread: f64 = law
            .iter()
            .zip(three_states(0.7))
            .map(|(share, row)| share * (row.iter().sum::<f64>() - root).powi(2))
            .sum();
        assert!((number(&found["guide"], "variance_before") - spread).abs() < 1e-9);
        assert!(number(&found["guide"], "variance_after") < 1e-18);
        let exact = evolve(&[1.0, 0.0, 0.0], &three_states(0.7), 0.5).iter().sum::<f64>().ln() / 0.5;
        assert!((folder.dataset("c.h5", "history/scgf")[0] - exact).abs() < 0.01);
    }
}

#[test]
fn a_learned_guide_cuts_the_error_in_every_family() {
    let folder = Folder::with(RING);
    for model in [
        "model.sites=16",
        "model={kind='ising',sites=[3,4],beta=0.3} observable.kind=activity run.k=0.3",
        "model={kind='exclusion',sites=[4,3],left=1,boundary='open',particles=6} observable.kind=activity run.k=0.4",
        "model={kind='contact',graph=[[0,1],[1,2],[2,0],[2,3],[3,4],[4,5]],infection=1,field=0.2} observable={kind='occupation'} run.k=1 run.clones=1000",
        "model={kind='lattice',sites=9,initial='012',rule=[{from='01',to='10',rate=1},{from='12',to='21',rate=1},{from='20',to='02',rate=1},{from='10',to='01',rate=0.5},{from='21',to='12',rate=0.5},{from='02',to='20',rate=0.5}]} observable.kind=activity run.k=0.6 run.clones=1500",
        "model={kind='exclusion',sites=10,boundary='open',alpha=0.7,beta=0.6}",
        "model={kind='zero-range',sites=5,particles=7,rate='1+3/n'} run.clones=1000",
        "model={kind='inclusion',sites=4,particles=5,d=1} run.k=0.5 run.clones=1000",
        "model={kind='network',species={X=5},reaction=[{equation='0->X',rate=5},{equation='X->0',rate=1}]} observable={kind='custom',state='X'} run.k=0.4 exact.max_count=100",
    ] {
        let exact = &results(&folder.changed("exact", &format!("{STRONG} {model}")))[0];
        let [plain, guided] =
            ["none", "auto"].map(|guide| folder.run(&format!("{STRONG} {model} run.guide={guide}")).remove(0));
        assert_agrees(&guided, number(exact, "scgf"), 1e-3 * number(exact, "scgf"));
        assert!(number(&guided, "stderr") < 0.3 * number(&plain, "stderr"), "{model}: {guided} {plain}");
        assert!((number(&guided, "slope") / number(exact, "slope") - 1.0).abs() < 0.01, "{model}: {guided}");
    }
    let well =
        "model={kind='diffusion',drift='-x',noise=1,step=0.01} observable={kind='custom',state='x^2'} run.k=0.375";
    assert!((number(&folder.run(&format!("{STRONG} {well} run.guide=auto"))[0], "scgf") - 0.25).abs() < 1e-4);
}

#[test]
fn a_long_ring_is_guided_though_its_pilots_cannot_relax() {
    let long = "model.sites=256 run.k=0.2 run.clones=256 run.burn_in=50 run.seed=1 run.guide=auto";
    let found = &Folder::with(RING).run(&format!("{STRONG} {long}"))[0];
    // Unguided, the error is 0.05 and the bias −0.02.
    assert!((number(found, "scgf") - exclusion_ring(256, 0.2)).abs() < 0.01, "{found}");
    assert!(number(found, "bias").abs() < 0.002 && found["guide"]["used"] == true, "{found}");
}

#[test]
fn a_guide_that_would_not_pay_is_left_out() {
    let folder = Folder::with(RING);
    let weak = "model.sites=[30,30] run.k=0.01 run.time=6 run.clones=8 run.selection=resample";
    let (plain, auto) = (folder.run(weak).remove(0), folder.run(&format!("{weak} run.guide=auto")).remove(0));
    assert_eq!((&auto["guide"]["used"], &auto["scgf"]), (&false.into(), &plain["scgf"]));
}

#[test]
fn a_guide_never_cancels_the_tilt_of_a_value_that_wanders_off() {
    // A term in the angle itself would make V constant, and Λ wrong with no noise at all.
    let folder = Folder::with_sizes_open("configs/kinds/diffusion.toml");
    let both = |changes: &str| {
        ["none", "auto"].map(|guide| {
            folder
                .run(&format!("run.k=0.5 run.clones=256 run.time=20 run.seed=1 run.guide={guide} {changes}"))
                .remove(0)
        })
    };
    let [plain, auto] = both("model.drift='0.8+sin(x)+sin(sqrt(2)*x)'");
    assert_eq!(auto["scgf"], plain["scgf"]);
    // Fourier terms are bounded. They leave no noise, and only the error of the step.
    let [plain, auto] = both("model.step=0.001");
    assert!(auto["guide"]["used"] == true && number(&auto["guide"], "variance_after") < 1e-4, "{auto}");
    assert_agrees(&plain, number(&auto, "scgf"), 0.03);
}

#[test]
fn a_guide_leaves_out_species_whose_difference_or_sum_wanders_off() {
    let folder = Folder::with(RING);
    let network = |equations: [&str; 3]| {
        let reactions = equations.map(|equation| format!("{{equation='{equation}',rate=1}}")).join(",");
        format!(
            "model={{kind='network',species={{X=1,Y=1}},reaction=[{reactions}]}} run.time=60 run.clones=2000 run.selection=resample run.guide=auto"
        )
    };
    for (equations, counted) in [(["0->X", "0->Y", "X+Y->0"], "X+Y->0"), (["0->X", "X->Y", "Y->X"], "0->X")] {
        let found = &folder
            .run(&format!("{} observable={{kind='custom',jump={{'{counted}'=1}}}} run.k=-0.5", network(equations)))[0];
        assert!((number(found, "scgf") - (-0.5f64).exp_m1()).abs() < 0.01, "{found}");
        assert!(!folder.open("c.h5").link_exists("guide/coefficients"));
    }
}

#[test]
fn an_exact_guide_is_refused_where_the_cap_would_change_the_answer() {
    let folder = Folder::with_sizes_open("configs/kinds/network.toml");
    folder.fails("run c.toml --set run.guide=exact --set exact.max_count=8", 2, &["double exact.max_count"]);
    folder.fails("run c.toml --force --exact --set exact.max_count=8", 2, &["--exact", "double exact.max_count"]);
    folder.run("run.guide=exact run.time=5");
    folder.fails("show c.h5 --moments", 0, &["warning[guided]"]);
}

#[test]
fn a_stored_guide_is_labelled_and_can_be_reused() {
    let folder = Folder::with(RING);
    folder.json(&format!("run c.toml -o first.h5 {}", sets(&format!("{STRONG} run.guide=auto"))));
    let names = folder.open("first.h5").dataset("guide/coefficients").unwrap().attr("names").unwrap();
    assert_eq!(names.read_raw::<hdf5::types::VarLenUnicode>().unwrap()[0].as_str(), "pair 1");
    let found = folder.run(&format!("{STRONG} run.seed=8 run.guide={{from='first.h5'}}"));
    assert_agrees(&found[0], exclusion_ring(20, 1.0), 3e-3);
    assert_eq!(folder.dataset("c.h5", "guide/coefficients"), folder.dataset("first.h5", "guide/coefficients"));
    let reuse = "run c.toml --force --set run.guide={from='first.h5'}";
    folder.fails(reuse, 2, &["no guide for k = -0.05"]);
    folder.fails(&format!("{reuse} --set run.k=1 --set model.sites=40"), 2, &["another model or size"]);
}

#[test]
fn only_a_trapped_population_gets_an_ordered_start() {
    let folder = Folder::copying("tests/cases/large/east-50.toml");
    let start = |changes: &str| {
        folder.run(&format!("run.selection=resample run.replicas=2 {changes}"))[0]["guide"]["ordered_start"].clone()
    };
    assert_eq!(start("run.k=-0.1"), true);
    folder.fails("show c.h5 --moments", 0, &["ordered-start"]);
    for changes in ["run.k=0.1", "run.k=-0.1 run.burn_in=0", "run.k=-0.1 model.sites=8 run.time=2 run.burn_in=1"] {
        assert_eq!(start(changes), false, "{changes}");
    }
}

#[test]
fn guides_fitted_in_ordered_phases_are_sound_for_every_seed() {
    let folder = Folder::copying("tests/cases/large/east-50.toml");
    for (model, k) in [
        ("{kind='east',sites=16,c=0.5}", -0.2),
        ("{kind='contact',sites=16,infection=1.75,field=0.1}", -0.3),
        ("{kind='exclusion',sites=16,right=1,left=1}", -1.0),
        // Its guide leaves V flat on all the states that a run meets.
        ("{kind='ising',sites=16,beta=0.7}", -2.0),
    ] {
        let changes = format!("model={model} run.k={k} run.replicas=8");
        let exact = number(&results(&folder.changed("exact", &changes))[0], "scgf");
        for seed in 1..=8 {
            let found = &folder.run(&format!("{changes} run.seed={seed}"))[0];
            let (error, stderr) = (number(found, "scgf") - exact, number(found, "stderr"));
            assert!(
                found["guide"]["used"] == true && error.abs() < 5.0 * stderr && stderr < 1e-3,
                "{model}: {exact} {found}"
            );
        }
    }
}

#[test]
fn no_seed_leaves_a_ring_with_a_guide_that_jams_it() {
    // With seeds 11 and 57, one of the fits gives the longest wave the wrong sign.
    let folder = Folder::with(RING);
    for seed in [11, 57] {
        let changes = "model.sites=64 run.k=0.2 run.clones=256 run.time=300 run.burn_in=150 run.replicas=4";
        let found = &folder.run(&format!("{changes} run.selection=resample run.guide=auto run.seed={seed}"))[0];
        assert!(number(&found["guide"], "variance_after") < 0.04, "{found}");
        assert!((number(found, "scgf") - exclusion_ring(64, 0.2)).abs() < 2e-3, "{found}");
    }
}

#[test]
fn a_guide_that_the_user_derived_leaves_no_noise_if_it_is_exact() {
    // Arrivals at 5 and departures at 1 each, tilted by ∫X: h = (1 − k)^−X and Λ = 5k/(1 − k).
    let queue = "model={kind='network',species={X=5},reaction=[{equation='0->X',rate=5},{equation='X->0',rate=1}]} observable={kind='custom',state='X'} run.k=0.5";
    // Free spins, tilted by ∫Σn: each has h = (1, 2) and Λ = 1.
    let spins = "model={kind='lattice',sites=[4,4],initial='0',rule=[{from='0',to='1',rate=1},{from='1',to='0',rate=1}]} observable={kind='occupation'} run.k=1.5";
    let chain = "model={kind='chain',rates=[[0,1],[1,0]]} observable={kind='custom',state=[0,1]} run.k=1.5";
    let well =
        "model={kind='diffusion',drift='-x',noise=1,step=0.01} observable={kind='custom',state='x^2'} run.k=0.375";
    let folder = Folder::with(RING);
    for (model, log, exact) in [
        (queue, "'log(2)*X'", 5.0),
        (spins, "'log(2)*value(0)'", 16.0),
        (chain, "[0,'log(2)']", 1.0),
        (well, "'x^2/4'", 0.25),
    ] {
        let found = &folder.run(&format!("{model} run.selection=resample run.guide={{log={log}}}"))[0];
        assert!((number(found, "scgf") - exact).abs() < 1e-9 && number(found, "stderr") < 1e-9, "{model}: {found}");
    }
    let fails = |log: &str, status: i32, words: &[&str]| {
        folder.fails(
            &format!("run c.toml --force {}", sets(&format!("{queue} run.guide={{log='{log}'}}"))),
            status,
            words,
        )
    };
    fails("log(X-3)", 1, &["not finite in the state ["]);
    fails("Y", 2, &["run.guide", "Y"]);
}

#[test]
fn a_programs_own_model_is_guided_by_the_features_that_it_offers() {
    struct Offering;
    impl fkclone::JumpProcess for Offering {
        fn initial(&self) -> Vec<f64> {
            vec![5.0]
        }
        fn transitions(&self, state: &[f64], transitions: &mut fkclone::Transitions) {
            transitions.add(5.0, 0.0, &[(0, state[0] + 1.0)]);
            transitions.add(state[0], 0.0, &[(0, state[0] - 1.0)]);
        }
        fn state_term(&self, state: &[f64]) -> f64 {
            state[0]
        }
        fn features(&self, state: &[f64]) -> Vec<f64> {
            state.to_vec()
        }
    }
    let config = fkclone::Config::with_process(Offering, "run = { k = 0.5, clones = 200, seed = 1, guide = 'auto' }");
    assert!((fkclone::run(&config.unwrap()).unwrap().results[0].scgf.unwrap() - 5.0).abs() < 1e-4);
}

#[test]
fn a_guided_run_depends_on_its_seed_alone_wherever_the_guide_acts() {
    let folder = Folder::with(RING);
    for (changes, acts) in [
        ("model.sites=40 run.k=0.2", "weights"),
        (
            "model={kind='lattice',sites=[4,4],initial='012',rule=[{from='0',to='1',rate=1},{from='1',to='2',rate=1},{from='2',to='0',rate=1}]} observable={kind='custom',state='neighbours(0,1)*(value(0)==1)'} run.k=1 run.seed=1",
            "jumps",
        ),
        ("model={kind='ising',sites=[12,12],beta=0.3} observable.kind=activity run.k=0.6", "both"),
    ] {
        let flags =
            sets(&format!("{changes} run.guide=auto run.selection=resample run.clones=600 run.time=6 run.replicas=2"));
        assert_eq!(results(&folder.json(&format!("run c.toml --force {flags}")))[0]["guide"]["acts"], acts);
        let mut plain = folder.command(&format!("run c.toml --force -o plain.h5 --threads 1 {flags}"));
        ends_with(0, plain.env("FKCLONE_INSTRUCTIONS", "plain"));
        folder.assert_same("c.h5", "plain.h5");
        (0..2)
            .for_each(|shard| _ = folder.text(&format!("run c.toml --force --shard {shard}/2 -o {shard}.h5 {flags}")));
        folder.text("merge 0.h5 1.h5 --force -o merged.h5");
        folder.assert_same("c.h5", "merged.h5");
    }
}

#[test]
fn the_best_number_of_particles_is_found_where_the_initial_law_leaves_it_open() {
    let (folder, closed) =
        (Folder::with(RING), "model={kind='exclusion',sites=[4,3],left=1,boundary='open'} observable.kind=activity");
    let changes = format!("{STRONG} {closed} run.k=0.4 run.guide=auto");
    let exact = number(&results(&folder.changed("exact", &changes))[0], "scgf");
    assert_agrees(&folder.run(&changes)[0], exact, 2e-3);
}

#[test]
fn close_numbers_of_particles_are_told_apart_before_the_run() {
    // One particle more or less grows more slowly by only 0.3, which the burn-in would not forget.
    let folder = Folder::with(
        "model = { kind = 'exclusion', sites = [4, 4], left = 1, boundary = 'open' }
observable = { kind = 'custom', state = 'value(0) * neighbours(0, 0)' }
run = { k = 2, clones = 512, time = 6, burn_in = 3, selection = 'resample', guide = 'auto', seed = 1 }
output.population = true",
    );
    let exact = number(&results(&folder.changed("exact", "model.particles=8"))[0], "scgf");
    assert_agrees(&folder.run("")[0], exact, 0.03);
    assert!(folder.dataset("c.h5", "population/state").chunks(16).all(|state| state.iter().sum::<f64>() == 8.0));
}

#[test]
fn a_scout_is_followed_for_a_time_that_suits_its_own_pace() {
    // The gene starts off, and jumps a thousand times as often once it is on.
    let folder = Folder::with(
        "observable = { kind = 'custom', jump = { decay = 1 } }
run = { k = 0.0681, seed = 31061, selection = 'resample', clones = 256, time = 30 }
[model]
kind = 'network'
species = { Off = 1, On = 0, X = 0 }
reaction = [{ equation = 'Off -> On', rate = 1e-4 }, { equation = 'On -> Off', rate = 0.0174 },
    { equation = 'On -> On + X', rate = 5 }, { name = 'decay', equation = 'X -> 0', rate = 1 }]",
    );
    assert!(codes(&results(&folder.json("run c.toml --max-wall 60"))[0]).contains(&"other-phase"));
}

#[test]
fn a_jam_is_guided_wherever_it_lies_on_the_ring() {
    let folder = Folder::with(
        "model = { kind = 'exclusion', sites = 100 }
observable.kind = 'current'
run = { k = [-0.03, 0.05], clones = 256, time = 300, burn_in = 150, selection = 'resample', guide = 'auto', seed = 1 }",
    );
    let found = folder.run("");
    // From the Bethe ansatz. A guide of pairs alone is off by 0.02.
    assert_agrees(&found[0], -0.635_148_952_4, 2e-4);
    assert!(!codes(&found[0]).contains(&"few-ancestors"), "{}", found[0]);
    // Only the jam has a sum over shifts, and the file holds both guides.
    let coefficients = folder.dataset("c.h5", "guide/coefficients");
    let (jam, flow) = coefficients.split_at(coefficients.len() / 2);
    assert!(jam[jam.len() - 1] > 1.0 && flow[flow.len() - 1] == 0.0, "{coefficients:?}");
    let again =
        folder.json("run c.toml -o again.h5 --set run.k=-0.03 --set run.guide={from='c.h5'} --set run.clones=32");
    assert_agrees(&results(&again)[0], -0.635_148_952_4, 1e-3);
}
