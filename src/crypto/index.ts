import { passesKnownAnswer } from "./known-answers.ts";
import { native } from "./native.ts";
import type { Crypto, Primitives } from "./primitives.ts";
import { random } from "./random.ts";

/** `auto` takes each primitive from `node:crypto` if it is there and passes its check; `noble` never does. */
export type CryptoBackend = "auto" | "noble";

/** Loaded on demand: importing all of noble takes longer than starting Node. */
const NOBLE: { [Name in keyof Primitives]: () => Promise<Pick<Primitives, Name>> } = {
  hash: () => import("./noble/hashes.ts"),
  hmac: () => import("./noble/hashes.ts"),
  pbkdf2: () => import("./noble/hashes.ts"),
  x25519: () => import("./noble/curves.ts"),
  ecdh: () => import("./noble/curves.ts"),
  ed25519: () => import("./noble/curves.ts"),
  ecdsa: () => import("./noble/curves.ts"),
  mlkem768: () => import("./noble/mlkem.ts"),
  gcm: () => import("./noble/aes.ts"),
  ctr: () => import("./noble/aes.ts"),
  chacha20: () => import("./noble/chacha20.ts"),
  poly1305: () => import("./noble/poly1305.ts"),
};

const ALL = Object.keys(NOBLE) as (keyof Primitives)[];

/** Takes from `preferred` what passes its known-answer check, and the rest from noble. */
export async function assembleCrypto<Name extends keyof Primitives>(
  preferred: Partial<Primitives>,
  names: readonly Name[] = ALL as Name[],
): Promise<Pick<Crypto, Name | "random">> {
  const choose = async (name: keyof Primitives): Promise<[string, unknown]> => {
    const usable = name in preferred && (await passesKnownAnswer(name, preferred as Primitives));
    const source: Partial<Primitives> = usable ? preferred : await NOBLE[name]();
    return [name, source[name]];
  };
  const chosen = Object.fromEntries(await Promise.all(names.map(choose)));
  return { ...(chosen as Pick<Primitives, Name>), random } as Pick<Crypto, Name | "random">;
}

/** Throws for an unknown name. */
export function preferredBy(backend: CryptoBackend = "auto"): Partial<Primitives> {
  if (backend !== "auto" && backend !== "noble") throw new TypeError('crypto must be "auto" or "noble"');
  return backend === "auto" ? native : {};
}

const loaded = new Map<CryptoBackend, Promise<Crypto>>();

export function loadCrypto(backend: CryptoBackend = "auto"): Promise<Crypto> {
  const crypto = loaded.get(backend) ?? assembleCrypto(preferredBy(backend));
  loaded.set(backend, crypto);
  return crypto;
}
