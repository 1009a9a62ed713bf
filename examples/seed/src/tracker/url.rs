//! A tracker's address.

use crate::invalid;
use std::{fmt, io};

const MAX_URL: usize = 2048;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Scheme {
    Http,
    Https,
    Udp,
}

impl Scheme {
    fn name(self) -> &'static str {
        match self {
            Self::Http => "http",
            Self::Https => "https",
            Self::Udp => "udp",
        }
    }
}

/// It is shown without its path, which on a private tracker holds a secret.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Url {
    pub(super) scheme: Scheme,
    /// Without the brackets of an IPv6 address.
    pub(super) host: String,
    pub(super) port: u16,
    /// The host and port as they were written.
    pub(super) authority: String,
    /// The path and the query.
    pub(super) target: String,
}

impl Url {
    pub(super) fn parse(text: &[u8]) -> io::Result<Self> {
        if text.len() > MAX_URL {
            return Err(invalid(format!("its URL is longer than {MAX_URL} bytes")));
        }
        let uri = ::http::Uri::try_from(text).map_err(|it| invalid(format!("bad URL: {it}")))?;
        let (scheme, usual_port) = match uri.scheme_str().map(str::to_ascii_lowercase).as_deref() {
            Some("http") => (Scheme::Http, Some(80)),
            Some("https") => (Scheme::Https, Some(443)),
            Some("udp") => (Scheme::Udp, None),
            other => {
                return Err(invalid(format!(
                    "the scheme {:?} is not supported",
                    other.unwrap_or("")
                )));
            }
        };
        let (host, authority) =
            (uri.host().unwrap_or(""), uri.authority().map_or("", |it| it.as_str()));
        if authority.contains('@') {
            return Err(invalid("a user name in the URL is not supported"));
        }
        let port = uri.port_u16().or(usual_port.filter(|_| authority == host));
        Ok(Self {
            scheme,
            host: host.trim_matches(['[', ']']).to_ascii_lowercase(),
            port: port.ok_or_else(|| invalid(format!("{authority:?} has no valid port")))?,
            authority: authority.into(),
            target: uri
                .query()
                .map_or(uri.path().into(), |query| format!("{}?{query}", uri.path())),
        })
    }

    /// The URL that a redirection from this one names. Dots in its path are left to the server.
    pub(super) fn join(&self, reference: &[u8]) -> io::Result<Self> {
        let (origin, path) = (self.to_string(), self.target.split('?').next().unwrap_or(""));
        let base = match reference {
            [b'/', b'/', ..] => format!("{}:", self.scheme.name()),
            [b'/', ..] => origin,
            [] | [b'?', ..] => origin + path,
            _ if reference.iter().find(|it| b":/?#".contains(it)) == Some(&b':') => String::new(),
            _ => format!("{origin}{}/", path.rsplit_once('/').map_or("", |(folder, _)| folder)),
        };
        Self::parse(&[base.as_bytes(), reference].concat())
    }
}

impl fmt::Display for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}://{}", self.scheme.name(), self.authority)
    }
}
