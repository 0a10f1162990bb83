// The one interface behind which both back ends stand. Bad input from a peer makes `verify` and
// `open` answer false or undefined, and makes a key agreement throw.

export type HashName = "sha256" | "sha384" | "sha512";
export type CurveName = "nistp256" | "nistp384" | "nistp521";

/** Bytes in a scalar or a coordinate, and the hash that RFC 5656 section 6.2.1 pairs with the curve. */
export const CURVES: Record<CurveName, { size: number; hash: HashName }> = {
  nistp256: { size: 32, hash: "sha256" },
  nistp384: { size: 48, hash: "sha384" },
  nistp521: { size: 66, hash: "sha512" },
};

/** Our half of a Diffie-Hellman exchange. */
export interface Agreement {
  readonly publicKey: Uint8Array;
  /** The shared secret, at fixed width. Throws on an invalid point or an all-zero result. */
  agree(peerKey: Uint8Array): Uint8Array;
}

/** Encrypts or decrypts the next bytes. Every call but the last must give whole blocks. */
export type Keystream = (data: Uint8Array) => Uint8Array;

export interface Primitives {
  hash(name: HashName, data: Uint8Array): Uint8Array;
  hmac(name: HashName, key: Uint8Array, parts: readonly Uint8Array[]): Uint8Array;
  /** PBKDF2-HMAC-SHA256 for a 32-byte key. Other work goes on meanwhile. */
  pbkdf2(password: Uint8Array, salt: Uint8Array, rounds: number): Promise<Uint8Array>;
  x25519(secret: Uint8Array): Agreement;
  /** Points are uncompressed. Throws if `secret` is not a scalar of the curve. */
  ecdh(curve: CurveName, secret: Uint8Array): Agreement;
  mlkem768: {
    /** `seed` is FIPS 203's d and z. The key pair serves one `decapsulate`. */
    generate(seed: Uint8Array): { publicKey: Uint8Array; decapsulate(ciphertext: Uint8Array): Uint8Array };
    /** A back end that cannot take the 32 random bytes draws its own. */
    encapsulate(publicKey: Uint8Array, random: Uint8Array): { ciphertext: Uint8Array; secret: Uint8Array };
  };
  ed25519: {
    publicKey(seed: Uint8Array): Uint8Array;
    /** Quickest when the same `seed` object is passed each time. */
    sign(seed: Uint8Array, data: Uint8Array): Uint8Array;
    verify(publicKey: Uint8Array, data: Uint8Array, signature: Uint8Array): boolean;
  };
  /** Hashes `data` with the curve's hash. Scalars, r and s are at the curve's width; a signature is r then s. */
  ecdsa: {
    sign(curve: CurveName, secret: Uint8Array, data: Uint8Array): Uint8Array;
    verify(curve: CurveName, point: Uint8Array, data: Uint8Array, signature: Uint8Array): boolean;
  };
  /** AES-GCM with a 12-byte nonce and a 16-byte tag. */
  gcm: {
    seal(key: Uint8Array, nonce: Uint8Array, aad: Uint8Array, plain: Uint8Array): [Uint8Array, Uint8Array];
    open(
      key: Uint8Array,
      nonce: Uint8Array,
      aad: Uint8Array,
      sealed: Uint8Array,
      tag: Uint8Array,
    ): Uint8Array | undefined;
  };
  ctr(key: Uint8Array, iv: Uint8Array): Keystream;
  /** The original ChaCha20, with an 8-byte nonce, from block 0. */
  chacha20(key: Uint8Array, nonce: Uint8Array): Keystream;
  poly1305(key: Uint8Array, parts: readonly Uint8Array[]): Uint8Array;
}

/** The stack's only source of cryptography and of chance, so a test can replace either. */
export interface Crypto extends Primitives {
  random(length: number): Uint8Array;
}
