//! What is measured, as plain data, and the way from its raw means to the numbers that are reported.

use crate::numeric::fourier::Fourier;
use crate::results::{Measure, Numbers};
use crate::stats::mean;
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

/// A measure that has yet to get its numbers, and an estimate of them from each row of raw means.
pub struct Unpooled<'a> {
    pub name: &'a str,
    pub measure: Measure,
    pub rows: Vec<Vec<f64>>,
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

    /// The measures of `quantities` from their exact raw means.
    pub fn report(quantities: &[Self], row: Vec<f64>) -> IndexMap<String, Measure> {
        let exact = |Unpooled { name, measure, rows }: Unpooled| {
            (name.to_string(), Measure { mean: measure.mean.alike(rows[0].iter().map(|mean| mean + 0.0)), ..measure })
        };
        Self::unpooled(quantities, &[row]).into_iter().map(exact).collect()
    }

    /// The same from several estimates of their row of raw means.
    pub fn unpooled<'a>(quantities: &'a [Self], rows: &[Vec<f64>]) -> Vec<Unpooled<'a>> {
        let (mut measures, mut start) = (Vec::new(), 0);
        for quantity in quantities {
            let own: Vec<&[f64]> = rows.iter().map(|row| &row[start..][..quantity.raw_size()]).collect();
            measures.extend(quantity.measures(&own));
            start += quantity.raw_size();
        }
        measures
    }

    /// The names of the measures that it gives.
    pub fn names(&self) -> Vec<&str> {
        match self {
            Self::Profile { .. } => vec!["profile"],
            Self::Correlation { .. } => vec!["correlation", "structure_factor"],
            Self::Average { name } | Self::Histogram { name, .. } => vec![name],
            Self::Flux { .. } => vec!["flux", "rate_factor"],
        }
    }

    /// What is not linear in the raw means is expanded about their pooled values, which gives its error.
    fn measures(&self, rows: &[&[f64]]) -> Vec<Unpooled<'_>> {
        let of = |read: &dyn Fn(&[f64]) -> Vec<f64>| rows.iter().map(|row| read(row)).collect::<Vec<_>>();
        let centre = |place: usize| mean(&rows.iter().map(|row| row[place]).collect::<Vec<_>>());
        let (measure, each) = match self {
            Self::Profile { shape, names, .. } => (
                Measure { shape: shape.clone(), names: names.clone(), ..Measure::default() },
                vec![of(&<[f64]>::to_vec)],
            ),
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
                (
                    Measure { shape: shape.clone(), ..Measure::default() },
                    vec![of(&|row| row[..sites].to_vec()), of(&structure)],
                )
            }
            Self::Average { .. } => {
                (Measure { mean: Numbers::One(0.0), ..Measure::default() }, vec![of(&<[f64]>::to_vec)])
            }
            &Self::Histogram { from, to, bins, .. } => {
                let edge = |place: usize| (from * (bins - place) as f64 + to * place as f64) / bins as f64;
                let (edges, below, above) =
                    ((0..=bins).map(edge).collect(), Some(centre(bins)), Some(centre(bins + 1)));
                (Measure { edges, below, above, ..Measure::default() }, vec![of(&|row| row[..bins].to_vec())])
            }
            Self::Flux { names } => {
                let (count, centres) = (names.len(), (0..self.raw_size()).map(centre).collect::<Vec<_>>());
                let factor = |row: &[f64], channel: usize| {
                    let ratio = centres[count + channel] / centres[channel];
                    ratio + (row[count + channel] - ratio * row[channel]) / centres[channel]
                };
                let factors = of(&|row| (0..count).map(|channel| factor(row, channel)).collect());
                (
                    Measure { names: names.clone(), ..Measure::default() },
                    vec![of(&|row| row[count..].to_vec()), factors],
                )
            }
        };
        self.names()
            .into_iter()
            .zip(each)
            .map(|(name, rows)| Unpooled { name, measure: measure.clone(), rows })
            .collect()
    }
}
