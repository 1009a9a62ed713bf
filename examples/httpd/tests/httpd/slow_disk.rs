//! The library, on a file system that has no descriptors and a file whose reads hang.

use crate::harness::{Client, request};
use std::io;
use std::path::Path;
use std::sync::{Arc, Barrier};
use std::time::UNIX_EPOCH;
use unspool::cancel::Token;
use unspool::net::TcpListener;
use unspool::world::{FileKind, FileSystem, Metadata, OpenFile, OpenMode};
use unspool_httpd::{Limits, Scheduler, Server, Site};

/// A read of `slow` meets the test at the barrier twice: when it begins, and to be let go.
struct Disk(Arc<Barrier>);

struct Letters(Option<Arc<Barrier>>, u64);

impl FileSystem for Disk {
    fn open(&self, path: &Path, _: &OpenMode) -> io::Result<Arc<dyn OpenFile>> {
        let length = if path.ends_with("large") { 300_000 } else { 3 };
        Ok(Arc::new(Letters(path.ends_with("slow").then(|| Arc::clone(&self.0)), length)))
    }

    fn metadata(&self, _: &Path) -> io::Result<Metadata> {
        Ok(Metadata::new(FileKind::Directory, 0, UNIX_EPOCH))
    }
}

impl OpenFile for Letters {
    fn read_at(&self, buffer: &mut [u8], _: u64) -> io::Result<usize> {
        self.0.as_ref().map(|barrier| (barrier.wait(), barrier.wait()));
        buffer.fill(b'x');
        Ok(buffer.len())
    }

    fn metadata(&self) -> io::Result<Metadata> {
        Ok(Metadata::new(FileKind::File, self.1, UNIX_EPOCH))
    }
}

#[test]
fn a_read_that_hangs_stalls_nobody_else_and_is_made_only_once() {
    let (barrier, done) = (Arc::new(Barrier::new(2)), Token::new());
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let builder = unspool::Runtime::builder().workers(1).files(Arc::new(Disk(barrier.clone())));
    let serving = done.run(async move {
        let site = Site::folder(Path::new("site")).await.unwrap();
        let server = Server::new(site, Limits::default(), Scheduler::default());
        server.serve(TcpListener::from_std(listener).unwrap()).await
    });
    let server = std::thread::spawn(move || builder.build().unwrap().run(serving));

    let mut crowd = [(); 3].map(|()| Client::connect(address));
    for client in &mut crowd {
        client.send(request("GET", "/slow"));
    }
    barrier.wait();
    let mut other = Client::connect(address);
    assert_eq!(other.get("/fast").body, b"xxx");
    assert!(other.get("/large").body == [b'x'; 300_000]);
    barrier.wait();
    // A second read would never be let go.
    assert_eq!(crowd.map(|mut client| client.reply().body), [b"xxx"; 3]);
    done.cancel();
    server.join().unwrap().unwrap_err();
}
