//! `--tun`: the server on the user-level TCP stack, with the kernel's `curl` as its client.
//!
//! Each test makes a network namespace, so none touches the machine's own network.

#![cfg(target_os = "linux")]

use std::io::{self, BufRead, BufReader, Read, Write};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::{env, fs};

const SERVER: &str = env!("CARGO_BIN_EXE_unspool-httpd");
const ON_TUN: [&str; 4] = ["--tun", "tun0", "--listen", "10.0.0.2:80"];
/// Set when the test runs again in its namespace.
const INSIDE: &str = "UNSPOOL_TEST_IN_NAMESPACE";
const CONNECTIONS: usize = 200;

/// Ends its process when dropped.
struct Running(Child);

impl Running {
    fn start(command: &mut Command) -> Self {
        Self(command.stdin(Stdio::null()).stdout(Stdio::piped()).spawn().unwrap())
    }

    fn output(&mut self) -> &mut ChildStdout {
        self.0.stdout.as_mut().unwrap()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

fn command(line: &str) -> Command {
    let mut words = line.split(' ');
    let mut command = Command::new(words.next().unwrap());
    // `ip` is in a folder that an ordinary user's path may lack.
    command.args(words).env("PATH", env::var("PATH").unwrap_or_default() + ":/usr/sbin:/sbin");
    command
}

fn succeeds(line: &str) -> bool {
    command(line).output().is_ok_and(|output| output.status.success())
}

fn skip(reason: &str) {
    // Not `eprintln!`, which the test harness would hide.
    let _ = writeln!(io::stderr(), "skipped: {reason}");
}

/// Bytes that differ from file to file, and from place to place.
fn contents(file: usize, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(file as u64).fill(&mut bytes);
    bytes
}

fn curl(file: usize) -> Running {
    let mut curl =
        command("curl --disable --noproxy * --silent --show-error --fail --max-time 100");
    Running::start(curl.arg(format!("http://10.0.0.2/{file}")))
}

fn expect_rest(mut curl: Running, expected: &[u8], file: usize) {
    let mut rest = Vec::new();
    curl.output().read_to_end(&mut rest).unwrap();
    assert!(curl.0.wait().unwrap().success(), "curl failed on file {file}");
    assert!(rest == expected, "file {file} differs");
}

fn run_again_in_a_namespace() {
    if !succeeds("curl --version") {
        return skip("curl is not installed");
    }
    let can_make_tun = |way: &&str| succeeds(&format!("{way} ip tuntap add dev tun0 mode tun"));
    let ways = ["unshare --net", "unshare --user --map-root-user --net"];
    let Some(way) = ways.into_iter().find(can_make_tun) else {
        return skip(
            "a TUN device in a new network namespace needs unshare, ip, /dev/net/tun, and either \
             root or user namespaces",
        );
    };
    let mut again = command(way);
    again.arg(env::current_exe().unwrap()).env(INSIDE, "1");
    let output = again.args(["--exact", std::thread::current().name().unwrap()]).output().unwrap();
    let report = String::from_utf8_lossy(&output.stdout) + String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && report.contains("1 passed"), "{report}");
}

#[test]
fn curl_fetches_files_byte_for_byte_on_200_connections_at_once() {
    if env::var_os(INSIDE).is_none() {
        return run_again_in_a_namespace();
    }
    for step in
        ["tuntap add dev tun0 mode tun", "address add 10.0.0.1/24 dev tun0", "link set tun0 up"]
    {
        assert!(succeeds(&format!("ip {step}")), "ip {step} failed");
    }
    let lengths = (0..CONNECTIONS).map(|n| 150_000 + n).chain([0, 1, 5_000_000]);
    let files = Vec::from_iter(lengths.enumerate().map(|(file, len)| contents(file, len)));
    let dir = tempfile::tempdir().unwrap();
    for (file, bytes) in files.iter().enumerate() {
        fs::write(dir.path().join(file.to_string()), bytes).unwrap();
    }
    let mut server = Running::start(Command::new(SERVER).arg(dir.path()).args(ON_TUN));
    let mut greeting = String::new();
    BufReader::new(server.output()).read_line(&mut greeting).unwrap();
    assert!(greeting.contains("http://10.0.0.2:80/"), "{greeting:?}");

    // No file fits in a pipe. So once each curl has given one byte, all are in mid-transfer.
    let mut curls = Vec::from_iter((0..CONNECTIONS).map(curl));
    for (curl, bytes) in curls.iter_mut().zip(&files) {
        let mut first = [0];
        curl.output().read_exact(&mut first).unwrap();
        assert_eq!(first[0], bytes[0]);
    }
    for (file, curl) in curls.into_iter().enumerate() {
        expect_rest(curl, &files[file][1..], file);
    }
    for (file, bytes) in files.iter().enumerate().skip(CONNECTIONS) {
        expect_rest(curl(file), bytes, file);
    }
}

#[test]
fn without_the_privilege_the_server_says_what_it_needs() {
    // A user with no mapping loses every capability at `exec`, even if it was root.
    let powerless = "unshare --user --net";
    if !succeeds(&format!("{powerless} true")) {
        return skip("giving up the privilege needs unshare and user namespaces");
    }
    let mut server = command(&format!("timeout 60 {powerless}"));
    let output = server.arg(SERVER).args(ON_TUN).output().unwrap();
    let complaint = String::from_utf8_lossy(&output.stderr);
    assert!(!output.status.success());
    for expected in ["\"tun0\"", "/dev/net/tun", "CAP_NET_ADMIN"] {
        assert!(complaint.contains(expected), "{complaint}");
    }
}
