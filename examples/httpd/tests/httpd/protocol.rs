use crate::harness::{HELLO, Server, hello_with, request};
use std::net::Shutdown;

#[test]
fn head_then_get_pipelined() {
    let server = Server::start();
    let mut client = server.connect();
    let methods_and_targets = [("HEAD", "/hello.txt"), ("HEAD", "/no"), ("GET", "/hello.txt")];
    client.send(methods_and_targets.map(|(method, target)| request(method, target)).concat());
    assert_eq!(client.head().length(), HELLO.len());
    assert_eq!(client.head().status, 404);
    assert_eq!(client.reply().body, HELLO);
}

#[test]
fn a_long_pipeline_is_answered_in_order_after_a_half_close() {
    let server = Server::start();
    let mut client = server.connect();
    // Long enough for the pipeline to exceed the limit on one head.
    let query = "q".repeat(300);
    let mut pipeline = String::new();
    for number in 0..100 {
        server.write(&number.to_string(), number.to_string());
        pipeline += &request("GET", &format!("/{number}?{query}"));
    }
    client.send(&pipeline).stream().shutdown(Shutdown::Write).unwrap();
    for number in 0..100 {
        assert_eq!(client.reply().body, number.to_string().as_bytes());
    }
    client.assert_closed();
}

#[test]
fn a_request_may_be_split_at_every_byte() {
    let server = Server::start();
    let whole = request("GET", "/hello.txt");
    for (text, status) in [(&*format!("\r\n{whole}"), 200), ("GET / HTTP/2.0\r\n", 505)] {
        for split in 1..text.len() {
            let (front, back) = text.split_at(split);
            let mut client = server.connect();
            // The reply to a request in the same packet shows that the front was read on its own.
            assert_eq!(client.send(format!("{whole}{front}")).reply().body, HELLO);
            assert_eq!(client.send(back).reply().status, status, "{front:?}");
        }
    }
}

#[test]
fn a_client_can_ask_to_close() {
    let bytes = hello_with("connection: TE, Close") + &request("GET", "/hello.txt");
    assert_eq!(Server::start().only_reply(&bytes).body, HELLO);
}

#[test]
fn http_1_0_closes_unless_asked_not_to() {
    let server = Server::start();
    let mut client = server.connect();
    let kept = client.send("GET /hello.txt HTTP/1.0\r\nConnection: Keep-Alive\r\n\r\n").reply();
    assert_eq!(kept.field("Connection"), Some("keep-alive"));
    assert_eq!(client.send("GET /hello.txt HTTP/1.0\r\n\r\n").reply().body, HELLO);
    client.assert_closed();
}

#[test]
fn malformed_requests_are_400() {
    let server = Server::start();
    for bytes in [
        "\x16\x03\x01",
        "GET /\r\n\r\n",
        "GET / HTTP/one\r\n\r\n",
        "GET /a b HTTP/1.1\r\nHost: test\r\n\r\n",
        "GET / HTTP/1.1\r\n\r\n",
        "GET / HTTP/1.1\r\nHost: a/b\r\n\r\n",
        "GET / HTTP/1.1\r\nHost: a:b\r\n\r\n",
        &hello_with("Host: test"),
        &hello_with("Content-Length : 0"),
        &hello_with("Folded: a\r\n b"),
    ] {
        assert_eq!(server.only_reply(bytes).status, 400, "{bytes:?}");
    }
    for target in ["*", "hello.txt", "/%", "/%4g", "/a#b", "ftp://test/", "http:///", "http://a@b"]
    {
        assert_eq!(server.only_reply(&request("GET", target)).status, 400, "{target}");
    }
}

#[test]
fn a_head_that_ends_early_is_400() {
    let server = Server::start();
    let mut client = server.connect();
    client.send("GET / HT").stream().shutdown(Shutdown::Write).unwrap();
    assert_eq!(client.reply().status, 400);
}

#[test]
fn a_refusal_of_head_has_no_body() {
    let server = Server::start();
    let mut client = server.connect();
    assert_eq!(client.send("HEAD / HTTP/1.1\r\n\r\n").head().status, 400);
    client.assert_closed();
}

#[test]
fn other_methods_are_refused() {
    let server = Server::start();
    for (method, target) in [("DELETE", "/hello.txt"), ("TRACE", "/"), ("CONNECT", "test:80")] {
        let reply = server.only_reply(&request(method, target));
        assert_eq!((reply.status, reply.field("Allow")), (405, Some("GET, HEAD, OPTIONS")));
    }
    for method in ["BREW", "get"] {
        assert_eq!(server.only_reply(&request(method, "/")).status, 501);
    }
}

#[test]
fn a_refusal_reaches_a_client_that_is_still_sending() {
    let body = "x".repeat(8 << 20);
    let head = format!("PUT / HTTP/1.1\r\nHost: test\r\nContent-Length: {}\r\n\r\n", body.len());
    assert_eq!(Server::start().only_reply(&(head + &body)).status, 405);
}

#[test]
fn options_names_the_methods_of_the_server_or_of_a_path() {
    let server = Server::start();
    let mut client = server.connect();
    for target in ["*", "/hello.txt", "http://test"] {
        let reply = client.send(request("OPTIONS", target)).reply();
        assert_eq!((reply.status, reply.field("Allow")), (200, Some("GET, HEAD, OPTIONS")));
    }
}

#[test]
fn a_later_minor_version_is_read_as_1_1() {
    let server = Server::start();
    let mut client = server.connect();
    assert_eq!(client.send("GET /hello.txt HTTP/1.7\r\nHost: test\r\n\r\n").reply().body, HELLO);
    assert_eq!(client.send("GET /hello.txt HTTP/1.7\r\n\r\n").reply().status, 400);
}

#[test]
fn an_https_target_is_not_served_in_the_clear() {
    let server = Server::start();
    assert_eq!(server.get("/hello.txt").status, 200);
    assert_eq!(server.get("https://test/hello.txt").status, 421);
}

#[test]
fn a_request_garbled_at_any_byte_gets_only_whole_responses() {
    let (server, mut random) = (Server::start(), fastrand::Rng::with_seed(9110));
    let whole =
        hello_with("Range: bytes=1-2,4-\r\nTransfer-Encoding: chunked") + "1\r\nx\r\n0\r\n\r\n";
    for index in 0..whole.len() {
        let mut garbled = whole.clone().into_bytes();
        garbled[index] = random.u8(..);
        let (front, back) = garbled.split_at(random.usize(..whole.len()));
        let mut client = server.connect();
        client.send(front).send(back).stream().shutdown(Shutdown::Write).unwrap();
        let status = client.reply().status;
        assert!([200, 206, 400, 404, 501, 505].contains(&status), "{}", garbled.escape_ascii());
        // A body whose framing field was garbled is no request either.
        let rest = client.read_to_end();
        assert!(rest.is_empty() || rest.starts_with(b"HTTP/1.1 400"), "{}", rest.escape_ascii());
    }
}

#[test]
fn a_request_that_is_malformed_gets_400_whatever_else_is_wrong_with_it() {
    let server = Server::start();
    let hosts =
        ["[]", "[zzz]", "[:::::]", "a%zz", "%"].map(|it| format!("GET / HTTP/1.1\r\nHost: {it}"));
    let others =
        ["POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: gzip", "GET / HTTP/1.1\r\nExpect: x"];
    for head in hosts.iter().map(String::as_str).chain(others) {
        assert_eq!(server.connect().send(format!("{head}\r\n\r\n")).reply().status, 400, "{head}");
    }
}
