// One group for each rule that past advisories against other SSH implementations teach.
import { generateKeyPairSync, sign } from "node:crypto";
import { afterEach, describe, expect, test, vi } from "vitest";
import { AuthorizedKeys, RevokedKeys } from "../../src/keys/index.ts";
import { message } from "../../src/wire/codec.ts";
import { fixed } from "../../src/wire/fields.ts";
import { clientAndPeer } from "../support/memory-client.ts";
import { settle } from "../support/memory-pair.ts";
import { crypto, memoryServer, PASSWORD, transportAndPeer } from "../support/memory-stack.ts";
import { fields, mpint, packet, rawKey, u32 } from "../support/raw-peer.ts";

afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

const SECRET = "the secret itself";
const session = { shell: ({ stdout }) => void stdout.write(SECRET) };
const [alice, mallory, authority] = [rawKey(), rawKey(), rawKey()];

/** Goes straight for the secret, whatever has happened so far. */
async function getsSecret(peer) {
  peer.send(90, "session", 0, 1000, 1000);
  peer.send(98, 0, "shell", false);
  await settle();
  return Buffer.concat(peer.received).includes(SECRET);
}

async function keyServer(lines, { revoked = "", ...options } = {}) {
  const [keys, revokedKeys] = [new AuthorizedKeys(lines), new RevokedKeys(revoked)];
  const publicKey = ({ key, username, connection: { address } }) =>
    !revokedKeys.has(key) && keys.authorize(key, { username, address }).allowed;
  const { dial } = await memoryServer({ login: { publicKey }, session, ...options });
  return dial().startLogin();
}

async function keyGetsSecret(lines, key, options) {
  const peer = await keyServer(lines, options);
  peer.sendKeyLogin("alice", key, options);
  return getsSecret(peer);
}

describe("Nothing numbered 80 or above is handled before login", () => {
  test.each(["handshake", "startLogin"])("after %s", async (step) => {
    const remote = vi.fn();
    const { dial } = await memoryServer({ session, forwarding: { remote } });
    const [first, second] = [await dial()[step](), await dial()[step]()];
    first.send(80, "tcpip-forward", true, "", 0);
    expect(await getsSecret(second)).toBe(false);
    expect([first.disconnect.reason, second.disconnect.reason, remote.mock.calls]).toEqual([2, 2, []]);
  });

  test("while a complete login gets the secret", async () => {
    expect(await getsSecret(await (await memoryServer({ session })).logIn())).toBe(true);
  });
});

test("A client's USERAUTH_SUCCESS means nothing", async () => {
  const peer = await keyServer(alice.line);
  peer.send(52);
  expect([await getsSecret(peer), peer.disconnect.reason]).toEqual([false, 2]);
});

test.each(["server", "client"])(
  "In the first strict exchange, any message but the expected one ends the connection: %s",
  async (side) => {
    for (const order of ["before", "after"]) {
      const { peer, session } = transportAndPeer(side);
      peer.sendVersion();
      if (order === "before") peer.send(2, "");
      peer.sendKexInit();
      if (order === "after") peer.send(2, "");
      expect((await session).code).toBe("PROTOCOL_ERROR");
    }
  },
);

describe("EXT_INFO counts only where the RFC puts it", () => {
  const [info, accept] = [packet(7, 1, "a", "b"), packet(6, "ssh-userauth")];
  test.each([
    ["after NEWKEYS", [info, accept, packet(52)], undefined],
    ["just before success", [accept, info, packet(52)], undefined],
    ["before a failure", [accept, info, packet(51, "", false)], "PROTOCOL_ERROR"],
    ["twice", [info, info, accept, packet(52)], "PROTOCOL_ERROR"],
  ])("%s", async (_, payloads, code) => {
    const { peer, result } = clientAndPeer();
    await peer.handshake();
    for (const payload of payloads) peer.sendPayload(payload);
    expect((await result).code).toBe(code);
    peer.stream.destroy();
  });

  test("not after the NEWKEYS of a rekey", async () => {
    const peer = await (await memoryServer()).dial().handshake();
    await peer.exchange();
    peer.sendPayload(info);
    await settle();
    expect(peer.disconnect.text).toBe("EXT_INFO is out of place");
  });
});

describe("Identity comes only from a verified signature, never from an offered key", () => {
  const offer = (peer, key) => peer.sendLogin("alice", "publickey", false, key.algorithm, key.blob);

  test("an offer is no login, and lends nothing to the next key", async () => {
    for (const next of [undefined, mallory, { ...alice, sign: mallory.sign }]) {
      const peer = await keyServer(alice.line);
      offer(peer, alice);
      await peer.next(60);
      if (next) peer.sendKeyLogin("alice", next);
      expect(await getsSecret(peer)).toBe(false);
    }
  });

  test("the connection's key is the one that signed, not the last that was offered", async () => {
    const onLogin = vi.fn();
    const peer = await keyServer(`${alice.line}\n${mallory.line}`, { onLogin });
    offer(peer, mallory);
    offer(peer, alice);
    peer.sendKeyLogin("alice", mallory);
    await peer.next(52);
    expect(onLogin.mock.calls[0][0].key.blob).toEqual(mallory.blob);
  });

  test("a signature for another session or name is worthless", async () => {
    expect(await keyGetsSecret(alice.line, alice)).toBe(true);
    expect(await keyGetsSecret(alice.line, alice, { sessionId: Buffer.alloc(32) })).toBe(false);
    expect(await keyGetsSecret(alice.line, alice, { signedName: "bob" })).toBe(false);
  });
});

test.each([
  [["alice"], true],
  [["bob"], false],
  [["bob", "alice"], false],
])("A change of user name resets partial success: %j", async (names, served) => {
  const password = ({ passed }) => passed.length === 1;
  const peer = await (await memoryServer({ login: { publicKey: () => "partial", password }, session }))
    .dial()
    .startLogin();
  peer.sendKeyLogin("alice", alice);
  for (const name of names) peer.sendLogin(name, "password", false, PASSWORD);
  expect(await getsSecret(peer)).toBe(served);
});

test("One login request at a time", async () => {
  const [pending, onLogin] = [[], vi.fn()];
  const password = () => new Promise((resolve) => pending.push(resolve));
  const peer = await (await memoryServer({ login: { password }, onLogin })).dial().startLogin();
  for (const name of ["mallory", "root"]) peer.sendLogin(name, "password", false, "x");
  await settle();
  expect(pending).toHaveLength(1);
  pending[0](true);
  await settle();
  expect([pending.length, onLogin.mock.calls.map(([{ username }]) => username)]).toEqual([1, ["mallory"]]);
});

describe("A callback that throws, or answers late, has refused", () => {
  test.each([() => JSON.parse("{"), () => Promise.reject(true)])("a throw (%#)", async (password) => {
    const { dial, errors } = await memoryServer({ login: { password }, session });
    const peer = await dial().startLogin();
    peer.sendLogin("alice", "password", false, "x");
    await peer.next(51);
    expect([await getsSecret(peer), errors.length]).toEqual([false, 1]);
  });

  test("a yes after the time for login", async () => {
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
    const [onLogin, shell] = [vi.fn(), vi.fn()];
    const password = () => new Promise((resolve) => setTimeout(resolve, 120_001, true));
    const peer = await (await memoryServer({ login: { password }, onLogin, session: { shell } }))
      .dial()
      .startLogin();
    peer.sendLogin("alice", "password", false, "x");
    await getsSecret(peer);
    vi.advanceTimersByTime(120_001);
    await settle();
    expect([peer.disconnect.text, onLogin.mock.calls, shell.mock.calls]).toEqual([
      "login took too long",
      [],
      [],
    ]);
  });
});

function rsaKey(modulusLength) {
  const { publicKey, privateKey } = generateKeyPairSync("rsa", { modulusLength });
  const { e, n } = publicKey.export({ format: "jwk" });
  const blob = fields(
    "ssh-rsa",
    [e, n].map((number) => mpint(Buffer.from(number, "base64url"))),
  );
  return (algorithm, name, hash) => ({
    algorithm,
    blob,
    line: `ssh-rsa ${blob.toString("base64")}`,
    sign: (data) => fields(name, sign(hash, data, privateKey)),
  });
}

describe("Key type, declared algorithm and signature algorithm agree", () => {
  const rsa = rsaKey(2048);
  test.each([
    ["rsa-sha2-256", "rsa-sha2-256", "sha256", true],
    ["rsa-sha2-512", "rsa-sha2-256", "sha256", false],
    ["rsa-sha2-512", "rsa-sha2-512", "sha256", false],
    ["rsa-sha2-256", "ssh-rsa", "sha1", false],
    ["ssh-rsa", "ssh-rsa", "sha1", false],
    ["ssh-ed25519", "rsa-sha2-256", "sha256", false],
    ["rsa-sha2-256-cert-v01@openssh.com", "rsa-sha2-256", "sha256", false],
  ])("an RSA key, declared %s, signed as %s with %s", async (algorithm, name, hash, served) => {
    const key = rsa(algorithm, name, hash);
    expect(await keyGetsSecret(key.line, key)).toBe(served);
  });

  test("a host key that is not of the negotiated type", async () => {
    const hostKey = rsa("", "rsa-sha2-256", "sha256");
    const { peer, session } = transportAndPeer("client", {}, { hostKey });
    await expect(peer.handshake()).rejects.toThrow();
    expect((await session).code).toBe("KEY_EXCHANGE_FAILED");
  });
});

test("Key sizes are bounded", async () => {
  const small = rsaKey(1024)("rsa-sha2-256", "rsa-sha2-256", "sha256");
  const rsaOf = (e, n) => ({
    ...small,
    blob: fields("ssh-rsa", Buffer.alloc(e, 0x11), Buffer.alloc(n, 0x11)),
  });
  const offeredKey = vi.fn(() => true);
  const peer = await keyServer("", { login: { offeredKey, publicKey: () => true } });
  for (const key of [small, rsaOf(3, 2049), rsaOf(5, 384)]) peer.sendKeyLogin("alice", key);
  expect([await getsSecret(peer), offeredKey.mock.calls]).toEqual([false, []]);
});

describe("Points are validated, and an all-zero X25519 result is refused", () => {
  const lowOrder = Buffer.from("e0eb7a7c3b41b8ae1656e3faf19fc46ada098deb9c32b1fd866205165f49b800", "hex");
  const kemKey = crypto.mlkem768.generate(Buffer.alloc(64)).publicKey;
  const offCurve = (size) => Buffer.concat([Buffer.of(4), Buffer.alloc(2 * size, 1)]);
  test.each([
    ["curve25519-sha256", "zero", Buffer.alloc(32)],
    ["curve25519-sha256", "a point of low order", lowOrder],
    ["curve25519-sha256", "31 bytes", Buffer.alloc(31, 9)],
    ["mlkem768x25519-sha256", "a zero point", Buffer.concat([kemKey, Buffer.alloc(32)])],
    ["mlkem768x25519-sha256", "a zero point after a ciphertext", Buffer.alloc(1120)],
    [
      "mlkem768x25519-sha256",
      "a key out of range",
      Buffer.concat([Buffer.alloc(1184, 255), Buffer.alloc(32, 9)]),
    ],
    ["ecdh-sha2-nistp256", "infinity", Buffer.of(0)],
    ["ecdh-sha2-nistp256", "a point off the curve", offCurve(32)],
    ["ecdh-sha2-nistp384", "a point off the curve", offCurve(48)],
    ["ecdh-sha2-nistp521", "a point off the curve", offCurve(66)],
  ])("%s: %s", async (kex, _, share) => {
    for (const side of ["server", "client"]) {
      const { peer, session } = transportAndPeer(side, {}, { offer: { kex } });
      peer.sendVersion();
      peer.sendKexInit();
      if (side === "server") peer.send(30, share);
      else peer.send(31, alice.blob, share, "");
      expect((await session).message).toMatch(/key share is invalid/);
    }
  });
});

describe("Certificates: type, CA, signature, dates, principal, revocation", () => {
  const now = Math.floor(Date.now() / 1000);
  const trusted = `cert-authority ${authority.line}`;

  /** OpenSSH's PROTOCOL.certkeys. */
  function certified({
    kind = 1,
    principals = ["alice"],
    from = 0,
    until = now + 3600,
    critical = [],
    ca = authority,
  } = {}) {
    const algorithm = "ssh-ed25519-cert-v01@openssh.com";
    const identity = [algorithm, "nonce", alice.point, 0, 1, kind, "id", fields(...principals)];
    const body = fields(...identity, 0, from, 0, until, fields(...critical), "", "", ca.blob);
    return { ...alice, algorithm, blob: fields([body], ca.sign(body)) };
  }

  test("a good one logs in", async () => {
    expect(await keyGetsSecret(trusted, certified())).toBe(true);
    const critical = ["source-address", fields("192.0.2.0/24")];
    expect(await keyGetsSecret(trusted, certified({ critical }))).toBe(true);
  });

  test.each([
    ["type", { kind: 2 }],
    ["CA", { ca: mallory }],
    ["signature", { ca: { ...authority, sign: mallory.sign } }],
    ["dates: not yet", { from: now + 1800 }],
    ["dates: no longer", { until: now - 1 }],
    ["principal", { principals: ["bob", "alice,bob", "*"] }],
    ["No principals is a refusal", { principals: [] }],
    ["an unknown critical option is a refusal", { critical: ["new@example.com", ""] }],
    ["another source address", { critical: ["source-address", fields("198.51.100.0/24")] }],
  ])("%s", async (_, change) => {
    expect(await keyGetsSecret(trusted, certified(change))).toBe(false);
  });

  test("revocation, of the key or of its CA", async () => {
    for (const { line } of [alice, authority]) {
      expect(await keyGetsSecret(trusted, certified(), { revoked: line })).toBe(false);
    }
  });

  test("a plain key is no CA, a CA no plain key, and a certificate needs its own key's signature", async () => {
    expect(await keyGetsSecret(authority.line, certified())).toBe(false);
    expect(await keyGetsSecret(trusted, authority)).toBe(false);
    expect(await keyGetsSecret(trusted, { ...certified(), sign: mallory.sign })).toBe(false);
  });
});

test("No byte of a packet is used before its tag verifies", async () => {
  const password = vi.fn(() => true);
  const peer = await (await memoryServer({ login: { password } })).dial().startLogin();
  const sealed = peer.seal(packet(50, "alice", "ssh-connection", "password", false, "x"));
  peer.write(sealed.subarray(0, -1));
  await settle();
  peer.write(Buffer.of(sealed.at(-1) ^ 1));
  await settle();
  expect([password.mock.calls, peer.disconnect.reason]).toEqual([[], 5]);
});

test.each([
  ["a packet", (peer) => peer.write(u32(2 ** 31))],
  ["a string", (peer) => peer.send(5, 2 ** 31)],
  ["a list", (peer) => peer.send(7, 2 ** 31)],
])("Every length and count is checked before allocation: %s", async (_, send) => {
  const { dial, closes, errors } = await memoryServer();
  const spies = [vi.spyOn(Buffer, "alloc"), vi.spyOn(Buffer, "allocUnsafe")];
  send(await dial().handshake());
  await settle();
  expect([closes[0].reason.name, errors]).toEqual(["SshError", []]);
  expect(Math.max(...spies.flatMap((spy) => spy.mock.calls.map(([size]) => size)))).toBeLessThan(65_536);
});

test.each(["a stalled rekey", "a peer that does not read"])(
  "Every queue is bounded, replies during a stalled rekey included: %s",
  async (cause) => {
    const { logIn, closes } = await memoryServer(cause.includes("rekey") ? { rekeyBytes: 1 } : {});
    const peer = await logIn();
    if (!cause.includes("rekey")) peer.stream.other.stall();
    peer.write(Buffer.concat(Array.from({ length: 21_000 }, () => peer.seal(packet(80, "", true)))));
    await settle();
    expect(closes[0].reason.message).toBe("too much output is waiting for the peer");
  },
);

test.each([[[81]], [[82]], [[91, 1, 0, 1, 1]], [[92, 0, 1, "", ""]], [[99, 0]], [[100, 0]]])(
  "A reply must match a pending request: %j",
  async (reply) => {
    const peer = await (await memoryServer({ session })).logIn();
    await peer.openChannel();
    peer.send(...reply);
    await settle();
    expect(peer.disconnect.text).toMatch(/a reply matches no/);
  },
);

test("Names from a peer are keys of a Map, never path or shell fragments", async () => {
  const shell = ({ stdout, env }) => void stdout.write([...env.keys()].join());
  const peer = await (await memoryServer({ session: { subsystems: {}, env: () => true, shell } })).logIn();
  const channel = await peer.openChannel();
  const names = ["__proto__", "constructor", "toString", "../../bin/sh"];
  for (const name of names) {
    expect(await peer.request(channel, "subsystem", name)).toBe(false);
    expect(await peer.request(channel, name)).toBe(false);
    await expect(peer.openChannel({ type: name })).rejects.toThrow("reason 3");
    await peer.request(channel, "env", name, "x");
  }
  await peer.request(channel, "shell");
  await peer.next(97);
  expect(`${peer.data()}`).toBe(names.join());
});

test("Patterns match without backtracking", async () => {
  // A matcher that backtracks would try some 10^22 ways to place these stars.
  const keys = new AuthorizedKeys(`from="${"*".repeat(60)}:2" ${alice.line}`);
  const publicKey = ({ key, username, connection: { address } }) =>
    keys.authorize(key, { username, address }).allowed;
  const { dial } = await memoryServer({ login: { publicKey }, session });
  for (const last of ["1", "2"]) {
    const peer = await dial({ from: `2001:db8:1111:1111:1111:1111:1111:${last}` }).startLogin();
    peer.sendKeyLogin("alice", alice);
    expect(await getsSecret(peer)).toBe(last === "2");
  }
});

test("Unfilled allocUnsafe bytes never leave the process", async () => {
  const { logIn } = await memoryServer({ session, banner: "é\ud800€" });
  vi.spyOn(Buffer, "allocUnsafe").mockImplementation((size) => Buffer.alloc(size, 0xa5));
  const peer = await logIn();
  expect(await getsSecret(peer)).toBe(true);
  const seen = peer.received.filter(([number]) => ![20, 31, 80].includes(number));
  expect(Buffer.concat(seen).includes(0xa5)).toBe(false);
  expect(() => message(2, { data: fixed(8) }).encode({ data: Buffer.of(1) })).toThrow("wrong size");
});
