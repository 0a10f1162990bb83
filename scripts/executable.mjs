// Writes `ssh-drop` beside the bundle: the bundle and Bun in one file, for hosts with no runtime.
import { spawnSync } from "node:child_process";
import { dirname } from "node:path";
import { bundlePath } from "./bundle.mjs";

// Left to itself, the executable would take a .env or bunfig.toml from whatever folder it runs in.
const flags = ["--no-compile-autoload-dotenv", "--no-compile-autoload-bunfig"];
const args = ["build", "--compile", ...flags, "ssh-drop.mjs", "--outfile", "ssh-drop"];

const hasBun = spawnSync("bun", ["--version"]).status === 0;
const [program, ...prefix] = hasBun ? ["bun"] : ["npm", "exec", "--yes", "--", "bun@1.5"];
const { status } = spawnSync(program ?? "", [...prefix, ...args], {
  cwd: dirname(bundlePath),
  stdio: "inherit",
});
process.exitCode = status ?? 1;
