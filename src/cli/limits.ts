// What `status` and `reset` need of a config. They read no key and no secret, so they need no access to any.
import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { DEFAULT_CONFIG_PATH, readConfig } from "../drop/config/load.ts";
import { ConfigError } from "../drop/config/problems.ts";
import { pathPieces } from "../drop/config/secrets.ts";
import { openUseStore } from "../drop/uses/open.ts";
import type { DurableStore } from "../drop/uses/store.ts";
import { escapeText } from "../wire/escape.ts";

export interface Limits {
  readonly name: string;
  readonly maxUses: number | undefined;
  readonly expires: number | undefined;
  /** Each client has a file, and so a count, of its own. */
  readonly perClient: boolean;
}

export async function readLimits(
  path = DEFAULT_CONFIG_PATH,
): Promise<{ secrets: Limits[]; store: DurableStore | undefined; doubt: string | undefined }> {
  // The config may name credentials, and these commands run outside the unit.
  process.env.CREDENTIALS_DIRECTORY ??= "/run/credentials/ssh-drop.service";
  const { top, declared } = readConfig(path);
  const store = await openUseStore(top);
  if (top.findings.failed) throw new ConfigError(top.findings.problems);
  const secrets = [...declared.values()].map((each) => ({
    name: each.name,
    maxUses: each.block.values.max_uses,
    expires: each.block.values.expires,
    perClient: (pathPieces(each)?.length ?? 0) > 1,
  }));
  const folder = top.values.etcd_endpoints ? undefined : top.values.state_dir;
  const isMissing = folder !== undefined && !existsSync(folder);
  const doubt = isMissing
    ? `found no state_dir at ${escapeText(resolve(folder))}; run this in the server's working directory`
    : undefined;
  return { secrets, store, doubt };
}
