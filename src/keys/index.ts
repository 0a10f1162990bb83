// The public API of `ssh-drop/keys`.
export { type Authorization, AuthorizedKeys, type LoginContext } from "./authorized-keys.ts";
export { KeyError, type KeyErrorCode } from "./errors.ts";
export { formatPrivateKey } from "./format-private-key.ts";
export { type GenerateKeyOptions, generateKey } from "./generate.ts";
export type { Permission } from "./key-options.ts";
export type { PrivateKey } from "./private-key.ts";
export { type ParsePrivateKeyOptions, parsePrivateKey } from "./private-key-file.ts";
export { type Certificate, PublicKey } from "./public-key.ts";
export { parsePublicKey } from "./public-key-file.ts";
export { RevokedKeys } from "./revoked-keys.ts";
export { sign, verify } from "./sign.ts";
export type { ProvenKey } from "./signature.ts";
