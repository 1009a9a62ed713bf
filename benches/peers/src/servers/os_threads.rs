//! An OS thread for each connection, with a small stack and blocking calls.

use super::{BUFFER_SIZE, REPLY};
use crate::meter::spawn_os_thread;
use anyhow::Result;
use std::io::{Read, Write};
use std::net::TcpListener;

pub fn serve(listener: TcpListener) -> Result<()> {
    listener.set_nonblocking(false)?;
    loop {
        let (mut stream, _) = listener.accept()?;
        spawn_os_thread(move || {
            let mut buffer = [0; BUFFER_SIZE];
            while stream.read(&mut buffer).is_ok_and(|length| length > 0)
                && stream.write_all(REPLY).is_ok()
            {}
        })?;
    }
}
