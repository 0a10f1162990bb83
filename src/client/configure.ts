// Fills in a caller's options from an ssh config. Loaded only by a client that asks for one.
import { readdir } from "node:fs/promises";
import { homedir, userInfo } from "node:os";
import { basename, dirname, join, resolve } from "node:path";
import { matchesPattern } from "../keys/pattern.ts";
import { escapeText } from "../wire/escape.ts";
import { decodeTextFile } from "../wire/text-file.ts";
import type { Destination } from "./destination.ts";
import type { ConfiguredKeys } from "./keyring.ts";
import type { ConnectOptions } from "./options.ts";
import { type ConfigFile, expandTokens, resolveHost } from "./ssh-config.ts";
import { expandHome, readIfPresent, UnreadableFile } from "./user-files.ts";

export interface Configured extends ConnectOptions {
  readonly hostKeyAlias?: string | undefined;
  readonly configuredKeys?: ConfiguredKeys;
}

export async function configure(options: ConnectOptions): Promise<Configured> {
  const { config: source, host: alias } = options;
  const path = expandHome(typeof source === "string" ? source : "~/.ssh/config");
  const file = await readConfig(path);
  if (!file && source !== true) throw new UnreadableFile(path, "no such file");
  if (!file || alias === undefined) return options;

  const config = await resolveHost(file, alias, readIncluded);
  const host = config.hostName ?? alias;
  const port = options.port ?? config.port ?? 22;
  const username = options.username ?? config.user;
  const tokens = {
    d: homedir(),
    h: host,
    n: alias,
    p: String(port),
    get u() {
      return userInfo().username;
    },
    get r() {
      return username ?? this.u;
    },
  };
  const expand = (text: string) => expandTokens(text, tokens);
  const hasOwnCheck = options.hostKeyFingerprint !== undefined || options.verifyHostKey;
  return {
    ...options,
    host,
    port,
    username,
    hostKeyAlias: config.hostKeyAlias,
    knownHosts: options.knownHosts ?? (hasOwnCheck ? undefined : config.knownHostsFiles?.map(expand)),
    jump: options.jump ?? (options.stream ? undefined : route(config.jumps ?? [], options)),
    configuredKeys: {
      identityFiles: config.identityFiles.map(expand),
      identitiesOnly: config.identitiesOnly,
    },
  };
}

/** As with `ssh`, a key, password or fingerprint that is given for the destination is not for its jump hosts. */
function route(hops: readonly Destination[], options: ConnectOptions): ConnectOptions | undefined {
  const last = hops.at(-1);
  if (!last) return undefined;
  const { config, knownHosts, acceptNewHost, agent, passphrase, timeout, crypto } = options;
  const shared = { config, knownHosts, acceptNewHost, agent, passphrase, timeout, crypto };
  return { ...shared, ...last, defaultKeys: true, jump: route(hops.slice(0, -1), options) };
}

async function readConfig(path: string): Promise<ConfigFile | undefined> {
  const content = await readIfPresent(path);
  return content && { name: escapeText(path), text: decodeTextFile(content) };
}

async function readIncluded(pattern: string): Promise<ConfigFile[]> {
  const files: ConfigFile[] = [];
  for (const path of await glob(resolve(expandHome("~/.ssh"), expandHome(pattern)))) {
    const file = await readConfig(path).catch((error) => {
      if (error.cause?.code !== "EISDIR") throw error;
    });
    if (file) files.push(file);
  }
  return files;
}

async function glob(pattern: string): Promise<string[]> {
  if (!/[*?]/.test(pattern)) return [pattern];
  const last = basename(pattern);
  const paths: string[] = [];
  for (const folder of await glob(dirname(pattern))) {
    const names = await readdir(folder).catch(() => []);
    const wanted = names.filter((name) => matchesPattern(last, name) && (name[0] !== "." || last[0] === "."));
    paths.push(...wanted.sort().map((name) => join(folder, name)));
  }
  return paths;
}
