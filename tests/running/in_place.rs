use crate::{on_each_runtime, one_worker, watched};
use futures_channel::oneshot;
use futures_util::AsyncWriteExt;
use std::io::Write;
use std::pin::pin;
use std::sync::mpsc;
use std::time::Duration;
use unspool::net::TcpListener;
use unspool::schedulers::workers::IoBackend;
use unspool::time::{sleep, timeout};
use unspool::{Handle, JoinSet, block_in_place, fork, yield_now};

const MS: Duration = Duration::from_millis(1);

#[test]
fn the_workers_threads_sockets_and_timers_go_on() {
    let program = async || {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        let ((say, hear), (go, gone)) = (mpsc::channel(), oneshot::channel());
        let server = fork(async move {
            let (socket, _) = listener.accept().await.unwrap();
            sleep(MS).await;
            say.send(socket.receive().await.unwrap().to_vec()).unwrap();
            gone.await.unwrap()
        });
        let server = server.await;
        sleep(MS).await;
        let heard = block_in_place(|| {
            std::net::TcpStream::connect(address).unwrap().write_all(b"!").unwrap();
            hear.recv().unwrap()
        });
        go.send(heard).unwrap();
        assert_eq!(server.await.unwrap(), b"!");
    };
    watched(move || {
        one_worker().run(program());
        one_worker().block_on(program());
    });
}

#[test]
fn more_threads_than_workers_block_at_once_and_wait_for_others() {
    on_each_runtime(|runtime| {
        let all_blocked = std::sync::Arc::new(std::sync::Barrier::new(6));
        let sum = runtime.block_on(async {
            let mut set = JoinSet::new();
            for number in 0..6 {
                let all_blocked = all_blocked.clone();
                set.fork(async move {
                    let child = block_in_place(|| {
                        all_blocked.wait();
                        Handle::current().unwrap().block_on(async {
                            fork(sleep(MS)).await.await.unwrap();
                            number
                        })
                    });
                    yield_now().await;
                    child
                });
            }
            set.join_all().await.into_iter().sum::<u32>()
        });
        assert_eq!(sum, 15);
    });
}

#[test]
fn short_blocks_lose_no_thread() {
    on_each_runtime(|runtime| {
        let rounds = async |pause: u64| {
            for round in 0..100 {
                let child = fork(async move { round }).now();
                block_in_place(|| std::thread::sleep(Duration::from_micros(pause)));
                assert_eq!(child.await.unwrap(), round);
            }
        };
        let all = (0..4).map(|n| runtime.handle().fork(rounds(n * 100)));
        assert_eq!(runtime.block_on(JoinSet::from_iter(all).join_all()).len(), 4);
    });
}

#[test]
fn a_block_that_waits_for_a_thread_ends_with_the_runtime() {
    watched(|| {
        let runtime = unspool::Runtime::builder().workers(1).start().unwrap();
        let (began, has_begun) = mpsc::channel();
        let blocker = runtime.handle().fork(async move {
            let (keep, hear) = mpsc::channel::<()>();
            let keeper = fork(async move {
                let _keep = keep;
                began.send(()).unwrap();
                std::future::pending::<()>().await;
            });
            keeper.now();
            block_in_place(|| hear.recv())
        });
        has_begun.recv().unwrap();
        drop(runtime);
        assert!(blocker.join_blocking().unwrap().is_err());
    });
}

#[test]
fn a_block_that_waits_for_a_thread_parked_at_its_worker_ends_with_the_runtime() {
    watched(|| {
        // The end comes before, during and after the substitute's start.
        for pause in [0, 100, 200, 400, 5000].map(Duration::from_micros) {
            let runtime = unspool::Runtime::builder().workers(1).start().unwrap();
            let (began, has_begun) = mpsc::channel();
            let blocker = runtime.handle().fork(async move {
                let ((keep, hear), (park, parked)) = (mpsc::channel::<()>(), oneshot::channel());
                let keeper = fork(async move {
                    let _keep = keep;
                    park.send(()).unwrap();
                    std::future::pending::<()>().await;
                });
                keeper.now();
                parked.await.unwrap();
                began.send(()).unwrap();
                block_in_place(|| hear.recv())
            });
            has_begun.recv().unwrap();
            std::thread::sleep(pause);
            drop(runtime);
            assert!(blocker.join_blocking().unwrap().is_err());
        }
    });
}

#[test]
fn outside_a_runtime_it_is_a_plain_call() {
    assert_eq!(block_in_place(|| 1), 1);
}

#[test]
fn the_workers_threads_go_on_with_their_files() {
    watched(|| {
        one_worker().run(async {
            let file = unspool::fs::File::from_std(tempfile::tempfile().unwrap());
            let ((began, has_begun), (say, hear)) = (oneshot::channel(), mpsc::channel());
            let writer = async move {
                file.write_all_at(b"a", 0).await.unwrap();
                began.send(()).unwrap();
                for offset in 1..4 {
                    file.write_all_at(b"b", offset).await.unwrap();
                }
                say.send(file.metadata().await.unwrap().len()).unwrap();
            };
            fork(writer).await;
            has_begun.await.unwrap();
            assert_eq!(block_in_place(move || hear.recv()), Ok(4));
        });
    });
}

#[test]
fn a_socket_that_the_workers_ring_reads_goes_on() {
    watched(|| {
        let builder = unspool::Runtime::builder().workers(1).io_backend(IoBackend::Uring);
        let Ok(runtime) = builder.build() else { return eprintln!("skipped: no io_uring") };
        runtime.run(async {
            let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
            let mut client = std::net::TcpStream::connect(listener.local_addr().unwrap()).unwrap();
            let (socket, _) = listener.accept().await.unwrap();
            for byte in 0..3 {
                assert!(timeout(MS, socket.receive()).await.is_err());
                let heard = block_in_place(|| {
                    client.write_all(&[byte]).unwrap();
                    Handle::current().unwrap().block_on(socket.receive())
                });
                assert_eq!(*heard.unwrap(), [byte]);
            }
        });
    });
}

#[test]
fn jobs_and_writes_that_the_step_has_begun_can_be_finished_in_the_block() {
    let program = async || {
        let handle = Handle::current().unwrap();
        let mut file = unspool::fs::File::from_std(tempfile::tempfile().unwrap());
        AsyncWriteExt::write_all(&mut file, b"behind").await.unwrap();
        block_in_place(|| handle.block_on(file.flush())).unwrap();
        assert_eq!(file.metadata().await.unwrap().len(), 6);

        let mut both = pin!(unspool::future::join(unspool::blio(|| 7), file.sync_all()));
        assert!(futures_util::poll!(&mut both).is_pending());
        let (value, synced) = block_in_place(|| handle.block_on(both));
        assert_eq!((value, synced.unwrap()), (7, ()));
    };
    watched(move || {
        one_worker().run(program());
        one_worker().block_on(program());
        unspool::Runtime::builder().workers(2).build().unwrap().block_on(program());
    });
}

#[test]
fn a_detached_thread_can_block_on_a_job_that_it_has_begun() {
    on_each_runtime(|runtime| {
        let detached = runtime.handle().fork(async {
            unspool::detach().await;
            let mut job = pin!(unspool::blio(|| 8));
            assert!(futures_util::poll!(&mut job).is_pending());
            Handle::current().unwrap().block_on(job)
        });
        assert_eq!(runtime.block_on(detached).unwrap(), 8);
    });
}
