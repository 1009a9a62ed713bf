//! A simulated program's standard streams.

use crate::this_test_again;
use unspool::schedulers::sim::Simulation;
use unspool::stdio::{stderr, stdin, stdout};

#[test]
fn input_is_empty_and_output_is_printed() {
    const CHILD: &str = "UNSPOOL_TEST_PRINTS";
    if std::env::var_os(CHILD).is_none() {
        let output = this_test_again(CHILD, "1");
        assert!(output.status.success() && output.stderr.ends_with(b"\xff"), "{output:?}");
        return assert!(String::from_utf8_lossy(&output.stdout).contains("listening\n"));
    }
    Simulation::new(0).run(async {
        assert_eq!(stdin().read(&mut [0; 8]).await.unwrap(), 0);
        stdout().write_all(b"listening\n").await.unwrap();
        stderr().write_all(b"\xff").await.unwrap();
    });
}
