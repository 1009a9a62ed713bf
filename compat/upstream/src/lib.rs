//! Holds the dependencies of tokio's own tests, which `run` copies in.
