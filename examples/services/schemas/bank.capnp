# The interface of the example `bank`.
@0x9427b80909f8ab43;

interface Bank {
  open @0 (deposit :UInt64) -> (account :Account);
  # Never finishes, so its caller has to give up.
  audit @1 ();
}

interface Account {
  withdraw @0 (amount :UInt64) -> (balance :UInt64);
}
