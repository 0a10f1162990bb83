import { connect } from "../../src/client/index.ts";
import { memoryPair } from "./memory-pair.ts";
import { RawPeer } from "./raw-peer.ts";

/** Our client against a raw server. `result` resolves to the client, or to the error of `connect`. */
export function clientAndPeer(options, peerOptions) {
  const [stream, theirs] = memoryPair();
  const peer = new RawPeer(theirs, "server", peerOptions);
  const defaults = { username: "alice", verifyHostKey: () => true, agent: false, defaultKeys: false };
  return { peer, result: connect({ stream, ...defaults, ...options }).catch((error) => error) };
}
