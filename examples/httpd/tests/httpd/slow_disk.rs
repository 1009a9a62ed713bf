//! The library, on a file system that has no descriptors and a file whose reads hang.

use crate::harness::{Client, eventually, request};
use std::io;
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};
use std::time::UNIX_EPOCH;
use unspool::cancel::Token;
use unspool::net::TcpListener;
use unspool::world::{FileKind, FileSystem, Metadata, OpenFile, OpenMode};
use unspool_httpd::{Limits, Scheduler, Server, Site};

/// Where the reads of the file `slow` wait.
#[derive(Default)]
struct Gate {
    arrivals: AtomicUsize,
    opened: OnceLock<()>,
}

struct Disk(Arc<Gate>);

struct Letters {
    gate: Option<Arc<Gate>>,
    length: u64,
}

impl FileSystem for Disk {
    fn open(&self, path: &Path, _: &OpenMode) -> io::Result<Arc<dyn OpenFile>> {
        let length = if path.ends_with("large") { 300_000 } else { 3 };
        Ok(Arc::new(Letters { gate: path.ends_with("slow").then(|| Arc::clone(&self.0)), length }))
    }

    fn metadata(&self, _: &Path) -> io::Result<Metadata> {
        Ok(Metadata::new(FileKind::Directory, 0, UNIX_EPOCH))
    }
}

impl OpenFile for Letters {
    fn read_at(&self, buffer: &mut [u8], _: u64) -> io::Result<usize> {
        if let Some(gate) = &self.gate {
            gate.arrivals.fetch_add(1, SeqCst);
            gate.opened.wait();
        }
        buffer.fill(b'x');
        Ok(buffer.len())
    }

    fn metadata(&self) -> io::Result<Metadata> {
        Ok(Metadata::new(FileKind::File, self.length, UNIX_EPOCH))
    }
}

#[test]
fn a_read_that_hangs_stalls_nobody_else_and_is_made_only_once() {
    let (gate, done) = (Arc::<Gate>::default(), Token::new());
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let builder = unspool::Runtime::builder().workers(1).files(Arc::new(Disk(gate.clone())));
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
    eventually(|| gate.arrivals.load(SeqCst) > 0);
    let mut other = Client::connect(address);
    assert_eq!(other.get("/fast").body, b"xxx");
    assert!(other.get("/large").body == [b'x'; 300_000]);
    gate.opened.set(()).unwrap();
    assert_eq!(crowd.map(|mut client| client.reply().body), [b"xxx"; 3]);
    assert_eq!(gate.arrivals.load(SeqCst), 1);
    done.cancel();
    server.join().unwrap().unwrap_err();
}
