// The one path from a request to a secret's bytes, for shell, exec, SFTP and SCP alike.
import { availableParallelism } from "node:os";
import { isDeepStrictEqual } from "node:util";
import { CommandRunner } from "./commands.ts";
import { type Content, chunksOf, contentOf, openFileContent } from "./content.ts";
import type { Context } from "./context.ts";
import { Delivery } from "./delivery.ts";
import { MAX_ENCRYPTED_TEXT, openEncrypted, parseEncrypted } from "./encryption.ts";
import { causeOf } from "./files.ts";
import type { Gatekeeper } from "./gatekeeper.ts";
import type { Identity } from "./identity.ts";
import { checkAvailable, checkExpiry, type Grant, grantOf, isAllowed, storeOf } from "./policy.ts";
import { audit, recordEnd, recordRefusal, variablesOf } from "./records.ts";
import { Refusal } from "./refusal.ts";
import { type Request, tell } from "./request.ts";
import { DEFAULT_SECRET } from "./secret.ts";
import { Semaphore } from "./semaphore.ts";
import { Throttle } from "./throttle.ts";
import { claim } from "./uses/store.ts";

/** Leaves a core for the event loop, and one of the runtime's four pool threads for files. */
export const MAX_DERIVATIONS = Math.max(1, Math.min(availableParallelism() - 1, 3));

export class Dispenser {
  readonly #context: Context;
  readonly #gatekeeper: Gatekeeper;
  /** Two of them, so that approvals that wait for a person cannot hold up other secrets. */
  readonly #runners = { approve: new CommandRunner(), secret: new CommandRunner() };
  readonly #derivations = new Semaphore(MAX_DERIVATIONS);
  readonly #throttle = new Throttle();

  constructor(context: Context, gatekeeper: Gatekeeper) {
    this.#context = context;
    this.#gatekeeper = gatekeeper;
  }

  adoptConfig(): void {
    const { failure_delay, max_commands } = this.#context.config.settings;
    this.#throttle.delay = failure_delay;
    for (const runner of Object.values(this.#runners)) runner.slots.limit = max_commands;
  }

  /** What the client could fetch now. Spends nothing. Like every method here, it rejects with a `Refusal`. */
  list(request: Request): Promise<Grant[]> {
    return this.#recorded(request, async () => {
      const { config } = this.#context;
      const identity = this.#identify(request);
      const grants: Grant[] = [];
      for (const secret of config.secrets.values()) {
        if (request.session.closed || !isAllowed(secret, identity)) continue;
        try {
          const grant = grantOf(secret, identity);
          await checkAvailable(config, grant);
          grants.push(grant);
        } catch {
          // It could not be fetched either, and a fetch would log why.
        }
      }
      return grants;
    });
  }

  /** Whether the secret exists for this client, even if it is used up. Spends nothing. */
  inspect(request: Request): Promise<Grant> {
    return this.#recorded(request, async () => this.#admit(request));
  }

  /** Takes every step that can be undone. The first read of the result takes the rest. */
  prepare(request: Request): Promise<Delivery> {
    return this.#recorded(request, async () => {
      const grant = this.#admit(request);
      const { encrypted, approve } = grant.secret;
      await checkAvailable(this.#context.config, grant);
      const askPassphrase = encrypted ? request.passphrase : undefined;
      if (encrypted && !askPassphrase) throw new Refusal("encrypted", "an encrypted secret is no file");
      if (approve) await this.#approve(request, approve);
      const stored = await this.#open(request, grant);
      // More likely a failed rewrite than a secret. The C++ program serves an empty default secret.
      if (stored.size === 0 && (grant.secret.name !== DEFAULT_SECRET || grant.secret.maxUses)) {
        throw new Error("the secret is empty");
      }
      return new Delivery(
        askPassphrase ? await this.#decrypt(request, stored, askPassphrase) : stored,
        () => this.#recorded(request, () => this.#commit(request, grant)),
        (fault) => recordEnd(this.#context, request, fault),
      );
    });
  }

  /** The client may have waited for minutes, so all is decided again, by the config of this moment. */
  async #commit(request: Request, prepared: Grant): Promise<void> {
    const { secret, source, counter } = this.#admit(request);
    checkExpiry(secret);
    if (secret.approve && !prepared.secret.approve)
      throw new Refusal("not-approved", "approval is now required");
    if (!isDeepStrictEqual(source, prepared.source) || !secret.encrypted !== !prepared.secret.encrypted) {
      throw new Error("the secret, or the client's name, changed during the request");
    }
    const release = secret.maxUses === undefined ? undefined : await this.#claim(counter, secret.maxUses);
    try {
      if (request.session.closed) throw new Refusal("cancelled", "the client left");
      await audit(this.#context, request);
    } catch (error) {
      // No byte has left. If the use cannot be given back it stays spent, which is the safe side.
      await release?.().catch(() => {});
      throw error;
    }
  }

  async #claim(counter: Grant["counter"], limit: number): Promise<() => Promise<void>> {
    const store = storeOf(this.#context.config);
    const slot = await claim(store, counter, limit);
    if (slot === undefined) throw new Refusal("used-up");
    return () => store.release(counter, slot);
  }

  #identify(request: Request): Identity {
    const identity = this.#gatekeeper.identify(request.session.connection);
    if (typeof identity === "string") throw new Refusal("not-authorized", identity);
    request.identity = identity;
    return identity;
  }

  #admit(request: Request): Grant {
    const identity = this.#identify(request);
    return grantOf(this.#context.config.secrets.get(request.name ?? ""), identity);
  }

  async #approve(request: Request, words: readonly string[]): Promise<void> {
    tell(request.session, "waiting for approval");
    try {
      await this.#run("approve", request, words);
    } catch (error) {
      throw request.session.closed ? error : new Refusal("not-approved", causeOf(error));
    }
  }

  async #open(request: Request, { source }: Grant): Promise<Content> {
    if (source.kind === "bytes") return contentOf(source.bytes, { wipe: false });
    if (source.kind === "file") return openFileContent(source.path);
    const output = await this.#run("secret", request, source.words);
    if (output.length === 0) throw new Error("secret_command: it wrote nothing");
    return contentOf(output, { wipe: true });
  }

  async #run(kind: "approve" | "secret", request: Request, words: readonly string[]): Promise<Buffer> {
    const { settings, hiddenVariables } = this.#context.config;
    const timeout = kind === "approve" ? settings.approve_timeout : settings.command_timeout;
    const { signal } = request.session;
    try {
      return await this.#runners[kind].run({
        words,
        wantsOutput: kind === "secret",
        variables: variablesOf(request),
        hiddenVariables,
        timeout,
        signal,
      });
    } catch (error) {
      throw new Error(`${kind}_command: ${causeOf(error)}`);
    }
  }

  async #decrypt(request: Request, stored: Content, ask: () => Promise<Uint8Array>): Promise<Content> {
    const { connection, signal } = request.session;
    const open = async (passphrase: Uint8Array): Promise<Uint8Array | undefined> => {
      const parts: Buffer[] = [];
      for await (const chunk of chunksOf(stored)) parts.push(Buffer.from(chunk));
      return openEncrypted(
        parseEncrypted(Buffer.concat(parts)),
        passphrase,
        this.#context.config.settings.crypto,
      );
    };
    try {
      if (stored.size > MAX_ENCRYPTED_TEXT) throw new Error("the encrypted secret is too large");
      const passphrase = await ask();
      const secret = await this.#throttle
        .attempt(connection.source, () => this.#derivations.run(() => open(passphrase), signal), signal)
        .finally(() => passphrase.fill(0));
      if (!secret) throw new Refusal("wrong-passphrase");
      return contentOf(secret, { wipe: true });
    } finally {
      stored.close();
    }
  }

  /** Whatever `step` throws is a refusal, and is on record before the client hears of it. */
  #recorded<T>(request: Request, step: () => Promise<T>): Promise<T> {
    return step().catch(async (error) => {
      throw await recordRefusal(this.#context, request, error);
    });
  }
}
