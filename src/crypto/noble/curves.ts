import { ed25519 as edwards, x25519 as montgomery } from "@noble/curves/ed25519.js";
import { p256, p384, p521 } from "@noble/curves/nist.js";
import type { Primitives } from "../primitives.ts";

const NIST = { nistp256: p256, nistp384: p384, nistp521: p521 };

function holds(check: () => boolean): boolean {
  try {
    return check();
  } catch {
    return false;
  }
}

export const x25519: Primitives["x25519"] = (secret) => ({
  publicKey: montgomery.getPublicKey(secret),
  agree: (peerKey) => montgomery.getSharedSecret(secret, peerKey),
});

export const ecdh: Primitives["ecdh"] = (curve, secret) => ({
  publicKey: NIST[curve].getPublicKey(secret, false),
  agree(peerKey) {
    if (peerKey[0] !== 4) throw new Error("invalid point");
    return NIST[curve].getSharedSecret(secret, peerKey).subarray(1);
  },
});

export const ed25519: Primitives["ed25519"] = {
  publicKey: (seed) => edwards.getPublicKey(seed),
  sign: (seed, data) => edwards.sign(data, seed),
  verify: (publicKey, data, signature) =>
    holds(() => edwards.verify(signature, data, publicKey, { zip215: false })),
};

export const ecdsa: Primitives["ecdsa"] = {
  sign: (curve, secret, data) => NIST[curve].sign(data, secret),
  // SSH allows either of the two values of s.
  verify: (curve, point, data, signature) =>
    point[0] === 4 && holds(() => NIST[curve].verify(signature, data, point, { lowS: false })),
};
