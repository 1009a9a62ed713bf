//! The choice of how sockets are driven.

use std::io::{self, ErrorKind};
use std::str::FromStr;

/// How sockets are driven. The environment variable `UNSPOOL_IO` chooses where the program has not.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum IoBackend {
    /// `epoll`: edge-triggered epoll, called directly. The default on Linux, which it needs.
    #[cfg_attr(target_os = "linux", default)]
    Epoll,
    /// `polling`: that crate, edge-triggered where the system offers it. The default elsewhere.
    #[cfg_attr(not(target_os = "linux"), default)]
    Polling,
    /// `oneshot`: the `polling` crate, as it works on systems without edge triggering.
    Oneshot,
}

impl IoBackend {
    pub(crate) fn from_environment() -> io::Result<Option<Self>> {
        let name = std::env::var_os("UNSPOOL_IO").filter(|name| !name.is_empty());
        let explain =
            |error| io::Error::new(ErrorKind::InvalidInput, format!("UNSPOOL_IO: {error}"));
        name.map(|name| name.to_string_lossy().parse().map_err(explain)).transpose()
    }
}

impl FromStr for IoBackend {
    type Err = io::Error;

    fn from_str(name: &str) -> io::Result<Self> {
        match name {
            "epoll" => Ok(Self::Epoll),
            "polling" => Ok(Self::Polling),
            "oneshot" => Ok(Self::Oneshot),
            _ => Err(io::Error::new(
                ErrorKind::InvalidInput,
                format!("{name:?} is not an I/O back end: expected epoll, polling or oneshot"),
            )),
        }
    }
}
