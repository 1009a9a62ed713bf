# Version 1 of the protocol between two copiers. `docs/remote-copy.md` describes it.
#
# A path is from the root, with slashes between its names. Fields that are said to be compact are
# in the format of `src/remote/compact.rs`. An error that may pass is of the type `overloaded`.

@0xd3f1a86c5b27e940;

# What the far side offers first.
interface Copier {
  # Whichever side has the source passes it to the other, which walks the trees.
  start @0 (order :Order, root :Root, console :Console, source :Source)
      -> (root :Root, source :Source);

  # Asks the far side to finish, after which it ends the console.
  stop @1 ();
}

struct Order {
  isSource @0 :Bool;
  prefix @1 :Data;
  path @2 :Data;
  switches @3 :List(Data);
  # Patterns, excluded files and excluded folders.
  lists @4 :List(List(Data));
  # In nanoseconds since 1970, as 16 little-endian bytes, or empty.
  earliest @5 :Data;
  latest @6 :Data;
}

# What a side knows of its own top folder.
struct Root {
  path @0 :Data;
  exists @1 :Bool;
  owner @2 :UInt32;
  # Equal for two processes under one running kernel.
  machine @3 :Data;
  # Compact: the nearest folder that exists, then what the command's paths lead through.
  identities @4 :Data;
  mark @5 :Data;
  # The paths that exclusions stand for on this side, in four lists.
  readings @6 :List(List(Data));
}

interface Console {
  # `counts` are compact, and are added to the summary.
  write @0 (lines :Data, counts :Data) -> stream;
  end @1 (isFatal :Bool);
}

interface Source {
  # Sends the listings of a folder and of all below it that the command takes in, depth first.
  list @0 (folder :Data, pages :Pages);

  # One compact entry of a listing, as it is now.
  look @1 (folder :Data, name :Data) -> (entry :Data);

  # Files that would take the data over `room` bytes are declined.
  fetch @2 (folder :Data, names :List(Data), withData :Bool, room :UInt32)
      -> (files :List(SmallFile));
  open @3 (folder :Data, name :Data, withTraits :Bool)
      -> (file :File, stat :Data, acl :Data, extents :Data, traits :List(UInt32));

  # Compact identities, and only between sides on one machine.
  links @4 () -> (hops :Data, folders :Data, followsToDestination :Bool, hasGaps :Bool);
  trace @5 (folder :Data, name :Data) -> (hops :Data);

  # The rest are for a move.
  isOneWith @6 (folder :Data, probe :Data, witness :Witness) -> (isOne :Bool);
  remove @7 (folder :Data, name :Data, stat :Data);
  removeDeferred @8 (hasFailedBehindLink :Bool);
  removeFolder @9 (folder :Data, hasTriedToMark :Bool, isMarked :Bool) -> (needsMark :Bool);
}

interface Pages {
  # Compact.
  add @0 (page :Data) -> stream;
  end @1 ();
}

# Without `stat`, the file was declined, and `open` will tell why.
struct SmallFile {
  stat @0 :Data;
  acl @1 :Data;
  digest @2 :Data;
  data @3 :Data;
}

# Offsets count only the file's extents. Ranges and chunks are compact. Each call fails if the file
# has changed since it was opened.
interface File {
  digest @0 () -> (digest :Data);
  read @1 (ranges :Data) -> (data :Data);
  outline @2 () -> (digest :Data, level :UInt8, top :Data, samples :Data);
  # The chunks of `level`, or if `size` is not 0, new ones of that average size.
  chunks @3 (ranges :Data, level :UInt8, size :UInt64) -> (chunks :Data);
}

interface Witness {
  sees @0 (probe :Data) -> (isSeen :Bool);
}
