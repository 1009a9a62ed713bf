//! What the servers do: as little as they can.

use crate::lab_capnp::{counter, lab, sink};
use capnp::Result;
use capnp::capability::FromServer;
use std::cell::Cell;
use std::rc::Rc;

/// How a contender makes an object.
#[derive(Clone, Copy)]
pub enum Maker {
    /// Each call gets a thread.
    Threads,
    /// Calls run within the connection's own thread or task.
    Plain,
}

impl Maker {
    pub fn lab(self) -> lab::Client {
        self.make(self)
    }

    fn make<C: FromServer<S>, S>(self, server: S) -> C {
        match self {
            Self::Threads => unspool_services::new_client(server),
            Self::Plain => capnp_rpc::new_client(server),
        }
    }
}

impl lab::Server for Maker {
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
        _: lab::CounterParams,
        mut results: lab::CounterResults,
    ) -> Result<()> {
        results.get().set_counter(self.make(Counter(*self, 0)));
        Ok(())
    }

    async fn sink(self: Rc<Self>, _: lab::SinkParams, mut results: lab::SinkResults) -> Result<()> {
        results.get().set_sink(self.make(Sink(Cell::new(0))));
        Ok(())
    }
}

struct Counter(Maker, u64);

impl counter::Server for Counter {
    async fn next(
        self: Rc<Self>,
        _: counter::NextParams,
        mut results: counter::NextResults,
    ) -> Result<()> {
        results.get().set_counter(self.0.make(Self(self.0, self.1 + 1)));
        Ok(())
    }

    async fn value(
        self: Rc<Self>,
        _: counter::ValueParams,
        mut results: counter::ValueResults,
    ) -> Result<()> {
        results.get().set_value(self.1);
        Ok(())
    }
}

struct Sink(Cell<u64>);

impl sink::Server for Sink {
    async fn write(self: Rc<Self>, params: sink::WriteParams) -> Result<()> {
        self.0.set(self.0.get() + params.get()?.get_data()?.len() as u64);
        Ok(())
    }

    async fn done(
        self: Rc<Self>,
        _: sink::DoneParams,
        mut results: sink::DoneResults,
    ) -> Result<()> {
        results.get().set_bytes(self.0.get());
        Ok(())
    }
}
