import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { copyFileSync, existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { afterAll, onTestFinished } from "vitest";
import { freePort, run, tempDir, until } from "./process.ts";

/** The built command. */
export const CLI = process.env.SSH_DROP_CLI;

export const SECRET = "correct secret\n";

const running = new Set();
afterAll(() => Promise.all([...running].map((stop) => stop("SIGKILL"))));

/** Runs `ssh-drop` to its end. */
export function cli(args, { runtime = process.execPath, ...options } = {}) {
  return run(runtime, [CLI, ...args], options);
}

/** A key pair from ssh-keygen. Gives the private key's path. */
export function keygen(path, ...args) {
  execFileSync("ssh-keygen", ["-q", "-t", "ed25519", "-N", "", "-C", "", ...args, "-f", path]);
  return path;
}

export function publicLine(keyPath) {
  return readFileSync(`${keyPath}.pub`, "utf8").trim();
}

export function fingerprintOf(keyPath) {
  return execFileSync("ssh-keygen", ["-l", "-f", `${keyPath}.pub`], { encoding: "utf8" }).split(" ")[1];
}

/** A folder with `host_key`, `client_key`, `authorized_keys` and `secret`, and the means to add to it. */
export function makeSite() {
  const dir = tempDir();
  const path = (name) => join(dir, name);
  const write = (name, content, mode = 0o600) => {
    mkdirSync(dirname(path(name)), { recursive: true });
    writeFileSync(path(name), content, { mode });
    return path(name);
  };
  keygen(path("host_key"));
  copyFileSync(`${keygen(path("client_key"))}.pub`, path("authorized_keys"));
  write("secret", SECRET);
  return {
    dir,
    path,
    write,
    read: (name) => (existsSync(path(name)) ? readFileSync(path(name), "utf8") : ""),
    script: (name, body) => write(name, `#!/bin/sh\n${body}\n`, 0o700),
  };
}

/** `settings` add to a working config. Give undefined to leave a key out. */
export function configText(port, settings = {}, sections = "") {
  const all = {
    port,
    listen: "127.0.0.1",
    host_key: "host_key",
    auth_method: "publickey",
    authorized_keys: "authorized_keys",
    secret_file: "secret",
    ...settings,
  };
  const lines = Object.entries(all).filter(([, value]) => value !== undefined);
  return `${lines.map(([key, value]) => `${key} = ${value}\n`).join("")}${sections}\n`;
}

/** Starts a program and collects its output. It ends with the test, or with the file if no test is running. */
export function startProcess(command, args, options = {}) {
  const env = { ...process.env, SSH_AUTH_SOCK: undefined, NODE_EXTRA_CA_CERTS: undefined, ...options.env };
  const child = spawn(command, args, { ...options, env });
  const output = { stdout: "", stderr: "" };
  for (const name of options.collect ?? ["stdout", "stderr"])
    child[name]?.on("data", (chunk) => (output[name] += chunk));
  child.stdin?.on("error", () => {});
  const exited = once(child, "close").then(([code, signal]) => code ?? signal);
  const stop = (signal = "SIGTERM") => {
    running.delete(stop);
    child.kill(signal);
    if (options.collect) child.stdout?.resume();
    return exited;
  };
  running.add(stop);
  try {
    onTestFinished(() => stop("SIGKILL"));
  } catch {
    // Started by a hook: afterAll ends it.
  }
  const log = () => output.stdout + output.stderr;
  const logged = (pattern) =>
    until(() => {
      const found = log().match(pattern);
      if (!found && child.exitCode !== null && !child.stdout?.readable) throw new Error("it has exited");
      return found;
    }, pattern).catch((error) => Promise.reject(new Error(`${error.message}; the output is:\n${log()}`)));
  return { child, output, exited, stop, log, logged };
}

/** Stock OpenSSH's programs, set to use nothing but the site's files. */
export function clientsFor(site, port) {
  const hostKeys = ["host_key", ...(site.moreHostKeys ?? [])].map((name) => publicLine(site.path(name)));
  site.write("known_hosts", hostKeys.map((key) => `drop,[127.0.0.1]:* ${key}\n`).join(""));
  const askpass = site.script("askpass", 'echo "$1" >> asked; printf "%s\\n" "$TEST_PASSWORD"');
  const sshOptions = ({ key = "client_key", user = "drop", password } = {}) =>
    [
      `Port=${port}`,
      `User=${user}`,
      `IdentityFile=${key ? site.path(key) : "none"}`,
      "IdentitiesOnly=yes",
      `UserKnownHostsFile=${site.path("known_hosts")}`,
      "GlobalKnownHostsFile=none",
      "HostKeyAlias=drop",
      "StrictHostKeyChecking=yes",
      `BatchMode=${password === undefined ? "yes" : "no"}`,
    ].flatMap((option) => ["-o", option]);
  const argv = ({ flags = [], ...who } = {}) => ["-F", "none", ...flags, ...sshOptions(who)];
  const client = (program, words, options = {}) => {
    const env = { SSH_ASKPASS: askpass, SSH_ASKPASS_REQUIRE: "force", TEST_PASSWORD: options.password };
    const { input, timeout } = options;
    return run(program, [...argv(options), ...words], {
      input,
      timeout,
      cwd: site.dir,
      env: { ...env, ...options.env },
    });
  };
  const sshWords = (name, { host = "127.0.0.1" } = {}) => ["-T", host, ...(name === undefined ? [] : [name])];
  const ssh = (name, options = {}) => {
    const words = sshWords(name, options).slice(options.flags?.includes("-tt") ? 1 : 0);
    return client(options.program ?? "ssh", words, options);
  };
  return {
    argv,
    /** Options: key (false for none), user, password, flags, input, env, host, program. */
    ssh,
    startSsh: (name, options) =>
      startProcess("ssh", [...argv(options), ...sshWords(name, options)], {
        cwd: site.dir,
        collect: options?.collect,
      }),
    scp: (words, options) => client("scp", words, options),
    sftp: (batch, options) => client("sftp", ["-b", "-", "127.0.0.1"], { ...options, input: batch }),
  };
}

/**
 * Runs the built server on loopback, in a site's folder. The result has the site's members, the
 * process's, and `ssh`, `scp` and `sftp`. `files` maps names to content, and `prefix` wraps the command.
 */
export async function startDrop(options = {}) {
  const {
    site = makeSite(),
    settings,
    sections,
    files = {},
    runtime = process.execPath,
    env,
    prefix = [],
  } = options;
  for (const [name, content] of Object.entries(files)) site.write(name, content);
  for (let attempt = 0; ; attempt++) {
    const port = options.port ?? (await freePort());
    const config = `drop-${port}.conf`;
    site.write(config, configText(port, settings, sections));
    const [command, ...args] = [...prefix, ...(options.command ?? [runtime, CLI]), config];
    const server = startProcess(command, args, { cwd: site.dir, env });
    // Another test may take the port between our look and the server's bind.
    const [started] = await server.logged(/Listening on|already in use/);
    if (started !== "Listening on" && attempt < 3) continue;
    await server.logged(/Listening on/);
    const reload = async (newSettings = settings, newSections = sections) => {
      const count = () => server.log().match(/Config reloaded|Reload failed/g)?.length ?? 0;
      const before = count();
      site.write(config, configText(port, newSettings, newSections));
      server.child.kill("SIGHUP");
      await until(() => count() > before);
    };
    const fingerprint = fingerprintOf(site.path("host_key"));
    return { ...site, ...server, ...clientsFor(site, port), site, port, config, fingerprint, reload };
  }
}
