//! The command line of the web server.

mod signals;

use clap::Parser;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use std::fs::File;
use std::io::{self, Write};
use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;
use unspool::cancel::Token;
use unspool::net::TcpOptions;
use unspool::schedulers::layers::Inspector;
use unspool::schedulers::workers::IoBackend;
use unspool::schedulers::workers::user_tcp::{Link, UserTcp};
use unspool::signal::Signal;
use unspool::{Handle, Runtime};
use unspool_httpd::{Certificate, Limits, Scheduler, Server, Site};

const MEGABYTE: usize = 1_000_000;
const MAX_SPARE_DESCRIPTORS: usize = 2048;
const MAX_RESERVED_DESCRIPTORS: usize = 1 << 20;

/// Serves the files of a folder over HTTP or HTTPS.
#[derive(Parser)]
#[command(version)]
struct Arguments {
    /// The folder to serve [default: a built-in page]
    dir: Option<PathBuf>,

    /// Where to listen, as HOST:PORT; port 0 picks a free one
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8080")]
    listen: String,

    /// Speak HTTPS, with this chain of certificates in PEM form
    #[arg(long, value_name = "FILE", requires = "key")]
    cert: Option<PathBuf>,

    /// The private key for --cert, in PEM form
    #[arg(long, value_name = "FILE", requires = "cert")]
    key: Option<PathBuf>,

    /// List the folders that have no index.html
    #[arg(long, requires = "dir")]
    listings: bool,

    /// Serve names that begin with a dot [default: only /.well-known]
    #[arg(long, requires = "dir")]
    dot_files: bool,

    /// Append a line for each request to this file; - is standard output
    #[arg(long, value_name = "FILE")]
    access_log: Option<PathBuf>,

    /// The memory for small files; 0 turns the cache off
    #[arg(long, value_name = "MB", default_value_t = Site::DEFAULT_CACHE_SIZE / MEGABYTE)]
    cache_size: usize,

    /// How many OS threads serve connections [default: one for each usable CPU]
    #[arg(long, value_name = "N")]
    workers: Option<usize>,

    /// How sockets are driven: epoll, uring, polling or oneshot [default: $UNSPOOL_IO, or else epoll]
    #[arg(long, value_name = "BACKEND")]
    io: Option<IoBackend>,

    /// Who runs next
    #[arg(long, value_name = "POLICY", default_value = "work-stealing")]
    scheduler: Scheduler,

    /// Give each worker a listener of its own, with SO_REUSEPORT
    #[arg(long)]
    reuse_port: bool,

    /// Serve from a user-level TCP stack on this TUN device, with the address of --listen
    #[arg(long, value_name = "NAME")]
    tun: Option<String>,

    /// Keep track of every thread, to dump them on SIGUSR1 and report stalled workers
    #[arg(long)]
    inspect: bool,

    #[command(flatten, next_help_heading = "Limits")]
    limits: Limits,
}

fn main() -> ExitCode {
    match run(Arguments::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            tell(error);
            ExitCode::FAILURE
        }
    }
}

fn run(mut arguments: Arguments) -> io::Result<()> {
    raise_descriptor_limit();
    arguments.limits.max_connections = arguments.limits.max_connections.min(room_for_connections());
    reserve_descriptors(arguments.limits.max_connections.get());
    let terminated = signals::listen(arguments.inspect)?;
    let inspector = arguments.inspect.then(Inspector::new);
    let start_watchdog = |it: &Inspector| it.watchdog().dump_on(Signal::USER_1).start();
    let _watchdog = inspector.as_ref().map(start_watchdog).transpose()?;

    let mut builder = Runtime::builder().layer(move || inspector.as_ref().map(Inspector::layer));
    if let Some(count) = arguments.workers {
        builder = builder.workers(count);
    }
    if let Some(backend) = arguments.io {
        builder = builder.io_backend(backend);
    }
    if let Some(name) = &arguments.tun {
        builder = builder.network(Arc::new(user_tcp(name, &arguments.listen)?));
    }
    let runtime = arguments.scheduler.build(builder)?;
    runtime.run(serve(arguments, runtime.handle(), terminated))
}

async fn serve(arguments: Arguments, handle: Handle, terminated: Token) -> io::Result<()> {
    let server = configure(&arguments).await?;
    let options = TcpOptions::new().nodelay(true);
    let listeners = match arguments.reuse_port {
        true => options.bind_shared(&arguments.listen, handle.workers()).await?,
        false => vec![options.bind(&arguments.listen).await?],
    };
    let scheme = if arguments.cert.is_some() { "https" } else { "http" };
    // A closed standard output is no reason to stop serving.
    let _ = writeln!(io::stdout(), "listening on {scheme}://{}/", listeners[0].local_addr()?);
    for (index, listener) in listeners.into_iter().enumerate() {
        handle.fork_on(index, server.clone().serve(listener));
    }

    terminated.cancelled().await;
    match server.drain().await {
        0 => {}
        count => tell(format_args!("--drain-timeout has passed; connections cut off: {count}")),
    }
    Ok(())
}

async fn configure(arguments: &Arguments) -> io::Result<Server> {
    let site = match &arguments.dir {
        Some(dir) => Site::folder(dir).await?,
        None => Site::built_in(),
    };
    let site = (site.listings(arguments.listings).dot_files(arguments.dot_files))
        .cache_size(arguments.cache_size.saturating_mul(MEGABYTE));
    let mut server = Server::new(site, arguments.limits.clone(), arguments.scheduler);
    if let (Some(chain), Some(key)) = (&arguments.cert, &arguments.key) {
        server = server.tls(Certificate::load(chain, key).await?);
    }
    Ok(match &arguments.access_log {
        Some(path) if path == Path::new("-") => server.access_log(io::stdout()),
        Some(path) => server.access_log(open_to_append(path)?),
        None => server,
    })
}

fn user_tcp(device: &str, listen: &str) -> io::Result<UserTcp> {
    let explain = |_| io::Error::other("--tun needs --listen IP:PORT, such as 10.0.0.2:8080");
    let address: SocketAddr = listen.parse().map_err(explain)?;
    UserTcp::builder(Link::tun(device)?, address.ip()).build()
}

fn open_to_append(path: &Path) -> io::Result<File> {
    let explain =
        |error: io::Error| io::Error::new(error.kind(), format!("cannot open {path:?}: {error}"));
    File::options().append(true).create(true).open(path).map_err(explain)
}

/// Each connection takes a descriptor, and the soft limit is often only 1,024.
fn raise_descriptor_limit() {
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    if let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }) {
        tell(format_args!("cannot raise the limit on descriptors: {error}"));
    }
}

/// Leaves descriptors for files and for refusals: a client that cannot be accepted gets no 503.
fn room_for_connections() -> NonZeroUsize {
    let limit = getrlimit(Resource::Nofile).current.map_or(usize::MAX, |limit| limit as usize);
    NonZeroUsize::new(limit - MAX_SPARE_DESCRIPTORS.min(limit / 4)).unwrap_or(NonZeroUsize::MIN)
}

/// Once a process has two OS threads, Linux pauses it for milliseconds each time that its table of
/// descriptors doubles. The table never shrinks, so one high descriptor now saves all of those.
fn reserve_descriptors(count: usize) {
    let _ =
        rustix::io::fcntl_dupfd_cloexec(io::stderr(), count.min(MAX_RESERVED_DESCRIPTORS) as i32);
}

/// `eprintln!` would panic if nobody is listening.
fn tell(message: impl std::fmt::Display) {
    let _ = writeln!(io::stderr(), "unspool-httpd: {message}");
}
