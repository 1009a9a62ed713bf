//! The room of the `chat` example.

#[path = "../../examples/chat/room.rs"]
mod room;

use crate::support::*;
use std::net::SocketAddr;
use unspool::net::{TcpListener, TcpStream};

struct Client {
    socket: TcpStream,
    unread: Vec<u8>,
}

impl Client {
    async fn enter(address: SocketAddr) -> Self {
        let mut client =
            Self { socket: TcpStream::connect(address).await.unwrap(), unread: vec![] };
        assert!(client.line().await.starts_with("* you are "));
        client
    }

    async fn line(&mut self) -> String {
        loop {
            if let Some(end) = self.unread.iter().position(|&byte| byte == b'\n') {
                return String::from_utf8(self.unread.drain(..=end).take(end).collect()).unwrap();
            }
            let received = self.socket.receive().await.unwrap();
            assert!(!received.is_empty(), "the room closed the connection");
            self.unread.extend_from_slice(&received);
        }
    }
}

async fn open_room() -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    unspool::fork(room::serve(listener)).await;
    address
}

#[test]
fn lines_reach_the_others_as_text_and_an_endless_one_ends_its_speaker() {
    on_each_policy(|| async {
        let address = open_room().await;
        let (mut first, second) = (Client::enter(address).await, Client::enter(address).await);
        assert_eq!(first.line().await, "* 2 has come");
        second.socket.write_all(b"hel").await.unwrap();
        second.socket.write_all(b"lo\x1b[2J\r\n").await.unwrap();
        assert_eq!(first.line().await, "2: hello[2J");
        second.socket.write_all(&[b'x'; 5000]).await.unwrap();
        assert_eq!(first.line().await, "* 2 has left");
    });
}

#[test]
fn a_client_that_never_reads_is_sent_away_and_the_others_miss_nothing() {
    must_end(|| {
        unspool::run(async {
            let address = open_room().await;
            let _deaf = Client::enter(address).await;
            let (mut reader, speaker) =
                (Client::enter(address).await, Client::enter(address).await);
            assert_eq!(reader.line().await, "* 3 has come");
            let mut has_left = false;
            for number in 0..20_000 {
                let text = format!("{number:04000}");
                speaker.socket.write_all(format!("{text}\n").as_bytes()).await.unwrap();
                let mut line = reader.line().await;
                if line == "* 1 has left" {
                    (has_left, line) = (true, reader.line().await);
                }
                assert_eq!(line, format!("3: {text}"));
                if has_left {
                    return;
                }
            }
            panic!("the room holds 80 MB for one client");
        })
    });
}
