//! Stopping work in time, at a deadline or on request.
//!
//! A stop comes in two stages. Once it is *asked* for, loops end wherever what they have is whole. A second later it is
//! *overdue*, and loops that have no such point give up with an error. The work runs on threads of its own, each of
//! which knows its flags, so that a loop at any depth can look at them.

use crate::error::{Error, Result};
use std::cell::OnceCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::{Duration, Instant};

const GRACE: Duration = Duration::from_secs(1);
const BETWEEN_LOOKS: Duration = Duration::from_millis(10);
/// Turns of an inner loop between two looks. A step of ordinary length makes fewer, and so always ends whole.
const TURNS: u64 = 1 << 12;

#[derive(Default)]
struct Flags {
    asked: AtomicBool,
    overdue: AtomicBool,
}

thread_local! {
    static FLAGS: OnceCell<Arc<Flags>> = const { OnceCell::new() };
}

pub fn is_asked() -> bool {
    FLAGS.with(|flags| flags.get().is_some_and(|flags| flags.asked.load(Relaxed)))
}

/// Fails once a stop is overdue.
pub fn check() -> Result<()> {
    match FLAGS.with(|flags| flags.get().is_some_and(|flags| flags.overdue.load(Relaxed))) {
        true => Err(Error::stopped()),
        false => Ok(()),
    }
}

/// The same for a hot loop that has made so many `turns`.
#[inline(always)]
pub fn check_at(turns: u64) -> Result<()> {
    if turns % TURNS == TURNS - 1 { check() } else { Ok(()) }
}

/// `None` for work that was given up.
pub fn unless_overdue<T>(outcome: Result<T>) -> Result<Option<T>> {
    outcome.map(Some).or_else(|error| if check().is_err() { Ok(None) } else { Err(error) })
}

pub struct Limits<'a> {
    /// 0 for all cores.
    pub threads: usize,
    pub deadline: Option<Instant>,
    pub is_interrupted: &'a dyn Fn() -> bool,
    /// Called when the stop would become overdue, which it does only if this returns true.
    pub may_give_up: &'a dyn Fn() -> bool,
}

impl Limits<'_> {
    /// Does `work` on new threads, while the calling one keeps the time.
    pub fn supervise<T: Send>(&self, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        let (flags, mut asked_at) = (Arc::new(Flags::default()), None);
        let shared = flags.clone();
        let pool = (rayon::ThreadPoolBuilder::new().num_threads(self.threads).stack_size(8 << 20))
            .start_handler(move |_| FLAGS.with(|own| _ = own.set(shared.clone())))
            .build()
            .map_err(|error| Error::input(format!("cannot start the threads: {error}; use fewer --threads")))?;
        let mut look = || {
            if (self.is_interrupted)() || self.deadline.is_some_and(|deadline| Instant::now() >= deadline) {
                flags.asked.store(true, Relaxed);
                let is_late = asked_at.get_or_insert_with(Instant::now).elapsed() >= GRACE;
                flags.overdue.fetch_or(is_late && (self.may_give_up)(), Relaxed);
            }
        };
        look();
        let (sender, receiver) = channel();
        pool.in_place_scope(|scope| {
            scope.spawn(move |_| _ = sender.send(work()));
            loop {
                match receiver.recv_timeout(BETWEEN_LOOKS) {
                    Err(RecvTimeoutError::Timeout) => look(),
                    // Only a panic drops the sender, and the scope passes that on.
                    outcome => return outcome.unwrap_or_else(|_| Err(Error::run("the work ended without a result"))),
                }
            }
        })
    }
}
