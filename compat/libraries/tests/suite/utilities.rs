//! tokio-util and tokio-stream.

use crate::{Gate, MS, listen, numbered, on_each_runtime, spawn_many};
use futures_util::SinkExt;
use std::rc::Rc;
use tokio::io::AsyncReadExt;
use tokio::net::TcpStream;
use tokio::sync::{broadcast, mpsc, watch};
use tokio::time::{Instant, interval};
use tokio_stream::wrappers::{
    BroadcastStream, IntervalStream, ReceiverStream, TcpListenerStream, WatchStream,
};
use tokio_stream::{StreamExt, StreamMap};
use tokio_util::codec::{Framed, LinesCodec};
use tokio_util::io::{ReaderStream, StreamReader};
use tokio_util::sync::{CancellationToken, PollSender};
use tokio_util::task::{LocalPoolHandle, TaskTracker};
use tokio_util::time::DelayQueue;

#[test]
fn a_codec_frames_many_connections() {
    on_each_runtime(|| async {
        let (listener, address) = listen().await;
        tokio::spawn(async {
            let mut connections = TcpListenerStream::new(listener);
            while let Some(stream) = connections.next().await {
                let mut lines = Framed::new(stream.unwrap(), LinesCodec::new());
                tokio::spawn(async move {
                    while let Some(line) = lines.next().await {
                        lines.send(line.unwrap().to_uppercase()).await.unwrap();
                    }
                });
            }
        });
        let clients = spawn_many(16, |task| async move {
            let stream = TcpStream::connect(address).await.unwrap();
            let mut lines = Framed::new(stream, LinesCodec::new());
            for turn in 0..20 {
                lines.send(format!("line {task} {turn}")).await.unwrap();
                assert_eq!(lines.next().await.unwrap().unwrap(), format!("LINE {task} {turn}"));
            }
        });
        clients.join_all().await;
    });
}

#[test]
fn a_token_cancels_tracked_tasks() {
    on_each_runtime(|| async {
        let (gate, token, tracker) = (Gate::new(), CancellationToken::new(), TaskTracker::new());
        let spawn =
            |_| tracker.spawn(token.child_token().run_until_cancelled_owned(gate.clone().pass()));
        let tasks: Vec<_> = (0..50).map(spawn).collect();
        gate.arrivals(50).await;
        token.cancel();
        tracker.close();
        tracker.wait().await;
        for task in tasks {
            assert_eq!(task.await.unwrap(), None);
        }
    });
}

#[test]
fn a_delay_queue_yields_in_order_of_time_what_was_not_removed() {
    on_each_runtime(|| async {
        let (mut queue, start) = (DelayQueue::new(), Instant::now());
        let keys = [30, 10, 40, 20].map(|delay| queue.insert_at(delay, start + MS * delay));
        queue.remove(&keys[2]);
        assert_eq!(queue.map(|due| due.into_inner()).collect::<Vec<_>>().await, [10, 20, 30]);
        assert!(start.elapsed() >= MS * 30);
    });
}

#[test]
fn a_local_pool_runs_futures_that_are_not_send() {
    on_each_runtime(|| async {
        let pool = LocalPoolHandle::new(2);
        let tasks = spawn_many(8, |number| {
            pool.spawn_pinned(move || async move {
                let number = Rc::new(number);
                tokio::time::sleep(MS).await;
                *number
            })
        });
        assert_eq!(tasks.join_all().await.into_iter().map(Result::unwrap).sum::<u32>(), 28);
    });
}

#[test]
fn a_file_goes_through_a_stream_and_back() {
    on_each_runtime(|| async {
        let path = std::env::temp_dir().join(format!("libraries-{}.txt", std::process::id()));
        let (text, mut read) = (numbered(0, 50_000), String::new());
        tokio::fs::write(&path, &text).await.unwrap();
        let chunks = ReaderStream::new(tokio::fs::File::open(&path).await.unwrap());
        tokio::fs::remove_file(path).await.unwrap();
        StreamReader::new(chunks).read_to_string(&mut read).await.unwrap();
        assert!(read == text);
    });
}

#[test]
fn a_stream_map_keeps_each_channels_order() {
    on_each_runtime(|| async {
        let mut streams = StreamMap::new();
        for key in 0..8 {
            let (sender, receiver) = mpsc::channel(2);
            streams.insert(key, ReceiverStream::new(receiver));
            tokio::spawn(async {
                let mut numbers = tokio_stream::iter(0..200).map(Ok);
                PollSender::new(sender).send_all(&mut numbers).await.unwrap();
            });
        }
        let mut counts = [0; 8];
        while let Some((key, number)) = streams.next().await {
            assert_eq!(number, counts[key]);
            counts[key] += 1;
        }
        assert_eq!(counts, [200; 8]);
    });
}

#[test]
fn broadcasts_watches_and_intervals_are_streams() {
    on_each_runtime(|| async {
        let ((to_all, all), (to_latest, latest)) = (broadcast::channel(8), watch::channel(0));
        let all = tokio::spawn(BroadcastStream::new(all).map(Result::unwrap).collect::<Vec<_>>());
        let latest = tokio::spawn(WatchStream::new(latest).fold(0, |_, number| number));
        let mut ticks = IntervalStream::new(interval(MS));
        for number in 1..=5 {
            ticks.next().await.unwrap();
            to_all.send(number).unwrap();
            to_latest.send(number).unwrap();
        }
        drop((to_all, to_latest));
        assert_eq!((all.await.unwrap(), latest.await.unwrap()), (vec![1, 2, 3, 4, 5], 5));
        let mut silent = Box::pin(tokio_stream::pending::<()>().timeout(MS));
        assert!(silent.next().await.unwrap().is_err());
    });
}
