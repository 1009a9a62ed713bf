//! The server that the tests call, in this process or in the fixture.

use crate::lab_capnp::{counter, lab, sink};
use capnp::{Error, Result};
use std::cell::{Cell, RefCell};
use std::future::pending;
use std::rc::Rc;
use std::time::Duration;
use unspool::exception::finally;
use unspool::schedulers::layers::{Inspector, Name, Recorder};
use unspool::sync::watch;
use unspool::time::sleep;
use unspool::{fork_local, this_thread, yield_now};
use unspool_services::{Options, direct, new_client};

/// What has happened in a server, in order.
#[derive(Clone)]
pub struct Log(watch::Sender<Vec<String>>);

impl Default for Log {
    fn default() -> Self {
        Self(watch::channel(Vec::new()).0)
    }
}

impl Log {
    pub fn note(&self, line: &str) {
        self.0.send_modify(|lines| lines.push(line.into()));
    }

    /// Waits until there are at least so many lines.
    pub async fn lines(&self, count: usize) -> Vec<String> {
        self.0.subscribe().wait_for(|lines| lines.len() >= count).await.unwrap().clone()
    }

    /// Waits for ever. Its clean-up has to wait too, which a mere drop would not allow.
    async fn hang(self, last_words: &str) {
        finally(pending(), async {
            yield_now().await;
            self.note(last_words);
        })
        .await
    }
}

#[derive(Default)]
pub struct Lab {
    pub log: Log,
    pub kept: RefCell<Option<lab::Client>>,
    pub layers: Option<(Inspector, Recorder)>,
}

impl Lab {
    fn other(&self) -> Result<lab::Client> {
        self.kept.borrow().clone().ok_or_else(|| Error::failed("nothing is kept".into()))
    }
}

impl lab::Server for Lab {
    async fn echo(
        self: Rc<Self>,
        params: lab::EchoParams,
        mut results: lab::EchoResults,
    ) -> Result<()> {
        results.get().set_data(params.get()?.get_data()?);
        Ok(())
    }

    async fn counter(
        self: Rc<Self>,
        params: lab::CounterParams,
        mut results: lab::CounterResults,
    ) -> Result<()> {
        let params = params.get()?;
        pause(params.get_delay_millis()).await;
        results.get().set_counter(new_client(Counter(params.get_start())));
        Ok(())
    }

    async fn hang(self: Rc<Self>, _: lab::HangParams, _: lab::HangResults) -> Result<()> {
        let log = self.log.clone();
        let child = async move {
            log.note("hanging");
            log.hang("fork cleaned up").await;
        };
        fork_local(child).now();
        self.log.clone().hang("call cleaned up").await;
        Ok(())
    }

    async fn log(
        self: Rc<Self>,
        params: lab::LogParams,
        mut results: lab::LogResults,
    ) -> Result<()> {
        let lines = self.log.lines(params.get()?.get_lines() as usize).await;
        results.get().set_lines(&lines[..])
    }

    async fn note(self: Rc<Self>, params: lab::NoteParams, _: lab::NoteResults) -> Result<()> {
        self.log.note(params.get()?.get_line()?.to_str()?);
        Ok(())
    }

    async fn sink(
        self: Rc<Self>,
        params: lab::SinkParams,
        mut results: lab::SinkResults,
    ) -> Result<()> {
        let params = params.get()?;
        let (delay_millis, fail_at) = (params.get_delay_millis(), params.get_fail_at());
        let sink = Sink { delay_millis, fail_at, log: self.log.clone(), ..Sink::default() };
        results.get().set_sink(new_client(sink));
        Ok(())
    }

    async fn pour(
        self: Rc<Self>,
        params: lab::PourParams,
        mut results: lab::PourResults,
    ) -> Result<()> {
        let params = params.get()?;
        let bytes = pour(&params.get_sink()?, params.get_chunks(), params.get_size()).await?;
        results.get().set_bytes(bytes);
        Ok(())
    }

    async fn keep(self: Rc<Self>, params: lab::KeepParams, _: lab::KeepResults) -> Result<()> {
        self.kept.replace(Some(params.get()?.get_lab()?));
        Ok(())
    }

    async fn kept(self: Rc<Self>, _: lab::KeptParams, mut results: lab::KeptResults) -> Result<()> {
        results.get().set_lab(self.other()?);
        Ok(())
    }

    async fn shortcut(
        self: Rc<Self>,
        _: lab::ShortcutParams,
        _: lab::ShortcutResults,
    ) -> Result<()> {
        let direct = direct(&self.other()?, &Options::new()).await?;
        self.kept.replace(Some(direct));
        Ok(())
    }

    async fn inspect(
        self: Rc<Self>,
        _: lab::InspectParams,
        mut results: lab::InspectResults,
    ) -> Result<()> {
        let (inspector, recorder) = self.layers.as_ref().expect("it is run with layers");
        let mut timeline = Vec::new();
        recorder.recording().write_timeline(&mut timeline)?;
        results.get().set_dump(inspector.dump().to_string());
        results.get().set_recording(String::from_utf8(timeline)?);
        Ok(())
    }

    async fn relay(self: Rc<Self>, _: lab::RelayParams, _: lab::RelayResults) -> Result<()> {
        self.other()?.hang_request().send().promise.await.map(drop)
    }

    async fn depth(
        self: Rc<Self>,
        params: lab::DepthParams,
        mut results: lab::DepthResults,
    ) -> Result<()> {
        let (mut tree, mut depth) = (params.get()?.get_tree()?, 1);
        while tree.has_child() {
            (tree, depth) = (tree.get_child()?, depth + 1);
        }
        results.get().set_depth(depth);
        Ok(())
    }

    async fn zeros(
        self: Rc<Self>,
        params: lab::ZerosParams,
        mut results: lab::ZerosResults,
    ) -> Result<()> {
        self.log.note("zeros");
        results.get().init_data(params.get()?.get_size());
        Ok(())
    }

    async fn whoami(
        self: Rc<Self>,
        _: lab::WhoamiParams,
        mut results: lab::WhoamiResults,
    ) -> Result<()> {
        results.get().set_process(std::process::id());
        results.get().set_thread(this_thread::tag().as_ref().map_or("", Name::as_str));
        Ok(())
    }

    async fn panic(self: Rc<Self>, _: lab::PanicParams, _: lab::PanicResults) -> Result<()> {
        panic!("as asked")
    }

    async fn exit(self: Rc<Self>, params: lab::ExitParams, _: lab::ExitResults) -> Result<()> {
        eprintln!("{}", params.get()?.get_stderr()?.to_str()?);
        std::process::exit(params.get()?.get_status().into())
    }

    async fn block(self: Rc<Self>, _: lab::BlockParams, _: lab::BlockResults) -> Result<()> {
        eprintln!("blocking");
        loop {
            std::thread::park();
        }
    }
}

async fn pause(millis: u32) {
    if millis > 0 {
        sleep(Duration::from_millis(millis.into())).await;
    }
}

/// Each chunk is filled with its number, so that the sink can check the order.
pub async fn write(sink: &sink::Client, number: u32, size: u32) -> Result<()> {
    let mut request = sink.write_request();
    request.get().init_data(size).fill(number as u8);
    request.send().await
}

pub async fn pour(sink: &sink::Client, chunks: u32, size: u32) -> Result<u64> {
    for number in 0..chunks {
        write(sink, number, size).await?;
    }
    Ok(sink.done_request().send().promise.await?.get()?.get_bytes())
}

struct Counter(u64);

impl counter::Server for Counter {
    async fn next(
        self: Rc<Self>,
        _: counter::NextParams,
        mut results: counter::NextResults,
    ) -> Result<()> {
        results.get().set_counter(new_client(Self(self.0 + 1)));
        Ok(())
    }

    async fn value(
        self: Rc<Self>,
        _: counter::ValueParams,
        mut results: counter::ValueResults,
    ) -> Result<()> {
        results.get().set_value(self.0);
        Ok(())
    }
}

#[derive(Default)]
pub struct Sink {
    /// With `u32::MAX`, a write hangs.
    pub delay_millis: u32,
    /// The number of bytes past which it is full, unless that is zero.
    pub fail_at: u64,
    pub log: Log,
    pub chunks: Cell<u32>,
    pub bytes: Cell<u64>,
}

impl sink::Server for Sink {
    async fn write(self: Rc<Self>, params: sink::WriteParams) -> Result<()> {
        if self.delay_millis == u32::MAX {
            self.log.note("writing");
            self.log.clone().hang("write cleaned up").await;
        }
        pause(self.delay_millis).await;
        let data = params.get()?.get_data()?;
        let number = self.chunks.replace(self.chunks.get() + 1) as u8;
        assert!(data == vec![number; data.len()], "chunk {number} is out of order, or damaged");
        self.bytes.set(self.bytes.get() + data.len() as u64);
        if (1..self.bytes.get()).contains(&self.fail_at) {
            return Err(Error::failed("the sink is full".into()));
        }
        Ok(())
    }

    async fn done(
        self: Rc<Self>,
        _: sink::DoneParams,
        mut results: sink::DoneResults,
    ) -> Result<()> {
        results.get().set_bytes(self.bytes.get());
        Ok(())
    }
}
