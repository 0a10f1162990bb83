import { join } from "node:path";
import { buildSync } from "esbuild";
import { expect, test } from "vitest";
import { peer } from "../support/peers.ts";
import { run, tempDir } from "../support/process.ts";

const outfile = join(tempDir(), "checks.mjs");
const entryPoints = [join(import.meta.dirname, "other-runtime.ts")];
buildSync({ entryPoints, outfile, bundle: true, platform: "node", format: "esm" });

// What may come from noble. If anything else did, the checks would only compare noble with itself.
for (const [name, absent] of [
  ["node24", ["poly1305"]],
  ["bun", ["mlkem768", "chacha20", "poly1305"]],
]) {
  const path = peer(name);
  test.skipIf(!path)(`the native primitives of ${name} pass every check`, async () => {
    const { stdout, stderr, code } = await run(path, [outfile]);
    expect(code, stderr).toBe(0);
    const { failures, fromNoble } = JSON.parse(stdout);
    expect(failures).toEqual([]);
    expect(absent).toEqual(expect.arrayContaining(fromNoble));
  });
}
