use crate::subprocess::{running, stderr_of};
use std::time::Duration;
use tokio::signal::ctrl_c;
use tokio::time::{sleep, timeout};

/// The handler has run when this returns.
#[allow(unsafe_code)]
fn interrupt() {
    // SAFETY: it takes no pointer.
    assert_eq!(unsafe { libc::raise(libc::SIGINT) }, 0);
}

#[test]
fn a_signal_between_two_listeners_is_heard_only_if_the_gap_is_short() {
    #[tokio::main(flavor = "current_thread", start_paused = true)]
    async fn listen() {
        let hears = async || timeout(Duration::from_secs(1), ctrl_c()).await.is_ok();
        assert!(!hears().await);
        interrupt();
        assert!(hears().await);
        assert!(!hears().await);
        interrupt();
        sleep(Duration::from_secs(2)).await;
        assert!(!hears().await);

        // A listener that goes with its task.
        let task = tokio::spawn(ctrl_c());
        sleep(Duration::from_secs(1)).await;
        task.abort();
        assert!(task.await.unwrap_err().is_cancelled());
        tokio::spawn(ctrl_c());
        sleep(Duration::from_secs(1)).await;
    }
    if let Some(mut command) = running(listen) {
        assert_eq!(stderr_of(&mut command), "");
    }
}
