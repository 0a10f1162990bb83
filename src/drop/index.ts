// The public `ssh-drop`: the secret server, to embed.
export { checkConfig } from "./config/load.ts";
export { ConfigError, type ConfigProblem } from "./config/problems.ts";
export { type Drop, type DropOptions, startDrop } from "./drop.ts";
export { decryptSecret, encryptSecret } from "./encryption.ts";
export type { LogLevel, LogListener } from "./log.ts";
