// The public `ssh-drop/testing`.
export type { TestCommand, TestEvent, TestReply, TestServerOptions } from "./options.ts";
export { startTestServer, type TestServer } from "./server.ts";
