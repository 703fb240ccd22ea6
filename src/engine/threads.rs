//! The threads of one piece of work, and the caller who watches them.
//!
//! Each piece of work gets a pool of its own, which is gone when it returns. So nothing of ours runs
//! between calls, and a process may fork then, as Python's `multiprocessing` does.

use std::fmt;
use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use super::Listener;
use crate::error::{Error, Result};
use crate::input::Diagnostic;
use crate::stop;

/// Enough for the deepest expression that the parser accepts.
pub const STACK_BYTES: usize = 8 << 20;
const WATCH_INTERVAL: Duration = Duration::from_millis(50);

/// Runs `work` in a pool of threads, while this thread asks the listener whether to go on.
pub fn on_threads<T: Send>(
    count: usize,
    listener: &dyn Listener,
    work: impl FnOnce() -> Result<T> + Send,
) -> Result<T> {
    let (request, mut threads) = (stop::Request::default(), Vec::new());
    let start = |worker: rayon::ThreadBuilder| {
        let request = request.clone();
        threads.push(std::thread::Builder::new().stack_size(STACK_BYTES).spawn(move || {
            request.obey();
            worker.run();
        })?);
        Ok(())
    };
    let pool = rayon::ThreadPoolBuilder::new().num_threads(count).spawn_handler(start).build();
    let pool = pool.map_err(|cause| {
        let error = Diagnostic::new(format!("cannot start the threads: {cause}"));
        Error::failed(error.help("lower --threads"))
    })?;
    let (sender, receiver) = mpsc::channel();
    let ending = pool.in_place_scope(|scope| {
        scope.spawn(|_| drop(sender.send(catch_unwind(AssertUnwindSafe(work)))));
        loop {
            match receiver.recv_timeout(WATCH_INTERVAL) {
                Ok(ending) => return ending,
                Err(_) if !request.is_made() && listener.watch().is_break() => request.make(),
                Err(_) => {}
            }
        }
    });
    drop(pool);
    threads.into_iter().for_each(|thread| drop(thread.join()));
    if request.is_made() {
        return Err(Error::failed(Diagnostic::new("stopped on request")));
    }
    ending.unwrap_or_else(|panic| resume_unwind(panic))
}

type Callback = dyn Fn(u64, u64) -> ControlFlow<()> + Send + Sync;

/// The function that a user of the library has given to `watch`, if any.
#[derive(Clone, Default)]
pub struct Watcher(Option<Arc<AssertUnwindSafe<Box<Callback>>>>);

impl Watcher {
    pub fn new(callback: impl Fn(u64, u64) -> ControlFlow<()> + Send + Sync + 'static) -> Self {
        Self(Some(Arc::new(AssertUnwindSafe(Box::new(callback)))))
    }

    pub fn listener(&self) -> impl Listener {
        Counter { watcher: self, done: AtomicU64::new(0), total: AtomicU64::new(0) }
    }
}

impl fmt::Debug for Watcher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.0.is_some() { "Some(..)" } else { "None" })
    }
}

struct Counter<'a> {
    watcher: &'a Watcher,
    done: AtomicU64,
    total: AtomicU64,
}

impl Listener for Counter<'_> {
    fn begin(&self, done: u64, total: u64) {
        self.done.store(done, Ordering::Relaxed);
        self.total.store(total, Ordering::Release);
    }

    fn advance(&self, rows: u64) {
        self.done.fetch_add(rows, Ordering::Relaxed);
    }

    fn watch(&self) -> ControlFlow<()> {
        let total = self.total.load(Ordering::Acquire);
        let done = self.done.load(Ordering::Relaxed).min(total);
        self.watcher.0.as_ref().map_or(ControlFlow::Continue(()), |watch| (watch.0)(done, total))
    }
}
