//! Calls into the library: without the GIL, watched for Ctrl-C, and with every failure an exception.

use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, OnceLock};

use pyo3::prelude::*;

pyo3::import_exception!(sweep_ode._errors, InputError);
pyo3::import_exception!(sweep_ode._errors, RunError);

/// Does the work while other Python threads run.
pub fn detached<T: Send>(
    py: Python<'_>,
    work: impl FnOnce() -> sweep::Result<T> + Send,
) -> PyResult<T> {
    match py.detach(|| catch_unwind(AssertUnwindSafe(work))) {
        Ok(Ok(value)) => Ok(value),
        Ok(Err(error)) if error.is_bad_input() => Err(InputError::new_err(error.to_string())),
        Ok(Err(error)) => Err(RunError::new_err(error.to_string())),
        // PyO3's own exception for a panic is no `Exception`, and would pass every usual handler.
        Err(panic) => {
            let formatted = panic.downcast_ref::<String>().map(String::as_str);
            let cause = formatted.or(panic.downcast_ref::<&str>().copied()).unwrap_or("unknown");
            Err(RunError::new_err(format!(
                "a fault in sweep itself: {cause}; please report it, with the study"
            )))
        }
    }
}

/// Lets Python handle signals and show progress, and stops the work if either raises.
pub struct Watch {
    progress: Arc<Py<PyAny>>,
    raised: Arc<OnceLock<PyErr>>,
}

impl Watch {
    pub fn new(progress: Py<PyAny>) -> Self {
        Self { progress: Arc::new(progress), raised: Arc::default() }
    }

    pub fn callback(&self) -> impl Fn(u64, u64) -> ControlFlow<()> + Send + Sync + 'static {
        let (progress, raised) = (Arc::clone(&self.progress), Arc::clone(&self.raised));
        move |done, total| {
            let ask = |py: Python<'_>| {
                py.check_signals().and_then(|()| progress.call1(py, (done, total)).map(drop))
            };
            match Python::try_attach(ask) {
                Some(Ok(())) => return ControlFlow::Continue(()),
                Some(Err(exception)) => drop(raised.set(exception)),
                // The interpreter is shutting down around a daemon thread.
                None => {}
            }
            ControlFlow::Break(())
        }
    }

    /// The exception that stopped the work, or else the work's own outcome.
    pub fn outcome<T>(&self, own: PyResult<T>) -> PyResult<T> {
        self.raised.get().map_or(own, |raised| Err(Python::attach(|py| raised.clone_ref(py))))
    }
}
