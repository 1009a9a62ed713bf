//! The resident memory of threads that wait on a mutex or a channel, with their places in line.

use super::on_workers;
use crate::countdown::COUNTDOWN;
use crate::model::{Better, Figures, Scale, Workload};
use crate::process_usage::resident_bytes;
use crate::runtimes::{Program, Synchronizing};
use anyhow::Result;
use std::sync::Arc;

pub fn workload(scale: Scale) -> Workload {
    let threads = scale.pick(1_000_000, 1_000);
    let cases = [
        ("on one mutex", Waits::ToLock),
        ("to send on one channel", Waits::ToSend),
        ("to receive, with a channel each", Waits::ToReceive),
    ];
    Workload {
        name: "parked",
        title: "Resident memory of a million parked threads",
        columns: &["B a thread"],
        better: Better::Lower,
        rounds: 1,
        cases: cases.map(|(what, waits)| on_workers(what, 1, Parked { waits, threads })).into(),
    }
}

#[derive(Clone, Copy)]
#[expect(clippy::enum_variant_names, reason = "they read as a sentence")]
enum Waits {
    ToLock,
    ToSend,
    ToReceive,
}

#[derive(Clone, Copy)]
struct Parked {
    waits: Waits,
    threads: usize,
}

impl<R: Synchronizing> Program<R> for Parked {
    fn measure(self) -> Result<Figures> {
        R::run(1, async move {
            let (mutex, (full, _receiver)) = (Arc::new(R::Mutex::default()), R::channel());
            let _locked = R::lock(&mutex).await;
            R::send(&full, 0).await.expect("there is room for one");
            COUNTDOWN.start_from(self.threads);
            let before = resident_bytes(std::process::id())?;
            for _ in 0..self.threads {
                match self.waits {
                    Waits::ToLock => drop(R::fork(lock::<R>(Arc::clone(&mutex))).await),
                    Waits::ToSend => drop(R::fork(send::<R>(full.clone())).await),
                    Waits::ToReceive => {
                        let (sender, receiver) = R::channel();
                        std::mem::forget(sender);
                        R::fork(receive::<R>(receiver)).await;
                    }
                }
            }
            COUNTDOWN.zero().await;
            Ok(vec![(resident_bytes(std::process::id())? - before) / self.threads as f64])
        })?
    }
}

async fn lock<R: Synchronizing>(mutex: Arc<R::Mutex>) {
    COUNTDOWN.count_one();
    *R::lock(&mutex).await += 1;
}

async fn send<R: Synchronizing>(sender: R::Sender) {
    COUNTDOWN.count_one();
    let _ = R::send(&sender, 1).await;
}

async fn receive<R: Synchronizing>(mut receiver: R::Receiver) {
    COUNTDOWN.count_one();
    R::recv(&mut receiver).await;
}
