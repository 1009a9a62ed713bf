//! From `--listen` to listeners.

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::str::FromStr;
use unspool::net::{TcpListener, TcpOptions};

#[derive(Clone, Debug)]
pub(crate) enum Listen {
    Everywhere(u16),
    At(String),
}

impl FromStr for Listen {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (host, port) = text.rsplit_once(':').unwrap_or(("", text));
        let is_bare_ipv6 = host.contains(':') && !host.starts_with('[');
        match (host, port.parse()) {
            ("" | "*", Ok(port)) => Ok(Self::Everywhere(port)),
            (_, Ok(_)) if !is_bare_ipv6 => Ok(Self::At(text.into())),
            _ => Err("expected :PORT or HOST:PORT, as in [::1]:6881, with a port up to 65535"),
        }
    }
}

/// The listeners, and the address of each family that they answer on.
pub(crate) async fn bind(all: &[Listen]) -> io::Result<(Vec<TcpListener>, Vec<SocketAddr>)> {
    let (mut listeners, mut addresses) = (Vec::new(), Vec::new());
    // Alone, `[::]` takes IPv4 too. Beside other addresses it must leave IPv4 to them.
    for listen in all {
        let has_both = all.len() == 1 || matches!(listen, Listen::Everywhere(_));
        let listener = bind_one(listen, has_both).await?;
        let address = listener.local_addr()?;
        if has_both && address.ip() == Ipv6Addr::UNSPECIFIED {
            addresses.push((Ipv4Addr::UNSPECIFIED, address.port()).into());
        }
        addresses.push(address);
        listeners.push(listener);
    }
    Ok((listeners, addresses))
}

async fn bind_one(listen: &Listen, has_both: bool) -> io::Result<TcpListener> {
    let options = || TcpOptions::new().nodelay(true);
    match listen {
        Listen::At(text) if text.starts_with('[') => {
            options().only_v6(!has_both).bind(&**text).await
        }
        Listen::At(text) => options().bind(&**text).await,
        Listen::Everywhere(port) => {
            match options().only_v6(false).bind((Ipv6Addr::UNSPECIFIED, *port)).await {
                // The machine may have no IPv6.
                Err(error) if error.kind() != ErrorKind::AddrInUse => {
                    options().bind((Ipv4Addr::UNSPECIFIED, *port)).await
                }
                bound => bound,
            }
        }
    }
}
