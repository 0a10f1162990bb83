import type { PublicKey } from "../keys/index.ts";
import type { Endpoint, Exit, LoginMethod, ServerSession, TerminalSize } from "../server/index.ts";

export interface TestReply {
  readonly stdout?: string | Uint8Array;
  readonly stderr?: string | Uint8Array;
  /** Default 0. */
  readonly exitCode?: number;
}

/** A fixed stdout, a fixed reply, or a handler as for `ssh-drop/server`. */
export type TestCommand =
  string | TestReply | ((session: ServerSession, command: string) => Exit | Promise<Exit>);

export interface TestServerOptions {
  /** Default "test". */
  username?: string;
  /** Default: a random one. */
  password?: string;
  /** Keys that may log in, beside the one that the server makes. */
  authorizedKeys?: readonly (string | PublicKey)[];
  /** What keyboard-interactive login asks, with the right answers. Default: the password. */
  questions?: Readonly<Record<string, string>>;
  /** The methods on offer, of which one is enough. Default: all but `none`. */
  methods?: readonly LoginMethod[];
  /** By exact command line. */
  commands?: Readonly<Record<string, TestCommand>>;
  /** For any other command. By default it exits with 127. Nothing is ever run on this machine. */
  exec?: TestCommand;
  /** By default a shell is refused. */
  shell?: TestCommand;
  /** Whether ports may be forwarded, on and to loopback only. Default `true`. */
  forwarding?: boolean;
  banner?: string;
}

/** No event holds a password or an answer. Later releases may add types. */
export type TestEvent =
  | {
      readonly type: "login";
      readonly method: LoginMethod;
      readonly username: string;
      readonly accepted: boolean;
    }
  | { readonly type: "exec"; readonly command: string }
  | { readonly type: "shell" | "sftp" | "close" }
  | { readonly type: "env"; readonly name: string; readonly value: string }
  | ({ readonly type: "pty" | "resize" } & Pick<TerminalSize, "columns" | "rows">)
  | { readonly type: "signal"; readonly name: string }
  | ({ readonly type: "forward-local" | "forward-remote"; readonly accepted: boolean } & Endpoint);
