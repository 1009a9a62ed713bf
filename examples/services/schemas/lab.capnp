# What the tests and the benchmark call.
@0x8aac164d4732fe22;

interface Lab {
  echo @0 (data :Data) -> (data :Data);
  counter @1 (start :UInt64, delayMillis :UInt32) -> (counter :Counter);
  # Notes "hanging", forks a thread, and waits for ever. Both note their clean-up.
  hang @2 ();
  # Waits until the log has at least so many lines.
  log @3 (lines :UInt32) -> (lines :List(Text));
  note @4 (line :Text);
  sink @5 (delayMillis :UInt32, failAt :UInt64) -> (sink :Sink);
  # Calls back: writes so many chunks to the sink, and gives the total that it reports.
  pour @6 (sink :Sink, chunks :UInt32, size :UInt32) -> (bytes :UInt64);
  keep @7 (lab :Lab);
  kept @8 () -> (lab :Lab);
  # Replaces the kept capability with a direct connection to its process.
  shortcut @9 ();
  # Has the kept capability hang.
  relay @10 ();
  depth @11 (tree :Tree) -> (depth :UInt32);
  zeros @12 (size :UInt32) -> (data :Data);
  whoami @13 () -> (process :UInt32, thread :Text);
  panic @14 ();
  exit @15 (status :UInt8, stderr :Text);
  # Says so on standard error, and blocks the worker for ever.
  block @16 ();
  # The process's thread dump, and its recording.
  inspect @17 () -> (dump :Text, recording :Text);
}

interface Counter {
  # A counter that is one higher.
  next @0 () -> (counter :Counter);
  value @1 () -> (value :UInt64);
}

interface Sink {
  write @0 (data :Data) -> stream;
  done @1 () -> (bytes :UInt64);
}

struct Tree {
  child @0 :Tree;
}
