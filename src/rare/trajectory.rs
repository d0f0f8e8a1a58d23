//! A path that is kept.

/// States at rising times.
#[derive(Clone, Default)]
pub struct Trajectory {
    pub times: Vec<f64>,
    /// One row of values for each time.
    pub values: Vec<f64>,
    /// For a path to a set, the margin of `reach` at each time; otherwise empty.
    pub margins: Vec<f64>,
}

impl Trajectory {
    pub fn width(&self) -> usize {
        self.values.len() / self.times.len().max(1)
    }

    pub fn rows(&self) -> impl Iterator<Item = &[f64]> {
        self.values.chunks_exact(self.width().max(1))
    }
}
