//! One-core web servers for a folder: `unspool-httpd`, and nginx.

use super::{BACKLOG, CLIENT_TIMEOUT, CPU_RANK, server};
use crate::child::Child;
use crate::machine;
use crate::model::{Contestant, Side};
use anyhow::{Context, Result, ensure};
use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};
use unspool_httpd::{Certificate, Limits, Scheduler, Server, Site};

/// Debian puts it where only root's `PATH` looks.
const NGINX_PATHS: [&str; 2] = ["nginx", "/usr/sbin/nginx"];

#[derive(Clone, Copy, PartialEq)]
pub enum Setting {
    Plain,
    /// To a file, in the combined format.
    AccessLog,
    /// Version 1.3, with AES-256-GCM, which `wrk` prefers.
    Tls,
}

/// What both servers are set up for.
#[derive(Clone, Copy)]
pub struct Setup {
    pub connections: usize,
    pub cache_size: usize,
    pub setting: Setting,
    /// Whether the files are so small that nginx does best to copy them.
    pub is_small: bool,
}

/// `prepare` runs in the child, and gives the folder.
pub fn contestants(
    prepare: impl Fn() -> Result<PathBuf> + Copy + 'static,
    setup: Setup,
) -> Vec<Contestant> {
    let nginx = |name, sending| {
        Contestant::new(name, Side::Peer, move || become_nginx(&prepare()?, setup, sending))
    };
    let mut all = vec![
        server("unspool-httpd", Side::Ours, move |listener| ours(listener, prepare()?, setup)),
        nginx("nginx", "sendfile on; tcp_nopush on;"),
    ];
    // For a small file, a read and a write cost nginx less than `sendfile` does with its corking.
    all.extend(setup.is_small.then(|| nginx("nginx, sendfile off", "sendfile off;")));
    all
}

pub fn find_nginx() -> Result<&'static str> {
    let found = NGINX_PATHS.into_iter().find(|path| Command::new(path).arg("-v").output().is_ok());
    found.context("it needs `nginx` on the PATH (on Debian, `apt install nginx-light`)")
}

/// As `unspool-httpd DIR --workers 1`.
fn ours(listener: TcpListener, folder: PathBuf, setup: Setup) -> Result<()> {
    let (home, limits) = (prepare_home(setup.setting)?, Limits::default());
    rustix::net::sockopt::set_tcp_nodelay(&listener, true)?;
    // The command, too, grows its table of descriptors before it has a second OS thread.
    let _ = rustix::io::fcntl_dupfd_cloexec(&listener, limits.max_connections.get() as i32);
    unspool::Runtime::builder().workers(1).build()?.run(async move {
        let site = Site::folder(&folder).await?.cache_size(setup.cache_size);
        let server = Server::new(site, limits, Scheduler::default());
        let server = match setup.setting {
            Setting::Plain => server,
            Setting::AccessLog => {
                server.access_log(File::options().append(true).open(home.join("log"))?)
            }
            Setting::Tls => {
                server.tls(Certificate::load(&home.join("cert"), &home.join("key")).await?)
            }
        };
        match server.serve(unspool::net::TcpListener::from_std(listener)?).await {}
    })
}

/// In this process and with no master, so that it is measured and ended like any contestant.
fn become_nginx(folder: &Path, setup: Setup, sending: &str) -> Result<()> {
    machine::pin_to_cpu(CPU_RANK)?;
    let home = prepare_home(setup.setting)?;
    let address = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?;
    // It closes idle connections when less than a sixteenth of its slots are free.
    let slots = setup.connections + setup.connections / 8 + 512;
    // It makes these folders though it will not use them, and the default ones need root.
    let temporary_paths = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|module| format!("{module}_temp_path temporary;"))
        .concat();
    let (directives, ssl) = match setup.setting {
        Setting::Plain => ("access_log off;", ""),
        Setting::AccessLog => ("access_log log combined buffer=256k flush=1s;", ""),
        Setting::Tls => (
            "access_log off; ssl_protocols TLSv1.3; ssl_certificate cert; ssl_certificate_key key;",
            "ssl",
        ),
    };
    let configuration = format!(
        "daemon off; master_process off; pid pid; error_log stderr crit;
        events {{ worker_connections {slots}; multi_accept on; }}
        http {{
            {directives} {sending} {temporary_paths}
            keepalive_requests 100000000; open_file_cache max=1000;
            server {{ listen {address} {ssl} backlog={BACKLOG}; root {folder:?}; }}
        }}"
    );
    fs::write(home.join("nginx.conf"), configuration)?;
    let mut nginx = Command::new(find_nginx()?);
    println!("{address}");
    Err(nginx.args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(home).exec().into())
}

/// A folder beside the binary, with an empty log and, for TLS, a new certificate.
fn prepare_home(setting: Setting) -> Result<PathBuf> {
    let home = std::env::current_exe()?.with_file_name("httpd-home");
    fs::create_dir_all(&home)?;
    File::create(home.join("log"))?;
    if setting == Setting::Tls {
        let arguments = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes \
            -subj /CN=localhost -keyout key -out cert";
        let made = Command::new("openssl").args(arguments.split(' ')).current_dir(&home).output();
        let made = made.context("it needs `openssl` on the PATH")?;
        ensure!(made.status.success(), "openssl: {}", String::from_utf8_lossy(&made.stderr));
    }
    Ok(home)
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
    let length = head
        .iter()
        .filter_map(|line| line.split_once(": "))
        .find_map(|(name, value)| name.eq_ignore_ascii_case("content-length").then_some(value));
    reply.read_exact(&mut vec![0; length.context("no length")?.parse()?])?;
    Ok(stream)
}
