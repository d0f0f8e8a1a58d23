//! The guides of a ring that is tilted by its current. [`Heights`] has their terms.

use crate::error::Result;
use crate::guide::stored::{Fitted, Form, SHIFTED};
use crate::guide::survey::{Features, Survey};
use crate::kernels::guided::choose::{Acts, Guidable};
use crate::kernels::heights::{Reading, Room, TERMS};
use crate::kernels::{Heights, Kernel, Waves};
use crate::model::Model;
use crate::model::kmp::Kmp;
use crate::stats::mean;
use std::f64::consts::{PI, TAU};
use std::sync::Arc;

const LABELS: [&str; TERMS] = ["height 2", "height 4", "energy^2", "energy^2 at height 2"];

pub struct Ring(Arc<Kmp>);

impl Ring {
    pub fn of(model: Arc<Kmp>) -> Option<Self> {
        Heights::suit(&model).then_some(Self(model))
    }

    fn heights(&self, k: f64, fitted: &Fitted) -> Heights {
        Heights::new(self.0.clone(), k, std::array::from_fn(|term| fitted.coefficients[term]))
    }
}

impl Features for Ring {
    fn labels(&self) -> Vec<String> {
        LABELS.map(String::from).into()
    }

    fn survey(&self, k: f64, fitted: &Fitted, states: &[&[f64]]) -> Result<Vec<Survey>> {
        let (heights, room, transitions) = (self.heights(k, fitted), &mut Room::default(), self.0.width() as f64);
        let of_state = |energies: &&[f64]| {
            let Reading { potential, terms, speeds, rate, roughness } = heights.read::<true>(energies, room)?;
            Ok(Survey { potential, features: terms.into(), gradient: speeds.into(), roughness, rate, transitions })
        };
        states.iter().map(of_state).collect()
    }

    fn survey_cost(&self, transitions: f64) -> f64 {
        300.0 + 40.0 * transitions
    }

    fn kernel(&self, tilted: &Guidable, fitted: &Fitted, _: Acts) -> Result<Box<dyn Kernel>> {
        tilted.in_heights(self.0.clone(), self.heights(tilted.k, fitted))
    }

    /// No pilot relaxes a long ring, so the fit starts from the guide that is exact for the longest small wave. The two
    /// coefficients then add up to c = 2/(1 + √(1 − (λ/π)²)), where λ = κ × the whole energy, and a wave forms past π.
    fn first_guesses(&self, k: f64, states: &[Vec<f64>], _: bool) -> Vec<Fitted> {
        let field = k * mean(&self.0.worths) * states[0].iter().sum::<f64>();
        let both = 2.0 / (1.0 + (1.0 - (field / PI).powi(2)).max(0.0).sqrt());
        let coefficients = vec![2.0 - both, 2.0 * both - 2.0, 0.0, 0.0];
        let guess = Fitted { labels: self.labels(), coefficients, form: Form::Shifted, ..Fitted::default() };
        Vec::from_iter((field != 0.0).then_some(guess))
    }
}

/// The guide that files of 85a1eb9 hold for a ring, whose terms are harmonics such as `shifted field sin 2`. `None` if
/// `fitted` is no such guide.
pub fn stored_waves(model: Arc<Kmp>, k: f64, fitted: &Fitted) -> Option<Result<Waves>> {
    let mut fields = vec![0.0; Some(model.width()).filter(|_| model.is_a_ring() && !fitted.labels.is_empty())?];
    for (label, factor) in fitted.labels.iter().zip(&fitted.coefficients) {
        let (wave, number) = label.strip_prefix(SHIFTED)?.trim().split_once(' ')?;
        let (number, lag) = (number.parse::<f64>().ok()?, if wave == "sin" { 0.25 } else { 0.0 });
        for (site, field) in fields.iter_mut().enumerate() {
            *field += factor * libm::cos(TAU * (number * ((site as f64 + 0.5) / model.width() as f64) - lag));
        }
    }
    Some(Waves::new(model, k, &fields))
}
