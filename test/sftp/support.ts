import { spawn } from "node:child_process";
import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import * as fs from "node:fs";
import { dirname, join } from "node:path";
import { PassThrough } from "node:stream";
import { buildSync } from "esbuild";
import { onTestFinished } from "vitest";
import { openSftp, serveSftp } from "../../src/sftp/index.ts";
import { tempDir } from "../support/process.ts";

export const ODD_NAMES = ["a b", "it's", '"q"', "back\\slash", "$(touch x)`y`;*!", "-rf", "秘密 файл مرحبا"];

/** A child process in the shape of an SSH session. It ends with the test. */
export function childSession(command, args = [], cwd = undefined) {
  const child = spawn(command, args, { cwd });
  const exit = once(child, "exit").then(([exitCode, signal]) => ({ exitCode, signal }));
  const { stdin, stdout, stderr } = child;
  const close = async () => {
    stdin.destroy();
    stdout.destroy();
    child.kill();
    await exit;
  };
  onTestFinished(close);
  return { stdin, stdout, stderr, exit, close };
}

/** The client's end of a session whose other end is `handler`, which resolves to the exit code. */
export function memorySession(handler) {
  const [stdin, stdout, stderr] = [new PassThrough(), new PassThrough(), new PassThrough()];
  const exit = handler({ stdin, stdout, stderr })
    .catch(() => 1)
    .then((exitCode = 0) => {
      stdout.end();
      stderr.end();
      return { exitCode, signal: null };
    });
  const close = async () => void stdin.end();
  onTestFinished(close);
  return { stdin, stdout, stderr, exit, close };
}

export function sftpOver(session) {
  return openSftp({ subsystem: async () => session });
}

export function sftpServing(fileSystem) {
  return sftpOver(memorySession((session) => serveSftp(session, fileSystem)));
}

/** Turns a TypeScript program into one file that any runtime can run. */
export function bundle(url) {
  const outfile = join(tempDir(), "program.mjs");
  buildSync({ entryPoints: [url.pathname], outfile, bundle: true, platform: "node", format: "esm" });
  return outfile;
}

export function digest(data) {
  return createHash("sha256").update(data).digest("hex");
}

/** A fresh folder with these files, given by relative path. */
export function folderWith(files = {}) {
  const root = tempDir();
  for (const [path, content] of Object.entries(files)) {
    fs.mkdirSync(dirname(join(root, path)), { recursive: true });
    fs.writeFileSync(join(root, path), content);
  }
  return root;
}

/** A tree with odd names, sizes, modes and times. */
export function sampleTree() {
  const odd = Object.fromEntries(ODD_NAMES.map((name) => [`${name}/${name}`, name]));
  const root = folderWith({ ...odd, empty: "", "a/b/big": randomBytes(3_000_001), "a/run": "#!/bin/sh\n" });
  fs.mkdirSync(join(root, "hollow"));
  for (const [path, mode] of Object.entries({ "a/run": 0o777, empty: 0o400, "a/b": 0o750 })) {
    fs.chmodSync(join(root, path), mode);
    fs.utimesSync(join(root, path), 1_000_000_000, 1_234_567_890);
  }
  return root;
}

/** What a copy must reproduce, by relative path. */
export function snapshot(root, { attributes = false } = {}, prefix = "") {
  const entries = {};
  for (const name of fs.readdirSync(join(root, prefix))) {
    const path = join(prefix, name);
    const stats = fs.lstatSync(join(root, path));
    if (stats.isSymbolicLink()) {
      entries[path] = `-> ${fs.readlinkSync(join(root, path))}`;
      continue;
    }
    entries[path] = stats.isFile() ? digest(fs.readFileSync(join(root, path))) : "directory";
    if (attributes) entries[path] += ` ${stats.mode.toString(8)} ${Math.floor(stats.mtimeMs / 1000)}`;
    if (stats.isDirectory()) Object.assign(entries, snapshot(root, { attributes }, path));
  }
  return entries;
}
