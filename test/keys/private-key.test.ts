import { generateKeyPairSync } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { inspect } from "node:util";
import { buildSync } from "esbuild";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import {
  formatPrivateKey,
  generateKey,
  KeyError,
  parsePrivateKey,
  parsePublicKey,
  sign,
  verify,
} from "../../src/keys/index.ts";
import { armor } from "../../src/keys/key-text.ts";
import { KeyFile, LABEL } from "../../src/keys/openssh-format.ts";
import { certify, freshPath, keygen, makeKey, output, rewritten, saved } from "../support/keygen.ts";
import { peer } from "../support/peers.ts";
import { DATA, expectNoKeyText, expectRefusal, SAVED_AS, strings, TYPES } from "./support.ts";

const passphrase = "pässword 🔑";
const keys = Object.fromEntries(Object.entries(TYPES).map(([type, args]) => [type, makeKey(...args)]));
const { "ssh-ed25519": ed25519, "ecdsa-sha2-nistp256": ecdsa, "ssh-rsa": rsa } = keys;
const [openssl, puttygen] = [peer("openssl"), peer("puttygen")];

const protectedBy = (cipher) => rewritten(ed25519, "-N", passphrase, "-a", "2", "-Z", cipher);
const withPassphrase = (given) => (text) => parsePrivateKey(text, { passphrase: given });
const bodyOf = (text) => Buffer.from(text.replace(/-----.*/g, ""), "base64");

/** An OpenSSH key file after `change` has altered its fields. */
function altered(text, change) {
  const file = KeyFile.decode(bodyOf(text));
  change(file);
  return armor(LABEL, KeyFile.encode(file));
}

async function expectKey(content, { line }, options) {
  const key = await parsePrivateKey(content, options);
  expect(key.publicKey.blob).toEqual(parsePublicKey(line).blob);
  expect(await verify(parsePublicKey(line), DATA, await sign(key, DATA))).toBe(true);
}

async function expectProtected(text, key) {
  await expectKey(text, key, { passphrase });
  await expectRefusal(parsePrivateKey, text, "PASSPHRASE_REQUIRED", "passphrase");
  await expectRefusal(withPassphrase("another"), text, "WRONG_PASSPHRASE", "passphrase is wrong");
}

describe.each(Object.entries(keys))("%s", (type, key) => {
  test.each(["auto", "noble"])("is read from OpenSSH's format with %s", async (crypto) => {
    await expectKey(key.text, key, { crypto, passphrase: "not needed" });
    expect(String((await parsePrivateKey(key.text, { crypto })).publicKey)).toBe(key.line);
  });

  // ssh-keygen keeps Ed25519 in its own format.
  test.each(type === "ssh-ed25519" ? [] : ["PEM", "PKCS8"])(
    "is read from %s, plain and protected",
    async (format) => {
      const plain = rewritten(key, "-m", format);
      expect(plain).not.toContain("OPENSSH");
      await expectKey(plain, key);
      await expectProtected(rewritten(key, "-m", format, "-N", passphrase), key);
    },
  );

  test("is generated and written so that ssh-keygen reads it and signs with it", async () => {
    const [family, , bits] = TYPES[type];
    const made = await generateKey(family, { bits: bits && Number(bits), comment: "made here" });
    const path = saved(await formatPrivateKey(made));
    expect(made.publicKey.type).toBe(type);
    expect(keygen("-y", "-f", path).trim()).toBe(String(made.publicKey));
    const signature = output("ssh-keygen", ["-Y", "sign", "-n", "test", "-f", path], { input: "x" });
    const check = ["-Y", "check-novalidate", "-n", "test", "-s", saved(signature)];
    expect(output("ssh-keygen", check, { input: "x" })).toContain(made.publicKey.fingerprint);
  });

  test.skipIf(!puttygen)("from PuTTY gets the command that converts it, which works", async () => {
    const [ppk, converted] = [freshPath(), freshPath()];
    output(puttygen, [key.path, "-o", ppk]);
    const text = readFileSync(ppk, "utf8");
    await expectRefusal(parsePrivateKey, text, "UNSUPPORTED", "puttygen KEY.ppk -O private-openssh -o KEY");
    await expectRefusal(parsePublicKey, text, "UNSUPPORTED", "puttygen KEY.ppk -L");
    output(puttygen, [ppk, "-O", "private-openssh", "-o", converted]);
    await expectKey(readFileSync(converted), key);
    expect(parsePublicKey(output(puttygen, [ppk, "-L"])).equals(parsePublicKey(key.line))).toBe(true);
  });
});

describe("protected keys", () => {
  const ciphers = output("ssh", ["-Q", "cipher"]).trim().split("\n");
  test.each(ciphers)("%s", (cipher) => expectProtected(protectedBy(cipher), ed25519));

  test("ssh-keygen opens ours with the passphrase only", async () => {
    const path = saved(await formatPrivateKey(await parsePrivateKey(ed25519.text), { passphrase }));
    expect(keygen("-y", "-P", passphrase, "-f", path).trim()).toBe(ed25519.line);
    expect(() => keygen("-y", "-P", "", "-f", path)).toThrow("incorrect passphrase");
  });

  test.each(["aes256-gcm@openssh.com", "chacha20-poly1305@openssh.com"])(
    "%s has its tag checked",
    async (cipher) => {
      const text = protectedBy(cipher);
      const read = withPassphrase(passphrase);
      await expectRefusal(
        read,
        altered(text, (file) => file.tag.fill(0)),
        "WRONG_PASSPHRASE",
        "damaged",
      );
      await expectRefusal(
        read,
        altered(text, (file) => Object.assign(file, { tag: file.tag.subarray(1) })),
        "MALFORMED",
        "length",
      );
    },
  );

  test.each([
    [{ kdfOptions: Buffer.concat([strings("salt"), Buffer.of(0, 0, 16, 1)]) }, "4097 rounds"],
    [{ kdfOptions: Buffer.concat([strings("salt"), Buffer.alloc(4)]) }, "0 rounds"],
    [{ kdf: "none" }, "unknown method"],
    [{ cipher: "rot13" }, "unknown method"],
  ])("an unusable derivation is refused: %#", (fields, cause) => {
    const text = altered(protectedBy("aes256-ctr"), (file) => Object.assign(file, fields));
    return expectRefusal(withPassphrase(passphrase), text, "UNSUPPORTED", cause);
  });

  for (const runtime of ["bun", "node24"]) {
    const path = peer(runtime);
    test.skipIf(!path)(`${runtime} reads, signs with and writes every format`, async () => {
      const outfile = `${freshPath()}.mjs`;
      buildSync({
        entryPoints: [join(import.meta.dirname, "other-runtime.ts")],
        outfile,
        bundle: true,
        platform: "node",
        format: "esm",
      });
      const files = [
        ...ciphers.map((cipher) => [protectedBy(cipher), ed25519]),
        ...Object.values(keys).flatMap((key) => [
          [key.text, key],
          ...["PEM", "PKCS8"].map((format) => [
            rewritten(key, "-m", format, "-a", "1", "-N", passphrase),
            key,
          ]),
        ]),
      ];
      const input = JSON.stringify({ passphrase, files: files.map(([text]) => text) });
      const results = JSON.parse(output(path, [outfile], { input }));
      expect(results).toHaveLength(files.length + 3);
      for (const [at, { written, signature }] of results.entries()) {
        const key = parsePublicKey(files[at]?.[1].line ?? keygen("-y", "-f", saved(written)));
        expect((await parsePrivateKey(written)).publicKey.equals(key)).toBe(true);
        expect(await verify(key, "x", Buffer.from(signature))).toBe(true);
      }
    });
  }
});

describe.skipIf(!openssl)("keys from openssl", () => {
  const genpkey = (...args) => output(openssl, ["genpkey", "-algorithm", ...args]);

  test("Ed25519 in PKCS#8, plain and protected", async () => {
    const text = genpkey("ed25519");
    const point = bodyOf(output(openssl, ["pkey", "-pubout"], { input: text })).subarray(-32);
    const key = { line: `ssh-ed25519 ${strings("ssh-ed25519", point).toString("base64")}` };
    await expectKey(text, key);
    await expectProtected(
      output(openssl, ["pkey", "-aes256", "-passout", `file:${saved(passphrase)}`], { input: text }),
      key,
    );
  });

  test("an EC key after its parameters", () => {
    const text = output(openssl, ["ecparam", "-genkey", "-name", "secp384r1"]);
    return expectKey(text, { line: keygen("-y", "-f", saved(text)) });
  });

  test.each([["x25519"], ["ed448"], ["EC", "-pkeyopt", "ec_paramgen_curve:secp256k1"]])(
    "%s is refused",
    (...args) => expectRefusal(parsePrivateKey, genpkey(...args), "UNSUPPORTED", "only Ed25519"),
  );
});

describe.each([
  ["OpenSSH", ecdsa.text],
  ["protected PEM", rewritten(ecdsa, "-m", "PEM", "-N", passphrase)],
  ["PKCS#8", rewritten(ecdsa, "-m", "PKCS8")],
])("a key in %s form", (_, text) => {
  test.each(
    Object.entries({
      ...SAVED_AS,
      "spaces for line ends": (pem) => pem.replaceAll("\n", " "),
      "no line ends": (pem) => pem.replaceAll("\n", ""),
      "a JSON string": (pem) => JSON.stringify(pem.replaceAll("\n", "\r\n")),
      "a JSON string in a JSON string": (pem) => JSON.stringify(JSON.stringify(pem)),
    }),
  )("is read as: %s", (_, save) => expectKey(save(text), ecdsa, { passphrase }));

  test("is read or refused, with no key text, after any one change", () =>
    fc.assert(
      fc.asyncProperty(
        fc.nat(text.length),
        fc.nat(70),
        fc.constantFrom("", "A", "/", "-", "\0"),
        async (at, cut, insert) => {
          const damaged = text.slice(0, at) + insert + text.slice(at + (insert ? 1 : cut));
          const result = await parsePrivateKey(damaged, { passphrase }).catch((error) => error);
          if (result instanceof KeyError) expectNoKeyText(result.message, text);
          else expect(result.publicKey.blob).toEqual(parsePublicKey(ecdsa.line).blob);
        },
      ),
      { numRuns: 200 },
    ));
});

describe("refusals", () => {
  const small = makeKey("rsa", "-b", "1024");
  const dsa = generateKeyPairSync("dsa", { modulusLength: 1024 }).privateKey.export({
    format: "pem",
    type: "pkcs8",
  });
  const set = (fields, key = ed25519) => altered(key.text, (file) => Object.assign(file, fields));
  const flip = (key, at) =>
    altered(key.text, ({ section }) => {
      section[at < 0 ? section.length + at : at] ^= 2;
    });
  const spliced = Buffer.concat(
    [ecdsa, makeKey("ecdsa")].map((key, at) => {
      const der = bodyOf(rewritten(key, "-m", "PEM"));
      return at === 0 ? der.subarray(0, -65) : der.subarray(-65);
    }),
  );
  const pkcs1 = bodyOf(rewritten(rsa, "-m", "PEM"));
  // After two check numbers and the type come n and e, then d, qi, p and q at about these offsets.
  const RSA_NUMBERS = { d: 400, qi: 600, p: 740, q: 880 };

  test.each([
    ["a public key", ed25519.line, "MALFORMED", "this is a public key"],
    ["an RFC 4716 public key", keygen("-e", "-f", rsa.path), "MALFORMED", "this is a public key"],
    ["a PEM public key", keygen("-e", "-m", "PKCS8", "-f", rsa.path), "MALFORMED", "this is a public key"],
    ["a file in base64", btoa(ed25519.text), "MALFORMED", "base64 -d"],
    ["a path", "/home/me/.ssh/id_ed25519", "MALFORMED", "not a private key"],
    ["an empty file", " \n", "MALFORMED", "empty"],
    ["a huge file", ed25519.text.padEnd(2 ** 20 + 1), "MALFORMED", "too large"],
    ["the first lines only", ed25519.text.slice(0, 200), "MALFORMED", "cut short"],
    ["a stray character", ed25519.text.replace("b3Bl", "b3*Bl"), "MALFORMED", "base64"],
    ["RSA of 1024 bits", small.text, "UNSUPPORTED", "1024 bits"],
    ["RSA of 1024 bits in PEM", rewritten(small, "-m", "PEM"), "UNSUPPORTED", "1024 bits"],
    ["DSA in PKCS#8", dsa, "UNSUPPORTED", "only Ed25519"],
    ["DSA in OpenSSH's format", set({ publicKey: strings("ssh-dss") }), "UNSUPPORTED", "DSA"],
    ["another mark", set({ magic: Buffer.alloc(15) }), "MALFORMED", "mark"],
    ["two keys", set({ count: 2 }), "UNSUPPORTED", "exactly one"],
    ["trailing data", set({ tag: Buffer.of(0) }), "MALFORMED", "only a protected key"],
    ["unequal check numbers", flip(ed25519, 0), "MALFORMED", "check numbers"],
    ["another type inside", flip(ed25519, 12), "MALFORMED", "halves"],
    ["bad padding", flip(ed25519, -1), "MALFORMED", "padding"],
    [
      "another key's public half",
      set({ publicKey: parsePublicKey(makeKey().line).blob }),
      "MALFORMED",
      "halves",
    ],
    ["another key's public half in PEM", armor("EC PRIVATE KEY", spliced), "MALFORMED", "halves"],
    [
      "RSA with a wrong n in PEM",
      armor("RSA PRIVATE KEY", Buffer.from(pkcs1.with(100, pkcs1[100] ^ 1))),
      "MALFORMED",
      "halves",
    ],
    ...Object.entries(RSA_NUMBERS).map(([name, at]) => [
      `RSA with a wrong ${name}`,
      flip(rsa, at),
      "MALFORMED",
      "halves",
    ]),
  ])("%s", (_, content, code, cause) => expectRefusal(parsePrivateKey, content, code, cause));

  test.each([["dsa"], ["ed25519", 512], ["ecdsa", 512], ["rsa", 1024], ["rsa", 2049], ["rsa", 32768]])(
    "generating %s of %s bits",
    (type, bits) => expect(generateKey(type, { bits })).rejects.toMatchObject({ code: "UNSUPPORTED" }),
  );

  test("a certificate for another key, or a plain key in its place", async () => {
    const key = await parsePrivateKey(ed25519.text);
    const attach = (line) => key.withCertificate(parsePublicKey(line));
    await expectRefusal(attach, certify(ed25519, ecdsa).certificate, "MISMATCH", "another key");
    await expectRefusal(attach, ed25519.line, "MISMATCH", "not a certificate");
  });
});

test("logging a key shows nothing private, and reading one leaves the caller's bytes alone", async () => {
  const [content, given] = [Buffer.from(protectedBy("aes128-ctr")), Buffer.from(passphrase)];
  const before = Buffer.concat([content, given]);
  const key = await parsePrivateKey(content, { passphrase: given });
  expect(Buffer.concat([content, given])).toEqual(before);
  expect(Object.keys(JSON.parse(JSON.stringify(key)))).toEqual(["publicKey"]);
  expect(inspect(key, { depth: null, showHidden: true, getters: true })).not.toContain("seed");
});
