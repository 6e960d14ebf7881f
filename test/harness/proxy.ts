import { once } from 'node:events';
import { type AddressInfo, type Socket, connect, createServer } from 'node:net';

/** A TCP proxy on loopback in front of the server at `targetUrl`. Its `url` is the same with the proxy's port. */
export async function startProxy(targetUrl: string) {
  let target = new URL(targetUrl);
  /** Each open socket, and the one that its bytes go to. */
  const links = new Map<Socket, Socket>();
  let mode: 'open' | 'stalled' | 'refusing' = 'open';

  const server = createServer({ noDelay: true }, (client) => {
    if (mode === 'refusing') return void client.resetAndDestroy();
    const upstream = connect({ host: target.hostname, port: Number(target.port), noDelay: true });
    for (const [from, to] of [
      [client, upstream],
      [upstream, client],
    ]) {
      links.set(from, to);
      from.on('error', () => to.destroy());
      from.on('close', () => {
        links.delete(from);
        to.destroySoon();
      });
      if (mode === 'open') from.pipe(to);
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address() as AddressInfo;

  function cut() {
    for (const socket of links.keys()) socket.destroy();
    links.clear();
  }

  return {
    port,
    url: Object.assign(new URL(targetUrl), { hostname: '127.0.0.1', port }).href,
    connections: () => links.size / 2,
    /** Breaks the open connections, losing what is in flight. New ones are let in. */
    cut,
    /** Connections stay open, new ones too, and no byte passes until `resume()`. */
    stall() {
      mode = 'stalled';
      for (const from of links.keys()) from.unpipe().pause();
    },
    /** Breaks the open connections, and resets each new one until `resume()`. */
    refuse() {
      mode = 'refusing';
      cut();
    },
    /** Breaks the open connections, and sends new ones to another server, as a failover moves an address. */
    retarget(url: string) {
      target = new URL(url);
      cut();
    },
    resume() {
      if (mode === 'stalled') for (const [from, to] of links) from.pipe(to);
      mode = 'open';
    },
    async stop() {
      cut();
      await new Promise((resolve) => server.close(resolve));
    },
  };
}

export type Proxy = Awaited<ReturnType<typeof startProxy>>;
