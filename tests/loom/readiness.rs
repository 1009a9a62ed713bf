//! A source's readiness: no event is lost between an attempt, the clearing, and the wait.

use loom::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use loom::thread::spawn;
use std::io::{self, ErrorKind};
use std::net::{Shutdown, SocketAddr};
use std::sync::{Arc, mpsc};
use std::time::Instant;
use unspool::net::TcpStream;
use unspool::trace::{Lot, Request};
use unspool::world::*;
use unspool::{Thread, Trace};

/// A stream of zeros, of which `unread` have arrived.
#[derive(Default)]
pub struct Zeros {
    unread: AtomicUsize,
    readiness: Readiness,
}

struct OneStream(Arc<Zeros>);

impl Clock for OneStream {
    fn now(&self) -> Instant {
        unreachable!()
    }
    fn create_timer(&self, _: Instant) -> TimerId {
        unreachable!()
    }
    fn cancel_timer(&self, _: TimerId) {}
}

impl Network for OneStream {
    fn listen(&self, _: SocketAddr, _: &SocketSetup) -> io::Result<Arc<dyn Listener>> {
        unreachable!()
    }
    fn connect(&self, _: SocketAddr, _: &SocketSetup) -> io::Result<Arc<dyn ByteStream>> {
        Ok(self.0.clone())
    }
}

impl Source for Zeros {
    fn readiness(&self) -> &Readiness {
        &self.readiness
    }
}

impl ByteStream for Zeros {
    fn finish_connect(&self) -> io::Result<()> {
        Ok(())
    }
    fn read(&self, _: &mut [u8]) -> io::Result<usize> {
        if self.unread.load(Relaxed) == 0 {
            return Err(ErrorKind::WouldBlock.into());
        }
        self.unread.fetch_sub(1, Relaxed);
        Ok(1)
    }
    fn write(&self, _: &[u8]) -> io::Result<usize> {
        unreachable!()
    }
    fn shutdown(&self, _: Shutdown) -> io::Result<()> {
        unreachable!()
    }
    fn local_addr(&self) -> io::Result<SocketAddr> {
        unreachable!()
    }
    fn peer_addr(&self) -> io::Result<SocketAddr> {
        unreachable!()
    }
}

/// Runs the thread until it ends or is parked.
fn run(thread: Thread, lot: &Lot) {
    let mut next = Some(thread);
    while let Some(thread) = next.take() {
        next = match thread.force() {
            Trace::Nbio(call) => Some(call.defer()),
            Trace::Wait(mut wait, rest) => {
                for request in wait.drain() {
                    let Request::Ready(request) = request else { panic!() };
                    request.subscribe();
                }
                lot.park(rest)
            }
            _ => None,
        };
    }
}

async fn read_two() -> io::Result<()> {
    TcpStream::connect("127.0.0.1:1").await?.read_exact(&mut [0; 2]).await
}

/// Reads two bytes by waiting for readiness, and then trying.
async fn try_to_read_two() -> io::Result<()> {
    let (stream, mut left) = (TcpStream::connect("127.0.0.1:1").await?, 2);
    while left > 0 {
        stream.readable().await?;
        left -= stream.try_read(&mut [0]).unwrap_or(0);
    }
    Ok(())
}

/// Runs a thread that reads until it is parked. The receiver gets it when it is woken.
pub fn start_reading(zeros: &Arc<Zeros>) -> (Lot, mpsc::Receiver<Thread>) {
    let (network, (resume, woken)) = (Arc::new(OneStream(zeros.clone())), mpsc::channel());
    let lot = Lot::new(move |thread| resume.send(thread).unwrap());
    let world = World::builder(network.clone()).network(network).build();
    world.enter(|| run(Thread::new(read_two()), &lot));
    (lot, woken)
}

fn two_arrivals(zeros: &Zeros) {
    for _ in 0..2 {
        zeros.unread.fetch_add(1, Relaxed);
        zeros.readiness.set(&[Interest::Read]);
    }
}

/// Runs `reader` while `events` happen on another OS thread.
fn read_during(
    reader: impl Future<Output = io::Result<()>> + Send + 'static,
    events: fn(&Zeros),
) -> io::Result<()> {
    let zeros = Arc::new(Zeros::default());
    let network = Arc::new(OneStream(zeros.clone()));
    let (resume, woken) = mpsc::channel();
    let lot = Lot::new(move |thread| resume.send(thread).unwrap());
    let (reader, outcome) = Thread::with_handle(reader);
    let kernel = spawn(move || events(&zeros));
    let world = World::builder(network.clone()).network(network).build();
    world.enter(|| run(reader, &lot));
    kernel.join().unwrap();
    world.enter(|| woken.try_iter().for_each(|reader| run(reader, &lot)));
    assert!(outcome.is_finished(), "the reader was never woken");
    outcome.join_blocking().unwrap()
}

#[test]
fn a_reader_gets_data_whenever_it_arrives() {
    loom::model(|| read_during(read_two(), two_arrivals).unwrap());
}

#[test]
fn a_wait_for_readiness_ends_whenever_data_arrives() {
    loom::model(|| read_during(try_to_read_two(), two_arrivals).unwrap());
}

#[test]
fn a_reader_gets_a_failure_whenever_it_happens() {
    loom::model(|| {
        let error =
            read_during(read_two(), |zeros| zeros.readiness.fail(ErrorKind::OutOfMemory.into()));
        assert_eq!(error.unwrap_err().kind(), ErrorKind::OutOfMemory);
    });
}
