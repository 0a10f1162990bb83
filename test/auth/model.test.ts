import fc from "fast-check";
import { expect, test } from "vitest";
import { settle } from "../support/memory-pair.ts";
import { memoryServer } from "../support/memory-stack.ts";
import { parse, rawKey } from "../support/raw-peer.ts";

const SECRET = "the secret itself";
const [key, other] = [rawKey(), rawKey()];
const METHODS = ["publickey", "password", "keyboard-interactive"];
const MAX_ATTEMPTS = 4;

const request = fc.record({
  kind: fc.constantFrom(...METHODS, ...METHODS, "none", "offer", "forged", "abandoned", "service", "unknown"),
  username: fc.constantFrom("alice", "alice", "alice", "bob"),
  answer: fc.constantFrom("yes", "partial", "partial", "partial", "no", "throw", "truthy"),
  turns: fc.nat(2),
});

/** RFC 4252 in brief: the replies that are due, the handlers' calls, and who is let in. */
function model(requests) {
  const result = { replies: [], calls: [], user: undefined };
  let [name, passed, failures, invited] = [undefined, [], 0, false];
  for (const { kind, username, answer } of requests) {
    if (kind === "service") {
      result.replies.push("6");
      continue;
    }
    if (username !== name) [name, passed] = [username, []];
    const method = { offer: "publickey", forged: "publickey", abandoned: METHODS[2] }[kind] ?? kind;
    const open = METHODS.includes(method) && !passed.includes(method);
    if (open && kind !== "forged" && kind !== "publickey" && kind !== "password") result.replies.push("60");
    // A signature that the server asked for is not a guess.
    const asked = invited && kind === "publickey";
    if (open && method === "publickey") invited = kind === "offer";
    if (open && kind === "offer") continue;
    const judged = open && METHODS.includes(kind);
    if (judged) result.calls.push(`${kind} ${username} ${passed}`);
    if (judged && answer === "yes") return { ...result, replies: [...result.replies, "52"], user: username };
    const partial = judged && answer === "partial";
    if (partial) passed = [...passed, method];
    const free = partial || asked || kind === "none" || (method === "publickey" && !open);
    if (!free && ++failures === MAX_ATTEMPTS) return { ...result, replies: [...result.replies, "1"] };
    if (open && kind === "abandoned") continue;
    result.replies.push(`51 ${METHODS.filter((each) => !passed.includes(each))} ${partial}`);
  }
  return result;
}

test("any order of login requests, with slow and throwing handlers, follows the model", async () => {
  const seen = new Set();
  const property = fc.asyncProperty(fc.array(request, { maxLength: 10 }), async (generated) => {
    // A last request settles a challenge that would otherwise stay open.
    const requests = [...generated, { kind: "none", username: "alice" }];
    const want = model(requests);
    const judged = requests.filter(
      (_, at) => model(requests.slice(0, at + 1)).calls.length > model(requests.slice(0, at)).calls.length,
    );
    const calls = [];
    let [running, overlapped] = [0, false];
    const judge = async (method, { username, passed }) => {
      const { answer, turns } = judged[calls.length];
      calls.push(`${method} ${username} ${passed.map((step) => step.method)}`);
      overlapped ||= ++running > 1;
      for (let turn = 0; turn < turns; turn++) await new Promise(setImmediate);
      running--;
      if (answer === "throw") throw new Error("the handler failed");
      return { yes: true, partial: "partial", no: false, truthy: "yes" }[answer];
    };
    const { dial, server } = await memoryServer({
      maxLoginAttempts: MAX_ATTEMPTS,
      login: {
        publicKey: (attempt) => judge("publickey", attempt),
        password: (attempt) => judge("password", attempt),
        keyboardInteractive: (attempt) =>
          attempt.ask({ prompts: [] }).then(() => judge("keyboard-interactive", attempt)),
      },
      session: {
        shell: ({ stdout, connection }) => void stdout.write(`${SECRET} for ${connection.username}`),
      },
    });
    const peer = await dial().startLogin();

    // All at once, without waiting for replies, and then straight for the secret.
    for (const [at, each] of requests.entries()) {
      const { kind, username } = each;
      if (kind === "service") peer.send(5, "ssh-userauth");
      else if (kind === "publickey") peer.sendKeyLogin(username, key);
      else if (kind === "forged") peer.sendKeyLogin(username, { ...key, sign: other.sign });
      else if (kind === "offer") peer.sendLogin(username, "publickey", false, key.algorithm, key.blob);
      else if (kind === "password") peer.sendLogin(username, kind, false, "x");
      else if (kind === "none" || kind === "unknown") peer.sendLogin(username, kind);
      else peer.sendLogin(username, "keyboard-interactive", "", "");
      if (kind === "keyboard-interactive" && judged.includes(each)) peer.send(61, 0);
      if (model(requests.slice(0, at + 1)).user) break;
    }
    peer.send(90, "session", 0, 1000, 1000);
    peer.send(98, 0, "shell", false);
    await peer.next(1, 97);

    const replies = peer.received.slice(5).filter(([number]) => number < 80);
    const shown = replies.map((reply) =>
      reply[0] === 51 ? `51 ${parse(reply, "tb").join(" ")}` : `${reply[0]}`,
    );
    const ends = want.user || want.replies.at(-1) === "1" ? [] : ["1"];
    expect([shown, calls, overlapped]).toEqual([[...want.replies, ...ends], want.calls, false]);
    expect(`${peer.data()}`).toBe(want.user ? `${SECRET} for ${want.user}` : "");
    seen.add(want.replies.at(-1).slice(0, 2));
    await server.close();
  });
  await fc.assert(property, { numRuns: 400 });
  await settle();
  expect([...seen].sort()).toEqual(["1", "51", "52"]);
});
