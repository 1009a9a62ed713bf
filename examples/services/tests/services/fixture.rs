//! The program that the tests start as a child.

mod lab;
#[allow(clippy::all, dead_code)]
mod lab_capnp {
    include!("../../schemas/generated/lab_capnp.rs");
}

use unspool_services::{Options, new_client, pinned, serve_stdio};

fn main() -> capnp::Result<()> {
    unspool::run(pinned(|| async {
        let lab: lab_capnp::lab::Client = new_client(lab::Lab::default());
        serve_stdio(lab, &Options::new()).await
    }))
}
