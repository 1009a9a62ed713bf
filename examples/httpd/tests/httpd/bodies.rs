use crate::harness::{HELLO, Server, hello_with, request};

const CHUNKED: &str = "Transfer-Encoding: chunked";

#[test]
fn a_body_is_skipped_and_never_taken_for_a_request() {
    let server = Server::start();
    let mut client = server.connect();
    let bait = request("GET", "/missing");
    for (fields, body) in [
        ("Content-Length: 0", ""),
        (&format!("Content-Length: {}", bait.len()), &bait),
        ("Content-Length: 16384", &"x".repeat(16_384)),
        (
            CHUNKED,
            &format!("{:X} ;a=b\r\n{bait}\r\n1\r\nx\r\n000\r\nTrailer: x\r\n\r\n", bait.len()),
        ),
    ] {
        client.send(hello_with(fields) + body + &request("GET", "/hello.txt"));
        assert_eq!([(); 2].map(|()| client.reply().body), [HELLO; 2], "{fields}");
    }
}

#[test]
fn faulty_or_excessive_framing_is_refused() {
    let server = Server::start();
    for (fields, body, status) in [
        ("Content-Length: 0\r\nContent-Length: 9", "", 400),
        ("Content-Length: +0", "", 400),
        ("Content-Length:", "", 400),
        ("Content-Length: 16385", "", 413),
        ("Content-Length: 18446744073709551616", "", 413),
        ("Transfer-Encoding:", "", 400),
        ("Transfer-Encoding: chunked, gzip", "", 400),
        ("Transfer-Encoding: chunked, chunked", "", 400),
        ("Transfer-Encoding: gzip, chunked", "", 501),
        ("Transfer-Encoding: chunked\r\nContent-Length: 0", "", 400),
        (CHUNKED, "\r\n", 400),
        (CHUNKED, "0x1\r\nx\r\n0\r\n\r\n", 400),
        (CHUNKED, "1\nx\r\n0\r\n\r\n", 400),
        (CHUNKED, "1;a\rb\r\nx\r\n0\r\n\r\n", 400),
        (CHUNKED, "1;\r\nx\r\n0\r\n\r\n", 400),
        (CHUNKED, "1;a b\r\nx\r\n0\r\n\r\n", 400),
        (CHUNKED, "1;a=\"\\\"\r\nx\r\n0\r\n\r\n", 400),
        (CHUNKED, "0\r\n(a): b\r\n\r\n", 400),
        (CHUNKED, "1\r\nxy\r\n0\r\n\r\n", 400),
        (CHUNKED, "0\r\nGET / HTTP/1.1\r\n\r\n", 400),
        (CHUNKED, "10000000000000001\r\n", 413),
        (CHUNKED, &"1\r\nx\r\n".repeat(3000), 413),
        ("Expect: miracles", "", 417),
    ] {
        assert_eq!(
            server.only_reply(&(hello_with(fields) + body)).status,
            status,
            "{fields} {body:.20?}"
        );
    }
    let old = format!("GET / HTTP/1.0\r\nConnection: keep-alive\r\n{CHUNKED}\r\n\r\n0\r\n\r\n");
    assert_eq!(server.only_reply(&old).status, 400);
}

#[test]
fn a_client_that_holds_its_body_back_is_answered_at_once() {
    let bytes = hello_with("Expect: 100-Continue\r\nContent-Length: 5");
    assert_eq!(Server::start().only_reply(&bytes).body, HELLO);
}

#[test]
fn a_body_is_under_the_header_deadline() {
    let server = Server::with_options(&["--header-timeout", "1"]);
    assert_eq!(server.only_reply(&(hello_with("Content-Length: 5") + "x")).status, 408);
}
