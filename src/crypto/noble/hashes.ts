import { hmac as nobleHmac } from "@noble/hashes/hmac.js";
import { pbkdf2Async } from "@noble/hashes/pbkdf2.js";
import { sha256, sha384, sha512 } from "@noble/hashes/sha2.js";
import type { Primitives } from "../primitives.ts";

const HASHES = { sha256, sha384, sha512 };

/** How long a derivation may hold the event loop at a time. */
const SLICE_MS = 2;

export const hash: Primitives["hash"] = (name, data) => HASHES[name](data);

export const hmac: Primitives["hmac"] = (name, key, parts) => {
  const mac = nobleHmac.create(HASHES[name], key);
  for (const part of parts) mac.update(part);
  return mac.digest();
};

export const pbkdf2: Primitives["pbkdf2"] = (password, salt, rounds) =>
  pbkdf2Async(sha256, password, salt, { c: rounds, dkLen: 32, asyncTick: SLICE_MS });
