// Input: a byte of `MODE` flags, then a stranger's messages. The drop wants a key and then a password.
import assert from "node:assert/strict";
import { LoginSuccess } from "../../src/auth/messages.ts";
import { encode } from "../../src/wire/codec.ts";
import { bytes } from "../../src/wire/fields.ts";
import { splitParts } from "../support/input.ts";
import { USER_KEY } from "../support/keys.ts";
import { SIGN_HERE, visitDrop } from "../support/memory-drop.ts";
import { MARKS, PASSWORD } from "../support/site.ts";

const [AS_ALICE, KEY, WORD] = [
  encode(bytes, Buffer.from("alice"), 50),
  encode(bytes, USER_KEY.publicKey.blob),
  encode(bytes, Buffer.from(PASSWORD)),
];

/** What any login must hold, told from the bytes alone. */
function couldLogIn(steps: Buffer[]): boolean {
  const endsWith = (step: Buffer, end: Buffer) => step.subarray(-end.length).equals(end);
  const proof = steps.findIndex(
    (step) => step.indexOf(AS_ALICE) === 0 && step.includes(KEY) && endsWith(step, SIGN_HERE),
  );
  const givesPassword = (step: Buffer) =>
    (step.indexOf(AS_ALICE) === 0 || step[0] === 61) && endsWith(step, WORD);
  return proof >= 0 && steps.slice(proof + 1).some(givesPassword);
}

export async function fuzz(data: Buffer): Promise<void> {
  const steps = splitParts(data.subarray(1));
  const { received } = await visitDrop(data[0] ?? 0, steps);
  const success = received.findIndex(([number]) => number === LoginSuccess.number);
  if (success >= 0) assert(couldLogIn(steps), "a login succeeds without the key and then the password");
  for (const payload of success < 0 ? received : received.slice(0, success)) {
    assert((payload[0] ?? 0) < 80, "a connection message leaves before login");
    assert(!Object.values(MARKS).some((mark) => payload.includes(mark)), "a secret leaves before login");
  }
}
