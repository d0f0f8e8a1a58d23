//! Features as sums of terms. A term is a channel, a product of two channels, or a pattern on a cluster.

use crate::guide::stored::{Fitted, Form};
use crate::kernels::guided::function::{Basis, Channel, Cluster, SiteFunction};
use crate::kernels::guided::shifts::ShiftSum;
use indexmap::IndexSet;
use std::sync::Arc;

/// Visits (feature, weight) of the product of two channels, each given as (site, channel), the first not the earlier.
pub type Products = Box<dyn Fn([usize; 2], [usize; 2], &mut dyn FnMut(usize, f64)) + Send + Sync>;

pub struct Terms {
    pub labels: IndexSet<String>,
    pub basis: Arc<Basis>,
    /// (the index of a channel, feature, weight).
    pub singles: Vec<(usize, usize, f64)>,
    /// The same for the profile that is summed over shifts, with an offset and a value above 0 in the place of a site
    /// and a channel; and the number of those values.
    pub shifted: Vec<(usize, usize, f64)>,
    pub shifted_values: usize,
    pub products: Vec<Products>,
    /// The features that each pattern adds 1 to.
    pub patterns: Vec<Vec<usize>>,
    /// Whether it has the form that the guided kernel of a strip takes.
    pub is_of_strip: bool,
    /// Whether counts need caps, and the sites whose counts also enter without one.
    pub is_capped: bool,
    pub unbounded: Vec<usize>,
}

impl Terms {
    pub fn new(sites: usize, channels: Vec<Channel>) -> Self {
        let basis = Arc::new(Basis::new(sites, channels, 1, Vec::new()));
        let (labels, singles, shifted, products, patterns, unbounded) = Default::default();
        Self {
            labels,
            basis,
            singles,
            shifted,
            shifted_values: 0,
            products,
            patterns,
            is_of_strip: false,
            is_capped: false,
            unbounded,
        }
    }

    /// The feature of this name, which is new unless the name is known.
    pub fn feature(&mut self, label: impl Into<String>) -> usize {
        self.labels.insert_full(label.into()).0
    }

    pub fn channels(&self) -> usize {
        self.basis.channels.len()
    }

    /// What a label says of the values in a term, where there are more than two.
    pub fn naming(&self, channels: &[usize]) -> String {
        let values: Vec<String> = channels.iter().map(|channel| (channel + 1).to_string()).collect();
        let has_choice = self.channels() > 1 && self.basis.channels[0] == Channel::Is(1);
        if has_choice { format!(" of {}", values.join(" and ")) } else { String::new() }
    }

    pub fn add_single(&mut self, [site, channel]: [usize; 2], label: impl Into<String>, weight: f64) {
        let feature = self.feature(label);
        self.singles.push((site * self.channels() + channel, feature, weight));
    }

    pub fn set_clusters(&mut self, digits: usize, clusters: Vec<Cluster>) {
        self.basis = Arc::new(Basis::new(self.basis.sites, self.basis.channels.clone(), digits, clusters));
    }

    /// Visits (feature, weight) of the product of the channels with these indices.
    #[inline]
    pub fn product(&self, a: usize, b: usize, visit: &mut dyn FnMut(usize, f64)) {
        let each = self.channels() as u32;
        let [later, earlier] = [a.max(b) as u32, a.min(b) as u32].map(|index| {
            if each == 1 { [index as usize, 0] } else { [index / each, index % each].map(|own| own as usize) }
        });
        self.products.iter().for_each(|products| products(later, earlier, visit));
    }

    fn fields(&self, terms: &[(usize, usize, f64)], each: usize, coefficients: &[f64]) -> Vec<f64> {
        let mut fields = vec![0.0; self.basis.sites * each];
        terms.iter().for_each(|&(channel, feature, weight)| fields[channel] += weight * coefficients[feature]);
        fields
    }

    pub fn shift_sum(&self, fitted: &Fitted) -> Option<ShiftSum> {
        let sum =
            || ShiftSum::new(self.basis.sites, &self.fields(&self.shifted, self.shifted_values, &fitted.coefficients));
        (!self.shifted.is_empty()).then(sum)
    }

    /// The guide whose only term is this `profile`, on every value but 0, summed over shifts.
    pub fn with_profile(&self, profile: &[f64]) -> Fitted {
        let mut coefficients = vec![0.0; self.labels.len()];
        // A coefficient is the field at its knot, where its weight on one particle is largest.
        let mut weights = vec![0.0; self.labels.len()];
        let is_single = |term: &&(usize, usize, f64)| {
            self.basis.channels[0] == Channel::Is(1) || term.0.is_multiple_of(self.shifted_values)
        };
        for &(place, feature, weight) in self.shifted.iter().filter(is_single) {
            if weight > weights[feature] {
                (weights[feature], coefficients[feature]) = (weight, profile[place / self.shifted_values]);
            }
        }
        Fitted { labels: self.labels.iter().cloned().collect(), coefficients, form: Form::Shifted, ..Fitted::default() }
    }

    /// All but the sum over shifts.
    pub fn function(&self, Fitted { coefficients, caps, .. }: &Fitted) -> SiteFunction {
        let fields = self.fields(&self.singles, self.channels(), coefficients);
        let patterns = self.patterns.iter().map(|own| own.iter().map(|&feature| coefficients[feature]).sum()).collect();
        let product = |a: usize, b: usize| {
            let mut sum = 0.0;
            self.product(a, b, &mut |feature, weight| sum += weight * coefficients[feature]);
            sum
        };
        let product = (!self.products.is_empty()).then_some(&product as &dyn Fn(usize, usize) -> f64);
        SiteFunction::new(self.basis.clone(), caps.clone(), [fields, patterns], product)
    }
}
