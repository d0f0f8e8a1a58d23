//! The kernel against the bonds taken one by one.

use super::bonds::Bond;
use super::kernel::kmp_kernel;
use crate::config::Config;
use crate::model::{Family, Model, Packing};
use crate::numeric::decay::smooth_mean;
use crate::numeric::random::{stream, unit};
use crate::tilt::Tilt;
use rand::Rng;

/// Between two sites by quadrature over the share that the second is left with.
fn tilted_rate(bond: &Bond, energies: &[f64]) -> f64 {
    let [first, second] = bond.ends.map(|end| energies.get(end as usize).copied());
    let Some((a, b)) = first.zip(second) else { return bond.local(bond.excess(bond.theta, energies)).rate };
    let piece = |start: f64| smooth_mean(|v| (bond.theta * ((start + v) / 8.0 * (a + b) - b)).exp()) / 8.0;
    bond.tilted.rate * (0..8).map(f64::from).map(piece).sum::<f64>()
}

#[test]
fn rates_and_choices_follow_the_bonds() {
    let open = "boundary = 'open', temperatures = [2, 1]";
    for (geometry, observable, k) in [
        (format!("sites = 1, {open}"), "kind = 'current'", -0.2),
        (format!("sites = 50, {open}"), "kind = 'current'", -0.01),
        (format!("sites = 9, {open}"), "kind = 'custom', state = 'sqrt(value(0))'", -0.3),
        ("sites = 70".into(), "kind = 'current'", 0.4),
        ("sites = 600".into(), "kind = 'bond-current'", 0.4),
        ("sites = [5, 4]".into(), "kind = 'activity'", 0.4),
        ("graph = [[0, 1], [1, 2, 3], [1, 3, 0.5], [3, 0], [1, 4]]".into(), "kind = 'bond-current'", 0.4),
    ] {
        let text = format!("model = {{ kind = 'kmp', {geometry} }}\nobservable = {{ {observable} }}");
        let Family::Kmp(model) = Config::from_toml(&text).unwrap().model.family() else { panic!("{text}") };
        let (sites, mut random) = (model.width(), stream(&[1]));
        for fields in [None, Some(Vec::from_iter((0..sites).map(|site| 0.1 * (site as f64).sin())))] {
            let bonds = Bond::all(&model, &Tilt::new(k), fields.as_deref()).unwrap();
            let kernel = kmp_kernel(model.clone(), k, fields).unwrap();
            let (mut energies, mut state) = (vec![0.0; sites], vec![0; kernel.words()]);
            model.start(&mut random, &mut energies);
            kernel.load(&energies, &mut state).unwrap();
            for _ in 0..300 {
                let rates = Vec::from_iter(bonds.iter().map(|bond| tilted_rate(bond, &energies)));
                let (local, total) = (kernel.local_at(&state, 0.0), rates.iter().sum::<f64>());
                let term: f64 = (0..sites).map(|site| model.site_term(site, energies[site]).unwrap()).sum();
                let potential = total - model.web.bonds.iter().map(|bond| bond.1).sum::<f64>() + k * term;
                let errors = [local.rate - total, local.potential - potential, local.state_term - term];
                assert!(errors.iter().all(|error| error.abs() < 1e-10 * total), "{text}: {errors:?}");

                let chosen = random.random_range(0..bonds.len());
                let target =
                    rates[..chosen].iter().sum::<f64>() + (0.01 + 0.98 * unit(random.random())) * rates[chosen];
                kernel.jump_once(&mut state, target, &mut random).unwrap();
                let before = std::mem::replace(&mut energies, kernel.values(Packing::of(&*model), &state));
                let has_fired = |site: usize| bonds[chosen].ends.contains(&(site as u32));
                assert!((0..sites).all(|site| (energies[site] != before[site]) == has_fired(site)), "{text}");
                let mut fresh = vec![0; kernel.words()];
                kernel.load(&energies, &mut fresh).unwrap();
                assert_eq!(state, fresh, "{text}");
            }
        }
    }
}
