use crate::harness::{HELLO, Server, hello_with, numbered};
use std::fs::File;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

const BEFORE: &str = "Sun, 09 Sep 2001 01:46:39 GMT";
const LATER: &str = "Sun Sep  9 01:46:40 2401";

fn set_modified(server: &Server, name: &str, time: SystemTime) {
    File::open(server.path(name)).unwrap().set_modified(time).unwrap();
}

#[test]
fn preconditions_are_taken_in_their_order() {
    let server = Server::start();
    let mut client = server.connect();
    let plain = client.get("/hello.txt");
    let modified = plain.field("Last-Modified").unwrap();
    let [weekday, day, month, year, time, _] = Vec::from_iter(modified.split(' '))[..] else {
        panic!("{modified}")
    };
    let asctime =
        format!("{} {month} {:>2} {time} {year}", &weekday[..3], day.trim_start_matches('0'));
    let tag = plain.field("ETag").unwrap();
    for (fields, status) in [
        (format!("If-None-Match: {tag}"), 304),
        (format!("If-None-Match: \"a,b\",, W/{tag}\r\nIf-None-Match: \"c\""), 304),
        ("If-None-Match: *\r\nRange: bytes=0-1".into(), 304),
        (format!("If-None-Match: \"x\"\r\nIf-Modified-Since: {modified}"), 200),
        (format!("If-Modified-Since: {modified}"), 304),
        (format!("If-Modified-Since: {asctime}"), 304),
        (format!("If-Modified-Since: {LATER}"), 200),
        (format!("If-Unmodified-Since: {LATER}"), 200),
        ("If-Unmodified-Since: Sunday, 09-Sep-01 01:46:40 GMT".into(), 412),
        (format!("If-Modified-Since: {BEFORE}"), 200),
        (format!("If-Modified-Since: {modified}\r\nIf-Modified-Since: {modified}"), 200),
        (format!("If-Match: \"x\", {tag}\r\nIf-Unmodified-Since: {BEFORE}"), 200),
        ("If-Match: *".into(), 200),
        (format!("If-Match: W/{tag}\r\nIf-None-Match: {tag}"), 412),
        (format!("If-Unmodified-Since: {BEFORE}"), 412),
        (format!("If-Unmodified-Since: {modified}"), 200),
        ("If-Unmodified-Since: yesterday".into(), 200),
        (format!("Range: bytes=0-1\r\nIf-Range: {tag}"), 206),
        (format!("Range: bytes=0-1\r\nIf-Range: {modified}"), 200),
        (format!("Range: bytes=0-1\r\nIf-Range: W/{tag}"), 200),
        (format!("Range: bytes=99-\r\nIf-Range: {BEFORE}"), 200),
    ] {
        let reply = client.send(hello_with(&fields)).reply();
        assert_eq!(reply.status, status, "{fields}");
        assert!(status == 412 || reply.field("ETag") == Some(tag), "{fields}");
    }
}

#[test]
fn a_file_is_dated_by_its_last_change_and_not_by_a_time_that_was_set() {
    let (server, start) = (Server::start(), SystemTime::now());
    server.write("future", "");
    set_modified(&server, "future", start + Duration::from_secs(1 << 30));
    set_modified(&server, "hello.txt", UNIX_EPOCH - Duration::from_secs(1000));
    for reply in ["/future", "/hello.txt"].map(|target| server.get(target)) {
        let time = |name| httpdate::parse_http_date(reply.field(name).unwrap()).unwrap();
        assert!((start - Duration::from_secs(3)..=time("Date")).contains(&time("Last-Modified")));
    }
}

#[test]
fn ranges_of_small_and_large_files_have_the_right_bytes() {
    let server = Server::start();
    let mut client = server.connect();
    for length in [1000, 1_000_000] {
        let content = numbered(length);
        server.write(&length.to_string(), &content);
        let mut ask = |ranges: &str| {
            client
                .send(format!("GET /{length} HTTP/1.1\r\nHost: t\r\nRange: {ranges}\r\n\r\n"))
                .reply()
        };
        for (ranges, first, last) in [
            ("bytes=0-0", 0, 0),
            ("BYTES=7-", 7, length - 1),
            ("bytes=-10", length - 10, length - 1),
            ("bytes=-99999999999999999999999", 0, length - 1),
            ("bytes=900-99999999999999999999999", 900, length - 1),
            ("bytes=,5000000-, 3-4", 3, 4),
        ] {
            let reply = ask(ranges);
            let expected = format!("bytes {first}-{last}/{length}");
            assert_eq!((reply.status, reply.field("Content-Range")), (206, Some(&*expected)));
            assert!(reply.body == content[first..=last], "{ranges}");
        }
        let reply = ask(&format!("bytes={length}-,-0"));
        let expected = format!("bytes */{length}");
        assert_eq!((reply.status, reply.field("Content-Range")), (416, Some(&*expected)));

        let too_many = format!("bytes={}", ["0-0"; 17].join(","));
        for ignored in ["bytes=5-4", "bytes=", "bytes=-", "lines=1-2", "bytes=0-,1-", &too_many] {
            let reply = ask(ignored);
            assert!(reply.status == 200 && reply.body == content, "{ignored}");
        }
    }
}

#[test]
fn several_ranges_come_as_parts_in_the_order_asked_for() {
    let reply = Server::start().connect().send(hello_with("Range: bytes=7-11,0-4")).reply();
    let media_type = reply.field("Content-Type").unwrap();
    let boundary = media_type.strip_prefix("multipart/byteranges; boundary=").unwrap();
    let part = |range, text| {
        let fields =
            format!("Content-Type: text/plain; charset=utf-8\r\nContent-Range: bytes {range}/14");
        format!("\r\n--{boundary}\r\n{fields}\r\n\r\n{text}")
    };
    let expected =
        part("7-11", "world") + &part("0-4", "Hello") + &format!("\r\n--{boundary}--\r\n");
    assert_eq!((reply.status, str::from_utf8(&reply.body)), (206, Ok(&*expected)));
}

#[test]
fn head_ignores_a_range() {
    let bytes = hello_with("Range: bytes=0-1").replace("GET", "HEAD");
    let reply = Server::start().connect().send(bytes).head();
    assert_eq!((reply.status, reply.length()), (200, HELLO.len()));
}
