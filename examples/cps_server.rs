//! The paper's server in the continuation monad: a thread for each client, which echoes.
//!
//! Usage: `cps_server [ADDR]`, by default on 127.0.0.1:7000. Try it with `nc 127.0.0.1 7000`.
//! Each client takes one descriptor, so `ulimit -n` is the limit on clients.

use unspool::{cps, cps::*};

pub fn server(address: String) -> Cps<std::io::Result<()>> {
    cps! {
        try listener <- sys_listen(address);
        println!("listening on {}", listener.local_addr().expect("a listener has an address"));
        loop {
            // After an error the listener pauses, so going on does not spin.
            accepted <- sys_accept(&listener);
            let Ok((client, _)) = accepted.inspect_err(|e| eprintln!("{e}")) else { continue };
            sys_fork::<std::io::Result<()>>(cps! { loop {
                try bytes <- sys_receive(&client);
                if bytes.is_empty() { return Cps::pure(Ok(())) }
                try sys_write_all(&client, bytes);
            }});
        }
    }
}

fn main() -> Result<(), String> {
    let address = std::env::args().nth(1).unwrap_or_else(|| "127.0.0.1:7000".to_owned());
    unspool::run(server(address)).map_err(|error| error.to_string())
}
