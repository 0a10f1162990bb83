import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { KeyError, PublicKey, parsePublicKey } from "../../src/keys/index.ts";
import { certify, fingerprintOf, keygen, makeKey } from "../support/keygen.ts";
import { DSA_LINE, expectRefusal, lineOf, SAVED_AS, strings, TYPES } from "./support.ts";

const [authority, key] = [makeKey(), makeKey()];
const block = keygen("-e", "-f", key.path);

describe.each(Object.entries(TYPES))("%s", (type, args) => {
  const made = makeKey(...args);
  const { certificate } = certify(authority, made, "-n", "alice");

  test("has ssh-keygen's fingerprint and line, also in RFC 4716 form and as a certificate", () => {
    const [plain, certified] = [made.line, certificate].map(parsePublicKey);
    expect(plain).toMatchObject({ type, comment: "a comment", fingerprint: fingerprintOf(made.line) });
    expect([plain, certified].map(String)).toEqual([made.line, certificate]);
    expect(parsePublicKey(keygen("-e", "-f", made.path)).equals(plain)).toBe(true);
    expect(certified.fingerprint).toBe(fingerprintOf(certificate));
    expect([certified.equals(plain), certified.certificate.key.equals(plain)]).toEqual([false, true]);
  });

  test("when damaged, is another key or a KeyError", () => {
    const blobs = fc.constantFrom(...[made.line, certificate].map((line) => parsePublicKey(line).blob));
    const property = fc.property(blobs, fc.nat(), fc.integer({ min: 1, max: 255 }), (blob, at, mask) => {
      const place = at % blob.length;
      expect(() => PublicKey.decode(blob.subarray(0, place))).toThrow(KeyError);
      try {
        return !PublicKey.decode(blob.with(place, blob[place] ^ mask)).equals(PublicKey.decode(blob));
      } catch (error) {
        return error instanceof KeyError;
      }
    });
    fc.assert(property, { numRuns: 300 });
  });
});

test.each(Object.entries(SAVED_AS))("is read as: %s", (_, save) => {
  for (const text of [`# mine\n${key.line}\n`, block]) {
    expect(parsePublicKey(save(text)).blob).toEqual(parsePublicKey(key.line).blob);
  }
});

test("an RFC 4716 header may go on over several lines", () => {
  const text = block.replace(/Comment.*/, 'Subject: me\ncomment: "one \\\ntwo"\nx-other: a\\\nb');
  expect(parsePublicKey(text).comment).toBe("one two");
});

test("a comment cannot add a line, and a key keeps its own bytes", () => {
  const blob = Buffer.from(parsePublicKey(key.line).blob);
  const decoded = PublicKey.decode(blob, "a\ncomment");
  blob.fill(0);
  expect(String(decoded)).toBe(key.line);
});

const odd = (length) => Buffer.alloc(length, 0x55);
const built = (type, ...fields) => lineOf(type, strings(type, ...fields));
const point = Buffer.from([4, ...odd(64)]);

test.each([
  ["a private key", key.text, "MALFORMED", "ssh-keygen -y"],
  ["PEM", keygen("-e", "-m", "PKCS8", "-f", makeKey("ecdsa").path), "UNSUPPORTED", "ssh-keygen -i"],
  ["options", `restrict ${key.line}`, "MALFORMED", "no options"],
  ["two keys", `${key.line}\n${authority.line}`, "MALFORMED", "line 2: expected one key"],
  ["two keys on a line", key.line + authority.line, "MALFORMED", "expected one key"],
  ["only a comment", "# none", "MALFORMED", "only comments"],
  ["a block with no end", block.replace(/---- END.*/, ""), "MALFORMED", "no END line"],
  ["a wrong label", key.line.replace("ssh-ed25519", "ssh-rsa"), "MALFORMED", "not labelled so"],
  ["DSA", DSA_LINE, "UNSUPPORTED", "DSA"],
  ["an unknown type", built("ssh-new", odd(32)), "UNSUPPORTED", "unknown"],
  ["RSA of 2047 bits", built("ssh-rsa", [3], odd(256)), "UNSUPPORTED", "2047 bits"],
  ["RSA of 16385 bits", built("ssh-rsa", [3], [1, ...odd(2048)]), "UNSUPPORTED", "16385 bits"],
  ["a long exponent", built("ssh-rsa", odd(5), odd(257)), "UNSUPPORTED", "exponent"],
  ["an exponent of 1", built("ssh-rsa", [1], odd(257)), "MALFORMED", "invalid"],
  ["an even exponent", built("ssh-rsa", [4], odd(257)), "MALFORMED", "invalid"],
  ["an even modulus", built("ssh-rsa", [3], [...odd(256), 2]), "MALFORMED", "invalid"],
  ["a second spelling of a number", built("ssh-rsa", [0, 3], odd(257)), "MALFORMED", "leading zero"],
  ["a short Ed25519 key", built("ssh-ed25519", odd(31)), "MALFORMED", "length"],
  ["trailing data", built("ssh-ed25519", odd(32), ""), "MALFORMED", "other data"],
  ["another curve", built("ecdsa-sha2-nistp256", "nistp384", point), "MALFORMED", "curve"],
  [
    "a short point",
    built("ecdsa-sha2-nistp256", "nistp256", point.subarray(0, 33)),
    "MALFORMED",
    "uncompressed",
  ],
  ["a hybrid point", built("ecdsa-sha2-nistp256", "nistp256", point.with(0, 6)), "MALFORMED", "uncompressed"],
  ["a huge key", built("sk-ssh-ed25519@openssh.com", odd(32), odd(32768)), "MALFORMED", "larger than"],
])("refuses %s", (_, content, code, cause) => expectRefusal(parsePublicKey, content, code, cause));

describe("certificates", () => {
  test("show what ssh-keygen put in them", () => {
    const args = [
      "-n",
      "a,b",
      "-z",
      "18446744073709551615",
      "-V",
      "0x64:0xc8",
      "-O",
      "clear",
      "-O",
      "permit-pty",
      "-O",
      "force-command=x",
    ];
    expect(parsePublicKey(certify(authority, key, ...args).certificate).certificate).toMatchObject({
      kind: "user",
      keyId: "an id",
      serial: 2n ** 64n - 1n,
      principals: ["a", "b"],
      validAfter: 100n,
      validBefore: 200n,
      criticalOptions: new Map([["force-command", strings("x")]]),
      extensions: new Map([["permit-pty", Buffer.of()]]),
      authority: { fingerprint: fingerprintOf(authority.line) },
    });
  });

  const TYPE = "ssh-ed25519-cert-v01@openssh.com";
  const certificate = ({
    kind = 1,
    principals = ["a"],
    options = [],
    signer = parsePublicKey(authority.line).blob,
  }) =>
    Buffer.concat([
      strings(TYPE, "nonce", odd(32)),
      Buffer.alloc(12).with(11, kind),
      strings("id", strings(...principals)),
      Buffer.alloc(16),
      strings(strings(...options), "", "", signer, "signature"),
    ]);

  test.each([
    ["a third kind", { kind: 3 }, "neither"],
    ["257 principals", { principals: Array(257).fill("a") }, "too many"],
    ["a principal that is not UTF-8", { principals: [[0xff]] }, "UTF-8"],
    ["an option twice", { options: ["source-address", "", "source-address", ""] }, "twice"],
    ["a certificate as its CA", { signer: certificate({}) }, "cannot be a CA"],
  ])("are refused with %s", (_, fields, cause) =>
    expectRefusal(PublicKey.decode, certificate(fields), "MALFORMED", cause),
  );
});
