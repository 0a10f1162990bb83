// Installs the locked dependencies unless they are in place, so a fresh clone needs no first step.
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";

/** @type {(path: string) => any} */
const readJson = (path) => JSON.parse(readFileSync(path, "utf8"));

const { dependencies, devDependencies } = readJson("package.json");
const installed = Object.entries({ ...dependencies, ...devDependencies }).every(([name, version]) => {
  const manifest = `node_modules/${name}/package.json`;
  return existsSync(manifest) && readJson(manifest).version === version;
});

if (!installed) {
  const args = ["ci", "--include=dev", "--ignore-scripts", "--global=false", "--dry-run=false"];
  const { status } = spawnSync("npm", args, { stdio: ["ignore", 2, 2], shell: process.platform === "win32" });
  process.exit(status ?? 1);
}
