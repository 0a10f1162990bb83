// Serves the folder in the first argument on stdio, for `sftp -D`.
import { serveSftp } from "../../src/sftp/server.ts";
import { folderFileSystem } from "../../src/testing/folder.ts";

await serveSftp(process, folderFileSystem(process.argv[2]));
