//! The profile of a wave that travels, or lies anywhere: each state is shifted so that its crest comes to the site 0.

use crate::numeric::math::dot;
use std::f64::consts::TAU;

pub struct Crest {
    axes: Vec<Axis>,
}

struct Axis {
    length: usize,
    /// The cosine and the sine of its longest wave at each site; none on an open axis.
    waves: Option<[Vec<f64>; 2]>,
}

impl Crest {
    pub fn new(shape: &[usize], is_periodic: &[bool]) -> Self {
        let sites: usize = shape.iter().product();
        let axis = |(axis, &length): (usize, &usize)| {
            let stride: usize = shape[..axis].iter().product();
            let angles = (0..sites).map(|site| TAU * (site / stride % length) as f64 / length as f64);
            let waves = [angles.clone().map(libm::cos).collect(), angles.map(libm::sin).collect()];
            Axis { length, waves: is_periodic[axis].then_some(waves) }
        };
        Self { axes: shape.iter().enumerate().map(axis).collect() }
    }

    pub fn add(&self, values: &[f64], weight: f64, sums: &mut [f64]) {
        let mut origins = vec![([0; 3], weight)];
        for (index, Axis { length, waves }) in self.axes.iter().enumerate() {
            let Some(parts) = waves.as_ref().map(|waves| waves.each_ref().map(|wave| dot(wave, values))) else {
                continue;
            };
            // A state without that wave has no crest, and all its shifts are equally likely as it is.
            if parts[0].hypot(parts[1]) < 1e-9 {
                continue;
            }
            // A crest midway between two sites goes half to each.
            let crest = (libm::atan2(parts[1], parts[0]) / TAU + 1.0) * *length as f64;
            let mut nearest = [-1e-7, 1e-7].map(|nudge| (crest + nudge).round() as usize % length).to_vec();
            nearest.dedup();
            let at = |(mut origin, weight): ([usize; 3], f64), site: usize| {
                origin[index] = site;
                (origin, weight / nearest.len() as f64)
            };
            origins = origins.iter().flat_map(|&own| nearest.iter().map(move |&site| at(own, site))).collect();
        }
        let [across, up, deep] = std::array::from_fn(|axis| self.axes.get(axis).map_or(1, |own| own.length));
        for ([x, y, z], weight) in origins {
            for (number, sums) in sums.chunks_exact_mut(across).enumerate() {
                let row = &values[across * ((number + y) % up + up * ((number / up + z) % deep))..][..across];
                sums.iter_mut().zip(row[x..].iter().chain(&row[..x])).for_each(|(sum, value)| *sum += weight * value);
            }
        }
    }
}
