//! The steady rate of a workload that never ends.

use crate::model::Scale;
use anyhow::{Result, bail};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread::sleep;
use std::time::{Duration, Instant};

static STARTED: AtomicUsize = AtomicUsize::new(0);
static DONE: AtomicUsize = AtomicUsize::new(0);

/// Enough for the little that these threads do.
const STACK_SIZE: usize = 64 * 1024;

/// Each thread calls this once.
pub fn note_start() {
    STARTED.fetch_add(1, Relaxed);
}

pub fn note_done() {
    DONE.fetch_add(1, Relaxed);
}

/// Runs `contestant` in the background, and returns how many [`note_done`] calls it makes a second
/// once `threads` have started. It is still running when this returns.
pub fn rate(
    scale: Scale,
    threads: usize,
    contestant: impl FnOnce() -> Result<()> + Send + 'static,
) -> Result<f64> {
    let running = std::thread::spawn(contestant);
    let span = Duration::from_millis(scale.pick(1500, 30));
    while STARTED.load(Relaxed) < threads && !running.is_finished() {
        sleep(Duration::from_millis(5));
    }
    sleep(span / 3);
    let (before, start) = (DONE.load(Relaxed), Instant::now());
    sleep(span);
    let rate = (DONE.load(Relaxed) - before) as f64 / start.elapsed().as_secs_f64();
    if running.is_finished() {
        running.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
        bail!("it ended early");
    }
    Ok(rate)
}

/// Ends the process if a thread fails, so that fewer threads cannot pass for the full number.
pub fn or_exit<T>(result: std::io::Result<T>) -> T {
    result.unwrap_or_else(|error| {
        eprintln!("peers: {error}");
        std::process::exit(1)
    })
}

pub fn spawn_os_thread(body: impl FnOnce() + Send + 'static) -> Result<()> {
    std::thread::Builder::new().stack_size(STACK_SIZE).spawn(body)?;
    Ok(())
}

pub fn park_for_ever() -> ! {
    loop {
        std::thread::park();
    }
}
