//! A chat room over TCP: each line that a client sends goes to all the others.
//!
//! Usage: `chat [ADDR]`, by default on 127.0.0.1:7000. Join it with `nc 127.0.0.1 7000`.

mod room;

use std::process::ExitCode;
use unspool::net::TcpListener;

fn main() -> ExitCode {
    let address = std::env::args().nth(1).unwrap_or_else(|| "127.0.0.1:7000".to_owned());
    let Err(error): std::io::Result<_> = unspool::run(async {
        let listener = TcpListener::bind(address).await?;
        println!("listening on {}", listener.local_addr()?);
        Ok(room::serve(listener).await)
    });
    eprintln!("chat: {error}");
    ExitCode::FAILURE
}
