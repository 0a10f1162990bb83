// `npm run bench`: installs the peer, builds the product and the benchmarks, and runs them.
import { execFileSync, spawnSync } from "node:child_process";
import { existsSync, realpathSync } from "node:fs";
import { resolve } from "node:path";
import "../scripts/build.mjs";
import { compile, ROOT } from "../scripts/compile.mjs";

const addon = `${ROOT}bench/node_modules/ssh2/lib/protocol/crypto/build/Release/sshcrypto.node`;
if (!existsSync(addon)) {
  // With the headers that came with Node, building ssh2's addon needs no download.
  const prefix = resolve(realpathSync(process.execPath), "../..");
  const env = existsSync(`${prefix}/include/node`)
    ? { ...process.env, npm_config_nodedir: prefix }
    : process.env;
  for (const args of [
    ["install", "--no-package-lock", "--ignore-scripts"],
    ["rebuild", "ssh2"],
  ]) {
    execFileSync("npm", args, { cwd: `${ROOT}bench`, env, stdio: ["ignore", 2, 2] });
  }
  if (!existsSync(addon))
    throw new Error("ssh2's native addon did not build; it needs g++, make and python3");
}

await compile({
  entryPoints: ["bench/main.ts", "bench/programs/*.ts"],
  outdir: "bench/dist",
  entryNames: "[name]",
  splitting: true,
  packages: "external",
});
const { status } = spawnSync(process.execPath, [`${ROOT}bench/dist/main.js`, ...process.argv.slice(2)], {
  stdio: "inherit",
});
process.exitCode = status ?? 1;
