//! Serves the axum router over TLS, and asks it once over HTTP/2.

use hyper::Version;
use unspool::hyper::Io;
use unspool::net::{TcpListener, TcpStream};
use unspool_ecosystem::{Error, client, server, tls};

fn main() -> Result<(), Error> {
    let (acceptor, connector) = tls::self_signed("localhost")?;
    let response = unspool::run(async move {
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let address = listener.local_addr()?;
        unspool::fork(server::serve(listener, Some(acceptor))).await;

        let socket =
            connector.connect("localhost".try_into()?, TcpStream::connect(address).await?).await?;
        let url = "https://localhost/".parse()?;
        client::fetch(Io::new(socket), Version::HTTP_2, &url, Default::default()).await
    })?;
    print!(
        "{:?} {}: {}",
        response.version(),
        response.status(),
        String::from_utf8_lossy(response.body())
    );
    Ok(())
}
