//! Addresses, and looking up names.

use crate::sys::{Intercepted, blio, with_context};
use crate::trace::{IoCall, IoKind, Subject};
use crate::world::World;
use sealed::{Seal, Sealed, Target};
use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV4, SocketAddrV6};

/// The types that [`std::net::ToSocketAddrs`] takes. A host name is looked up in a blocking job,
/// and a numeric address needs none.
pub trait ToSocketAddrs: Sealed {}

impl<T: Sealed + ?Sized> ToSocketAddrs for T {}

mod sealed {
    /// Other crates cannot name it, and so cannot call the method.
    #[derive(Debug)]
    pub struct Seal;

    pub trait Sealed {
        fn target(&self, _: Seal) -> std::io::Result<Target>;
    }

    #[derive(Debug)]
    pub enum Target {
        Addresses(Vec<std::net::SocketAddr>),
        Name(String, u16),
    }
}

/// The addresses that `host` stands for, such as `"localhost:80"`.
pub async fn lookup_host(host: impl ToSocketAddrs) -> io::Result<Vec<SocketAddr>> {
    let target = host.target(Seal)?;
    match target {
        Target::Addresses(addresses) => Ok(addresses),
        Target::Name(name, port) => {
            let network = World::network()?;
            let explain = |error, name| with_context(error, format_args!("look up {name:?}"));
            blio(move || network.resolve(&name, port).map_err(|error| explain(error, name))).await
        }
    }
}

/// The call that binds or connects to `address`.
pub(super) fn call_at(
    kind: IoKind,
    address: SocketAddr,
) -> Intercepted<impl Fn() -> IoCall<'static>> {
    let name = if kind == IoKind::Bind { "bind" } else { "connect" };
    Intercepted(move || IoCall::new(kind, name, Subject::Address(address)))
}

/// Tries each address of `host` in turn, and returns the first success or the last error.
pub(super) async fn try_each<T, F: Future<Output = io::Result<T>>>(
    host: impl ToSocketAddrs,
    mut attempt: impl FnMut(SocketAddr) -> F,
) -> io::Result<T> {
    let mut last_error = None;
    for address in lookup_host(host).await? {
        match attempt(address).await {
            Ok(socket) => return Ok(socket),
            Err(error) => last_error = Some(error),
        }
    }
    Err(last_error.unwrap_or_else(|| io::Error::new(ErrorKind::InvalidInput, "no address to try")))
}

macro_rules! numeric {
    ($($address:ty),*) => {$(
        impl Sealed for $address {
            fn target(&self, _: Seal) -> io::Result<Target> {
                Ok(Target::Addresses(vec![(*self).into()]))
            }
        }
    )*};
}
numeric!(SocketAddr, SocketAddrV4, SocketAddrV6, (IpAddr, u16), (Ipv4Addr, u16), (Ipv6Addr, u16));

impl Sealed for [SocketAddr] {
    fn target(&self, _: Seal) -> io::Result<Target> {
        Ok(Target::Addresses(self.to_vec()))
    }
}

impl Sealed for (&str, u16) {
    fn target(&self, _: Seal) -> io::Result<Target> {
        let (host, port) = *self;
        match host.parse::<IpAddr>() {
            Ok(ip) => (ip, port).target(Seal),
            Err(_) => Ok(Target::Name(host.to_owned(), port)),
        }
    }
}

impl Sealed for (String, u16) {
    fn target(&self, _: Seal) -> io::Result<Target> {
        (self.0.as_str(), self.1).target(Seal)
    }
}

impl Sealed for str {
    fn target(&self, _: Seal) -> io::Result<Target> {
        if let Ok(address) = self.parse::<SocketAddr>() {
            return address.target(Seal);
        }
        match self.rsplit_once(':').map(|(host, port)| (host, port.parse::<u16>())) {
            Some((host, Ok(port))) => (host, port).target(Seal),
            _ => Err(io::Error::new(
                ErrorKind::InvalidInput,
                format!("{self:?} is not an address: expected HOST:PORT, with a port up to 65535"),
            )),
        }
    }
}

impl Sealed for String {
    fn target(&self, _: Seal) -> io::Result<Target> {
        self.as_str().target(Seal)
    }
}

impl<T: Sealed + ?Sized> Sealed for &T {
    fn target(&self, _: Seal) -> io::Result<Target> {
        (**self).target(Seal)
    }
}
