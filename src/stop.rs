//! Stops work that is under way, as Ctrl-C in a notebook must.
//!
//! Any long loop calls [`check`], which unwinds the thread once its [`Request`] has been made. So no
//! function between that loop and the thread pool needs to know of stopping, half-written files
//! remove themselves, and nothing half computed can be taken for a result.

use std::cell::{Cell, OnceCell};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

const CHECKS_PER_CLOCK_READING: u32 = 64;

thread_local! {
    static OBEYED: OnceCell<Request> = const { OnceCell::new() };
    /// With the number of checks that have been made against it.
    static DEADLINE: Cell<Option<(Instant, u32)>> = const { Cell::new(None) };
}

/// What a thread unwinds with.
struct Stopped;

/// A request to stop, which may be made at some time. Its clones are the same request.
#[derive(Clone, Default)]
pub struct Request(Arc<AtomicBool>);

impl Request {
    /// From now on, [`check`] on this thread looks at this request.
    pub fn obey(self) {
        OBEYED.with(|obeyed| drop(obeyed.set(self)));
    }

    pub fn make(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    #[inline]
    pub fn is_made(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

#[inline]
fn is_overdue() -> bool {
    DEADLINE.get().is_some_and(|(deadline, checks)| {
        DEADLINE.set(Some((deadline, (checks + 1) % CHECKS_PER_CLOCK_READING)));
        checks == 0 && Instant::now() > deadline
    })
}

/// Unwinds, without a message, if this thread has been asked to stop or is out of time.
#[inline]
pub fn check() {
    let is_asked = OBEYED.with(|obeyed| obeyed.get().is_some_and(Request::is_made));
    if cfg!(panic = "unwind") && (is_asked || is_overdue()) {
        resume_unwind(Box::new(Stopped));
    }
}

/// Does the work on this thread, but gives it up if it takes longer than `limit`.
pub fn within<T>(limit: Duration, work: impl FnOnce() -> T) -> Option<T> {
    let outer = DEADLINE.replace(Some((Instant::now() + limit, 1)));
    let ending = catch_unwind(AssertUnwindSafe(work));
    DEADLINE.set(outer);
    ending.map_or_else(|why| if why.is::<Stopped>() { None } else { resume_unwind(why) }, Some)
}

#[test]
fn work_is_given_up_at_its_limit_and_leaves_none_behind() {
    assert_eq!(within(Duration::ZERO, || (0..u64::MAX).for_each(|_| check())), None);
    (0..1000).for_each(|_| check());
    assert_eq!(within(Duration::from_secs(3600), || (0..1000).for_each(|_| check())), Some(()));
}
