//! The time that a study will take, from a short trial.

use super::control::{Control, Silent};
use super::state::Study;
use crate::config::{GuideChoice, Run};
use crate::engine::Alone;
use crate::error::Result;
use std::time::Instant;

impl Study<'_> {
    /// Wall seconds for the whole study, scaled up from a fraction of a second of it without a guide.
    pub fn estimate_seconds(&self, control: &Control) -> Result<Option<f64>> {
        let threads = rayon::current_num_threads();
        let run = Run {
            clones: self.run.clones.min(1024),
            replicas: threads.div_ceil(self.run.ks.len().min(threads)),
            ks: self.run.ks.iter().copied().step_by(self.run.ks.len().div_ceil(threads.max(3))).collect(),
            guide: GuideChoice::None,
            target_error: None,
            trajectories: 0,
            population: false,
            ..self.run.clone()
        };
        let mut trial = Study::unchecked(self.config, self.subject.clone(), run.clone(), vec![run.clones], None)?;
        trial.arrange(&Alone, false)?;
        let began = Instant::now();
        let deadline = Some(began + std::time::Duration::from_millis(300));
        trial.drive(&Control { ranks: &Alone, observer: &Silent, deadline, ..*control }, &mut |_| Ok(()))?;
        let done: f64 = trial.jobs.iter().map(|job| run.clones as f64 * job.record.time()).sum();
        let whole: f64 = self.jobs.iter().map(|job| job.record.key.clones as f64 * self.run.time).sum();
        Ok((done > 0.0).then(|| began.elapsed().as_secs_f64() * whole / done))
    }
}
