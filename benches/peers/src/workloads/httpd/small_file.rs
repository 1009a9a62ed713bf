//! The two servers, set likewise for a small file: plain, with an access log, or with TLS.

use crate::machine;
use crate::model::{Contestant, Side};
use crate::servers::files::find_nginx;
use crate::servers::server;
use anyhow::{Context, Result, ensure};
use std::fs::{self, File};
use std::net::{Ipv4Addr, TcpListener};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use unspool_httpd::{Certificate, Limits, Scheduler, Server, Site};

/// That of every server.
const CPU_RANK: usize = 0;

#[derive(Clone, Copy, PartialEq)]
pub enum Setting {
    Plain,
    /// To a file, in the combined format.
    AccessLog,
    /// Version 1.3, with AES-256-GCM, which `wrk` prefers.
    Tls,
}

/// `prepare` runs in the child, and gives the folder.
pub fn contestants(
    prepare: impl Fn() -> Result<PathBuf> + Copy + 'static,
    connections: usize,
    setting: Setting,
) -> Vec<Contestant> {
    let nginx = move || become_nginx(&prepare()?, connections, setting);
    vec![
        server("unspool-httpd", Side::Ours, move |listener| ours(listener, prepare()?, setting)),
        Contestant::new("nginx", Side::Peer, nginx),
    ]
}

/// As `unspool-httpd DIR --workers 1`.
fn ours(listener: TcpListener, folder: PathBuf, setting: Setting) -> Result<()> {
    let (home, limits) = (prepare_home(setting)?, Limits::default());
    rustix::net::sockopt::set_tcp_nodelay(&listener, true)?;
    // The command, too, grows its table of descriptors before it has a second OS thread.
    let _ = rustix::io::fcntl_dupfd_cloexec(&listener, limits.max_connections.get() as i32);
    unspool::Runtime::builder().workers(1).build()?.run(async move {
        let server = Server::new(Site::folder(&folder).await?, limits, Scheduler::default());
        let server = match setting {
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

/// `sendfile` is off: for 4 KiB, a read and a write cost nginx less than it does with its corking.
fn become_nginx(folder: &Path, connections: usize, setting: Setting) -> Result<()> {
    machine::pin_to_cpu(CPU_RANK)?;
    let home = prepare_home(setting)?;
    let address = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?;
    // It closes idle connections when less than a sixteenth of its slots are free.
    let slots = connections + connections / 8 + 512;
    // It makes these folders though it will not use them, and the default ones need root.
    let temporary_paths = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|module| format!("{module}_temp_path temporary;"))
        .concat();
    let (directives, ssl) = match setting {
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
            {directives} sendfile off; {temporary_paths}
            keepalive_requests 100000000; open_file_cache max=1000;
            server {{ listen {address} {ssl} backlog=4096; root {folder:?}; }}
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
