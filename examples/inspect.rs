//! Seeing into a runtime: a blocked worker, a deadlock among 100,000 threads, and a dump.

use std::error::Error;
use std::sync::Arc;
use std::time::Duration;
use unspool::schedulers::layers::{Inspector, Name};
use unspool::sync::{Barrier, Mutex, channel};
use unspool::time::sleep;
use unspool::{Runtime, fork};

async fn transfer(from: Arc<Mutex<u32>>, to: Arc<Mutex<u32>>, bad_luck: Arc<Barrier>) {
    let mut from = from.lock().await;
    bad_luck.wait().await;
    *to.lock().await += std::mem::take(&mut *from);
}

fn main() -> Result<(), Box<dyn Error>> {
    let (inspector, (sender, reports)) = (Inspector::new(), channel(16));
    let watchdog = inspector.watchdog().on_report(move |report| drop(sender.try_send(report)));
    let _watchdog = watchdog.start()?;
    let theirs = inspector.clone();
    Runtime::builder().workers(2).layer(move || theirs.layer()).build()?.run(async move {
        for _ in 0..100_000 {
            fork(sleep(Duration::from_secs(3600))).await;
        }

        let (release, released) = std::sync::mpsc::channel::<()>();
        fork(async move { released.recv() }).tagged(Name::new("careless")).await;
        println!("{}\n", reports.recv().await?);
        drop(release);

        let savings = Arc::new(Mutex::new(10));
        let current = Arc::new(Mutex::new(20));
        let bad_luck = Arc::new(Barrier::new(2));
        let save = transfer(current.clone(), savings.clone(), bad_luck.clone());
        fork(save).tagged(Name::new("save")).await;
        fork(transfer(savings, current, bad_luck)).tagged(Name::new("spend")).await;
        println!("{}\n", reports.recv().await?);

        println!("{}\n", inspector.dump());
        inspector.workers().iter().for_each(|worker| println!("{worker}"));
        Ok::<_, unspool::sync::RecvError>(())
    })?;
    Ok(())
}
