//! The command line of the web server.

use clap::Parser;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use std::convert::Infallible;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use unspool::Runtime;
use unspool_httpd::{Limits, Server, Site};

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
    builder.build()?.run(async move {
        let site = match arguments.dir {
            Some(dir) => Site::folder(&dir).await?,
            None => Site::built_in(),
        };
        let server = Server::bind(&arguments.listen, site, arguments.limits).await?;
        // A closed standard output is no reason to stop serving.
        let _ = writeln!(io::stdout(), "listening on http://{}/", server.local_addr()?);
        Ok(server.run().await)
    })
}

/// Each connection takes a descriptor, and the soft limit is often only 1,024.
fn raise_descriptor_limit() {
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    if let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }) {
        eprintln!("unspool-httpd: cannot raise the limit on descriptors: {error}");
    }
}
