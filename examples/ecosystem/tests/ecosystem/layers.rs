//! A layer sees and answers the calls that hyper makes for axum.

use std::io::ErrorKind;
use unspool::net::{TcpListener, TcpStream};
use unspool::schedulers::layers::Name;
use unspool::trace::{Answer, IoCall, IoKind, Layer};
use unspool::{Runtime, fork, this_thread};
use unspool_ecosystem::server::serve;

/// Fails every third write of the threads that have no name, which are the server's.
#[derive(Default)]
struct Flaky(u32);

impl Layer for Flaky {
    fn on_call(&mut self, call: &IoCall<'_>) -> Answer {
        if call.kind() != IoKind::Write || call.with_tag(|_: &Name| ()).is_some() {
            return Answer::GO;
        }
        self.0 += 1;
        if self.0.is_multiple_of(3) { Answer::fail(ErrorKind::BrokenPipe) } else { Answer::GO }
    }
}

#[test]
fn every_third_reply_is_lost_under_a_layer_that_fails_every_third_write() {
    let runtime = Runtime::builder().workers(1).layer(Flaky::default).build().unwrap();
    let answered = runtime.run(async {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (address, mut answered) = (listener.local_addr().unwrap(), Vec::new());
        fork(serve(listener, None)).await;
        this_thread::set_tag(Name::new("client"));
        for _ in 0..6 {
            let client = TcpStream::connect(address).await.unwrap();
            client.write_all(b"GET / HTTP/1.1\r\nHost: test\r\n\r\n").await.unwrap();
            answered
                .push(client.receive().await.is_ok_and(|reply| reply.starts_with(b"HTTP/1.1 200")));
        }
        answered
    });
    assert_eq!(answered, [true, true, false, true, true, false]);
}
