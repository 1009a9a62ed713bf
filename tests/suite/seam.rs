//! The same library code in worlds of the test's own.

use crate::support::*;
use std::collections::{BTreeMap, VecDeque};
use std::io::{self, ErrorKind};
use std::net::{Shutdown, SocketAddr};
use std::sync::{Arc, Mutex};
use std::task::Waker;
use std::time::{Duration, Instant};
use unspool::net::{TcpListener, TcpStream};
use unspool::time::{interval, now, sleep, timeout};
use unspool::trace::Request;
use unspool::world::*;
use unspool::{Runtime, Thread, Trace};

/// Time that moves only when it is told to.
struct VirtualClock {
    now: Mutex<Instant>,
    made: Counter,
    timers: Mutex<BTreeMap<TimerId, (Instant, Waker)>>,
}

impl Clock for VirtualClock {
    fn now(&self) -> Instant {
        *self.now.lock().unwrap()
    }

    fn create_timer(&self, _: Instant) -> TimerId {
        TimerId(self.made.add() as u64)
    }

    fn cancel_timer(&self, timer: TimerId) {
        self.timers.lock().unwrap().remove(&timer);
    }
}

impl VirtualClock {
    fn work(&self, duration: Duration) {
        *self.now.lock().unwrap() += duration;
    }
}

/// A whole scheduler for one thread. Every timer fires `lateness` after its deadline.
fn in_virtual_time<F: Future<Output = ()> + Send + 'static>(
    lateness: Duration,
    test: impl FnOnce(Arc<VirtualClock>) -> F,
) {
    let (now, made, timers) = (Mutex::new(Instant::now()), Counter::default(), Mutex::default());
    let clock = Arc::new(VirtualClock { now, made, timers });
    let (mut thread, outcome) = Thread::with_handle(test(clock.clone()));
    World::builder(clock.clone()).build().enter(|| {
        loop {
            thread = match thread.force() {
                Trace::Yield(rest) => rest,
                Trace::Nbio(call) => call.defer(),
                Trace::Wait(mut wait, rest) => {
                    let mut timers = clock.timers.lock().unwrap();
                    for request in wait.drain() {
                        let Request::Deadline(request) = request else { panic!("{request:?}") };
                        timers.insert(request.timer(), (request.deadline(), request.into_waker()));
                    }
                    let earliest = timers.values().map(|(deadline, _)| *deadline).min().unwrap();
                    *clock.now.lock().unwrap() = earliest + lateness;
                    rest
                }
                _ => break,
            }
        }
    });
    outcome.join_blocking().unwrap();
    assert!(clock.timers.lock().unwrap().is_empty(), "a timer was never cancelled");
}

#[test]
fn an_hour_passes_at_once_in_virtual_time() {
    in_virtual_time(Duration::ZERO, |_| async {
        let start = now();
        assert!(timeout(HOUR, sleep(2 * HOUR)).await.is_err());
        assert!(timeout(2 * HOUR, sleep(HOUR)).await.is_ok());
        assert_eq!(now() - start, 2 * HOUR);
    });
}

#[test]
fn a_thousand_ticks_with_work_and_late_timers_do_not_drift() {
    in_virtual_time(MS, |clock| async move {
        let (start, mut ticks) = (now(), interval(10 * MS));
        ticks.tick().await;
        for n in 1..=1000 {
            clock.work(3 * MS);
            assert_eq!(ticks.tick().await, start + 10 * MS * n);
        }
        assert_eq!(now() - start, 10_001 * MS);
    });
}

#[test]
fn missed_ticks_are_caught_up_or_skipped() {
    for (skips, expected) in [(false, [10, 20, 30, 40]), (true, [30, 40, 50, 60])] {
        in_virtual_time(Duration::ZERO, |clock| async move {
            let (start, ticks) = (now(), interval(10 * MS));
            let mut ticks = if skips { ticks.skip_missed() } else { ticks };
            ticks.tick().await;
            clock.work(35 * MS);
            for due in expected {
                assert_eq!(ticks.tick().await, start + MS * due);
            }
        });
    }
}

#[test]
fn a_timeout_around_calls_that_do_not_wait_makes_no_timer() {
    in_virtual_time(Duration::ZERO, |clock| async move {
        timeout(HOUR, unspool::nbio(|| ())).await.unwrap();
        assert_eq!(clock.made.get(), 0);
    });
}

#[test]
fn a_world_without_a_network_says_so() {
    in_virtual_time(Duration::ZERO, |_| async {
        let error = TcpListener::bind("127.0.0.1:0").await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Unsupported);
        assert!(error.to_string().contains("lacks a network"));
    });
}

/// Every connection gives back what is written to it, a few bytes at a time.
struct Mirrors;

#[derive(Default)]
struct Mirror {
    bytes: Mutex<VecDeque<u8>>,
    readiness: Readiness,
}

impl Network for Mirrors {
    fn listen(&self, _: SocketAddr, _: &SocketSetup) -> io::Result<Arc<dyn Listener>> {
        Err(ErrorKind::PermissionDenied.into())
    }

    fn connect(&self, _: SocketAddr, _: &SocketSetup) -> io::Result<Arc<dyn ByteStream>> {
        Ok(Arc::new(Mirror::default()))
    }

    fn resolve(&self, host: &str, port: u16) -> io::Result<Vec<SocketAddr>> {
        let known = (host == "mirror.test").then(|| vec![([127, 0, 0, 1], port).into()]);
        known.ok_or_else(|| io::Error::new(ErrorKind::NotFound, "no such host"))
    }
}

impl Source for Mirror {
    fn readiness(&self) -> &Readiness {
        &self.readiness
    }
}

impl ByteStream for Mirror {
    fn finish_connect(&self) -> io::Result<()> {
        Ok(())
    }

    fn read(&self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = io::Read::read(&mut *self.bytes.lock().unwrap(), buffer)?;
        if count == 0 {
            return Err(ErrorKind::WouldBlock.into());
        }
        self.readiness.set(&[Interest::Write]);
        Ok(count)
    }

    fn write(&self, bytes: &[u8]) -> io::Result<usize> {
        let mut held = self.bytes.lock().unwrap();
        let count = bytes.len().min(7 - held.len());
        held.extend(&bytes[..count]);
        drop(held);
        if count == 0 {
            return Err(ErrorKind::WouldBlock.into());
        }
        self.readiness.set(&[Interest::Read]);
        Ok(count)
    }

    fn shutdown(&self, _: Shutdown) -> io::Result<()> {
        Ok(())
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        Err(ErrorKind::Unsupported.into())
    }

    fn peer_addr(&self) -> io::Result<SocketAddr> {
        Err(ErrorKind::Unsupported.into())
    }
}

#[test]
fn the_runtime_runs_the_same_sockets_on_another_network() {
    let runtime = Runtime::builder().workers(2).network(Arc::new(Mirrors)).build().unwrap();
    let main = async {
        let unknown = TcpStream::connect("other.test:7").await.unwrap_err();
        assert_eq!(unknown.to_string(), "cannot look up \"other.test\": no such host");

        let stream = TcpStream::connect("mirror.test:7").await.unwrap();
        assert!(stream.descriptor().is_none());
        let (reader, writer) = stream.into_split();
        unspool::fork(async move { writer.write_all(&numbered(10_000)).await.unwrap() }).await;
        let mut echo = vec![0; 10_000];
        reader.read_exact(&mut echo).await.unwrap();
        assert_eq!(echo, numbered(10_000));
    };
    must_end(|| runtime.run(main));
}
