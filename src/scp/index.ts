export type { TransferOptions, TransferProgress, TransferResult } from "../sftp/tree.ts";
export { download, upload } from "./client.ts";
export { ScpError } from "./protocol.ts";
