//! Functions that a program hands over as C pointers, behind the public traits. Python's come this way, whether Numba has
//! compiled them or not.

use crate::model::user::{ChannelProcess, Step, StepProcess};
use crate::stop;
use std::sync::Arc;

/// Each returns 0 if it has failed.
type Rates = unsafe extern "C" fn(state: *const f64, rates: *mut f64, increments: *mut f64, term: *mut f64) -> i32;
type Jump = unsafe extern "C" fn(state: *mut f64, channel: isize) -> i32;
type Steps = unsafe extern "C" fn(isize, f64, *mut f64, *const f64, *const f64, *mut Step) -> i32;
type OfState = unsafe extern "C" fn(state: *const f64, width: isize, k: f64, numbers: *mut f64) -> i32;

/// Says why the last call on this thread has failed. It also keeps the functions alive.
pub type Explain = Arc<dyn Fn() -> String + Send + Sync>;

#[derive(Clone)]
pub struct Callback {
    /// That of a function with the type above that its use calls for, which keeps to the sizes that come with it.
    pub address: usize,
    pub is_interpreted: bool,
    pub explain: Explain,
}

impl Callback {
    /// `F` is the type of the function.
    #[inline(always)]
    fn call<F: Copy>(&self, call: impl FnOnce(F) -> i32) -> Result<(), String> {
        if self.is_interpreted {
            stop::check().map_err(|error| error.to_string())?;
        }
        // SAFETY: by the promise at `address`. Every `F` is a function pointer, which has the size of an address.
        let function = unsafe { std::mem::transmute_copy::<usize, F>(&self.address) };
        if call(function) != 0 { Ok(()) } else { Err((self.explain)()) }
    }

    /// Fills `numbers`, which has the length that the function was made for.
    pub fn of_state(&self, state: &[f64], k: f64, numbers: &mut [f64]) -> Result<(), String> {
        // SAFETY: it reads as many values as it is told, and writes the `numbers`.
        self.call(|own: OfState| unsafe { own(state.as_ptr(), state.len() as isize, k, numbers.as_mut_ptr()) })
    }

    /// A failure is NaN, which the engine reports with its state.
    fn numbers(&self, state: &[f64], k: f64, numbers: &mut [f64]) {
        if self.of_state(state, k, numbers).is_err() {
            numbers.fill(f64::NAN);
        }
    }

    fn number(&self, state: &[f64], k: f64) -> f64 {
        let mut number = [0.0];
        self.numbers(state, k, &mut number);
        number[0]
    }
}

pub struct ForeignChannels {
    pub initial: Vec<Vec<f64>>,
    pub channels: usize,
    pub rates: Callback,
    pub jump: Callback,
    pub log_guide: Option<Callback>,
    pub features: Option<(Callback, usize)>,
}

impl ChannelProcess for ForeignChannels {
    fn initial(&self) -> Vec<Vec<f64>> {
        self.initial.clone()
    }

    fn channels(&self) -> usize {
        self.channels
    }

    fn rates(&self, state: &[f64], rates: &mut [f64], increments: &mut [f64]) -> Result<f64, String> {
        let (rates, increments, mut term) = (rates.as_mut_ptr(), increments.as_mut_ptr(), 0.0);
        // SAFETY: the engine gives a state as long as the initial one, and two numbers for each channel.
        self.rates.call(|own: Rates| unsafe { own(state.as_ptr(), rates, increments, &raw mut term) }).map(|()| term)
    }

    fn jump(&self, state: &mut [f64], channel: usize) -> Result<(), String> {
        // SAFETY: the engine gives a state as long as the initial one.
        self.jump.call(|own: Jump| unsafe { own(state.as_mut_ptr(), channel as isize) })
    }

    fn log_guide(&self, k: f64, state: &[f64]) -> Option<f64> {
        self.log_guide.as_ref().map(|log| log.number(state, k))
    }

    fn features(&self, state: &[f64]) -> Vec<f64> {
        let Some((features, count)) = &self.features else { return Vec::new() };
        let mut numbers = vec![0.0; *count];
        features.numbers(state, 0.0, &mut numbers);
        numbers
    }
}

pub struct ForeignSteps {
    pub initial: Vec<Vec<f64>>,
    pub dt: f64,
    pub normals: usize,
    pub uniforms: usize,
    pub is_batched: bool,
    pub steps: Callback,
    pub log_guide: Option<Callback>,
}

impl StepProcess for ForeignSteps {
    fn initial(&self) -> Vec<Vec<f64>> {
        self.initial.clone()
    }

    fn dt(&self) -> f64 {
        self.dt
    }

    fn normals(&self) -> usize {
        self.normals
    }

    fn uniforms(&self) -> usize {
        self.uniforms
    }

    fn step(&self, k: f64, state: &mut [f64], normals: &[f64], uniforms: &[f64]) -> Result<Step, String> {
        let mut step = [Step::default()];
        self.step_all(k, state, normals, uniforms, &mut step).map(|()| step[0])
    }

    fn step_all(
        &self,
        k: f64,
        states: &mut [f64],
        normals: &[f64],
        uniforms: &[f64],
        steps: &mut [Step],
    ) -> Result<(), String> {
        let (count, states) = (steps.len() as isize, states.as_mut_ptr());
        // SAFETY: the engine gives each slice a row for each step, of the length that the model has stated.
        self.steps.call(|own: Steps| unsafe {
            own(count, k, states, normals.as_ptr(), uniforms.as_ptr(), steps.as_mut_ptr())
        })
    }

    fn is_batched(&self) -> bool {
        self.is_batched
    }

    fn log_guide(&self, k: f64, state: &[f64]) -> Option<f64> {
        self.log_guide.as_ref().map(|log| log.number(state, k))
    }
}
