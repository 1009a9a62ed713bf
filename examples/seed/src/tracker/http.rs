//! Announcing over HTTP and HTTPS (BEP 3 and 23).

use super::url::Scheme;
use super::{Announce, Event, Route, Url, refusal};
use crate::bencode::Value;
use crate::seeder::CLIENT;
use crate::text::Quoted;
use crate::{Log, invalid};
use futures_rustls::TlsConnector;
use futures_rustls::pki_types::ServerName;
use futures_rustls::rustls::{ClientConfig, RootCertStore, crypto};
use futures_util::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use httparse::Status::{Complete, Partial};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;
use unspool::blio;
use unspool::net::{TcpOptions, TcpStream};
use unspool::sync::OnceCell;
use unspool::time::timeout;

const MAX_RESPONSE: usize = 256 * 1024;
const MAX_REDIRECTS: usize = 3;
/// For each address of the tracker.
const MAX_CONNECT: Duration = Duration::from_secs(10);
/// For the whole of an announce.
const MAX_TIME: Duration = Duration::from_secs(30);
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

#[derive(Default)]
pub(super) struct Client {
    /// Made for the first `https` tracker.
    tls: OnceCell<TlsConnector>,
}

enum Response {
    Body(u16, Vec<u8>),
    Redirect(Vec<u8>),
}

impl Client {
    /// Returns the interval that the tracker asks for, in seconds.
    pub(super) async fn announce(
        &self,
        url: &Url,
        route: &Route,
        announce: &Announce,
        log: &Log,
    ) -> io::Result<u64> {
        let query = query(announce, route.local.port());
        let too_slow = |_| io::Error::new(ErrorKind::TimedOut, "it does not answer");
        let (status, body) =
            timeout(MAX_TIME, self.follow(url, route, &query)).await.map_err(too_slow)??;
        let answer = Value::parse(&body);
        if let Some(reason) = answer.as_ref().ok().and_then(|it| it.get("failure reason")) {
            return Err(refusal(reason.bytes().unwrap_or_default()));
        } else if status != 200 {
            return Err(invalid(format!("it answers with status {status}")));
        } else if announce.event == Event::Stopped {
            return Ok(0);
        }
        let answer = answer?;
        if let Some(warning @ [_, ..]) = answer.get("warning message").and_then(Value::bytes) {
            log.warn(format_args!("{url} warns: {}", Quoted(warning)));
        }
        let least = answer.get("min interval").and_then(Value::number).unwrap_or(0);
        Ok(answer.require("interval", Value::number)?.max(least))
    }

    async fn follow(&self, url: &Url, route: &Route, query: &str) -> io::Result<(u16, Vec<u8>)> {
        let mut url = url.clone();
        for _ in 0..=MAX_REDIRECTS {
            // A redirection may or may not have kept the query.
            if !url.target.contains("info_hash=") {
                url.target.push(if url.target.contains('?') { '&' } else { '?' });
                url.target.push_str(query);
            }
            match self.get(&url, route).await? {
                Response::Body(status, body) => return Ok((status, body)),
                Response::Redirect(location) => url = redirected(&url, &location)?,
            }
        }
        Err(invalid(format!("it redirects more than {MAX_REDIRECTS} times")))
    }

    async fn get(&self, url: &Url, route: &Route) -> io::Result<Response> {
        let stream = connect(route, url.port).await?;
        if url.scheme == Scheme::Http {
            return exchange(stream, url).await;
        }
        let name = ServerName::try_from(url.host.clone()).map_err(io::Error::other)?;
        let tls = self.tls.get_or_try_init(|| blio(connector)).await?;
        exchange(tls.connect(name, stream).await?, url).await
    }
}

fn query(announce: &Announce, port: u16) -> String {
    let Announce { uploaded, left, key, .. } = announce;
    let [info_hash, peer_id] =
        [&announce.info_hash, &announce.peer_id].map(|it| percent_encode(it, ESCAPED));
    let event = match announce.event {
        Event::Regular => "",
        Event::Started => "&event=started",
        Event::Stopped => "&event=stopped",
    };
    format!(
        "info_hash={info_hash}&peer_id={peer_id}&port={port}&uploaded={uploaded}&downloaded=0\
         &left={left}&key={key:08X}&compact=1&numwant=0{event}"
    )
}

/// A tracker may not send the seeder to another host, which could be one of the operator's own.
fn redirected(from: &Url, location: &[u8]) -> io::Result<Url> {
    let to = from.join(location)?;
    if to.host != from.host || ![from.scheme, Scheme::Https].contains(&to.scheme) {
        return Err(invalid(format!("it redirects to {to}, which is another host or less secure")));
    }
    Ok(to)
}

/// Trusts the system's roots, or those of `SSL_CERT_FILE` and `SSL_CERT_DIR`.
fn connector() -> io::Result<TlsConnector> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    if roots.is_empty() {
        return Err(io::Error::other("no root certificates: install them, or set SSL_CERT_FILE"));
    }
    #[allow(deprecated, reason = "for its lack of post-quantum algorithms, which the docs state")]
    let builder = ClientConfig::builder_with_provider(Arc::new(crypto::ring::default_provider()));
    let builder = builder.with_safe_default_protocol_versions().map_err(io::Error::other)?;
    Ok(Arc::new(builder.with_root_certificates(roots).with_no_client_auth()).into())
}

async fn connect(route: &Route, port: u16) -> io::Result<TcpStream> {
    let mut options = TcpOptions::new();
    if !route.local.ip().is_unspecified() {
        options = options.local_addr(SocketAddr::new(route.local.ip(), 0));
    }
    let mut outcome = Err(ErrorKind::AddrNotAvailable.into());
    for mut address in route.remote.iter().copied() {
        address.set_port(port);
        outcome = timeout(MAX_CONNECT, options.connect(address))
            .await
            .unwrap_or_else(|it| Err(it.into()));
        if outcome.is_ok() {
            break;
        }
    }
    outcome
}

async fn exchange(
    mut stream: impl AsyncRead + AsyncWrite + Unpin,
    url: &Url,
) -> io::Result<Response> {
    let Url { target, authority, .. } = url;
    let request = format!(
        "GET {target} HTTP/1.1\r\nHost: {authority}\r\nUser-Agent: {CLIENT}\r\n\
         Accept-Encoding: identity\r\nConnection: close\r\n\r\n"
    );
    stream.write_all(request.as_bytes()).await?;
    stream.flush().await?;
    let (mut received, mut buffer) = (Vec::new(), vec![0; 16 * 1024]);
    loop {
        let count = match stream.read(&mut buffer).await {
            // Many servers close without telling TLS. Bencode shows whether the body is whole.
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => 0,
            count => count?,
        };
        received.extend_from_slice(&buffer[..count]);
        if received.len() > MAX_RESPONSE {
            return Err(invalid("its answer is longer than 256 KiB"));
        } else if let Some(response) = parse(&received, count == 0)? {
            return Ok(response);
        } else if count == 0 {
            return Err(invalid("its answer is cut short"));
        }
    }
}

/// `None` if the response is not whole yet.
fn parse(mut rest: &[u8], has_ended: bool) -> io::Result<Option<Response>> {
    let mut fields = [httparse::EMPTY_HEADER; 64];
    let (status, head) = loop {
        let mut head = httparse::Response::new(&mut fields);
        let parsed =
            head.parse(rest).map_err(|it| invalid(format!("its answer is not HTTP: {it}")))?;
        let Complete(head_len) = parsed else { return Ok(None) };
        rest = &rest[head_len..];
        match head.code.unwrap_or(0) {
            // Interim responses may come before the real one.
            100..200 => {}
            status => break (status, head),
        }
    };
    let field =
        |name| head.headers.iter().find(|it| it.name.eq_ignore_ascii_case(name)).map(|it| it.value);
    if let (301..=303 | 307 | 308, Some(location)) = (status, field("location")) {
        return Ok(Some(Response::Redirect(location.into())));
    }
    let coding = field("content-encoding").unwrap_or_default();
    if status == 200 && [&b"gzip"[..], b"deflate", b"br", b"zstd"].contains(&coding) {
        return Err(invalid(format!("it compresses its answer with {}, unasked", Quoted(coding))));
    }
    let length =
        field("content-length").and_then(|it| str::from_utf8(it).ok()?.trim().parse().ok());
    let body = match (field("transfer-encoding"), length) {
        (Some(_), _) => join_chunks(rest)?,
        (None, Some(length)) => rest.get(..length).map(Vec::from),
        (None, None) => has_ended.then(|| rest.into()),
    };
    Ok(body.map(|body| Response::Body(status, body)))
}

fn join_chunks(mut rest: &[u8]) -> io::Result<Option<Vec<u8>>> {
    let mut body = Vec::new();
    loop {
        let parsed =
            httparse::parse_chunk_size(rest).map_err(|_| invalid("its chunks are malformed"))?;
        let (start, len) = match parsed {
            Partial => return Ok(None),
            Complete((_, 0)) => return Ok(Some(body)),
            Complete((start, len)) => (start, len.min(MAX_RESPONSE as u64) as usize),
        };
        let Some(after) = rest.get(start + len + b"\r\n".len()..) else { return Ok(None) };
        body.extend_from_slice(&rest[start..start + len]);
        rest = after;
    }
}
