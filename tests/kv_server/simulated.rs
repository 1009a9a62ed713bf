//! The server in the simulator, where time is exact and every order of threads can be tried.

use crate::example::redis::Database;
use crate::example::server;
use crate::harness::{Client, bulk, confirmation, encode};
use std::sync::Arc;
use std::time::Duration;
use unspool::net::{TcpListener, TcpStream};
use unspool::schedulers::sim::{self, Exit, Link, Search, Simulation};
use unspool::signal::Signal;
use unspool::time::{now, sleep};
use unspool::{fork, join};

const MS: Duration = Duration::from_millis(1);

fn simulation() -> Simulation {
    Simulation::new(0).link(Link::new().latency(MS..=5 * MS).short_io(0.2))
}

async fn start_server() -> Arc<Database> {
    let serve = async |database| {
        let termination = server::termination().unwrap();
        let listener = TcpListener::bind("0.0.0.0:6379").await.unwrap();
        server::serve(listener, database, termination).await.unwrap();
    };
    let database = Arc::new(Database::default());
    let shared = Arc::clone(&database);
    sim::start_host("kv", move || serve(Arc::clone(&shared)));
    sleep(MS).await;
    database
}

/// Returns how long the server took to exit.
async fn terminate() -> Duration {
    let start = now();
    sim::signal("kv", Signal::TERMINATE);
    assert_eq!(sim::wait_for("kv").await, Exit::Returned);
    let elapsed = now() - start;
    // As the end of its process would.
    sim::kill("kv");
    elapsed
}

async fn connect() -> TcpStream {
    TcpStream::connect("kv:6379").await.unwrap()
}

async fn exchange(socket: &TcpStream, request: &str, reply: &str) {
    let mut received = vec![0; reply.len()];
    let (written, read) =
        join!(socket.write_all(request.as_bytes()), socket.read_exact(&mut received));
    written.and(read).unwrap();
    assert_eq!(String::from_utf8_lossy(&received), reply);
}

/// Fails on a reset.
async fn rest_of(socket: &TcpStream) -> String {
    let mut rest = Vec::new();
    loop {
        match &*socket.receive().await.unwrap() {
            [] => return String::from_utf8(rest).unwrap(),
            bytes => rest.extend_from_slice(bytes),
        }
    }
}

#[test]
fn keys_expire_and_are_freed_without_being_asked_for() {
    simulation().check(Search::random(5), || async {
        start_server().await;
        let client = connect().await;
        let sets = String::from_iter((0..600).map(|key| format!("SET {key} v EX 10\r\n")));
        exchange(&client, &sets, &"+OK\r\n".repeat(600)).await;
        sleep(9000 * MS).await;
        exchange(&client, "get 599\r\ndbsize\r\n", "$1\r\nv\r\n:600\r\n").await;
        sleep(1100 * MS).await;
        exchange(&client, "dbsize\r\nget 599\r\n", ":0\r\n$-1\r\n").await;
    });
}

#[test]
fn subscribers_hear_every_message_and_an_idle_server_stops_at_once() {
    let program = || async {
        start_server().await;
        let (publisher, subscribers) = (connect().await, [connect().await, connect().await]);
        for subscriber in &subscribers {
            exchange(subscriber, "subscribe c\r\n", &confirmation("subscribe", "c", 1)).await;
        }
        exchange(&publisher, "publish c 1\r\npublish c 2\r\n", ":2\r\n:2\r\n").await;
        assert!(terminate().await < 200 * MS);
        for subscriber in &subscribers {
            let messages = ["1", "2"].map(|text| encode(&["message", "c", text]));
            assert_eq!(rest_of(subscriber).await, messages.concat());
        }
        assert!(TcpStream::connect("kv:6379").await.is_err());
    };
    simulation().check(Search::random(100), program);
    simulation().check_determinism(5, program).unwrap();
}

#[test]
fn a_subscriber_that_does_not_read_holds_up_no_publisher() {
    Simulation::new(0).run(async {
        start_server().await;
        let (publisher, slow) = (connect().await, connect().await);
        exchange(&slow, "subscribe c\r\n", &confirmation("subscribe", "c", 1)).await;
        let publish = encode(&["publish", "c", &"x".repeat(1 << 20)]);
        for _ in 0..20 {
            exchange(&publisher, &publish, ":1\r\n").await;
        }
        slow.write_all(b"quit\r\n").await.unwrap();
        let heard = rest_of(&slow).await;
        let missed = 20 - heard.matches("*3\r\n$7\r\nmessage").count();
        assert!(
            heard.contains(&format!("\r\n-LAGGED this subscriber missed {missed} messages\r\n"))
        );
    });
}

#[test]
fn what_was_on_its_way_at_sigterm_is_answered() {
    simulation().check(Search::random(100), || async {
        start_server().await;
        let (pipeliner, slow) = (connect().await, connect().await);
        pipeliner.write_all("ping\r\n".repeat(100).as_bytes()).await.unwrap();
        slow.write_all(b"*2\r\n$4\r\necho\r\n$4\r\nla").await.unwrap();
        let finish_late = async {
            sleep(250 * MS).await;
            exchange(&slow, "te\r\n", &bulk("late")).await;
        };
        let (elapsed, ()) = join!(terminate(), finish_late);
        assert!(elapsed < 2000 * MS);
        assert_eq!(rest_of(&pipeliner).await, "+PONG\r\n".repeat(100));
    });
}

#[test]
fn under_load_it_exits_in_two_seconds_with_every_command_that_it_ran_answered() {
    simulation().check(Search::random(20), || async {
        let database = start_server().await;
        let deaf = connect().await;
        exchange(&deaf, &encode(&["set", "k", &"x".repeat(100_000)]), "+OK\r\n").await;
        deaf.write_all("get k\r\n".repeat(100).as_bytes()).await.unwrap();

        let busy = Arc::new(connect().await);
        let writer = Arc::clone(&busy);
        fork(async move {
            let mut sets = (0..).map(|key| format!("set {key} v\r\n"));
            while writer.write_all(sets.next().unwrap().as_bytes()).await.is_ok() {
                sleep(3 * MS).await;
            }
        })
        .await;
        sleep(50 * MS).await;
        let (elapsed, replies) = join!(terminate(), rest_of(&busy));
        assert!(elapsed < 2000 * MS);
        let count = replies.lines().count();
        assert!(count > 50 && replies == "+OK\r\n".repeat(count));
        assert_eq!(Client::new(&database).send("del k\ndbsize\n"), format!(":1\r\n:{count}\r\n"));
    });
}
