//! Fetches a URL with hyper, and prints the body.
//!
//! Usage: `hyper_client http://HOST[:PORT]/PATH`

use hyper::{Uri, Version};
use std::io::Write;
use unspool::net::TcpStream;
use unspool_ecosystem::{Error, client};

fn main() -> Result<(), Error> {
    let url = std::env::args().nth(1).filter(|url| url.starts_with("http://"));
    let url: Uri = url.ok_or("usage: hyper_client http://HOST[:PORT]/PATH")?.parse()?;
    let address = format!("{}:{}", url.host().unwrap_or_default(), url.port_u16().unwrap_or(80));
    let response = unspool::run(async move {
        let socket = TcpStream::connect(address).await?;
        client::fetch(socket, Version::HTTP_11, &url, Default::default()).await
    })?;
    eprintln!("{}", response.status());
    Ok(std::io::stdout().write_all(response.body())?)
}
