// SFTP clients against sshd, from connecting to the last byte, all with AES-256-GCM.
import { rmSync } from "node:fs";
import { interleave, printTable, ratio, spread } from "../figures.ts";
import { digestOf, freePort, type Lab, MIB, peerPath, program } from "../lab.ts";
import { launch, NODE, sshdRunning } from "../servers.ts";

type Copy = (direction: "get" | "put", port: number, from: string, to: string) => Promise<number>;

export async function sftp(lab: Lab): Promise<void> {
  const server = await sshdRunning("internal-sftp")(lab);
  const port = await freePort();
  const relay = await launch(lab, "relay", port, [
    process.execPath,
    program("relay"),
    `${port}`,
    `${server.port}`,
    "50",
  ]);
  const library =
    (runtime: string, name: string): Copy =>
    async (...words) =>
      Number((await lab.run([runtime, program("sftp-client"), name, ...words.map(String)])).output);
  const openssh: Copy = async (direction, port, from, to) => {
    const options = lab.sshOptions(port, "Ciphers=aes256-gcm@openssh.com");
    return (
      await lab.run([
        "sftp",
        ...options,
        "-b",
        lab.write("batch", `${direction} ${from} ${to}\n`),
        "127.0.0.1",
      ])
    ).time;
  };
  const clients = Object.entries({
    ssh2: library(process.execPath, "ssh2"),
    "OpenSSH sftp": openssh,
    [`ssh-drop, ${NODE}`]: library(process.execPath, "ours"),
    "ssh-drop, Node 24": library(peerPath("node24"), "ours"),
    "ssh-drop, Bun": library(peerPath("bun"), "ours"),
  });
  for (const [link, { port }, mebibytes] of [
    ["loopback", server, 256],
    ["a 50 ms round trip", relay, 32],
  ] as const) {
    const digest = await lab.writeRandom("file", mebibytes);
    const columns: string[][][] = [];
    for (const direction of ["get", "put"] as const) {
      const speeds = await interleave(clients, 3, async ([name, copy]) => {
        rmSync(lab.path("copy"), { force: true });
        const time = await copy(direction, port, lab.path("file"), lab.path("copy"));
        if ((await digestOf(lab.path("copy"))) !== digest) throw new Error(`${name} copied wrong bytes`);
        return (mebibytes * MIB) / 1000 / time;
      });
      columns.push(
        speeds.map((samples) => [spread(samples), ratio(samples, speeds[0]), ratio(samples, speeds[1])]),
      );
    }
    printTable(
      `MB/s for ${mebibytes} MiB over ${link}`,
      ["client", ...["download", "upload"].flatMap((name) => [name, "to ssh2", "to sftp"])],
      clients.map(([name], at) => [name, ...columns.flatMap((column) => column[at] ?? [])]),
    );
  }
}
