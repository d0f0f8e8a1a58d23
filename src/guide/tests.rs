use super::features::features_of;
use super::stored::{Fitted, Form, Function, Guide};
use super::subject::Subject;
use super::survey::Features;
use crate::config::Config;
use crate::engine::{Alone, Dynamics, Population, Scheme, Selection};
use crate::kernels::guided::choose::Acts;
use crate::kernels::{Duty, Kernel, Nearby};
use crate::model::{MOST_STATES, Model, Packing, StateSpace};
use crate::numeric::decay::smooth_mean;
use crate::numeric::math::dot;
use crate::numeric::random::{stream, unit};
use crate::stats::Measured;
use rand::Rng;
use rayon::prelude::*;
use std::sync::Arc;

const K: f64 = 0.3;
/// Each has one initial state.
const MODELS: [&str; 8] = [
    "kind = 'exclusion', sites = 8, left = 0.3, initial = '1100'",
    "kind = 'exclusion', sites = 7, boundary = 'open', alpha = 0.7, beta = 0.6, initial = '10'",
    "kind = 'east', sites = 8, c = 0.4, initial = '100'",
    "kind = 'zero-range', sites = 4, rate = '1 + 1/n', left = 0.2, initial = '2011'",
    "kind = 'network', species = { X = 2 }, reaction = [{ equation = '0 -> X', propensity = '2 * (X < 9)' }, { equation = 'X -> 0', rate = 1 }]",
    "kind = 'ising', sites = [3, 3], beta = 0.3, initial = '110'",
    "kind = 'lattice', sites = 6, initial = '012', rule = [{ from = '01', to = '10', rate = 1 }, { from = '12', to = '21', rate = 0.7 }, { from = '20', to = '02', rate = 1 }, { from = '10', to = '01', rate = 0.4 }, { from = '21', to = '12', rate = 0.4 }, { from = '02', to = '20', rate = 0.4 }]",
    "kind = 'contact', graph = [[0, 1], [1, 2], [2, 0, 2], [2, 3]], infection = 0.8, field = 0.2, initial = '1000'",
];

/// Rings whose guides have a sum over shifts. Their states can be listed.
const SEPARATING: [&str; 3] = [
    "kind = 'exclusion', sites = 20, left = 0.3, initial = '11010000000000000000'",
    "kind = 'lattice', sites = 21, initial = '120000000000000000000', rule = [{ from = '10', to = '01', rate = 1 }, { from = '12', to = '21', rate = 0.7 }, { from = '002', to = '200', rate = 0.4 }, { from = '100', to = '010', rate = 0.4 }]",
    "kind = 'zero-range', sites = 20, rate = '1 + 2/n', initial = '21010000000000000000'",
];

fn widest_features(model: &Arc<dyn Model>) -> Arc<dyn Features> {
    features_of(model, &Form::Shifted)
        .filter(|_| model.width() < 30)
        .or_else(|| features_of(model, &Form::Full))
        .unwrap()
}

/// A model with a guide of random coefficients, up to `size`, and its kernel for each place where it can act.
fn badly_guided(model: &str, observable: &str, size: f64) -> (Subject, Fitted, Vec<Box<dyn Kernel>>) {
    let config = Config::from_toml(&format!("model = {{ {model} }}\nobservable = {{ {observable} }}")).unwrap();
    let (subject, mut random) = (Subject::new(config.model), stream(&[1]));
    let labels = widest_features(&subject.model).labels();
    let is_split = subject.model.largest_value() == Some(1) && !SEPARATING.contains(&model);
    let coefficients = labels.iter().map(|_| random.random_range(-size..size)).collect();
    let nearby = Some(Nearby { field: size, coupling: -0.7 * size }).filter(|_| is_split);
    let form = if features_of(&subject.model, &Form::Full).is_some() { Form::Full } else { Form::Shifted };
    let fitted = Fitted { labels, coefficients, nearby, form, ..Fitted::default() };
    let under = |acts: Acts| Guide { function: Function::Fitted(fitted.clone()), used: true, acts, ..Guide::default() };
    let places = [Acts::Jumps, Acts::Weights].into_iter().chain(nearby.map(|_| Acts::Both));
    let kernels = places.map(|acts| subject.kernel(K, &under(acts)).unwrap()).collect();
    (subject, fitted, kernels)
}

/// E e^{kA_t} from the first state, by the Taylor series of the matrix exponential.
fn moment(space: &StateSpace, time: f64) -> f64 {
    let (graph, mut total) = (&space.graph, 1.0);
    let mut term = vec![1.0; graph.states()];
    for order in 1..80 {
        let apply = |state: usize| {
            let flow = |edge: usize| graph.rates[edge] * (K.exp() * term[graph.targets[edge] as usize] - term[state]);
            graph.row(state).map(flow).sum::<f64>() * time / f64::from(order)
        };
        term = (0..graph.states()).map(apply).collect();
        total += term[0];
    }
    total
}

#[test]
fn a_bad_guide_leaves_the_moment_unbiased() {
    for model in MODELS.into_iter().chain([SEPARATING[1]]) {
        let (subject, _, kernels) = badly_guided(model, "kind = 'activity'", 0.12);
        let exact = moment(&subject.space(MOST_STATES).unwrap(), 0.8);
        let resampled = kernels.iter().map(|own| (&**own, Selection::Resample));
        let by_mean_field =
            kernels.iter().take(if model == MODELS[0] { 3 } else { 0 }).map(|own| (&**own, Selection::MeanField));
        for (kernel, selection) in resampled.chain(by_mean_field) {
            let [found, stderr] = estimated_moment(&subject, kernel, selection).map(|own| own / exact);
            assert!(
                (found - 1.0).abs() < 4.0 * stderr && stderr < 0.0025,
                "{model}, {selection:?}: {found} ± {stderr}"
            );
        }
    }
}

/// E e^{kA_t} at t = 0.8 from many populations of four clones, and its error.
fn estimated_moment(subject: &Subject, kernel: &dyn Kernel, selection: Selection) -> [f64; 2] {
    let scheme = Scheme { selection, ..Scheme::RESAMPLE };
    let dynamics = Dynamics { model: &*subject.model, kernel, tilted: kernel, k: K, scheme, ranks: &Alone };
    let estimate = |seed: u64| {
        let mut population = Population::start(&dynamics, 4, stream(&[seed])).unwrap();
        if !population.clones.start_guides.is_empty() {
            population.weigh_start(&dynamics).unwrap();
        }
        while population.progress.time < 0.8 {
            population.step(&dynamics, 0.8).unwrap();
        }
        population.measure(&dynamics).unwrap().log_moment.exp()
    };
    let found = Measured::of(&(0..60_000).into_par_iter().map(estimate).collect::<Vec<_>>());
    [found.value, found.stderr.unwrap()]
}

/// Models whose states cannot be listed.
const CONTINUOUS: [&str; 3] = [
    "kind = 'kmp', sites = 3, boundary = 'open', temperatures = [0.2, 0.1], initial = [0.3]",
    "kind = 'kmp', sites = 7, initial = [1, 0.2, 0.4]",
    "kind = 'diffusion', drift = '0.5 + sin(x)', noise = 0.7, step = 0.004",
];

#[test]
fn guides_for_energies_and_angles_leave_it_as_without_them() {
    for model in CONTINUOUS {
        let (subject, _, kernels) =
            badly_guided(model, "kind = 'current'", if model.contains("kmp") { 0.15 } else { 0.04 });
        let [plain, guided] = [&*subject.kernel(K, &Guide::default()).unwrap(), &*kernels[0]]
            .map(|kernel| estimated_moment(&subject, kernel, Selection::Resample));
        let stderr = plain[1].hypot(guided[1]);
        assert!((plain[0] - guided[0]).abs() < 4.0 * stderr && stderr < 0.002, "{model}: {plain:?} {guided:?}");
    }
}

#[test]
fn so_do_that_of_one_bond_on_a_ring_and_one_that_was_stored_with_harmonics() {
    let (subject, _, mut kernels) = badly_guided(CONTINUOUS[1], "kind = 'bond-current'", 1.0);
    let labels = ["shifted field cos 1", "shifted field sin 2"].map(String::from).into();
    let function = Function::Fitted(Fitted { labels, coefficients: vec![0.2, -0.1], ..Fitted::default() });
    kernels[0] = subject.kernel(K, &Guide { function, used: true, ..Guide::default() }).unwrap();
    let plain = estimated_moment(&subject, &*subject.kernel(K, &Guide::default()).unwrap(), Selection::Resample);
    for kernel in kernels {
        let guided = estimated_moment(&subject, &*kernel, Selection::Resample);
        let stderr = plain[1].hypot(guided[1]);
        assert!((plain[0] - guided[0]).abs() < 4.0 * stderr && stderr < 0.002, "{plain:?} {guided:?}");
    }
}

#[test]
fn the_potential_on_a_ring_of_energies_is_the_mean_rise_of_its_guide() {
    let lump = [0.1, 0.0, 9.0, 4.0, 0.3, 0.02, 1.1];
    for (observable, worths) in [("kind = 'current'", [1.0; 7]), ("kind = 'custom', jump = { bulk = -2 }", [-2.0; 7])] {
        let (subject, fitted, kernels) = badly_guided(CONTINUOUS[1], observable, 0.5);
        for scale in [0.05, 1.0] {
            let energies = lump.map(|own| own * scale);
            let log = |energies: &[f64]| log_guide(&*kernels[0], &kernels[0].state(energies).unwrap());
            let of_bond = |bond: usize| {
                let factor = |share: f64| {
                    let (mut after, next) = (energies, (bond + 1) % 7);
                    after[next] = share * (energies[bond] + energies[next]);
                    after[bond] = (1.0 - share) * (energies[bond] + energies[next]);
                    (K * worths[bond] * (after[next] - energies[next]) + log(&after) - log(&energies)).exp() - 1.0
                };
                (0..100).map(|piece| smooth_mean(|v| factor((f64::from(piece) + v) / 100.0))).sum::<f64>() / 100.0
            };
            let (wanted, features) = ((0..7).map(of_bond).sum::<f64>(), widest_features(&subject.model));
            let survey = |fitted: &Fitted| features.survey(K, fitted, &[&energies]).unwrap().remove(0);
            let found = survey(&fitted);
            assert!((found.potential - wanted).abs() < 1e-6 * found.rate, "{} {wanted}", found.potential);
            for (term, speed) in found.gradient.iter().enumerate() {
                let mut nudged = fitted.clone();
                nudged.coefficients[term] += 1e-7;
                let slope = (survey(&nudged).potential - found.potential) / 1e-7;
                assert!((slope - speed).abs() < 1e-4 * (1.0 + speed.abs()), "{slope} {speed}");
            }
        }
    }
}

#[test]
fn a_ring_may_start_with_all_its_energy_on_one_site() {
    let model = Config::from_toml("model = { kind = 'kmp', sites = 100 }\nobservable.kind = 'current'").unwrap().model;
    let lump = Vec::from_iter((0..100).map(|site| if site == 0 { 100.0 } else { 0.0 }));
    let fitted = Fitted { coefficients: vec![0.0, 2.0, 0.0, 0.06], ..Fitted::default() };
    let surveys = features_of(&model, &Form::Shifted).unwrap().survey(K, &fitted, &[&lump]).unwrap();
    assert!(surveys[0].potential.is_finite());
}

#[test]
fn a_users_guide_in_the_tables_leaves_it_unbiased() {
    let curved = "0.1 * value(0) * (neighbours(0) - 0.7)^2 - 0.2 * sqrt(value(0) + i)";
    for (model, log) in [(0, curved), (3, curved), (5, "0.1 * value(0) * (neighbours(0) - 2)"), (7, curved)] {
        let text = format!(
            "model = {{ {} }}\nobservable.kind = 'activity'\nrun = {{ k = 1, guide.log = '0.5 * ({log})' }}",
            MODELS[model]
        );
        let config = Config::from_toml(&text).unwrap();
        let subject = Subject::for_run(config.model, config.guide_formula, Duty::Intervals);
        let kernel = subject.kernel(K, &Guide { function: Function::Given, used: true, ..Guide::default() }).unwrap();
        let exact = moment(&subject.space(MOST_STATES).unwrap(), 0.8);
        let [found, stderr] = estimated_moment(&subject, &*kernel, Selection::Resample).map(|own| own / exact);
        assert!(
            kernel.name() == "tables" && (found - 1.0).abs() < 4.0 * stderr && stderr < 0.004,
            "{text}: {found} ± {stderr}"
        );
    }
}

/// log u, wherever the kernel has it act.
fn log_guide(kernel: &dyn Kernel, state: &[u64]) -> f64 {
    let mut weighed = [0.0];
    kernel.weight_guide().inspect(|guide| guide.examine(state, &mut [0.0], &mut weighed).unwrap());
    kernel.log_guide(state).unwrap_or(0.0) + weighed[0]
}

#[test]
fn every_guided_kernel_follows_the_features() {
    let large = [
        "kind = 'fa', sites = 131, c = 0.4",
        "kind = 'ising', sites = 64, beta = 0.3",
        "kind = 'exclusion', sites = 90, boundary = 'open', alpha = 1, beta = 1, left = 0.4",
        "kind = 'exclusion', sites = [7, 5], boundary = ['open', 'ring'], alpha = 1, beta = 1, left = 0.4",
        "kind = 'fa', sites = [5, 4, 3], c = 0.4",
        "kind = 'ising', sites = [34, 34], beta = 0.3",
        "kind = 'inclusion', sites = [3, 3], particles = 12, d = 1",
        "kind = 'lattice', sites = [4, 5], initial = '0123', rule = [{ from = '01', to = '13', rate = '1 + x' }, { from = '*', to = '0', rate = 0.3 }, { from = '0', to = '2', rate = 'neighbours(0, 1)' }, { from = '2', to = '1', rate = 1 }]",
    ];
    // These observables split a rule by its position, and the first site that a rule flips may lie past a ring's end.
    let assisted = |sites: usize| {
        let rules = [("110", "101"), ("101", "110"), ("0110", "0101"), ("0101", "0110"), ("10", "01"), ("01", "10")];
        let rules = rules
            .map(|(from, to)| format!("{{ from = '{from}', to = '{to}', rate = {} }}", 1 + from.find('0').unwrap()));
        format!("kind = 'lattice', sites = {sites}, initial = '1100', rule = [{}]", rules.join(", "))
    };
    let rings = [8, 64].map(assisted);
    let kinds = [
        "kind = 'bond-current'",
        "kind = 'bond-activity'",
        "kind = 'entropy'",
        "kind = 'custom', state = 'value(0) * site(2)'",
    ];
    let split = rings.iter().flat_map(|ring| kinds.map(|kind| (&ring[..], kind)));
    for (model, observable) in
        MODELS.into_iter().chain(SEPARATING).chain(large).map(|model| (model, "kind = 'activity'")).chain(split)
    {
        let (subject, fitted, kernels) = badly_guided(model, observable, 0.03);
        let (features, mut random) = (widest_features(&subject.model), stream(&[2]));
        for kernel in kernels {
            let (mut state, mut offset) = (kernel.state(&subject.model.some_start()).unwrap(), None);
            for _ in 0..60 {
                let target = unit(random.random()) * kernel.local_at(&state, 0.0).rate;
                let local = kernel.jump_once(&mut state, target, &mut random).unwrap().1;
                let values = kernel.values(Packing::of(&*subject.model), &state);
                let fresh = kernel.state(&values).unwrap();
                assert_eq!(
                    (local, kernel.log_guide(&state)),
                    (kernel.local_at(&fresh, 0.0), kernel.log_guide(&fresh)),
                    "{model}"
                );
                // The kernels round the coefficients.
                let survey = features.survey(K, &fitted, &[&values]).unwrap().remove(0);
                let potential = kernel.potentials(&state, 0.0).unwrap()[0];
                assert!(
                    (potential - survey.potential).abs() < 5e-5 * local.rate,
                    "{model}: {potential}, {}",
                    survey.potential
                );
                if SEPARATING.contains(&model) {
                    continue;
                }
                let apart = log_guide(&*kernel, &state) - dot(&survey.features, &fitted.coefficients);
                assert!((apart - *offset.get_or_insert(apart)).abs() < 1e-4, "{model}: {apart}, {offset:?}");
            }
        }
    }
}

#[test]
fn the_features_of_a_sum_over_shifts_are_the_derivatives_of_its_log() {
    for (model, acts) in SEPARATING.into_iter().flat_map(|model| [(model, Acts::Jumps), (model, Acts::Weights)]) {
        let (subject, fitted, _) = badly_guided(model, "kind = 'activity'", 0.8);
        let (from, mut to) = (subject.model.some_start(), subject.model.some_start());
        to.swap(1, 9);
        let rise = |factor: f64| {
            let guide =
                Guide { function: Function::Fitted(fitted.scaled(factor)), used: true, acts, ..Guide::default() };
            let kernel = subject.kernel(K, &guide).unwrap();
            let [from, to] = [&from, &to].map(|values| log_guide(&*kernel, &kernel.state(values).unwrap()));
            to - from
        };
        let surveys = widest_features(&subject.model).survey(K, &fitted, &[&from, &to]).unwrap();
        let [before, after] = [0, 1].map(|state| dot(&surveys[state].features, &fitted.coefficients));
        assert!(((rise(1.01) - rise(0.99)) / 0.02 - (after - before)).abs() < 1e-3, "{model}, {acts:?}");
    }
}

#[test]
fn the_gradient_is_that_of_the_potential() {
    for model in MODELS.into_iter().chain(SEPARATING).chain(CONTINUOUS) {
        let observable = if CONTINUOUS.contains(&model) { "kind = 'current'" } else { "kind = 'activity'" };
        let (subject, fitted, _) = badly_guided(model, observable, 0.1);
        let (features, start) = (widest_features(&subject.model), subject.model.some_start());
        let survey = |fitted: &Fitted| features.survey(K, fitted, &[&start]).unwrap().remove(0);
        for (feature, gradient) in survey(&fitted).gradient.into_iter().enumerate() {
            let [above, below] = [1e-3, -1e-3].map(|step| {
                let mut moved = fitted.clone();
                moved.coefficients[feature] += step;
                survey(&moved).potential
            });
            assert!(((above - below) / 2e-3 - gradient).abs() < 2e-3 * (1.0 + gradient.abs()), "{model}: {feature}");
        }
    }
}

#[test]
fn terms_are_shared_by_the_symmetries_of_the_rates() {
    let has = |model: &str, observable: &str, label: &str| {
        let config =
            Config::from_toml(&format!("model = {{ sites = [6, 6], {model} }}\nobservable.kind = '{observable}'"));
        features_of(&config.unwrap().model, &Form::Full).unwrap().labels().iter().any(|own| own == label)
    };
    let (torus, open) = ("kind = 'exclusion', left = 1", "kind = 'exclusion', left = 1, boundary = 'open'");
    assert!(has(torus, "activity", "pair (1, 0)") && !has(torus, "activity", "pair (0, 1)"));
    assert!(has(torus, "current", "pair (0, 1)") && !has(torus, "current", "field on 0"));
    assert!(has(open, "activity", "field on 1") && !has(open, "activity", "field on 6"));
}

#[test]
fn a_uniform_ring_shrinks_to_its_density_and_keeps_its_terms() {
    let model = |model: &str, observable: &str| {
        let text = format!("model = {{ sites = 256, {model} }}\nobservable.kind = '{observable}'");
        Config::from_toml(&text).unwrap().model
    };
    // Only a long ring has a tail.
    let labels = |model: &Arc<dyn Model>| -> Vec<String> {
        features_of(model, &Form::Full).unwrap().labels().into_iter().filter(|label| label != "pair log").collect()
    };
    for (ring, particles) in [
        ("kind = 'exclusion', particles = 64", 16.0),
        ("kind = 'exclusion', initial = '1110'", 48.0),
        ("kind = 'zero-range', particles = 512, rate = '1 + 1/n'", 128.0),
    ] {
        let long = model(ring, "current");
        let (short, mut values) = (long.shrunk(64).unwrap(), vec![0.0; 64]);
        short.start(&mut stream(&[1]), &mut values);
        assert_eq!((values.iter().sum::<f64>(), labels(&short)), (particles, labels(&long)), "{ring}");
        assert!(model(ring, "bond-current").shrunk(64).is_none(), "{ring}");
    }
    assert!(model("kind = 'exclusion', boundary = 'open', alpha = 1, beta = 1", "current").shrunk(64).is_none());
}
