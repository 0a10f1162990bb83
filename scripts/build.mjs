// Writes the library to dist/lib and the command to dist/bin.
import { execFileSync } from "node:child_process";
import { rmSync } from "node:fs";
import { compileCommand, ROOT } from "./compile.mjs";

for (const folder of ["lib", "bin"]) rmSync(`${ROOT}dist/${folder}`, { recursive: true, force: true });
execFileSync(process.execPath, ["node_modules/typescript/bin/tsc"], { cwd: ROOT, stdio: ["ignore", 2, 2] });
await compileCommand(`${ROOT}dist/bin`);
