import { DEFAULT_CONFIG_PATH } from "../drop/config/load.ts";
import type { DurableStore } from "../drop/uses/store.ts";
import { escapeText } from "../wire/escape.ts";
import { parseCommand } from "./arguments.ts";
import { type Limits, readLimits } from "./limits.ts";
import { print } from "./output.ts";

const help = `Usage: ssh-drop status [CONFIG] [--json]

Shows the uses and the expiry of each secret in CONFIG (default ${DEFAULT_CONFIG_PATH}).

  --json  one JSON array, for programs
`;

interface Row {
  secret: string;
  client: string | null;
  uses: number | null;
  max_uses: number | null;
  expires: string | null;
  state: "available" | "used-up" | "expired";
}

/** One row or, where clients are counted apart, one for each that has fetched the secret. */
async function rowsOf(limits: Limits, store: DurableStore | undefined): Promise<Row[]> {
  const { name: secret, maxUses, expires, perClient } = limits;
  const counted = maxUses === undefined ? undefined : store;
  const clients = (perClient && (await counted?.clients(secret))) || [];
  const rows: Row[] = [];
  for (const client of clients.length > 0 ? clients : [undefined]) {
    const uses = (await counted?.taken({ secret, client }))?.length;
    const usedUp = uses !== undefined && maxUses !== undefined && uses >= maxUses;
    rows.push({
      secret,
      client: client ?? null,
      uses: uses ?? null,
      max_uses: maxUses ?? null,
      expires: expires === undefined ? null : new Date(expires).toISOString().replace(".000", ""),
      state:
        Date.now() >= (expires ?? Number.POSITIVE_INFINITY) ? "expired" : usedUp ? "used-up" : "available",
    });
  }
  return rows;
}

function table(rows: readonly Row[]): string {
  const cells = [
    ["SECRET", "CLIENT", "USES", "EXPIRES", "STATE"],
    ...rows.map(({ secret, client, uses, max_uses, expires, state }) => [
      secret,
      escapeText(client ?? "-"),
      max_uses === null ? "unlimited" : `${uses}/${max_uses}`,
      expires ?? "never",
      state,
    ]),
  ];
  const widths = cells.reduce<number[]>(
    (most, row) => row.map((cell, at) => Math.max(cell.length, most[at] ?? 0)),
    [],
  );
  const line = (row: string[]) => row.map((cell, at) => cell.padEnd(widths[at] ?? 0)).join("  ");
  return cells.map((row) => `${line(row).trimEnd()}\n`).join("");
}

export async function main(args: string[]): Promise<number> {
  const options = { json: { type: "boolean" } } as const;
  const { values, positionals } = parseCommand(args, { help, options, positionals: [0, 1] });
  const { secrets, store, doubt } = await readLimits(positionals[0]);
  if (doubt) process.stderr.write(`ssh-drop: warning: ${doubt}\n`);
  const rows: Row[] = [];
  for (const limits of secrets) for (const row of await rowsOf(limits, store)) rows.push(row);
  await print(values.json ? `${JSON.stringify(rows)}\n` : table(rows));
  return 0;
}
