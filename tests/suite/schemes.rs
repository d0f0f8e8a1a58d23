//! What every scheme of selection must do.

use crate::reference::{THREE_STATES, evolve, leading, three_states};
use crate::support::{
    Folder, RING, TWO_STATES, assert_agrees, codes, ends_with, number, project_files, results, sets, two_states,
};

const SCHEMES: [&str; 4] = ["mean-field", "cloning", "resample", "none"];

#[test]
fn two_or_three_clones_estimate_the_moment_without_bias() {
    let folder = Folder::with(THREE_STATES);
    for (scheme, clones) in SCHEMES.into_iter().flat_map(|scheme| [(scheme, 2), (scheme, 3)]) {
        folder.run(&format!(
            "run.selection={scheme} run.clones={clones} run.replicas=60000 run.time=1.5 run.burn_in=0 output.samples=2 output.trajectories=0"
        ));
        for moment in results(&folder.json("show c.h5 --moments"))[0]["moments"].as_array().unwrap() {
            let (time, stderr) = (number(moment, "time"), number(moment, "stderr"));
            let exact = evolve(&[1.0, 0.0, 0.0], &three_states(0.7), time).iter().sum::<f64>().ln() / time;
            assert!((number(moment, "scgf") - exact).abs() < 4.0 * stderr, "{scheme}, {clones}, {exact}: {moment}");
            assert!(stderr * time < 0.005, "{scheme}: {moment}");
        }
    }
}

#[test]
fn the_inherited_observable_follows_the_tilted_mean() {
    let folder = Folder::with(THREE_STATES);
    let log_moment = |k: f64| evolve(&[1.0, 0.0, 0.0], &three_states(k), 2.0).iter().sum::<f64>().ln();
    let exact = (log_moment(0.7001) - log_moment(0.6999)) / 2e-4;
    for scheme in SCHEMES {
        folder.run(&format!("run.selection={scheme} run.clones=4e5 run.replicas=1 run.time=2 output.samples=1"));
        let mean = folder.dataset("c.h5", "history/observable")[0];
        assert!((mean / exact - 1.0).abs() < 0.01, "{scheme}: {mean} against {exact}");
    }
}

#[test]
fn direct_sampling_fails_and_says_so_where_selection_succeeds() {
    let folder = Folder::with(TWO_STATES);
    for scheme in &SCHEMES[..3] {
        assert_agrees(&folder.run(&format!("run.selection={scheme}"))[0], two_states(1.0), 0.01);
    }
    let direct = &folder.run("run.selection=none")[0];
    assert!(number(direct, "scgf") < 0.8 * two_states(1.0));
    assert!(codes(direct).contains(&"few-ancestors"));
}

#[test]
fn the_final_clones_follow_the_left_eigenvector() {
    let (folder, (exact, _)) = (Folder::with(THREE_STATES), leading(&three_states(0.7)));
    for scheme in &SCHEMES[..3] {
        folder
            .run(&format!("run.selection={scheme} run.clones=50000 run.replicas=4 run.time=5 output.population=true"));
        let mut shares = [0.0; 3];
        for (state, log) in
            folder.dataset("c.h5", "population/state").iter().zip(folder.dataset("c.h5", "population/log_weight"))
        {
            shares[*state as usize] += log.exp() / 4.0;
        }
        assert!(shares.iter().zip(&exact).all(|(share, exact)| (share - exact).abs() < 0.005), "{scheme}: {shares:?}");
    }
}

#[test]
fn a_constant_potential_and_no_tilt_give_no_noise() {
    let folder = Folder::with(TWO_STATES);
    for scheme in &SCHEMES[..3] {
        let printed =
            folder.changed("run", &format!("run.selection={scheme} run.k=[0,1] run.time=10 model.rates=[[0,2],[2,0]]"));
        assert_eq!(printed["selections"], 0, "{scheme}");
        for (result, exact) in results(&printed).iter().zip([0.0, 2.0 * 1f64.exp_m1()]) {
            assert_agrees(result, exact, 1e-9);
            assert!(codes(result).is_empty());
        }
    }
}

#[test]
fn an_absorbing_state_takes_the_population_or_is_selected_against() {
    let folder = Folder::with(TWO_STATES);
    let model = "model.rates=[[0,1],[0,0]] model.initial=0 observable={kind='custom',state=[1,0]} run.k=[0.3,3] run.burn_in=40 run.clones=4000";
    for scheme in &SCHEMES[..3] {
        let found = folder.run(&format!("run.selection={scheme} {model}"));
        assert_agrees(&found[0], 0.0, 1e-9);
        assert_agrees(&found[1], 2.0, 0.02);
    }
}

#[test]
fn rates_that_span_six_decades_are_sampled_exactly() {
    let folder = Folder::with(TWO_STATES);
    let exact = 0.5 * ((1e6f64 - 1.0).hypot(2e3 * 0.5f64.exp()) - 1e6 - 1.0);
    for scheme in ["mean-field", "cloning"] {
        assert_agrees(
            &folder.run(&format!("run.selection={scheme} run.k=0.5 model.rates=[[0,1],[1e6,0]]"))[0],
            exact,
            0.03,
        );
    }
}

#[test]
fn threads_and_instruction_sets_change_no_bit() {
    let small = "run.clones=2500 run.time=4 run.replicas=2 output.trajectories=3 output.population=true";
    let kinds = project_files("configs/kinds", "toml")
        .into_iter()
        .map(|path| (Folder::with_sizes_open(path), small.to_string()));
    let rings = SCHEMES.into_iter().flat_map(|scheme| {
        [20, 200].map(|sites| (Folder::with(RING), format!("{small} run.selection={scheme} model.sites={sites}")))
    });
    let guided = (Folder::with(RING), "run.guide=auto run.k=1 run.time=100 run.clones=1500".to_string());
    for (folder, changes) in kinds.chain(rings).chain([guided]) {
        for (instructions, threads) in [("plain", 1), ("avx2", 3), ("best", 2)] {
            let mut command =
                folder.command(&format!("run c.toml -o {instructions}.h5 --threads {threads} {}", sets(&changes)));
            ends_with(0, command.env("FKCLONE_INSTRUCTIONS", instructions));
            folder.assert_same("plain.h5", &format!("{instructions}.h5"));
        }
    }
}

#[test]
fn a_trajectory_is_one_path_of_the_model() {
    // On a short open lattice that nothing enters or leaves, the current is how far the particles have come.
    let folder = Folder::with(RING);
    for scheme in SCHEMES {
        folder.run(&format!("run.selection={scheme} model.boundary=open model.left=0.5 model.initial='1000'"));
        let (states, currents) =
            (folder.dataset("c.h5", "trajectories/state"), folder.dataset("c.h5", "trajectories/observable"));
        assert_eq!(currents.len(), 2 * 4 * 20);
        for (state, current) in states.chunks(20).zip(currents) {
            assert_eq!((0..).zip(state).map(|(site, held)| f64::from(site) * held).sum::<f64>(), 40.0 + current);
        }
    }
}
