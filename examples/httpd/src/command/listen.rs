//! From `--listen` to listeners.

use std::io::{self, ErrorKind};
use std::net::Ipv6Addr;
use unspool::net::{TcpListener, TcpOptions};

/// One listener, or with `shared` so many on one port.
pub(crate) async fn bind(listen: &str, shared: Option<usize>) -> io::Result<Vec<TcpListener>> {
    if !is_well_formed(listen) {
        let message = format!(
            "{listen:?} is not an address: expected one PORT, :PORT or HOST:PORT, as in \
             [::1]:8080, with a port up to 65535"
        );
        return Err(io::Error::new(ErrorKind::InvalidInput, message));
    }
    let (address, fallback) = expand(listen);
    let options = TcpOptions::new().nodelay(true);
    let Some(fallback) = fallback else { return bind_to(&address, options, shared).await };
    match bind_to(&address, options.only_v6(false), shared).await {
        // The machine may have no IPv6.
        Err(error) if error.kind() != ErrorKind::AddrInUse => {
            bind_to(&fallback, TcpOptions::new().nodelay(true), shared).await
        }
        bound => bound,
    }
}

async fn bind_to(
    address: &str,
    options: TcpOptions,
    shared: Option<usize>,
) -> io::Result<Vec<TcpListener>> {
    match shared {
        Some(count) => options.bind_shared(address, count).await,
        None => Ok(vec![options.bind(address).await?]),
    }
}

/// The address as HOST:PORT, and another to fall back on. A bare port keeps the default host, so
/// that choosing a port publishes nothing. An empty host is every address, as in Go, and so is `*`.
fn expand(listen: &str) -> (String, Option<String>) {
    let is_port = |text: &str| text.parse::<u16>().is_ok();
    match listen.strip_prefix(':').or(listen.strip_prefix("*:")) {
        Some(port) if is_port(port) => (format!("[::]:{port}"), Some(format!("0.0.0.0:{port}"))),
        None if is_port(listen) => (format!("127.0.0.1:{listen}"), None),
        _ => (listen.into(), None),
    }
}

/// Of a URL, a list or an IPv6 address without a port, the resolver would only say that it knows
/// no such host.
fn is_well_formed(listen: &str) -> bool {
    let is_ipv6 = |text: &str| text.parse::<Ipv6Addr>().is_ok();
    let (host, port) = listen.rsplit_once(':').unwrap_or(("", listen));
    let lacks_port = is_ipv6(listen) && !is_ipv6(host);
    port.parse::<u16>().is_ok() && !lacks_port && !host.contains(['/', ',', ' '])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_empty_host_or_a_star_means_every_address() {
        assert_eq!(expand("80"), ("127.0.0.1:80".into(), None));
        assert_eq!(expand(":80"), ("[::]:80".into(), Some("0.0.0.0:80".into())));
        assert_eq!(expand("*:80"), expand(":80"));
        for other in ["[::1]:80", "localhost:80", "::80", ":", "65536"] {
            assert_eq!(expand(other), (other.into(), None));
        }
    }
}
