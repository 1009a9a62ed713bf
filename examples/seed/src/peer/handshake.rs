//! The start of a connection.

use super::wire::{self, id};
use super::{Peer, extensions};
use crate::invalid;
use crate::metainfo::InfoHash;
use crate::seeder::Shared;
use crate::text::hex;
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::Duration;
use unspool::net::TcpStream;
use unspool::time::timeout;

const PROTOCOL: &[u8; 20] = b"\x13BitTorrent protocol";
const MAX_HANDSHAKE: Duration = Duration::from_secs(10);

/// Flags among the handshake's reserved bytes.
const EXTENSIONS: u64 = 1 << 20;
const FAST: u64 = 1 << 2;
const VERSION_2: u64 = 1 << 4;

/// Exchanges handshakes, and leaves the first messages in the peer's output.
pub(super) async fn greet(shared: &Arc<Shared>, stream: TcpStream) -> io::Result<Peer> {
    let too_slow = |_| io::Error::new(ErrorKind::TimedOut, "no handshake within 10 s");
    timeout(MAX_HANDSHAKE, exchange(shared, stream)).await.map_err(too_slow)?
}

async fn exchange(shared: &Arc<Shared>, stream: TcpStream) -> io::Result<Peer> {
    // A client that tries encryption first comes back without it, once it has been turned away.
    if read(&stream).await? != *PROTOCOL {
        return Err(invalid("an encrypted handshake, or another protocol"));
    }
    let flags = u64::from_be_bytes(read(&stream).await?);
    let info_hash: InfoHash = read(&stream).await?;
    let unknown = || invalid(format!("it asks for {}, which is not served", hex(&info_hash)));
    let torrent = shared.find(&info_hash).ok_or_else(unknown)?;

    // A tracker that tests the port sends no peer id until it has our handshake.
    let version = if torrent.metainfo.trees.is_empty() { 0 } else { VERSION_2 };
    let ours = (EXTENSIONS | FAST | version).to_be_bytes();
    stream.write_all(&[&PROTOCOL[..], &ours, &info_hash, &shared.peer_id].concat()).await?;
    let _peer_id: [u8; 20] = read(&stream).await?;

    let mut peer = Peer::new(shared, torrent, stream, flags & FAST != 0);
    match (peer.is_fast, peer.told.count()) {
        (true, _) if peer.told.is_full() => wire::put(&mut peer.output, id::HAVE_ALL, &[]),
        (true, 0) => wire::put(&mut peer.output, id::HAVE_NONE, &[]),
        _ => wire::put(&mut peer.output, id::BITFIELD, &[peer.told.as_bytes()]),
    }
    if flags & EXTENSIONS != 0 {
        extensions::put_handshake(&mut peer.output, &peer.torrent.metainfo);
    }
    Ok(peer)
}

async fn read<const N: usize>(stream: &TcpStream) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    stream.read_exact(&mut bytes).await?;
    Ok(bytes)
}
