// Input: a byte of `MODE` flags, then a server's messages. The client logs in and uses each kind of channel.
import assert from "node:assert/strict";
import { LoginSuccess } from "../../src/auth/messages.ts";
import { Data } from "../../src/channel/messages.ts";
import { type ConnectOptions, connect } from "../../src/client/index.ts";
import { SshError } from "../../src/wire/errors.ts";
import { assertSameBytes, expectError } from "../support/check.ts";
import { splitParts } from "../support/input.ts";
import { HOST_KEY, STRANGER_KEY, USER_KEY } from "../support/keys.ts";
import { MODE, Peer } from "../support/peer.ts";

/** A further flag: the client expects another host key. */
const IMPOSTOR = 4;

const refused = (error: unknown): undefined => expectError(error, SshError);

/** Resolves, once the connection is over, to what the command wrote. `port` is dialled on the server's side. */
export async function useClient(
  options: ConnectOptions,
  port: number,
): Promise<{ stdout?: Buffer } | undefined> {
  const client = await connect({
    username: "alice",
    hostKeyFingerprint: HOST_KEY.publicKey.fingerprint,
    privateKey: USER_KEY,
    password: "throwaway",
    keyboardInteractive: ({ prompts }) => prompts.map(() => "throwaway"),
    ...options,
  }).catch(refused);
  if (!client) return undefined;
  const result = await client.exec("cat; echo err >&2; exit 3", { input: "out" }).catch(refused);
  await client.exec("kill $$", { pty: true, env: { LANG: "C" } }).catch(refused);
  const tunnel = await client.dial({ host: "127.0.0.1", port }).catch(refused);
  tunnel?.on("error", refused).end().resume();
  const forwarded = await client
    .forwardRemote({ port: 0 }, (stream) => stream.on("error", refused).end("hello").resume())
    .catch(refused);
  if (forwarded) (await client.dial(forwarded).catch(refused))?.on("error", refused).resume();
  refused(await client.closed);
  return { stdout: result?.stdout };
}

export async function fuzz(data: Buffer): Promise<void> {
  const mode = data[0] ?? 0;
  const peer = new Peer("server", mode);
  const hostKeyFingerprint = (mode & IMPOSTOR ? STRANGER_KEY : HOST_KEY).publicKey.fingerprint;
  const [outcome] = await Promise.all([
    useClient({ stream: peer.stream, hostKeyFingerprint }, 22),
    peer.play(splitParts(data.subarray(1))).then(() => peer.hangUp()),
  ]);
  if (mode & (IMPOSTOR | MODE.clear)) {
    assert(!outcome && peer.received.every(([number = 0]) => number < 50), "an unproven host gets a login");
  }
  if (outcome)
    assert(
      peer.sent.some(([number]) => number === LoginSuccess.number),
      "a login has no success",
    );
  if (outcome?.stdout) {
    const head = Buffer.of(Data.number, 0, 0, 0, 0);
    const said = peer.sent
      .filter((payload) => payload.indexOf(head) === 0)
      .map((payload) => payload.subarray(9));
    assertSameBytes(
      outcome.stdout,
      Buffer.concat(said).subarray(0, outcome.stdout.length),
      "output is altered",
    );
  }
}
