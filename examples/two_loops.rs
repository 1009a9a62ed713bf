//! A scheduler of one's own on two OS threads, which gives every child to the other loop.
//!
//! A loop that has nothing to do sleeps in `Workers::poll`. A `WorkersHandle` wakes it from outside.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::mpsc;
use std::time::Duration;
use unspool::schedulers::workers::{Workers, WorkersHandle};
use unspool::{Thread, Trace};

fn run(workers: &mut Workers, other: &WorkersHandle, is_over: impl Fn() -> bool) -> io::Result<()> {
    workers.enter(|workers| {
        while !is_over() {
            let ready = Vec::from_iter(workers.poll(None)?);
            for thread in ready {
                match thread.force_within(64) {
                    Trace::Fork(child, parent) if child.pinned_to().is_none() => {
                        // If the other loop has stopped, the child is dropped with the rest.
                        let _ = other.send(child);
                        workers.answer(Trace::Yield(parent));
                    }
                    node => workers.answer(node),
                }
            }
        }
        Ok(())
    })
}

async fn count_down(from: u32) -> io::Result<()> {
    println!("{from} on the {} loop", std::thread::current().name().unwrap_or_default());
    unspool::time::sleep(Duration::from_millis(1)).await;
    Ok(())
}

async fn relay() -> io::Result<()> {
    for number in [4, 2] {
        count_down(number).await?;
        unspool::fork(count_down(number - 1)).await.join().await??;
    }
    Ok(())
}

fn main() -> io::Result<()> {
    let (mut workers, is_over) = (Workers::new()?, AtomicBool::new(false));
    let (first, (introduce, introduced)) = (workers.handle(), mpsc::channel());
    let (main, outcome) = Thread::with_handle(relay());
    workers.answer(Trace::Yield(main));
    std::thread::scope(|scope| {
        let helper =
            std::thread::Builder::new().name("second".into()).spawn_scoped(scope, || {
                let introduce = introduce;
                let mut workers = Workers::new()?;
                introduce.send(workers.handle()).map_err(io::Error::other)?;
                run(&mut workers, &first, || is_over.load(SeqCst))
            })?;
        if let Ok(second) = introduced.recv() {
            let ran = run(&mut workers, &second, || outcome.is_finished());
            is_over.store(true, SeqCst);
            second.wake();
            ran?;
        }
        helper.join().expect("the second loop panicked")
    })?;
    outcome.join_blocking()?
}
