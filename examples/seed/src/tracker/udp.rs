//! Announcing over UDP (BEP 15), with the URL's path as an option (BEP 41).

use super::{Announce, Event, Route, Url, refusal};
use crate::invalid;
use std::io::{self, ErrorKind};
use std::time::Duration;
use unspool::net::UdpSocket;
use unspool::time::timeout;

const PROTOCOL_ID: u64 = 0x417_2710_1980;
const CONNECT: u32 = 0;
const ANNOUNCE: u32 = 1;
const ERROR: u32 = 3;
const URL_DATA: u8 = 2;

/// How long to wait after each sending. A connection id lasts a minute, which these stay within.
const WAITS: &[u64] = &[15, 30];
/// A stop cannot wait so long.
const WAITS_AT_STOP: &[u64] = &[1, 1, 2];

/// Returns the interval that the tracker asks for, in seconds.
pub(super) async fn announce(
    url: &Url,
    route: &Route,
    announce: &Announce,
    random: &mut fastrand::Rng,
) -> io::Result<u64> {
    let socket = UdpSocket::bind((route.local.ip(), 0)).await?;
    socket.connect(&route.remote[..]).await?;
    let waits = if announce.event == Event::Stopped { WAITS_AT_STOP } else { WAITS };
    let connect = Packet { connection: PROTOCOL_ID, action: CONNECT, transaction: random.u32(..) };
    let connection = u64::from_be_bytes(connect.exchange(&socket, &[], waits).await?);

    let event: u32 = match announce.event {
        Event::Regular => 0,
        Event::Started => 2,
        Event::Stopped => 3,
    };
    let (downloaded, own_address, peers_wanted) = (0, 0, 0);
    let mut body = [announce.info_hash, announce.peer_id].concat();
    body.extend([downloaded, announce.left, announce.uploaded].map(u64::to_be_bytes).concat());
    body.extend([event, own_address, announce.key, peers_wanted].map(u32::to_be_bytes).concat());
    body.extend(route.local.port().to_be_bytes());
    for part in url.target.as_bytes().chunks(255).filter(|_| url.target != "/") {
        body.extend([URL_DATA, part.len() as u8].iter().chain(part));
    }
    let packet = Packet { connection, action: ANNOUNCE, transaction: random.u32(..) };
    let [a, b, c, d, ..]: [u8; 12] = packet.exchange(&socket, &body, waits).await?;
    Ok(u32::from_be_bytes([a, b, c, d]).into())
}

/// The head of a request.
struct Packet {
    connection: u64,
    action: u32,
    transaction: u32,
}

impl Packet {
    /// Sends the request until it is answered, and returns the start of the answer's body.
    async fn exchange<const N: usize>(
        &self,
        socket: &UdpSocket,
        body: &[u8],
        waits: &[u64],
    ) -> io::Result<[u8; N]> {
        let (action, transaction) = (self.action.to_be_bytes(), self.transaction.to_be_bytes());
        let request = [&self.connection.to_be_bytes()[..], &action, &transaction, body].concat();
        for &seconds in waits {
            socket.send(&request).await?;
            if let Ok(answer) = timeout(Duration::from_secs(seconds), self.answer(socket)).await {
                return answer;
            }
        }
        Err(io::Error::new(ErrorKind::TimedOut, "it does not answer"))
    }

    async fn answer<const N: usize>(&self, socket: &UdpSocket) -> io::Result<[u8; N]> {
        let mut buffer = vec![0; 1024];
        loop {
            let len = socket.recv(&mut buffer).await?;
            let Some((head, body)) = buffer[..len].split_at_checked(8) else { continue };
            // Anything else answers an earlier request, or is forged.
            if head[4..] == self.transaction.to_be_bytes() {
                if head[..4] == ERROR.to_be_bytes() {
                    return Err(refusal(body));
                }
                let body = body.first_chunk().filter(|_| head[..4] == self.action.to_be_bytes());
                return body.copied().ok_or_else(|| invalid("its answer is malformed"));
            }
        }
    }
}
