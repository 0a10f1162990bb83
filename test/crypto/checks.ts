// What every back end must do. It needs no test runner, so that Bun and Node 24 can run it too.
import assert from "node:assert/strict";
import { ED25519_TORSION_SUBGROUP, ed25519 } from "@noble/curves/ed25519.js";
import { shake128 } from "@noble/hashes/sha3.js";
import fc from "fast-check";
import { CURVES } from "../../src/crypto/primitives.ts";
import vectors from "./vectors.json" with { type: "json" };

const hex = (text) => Buffer.from(text, "hex");
const toHex = (bytes) => Buffer.from(bytes).toString("hex");
const same = (actual, expected) =>
  assert.equal(toHex(actual), typeof expected === "string" ? expected : toHex(expected));
const flipped = (bytes, at = 0) =>
  Uint8Array.from(bytes, (byte, i) => (i === at % bytes.length ? byte ^ 1 : byte));
const holds = (numRuns, ...property) => fc.assert(fc.property(...property), { numRuns });

/** At an odd offset in a larger buffer, as a field of a packet is. */
const bytes = (minLength, maxLength = minLength) =>
  fc
    .uint8Array({ minLength, maxLength, size: "max" })
    .map((value) => Buffer.from([9, ...value, 9]).subarray(1, -1));
const hashName = fc.constantFrom("sha256", "sha384", "sha512");
const curves = Object.keys(CURVES);
const scalar = (curve) => bytes(CURVES[curve].size - 2).map((middle) => Buffer.from([0, ...middle, 1]));

/** Each takes the back end under test. */
export const PUBLISHED = {
  hash({ hash }) {
    for (const { name, data, digest } of vectors.hash.cases) same(hash(name, hex(data)), digest);
  },
  hmac({ hmac }) {
    for (const { name, key, data, mac } of vectors.hmac.cases) {
      same(hmac(name, hex(key), [hex(data.slice(0, 6)), hex(data.slice(6))]), mac);
    }
  },
  async pbkdf2({ pbkdf2 }) {
    for (const { password, salt, rounds, key } of vectors.pbkdf2.cases) {
      same(await pbkdf2(Buffer.from(password), Buffer.from(salt), rounds), key);
    }
  },
  x25519({ x25519 }) {
    for (const { secret, peer, shared } of vectors.x25519.cases)
      same(x25519(hex(secret)).agree(hex(peer)), shared);
    // The last case multiplies the base point.
    const { secret, shared } = vectors.x25519.cases.at(-1);
    same(x25519(hex(secret)).publicKey, shared);
  },
  ecdh({ ecdh }) {
    for (const { curve, secret, publicKey, peer, shared } of vectors.ecdh.cases) {
      const ours = ecdh(curve, hex(secret));
      same(ours.publicKey, publicKey);
      same(ours.agree(hex(peer)), shared);
    }
  },
  ed25519({ ed25519 }) {
    for (const { seed, publicKey, data, signature } of vectors.ed25519.cases) {
      same(ed25519.publicKey(hex(seed)), publicKey);
      same(ed25519.sign(hex(seed), hex(data)), signature);
      assert.equal(ed25519.verify(hex(publicKey), hex(data), hex(signature)), true);
    }
  },
  ecdsa({ ecdsa }) {
    for (const { curve, point, data, signature, valid } of vectors.ecdsa.cases) {
      assert.equal(ecdsa.verify(curve, hex(point), hex(data), hex(signature)), valid);
    }
  },
  // The accumulated FIPS 203 vector of Go's crypto/mlkem: one SHAKE128 stream gives the inputs of 100
  // exchanges, and another takes in the results. Noble encapsulates, as OpenSSL takes no chosen randomness.
  mlkem768({ mlkem768 }, noble) {
    const [input, output] = [shake128.create(), shake128.create()];
    for (let round = 0; round < 100; round++) {
      const seed = input.xof(64);
      const ours = mlkem768.generate(seed);
      const { ciphertext, secret } = noble.mlkem768.encapsulate(ours.publicKey, input.xof(32));
      same(ours.decapsulate(ciphertext), secret);
      output.update(ours.publicKey).update(ciphertext).update(secret);
      output.update(mlkem768.generate(seed).decapsulate(input.xof(1088)));
    }
    same(output.xof(32), "1114b1b6699ed191734fa339376afa7e285c9e6acf6ff0177d346696ce564415");
  },
  gcm({ gcm }) {
    for (const { key, nonce, aad, plain, sealed, tag } of vectors.gcm.cases) {
      assert.deepEqual(gcm.seal(...[key, nonce, aad, plain].map(hex)).map(toHex), [sealed, tag]);
      same(gcm.open(...[key, nonce, aad, sealed, tag].map(hex)), plain);
    }
  },
  ctr({ ctr }) {
    for (const { key, iv, plain, sealed } of vectors.ctr.cases)
      same(ctr(hex(key), hex(iv))(hex(plain)), sealed);
  },
  chacha20({ chacha20 }) {
    for (const { key, nonce, block, plain, sealed } of vectors.chacha20.cases) {
      const stream = chacha20(hex(key), hex(nonce));
      stream(new Uint8Array(64 * block));
      same(stream(hex(plain)), sealed);
    }
  },
  poly1305({ poly1305 }) {
    for (const { key, data, tag } of vectors.poly1305.cases) {
      same(poly1305(hex(key), [hex(data.slice(0, 6)), hex(data.slice(6))]), tag);
    }
  },
};

/** Each takes the back end under test, then noble. */
export const EQUAL_TO_NOBLE = {
  "hash and hmac"(ours, noble) {
    holds(50, hashName, bytes(0, 200), bytes(0, 300), (name, key, data) => {
      same(ours.hash(name, data), noble.hash(name, data));
      same(ours.hmac(name, key, [data, key]), noble.hmac(name, key, [Buffer.concat([data, key])]));
    });
  },
  pbkdf2: (ours, noble) =>
    fc.assert(
      fc.asyncProperty(bytes(0, 100), bytes(0, 40), fc.integer({ min: 1, max: 20 }), async (...input) =>
        same(await ours.pbkdf2(...input), await noble.pbkdf2(...input)),
      ),
      { numRuns: 20 },
    ),
  x25519(ours, noble) {
    holds(20, bytes(32), bytes(32), (secret, other) => {
      const [a, b] = [ours.x25519(secret), noble.x25519(other)];
      same(a.publicKey, noble.x25519(secret).publicKey);
      same(a.agree(b.publicKey), b.agree(a.publicKey));
    });
  },
  "ecdh and ecdsa"(ours, noble) {
    for (const curve of curves) {
      holds(4, scalar(curve), scalar(curve), bytes(0, 100), (secret, other, data) => {
        const [a, b] = [ours.ecdh(curve, secret), noble.ecdh(curve, other)];
        same(a.agree(b.publicKey), b.agree(a.publicKey));
        assert(noble.ecdsa.verify(curve, a.publicKey, data, ours.ecdsa.sign(curve, secret, data)));
        assert(ours.ecdsa.verify(curve, b.publicKey, data, noble.ecdsa.sign(curve, other, data)));
      });
    }
  },
  ed25519(ours, noble) {
    holds(20, bytes(32), bytes(0, 200), fc.nat(63), (seed, data, at) => {
      const [key, signature] = [noble.ed25519.publicKey(seed), noble.ed25519.sign(seed, data)];
      same(ours.ed25519.publicKey(seed), key);
      same(ours.ed25519.sign(seed, data), signature);
      for (const { ed25519 } of [ours, noble])
        assert.equal(ed25519.verify(key, data, flipped(signature, at)), false);
    });
  },
  mlkem768(ours, noble) {
    holds(10, bytes(64), bytes(32), (seed, random) => {
      const theirs = noble.mlkem768.generate(seed);
      same(ours.mlkem768.generate(seed).publicKey, theirs.publicKey);
      const { ciphertext, secret } = ours.mlkem768.encapsulate(theirs.publicKey, random);
      same(theirs.decapsulate(ciphertext), secret);
    });
  },
  gcm(ours, noble) {
    holds(50, fc.oneof(bytes(16), bytes(32)), bytes(12), bytes(0, 20), bytes(0, 300), (...input) => {
      assert.deepEqual(ours.gcm.seal(...input).map(toHex), noble.gcm.seal(...input).map(toHex));
    });
  },
  "ctr and chacha20, however the data is split"(ours, noble) {
    // The second and third counters carry past 32, 64 and 128 bits.
    const iv = fc.oneof(
      bytes(16),
      fc.constantFrom(hex("00".repeat(8) + "ff".repeat(8)), hex("ff".repeat(16))),
    );
    const aesKey = fc.oneof(bytes(16), bytes(24), bytes(32));
    holds(
      50,
      aesKey,
      iv,
      bytes(32),
      bytes(8),
      bytes(0, 400),
      fc.nat(5),
      (aes, start, key, nonce, data, blocks) => {
        const split = Math.min(blocks * 64, data.length & ~63);
        const inParts = (stream) =>
          Buffer.concat([stream(data.subarray(0, split)), stream(data.subarray(split))]);
        same(inParts(ours.ctr(aes, start)), noble.ctr(aes, start)(data));
        same(inParts(noble.ctr(aes, start)), ours.ctr(aes, start)(data));
        same(inParts(ours.chacha20(key, nonce)), noble.chacha20(key, nonce)(data));
        same(inParts(noble.chacha20(key, nonce)), ours.chacha20(key, nonce)(data));
      },
    );
  },
};

const P25519_PLUS = (low) => `${low}${"ff".repeat(30)}7f`;

export const GUARDS = {
  "X25519 refuses an all-zero result and a wrong length"({ x25519 }) {
    const ours = x25519(Buffer.alloc(32, 1));
    const ofOrder8 = ED25519_TORSION_SUBGROUP.filter((point) => /^(26|c7)/.test(point));
    const points = [
      ...["00".repeat(32), `01${"00".repeat(31)}`, ...["ec", "ed", "ee"].map(P25519_PLUS)].map(hex),
      ...ofOrder8.map((point) => ed25519.utils.toMontgomery(hex(point))),
      ...[0, 31, 33].map((length) => Buffer.alloc(length, 9)),
    ];
    for (const point of points) assert.throws(() => ours.agree(point), `point ${toHex(point)}`);
  },
  "ECDH and ECDSA refuse all but an uncompressed point on the curve"({ ecdh, ecdsa }) {
    for (const curve of curves) {
      const { size } = CURVES[curve];
      const secret = Buffer.alloc(size, 1);
      const ours = ecdh(curve, secret);
      const point = Buffer.from(ours.publicKey);
      const signature = ecdsa.sign(curve, secret, secret);
      const parity = point.at(-1) & 1;
      assert(ecdsa.verify(curve, point, secret, signature));
      for (const bad of [
        flipped(point, 2 * size),
        Buffer.from([2 + parity, ...point.subarray(1, 1 + size)]),
        Buffer.from([6 + parity, ...point.subarray(1)]),
        Buffer.from([4, ...Buffer.alloc(2 * size)]),
        Buffer.from([4, ...Buffer.alloc(2 * size, 255)]),
        Buffer.from([...point, 0]),
        point.subarray(0, -1),
        Buffer.of(0),
        Buffer.of(),
      ]) {
        assert.throws(() => ours.agree(bad), `point ${toHex(bad)}`);
        assert.equal(ecdsa.verify(curve, bad, secret, signature), false);
      }
      for (const bad of [
        Buffer.alloc(2 * size),
        Buffer.alloc(2 * size, 255),
        signature.subarray(1),
        Buffer.of(),
      ]) {
        assert.equal(ecdsa.verify(curve, point, secret, bad), false);
      }
      for (const fill of [0, 255]) assert.throws(() => ecdh(curve, Buffer.alloc(size, fill)));
    }
  },
  "Ed25519 refuses keys of small order, for which anyone can sign"({ ed25519: { verify } }) {
    // R is the base point and S is 1, which fits whenever the hash is a multiple of the key's order.
    const forged = Buffer.concat([ed25519.Point.BASE.toBytes(), hex(`01${"00".repeat(31)}`)]);
    for (const point of [...ED25519_TORSION_SUBGROUP, ...["ed", "ee"].map(P25519_PLUS)]) {
      for (let data = 0; data < 64; data++) {
        const key = hex(point);
        key[31] ^= data < 32 ? 0 : 0x80;
        assert.equal(verify(key, Buffer.of(data), forged), false, point);
      }
    }
  },
  "Ed25519 refuses an unreduced S and wrong lengths"({ ed25519: { verify } }) {
    const [key, data, signature] = ["publicKey", "data", "signature"].map((name) =>
      hex(vectors.ed25519.cases[1][name]),
    );
    const s = BigInt(`0x${toHex(signature.subarray(32).toReversed())}`) + ed25519.Point.Fn.ORDER;
    const unreduced = Buffer.concat([
      signature.subarray(0, 32),
      hex(s.toString(16).padStart(64, "0")).reverse(),
    ]);
    for (const bad of [unreduced, signature.subarray(0, 63), Buffer.from([...signature, 0]), Buffer.of()]) {
      assert.equal(verify(key, data, bad), false);
    }
    for (const bad of [key.subarray(0, 31), Buffer.from([...key, 0])])
      assert.equal(verify(bad, data, signature), false);
  },
  "ML-KEM refuses an unreduced key and wrong lengths"({ mlkem768: { generate, encapsulate } }) {
    const key = Buffer.from(generate(Buffer.alloc(64)).publicKey);
    for (const bad of [Buffer.from(key).fill(255, 0, 2), key.subarray(0, -1), Buffer.from([...key, 0])]) {
      assert.throws(() => encapsulate(bad, Buffer.alloc(32)), `a key of ${bad.length} bytes`);
    }
    for (const length of [0, 1087, 1089])
      assert.throws(() => generate(Buffer.alloc(64)).decapsulate(Buffer.alloc(length)));
  },
  "GCM refuses a short tag and any change"({ gcm }) {
    const input = ["key", "nonce", "aad", "sealed", "tag"].map((name) => hex(vectors.gcm.cases[1][name]));
    for (const [at, part] of input.entries())
      assert.equal(gcm.open(...input.with(at, flipped(part))), undefined);
    const [key, nonce, aad, sealed, tag] = input;
    for (let length = 0; length < 16; length++) {
      assert.equal(gcm.open(key, nonce, aad, sealed, tag.subarray(0, length)), undefined);
      const longer = Buffer.concat([sealed, tag.subarray(0, 16 - length)]);
      assert.equal(gcm.open(key, nonce, aad, longer, tag.subarray(16 - length)), undefined);
    }
  },
  async "PBKDF2 lets the event loop turn"({ pbkdf2 }) {
    let turned = false;
    setImmediate(() => {
      turned = true;
    });
    await pbkdf2(Buffer.of(1), Buffer.of(2), 50_000);
    await new Promise((resolve) => process.nextTick(resolve));
    assert(turned);
  },
};
