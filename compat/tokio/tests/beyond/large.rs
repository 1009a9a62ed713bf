//! Futures of an eighth of the stack that a test has, which a debug build copies at each call.

use std::hint::black_box;
use tokio::runtime::{LocalRuntime, Runtime};
use tokio::task::{JoinSet, LocalSet, spawn_local, yield_now};

const SIZE: usize = 256 << 10;

async fn large() -> usize {
    let bytes = [1u8; SIZE];
    yield_now().await;
    black_box(&bytes).len()
}

#[test]
fn block_on_takes_one() {
    let ways: [fn(&Runtime) -> usize; 4] = [
        |runtime| runtime.block_on(large()),
        |runtime| runtime.handle().block_on(large()),
        |runtime| LocalSet::new().block_on(runtime, large()),
        |_| LocalRuntime::new().unwrap().block_on(large()),
    ];
    let runtime = Runtime::new().unwrap();
    assert_eq!(ways.map(|way| way(&runtime)), [SIZE; 4]);
}

#[test]
fn spawn_takes_one() {
    let ways: [fn(&Runtime) -> usize; 5] = [
        |runtime| runtime.block_on(runtime.spawn(large())).unwrap(),
        |runtime| runtime.block_on(runtime.handle().spawn(large())).unwrap(),
        |runtime| runtime.block_on(async { tokio::spawn(large()).await.unwrap() }),
        |runtime| LocalSet::new().block_on(runtime, async { spawn_local(large()).await.unwrap() }),
        |runtime| {
            runtime.block_on(async {
                let mut set = JoinSet::new();
                set.spawn(large());
                set.join_all().await[0]
            })
        },
    ];
    let runtime = Runtime::new().unwrap();
    assert_eq!(ways.map(|way| way(&runtime)), [SIZE; 5]);
}
