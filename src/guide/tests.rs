use super::features::features_of;
use super::stored::{Fitted, Function, Guide};
use super::subject::Subject;
use crate::config::Config;
use crate::engine::{Alone, Dynamics, Population, Scheme, Selection};
use crate::kernels::Kernel;
use crate::model::{MOST_STATES, Model, Packing, StateSpace};
use crate::numeric::random::{stream, unit};
use crate::stats::Measured;
use rand::Rng;
use std::sync::Arc;

const K: f64 = 0.3;
/// Each has one initial state.
const MODELS: [&str; 5] = [
    "kind = 'exclusion', sites = 8, left = 0.3, initial = '1100'",
    "kind = 'exclusion', sites = 7, boundary = 'open', alpha = 0.7, beta = 0.6, initial = '10'",
    "kind = 'east', sites = 8, c = 0.4, initial = '100'",
    "kind = 'zero-range', sites = 4, rate = '1 + 1/n', left = 0.2, initial = '2011'",
    "kind = 'network', species = { X = 2 }, reaction = [{ equation = '0 -> X', propensity = '2 * (X < 9)' }, { equation = 'X -> 0', rate = 1 }]",
];

/// A model with a guide of random coefficients, up to `size`.
fn badly_guided(model: &str, observable: &str, size: f64) -> (Subject, Fitted, Box<dyn Kernel>) {
    let config = Config::from_toml(&format!("model = {{ {model} }}\nobservable.kind = '{observable}'")).unwrap();
    let (subject, mut random) = (Subject::new(config.model), stream(&[1]));
    let labels = features_of(&subject.model).unwrap().labels();
    let coefficients = labels.iter().map(|_| random.random_range(-size..size)).collect();
    let fitted = Fitted { labels, coefficients, caps: Vec::new() };
    let guide = Guide { function: Function::Fitted(fitted.clone()), used: true, ..Guide::default() };
    let kernel = subject.kernel(K, &guide).unwrap();
    (subject, fitted, kernel)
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
    for model in MODELS {
        let (subject, _, kernel) = badly_guided(model, "activity", 0.15);
        let exact = moment(&subject.space(MOST_STATES).unwrap(), 0.8);
        for selection in [Selection::MeanField, Selection::Resample] {
            let (scheme, kernel) = (Scheme { selection, ..Scheme::RESAMPLE }, &*kernel);
            let dynamics = Dynamics { model: &*subject.model, kernel, tilted: kernel, k: K, scheme, ranks: &Alone };
            let estimate = |seed: u64| {
                let mut population = Population::start(&dynamics, 3, stream(&[seed])).unwrap();
                while population.progress.time < 0.8 {
                    population.step(&dynamics, 0.8).unwrap();
                }
                population.measure(&dynamics).unwrap().log_moment.exp() / exact
            };
            // On the pool, where parallel loops of one item cost nothing.
            let found = rayon::scope(|_| Measured::of(&(0..130_000).map(estimate).collect::<Vec<_>>()));
            let stderr = found.stderr.unwrap();
            assert!((found.value - 1.0).abs() < 4.0 * stderr && stderr < 0.0025, "{model}, {selection:?}: {found:?}");
        }
    }
}

#[test]
fn a_guided_kernel_follows_the_features_and_keeps_its_cache_exact() {
    let long = [
        "kind = 'fa', sites = 131, c = 0.4",
        "kind = 'ising', sites = 64, beta = 0.3",
        "kind = 'exclusion', sites = 90, boundary = 'open', alpha = 1, beta = 1, left = 0.4",
    ];
    // These observables split a rule by its position, and the first site that a rule flips may lie past a ring's end.
    let assisted = |sites: usize| {
        let rules = [("110", "101"), ("101", "110"), ("0110", "0101"), ("0101", "0110"), ("10", "01"), ("01", "10")];
        let rules = rules
            .map(|(from, to)| format!("{{ from = '{from}', to = '{to}', rate = {} }}", 1 + from.find('0').unwrap()));
        format!("kind = 'lattice', sites = {sites}, initial = '1100', rule = [{}]", rules.join(", "))
    };
    let rings = [8, 64].map(assisted);
    let split =
        rings.iter().flat_map(|ring| ["bond-current", "bond-activity", "entropy"].map(|kind| (&ring[..], kind)));
    for (model, observable) in MODELS.into_iter().chain(long).map(|model| (model, "activity")).chain(split) {
        let (subject, fitted, kernel) = badly_guided(model, observable, 0.03);
        let (features, mut random) = (features_of(&subject.model).unwrap(), stream(&[2]));
        let (mut values, mut state) = (vec![0.0; subject.model.width()], vec![0; kernel.words()]);
        subject.model.start(&mut random, &mut values);
        kernel.load(&values, &mut state).unwrap();
        for _ in 0..300 {
            let target = unit(random.random()) * kernel.local_at(&state, 0.0).rate;
            let local = kernel.jump_once(&mut state, target, &mut random).unwrap().1;
            values = kernel.values(Packing::of(&*subject.model), &state);
            let mut fresh = vec![0; kernel.words()];
            kernel.load(&values, &mut fresh).unwrap();
            assert_eq!(
                (local, kernel.log_guide(&state)),
                (kernel.local_at(&fresh, 0.0), kernel.log_guide(&fresh)),
                "{model}"
            );
            // The kernel rounds the coefficients.
            let expected = features.expand(K, &values, &[]).unwrap().at(&fitted.coefficients, &mut []);
            assert!((local.potential - expected).abs() < 5e-4 * local.rate, "{model}: {local:?}, {expected}");
        }
    }
}

#[test]
fn a_uniform_ring_shrinks_to_its_density_and_keeps_its_terms() {
    let model = |model: &str, observable: &str| {
        let text = format!("model = {{ sites = 256, {model} }}\nobservable.kind = '{observable}'");
        Config::from_toml(&text).unwrap().model
    };
    let labels = |model: &Arc<dyn Model>| features_of(model).unwrap().labels();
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
