//! A far side that is played by the test. It writes the compact forms by itself, and so also pins
//! version 1 of them.

use crate::copy_capnp::{copier, root};
use crate::support::{COPIER, Outcome, Sandbox};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use unspool_services::{Options, new_client, pinned, serve};

/// Runs the copier with `words`, against the server that `make` returns.
pub fn run<S: copier::Server>(
    sandbox: &Sandbox,
    words: &str,
    make: impl FnOnce() -> S + Send + 'static,
) -> Outcome {
    let (ours, theirs) = UnixStream::pair().unwrap();
    let server = std::thread::spawn(move || {
        unspool::run(pinned(async move || {
            let socket = unspool::net::UnixStream::from_std(ours).unwrap();
            let ((reader, writer), client) =
                (socket.into_split(), new_client::<copier::Client, _>(make()));
            let _ = serve(client, reader, writer, &Options::new()).await;
        }))
    });
    // The socket reaches the transport as descriptor 3.
    let mut command = sandbox.command("sh", "-c");
    command.args([r#"exec "$0" "$@" 3<&0"#, COPIER]).args(words.split_whitespace());
    command.args(["/R:0", "/RSH:sh -c 'cat <&3 2>&- & exec cat >&3'"]);
    let outcome = Outcome::of(command.stdin(OwnedFd::from(theirs.try_clone().unwrap())));
    theirs.shutdown(std::net::Shutdown::Both).unwrap();
    server.join().unwrap();
    outcome
}

pub fn write_root(mut root: root::Builder) {
    root.set_path(b"/far");
    root.set_exists(true);
    root.set_identities(&[1, 1]);
}

pub fn number(mut value: u128) -> Vec<u8> {
    let mut bytes = Vec::new();
    while value >= 128 {
        bytes.push(value as u8 | 128);
        value >>= 7;
    }
    [bytes, vec![value as u8]].concat()
}

pub fn blob(bytes: &[u8]) -> Vec<u8> {
    [&number(bytes.len() as u128), bytes].concat()
}

pub const FILE: u32 = 0o100_644;
pub const FOLDER: u32 = 0o040_755;
pub const LINK: u32 = 0o120_777;

/// Writes metadata, each as its difference from the last.
#[derive(Default)]
pub struct Stats([i128; 11]);

impl Stats {
    pub fn next(&mut self, inode: u64, mode: u32, size: u64) -> Vec<u8> {
        let fields = [inode.into(), size.into(), 7, 0, 0, mode.into(), 1, 0, 0, 1, 0];
        let steps = fields
            .into_iter()
            .zip(std::mem::replace(&mut self.0, fields))
            .map(|(new, old)| new - old);
        let zigzag = |step: i128| number((step << 1 ^ step >> 127) as u128);
        number(0x7ff).into_iter().chain(steps.flat_map(zigzag)).collect()
    }
}
