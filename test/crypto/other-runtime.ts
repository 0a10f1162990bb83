// Bundled and run by runtimes.test.ts. Prints which primitives were native, and each check that failed.
import "../support/seed.ts";
import { loadCrypto } from "../../src/crypto/index.ts";
import { native } from "../../src/crypto/native.ts";
import { EQUAL_TO_NOBLE, GUARDS, PUBLISHED } from "./checks.ts";

const [auto, noble] = [await loadCrypto("auto"), await loadCrypto("noble")];
const failures = [];
for (const [name, check] of [PUBLISHED, EQUAL_TO_NOBLE, GUARDS].flatMap(Object.entries)) {
  try {
    await check(auto, noble);
  } catch (error) {
    failures.push(`${name}: ${error.message}`);
  }
}
try {
  await GUARDS["PBKDF2 lets the event loop turn"](noble);
} catch {
  failures.push("noble's PBKDF2 holds the event loop");
}
console.log(
  JSON.stringify({
    failures,
    fromNoble: Object.keys(noble).filter((name) => name !== "random" && auto[name] !== native[name]),
  }),
);
