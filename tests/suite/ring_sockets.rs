//! What is special to sockets on io_uring. All of `sockets` runs there too.

use crate::support::*;
use std::sync::Arc;
use unspool::schedulers::workers::IoBackend;
use unspool::time::{sleep, timeout};
use unspool::{Handle, Runtime, fork, yield_now};

fn on_small_rings<F: Future<Output = ()> + Send + 'static>(test: impl Fn() -> F) {
    if has_uring() {
        let builder =
            || Runtime::builder().io_backend(IoBackend::Uring).ring_buffers(4).ring_entries(8);
        in_each_layout(builder, test);
    }
}

#[test]
fn four_buffers_serve_a_hundred_senders_with_slow_readers() {
    on_small_rings(|| async {
        let content = Arc::new(numbered(150_000));
        let mut readers = Vec::new();
        for _ in 0..100 {
            let ((client, server), sent, expected) =
                (connected().await, content.clone(), content.clone());
            let read = async move {
                let (mut received, mut buffer) = (Vec::new(), [0; 9000]);
                while let count @ 1.. = server.read(&mut buffer).await.unwrap() {
                    received.extend_from_slice(&buffer[..count]);
                    sleep(MS).await;
                }
                assert!(received == *expected);
            };
            readers.push(fork(read).await);
            let write = async move {
                for burst in sent.chunks(30_000) {
                    sleep(8 * MS).await;
                    client.write_all(burst).await.unwrap();
                }
            };
            fork(write).await;
        }
        for reader in readers {
            reader.join().await.unwrap();
        }
    });
}

#[test]
fn a_stream_keeps_its_order_as_it_moves_from_ring_to_ring() {
    on_small_rings(|| async {
        let (client, mut server) = connected().await;
        let write = async move {
            client.set_nodelay(true).unwrap();
            for chunk in numbered(100_000).chunks(100) {
                client.write_all(chunk).await.unwrap();
                if chunk[0] % 16 == 0 { sleep(MS).await } else { yield_now().await }
            }
        };
        fork(write).await;
        let mut received = Vec::new();
        for worker in 0.. {
            let read = async move { (server.receive().await.unwrap().to_vec(), server) };
            let bytes;
            (bytes, server) =
                Handle::current().unwrap().fork_on(worker, read).join().await.unwrap();
            if bytes.is_empty() {
                break;
            }
            received.extend(bytes);
        }
        assert!(received == numbered(100_000));
    });
}

#[test]
fn three_thousand_receives_time_out_at_once_on_a_ring_of_eight() {
    in_own_process(|| {
        let pairs = (crate::process::set_descriptor_limit(None).saturating_sub(100) / 2).min(3000);
        on_small_rings(|| async move {
            let mut all = Vec::new();
            for _ in 0..pairs {
                all.push(connected().await);
            }
            let waits = all.iter().map(|(_, server)| timeout(10 * MS, server.receive()));
            assert!(futures_util::future::join_all(waits).await.iter().all(Result::is_err));
            // In one step, so that the completions overflow their queue.
            for (client, _) in &all {
                socket2::SockRef::from(&client.descriptor().unwrap()).send(b"late").unwrap();
            }
            for (client, server) in all {
                assert_eq!(&*server.receive().await.unwrap(), b"late");
                client.set_reset_on_close(true).unwrap();
            }
        });
    });
}
