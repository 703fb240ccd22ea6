//! Stops work that is under way, as Ctrl-C in a notebook must.
//!
//! Any long loop calls [`check`], which unwinds the thread once its [`Request`] has been made. So no
//! function between that loop and the thread pool needs to know of stopping, half-written files
//! remove themselves, and nothing half computed can be taken for a result.

use std::cell::OnceCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

thread_local!(static OBEYED: OnceCell<Request> = const { OnceCell::new() });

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

/// Unwinds, without a message, if this thread has been asked to stop.
#[inline]
pub fn check() {
    if cfg!(panic = "unwind") && OBEYED.with(|obeyed| obeyed.get().is_some_and(Request::is_made)) {
        std::panic::resume_unwind(Box::new(()));
    }
}
