// The recipes of docs/recipes.md that involve other programs.
import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { readFileSync, truncateSync } from "node:fs";
import { expect, test } from "vitest";
import { joinWords } from "../../src/wire/words.ts";
import { keygen, makeSite, publicLine, startDrop } from "../support/drop.ts";
import { peer } from "../support/peers.ts";
import { run, until } from "../support/process.ts";

const [dbclient, cryptsetup, age] = ["dbclient", "cryptsetup", "age"].map((name) => peer(name));

test.skipIf(!dbclient || !cryptsetup)("dbclient unlocks its own LUKS image, and no other", async () => {
  const site = makeSite();
  const inSite = (program, ...args) => execFileSync(program, args, { cwd: site.dir, stdio: "pipe" });
  const lines = ["web1", "web2"].map((name) => {
    site.write(`disks/${name}`, Buffer.concat([Buffer.from("\n\0\r"), randomBytes(61)]));
    inSite("dropbearconvert", "openssh", "dropbear", keygen(site.path(name)), `${name}.db`);
    return `name="${name}" ${publicLine(site.path(name))}\n`;
  });
  truncateSync(site.write("image", ""), 20 << 20);
  const quickly = ["--pbkdf", "pbkdf2", "--pbkdf-force-iterations", "1000", "--disable-locks"];
  inSite(cryptsetup, "luksFormat", "--batch-mode", ...quickly, "image", "disks/web1");
  const sections = "[secret disk]\nsecret_file = disks/%n\nallow = *";
  const drop = await startDrop({ site, sections, files: { authorized_keys: lines.join("") } });
  site.write(".ssh/known_hosts", `127.0.0.1 ${publicLine(site.path("host_key"))}\n`);

  const unlock = async (name) => {
    const fetch = `${dbclient} -T -i ${name}.db -p ${drop.port} drop@127.0.0.1 disk </dev/null`;
    const open = `${cryptsetup} open --test-passphrase --disable-locks --key-file=- image`;
    return (await run("sh", ["-c", `${fetch} | ${open}`], { cwd: site.dir, env: { HOME: site.dir } })).code;
  };
  expect([await unlock("web1"), await unlock("web2")]).toEqual([0, 2]);
});

test.skipIf(!age)("a file that age encrypted to the client's SSH key opens only there", async () => {
  const site = makeSite();
  execFileSync(age, ["-R", "client_key.pub", "-o", "report.age"], { cwd: site.dir, input: "for your eyes" });
  const drop = await startDrop({ site, sections: "[secret report]\nsecret_file = report.age\nallow = any" });
  const open = (key) => `${joinWords(["ssh", ...drop.argv(), "127.0.0.1", "report"])} | ${age} -d -i ${key}`;
  expect(String((await run("sh", ["-c", open("client_key")], { cwd: site.dir })).stdout)).toBe(
    "for your eyes",
  );
  expect((await run("sh", ["-c", open("host_key")], { cwd: site.dir })).code).toBe(1);
});

test("the manual's approval script lets one request through for each touch", async () => {
  const site = makeSite();
  const [, script] = /```sh\n(#!\/bin\/sh\n# \/usr\/local\/bin\/approve.*?)```/s.exec(
    readFileSync("docs/recipes.md", "utf8"),
  );
  site.write("approve", script.replace("/var/lib/ssh-drop", site.dir), 0o700);
  const files = { authorized_keys: `name="web1" ${publicLine(site.path("client_key"))}` };
  const sections = "[secret root-key]\nsecret = value\nallow = *\napprove_command = ./approve";
  const drop = await startDrop({ site, files, sections, settings: { approve_timeout: 4 } });
  const waiting = [drop.startSsh("root-key"), drop.startSsh("root-key")];
  await until(() => waiting.every((ssh) => ssh.log().includes("waiting for approval")));
  site.write("approved-web1-root-key", "");
  expect((await Promise.all(waiting.map((ssh) => ssh.exited))).sort()).toEqual([0, 1]);
});
