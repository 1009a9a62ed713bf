//! The package, as its users would call it.

mod children;
mod lab;
mod support;

#[allow(clippy::all, dead_code)]
mod lab_capnp {
    include!("../../schemas/generated/lab_capnp.rs");
}
