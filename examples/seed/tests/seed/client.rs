//! A downloading peer, for the simulator and for real sockets.

use crate::maker::Torrent;
use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::time::Duration;
use unspool::net::TcpStream;
use unspool::time::{now, sleep};

pub const CHOKE: u8 = 0;
pub const UNCHOKE: u8 = 1;
pub const INTERESTED: u8 = 2;
pub const NOT_INTERESTED: u8 = 3;
pub const HAVE: u8 = 4;
pub const BITFIELD: u8 = 5;
pub const REQUEST: u8 = 6;
pub const PIECE_DATA: u8 = 7;
pub const CANCEL: u8 = 8;
pub const HAVE_ALL: u8 = 14;
pub const HAVE_NONE: u8 = 15;
pub const REJECT: u8 = 16;
pub const EXTENDED: u8 = 20;

/// Flags of the handshake.
pub const PLAIN: u64 = 0;
pub const FAST: u64 = 4;
pub const EXTENSIONS: u64 = 1 << 20;

pub fn handshake(hash: [u8; 20], flags: u64) -> Vec<u8> {
    [&b"\x13BitTorrent protocol"[..], &flags.to_be_bytes(), &hash, &[b'x'; 20]].concat()
}

pub fn message(id: u8, payload: &[u8]) -> Vec<u8> {
    [&(payload.len() as u32 + 1).to_be_bytes()[..], &[id], payload].concat()
}

pub fn numbers(values: &[u32]) -> Vec<u8> {
    values.iter().flat_map(|it| it.to_be_bytes()).collect()
}

pub struct Client {
    pub stream: TcpStream,
    /// The seeder's first message, which says what it has.
    pub offer: (u8, Vec<u8>),
    pub is_choked: bool,
    pub chokes: usize,
    pub keep_alives: usize,
}

impl Client {
    pub async fn connect(address: &str, hash: [u8; 20], flags: u64) -> io::Result<Self> {
        let stream = TcpStream::connect(address).await?;
        stream.write_all(&handshake(hash, flags)).await?;
        let mut answer = [0; 68];
        stream.read_exact(&mut answer).await?;
        assert_eq!((&answer[..20], &answer[28..48]), (&handshake(hash, 0)[..20], &hash[..]));
        let offer = (0, Vec::new());
        let mut client = Self { stream, offer, is_choked: true, chokes: 0, keep_alives: 0 };
        client.offer = client.next().await?;
        Ok(client)
    }

    pub async fn send(&self, id: u8, payload: &[u8]) -> io::Result<()> {
        self.stream.write_all(&message(id, payload)).await
    }

    /// The next message that is not a keep-alive. Each of those is answered with another.
    pub async fn next(&mut self) -> io::Result<(u8, Vec<u8>)> {
        let mut len = [0; 4];
        while self.stream.read_exact(&mut len).await.map(|()| len == [0; 4])? {
            self.keep_alives += 1;
            self.stream.write_all(&len).await?;
        }
        let mut body = vec![0; u32::from_be_bytes(len) as usize];
        self.stream.read_exact(&mut body).await?;
        if let CHOKE | UNCHOKE = body[0] {
            self.is_choked = body[0] == CHOKE;
            self.chokes += usize::from(self.is_choked);
        }
        Ok((body[0], body.split_off(1)))
    }

    /// The payload of the next message of this kind.
    pub async fn until(&mut self, id: u8) -> io::Result<Vec<u8>> {
        loop {
            match self.next().await? {
                (found, payload) if found == id => return Ok(payload),
                _ => {}
            }
        }
    }

    pub async fn get_unchoked(&mut self) -> io::Result<()> {
        self.send(INTERESTED, &[]).await?;
        while self.is_choked {
            self.next().await?;
        }
        Ok(())
    }

    /// `None` if the request is rejected.
    pub async fn fetch(&mut self, block: [u32; 3]) -> io::Result<Option<Vec<u8>>> {
        self.send(REQUEST, &numbers(&block)).await?;
        loop {
            match self.next().await? {
                (PIECE_DATA, mut payload) => return Ok(Some(payload.split_off(8))),
                (REJECT, _) => return Ok(None),
                _ => {}
            }
        }
    }

    pub async fn download(&mut self, torrent: &Torrent) -> io::Result<()> {
        self.download_blocks(torrent, &mut torrent.blocks().into(), Duration::ZERO).await
    }

    /// Takes each block out of `wanted` as it comes, checks it, and pauses. Needs [`FAST`].
    pub async fn download_blocks(
        &mut self,
        torrent: &Torrent,
        wanted: &mut VecDeque<[u32; 3]>,
        pause: Duration,
    ) -> io::Result<()> {
        self.send(INTERESTED, &[]).await?;
        let mut asked = Vec::new();
        while !wanted.is_empty() {
            let room = if self.is_choked { 0 } else { 8 - asked.len() };
            let new =
                Vec::from_iter(wanted.iter().copied().filter(|it| !asked.contains(it)).take(room));
            let requests = Vec::from_iter(new.iter().flat_map(|it| message(REQUEST, &numbers(it))));
            self.stream.write_all(&requests).await?;
            asked.extend(new);
            let (id @ (PIECE_DATA | REJECT), payload) = self.next().await? else { continue };
            let at = asked.iter().position(|it| payload.starts_with(&numbers(&it[..2])));
            let block = asked.remove(at.expect("an answer to no request"));
            if id == PIECE_DATA {
                assert!(payload[8..] == *torrent.bytes_of(block), "wrong bytes for {block:?}");
                wanted.remove(wanted.iter().position(|it| *it == block).unwrap());
            }
            if !pause.is_zero() {
                sleep(pause).await;
            }
        }
        Ok(())
    }
}

/// Discards what comes, and returns how many whole seconds passed before the seeder closed.
pub async fn seconds_until_closed(stream: &TcpStream) -> u64 {
    let start = now();
    loop {
        match stream.receive().await {
            Ok(bytes) if !bytes.is_empty() => {}
            Err(error) if error.kind() != ErrorKind::ConnectionReset => panic!("{error}"),
            _ => return (now() - start).as_secs_f64().round() as u64,
        }
    }
}
