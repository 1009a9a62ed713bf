//! What the stand-in has that tokio lacks. tokio's own tests, in `compat/upstream`, cover the rest.

mod environment;
mod foreign;
mod inspecting;
mod large;
mod mixing;
mod policies;
mod signals;
mod subprocess;
