//! Serves an axum router over HTTP/1 and HTTP/2.
//!
//! Usage: `axum_server [ADDR]`, by default on 127.0.0.1:8080.

use unspool::net::TcpListener;
use unspool_ecosystem::{Error, server};

fn main() -> Result<(), Error> {
    let address = std::env::args().nth(1).unwrap_or_else(|| "127.0.0.1:8080".to_owned());
    unspool::run(async {
        let listener = TcpListener::bind(address).await?;
        println!("listening on http://{}/", listener.local_addr()?);
        match server::serve(listener, None).await {}
    })
}
