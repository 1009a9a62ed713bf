//! A parent and its child: a pipelined call, a cancelled one, a crash and a restart.

#[allow(clippy::all, dead_code)]
mod bank_capnp {
    include!("../schemas/generated/bank_capnp.rs");
}

use bank_capnp::{account, bank};
use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;
use unspool::exception::finally;
use unspool::process::Command;
use unspool::time::timeout;
use unspool_services::capnp::{Error, Result};
use unspool_services::{Options, new_client, pinned, serve_stdio, spawn};

struct Bank;

impl bank::Server for Bank {
    async fn open(
        self: Rc<Self>,
        params: bank::OpenParams,
        mut results: bank::OpenResults,
    ) -> Result<()> {
        let balance = Cell::new(params.get()?.get_deposit());
        results.get().set_account(new_client(Account { balance }));
        Ok(())
    }

    async fn audit(self: Rc<Self>, _: bank::AuditParams, _: bank::AuditResults) -> Result<()> {
        // Standard output is the connection, so the child prints to standard error.
        finally(std::future::pending(), async { eprintln!("child: the audit was cancelled") }).await
    }
}

struct Account {
    balance: Cell<u64>,
}

impl account::Server for Account {
    async fn withdraw(
        self: Rc<Self>,
        params: account::WithdrawParams,
        mut results: account::WithdrawResults,
    ) -> Result<()> {
        let left = self.balance.get().checked_sub(params.get()?.get_amount());
        self.balance.set(left.ok_or_else(|| Error::failed("not enough money".into()))?);
        results.get().set_balance(self.balance.get());
        Ok(())
    }
}

/// Two calls in one round trip: the second is made on the result of the first before that has come.
async fn open_and_withdraw(bank: &bank::Client, deposit: u64, amount: u64) -> Result<u64> {
    let mut open = bank.open_request();
    open.get().set_deposit(deposit);
    let mut withdraw = open.send().pipeline.get_account().withdraw_request();
    withdraw.get().set_amount(amount);
    Ok(withdraw.send().promise.await?.get()?.get_balance())
}

async fn parent() -> Result<()> {
    let mut command = Command::new(std::env::current_exe()?);
    command.arg("child");
    let (bank, mut child) = spawn::<bank::Client>(command, &Options::new())?;
    println!("100 less 30: {}", open_and_withdraw(&bank, 100, 30).await?);
    println!("100 less 300: {}", open_and_withdraw(&bank, 100, 300).await.unwrap_err());

    let audit = bank.audit_request().send().promise;
    assert!(timeout(Duration::from_millis(100), audit).await.is_err());
    child.stop().await?;

    let bank: bank::Client = child.restart().await?;
    let audit = bank.audit_request().send().promise;
    child.kill().await?;
    println!("a call to a child that dies: {}", audit.await.map(drop).unwrap_err());

    let bank: bank::Client = child.restart().await?;
    println!("after a restart, 5 less 2: {}", open_and_withdraw(&bank, 5, 2).await?);
    println!("the child ended with {}", child.stop().await?);
    Ok(())
}

async fn child() -> Result<()> {
    serve_stdio(new_client::<bank::Client, _>(Bank), &Options::new()).await
}

fn main() -> Result<()> {
    match std::env::args().nth(1).as_deref() {
        Some("child") => unspool::run(pinned(child)),
        _ => unspool::run(pinned(parent)),
    }
}
