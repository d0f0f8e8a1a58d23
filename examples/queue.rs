//! A model of your own, by listing its transitions: a queue with two servers and room for twenty customers.
//! The observable counts the customers who are turned away.
//! This file says what the model is, and `queue.toml` what to do with it.
//!
//! `cargo run --release --example queue [FILE.h5]`

use fkclone::{Config, Error, JumpProcess, Transitions};

struct Queue {
    arrival: f64,
    service: f64,
    room: f64,
}

impl JumpProcess for Queue {
    fn initial(&self) -> Vec<f64> {
        vec![0.0]
    }

    fn transitions(&self, state: &[f64], transitions: &mut Transitions) {
        let customers = state[0];
        // Each is a rate, what the jump adds to the observable, and the (index, new value) of what it changes.
        if customers < self.room {
            transitions.add(self.arrival, 0.0, &[(0, customers + 1.0)]);
        } else {
            transitions.add(self.arrival, 1.0, &[]);
        }
        transitions.add(self.service * customers.min(2.0), 0.0, &[(0, customers - 1.0)]);
    }
}

fn main() -> Result<(), Error> {
    let queue = Queue { arrival: 1.9, service: 1.0, room: 20.0 };

    let config = Config::with_process(queue, include_str!("queue.toml"))?;
    let estimate = match std::env::args().nth(1) {
        Some(file) => fkclone::run_to_file(&config, file)?,
        None => fkclone::run(&config)?,
    };
    println!("{estimate}\n{}", fkclone::exact(&config)?);
    Ok(())
}
