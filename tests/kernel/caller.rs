//! What a runtime leaves on the OS thread that used it: nothing.

use crate::support::*;
use std::io::ErrorKind;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use unspool::Runtime;
use unspool::schedulers::workers::{AioBackend, IoBackend, Workers};
use unspool::time::timeout;

fn assert_undisturbed(use_a_runtime: impl FnOnce()) {
    let signals = || {
        let status = std::fs::read_to_string("/proc/thread-self/status").unwrap();
        let masks =
            status.lines().filter(|it| it.starts_with("SigBlk") || it.starts_with("SigPnd"));
        String::from_iter(masks)
    };
    let state = || (signals(), std::fs::read_dir("/proc/self/fd").unwrap().count());
    let socket = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.set_read_timeout(Some(100 * MS)).unwrap();
    let before = state();
    use_a_runtime();
    assert_eq!(socket.recv(&mut [0]).unwrap_err().kind(), ErrorKind::WouldBlock);
    assert_eq!(state(), before);
}

async fn use_a_file_and_a_socket() {
    let (_client, server) = connected().await;
    assert!(timeout(MS, server.receive()).await.is_err());
    unspool::fs::write(folder().path().join("file"), "x").await.unwrap();
}

#[test]
fn no_blocking_call_is_interrupted_after_a_run() {
    in_own_process(|| {
        for (backend, workers) in backends().into_iter().flat_map(|it| [(it, 1), (it, 2)]) {
            let builder = Runtime::builder().io_backend(backend).workers(workers);
            assert_undisturbed(|| builder.build().unwrap().run(use_a_file_and_a_socket()));
        }
    });
}

#[test]
fn no_blocking_call_is_interrupted_after_a_panic_or_with_dedicated_threads() {
    in_own_process(|| {
        for backend in backends() {
            let builder = || Runtime::builder().io_backend(backend).workers(1);
            let dedicated = builder().dedicated_io_threads(true);
            assert_undisturbed(|| dedicated.build().unwrap().run(use_a_file_and_a_socket()));
            let panics = async {
                use_a_file_and_a_socket().await;
                resume_unwind(Box::new(()));
            };
            let run = AssertUnwindSafe(|| builder().build().unwrap().run(panics));
            assert_undisturbed(|| assert!(catch_unwind(run).is_err()));
        }
    });
}

#[test]
fn no_blocking_call_is_interrupted_after_asking_for_a_ring() {
    in_own_process(|| {
        assert_undisturbed(|| drop(Runtime::builder().io_backend(IoBackend::Uring).build()));
        assert_undisturbed(|| drop(Runtime::builder().aio_backend(AioBackend::Uring).build()));
        assert_undisturbed(|| drop(one_worker().fallback_reason().map(ToString::to_string)));
    });
}

#[test]
fn no_blocking_call_is_interrupted_after_a_loop_of_ones_own() {
    in_own_process(|| {
        assert_undisturbed(|| {
            let (main, handle) = unspool::Thread::with_handle(use_a_file_and_a_socket());
            Workers::new().unwrap().enter(|workers| {
                let mut ready = vec![main];
                while !handle.is_finished() {
                    match ready.pop() {
                        Some(thread) => workers.answer(thread.force()),
                        None => ready.extend(workers.poll(None).unwrap()),
                    }
                }
            });
            handle.join_blocking().unwrap();
        });
    });
}
