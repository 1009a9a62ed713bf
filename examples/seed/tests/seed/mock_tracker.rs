//! Trackers that note what they are told, for the simulator and for real sockets.

use crate::client::numbers;
use futures_util::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use percent_encoding::percent_decode_str;
use std::io;
use std::net::IpAddr;
use std::sync::{Arc, Mutex};
use std::time::Instant;
use unspool::net::{TcpListener, UdpSocket};
use unspool::sync::{Receiver, Sender, unbounded};
use unspool::time::now;

const CONNECTION_ID: [u8; 8] = *b"conn-id!";

#[derive(Clone, Debug)]
pub struct Announce {
    pub at: Instant,
    pub from: IpAddr,
    /// Up to the first field that the seeder has added.
    pub path: String,
    pub info_hash: Vec<u8>,
    pub event: String,
    pub port: u16,
    pub uploaded: u64,
    pub left: u64,
}

pub fn ok(body: &[u8]) -> Vec<u8> {
    [
        format!("HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: {}\r\n\r\n", body.len())
            .as_bytes(),
        body,
    ]
    .concat()
}

#[derive(Clone)]
pub struct Tracker {
    sender: Sender<Announce>,
    heard: Receiver<Announce>,
    /// The next answers, after which it asks for an interval of 100 s. An empty one is silence.
    script: Arc<Mutex<Vec<Vec<u8>>>>,
}

impl Tracker {
    pub fn new() -> Self {
        let (sender, heard) = unbounded();
        Self { sender, heard, script: Arc::default() }
    }

    /// An answer over UDP gets its transaction id here, after its first four bytes.
    pub fn will_answer(&self, answers: impl IntoIterator<Item = Vec<u8>>) {
        self.script.lock().unwrap().extend(answers);
    }

    pub async fn next(&self) -> Announce {
        self.heard.recv().await.unwrap()
    }

    pub fn events(&self) -> Vec<String> {
        std::iter::from_fn(|| self.heard.try_recv().ok()).map(|it| it.event).collect()
    }

    fn answer_to(&self, announce: Announce) -> Option<Vec<u8>> {
        self.sender.try_send(announce).unwrap();
        let mut script = self.script.lock().unwrap();
        (!script.is_empty()).then(|| script.remove(0))
    }

    pub async fn serve_http(self, listener: TcpListener) {
        while let Ok((stream, from)) = listener.accept().await {
            unspool::fork(self.clone().answer_http(stream, from.ip())).await;
        }
    }

    /// Leaves the closing to the client, unless the answer says otherwise.
    pub async fn answer_http(
        self,
        mut stream: impl AsyncRead + AsyncWrite + Unpin,
        from: IpAddr,
    ) -> io::Result<()> {
        let mut request = Vec::new();
        while !request.ends_with(b"\r\n\r\n") {
            let mut byte = [0];
            stream.read_exact(&mut byte).await?;
            request.extend(byte);
        }
        let target = str::from_utf8(&request).unwrap().split(' ').nth(1).unwrap();
        let field = |name: &str| {
            let value =
                target.split(['?', '&']).find_map(|it| it.strip_prefix(name)?.strip_prefix('='));
            Vec::from_iter(percent_decode_str(value.unwrap_or("")))
        };
        let text = |name| String::from_utf8(field(name)).unwrap();
        assert_eq!((field("peer_id").len(), &*text("compact")), (20, "1"));
        let answer = self.answer_to(Announce {
            at: now(),
            from,
            path: target[..target.find("info_hash=").unwrap() - 1].into(),
            info_hash: field("info_hash"),
            event: text("event"),
            port: text("port").parse().unwrap(),
            uploaded: text("uploaded").parse().unwrap(),
            left: text("left").parse().unwrap(),
        });
        let answer = answer.unwrap_or_else(|| ok(b"d8:intervali100e5:peers0:e"));
        stream.write_all(&answer).await?;
        stream.flush().await?;
        if !answer.starts_with(b"HTTP/1.0") {
            stream.read_to_end(&mut request).await?;
        }
        Ok(())
    }

    pub async fn serve_udp(self, socket: UdpSocket) {
        let mut buffer = [0; 2000];
        while let Ok((len, from)) = socket.recv_from(&mut buffer).await {
            let packet = &buffer[..len];
            let number =
                |at, len| packet[at..at + len].iter().fold(0, |n, it| n << 8 | u64::from(*it));
            let answer = if number(8, 4) == 0 {
                assert_eq!((number(0, 8), len), (0x41727101980, 16));
                [&[0; 4][..], &CONNECTION_ID].concat()
            } else {
                assert_eq!((&packet[..8], number(8, 4)), (&CONNECTION_ID[..], 1));
                let answer = self.answer_to(Announce {
                    at: now(),
                    from: from.ip(),
                    path: String::from_utf8_lossy(packet.get(100..).unwrap_or_default()).into(),
                    info_hash: packet[16..36].into(),
                    event: ["", "completed", "started", "stopped"][number(80, 4) as usize].into(),
                    port: number(96, 2) as u16,
                    uploaded: number(72, 8),
                    left: number(64, 8),
                });
                answer.unwrap_or_else(|| numbers(&[1, 100, 0, 1]))
            };
            if let Some((action, body)) = answer.split_at_checked(4) {
                // First one that belongs to no request.
                socket.send_to(&numbers(&[3, !number(12, 4) as u32]), from).await.unwrap();
                socket.send_to(&[action, &packet[12..16], body].concat(), from).await.unwrap();
            }
        }
    }
}
