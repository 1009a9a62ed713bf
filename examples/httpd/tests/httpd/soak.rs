//! Every kind of client at once, for `UNSPOOL_SOAK_SECONDS` on each back end, checking every byte.

use crate::harness::{Client, Reply, Server, eventually, request};
use fastrand::Rng;
use rustix::process::Signal;
use std::io::{BufRead, BufReader};
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::{Duration, Instant};

const DEFAULT_SECONDS: u64 = 2;
/// The least size of each file: on both sides of the cache's limit, and of a socket's buffers.
const SIZES: [usize; 8] = [8, 300, 4000, 16_000, 60_000, 65_000, 300_000, 3_000_000];
/// What memory may gain from the first third to the end: the allocator's slack.
const SLACK_KIB: u64 = 2048;
/// In a shorter soak, the pools and the cache may still be filling after the first third.
const WARM_SECONDS: u64 = 60;

struct Soak {
    server: Server,
    /// Of each file, the latest that has been written.
    versions: [AtomicU64; SIZES.len()],
    replies: AtomicU64,
    bytes: AtomicU64,
}

/// It begins with its version, which decides its length and every other byte.
fn content(file: usize, version: u64) -> Vec<u8> {
    let mut rng = Rng::with_seed(version << 8 | file as u64);
    let mut bytes = vec![0; SIZES[file] + rng.usize(..1000)];
    rng.fill(&mut bytes);
    bytes[..8].copy_from_slice(&version.to_le_bytes());
    bytes
}

fn get(file: usize) -> String {
    request("GET", &format!("/{file}"))
}

fn any_file(rng: &mut Rng) -> usize {
    rng.usize(..SIZES.len()).min(rng.usize(..SIZES.len()))
}

fn pause(rng: &mut Rng, most_milliseconds: u64) {
    std::thread::sleep(Duration::from_micros(rng.u64(..most_milliseconds * 1000)));
}

impl Soak {
    /// Returns the version.
    fn check(&self, file: usize, reply: &Reply) -> u64 {
        assert_eq!(reply.status, 200);
        let version = u64::from_le_bytes(reply.body[..8].try_into().unwrap());
        assert!(version <= self.versions[file].load(SeqCst), "/{file} never had {version}");
        assert!(reply.body == content(file, version), "a wrong byte in /{file}, version {version}");
        self.replies.fetch_add(1, SeqCst);
        self.bytes.fetch_add(reply.body.len() as u64, SeqCst);
        version
    }

    fn replace(&self, file: usize) {
        self.server.write("../next", content(file, self.versions[file].fetch_add(1, SeqCst) + 1));
        std::fs::rename(self.server.path("../next"), self.server.path(&file.to_string())).unwrap();
    }

    fn change_files(&self, rng: &mut Rng) {
        self.replace(rng.usize(..SIZES.len()));
        pause(rng, 200);
    }

    fn churn(&self, rng: &mut Rng) {
        let mut crowd: Vec<_> =
            (0..rng.usize(1..40)).map(|_| (any_file(rng), self.connect())).collect();
        for (file, client) in &mut crowd {
            client.send(get(*file));
        }
        crowd.iter_mut().for_each(|(file, client)| _ = self.check(*file, &client.reply()));
        pause(rng, 100);
    }

    fn pipeline(&self, rng: &mut Rng) {
        let mut client = self.server.connect();
        for _ in 0..20 {
            let files: Vec<_> = (0..rng.usize(1..10)).map(|_| any_file(rng)).collect();
            client.send(String::from_iter(files.iter().map(|&file| get(file))));
            files.iter().for_each(|&file| _ = self.check(file, &client.reply()));
            pause(rng, 20);
        }
    }

    /// Resets before a request, in the middle of one, or in the middle of a response.
    fn reset(&self, rng: &mut Rng) {
        let (mut client, request) = (self.connect(), get(SIZES.len() - 1));
        if rng.bool() {
            client.send(&request[..rng.usize(..=request.len())]);
        } else {
            client.send(request).head();
            client.read(rng.usize(..100_000));
        }
        drop(client);
        pause(rng, 20);
    }

    fn dawdle(&self, rng: &mut Rng) {
        let (mut client, file) = (self.server.connect(), rng.usize(..SIZES.len()));
        rustix::net::sockopt::set_socket_recv_buffer_size(client.stream(), 64 << 10).unwrap();
        for piece in get(file).as_bytes().chunks(3) {
            client.send(piece);
            pause(rng, 10);
        }
        let mut reply = client.head();
        while reply.body.len() < reply.length() {
            reply
                .body
                .extend(client.read(rng.usize(1..200_000).min(reply.length() - reply.body.len())));
            pause(rng, 20);
        }
        self.check(file, &reply);
    }

    /// Stopping and continuing interrupts the server's system calls, and makes its timers late.
    fn signal(&self, rng: &mut Rng) {
        self.server.signal(Signal::USR1);
        self.server.signal(Signal::STOP);
        pause(rng, 20);
        self.server.signal(Signal::CONT);
        pause(rng, 500);
    }

    /// It closes with a reset, which leaves no port in TIME_WAIT.
    fn connect(&self) -> Client {
        let client = self.server.connect();
        rustix::net::sockopt::set_socket_linger(client.stream(), Some(Duration::ZERO)).unwrap();
        client
    }

    fn play(&self, seed: u64, length: Duration) {
        let roles = [
            Self::change_files,
            Self::churn,
            Self::pipeline,
            Self::reset,
            Self::dawdle,
            Self::dawdle,
            Self::signal,
        ];
        let (start, mut rng) = (Instant::now(), Rng::with_seed(seed));
        std::thread::scope(|scope| {
            for (role, mut rng) in roles.map(|role| (role, rng.fork())) {
                scope.spawn(move || {
                    role(self, &mut rng);
                    while start.elapsed() < length {
                        role(self, &mut rng);
                    }
                });
            }
        });
    }

    /// Sockets and files. Pollers and rings are made when first needed, and stay.
    fn descriptors(&self) -> usize {
        let all = std::fs::read_dir(format!("/proc/{}/fd", self.server.process.id())).unwrap();
        let targets = all.filter_map(|entry| entry.unwrap().path().read_link().ok());
        targets.filter(|target| !target.to_string_lossy().starts_with("anon_inode:")).count()
    }

    /// The heap and the stacks: pages of code come and go as the kernel likes.
    fn memory_kib(&self) -> u64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.server.process.id()));
        let status = status.unwrap();
        status.split_once("RssAnon:").unwrap().1.split_whitespace().next().unwrap().parse().unwrap()
    }
}

fn soak(backend: &str) {
    let seconds = std::env::var("UNSPOOL_SOAK_SECONDS").map_or(DEFAULT_SECONDS, |text| {
        text.parse().expect("UNSPOOL_SOAK_SECONDS is a whole number")
    });
    let options = ["--io", backend, "--workers", "2", "--inspect", "--access-log", "/dev/null"];
    let mut server = Server::with_options(&[&options[..], &["--idle-timeout", "86400"]].concat());
    let complaints = BufReader::new(server.process.stderr.take().unwrap()).lines();
    let is_alarming = |line: &String| line.contains("panicked") || line.contains("deadlock");
    let alarms = std::thread::spawn(move || {
        Vec::from_iter(complaints.map(Result::unwrap).filter(is_alarming))
    });
    let (versions, replies, bytes) = Default::default();
    let mut soak = Soak { server, versions, replies, bytes };
    (0..SIZES.len()).for_each(|file| soak.replace(file));
    // Once this is answered, the server has all of its own descriptors.
    let mut witness = soak.server.connect();
    assert_eq!(witness.get("/hello.txt").status, 200);
    let descriptors = soak.descriptors();

    let mut memory = Vec::new();
    for third in 0..3 {
        soak.play(third, Duration::from_secs(seconds) / 3);
        memory.push(soak.memory_kib());
    }
    for (file, version) in soak.versions.iter().enumerate() {
        eventually(|| soak.check(file, &witness.send(get(file)).reply()) == version.load(SeqCst));
    }
    eventually(|| soak.descriptors() <= descriptors);
    let (replies, megabytes) = (soak.replies.load(SeqCst), soak.bytes.load(SeqCst) / 1_000_000);
    println!("{backend}: {replies} replies, {megabytes} MB, memory by thirds {memory:?} KiB");
    assert!(seconds < WARM_SECONDS || memory[2] <= memory[0] + SLACK_KIB, "{memory:?} KiB");

    drop(witness);
    soak.server.signal(Signal::TERM);
    assert_eq!(soak.server.exit_status().code(), Some(0));
    assert_eq!(alarms.join().unwrap(), [""; 0]);
}

#[test]
fn epoll() {
    soak("epoll");
}

#[test]
fn uring() {
    let backend = unspool::schedulers::workers::IoBackend::Uring;
    match unspool::Runtime::builder().workers(1).io_backend(backend).build() {
        Ok(_) => soak("uring"),
        Err(error) => eprintln!("skipped: {error}"),
    }
}

#[test]
fn polling() {
    soak("polling");
}

#[test]
fn oneshot() {
    soak("oneshot");
}
