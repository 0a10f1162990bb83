// What OpenSSH's sshd, and its sftp and scp programs, say to our client.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { type AddressInfo, connect as connectTcp, createServer } from "node:net";
import { userInfo } from "node:os";
import { join } from "node:path";
import { InfoRequest, LoginFailure } from "../../src/auth/messages.ts";
import { connect } from "../../src/client/index.ts";
import { openSftp } from "../../src/sftp/index.ts";
import { PacketSplitter, requestId } from "../../src/sftp/packets.ts";
import { HOST_KEY, USER_KEY } from "../support/keys.ts";
import { MODE, REKEY } from "../support/peer.ts";
import { makeSite } from "../support/site.ts";
import { useClient } from "../targets/client.ts";
import { USES as SCP_USES } from "../targets/scp.ts";
import { USES as SFTP_USES } from "../targets/sftp-client.ts";
import { type Seeds, tagged } from "./files.ts";
import { atNewKeys, channelData, overhear } from "./tap.ts";

/** Ample for the client to get through all that it does. */
const CONVERSATION_MS = 3000;

async function startSshd(site: string): Promise<{ port: number; stop(): void }> {
  const probe = createServer().listen(0, "127.0.0.1");
  await once(probe, "listening");
  const { port } = probe.address() as AddressInfo;
  await once(probe.close(), "close");
  writeFileSync(join(site, "banner"), "A throwaway server\n");
  const settings = [
    `ListenAddress=127.0.0.1:${port}`,
    `HostKey=${site}/host_key`,
    `AuthorizedKeysFile=${site}/user_key.pub`,
    `Banner=${site}/banner`,
    `SetEnv=HOME=${site}`,
    "AuthenticationMethods=publickey",
    "AcceptEnv=LANG",
    "PidFile=none",
    "StrictModes=no",
    "PermitUserRC=no",
    "Subsystem=sftp internal-sftp",
  ];
  const sshd = spawn("/usr/sbin/sshd", [
    "-D",
    "-e",
    "-f",
    "/dev/null",
    ...settings.flatMap((each) => ["-o", each]),
  ]);
  await once(sshd.stderr, "data");
  return { port, stop: () => sshd.kill() };
}

export async function serverSeeds(): Promise<Seeds> {
  const site = await makeSite("publickey");
  const tree = join(site, "tree");
  mkdirSync(join(tree, "folder"), { recursive: true });
  for (const name of ["file", "folder/inner"]) writeFileSync(join(tree, name), "throwaway\n");
  symlinkSync("file", join(tree, "link"));
  symlinkSync("../file", join(tree, "folder/up"));
  symlinkSync("../../user_key.pub", join(tree, "folder/out"));
  const { port, stop } = await startSshd(site);
  const { username } = userInfo();
  const seeds = {
    client: [] as Buffer[],
    "sftp-client": [] as Buffer[],
    scp: [] as Buffer[],
    wire: [] as Buffer[],
  };
  try {
    const heard = await overhear(() => {
      const stream = connectTcp(port, "127.0.0.1");
      setTimeout(() => stream.destroy(), CONVERSATION_MS);
      return useClient({ stream, username }, port);
    });
    const [clear, sealed] = atNewKeys(heard);
    const success = sealed.findIndex(([number]) => number === 52);
    // sshd asks for passwords only of real accounts, so this part is made up.
    const failure = LoginFailure.encode({
      methods: ["keyboard-interactive", "password"],
      partialSuccess: true,
    });
    const prompts = [{ prompt: "Code: ", echo: false }];
    const challenge = [
      failure,
      InfoRequest.encode({ name: "", instruction: "", language: "", prompts }),
      failure,
    ];
    seeds.client.push(
      tagged(MODE.clear, ...clear),
      tagged(0, ...sealed),
      tagged(4, ...sealed.slice(0, success + 1)),
      tagged(MODE.loose, ...sealed.toSpliced(success + 1, 0, REKEY)),
      tagged(0, ...sealed.toSpliced(success, 0, ...challenge).slice(0, success + 12)),
    );
    seeds.wire.push(...heard.map((payload) => tagged(0, payload)));

    const hostKeyFingerprint = HOST_KEY.publicKey.fingerprint;
    const client = await connect({
      host: "127.0.0.1",
      port,
      username,
      privateKey: USER_KEY,
      hostKeyFingerprint,
    });
    for (const [index, use] of SFTP_USES.entries()) {
      const asked = new Map<number, Buffer>();
      const subsystem = async (name: string) => {
        const session = await client.subsystem(name);
        const write = session.stdin.write.bind(session.stdin);
        session.stdin.write = (request: Buffer) => {
          asked.set(request.readUInt32BE(5), request.subarray(4, 5));
          return write(request);
        };
        return session;
      };
      const payloads = await overhear(async () => use(await openSftp({ subsystem }), tree));
      const replies = [...new PacketSplitter().split(channelData(payloads))];
      const parts = replies.map((reply) =>
        Buffer.concat([asked.get(requestId(reply)) ?? Buffer.of(0), reply.subarray(0, 1), reply.subarray(5)]),
      );
      seeds["sftp-client"].push(tagged(index, ...parts));
      seeds.wire.push(...replies.map((reply) => tagged(2, reply)));
    }
    for (const [index, use] of SCP_USES.entries()) {
      seeds.scp.push(tagged(1 + index, channelData(await overhear(() => use(client, tree)))));
    }
    await client.close();
    return seeds;
  } finally {
    stop();
  }
}
