# Three-party hand-off, as ordinary calls. capnp-rpc lacks the protocol's own (its level 3).
@0xd62f088299f7516f;

# Implemented by each object that its process offers for hand-off, beside the object's interface.
interface Transferable {
  # `address` is the path of a Unix socket. With a leading NUL it is an abstract name.
  ticket @0 () -> (address :Data, secret :Data);
}

# The bootstrap capability of that socket.
interface Claims {
  # Works once for each ticket.
  claim @0 (secret :Data) -> (object :Capability);
}
