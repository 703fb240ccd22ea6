//! SIGINT and SIGTERM. A result folder is sound at every moment, so stopping needs no more than
//! saying how to go on.

use std::path::Path;

#[cfg(unix)]
pub fn stop_on_signal(folder: &Path) {
    use signal_hook::consts::{SIGINT, SIGTERM, SIGXFSZ};

    use super::console::complain;
    use crate::store::Folder;

    // With SIGXFSZ caught, a file-size limit shows as a failed write, like a full disk.
    let Ok(mut signals) = signal_hook::iterator::Signals::new([SIGINT, SIGTERM, SIGXFSZ]) else {
        return;
    };
    let folder = Folder::new(folder);
    std::thread::spawn(move || {
        if let Some(signal) = signals.forever().find(|&signal| signal != SIGXFSZ) {
            // Holding the lock keeps out the errors of threads whose files are about to go.
            let _silence = std::io::stderr().lock();
            complain(&format!(
                "\nInterrupted. The finished work is kept in {}; run the same command again to resume.",
                folder.path.display()
            ));
            folder.remove_own_temporaries();
            signal_hook::low_level::exit(128 + signal);
        }
    });
}

#[cfg(not(unix))]
pub fn stop_on_signal(_: &Path) {}
