// THROWAWAY KEYS: each seed is one byte repeated. They protect nothing.
import { createCipheriv } from "node:crypto";
import { writeFileSync } from "node:fs";
import { loadCrypto } from "../../src/crypto/index.ts";
import { formatPrivateKey } from "../../src/keys/format-private-key.ts";
import { PrivateKey } from "../../src/keys/private-key.ts";

export const crypto = await loadCrypto();

function fixedKey(byte: number): PrivateKey {
  return PrivateKey.fromSecret(crypto, { family: "ed25519", seed: Buffer.alloc(32, byte) }, "throwaway");
}

export const HOST_KEY = fixedKey(1);
export const USER_KEY = fixedKey(2);
export const AUTHORITY_KEY = fixedKey(3);
/** It is in no seed, so nothing may ever trust it. */
export const STRANGER_KEY = fixedKey(4);

export const PASSPHRASE = "throwaway";
export const SIGNED_TEXT = Buffer.from("throwaway text to sign");

/** Makes the whole stack's chance repeat from here on, so that a saved input replays byte for byte. */
export function restartChance(): void {
  const stream = createCipheriv("aes-128-ctr", Buffer.alloc(16), Buffer.alloc(16));
  crypto.random = (length) => stream.update(Buffer.alloc(length));
}

/** Writes a key pair where OpenSSH's programs can use it, and returns `path`. */
export async function saveKey(path: string, key: PrivateKey): Promise<string> {
  writeFileSync(path, await formatPrivateKey(key), { mode: 0o600 });
  writeFileSync(`${path}.pub`, `${key.publicKey}\n`);
  return path;
}
