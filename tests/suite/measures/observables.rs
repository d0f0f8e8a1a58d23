use super::reference::{assert_like_the_solver, assert_near};
use crate::support::{Folder, assert_agrees, number, results};

const ENGINE: &str = "observable = [
  { name = 'Heat', kind = 'custom', jump = { hot_in = 1, hot_out = -1 } },
  { name = 'traffic', kind = 'activity' },
  { name = 'stay', kind = 'custom', state = 'F' },
]
[model]
kind = 'network'
species = { E = 1, F = 0 }
reaction = [
  { name = 'hot_in', equation = 'E -> F', rate = 2 }, { name = 'hot_out', equation = 'F -> E', rate = 1 },
  { name = 'cold_in', equation = 'E -> F', rate = 0.5 }, { name = 'cold_out', equation = 'F -> E', rate = 3 },
]
[run]
k = { Heat = [0, 0.5], traffic = [-0.3, 0.2] }
clones = 200
time = 40
burn_in = 4
replicas = 10
seed = 1";

/// The larger eigenvalue of its two states.
fn engine([heat, traffic, stay]: [f64; 3]) -> f64 {
    let product = (2.0 * traffic).exp() * (2.0 * heat.exp() + 0.5) * ((-heat).exp() + 3.0);
    (stay - 6.5) / 2.0 + ((stay - 1.5).powi(2) / 4.0 + product).sqrt()
}

#[test]
fn every_pair_of_tilts_has_the_slopes_and_the_joint_rate_of_the_closed_form() {
    let folder = Folder::with(ENGINE);
    let grid = [[0.0, -0.3, 0.0], [0.0, 0.2, 0.0], [0.5, -0.3, 0.0], [0.5, 0.2, 0.0]];
    let line = [[0.0, 0.0, -1.0], [0.0, 0.0, 1.0]];
    for (changes, tilts) in [("", &grid[..]), ("run.k={stay=[-1,1]} run.guide=exact", &line)] {
        let (run, exact) = (folder.run(changes), results(&folder.changed("exact", changes)));
        assert_eq!((run.len(), exact.len()), (tilts.len(), tilts.len()));
        for ((run, exact), &tilts) in run.iter().zip(&exact).zip(tilts) {
            let mut rate = -engine(tilts);
            for (index, name) in ["Heat", "traffic", "stay"].into_iter().enumerate() {
                let shifted =
                    |step: f64| engine(std::array::from_fn(|own| tilts[own] + if own == index { step } else { 0.0 }));
                let slope = (shifted(1e-4) - shifted(-1e-4)) / 2e-4;
                rate += tilts[index] * slope;
                for found in [run, exact] {
                    assert_eq!(found["tilts"][name], tilts[index]);
                    assert_near(&found["slopes"][name], &found["slope_stderrs"][name], &[slope], 0.03);
                }
                let curvature = (shifted(1e-3) + shifted(-1e-3) - 2.0 * shifted(0.0)) / 1e-6;
                assert_near(&exact["curvatures"][name], &exact["curvature_stderrs"][name], &[curvature], 0.0);
            }
            assert_agrees(run, engine(tilts), 0.02);
            assert!((number(exact, "rate") - rate).abs() < 1e-7 && (number(run, "rate") - rate).abs() < 0.03, "{run}");
            assert_eq!((&run["k"], &run["slope"]), (&run["tilts"]["Heat"], &run["slopes"]["Heat"]));
        }
    }
}

#[test]
fn a_sum_of_observables_is_the_same_as_one_written_out() {
    let folder = Folder::with(ENGINE);
    let torus = "{kind='lattice',sites=[3,3],initial={counts=[6,3]},rule=[{name='x',from='10',to='01',rate=2,along=[[1,0]]},{name='y',from='10',to='01',rate=1,along=[[0,1]]}]}";
    let ring = "{kind='exclusion',sites=5,right=2,left=1}";
    let pump = "{kind='chain',period=2,rates=[[0,'1+0.8*sin(pi*t)'],[2,0]]}";
    for (model, [first, second], written) in [
        (
            torus,
            ["kind='current'", "kind='custom',jump={y=1},state='value(0)*site(1,0)'"],
            "jump={x=0.3,y=-0.2},state='-0.2*value(0)*site(1,0)'",
        ),
        (ring, ["kind='entropy'", "kind='activity'"], "jump={right='0.3*log(2)-0.2',left='-0.3*log(2)-0.2'}"),
        (
            pump,
            ["kind='activity'", "kind='custom',state=[0,'cos(pi*t)']"],
            "jump=[[0,0.3],[0.3,0]],state=[0,'-0.2*cos(pi*t)']",
        ),
    ] {
        let both = format!(
            "model={model} observable=[{{name='a',{first}}},{{name='b',{second}}}] run.k={{a=0.3,b=-0.2}} measure.profile=true"
        );
        let one = &results(
            &folder.changed("exact", &format!("model={model} observable={{kind='custom',{written}}} run.k=1")),
        )[0];
        let exact = &results(&folder.changed("exact", &both))[0];
        for field in ["scgf", "rate"] {
            assert!((number(exact, field) - number(one, field)).abs() < 1e-6, "{exact} {one}");
        }
        assert_like_the_solver(&folder.run(&format!("{both} run.clones=100"))[0], exact, 0.04);
    }
}

#[test]
fn models_that_move_in_steps_watch_too() {
    // Tilted by 0.3x − 0.5x², both are normal: a draw with the variance ½, and the diffusion with 1/(2√2).
    let observables =
        "observable=[{name='m',kind='occupation'},{name='q',kind='custom',state='x^2'}] run.k={m=0.3,q=-0.5}";
    for (model, variance) in [
        ("{kind='iid',distribution='normal'}", 0.5),
        ("{kind='diffusion',drift='-x',noise=1,step=0.01}", 0.125f64.sqrt()),
    ] {
        let found = &Folder::with(ENGINE).run(&format!("model={model} {observables}"))[0];
        for (name, exact) in [("m", 0.15), ("q", variance + 0.15 * 0.15)] {
            assert_near(&found["slopes"][name], &found["slope_stderrs"][name], &[exact], 0.012);
        }
    }
}
