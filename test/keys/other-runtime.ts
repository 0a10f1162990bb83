// Bundled and run by private-key.test.ts. Signs with, and writes out, each key given and three new ones.
import { readFileSync } from "node:fs";
import { formatPrivateKey, generateKey, parsePrivateKey, sign, verify } from "../../src/keys/index.ts";

const { files, passphrase } = JSON.parse(readFileSync(0, "utf8"));
const keys = await Promise.all([
  ...files.map((text) => parsePrivateKey(text, { passphrase })),
  generateKey("ed25519"),
  generateKey("ecdsa", { bits: 521 }),
  generateKey("rsa", { bits: 2048 }),
]);
const results = [];
for (const key of keys) {
  const signature = await sign(key, "x");
  if (!(await verify(key.publicKey, "x", signature)) || (await verify(key.publicKey, "y", signature))) {
    throw new Error(`${key.publicKey.type} verifies wrongly`);
  }
  results.push({ written: await formatPrivateKey(key), signature: [...signature] });
}
process.stdout.write(JSON.stringify(results));
