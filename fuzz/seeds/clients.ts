// What OpenSSH's ssh, sftp and scp say to the drop.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { startDrop } from "../../src/drop/index.ts";
import { PacketSplitter } from "../../src/sftp/packets.ts";
import { joinParts } from "../support/input.ts";
import { PASSPHRASE } from "../support/keys.ts";
import { SIGN_HERE } from "../support/memory-drop.ts";
import { sshOptions } from "../support/openssh.ts";
import { MODE, REKEY } from "../support/peer.ts";
import { makeSite, PASSWORD } from "../support/site.ts";
import { type Seeds, tagged } from "./files.ts";
import { atNewKeys, channelData, overhear } from "./tap.ts";

const HOST = "127.0.0.1";

/** The length and bytes of an Ed25519 signature blob. */
const SIGNATURE_SIZE = 4 + 83;

const BATCH = [
  "ls -l",
  "get secret got",
  "get other got",
  "get old got",
  "get locked got",
  "put known_hosts new",
  "mkdir a",
  "rmdir a",
  "rename a b",
  "rename -l a x",
  "ln a b",
  "ln -s a b",
  "chmod 600 secret",
  "chown 1 secret",
  "rm secret",
  "df",
];

export async function clientSeeds(): Promise<Seeds> {
  const site = await makeSite("both");
  const drop = await startDrop(join(site, "drop.conf"), { listen: [{ host: HOST, port: 0 }], log() {} });
  writeFileSync(join(site, "askpass"), `#!/bin/sh\necho '${PASSWORD}'\n`, { mode: 0o700 });
  const env = {
    PATH: process.env.PATH,
    TERM: "xterm",
    SSH_ASKPASS: join(site, "askpass"),
    SSH_ASKPASS_REQUIRE: "force",
  };
  const options = [...sshOptions(site), "-o", `Port=${drop.addresses[0]?.port}`];
  const run = (program: string, args: string[], input = ""): Promise<Buffer[]> =>
    overhear(() => {
      const child = spawn(program, [...options, ...args], {
        cwd: site,
        env,
        stdio: ["pipe", "ignore", "ignore"],
      });
      child.stdin.on("error", () => {}).end(input);
      return once(child, "close");
    });

  const logins = [
    await run("ssh", ["-T", HOST]),
    await run("ssh", [
      "-o",
      "PreferredAuthentications=publickey,password",
      "-o",
      "PubkeyAuthentication=unbound",
      HOST,
      "list",
    ]),
    await run("ssh", ["-o", "KexAlgorithms=ecdh-sha2-nistp256", "-c", "aes128-ctr", HOST, "other"]),
  ];
  const sftp = [BATCH.slice(0, 2), BATCH.slice(2, 5), BATCH.slice(5)];
  const transfers: Buffer[][] = [];
  for (const batch of sftp) transfers.push(await run("sftp", [HOST], `${batch.join("\n")}\n`));
  const copies = [
    await run("scp", ["-O", "-p", `${HOST}:secret`, "got"]),
    await run("scp", ["-O", "-r", "-T", `${HOST}:old secret`, "."]),
    await run("scp", ["-O", "known_hosts", `${HOST}:new`]),
  ];
  const sessions = [
    await run("ssh", ["-tt", "-o", "SetEnv=A=b", HOST, "locked"], `x\x7f${PASSPHRASE}\r`),
    await run("ssh", [HOST, "locked"], `${PASSPHRASE}\n`),
    await run("ssh", ["-R", `0:${HOST}:9`, HOST, "old"]),
    await run("ssh", ["-W", `${HOST}:9`, HOST]),
    await run("scp", [`${HOST}:secret`, "got"]),
  ];
  await drop.close();

  const isSigned = (payload: Buffer) =>
    payload[0] === 50 && payload.subarray(-SIGNATURE_SIZE).indexOf("\0\0\0S") === 0;
  const resign = (payload: Buffer) =>
    isSigned(payload) ? Buffer.concat([payload.subarray(0, -SIGNATURE_SIZE), SIGN_HERE]) : payload;
  const misspell = (payload: Buffer) =>
    payload.includes(PASSWORD) ? Buffer.concat([payload.subarray(0, -1), Buffer.from("!")]) : payload;
  const afterLogin = (payloads: Buffer[]) => payloads.filter(([number = 0]) => number >= 80 || number === 1);
  const packets = transfers.map((payloads) => [...new PacketSplitter().split(channelData(payloads))]);
  const everything = [...logins, ...transfers, ...copies, ...sessions];
  const [open = REKEY, ...more] = afterLogin(logins[0] ?? []);
  return {
    login: logins
      .map(atNewKeys)
      .flatMap(([clear, sealed]) => [
        tagged(MODE.clear, ...clear),
        tagged(0, ...sealed),
        tagged(0, ...sealed.map(resign)),
        tagged(0, ...sealed.map(resign).map(misspell)),
        tagged(MODE.loose, REKEY, ...sealed.map(resign)),
      ]),
    drop: [...everything.map(afterLogin), [open, REKEY, ...more]].map(joinParts),
    "sftp-server": packets.map((list, index) => tagged(7 * index, ...list)),
    scp: copies.map((payloads) => {
      const exec = payloads.find((payload) => payload.includes("exec"));
      return tagged(0, exec?.subarray(18) ?? "", channelData(payloads));
    }),
    wire: [
      ...everything.flat().map((payload) => tagged(0, payload)),
      ...packets.flat().map((packet) => tagged(2, packet)),
    ],
  };
}
