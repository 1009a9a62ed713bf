use crate::harness::{HELLO, Server};
use std::os::unix::fs::symlink;
use std::process::Command;

#[test]
fn no_target_climbs_out_of_the_folder() {
    let server = Server::start();
    server.write("../secret", "secret");
    server.write("inner/file", "");
    let absolute = server.path("../secret").canonicalize().unwrap().display().to_string();
    for target in [
        "/../secret",
        "/inner/../../secret",
        "/%2e%2e/secret",
        "/.%2E/secret",
        "/..%2fsecret",
        "/inner%2Ffile",
        "/hello.txt%00.png",
        "http://test/../secret",
        &format!("/{}", absolute.replace('/', "%2f")),
    ] {
        assert_eq!(server.get(target).status, 400, "{target}");
    }
    for target in ["/%252e%252e/secret", "/..%5csecret", &format!("/{absolute}")] {
        assert_eq!(server.get(target).status, 404, "{target}");
    }
}

#[test]
fn links_are_followed_only_to_the_inside() {
    let server = Server::start();
    // This folder's name begins with that of the served one.
    server.write("../site-private/index.html", "secret");
    for (link, destination) in [
        ("inside", "hello.txt"),
        ("file", "../site-private/index.html"),
        ("folder", "../site-private"),
        ("index.html", "../site-private/index.html"),
        ("dangling", "../nothing"),
        ("loop", "loop"),
    ] {
        symlink(destination, server.path(link)).unwrap();
    }
    assert_eq!(server.get("/inside").body, HELLO);
    assert_eq!(server.get("/").status, 403);
    for target in ["/file", "/folder", "/folder/", "/folder/index.html", "/dangling", "/loop"] {
        assert_eq!(server.get(target).status, 404, "{target}");
    }
}

#[test]
fn a_fifo_is_forbidden() {
    let server = Server::start();
    assert!(Command::new("mkfifo").arg(server.path("index.html")).status().unwrap().success());
    assert_eq!(server.get("/index.html").status, 403);
    assert_eq!(server.get("/").status, 403);
}

#[test]
fn a_redirect_names_no_host_and_adds_no_header() {
    let server = Server::start();
    for (folder, target, location) in [
        ("other.test", "//other.test", "/other.test/"),
        ("\\other.test", "/\\other.test", "/%5Cother.test/"),
        ("docs", "http://other.test/docs", "/docs/"),
        ("a\r\nX: y", "/a%0d%0aX:%20y", "/a%0D%0AX%3A%20y/"),
    ] {
        std::fs::create_dir(server.path(folder)).unwrap();
        assert_eq!(server.get(target).field("Location"), Some(location));
    }
}
