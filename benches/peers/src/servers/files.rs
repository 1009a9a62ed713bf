//! One-core web servers for a folder: `unspool-httpd`, and nginx.

use super::{BACKLOG, CLIENT_TIMEOUT, CPU_RANK, listen};
use crate::child::Child;
use crate::machine;
use crate::model::{Contestant, Side};
use anyhow::{Context, Result, ensure};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};
use unspool_httpd::{Limits, Scheduler, Server, Site};

/// Debian puts it where only root's `PATH` looks.
const NGINX_PATHS: [&str; 2] = ["nginx", "/usr/sbin/nginx"];

/// `prepare` runs in the child, and gives the folder.
pub fn contestants(
    prepare: impl Fn() -> Result<PathBuf> + Copy + 'static,
    connections: usize,
    cache_size: usize,
) -> Vec<Contestant> {
    vec![
        Contestant::new("unspool-httpd", Side::Ours, move || ours(prepare()?, cache_size)),
        Contestant::new("nginx", Side::Peer, move || become_nginx(&prepare()?, connections)),
    ]
}

pub fn find_nginx() -> Result<&'static str> {
    let found = NGINX_PATHS.into_iter().find(|path| Command::new(path).arg("-v").output().is_ok());
    found.context("it needs `nginx` on the PATH (on Debian, `apt install nginx-light`)")
}

/// As `unspool-httpd DIR --workers 1`.
fn ours(folder: PathBuf, cache_size: usize) -> Result<()> {
    let listener = listen()?;
    rustix::net::sockopt::set_tcp_nodelay(&listener, true)?;
    // The command, too, grows its table of descriptors before it has a second OS thread.
    let _ =
        rustix::io::fcntl_dupfd_cloexec(&listener, Limits::default().max_connections.get() as i32);
    unspool::Runtime::builder().workers(1).build()?.run(async move {
        let site = Site::folder(&folder).await?.cache_size(cache_size);
        let server = Server::new(site, Limits::default(), Scheduler::default());
        match server.serve(unspool::net::TcpListener::from_std(listener)?).await {}
    })
}

/// In this process and with no master, so that it is measured and ended like any contestant.
fn become_nginx(folder: &Path, connections: usize) -> Result<()> {
    machine::pin_to_cpu(CPU_RANK)?;
    let address = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?;
    let home = std::env::current_exe()?.with_file_name("nginx-peer");
    std::fs::create_dir_all(&home)?;
    // It closes idle connections when less than a sixteenth of its slots are free.
    let slots = connections + connections / 8 + 512;
    // It makes these folders though it will not use them, and the default ones need root.
    let temporary_paths = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|module| format!("{module}_temp_path temporary;"))
        .concat();
    let configuration = format!(
        "daemon off; master_process off; pid pid; error_log stderr crit;
        events {{ worker_connections {slots}; multi_accept on; }}
        http {{
            access_log off; sendfile on; tcp_nopush on; {temporary_paths}
            keepalive_requests 100000000; open_file_cache max=1000;
            server {{ listen {address} backlog={BACKLOG}; root {folder:?}; }}
        }}"
    );
    std::fs::write(home.join("nginx.conf"), configuration)?;
    let mut nginx = Command::new(find_nginx()?);
    println!("{address}");
    Err(nginx.args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(home).exec().into())
}

/// Returns the server's address once it has served `path`, so that start-up is not measured.
pub fn await_ready(server: &mut Child, path: &str) -> Result<SocketAddr> {
    let (address, start) = (server.read_line()?.parse()?, Instant::now());
    while TcpStream::connect(address).is_err() && start.elapsed() < CLIENT_TIMEOUT {
        server.ensure_running()?;
        std::thread::sleep(Duration::from_millis(10));
    }
    connect_and_get(address, path)?;
    Ok(address)
}

/// Fetches one file, and returns the open connection.
pub fn connect_and_get(server: SocketAddr, path: &str) -> Result<TcpStream> {
    let mut stream = super::connect(server)?;
    stream.write_all(format!("GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n").as_bytes())?;
    let mut reply = BufReader::new(&stream);
    let lines =
        reply.by_ref().lines().take_while(|line| !line.as_ref().is_ok_and(String::is_empty));
    let head = lines.collect::<Result<Vec<_>, _>>().context("no reply")?;
    ensure!(head.first().is_some_and(|line| line == "HTTP/1.1 200 OK"), "wrong reply: {head:?}");
    let length = head.iter().find_map(|line| line.strip_prefix("Content-Length: "));
    reply.read_exact(&mut vec![0; length.context("no length")?.parse()?])?;
    Ok(stream)
}
