//! Processor and elapsed time.

use std::time::Instant;

#[derive(Clone, Copy)]
pub struct Stopwatch {
    cpu: f64,
    pub wall: Instant,
}

impl Stopwatch {
    fn cpu_seconds() -> f64 {
        let time = rustix::time::clock_gettime(rustix::time::ClockId::ProcessCPUTime);
        time.tv_sec as f64 + 1e-9 * time.tv_nsec as f64
    }

    pub fn start() -> Self {
        Self { cpu: Self::cpu_seconds(), wall: Instant::now() }
    }

    /// Counts the processor time of the whole process.
    pub fn since_launch() -> Self {
        Self { cpu: 0.0, wall: Instant::now() }
    }

    pub fn read(&self) -> (f64, f64) {
        (Self::cpu_seconds() - self.cpu, self.wall.elapsed().as_secs_f64())
    }
}
