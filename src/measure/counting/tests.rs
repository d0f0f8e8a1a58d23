//! The counts that a clone carries, against the A_t that its kernel adds up.

use super::kernel::CountingKernel;
use crate::config::Config;
use crate::kernels::{Duty, Encoding, Interval, Kernel, Noise, kernel_with};
use crate::model::Packing;
use crate::numeric::random::stream;

const CLONES: usize = 40;

/// The clones are tilted by `observable`, which they also count beside their activity and their fluxes.
fn assert_counted(model: &str, observable: &str, is_numbered: bool) {
    let text = format!(
        "model = {{ {model} }}\nobservable = [{{ name = 'own', {observable} }}, {{ name = 'all', kind = 'activity' }}]
        measure.flux = true\nrun.k = {{ own = 0.1 }}"
    );
    let config = Config::from_toml(&text).unwrap_or_else(|error| panic!("{text}: {error}"));
    let (model, counter) = (config.model, config.plan.counter);
    let inner = kernel_with(&model, 0.1, Duty::Jumps).unwrap();
    assert_eq!(inner.numbers_moves() && counter.ledger().is_some(), is_numbered, "{text}");
    let (kernel, mut values) =
        (CountingKernel::new(inner.into(), model.clone(), counter.clone()), vec![0.0; model.width()]);
    model.start(&mut stream(&[2]), &mut values);
    let (mut states, mut observables) = (kernel.state(&values).unwrap().repeat(CLONES), [0.0; CLONES]);
    let (noise, mut jumps) = (&mut Noise::new(&[1]), 0);
    kernel.write_journal(true);
    for from in [0.0, 0.7, 1.4] {
        let (states, observables, log_factors, potentials) =
            (&mut states, &mut observables, &mut [0.0; CLONES], &mut [0.0; CLONES]);
        jumps += kernel
            .mutate(&mut Interval { from, duration: 0.7, states, observables, log_factors, potentials, noise })
            .unwrap();
    }
    let mut activity = 0.0;
    for (state, observable) in states.chunks(kernel.words()).zip(observables) {
        let counts: &[f64] = bytemuck::cast_slice(&state[state.len() - 1 - counter.counts()..state.len() - 1]);
        assert!((counts[0] - observable).abs() < 1e-7 * (1.0 + observable.abs()), "{text}: {counts:?} {observable}");
        assert_eq!(counts[1], counts[2..].iter().sum::<f64>(), "{text}");
        activity += counts[1];
    }
    assert!(jumps > 0 && activity == jumps as f64, "{text}");
    let lasts = states.chunks(kernel.words()).map(|state| state[state.len() - 1]);
    for (line, state) in kernel.journal.take(lasts).into_iter().zip(states.chunks(kernel.words())) {
        let mut replayed = values.clone();
        assert!(line.is_sorted_by_key(|change| change.time), "{text}");
        line.iter()
            .for_each(|own| assert_eq!(std::mem::replace(&mut replayed[own.place], own.after), own.before, "{text}"));
        assert_eq!(replayed, kernel.values(Packing::of(&*model), state), "{text}");
    }
}

#[test]
fn every_observable_of_a_lattice_is_counted_as_its_kernel_does() {
    for (model, carries) in [
        ("kind = 'exclusion', sites = 70, left = 0.3", true),
        ("kind = 'exclusion', sites = [20, 15], left = 0.3", true),
        ("kind = 'exclusion', sites = 9, left = 0.3, period = 0.5, right = '1 + 0.5 * sin(4*pi*t + x)'", true),
        ("kind = 'zero-range', sites = 5, particles = 600, rate = '1 + 2/n', left = 0.5", true),
        ("kind = 'ising', sites = [4, 3], beta = 0.4", false),
        ("kind = 'contact', graph = [[0, 1], [1, 2], [2, 0, 2], [2, 3]], infection = 0.8, field = 0.2", false),
    ] {
        let of_particles = ["kind = 'current'", "kind = 'bond-current'"].iter().filter(|_| carries);
        let curved = if model.contains("zero-range") {
            "sqrt(value(0))"
        } else {
            "value(0) * neighbours(0) + sqrt(1 + neighbours(0))"
        };
        let custom = format!("kind = 'custom', state = '{curved}'");
        let others = ["kind = 'entropy'", "kind = 'occupation'", &custom];
        for observable in others.iter().chain(of_particles) {
            assert_counted(model, observable, true);
        }
    }
}

#[test]
fn so_is_that_of_any_other_kind() {
    let network = |birth: &str| {
        format!("kind = 'network', species = {{ A = 4 }}, reaction = [{{ equation = 'A -> 0', rate = 1 }}, {birth}")
    };
    let (steady, periodic) = (
        network("{ equation = '0 -> A', propensity = '9 / (1 + A^1.5)' }]"),
        network("{ equation = '0 -> A', rate = '3 + sin(t)' }], period = 0.6"),
    );
    let chain = "kind = 'chain', rates = [[0, 2, 0.5], [1, 0, 3], [1.5, 0.25, 0]]";
    for (model, observable, is_numbered) in [
        (&*steady, "kind = 'custom', state = 'A^2'", true),
        (&steady, "kind = 'entropy'", true),
        (&periodic, "kind = 'custom', state = 'A'", true),
        (&periodic, "kind = 'entropy'", false),
        (chain, "kind = 'entropy'", true),
        (chain, "kind = 'custom', state = [0, 1, 5]", true),
        ("kind = 'kmp', sites = 5", "kind = 'current'", false),
    ] {
        assert_counted(model, observable, is_numbered);
    }
}
