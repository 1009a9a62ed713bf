//! The command line of the web server.

use clap::Parser;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use std::convert::Infallible;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use unspool::Runtime;
use unspool::net::TcpOptions;
use unspool::schedulers::workers::IoBackend;
use unspool_httpd::{Limits, Scheduler, Server, Site};

/// Serves the files of a folder over HTTP.
#[derive(Parser)]
#[command(version)]
struct Arguments {
    /// The folder to serve [default: a built-in page]
    dir: Option<PathBuf>,

    /// Where to listen, as HOST:PORT; port 0 picks a free one
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8080")]
    listen: String,

    /// How many OS threads serve connections [default: one for each usable CPU]
    #[arg(long, value_name = "N")]
    workers: Option<usize>,

    /// How sockets are driven: epoll or uring [default: $UNSPOOL_IO, or else epoll]
    #[arg(long, value_name = "BACKEND")]
    io: Option<IoBackend>,

    /// Who runs next
    #[arg(long, value_name = "POLICY", default_value = "work-stealing")]
    scheduler: Scheduler,

    /// Give each worker a listener of its own, with SO_REUSEPORT
    #[arg(long)]
    reuse_port: bool,

    #[command(flatten, next_help_heading = "Limits")]
    limits: Limits,
}

fn main() -> ExitCode {
    let Err(error) = run(Arguments::parse());
    eprintln!("unspool-httpd: {error}");
    ExitCode::FAILURE
}

fn run(arguments: Arguments) -> io::Result<Infallible> {
    raise_descriptor_limit();
    let mut builder = Runtime::builder();
    if let Some(count) = arguments.workers {
        builder = builder.workers(count);
    }
    if let Some(backend) = arguments.io {
        builder = builder.io_backend(backend);
    }
    let runtime = arguments.scheduler.build(builder)?;
    let handle = runtime.handle();
    runtime.run(async move {
        let site = match arguments.dir {
            Some(dir) => Site::folder(&dir).await?,
            None => Site::built_in(),
        };
        let options = TcpOptions::new().nodelay(true);
        let listeners = match arguments.reuse_port {
            true => options.bind_shared(&arguments.listen, handle.workers()).await?,
            false => vec![options.bind(&arguments.listen).await?],
        };
        // A closed standard output is no reason to stop serving.
        let _ = writeln!(io::stdout(), "listening on http://{}/", listeners[0].local_addr()?);
        let server = Server::new(site, arguments.limits, arguments.scheduler);
        let mut listeners = listeners.into_iter();
        let first = listeners.next().expect("there is a worker");
        for (index, listener) in (1..).zip(listeners) {
            handle.fork_on(index, server.clone().serve(listener));
        }
        Ok(server.serve(first).await)
    })
}

/// Each connection takes a descriptor, and the soft limit is often only 1,024.
fn raise_descriptor_limit() {
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    if let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }) {
        eprintln!("unspool-httpd: cannot raise the limit on descriptors: {error}");
    }
}
