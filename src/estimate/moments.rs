//! (1/t) log E e^{kA_t} at finite times. Replicas are pooled on the scale of Z_t, where each is unbiased.

use crate::numeric::math::largest;
use crate::record::Record;
use crate::results::{Moment, Results, Warning};
use crate::stats::Measured;
use crate::text::format::short;

pub fn add_moments(results: &mut Results, record: &Record) {
    let groups = record.by_tilt(record.header.clones(), results.results.len());
    for (estimate, jobs) in results.results.iter_mut().zip(groups) {
        let (mut moments, mut doubtful) = (Vec::new(), None);
        for (sample, &time) in record.header.times.iter().enumerate() {
            let logs: Vec<f64> =
                jobs.iter().filter_map(|job| job.samples.get(sample)).map(|sample| sample.log_moment).collect();
            if logs.is_empty() {
                break;
            }
            let top = largest(&logs);
            let pooled = Measured::of(&logs.iter().map(|log| (log - top).exp()).collect::<Vec<_>>());
            let relative = pooled.stderr.map(|stderr| stderr / pooled.value);
            doubtful = doubtful.or(relative.filter(|&relative| relative > 0.5).map(|_| time));
            let scgf = Measured {
                value: (top + pooled.value.ln()) / time,
                stderr: relative.map(|relative| relative / time),
                ..pooled
            };
            moments.push(Moment { time, scgf: scgf.value, stderr: scgf.stderr, ci95: scgf.ci95() });
        }
        // The other warnings concern the limit of long times, which is not asked for here.
        estimate.warnings.retain(|warning| warning.code == "few-ancestors");
        estimate.warnings.extend(doubtful.map(|time| {
            let message =
                format!("from t = {} on a few replicas carry the mean of Z_t; use more clones", short(time, 4));
            Warning::new("few-weights", message).with_remedy([("run.clones", (10 * record.header.clones()).into())])
        }));
        let guides = || jobs.iter().filter_map(|job| record.header.source(&job.key).guides[job.key.tilt].as_ref());
        if guides().any(|own| own.has_moved()) {
            let message = "these moments are from an ordered state, not from the initial law; keep that law";
            estimate
                .warnings
                .push(Warning::new("ordered-start", message).with_remedy([("run.start", "initial".into())]));
        } else if guides().any(|own| own.guide.used) {
            let message = "a guide shuns the states whose weight 1/u is largest, so these moments can be too low by more than their errors; confirm them without it";
            estimate.warnings.push(Warning::new("guided", message).with_remedy([("run.guide", "none".into())]));
        }
        estimate.extras.moments = Some(moments);
    }
}
