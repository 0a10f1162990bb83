// Input: a key blob and a signature, or the text of a public key file.
import assert from "node:assert/strict";
import { certificateFault } from "../../src/keys/certificate.ts";
import { KeyError, PublicKey, parsePublicKey } from "../../src/keys/index.ts";
import { algorithmsFor, proveKey } from "../../src/keys/signature.ts";
import { assertPrintable, assertSameBytes, orRefusal } from "../support/check.ts";
import { splitParts } from "../support/input.ts";
import { AUTHORITY_KEY, crypto, SIGNED_TEXT } from "../support/keys.ts";

const OTHER_TEXT = Buffer.from("nobody signed this");

export function fuzz(data: Buffer): void {
  const [blob = data, signature] = splitParts(data);
  const key = orRefusal(() => (signature ? PublicKey.decode(blob) : parsePublicKey(data)), KeyError);
  if (!key) return;
  assertPrintable(key.toString());
  const bare = PublicKey.decode(key.blob);
  assert(parsePublicKey(bare.toString()).equals(key), "a key changes when it is written and read");
  assert.match(key.fingerprint, /^SHA256:[\w+/]{43}$/);

  const { certificate } = key;
  if (certificate) {
    const use = { principals: ["alice"], address: "192.0.2.1", now: 1.8e12, userVerified: false };
    const fault = certificateFault(certificate, { kind: "user", ...use });
    if (fault) assertPrintable(fault);
    else {
      assert(certificate.kind === "user" && certificate.principals.includes("alice"));
      assert(certificate.validAfter <= 1.8e9 && certificate.validBefore > 1.8e9);
    }
  }
  if (!signature) return;
  assertSameBytes(key.blob, blob, "a key has a second encoding");
  for (const algorithm of algorithmsFor(key)) {
    if (!proveKey(crypto, key, algorithm, SIGNED_TEXT, signature)) continue;
    assert(!proveKey(crypto, key, algorithm, OTHER_TEXT, signature), "one signature fits two texts");
    // The fuzzer cannot sign, so only what ssh-keygen issued can hold.
    if (certificate?.authority.equals(AUTHORITY_KEY.publicKey)) {
      assert.deepEqual(
        [certificate.keyId, certificate.serial],
        ["throwaway", 7n],
        "a forged certificate holds",
      );
    }
  }
}
