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

/** Loaded by `import()`, and kept out of the main file: noble is slow to load, and a server needs no client. */
const APART = /\/(noble\/\w+|get|run|forwarding)\.ts$/;

/**
 * One CommonJS file and a few parts beside it. Node starts that in half the time of many ES modules.
 * @param {string} outdir
 */
export async function compileCommand(outdir) {
  const parts = new Set();
  /** @type {import("esbuild").Plugin} */
  const keepApart = {
    name: "keep-apart",
    setup: ({ onResolve }) =>
      onResolve({ filter: APART }, ({ kind, path, resolveDir }) => {
        if (kind !== "dynamic-import") return undefined;
        parts.add(`${resolveDir}/${path}`);
        return { path: `./${basename(path, ".ts")}.mjs`, external: true };
      }),
  };
  await compile({ outdir, format: "cjs", plugins: [keepApart] });
  const asModules = { entryNames: "[name]", outExtension: { ".js": ".mjs" }, splitting: true };
  await compile({ outdir, entryPoints: [...parts], packages: "external", ...asModules });
  writeFileSync(`${outdir}/package.json`, '{ "type": "commonjs" }\n');
}
