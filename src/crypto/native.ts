// The primitives as `node:crypto` gives them. One that a runtime lacks throws, and so fails its check.
import platform, { type CipherGCMTypes, type KeyObject } from "node:crypto";
import { CURVES, type CurveName, type Primitives } from "./primitives.ts";

const OPENSSL_CURVES = { nistp256: "prime256v1", nistp384: "secp384r1", nistp521: "secp521r1" };
const GCM_OPTIONS = { authTagLength: 16 };

// The DER that comes before the raw key (RFC 8410, RFC 9935).
const PKCS8_PREFIX = {
  X25519: "302e020100300506032b656e04220420",
  Ed25519: "302e020100300506032b657004220420",
  mlkem768: "3054020100300b060960864801650304040204428040",
};
const MLKEM768_SPKI_PREFIX = "308204b2300b0609608648016503040402038204a100";
const MLKEM768_KEY_BYTES = 1184;

/** The y of each Ed25519 point of small order. Anyone can sign for these, and OpenSSL lets them pass. */
const SMALL_ORDER_Y = new Set([
  "00".repeat(32),
  `01${"00".repeat(31)}`,
  "26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05",
  "c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac037a",
  ...["ec", "ed", "ee"].map((low) => `${low}${"ff".repeat(30)}7f`),
]);

/** What Node 24 adds. */
const kem = platform as unknown as {
  encapsulate(key: KeyObject): { ciphertext: Uint8Array; sharedKey: Uint8Array };
  decapsulate(key: KeyObject, ciphertext: Uint8Array): Uint8Array;
};

function base64url(bytes: Uint8Array): string {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString("base64url");
}

function importPkcs8(kind: keyof typeof PKCS8_PREFIX, secret: Uint8Array): KeyObject {
  const key = Buffer.concat([Buffer.from(PKCS8_PREFIX[kind], "hex"), secret]);
  try {
    return platform.createPrivateKey({ key, format: "der", type: "pkcs8" });
  } finally {
    key.fill(0);
  }
}

let jwkNeedsPublicHalf = false;

/** Node reads a JWK ten times as fast as DER, and works out the public half itself. Bun wants DER. */
function importSecret(crv: "X25519" | "Ed25519", secret: Uint8Array): KeyObject {
  if (jwkNeedsPublicHalf) return importPkcs8(crv, secret);
  try {
    return platform.createPrivateKey({
      format: "jwk",
      key: { kty: "OKP", crv, d: base64url(secret), x: "" },
    });
  } catch {
    const key = importPkcs8(crv, secret);
    jwkNeedsPublicHalf = true;
    return key;
  }
}

function importPublic(crv: "X25519" | "Ed25519", key: Uint8Array): KeyObject {
  return platform.createPublicKey({ format: "jwk", key: { kty: "OKP", crv, x: base64url(key) } });
}

function publicHalf(key: KeyObject): Uint8Array {
  return Buffer.from(key.export({ format: "jwk" }).x ?? "", "base64url");
}

function hasSmallOrder(publicKey: Uint8Array): boolean {
  const y = Buffer.from(publicKey);
  y[31] = (y[31] ?? 0) & 0x7f;
  return SMALL_ORDER_Y.has(y.toString("hex"));
}

function checkUncompressed(curve: CurveName, point: Uint8Array): Uint8Array {
  if (point.length !== 1 + 2 * CURVES[curve].size || point[0] !== 4) throw new Error("invalid point");
  return point;
}

function pointToJwk(curve: CurveName, point: Uint8Array): platform.JsonWebKey {
  const middle = 1 + CURVES[curve].size;
  const [x, y] = [checkUncompressed(curve, point).subarray(1, middle), point.subarray(middle)];
  return { kty: "EC", crv: `P-${curve.slice(-3)}`, x: base64url(x), y: base64url(y) };
}

const signingKeys = {
  ed25519: new WeakMap<Uint8Array, KeyObject>(),
  ecdsa: new WeakMap<Uint8Array, KeyObject>(),
};

function signingKey(kind: keyof typeof signingKeys, secret: Uint8Array, load: () => KeyObject): KeyObject {
  const key = signingKeys[kind].get(secret) ?? load();
  signingKeys[kind].set(secret, key);
  return key;
}

function gcmName(key: Uint8Array): CipherGCMTypes {
  return key.length === 16 ? "aes-128-gcm" : "aes-256-gcm";
}

export const native: Omit<Primitives, "poly1305"> = {
  hash: (name, data) => platform.hash(name, data, "buffer"),

  hmac(name, key, parts) {
    const mac = platform.createHmac(name, key);
    for (const part of parts) mac.update(part);
    return mac.digest();
  },

  pbkdf2: (password, salt, rounds) =>
    new Promise((resolve, reject) => {
      platform.pbkdf2(password, salt, rounds, 32, "sha256", (error, key) =>
        error ? reject(error) : resolve(key),
      );
    }),

  x25519(secret) {
    const privateKey = importSecret("X25519", secret);
    return {
      publicKey: publicHalf(privateKey),
      // OpenSSL and BoringSSL refuse an all-zero result; the known-answer check holds them to it.
      agree: (peerKey) => platform.diffieHellman({ privateKey, publicKey: importPublic("X25519", peerKey) }),
    };
  },

  ecdh(curve, secret) {
    const ours = platform.createECDH(OPENSSL_CURVES[curve]);
    ours.setPrivateKey(secret);
    return {
      publicKey: ours.getPublicKey(),
      agree: (peerKey) => ours.computeSecret(checkUncompressed(curve, peerKey)),
    };
  },

  mlkem768: {
    generate(seed) {
      const key = importPkcs8("mlkem768", seed);
      const spki = platform.createPublicKey(key).export({ format: "der", type: "spki" });
      return {
        publicKey: spki.subarray(MLKEM768_SPKI_PREFIX.length / 2),
        decapsulate: (ciphertext) => kem.decapsulate(key, ciphertext),
      };
    },
    encapsulate(publicKey) {
      // OpenSSL would ignore bytes after the DER value.
      if (publicKey.length !== MLKEM768_KEY_BYTES) throw new Error("invalid ML-KEM key");
      const key = Buffer.concat([Buffer.from(MLKEM768_SPKI_PREFIX, "hex"), publicKey]);
      const result = kem.encapsulate(platform.createPublicKey({ key, format: "der", type: "spki" }));
      return { ciphertext: result.ciphertext, secret: result.sharedKey };
    },
  },

  ed25519: {
    publicKey: (seed) => publicHalf(importSecret("Ed25519", seed)),
    sign: (seed, data) =>
      platform.sign(
        null,
        data,
        signingKey("ed25519", seed, () => importSecret("Ed25519", seed)),
      ),
    verify(publicKey, data, signature) {
      try {
        return (
          !hasSmallOrder(publicKey) &&
          platform.verify(null, data, importPublic("Ed25519", publicKey), signature)
        );
      } catch {
        return false;
      }
    },
  },

  ecdsa: {
    sign(curve, secret, data) {
      const key = signingKey("ecdsa", secret, () => {
        const jwk = { ...pointToJwk(curve, native.ecdh(curve, secret).publicKey), d: base64url(secret) };
        return platform.createPrivateKey({ format: "jwk", key: jwk });
      });
      return platform.sign(CURVES[curve].hash, data, { key, dsaEncoding: "ieee-p1363" });
    },
    verify(curve, point, data, signature) {
      try {
        const key = platform.createPublicKey({ format: "jwk", key: pointToJwk(curve, point) });
        return platform.verify(CURVES[curve].hash, data, { key, dsaEncoding: "ieee-p1363" }, signature);
      } catch {
        return false;
      }
    },
  },

  gcm: {
    seal(key, nonce, aad, plain) {
      const cipher = platform.createCipheriv(gcmName(key), key, nonce, GCM_OPTIONS).setAAD(aad);
      const sealed = cipher.update(plain);
      cipher.final();
      return [sealed, cipher.getAuthTag()];
    },
    open(key, nonce, aad, sealed, tag) {
      const decipher = platform.createDecipheriv(gcmName(key), key, nonce, GCM_OPTIONS).setAAD(aad);
      const plain = decipher.update(sealed);
      try {
        decipher.setAuthTag(tag).final();
        return plain;
      } catch {
        plain.fill(0);
        return undefined;
      }
    },
  },

  ctr(key, iv) {
    const cipher = platform.createCipheriv(`aes-${key.length * 8}-ctr`, key, iv);
    return (data) => cipher.update(data);
  },

  chacha20(key, nonce) {
    // OpenSSL takes the block counter and the nonce as one value.
    chachaStart.set(nonce, 8);
    const cipher = platform.createCipheriv("chacha20", key, chachaStart);
    return (data) => cipher.update(data);
  },
};

const chachaStart = Buffer.alloc(16);
