// How the `ssh-drop` command is compiled, for the package, the tests and the single-file bundle alike.
import { readFileSync, writeFileSync } from "node:fs";
import { basename } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

export const ROOT = fileURLToPath(new URL("..", import.meta.url));

/** @type {{ name: string, version: string, dependencies: Record<string, string> }} */
export const manifest = JSON.parse(readFileSync(`${ROOT}package.json`, "utf8"));

/** @param {import("esbuild").BuildOptions} options */
export function compile(options) {
  return build({
    absWorkingDir: ROOT,
    entryPoints: { "ssh-drop": "src/cli/main.ts" },
    bundle: true,
    platform: "node",
    format: "esm",
    target: "node20.19",
    define: { SSH_DROP_VERSION: JSON.stringify(manifest.version) },
    logLevel: "warning",
    ...options,
  });
}

/**
 * Builds with each `import()` that matches left for a file of its own, and gives the sources of those.
 * @param {RegExp} filter
 * @param {string} extension
 * @param {import("esbuild").BuildOptions} options
 */
async function compileWithout(filter, extension, options) {
  /** @type {Set<string>} */
  const left = new Set();
  /** @type {import("esbuild").Plugin["setup"]} */
  const setup = ({ onResolve }) =>
    onResolve({ filter }, ({ kind, path, resolveDir }) => {
      if (kind !== "dynamic-import") return undefined;
      left.add(`${resolveDir}/${path}`);
      return { path: `./${basename(path, ".ts")}${extension}`, external: true };
    });
  await compile({ entryNames: "[name]", plugins: [{ name: "leave-out", setup }], ...options });
  return [...left];
}

/**
 * Each command is one CommonJS file, which Node starts in half the time of many ES modules. What is
 * seldom needed or slow to load stays apart, and noble stays in its own packages.
 * @param {string} outdir
 */
export async function compileCommand(outdir) {
  const byRequire = { "dynamic-import": false };
  const commands = await compileWithout(/./, ".js", { outdir, format: "cjs", supported: byRequire });
  const seldom = /\/(noble\/\w+|forwarding|etcd|metrics|folder)\.ts$/;
  const parts = await compileWithout(seldom, ".mjs", { outdir, format: "cjs", entryPoints: commands });
  const asModules = { entryNames: "[name]", outExtension: { ".js": ".mjs" } };
  await compile({ outdir, entryPoints: parts, packages: "external", ...asModules });
  writeFileSync(`${outdir}/package.json`, '{ "type": "commonjs" }\n');
}
