import { AuthorizedKeys, RevokedKeys } from "../../src/keys/index.ts";
import { settle } from "../support/memory-pair.ts";
import { memoryServer } from "../support/memory-stack.ts";
import { rawKey } from "../support/raw-peer.ts";

const SECRET = "the secret itself";
export const session = { shell: ({ stdout }) => void stdout.write(SECRET) };
export const [alice, mallory, authority] = [rawKey(), rawKey(), rawKey()];

/** Goes straight for the secret, whatever has happened so far. */
export async function getsSecret(peer) {
  peer.send(90, "session", 0, 1000, 1000);
  peer.send(98, 0, "shell", false);
  await settle();
  return Buffer.concat(peer.received).includes(SECRET);
}

export async function keyServer(lines, { revoked = "", ...options } = {}) {
  const [keys, revokedKeys] = [new AuthorizedKeys(lines), new RevokedKeys(revoked)];
  const publicKey = ({ key, username, connection: { address } }) =>
    !revokedKeys.has(key) && keys.authorize(key, { username, address }).allowed;
  const { dial } = await memoryServer({ login: { publicKey }, session, ...options });
  return dial().startLogin();
}

export async function keyGetsSecret(lines, key, options) {
  const peer = await keyServer(lines, options);
  peer.sendKeyLogin("alice", key, options);
  return getsSecret(peer);
}
