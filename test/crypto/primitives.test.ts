import { describe, expect, test } from "vitest";
import { assembleCrypto, loadCrypto } from "../../src/crypto/index.ts";
import { passesKnownAnswer } from "../../src/crypto/known-answers.ts";
import { native } from "../../src/crypto/native.ts";
import { random } from "../../src/crypto/random.ts";
import { EQUAL_TO_NOBLE, GUARDS, PUBLISHED } from "./checks.ts";

const backEnds = { auto: await loadCrypto("auto"), noble: await loadCrypto("noble") };
const { auto, noble } = backEnds;
const NAMES = Object.keys(noble).filter((name) => name !== "random");

describe.each(Object.entries(backEnds))("%s", (_, crypto) => {
  test.each(NAMES)("%s gives the published answers", (name) => PUBLISHED[name](crypto, noble));
  test.each(Object.entries(GUARDS))("%s", (_, check) => check(crypto));
});

test.each(Object.entries(EQUAL_TO_NOBLE))("native equals noble: %s", (_, check) => check(auto, noble));

describe("choosing a back end", () => {
  test("auto is native wherever Node can be, and noble never is", () => {
    for (const name of Object.keys(native)) {
      if (name !== "mlkem768") expect(auto[name], name).toBe(native[name]);
      expect(noble[name], name).not.toBe(native[name]);
    }
  });

  test("an unknown name is refused", () => {
    expect(() => loadCrypto("native")).toThrow('"auto" or "noble"');
  });

  test.each(NAMES)("noble stands in for %s when it is absent or throws", async (name) => {
    expect(await passesKnownAnswer(name, noble)).toBe(true);
    const { [name]: _, ...without } = native;
    const fail = () => {
      throw new Error("not built in");
    };
    for (const preferred of [without, { ...native, [name]: fail }]) {
      expect((await assembleCrypto(preferred))[name]).toBe(noble[name]);
    }
  });

  const zeros = () => new Uint8Array(32);
  const lenient =
    (make) =>
    (...input) => {
      const ours = make(...input);
      return {
        ...ours,
        agree: (point) => (point.every((byte) => byte === point[0]) ? zeros() : ours.agree(point)),
      };
    };
  test.each([
    ["hash", "ignores the name", (_, data) => native.hash("sha256", data)],
    ["hmac", "ignores the data", (name, key) => native.hmac(name, key, [])],
    ["pbkdf2", "ignores the rounds", (password, salt) => native.pbkdf2(password, salt, 1)],
    ["x25519", "gives an all-zero result", lenient(native.x25519)],
    ["ecdh", "takes a point off the curve", lenient(native.ecdh)],
    ["ed25519", "accepts any signature", { ...native.ed25519, verify: () => true }],
    ["ecdsa", "accepts any signature", { ...native.ecdsa, verify: () => true }],
    ["ecdsa", "signs wrongly", { ...native.ecdsa, sign: zeros }],
    [
      "mlkem768",
      "gives a wrong secret",
      {
        ...noble.mlkem768,
        encapsulate: (...input) => ({ ...noble.mlkem768.encapsulate(...input), secret: zeros() }),
      },
    ],
    [
      "gcm",
      "ignores the tag",
      { ...native.gcm, open: (key, nonce, aad, sealed) => native.gcm.seal(key, nonce, aad, sealed)[0] },
    ],
    ["ctr", "does not encrypt", () => (data) => data],
    ["chacha20", "does not encrypt", () => (data) => data],
    ["poly1305", "gives a constant", zeros],
  ])("noble stands in for %s when it %s, and the rest stay native", async (name, _, faulty) => {
    const crypto = await assembleCrypto({ ...native, [name]: faulty });
    expect(crypto[name]).toBe(noble[name]);
    const other = name === "hash" ? "gcm" : "hash";
    expect(crypto[other]).toBe(native[other]);
  });
});

test("random bytes are never handed out twice, even after their holder wipes them", () => {
  const seen = new Set(["00".repeat(16)]);
  for (let draw = 0; draw < 1000; draw++) {
    const length = draw % 100 === 0 ? 5000 : 16 + (draw % 50);
    const bytes = random(length);
    expect(bytes).toHaveLength(length);
    seen.add(Buffer.from(bytes.subarray(0, 16)).toString("hex"));
    bytes.fill(0);
  }
  expect(seen.size).toBe(1001);
});
