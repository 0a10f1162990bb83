// `npm run fuzz`: bundles the command, which is TypeScript, and runs it.
import { rmSync } from "node:fs";
import { buildSync } from "esbuild";

const outfile = `fuzz/.cache/main-${process.pid}.mjs`;
buildSync({
  entryPoints: ["fuzz/main.ts"],
  outfile,
  bundle: true,
  packages: "external",
  platform: "node",
  format: "esm",
});
process.on("exit", () => rmSync(outfile));
await import(`../${outfile}`);
