//! The signals that the command answers. They are heard on an OS thread of their own, so they work
//! whatever network the runtime has, and from before it starts.

use signal_hook::consts::{SIGTERM, SIGUSR1};
use signal_hook::iterator::Signals;
use std::io;
use unspool::cancel::Token;

/// Returns a token that SIGTERM cancels. With `has_watchdog`, SIGUSR1 is left to that.
pub(crate) fn listen(has_watchdog: bool) -> io::Result<Token> {
    let (mut signals, terminated) = (Signals::new([SIGTERM, SIGUSR1])?, Token::new());
    let theirs = terminated.clone();
    std::thread::Builder::new().name("signals".into()).spawn(move || {
        for signal in &mut signals {
            if signal == SIGTERM {
                theirs.cancel();
            } else if !has_watchdog {
                crate::tell("a thread dump needs --inspect");
            }
        }
    })?;
    Ok(terminated)
}
