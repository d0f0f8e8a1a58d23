//! Lattices of any shape and graphs, against generators that are written out here state by state.

use crate::reference::{leading, tilted};
use crate::support::{Folder, assert_agrees, number, results, sets};

const K: f64 = 0.3;

/// The next state, the rate and g.
type Move = (Vec<usize>, f64, f64);

/// Λ(K) on the states that `moves` reaches from `start`.
fn scgf(start: &[usize], moves: impl Fn(&[usize]) -> Vec<Move>, state_term: impl Fn(&[usize]) -> f64) -> f64 {
    let (mut states, mut listed, mut from) = (vec![start.to_vec()], Vec::new(), 0);
    while from < states.len() {
        for (next, rate, increment) in moves(&states[from]).into_iter().filter(|one| one.1 > 0.0) {
            let to = states.iter().position(|known| *known == next).unwrap_or(states.len());
            states.extend((to == states.len()).then_some(next));
            listed.push((from, to, rate, increment));
        }
        from += 1;
    }
    leading(&tilted(&listed, &states.iter().map(|state| state_term(state)).collect::<Vec<_>>(), K)).1
}

fn with(state: &[usize], changes: &[(usize, usize)]) -> Vec<usize> {
    let mut next = state.to_vec();
    changes.iter().for_each(|&(site, value)| next[site] = value);
    next
}

fn folder(model: &str, observable: &str) -> Folder {
    let run = format!("k = {K}, clones = 500, time = 30, burn_in = 8, replicas = 8, seed = 1");
    Folder::with(format!("model = {{ {model} }}\nobservable = {{ {observable} }}\nrun = {{ {run} }}\n"))
}

fn solved(folder: &Folder, changes: &str) -> f64 {
    number(&results(&folder.json(&format!("exact c.toml {}", sets(changes))))[0], "scgf")
}

#[track_caller]
fn assert_scgf(folder: &Folder, changes: &str, exact: f64) {
    assert!((solved(folder, changes) - exact).abs() < 1e-8, "{} for {exact}", solved(folder, changes));
    for scheme in ["resample", "mean-field", "cloning"] {
        let found = &folder.run(&format!("{changes} run.selection={scheme}"))[0];
        assert_agrees(found, exact, 0.03 * exact.abs().max(1.0));
    }
}

#[test]
fn a_constrained_model_on_a_triangular_strip_with_a_wall() {
    // Open along x, where the sites past the wall hold 1, and periodic along y.
    let facilitators = |state: &[usize], site: usize| -> f64 {
        let read = |[dx, dy]: [i32; 2]| match (site as i32 % 2 + dx, (site as i32 / 2 + dy).rem_euclid(3)) {
            (x @ 0..2, y) => state[(x + 2 * y) as usize] as f64,
            _ => 1.0,
        };
        [[1, 0], [-1, 0], [0, 1], [0, -1], [1, 1], [-1, -1]].map(read).iter().sum()
    };
    let flip = |state: &[usize], site: usize| {
        (with(state, &[(site, 1 - state[site])]), [0.3, 0.7][state[site]] * facilitators(state, site), 1.0)
    };
    let exact = scgf(&[1; 6], |state| (0..6).map(|site| flip(state, site)).collect(), |_| 0.0);
    let geometry = "sites = [2, 3], boundary = ['open', 'periodic'], bonds = [[1, 0], [0, 1], [1, 1]]";
    let rules = "{ from = '0', to = '1', rate = 'c * neighbours(0)' },
        { from = '1', to = '0', rate = '(1 - c) * neighbours(0, 1)' }";
    for model in [
        format!("kind = 'fa', c = 0.3, {geometry}"),
        format!("kind = 'lattice', {geometry}, outside = 1, initial = '1', parameters.c = 0.3, rule = [{rules}]"),
    ] {
        assert_scgf(&folder(&model, "kind = 'activity'"), "", exact);
    }
}

#[test]
fn exclusion_in_three_dimensions_counts_the_current_along_its_axis() {
    let hops = |state: &[usize]| -> Vec<Move> {
        let bonds = (0..12).flat_map(|site| {
            let open = [(0, 1), (1, 2)].into_iter().filter(move |&(_, step)| site & step == 0);
            open.map(move |(axis, step)| (axis, site, site + step)).chain([(2, site, (site + 4) % 12)])
        });
        let hop = |(axis, a, b): (usize, usize, usize)| {
            let (rate, sign) = match (state[a], state[b]) {
                (1, 0) => ([1.0, 2.0, 1.5][axis], 1.0),
                (0, 1) => (0.5, -1.0),
                _ => (0.0, 0.0),
            };
            (with(state, &[(a, state[b]), (b, state[a])]), rate, if axis == 2 { sign } else { 0.0 })
        };
        bonds.map(hop).collect()
    };
    let model = "kind = 'exclusion', sites = [2, 2, 3], boundary = ['open', 'open', 'ring'], particles = 2, \
        right = [1, 2, 1.5], left = 0.5";
    let exact = scgf(&with(&[0; 12], &[(0, 1), (1, 1)]), hops, |_| 0.0);
    assert_scgf(&folder(model, "kind = 'current', axis = 2"), "", exact);
}

const BONDS: [(usize, usize, f64); 5] = [(0, 1, 1.0), (1, 2, 2.0), (2, 0, 0.5), (2, 3, 1.5), (4, 3, 1.0)];

fn epidemic(graph: &str) -> Folder {
    let rules = "{ name = 'on', from = '10', to = '11', rate = 'risk(1)' }, { from = '01', to = '11', rate = 0.25 },
        { from = '0', to = '1', rate = '0.5 + i / 10' }, { from = '1', to = '0', rate = 1 }";
    folder(
        &format!(
            "kind = 'lattice', graph = {graph}, fields.risk = [1, 2, 0.5, 1.5, 3], initial = '1', rule = [{rules}]"
        ),
        "kind = 'custom', jump = { on = 'neighbours(1)' }, state = '-value(0) * risk(0)'",
    )
}

fn epidemic_scgf() -> f64 {
    let risk = [1.0, 2.0, 0.5, 1.5, 3.0];
    let moves = |state: &[usize]| {
        let ill_beside = |site: usize| {
            let ends = BONDS.iter().flat_map(|&(a, b, _)| [(a, b), (b, a)]);
            ends.filter(|end| end.0 == site).map(|end| state[end.1] as f64).sum::<f64>()
        };
        let own = (0..5).map(|i| (with(state, &[(i, 1 - state[i])]), [0.5 + i as f64 / 10.0, 1.0][state[i]], 0.0));
        let caught = BONDS.iter().filter_map(|&(a, b, weight)| match (state[a], state[b]) {
            (1, 0) => Some((with(state, &[(b, 1)]), weight * risk[b], ill_beside(b))),
            (0, 1) => Some((with(state, &[(a, 1)]), weight * 0.25, 0.0)),
            _ => None,
        });
        own.chain(caught).collect()
    };
    scgf(&[1; 5], moves, |state| state.iter().zip(risk).map(|(&ill, risk)| -(ill as f64) * risk).sum())
}

#[test]
fn rules_on_a_weighted_graph_read_fields_and_neighbours() {
    let listed: Vec<[f64; 3]> = BONDS.iter().map(|&(a, b, weight)| [a as f64, b as f64, weight]).collect();
    assert_scgf(&epidemic(&format!("{listed:?}")), "", epidemic_scgf());
}

#[test]
fn edge_lists_read_as_their_programs_save_them() {
    let (folder, exact) = (epidemic("'edges.txt'"), epidemic_scgf());
    type Line = fn(usize, usize, usize, f64) -> String;
    let forms: [(&str, Line); 7] = [
        ("", |_, a, b, weight| format!("{a} {b} {weight}\n")),
        ("# made by a script\n", |_, a, b, weight| format!("{a} {b} {{'colour': 'red', 'weight': {weight}}}\n")),
        ("", |_, a, b, weight| format!("{a} {b} {{'weight': np.float64({weight})}}\n")),
        ("", |_, a, b, weight| format!("{}\t{}\t{weight}\r\n", a + 1, b + 1)),
        (",source,target,weight\n", |row, a, b, weight| format!("{row},{a},{b},{weight}\n")),
        ("Weight,Target,Type,Source\n", |_, a, b, weight| format!("{weight},{b},Undirected,{a}\n")),
        ("\u{feff}From;To;Weight\r\n", |_, a, b, weight| format!("{a};{b};{weight:.1}\r\n").replace('.', ",")),
    ];
    for (head, line) in forms {
        let rows: String = BONDS.iter().enumerate().map(|(row, &(a, b, weight))| line(row, a, b, weight)).collect();
        folder.write("edges.txt", format!("{head}{rows}"));
        assert!((solved(&folder, "") - exact).abs() < 1e-8, "{head}{rows}");
    }
    folder.write("edges.txt", "0 1\n1 2 2\n2 0 0.5\n2 3 1.5\n4 3 1\n");
    assert!((solved(&folder, "") - exact).abs() < 1e-8);
    folder.write("edges.txt", "source,target,length\n0,1,2\n1,2,2\n3,4,1\n");
    folder.fails("exact c.toml", 0, &["`length` is not read"]);
    for (text, cause) in [("0 1\n1 -2\n", "not a site"), ("0 1 1\n1 2 -1\n", "weight")] {
        folder.write("edges.txt", text);
        folder.fails("run c.toml", 2, &["edges.txt", "line 2", cause]);
    }
}

#[test]
fn independent_particles_give_their_closed_form_also_with_counts_beyond_the_tables() {
    // Particles enter at `alpha` and each leaves once, so the current through the chain is Poisson in the long run.
    // With 240 on each site, the counts pass in and out of the tables.
    for (alpha, changes) in [(2.0, ""), (240.0, "run.k=0.02 run.clones=50 run.time=12 run.selection=resample")] {
        let model = format!("kind = 'zero-range', sites = 2, boundary = 'open', rate = 'n', alpha = {alpha}, beta = 1");
        let found = &folder(&model, "kind = 'bond-current'").run(changes)[0];
        let exact = alpha * number(found, "k").exp_m1();
        assert_agrees(found, exact, 0.05 * exact);
    }
}

#[test]
fn a_hub_whose_tables_would_not_fit_keeps_its_answer() {
    // A walker on a star leaves the hub at the rate 3, since no neighbour is occupied, and returns at the rate 1.
    let leaves = 150;
    let star: Vec<[usize; 2]> = (1..=leaves).map(|leaf| [0, leaf]).collect();
    let rules = "{ from = '10', to = '01', rate = '0.02 * (1 + neighbours(0) * neighbours(0, 1) * neighbours(0, 2))' },
        { from = '01', to = '10', rate = 1 }";
    let model = format!("kind = 'lattice', graph = {star:?}, initial.counts = [{leaves}, 1, 0], rule = [{rules}]");
    let found = &folder(&model, "kind = 'activity'").run("run.clones=24 run.time=8 run.burn_in=2 run.replicas=6")[0];
    assert_agrees(found, crate::support::two_states(K), 0.3);
}

#[test]
fn entropy_by_channel_sets_each_rule_against_its_own_reverse() {
    let rule = |name: &str, from: u8, rate: f64, reverse: &str| {
        format!("{{ name = '{name}', from = '{from}', to = '{}', rate = {rate}, reverse = '{reverse}' }}", 1 - from)
    };
    let rules = [rule("a", 0, 2.0, "b"), rule("b", 1, 1.0, "a"), rule("c", 0, 0.5, "d"), rule("d", 1, 3.0, "c")];
    let model = format!("kind = 'lattice', sites = 1, initial = '0', rule = [{}]", rules.join(", "));
    let (hot, cold) = (2f64.ln(), (0.5f64 / 3.0).ln());
    let moves = [(0, 1, 2.0, hot), (1, 0, 1.0, -hot), (0, 1, 0.5, cold), (1, 0, 3.0, -cold)];
    assert_scgf(&folder(&model, "kind = 'entropy', by = 'channel'"), "", leading(&tilted(&moves, &[0.0; 2], K)).1);
    let by_state = folder(&model, "kind = 'entropy'");
    assert!(solved(&by_state, "").abs() < 1e-12);
    by_state.fails("exact c.toml", 0, &["hidden-entropy"]);
}

#[test]
fn unnamed_rules_are_channels_of_their_own_and_reverses_are_mutual() {
    let rules = "{ from = '0', to = '1', rate = 2, at = 'left' }, { from = '1', to = '0', rate = 1, at = 'left' },
        { from = '0', to = '1', rate = 1, at = 'right' }, { from = '1', to = '0', rate = 2, at = 'right' }";
    let (by_channel, g) = ("kind = 'entropy', by = 'channel'", 2f64.ln());
    let model = format!("kind = 'lattice', sites = 1, boundary = 'open', initial = '0', rule = [{rules}]");
    let moves = [(0, 1, 2.0, g), (1, 0, 1.0, -g), (0, 1, 1.0, -g), (1, 0, 2.0, g)];
    assert!((solved(&folder(&model, by_channel), "") - leading(&tilted(&moves, &[0.0; 2], K)).1).abs() < 1e-8);
    let contact = folder("kind = 'contact', sites = 4, infection = 1, field = 0.2", by_channel);
    contact.fails("exact c.toml", 2, &["no reverse of its own"]);
}

#[test]
fn an_infection_does_not_depend_on_the_way_that_a_bond_points() {
    let model = "kind = 'contact', fields.h = [0.1, 1, 5], infection = 'h(0)', field = 0.1, graph = [[0, 1], [1, 2]]";
    let folder = folder(model, "kind = 'occupation'");
    assert!((solved(&folder, "") - solved(&folder, "model.graph=[[1,0],[2,1]]")).abs() < 1e-9);
}

#[test]
fn a_term_that_grows_fast_with_a_count_keeps_its_digits() {
    let rules = "{ change = [1], rate = 0.3 }, { change = [-1], rate = 'value(0)' }";
    let model = format!("kind = 'lattice', sites = 1, initial = [0], rule = [{rules}]");
    let moves = |state: &[usize]| {
        let birth = if state[0] < 6 { 0.3 } else { 0.0 };
        vec![(vec![state[0] + 1], birth, 0.0), (vec![state[0].saturating_sub(1)], state[0] as f64, 0.0)]
    };
    let exact = scgf(&[0], moves, |state| -(state[0] as f64).exp2());
    assert_agrees(&folder(&model, "kind = 'custom', state = '-(2^value(0))'").run("")[0], exact, 0.02);
}

#[test]
fn marked_bonds_must_exist_and_any_offset_carries_a_current() {
    let hops = "initial = '1000', rule = [{ from = '10', to = '01', rate = 1 }, { from = '01', to = '10', rate = 1 }]";
    let model =
        format!("kind = 'lattice', sites = [2, 2], boundary = 'open', bonds = [[1, 0], [0, 1], [-1, 1]], {hops}");
    assert!(solved(&folder(&model, "kind = 'current', axis = 2"), "") > 1e-3);
    let strip = "kind = 'exclusion', sites = [3, 2], boundary = ['ring', 'open']";
    folder(strip, "kind = 'bond-activity', axis = 1").fails("run c.toml", 2, &["marked bonds"]);
}

#[test]
fn shards_and_resumed_runs_of_a_plane_have_the_bits_of_the_whole_run() {
    let folder = folder("kind = 'inclusion', sites = [5, 4], particles = 30, d = 0.5, left = 0.3", "kind = 'current'");
    let small = sets("run.clones=40 run.time=4 run.burn_in=1 run.replicas=2 run.selection=resample");
    folder.json(&format!("run c.toml -o whole.h5 {small}"));
    (0..2).for_each(|shard| drop(folder.json(&format!("run c.toml -o {shard}.h5 --shard {shard}/2 {small}"))));
    folder.json("merge 0.h5 1.h5 -o merged.h5");
    folder.assert_same("whole.h5", "merged.h5");
    folder.fails(&format!("run c.toml -o stopped.h5 --max-wall 0 {small}"), 3, &[]);
    folder.json("resume stopped.h5");
    folder.assert_same("whole.h5", "stopped.h5");
}

#[test]
fn faults_are_named_with_their_line() {
    let rule = |rate: &str| format!("initial = '10', rule = [{{ from = '10', to = '01', rate = '{rate}' }}]");
    for (keys, words) in [
        (format!("sites = 3, graph = [[0, 1], [1, 3]], {}", rule("1")), &["model.graph[1]", "3 is not a site"][..]),
        (format!("sites = [4, 1], {}", rule("1")), &["model.rule[0].to", "meet themselves"]),
        (format!("sites = [3, 3], bonds = [[1, 0, 0]], {}", rule("1")), &["model.bonds[0]", "give 2"]),
        (format!("sites = [3, 3], fields.h = [1, 2], {}", rule("h(0)")), &["model.fields.h", "give 9"]),
        (format!("sites = [3, 3], {}", rule("value(2)")), &["model.rule[0].rate"]),
        (format!("sites = [3, 3], {}", rule("1 + t")), &["model.rule[0].rate", "period"]),
        (format!("sites = [10000, 10000], {}", rule("1")), &["model.sites", "limits"]),
    ] {
        let folder = folder(&format!("kind = 'lattice', {keys}"), "kind = 'activity'");
        folder.fails("run c.toml", 2, &[words, &["c.toml:1"]].concat());
    }
    for (rate, value) in [("1.5 - neighbours(1)", "rate -0.5"), ("sqrt(1.5 - neighbours(1))", "rate NaN")] {
        let model = format!("kind = 'lattice', sites = 8, {}", rule(rate).replacen("'10'", "'11000000'", 1));
        folder(&model, "kind = 'activity'").fails("run c.toml", 1, &[value, "at site", "in the state ["]);
    }
}
