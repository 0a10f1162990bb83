// How the `ssh-drop` command is compiled, for the package, the tests and the single-file bundle alike.
import { readFileSync } from "node:fs";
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
 * A few files, of which each command loads only its own: Node takes longer to find and open many small
 * modules than to read them.
 * @param {string} outdir
 */
export function compileCommand(outdir) {
  return compile({ outdir, splitting: true, packages: "external" });
}
