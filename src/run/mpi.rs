//! [`Ranks`] over MPI.

use crate::engine::Ranks;
use crate::error::{Error, Result};
use mpi::datatype::PartitionMut;
use mpi::environment::Universe;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, Source};
use std::sync::atomic::{AtomicU64, Ordering};

/// MPI counts in 32 bits, so longer messages go in pieces of this many words.
const LONGEST_MESSAGE: usize = 1 << 27;

/// All ranks of the job. Calls come from one thread at a time, though not always the same one.
pub struct World {
    rank: usize,
    size: usize,
    gathered: AtomicU64,
    sent: AtomicU64,
}

impl World {
    /// MPI ends when the [`Universe`] is dropped.
    pub fn join() -> Result<(Universe, Self)> {
        match mpi::initialize_with_threading(mpi::Threading::Serialized) {
            Some((universe, level)) if level >= mpi::Threading::Serialized => {
                let world = universe.world();
                Ok((
                    universe,
                    Self {
                        rank: world.rank() as usize,
                        size: world.size() as usize,
                        gathered: 0.into(),
                        sent: 0.into(),
                    },
                ))
            }
            _ => Err(Error::run("this MPI library does not offer MPI_THREAD_SERIALIZED")),
        }
    }

    /// Ends all ranks, which may be waiting for this one.
    pub fn abort(status: u8) -> ! {
        SimpleCommunicator::world().abort(status.into())
    }
}

impl Ranks for World {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        self.size
    }

    fn all_gather(&self, own: Vec<u64>) -> Vec<u64> {
        let (world, mut counts) = (SimpleCommunicator::world(), vec![0i32; self.size]);
        world.all_gather_into(&(own.len() as i32), &mut counts[..]);
        let starts: Vec<i32> = counts.iter().scan(0, |end, count| Some(std::mem::replace(end, *end + count))).collect();
        let mut all = vec![0; counts.iter().map(|&count| count as usize).sum()];
        world.all_gather_varcount_into(&own[..], &mut PartitionMut::new(&mut all[..], &counts[..], &starts[..]));
        self.gathered.fetch_add(8 * all.len() as u64, Ordering::Relaxed);
        all
    }

    fn exchange(&self, outgoing: Vec<Vec<u64>>, incoming_lengths: &[usize]) -> Vec<Vec<u64>> {
        let world = SimpleCommunicator::world();
        mpi::request::scope(|scope| {
            let mut sends = Vec::new();
            for (rank, message) in (0..).zip(&outgoing) {
                sends.extend(
                    message
                        .chunks(LONGEST_MESSAGE)
                        .map(|piece| world.process_at_rank(rank).immediate_send(scope, piece)),
                );
            }
            let mut incoming: Vec<Vec<u64>> = incoming_lengths.iter().map(|&length| vec![0; length]).collect();
            for (rank, message) in (0..).zip(&mut incoming) {
                for piece in message.chunks_mut(LONGEST_MESSAGE) {
                    world.process_at_rank(rank).receive_into(piece);
                }
            }
            sends.into_iter().for_each(|send| send.wait_without_status());
            incoming
        })
    }

    fn move_clones(&self, outgoing: Vec<Vec<u64>>, incoming_lengths: &[usize]) -> Vec<Vec<u64>> {
        self.sent.fetch_add(outgoing.iter().map(|message| 8 * message.len() as u64).sum(), Ordering::Relaxed);
        self.exchange(outgoing, incoming_lengths)
    }

    fn traffic(&self) -> [u64; 2] {
        [&self.gathered, &self.sent].map(|bytes| bytes.load(Ordering::Relaxed))
    }
}
