// The rules about keys and certificates that past advisories against other SSH implementations teach.
import { generateKeyPairSync, sign } from "node:crypto";
import { describe, expect, test, vi } from "vitest";
import { crypto, transportAndPeer } from "../support/memory-stack.ts";
import { fields, mpint } from "../support/raw-peer.ts";
import { alice, authority, getsSecret, keyGetsSecret, keyServer, mallory } from "./logins.ts";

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
