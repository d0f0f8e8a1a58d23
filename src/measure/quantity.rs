//! What is measured, as plain data, and the way from its raw means to the numbers that are reported.

use crate::numeric::fourier::Fourier;
use crate::results::{Measure, Numbers};
use crate::stats::{Measured, mean};
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

/// Each has a stretch of one row of raw means.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub enum Quantity {
    Profile {
        size: usize,
        shape: Vec<usize>,
        names: Vec<String>,
    },
    /// Its raw means are C(d) for each offset, and then the density.
    Correlation {
        shape: Vec<usize>,
    },
    Average {
        name: String,
    },
    /// The bins, and then the mass below and above them.
    Histogram {
        name: String,
        from: f64,
        to: f64,
        bins: usize,
    },
    /// The untilted rate of each channel, and then its jumps in unit time. It comes last in the row.
    Flux {
        names: Vec<String>,
    },
}

/// The mean of each column over independent `rows`, with its error if there are several.
fn pooled(rows: &[Vec<f64>]) -> Measure {
    let column = |place: usize| Measured::of(&rows.iter().map(|row| row[place]).collect::<Vec<_>>());
    let columns: Vec<Measured> = (0..rows[0].len()).map(column).collect();
    Measure {
        mean: Numbers::List(columns.iter().map(|column| column.value + 0.0).collect()),
        stderr: columns.iter().map(|column| column.stderr).collect::<Option<_>>().map(Numbers::List),
        ..Measure::default()
    }
}

impl Quantity {
    pub fn raw_size(&self) -> usize {
        match self {
            Self::Profile { size, .. } => *size,
            Self::Correlation { shape } => shape.iter().product::<usize>() + 1,
            Self::Average { .. } => 1,
            Self::Histogram { bins, .. } => bins + 2,
            Self::Flux { names } => 2 * names.len(),
        }
    }

    /// How many channels have their flux among `quantities`.
    pub fn channels(quantities: &[Self]) -> usize {
        if let Some(Self::Flux { names }) = quantities.last() { names.len() } else { 0 }
    }

    /// The measures of `quantities`, from independent estimates of their row of raw means.
    pub fn report(quantities: &[Self], rows: &[Vec<f64>]) -> IndexMap<String, Measure> {
        let (mut measures, mut start) = (IndexMap::new(), 0);
        for quantity in quantities {
            let own: Vec<&[f64]> = rows.iter().map(|row| &row[start..][..quantity.raw_size()]).collect();
            measures.extend(quantity.measures(&own).into_iter().map(|(name, measure)| (name.to_string(), measure)));
            start += quantity.raw_size();
        }
        measures
    }

    /// What is not linear in the raw means is expanded about their pooled values, which gives its error.
    fn measures(&self, rows: &[&[f64]]) -> Vec<(&str, Measure)> {
        let of = |read: &dyn Fn(&[f64]) -> Vec<f64>| pooled(&rows.iter().map(|row| read(row)).collect::<Vec<_>>());
        let centre = |place: usize| mean(&rows.iter().map(|row| row[place]).collect::<Vec<_>>());
        match self {
            Self::Profile { shape, names, .. } => {
                vec![("profile", Measure { shape: shape.clone(), names: names.clone(), ..of(&<[f64]>::to_vec) })]
            }
            Self::Correlation { shape } => {
                let (sites, fourier) = (self.raw_size() - 1, Fourier::new(shape));
                let density = centre(sites);
                let structure = |row: &[f64]| {
                    let mut factor = fourier.cosine_sums(&row[..sites]);
                    factor[0] -= sites as f64 * density * (2.0 * row[sites] - density);
                    // Where the number of particles is fixed, only rounding is left of this.
                    if factor[0].abs() < 1e-11 * sites as f64 * row[0] {
                        factor[0] = 0.0;
                    }
                    factor
                };
                let shaped = |measure: Measure| Measure { shape: shape.clone(), ..measure };
                vec![
                    ("correlation", shaped(of(&|row| row[..sites].to_vec()))),
                    ("structure_factor", shaped(of(&structure))),
                ]
            }
            Self::Average { name } => {
                let found = Measured::of(&rows.iter().map(|row| row[0]).collect::<Vec<_>>());
                let (mean, stderr) = (Numbers::One(found.value), found.stderr.map(Numbers::One));
                vec![(name, Measure { mean, stderr, ..Measure::default() })]
            }
            &Self::Histogram { ref name, from, to, bins } => {
                let edge = |place: usize| (from * (bins - place) as f64 + to * place as f64) / bins as f64;
                let (edges, below, above) = ((0..=bins).map(edge).collect(), centre(bins), centre(bins + 1));
                vec![(
                    name,
                    Measure { edges, below: Some(below), above: Some(above), ..of(&|row| row[..bins].to_vec()) },
                )]
            }
            Self::Flux { names } => {
                let (count, centres) = (names.len(), (0..self.raw_size()).map(centre).collect::<Vec<_>>());
                let factor = |row: &[f64], channel: usize| {
                    let ratio = centres[count + channel] / centres[channel];
                    ratio + (row[count + channel] - ratio * row[channel]) / centres[channel]
                };
                let named = |measure: Measure| Measure { names: names.clone(), ..measure };
                vec![
                    ("flux", named(of(&|row| row[count..].to_vec()))),
                    ("rate_factor", named(of(&|row| (0..count).map(|channel| factor(row, channel)).collect()))),
                ]
            }
        }
    }
}
