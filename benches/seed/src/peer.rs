//! The downloading side. It checks each block's place and first bytes, and stores nothing.

use crate::data::{BLOCK, BYTES, Data, PIECE, PIECES};
use anyhow::{Result, anyhow, bail, ensure};
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::Mutex;
use std::time::{Duration, Instant};

/// Requests that a peer keeps open. BEP 10 gives libtorrent's default as 250.
const PIPELINE: usize = 250;

const UNCHOKE: u8 = 1;
const INTERESTED: u8 = 2;
const NOT_INTERESTED: u8 = 3;
const REQUEST: u8 = 6;
const PIECE_DATA: u8 = 7;
const HAVE_NONE: u8 = 15;
const REJECT: u8 = 16;
const EXTENDED: u8 = 20;

pub struct Peer {
    stream: TcpStream,
    /// The start of a message.
    partial: Vec<u8>,
}

impl Peer {
    /// Opens as a real client does, with the fast extension and the extension protocol.
    pub fn connect(address: SocketAddr, data: &Data) -> Result<Self> {
        let mut stream = TcpStream::connect(address)?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(Duration::from_secs(30)))?;
        let mut hello =
            [b"\x13BitTorrent protocol\0\0\0\0\0\x10\0\x04", &data.info_hash[..]].concat();
        hello.extend(std::iter::repeat_with(|| fastrand::alphanumeric() as u8).take(20));
        put(&mut hello, HAVE_NONE, &[]);
        put(&mut hello, EXTENDED, b"\0d1:md11:lt_donthavei7e11:ut_metadatai2ee4:reqqi500ee");
        stream.write_all(&hello)?;
        stream.read_exact(&mut [0; 68])?;
        Ok(Self { stream, partial: Vec::new() })
    }

    /// Fetches the blocks at these offsets, with a new request for each block that comes.
    pub fn download(
        &mut self,
        mut offsets: impl Iterator<Item = u64>,
        buffer: &mut [u8],
    ) -> Result<()> {
        let (mut output, mut open, mut is_unchoked) = (Vec::new(), 0, false);
        put(&mut output, INTERESTED, &[]);
        loop {
            for offset in offsets.by_ref().take(if is_unchoked { PIPELINE - open } else { 0 }) {
                let fields = [offset / PIECE as u64, offset % PIECE as u64, BLOCK as u64];
                put(
                    &mut output,
                    REQUEST,
                    fields.map(|it| (it as u32).to_be_bytes()).as_flattened(),
                );
                open += 1;
            }
            if is_unchoked && open == 0 {
                put(&mut output, NOT_INTERESTED, &[]);
                return Ok(self.stream.write_all(&output)?);
            }
            self.stream.write_all(&std::mem::take(&mut output))?;
            self.receive(buffer, |message| {
                match message {
                    [UNCHOKE] => is_unchoked = true,
                    [PIECE_DATA, payload @ ..] => {
                        check(payload)?;
                        open -= 1;
                    }
                    [REJECT, ..] => bail!("a request was rejected"),
                    _ => {}
                }
                Ok(())
            })?;
        }
    }

    /// Reads once, and passes on each message that is whole.
    fn receive(
        &mut self,
        buffer: &mut [u8],
        mut handle: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let kept = self.partial.len();
        buffer[..kept].copy_from_slice(&self.partial);
        let count = self.stream.read(&mut buffer[kept..])?;
        ensure!(count > 0, "the seeder closed a connection");
        let mut rest = &buffer[..kept + count];
        while let Some((len, tail)) = rest.split_first_chunk()
            && let Some((message, tail)) = tail.split_at_checked(u32::from_be_bytes(*len) as usize)
        {
            handle(message)?;
            rest = tail;
        }
        self.partial = rest.into();
        Ok(())
    }
}

fn put(output: &mut Vec<u8>, id: u8, payload: &[u8]) {
    output.extend((1 + payload.len() as u32).to_be_bytes());
    output.push(id);
    output.extend(payload);
}

fn check(payload: &[u8]) -> Result<()> {
    ensure!(payload.len() == 8 + BLOCK, "a block of a wrong length");
    let [piece, begin] = [0, 1].map(|at| u64::from(u32::from_be_bytes(payload.as_chunks().0[at])));
    ensure!(payload[8..16] == (piece * PIECE as u64 + begin).to_be_bytes(), "a wrong block");
    Ok(())
}

pub fn buffer() -> Vec<u8> {
    vec![0; 256 * 1024]
}

/// Has `count` peers fetch each piece once between them, in random order. Returns bytes a second.
pub fn download_all(address: SocketAddr, data: &Data, count: usize) -> Result<f64> {
    let peers: Vec<Peer> =
        (0..count).map(|_| Peer::connect(address, data)).collect::<Result<_>>()?;
    let mut pieces = Vec::from_iter(0..u64::from(PIECES));
    fastrand::shuffle(&mut pieces);
    let pieces = Mutex::new(pieces);
    let download = |mut peer: Peer| {
        let starts = std::iter::from_fn(|| Some(pieces.lock().ok()?.pop()? * PIECE as u64));
        peer.download(starts.flat_map(|it| (it..it + PIECE as u64).step_by(BLOCK)), &mut buffer())
    };
    let start = Instant::now();
    std::thread::scope(|scope| {
        let threads = Vec::from_iter(peers.into_iter().map(|it| scope.spawn(|| download(it))));
        threads.into_iter().try_for_each(|it| it.join().map_err(|_| anyhow!("a peer panicked"))?)
    })?;
    Ok(BYTES as f64 / start.elapsed().as_secs_f64())
}
