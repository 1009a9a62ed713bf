//! Torrents from mktorrent and libtorrent, downloaded by aria2 and libtorrent, all on loopback.

use crate::maker::{PIECE, noise};
use crate::mock_tracker::{Tracker, ok};
use crate::process::{Mirror, Process, run};
use std::net::SocketAddr;
use std::process::Command;
use unspool::net::TcpListener;
use unspool::{blio, fork};

const FILES: [(&str, usize); 6] = [
    ("a", 3 * PIECE + 1),
    ("empty", 0),
    ("ré sumé/日本語.txt", 100),
    ("ré sumé/whole", PIECE),
    ("x/y/z", 20_000),
    ("zz", 9 * PIECE - 1),
];

fn mirror() -> Mirror {
    let mirror = Mirror::of(&[]);
    for (seed, (path, len)) in (0..).zip(FILES) {
        mirror.write(format!("data/größe/{path}"), &noise(len, seed));
    }
    // More pieces than one request for hashes covers.
    mirror.write("data/single.iso", &noise(512 * PIECE + 1, 9));
    mirror
}

/// Runs a program in the mirror's folder, and returns its output.
fn tool(mirror: &Mirror, program: &str, arguments: &[&str]) -> String {
    let output = Command::new(program).args(arguments).current_dir(mirror.path("")).output();
    let output = output.unwrap_or_else(|error| panic!("cannot run {program}: {error}"));
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    let last = &arguments[arguments.len().saturating_sub(3)..];
    assert!(output.status.success(), "{program} ... {last:?}:\n{text}");
    text
}

fn libtorrent(mirror: &Mirror, arguments: &[&str]) -> String {
    // Debian's package is for the system's Python, which may not be the first on the path.
    let script = ["-c", include_str!("with_libtorrent.py")];
    tool(mirror, "/usr/bin/python3", &[&script, arguments].concat())
}

fn aria2(mirror: &Mirror, link: &str, folder: &str) {
    let options = "--no-conf --enable-dht=false --enable-dht6=false --bt-enable-lpd=false \
        --enable-peer-exchange=false --interface=127.0.0.1 --disable-ipv6 --no-proxy=127.0.0.1 \
        --seed-time=0 --bt-stop-timeout=30 --file-allocation=none --dir";
    tool(mirror, "aria2c", &Vec::from_iter(options.split_whitespace().chain([folder, link])));
}

fn assert_same(mirror: &Mirror, folder: &str, name: &str) {
    tool(
        mirror,
        "diff",
        &["-r", "-x", ".pad", &format!("data/{name}"), &format!("{folder}/{name}")],
    );
}

/// The magnet link of a torrent, from the seeder's log.
fn magnet(process: &Process, name: &str) -> String {
    let line = process.log.lines().find(|it| it.starts_with(&format!("seeding \"{name}\"")));
    format!("magnet:?xt=urn:btih:{}", line.unwrap().rsplit(' ').next().unwrap())
}

/// Runs `test` with the URL of a tracker, and a function that makes the tracker name a seeder.
fn with_tracker(test: impl FnOnce(&str, &dyn Fn(&Process)) + Send + 'static) {
    run(async {
        let (tracker, listener) = (Tracker::new(), TcpListener::bind("127.0.0.1:0").await?);
        let url = format!("http://{}/announce", listener.local_addr()?);
        fork(tracker.clone().serve_http(listener)).await;
        let name_seeder = move |process: &Process| {
            let port = process.address().parse::<SocketAddr>().unwrap().port().to_be_bytes();
            let body = [&b"d8:intervali100e5:peers6:\x7f\0\0\x01"[..], &port, b"e"].concat();
            tracker.will_answer(vec![ok(&body); 100]);
        };
        blio(move || test(&url, &name_seeder)).await;
        Ok(())
    });
}

#[test]
#[ignore = "needs mktorrent, aria2 and python3-libtorrent"]
fn both_clients_download_what_mktorrent_makes_by_file_and_by_magnet_link() {
    with_tracker(|url, name_seeder| {
        let mut mirror = mirror();
        tool(&mirror, "mktorrent", &["-l", "15", "-a", url, "-o", "public.torrent", "data/größe"]);
        tool(&mirror, "mktorrent", &["-p", "-a", url, "-o", "private.torrent", "data/single.iso"]);
        mirror.torrents = vec!["public.torrent".into(), "private.torrent".into()];
        let process = mirror.start(&["--verbose"]);
        name_seeder(&process);
        let by_magnet = format!("{}&tr={url}", magnet(&process, "größe"));
        let links =
            [("public.torrent", "größe"), ("private.torrent", "single.iso"), (&by_magnet, "größe")];
        std::thread::scope(|scope| {
            for (index, (link, name)) in links.into_iter().enumerate() {
                let (mirror, folders) = (&mirror, [format!("a{index}"), format!("l{index}")]);
                scope.spawn(move || {
                    aria2(mirror, link, &folders[0]);
                    libtorrent(mirror, &["get", link, &folders[1]]);
                    folders.iter().for_each(|folder| assert_same(mirror, folder, name));
                });
            }
        });
        // Trying that first is the only thing that they are dropped for.
        let log = process.stop();
        let drops = Vec::from_iter(log.lines().filter(|it| it.starts_with("dropping")));
        assert!(!drops.is_empty() && drops.iter().all(|it| it.contains("encrypted")), "{log}");
    });
}

#[test]
#[ignore = "needs python3-libtorrent, and IPv6 on loopback"]
fn libtorrent_downloads_each_version_that_it_makes_by_each_hash() {
    let check = |flavour: &str, name: &str, listen: &str| {
        let mut mirror = mirror();
        let links = libtorrent(&mirror, &["make", flavour, &format!("data/{name}"), "t.torrent"]);
        mirror.torrents = vec!["t.torrent".into()];
        let process = mirror.start(&["--no-announce", "--verbose", "--listen", listen]);
        let address: SocketAddr = process.address().parse().unwrap();
        for (index, link) in links.lines().chain(["t.torrent"]).enumerate() {
            let [folder, host, port] =
                [index.to_string(), address.ip().to_string(), address.port().to_string()];
            libtorrent(&mirror, &["get", link, &folder, &host, &port]);
            assert_same(&mirror, &folder, name);
        }
        let log = process.stop();
        assert!(
            log.lines().all(|it| !it.starts_with("dropping") || it.contains("encrypted")),
            "{log}"
        );
    };
    std::thread::scope(|scope| {
        scope.spawn(|| check("padded", "größe", "127.0.0.1:0"));
        scope.spawn(|| check("hybrid", "größe", "[::1]:0"));
        scope.spawn(|| check("hybrid", "single.iso", "127.0.0.1:0"));
        scope.spawn(|| check("v2", "größe", "127.0.0.1:0"));
        scope.spawn(|| check("v2", "single.iso", "127.0.0.1:0"));
    });
}

#[test]
#[ignore = "needs aria2 and python3-libtorrent"]
fn aria2_which_knows_nothing_of_padding_is_sent_its_zeros() {
    with_tracker(|url, name_seeder| {
        let mut mirror = mirror();
        libtorrent(&mirror, &["make", "padded", "data/größe", "t.torrent"]);
        mirror.torrents = vec!["t.torrent".into()];
        let process = mirror.start(&["--no-announce"]);
        name_seeder(&process);
        aria2(&mirror, &format!("{}&tr={url}", magnet(&process, "größe")), "out");
        assert_same(&mirror, "out", "größe");
    });
}
