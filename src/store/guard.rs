//! Decoders of other projects panic on some damaged files, which here becomes an error like any other.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

pub type Fallible<T> = Result<T, Box<dyn std::error::Error>>;

thread_local!(static DECODING: Cell<bool> = const { Cell::new(false) });

pub fn guarded<T>(decode: impl FnOnce() -> Fallible<T>) -> Fallible<T> {
    static QUIET_HOOK: Once = Once::new();
    QUIET_HOOK.call_once(|| {
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            if !DECODING.get() {
                report(info)
            }
        }));
    });
    let outer = DECODING.replace(true);
    let result = panic::catch_unwind(AssertUnwindSafe(decode))
        .unwrap_or_else(|_| Err("its contents are inconsistent".into()));
    DECODING.set(outer);
    result
}
