import { createHash, sign as nodeSign } from "node:crypto";
import { describe, expect, test } from "vitest";
import { loadCrypto } from "../../src/crypto/index.ts";
import { PublicKey, parsePrivateKey, parsePublicKey, sign, verify } from "../../src/keys/index.ts";
import { armor } from "../../src/keys/key-text.ts";
import {
  algorithmsFor,
  createSignature,
  KEY_ALGORITHMS,
  ProvenKey,
  proveKey,
} from "../../src/keys/signature.ts";
import { struct } from "../../src/wire/codec.ts";
import { bytes, fixed, text } from "../../src/wire/fields.ts";
import { buildAuthenticator, FIDO_TYPES, TOUCHED, UNTOUCHED, VERIFIED } from "../support/authenticator.ts";
import { certify, fingerprintOf, makeKey, output, rewritten, saved } from "../support/keygen.ts";
import { crypto, DATA, expectRefusal, lineOf, prove, strings, TYPES } from "./support.ts";

// ssh-keygen signs and checks only within this envelope (OpenSSH's PROTOCOL.sshsig).
const Envelope = struct({
  head: fixed(10),
  key: bytes,
  namespace: text,
  reserved: text,
  hash: text,
  signature: bytes,
});
const SIGNED = Buffer.concat([
  Buffer.from("SSHSIG"),
  strings("test", "", "sha512", createHash("sha512").update(DATA).digest()),
]);

function signedByOpenSsh({ path }, env) {
  const armored = output("ssh-keygen", ["-Y", "sign", "-n", "test", "-f", path], { input: DATA, env });
  return Envelope.decode(Buffer.from(armored.replace(/-----.*/g, ""), "base64")).signature;
}

function checkedByOpenSsh({ blob }, signature) {
  const envelope = Buffer.concat([
    Buffer.from("SSHSIG\0\0\0\x01"),
    strings(blob, "test", "", "sha512", signature),
  ]);
  const path = saved(armor("SSH SIGNATURE", envelope));
  return output("ssh-keygen", ["-Y", "check-novalidate", "-n", "test", "-s", path], { input: DATA });
}

async function expectOnlyThisSignature(key, signature) {
  expect(await verify(key, SIGNED, signature)).toBe(true);
  expect(await verify(key, DATA, signature)).toBe(false);
  expect(await verify(key, SIGNED, Buffer.from([...signature, 0]))).toBe(false);
  for (const [at, byte] of signature.entries()) {
    expect(await verify(key, SIGNED, signature.with(at, byte ^ 1)), `byte ${at}`).toBe(false);
    expect(await verify(key, SIGNED, signature.subarray(0, at))).toBe(false);
  }
}

const keys = Object.fromEntries(Object.entries(TYPES).map(([type, args]) => [type, makeKey(...args)]));
const { "ssh-ed25519": ed25519, "ssh-rsa": rsa } = keys;

describe.each(Object.entries(keys))("%s", (_, made) => {
  const key = parsePublicKey(made.line);

  test.each(["auto", "noble"])("OpenSSH and %s accept each other's signatures", async (name) => {
    const [backEnd, secret] = [await loadCrypto(name), await parsePrivateKey(made.text)];
    for (const algorithm of algorithmsFor(key)) {
      expect(checkedByOpenSsh(key, createSignature(backEnd, secret, algorithm, SIGNED))).toMatch(/^Good/);
    }
    const proven = proveKey(backEnd, key, algorithmsFor(key)[0], SIGNED, signedByOpenSsh(made));
    expect(proven).toMatchObject({ fingerprint: key.fingerprint, userPresent: false, userVerified: false });
  });

  test("no change to a signature passes", () => expectOnlyThisSignature(key, signedByOpenSsh(made)));

  test("a signature counts only under its own algorithm", () => {
    const signature = signedByOpenSsh(made);
    const accepted = [...KEY_ALGORITHMS, "ssh-rsa", ""].filter((name) =>
      proveKey(crypto, key, name, SIGNED, signature),
    );
    expect(accepted).toEqual([algorithmsFor(key)[0]]);
  });

  test("as a CA, its signature covers the certificate", async () => {
    const certified = certify(made, ed25519, "-n", "alice");
    const proven = await prove(certified);
    expect(proven.certificate.authority.equals(key)).toBe(true);
    const forged = Buffer.from(proven.blob);
    forged.write("admin", forged.indexOf("alice"));
    expect(await prove({ ...certified, certificate: lineOf(proven.type, forged) })).toBeUndefined();
  });

  test("with a certificate, it signs under its plain name", async () => {
    const certificate = parsePublicKey(certify(ed25519, made).certificate);
    const signature = await sign((await parsePrivateKey(made.text)).withCertificate(certificate), SIGNED);
    expect(checkedByOpenSsh(certificate, signature)).toMatch(/^Good/);
  });
});

describe("RSA", async () => {
  const secret = await parsePrivateKey(rsa.text);

  test("never uses SHA-1, for a login or by a CA", async () => {
    const sha1 = strings("ssh-rsa", nodeSign("sha1", DATA, rewritten(rsa, "-m", "PEM")));
    expect(proveKey(crypto, secret.publicKey, "ssh-rsa", DATA, sha1)).toBeUndefined();
    await expect(sign(secret, DATA, { algorithm: "ssh-rsa" })).rejects.toThrow(
      "rsa-sha2-512 or rsa-sha2-256",
    );
    expect(await prove(certify(rsa, ed25519, "-t", "ssh-rsa"))).toBeUndefined();
    expect(await prove(certify(rsa, ed25519, "-t", "rsa-sha2-256"))).toBeInstanceOf(ProvenKey);
  });

  test("accepts a signature whose leading zero was dropped", async () => {
    for (let attempt = 0; ; attempt++) {
      const value = (await sign(secret, `${attempt}`, { algorithm: "rsa-sha2-256" })).subarray(-256);
      if (value[0] !== 0) continue;
      expect(await verify(secret.publicKey, `${attempt}`, strings("rsa-sha2-256", value.subarray(1)))).toBe(
        true,
      );
      return;
    }
  });
});

test("a CA's signature must name an algorithm of the CA's key", async () => {
  const certified = certify(ed25519, ed25519);
  const { type, blob } = parsePublicKey(certified.certificate);
  const renamed = Buffer.from(blob);
  renamed.write("ssh-ed25518", renamed.lastIndexOf("ssh-ed25519"));
  expect(await prove({ ...certified, certificate: lineOf(type, renamed) })).toBeUndefined();
});

test("only a signature makes a ProvenKey", () => {
  expect(() => new ProvenKey(Symbol("proof"), parsePublicKey(ed25519.line), 5)).toThrow(TypeError);
});

const authenticator = buildAuthenticator();
describe.skipIf(!authenticator).each(FIDO_TYPES)("%s", (type) => {
  test("has ssh-keygen's fingerprint, and its private file is refused with the way to use it", async () => {
    const made = authenticator.enrol(type);
    expect(parsePublicKey(made.line).fingerprint).toBe(fingerprintOf(made.line));
    await expectRefusal(parsePrivateKey, made.text, "UNSUPPORTED", "ssh-agent");
  });

  test.each([UNTOUCHED, TOUCHED, VERIFIED, TOUCHED | VERIFIED])(
    "a signature carries the flags %i",
    async (flags) => {
      const made = authenticator.enrol(type);
      const [key, signature] = [parsePublicKey(made.line), signedByOpenSsh(made, authenticator.env(flags))];
      expect(checkedByOpenSsh(key, signature)).toMatch(/^Good/);
      for (const name of ["auto", "noble"]) {
        const { userPresent, userVerified } = proveKey(
          await loadCrypto(name),
          key,
          key.type,
          SIGNED,
          signature,
        );
        expect([userPresent, userVerified]).toEqual([!!(flags & TOUCHED), !!(flags & VERIFIED)]);
      }
    },
  );

  test("the signature covers the flags, the counter and the application", async () => {
    const made = authenticator.enrol(type, "-O", "application=ssh:a");
    const [key, signature] = [parsePublicKey(made.line), signedByOpenSsh(made, authenticator.env(UNTOUCHED))];
    await expectOnlyThisSignature(key, signature);
    expect(await verify(PublicKey.decode(key.blob.with(-1, 0x62)), SIGNED, signature)).toBe(false);
  });

  test("can be a CA, whose touch says nothing of the user", async () => {
    const certified = certify(authenticator.enrol(type), ed25519, "-w", authenticator.provider);
    expect(await prove(certified)).toMatchObject({ userPresent: false });
  });
});
