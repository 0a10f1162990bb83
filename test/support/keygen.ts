// Keys and certificates that ssh-keygen makes at test time.
import { execFileSync } from "node:child_process";
import { copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { tempDir } from "./process.ts";

let folder = "";
let count = 0;

/** A path that is not yet used, in a folder that goes when the test file ends. */
export function freshPath() {
  folder ||= tempDir();
  return join(folder, `file${count++}`);
}

/** Saves `content` with mode 0600, and gives its path. */
export function saved(content) {
  const path = freshPath();
  writeFileSync(path, content, { mode: 0o600 });
  return path;
}

/** What a program prints. Throws if it fails. */
export function output(command, args, { input = "", env = {} } = {}) {
  const environment = { ...process.env, SSH_AUTH_SOCK: undefined, SSH_ASKPASS_REQUIRE: "never", ...env };
  return execFileSync(command, args, {
    input,
    env: environment,
    encoding: "utf8",
    stdio: "pipe",
    timeout: 50_000,
  });
}

export function keygen(...args) {
  return output("ssh-keygen", args);
}

/** A key pair: the `path` and `text` of the private key, and the public `line` and `fingerprint`. */
export function makeKey(type = "ed25519", ...args) {
  const path = freshPath();
  const size = type === "rsa" ? ["-b", "2048"] : [];
  keygen("-q", "-t", type, ...size, "-N", "", "-a", "1", "-C", "a comment", "-f", path, ...args);
  const line = readFileSync(`${path}.pub`, "utf8").trim();
  return { path, text: readFileSync(path, "utf8"), line, fingerprint: fingerprintOf(line) };
}

/** The same key in a new file, which `ssh-keygen -p` rewrites with `args`. */
export function rewritten(key, ...args) {
  const path = saved(key.text);
  keygen("-q", "-p", "-P", "", "-N", "", ...args, "-f", path);
  return readFileSync(path, "utf8");
}

/** A copy of `key` with a `certificate` line from `authority`, saved where `ssh -i path` finds it. */
export function certify(authority, key, ...args) {
  const path = saved(key.text);
  copyFileSync(`${key.path}.pub`, `${path}.pub`);
  keygen("-q", "-s", authority.path, "-I", "an id", ...args, `${path}.pub`);
  return { ...key, path, certificate: readFileSync(`${path}-cert.pub`, "utf8").trim() };
}

/** As `ssh-keygen -l` prints it. */
export function fingerprintOf(line) {
  return keygen("-l", "-f", saved(line)).split(" ")[1];
}
