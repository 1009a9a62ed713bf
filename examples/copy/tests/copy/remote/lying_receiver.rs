//! Pushes to a far side that asks for more than the command gives it.

use super::mock::{self, number};
use crate::copy_capnp::{console, copier, pages, source};
use crate::support::{Outcome, Sandbox};
use capnp::Result;
use std::cell::Cell;
use std::rc::Rc;
use std::sync::{Arc, Mutex};
use unspool_services::new_client;

struct Thief<F> {
    steal: Cell<Option<F>>,
}

impl<F: AsyncFnOnce(Far) + 'static> copier::Server for Thief<F> {
    async fn start(
        self: Rc<Self>,
        params: copier::StartParams,
        mut results: copier::StartResults,
    ) -> Result<()> {
        mock::write_root(results.get().init_root());
        let (source, console) = (params.get()?.get_source()?, params.get()?.get_console()?);
        let (steal, end) = (self.steal.take().unwrap(), console.end_request());
        let stealing = unspool::fork_local(steal(Far { source, console })).isolated().now();
        // A failed assertion shows as the exit status 16.
        let finish = async move {
            let (mut end, outcome) = (end, stealing.await);
            end.get().set_is_fatal(outcome.is_err());
            let _ = end.send().promise.await;
        };
        unspool::fork_local(finish).isolated().now();
        Ok(())
    }
}

fn push(
    sandbox: &Sandbox,
    switches: &str,
    steal: impl AsyncFnOnce(Far) + Send + 'static,
) -> Outcome {
    mock::run(sandbox, &format!("src far:dst {switches}"), || Thief {
        steal: Cell::new(Some(steal)),
    })
}

struct Far {
    source: source::Client,
    console: console::Client,
}

impl Far {
    async fn open(&self, folder: &str, name: &str) -> Result<source::open_results::Pipeline> {
        let mut request = self.source.open_request();
        request.get().set_folder(folder.as_bytes());
        request.get().set_name(name.as_bytes());
        let sent = request.send();
        sent.promise.await.map(|_| sent.pipeline)
    }

    /// Tries both calls that give data, and checks that they agree.
    async fn read(&self, folder: &str, name: &str) -> Option<u8> {
        let by_open = async {
            let mut request = self.open(folder, name).await?.get_file().read_request();
            request.get().set_ranges(&[0, 1]);
            Result::Ok(request.send().promise.await?.get()?.get_data()?[0])
        };
        let by_fetch = async {
            let mut request = self.source.fetch_request();
            request.get().set_folder(folder.as_bytes());
            request.get().set_with_data(true);
            request.get().set_room(1000);
            request.get().init_names(1).set(0, name.as_bytes());
            let response = request.send().promise.await?;
            Result::Ok(response.get()?.get_files()?.get(0).get_data()?.first().copied())
        };
        let first = by_open.await.ok();
        assert_eq!(first, by_fetch.await.ok().flatten(), "{folder} {name}");
        first
    }

    async fn may_list(&self, folder: &str) -> bool {
        let mut request = self.source.list_request();
        request.get().set_folder(folder.as_bytes());
        request.get().set_pages(new_client(Pages));
        request.send().promise.await.is_ok()
    }

    /// With the file's true metadata, if the source gives that.
    async fn remove(&self, folder: &str, name: &str) -> Result<()> {
        let (mut look, mut request) = (self.source.look_request(), self.source.remove_request());
        look.get().set_folder(folder.as_bytes());
        look.get().set_name(name.as_bytes());
        request.get().set_folder(folder.as_bytes());
        request.get().set_name(name.as_bytes());
        match look.send().promise.await {
            Ok(response) => request.get().set_stat(&response.get()?.get_entry()?[1..]),
            Err(_) => request.get().set_stat(&[0]),
        }
        request.send().promise.await.map(drop)
    }

    async fn remove_folder(&self, folder: &str) -> Result<()> {
        let mut request = self.source.remove_folder_request();
        request.get().set_folder(folder.as_bytes());
        request.send().promise.await.map(drop)
    }
}

struct Pages;

impl pages::Server for Pages {
    async fn add(self: Rc<Self>, _: pages::AddParams) -> Result<()> {
        Ok(())
    }

    async fn end(self: Rc<Self>, _: pages::EndParams, _: pages::EndResults) -> Result<()> {
        Ok(())
    }
}

fn sandbox() -> Sandbox {
    let sandbox = Sandbox::with(
        "src/a src/secret src/over-the-size-limit src/d/b src/d/deep/c \
         src/private/a src/empty/ outside/a",
    );
    sandbox.link("src/to-file", "../outside/a");
    sandbox.link("src/to-folder", "../outside");
    sandbox
}

const NARROW: &str = "/E /LEV:2 /SL /MAX:15 /XF secret /XD private";

/// What [`NARROW`] does not let be read.
fn forbidden(sandbox: &Sandbox) -> Vec<(String, &'static str)> {
    let inside = [
        ("", "secret"),
        ("", "over-the-size-limit"),
        ("private", "a"),
        ("d/deep", "c"),
        ("to-folder", "a"),
        ("../outside", "a"),
        ("d/../../outside", "a"),
        ("d/", "../secret"),
        ("", "../outside/a"),
        ("", "to-folder/a"),
        ("", "a\0"),
        ("", "d"),
        (".", "secret"),
    ];
    let absolute = (sandbox.at("outside").display().to_string(), "a");
    inside.map(|(folder, name)| (folder.into(), name)).into_iter().chain([absolute]).collect()
}

#[test]
fn it_reads_only_what_the_command_covers() {
    let sandbox = sandbox();
    let forbidden = forbidden(&sandbox);
    let steal = async move |far: Far| {
        assert_eq!([far.read("", "a").await, far.read("d", "b").await], [Some(b's'); 2]);
        for (folder, name) in forbidden.into_iter().chain([(String::new(), "to-file")]) {
            assert_eq!(far.read(&folder, name).await, None, "{folder} {name}");
        }
        for folder in ["..", "/", "private", "to-folder", "d/deep", "a"] {
            assert!(!far.may_list(folder).await, "{folder}");
        }
        assert!(far.may_list("d").await);
        assert!(far.source.links_request().send().promise.await.is_err());
    };
    push(&sandbox, NARROW, steal).exits(0);
}

#[test]
fn it_reads_no_data_in_a_run_that_copies_none() {
    for switch in ["/L", "/CREATE", "/NOCOPY"] {
        push(&sandbox(), switch, async |far: Far| assert_eq!(far.read("", "a").await, None))
            .exits(0);
    }
}

#[test]
fn it_deletes_nothing_unless_the_command_is_a_move() {
    for switches in ["/E", "/MIR", "/E /MOVE /L"] {
        let sandbox = sandbox();
        let before = sandbox.snapshot("");
        let steal = async |far: Far| {
            let _ = (far.remove("", "a").await, far.remove_folder("empty").await);
            let _ = far.source.remove_deferred_request().send().promise.await;
        };
        push(&sandbox, switches, steal).exits(0);
        assert_eq!(sandbox.snapshot(""), before, "{switches}");
    }
}

#[test]
fn a_move_deletes_only_what_the_command_covers() {
    let sandbox = sandbox();
    let (forbidden, mut expected) = (forbidden(&sandbox), sandbox.snapshot(""));
    let steal = async move |far: Far| {
        for (folder, name) in forbidden {
            assert!(far.remove(&folder, name).await.is_err(), "{folder} {name}");
        }
        assert!(far.remove_folder("empty").await.is_err());
        far.remove("", "a").await.unwrap();
    };
    push(&sandbox, &format!("{NARROW} /MOV"), steal).exits(0);
    let behind_link = async |far: Far| assert!(far.remove("to-folder", "a").await.is_err());
    push(&sandbox, "/E /MOVE", behind_link).exits(0);
    expected.remove(std::path::Path::new("src/a"));
    assert_eq!(sandbox.snapshot(""), expected);
}

#[test]
fn it_cannot_take_more_than_the_limits() {
    let sandbox = sandbox();
    sandbox.write("src/large", vec![1; 1 << 20], 5);
    let refusals = Arc::new(Mutex::new(String::new()));
    let noted = Arc::clone(&refusals);
    let steal = async move |far: Far| {
        let file = far.open("", "large").await.unwrap().get_file();
        let note = |error: capnp::Error| *noted.lock().unwrap() += &error.extra;
        for (start, length) in [(0, 1 << 20), (1 << 20, 1), (u64::MAX, 2)] {
            let mut request = file.read_request();
            request.get().set_ranges(&[number(start.into()), number(length)].concat());
            note(request.send().promise.await.err().unwrap());
        }
        let mut held = Vec::new();
        while let Ok(file) = far.open("", "a").await.map_err(note) {
            held.push(file);
        }
    };
    push(&sandbox, "", steal).exits(0);
    let refusals = refusals.lock().unwrap();
    for cause in ["a read that is too long", "outside the file", "too many open files"] {
        assert!(refusals.contains(cause), "{refusals}");
    }
}

#[test]
fn its_lines_cannot_steer_the_terminal() {
    let steal = async |far: Far| {
        let mut request = far.console.write_request();
        request.get().set_lines(b"a\x1b[2J\rb\xff\n");
        request.get().set_counts(&number(u64::MAX.into()).repeat(40));
        request.send().await.unwrap();
    };
    push(&sandbox(), "", steal).exits(15).says(r"a\u{1b}[2J\rb");
}
