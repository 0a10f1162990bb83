// The secrets as a flat, read-only folder, for SFTP and SCP. A client's path is only ever a key of a Map.
import { refuseScp, type ScpCommand, type ScpFile, sendScpFiles } from "../scp/server.ts";
import type { ServerSession } from "../server/index.ts";
import type { SftpAttributes } from "../sftp/attributes.ts";
import { SftpError } from "../sftp/errors.ts";
import type { SftpEntry, SftpFileSystem, SftpOpenFile, SftpOpenFlags } from "../sftp/file-system.ts";
import { serveSftp } from "../sftp/server.ts";
import { EMPTY } from "../wire/fields.ts";
import type { Delivery } from "./delivery.ts";
import type { Dispenser } from "./dispenser.ts";
import { sizeOf } from "./policy.ts";
import { Refusal } from "./refusal.ts";
import { type Request, tell } from "./request.ts";

const FILE_MODE = 0o100600;
const FOLDER_MODE = 0o040700;

/** Each holds a buffer or a descriptor. Clients copy a few files at a time. */
const MAX_OPEN_SECRETS = 16;

function readOnly(): never {
  throw new SftpError("EROFS", "ssh-drop is read-only");
}

class SecretFolder implements SftpFileSystem {
  /** Files that are open, and calls under way. */
  busy = 0;
  readonly mkdir = readOnly;
  readonly rmdir = readOnly;
  readonly unlink = readOnly;
  readonly symlink = readOnly;
  readonly truncate = readOnly;
  readonly chmod = readOnly;
  readonly chown = readOnly;
  readonly utimes = readOnly;

  readonly #dispenser: Dispenser;
  readonly #session: ServerSession;
  readonly #onActivity: () => void;
  /** Always the present, so that no client takes its old copy for current. */
  readonly #mtime = new Date();
  /** The size of each secret that was opened: clients stat a file again after they have read it. */
  readonly #sizes = new Map<string, number>();
  /** A command's output, which a stat had to produce and the open that follows will use. */
  #held: { path: string; delivery: Delivery } | undefined;
  /** Clients stat a name two or three times in a row, and one refusal is enough for the records. */
  #missed: { path: string; error: unknown } | undefined;
  /** Reads that were sent together all fail with one refusal. */
  #told: Refusal | undefined;

  constructor(dispenser: Dispenser, session: ServerSession, onActivity: () => void) {
    this.#dispenser = dispenser;
    this.#session = session;
    this.#onActivity = onActivity;
  }

  readdir(path: string): Promise<SftpEntry[]> {
    if (path !== "/") throw new SftpError("ENOTDIR");
    return this.#answer(async () => {
      const grants = await this.#dispenser.list(this.#request(undefined));
      return grants.map((grant) => ({ name: grant.secret.name, ...this.#file(sizeOf(grant)) }));
    });
  }

  async stat(path: string): Promise<SftpAttributes> {
    if (path === "/") return { ...this.#file(0), mode: FOLDER_MODE };
    if (this.#missed?.path === path) throw this.#missed.error;
    this.#missed = undefined;
    try {
      return await this.#answer(async () => this.#file(await this.#sizeAt(path)));
    } catch (error) {
      this.#missed = { path, error };
      throw error;
    }
  }

  async open(path: string, flags: SftpOpenFlags): Promise<SftpOpenFile> {
    if (flags.write || flags.append || flags.create || flags.truncate) readOnly();
    if (path === "/") throw new SftpError("EISDIR");
    if (this.busy >= MAX_OPEN_SECRETS) throw new SftpError("EMFILE");
    const held = this.#held?.path === path ? this.#held.delivery : undefined;
    if (held) this.#held = undefined;
    const delivery = held ?? (await this.#answer(() => this.#prepare(path)));
    this.busy++;
    return {
      stat: () => this.#file(delivery.size),
      // Clients ask beyond the end to find it, and that alone spends nothing.
      read: (position, length) =>
        position > 0 && position >= delivery.size
          ? EMPTY
          : this.#answer(() => delivery.read(position, length)),
      close: () => {
        this.busy--;
        delivery.close();
      },
    };
  }

  release(): void {
    this.#held?.delivery.close();
    this.#held = undefined;
  }

  async #sizeAt(path: string): Promise<number | undefined> {
    const grant = await this.#dispenser.inspect(this.#request(path));
    const { encrypted, approve } = grant.secret;
    const size = sizeOf(grant) ?? this.#sizes.get(path);
    // A stat must not call for a person's approval, so there the size stays unknown until the open.
    if (size !== undefined || encrypted || approve) return size;
    this.release();
    this.#held = { path, delivery: await this.#prepare(path) };
    return this.#held.delivery.size;
  }

  async #prepare(path: string): Promise<Delivery> {
    const delivery = await this.#dispenser.prepare(this.#request(path));
    this.#sizes.set(path, delivery.size);
    return delivery;
  }

  #request(path: string | undefined): Request {
    return { session: this.#session, via: "sftp", name: path?.slice(1) };
  }

  #file(size = 0): SftpAttributes {
    return { size, mode: FILE_MODE, mtime: this.#mtime };
  }

  async #answer<T>(step: () => Promise<T>): Promise<T> {
    this.busy++;
    try {
      return await step();
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      const { reason, message } = error;
      if (reason === "unknown" || reason === "forbidden") throw new SftpError("ENOENT", message);
      // OpenSSH's sftp and scp show only the status number, never its message.
      if (error !== this.#told) tell(this.#session, message);
      this.#told = error;
      throw new SftpError(reason === "unavailable" ? "EIO" : "EACCES", message);
    } finally {
      this.busy--;
      this.#onActivity();
    }
  }
}

/** Ends when the client does, or when it has had nothing open for `idleTimeout` milliseconds. */
export async function serveSftpView(
  dispenser: Dispenser,
  session: ServerSession,
  idleTimeout: number,
): Promise<number> {
  const timer = setTimeout(() => (folder.busy > 0 ? timer.refresh() : session.stdin.destroy()), idleTimeout);
  const folder = new SecretFolder(dispenser, session, () => timer.refresh());
  try {
    await serveSftp(session, folder);
    return 0;
  } catch {
    // The client left, idled or did not speak SFTP. None of that is a fault of the server's.
    return 1;
  } finally {
    clearTimeout(timer);
    folder.release();
  }
}

export async function serveScpView(
  dispenser: Dispenser,
  session: ServerSession,
  command: ScpCommand,
): Promise<number> {
  if (command.direction === "upload") return refuseScp(session, "ssh-drop is read-only");
  let current: Delivery | undefined;
  const open = async (path: string): Promise<ScpFile> => {
    const name = path.replace(/^[.~]?\/+/, "");
    const delivery = await dispenser.prepare({ session, via: "scp", name });
    current = delivery;
    async function* content(): AsyncGenerator<Uint8Array> {
      try {
        yield* delivery.chunks();
      } catch (error) {
        if (error instanceof Refusal) tell(session, error.message);
        throw error;
      }
    }
    return { name, size: delivery.size, mode: FILE_MODE & 0o777, content };
  };
  try {
    return await sendScpFiles(session, command, open);
  } finally {
    current?.close();
  }
}
