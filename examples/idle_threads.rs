//! Prints what an idle thread costs on one worker: the bytes asked of the allocator, and the growth
//! of resident memory, which includes the allocator's overhead. Both include queues and timers.
//!
//! Usage: `idle_threads [N]`, by default with 1,000,000 threads. It needs Linux's `/proc`.

use std::alloc::{GlobalAlloc, Layout, System};
use std::error::Error;
use std::num::NonZeroUsize;
use std::process::{Command, ExitCode, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

type Result<T> = std::result::Result<T, Box<dyn Error + Send + Sync>>;

/// Tells a child process which kind of thread to measure.
const KIND_VARIABLE: &str = "IDLE_THREADS_KIND";

static ALLOCATED: AtomicUsize = AtomicUsize::new(0);
static STARTED: AtomicUsize = AtomicUsize::new(0);

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[allow(unsafe_code, reason = "an allocator cannot be written without it")]
// SAFETY: every call goes to `System` unchanged, and counting neither allocates nor panics.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATED.fetch_add(layout.size(), Relaxed);
        // SAFETY: the caller keeps the same contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        ALLOCATED.fetch_sub(layout.size(), Relaxed);
        // SAFETY: the caller got `block` from this allocator, so from `System`, with this layout.
        unsafe { System.dealloc(block, layout) }
    }

    // The default would copy where `System` can remap, and so change the resident memory.
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        ALLOCATED.fetch_add(new_size.wrapping_sub(layout.size()), Relaxed);
        // SAFETY: as for `dealloc`, and the caller vouches for `new_size`.
        unsafe { System.realloc(block, layout, new_size) }
    }
}

async fn yielding() {
    STARTED.fetch_add(1, Relaxed);
    loop {
        unspool::yield_now().await;
    }
}

async fn sleeping() {
    STARTED.fetch_add(1, Relaxed);
    unspool::time::sleep(Duration::from_secs(3600)).await;
}

async fn parked() {
    STARTED.fetch_add(1, Relaxed);
    std::future::pending().await
}

fn resident_bytes() -> Result<usize> {
    let path = "/proc/self/smaps_rollup";
    let text = std::fs::read_to_string(path).map_err(|e| format!("cannot read {path}: {e}"))?;
    let kib = text.lines().find_map(|line| line.strip_prefix("Rss:")?.strip_suffix("kB"));
    Ok(kib.ok_or("the kernel reports no resident memory")?.trim().parse::<usize>()? * 1024)
}

/// Prints the row of one kind of thread, and ends the process.
fn measure<F>(kind: String, count: usize, body: fn() -> F) -> Result<()>
where
    F: Future<Output = ()> + Send + 'static,
{
    unspool::Runtime::builder().workers(1).build()?.run(async move {
        let before = [ALLOCATED.load(Relaxed), resident_bytes()?];
        for _ in 0..count {
            unspool::fork(body()).await;
        }
        while STARTED.load(Relaxed) < count {
            unspool::yield_now().await;
        }
        let after = [ALLOCATED.load(Relaxed), resident_bytes()?];
        let [allocated, resident] =
            [0, 1].map(|i| (after[i] as f64 - before[i] as f64) / count as f64);
        println!("{kind:8} {allocated:10.1} {resident:10.1}");
        // Quicker than dropping every thread.
        std::process::exit(0)
    })
}

fn run() -> Result<()> {
    let count = match &std::env::args().skip(1).collect::<Vec<_>>()[..] {
        [] => 1_000_000,
        [text] => text
            .parse()
            .map(NonZeroUsize::get)
            .map_err(|_| format!("N must be a whole number from 1 up, not {text:?}"))?,
        _ => return Err("usage: idle_threads [N]".into()),
    };
    if let Ok(kind) = std::env::var(KIND_VARIABLE) {
        return match kind.as_str() {
            "yielding" => measure(kind, count, yielding),
            "sleeping" => measure(kind, count, sleeping),
            "parked" => measure(kind, count, parked),
            _ => Err(format!("{KIND_VARIABLE}: {kind:?} is not a kind of thread").into()),
        };
    }
    println!("bytes per thread, among {count}\n{:8} {:>10} {:>10}", "", "allocated", "resident");
    // A process for each kind, or one would reuse the pages that another has freed.
    let mut command = Command::new(std::env::current_exe()?);
    command.arg(count.to_string()).stdout(Stdio::piped());
    let kinds = ["yielding", "sleeping", "parked"];
    for (kind, child) in kinds.map(|kind| (kind, command.env(KIND_VARIABLE, kind).spawn())) {
        let output = child?.wait_with_output()?;
        if !output.status.success() {
            return Err(format!("cannot measure {kind} threads ({})", output.status).into());
        }
        print!("{}", String::from_utf8_lossy(&output.stdout));
    }
    Ok(())
}

fn main() -> ExitCode {
    run().map_or_else(
        |error| {
            eprintln!("idle_threads: {error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}
