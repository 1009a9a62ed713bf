//! The room. No client can stall it or make it grow: a line is stored once and shared, each client
//! has a backlog of limited size, and one whose backlog is full is sent away.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::io;
use std::sync::Arc;
use std::time::Duration;
use unspool::cancel::Token;
use unspool::exception::finally;
use unspool::future::race;
use unspool::net::{TcpListener, TcpStream};
use unspool::stream::{self, Bytes, Consumer, Producer, Window};
use unspool::sync::{Mutex, Semaphore};
use unspool::time::{now, sleep_until};

const MAX_CLIENTS: usize = 10_000;
const MAX_LINE: usize = 4096;
const MAX_BACKLOG: usize = 1 << 20;
/// A client is heard at 4 MB/s at most, so that it cannot flood those who do read out of the room.
const TIME_PER_BYTE: Duration = Duration::from_nanos(250);

type Room = Mutex<BTreeMap<u64, Member>>;

struct Member {
    backlog: Producer<Bytes>,
    dismissal: Token,
}

pub async fn serve(listener: TcpListener) -> Infallible {
    let (room, seats) = (Arc::new(Room::default()), Arc::new(Semaphore::new(MAX_CLIENTS)));
    let mut last_id = 0;
    loop {
        let seat = Arc::clone(&seats).acquire_owned().await;
        let Ok((socket, _)) = listener.accept().await else { continue };
        last_id += 1;
        let (room, id) = (Arc::clone(&room), last_id);
        unspool::fork(async move {
            attend(&room, id, &socket).await;
            drop(seat);
        })
        .await;
    }
}

async fn attend(room: &Room, id: u64, socket: &TcpStream) {
    let ((mut backlog, lines), dismissal) =
        (stream::pipe(Window::bytes(MAX_BACKLOG)), Token::new());
    let _ = backlog.try_push(format!("* you are {id}\n").into());
    room.lock().await.insert(id, Member { backlog, dismissal: dismissal.clone() });
    announce(room, id, format!("* {id} has come\n")).await;
    let leave = async {
        room.lock().await.remove(&id);
        announce(room, id, format!("* {id} has left\n")).await;
    };
    // However it ends, that concerns this client alone.
    let _ = finally(dismissal.run(race(hear(room, id, socket), tell(socket, lines))), leave).await;
}

async fn hear(room: &Room, id: u64, socket: &TcpStream) -> io::Result<()> {
    let (mut line, mut next_turn) = (Vec::new(), now());
    loop {
        let received = socket.receive().await?;
        if received.is_empty() {
            return Ok(());
        }
        let mut said = String::new();
        for piece in received.split_inclusive(|&byte| byte == b'\n') {
            line.extend_from_slice(piece);
            if line.len() > MAX_LINE {
                return Err(io::Error::other("the line is too long"));
            }
            if piece.ends_with(b"\n") {
                // Control characters could take over the others' terminals.
                let text = String::from_utf8_lossy(&line).replace(char::is_control, "");
                said += &format!("{id}: {text}\n");
                line.clear();
            }
        }
        drop(received);
        next_turn = next_turn.max(now()) + TIME_PER_BYTE * said.len() as u32;
        announce(room, id, said).await;
        sleep_until(next_turn).await;
    }
}

async fn tell(socket: &TcpStream, mut lines: Consumer<Bytes>) -> io::Result<()> {
    while let Some(line) = stream::next(&mut lines).await {
        socket.write_all(&line).await?;
    }
    Ok(())
}

/// Never waits for a client.
async fn announce(room: &Room, speaker: u64, text: String) {
    let text = Bytes::from(text.into_boxed_str().into_boxed_bytes());
    for (&id, member) in room.lock().await.iter_mut() {
        if id != speaker && !text.is_empty() && member.backlog.try_push(text.clone()).is_err() {
            member.dismissal.cancel();
        }
    }
}
