/** Call at the top of a file or a `describe`. Returns a function that has a server stopped after each test. */
export function useServers() {
  const servers = [];
  afterEach(() => Promise.all(servers.splice(0).map((server) => server.stop())));
  return async <T>(starting: Promise<T>) => servers[servers.push(await starting) - 1] as T;
}
