//! A sample of each version of schedules, with the run that it names. None is ever changed.

use crate::HOUR;
use unspool::schedulers::sim::{Schedule, Simulation};

/// Threads that race through a lock, a socket and a timer, and the order in which they got on.
async fn order_of_events() -> String {
    use unspool::net::{TcpListener, TcpStream};
    let log = std::sync::Arc::new(unspool::sync::Mutex::new(String::new()));
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (address, mut clients) = (listener.local_addr().unwrap(), Vec::new());
    for name in ['a', 'b', 'c'] {
        let log = log.clone();
        let client = unspool::fork(async move {
            let stream = TcpStream::connect(address).await.unwrap();
            for _ in 0..2 {
                log.lock().await.push(name);
                stream.write_all(&[name as u8 - 32]).await.unwrap();
                let other = unspool::select! {
                    () = unspool::yield_now() => '.',
                    () = unspool::time::sleep(std::time::Duration::ZERO) => '-',
                };
                log.lock().await.push(other);
            }
        });
        clients.push(client.await);
    }
    for _ in 0..3 {
        let (mut byte, (stream, _)) = ([0], listener.accept().await.unwrap());
        for _ in 0..2 {
            unspool::time::timeout(HOUR, stream.read_exact(&mut byte)).await.unwrap().unwrap();
            log.lock().await.push(byte[0].into());
        }
    }
    for client in clients {
        client.join().await.unwrap();
    }
    log.lock().await.clone()
}

#[test]
fn version_1_switches_at_every_item_of_a_long_stream() {
    let program = async {
        let (start, mut items) = (unspool::time::now(), unspool::stream::iter(0..300));
        while unspool::stream::next(&mut items).await.is_some() {}
        (unspool::time::now() - start).as_micros()
    };
    // Each step takes a microsecond.
    assert_eq!(Simulation::new(0).replay(&"v1-list".parse().unwrap(), program).unwrap(), 300);
}

#[test]
fn every_version_names_the_run_that_it_always_did() {
    let samples = [
        ("v1-list", "abcA.a.b.c.ABBCC.."),
        ("v1-list-1x1-4x2-9x1", "ba.bc.aAABBC..c..C"),
        ("v1-random-0", "a.Aa-Ac-c.b.b.CCBB"),
        ("v1-pct-0-3-50", "bBc-bBC-cCa--A.aA."),
        ("v1.1-list", "a-a-b-b-c-c-AABBCC"),
        ("v1.1-list-1x1-4x2-9x1", "ab-a--b-AABBc-c-CC"),
        ("v1.1-random-0", "ac--abAc-A-b-C-CBB"),
        ("v1.1-pct-0-3-50", "bB-bB-c-c-a-a-CCAA"),
    ];
    for (text, order) in samples {
        let schedule: Schedule = text.parse().unwrap();
        assert_eq!(schedule.to_string(), text);
        assert_eq!(
            Simulation::new(0).replay(&schedule, order_of_events()).unwrap(),
            order,
            "{text}"
        );
    }
}
