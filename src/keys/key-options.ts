// The options of an authorized_keys line, as sshd(8) describes them, and our own `name`.
import { SourcePatterns } from "./address.ts";
import { malformed, unsupported } from "./errors.ts";
import { QUOTED } from "./key-lines.ts";

/** What a line or a certificate can forbid besides the login itself. */
export type Permission = "pty" | "port-forwarding" | "agent-forwarding" | "x11-forwarding" | "user-rc";

const PERMISSIONS: readonly Permission[] = Object.freeze([
  "pty",
  "port-forwarding",
  "agent-forwarding",
  "x11-forwarding",
  "user-rc",
]);

const NO_PERMISSIONS: readonly Permission[] = Object.freeze([]);

export interface KeyOptions {
  isAuthority: boolean;
  touchRequired: boolean;
  verifyRequired: boolean;
  permits: readonly Permission[];
  /** `permitopen` or `permitlisten` narrows forwarding to targets that we do not pass on. */
  narrowsForwarding?: boolean;
  from?: SourcePatterns;
  /** Milliseconds since 1970. */
  expires?: number;
  principals?: readonly string[];
  name?: string;
}

const NO_OPTIONS: Readonly<KeyOptions> = {
  isAuthority: false,
  touchRequired: true,
  verifyRequired: false,
  permits: PERMISSIONS,
};

const OPTION = new RegExp(String.raw`([\w-]+)(?:="(${QUOTED})")?(?:,|$)`, "y");

/** Throws a `KeyError` for an option that is malformed or cannot be enforced. */
export function parseKeyOptions(text: string): Readonly<KeyOptions> {
  if (text === "") return NO_OPTIONS;
  const options = { ...NO_OPTIONS };
  for (OPTION.lastIndex = 0; OPTION.lastIndex < text.length; ) {
    const [, name, value] = OPTION.exec(text) ?? [];
    if (!name) throw malformed('the options are malformed; write them as in: restrict,from="10.0.0.0/8"');
    const known =
      value === undefined
        ? applyFlag(options, name.toLowerCase())
        : applyValue(options, name.toLowerCase(), value.replaceAll('\\"', '"'));
    // Anything longer or stranger than an option's name may be a piece of a key.
    if (!known)
      throw unsupported(
        `${/^[a-z-]{1,24}$/i.test(name) ? `the option "${name}"` : "an option"} cannot be enforced`,
      );
  }
  if (options.narrowsForwarding) applyFlag(options, "no-port-forwarding");
  return options;
}

function applyFlag(options: KeyOptions, name: string): boolean {
  const on = !name.startsWith("no-");
  const feature = on ? name : name.slice(3);
  if (name === "cert-authority") options.isAuthority = true;
  else if (name === "restrict") options.permits = NO_PERMISSIONS;
  else if (feature === "touch-required") options.touchRequired = on;
  else if (feature === "verify-required") options.verifyRequired = on;
  else if (PERMISSIONS.includes(feature as Permission)) {
    options.permits = PERMISSIONS.filter((each) => (each === feature ? on : options.permits.includes(each)));
  } else return false;
  return true;
}

function applyValue(options: KeyOptions, name: string, value: string): boolean {
  if (name === "from" || name === "principals" || name === "name") {
    if (options[name] !== undefined) throw malformed(`the option "${name}" is given twice`);
    if (value === "" || /[\p{C}\uFFFD]/u.test(value)) {
      throw malformed(`the option "${name}" is empty, has control characters or is not UTF-8`);
    }
  }
  if (name === "from") options.from = new SourcePatterns(value.split(",").map((entry) => entry.trim()));
  else if (name === "principals") options.principals = value.split(",");
  else if (name === "name") options.name = value;
  else if (name === "expiry-time") options.expires = Math.min(options.expires ?? Infinity, parseTime(value));
  else if (name === "permitopen" || name === "permitlisten") options.narrowsForwarding = true;
  // These two shape a user's process and a tunnel device, and the stack makes neither.
  else return name === "environment" || name === "tunnel";
  return true;
}

function parseTime(value: string): number {
  const [, year, month, day, hour = "00", minute = "00", second = "00", zone] =
    /^(\d{4})(\d\d)(\d\d)(?:(\d\d)(\d\d)(\d\d)?)?(Z|UTC)?$/i.exec(value) ?? [];
  const time = `${year}-${month}-${day}T${hour}:${minute}:${second}`;
  // Date reads 30 February as a day in March.
  if (!new Date(`${time}Z`).toJSON()?.startsWith(time)) {
    throw malformed(
      'expiry-time must be a date as "YYYYMMDD" or "YYYYMMDDHHMM[SS]", with Z after it for UTC',
    );
  }
  return Date.parse(zone ? `${time}Z` : time);
}
