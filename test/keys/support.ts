import { expect } from "vitest";
import { loadCrypto } from "../../src/crypto/index.ts";
import { KeyError, parsePrivateKey, parsePublicKey } from "../../src/keys/index.ts";
import { algorithmsFor, createSignature, proveKey } from "../../src/keys/signature.ts";
import { encode } from "../../src/wire/codec.ts";
import { bytes } from "../../src/wire/fields.ts";

export const crypto = await loadCrypto();
export const DATA = Buffer.from("data to sign");

/** The arguments of `makeKey` for each type that signs without an authenticator. */
export const TYPES = {
  "ssh-ed25519": ["ed25519"],
  "ecdsa-sha2-nistp256": ["ecdsa", "-b", "256"],
  "ecdsa-sha2-nistp384": ["ecdsa", "-b", "384"],
  "ecdsa-sha2-nistp521": ["ecdsa", "-b", "521"],
  "ssh-rsa": ["rsa", "-b", "2048"],
};

/** Each part as an RFC 4251 string. */
export const strings = (...parts) => Buffer.concat(parts.map((part) => encode(bytes, Buffer.from(part))));

export const lineOf = (type, blob) => `${type} ${Buffer.from(blob).toString("base64")}`;

/** What a login with this key, or its certificate, proves: a `ProvenKey` or undefined. */
export async function prove({ text, certificate }) {
  const plain = await parsePrivateKey(text);
  const key = certificate ? plain.withCertificate(parsePublicKey(certificate)) : plain;
  const [algorithm] = algorithmsFor(key.publicKey);
  return proveKey(crypto, key.publicKey, algorithm, DATA, createSignature(crypto, key, algorithm, DATA));
}

/** Fails if `message` repeats any 16 characters of a key in `content`. */
export function expectNoKeyText(message, content) {
  const runs = String(content).match(/[A-Za-z0-9+/]{40,}/g) ?? [];
  for (const [, piece] of message.matchAll(/(?=([A-Za-z0-9+/]{16}))/g)) {
    expect(
      runs.some((run) => run.includes(piece)),
      message,
    ).toBe(false);
  }
}

/** Expects `read(content)` to fail with a `KeyError` that names the cause and holds no key text. */
export async function expectRefusal(read, content, code, cause) {
  const error = await (async () => read(content))().then(
    () => undefined,
    (thrown) => thrown,
  );
  expect(error).toBeInstanceOf(KeyError);
  expect(error.message).toMatch(cause);
  expect(error.code).toBe(code);
  expect(error.cause).toBeUndefined();
  expectNoKeyText(error.message, content);
}

/** A text file as other systems save it. */
export const SAVED_AS = {
  CRLF: (text) => text.replaceAll("\n", "\r\n"),
  "UTF-8 with a mark": (text) => Buffer.from(`\uFEFF${text}`),
  "a string with a mark": (text) => `\uFEFF${text}`,
  "UTF-16": (text) => Buffer.from(`\uFEFF${text.replaceAll("\n", "\r\n")}`, "utf16le"),
  "indented, with blank lines": (text) => `\n${text.replace(/^(.*)$/gm, "  $1 \n")}`,
  "no final line end": (text) => text.trimEnd(),
};

/** A DSA public key. Recent versions of ssh-keygen cannot make one. */
export const DSA_LINE = lineOf(
  "ssh-dss",
  strings("ssh-dss", ...[128, 20, 128, 128].map((size) => Buffer.alloc(size, 0x55))),
);
