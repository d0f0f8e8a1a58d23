//! Adds weighted states to the raw means of the quantities.

use super::correlation::Correlator;
use super::crest::Crest;
use crate::error::{Error, Result};
use crate::expr::Expr;
use crate::measure::channels::Channels;
use crate::measure::quantity::Quantity;
use crate::model::Model;
use crate::model::StateFunction;
use crate::numeric::math::add_scaled;
use std::sync::Arc;

/// Reads one [`Quantity`].
pub enum Probe {
    /// The values, and those that the model derives from them.
    Values(Arc<dyn Model>),
    /// The values as seen from the crest of their longest wave.
    Centred(Crest),
    /// The index of a chain's state.
    Index,
    Pairs(Correlator),
    Function(StateFunction),
    /// A formula whose slots are those sums over the sites.
    OfSums(Expr, Vec<StateFunction>),
    /// The untilted rate of each channel.
    Rates(Channels),
}

impl Probe {
    pub fn pairs(model: &dyn Model) -> Self {
        Self::Pairs(Correlator::new(&model.shape(), model.largest_value() == Some(1)))
    }

    /// In nominal nanoseconds, for a state of `width` values.
    pub fn cost(&self, width: usize) -> f64 {
        match self {
            Self::Values(_) => 5.0 + 0.25 * width as f64,
            Self::Centred(_) => 100.0 + width as f64,
            Self::Index => 2.0,
            Self::Pairs(correlator) => correlator.cost(),
            Self::Function(function) => function.cost(),
            Self::OfSums(_, sums) => sums.iter().map(StateFunction::cost).sum(),
            Self::Rates(_) => 60.0 * width as f64,
        }
    }
}

/// A row of raw means while it is summed.
pub struct Readings<'a> {
    quantities: &'a [Quantity],
    probes: &'a [Probe],
    sums: Vec<f64>,
}

impl<'a> Readings<'a> {
    pub fn new(quantities: &'a [Quantity], probes: &'a [Probe]) -> Self {
        Self { quantities, probes, sums: vec![0.0; quantities.iter().map(Quantity::raw_size).sum()] }
    }

    fn each(&mut self, mut visit: impl FnMut(&Quantity, &Probe, &mut [f64]) -> Result<()>) -> Result<()> {
        let mut rest = &mut self.sums[..];
        for (quantity, probe) in self.quantities.iter().zip(self.probes) {
            let own;
            (own, rest) = rest.split_at_mut(quantity.raw_size());
            visit(quantity, probe, own)?;
        }
        Ok(())
    }

    pub fn add(&mut self, values: &[f64], time: f64, weight: f64) -> Result<()> {
        self.add_image(values, values, time, weight)
    }

    /// Reads `values`, which are an image of the `state`. Rates are those of the state, since its own jumps are counted.
    pub fn add_image(&mut self, state: &[f64], values: &[f64], time: f64, weight: f64) -> Result<()> {
        self.each(|quantity, probe, sums| {
            match probe {
                Probe::Values(model) => {
                    let (own, derived) = sums.split_at_mut(values.len());
                    add_scaled(own, weight, values);
                    if !derived.is_empty() {
                        add_scaled(derived, weight, &model.derived(values));
                    }
                }
                Probe::Centred(crest) => crest.add(values, weight, sums),
                Probe::Index => sums[values[0] as usize] += weight,
                Probe::Pairs(correlator) => correlator.add(values, weight, sums),
                Probe::Function(function) => add_value(quantity, function.at(values, time), weight, sums)?,
                Probe::OfSums(outer, inner) => {
                    let inner: Result<Vec<f64>> = inner.iter().map(|own| own.at(values, time)).collect();
                    add_value(quantity, inner.map(|inner| outer.at(&inner)), weight, sums)?
                }
                Probe::Rates(channels) => {
                    channels.each_rate(state, time, |channel, rate| sums[channel] += weight * rate)?
                }
            }
            Ok(())
        })
    }

    /// The row, with 0 for the jumps of each channel, which states do not tell.
    pub fn finish(mut self) -> Result<Vec<f64>> {
        self.each(|_, probe, sums| {
            if let Probe::Pairs(correlator) = probe {
                correlator.finish(sums);
            }
            Ok(())
        })?;
        Ok(self.sums)
    }
}

fn add_value(quantity: &Quantity, value: Result<f64>, weight: f64, sums: &mut [f64]) -> Result<()> {
    match (quantity, value.ok().filter(|value| value.is_finite())) {
        (Quantity::Average { name } | Quantity::Histogram { name, .. }, None) => {
            return Err(Error::run(format!(
                "the measure `{name}` is not a finite number in a state that was reached; guard its formula"
            )));
        }
        (&Quantity::Histogram { from, to, bins, .. }, Some(value)) => {
            // The margin keeps a value that lies on an edge in the bin which begins there.
            let bin = ((value - from) / (to - from) * bins as f64 + 1e-9) as usize;
            sums[if (from..=to).contains(&value) { bin.min(bins - 1) } else { bins + usize::from(value > to) }] +=
                weight;
        }
        (_, value) => sums[0] += weight * value.unwrap_or_default(),
    }
    Ok(())
}
