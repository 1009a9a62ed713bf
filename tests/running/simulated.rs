use crate::HOUR;
use std::io;
use unspool::Handle;
use unspool::net::TcpStream;
use unspool::schedulers::sim::{self, FailureKind, Search, Simulation};

async fn connect() -> io::Result<()> {
    TcpStream::connect("127.0.0.1:1").await.map(drop)
}

#[test]
fn an_error_fails_the_run_and_is_shown() {
    let failure = Simulation::new(0).search_fallible(Search::random(1), connect).unwrap_err();
    assert_eq!(failure.kind(), FailureKind::Error);
    assert!(failure.message().contains("ConnectionRefused"), "{failure}");
    let on_a_host = Simulation::new(0).try_run(async {
        sim::start_fallible_host("client", connect);
        unspool::time::sleep(HOUR).await;
    });
    assert_eq!(on_a_host.unwrap_err().kind(), FailureKind::Error);
}

#[test]
fn a_handle_forks_in_the_simulation_and_cannot_block_it() {
    Simulation::new(0).run(async {
        let handle = Handle::current().unwrap();
        assert_eq!(handle.enter(|| handle.fork(async { 1 })).await.unwrap(), 1);
        let blocker = handle.clone().fork(async move { handle.block_on(async {}) });
        assert!(blocker.await.unwrap_err().to_string().contains("simulation"));
    });
}
