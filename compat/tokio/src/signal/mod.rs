//! Signals, which are [`unspool::signal`]'s. In the simulator they are its virtual ones.

mod spare;
pub mod unix;

use std::io;

/// Waits for a `SIGINT`. From the first poll on, that signal no longer ends the process.
pub async fn ctrl_c() -> io::Result<()> {
    unix::signal(unix::SignalKind::interrupt())?.hear().await
}
