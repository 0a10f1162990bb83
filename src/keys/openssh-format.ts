// The layout of an OpenSSH private key file (OpenSSH's PROTOCOL.key).
import { struct } from "../wire/codec.ts";
import { bytes, fixed, mpint, rest, text, uint32 } from "../wire/fields.ts";

export const LABEL = "OPENSSH PRIVATE KEY";
export const MAGIC = Buffer.from("openssh-key-v1\0");

export const KeyFile = struct({
  magic: fixed(MAGIC.length),
  cipher: text,
  kdf: text,
  kdfOptions: bytes,
  count: uint32,
  publicKey: bytes,
  section: bytes,
  /** Only an AEAD cipher has one. */
  tag: rest,
});

/** The private section is a head, the numbers of one of the three families, and a tail. */
export const SectionHead = struct({ check: uint32, checkAgain: uint32, type: text });
export const Ed25519Numbers = struct({ point: bytes, seedAndPoint: bytes });
export const EcdsaNumbers = struct({ curve: text, point: bytes, scalar: mpint });
export const RsaNumbers = struct({ n: mpint, e: mpint, d: mpint, qi: mpint, p: mpint, q: mpint });
export const SectionTail = struct({ comment: text, padding: rest });
