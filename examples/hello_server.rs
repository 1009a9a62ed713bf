//! Answers each request with a fixed HTTP reply: a thread for each connection.
//!
//! Usage: `hello_server [ADDR [WORKERS]]`, by default on 127.0.0.1:8080 with all usable cores.

use std::process::ExitCode;
use unspool::Runtime;
use unspool::net::TcpListener;

const REPLY: &[u8] = b"HTTP/1.1 200 OK\r\nContent-Length: 13\r\n\r\nHello, World!";

async fn serve(address: String) -> std::io::Result<()> {
    let listener = TcpListener::bind(address).await?;
    println!("listening on http://{}/", listener.local_addr()?);
    loop {
        match listener.accept().await {
            Ok((stream, _)) => {
                unspool::fork(async move {
                    // The buffer is borrowed when a request is there, and given back at once.
                    while stream.receive().await.is_ok_and(|request| !request.is_empty())
                        && stream.write_all(REPLY).await.is_ok()
                    {}
                })
                .await;
            }
            Err(error) => eprintln!("cannot accept a connection: {error}"),
        }
    }
}

fn run() -> Result<(), Box<dyn std::error::Error>> {
    let mut arguments = std::env::args().skip(1);
    let address = arguments.next().unwrap_or_else(|| "127.0.0.1:8080".to_owned());
    let mut builder = Runtime::builder();
    if let Some(workers) = arguments.next() {
        builder =
            builder.workers(workers.parse().map_err(|e| format!("WORKERS {workers:?}: {e}"))?);
    }
    Ok(builder.build()?.run(serve(address))?)
}

fn main() -> ExitCode {
    run().map_or_else(
        |error| {
            eprintln!("hello_server: {error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}
